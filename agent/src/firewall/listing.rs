//! Has the host's own tools list its rules.

use std::{
    io::{self, ErrorKind},
    process::{Child, Command, Stdio},
    sync::Mutex,
};

use super::{iptables, nftables, rules::Chain};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Detail {
    Whole,
    /// Without the members of named sets, since a block list can be larger than a router's memory.
    Terse,
}

/// The chains, and why any could not be listed.
pub(crate) fn list(launcher: &Launcher, detail: Detail) -> (Vec<Chain>, Vec<String>) {
    let terse = (detail == Detail::Terse).then_some("--terse");
    let listing = launcher.run("nft", terse.into_iter().chain(["--json", "list", "ruleset"]));
    let mut chains = listing.as_deref().map(nftables::read).unwrap_or_default();
    let mut failures = Vec::from_iter(listing.err());

    // nft cannot show what the extensions in iptables' own rules test.
    let is_iptables = |it: &Chain| it.base.is_some() && it.name == it.name.to_uppercase();
    let mut programs = Vec::new();
    if !failures.is_empty() || chains.iter().any(is_iptables) {
        programs.extend(["iptables-nft", "ip6tables-nft"]);
    }
    programs.extend(legacy_programs());
    for program in programs {
        match launcher.run(&format!("{program}-save"), []) {
            Ok(listing) => {
                let theirs = iptables::read(program, &listing);
                let is_again = |old: &Chain, new: &Chain| {
                    (old.table.family, &old.table.name, &old.name)
                        == (new.table.family, &new.table.name, &new.name)
                };
                chains.retain(|old| {
                    !(program.ends_with("nft") && theirs.iter().any(|new| is_again(old, new)))
                });
                chains.extend(theirs);
            }
            Err(why) => failures.extend(program.ends_with("legacy").then_some(why)),
        }
    }
    (chains, failures)
}

/// Asking for legacy tables that are not loaded would load them.
pub(super) fn legacy_programs() -> impl Iterator<Item = &'static str> {
    let is_loaded = |tables| {
        std::fs::read(format!("/proc/net/{tables}_tables_names"))
            .is_ok_and(|names| !names.is_empty())
    };
    let all = [("ip", "iptables-legacy"), ("ip6", "ip6tables-legacy")];
    all.into_iter().filter(move |it| is_loaded(it.0)).map(|it| it.1)
}

/// Starts the tools, until it is closed. A child has a copy of all our files until its program is
/// loaded, and so would keep a TUN device or a port from the agent's next start.
#[derive(Default)]
pub(crate) struct Launcher {
    is_closed: Mutex<bool>,
}

impl Launcher {
    /// Once this returns, no child has our files. It does not wait for a tool to end.
    pub(super) fn close(&self) {
        *self.is_closed.lock().expect("no holder panics") = true;
    }

    fn spawn(&self, command: &mut Command) -> io::Result<Child> {
        let is_closed = self.is_closed.lock().expect("no holder panics");
        if *is_closed { Err(ErrorKind::Interrupted.into()) } else { command.spawn() }
    }

    fn run<'a>(
        &self,
        program: &str,
        arguments: impl IntoIterator<Item = &'a str>,
    ) -> Result<String, String> {
        // Debian keeps them off an ordinary user's path.
        let path = format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap_or_default());
        let mut command = Command::new(program);
        command.args(arguments).env("PATH", path);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null());
        match self.spawn(&mut command).and_then(Child::wait_with_output) {
            Ok(output) if output.status.success() => {
                Ok(String::from_utf8_lossy(&output.stdout).into())
            }
            Ok(_) => Err(format!("{program} cannot list the rules; run this as root")),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                Err(format!("there is no {program} to list the rules; install it if you have any"))
            }
            Err(error) => Err(format!("cannot run {program}: {error}")),
        }
    }
}
