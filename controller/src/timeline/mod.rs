//! The last week of every link and node, on disk. It lives on a thread of its own.
//!
//! It is kept apart from the store, in plain files: it is large, it changes all the time, and its loss
//! stops nothing.

mod archive;
mod ids;
mod past;
mod recorder;
mod rehearsal;
mod rows;
mod step;

use std::{collections::HashSet, fs, io, ops::Range, path::Path, sync::Arc, time::Duration};

use archive::{Archive, MINUTE};
use ids::Ids;
use odvr_common::disk;
use odvr_proto::v1::{GetPastTopologyResponse, LinkRecord, NodeRecord, Period};
use past::{Past, hundredths};
use recorder::Recorder;
pub use rehearsal::rehearse_history;
pub use step::fuzz_history;

use crate::{
    clock::unix_time,
    journal::Journal,
    model::EventKind,
    refusal::Refusal,
    registry::{Observation, Observations, Registry},
    topology,
};

const FOLDER: &str = "history";
const USUAL_PERIOD: u64 = 3600;
const SAVE_INTERVAL: Duration = Duration::from_secs(60);
/// A question has the news saved first, unless that was done this lately.
const FRESH_FOR: Duration = Duration::from_secs(1);
/// More than this is saved at once, to bound the memory.
const MAX_UNSAVED_ROWS: usize = 250_000;

pub(crate) struct Timeline {
    registry: Arc<Registry>,
    journal: Arc<Journal>,
    observations: Observations,
    recorder: Recorder,
    saved: Option<Duration>,
    is_failing: bool,
}

fn open_recorder(state_dir: &Path, max_bytes: u64, now: u64) -> io::Result<Recorder> {
    let folder = state_dir.join(FOLDER);
    let ids = Ids::load(&folder)?;
    if ids.is_none() && Archive::open(&folder, max_bytes).oldest().is_some() {
        // Its numbers would go to other nodes.
        let aside = state_dir.join(format!("{FOLDER}.damaged-{now}"));
        fs::rename(&folder, &aside)?;
        tracing::warn!(
            "the history has lost its list of nodes, so it starts afresh; the old one is in {aside:?}"
        );
    }
    Recorder::new(Archive::open(&folder, max_bytes), ids.unwrap_or_else(|| Ids::new(&folder)), now)
}

fn unreadable(error: io::Error) -> Refusal {
    Refusal::Storage(disk::explain(&error))
}

impl Timeline {
    pub(crate) fn open(
        state_dir: &Path,
        max_bytes: u64,
        registry: Arc<Registry>,
        journal: Arc<Journal>,
    ) -> io::Result<Self> {
        let recorder = open_recorder(state_dir, max_bytes, unix_time().as_secs())?;
        Ok(Self {
            observations: registry.observe(),
            registry,
            journal,
            recorder,
            saved: None,
            is_failing: false,
        })
    }

    /// Takes in what has happened, and saves it if that is due.
    pub(crate) fn step(&mut self) {
        self.catch_up(SAVE_INTERVAL);
    }

    pub(crate) fn close(&mut self) {
        self.catch_up(Duration::ZERO);
    }

    fn catch_up(&mut self, save_after: Duration) {
        // A snapshot that is older than the news has no name that the numbers have yet to follow.
        let (fleet, is_renamed) = (self.registry.snapshot(), self.take_news());
        if !is_renamed {
            self.recorder.watch(&fleet, fleet.wall_time(fleet.now));
        }
        if is_renamed || self.saved.is_none_or(|at| fleet.now >= at + save_after) {
            self.save();
        }
    }

    /// Returns whether a node has been renamed.
    fn take_news(&mut self) -> bool {
        let news = Vec::from_iter(self.observations.try_iter());
        let (fleet, mut is_renamed) = (self.registry.snapshot(), false);
        // Names first, or a node's neighbours would give its new one a number of its own.
        for (name, observation) in &news {
            if let Observation::Renamed { from } = observation {
                self.recorder.ids.rename(from, name);
                is_renamed = true;
            }
        }
        for (name, observation) in news.into_iter().filter(|it| fleet.node(&it.0).is_some()) {
            match observation {
                Observation::Links(news) => self.recorder.add_links(&fleet, &name, &news),
                Observation::Counters { earlier, latest } => {
                    let Some(growth) = latest.since(earlier.as_deref()) else { continue };
                    let began = latest.at.saturating_sub(Duration::from_secs_f64(growth.seconds));
                    self.recorder.add_growth(
                        &name,
                        fleet.wall_time(began)..fleet.wall_time(latest.at),
                        &growth,
                    );
                }
                _ => continue,
            }
            if self.recorder.archive.unsaved_rows() > MAX_UNSAVED_ROWS {
                self.save();
            }
        }
        is_renamed
    }

