//! A thread that runs jobs one at a time, for work too slow for the threads that read reports.
//!
//! Callers wait in line without taking a thread each, so no number of them can use up a pool.

use std::{
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    thread,
};

use tokio::sync::{mpsc, oneshot};

use crate::refusal::Refusal;

/// Further callers wait for room, and cost nothing if they give up.
const MAX_QUEUED: usize = 64;

type Job<T> = Box<dyn FnOnce(&mut T) + Send>;

/// The way in to a thread that owns a `T`. The thread ends with the last clone.
pub(crate) struct Worker<T = ()>(mpsc::Sender<Job<T>>);

impl<T> Clone for Worker<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + 'static> Worker<T> {
    pub(crate) fn spawn(name: &str, state: T) -> io::Result<Self> {
        Self::start(name, state, || {})
    }

    /// Starts a thread that gives way to reports when the machine is busy.
    pub(crate) fn spawn_in_background(name: &str, state: T) -> io::Result<Self> {
        Self::start(name, state, odvr_common::process::lower_thread_priority)
    }

    fn start(name: &str, mut state: T, prepare: fn()) -> io::Result<Self> {
        let (sender, mut jobs) = mpsc::channel::<Job<T>>(MAX_QUEUED);
        thread::Builder::new().name(name.into()).spawn(move || {
            prepare();
            while let Some(job) = jobs.blocking_recv() {
                // A panic in one job must not take every later one with it.
                let _ = catch_unwind(AssertUnwindSafe(|| job(&mut state)));
            }
        })?;
        Ok(Self(sender))
    }

    /// Runs a job after those before it. If the caller hangs up, it runs whole or not at all.
    pub(crate) async fn run<R: Send + 'static>(
        &self,
        job: impl FnOnce(&mut T) -> R + Send + 'static,
    ) -> Result<R, Refusal> {
        let (answer, outcome) = oneshot::channel();
        let job = Box::new(move |state: &mut T| {
            if !answer.is_closed() {
                let _ = answer.send(job(state));
            }
        });
        self.0.send(job).await.map_err(|_| Refusal::Stopping)?;
        outcome.await.map_err(|_| Refusal::Bug)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::{FutureExt, future::join_all};

    use super::*;

    #[tokio::test]
    async fn jobs_run_in_order_however_many_wait() {
        let worker = Worker::spawn("test", Vec::new()).unwrap();
        join_all((0..20).map(|number| worker.run(move |done| done.push(number)))).await;
        assert_eq!(worker.run(|done| done.clone()).await.unwrap(), Vec::from_iter(0..20));
        join_all((0..2000).map(|number| worker.run(move |done| done.push(number)))).await;
        assert_eq!(worker.run(|done| done.len()).await.unwrap(), 2020);
    }

    #[tokio::test]
    async fn a_job_that_panics_fails_alone() {
        let worker = Worker::spawn("test", 7).unwrap();
        assert!(matches!(worker.run(|_| panic!("on purpose")).await, Err(Refusal::Bug)));
        assert_eq!(worker.run(|it| *it).await.unwrap(), 7);
    }

    #[tokio::test]
    async fn a_job_whose_caller_left_the_queue_never_runs() {
        let (worker, (release, held)) = (Worker::spawn("test", 0).unwrap(), oneshot::channel());
        let mut slow = Box::pin(worker.run(|_| held.blocking_recv()));
        assert!((&mut slow).now_or_never().is_none());
        assert!(worker.run(|it| *it += 1).now_or_never().is_none());
        release.send(()).unwrap();
        assert_eq!(worker.run(|it| *it).await.unwrap(), 0);
    }
}
