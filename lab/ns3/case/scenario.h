// The scenarios, after the papers' simulations.
#pragma once

#include <ns3/internet-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>

namespace odvr {
using namespace ns3;

constexpr uint16_t kDataPort = 9000;
constexpr uint32_t kPayload = 512;
constexpr int kTtl = 64;
// Fixed stream numbers keep movement and traffic independent of the protocol.
constexpr int64_t kFlowStream = 0, kMoveStreams = 100, kRadioStreams = 10000;

enum class Pattern { Uniform, SixPopular, OneHot, Line, Break };

struct Scenario {
    uint32_t nodes;
    double width, height, range, maxSpeed;
    uint32_t flows, packetsPerSecond;
    bool onOff;
    Pattern pattern;
    double pause = 0;
    // If above 0, each flow has only so many packets, and flows start all through the run.
    uint32_t packetsPerFlow = 0;
};

inline const std::map<std::string, Scenario> kScenarios = {
    {"odvr", {50, 1500, 500, 250, 20, 25, 15, true, Pattern::SixPopular}},
    {"adara", {50, 1500, 300, 250, 20, 25, 15, true, Pattern::OneHot}},
    {"ldr10", {50, 1500, 300, 275, 20, 10, 4, false, Pattern::Uniform}},
    {"ldr30", {50, 1500, 300, 275, 20, 30, 4, false, Pattern::Uniform}},
    {"prm", {50, 670, 670, 250, 10, 10, 4, false, Pattern::Uniform}},
    // People on foot, who make short calls on a few servers.
    {"short", {50, 1500, 500, 250, 2, 200, 4, false, Pattern::SixPopular, 0, 2}},
    // Harness checks: a still chain, and the same chain with its relay swapped at 30 s.
    {"line", {3, 0, 0, 250, 0, 1, 4, false, Pattern::Line}},
    {"break", {4, 0, 0, 250, 0, 1, 20, false, Pattern::Break}},
};

inline Ipv4Address AddressOf(uint32_t node) { return Ipv4Address(Ipv4Address("10.0.0.1").Get() + node); }

inline uint32_t NodeAt(Ipv4Address address) { return address.Get() - AddressOf(0).Get(); }

inline Ptr<MobilityModel> Mover(uint32_t node) { return NodeList::GetNode(node)->GetObject<MobilityModel>(); }

} // namespace odvr
