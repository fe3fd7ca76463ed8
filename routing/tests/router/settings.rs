//! Keys, costs, MTUs, ranges and gateways.

use odvr_routing::{Action, Cost, Event, FrameDrop, Key, Mode, Protocol, Range, Uplinks};

use crate::harness::{Mesh, address, link_to, ring};

#[test]
fn a_key_that_is_rotated_in_stages_loses_no_frame() {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 3]);
    for (signing, accepted) in [(7, vec![8]), (8, vec![7]), (8, vec![])] {
        for node in 0..3 {
            let key = |byte| Key::from_bytes([byte; 32]);
            let accepted = accepted.iter().copied().map(key).collect();
            mesh.tell(node, Event::Keys { signing: key(signing), accepted });
            mesh.run_for(5000);
        }
    }
    let refused = |mesh: &Mesh| {
        mesh.routers[1].counters().frames_dropped.contains_key(&FrameDrop::UnknownKey)
    };
    assert!(!refused(&mesh));
    mesh.tell(0, Event::Keys { signing: Key::from_bytes([7; 32]), accepted: vec![] });
    mesh.run_for(5000);
    assert!(refused(&mesh));
}

#[test]
fn a_dear_interface_loses_to_a_longer_way() {
    let mut mesh = Mesh::ring(5, 0);
    mesh.tell(1, Event::InterfaceSettings { interface: 0, cost: Cost::from_etx(4.0), mtu: 1500 });
    mesh.send(0, 2, "ping");
    mesh.run_for(200);
    assert_eq!(mesh.next_hops(0, 2), [4]);
}

#[test]
fn neighbours_hear_of_a_narrow_interface_at_once() {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 2]);
    mesh.news.clear();
    mesh.tell(1, Event::InterfaceSettings { interface: 0, cost: Cost::HOP, mtu: 1280 });
    mesh.run_for(1);
    assert_eq!(mesh.news, [(0, Action::SetMtu { link: link_to(1), mtu: 1280 })]);
}

#[test]
fn a_route_goes_round_a_node_that_lacks_its_range() {
    let narrow = Range::new("10.77.0.0/31".parse().unwrap(), 32).unwrap();
    let mut mesh =
        Mesh::with(5, &ring(5), 0, |node, it| it.ranges.extend((node == 1).then_some(narrow)));
    mesh.send(0, 2, "ping");
    mesh.run_for(200);
    assert_eq!(mesh.next_hops(0, 2), [4]);
    assert!(mesh.news.contains(&(1, Action::OutOfRange(address(2).into()))));
}

#[test]
fn a_far_node_hears_each_change_of_a_gateway_and_its_lapse() {
    let mut mesh = Mesh::line(&[Protocol::Odvr; 4]);
    let offer = Uplinks { ipv4: true, ipv6: false };
    mesh.tell(3, Event::Mode(Mode::Proactive));
    let mut after = |change: &dyn Fn(&mut Mesh), millis, uplinks| {
        mesh.news.clear();
        change(&mut mesh);
        mesh.run_for(millis);
        mesh.news.retain(|(node, _)| *node == 0);
        assert_eq!(mesh.news, [(0, Action::SetGateway { gateway: address(3), uplinks })]);
    };
    for uplinks in [offer, Uplinks::NONE, offer] {
        after(&|mesh| mesh.tell(3, Event::Gateway(uplinks)), 100, uplinks);
    }
    after(&|mesh| mesh.cut(2, 3), 18_000, Uplinks::NONE);
}

#[test]
#[cfg(not(feature = "study"))]
#[should_panic = "ldr needs the cargo feature `study`"]
fn a_protocol_that_is_left_out_is_not_replaced_by_another() {
    Mesh::line(&[Protocol::Ldr; 2]);
}
