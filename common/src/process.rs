//! What each odvr process needs: a runtime, a log, and the signals that stop it.

use std::io::IsTerminal;

use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::cli::Usage;

/// Runs a command's future on this thread.
pub fn block_on(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(command);
    // A name lookup that hangs must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

/// Logs to standard error until the guard is dropped. A reader that stalls loses lines, and
/// holds up nothing else.
pub fn start_logging() -> anyhow::Result<WorkerGuard> {
    let level = match std::env::var("ODVR_LOG") {
        Ok(text) => text
            .trim()
            .parse()
            .map_err(|_| Usage("ODVR_LOG must be off, error, warn, info or debug".into()))?,
        Err(_) => LevelFilter::INFO,
    };
    let (writer, guard) =
        NonBlockingBuilder::default().buffered_lines_limit(1024).finish(std::io::stderr());
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(writer)
        .with_target(false)
        .with_ansi(std::io::stderr().is_terminal());
    let filter =
        Targets::new().with_target("odvr", level).with_default(level.min(LevelFilter::ERROR));
    tracing_subscriber::registry().with(lines).with(filter).init();
    Ok(guard)
}

/// Logs a line if `ODVR_LOG` is `debug`. A router's build compiles every `debug!` away, to be rid of
/// its libraries' many, so the agent's own lines come this way.
pub fn log_detail(line: std::fmt::Arguments<'_>) {
    if LevelFilter::current() >= LevelFilter::DEBUG {
        tracing::info!("{line}");
    }
}

/// Completes on SIGTERM or SIGINT. They are caught from this call on.
pub fn shutdown_signal() -> anyhow::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Lets other threads go ahead of the calling one when the processors are all busy.
#[allow(unsafe_code, reason = "no safe crate that we use has this call")]
pub fn lower_thread_priority() {
    // SAFETY: it takes and returns plain numbers. On Linux it acts on the calling thread alone.
    unsafe { libc::nice(10) };
}
