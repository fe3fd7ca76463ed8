//! Users' own maps: NetJSON NetworkGraph, Freifunk's meshviewer.json, and meshnet-lab.
//!
//! All three are `nodes` and `links` with a `source` and a `target`, so one reader serves.

use std::collections::{BTreeMap, btree_map::Entry};

use serde_json::Value;

use crate::topology::{Link, Topology};

/// The largest file that is read.
pub const MAX_BYTES: u64 = 32 << 20;
/// How OLSR writes the ETX of a link that carries nothing.
const DEAD_ETX: f64 = 4096.0;

/// Latitude and longitude, by name.
pub type Locations = BTreeMap<String, [f64; 2]>;

#[derive(Debug, PartialEq)]
pub struct Map {
    pub topology: Topology,
    pub locations: Locations,
    /// What was left out or made up, a phrase each.
    pub remarks: Vec<String>,
}

#[derive(Default)]
struct Reader {
    names: Vec<String>,
    numbers: BTreeMap<String, usize>,
    locations: Locations,
    links: BTreeMap<(usize, usize), Link>,
    /// How often each remark applies.
    remarks: BTreeMap<&'static str, usize>,
}

impl Map {
    pub fn parse(text: &str) -> Result<Self, String> {
        const FORMATS: &str = "use a NetJSON NetworkGraph, a meshviewer.json or a meshnet-lab file";
        let root: Value = serde_json::from_str(text)
            .map_err(|error| format!("it is not JSON ({error}); {FORMATS}"))?;
        let root = match field(&root, "collection").and_then(Value::as_array).map(Vec::as_slice) {
            None => &root,
            Some([only]) => only,
            Some(many) => {
                return Err(format!(
                    "it is a collection of {} graphs; save the one that you want alone",
                    many.len()
                ));
            }
        };
        let list = |name| {
            field(root, name)
                .map(|list| list.as_array().ok_or(format!("its {name:?} is not a list; {FORMATS}")))
        };
        let links =
            list("links").ok_or_else(|| format!("it {}; {FORMATS}", lacks(root, "links")))??;
        let metric = field(root, "metric").and_then(Value::as_str);
        let costs_are_etx = metric.is_none_or(|metric| metric.to_lowercase().contains("etx"));

        let mut reader = Reader::default();
        for (index, node) in list("nodes").transpose()?.into_iter().flatten().enumerate() {
            let name = id(node, "node_id")
                .or(id(node, "id"))
                .ok_or(format!("nodes[{index}] has no \"id\" or \"node_id\""))?;
            let (number, is_new) = reader.number(name);
            if !is_new {
                reader.remark("merged repeated nodes");
            }
            reader.locate(number, node);
        }
        for (index, link) in links.iter().enumerate() {
            reader
                .link(link, costs_are_etx)
                .map_err(|problem| format!("links[{index}] {problem}"))?;
        }
        reader.finish()
    }
}

impl Reader {
    fn remark(&mut self, remark: &'static str) {
        *self.remarks.entry(remark).or_default() += 1;
    }

    /// A node's number, and whether it is new.
    fn number(&mut self, name: String) -> (usize, bool) {
        match self.numbers.entry(name.to_lowercase()) {
            Entry::Occupied(known) => (*known.get(), false),
            Entry::Vacant(slot) => {
                self.names.push(odvr_proto::names::printable(&name));
                (*slot.insert(self.names.len() - 1), true)
            }
        }
    }

    /// meshviewer.json has a `location`. NetJSON maps have one too, or keep it in `properties`.
    fn locate(&mut self, number: usize, node: &Value) {
        let nested = || field(field(node, "properties")?, "location");
        let Some(location) = field(node, "location").or_else(nested) else { return };
        let degrees = |names: [&str; 2], most: f64| {
            let value = names.iter().find_map(|name| field(location, name))?;
            as_number(value).filter(|it| it.abs() <= most)
        };
        match (degrees(["latitude", "lat"], 90.0), degrees(["longitude", "lng"], 180.0)) {
            (Some(north), Some(east)) => {
                self.locations.insert(self.names[number].clone(), [north, east]);
            }
            (None, None) => {}
            _ => self.remark("left out locations that are not on the globe"),
        }
    }

