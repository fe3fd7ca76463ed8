//! Lets a `#[test]` use a testbed with or without root.

use std::{
    env,
    io::{self, Write},
    process::{Command, Stdio},
    thread,
};

use super::{Error, privilege, sys, tools};

/// A variable that is set for the copy of a test that runs in a user namespace.
const IS_COPY: &str = "LAB_TEST_IN_USER_NAMESPACE";

/// Whether the calling test should go on. If not, it has passed in a copy of this process that
/// could enter a user namespace, or it was skipped aloud.
///
/// # Panics
/// If the copy fails, or if the test would be skipped while `CI` is `true`.
pub fn test_runs_here() -> bool {
    let test = thread::current().name().expect("libtest names a test's thread").to_owned();
    let outcome = if privilege::is_privileged() || env::var_os(IS_COPY).is_some() {
        privilege::check().map(|()| true)
    } else {
        run_copy(&test).map(|()| false)
    };
    unless_skipped(&test, outcome)
}

/// As [`test_runs_here`], for the programs that a test runs.
pub fn test_has_programs(programs: &[&str]) -> bool {
    let found = programs.iter().try_for_each(|name| tools::find_program(name).map(drop));
    unless_skipped(thread::current().name().unwrap_or_default(), found.map(|()| true))
}

fn unless_skipped(test: &str, outcome: Result<bool, Error>) -> bool {
    match outcome {
        Ok(here) => here,
        Err(Error::Unavailable(why)) if env::var("CI").as_deref() != Ok("true") => {
            // libtest would hide what `eprintln!` prints.
            let _ = io::stderr().write_all(format!("SKIPPED {test}: {why}\n").as_bytes());
            false
        }
        Err(error) => panic!("cannot run a testbed: {error}"),
    }
}

/// Runs a test in a copy of this process, which has threads and so cannot enter a user namespace.
fn run_copy(test: &str) -> Result<(), Error> {
    let mut copy = Command::new(env::current_exe().expect("the test binary has a path"));
    copy.args([test, "--exact", "--include-ignored"]).env(IS_COPY, "1").stderr(Stdio::inherit());
    sys::in_user_namespace(&mut copy);
    sys::tied_to_spawner(&mut copy);
    let output = copy.output().map_err(privilege::explain_refusal)?;
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains(" 1 passed"), "{report}");
    Ok(())
}
