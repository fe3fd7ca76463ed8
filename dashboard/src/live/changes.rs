//! What a page has been sent, so that it gets only what has changed.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    time::Duration,
};

use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use super::sections::Section;

type Json = Box<RawValue>;

/// A section, as it is now.
pub(super) enum Content {
    Whole(Json),
    /// Each has its key as the field `key` too.
    Rows(Vec<(String, Json)>),
}

/// One event.
#[derive(Serialize)]
pub(super) struct News {
    /// In seconds since 1970, since a browser's clock may differ.
    now: u64,
    /// A new value, or the rows that are new or changed.
    #[serde(flatten)]
    changed: BTreeMap<Section, Json>,
    /// The keys of the rows that went.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    removed: BTreeMap<Section, Vec<String>>,
}

#[derive(Default)]
pub(super) struct Sent(BTreeMap<Section, HashMap<String, Json>>);

impl Content {
    pub(super) fn whole(value: impl Serialize) -> Self {
        Self::Whole(json(&value))
    }

    pub(super) fn rows<T: Serialize, K: ToString>(
        rows: impl IntoIterator<Item = T>,
        key_of: impl Fn(&T) -> K,
    ) -> Self {
        #[derive(Serialize)]
        struct Keyed<'a, T> {
            key: &'a str,
            #[serde(flatten)]
            row: T,
        }
        let keyed = |row| {
            let key = key_of(&row).to_string();
            let row = json(&Keyed { key: &key, row });
            (key, row)
        };
        Self::Rows(rows.into_iter().map(keyed).collect())
    }
}

impl News {
    pub(super) fn at(now: Duration) -> Self {
        Self { now: now.as_secs(), changed: BTreeMap::new(), removed: BTreeMap::new() }
    }
}

impl Sent {
    pub(super) fn update(&mut self, section: Section, content: Content, news: &mut News) {
        let is_first = !self.0.contains_key(&section);
        let sent = self.0.entry(section).or_default();
        match content {
            Content::Whole(value) => {
                news.changed.extend(if_new(sent, (String::new(), value)).map(|it| (section, it)));
            }
            Content::Rows(rows) => {
                let keys: HashSet<_> = rows.iter().map(|(key, _)| key).collect();
                let gone: Vec<_> =
                    sent.extract_if(|key, _| !keys.contains(key)).map(|it| it.0).collect();
                let changed: Vec<_> =
                    rows.into_iter().filter_map(|row| if_new(sent, row)).collect();
                if is_first || !changed.is_empty() {
                    news.changed.insert(section, json(&changed));
                }
                if !gone.is_empty() {
                    news.removed.insert(section, gone);
                }
            }
        }
    }
}

/// Notes a row as sent, and returns it unless it was already.
fn if_new(sent: &mut HashMap<String, Json>, (key, row): (String, Json)) -> Option<Json> {
    sent.get(&key).is_none_or(|old| old.get() != row.get()).then(|| {
        sent.insert(key, row.clone());
        row
    })
}

fn json(value: &impl Serialize) -> Json {
    to_raw_value(value).expect("every key is text")
}

pub(super) fn text(news: &News) -> String {
    json(news).get().into()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn after_the_first_event_only_changes_travel() {
        let mut sent = Sent::default();
        let mut tell = |rows: &[(&str, u8)]| {
            let (rows, mut news) =
                (rows.iter().map(|it| json!({"n": it.0, "v": it.1})), News::at(Duration::ZERO));
            let content = Content::rows(rows, |row| row["n"].as_str().unwrap().to_owned());
            sent.update(Section::Nodes, content, &mut news);
            text(&news).parse::<Value>().unwrap()
        };
        assert_eq!(tell(&[]), json!({"now": 0, "nodes": []}));
        assert_eq!(tell(&[("a", 1), ("b", 1), ("c", 1)])["nodes"].as_array().unwrap().len(), 3);
        assert_eq!(tell(&[("a", 1), ("b", 1), ("c", 1)]), json!({"now": 0}));
        assert_eq!(
            tell(&[("a", 1), ("b", 2)]),
            json!({"now": 0, "nodes": [{"key": "b", "n": "b", "v": 2}], "removed": {"nodes": ["c"]}})
        );
    }
}
