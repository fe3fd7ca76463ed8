//! What a page has been sent, so that it gets only what has changed.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{
    content::{Content, Rows, json},
    sections::Section,
};

/// One event. It is written as it is sent, since a large fleet's first is too large to copy.
pub(super) struct News {
    /// A JSON object, not yet closed. It has the time, since a browser's clock may differ, and for
    /// each section that changed its new value, or the rows that are new or changed.
    text: String,
    /// The keys of the rows that went.
    removed: BTreeMap<Section, Vec<String>>,
}

impl News {
    /// `now` is the time since 1970.
    pub(super) fn at(now: Duration) -> Self {
        Self { text: format!(r#"data: {{"now":{}"#, now.as_secs()), removed: BTreeMap::new() }
    }

    fn add<'a>(&mut self, section: Section, parts: impl IntoIterator<Item = &'a str>) {
        self.text.extend([",", &json(&section), ":"]);
        self.text.extend(parts);
    }

    pub(super) fn finish(mut self) -> String {
        if !self.removed.is_empty() {
            self.text.extend([r#","removed":"#, &json(&self.removed)]);
        }
        self.text + "}\n\n"
    }
}

/// Each section as it was last sent. Pages that are up to date share one copy.
#[derive(Default)]
pub(super) struct Sent(BTreeMap<Section, Arc<Content>>);

impl Sent {
    pub(super) fn update(&mut self, section: Section, content: Arc<Content>, news: &mut News) {
        let (old, none) = (self.0.insert(section, content.clone()), Rows::default());
        match (&*content, old.as_deref()) {
            _ if old.as_ref().is_some_and(|old| Arc::ptr_eq(old, &content)) => {}
            (Content::Whole(value), Some(Content::Whole(old))) if value == old => {}
            (Content::Whole(value), _) => news.add(section, [value.as_str()]),
            (Content::Rows(rows), old) => {
                let before = if let Some(Content::Rows(rows)) = old { rows } else { &none };
                let (changed, removed) = (rows.changed_since(before), rows.removed_since(before));
                if old.is_none() || !changed.is_empty() {
                    let items = changed.into_iter().flat_map(|row| [",", row]).skip(1);
                    news.add(section, ["["].into_iter().chain(items).chain(["]"]));
                }
                if !removed.is_empty() {
                    news.removed.insert(section, removed.into_iter().map(Into::into).collect());
                }
            }
        }
    }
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
            sent.update(Section::Nodes, content.into(), &mut news);
            news.finish()["data: ".len()..].parse::<Value>().unwrap()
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
