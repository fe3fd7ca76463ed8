//! What the daemons tell systemd, and the settings files that the package gives them.

use std::{fs, os::unix::net::UnixDatagram};

use crate::harness::{Lab, TIMEOUT};

const AGENT: &str = include_str!("../../../deploy/settings/agent.toml");
const CONTROLLER: &str = include_str!("../../../deploy/settings/controller.toml");

/// With every setting in use, but for those that need other files or hosts.
fn uncommented(example: &str) -> String {
    let needy = [
        "join-file",
        "http-cert-file",
        "http-key-file",
        "webhook",
        "street-map =",
        "otlp",
        "uplink-probe",
        "lan =",
        "mesh-key-file",
    ];
    let lines = example.lines().map(|line| match line.strip_prefix('#') {
        Some(setting)
            if setting.starts_with(char::is_alphabetic)
                && !needy.iter().any(|it| setting.starts_with(it)) =>
        {
            setting
        }
        _ => line,
    });
    lines.collect::<Vec<_>>().join("\n")
}

#[test]
fn each_daemon_runs_on_its_example_settings_and_says_that_it_is_ready_and_alive() {
    let Some(lab) = Lab::line(1) else { return };
    for (daemon, example, question) in
        [("agent", AGENT, "status"), ("controller", CONTROLLER, "nodes")]
    {
        let [state, file, socket] =
            ["state", "toml", "sock"].map(|it| lab.folder().join(format!("{daemon}.{it}")));
        fs::write(&file, uncommented(example)).unwrap();
        let systemd = UnixDatagram::bind(&socket).unwrap();
        systemd.set_read_timeout(Some(TIMEOUT)).unwrap();
        let mut command = lab.command_in(&state, &format!("{daemon} --config {}", file.display()));
        command.env("NOTIFY_SOCKET", socket).env("WATCHDOG_USEC", "300000");
        let process = lab.host(0).spawn(command).unwrap();
        let hear = || {
            let mut buffer = [0; 64];
            let length = systemd.recv(&mut buffer).unwrap_or_else(|_| panic!("{}", process.log()));
            String::from_utf8_lossy(&buffer[..length]).trim().to_owned()
        };
        assert_eq!(hear(), "READY=1");
        lab.text(&state, question);
        assert_eq!([hear(), hear()], ["WATCHDOG=1"; 2]);
    }
}

#[test]
fn the_example_settings_name_every_option() {
    for (daemon, example) in [("agent", AGENT), ("controller", CONTROLLER)] {
        let prefix = format!("odvr {daemon}: takes --");
        let facts = include_str!("../../../released/commands.txt").lines();
        let options: Vec<_> =
            facts.filter_map(|it| it.strip_prefix(&prefix)?.split(' ').next()).collect();
        assert!(options.len() > 10);
        for option in options.into_iter().filter(|&it| it != "config") {
            assert!(example.contains(&format!("{option} = ")), "{daemon}.toml lacks {option}");
        }
    }
}
