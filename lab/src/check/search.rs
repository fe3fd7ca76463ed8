//! Explores one world: the run with no fault, then every way to place one more in each run.

use std::collections::{HashMap, hash_map::Entry};

use odvr_routing::engine::Engine;

use super::{
    bounds::Sweep,
    faults::Fault,
    mesh::{Event, Mesh},
    story,
    world::World,
};

#[derive(Debug, Default)]
pub(super) struct Outcome {
    pub(super) states: u64,
    pub(super) runs: u64,
    pub(super) story: Option<Vec<String>>,
}

/// Faults, each with the number of steps before it.
type Script = Vec<(u32, Fault)>;

#[derive(Clone)]
struct Run<E: Engine> {
    mesh: Mesh<E>,
    steps: u32,
    script: Script,
    faults_left: u8,
    /// Each run may have one [worst stall](Mesh::worst_stall) beyond its faults.
    may_stall: bool,
}

/// A run stopped just before an event, and what may go wrong there.
struct Fork<E: Engine> {
    run: Run<E>,
    faults: Vec<Fault>,
}

struct Search<'a> {
    sweep: &'a Sweep,
    /// The most faults that each state has been explored with.
    seen: HashMap<u64, u8, foldhash::fast::FixedState>,
    outcome: Outcome,
}

pub(super) fn explore<E: Engine>(sweep: &Sweep, world: &World) -> Outcome {
    let mut search = Search { sweep, seen: HashMap::default(), outcome: Outcome::default() };
    let mesh = Mesh::<E>::new(world, None);
    let run =
        Run { mesh, steps: 0, script: Vec::new(), faults_left: sweep.faults, may_stall: true };
    if let Err(script) = search.explore(run) {
        search.outcome.story = Some(story::tell(world, replay::<E>(world, &script)));
    }
    search.outcome
}

impl Search<'_> {
    /// Explores a run and all that branch from it. Fails with the script of a loop.
    fn explore<E: Engine>(&mut self, run: Run<E>) -> Result<(), Script> {
        for Fork { run, faults } in self.finish(run)? {
            for fault in faults {
                let mut run = run.clone();
                run.suffer(fault);
                self.explore(run)?;
            }
        }
        Ok(())
    }

    /// Runs on with no more faults, to the horizon or to a state seen before.
    fn finish<E: Engine>(&mut self, mut run: Run<E>) -> Result<Vec<Fork<E>>, Script> {
        let mut forks = Vec::new();
        self.outcome.runs += 1;
        loop {
            self.outcome.states += 1;
            if run.looped().is_some() {
                return Err(run.script);
            }
            let event = run.mesh.advance();
            let elapsed = run.mesh.now - run.mesh.start;
            if elapsed > self.sweep.window {
                run.faults_left = 0;
            }
            if elapsed > self.sweep.horizon || (event == Event::Tick && !self.is_new(&run)) {
                return Ok(forks);
            }
            run.fork(event, &mut forks);
            run.perform(event);
        }
    }

    fn is_new<E: Engine>(&mut self, run: &Run<E>) -> bool {
        match self.seen.entry(run.mesh.fingerprint(run.may_stall)) {
            Entry::Occupied(most) if *most.get() >= run.faults_left => false,
            entry => {
                entry.insert_entry(run.faults_left);
                true
            }
        }
    }
}

impl<E: Engine> Run<E> {
    fn fork(&self, event: Event, forks: &mut Vec<Fork<E>>) {
        if self.may_stall
            && let Some(stall) = self.mesh.worst_stall(event)
        {
            forks
                .push(Fork { run: Self { may_stall: false, ..self.clone() }, faults: vec![stall] });
        }
        if let Some(faults_left) = self.faults_left.checked_sub(1) {
            let mut faults = Vec::new();
            self.mesh.faults(event, &mut faults);
            if !faults.is_empty() {
                forks.push(Fork { run: Self { faults_left, ..self.clone() }, faults });
            }
        }
    }

    fn perform(&mut self, event: Event) {
        self.steps += 1;
        self.mesh.perform(event);
    }

    fn suffer(&mut self, fault: Fault) {
        self.script.push((self.steps, fault));
        self.steps += 1;
        self.mesh.suffer(fault);
    }

    /// The mesh with its loop. Fallbacks are tried once all else of an instant is done.
    fn looped(&mut self) -> Option<Mesh<E>> {
        if self.mesh.found.is_some() {
            return Some(self.mesh.clone());
        }
        (self.mesh.next().0 > self.mesh.now).then(|| self.mesh.fall_into_loop())?
    }
}

/// Runs a script that ends in a loop again, this time with a log.
fn replay<E: Engine>(world: &World, script: &Script) -> Mesh<E> {
    let mesh = Mesh::new(world, Some(Vec::new()));
    let mut run = Run { mesh, steps: 0, script: Vec::new(), faults_left: 0, may_stall: false };
    loop {
        if let Some(mesh) = run.looped() {
            return mesh;
        }
        let event = run.mesh.advance();
        // A fault is chosen once the clock has moved to the event that it precedes.
        match script.iter().find(|&&(step, _)| step == run.steps) {
            Some(&(_, fault)) => run.suffer(fault),
            None => run.perform(event),
        }
    }
}
