// What a run counts, the same way for every protocol, and how that is printed.
#pragma once

#include "../bridge/odvr.h"
#include "scenario.h"

#include <ns3/wifi-mac.h>
#include <ns3/wifi-mpdu.h>

#include <algorithm>
#include <numeric>

namespace odvr {

inline struct Tally {
    uint64_t refused = 0, connected = 0, shortestHops = 0, hops = 0, duplicates = 0;
    uint64_t signalTx = 0, signalPayload = 0, signalIpBytes = 0, icmpTx = 0;
    uint64_t airSignal = 0, airData = 0, airArp = 0;
    uint64_t dropArpLookup = 0, dropArpTimeout = 0, dropTtl = 0, dropMac[4] = {};
    uint64_t world = 0;
    std::vector<bool> delivered; // one slot per offered packet
    std::vector<double> delaysMs;
} tally;

inline void MixIntoWorld(uint64_t value) { tally.world = (tally.world ^ value) * 1099511628211ULL + 1; }

enum class Kind { Data, Signal, Icmp, Arp, Other };

inline Kind ClassifyIp(Ptr<const Packet> packet) {
    uint8_t b[24];
    if (packet->CopyData(b, sizeof b) < sizeof b || b[0] != 0x45) return Kind::Other;
    if (b[9] == Icmpv4L4Protocol::PROT_NUMBER) return Kind::Icmp;
    return (b[22] << 8 | b[23]) == kDataPort ? Kind::Data : Kind::Signal;
}

inline Kind ClassifyLlc(Ptr<Packet> packet) {
    LlcSnapHeader llc;
    packet->RemoveHeader(llc);
    if (llc.GetType() == ODVR_ETHER_TYPE) return Kind::Signal;
    return llc.GetType() == ArpL3Protocol::PROT_NUMBER ? Kind::Arp : ClassifyIp(packet);
}

inline void OnIpTx(Ptr<const Packet> packet, Ptr<Ipv4>, uint32_t interface) {
    if (interface == 0) return; // AODV parks routeless packets through the loopback
    Kind kind = ClassifyIp(packet);
    tally.icmpTx += kind == Kind::Icmp;
    if (kind != Kind::Signal) return;
    tally.signalTx++;
    tally.signalIpBytes += packet->GetSize();
    tally.signalPayload += packet->GetSize() - 28;
}

// Our frames have no IP or UDP header, so all of one counts in both sums.
inline void OnFrameTx(size_t bytes) {
    tally.signalTx++;
    tally.signalIpBytes += bytes;
    tally.signalPayload += bytes;
}

inline void OnIpDrop(const Ipv4Header&, Ptr<const Packet> packet, Ipv4L3Protocol::DropReason why, Ptr<Ipv4>, uint32_t) {
    tally.dropTtl += why == Ipv4L3Protocol::DROP_TTL_EXPIRED && packet->GetSize() == kPayload + 8;
}

inline void OnAir(Ptr<const Packet> frame, double) {
    Ptr<Packet> body = frame->Copy();
    WifiMacHeader header;
    body->RemoveHeader(header);
    if (!header.IsData()) return;
    Kind kind = ClassifyLlc(body);
    tally.airData += kind == Kind::Data;
    tally.airSignal += kind == Kind::Signal;
    tally.airArp += kind == Kind::Arp;
}

inline void OnMacDrop(WifiMacDropReason why, Ptr<const WifiMpdu> mpdu) {
    tally.dropMac[why] += ClassifyLlc(mpdu->GetPacket()->Copy()) == Kind::Data;
}

inline void OnArpDrop(uint64_t* counter, Ptr<const Packet> packet) { *counter += ClassifyIp(packet) == Kind::Data; }

inline void Watch(bool connected) { NS_ABORT_MSG_UNLESS(connected, "a trace source is missing"); }

template <class T> void Field(const char* name, T value) { std::cout << ",\"" << name << "\":" << value; }

inline void Ratio(const char* name, double top, double bottom) { bottom ? Field(name, top / bottom) : Field(name, "null"); }

inline void PrintTally() {
    std::vector<double>& delays = tally.delaysMs;
    std::sort(delays.begin(), delays.end());
    size_t sent = tally.delivered.size(), received = delays.size();
    Field("sent", sent);
    Field("received", received);
    Ratio("delivery", received, sent);
    Ratio("ceiling", tally.connected, sent);
    Ratio("delay_mean_ms", std::accumulate(delays.begin(), delays.end(), 0.0), received);
    Ratio("delay_median_ms", received ? delays[(received - 1) / 2] + delays[received / 2] : 0, received ? 2 : 0);
    Field("signal_tx", tally.signalTx);
    Field("signal_bytes_payload", tally.signalPayload);
    Field("signal_bytes_ip", tally.signalIpBytes);
    Ratio("net_load", tally.signalTx, received);
    Ratio("hops_mean", tally.hops, received);
    Ratio("shortest_hops_mean", tally.shortestHops, tally.connected);
    Field("arp_frames", tally.airArp);
    Field("signal_frames", tally.airSignal);
    Field("data_frames", tally.airData);
    Field("icmp_tx", tally.icmpTx);
    Field("duplicates", tally.duplicates);
    Field("drop_socket", tally.refused);
    Field("drop_arp_lookup", tally.dropArpLookup);
    Field("drop_arp_timeout", tally.dropArpTimeout);
    Field("drop_mac_full", tally.dropMac[WIFI_MAC_DROP_FAILED_ENQUEUE]);
    Field("drop_mac_expired", tally.dropMac[WIFI_MAC_DROP_EXPIRED_LIFETIME]);
    Field("drop_mac_retries", tally.dropMac[WIFI_MAC_DROP_REACHED_RETRY_LIMIT]);
    Field("drop_ttl", tally.dropTtl);
    Field("world", tally.world >> 32);
}

} // namespace odvr
