//! `odvr-agent`, the small program.

use std::process::{Command, Output};

fn run(arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_odvr-agent")).args(arguments).output().unwrap()
}

#[test]
fn it_has_a_nodes_commands_and_no_others() {
    for command in ["keygen", "agent", "status", "neighbors", "routes", "mode", "doctor"] {
        assert!(run(&[command, "--help"]).status.success(), "{command}");
    }
    assert_eq!(run(&["controller"]).status.code(), Some(2));
}

#[test]
fn each_key_that_it_makes_is_new_and_can_be_read() {
    let [first, second] = [(); 2].map(|()| String::from_utf8(run(&["keygen"]).stdout).unwrap());
    assert_ne!(first, second);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &first).unwrap();
    assert_eq!(odvr_agent::cli::read_mesh_key(file.path()).unwrap().to_hex(), first.trim());
}
