//! `odvr doctor` finds what keeps this host from being a node, and names the cure.
//!
//! It first asks the running agent, if there is one, and then makes each [`Check`] in turn. It
//! changes nothing, and sends only a few pings.

mod controller;
mod firewall;
mod host;
mod key;
mod path;
mod running;

use std::path::PathBuf;

use running::RunningAgent;
use serde::Serialize;

use crate::config::{DEFAULT_STATE_DIR, values};

/// The agent's options that the doctor looks at.
#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// The agent's state folder. If an agent runs there, it is asked
    #[arg(long, value_name = "DIR", default_value = DEFAULT_STATE_DIR)]
    state_dir: PathBuf,
    /// An interface to mesh on [default: the running agent's]. May repeat
    #[arg(long, value_name = "NAME", value_parser = values::interface)]
    interface: Vec<String>,
    /// The rate that the agent will give an interface's broadcasts. May repeat
    #[arg(long, value_name = "NAME=MBIT", value_parser = values::rate)]
    mcast_rate: Vec<(String, u64)>,
    /// The mesh key
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// The mesh has no key
    #[arg(long)]
    open: bool,
    /// The routing protocol
    #[arg(long, default_value = "odvr", value_parser = values::protocol)]
    protocol: odvr_routing::Protocol,
    /// A join token, whose controller is dialled. It is not spent
    #[arg(long, value_name = "TOKEN")]
    join: Option<String>,
    /// Read that token from a file
    #[arg(long, value_name = "FILE")]
    join_file: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Verdict {
    Ok,
    /// The matter could not be checked, or may be as the operator wants it.
    Warning,
    Failure,
}

/// What a finding is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(into = "&'static str")]
pub(crate) enum Check {
    Settings,
    Agent,
    Privileges,
    Tun,
    Interface,
    Forwarding,
    Firewall,
    Key,
    Path,
    Controller,
}

impl Check {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Settings => "settings",
            Self::Agent => "agent",
            Self::Privileges => "privileges",
            Self::Tun => "tun",
            Self::Interface => "interface",
            Self::Forwarding => "forwarding",
            Self::Firewall => "firewall",
            Self::Key => "key",
            Self::Path => "path",
            Self::Controller => "controller",
        }
    }
}

impl From<Check> for &'static str {
    fn from(check: Check) -> Self {
        check.name()
    }
}

#[derive(Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Finding {
    pub(crate) check: Check,
    pub(crate) verdict: Verdict,
    /// Unless all is well, the cause and then the cure.
    pub(crate) text: String,
}

/// One check's verdict, and its text.
type Outcome = (Verdict, String);

fn ok_or_failure(outcome: anyhow::Result<String>) -> Outcome {
    match outcome {
        Ok(text) => (Verdict::Ok, text),
        Err(error) => (Verdict::Failure, format!("{error:#}")),
    }
}

/// Makes every check. `settings` is how the agent would take its settings file, if one was named.
pub(crate) async fn examine(
    options: &Options,
    settings: Option<anyhow::Result<()>>,
) -> anyhow::Result<Vec<Finding>> {
    let (running, agent) = RunningAgent::ask(&options.state_dir).await;
    let is_hung = running.is_none() && agent.iter().any(|it| it.0 == Verdict::Failure);
    let settings =
        settings.map(|it| ok_or_failure(it.map(|()| "the agent would take them".into())));
    let first = [(Check::Settings, Vec::from_iter(settings)), (Check::Agent, agent)];
    if is_hung {
        // What it runs with is not known, so the other checks would find faults that it does not have.
        return Ok(findings(first));
    }
    let running = running.as_ref();
    // The controller may have pushed others.
    let interfaces = running.map_or(&options.interface, |it| &it.status.interfaces);
    let (has_device, running) = (running.is_some(), running.filter(|it| !it.status.joining));
    let netlink = crate::linux::Netlink::connect()?;
    let devices = netlink.devices().await?;
    let rest = [
        (Check::Privileges, vec![host::privileges(has_device)]),
        (Check::Tun, vec![host::tun(has_device, &devices)]),
        (Check::Interface, host::interfaces(options, running.is_some(), interfaces, &devices)),
        (Check::Forwarding, host::forwarding(running.is_some(), interfaces, &devices)),
        (Check::Firewall, firewall::check(running, interfaces, &netlink, &devices).await),
        (Check::Key, key::check(options, running, interfaces, &devices).await),
        (Check::Path, path::check(running).await),
        (Check::Controller, vec![controller::check(options, running).await]),
    ];
    Ok(findings(first.into_iter().chain(rest)))
}

fn findings(checks: impl IntoIterator<Item = (Check, Vec<Outcome>)>) -> Vec<Finding> {
    let mut findings = Vec::<Finding>::new();
    for (check, outcomes) in checks {
        for (verdict, text) in outcomes {
            // The agent's own warnings come first, and give way to the check that they belong to.
            findings.retain(|earlier| earlier.text != text);
            findings.push(Finding { check, verdict, text });
        }
    }
    findings
}
