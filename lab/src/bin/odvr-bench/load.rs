//! Traffic that goes as fast as it can.

use std::{
    io::{self, Read, Write},
    net::{TcpListener, TcpStream, UdpSocket},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use nix::{
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    unistd::Pid,
};
use odvr_lab::testbed::{DATA_PORT, Testbed, address};

/// How long a blocked thread takes to see that it must stop.
const SOCKET_TIMEOUT: Option<Duration> = Some(Duration::from_millis(50));
const CHUNK: usize = 1 << 17;

/// Threads that work until this is dropped.
#[derive(Default)]
pub(crate) struct Load {
    threads: Vec<JoinHandle<()>>,
    stop: Arc<AtomicBool>,
    received: Arc<AtomicU64>,
}

impl Load {
    pub(crate) fn tcp(net: &Testbed, from: usize, to: usize) -> anyhow::Result<Self> {
        let server = (address(to), DATA_PORT);
        let listener = net.host(to).enter(|| TcpListener::bind(server))??;
        let mut sender = net.host(from).enter(|| TcpStream::connect(server))??;
        let (mut receiver, _) = listener.accept()?;
        sender.set_write_timeout(SOCKET_TIMEOUT)?;
        // Or what is still queued would go on into the next measurement.
        socket2::SockRef::from(&sender).set_linger(Some(Duration::ZERO))?;
        receiver.set_read_timeout(SOCKET_TIMEOUT)?;
        let mut load = Self::default();
        load.repeat(move |chunk| sender.write(chunk).and(Ok(0)));
        load.repeat(move |chunk| receiver.read(chunk));
        Ok(load)
    }

    /// Sends datagrams of 64 bytes.
    pub(crate) fn udp(net: &Testbed, from: usize, to: usize) -> anyhow::Result<Self> {
        let server = (address(to), DATA_PORT);
        let receiver = net.host(to).enter(|| UdpSocket::bind(server))??;
        let sender = net.host(from).enter(|| UdpSocket::bind((address(from), 0)))??;
        sender.connect(server)?;
        sender.set_write_timeout(SOCKET_TIMEOUT)?;
        receiver.set_read_timeout(SOCKET_TIMEOUT)?;
        let mut load = Self::default();
        load.repeat(move |chunk| sender.send(&chunk[..64]).and(Ok(0)));
        load.repeat(move |chunk| receiver.recv(chunk));
        Ok(load)
    }

    /// Keeps every core busy.
    pub(crate) fn spin() -> Self {
        let mut load = Self::default();
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            load.repeat(|_| Ok(0));
        }
        load
    }

    /// Starts a thread that repeats `step`, which returns the bytes that it received.
    fn repeat(&mut self, mut step: impl FnMut(&mut [u8]) -> io::Result<usize> + Send + 'static) {
        let (stop, received) = (self.stop.clone(), self.received.clone());
        self.threads.push(thread::spawn(move || {
            let mut chunk = vec![0; CHUNK];
            while !stop.load(Relaxed) {
                received.fetch_add(step(&mut chunk).unwrap_or(0) as u64, Relaxed);
            }
        }));
    }

    /// Bytes received in a second, over the next `span`.
    pub(crate) fn rate(&self, span: Duration) -> f64 {
        let (before, start) = (self.received.load(Relaxed), Instant::now());
        thread::sleep(span);
        (self.received.load(Relaxed) - before) as f64 / start.elapsed().as_secs_f64()
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

/// Keeps this thread, and those that it starts, on one core. Otherwise the scheduler decides a
/// test of speed.
pub(crate) fn keep_to_one_core() -> nix::Result<()> {
    let (own, mut one) = (Pid::from_raw(0), CpuSet::new());
    let allowed = sched_getaffinity(own)?;
    one.set((0..CpuSet::count()).rfind(|&core| allowed.is_set(core) == Ok(true)).unwrap_or(0))?;
    sched_setaffinity(own, &one)
}