    fn save(&mut self) {
        let outcome = self.recorder.save();
        if let (Err(error), false) = (&outcome, self.is_failing) {
            let text = format!(
                "cannot write the history: {}; it has a gap until that works",
                disk::explain(error)
            );
            tracing::error!("{text}");
            self.journal.tell(EventKind::HistoryFailed, &text);
        }
        (self.saved, self.is_failing) = (Some(self.registry.now()), outcome.is_err());
    }

    fn past(&mut self) -> Past<'_> {
        self.catch_up(FRESH_FOR);
        Past { archive: &self.recorder.archive, ids: &self.recorder.ids }
    }

    /// A node that has just joined has no number yet, and one that was removed has only that.
    fn id(&self, name: &str) -> Result<Option<u32>, Refusal> {
        match self.recorder.ids.find(name) {
            None if name.is_empty() => Err(Refusal::Invalid("say which node".into())),
            None => self.registry.member(name).map(|_| None),
            id => Ok(id),
        }
    }

    /// Each link over a period, the worst first. `node` may be empty.
    pub(crate) fn links(&mut self, period: Period, node: &str) -> Result<Vec<LinkRecord>, Refusal> {
        self.catch_up(FRESH_FOR);
        let id = if node.is_empty() { None } else { self.id(node)? };
        let mut links = self.past().links(range(period)?, id).map_err(unreadable)?;
        if period.until == 0 {
            // A link is listed even if it is too new, or has fallen too lately, to have been reported on.
            let (fleet, now) = (self.registry.snapshot(), unix_time().as_secs() / MINUTE * MINUTE);
            let known = HashSet::<Vec<String>>::from_iter(links.iter().map(|it| it.nodes.clone()));
            let new = topology::links(&fleet)
                .filter(|it| (it.up || !it.stale) && !known.contains(&it.ends[..]));
            links.extend(new.map(|it| LinkRecord {
                time: now,
                quality: if it.up { hundredths(it.quality) } else { 0.0 },
                worst_quality: if it.up { hundredths(it.quality) } else { 0.0 },
                worst_time: now,
                cost: it.up.then_some(it.cost),
                data_bytes_per_second: vec![0.0; 2],
                nodes: it.ends.into(),
                ..LinkRecord::default()
            }));
        }
        if !node.is_empty() {
            links.retain(|it| it.nodes.iter().any(|it| it == node));
        }
        let order = |a: &LinkRecord, b: &LinkRecord| {
            a.worst_quality.total_cmp(&b.worst_quality).then(a.quality.total_cmp(&b.quality))
        };
        links.sort_by(|a, b| order(a, b).then_with(|| a.nodes.cmp(&b.nodes)));
        Ok(links)
    }

    pub(crate) fn link(
        &mut self,
        nodes: &[String],
        period: Period,
    ) -> Result<Vec<LinkRecord>, Refusal> {
        let [a, b] = nodes else { return Err(Refusal::Invalid("name the link's two ends".into())) };
        self.catch_up(FRESH_FOR);
        let (ids, period) = (self.id(a)?.zip(self.id(b)?), range(period)?);
        ids.map_or(Ok(Vec::new()), |(a, b)| self.past().link([a, b], period).map_err(unreadable))
    }

    pub(crate) fn node(&mut self, name: &str, period: Period) -> Result<Vec<NodeRecord>, Refusal> {
        self.catch_up(FRESH_FOR);
        let (id, period) = (self.id(name)?, range(period)?);
        id.map_or(Ok(Vec::new()), |id| self.past().node(id, period).map_err(unreadable))
    }

    pub(crate) fn topology(&mut self, time: u64) -> Result<GetPastTopologyResponse, Refusal> {
        self.past().topology(time).map_err(unreadable)
    }
}

fn range(Period { since, until }: Period) -> Result<Range<u64>, Refusal> {
    let until = if until == 0 { unix_time().as_secs() + 1 } else { until };
    match if since == 0 { until.saturating_sub(USUAL_PERIOD) } else { since } {
        since if since > until => Err(Refusal::Invalid("the period ends before it begins".into())),
        since => Ok(since..until),
    }
}
