//! What an operator does to real agents through their controller.

use std::fs;

use odvr_lab::{
    testbed::{Signal, poll},
    topology::Topology,
};
use odvr_proto::v1::Mode;
use serde_json::json;

use crate::harness::{
    Lab, TIMEOUT, assert_refused, await_answers, find, lost, wait_for, wait_until,
};

#[test]
fn a_pushed_setting_outlives_a_restart_and_one_that_does_not_fit_is_refused() {
    let Some(mut lab) = Lab::line(2) else { return };
    let _controller = lab.boot_fleet("");
    assert!(lab.manage("node set forwarding=raw --node n1 --dry-run").contains("dry run"));
    assert_eq!(lab.node_status(1).forwarding, "offload");
    lab.manage("node set forwarding=raw --node n1");
    let state = || lab.json(&lab.controller_dir(), "node settings")[0]["state"].clone();
    wait_until("the setting to be confirmed", || state() == "applied");

    let output =
        lab.run(lab.command_in(&lab.controller_dir(), "node set announce=10.99.0.0/24 --node n1"));
    assert!(!output.status.success() && output.stdout.contains("--lan-range"), "{output:?}");
    let output = lab.run(lab.command_in(&lab.controller_dir(), "node set forwarding=fast --all"));
    assert_refused(&output, 2, &["offload, raw"]);

    lab.end(1, Signal::SIGKILL).unwrap();
    lab.start(1).unwrap();
    assert_eq!(lab.node_status(1).forwarding, "raw");
    lab.await_all_online();
    lab.manage("node set --remove forwarding --all");
    wait_until("its own setting to return", || lab.node_status(1).forwarding == "offload");
}

#[test]
fn pushed_settings_that_do_not_fit_at_a_start_are_left_out_and_not_forgotten() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(2)) else { return };
    let mut controller = lab.boot_fleet("");
    lab.manage("node set lan-range=10.78.0.0/16 --node n1");
    wait_until("it to be confirmed", || lab.node_status(1).settings_revision != 0);
    lab.end(1, Signal::SIGTERM).unwrap();
    lab.sh(1, "ip route add blackhole 10.78.0.0/16");
    lab.start(1).unwrap();
    wait_until("the controller's retry to fail", || {
        lab.node_status(1).refused_settings_revision != 0
    });

    controller.end(Signal::SIGKILL).unwrap();
    lab.sh(1, "ip route del blackhole 10.78.0.0/16");
    wait_until("the node to take them up again", || lab.node_status(1).settings.len() == 1);
}

#[test]
fn a_setting_that_costs_a_node_its_controller_rolls_back_unaided() {
    let Some(mut lab) = Lab::line(2) else { return };
    let _controller = lab.boot_fleet("--alert-delay 0s");
    assert!(lab.manage("node set protocol=ldr --node n1").contains("queued"));
    wait_until("the node to try it", || lab.node_status(1).protocol == "ldr");
    wait_until("the node to go back", || lab.node_status(1).protocol == "odvr");
    let alert = wait_for("the controller to hear why", || {
        let alert = find(&lab.json(&lab.controller_dir(), "alerts"), "kind", "not-applied")?;
        alert["text"].as_str()?.contains("could not reach its controller").then_some(alert)
    });
    assert_eq!((&alert["nodes"], lab.online().len()), (&json!(["n1"]), 2));
}

#[test]
fn the_mesh_key_changes_with_no_lost_packet_and_outlives_a_restart() {
    let Some(mut lab) = Lab::line(3) else { return };
    let _controller = lab.boot_fleet("");
    let (file, old) = (lab.folder().join("new.key"), lab.node_status(0).key_fingerprints);
    let flow = lab.pings(0, 2);
    await_answers(&flow, 10);
    for is_first in [true, false] {
        fs::write(&file, lab.run(lab.command("keygen")).stdout).unwrap();
        lab.manage(&format!("mesh-key rotate {}", file.display()));
        wait_until("it to end", || lab.manage("mesh-key status").contains("no change"));
        // So the key file ends up neither as it was nor up to date.
        if is_first {
            fs::copy(&file, lab.key_file(1)).unwrap();
        }
    }
    await_answers(&flow, 100);
    assert_eq!(lost(&flow), 0);

    lab.end(1, Signal::SIGKILL).unwrap();
    lab.start(1).unwrap();
    let new = lab.node_status(0).key_fingerprints;
    assert!(new.len() == 1 && new != old, "{new:?}");
    assert!(lab.nodes().all(|node| lab.node_status(node).key_fingerprints == new));
    await_answers(&flow, 10);
    lab.signal(1, Signal::SIGHUP).unwrap();
    wait_until("a reload", || lab.log(1).contains("reloaded"));
    assert_eq!(lab.node_status(1).key_fingerprints, new);
}

