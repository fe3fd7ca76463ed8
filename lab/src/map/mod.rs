//! Users' own maps: NetJSON NetworkGraph, Freifunk's meshviewer.json and graph.json, and meshnet-lab.
//!
//! All are `nodes` and `links` with a `source` and a `target`, so one reader serves.

mod json;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, btree_map::Entry};

use json::{Json, Object};

use crate::topology::{Link, Topology};

/// The largest file that is read.
pub const MAX_BYTES: u64 = 32 << 20;
/// The most names of nodes in a map, their other addresses included.
const MAX_NAMES: usize = 200_000;
/// How OLSR writes the ETX of a link that carries nothing.
const DEAD_ETX: f64 = 4096.0;
/// olsrd's own unit: an ETX of 1 is this much. No link that works has so high an ETX.
const OLSRD_ETX_UNIT: f64 = 1024.0;
/// A link that delivers less than this each way is nearly dead.
const NEARLY_DEAD: f64 = 0.2;
const FORMATS: &str =
    "use a NetJSON NetworkGraph, a meshviewer.json, a graph.json or a meshnet-lab file";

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
    /// By each name that a node has, in lower case.
    numbers: BTreeMap<String, usize>,
    /// The nodes in the file's order, if its links name them by their places.
    places: Option<Vec<usize>>,
    /// The cost that stands for an ETX of 1, if costs are ETX.
    etx_unit: Option<f64>,
    locations: Locations,
    links: BTreeMap<(usize, usize), Link>,
    /// How often each remark applies.
    remarks: BTreeMap<&'static str, usize>,
}

impl Map {
    pub fn parse(text: &str) -> Result<Self, String> {
        let root =
            Json::parse(text).map_err(|error| format!("it is not JSON ({error}); {FORMATS}"))?;
        let mut root = root.object();
        if let Some(mut graphs) = root.field("collection").and_then(Json::list) {
            let count = graphs.len();
            root = graphs.next().filter(|_| count == 1).map(Json::object).ok_or(format!(
                "it is a collection of {count} graphs; save the one that you want alone"
            ))?;
        }
        let mut reader = Reader::default();
        if root.field("batadv").is_some() {
            (root, reader.places) = (root.inner("batadv"), Some(Vec::new()));
        }
        let list = |name| {
            let list = root.field(name).map(Json::list);
            list.map(|it| it.ok_or(format!("its {name:?} is not a list; {FORMATS}")))
        };
        let links =
            || list("links").ok_or_else(|| format!("it {}; {FORMATS}", root.lacks("links")))?;
        let metric = root.field("metric").and_then(Json::text);
        if metric.is_none_or(|metric| metric.to_lowercase().contains("etx")) {
            let costs = links()?.filter_map(|link| link.object().field("cost")?.number());
            // A map of none but dead links, in the usual unit, is no such map.
            let is_scaled =
                costs.reduce(f64::min).is_some_and(|it| (OLSRD_ETX_UNIT..DEAD_ETX).contains(&it));
            reader.etx_unit = Some(if is_scaled { OLSRD_ETX_UNIT } else { 1.0 });
        }

        for (index, node) in list("nodes").transpose()?.into_iter().flatten().enumerate() {
            reader.node(&node.object()).map_err(|problem| format!("nodes[{index}] {problem}"))?;
        }
        for (index, link) in links()?.enumerate() {
            reader.link(&link.object()).map_err(|problem| format!("links[{index}] {problem}"))?;
        }
        reader.finish()
    }
}

impl Reader {
    fn remark(&mut self, remark: &'static str) {
        *self.remarks.entry(remark).or_default() += 1;
    }

