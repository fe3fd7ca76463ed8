//! Renaming, renumbering and draining a node, and moving the controller. No command is run on a node.

use std::fs;

use odvr_lab::{
    testbed::{Signal, Start},
    topology::Topology,
};
use odvr_proto::v1::Mode;
use serde_json::json;

use crate::harness::{Lab, assert_refused, await_answers, lost, wait_until};

#[test]
fn a_renamed_node_keeps_its_identity_labels_and_mode_through_restarts_and_loses_no_packet() {
    let Some(mut lab) = Lab::line(3) else { return };
    let (mut controller, _) = lab.join_all("");
    lab.manage("node label site=harbour --node n1");
    lab.manage("mode proactive --node n1");
    let flow = lab.pings(0, 2);
    assert!(lab.manage("node rename n1 school").contains("applied"));
    await_answers(&flow, 20);
    assert_eq!((lost(&flow), lab.node_status(1).name.as_str()), (0, "school"));
    let refused = lab.run(lab.command_in(&lab.controller_dir(), "node rename n2 School"));
    assert_refused(&refused, 2, &["too like"]);
    assert_eq!(
        lab.text(&lab.state_dir(2), "resolve school").trim(),
        lab.address(1).unwrap().to_string()
    );

    controller.end(Signal::SIGKILL).unwrap();
    lab.start(1).unwrap();
    let _controller =
        lab.start_controller_on(0, &lab.controller_dir(), "--mesh-range 10.77.0.0/16");
    wait_until("all to be back", || lab.online() == ["n0", "n2", "school"]);
    let node = lab.listed("school");
    assert_eq!(
        (&node["labels"], lab.node_status(1).mode()),
        (&json!({"site": "harbour"}), Mode::Proactive)
    );
    assert!(
        node["former_names"]["n1"].is_u64() && lab.manage("audit").contains("renamed n1 to school")
    );
    assert_eq!(lab.json(&lab.controller_dir(), "token list")[0]["used"], 3);
    assert!(lab.manage("nodes").contains(env!("CARGO_PKG_VERSION")));
}

#[test]
fn a_new_name_in_a_nodes_own_settings_renames_it_unless_another_has_that() {
    let Some(mut lab) = Lab::line(2) else { return };
    let (_controller, token) = lab.start_handing_out("--mesh-range 10.77.0.0/16", 2);
    let file = lab.folder().join("agent.toml");
    fs::write(&file, "name = 'barn'").unwrap();
    lab.join(0, &token);
    lab.reset_args(1, Start::Blank);
    lab.add_args(1, ["--join", &token, "--config", file.to_str().unwrap()]);
    lab.start(1).unwrap();
    wait_until("it to join", || lab.online() == ["barn", "n0"]);
    let rename = |lab: &mut Lab, name| {
        fs::write(&file, format!("name = '{name}'")).unwrap();
        lab.signal(1, Signal::SIGHUP).unwrap();
    };
    rename(&mut lab, "n0");
    wait_until("a warning", || lab.manage("status --node barn").contains("It calls itself \"n0\""));
    rename(&mut lab, "mill");
    wait_until("the controller to follow", || lab.online() == ["mill", "n0"]);
    assert_eq!(lab.json(&lab.controller_dir(), "nodes").as_array().unwrap().len(), 2);
}

