use super::*;

const NODES: usize = 50;
const TUNING: Tuning = Tuning { wait_price: 100.0, overhead_budget: 150.0 };

/// A mesh that obeys at once, and whose costs are those that the policy first guesses.
struct Bench {
    policy: Policy,
    names: Vec<String>,
    proactive: Vec<bool>,
    control: Vec<Control>,
    host: Option<usize>,
    /// What each proactive destination costs each node, in bytes a second.
    upkeep: f64,
    switches: usize,
    now: Duration,
    /// The nodes that were switched, in order, and why.
    decisions: Vec<(usize, String)>,
}

impl Bench {
    fn new(tuning: Tuning) -> Self {
        Self {
            policy: Policy::new(tuning),
            names: (0..NODES).map(|node| format!("n{node}")).collect(),
            proactive: vec![false; NODES],
            control: vec![Control::Automatic; NODES],
            host: None,
            upkeep: 0.1,
            switches: 0,
            now: Duration::ZERO,
            decisions: Vec::new(),
        }
    }

    /// A flow starts towards node `i` every `gaps[i]` seconds.
    fn run(&mut self, seconds: u64, gaps: &[u64]) {
        for _ in 0..seconds {
            self.now += Duration::from_secs(1);
            let count = self.proactive.iter().filter(|&&it| it).count();
            let each =
                self.upkeep * count as f64 + 100.0 * std::mem::take(&mut self.switches) as f64;
            let spent = Spending {
                nodes: NODES,
                proactive_bytes: each * NODES as f64,
                discovery_bytes: 300_000.0,
                discoveries: 100.0,
            };
            let subject = |node: usize| Subject {
                name: &self.names[node],
                proactive: self.proactive[node],
                control: self.control[node],
                hosts_controller: self.host == Some(node),
            };
            let subjects: Vec<_> = (0..NODES).map(subject).collect();
            self.policy.admit(self.now, &subjects);
            for (node, _) in
                gaps.iter().enumerate().filter(|it| self.now.as_secs().is_multiple_of(*it.1))
            {
                let discoveries = f64::from(!self.proactive[node]);
                let wait_seconds = discoveries * 0.02;
                let used = Use { flow_starts: 1.0, cold_flows: 1.0, discoveries, wait_seconds };
                self.policy.note("n49", &self.names[node], used);
            }
            for name in self.policy.step(self.now, &subjects, spent) {
                let node = self.names.iter().position(|it| *it == name).unwrap();
                let (new, reason) = self.policy.verdict(&name, mode(self.proactive[node])).unwrap();
                self.proactive[node] = new == Mode::Proactive;
                self.switches += 1;
                self.decisions.push((node, reason));
            }
        }
    }

    fn outlook(&self, node: usize) -> Outlook {
        self.policy.outlook(&self.names[node]).unwrap()
    }
}

#[test]
fn advice_for_the_dearer_mode_says_why() {
    let mut bench = Bench::new(TUNING);
    bench.run(2, &[1]);
    let Outlook { advice, reason, .. } = bench.outlook(0);
    assert_eq!(advice, Mode::OnDemand);
    assert!(reason.ends_with("worth a switch"), "{reason}");
}

#[test]
fn one_early_flow_is_no_burst_and_a_wait_is_unknown_until_it_is_measured() {
    let mut bench = Bench::new(TUNING);
    bench.run(2, &[2]);
    let figures = [0, 1].map(|node| bench.outlook(node).figures);
    assert_eq!(figures.map(|it| it.flow_starts_per_minute), [1.0, 0.0]);
    assert_eq!(figures.map(|it| it.wait_milliseconds), [20.0, 0.0]);
}

#[test]
fn a_popular_destination_is_promoted_once_stays_so_and_is_demoted_when_demand_ends() {
    let mut bench = Bench::new(TUNING);
    bench.run(3600, &[1, 3000]);
    assert_eq!(bench.decisions, [(0, "flows from 1 source need discoveries on demand".into())]);
    bench.run(2400, &[]);
    assert!(bench.proactive[0], "two switches cost more than 40 minutes of updates");
    bench.run(200, &[]);
    assert_eq!((bench.decisions.len(), bench.proactive[0]), (2, false));
}

