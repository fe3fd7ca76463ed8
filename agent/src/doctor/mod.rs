//! `odvr doctor`: what keeps this host from being a node, and the cure. It changes nothing, and
//! sends no frame.

mod air;
mod controller;
mod firewall;
mod host;
mod running;

use std::path::PathBuf;

pub(crate) use firewall::{iptables, nftables};
use running::Running;
use serde::Serialize;

use crate::settings::{DEFAULT_STATE_DIR, values};

/// The agent's options that the doctor looks at.
#[derive(Debug, clap::Args)]
pub(crate) struct Patient {
    /// The agent's state folder. If an agent runs there, it is asked
    #[arg(long, value_name = "DIR", default_value = DEFAULT_STATE_DIR)]
    state_dir: PathBuf,
    /// An interface to mesh on [default: the running agent's]. May repeat
    #[arg(long, value_name = "NAME", value_parser = values::interface)]
    interface: Vec<String>,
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
    /// It could not be checked, or may be as the operator wants it.
    Warning,
    Failure,
}

#[derive(Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Finding {
    pub(crate) check: &'static str,
    pub(crate) verdict: Verdict,
    /// Unless all is well, the cause and then the cure.
    pub(crate) text: String,
}

/// One check's verdict, and its text.
type Remark = (Verdict, String);

fn judge(outcome: anyhow::Result<String>) -> Remark {
    match outcome {
        Ok(text) => (Verdict::Ok, text),
        Err(error) => (Verdict::Failure, format!("{error:#}")),
    }
}

/// `settings` is how the agent would take its settings file, if one was named.
pub(crate) async fn examine(
    patient: &Patient,
    settings: Option<anyhow::Result<()>>,
) -> anyhow::Result<Vec<Finding>> {
    let (running, agent) = Running::ask(&patient.state_dir).await;
    let running = running.as_ref();
    // The controller may have pushed others.
    let interfaces = running.map_or(&patient.interface, |it| &it.status.interfaces);
    let devices = crate::kernel::Netlink::connect()?.devices().await?;
    let checks = [
        (
            "settings",
            settings
                .into_iter()
                .map(|it| judge(it.map(|()| "the agent would take them".into())))
                .collect(),
        ),
        ("agent", agent),
        ("privileges", vec![host::privileges(running.is_some())]),
        ("tun", vec![host::tun(running.is_some(), &devices)]),
        ("interface", host::interfaces(interfaces, &devices)),
        ("forwarding", host::forwarding(running.is_some(), interfaces, &devices)),
        ("firewall", firewall::check(interfaces)),
        ("key", air::check(patient, running, interfaces, &devices).await),
        ("controller", vec![controller::check(patient, running).await]),
    ];
    let mut findings = Vec::<Finding>::new();
    for (check, remarks) in checks {
        for (verdict, text) in remarks {
            // The agent's own warnings come first, and give way to the check that they belong to.
            findings.retain(|earlier| earlier.text != text);
            findings.push(Finding { check, verdict, text });
        }
    }
    Ok(findings)
}
