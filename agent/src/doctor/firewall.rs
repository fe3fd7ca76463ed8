//! Says what the firewall does to the node's packets.

use ipnet::IpNet;

use super::{Outcome, Verdict, running::RunningAgent};
use crate::{
    firewall::{self, Detail, Duties, Obstacle, Site},
    linux::{Devices, Netlink},
};

/// It stands for the node's address until an agent runs.
const SAMPLE_ADDRESS: [u8; 4] = [10, 77, 0, 1];

pub(super) async fn check(
    running: Option<&RunningAgent>,
    interfaces: &[String],
    netlink: &Netlink,
    devices: &Devices,
) -> Vec<Outcome> {
    let site = Site::survey(duties(running, interfaces), netlink, devices).await;
    let (chains, failures) = firewall::list(&firewall::Launcher::default(), Detail::Whole);
    let mut outcomes = Vec::from_iter(firewall::obstacles(&chains, &site).iter().map(describe));
    let warn = |text| (Verdict::Warning, text);
    if failures.is_empty() {
        outcomes.extend(firewall::untranslated(&chains, &site).into_iter().map(|way| {
            warn(format!(
                "no rule masquerades clients' {way}; add one, unless the uplink's router has routes to the mesh's ranges"
            ))
        }));
    }
    outcomes.extend(failures.into_iter().map(|why| warn(format!("not checked: {why}"))));
    if outcomes.is_empty() {
        let text = match running {
            Some(_) => "the rules let through what this node relays, sends and announces",
            None => {
                "the rules let IPv4 be relayed; run this again once the agent runs, for the rest"
            }
        };
        outcomes.push((Verdict::Ok, text.into()));
    }
    outcomes
}

fn duties(running: Option<&RunningAgent>, interfaces: &[String]) -> Duties {
    let (interfaces, addresses) = (interfaces.into(), vec![SAMPLE_ADDRESS.into()]);
    let relay = Duties { interfaces, addresses, offloads: true, ..Duties::default() };
    let Some(RunningAgent { status, .. }) = running else { return relay };
    let parse =
        |all: &[String]| Vec::from_iter(all.iter().filter_map(|it| it.parse::<IpNet>().ok()));
    Duties {
        addresses: parse(&status.addresses).iter().map(IpNet::addr).collect(),
        lans: parse(&status.lans),
        offloads: status.forwarding != "raw",
        is_gateway: status.gateway || !status.uplinks.is_empty(),
        uses_gateway: !status.gateways.is_empty(),
        ..relay
    }
}

fn describe(it: &Obstacle<'_>) -> Outcome {
    let (cause, commands, lasting) = (it.cause(), it.commands(), it.lasting_cure());
    let cure = format!("run `{commands}`; so that it lasts, {lasting}");
    match it.is_certain {
        true => (Verdict::Failure, format!("{cause}; {cure}")),
        false => {
            let doubt = "by a rule that only real traffic can try";
            (Verdict::Warning, format!("{cause}, {doubt}; if that fails, {cure}"))
        }
    }
}
