//! What clients rely on in the OpenAPI description.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{DEMAND, Facts};

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn fields(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// A required field is a demand in a request, and a promise in an answer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Way {
    In,
    Out,
}

struct Walk<'a> {
    description: &'a Value,
    seen: BTreeSet<(Way, &'a str)>,
    facts: Facts,
}

pub(super) fn facts(description: &Value) -> Facts {
    let mut walk = Walk { description, seen: BTreeSet::new(), facts: Facts::new() };
    for (path, methods) in fields(&description["paths"]) {
        for (method, operation) in fields(methods) {
            walk.operation(&format!("{} {path}", method.to_uppercase()), operation);
        }
    }
    walk.facts
}

impl<'a> Walk<'a> {
    fn say(&mut self, subject: &str, property: &str) {
        self.facts.insert(format!("{subject}: {}", property.replace('"', "")));
    }

    fn operation(&mut self, route: &str, it: &'a Value) {
        self.say(route, "exists");
        self.say(route, &format!("is {}, for {}", it["operationId"], it["tags"]));
        for parameter in items(&it["parameters"]) {
            let name = format!("{} {}", parameter["in"], parameter["name"]);
            self.schema(route, &name, Way::In, &parameter["schema"]);
            if parameter["required"] == true {
                self.say(route, &format!("{DEMAND}{name}"));
            }
        }
        if it["requestBody"]["required"] == true {
            self.say(route, &format!("{DEMAND}a body"));
        }
        for (kind, body) in fields(&it["requestBody"]["content"]) {
            self.schema(route, &format!("takes {kind}"), Way::In, &body["schema"]);
        }
        for (status, answer) in fields(&it["responses"]) {
            self.say(route, &format!("answers {status}"));
            for (kind, body) in fields(&answer["content"]) {
                self.schema(route, &format!("answers {status} {kind}"), Way::Out, &body["schema"]);
            }
        }
    }

    fn schema(&mut self, subject: &str, place: &str, way: Way, it: &'a Value) {
        if let Some(pointer) = it["$ref"].as_str() {
            let name = pointer.rsplit('/').next().unwrap();
            self.say(subject, &format!("{place} is {name}"));
            if self.seen.insert((way, name)) {
                self.say(name, "exists");
                self.schema(name, "$", way, self.description.pointer(&pointer[1..]).unwrap());
            }
        }
        if let Some(kind) = it.get("type") {
            let format = it["format"].as_str().map(|it| format!(" ({it})")).unwrap_or_default();
            self.say(subject, &format!("{place} is {kind}{format}"));
        }
        for value in items(&it["enum"]) {
            self.say(subject, &format!("{place} may be {value}"));
        }
        for name in items(&it["required"]) {
            let verb = if way == Way::In { DEMAND } else { "always has " };
            self.say(subject, &format!("{verb}{place}.{name}"));
        }
        for (name, field) in fields(&it["properties"]) {
            self.schema(subject, &format!("{place}.{name}"), way, field);
        }
        for (key, step) in [("items", "[]"), ("additionalProperties", ".*")] {
            if let Some(inner) = it.get(key) {
                self.schema(subject, &format!("{place}{step}"), way, inner);
            }
        }
        for part in
            ["allOf", "anyOf", "oneOf", "prefixItems"].iter().flat_map(|key| items(&it[key]))
        {
            self.schema(subject, place, way, part);
        }
    }
}
