// Hosts one of odvr's routers as an ns-3 routing protocol. It decides nothing: it reports events,
// and carries out actions.
#pragma once

#include "driver.h"
#include "tally.h"

#include <ns3/core-module.h>
#include <ns3/wifi-net-device.h>

namespace odvr {

struct HostOptions {
    std::string protocol;
    bool feedback, asOnLinux, proactive;
    uint64_t seed;
};

// Static routing is only a base with nothing left abstract; its table stays empty.
class Host : public Ipv4StaticRouting {
public:
    Host(uint32_t node, const HostOptions& options)
        : node(node), ip(NodeList::GetNode(node)->GetObject<Ipv4L3Protocol>()),
          radio(DynamicCast<WifiNetDevice>(ip->GetNetDevice(1))),
          router(odvr_new(options.protocol.c_str(), AddressOf(node).Get(), Number(radio->GetAddress()), options.seed, Micros()), odvr_free) {
        NS_ABORT_MSG_UNLESS(router, "no protocol is called " << options.protocol);
        radio->GetNode()->RegisterProtocolHandler(MakeCallback(&Host::OnFrame, this), ODVR_ETHER_TYPE, radio);
        if (options.feedback) Watch(radio->GetMac()->TraceConnectWithoutContext("AckedMpdu", MakeCallback(&Host::OnAcked, this)));
        if (options.feedback || options.asOnLinux)
            Watch(radio->GetMac()->TraceConnectWithoutContext("DroppedMpdu", MakeCallback(&Host::OnDropped, this)));
        if (options.asOnLinux) driver.emplace(radio, router.get(), [this] { CarryOutSoon(); });
        if (options.proactive) odvr_proactive(router.get(), Micros());
        Simulator::ScheduleWithContext(node, Time(), &Host::CarryOut, this);
    }

    // Packets with no route go round by the loopback, as they reach the agent by its TUN device.
    Ptr<Ipv4Route> RouteOutput(Ptr<Packet>, const Ipv4Header& header, Ptr<NetDevice>, Socket::SocketErrno& error) override {
        error = Socket::ERROR_NOTERROR;
        Ipv4Header own = header;
        own.SetSource(AddressOf(node));
        Ptr<Ipv4Route> route = Use(own);
        return route ? route : Route(header.GetDestination(), Ipv4Address::GetLoopback(), ip->GetNetDevice(0));
    }

    bool RouteInput(Ptr<const Packet> packet, const Ipv4Header& header, Ptr<const NetDevice> from, UnicastForwardCallback forward,
                    MulticastForwardCallback, LocalDeliverCallback deliver, ErrorCallback) override {
        if (header.GetDestination() == AddressOf(node)) deliver(packet, header, 1);
        else Forward({packet->Copy(), header, from == radio ? forward : UnicastForwardCallback()});
        return true;
    }

    const std::vector<OdvrHop>& NextHops(uint32_t destination) { return routes[destination]; }

    const OdvrRouter* Router() const { return router.get(); }

    // Told of each change of a route, by node and destination.
    static inline std::function<void(uint32_t, uint32_t)> routeChanged;

private:
    struct Datagram {
        Ptr<Packet> packet;
        Ipv4Header header;
        UnicastForwardCallback forward; // null if this node has no hop left to take off the TTL
    };

    static Mac48Address Mac(uint64_t number) {
        uint8_t bytes[6];
        for (int i = 0; i < 6; i++) bytes[i] = number >> (40 - 8 * i);
        Mac48Address mac;
        mac.CopyFrom(bytes);
        return mac;
    }

    OdvrFlow FlowOf(const Ipv4Header& header) const {
        return {header.GetDestination().Get(), header.GetSource().Get(), header.GetSource() == AddressOf(node)};
    }

    Ptr<Ipv4Route> Route(Ipv4Address to, Ipv4Address gateway, Ptr<NetDevice> device) const {
        auto route = Create<Ipv4Route>();
        route->SetDestination(to);
        route->SetSource(AddressOf(node));
        route->SetGateway(gateway);
        route->SetOutputDevice(device);
        return route;
    }

    // The route for a packet that is about to leave. Like the kernel, it keeps a flow to one hop.
    Ptr<Ipv4Route> Use(const Ipv4Header& header) {
        OdvrFlow flow = FlowOf(header);
        const std::vector<OdvrHop>& hops = routes[flow.destination];
        if (hops.empty()) return nullptr;
        const uint32_t key[] = {header.GetSource().Get(), flow.destination, node};
        OdvrHop hop = hops[Hash32(reinterpret_cast<const char*>(key), sizeof key) % hops.size()];
        if (driver) driver->Carried(flow.destination);
        odvr_data(router.get(), Micros(), flow, hop.mac);
        CarryOutSoon();
        return Route(header.GetDestination(), Ipv4Address(hop.address), radio);
    }

    void Forward(const Datagram& datagram) {
        Ptr<Ipv4Route> route = relaying || datagram.forward.IsNull() ? Use(datagram.header) : nullptr;
        if (!route) {
            odvr_no_route(router.get(), Micros(), FlowOf(datagram.header), Hold(datagram), datagram.packet->GetSize());
            CarryOutSoon();
        } else if (datagram.forward.IsNull()) {
            ip->SendWithHeader(datagram.packet, datagram.header, route);
        } else {
            datagram.forward(route, datagram.packet, datagram.header);
        }
    }

