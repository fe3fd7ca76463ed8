//! The commands that need no privilege and touch no network.

use std::{
    fs,
    process::{Command, Output},
};

use serde_json::Value;

fn odvr(arguments: &str) -> Output {
    Command::new(env!("CARGO_BIN_EXE_odvr")).args(arguments.split_whitespace()).output().unwrap()
}

fn json(arguments: &str, exit_code: i32) -> Value {
    let output = odvr(&format!("{arguments} --json"));
    assert_eq!(output.status.code(), Some(exit_code), "{output:?}");
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn the_check_passes_odvr_and_tells_how_the_published_rules_loop() {
    let sound = json("check --depth quick", 0);
    assert_eq!((&sound["loop_found"], &sound["trace"]), (&false.into(), &Value::Array(vec![])));
    assert!(sound["states"].as_u64() > Some(10_000), "{sound}");

    let unsound = json("check --protocol odvr-paper", 1);
    assert_eq!(unsound["loop_found"], true);
    assert!(unsound["trace"].to_string().contains("go round"), "{unsound}");
}

#[test]
fn a_protocol_with_no_proactive_mode_is_refused_it() {
    let output = odvr("sim --protocol ldr --mode proactive");
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("ldr has no proactive mode"));
}

#[test]
fn a_capture_holds_every_frame_and_byte_that_the_report_counts() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.pcap");
    let report =
        json(&format!("sim --scenario grid:3x3 --seconds 20 --pcap {}", path.display()), 0);
    let number = |field: &str| report[field].as_u64().unwrap();
    assert_eq!((number("nodes"), number("loops"), number("delivered")), (9, 0, number("sent")));
    let headers = 24 + 16 * number("signalling_frames");
    assert_eq!(fs::metadata(path).unwrap().len(), headers + number("signalling_bytes"));
}

#[test]
fn protocols_and_modes_are_compared_on_the_same_traffic() {
    let runs =
        json("sim --scenario ring:5 --protocol odvr,odvr-paper --mode on-demand,proactive", 0);
    let runs = runs.as_array().unwrap();
    assert_eq!(runs.len(), 4);
    assert!(runs.iter().all(|run| run["sent"] == runs[0]["sent"]));
    let discoveries = |index: usize| runs[index]["discoveries"].as_u64().unwrap();
    assert!(discoveries(0) > 0 && discoveries(1) == 0, "{runs:?}");
}

#[test]
fn a_failing_seed_prints_a_command_that_fails_the_same_way() {
    let output = odvr("sim --scenario chaos --protocol odvr-paper --runs 20 --check");
    assert_eq!(output.status.code(), Some(1));
    let text = String::from_utf8(output.stdout).unwrap();
    let lines: Vec<_> = text.lines().collect();
    let at = lines.iter().position(|line| line.starts_with("  odvr sim")).unwrap();
    let replay = odvr(lines[at].trim().strip_prefix("odvr").unwrap());
    assert!(String::from_utf8_lossy(&replay.stdout).contains(lines[at - 1]), "{replay:?}");
}

#[test]
fn a_map_saved_by_windows_gives_the_same_run() {
    let folder = tempfile::tempdir().unwrap();
    let map = r#"{"links": [{"source": "a", "target": "b"},
        {"source": "b", "target": "c", "source_tq": 0.8}]}"#;
    let windows = format!("\u{feff}{}", map.replace('\n', "\r\n"));
    let files = [map.into(), windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()];
    let [plain, saved] = files.map(|bytes| {
        let path = folder.path().join("map.json");
        fs::write(&path, bytes).unwrap();
        json(&format!("sim --seconds 20 --topology {}", path.display()), 0)
    });
    assert_eq!((&plain["nodes"], &plain), (&3.into(), &saved));
}

#[test]
fn man_pages_and_completions_have_every_command_and_the_settings_file() {
    let folder = tempfile::tempdir().unwrap();
    assert!(odvr(&format!("man-pages {}", folder.path().display())).status.success());
    for (page, option) in [("odvr-agent.1", "interface"), ("odvr-token-create.1", "config")] {
        let text = fs::read_to_string(folder.path().join(page)).unwrap();
        assert!(text.contains(&format!(r"\-\-{option}")), "{text}");
    }
    let script = String::from_utf8(odvr("completions bash").stdout).unwrap();
    let ask =
        "COMP_WORDS=(odvr agent --conf) COMP_CWORD=2; _odvr odvr --conf agent; echo $COMPREPLY";
    let path = folder.path().join("script");
    fs::write(&path, script + ask).unwrap();
    assert_eq!(Command::new("bash").arg(path).output().unwrap().stdout, b"--config\n");
}

/// Runs `odvr` on a file with 1 GB of address space, and returns whether it worked and its errors.
fn with_little_memory(arguments: &str, content: String) -> (bool, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    let script = format!("ulimit -v 1000000; exec \"$0\" {arguments} \"$1\"");
    let mut shell = Command::new("sh");
    let output =
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_odvr")]).arg(file.path()).output().unwrap();
    (output.status.success(), String::from_utf8_lossy(&output.stderr).into())
}

#[test]
fn a_map_that_is_mostly_an_unknown_field_takes_little_memory() {
    let other = r#"{"a":0},"#.repeat(3 << 20);
    let map = format!(r#"{{"other": [{other} 0], "links": [{{"source": 1, "target": 2}}]}}"#);
    let (worked, errors) = with_little_memory("sim --seconds 10 --topology", map);
    assert!(worked && errors.contains("2 nodes"), "{errors}");
}

#[test]
fn a_huge_key_or_value_in_a_settings_file_is_not_echoed_whole() {
    let huge = "x".repeat(1_000_000);
    for (line, words) in
        [(format!("{huge} = 1"), "no setting"), (format!("seconds = '{huge}'"), "--seconds")]
    {
        let (worked, errors) = with_little_memory("sim --config", line);
        assert!(!worked && errors.contains(words) && errors.len() < 2000, "{errors:.3000}");
    }
}
