// Shortest paths from the true positions, and a routing protocol that follows them.
#pragma once

#include "scenario.h"

namespace odvr {

struct Path {
    uint32_t hops, lastRelay; // no hops: there is no path
};

// The shortest unit-disk path right now.
inline Path ShortestPath(const Scenario& s, uint32_t from, uint32_t to) {
    std::vector<Vector> at;
    for (uint32_t n = 0; n < s.nodes; n++) at.push_back(Mover(n)->GetPosition());
    std::vector<Path> paths(s.nodes, Path{0, 0});
    std::vector<uint32_t> queue{from};
    for (size_t i = 0; i < queue.size() && !paths[to].hops; i++)
        for (uint32_t n = 0; n < s.nodes; n++)
            if (n != from && !paths[n].hops && CalculateDistance(at[queue[i]], at[n]) <= s.range) {
                paths[n] = {paths[queue[i]].hops + 1, queue[i]};
                queue.push_back(n);
            }
    return paths[to];
}

// Knows every position and sends no signalling: what shortest-path routing could do at best.
struct Oracle : Ipv4StaticRouting {
    const Scenario* scenario;
    uint32_t node;

    Ptr<Ipv4Route> Route(Ipv4Address to) const {
        Path back = ShortestPath(*scenario, NodeAt(to), node);
        if (!back.hops) return nullptr;
        auto route = Create<Ipv4Route>();
        route->SetDestination(to);
        route->SetSource(AddressOf(node));
        route->SetGateway(AddressOf(back.lastRelay));
        route->SetOutputDevice(NodeList::GetNode(node)->GetObject<Ipv4>()->GetNetDevice(1));
        return route;
    }
    Ptr<Ipv4Route> RouteOutput(Ptr<Packet>, const Ipv4Header& header, Ptr<NetDevice>, Socket::SocketErrno& error) override {
        Ptr<Ipv4Route> route = Route(header.GetDestination());
        error = route ? Socket::ERROR_NOTERROR : Socket::ERROR_NOROUTETOHOST;
        return route;
    }
    bool RouteInput(Ptr<const Packet> packet, const Ipv4Header& header, Ptr<const NetDevice>, UnicastForwardCallback forward,
                    MulticastForwardCallback, LocalDeliverCallback deliver, ErrorCallback) override {
        if (NodeList::GetNode(node)->GetObject<Ipv4>()->IsDestinationAddress(header.GetDestination(), 1)) {
            deliver(packet, header, 1);
            return true;
        }
        Ptr<Ipv4Route> route = Route(header.GetDestination());
        if (route) forward(route, packet, header);
        return bool(route);
    }
};

inline void InstallOracle(const Scenario& s) {
    for (uint32_t n = 0; n < s.nodes; n++) {
        auto oracle = CreateObject<Oracle>();
        oracle->scenario = &s;
        oracle->node = n;
        NodeList::GetNode(n)->GetObject<Ipv4>()->SetRoutingProtocol(oracle);
    }
}

} // namespace odvr
