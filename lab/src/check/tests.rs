use std::time::Duration;

use odvr_routing::{
    Destination, Epoch, Instant, Protocol, Snapshot,
    engine::{Context, Engine, Input, Odvr, RouteInfo, Setup},
};

use super::{
    Depth, Sweep, check,
    faults::{Fault, FrameFault, KeptState},
    mesh::{Event, Mesh},
    names::{D, Id, Set, peer},
    search::explore,
    world::{Medium, Traffic, World},
};

const A: Id = 1;
const B: Id = 2;

/// `odvr`, behind a guard that panics when its host breaks a promise.
#[derive(Clone, Hash)]
struct Guarded {
    engine: Odvr,
    up: Set,
    heard: Option<(Id, Instant)>,
}

impl Engine for Guarded {
    type Message = <Odvr as Engine>::Message;

    fn new(cx: &mut Context<'_, Self::Message>, setup: Setup<'_>) -> Self {
        Self { engine: Odvr::new(cx, setup), up: Set::EMPTY, heard: None }
    }

    fn handle(&mut self, cx: &mut Context<'_, Self::Message>, input: Input<Self::Message>) {
        let due = self.deadline().is_some_and(|deadline| deadline <= cx.now);
        assert_eq!(due, matches!(input, Input::Timer));
        match input {
            Input::LinkUp(link, _) => self.up = self.up.with(peer(link)),
            Input::LinkDown(link) => self.up = self.up.without(peer(link)),
            Input::Heard(link) => {
                assert!(self.up.has(peer(link)));
                self.heard = Some((peer(link), cx.now));
            }
            Input::Message(link, _) => assert_eq!(self.heard, Some((peer(link), cx.now))),
            _ => {}
        }
        self.engine.handle(cx, input);
    }

    fn deadline(&self) -> Option<Instant> {
        self.engine.deadline()
    }

    fn describe(&self, now: Instant, destination: Destination) -> Option<RouteInfo> {
        self.engine.describe(now, destination)
    }

    fn epoch(&self) -> Epoch {
        self.engine.epoch()
    }

    fn snapshot(&self) -> Snapshot {
        self.engine.snapshot()
    }
}

/// D-A-B, with D proactive. The mesh is mixed, so that its routes are set with no data.
fn line() -> World {
    let is_line = |world: &World| {
        !world.neighbors(D).has(B)
            && (world.traffic, world.medium) == (Traffic::Proactive, Medium::Mixed)
    };
    World::all(3).into_iter().find(is_line).unwrap()
}

/// Stops just before the first event that suits, and returns its time in milliseconds.
fn run_until(mesh: &mut Mesh<Odvr>, suits: impl Fn(&Mesh<Odvr>, Event) -> bool) -> u128 {
    loop {
        let event = mesh.advance();
        if suits(mesh, event) {
            return (mesh.now - mesh.start).as_millis();
        }
        assert!(mesh.now - mesh.start < Duration::from_secs(60), "it never happened");
        mesh.perform(event);
    }
}

/// The line one second on, when B routes through A.
fn settled_line() -> Mesh<Odvr> {
    let mut mesh = Mesh::new(&line(), None);
    run_until(&mut mesh, |mesh, event| event == Event::Tick && mesh.now > mesh.start);
    assert_eq!(mesh.nodes[B].routes[D], Set::EMPTY.with(A));
    mesh
}

#[test]
fn the_host_keeps_its_promises_to_the_engine_under_every_fault() {
    let outcome = explore::<Guarded>(&Sweep::new((3, 1, 500, 5500)), &line());
    assert_eq!(outcome.story, None);
    assert!(outcome.runs > 100, "{outcome:?}");
}

#[test]
fn a_late_frame_takes_the_frame_delay_and_cannot_be_held_up_again() {
    let mut mesh = Mesh::<Odvr>::new(&line(), None);
    let arrival = |_: &Mesh<Odvr>, event| event == Event::Arrival;
    assert_eq!(run_until(&mut mesh, arrival), 1);
    mesh.suffer(Fault::Frame(FrameFault::Late));
    assert_eq!(run_until(&mut mesh, arrival), 1000);

    let mut faults = Vec::new();
    mesh.faults(Event::Arrival, &mut faults);
    faults.retain(|fault| matches!(fault, Fault::Frame(_)));
    assert_eq!(faults, [Fault::Frame(FrameFault::Lost)]);
}

#[test]
fn an_unnoticed_reboot_leaves_a_route_for_the_delay_the_hold_time_and_the_lag() {
    let mut mesh = settled_line();
    mesh.suffer(Fault::Reboot { id: A, keeps: KeptState::Nothing, noticed: Set::EMPTY });
    assert_eq!(run_until(&mut mesh, |mesh, event| mesh.worst_stall(event).is_some()), 5000);
    mesh.suffer(mesh.worst_stall(Event::Wake(B)).unwrap());
    assert_eq!(run_until(&mut mesh, |_, event| event == Event::Wake(B)), 6000);
    assert!(mesh.nodes[B].forwards(mesh.now) && !mesh.nodes[A].forwards(mesh.now));
    assert_eq!(mesh.nodes[B].routes[D], Set::EMPTY.with(A));

    mesh.perform(Event::Wake(B));
    assert_eq!(mesh.nodes[B].routes[D], Set::EMPTY);
}

#[test]
fn a_stalled_node_stops_forwarding_one_lag_after_its_deadline() {
    let mut mesh = settled_line();
    mesh.suffer(Fault::Stall { id: B, span: Duration::from_secs(9) });
    let last = mesh.nodes[B].deadline.unwrap() + Duration::from_secs(1);
    assert!(mesh.nodes[B].forwards(last));
    assert!(!mesh.nodes[B].forwards(last + Duration::from_micros(1)));
}

#[test]
fn a_check_of_odvr_finds_no_loop_and_counts_the_same_each_time() {
    let run = || check(Protocol::Odvr, vec![Sweep::new((3, 1, 1, 1000))], &|| {}).unwrap();
    let (first, second) = (run(), run());
    assert_eq!((first.story, first.covered[0].sweep.worlds()), (None, 39));
    assert_eq!((first.states, first.covered[0].runs), (second.states, second.covered[0].runs));
}

#[test]
fn the_published_rules_loop_and_the_story_runs_in_time_order() {
    let story = check(Protocol::OdvrPaper, Depth::Quick.sweeps(), &|| {}).unwrap().story.unwrap();
    assert!(story[0].starts_with("The links are D-A"), "{story:#?}");
    assert!(story.last().unwrap().contains("packets for D go round"), "{story:#?}");
    let time = |line: &String| line.split_whitespace().next().unwrap().parse::<f64>().unwrap();
    assert!(story[1..].iter().map(time).is_sorted(), "{story:#?}");
    assert!(!story.concat().contains("10.0.0."), "{story:#?}");
}
