// A router on every node, and a watch on their tables for loops.
#pragma once

#include "host.h"

namespace odvr {

class Mesh {
public:
    // The nodes with ids under `proactive` are proactive.
    Mesh(const Scenario& s, const std::string& protocol, bool feedback, bool asOnLinux, uint32_t proactive, uint32_t seed) {
        Host::routeChanged = [this](uint32_t node, uint32_t destination) { loops += IsOnCycle(node, destination); };
        for (uint32_t n = 0; n < s.nodes; n++) {
            hosts.push_back(CreateObject<Host>(n, HostOptions{protocol, feedback, asOnLinux, n < proactive, uint64_t{seed} << 32 | n}));
            NodeList::GetNode(n)->GetObject<Ipv4>()->SetRoutingProtocol(hosts.back());
        }
    }

    void Print() const {
        static std::map<std::string, uint64_t> sums;
        for (const Ptr<Host>& host : hosts) odvr_counters(host->Router(), [](const char* name, uint64_t value) { sums[name] += value; });
        Field("loops", loops);
        for (const auto& [name, sum] : sums) Field(name.c_str(), sum);
    }

private:
    // A new cycle must pass through the node whose route has just changed.
    bool IsOnCycle(uint32_t node, uint32_t destination) const {
        std::vector<bool> seen(hosts.size());
        std::vector<uint32_t> reached{node};
        for (size_t i = 0; i < reached.size(); i++)
            for (const OdvrHop& hop : hosts[reached[i]]->NextHops(destination)) {
                const uint32_t next = NodeAt(Ipv4Address(hop.address));
                if (next == node) return true;
                if (!seen[next]) reached.push_back(next);
                seen[next] = true;
            }
        return false;
    }

    std::vector<Ptr<Host>> hosts;
    uint64_t loops = 0;
};

} // namespace odvr
