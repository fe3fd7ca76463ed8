//! Keeps the promise that nothing released is taken back. Each interface is spelled out as a list
//! of facts, and `released/` has those that users rely on.

mod grpc;
mod http;

use std::{collections::BTreeSet, env, fs};

use clap::Command;
use odvr_common::cli;

type Facts = BTreeSet<String>;

/// Starts a fact that callers must satisfy, and so cannot be added to what they already call.
const DEMAND: &str = "demands ";

struct Difference {
    breaking: Vec<String>,
    new: Vec<String>,
}

/// A fact is `SUBJECT: PROPERTY`, and each subject has the property `exists`.
fn compare(released: &Facts, now: &Facts) -> Difference {
    let is_demand = |fact: &str| fact.split_once(": ").is_some_and(|it| it.1.starts_with(DEMAND));
    let is_old = |fact: &str| {
        fact.split_once(": ").is_some_and(|it| released.contains(&format!("{}: exists", it.0)))
    };
    let lost = released.difference(now).filter(|fact| !is_demand(fact));
    let (stricter, new): (Vec<_>, _) =
        now.difference(released).cloned().partition(|fact| is_demand(fact) && is_old(fact));
    let breaking = (lost.map(|fact| format!("gone: {fact}")))
        .chain(stricter.iter().map(|fact| format!("new: {fact}")));
    Difference { breaking: breaking.collect(), new }
}

#[track_caller]
fn assert_kept(file: &str, now: &Facts) {
    let path = format!("{}/../released/{file}", env!("CARGO_MANIFEST_DIR"));
    let released: Facts = fs::read_to_string(&path).unwrap().lines().map(Into::into).collect();
    let Difference { breaking, new } = compare(&released, now);
    assert!(breaking.is_empty(), "this breaks what released/{file} promises: {breaking:#?}");
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(path, now.iter().map(|fact| format!("{fact}\n")).collect::<String>()).unwrap();
    } else {
        assert!(new.is_empty(), "to promise these for good, test with UPDATE_DOCS=1: {new:#?}");
    }
}

/// A long option is also a key in settings files, and an `ODVR_*` variable.
fn command_facts(path: &str, command: &Command, facts: &mut Facts) {
    let mut say = |property: String| facts.insert(format!("{path}: {property}"));
    say("exists".into());
    for alias in command.get_all_aliases() {
        say(format!("is also called {alias}"));
    }
    let mut position = 0;
    for option in command.get_arguments() {
        position += usize::from(option.is_positional());
        let name = option.get_long().map_or(format!("argument {position}"), |it| format!("--{it}"));
        let shape = match option.get_action() {
            clap::ArgAction::Append => "values",
            action if action.takes_values() => "a value",
            _ => "no value",
        };
        say(format!("takes {name} with {shape}"));
        if shape == "values" {
            say(format!("takes {name} with a value"));
        }
        if option.is_required_set() {
            say(format!("{DEMAND}{name}"));
        }
        for alias in option.get_all_aliases().unwrap_or_default() {
            say(format!("takes --{alias} with {shape}"));
        }
        for value in option.get_possible_values().iter().filter(|_| shape != "no value") {
            say(format!("takes {name} {}", value.get_name()));
        }
    }
    for inner in command.get_subcommands() {
        command_facts(&format!("{path} {}", inner.get_name()), inner, facts);
    }
}

#[test]
fn every_released_command_and_option_is_still_there() {
    let mut facts = Facts::new();
    command_facts("odvr", &cli::command::<crate::Command>(), &mut facts);
    assert_kept("commands.txt", &facts);
}

/// `cli/tests/real/monitoring.rs` holds the manual to what is served.
#[test]
fn every_released_metric_is_still_there() {
    let rows = include_str!("../../../docs/monitoring.md").lines();
    let facts = rows.filter(|row| row.starts_with("| `odvr_")).flat_map(|row| {
        let [names, labels] = [1, 2].map(|column| row.split('|').nth(column).unwrap().trim());
        names.split(", ").map(move |name| format!("{name}: [{labels}]").replace('`', ""))
    });
    assert_kept("metrics.txt", &facts.collect());
}

#[test]
fn every_released_field_of_a_simulation_is_still_there() {
    use odvr_lab::{sim, topology::Topology};
    let world = sim::World::still(Topology::line(2), 1, std::time::Duration::from_secs(1));
    let report = serde_json::json!(sim::run(&world, Default::default(), &mut ()));
    let objects = [("sim", &report), ("sim.liveness", &report["liveness"])];
    let fields = objects.into_iter().flat_map(|(name, object)| {
        object.as_object().unwrap().keys().map(move |field| format!("{name}: has {field}"))
    });
    assert_kept("simulator.txt", &fields.collect());
}

#[test]
fn the_proto_files_have_only_grown() {
    assert_kept("grpc.txt", &grpc::facts(odvr_proto::DESCRIPTORS));
}

fn openapi() -> serde_json::Value {
    include_str!("../../../docs/openapi.json").parse().unwrap()
}

#[test]
fn the_openapi_description_has_only_grown() {
    assert_kept("http.txt", &http::facts(&openapi()));
}

#[test]
fn a_route_or_field_that_is_lost_changed_or_newly_demanded_is_a_break() {
    use serde_json::json;
    let released = http::facts(&openapi());
    let breaks = |pointer: &str, value| {
        let mut description = openapi();
        *description.pointer_mut(pointer).unwrap() = value;
        !compare(&released, &http::facts(&description)).breaking.is_empty()
    };
    assert!(breaks("/paths/~1api~1v1~1links", json!({})));
    assert!(breaks("/paths/~1api~1v1~1links/get/tags/0", json!("admin")));
    assert!(breaks("/paths/~1api~1v1~1log/get/parameters/0/required", json!(true)));
    assert!(breaks("/components/schemas/Node/properties/online/type", json!("string")));
    assert!(breaks("/components/schemas/Node/required", json!(["name"])));
    assert!(breaks("/components/schemas/Probe/required", json!(["source", "target", "count"])));
    assert!(!breaks("/components/schemas/Probe/required", json!(["source"])));
    assert!(!breaks("/components/schemas/Node/description", json!("Other words.")));
}
