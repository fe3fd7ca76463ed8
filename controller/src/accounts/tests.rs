//! The book and a switch's record, with reports on virtual time.

use std::{sync::Arc, time::Duration};

use odvr_proto::v1::{Decision, Mode, NodeStatus};

use super::{book::Book, switch::Switch};
use crate::{
    model::{Charge, Charges, Cost, Name, Node},
    registry::Snapshot,
    store::OpenSwitch,
};

const SERVER: &str = "10.77.0.1/32 of n1";

/// A server, a source that reports every 20 s, and a relay that reports every 180 s. Each 10 s the
/// source starts a flow. Its discovery costs the relay 1,000 bytes, and its wake 100.
struct Rig {
    book: Book,
    nodes: Vec<Node>,
    unreported: [Vec<Charge>; 3],
    mode: Mode,
    now: u64,
    switch: Option<Switch>,
}

impl Rig {
    fn new() -> Self {
        let node = |number| {
            let addresses = vec![format!("10.77.0.{number}/16")];
            let status = NodeStatus { addresses, destination_modes: true, ..NodeStatus::default() };
            let last_seen = Some(Duration::ZERO);
            Node { online: true, last_seen, ..Node::new(&format!("n{number}"), status) }
        };
        let (book, nodes) = (Book::default(), (1..=3).map(node).collect());
        Self {
            book,
            nodes,
            unreported: Default::default(),
            mode: Mode::OnDemand,
            now: 0,
            switch: None,
        }
    }

    fn charge(&mut self, node: usize, mode: Mode, cost: Cost) {
        self.unreported[node].push(Charge {
            destination: "10.77.0.1/32".parse().unwrap(),
            mode,
            cost,
        });
    }

    fn run(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.now += 1;
            if self.now % 10 == 5 {
                let (bytes, wait_seconds) =
                    if self.mode == Mode::OnDemand { (1000.0, 0.011) } else { (100.0, 0.001) };
                let flow = Cost {
                    flows: 1.0,
                    cold_flows: 1.0,
                    first_packets: 1.0,
                    wait_seconds,
                    ..Cost::default()
                };
                self.charge(1, self.mode, flow);
                self.charge(2, self.mode, Cost { wake_bytes: bytes, ..Cost::default() });
            }
            for (node, gap) in [20, 20, 180]
                .into_iter()
                .enumerate()
                .filter(|it| self.now.is_multiple_of(it.1))
                .collect::<Vec<_>>()
            {
                self.report(node, gap);
            }
        }
    }

    fn report(&mut self, node: usize, gap: u64) {
        let now = Duration::from_secs(self.now);
        self.nodes[node].last_seen = Some(now);
        let fleet = Snapshot::new(now, self.nodes.iter().cloned().map(Arc::new).collect(), 0);
        let charges = Charges {
            by_destination: std::mem::take(&mut self.unreported[node]),
            update_bytes: 0.0,
        };
        let bytes = 15.0 * gap as f64
            + charges.by_destination.iter().map(|it| it.cost.all_bytes()).sum::<f64>();
        self.book.enter(
            &fleet,
            &self.nodes[node],
            (self.now - gap) as f64..self.now as f64,
            (bytes, &charges),
        );
        if self.book.advance(&fleet)
            && let Some(switch) = self.switch.as_mut().filter(|it| !it.record.settled)
        {
            switch.update(self.book.accounts.get(SERVER), self.book.reported, false);
        }
    }

    fn make_proactive(&mut self) {
        self.mode = Mode::Proactive;
        self.book.accounts.get_mut(SERVER).unwrap().switch(self.now as f64, self.mode);
        let (node, destination) = ("n1".into(), "10.77.0.1/32".into());
        let record = Decision { node, destination, mode: self.mode.into(), ..Decision::default() };
        self.switch = Some(Switch::new(record, Name::from(SERVER), self.now as f64, true));
    }

    fn record(&self) -> Decision {
        self.switch.as_ref().unwrap().record.clone()
    }
}

