//! What look-ups have found, and failed to find.

use std::collections::BTreeMap;

use super::{Answer, Host, Question};
use crate::{
    Instant,
    timers::{MISS_LIFETIME, NAME_LIFETIME},
};

const MAX_ENTRIES: usize = 1024;

/// For each question, until when its answer holds. A host stays after that, to show that it exists.
#[derive(Default)]
pub(super) struct Cache(BTreeMap<Question, (Instant, Option<Host>)>);

impl Cache {
    pub(super) fn answer(&self, now: Instant, question: &Question) -> Option<Answer> {
        let (_, host) = self.0.get(question).filter(|(until, _)| now < *until)?;
        Some(host.clone().map_or(Answer::NotFound, Answer::Found))
    }

    pub(super) fn was_found(&self, question: &Question) -> bool {
        self.0.get(question).is_some_and(|(_, host)| host.is_some())
    }

    pub(super) fn add_miss(&mut self, now: Instant, question: Question) {
        self.insert(question, now + MISS_LIFETIME, None);
    }

    pub(super) fn add_host(&mut self, now: Instant, host: &Host) {
        self.forget(host);
        for question in host.questions() {
            self.insert(question, now + NAME_LIFETIME, Some(host.clone()));
        }
    }

    /// Drops whatever was known of a host's name and of its addresses.
    pub(super) fn forget(&mut self, host: &Host) {
        self.0.retain(|question, (_, old)| {
            let shares = |old: &Host| old.questions().any(|it| host.answers(&it));
            !host.answers(question) && !old.as_ref().is_some_and(shares)
        });
    }

    fn insert(&mut self, question: Question, until: Instant, host: Option<Host>) {
        if self.0.len() >= MAX_ENTRIES {
            // Misses go first, so that a run of them pushes no name out.
            let least = self.0.iter().min_by_key(|(_, (until, host))| (host.is_some(), *until));
            least.map(|(it, _)| it.clone()).and_then(|it| self.0.remove(&it));
        }
        self.0.insert(question, (until, host));
    }
}
