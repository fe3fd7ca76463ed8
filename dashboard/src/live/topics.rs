//! Shares the reading of each section among the pages that follow it.
//!
//! However many pages are open, one reading of a topic is under way at a time, and the others wait
//! for it without taking a thread. So a slow disk makes a pause, and no queue.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use odvr_controller::Refusal;

use super::{content::Content, sections::Section};
use crate::App;

/// A topic that is slow to read is read less often, so that it takes at most 1/10 of a core.
const REST_FOR_WORK: u32 = 10;

/// The topics that pages follow now.
#[derive(Default)]
pub(crate) struct Topics(parking_lot::Mutex<HashMap<(Section, String), Weak<Topic>>>);

/// A section, for one node or destination if it is about one.
pub(super) struct Topic {
    pub section: Section,
    subject: String,
    last: tokio::sync::Mutex<Option<Reading>>,
}

struct Reading {
    content: Arc<Content>,
    began: Instant,
    work: Duration,
}

impl Topics {
    pub(super) fn follow(&self, section: Section, subject: &str) -> Arc<Topic> {
        let mut topics = self.0.lock();
        topics.retain(|_, topic| topic.strong_count() > 0);
        let shared = topics.entry((section, subject.into())).or_default();
        shared.upgrade().unwrap_or_else(|| {
            let topic = Arc::new(Topic { section, subject: subject.into(), last: None.into() });
            *shared = Arc::downgrade(&topic);
            topic
        })
    }
}

impl Topic {
    /// The content now, or as another page read it within `max_age` before this call.
    pub(super) async fn read(&self, app: &App, max_age: Duration) -> Result<Arc<Content>, Refusal> {
        let asked = Instant::now();
        let mut last = self.last.lock().await;
        let is_fresh = |it: &&Reading| it.began + max_age.max(it.work * REST_FOR_WORK) >= asked;
        if let Some(reading) = last.as_ref().filter(is_fresh) {
            return Ok(reading.content.clone());
        }
        let began = Instant::now();
        let (content, work) = self.section.read(app, self.subject.clone()).await?;
        Ok(last.insert(Reading { content: content.into(), began, work }).content.clone())
    }
}
