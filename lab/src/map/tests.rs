use serde_json::{Value, json};

use super::*;

fn parse(value: Value) -> Result<Map, String> {
    Map::parse(&value.to_string())
}

#[test]
fn the_three_formats_can_say_the_same() {
    let netjson = json!({"type": "NetworkGraph", "metric": "ETX", "nodes": [{"id": "1"}, {"id": "2"}],
            "links": [{"source": "1", "target": "2", "cost": 4}]});
    let meshviewer = json!({"nodes": [{"node_id": "1", "hostname": "roof"}, {"node_id": "2"}],
            "links": [{"source": "2", "target": "1", "source_tq": 0.5, "target_tq": 0.5}]});
    let meshnet_lab = json!({"Nodes": [{"id": 1}, {"id": 2.0}],
            "Links": [{"source": " 1", "target": 2, "source_tq": "0.5", "target_tq": null}]});
    let links = vec![Link { a: 0, b: 1, a_to_b: 0.5, b_to_a: 0.5 }];
    let expected = Map {
        topology: Topology { names: vec!["1".into(), "2".into()], links },
        locations: Locations::new(),
        remarks: vec![],
    };
    for map in [netjson, meshviewer, meshnet_lab] {
        assert_eq!(parse(map).as_ref(), Ok(&expected));
    }
}

#[test]
fn a_location_is_found_where_each_format_keeps_it() {
    let map = parse(json!({"links": [{"source": "a", "target": "b"}], "nodes": [
        {"node_id": "a", "location": {"latitude": 50.5, "longitude": 6}},
        {"id": "b", "properties": {"location": {"lat": "-1", "Lng": 2}}},
        {"id": "c", "location": {"lat": 91, "lng": 2}},
    ]}))
    .unwrap();
    assert_eq!(map.locations, [("a".into(), [50.5, 6.0]), ("b".into(), [-1.0, 2.0])].into());
    assert_eq!(map.remarks[0], "left out locations that are not on the globe: 1");
}

#[test]
fn a_messy_map_is_taken_and_each_liberty_is_told() {
    let link = |source, target, out, back| json!({"source": source, "target": target, "source_tq": out, "target_tq": back});
    let map = parse(json!({
        "nodes": (["a", "b", "b", "c", "d", "e"].map(|id| json!({"id": id}))),
        "links": [link("b", "a", 0.9, 0.8), link("a", "b", 1.0, 0.1), link("a", "a", 1.0, 1.0),
            link("a", "c", 0.0, 0.0), link("b", "e", 1.0, 0.0), link("d", "hub", 1.0, 1.0)],
    }))
    .unwrap();
    assert_eq!(map.topology.links[0], Link { a: 0, b: 1, a_to_b: 0.8, b_to_a: 0.9 });
    let expected = [
        "added nodes that only links name: 1",
        "kept links that work one way only: 1",
        "left out links from a node to itself: 1",
        "left out links of quality 0: 1",
        "left out repeated links, keeping the best: 1",
        "merged repeated nodes: 1",
        "nodes with no two-way link: 2",
        "separate islands: 2",
    ];
    assert_eq!(map.remarks, expected);
}

#[test]
fn what_cannot_be_read_is_named() {
    let cases = [
        (json!({"nodes": []}), "it has no \"links\""),
        (json!({"link": []}), "it has no \"links\", but has \"link\""),
        (json!({"links": [{"source": 1}]}), "links[0] has no \"target\""),
        (
            json!({"links": [{"source": 1, "target": 2, "source_tq": 200}]}),
            "source_tq 200; use a number from 0 to 1",
        ),
        (
            json!({"links": [{"source": 1, "target": 2, "cost": 4096}]}),
            "no link that works both ways",
        ),
    ];
    for (map, expected) in cases {
        let error = parse(map).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
    assert!(Map::parse(&"[".repeat(100_000)).unwrap_err().contains("not JSON"));
}

/// Each link's ends and its delivery one way, and the remarks.
fn reading(map: Value) -> (Vec<(usize, usize, f64)>, String) {
    let Map { topology, remarks, .. } = parse(map).unwrap();
    (topology.links.iter().map(|it| (it.a, it.b, it.a_to_b)).collect(), remarks.join("; "))
}

#[test]
fn olsrd_may_name_a_node_by_any_of_its_addresses() {
    let map = json!({"nodes": [{"id": "a"}, {"id": "b", "local_addresses": ["b2"]}, {"id": "c"}],
        "links": [{"source": "a", "target": "b"}, {"source": "b2", "target": "c"}]});
    assert_eq!(reading(map), (vec![(0, 1, 1.0), (1, 2, 1.0)], String::new()));
}

#[test]
fn openwisp_keeps_links_that_are_down() {
    let link = |to, status| json!({"source": "a", "target": to, "properties": {"status": status}});
    let (links, remarks) = reading(json!({"links": [link("b", "up"), link("c", "down")]}));
    assert!(links == [(0, 1, 1.0)] && remarks.contains("marked as down: 1"), "{remarks}");
}

#[test]
fn netdiff_passes_on_olsrds_own_unit_of_cost() {
    let link = |to, cost| json!({"source": "a", "target": to, "cost": cost});
    let all = [link("b", 1024), link("c", 4096), link("d", 4_194_304)];
    let (links, remarks) = reading(json!({"metric": "ETX", "links": all}));
    assert!(links == [(0, 1, 1.0), (0, 2, 0.5)] && remarks.contains("1,024"), "{remarks}");
}

#[test]
fn ffmap_names_nodes_by_their_places_and_inverts_the_quality() {
    let nodes = json!([{"id": "1", "node_id": "x"}, {"id": "0"}]);
    let map = |target| json!({"batadv": {"nodes": nodes, "links": [{"source": 0, "target": target, "tq": 1.25}]}});
    assert_eq!(reading(map(1)), (vec![(0, 1, 0.8)], String::new()));
    assert!(parse(map(2)).unwrap_err().contains("no place in the list"));
}

#[test]
fn many_links_that_look_nearly_dead_are_remarked_on() {
    let link = |to, tq| json!({"source": 0, "target": to, "source_tq": tq});
    let remarks = |weak| {
        let links = Vec::from_iter((1..=8).map(|to| link(to, if to <= weak { 0.05 } else { 0.9 })));
        reading(json!({ "links": links })).1
    };
    assert_eq!([1, 4].map(|weak| remarks(weak).contains("BATMAN V")), [false, true]);
}
