//! Setting a host up as its operator would, with `ip`, `nft` and the like.

use std::{
    env,
    os::fd::{AsFd, AsRawFd},
    path::PathBuf,
    process::Command,
};

use super::{Host, Missing, Result};

/// Finds a program, also in the folders that Debian keeps off an ordinary user's path.
pub(super) fn find_program(name: &str) -> Result<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain(["/usr/sbin", "/sbin"].map(PathBuf::from));
    let found = folders.map(|folder| folder.join(name)).find(|program| program.exists());
    Ok(found.ok_or_else(|| Missing::Program(name.into()))?)
}

impl Host {
    /// Starts a command whose arguments have no spaces in them.
    pub fn launch(&self, line: &str) -> Result<super::Process> {
        let mut words = line.split_whitespace();
        let mut command = Command::new(find_program(words.next().unwrap_or_default())?);
        command.args(words);
        self.spawn(command)
    }

    /// Runs such commands, one to a line, and returns what they print. It stops at one that fails.
    pub fn sh(&self, lines: &str) -> Result<String> {
        let run = |line| {
            let mut process = self.launch(line)?;
            let output = process.wait(super::host::RUN_TIMEOUT)?;
            if output.status.success() {
                Ok(output.stdout)
            } else {
                Err(process.ended(output.status))
            }
        };
        lines.lines().filter(|line| !line.trim().is_empty()).map(run).collect()
    }

    /// A path by which other programs can name the host's namespace.
    pub fn namespace_path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.namespace.as_fd().as_raw_fd())
    }

    /// Joins two hosts by a cable of their own, and brings both ends up.
    pub fn cable(&self, name: &str, peer: &Host, peer_name: &str) -> Result<()> {
        let there = peer.namespace_path();
        self.sh(&format!("ip link add {name} up type veth peer name {peer_name} netns {there}"))?;
        peer.sh(&format!("ip link set {peer_name} up")).map(drop)
    }
}
