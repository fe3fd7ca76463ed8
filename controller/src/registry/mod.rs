//! Who is enrolled, and what each node last said.
//!
//! Each node is a [`Member`] with a lock of its own, which is held only to apply a report or to
//! copy a pointer. A session keeps hold of its member, so reports from different nodes never wait
//! for each other. Readers take a [`Snapshot`], and then hold no lock however long they read.
//! Those that must not miss what happened between two snapshots also get [`Observation`]s.

mod member;
mod publisher;
mod rate_limit;
mod session;
mod snapshot;

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

pub(crate) use member::{Member, SessionId};
use odvr_proto::v1::NodeStatus;
use parking_lot::Mutex;
use publisher::Publisher;
pub(crate) use publisher::{LinkNews, Observation, Observations};
pub(crate) use session::REMOTE_WATCH_INTERVAL;
pub(crate) use snapshot::Snapshot;
use tokio::sync::Notify;

use crate::{
    clock::Clock,
    journal::Journal,
    model::{DesiredConfig, Name, Node},
    refusal::Refusal,
    store::{Database, Identity, StoreError},
};

/// The reports that a dashboard asks of the whole fleet. Each one crosses the mesh.
const WATCHED_REPORTS_PER_SECOND: usize = 200;
/// A large fleet's leases are renewed in this many rounds, so that no one burst delays a command.
const LEASE_ROUNDS: usize = 8;
const LEASES_IN_ANY_ROUND: usize = 1000;

pub(crate) struct Registry {
    clock: Clock,
    roster: Mutex<Roster>,
    publisher: Arc<Publisher>,
    /// How many dashboards are open.
    watchers: AtomicUsize,
    first_watcher: Notify,
}

#[derive(Clone, Default)]
struct Roster {
    /// In order of name.
    members: Arc<Vec<Arc<Member>>>,
    removed_while_online: u64,
    renames: Arc<Vec<[Name; 2]>>,
}

impl Roster {
    fn position(&self, name: &str) -> Result<usize, usize> {
        self.members.binary_search_by(|member| (*member.name()).cmp(name))
    }
}

impl Registry {
    pub(crate) fn load(
        db: &Database,
        clock: Clock,
        journal: Arc<Journal>,
    ) -> Result<Self, StoreError> {
        let publisher = Arc::new(Publisher::new(journal));
        let mut members = Vec::new();
        for (name, identity) in db.all::<Identity>()? {
            let node = Node {
                desired_state: db.get(&name)?.unwrap_or_default(),
                desired_config: Arc::new(db.get(&name)?.unwrap_or_default()),
                absence: db.get(&name)?.map(Arc::new),
                ..Node::new(&String::from_utf8_lossy(&name), db.get(&name)?.unwrap_or_default())
            };
            members.push(Member::new(node, identity.public_key, clock, publisher.clone()).into());
        }
        let roster = Roster { members: members.into(), ..Roster::default() }.into();
        Ok(Self {
            clock,
            roster,
            publisher,
            watchers: AtomicUsize::new(0),
            first_watcher: Notify::new(),
        })
    }

    /// The time since the controller started.
    pub(crate) fn now(&self) -> Duration {
        self.clock.now()
    }

    /// What happens from now on. The reader must keep taking it.
    pub(crate) fn observe(&self) -> Observations {
        self.publisher.subscribe()
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        loop {
            let Roster { members, removed_while_online, renames } = self.roster.lock().clone();
            let nodes = members.iter().map(|member| member.node()).collect();
            // A node that was renamed meanwhile would be out of order.
            if self.roster.lock().renames.len() == renames.len() {
                return Snapshot::new(self.now(), nodes, removed_while_online).after(renames);
            }
        }
    }

    /// Every member, in order of name.
    pub(crate) fn members(&self) -> Arc<Vec<Arc<Member>>> {
        self.roster.lock().members.clone()
    }

    pub(crate) fn member(&self, name: &str) -> Result<Arc<Member>, Refusal> {
        let roster = self.roster.lock();
        match roster.position(name) {
            Ok(at) => Ok(roster.members[at].clone()),
            Err(_) if name.is_empty() => Err(Refusal::NoNodeNamed),
            Err(_) => Err(Refusal::UnknownNode(name.into())),
        }
    }

    pub(crate) fn member_with(&self, public_key: &[u8]) -> Option<Arc<Member>> {
        self.members().iter().find(|member| member.public_key() == public_key).cloned()
    }

    pub(crate) fn node(&self, name: &str) -> Result<Arc<Node>, Refusal> {
        Ok(self.member(name)?.node())
    }

    /// Gives a name to the holder of a key. Of an earlier holder, only what is wanted of it remains.
    pub(crate) fn admit(&self, name: &str, public_key: Vec<u8>) {
        let mut node = Node::new(name, NodeStatus::default());
        let mut roster = self.roster.lock();
        let place = roster.position(name);
        if let Ok(at) = place {
            let old = roster.members[at].retire();
            node.desired_state = old.desired_state;
            node.desired_config = old.desired_config.clone();
        }
        let member = Member::new(node, public_key, self.clock, self.publisher.clone()).into();
        let members = Arc::make_mut(&mut roster.members);
        match place {
            Ok(at) => members[at] = member,
            Err(at) => members.insert(at, member),
        }
    }

    /// Gives a node a name that no other has.
    pub(crate) fn rename(&self, old: &Name, new: Name, config: Arc<DesiredConfig>) {
        let roster = &mut *self.roster.lock();
        let (Ok(from), Err(to)) = (roster.position(old), roster.position(&new)) else { return };
        let members = Arc::make_mut(&mut roster.members);
        let member = members.remove(from);
        member.rename(new.clone(), config);
        members.insert(to - usize::from(from < to), member);
        Arc::make_mut(&mut roster.renames).push([old.clone(), new]);
    }

    /// Forgets a node, and ends its session.
    pub(crate) fn remove(&self, name: &str) {
        let mut roster = self.roster.lock();
        if let Ok(at) = roster.position(name) {
            let last = Arc::make_mut(&mut roster.members).remove(at).retire();
            roster.removed_while_online += u64::from(last.online);
        }
    }

    /// Has the nodes report often, until the watcher is dropped.
    pub(crate) fn watch(self: &Arc<Self>) -> Watcher {
        if self.watchers.fetch_add(1, Ordering::Relaxed) == 0 {
            self.first_watcher.notify_one();
        }
        Watcher(self.clone())
    }

    /// Waits until someone begins to watch a fleet that nobody was watching.
    pub(crate) async fn becomes_watched(&self) {
        self.first_watcher.notified().await;
    }

    /// The seconds between a node's reports while someone watches.
    pub(crate) fn watch_interval(&self) -> u32 {
        self.roster.lock().members.len().div_ceil(WATCHED_REPORTS_PER_SECOND) as u32
    }

    pub(crate) fn is_watched(&self) -> bool {
        self.watchers.load(Ordering::Relaxed) > 0
    }

    /// One round of telling the nodes that someone is watching, if someone is.
    pub(crate) fn renew_leases(&self) {
        if self.is_watched() {
            let (members, interval) = (self.members(), self.watch_interval());
            let renewed = members.iter().filter(|member| member.renew_lease(interval, false));
            renewed.take(LEASES_IN_ANY_ROUND.max(members.len() / LEASE_ROUNDS)).for_each(drop);
        }
    }
}

/// While one exists, agents report often.
pub struct Watcher(Arc<Registry>);

impl Drop for Watcher {
    fn drop(&mut self) {
        self.0.watchers.fetch_sub(1, Ordering::Relaxed);
    }
}
