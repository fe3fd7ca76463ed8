//! Running cases, and keeping each result as it comes.

use std::{
    fs::{self, File},
    io::{ErrorKind, Write},
    path::PathBuf,
    process::Command,
    sync::Mutex,
    thread,
};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;

use crate::case::Case;

/// A file of runs, one to a line.
struct Log {
    path: PathBuf,
    runs: Vec<Value>,
}

impl Log {
    fn read(path: PathBuf) -> Result<Self> {
        let text = match fs::read_to_string(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
            text => text.with_context(|| format!("cannot read {}", path.display()))?,
        };
        let runs =
            serde_json::Deserializer::from_str(text.trim_start_matches('\u{feff}')).into_iter();
        let runs = runs
            .collect::<Result<_, _>>()
            .with_context(|| format!("{} is damaged", path.display()))?;
        Ok(Self { path, runs })
    }

    fn add(&mut self, line: &[u8]) -> Result<Value> {
        let run: Value = serde_json::from_slice(line).context("the case printed no JSON")?;
        let file = File::options().create(true).append(true).open(&self.path);
        file.and_then(|mut file| file.write_all(line))
            .with_context(|| format!("cannot write {}", self.path.display()))?;
        self.runs.push(run.clone());
        Ok(run)
    }
}

pub(crate) struct Runner {
    program: PathBuf,
    peers: Mutex<Log>,
    ours: Mutex<Log>,
}

impl Runner {
    /// Unless we `resume`, our last runs are set aside: the engines may have changed since.
    pub(crate) fn open(
        program: PathBuf,
        peers: PathBuf,
        ours: PathBuf,
        resume: bool,
    ) -> Result<Self> {
        let peers = Log::read(peers)?.into();
        if !resume && ours.exists() {
            fs::rename(&ours, ours.with_extension("jsonl.old"))
                .with_context(|| format!("cannot set {} aside", ours.display()))?;
        }
        Ok(Self { program, peers, ours: Log::read(ours)?.into() })
    }

    /// Stops at the first case that fails.
    pub(crate) fn run<'a>(&self, cases: &'a [Case], jobs: usize) -> Result<Vec<(&'a Case, Value)>> {
        let new: Vec<_> = cases.iter().filter(|case| self.recall(case).is_none()).collect();
        let style = ProgressStyle::with_template("{bar:40} {pos}/{len}, about {eta} left")?;
        let (total, progress) = (new.len(), ProgressBar::new(new.len() as u64).with_style(style));
        eprintln!("{total} cases to run, {} known", cases.len() - total);
        let queue = Mutex::new(new.into_iter());
        let next = || queue.lock().unwrap().next();
        let work = || {
            while let Some(case) = next() {
                self.result(case).inspect_err(|_| while next().is_some() {})?;
                progress.inc(1);
                let done = progress.position();
                progress.suspend(|| eprintln!("{done}/{total} {}", case.flags().join(" ")));
            }
            anyhow::Ok(())
        };
        thread::scope(|scope| {
            let workers: Vec<_> = (0..jobs.min(total)).map(|_| scope.spawn(work)).collect();
            workers.into_iter().try_for_each(|worker| worker.join().expect("no worker panics"))
        })?;
        progress.finish_and_clear();
        cases.iter().map(|case| Ok((case, self.result(case)?))).collect()
    }

    fn log(&self, case: &Case) -> &Mutex<Log> {
        if case.is_ours() { &self.ours } else { &self.peers }
    }

    fn recall(&self, case: &Case) -> Option<Value> {
        self.log(case).lock().unwrap().runs.iter().find(|run| case.gave(run)).cloned()
    }

    fn result(&self, case: &Case) -> Result<Value> {
        if let Some(run) = self.recall(case) {
            return Ok(run);
        }
        let output = Command::new(&self.program).args(case.flags()).output();
        let output = output.with_context(|| format!("cannot run {}", self.program.display()))?;
        ensure!(
            output.status.success(),
            "lab/ns3/run {} ended with {}: {}",
            case.flags().join(" "),
            output.status,
            String::from_utf8_lossy(&output.stderr).trim()
        );
        self.log(case).lock().unwrap().add(&output.stdout)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::cases;

    #[test]
    fn peers_are_never_run_twice_and_ours_are_unless_resumed() {
        let folder = tempfile::tempdir().unwrap();
        let (peers, ours) = (folder.path().join("peers.jsonl"), folder.path().join("runs.jsonl"));
        let common = r#""scenario":"prm","seed":4,"sim_seconds":100,"varied":"""#;
        fs::write(&peers, format!(r#"{{{common},"protocol":"oracle","arp":"static"}}"#)).unwrap();
        let setup = r#""arp":"stock","feedback":true,"proactive":0"#;
        fs::write(&ours, format!(r#"{{{common},"protocol":"odvr",{setup}}}"#)).unwrap();
        let known = |protocol, resume| {
            let runner = Runner::open("false".into(), peers.clone(), ours.clone(), resume).unwrap();
            runner.run(&cases(&[protocol], None, "4"), 2).is_ok()
        };
        assert_eq!(
            [known("odvr", true), known("oracle", false), known("odvr", false)],
            [true, true, false]
        );
        assert!(folder.path().join("runs.jsonl.old").exists());
    }
}
