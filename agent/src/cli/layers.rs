//! Every option can come from a flag, an `ODVR_*` variable or a TOML file, in that order of rank.
//! The lower two are turned into flags, so all three are checked by the same code.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    path::{Path, PathBuf},
};

use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint, error::ErrorKind, parser::ValueSource};
use toml::de::{DeTable, DeValue};

use super::Usage;
use crate::text_file::{SMALL, read_text};

const CONFIG: &str = "config";
/// Their files are checked strictly. Other commands take what they can use from such a file.
const DAEMONS: [&str; 2] = ["agent", "controller"];

/// An option's values from outside the command line, and where they stood.
struct Setting {
    values: Vec<String>,
    origin: String,
}

pub(super) fn parse<C: clap::Parser>(
    mut words: Vec<OsString>,
    variable: &dyn Fn(&str) -> Option<String>,
) -> anyhow::Result<C> {
    let command = with_config_option(C::command());
    let mut origins = Vec::new();
    if let Ok(given) = command.clone().ignore_errors(true).try_get_matches_from(&words) {
        let (leaf, given) = leaf_of(&command, &given);
        let file = given.try_get_one::<PathBuf>(CONFIG).ok().flatten().cloned();
        let file = file
            .or_else(|| variable("ODVR_CONFIG").filter(|path| !path.is_empty()).map(Into::into));
        let mut settings = match file {
            Some(path) if leaf.get_arguments().any(|option| option.get_id() == CONFIG) => {
                from_file(&command, leaf, &path)?
            }
            _ => BTreeMap::new(),
        };
        let is_given = |option: &Arg| {
            given.value_source(option.get_id().as_str()) == Some(ValueSource::CommandLine)
        };
        let mut flags = Vec::new();
        for option in leaf.get_arguments() {
            let rivals = leaf.get_arguments().filter(|other| conflict(leaf, option, other));
            let Some(long) = option.get_long().filter(|_| !rivals.chain([option]).any(is_given))
            else {
                continue;
            };
            if let Some(setting) = from_variable(option, long, variable).or(settings.remove(long)) {
                flags.extend(to_flags(option, long, &setting)?);
                origins.push((long.to_owned(), setting.origin));
            }
        }
        let end = words.iter().position(|word| word == "--").unwrap_or(words.len());
        words.splice(end..end, flags);
    }
    let parsed = command
        .clone()
        .try_get_matches_from(words)
        .and_then(|matches| C::from_arg_matches(&matches));
    parsed.map_err(|error| one_line(&error, &origins).into())
}

fn with_config_option(command: Command) -> Command {
    if command.has_subcommands() {
        return command.mut_subcommands(with_config_option);
    }
    if command.get_arguments().next().is_none() {
        return command;
    }
    let help = "A TOML file whose keys are the long options' names. ODVR_* variables, such as \
                ODVR_STATE_DIR, outrank it, and flags outrank both";
    command.arg(
        Arg::new(CONFIG)
            .long(CONFIG)
            .value_name("FILE")
            .value_parser(clap::value_parser!(PathBuf))
            .help(help),
    )
}

fn leaf_of<'a>(command: &'a Command, matches: &'a ArgMatches) -> (&'a Command, &'a ArgMatches) {
    match matches
        .subcommand()
        .and_then(|(name, inner)| Some((command.find_subcommand(name)?, inner)))
    {
        Some((subcommand, inner)) => leaf_of(subcommand, inner),
        None => (command, matches),
    }
}

fn conflict(command: &Command, a: &Arg, b: &Arg) -> bool {
    command.get_arg_conflicts_with(a).contains(&b) || command.get_arg_conflicts_with(b).contains(&a)
}

fn repeats(option: &Arg) -> bool {
    matches!(option.get_action(), ArgAction::Append)
}

fn from_variable(
    option: &Arg,
    long: &str,
    variable: &dyn Fn(&str) -> Option<String>,
) -> Option<Setting> {
    let origin = format!("ODVR_{}", long.to_uppercase().replace('-', "_"));
    let text = variable(&origin).filter(|text| !text.trim().is_empty())?;
    let values =
        if repeats(option) { text.split(',').map(Into::into).collect() } else { vec![text] };
    Some(Setting { values, origin })
}