    fn end(&mut self, link: &Value, name: &str) -> Result<usize, String> {
        let (number, new) = self.number(id(link, name).ok_or_else(|| lacks(link, name))?);
        if new {
            self.remark("added nodes that only links name");
        }
        Ok(number)
    }

    fn link(&mut self, link: &Value, costs_are_etx: bool) -> Result<(), String> {
        let (a, b) = (self.end(link, "source")?, self.end(link, "target")?);
        let (out, back) = (number(link, "source_tq", 1.0)?, number(link, "target_tq", 1.0)?);
        let by_cost = match number(link, "cost", f64::MAX)? {
            Some(_) if !costs_are_etx => {
                self.remark("took links as perfect, since their metric is not ETX");
                1.0
            }
            Some(DEAD_ETX..) => 0.0,
            // One figure cannot tell the two directions apart.
            cost => 1.0 / cost.unwrap_or(1.0).max(1.0).sqrt(),
        };
        let (out, back) = (out.or(back).unwrap_or(by_cost), back.or(out).unwrap_or(by_cost));
        let link = if a < b {
            Link { a, b, a_to_b: out, b_to_a: back }
        } else {
            Link { a: b, b: a, a_to_b: back, b_to_a: out }
        };
        let worth = |link: &Link| (link.a_to_b * link.b_to_a, link.a_to_b + link.b_to_a);
        if a == b {
            self.remark("left out links from a node to itself");
        } else if out + back == 0.0 {
            self.remark("left out links of quality 0");
        } else if let Some(other) = self.links.insert((link.a, link.b), link) {
            self.remark("left out repeated links, keeping the best");
            if worth(&other) > worth(&link) {
                self.links.insert((link.a, link.b), other);
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Map, String> {
        let topology = Topology { names: self.names, links: self.links.into_values().collect() };
        let mut islands = topology.islands();
        let alone = islands.extract_if(.., |island| island.len() == 1).count();
        if islands.is_empty() {
            return Err("it has no link that works both ways".into());
        }
        self.remarks.extend([
            (
                "kept links that work one way only",
                topology.links.iter().filter(|link| !link.works_both_ways()).count(),
            ),
            ("nodes with no two-way link", alone),
            ("separate islands", if islands.len() > 1 { islands.len() } else { 0 }),
        ]);
        let applying = self.remarks.into_iter().filter(|&(_, count)| count > 0);
        Ok(Map {
            topology,
            locations: self.locations,
            remarks: applying.map(|(remark, count)| format!("{remark}: {count}")).collect(),
        })
    }
}

/// An object's field, in any letter case. A null counts as absent.
fn field<'a>(object: &'a Value, name: &str) -> Option<&'a Value> {
    let mut fields = object.as_object()?.iter();
    fields
        .find(|(key, value)| key.trim().eq_ignore_ascii_case(name) && !value.is_null())
        .map(|(_, value)| value)
}

/// Says that a field is missing. Maps have fields of their own, so an unknown one matters only
/// in place of one that is needed.
fn lacks(object: &Value, name: &str) -> String {
    let mut keys = object.as_object().into_iter().flat_map(|fields| fields.keys());
    let is_near = |key: &&String| {
        key.len() < 2 * name.len()
            && (1..=2).contains(&strsim::damerau_levenshtein(&key.to_lowercase(), name))
    };
    match keys.find(is_near) {
        Some(key) => format!("has no {name:?}, but has {key:?}"),
        None => format!("has no {name:?}"),
    }
}

/// Reads an id. Maps write the same one as 7, 7.0 and "7".
fn id(object: &Value, name: &str) -> Option<String> {
    match field(object, name)? {
        Value::String(text) => Some(text.trim().to_owned()).filter(|text| !text.is_empty()),
        Value::Number(number) if number.is_f64() => {
            number.as_f64().map(|number| number.to_string())
        }
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

fn as_number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())
}

fn number(link: &Value, name: &str, most: f64) -> Result<Option<f64>, String> {
    let Some(value) = field(link, name) else { return Ok(None) };
    let range = if most == 1.0 { "from 0 to 1" } else { "of 0 or more" };
    let valid = as_number(value).filter(|number| (0.0..=most).contains(number));
    valid
        .map(Some)
        .ok_or_else(|| format!("has {name} {:.40}; use a number {range}", value.to_string()))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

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
        assert!(Map::parse(&"[".repeat(100_000)).unwrap_err().contains("recursion limit"));
    }
}
