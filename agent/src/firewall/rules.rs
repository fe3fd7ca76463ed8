//! Firewall rules in one form, whichever tool listed them, and what they do to a packet.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    ops::RangeInclusive,
};

use super::paths::{Path, State};
use crate::ip::Family;

/// The kernel allows no more jumps in a row.
const MAX_DEPTH: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hook {
    Prerouting,
    Input,
    Forward,
    Output,
    Postrouting,
}

impl Hook {
    pub(super) fn named(name: &str) -> Option<Self> {
        Some(match name.to_lowercase().as_str() {
            "prerouting" => Self::Prerouting,
            "input" => Self::Input,
            "forward" => Self::Forward,
            "output" => Self::Output,
            "postrouting" => Self::Postrouting,
            _ => return None,
        })
    }

    pub(super) fn knows_input(self) -> bool {
        matches!(self, Self::Prerouting | Self::Input | Self::Forward)
    }

    pub(super) fn knows_output(self) -> bool {
        matches!(self, Self::Forward | Self::Output | Self::Postrouting)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Table {
    /// The program that edits it: `nft`, or one of the iptables programs.
    pub(super) program: String,
    /// `None` if it is for both.
    pub(super) family: Option<Family>,
    pub(super) name: String,
}

#[derive(Debug)]
pub(crate) struct Chain {
    pub(super) table: Table,
    pub(super) name: String,
    /// `None` for a chain that only a jump leads to.
    pub(super) base: Option<Base>,
    pub(super) rules: Vec<Rule>,
}

#[derive(Debug)]
pub(super) struct Base {
    pub(super) hook: Hook,
    pub(super) priority: i64,
    pub(super) is_nat: bool,
    pub(super) drops: bool,
}

#[derive(Debug)]
pub(super) struct Rule {
    pub(super) tests: Vec<Test>,
    pub(super) target: Target,
}

#[derive(Clone, Debug)]
pub(super) enum Test {
    /// Device names. A last `*` or `+` stands for any ending.
    Input(Vec<String>),
    Output(Vec<String>),
    Source(Vec<RangeInclusive<IpAddr>>),
    Destination(Vec<RangeInclusive<IpAddr>>),
    Family(Family),
    Protocol(Vec<String>),
    SourcePort(Vec<RangeInclusive<u16>>),
    DestinationPort(Vec<RangeInclusive<u16>>),
    State(Vec<String>),
    /// Kinds of destination address, such as `local`.
    AddressType(Vec<String>),
    /// The route back to the source leads out by the device that the packet came in by.
    ReversePath,
    Not(Box<Test>),
    /// A test whose outcome is the same for every ordinary packet.
    Always(bool),
    Unknown,
}

#[derive(Clone, Debug)]
pub(super) enum Target {
    End(Fate),
    Jump(String),
    Goto(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fate {
    Accept,
    Drop,
    /// Its source address is rewritten.
    Translate,
    /// Its flow goes into a flowtable, and skips routing from then on.
    Cache,
    /// Connection tracking is told to leave it alone.
    Untrack,
    /// It goes back to the chain that jumped.
    Return,
}

impl Chain {
    pub(super) fn sees(&self, hook: Hook, packet: &Path) -> bool {
        let is_on = |it: &Base| it.hook == hook && (!it.is_nat || packet.state == State::New);
        self.base.as_ref().is_some_and(is_on)
            && self.table.family.is_none_or(|it| it == packet.family())
    }
}

impl Test {
    pub(super) fn negated_if(self, is_negated: bool) -> Self {
        if is_negated { Self::Not(self.into()) } else { self }
    }

    /// `None` if it cannot be told.
    fn holds(&self, hook: Hook, packet: &Path) -> Option<bool> {
        let names = |patterns: &[String], device: Option<&String>| {
            let device = device.map_or("", String::as_str);
            patterns.iter().any(|it| match it.strip_suffix(['*', '+']) {
                Some(start) => device.starts_with(start),
                None => it == device,
            })
        };
        let has = |words: &[String], word| words.iter().any(|it| it.eq_ignore_ascii_case(word));
        Some(match self {
            Self::Input(all) => names(all, packet.input.as_ref()),
            Self::Output(all) => names(all, packet.output.as_ref().filter(|_| hook.knows_output())),
            Self::Source(all) => all.iter().any(|it| it.contains(&packet.source)),
            Self::Destination(all) => all.iter().any(|it| it.contains(&packet.destination)),
            Self::Family(family) => *family == packet.family(),
            Self::Protocol(all) => has(all, packet.protocol()),
            Self::SourcePort(all) => all.iter().any(|it| it.contains(&packet.ports()[0])),
            Self::DestinationPort(all) => all.iter().any(|it| it.contains(&packet.ports()[1])),
            Self::State(all) => has(all, packet.state.name()),
            Self::AddressType(all) => {
                has(all, if packet.output.is_none() { "local" } else { "unicast" })
            }
            Self::ReversePath => !packet.is_asymmetric,
            Self::Not(test) => !test.holds(hook, packet)?,
            Self::Always(outcome) => *outcome,
            Self::Unknown => return None,
        })
    }
}

/// Follows one packet through the chains of one hook.
pub(super) struct Tracer<'a> {
    chains: &'a [Chain],
    hook: Hook,
    packet: &'a Path,
    /// What the chains that were jumped to came to. Unknown tests could otherwise take for ever.
    known: BTreeMap<&'a str, BTreeSet<Fate>>,
}

impl<'a> Tracer<'a> {
    pub(super) fn new(chains: &'a [Chain], hook: Hook, packet: &'a Path) -> Self {
        Self { chains, hook, packet, known: BTreeMap::new() }
    }

    /// All that a base chain may do to the packet.
    pub(super) fn fates(mut self, chain: &'a Chain) -> BTreeSet<Fate> {
        let drops = chain.base.as_ref().is_some_and(|it| it.drops);
        let policy = if drops { Fate::Drop } else { Fate::Accept };
        self.run(chain, 0)
            .into_iter()
            .map(|it| if it == Fate::Return { policy } else { it })
            .collect()
    }

    fn run(&mut self, chain: &'a Chain, depth: usize) -> BTreeSet<Fate> {
        let mut fates = BTreeSet::new();
        for Rule { tests, target } in &chain.rules {
            let outcomes = || tests.iter().map(|it| it.holds(self.hook, self.packet));
            // A flowtable takes a flow only once it is answered, and lets other packets go on.
            let is_too_early = matches!(target, Target::End(Fate::Cache))
                && self.packet.state != State::Established;
            if is_too_early || outcomes().any(|it| it == Some(false)) {
                continue;
            }
            let is_sure = outcomes().all(|it| it.is_some());
            let mut then = match target {
                Target::End(fate) => BTreeSet::from([*fate]),
                Target::Jump(name) | Target::Goto(name) => self.enter(&chain.table, name, depth),
            };
            let goes_on = matches!(target, Target::Jump(_)) && then.remove(&Fate::Return);
            fates.extend(then);
            if is_sure && !goes_on {
                return fates;
            }
        }
        fates.insert(Fate::Return);
        fates
    }

    fn enter(&mut self, table: &Table, name: &'a str, depth: usize) -> BTreeSet<Fate> {
        if !self.known.contains_key(name) {
            self.known.insert(name, [Fate::Return].into());
            let chain = self.chains.iter().find(|it| it.name == name && it.table == *table);
            if let Some(chain) = chain.filter(|_| depth < MAX_DEPTH) {
                let fates = self.run(chain, depth + 1);
                self.known.insert(name, fates);
            }
        }
        self.known[name].clone()
    }
}