fn from_file(
    root: &Command,
    leaf: &Command,
    path: &Path,
) -> anyhow::Result<BTreeMap<String, Setting>> {
    let text = read_text("settings file", path, SMALL)?;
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
            let nearest = known
                .iter()
                .min_by_key(|long| strsim::damerau_levenshtein(long, &name))
                .unwrap_or(&"");
            return Err(Usage(format!(
                "{origin}: there is no setting {:?}; the nearest is {nearest:?}",
                key.get_ref()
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
                .map(|value| path.with_file_name("").join(value).display().to_string())
                .collect();
        }
        if let Some(first) = settings.insert(name.clone(), Setting { values, origin }) {
            return Err(Usage(format!("{}: {name} is set twice; keep one", first.origin)).into());
        }
    }
    Ok(settings)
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

fn to_flags(
    option: &Arg,
    long: &str,
    Setting { values, origin }: &Setting,
) -> Result<Vec<OsString>, Usage> {
    if values.len() != 1 && !repeats(option) {
        return Err(Usage(format!("{origin}: {long} takes one value, not a list")));
    }
    if option.get_action().takes_values() {
        return Ok(values.iter().map(|value| format!("--{long}={value}").into()).collect());
    }
    match super::truth(&values[0]) {
        Some(true) => Ok(vec![format!("--{long}").into()]),
        Some(false) => Ok(Vec::new()),
        None => Err(Usage(format!("{origin}: {long} must be true or false"))),
    }
}

/// clap's message without its usage block, and with the place that a value came from.
fn one_line(error: &clap::Error, origins: &[(String, String)]) -> Usage {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        error.exit();
    }
    let text = error.to_string();
    let wanted = text
        .split("\n\n")
        .filter(|part| !part.starts_with("Usage:") && !part.starts_with("For more"));
    let parts: Vec<_> =
        wanted.map(|part| part.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    let message = parts.join("; ").trim_start_matches("error: ").to_owned();
    Usage(match origins.iter().find(|(long, _)| message.contains(&format!("'--{long} "))) {
        Some((_, origin)) => format!("{origin}: {message}"),
        None if error.kind() == ErrorKind::ValueValidation => message,
        None => format!("{message}; see --help"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, clap::Parser)]
    enum Cli {
        Agent {
            #[arg(long)]
            name: String,
            #[arg(long)]
            label: Vec<String>,
            #[arg(long)]
            key_file: Option<PathBuf>,
            #[arg(long)]
            open: bool,
            #[arg(long, default_value_t = 1)]
            uses: u8,
        },
    }

    fn run(flags: &str, variables: &[(&str, &str)], file: &str) -> (PathBuf, Result<Cli, String>) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("odvr.toml");
        std::fs::write(&path, file).unwrap();
        let line = format!("odvr agent --config {} {flags}", path.display());
        let variable =
            |name: &str| variables.iter().find(|it| it.0 == name).map(|it| it.1.to_owned());
        let parsed = parse(line.split_whitespace().map(Into::into).collect(), &variable);
        (folder.path().into(), parsed.map_err(|error| error.to_string()))
    }

    #[test]
    fn a_flag_outranks_a_variable_which_outranks_the_file() {
        let file = "name = 'file'\nlabel = ['a=1']\nKey_File = 'key'\nopen = true\nuses = 7";
        let (folder, parsed) =
            run("--name flag", &[("ODVR_NAME", "variable"), ("ODVR_LABEL", "b=2,c=3")], file);
        let (name, label) = ("flag".into(), vec!["b=2".into(), "c=3".into()]);
        assert_eq!(
            parsed,
            Ok(Cli::Agent { name, label, key_file: Some(folder.join("key")), open: true, uses: 7 })
        );
    }

    #[test]
    fn a_mistake_in_the_file_gets_its_line_and_cure() {
        let cases = [
            (
                "name = 'a'\nlabl = []",
                "line 2: there is no setting \"labl\"; the nearest is \"label\"",
            ),
            ("name = 'a'\n\nuses = 300", "line 3: invalid value '300' for '--uses"),
            ("name = ['a', 'b']", "line 1: name takes one value"),
            ("\nname = a b", "line 2: "),
        ];
        for (file, expected) in cases {
            let error = run("", &[], file).1.unwrap_err();
            assert!(error.contains(expected) && !error.contains('\n'), "{error}");
        }
    }
}
