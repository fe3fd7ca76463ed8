// Runs one protocol in one scenario, and prints one line of JSON. See docs/ns3.md.
#include "mesh.h"
#include "traffic.h"
#include "world.h"

#include <chrono>
#include <iomanip>
#include <optional>

using namespace odvr;

namespace {

struct Options {
    std::string scenario = "line", protocol = "odvr", arp, note;
    uint32_t seed = 1, proactive = 0, flows = 0;
    double seconds = 100, speed = 0, pause = 0;
    bool feedback = true, asOnLinux = false;

    bool IsOurs() const { return protocol != "aodv" && protocol != "olsr" && protocol != "oracle"; }
};

void Require(bool holds, const std::string& complaint) {
    if (holds) return;
    std::cerr << "error: " << complaint << "; see --help\n";
    std::exit(2);
}

Options ReadOptions(int argc, char** argv) {
    Options o;
    CommandLine args;
    args.AddValue("scenario", "odvr, adara, ldr10, ldr30, prm, short, line or break", o.scenario);
    args.AddValue("protocol", "odvr, odvr-paper, adara, prm, ldr or pvr; ns-3's aodv or olsr; or oracle", o.protocol);
    args.AddValue("seed", "ns-3 run number", o.seed);
    args.AddValue("seconds", "simulated time, above 25", o.seconds);
    args.AddValue("arp", "stock (the default), static (the oracle's default) or helper (NeighborCacheHelper)", o.arp);
    args.AddValue("note", "label for runs that override an ns-3 attribute", o.note);
    args.AddValue("feedback", "whether our engines hear what the link layer did with each unicast", o.feedback);
    args.AddValue("linux", "with --feedback=false: whether they hear what a Linux driver tells the agent", o.asOnLinux);
    args.AddValue("proactive", "how many nodes are proactive, from the first; the popular ones come first", o.proactive);
    args.AddValue("speed", "top speed in m/s, from 1; 0 for the scenario's", o.speed);
    args.AddValue("pause", "seconds at each waypoint", o.pause);
    args.AddValue("flows", "how many; 0 for the scenario's", o.flows);
    args.Parse(argc, argv);
    if (o.arp.empty()) o.arp = o.protocol == "oracle" ? "static" : "stock";

    Require(args.GetNExtraNonOptions() == 0, "options take the form --name=value");
    Require(kScenarios.count(o.scenario), "no scenario is called '" + o.scenario + "'");
    OdvrRouter* trial = odvr_new(o.protocol.c_str(), AddressOf(0).Get(), 0, 0, 0);
    Require(trial || !o.IsOurs(), "no protocol is called '" + o.protocol + "'");
    odvr_free(trial);
    const Scenario& s = kScenarios.at(o.scenario);
    Require(o.seconds > 25 && o.seconds <= 86400, "--seconds must be above 25, and at most 86400");
    Require(o.arp == "stock" || o.arp == "static" || o.arp == "helper", "--arp must be stock, static or helper");
    Require(o.flows <= s.nodes && o.proactive <= s.nodes, "--flows and --proactive cannot pass the " + std::to_string(s.nodes) + " nodes");
    Require(o.speed == 0 || (o.speed >= 1 && o.speed <= 1000), "--speed must be from 1 to 1000");
    Require(o.pause >= 0 && o.pause <= 86400, "--pause must be from 0 to 86400");
    Require(s.maxSpeed > 0 || (o.speed == 0 && o.flows == 0), "line and break take no --speed or --flows");
    Require(o.IsOurs() || (o.feedback && !o.proactive), "--feedback and --proactive are for our engines alone");
    Require(!(o.asOnLinux && o.feedback), "--linux needs --feedback=false");
    return o;
}

// The settings that differ from the scenario's own, joined by spaces.
std::string Varied(const Scenario& s, const Scenario& usual) {
    std::string names;
    if (s.maxSpeed != usual.maxSpeed) names += " speed";
    if (s.pause != usual.pause) names += " pause";
    if (s.flows != usual.flows) names += " flows";
    return names.erase(0, 1);
}

} // namespace

int main(int argc, char** argv) {
    const Options o = ReadOptions(argc, argv);
    Scenario s = kScenarios.at(o.scenario);
    s.pause = o.pause;
    if (o.speed) s.maxSpeed = o.speed;
    if (o.flows) s.flows = o.flows;
    RngSeedManager::SetRun(o.seed);

    auto began = std::chrono::steady_clock::now();
    NodeContainer nodes(s.nodes);
    PlaceNodes(s);
    StartTraffic(s, InstallIp(nodes, InstallRadios(s, nodes), o.protocol, o.arp), o.seconds);
    std::optional<Mesh> mesh;
    if (o.IsOurs()) mesh.emplace(s, o.protocol, o.feedback, o.asOnLinux, o.proactive, o.seed);
    if (o.protocol == "oracle") InstallOracle(s);
    Simulator::Stop(Seconds(o.seconds));
    Simulator::Run();
    for (uint32_t n = 0; n < s.nodes; n++) {
        Vector at = Mover(n)->GetPosition();
        MixIntoWorld(std::lround(at.x) << 16 | std::lround(at.y));
    }

    std::cout << std::boolalpha << "{\"scenario\":" << std::quoted(o.scenario);
    Field("protocol", std::quoted(o.protocol));
    Field("arp", std::quoted(o.arp));
    Field("note", std::quoted(o.note));
    Field("seed", o.seed);
    Field("sim_seconds", o.seconds);
    Field("varied", std::quoted(Varied(s, kScenarios.at(o.scenario))));
    Field("speed", s.maxSpeed);
    Field("pause", s.pause);
    Field("flows", s.flows);
    PrintTally();
    if (mesh) {
        Field("feedback", o.feedback);
        Field("linux", o.asOnLinux);
        Field("proactive", o.proactive);
        mesh->Print();
    }
    Field("wall_seconds", std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
    std::cout << "}" << std::endl;
    Simulator::Destroy();
}
