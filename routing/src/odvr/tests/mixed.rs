use super::*;
use crate::{Cost, Mode, engine::LinkMeasures};

#[test]
fn one_old_neighbor_makes_a_far_destination_announce_until_a_minute_after_it_has_gone() {
    let mut mesh = Mesh::<Odvr>::started("D-A A-B B-O");
    mesh.input("D", Input::Mode(Mode::Proactive));
    mesh.run_for(ms(10_000));
    let announcements_in = |mesh: &mut Mesh<Odvr>, millis| {
        mesh.log.clear();
        mesh.run_for(ms(millis));
        mesh.said("B", "proactive reply for D").len()
    };
    assert_eq!(announcements_in(&mut mesh, 20_000), 0);

    mesh.input("B", Input::OldNeighbor(mesh.link_to("O")));
    assert_eq!(announcements_in(&mut mesh, 100), 1);
    assert!(announcements_in(&mut mesh, 200_000) >= 40);
    assert_eq!(mesh.successors("B", "D"), ["A"]);

    mesh.cut("B", "O");
    mesh.run_for(ms(60_000));
    assert_eq!(announcements_in(&mut mesh, 60_000), 0);
    assert!(mesh.successors("B", "D").is_empty());
    mesh.send_data("B", "D");
    mesh.settle();
    assert_eq!(mesh.successors("B", "D"), ["A"]);
    assert!(
        mesh.log.iter().all(|it| it.to.is_some() || !mesh.show(&it.message).contains("request"))
    );
}

#[test]
fn notices_do_not_keep_each_other_going_in_a_ring() {
    let mut mesh = Mesh::<Odvr>::started("A-B B-C C-D D-A A-O");
    mesh.input("A", Input::OldNeighbor(mesh.link_to("O")));
    mesh.cut("A", "O");
    mesh.run_for(ms(300_000));
    assert_eq!(["A", "B", "C", "D"].map(|name| mesh.said(name, "notice").len()), [1; 4]);
}

#[test]
fn an_old_agent_on_a_slow_link_attracts_no_traffic_while_that_link_lasts() {
    let mut mesh = Mesh::<Odvr>::started("S-O O-D S-A A-B B-D");
    let old = mesh.link_to("O");
    let set_slowness = |mesh: &mut Mesh<Odvr>, slowness| {
        let measures = LinkMeasures { loss: Cost::HOP, slowness, ..LinkMeasures::default() };
        mesh.input("D", Input::LinkMeasures(old, measures));
        mesh.input("D", Input::LinkUp(old, Cost::HOP + slowness));
    };
    ["S", "D"].into_iter().for_each(|name| mesh.input(name, Input::OldNeighbor(old)));
    for (slowness, successor) in [(Cost::from_etx(3.0), "A"), (Cost::ZERO, "O")] {
        set_slowness(&mut mesh, slowness);
        mesh.run_for(ms(200_000));
        mesh.send_data("S", "D");
        mesh.run_for(ms(100));
        assert_eq!(mesh.successors("S", "D"), [successor]);
    }
}
