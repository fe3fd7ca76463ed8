//! A section as JSON, made once for every page that follows it.

use std::ops::Range;

use serde::Serialize;

/// A section at one moment.
pub(super) enum Content {
    Whole(String),
    Rows(Rows),
}

/// JSON objects, each with a key. They share one buffer, since a large fleet has very many.
#[derive(Default)]
pub(super) struct Rows {
    text: String,
    /// Where each row's key and its JSON are in the text, in the order in which they are shown.
    spans: Vec<[Range<usize>; 2]>,
    /// The rows' numbers, in order of key.
    by_key: Vec<usize>,
}

impl Content {
    pub(super) fn whole(value: impl Serialize) -> Self {
        Self::Whole(json(&value))
    }

    /// Each row gets its key as the field `key` too.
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
        let mut all = Rows::default();
        for row in rows {
            let key = key_of(&row).to_string();
            let span = [&key, &json(&Keyed { key: &key, row })].map(|it| all.append(it));
            all.spans.push(span);
        }
        all.text.shrink_to_fit();
        let mut by_key = Vec::from_iter(0..all.spans.len());
        by_key.sort_by_key(|&number| all.row(number).0);
        Self::Rows(Rows { by_key, ..all })
    }
}

impl Rows {
    fn append(&mut self, text: &str) -> Range<usize> {
        self.text.push_str(text);
        self.text.len() - text.len()..self.text.len()
    }

    /// A row's key and its JSON.
    fn row(&self, number: usize) -> (&str, &str) {
        self.spans[number].clone().map(|span| &self.text[span]).into()
    }

    /// The JSON of the row with a key. Most rows keep their place, so `guess` is tried first.
    fn find(&self, key: &str, guess: usize) -> Option<&str> {
        if guess < self.spans.len() && self.row(guess).0 == key {
            return Some(self.row(guess).1);
        }
        let at = self.by_key.binary_search_by_key(&key, |&number| self.row(number).0).ok()?;
        Some(self.row(self.by_key[at]).1)
    }

    fn numbered(&self) -> impl Iterator<Item = (usize, (&str, &str))> {
        (0..self.spans.len()).map(|number| (number, self.row(number)))
    }

    /// The JSON of the rows that are new or changed.
    pub(super) fn changed_since(&self, old: &Self) -> Vec<&str> {
        let changed = self.numbered().filter(|&(at, (key, row))| old.find(key, at) != Some(row));
        changed.map(|(_, (_, row))| row).collect()
    }

    /// The keys of the rows that have gone.
    pub(super) fn removed_since<'a>(&self, old: &'a Self) -> Vec<&'a str> {
        let gone = old.numbered().filter(|&(at, (key, _))| self.find(key, at).is_none());
        gone.map(|(_, (key, _))| key).collect()
    }
}

pub(super) fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("every key is text")
}
