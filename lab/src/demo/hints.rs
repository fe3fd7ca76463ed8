//! Things to try from another terminal while the demo runs.

use std::{env, path::Path};

use super::{Agents, CONTROLLER, Demo, Nodes, roles};
use crate::testbed::{self, Mesh, Process};

pub struct Hint {
    pub purpose: String,
    /// A command that is ready to paste into a shell.
    pub command: String,
}

impl<N: Nodes> Demo<N> {
    pub fn hints(&self) -> Vec<Hint> {
        let topology = self.mesh.topology();
        let popular = roles::popular(topology);
        let (name, observer) = (self.name(popular), self.name(roles::observer(topology)));
        let mut hints = vec![
            self.odvr("List the nodes".into(), "nodes"),
            self.odvr(
                format!("Have every node keep a route to {name}, whatever its demand"),
                &format!("mode proactive --node {}", quote(name)),
            ),
            self.odvr(
                format!("See the routes that {observer} holds"),
                &format!("routes --node {}", quote(observer)),
            ),
            self.odvr("Get another link to the dashboard".into(), "login --role admin"),
        ];
        hints.extend(self.mesh.hints());
        hints
    }

    fn odvr(&self, purpose: String, arguments: &str) -> Hint {
        let path = |path: &Path| quote(&path.to_string_lossy());
        let (binary, state_dir) = (path(&self.binary), path(self.control.state_dir()));
        hint(purpose, format!("{binary} {arguments} --state-dir {state_dir}"))
    }
}

pub(super) fn for_agents(mesh: &Agents) -> Vec<Hint> {
    let popular = roles::popular(mesh.topology());
    let relay = mesh.topology().neighbors()[popular][0];
    [ping(mesh, CONTROLLER, popular), kill(mesh, relay)].into_iter().flatten().collect()
}

fn ping(mesh: &Mesh, from: usize, to: usize) -> Option<Hint> {
    let pid = mesh.agent(from).map(Process::id)?;
    let user = if testbed::made_user_namespace() { " -U --preserve-credentials" } else { "" };
    let purpose = format!("Ping {} from {}", mesh.name(to), mesh.name(from));
    let command = format!("nsenter -t {pid}{user} -n ping -c 3 {}", mesh.address(to).ok()?);
    (is_installed("nsenter") && is_installed("ping")).then(|| hint(purpose, command))
}

fn kill(mesh: &Mesh, relay: usize) -> Option<Hint> {
    let pid = mesh.agent(relay).filter(|_| relay != CONTROLLER).map(Process::id)?;
    let purpose = format!("Stop the relay {}, and watch the traffic", mesh.name(relay));
    Some(hint(purpose, format!("kill {pid}")))
}

/// Makes a hint. If the demo was started with sudo, the other terminal needs it too.
fn hint(purpose: String, command: String) -> Hint {
    let is_real_root = !testbed::made_user_namespace();
    let sudo = if is_real_root && env::var_os("SUDO_USER").is_some() { "sudo " } else { "" };
    Hint { purpose, command: format!("{sudo}{command}") }
}

fn is_installed(program: &str) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path).any(|folder| folder.join(program).is_file())
}

/// `word` as one word of a shell command.
fn quote(word: &str) -> String {
    if word.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c)) {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_words_that_a_shell_would_act_on_are_quoted() {
        assert_eq!(quote("/tmp/odvr-a1/controller"), "/tmp/odvr-a1/controller");
        assert_eq!(quote("Bob's $roof"), r"'Bob'\''s $roof'");
    }
}
