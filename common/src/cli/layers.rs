//! Every option can come from a flag, an `ODVR_*` variable or a TOML file, in that order of rank.
//! The lower two are turned into flags, so all three are checked by the same code.

use std::{collections::BTreeMap, ffi::OsString, path::PathBuf};

use clap::{Arg, ArgAction, ArgMatches, Command, error::ErrorKind, parser::ValueSource};

use super::{Usage, parse_bool, settings_file};

pub(super) const CONFIG: &str = "config";

/// An option's values from outside the command line, and where they stood.
pub(super) struct Setting {
    pub(super) values: Vec<String>,
    pub(super) origin: String,
}

/// Parses `words` as a command line, and looks the variables up with `variable`.
pub fn parse<C: clap::Parser>(
    mut words: Vec<OsString>,
    variable: &dyn Fn(&str) -> Option<String>,
) -> anyhow::Result<C> {
    let command = command::<C>();
    let mut origins = Vec::new();
    if let Ok(given) = command.clone().ignore_errors(true).try_get_matches_from(&words) {
        let (leaf, given) = leaf_of(&command, &given);
        let file = given.try_get_one::<PathBuf>(CONFIG).ok().flatten().cloned();
        let file = file
            .or_else(|| variable("ODVR_CONFIG").filter(|path| !path.is_empty()).map(Into::into));
        let mut settings = match file {
            Some(path) if has_config_option(leaf) => settings_file::read(&command, leaf, &path)?,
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

/// A program's commands as users see them, `--config` included.
pub fn command<C: clap::CommandFactory>() -> Command {
    with_config_option(C::command())
}

fn has_config_option(command: &Command) -> bool {
    command.get_arguments().any(|option| option.get_id() == CONFIG)
}

fn with_config_option(command: Command) -> Command {
    if command.has_subcommands() {
        return command.mut_subcommands(with_config_option);
    }
    if command.get_arguments().next().is_none() || has_config_option(&command) {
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
    Some(Setting { values: if repeats(option) { split_list(&text) } else { vec![text] }, origin })
}

/// Splits at commas, but for those inside a URL.
fn split_list(text: &str) -> Vec<String> {
    let mut items = Vec::<String>::new();
    for piece in text.split(',') {
        match items.last_mut() {
            Some(url) if url.contains("://") && !piece.contains("://") => url.extend([",", piece]),
            _ => items.push(piece.into()),
        }
    }
    items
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
    match parse_bool(&values[0]) {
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
    let message = super::shorten(&message, super::MAX_ERROR_CHARS / 2);
    Usage(match origins.iter().find(|(long, _)| message.contains(&format!("'--{long} "))) {
        Some((_, origin)) => format!("{origin}: {message}"),
        None if error.kind() == ErrorKind::ValueValidation => message,
        None if error.kind() == ErrorKind::MissingRequiredArgument && message.contains("--") => {
            format!("{message}; give each as a flag or in the --config file, and see --help")
        }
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
    fn stray_spaces_and_another_letter_case_change_nothing_but_the_users_own_text() {
        let clean = run("", &[], "name = 'TRUE\u{a0}x'\nopen = true\nuses = 7").1;
        let messy = "\u{a0}NAME\u{a0}=\u{a0}'TRUE\u{a0}x'\u{200b}\n\u{3000}\nOpen = True\u{a0}\nuses=\u{a0}7";
        assert!(matches!(&clean, Ok(Cli::Agent { name, .. }) if name == "TRUE\u{a0}x"));
        assert_eq!(run("", &[], messy).1, clean);
    }

    #[test]
    fn a_file_that_nests_too_deep_is_refused() {
        for open in ["[", "{a="] {
            let error = run("", &[], &format!("label = {}", open.repeat(200_000))).1.unwrap_err();
            assert!(error.contains("line 1") && error.contains("recurs"), "{error}");
        }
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
