//! Looking names up.

use odvr_routing::{Action, Answer, Event, Host, Kind, Protocol, Question};

use crate::harness::{Mesh, address};

fn host(name: &str, node: usize) -> Host {
    Host { name: name.into(), addresses: vec![address(node).0] }
}

fn named(mut mesh: Mesh) -> Mesh {
    for node in 0..mesh.routers.len() {
        mesh.tell(node, Event::Host { host: host(&format!("n{node}"), node), is_new: false });
    }
    mesh
}

fn ask(mesh: &mut Mesh, question: Question) -> Answer {
    mesh.news.clear();
    mesh.tell(0, Event::LookUp(question));
    loop {
        if let Some((_, Action::Answer(_, answer))) = mesh.news.pop() {
            return answer;
        }
        mesh.run_for(10);
    }
}

fn name(text: &str) -> Question {
    Question::Name(text.into())
}

fn frames(mesh: &Mesh) -> u64 {
    mesh.routers.iter().filter_map(|it| it.counters().frames_sent.get(&Kind::Name)).sum()
}

#[test]
fn one_flood_finds_a_name_and_its_address_in_every_protocol_and_idle_names_cost_nothing() {
    for &protocol in Protocol::ALL.iter().filter(|it| it.is_available()) {
        let mut mesh = named(Mesh::line(&[protocol; 5]));
        mesh.run_for(600_000);
        assert_eq!(frames(&mesh), 0);
        for question in [name("n4"), name("n4"), Question::Address(address(4).0)] {
            assert_eq!(ask(&mut mesh, question), Answer::Found(host("n4", 4)));
        }
        assert_eq!(ask(&mut mesh, name("n0")), Answer::Found(host("n0", 0)));
        assert_eq!(frames(&mesh), 4 + 4);
        assert_eq!(ask(&mut mesh, Question::Address(address(2).0)), Answer::Found(host("n2", 2)));
    }
}

#[test]
fn misses_are_cached_and_rationed_and_keep_no_known_name_from_being_found() {
    let mut mesh = named(Mesh::ring(4, 0));
    assert_eq!(ask(&mut mesh, name("n2")), Answer::Found(host("n2", 2)));
    mesh.run_for(400_000);
    assert_eq!(ask(&mut mesh, name("gone")), Answer::NotFound);
    let before = frames(&mesh);
    assert_eq!(
        [name("gone"), name("No Label")].map(|it| ask(&mut mesh, it)),
        [Answer::NotFound, Answer::NotFound]
    );
    assert_eq!(frames(&mesh), before);

    (0..1000).for_each(|it| mesh.tell(0, Event::LookUp(name(&format!("x{it}")))));
    assert_eq!(ask(&mut mesh, name("one-more")), Answer::Rationed);
    assert_eq!(ask(&mut mesh, name("n2")), Answer::Found(host("n2", 2)));
    mesh.run_for(5000);
    assert!(frames(&mesh) - before <= 33 * 3 * 4, "{}", frames(&mesh) - before);
}

#[test]
fn a_new_name_or_address_clears_what_others_have_cached() {
    let mut mesh = named(Mesh::ring(6, 0));
    assert_eq!(ask(&mut mesh, name("school")), Answer::NotFound);
    assert_eq!(ask(&mut mesh, name("n3")), Answer::Found(host("n3", 3)));
    for new in [host("school", 3), host("school", 40)] {
        mesh.tell(3, Event::Host { host: new.clone(), is_new: true });
        mesh.run_for(1200);
        assert_eq!(ask(&mut mesh, name("school")), Answer::Found(new));
        assert_eq!(ask(&mut mesh, name("n3")), Answer::NotFound);
    }
}

#[test]
fn a_lost_flood_is_repeated_and_a_node_with_no_neighbour_does_not_claim_to_know() {
    let mut mesh = named(Mesh::line(&[Protocol::Odvr; 3]));
    mesh.unheard = vec![1];
    mesh.tell(0, Event::LookUp(name("n2")));
    mesh.run_for(200);
    mesh.unheard.clear();
    assert_eq!(ask(&mut mesh, name("n2")), Answer::Found(host("n2", 2)));
    mesh.cut(0, 1);
    mesh.run_for(60_000);
    assert_eq!(ask(&mut mesh, name("n1")), Answer::CutOff);
}
