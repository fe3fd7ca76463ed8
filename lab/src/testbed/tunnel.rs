//! A tunnel between two hosts, as a VPN program would make it: two tun devices, with a delay.

use std::{
    os::fd::AsFd,
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tun_rs::{DeviceBuilder, SyncDevice};

use super::{
    Host, Result,
    error::Context,
    worker::{MAX_STEP_TIME, Worker},
};

const MTU: u16 = 1420;

/// Carries packets until it is dropped.
pub struct Tunnel([Worker<Duration>; 2]);

impl Tunnel {
    /// Gives both hosts a device of this name.
    pub fn new(name: &str, hosts: [&Host; 2], round_trip: Duration) -> Result<Self> {
        let open = |host: &Host| {
            let device = host.enter(|| DeviceBuilder::new().name(name).mtu(MTU).build_sync())?;
            device.map(Arc::new).context(format!("make {name}"))
        };
        let (a, b) = (open(hosts[0])?, open(hosts[1])?);
        Ok(Self([carry(a.clone(), b.clone(), round_trip / 2), carry(b, a, round_trip / 2)]))
    }

    pub fn set_round_trip(&self, round_trip: Duration) {
        self.0.iter().for_each(|way| *way.record() = round_trip / 2);
    }
}

fn carry(from: Arc<SyncDevice>, to: Arc<SyncDevice>, delay: Duration) -> Worker<Duration> {
    let (line, under_way) = mpsc::channel::<(Instant, Vec<u8>)>();
    thread::spawn(move || {
        for (due, packet) in under_way {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            let _ = to.send(&packet);
        }
    });
    let timeout = PollTimeout::try_from(MAX_STEP_TIME).expect("it is short");
    Worker::start(delay, move |delay| {
        let mut packet = [0; MTU as usize];
        if poll(&mut [PollFd::new(from.as_fd(), PollFlags::POLLIN)], timeout) == Ok(1)
            && let Ok(length) = from.recv(&mut packet)
        {
            let _ = line.send((Instant::now() + *delay.lock(), packet[..length].into()));
        }
    })
}
