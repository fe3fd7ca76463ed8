//! The worked example of docs/protocol.md. Its listings and its table must be what happens here.

use std::fs;

use super::*;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/protocol.md");

#[track_caller]
fn assert_on_page(text: &str) {
    assert!(fs::read_to_string(PAGE).unwrap().contains(text), "the page should have:\n{text}");
}

/// Empties the log, and returns it as a listing.
fn take_listing(mesh: &mut Mesh<Odvr>) -> String {
    let mut listing = String::from("```text\n");
    for sent in std::mem::take(&mut mesh.log) {
        let (from, to) = (sent.from, sent.to.unwrap_or(ALL));
        listing += &format!("{from} to {to:3}  {}", mesh.show(&sent.message));
        if let Body::Reply(Reply { excess: excess @ Cost(1..), .. }) = sent.message.0 {
            listing += &format!(", excess {}", excess.etx());
        }
        listing += "\n";
    }
    listing + "```"
}

/// A node's label, successor and cost for D, as cells of the table.
fn cells(mesh: &Mesh<Odvr>, name: Name) -> String {
    let label = mesh.engine(name).ordering.label(mesh.address("D"));
    let Some((label, cost)) = label.zip(mesh.distance(name, "D")) else {
        return "none | none | none".into();
    };
    let successors = mesh.successors(name, "D").join(", ");
    format!("({}, {}) | {successors} | {cost}", label.epoch.0, label.distance.etx())
}

#[test]
fn the_worked_example_is_true() {
    let mut mesh = Mesh::<Odvr>::started("S-A A-B B-D A-C C-B");
    mesh.send_data("S", "D");
    mesh.settle();
    assert_on_page(&take_listing(&mut mesh));

    for _ in 0..5 {
        assert_eq!(mesh.send_data("S", "D"), ["S", "A", "B", "D"]);
        mesh.run_for(ms(1000));
    }
    let before = ["S", "A", "C", "B"].map(|name| (name, cells(&mesh, name)));
    mesh.log.clear();

    mesh.cut("A", "B");
    mesh.settle();
    assert_on_page(&take_listing(&mut mesh));
    assert_eq!(mesh.send_data("S", "D"), ["S", "A", "C", "B", "D"]);

    let row = |(name, before)| format!("| {name} | {before} | {} |\n", cells(&mesh, name));
    assert_on_page(&before.map(row).concat());
    assert_eq!(mesh.first_loop, None);
}