    uint64_t Hold(const Datagram& datagram) {
        held[++lastHeld] = datagram;
        return lastHeld;
    }

    void OnFrame(Ptr<NetDevice>, Ptr<const Packet> frame, uint16_t, const Address& from, const Address&, NetDevice::PacketType) {
        std::vector<uint8_t> bytes(frame->GetSize());
        frame->CopyData(bytes.data(), bytes.size());
        FlowIdTag broadcast;
        odvr_frame(router.get(), Micros(), Number(from), frame->PeekPacketTag(broadcast), bytes.data(), bytes.size());
        CarryOut();
    }

    void OnAcked(Ptr<const WifiMpdu> mpdu) {
        odvr_delivered(router.get(), Micros(), Number(mpdu->GetHeader().GetAddr1()));
        CarryOutSoon();
    }

    void OnDropped(WifiMacDropReason why, Ptr<const WifiMpdu> mpdu) {
        // A frame that grew old in the queue says nothing of its link.
        if (why != WIFI_MAC_DROP_REACHED_RETRY_LIMIT) return;
        const uint64_t to = Number(mpdu->GetHeader().GetAddr1());
        Datagram datagram{mpdu->GetPacket()->Copy(), {}, {}};
        LlcSnapHeader llc;
        datagram.packet->RemoveHeader(llc);
        if (llc.GetType() == Ipv4L3Protocol::PROT_NUMBER) {
            datagram.packet->RemoveHeader(datagram.header);
            if (driver && !driver->GivesBack(datagram.header.GetDestination().Get())) return;
            odvr_undelivered(router.get(), Micros(), FlowOf(datagram.header), to, Hold(datagram), datagram.packet->GetSize());
        } else if (!driver) {
            odvr_send_failed(router.get(), Micros(), to);
        }
        CarryOutSoon();
    }

    // For callers deep in ns-3's IP or MAC code, which must not be entered again.
    void CarryOutSoon() {
        if (!soon.IsRunning()) soon = Simulator::ScheduleNow(&Host::CarryOut, this);
    }

    void OnTimer() {
        odvr_timer(router.get(), Micros());
        CarryOut();
    }

    void CarryOut() {
        for (OdvrAction action; odvr_poll(router.get(), &action);) {
            switch (action.verb) {
            case ODVR_SET_ROUTE: SetRoute(action.target, Items<OdvrHop>(action)); break;
            case ODVR_SEND: Send(action.target, Items<uint8_t>(action)); break;
            case ODVR_RELEASE:
                for (uint64_t packet : Items<uint64_t>(action)) Forward(held.extract(packet).mapped());
                break;
            case ODVR_REFUSE:
                for (uint64_t packet : Items<uint64_t>(action)) held.erase(packet);
                break;
            case ODVR_START_RELAYING: relaying = true; break;
            case ODVR_READ_STATION: driver->Read(action.target); break;
            }
        }
        const uint64_t deadline = odvr_deadline(router.get());
        if (deadline == ODVR_NEVER || (timer.IsRunning() && timerDue <= deadline)) return;
        timer.Cancel();
        timerDue = deadline;
        timer = Simulator::Schedule(Max(Time(), MicroSeconds(deadline) - Simulator::Now()), &Host::OnTimer, this);
    }

    template <class T> static std::vector<T> Items(const OdvrAction& action) {
        return {static_cast<const T*>(action.items), static_cast<const T*>(action.items) + action.count};
    }

    // Neighbour entries come from signalling, as the agent's do, so there is no ARP.
    void SetRoute(uint32_t destination, const std::vector<OdvrHop>& hops) {
        Ptr<ArpCache> cache = ip->GetInterface(1)->GetArpCache();
        for (const OdvrHop& hop : hops) {
            if (cache->Lookup(Ipv4Address(hop.address))) continue;
            ArpCache::Entry* entry = cache->Add(Ipv4Address(hop.address));
            entry->SetMacAddress(Mac(hop.mac));
            entry->MarkPermanent();
        }
        routes[destination] = hops;
        routeChanged(node, destination);
    }

    void Send(uint64_t to, const std::vector<uint8_t>& bytes) {
        auto frame = Create<Packet>(bytes.data(), bytes.size());
        // ns-3 shows a handler the link's destination address only in promiscuous mode.
        if (to == ODVR_BROADCAST) frame->AddPacketTag(FlowIdTag());
        OnFrameTx(bytes.size());
        radio->Send(frame, Mac(to), ODVR_ETHER_TYPE);
    }

    const uint32_t node;
    const Ptr<Ipv4L3Protocol> ip;
    const Ptr<WifiNetDevice> radio;
    const std::unique_ptr<OdvrRouter, decltype(&odvr_free)> router;
    std::optional<LinuxDriver> driver;
    std::map<uint32_t, std::vector<OdvrHop>> routes;
    std::map<uint64_t, Datagram> held;
    uint64_t lastHeld = 0, timerDue = 0;
    EventId timer, soon;
    bool relaying = false;
};

} // namespace odvr
