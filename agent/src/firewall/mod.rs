//! Finds out whether the host's firewall lets the mesh's packets through.
//!
//! The rules are read from nftables and iptables into one form, a list of [`Chain`]s. A sample
//! packet for each [`Path`] that the node needs is then traced through every chain on its way.
//! Nothing is sent and nothing is changed. A rule that tests something unknown here, such as a mark,
//! is followed both ways, and what depends on it is only suspected.

mod cure;
pub(crate) mod iptables;
mod listing;
pub(crate) mod nftables;
mod paths;
mod rules;
#[cfg(test)]
mod tests;
mod watch;

use std::collections::BTreeMap;

pub(crate) use listing::{Detail, Launcher, list};
pub(crate) use paths::{Duties, Site};
use paths::{Path, State};
use rules::{Chain, Fate, Hook, Tracer};
pub(crate) use watch::FirewallWatch;

/// What one chain does wrong, and to which paths.
pub(crate) struct Obstacle<'a> {
    chain: &'a Chain,
    fate: Fate,
    /// Whether it is so whatever the unknown tests come to.
    pub(crate) is_certain: bool,
    paths: Vec<Path>,
}

pub(crate) fn obstacles<'a>(chains: &'a [Chain], site: &Site) -> Vec<Obstacle<'a>> {
    let mut found = BTreeMap::<_, Vec<Path>>::new();
    for path in site.paths() {
        for (index, fate, is_certain) in trace(chains, &path) {
            let is_harmful = match fate {
                Fate::Drop => true,
                Fate::Translate => path.output.as_ref().is_some_and(|it| site.is_mesh(it)),
                Fate::Cache => path.devices().any(|it| site.is_mesh(it)),
                _ => false,
            };
            if is_harmful {
                found.entry((index, fate, is_certain)).or_default().push(path.clone());
            }
        }
    }
    let obstacle = |((index, fate, is_certain), paths): ((usize, _, _), _)| Obstacle {
        chain: &chains[index],
        fate,
        is_certain,
        paths,
    };
    found.into_iter().map(obstacle).collect()
}

/// The uplinks by which clients' packets would leave with their mesh addresses.
pub(crate) fn untranslated(chains: &[Chain], site: &Site) -> Vec<String> {
    let is_plain = |path: &Path| trace(chains, path).iter().all(|it| it.1 != Fate::Translate);
    let leaving = site.paths().into_iter().filter(Path::leaves_for_a_client);
    let describe = |it: Path| Some(format!("{} by {}", it.family().name(), it.output?));
    leaving.filter(is_plain).filter_map(describe).collect()
}

/// What each chain on a path may do to its packet: the chain's index, a fate, and whether that is
/// certain.
fn trace(chains: &[Chain], path: &Path) -> Vec<(usize, Fate, bool)> {
    let (mut packet, mut all) = (path.clone(), Vec::new());
    for hook in path.hooks() {
        let mut on_hook =
            Vec::from_iter(chains.iter().enumerate().filter(|it| it.1.sees(hook, &packet)));
        on_hook.sort_by_key(|(_, chain)| chain.base.as_ref().map(|it| it.priority));
        for (index, chain) in on_hook {
            let fates = Tracer::new(chains, hook, &packet).fates(chain);
            all.extend(fates.iter().map(|&fate| (index, fate, fates.len() == 1)));
            if hook == Hook::Prerouting && fates.iter().eq([&Fate::Untrack]) {
                packet.state = State::Untracked;
            }
        }
    }
    all
}
