// The flows.
#pragma once

#include "oracle.h"
#include "tally.h"

#include <cstring>

namespace odvr {

// The first bytes of every data payload.
struct Stamp {
    uint64_t id;
    int64_t sentNs;
};

struct Flow {
    const Scenario* scenario;
    uint32_t from, to;
    Ipv4Address address;
    Ptr<Socket> socket;
    Time start, stop;
};

inline void Offer(Flow flow, uint32_t index) {
    const Scenario& s = *flow.scenario;
    Stamp stamp{tally.delivered.size(), Simulator::Now().GetNanoSeconds()};
    tally.delivered.push_back(false);
    MixIntoWorld(stamp.sentNs ^ (flow.from << 8 | flow.to));
    uint32_t shortest = ShortestPath(s, flow.from, flow.to).hops;
    tally.connected += shortest > 0;
    tally.shortestHops += shortest;

    uint8_t payload[kPayload] = {};
    std::memcpy(payload, &stamp, sizeof stamp);
    tally.refused += flow.socket->SendTo(payload, kPayload, 0, InetSocketAddress(flow.address, kDataPort)) < 0;

    index++;
    double idle = s.onOff ? index / s.packetsPerSecond : 0; // one silent second per finished burst
    Time next = flow.start + Seconds(double(index) / s.packetsPerSecond + idle);
    if (next < flow.stop && index != s.packetsPerFlow) Simulator::Schedule(next - Simulator::Now(), &Offer, flow, index);
}

inline void OnReceive(Ptr<Socket> socket) {
    while (Ptr<Packet> packet = socket->Recv()) {
        Stamp stamp;
        packet->CopyData(reinterpret_cast<uint8_t*>(&stamp), sizeof stamp);
        if (tally.delivered.at(stamp.id)) {
            tally.duplicates++;
            continue;
        }
        tally.delivered[stamp.id] = true;
        tally.delaysMs.push_back((Simulator::Now().GetNanoSeconds() - stamp.sentNs) / 1e6);
        SocketIpTtlTag ttl;
        NS_ABORT_UNLESS(packet->PeekPacketTag(ttl));
        tally.hops += kTtl + 1 - ttl.GetTtl();
    }
}

inline Ptr<Socket> UdpSocketOn(uint32_t node) {
    return Socket::CreateSocket(NodeList::GetNode(node), UdpSocketFactory::GetTypeId());
}

inline void StartTraffic(const Scenario& s, const Ipv4InterfaceContainer& addresses, double seconds) {
    for (uint32_t n = 0; n < s.nodes; n++) {
        Ptr<Socket> sink = UdpSocketOn(n);
        sink->Bind(InetSocketAddress(Ipv4Address::GetAny(), kDataPort));
        sink->SetIpRecvTtl(true);
        sink->SetRecvCallback(MakeCallback(&OnReceive));
    }
    auto dice = CreateObject<UniformRandomVariable>();
    dice->SetStream(kFlowStream);
    std::vector<uint32_t> everyone(s.nodes), unused;
    std::iota(everyone.begin(), everyone.end(), 0);
    // Nodes are placed independently, so the low ids can serve as the popular ones.
    auto destination = [&](uint32_t flow) -> uint32_t {
        if (s.pattern == Pattern::SixPopular)
            return flow < 0.75 * s.flows ? dice->GetInteger(0, 5) : dice->GetInteger(6, s.nodes - 1);
        if (s.pattern == Pattern::OneHot) return dice->GetValue() < 0.5 ? 0 : dice->GetInteger(1, s.nodes - 1);
        return dice->GetInteger(0, s.nodes - 1);
    };
    for (uint32_t f = 0; f < s.flows; f++) {
        uint32_t from = 0, to = 2;
        if (s.maxSpeed > 0) {
            if (unused.empty()) unused = everyone;
            auto pick = unused.begin() + dice->GetInteger(0, unused.size() - 1);
            from = *pick;
            unused.erase(pick);
            do to = destination(f); while (to == from);
        }
        Flow flow{&s, from, to, addresses.GetAddress(to), UdpSocketOn(from),
                  Seconds(dice->GetValue(10, s.packetsPerFlow ? seconds - 6 : 20)), Seconds(seconds - 5)};
        Simulator::ScheduleWithContext(from, flow.start, &Offer, flow, 0);
    }
}

} // namespace odvr