#[test]
fn a_late_report_blurs_no_switch_and_the_time_before_never_changes() {
    let mut rig = Rig::new();
    rig.run(410);
    rig.make_proactive();
    rig.run(120);
    assert_eq!((rig.record().before, rig.record().verdict.as_str()), (None, "too-early"));
    rig.run(200);
    let first = rig.record();
    let rates = [first.before, first.after].map(|it| it.unwrap().bytes_per_second);
    assert_eq!((rates, first.verdict.as_str(), first.settled), ([100.0, 10.0], "better", false));
    assert_eq!(
        (first.saved_bytes_per_second, first.saved_wait_milliseconds),
        (Some(90.0), Some(10.0))
    );

    rig.run(7200);
    let last = rig.record();
    assert_eq!(
        (last.before, last.verdict_text, last.settled),
        (first.before, first.verdict_text, true)
    );
    assert!((3580.0..=3600.0).contains(&last.after.unwrap().seconds));
}

#[test]
fn an_outage_is_shown_apart_and_changes_neither_the_cost_nor_the_verdict() {
    let [calm, troubled] = [false, true].map(|has_outage| {
        let mut rig = Rig::new();
        rig.run(400);
        rig.make_proactive();
        rig.run(100);
        if has_outage {
            let failures = Cost {
                repair_bytes: 9e4,
                repair_wait_seconds: 30.0,
                failed_searches: 9.0,
                ..Cost::default()
            };
            rig.charge(1, Mode::Proactive, failures);
            // A node that is cut off from the destination takes it to be on demand.
            rig.run(100);
            rig.charge(1, Mode::OnDemand, Cost { discovery_bytes: 1e4, ..Cost::default() });
        }
        rig.run(720 - rig.now);
        (rig.book.usage(SERVER, 720.0).unwrap().usage(), rig.record().verdict_text)
    });
    let usual = |it: odvr_proto::v1::Usage| {
        (it.bytes_per_second, it.wait_milliseconds, it.flows_per_minute)
    };
    assert_eq!((usual(troubled.0), troubled.1), (usual(calm.0), calm.1));
    assert_eq!((troubled.0.repair_bytes, troubled.0.failed_searches), (100_000, 9));
}

#[test]
fn figures_are_an_estimate_until_every_node_has_reported() {
    let mut rig = Rig::new();
    let mut after = |seconds| {
        rig.run(seconds);
        rig.book.usage(SERVER, rig.now as f64).unwrap().usage()
    };
    assert!(after(100).estimated);
    let usage = after(100);
    assert_eq!(
        (usage.estimated, usage.bytes_per_second, usage.flows_per_minute),
        (false, 100.0, 6.0)
    );
    let spending = rig.book.spending(0.0);
    assert_eq!(
        (spending.destination_bytes_per_second, spending.upkeep_bytes_per_second),
        (100.0, 45.0)
    );
    assert_eq!(spending.wait_milliseconds, usage.wait_milliseconds);
}

#[test]
fn a_record_goes_on_after_a_restart() {
    let mut rig = Rig::new();
    rig.run(400);
    rig.make_proactive();
    rig.run(140);
    let (record, sums): (_, OpenSwitch) = (rig.record(), rig.switch.as_ref().unwrap().sums());

    let mut rig = Rig { mode: Mode::Proactive, ..Rig::new() };
    let server = rig.nodes[0].status.destinations[0].clone();
    rig.book.account(&"n1".into(), &crate::model::Destination { mode: Mode::Proactive, ..server });
    rig.switch = Some(Switch::resume(record.clone(), sums));
    rig.run(180);
    let resumed = rig.record();
    assert_eq!((resumed.before, resumed.after.unwrap().seconds), (record.before, 320.0));
    assert_eq!(resumed.saved_bytes_per_second, Some(90.0));
}
