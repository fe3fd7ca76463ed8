//! The TOML file that `--config` names. Its keys are the long options' names.

use std::{collections::BTreeMap, iter::repeat_n, path::Path};

use clap::{Arg, Command, ValueHint};
use toml::de::{DeTable, DeValue};
use toml_parser::{Source, lexer::Token};

use super::{
    Usage,
    layers::{CONFIG, Setting},
    shorten,
};
use crate::text_file::{MAX_SETTINGS_BYTES, read_text};

/// The commands whose files are checked strictly. Others take what they can use from such a file.
const DAEMONS: [&str; 2] = ["agent", "controller"];
const MAX_KEY_CHARS: usize = 64;

pub(super) fn read(
    root: &Command,
    leaf: &Command,
    path: &Path,
) -> anyhow::Result<BTreeMap<String, Setting>> {
    let text = tidy(&read_text("settings file", path, MAX_SETTINGS_BYTES)?);
    let place = |offset: usize| {
        format!("{path:?}, line {}", text.bytes().take(offset).filter(|&b| b == b'\n').count() + 1)
    };
    let table = DeTable::parse(&text).map_err(|error| {
        let offset = error.span().unwrap_or_default().start;
        Usage(format!(
            "{}: {}; write each setting as key = \"value\"",
            place(offset),
            error.message()
        ))
    })?;

    let known = long_options(if DAEMONS.contains(&leaf.get_name()) { leaf } else { root });
    let mut settings = BTreeMap::new();
    for (key, value) in table.get_ref() {
        let (name, origin) =
            (key.get_ref().trim().to_lowercase().replace('_', "-"), place(key.span().start));
        if !known.contains(&name.as_str()) {
            // Comparing a long key with every option would take many seconds.
            let name = shorten(&name, MAX_KEY_CHARS);
            let nearest = known
                .iter()
                .min_by_key(|long| strsim::damerau_levenshtein(long, &name))
                .unwrap_or(&"");
            return Err(Usage(format!(
                "{origin}: there is no setting {:?}; the nearest is {nearest:?}",
                shorten(key.get_ref(), MAX_KEY_CHARS)
            ))
            .into());
        }
        let wrong_shape = || {
            Usage(format!(
                "{origin}: {name} must be a text, a number, true or false, or a list of them"
            ))
        };
        let mut values = flatten(value.get_ref()).ok_or_else(wrong_shape)?;
        let is_path = |option: &Arg| {
            option.get_long() == Some(&name) && option.get_value_hint() == ValueHint::AnyPath
        };
        if leaf.get_arguments().any(is_path) {
            // A daemon's working folder is nobody's choice, so paths start beside the file.
            values = values
                .iter()
                .map(|value| match value.contains("://") {
                    true => value.to_string(),
                    false => path.with_file_name("").join(value).display().to_string(),
                })
                .collect();
        }
        if let Some(first) = settings.insert(name.clone(), Setting { values, origin }) {
            return Err(Usage(format!("{}: {name} is set twice; keep one", first.origin)).into());
        }
    }
    Ok(settings)
}

/// Outside strings, takes `True` for `true`, and a web page's spaces for plain ones.
fn tidy(text: &str) -> String {
    let is_odd_blank =
        |c: char| (!c.is_ascii() && c.is_whitespace()) || "\u{200b}\u{feff}".contains(c);
    // As long as the original at every point, so that its tokens' spans fit both.
    let plain: String = (text.chars())
        .flat_map(|c| if is_odd_blank(c) { repeat_n(' ', c.len_utf8()) } else { repeat_n(c, 1) })
        .collect();
    let piece = |token: Token| {
        let span = token.span().start()..token.span().end();
        let truth =
            ["true", "false"].into_iter().find(|it| plain[span.clone()].eq_ignore_ascii_case(it));
        truth.unwrap_or(if token.kind().encoding().is_some() { &text[span] } else { &plain[span] })
    };
    Source::new(&plain).lex().map(piece).collect()
}

fn long_options(command: &Command) -> Vec<&str> {
    let own = command.get_arguments().filter_map(Arg::get_long).filter(|&long| long != CONFIG);
    own.chain(command.get_subcommands().flat_map(long_options)).collect()
}

fn flatten(value: &DeValue<'_>) -> Option<Vec<String>> {
    let scalar = |value: &DeValue<'_>| match value {
        DeValue::String(text) => Some(text.trim().to_owned()),
        DeValue::Integer(number) => Some(number.to_string()),
        DeValue::Float(number) => Some(number.to_string()),
        DeValue::Boolean(flag) => Some(flag.to_string()),
        _ => None,
    };
    match value {
        DeValue::Array(items) => items.iter().map(|item| scalar(item.get_ref())).collect(),
        // The natural way to write labels.
        DeValue::Table(pairs) => pairs
            .iter()
            .map(|(key, value)| Some(format!("{}={}", key.get_ref(), scalar(value.get_ref())?)))
            .collect(),
        single => Some(vec![scalar(single)?]),
    }
}
