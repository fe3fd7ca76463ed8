//! What a user sees of a run while it lasts: progress, a trace, a capture.

use std::{fs::File, io::BufWriter, path::Path};

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use odvr_lab::sim::{Capture, Observer, Time};
use odvr_routing::Mac;

/// A progress bar, which draws only on a terminal.
pub(crate) fn progress_bar(steps: u64) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{bar:40} {pos}/{len} {msg}").expect("the template is valid");
    ProgressBar::new(steps).with_style(style)
}

pub(super) struct Watch {
    bar: ProgressBar,
    trace: bool,
    capture: Option<Capture<BufWriter<File>>>,
    captured: anyhow::Result<()>,
}

impl Watch {
    pub(super) fn new(seconds: u64, pcap: Option<&Path>, trace: bool) -> anyhow::Result<Self> {
        let open = |path| {
            Capture::new(BufWriter::new(
                File::create(path).with_context(|| format!("cannot write {path:?}"))?,
            ))
        };
        let bar = if trace { ProgressBar::hidden() } else { progress_bar(seconds) };
        Ok(Self { bar, trace, capture: pcap.map(open).transpose()?, captured: Ok(()) })
    }

    pub(super) fn finish(self) -> anyhow::Result<()> {
        self.bar.finish_and_clear();
        self.captured.context("cannot write the capture")
    }
}

impl Observer for Watch {
    fn frame(&mut self, at: Time, from: Mac, to: Mac, frame: &[u8]) {
        if let Some(Err(error)) =
            self.capture.as_mut().map(|capture| capture.frame(at, from, to, frame))
        {
            (self.capture, self.captured) = (None, Err(error));
        }
    }

    fn note(&mut self, at: Time, line: &dyn Fn() -> String) {
        if self.trace {
            eprintln!("{:9.4} {}", at.as_secs_f64(), line());
        }
    }

    fn second_passed(&mut self) {
        self.bar.set_message("seconds");
        self.bar.inc(1);
    }

    fn measuring_ended(&mut self) {
        self.bar.set_message("checking liveness");
        if let Some(capture) = self.capture.take() {
            self.captured = capture.finish();
        }
    }
}
