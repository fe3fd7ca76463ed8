//! A program running in a node, which cannot outlive this process.

use std::{
    fs::{self, File},
    io,
    os::fd::AsFd,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    sync::{LazyLock, mpsc},
    thread,
    time::Duration,
};

pub use nix::sys::signal::Signal;
use nix::{sys::signal::killpg, unistd::Pid};

use super::{Error, Result, error::Context, namespace::Namespace, poll, sys};

const STOP_TIMEOUT: Duration = Duration::from_secs(20);

/// What a program left when it ended.
#[derive(Debug)]
pub struct Output {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

/// A running program, which is killed when this is dropped.
pub struct Process {
    name: String,
    child: Child,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Process {
    /// Starts a program. Its output goes to two files whose names start with `stem`.
    pub(super) fn start(
        mut command: Command,
        namespace: &Namespace,
        name: String,
        stem: &Path,
    ) -> Result<Self> {
        let action = format!("start {:?}", command.get_program());
        let (stdout, stderr) = (stem.with_added_extension("out"), stem.with_added_extension("log"));
        let start = || {
            command.stdin(Stdio::null());
            command.stdout(File::create(&stdout)?).stderr(File::create(&stderr)?);
            sys::in_network_namespace(&mut command, namespace.as_fd().try_clone_to_owned()?);
            sys::in_own_session(&mut command);
            sys::tied_to_spawner(&mut command);
            spawn_from_lasting_thread(command)
        };
        Ok(Self { child: start().context(action)?, name, stdout, stderr })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// The ids of the processes that it has started.
    pub fn children(&self) -> Vec<u32> {
        let parent = format!("\nPPid:\t{}\n", self.id());
        let all = fs::read_dir("/proc").into_iter().flatten().flatten();
        let ours = all.filter(|process| read(&process.path().join("status")).contains(&parent));
        ours.filter_map(|process| process.file_name().to_str()?.parse().ok()).collect()
    }

    /// A figure from one of its files in `/proc`, such as `VmRSS:` in `status`.
    pub fn figure(&self, file: &str, field: &str) -> Option<u64> {
        let text = read(Path::new(&format!("/proc/{}/{file}", self.id())));
        text.lines()
            .find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse().ok())
    }

    pub fn stdout(&self) -> String {
        read(&self.stdout)
    }

    /// Its standard error so far.
    pub fn log(&self) -> String {
        read(&self.stderr)
    }

    /// Signals the program and whatever it started, unless it has ended.
    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        // Once it is reaped, its id may be someone else's.
        if self.status().is_some() {
            return Ok(());
        }
        killpg(Pid::from_raw(self.id() as i32), signal).context(format!("signal {}", self.name))
    }

    /// How it ended, if it has.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// Fails, with the end of its log, if it has ended.
    pub fn check_alive(&mut self) -> Result<()> {
        self.status().map_or(Ok(()), |status| Err(self.ended(status)))
    }

    pub fn wait(&mut self, timeout: Duration) -> Result<Output> {
        let status = poll(timeout, || self.status())
            .ok_or_else(|| Error::Timeout(format!("{} to end", self.name)))?;
        Ok(Output { status, stdout: self.stdout(), stderr: self.log() })
    }

    /// Sends `signal`, and waits for the program to end.
    pub fn end(&mut self, signal: Signal) -> Result<Output> {
        self.signal(signal)?;
        self.wait(STOP_TIMEOUT)
    }

    pub(super) fn ended(&self, status: ExitStatus) -> Error {
        let last_words = self.log().lines().last().unwrap_or("none").to_owned();
        Error::Ended { name: self.name.clone(), status, last_words }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.signal(Signal::SIGKILL).is_ok() {
            let _ = self.child.wait();
        }
    }
}

fn read(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

/// Spawns from a thread that lasts as long as the process, since a child dies with its spawner.
fn spawn_from_lasting_thread(command: Command) -> io::Result<Child> {
    type Order = (Command, mpsc::Sender<io::Result<Child>>);
    static SPAWNER: LazyLock<mpsc::Sender<Order>> = LazyLock::new(|| {
        let (orders, inbox) = mpsc::channel::<Order>();
        thread::spawn(move || {
            for (mut command, reply) in inbox {
                let _ = reply.send(command.spawn());
            }
        });
        orders
    });
    let (reply, answer) = mpsc::channel();
    SPAWNER.send((command, reply)).expect("the spawner never ends");
    answer.recv().expect("the spawner always answers")
}