#[test]
fn a_renumbered_node_is_found_at_its_new_address_and_none_gets_anothers() {
    let Some(mut lab) = Lab::line(4) else { return };
    let (_controller, _) = lab.join_all("");
    assert_eq!(lab.text(&lab.state_dir(3), "resolve n2").trim(), "10.77.0.3");
    lab.manage("node renumber n2 10.77.0.40");
    wait_until("it to be confirmed", || {
        let node = lab.listed("n2");
        node["address"] == "10.77.0.40"
            && node["pending"] == false
            && node["settings_refusal"] == ""
    });
    wait_until("its name to follow", || {
        lab.text(&lab.state_dir(3), "resolve n2").trim() == "10.77.0.40"
    });
    lab.start(2).unwrap();
    lab.wait_until_ready().unwrap();
    assert_eq!((lab.address(2).unwrap().to_string(), lab.ping(3, 0)), ("10.77.0.40".into(), 3));

    for (arguments, words) in [
        ("renumber n3 10.77.0.40", "n2 has it"),
        ("renumber n3 10.77.0.3", "may go back"),
        ("renumber n0 10.77.0.9", "move the controller first"),
        ("set address=10.77.0.50/16 --all", "for one node"),
    ] {
        let command = lab.command_in(&lab.controller_dir(), &format!("node {arguments}"));
        assert_refused(&lab.run(command), 2, &[words]);
    }
}

#[test]
fn a_node_goes_back_from_an_address_that_cuts_it_off() {
    let Some(mut lab) = Lab::line(2) else { return };
    let (_controller, _) = lab.join_all("");
    lab.manage("node renumber n1 10.99.0.2/16");
    wait_until("it to give that up", || lab.listed("n1")["settings_refusal"] != "");
    assert_eq!(lab.listed("n1")["address"], "10.77.0.2");
}

#[test]
fn agents_follow_the_controller_to_another_node_even_one_that_was_off_when_they_were_told() {
    let Some(mut lab) = Lab::line(4) else { return };
    let (mut old, _) = lab.join_all("");
    lab.end(3, Signal::SIGTERM).unwrap();
    wait_until("the node to be offline", || lab.online().len() == 3);
    let said = lab.manage("controller-address add 10.77.0.3:7700");
    assert!(said.lines().last().unwrap().ends_with("all but n3"), "{said}");
    let backup = lab.folder().join("backup");
    lab.manage(&format!("backup {}", backup.display()));
    old.end(Signal::SIGTERM).unwrap();

    fs::remove_dir_all(lab.controller_dir()).unwrap();
    lab.manage(&format!("restore {}", backup.display()));
    let options = "--mesh-range 10.77.0.0/16 --advertise 10.77.0.3:7700";
    let _new = lab.start_controller_on(2, &lab.controller_dir(), options);
    lab.start(3).unwrap();
    wait_until("the others to follow", || lab.online().len() >= 3);
    lab.start(1).unwrap();
    lab.await_all_online();
    wait_until("each to say so", || {
        lab.nodes().all(|it| lab.status(it).is_ok_and(|it| it.controller == "10.77.0.3:7700"))
    });
}

#[test]
fn a_drained_node_is_avoided_with_no_loss_and_opens_no_alert_until_it_resumes() {
    let Some(mut lab) = Lab::new(&Topology::ring(6)) else { return };
    let (_controller, _) = lab.join_all("--alert-delay 2s");
    let flow = lab.pings(1, 3);
    await_answers(&flow, 50);
    assert_eq!(lab.ping(1, 3), 2);
    assert!(lab.manage("node drain n2").contains("applied"));
    wait_until("both ways to go round", || lab.ping(1, 3) == 4 && lab.ping(3, 1) == 4);
    assert!(lab.manage("nodes").contains("online (drained)") && lab.ping(1, 2) == 1);
    lab.end(2, Signal::SIGTERM).unwrap();
    await_answers(&flow, 100);
    assert_eq!(lost(&flow), 0);

    // An alert for a node that stops later shows that the first one's time has come and gone.
    wait_until("it to be offline", || lab.online().len() == 5);
    lab.end(4, Signal::SIGTERM).unwrap();
    wait_until("an alert for another node", || lab.manage("alerts").contains("n4"));
    lab.start(4).unwrap();
    wait_until("that to be over", || lab.json(&lab.controller_dir(), "alerts") == json!([]));
    assert!(lab.manage("node resume n2").contains("queued"));
    wait_until("its own alert", || lab.manage("alerts").contains("n2 is offline"));
    lab.start(2).unwrap();
    wait_until("it to resume", || lab.listed("n2")["drained"] == false);
}