    /// The entry for one of a node's names.
    fn entry(&mut self, name: &str) -> Result<Entry<'_, String, usize>, String> {
        if self.numbers.len() > MAX_NAMES {
            return Err(format!("is past the limit of {MAX_NAMES} nodes and addresses"));
        }
        Ok(self.numbers.entry(name.to_lowercase()))
    }

    /// A node's number, and whether it is new.
    fn number(&mut self, name: &str) -> Result<(usize, bool), String> {
        let next = self.names.len();
        let number = *self.entry(name)?.or_insert(next);
        self.names.extend((number == next).then(|| odvr_proto::names::printable(name)));
        Ok((number, number == next))
    }

    fn node(&mut self, node: &Object<'_>) -> Result<(), String> {
        let name = node.id("node_id").or(node.id("id")).ok_or("has no \"id\" or \"node_id\"")?;
        let (number, is_new) = self.number(&name)?;
        if !is_new {
            self.remark("merged repeated nodes");
        }
        self.places.iter_mut().for_each(|places| places.push(number));
        // olsrd's links name a node by the address of whichever interface they end at.
        let others = node.field("local_addresses").and_then(Json::list).into_iter().flatten();
        for address in others.filter_map(Json::id) {
            self.entry(&address)?.or_insert(number);
        }
        self.locate(number, node);
        Ok(())
    }

    /// meshviewer.json has a `location`. NetJSON maps have one too, or keep it in `properties`.
    fn locate(&mut self, number: usize, node: &Object<'_>) {
        let nested = || node.inner("properties").field("location");
        let Some(location) = node.field("location").or_else(nested).map(Json::object) else {
            return;
        };
        let degrees = |names: [&str; 2], most: f64| {
            names
                .iter()
                .find_map(|name| location.field(name))?
                .number()
                .filter(|it| it.abs() <= most)
        };
        match (degrees(["latitude", "lat"], 90.0), degrees(["longitude", "lng"], 180.0)) {
            (Some(north), Some(east)) => {
                self.locations.insert(self.names[number].clone(), [north, east]);
            }
            (None, None) => {}
            _ => self.remark("left out locations that are not on the globe"),
        }
    }

    fn end(&mut self, link: &Object<'_>, name: &str) -> Result<usize, String> {
        let id = link.id(name).ok_or_else(|| link.lacks(name))?;
        if let Some(places) = &self.places {
            let node = id.parse().ok().and_then(|place: usize| places.get(place).copied());
            return node
                .ok_or(format!("has {name} {id:.40}, which is no place in the list of nodes"));
        }
        let (number, new) = self.number(&id)?;
        if new {
            self.remark("added nodes that only links name");
        }
        Ok(number)
    }

    /// The share of frames that a link delivers each way, as far as one figure tells it.
    fn delivery(&mut self, link: &Object<'_>) -> Result<f64, String> {
        if self.places.is_some() {
            // graph.json has the inverse of the share.
            return Ok(1.0 / number(link, "tq", f64::MAX)?.unwrap_or(1.0).max(1.0));
        }
        let Some(cost) = number(link, "cost", f64::MAX)? else { return Ok(1.0) };
        let Some(unit) = self.etx_unit else {
            self.remark("took links as perfect, since their metric is not ETX");
            return Ok(1.0);
        };
        if unit == OLSRD_ETX_UNIT {
            self.remark("divided costs by 1,024, as olsrd counts them");
        }
        Ok(if cost / unit >= DEAD_ETX { 0.0 } else { 1.0 / (cost / unit).max(1.0).sqrt() })
    }

    fn link(&mut self, link: &Object<'_>) -> Result<(), String> {
        let (a, b) = (self.end(link, "source")?, self.end(link, "target")?);
        let status = link.inner("properties").field("status").or(link.field("status"));
        if status.and_then(Json::text).is_some_and(|it| it.eq_ignore_ascii_case("down")) {
            self.remark("left out links that are marked as down");
            return Ok(());
        }
        let (out, back) = (number(link, "source_tq", 1.0)?, number(link, "target_tq", 1.0)?);
        let both = self.delivery(link)?;
        let (out, back) = (out.or(back).unwrap_or(both), back.or(out).unwrap_or(both));
        if link.field("bidirect").is_some_and(Json::is_false) {
            self.remark("took links as two-way that only one end reported");
        }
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
        let is_weak = |link: &&Link| link.a_to_b.max(link.b_to_a) < NEARLY_DEAD;
        let weak = topology.links.iter().filter(is_weak).count();
        self.remarks.extend([
            (
                "links that look nearly dead; a BATMAN V map has throughput in place of the share of frames delivered, and its results would mean nothing",
                if 4 * weak >= topology.links.len() { weak } else { 0 },
            ),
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

fn number(link: &Object<'_>, name: &str, most: f64) -> Result<Option<f64>, String> {
    let Some(value) = link.field(name) else { return Ok(None) };
    let range = if most == 1.0 { "from 0 to 1" } else { "of 0 or more" };
    let valid = value.number().filter(|number| (0.0..=most).contains(number));
    valid.map(Some).ok_or_else(|| format!("has {name} {value:.40}; use a number {range}"))
}