#[test]
fn a_node_that_accepts_no_connection_is_pinged_from_traced_and_removed_by_a_remote_admin() {
    let Some(mut lab) = Lab::with_tools(&Topology::line(3)) else { return };
    lab.sh(
        2,
        "nft add table inet wall
         nft add chain inet wall in { type filter hook input priority 0 ; }
         nft add rule inet wall in tcp flags & (syn | ack) == syn drop",
    );
    let _controller = lab.boot_fleet("");
    let key = lab.manage("api-key create --role admin --owner afar");
    let remote = |arguments: &str| {
        let mut command = lab.command(&format!("{arguments} --controller 10.77.0.1:7700"));
        command.env("ODVR_API_KEY", &key);
        lab.host(1).run(command).unwrap()
    };
    assert!(remote("ping n2 n0 --count 2").stdout.starts_with("n0 answered 2 of 2 echoes from n2"));
    let trace: serde_json::Value = remote("trace n2 10.77.0.1 --json").stdout.parse().unwrap();
    let hops = trace["hops"].as_array().unwrap().iter().map(|hop| hop["node"].as_str().unwrap());
    assert_eq!((Vec::from_iter(hops), &trace["reached"]), (vec!["n2", "n1", "n0"], &json!(true)));
    assert_refused(&remote("ping n2 192.0.2.1"), 1, &["not in the mesh"]);

    assert!(remote("node remove n2").status.success());
    lab.await_warning(2, "was removed");
    assert_eq!(lab.online(), ["n0", "n1"]);
    assert!(remote("audit").stdout.lines().nth(1).unwrap().ends_with("(afar)  removed n2"));
    assert!(remote(&format!("api-key revoke {key}")).status.success());
    assert_refused(&remote("nodes"), 1, &["API key"]);
}

#[test]
fn agents_renew_their_certificates_and_return_to_a_controller_restored_from_an_older_backup() {
    let Some(mut lab) = Lab::line(2) else { return };
    let mut controller = lab.boot_fleet("--certificate-lifetime 60s");
    let backup = lab.folder().join("backup").display().to_string();
    lab.manage("mode proactive --node n1");
    lab.manage(&format!("backup {backup}"));
    lab.manage("mode on-demand --node n1");
    let renewals = || {
        lab.manage("events")
            .lines()
            .filter(|it| it.contains("renewed") && it.contains("n1"))
            .count()
    };
    // The second comes as the first certificate lapses.
    assert!(poll(2 * TIMEOUT, || (renewals() >= 2).then_some(())).is_some());

    controller.end(Signal::SIGKILL).unwrap();
    fs::remove_dir_all(lab.controller_dir()).unwrap();
    lab.end(1, Signal::SIGKILL).unwrap();
    lab.manage(&format!("restore {backup}"));
    let _controller = lab.start_controller();
    lab.start(1).unwrap();
    lab.await_all_online();
    wait_until("the backup's mode", || lab.node_status(1).mode() == Mode::Proactive);
}

#[test]
fn a_node_that_the_controller_made_proactive_goes_by_its_own_rule_once_that_is_lost() {
    let Some(mut lab) = Lab::line(2) else { return };
    lab.add_args(0, ["--popular-window", "1s"]);
    let mut controller = lab.boot_fleet("");
    wait_until("the controller's own node to be promoted", || {
        lab.node_status(0).mode() == Mode::Proactive
    });
    assert!(lab.manage("decisions").contains("every node reports to the controller through it"));
    controller.end(Signal::SIGKILL).unwrap();
    wait_until("its own rule to turn it back", || lab.node_status(0).mode() == Mode::OnDemand);
    assert!(lab.node_status(0).mode_reason.contains("it turns proactive at 5"));
}
