//! What each contender costs when there is nothing to do, and how soon it starts.

use std::{
    fs,
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::Context;
use nix::{time::ClockId, unistd::Pid};
use odvr_lab::{
    testbed::{Process, address, poll},
    topology::Topology,
};

use crate::{
    contender::{Contender, Net},
    table::{Table, figure, median, together},
};

const WINDOW: Duration = Duration::from_secs(32);

/// Measures the time from starting the daemons of a 5 by 5 grid until corner pings corner.
pub(crate) fn coldstart(table: &mut Table) -> anyhow::Result<()> {
    // In turn, since starting is work.
    for contender in table.contenders(Contender::is_daemon) {
        let run = |_| {
            let net = Net::start(contender, &Topology::grid(5, 5))?;
            let flow = net.host(0).flow(address(24), Duration::from_millis(50))?;
            let first = || flow.probes().iter().filter_map(|probe| probe.answered).min();
            let first = poll(Duration::from_secs(90), first);
            anyhow::Ok(first.map_or(f64::INFINITY, |at| (at - net.started).as_secs_f64()))
        };
        let seconds = median((0..3).map(run).collect::<Result<Vec<_>, _>>()?);
        table.add(contender, vec![figure("cold start, 25 nodes: s", format!("{seconds:.1}"))]);
    }
    Ok(())
}

pub(crate) fn idle(table: &mut Table, side: usize) -> anyhow::Result<()> {
    let nodes = side * side;
    // On a large grid, babeld at 0.1 s would load the machine for everyone.
    let suits = |it: Contender| it.is_daemon() && (nodes < 100 || it != Contender::BabeldTenth);
    table.measure(suits, |contender| {
        let net = Net::settled(contender, &Topology::grid(side, side))?;
        let usage = || net.daemons().map(Usage::of).collect::<Result<Vec<_>, _>>();
        let (before, monitor, start) = (usage()?, net.monitor()?, Instant::now());
        sleep(WINDOW);
        let (bytes, after) = (monitor.counts().overhead_rate(start.elapsed()), usage()?);
        let cpu =
            after.iter().zip(before).map(|(new, old)| (new.cpu - old.cpu).div_duration_f64(WINDOW));
        let megabytes =
            |of: fn(&Usage) -> f64| format!("{:.1}", median(after.iter().map(of)) * 1024e-6);
        let ping = |node| Ok(net.host(0).ping(address(node), Duration::from_secs(5))?.hops());
        let reached = together(1..nodes, ping)?.into_iter().flatten().count();

        let name = |what| format!("idle, {nodes} nodes: {what}");
        Ok(vec![
            figure(name("bytes a second a node"), format!("{bytes:.1}")),
            figure(name("CPU ms a second"), format!("{:.2}", median(cpu) * 1e3)),
            figure(name("resident MB"), megabytes(|usage| usage.resident_kib)),
            figure(name("others reached afterwards"), reached),
        ])
    })
}

/// Processor time since the machine booted, in ticks.
pub(crate) struct ProcessorTime {
    pub(crate) all: u64,
    /// The time given to other virtual machines. It spoils figures of speed.
    pub(crate) stolen: u64,
}

pub(crate) fn processor_time() -> anyhow::Result<ProcessorTime> {
    let stat = fs::read_to_string("/proc/stat")?;
    let ticks: Vec<u64> = stat.split_whitespace().skip(1).take(8).flat_map(str::parse).collect();
    Ok(ProcessorTime { all: ticks.iter().sum(), stolen: ticks.get(7).copied().unwrap_or(0) })
}

/// What a daemon and its children use. They map the same files, so those count once.
pub(crate) struct Usage {
    pub(crate) cpu: Duration,
    pub(crate) resident_kib: f64,
}

impl Usage {
    pub(crate) fn of(daemon: &Process) -> anyhow::Result<Self> {
        let mut usage = Self { cpu: Duration::ZERO, resident_kib: 0.0 };
        usage.add(daemon.id(), "VmRSS:")?;
        daemon.children().into_iter().try_for_each(|child| usage.add(child, "RssAnon:"))?;
        Ok(usage)
    }

    fn add(&mut self, pid: u32, field: &str) -> anyhow::Result<()> {
        self.cpu += Duration::from(ClockId::pid_cpu_clock_id(Pid::from_raw(pid as i32))?.now()?);
        let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
        let kib =
            status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
        self.resident_kib += kib.context("a daemon has ended")?.parse::<f64>()?;
        Ok(())
    }
}
