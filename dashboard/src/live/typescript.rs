//! Writes the browser's types from the Rust ones, so that the two cannot part ways.

use std::{env, fs};

use odvr_controller::{Card, Group, Link, ModeChange, NamedRoute, Reading, Spender, Summary};
use odvr_proto::v1::*;
use ts_rs::{Config, TS};

use super::sections::{Detail, Session, Step};
use crate::{Stage, street_map::Tiles};

const HEADING: &str =
    "// Written from the Rust types by `UPDATE_DOCS=1 cargo test --workspace typescript`.\n";

#[test]
fn the_browsers_types_are_those_that_the_controller_sends() {
    // No id or counter comes near 2^53, and JSON.parse gives numbers.
    let config = Config::new().with_large_int("number");
    macro_rules! declare {
        ($($name:ty)*) => { [$(format!("\nexport {}\n", <$name>::decl(&config))),*].concat() };
    }
    let declarations = declare!(
        Session Summary Card Link Alert Stage Detail NodeStatus Conflict Claimant Counters
        PendingRequest Neighbor NamedRoute Destination Figures Decision Outcome Step ModeChange
        Minute Spender Reading Event Token Key NodeChange DestinationMode Usage UsageStep Totals
        Spending SetDestinationModeResponse GetRotationResponse ControllerAddress Outage
        LinkRecord NodeRecord GetPastTopologyResponse WeakPoint Silence Webhook Tiles Group
        GroupCounters
    );
    let lines = declarations.lines().map(|line| format!("{}\n", line.trim_end()));
    let text = HEADING.to_owned() + &String::from_iter(lines);
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/generated.d.ts");
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(path, &text).unwrap();
    }
    let kept = fs::read_to_string(path).unwrap();
    assert!(kept == text, "generated.d.ts is out of date; test again with UPDATE_DOCS=1");
}
