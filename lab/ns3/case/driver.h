// Tells a router what a Linux Wi-Fi driver tells the agent, and no more: whether each signalling
// frame was acknowledged, each station's counters when asked, and the interface's load every 5 s.
// A data packet that fails comes back only if the agent would have sent it itself.
#pragma once

#include "tally.h"

#include <ns3/core-module.h>
#include <ns3/wifi-net-device.h>

namespace odvr {

inline uint64_t Micros() { return Simulator::Now().GetNanoSeconds() / 1000; }

inline uint64_t Number(const Address& mac) {
    uint8_t bytes[6];
    Mac48Address::ConvertFrom(mac).CopyTo(bytes);
    return std::accumulate(bytes, bytes + 6, uint64_t{0}, [](uint64_t sum, uint8_t byte) { return sum << 8 | byte; });
}

class LinuxDriver {
public:
    // `told` is called after each event, so that the host carries out the actions.
    LinuxDriver(Ptr<WifiNetDevice> radio, OdvrRouter* router, std::function<void()> told) : router(router), told(told) {
        Watch(radio->GetMac()->TraceConnectWithoutContext("AckedMpdu", MakeCallback(&LinuxDriver::OnAcked, this)));
        Watch(radio->GetMac()->TraceConnectWithoutContext("DroppedMpdu", MakeCallback(&LinuxDriver::OnDropped, this)));
        radio->GetNode()->RegisterProtocolHandler(MakeCallback(&LinuxDriver::OnReceived, this), 0, radio);
        Simulator::ScheduleWithContext(radio->GetNode()->GetId(), Time(), &LinuxDriver::TellLoad, this);
    }

    void Read(uint64_t mac) { odvr_station(router, Micros(), mac, stations[mac]); }

    // As in the agent, a route goes to the kernel at 16 packets in a second, until it idles for 5 s.
    void Carried(uint32_t destination) {
        Use& use = uses[destination];
        const Time now = Simulator::Now();
        if (now - use.since >= Seconds(1)) use = {now, 0, use.inKernelUntil};
        if (++use.packets >= 16 || now < use.inKernelUntil) use.inKernelUntil = now + Seconds(5);
    }

    bool GivesBack(uint32_t destination) { return Simulator::Now() >= uses[destination].inKernelUntil; }

private:
    struct Use {
        Time since;
        int packets = 0;
        Time inKernelUntil;
    };

    void OnAcked(Ptr<const WifiMpdu> mpdu) { Count(mpdu, true); }

    void OnDropped(WifiMacDropReason why, Ptr<const WifiMpdu> mpdu) {
        if (why == WIFI_MAC_DROP_REACHED_RETRY_LIMIT) Count(mpdu, false);
    }

    void Count(Ptr<const WifiMpdu> mpdu, bool acked) {
        const uint64_t to = Number(mpdu->GetHeader().GetAddr1());
        stations[to].sent++;
        stations[to].failed += !acked;
        bytesOut += mpdu->GetPacket()->GetSize();
        LlcSnapHeader llc;
        mpdu->GetPacket()->PeekHeader(llc);
        if (llc.GetType() != ODVR_ETHER_TYPE) return;
        odvr_tx_status(router, Micros(), to, acked);
        told();
    }

    void OnReceived(Ptr<NetDevice>, Ptr<const Packet> frame, uint16_t, const Address& from, const Address&, NetDevice::PacketType) {
        stations[Number(from)].received++;
        bytesIn += frame->GetSize();
    }

    void TellLoad() {
        const uint64_t seconds = 5;
        odvr_radio(router, Micros(), std::max(std::exchange(bytesIn, 0), std::exchange(bytesOut, 0)) / seconds);
        told();
        Simulator::Schedule(Seconds(seconds), &LinuxDriver::TellLoad, this);
    }

    OdvrRouter* const router;
    const std::function<void()> told;
    std::map<uint64_t, OdvrStation> stations;
    std::map<uint32_t, Use> uses;
    uint64_t bytesIn = 0, bytesOut = 0;
};

} // namespace odvr
