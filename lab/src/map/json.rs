//! A forgiving view of JSON that parses only what is asked for. A tree of small objects would take
//! eighty times the size of its file.

use std::{borrow::Cow, fmt};

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// A value that is known to be well formed, and not null.
#[derive(Clone, Copy)]
pub(super) struct Json<'a>(&'a RawValue);

/// An object's fields. Anything but an object has none.
#[derive(Default)]
pub(super) struct Object<'a>(Vec<(Key<'a>, &'a RawValue)>);

#[derive(serde::Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> Json<'a> {
    pub(super) fn parse(text: &'a str) -> serde_json::Result<Self> {
        serde_json::from_str(text).map(Self)
    }

    fn read<T: Deserialize<'a>>(self) -> Option<T> {
        serde_json::from_str(self.0.get()).ok()
    }

    pub(super) fn object(self) -> Object<'a> {
        self.read().unwrap_or_default()
    }

    pub(super) fn list(self) -> Option<impl ExactSizeIterator<Item = Self>> {
        Some(self.read::<Vec<&RawValue>>()?.into_iter().map(Self))
    }

    pub(super) fn text(self) -> Option<String> {
        self.read::<String>().map(|text| text.trim().into())
    }

    pub(super) fn is_false(self) -> bool {
        self.read() == Some(false)
    }

    /// A number, even in quotes.
    pub(super) fn number(self) -> Option<f64> {
        self.read().or_else(|| self.text()?.parse().ok())
    }

    /// An id. Maps write the same one as 7, 7.0 and "7".
    pub(super) fn id(self) -> Option<String> {
        let whole = || self.read::<i128>().map(|it| it.to_string());
        let id = self.text().or_else(whole).or_else(|| Some(self.read::<f64>()?.to_string()));
        id.filter(|it| !it.is_empty())
    }
}

impl fmt::Display for Json<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.get().fmt(f)
    }
}

impl<'a> Object<'a> {
    /// A field, in any letter case. A null counts as absent.
    pub(super) fn field(&self, name: &str) -> Option<Json<'a>> {
        let mut fields = self.0.iter().rev().filter(|(_, value)| value.get() != "null");
        fields.find(|(key, _)| key.0.trim().eq_ignore_ascii_case(name)).map(|it| Json(it.1))
    }

    /// The object in a field, which is empty if there is none.
    pub(super) fn inner(&self, name: &str) -> Self {
        self.field(name).map(Json::object).unwrap_or_default()
    }

    pub(super) fn id(&self, name: &str) -> Option<String> {
        self.field(name)?.id()
    }

    /// Says that a field is missing. Maps have fields of their own, so an unknown one matters only
    /// in place of one that is needed.
    pub(super) fn lacks(&self, name: &str) -> String {
        let is_near = |key: &&str| {
            key.len() < 2 * name.len()
                && (1..=2).contains(&strsim::damerau_levenshtein(&key.to_lowercase(), name))
        };
        match self.0.iter().map(|(key, _)| &*key.0).find(is_near) {
            Some(key) => format!("has no {name:?}, but has {key:?}"),
            None => format!("has no {name:?}"),
        }
    }
}

impl<'a> Deserialize<'a> for Object<'a> {
    fn deserialize<D: Deserializer<'a>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_map(Self::default())
    }
}

impl<'a> Visitor<'a> for Object<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut fields: M) -> Result<Self, M::Error> {
        while let Some(field) = fields.next_entry()? {
            self.0.push(field);
        }
        Ok(self)
    }
}
