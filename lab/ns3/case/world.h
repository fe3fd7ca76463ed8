// The nodes: how they move, their radios and their IP stacks.
#pragma once

#include "tally.h"

#include <ns3/aodv-helper.h>
#include <ns3/core-module.h>
#include <ns3/olsr-helper.h>
#include <ns3/wifi-net-device.h>
#include <ns3/yans-wifi-helper.h>

namespace odvr {

inline PointerValue Uniform(double low, double high) {
    return PointerValue(CreateObjectWithAttributes<UniformRandomVariable>("Min", DoubleValue(low), "Max", DoubleValue(high)));
}

inline void PlaceNodes(const Scenario& s) {
    for (uint32_t n = 0; n < s.nodes; n++) {
        Ptr<MobilityModel> mover;
        if (s.maxSpeed > 0) {
            auto area = CreateObjectWithAttributes<RandomRectanglePositionAllocator>(
                "X", Uniform(0, s.width), "Y", Uniform(0, s.height));
            mover = CreateObjectWithAttributes<RandomWaypointMobilityModel>(
                "Speed", Uniform(1, s.maxSpeed), "Pause", Uniform(s.pause, s.pause), "PositionAllocator", PointerValue(area));
            mover->AssignStreams(kMoveStreams + 10 * n); // covers the allocator too
            mover->SetPosition(area->GetNext());
        } else {
            mover = CreateObject<ConstantPositionMobilityModel>();
            mover->SetPosition(Vector(200.0 * n, n < 3 ? 0 : 5000, 0));
        }
        NodeList::GetNode(n)->AggregateObject(mover);
    }
    if (s.pattern == Pattern::Break) {
        Simulator::Schedule(Seconds(25), [] { Mover(3)->SetPosition(Vector(200, 50, 0)); });
        Simulator::Schedule(Seconds(30), [] { Mover(1)->SetPosition(Vector(200, 5000, 0)); });
    }
}

inline NetDeviceContainer InstallRadios(const Scenario& s, const NodeContainer& nodes) {
    YansWifiChannelHelper air;
    air.SetPropagationDelay("ns3::ConstantSpeedPropagationDelayModel");
    air.AddPropagationLoss("ns3::RangePropagationLossModel", "MaxRange", DoubleValue(s.range));
    YansWifiPhyHelper phy;
    phy.SetChannel(air.Create());
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211b);
    StringValue rate("DsssRate2Mbps");
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", rate, "ControlMode", rate, "NonUnicastMode", rate);
    NetDeviceContainer radios = wifi.Install(phy, mac, nodes);
    wifi.AssignStreams(radios, kRadioStreams);
    for (uint32_t n = 0; n < s.nodes; n++) {
        auto radio = DynamicCast<WifiNetDevice>(radios.Get(n));
        Watch(radio->GetPhy()->TraceConnectWithoutContext("PhyTxBegin", MakeCallback(&OnAir)));
        Watch(radio->GetMac()->TraceConnectWithoutContext("DroppedMpdu", MakeCallback(&OnMacDrop)));
    }
    return radios;
}

inline Ipv4InterfaceContainer InstallIp(const NodeContainer& nodes, const NetDeviceContainer& radios,
                                 const std::string& protocol, const std::string& arp) {
    InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    if (protocol == "aodv") stack.SetRoutingHelper(AodvHelper());
    if (protocol == "olsr") stack.SetRoutingHelper(OlsrHelper());
    stack.Install(nodes);
    Ipv4InterfaceContainer addresses = Ipv4AddressHelper("10.0.0.0", "255.255.0.0").Assign(radios);
    if (arp == "helper") NeighborCacheHelper().PopulateNeighborCache(addresses);
    for (uint32_t n = 0; n < nodes.GetN(); n++) {
        auto ip = nodes.Get(n)->GetObject<Ipv4L3Protocol>();
        Ptr<ArpCache> cache = ip->GetInterface(1)->GetArpCache();
        Watch(ip->TraceConnectWithoutContext("Tx", MakeCallback(&OnIpTx)));
        Watch(ip->TraceConnectWithoutContext("Drop", MakeCallback(&OnIpDrop)));
        Watch(cache->TraceConnectWithoutContext("Drop", MakeBoundCallback(&OnArpDrop, &tally.dropArpTimeout)));
        Watch(ip->GetObject<ArpL3Protocol>()->TraceConnectWithoutContext("Drop", MakeBoundCallback(&OnArpDrop, &tally.dropArpLookup)));
        for (uint32_t peer = 0; arp == "static" && peer < nodes.GetN(); peer++) {
            if (peer == n) continue;
            ArpCache::Entry* entry = cache->Add(addresses.GetAddress(peer));
            entry->SetMacAddress(radios.Get(peer)->GetAddress());
            entry->MarkPermanent();
        }
    }
    return addresses;
}

} // namespace odvr