#[test]
fn a_bad_minute_elsewhere_changes_no_price_and_no_advice() {
    let mut bench = Bench::new(TUNING);
    bench.run(3600, &[60]);
    let price = bench.outlook(0).update_bytes_per_second;
    // Its updates are reported over three minutes.
    bench.upkeep = 100.0;
    bench.run(180, &[60]);
    bench.upkeep = 0.1;
    for _ in 0..20 {
        bench.run(60, &[60]);
        assert!((bench.outlook(0).update_bytes_per_second / price - 1.0).abs() < 0.01);
    }
    assert_eq!(bench.decisions.len(), 1);
}

#[test]
fn demand_about_the_break_even_point_moves_nothing_either_way() {
    for proactive in [false, true] {
        let mut bench = Bench::new(TUNING);
        (bench.proactive[0], bench.proactive[9], bench.control[9]) =
            (proactive, true, Control::Manual);
        bench.run(20_000, &[900]);
        assert_eq!(bench.decisions, []);
    }
}

#[test]
fn the_dear_announcements_of_a_mixed_mesh_are_measured_and_end_a_small_gain() {
    let mut bench = Bench { upkeep: 10.0, ..Bench::new(TUNING) };
    bench.run(3600, &[1, 60]);
    assert_eq!(bench.proactive[..2], [true, false]);
    assert!(bench.decisions.len() <= 3, "{:?}", bench.decisions);
}

#[test]
fn the_price_of_waiting_tips_the_choice() {
    let promoted = |wait_price| {
        let mut bench = Bench::new(Tuning { wait_price, ..TUNING });
        bench.run(4000, &[1500]);
        bench.proactive[0]
    };
    assert_eq!([promoted(100.0), promoted(5000.0)], [false, true]);
}

#[test]
fn the_budget_goes_to_those_that_gain_most() {
    let mut bench = Bench::new(Tuning { overhead_budget: 0.25, ..TUNING });
    bench.run(600, &[3, 3, 4]);
    assert_eq!(bench.proactive[..4], [true, true, false, false]);
    let third = bench.outlook(2);
    assert!(third.reason.ends_with("the overhead budget is spent"), "{third:?}");

    bench.run(600, &[2, 3, 4, 1]);
    assert_eq!(bench.proactive[..4], [true, false, false, true]);
}

#[test]
fn a_node_that_is_not_in_auto_gets_advice_which_is_acted_on_once_it_is() {
    let mut bench = Bench::new(TUNING);
    bench.control[0] = Control::Manual;
    bench.run(300, &[1]);
    let top = bench.outlook(0);
    assert_eq!((top.advice, top.is_automatic, bench.decisions.len()), (Mode::Proactive, false, 0));
    bench.control[0] = Control::Automatic;
    bench.run(1, &[1]);
    assert!(bench.proactive[0]);
}

#[test]
fn a_popular_node_that_goes_from_proactive_to_auto_stays_proactive() {
    let mut bench = Bench::new(TUNING);
    (bench.proactive[0], bench.control[0]) = (true, Control::Manual);
    bench.run(30, &[5]);
    bench.control[0] = Control::Automatic;
    bench.run(600, &[5]);
    assert_eq!(bench.decisions, []);
}

#[test]
fn a_switch_by_hand_is_not_undone_at_once_however_soon_auto_follows() {
    for seconds_by_hand in [0, 5] {
        let mut bench = Bench::new(TUNING);
        bench.run(600, &[]);
        (bench.proactive[0], bench.control[0]) = (true, Control::Manual);
        bench.run(seconds_by_hand, &[]);
        bench.control[0] = Control::Automatic;
        bench.run(300, &[]);
        assert_eq!((bench.proactive[0], bench.outlook(0).advice), (true, Mode::Proactive));
    }
}

#[test]
fn the_controllers_own_node_is_proactive_with_no_demand() {
    let mut bench = Bench::new(TUNING);
    bench.host = Some(3);
    bench.run(1000, &[]);
    assert_eq!((bench.decisions.len(), bench.proactive[3]), (1, true));
}
