//! A background thread that keeps a record, and ends when it is dropped.

use std::{
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

/// The longest that a step may block, and so the longest that a drop waits.
pub(super) const MAX_STEP_TIME: Duration = Duration::from_millis(50);

pub(super) struct Record<T>(Mutex<T>);

impl<T> Record<T> {
    pub(super) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().expect("the worker has not panicked")
    }
}

pub(super) struct Worker<T> {
    record: Arc<Record<T>>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl<T: Clone + Send + 'static> Worker<T> {
    /// Calls `step` again and again.
    pub(super) fn start(record: T, mut step: impl FnMut(&Record<T>) + Send + 'static) -> Self {
        let record = Arc::new(Record(Mutex::new(record)));
        let stop = Arc::new(AtomicBool::new(false));
        let thread = thread::spawn({
            let (record, stop) = (record.clone(), stop.clone());
            move || {
                while !stop.load(Ordering::Relaxed) {
                    step(&record);
                }
            }
        });
        Self { record, stop, thread: Some(thread) }
    }

    pub(super) fn record(&self) -> MutexGuard<'_, T> {
        self.record.lock()
    }
}

impl<T> Drop for Worker<T> {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
