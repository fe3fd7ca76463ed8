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
    decisions: Vec<Decision>,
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
            let mut spent =
                Spending { proactive_bytes: each * NODES as f64, ..Spending::default() };
            for (node, _) in
                gaps.iter().enumerate().filter(|it| self.now.as_secs().is_multiple_of(*it.1))
            {
                let discoveries = f64::from(!self.proactive[node]);
                let used = Use { flow_starts: 1.0, discoveries, wait_seconds: discoveries * 0.02 };
                self.policy.note("n49", &self.names[node], used);
                spent.searches += discoveries;
                spent.request_bytes += if self.proactive[node] { 400.0 } else { 3000.0 };
            }
            let subject = |node: usize| Subject {
                name: &self.names[node],
                proactive: self.proactive[node],
                control: self.control[node],
                hosts_controller: self.host == Some(node),
            };
            let nodes: Vec<_> = (0..NODES).map(subject).collect();
            for decision in self.policy.step(self.now, &nodes, spent) {
                let node = self.names.iter().position(|it| *it == decision.node).unwrap();
                self.proactive[node] = decision.mode() == Mode::Proactive;
                self.switches += 1;
                self.decisions.push(decision);
            }
        }
    }
}

#[test]
fn advice_for_the_dearer_mode_says_why() {
    let mut bench = Bench::new(TUNING);
    bench.run(2, &[1]);
    let advice = &bench.policy.destinations()[0];
    assert_eq!(advice.advice(), Mode::OnDemand);
    assert!(advice.reason.ends_with("worth a switch"), "{}", advice.reason);
}

#[test]
fn a_popular_destination_is_promoted_once_stays_so_and_is_demoted_when_demand_ends() {
    let mut bench = Bench::new(TUNING);
    bench.run(3600, &[1, 3000]);
    let [promotion] = &bench.decisions[..] else { panic!("{:?}", bench.decisions) };
    assert_eq!((promotion.node.as_str(), promotion.mode()), ("n0", Mode::Proactive));
    assert!(promotion.reason.starts_with("1 source starts "), "{}", promotion.reason);

    let outcome = bench.policy.open_decision("n0").unwrap().outcome.unwrap();
    assert_eq!((outcome.flow_starts as f64, outcome.discoveries), (outcome.seconds, 0));
    // A flood and 20 ms are spared; a wake and the updates are paid.
    let expected = 3000.0 - 400.0 - 5.0;
    assert!((outcome.saved_bytes / outcome.seconds / expected - 1.0).abs() < 0.1, "{outcome:?}");
    assert!((outcome.saved_wait_seconds / outcome.seconds - 0.02).abs() < 1e-3, "{outcome:?}");

    bench.run(2400, &[]);
    assert!(bench.proactive[0], "two switches cost more than 40 minutes of updates");
    bench.run(200, &[]);
    assert_eq!((bench.decisions.len(), bench.proactive[0]), (2, false));
    assert_eq!(bench.policy.take_closed().len(), 1);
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
    let third = bench.policy.destinations().into_iter().find(|it| it.node == "n2").unwrap();
    assert!(third.reason.ends_with("the overhead budget is spent"), "{third:?}");

    bench.run(600, &[2, 3, 4, 1]);
    assert_eq!(bench.proactive[..4], [true, false, false, true]);
}

#[test]
fn a_node_that_is_not_in_auto_gets_advice_which_is_acted_on_once_it_is() {
    let mut bench = Bench::new(TUNING);
    bench.control[0] = Control::Manual;
    bench.run(300, &[1]);
    let top = &bench.policy.destinations()[0];
    assert_eq!(
        (top.advice(), top.automatic, &bench.decisions[..]),
        (Mode::Proactive, false, &[][..])
    );
    bench.control[0] = Control::Automatic;
    bench.run(1, &[1]);
    assert!(bench.proactive[0]);
}

#[test]
fn the_searches_that_a_server_makes_to_answer_count_towards_its_own_mode() {
    let mut bench = Bench::new(TUNING);
    for client in (1..NODES).cycle().take(200).map(|node| format!("n{node}")) {
        let start = Use { flow_starts: 1.0, ..Use::default() };
        bench.policy.note(&client, "n0", start);
        let discoveries = f64::from(!bench.proactive[0]);
        bench.policy.note(
            "n0",
            &client,
            Use { discoveries, wait_seconds: discoveries * 0.05, ..start },
        );
        bench.run(1, &[]);
    }
    assert_eq!(Vec::from_iter(bench.decisions.iter().map(|it| it.node.as_str())), ["n0"]);
}

#[test]
fn the_controllers_own_node_is_proactive_with_no_demand() {
    let mut bench = Bench::new(TUNING);
    bench.host = Some(3);
    bench.run(1000, &[]);
    assert_eq!((bench.decisions.len(), bench.proactive[3]), (1, true));
}

#[test]
fn the_controllers_answers_make_no_other_node_proactive() {
    let mut bench = Bench::new(TUNING);
    bench.host = Some(49);
    bench.run(600, &[20, 20]);
    assert_eq!(Vec::from_iter(bench.decisions.iter().map(|it| it.node.as_str())), ["n49"]);
}

#[test]
fn waiting_for_an_outage_to_end_is_no_demand() {
    let mut bench = Bench::new(TUNING);
    bench.run(1, &[]);
    bench.policy.note("n1", "n0", Use { flow_starts: 1.0, discoveries: 1.0, wait_seconds: 2.5 });
    bench.run(60, &[]);
    assert_eq!(bench.decisions, []);
}
