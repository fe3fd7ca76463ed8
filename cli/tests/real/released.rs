//! State that releases have stored opens whole. `released/state/make` tells how it came about.

use std::fs;

use odvr_lab::testbed::{Signal, test_has_programs};
use serde_json::json;

use crate::harness::{Lab, wait_until};

const ARCHIVES: [&str; 1] = ["format-1.tar.gz"];

fn assert_opens_whole(archive: &str, from_backup: bool) {
    let Some(lab) = test_has_programs(&["tar"]).then(|| Lab::line(1)).flatten() else { return };
    let path = |name: &str| lab.folder().join(name);
    let archive = format!("{}/../released/state/{archive}", env!("CARGO_MANIFEST_DIR"));
    let mut unpack = std::process::Command::new("tar");
    unpack.args(["--no-same-owner", "-xzf", &archive, "-C"]).arg(lab.folder());
    assert!(lab.run(unpack).status.success());
    let state = if from_backup { path("restored") } else { path("controller") };
    if from_backup {
        lab.text(&state, &format!("restore {}", path("fleet.backup").display()));
    }

    // With no token, no controller, and the key that has since been replaced.
    let options = "agent --name n0 --address 10.77.0.1/16 --interface mesh0 --key-file";
    let start = |key| lab.command_in(&path("agent"), &format!("{options} {}", path(key).display()));
    let mut agent = lab.host(0).spawn(start("first.key")).unwrap();
    wait_until("the agent", || lab.run(lab.command_in(&path("agent"), "status")).status.success());
    let status = lab.json(&path("agent"), "status");
    assert_eq!(
        (&status["mode"], &status["settings"]),
        (&json!("proactive"), &json!({"popular-at": "9"}))
    );
    let key: odvr_routing::Key =
        fs::read_to_string(path("second.key")).unwrap().trim().parse().unwrap();
    assert_eq!(status["key_fingerprints"], json!([key.fingerprint()]));
    assert!(!path("agent/damaged-1").exists());
    agent.end(Signal::SIGTERM).unwrap();

    let _controller = lab.host(0).spawn(lab.command_in(&state, "controller")).unwrap();
    wait_until("the controller", || lab.run(lab.command_in(&state, "nodes")).status.success());
    let node = &lab.json(&state, "nodes")[0];
    assert_eq!(
        (&node["desired_mode"], &node["labels"]),
        (&json!("proactive"), &json!({"site": "Süd"}))
    );
    assert_eq!(node["desired_settings"], status["settings"]);
    assert_eq!(lab.json(&state, "token list")[0]["uses_left"], 1);
    assert_eq!(lab.json(&state, "api-key list")[0]["name"], "night shift");
    assert!(lab.text(&state, "audit").contains("began a change of the mesh key"));
    assert!(lab.text(&state, "events").contains("n0"));

    let _agent = lab.host(0).spawn(start("first.key")).unwrap();
    let remote = format!(
        "nodes --controller 127.0.0.1:7700 --api-key-file {}",
        path("operator.key").display()
    );
    wait_until("the old certificate and API key to work", || {
        lab.run(lab.command(&remote)).stdout.contains("online")
    });
}

#[test]
fn every_released_state_folder_opens_whole() {
    ARCHIVES.into_iter().for_each(|archive| assert_opens_whole(archive, false));
}

#[test]
fn every_released_backup_restores_whole() {
    ARCHIVES.into_iter().for_each(|archive| assert_opens_whole(archive, true));
}
