//! SIGHUP.

use std::fs;

use odvr_lab::testbed::Signal;
use odvr_proto::v1::NodeStatus;

use crate::harness::{Lab, await_answers, lost, wait_until};

impl Lab {
    #[track_caller]
    fn reload(&mut self, node: usize, done: impl Fn(NodeStatus) -> bool) {
        self.signal(node, Signal::SIGHUP).unwrap();
        wait_until("the reload", || done(self.node_status(node)));
    }
}

#[test]
fn a_key_is_rotated_in_three_rounds_with_no_packet_lost() {
    let Some(mut lab) = Lab::running_line(3) else { return };
    let old = fs::read_to_string(lab.key_file(0)).unwrap();
    let new = lab.run(lab.command("keygen")).stdout;
    let flow = lab.pings(0, 2);
    for file in [format!("{old}{new}"), format!("{new}{old}"), new.clone()] {
        fs::write(lab.key_file(0), file).unwrap();
        for node in lab.nodes() {
            let before = lab.node_status(node).key_fingerprints;
            lab.reload(node, |status| status.key_fingerprints != before);
            await_answers(&flow, 30);
        }
    }
    assert_eq!((lost(&flow), lab.dropped(1, "unknown_key"), lab.counters(1).links_lost), (0, 0, 0));

    fs::write(lab.key_file(0), old).unwrap();
    lab.signal(0, Signal::SIGHUP).unwrap();
    lab.await_warning(1, "the same --key-file");
}

#[test]
fn a_clash_that_has_arisen_since_the_start_does_not_let_a_reload_end_the_agent() {
    let Some(mut lab) = Lab::with_tools(&odvr_lab::topology::Topology::line(2)) else { return };
    let file = lab.folder().join("odvr.toml");
    fs::write(&file, "").unwrap();
    lab.add_args(0, ["--config".as_ref(), file.as_os_str()]);
    lab.boot();
    lab.sh(0, "ip route append 10.77.0.0/16 dev mesh0");
    fs::write(&file, "forwarding = 'raw'").unwrap();
    lab.reload(0, |status| status.warnings.concat().contains("already has a route"));
    lab.sh(0, "ip route delete 10.77.0.0/16 dev mesh0");
    wait_until("its own route", || lab.sh(0, "ip route show proto 77").contains("10.77.0.0/16"));
    assert_eq!(lab.ping(0, 1), 1);
}

#[test]
fn running_flows_keep_a_node_popular_across_a_reload() {
    let Some(mut lab) = Lab::line(3) else { return };
    let file = lab.folder().join("odvr.toml");
    fs::write(&file, "popular-at = 3").unwrap();
    lab.add_args(2, ["--config".as_ref(), file.as_os_str()]);
    lab.boot();
    let flows = [lab.pings(0, 2), lab.pings(1, 2)];
    flows.iter().for_each(|flow| await_answers(flow, 20));
    fs::write(&file, "popular-at = 2").unwrap();
    lab.reload(2, |status| status.mode_reason.starts_with("2 or more sources"));
}

#[test]
fn a_node_with_many_lans_counts_its_sources_in_an_older_kernels_filter_memory() {
    let Some(mut lab) = Lab::line(3) else { return };
    // Before Linux 6.8 this is the host's alone, and already small.
    let _ = lab.host(2).set_sysctl("core/optmem_max", "10240");
    lab.add_args(2, ["--popular-at=2", "--announce=10.78.0.0/18"]);
    lab.boot_with("--lan-range=10.78.0.0/16 --forwarding=raw");
    let _flows = [lab.pings(0, 2), lab.pings(1, 2)];
    wait_until("it to be popular", || {
        lab.node_status(2).mode_reason.starts_with("2 or more sources")
    });
}

#[test]
fn new_settings_take_effect_and_bad_ones_leave_the_old_and_say_why() {
    let Some(mut lab) = Lab::line(3) else { return };
    let (file, key) = (lab.folder().join("odvr.toml"), lab.key_file(1).to_owned());
    fs::write(&file, "").unwrap();
    lab.add_args(1, ["--config".as_ref(), file.as_os_str()]);
    lab.boot();
    let flow = lab.pings(0, 2);
    lab.text(&lab.state_dir(1), "mode proactive");

    fs::write(&file, "label = ['site=church']\nforwarding = 'raw'").unwrap();
    lab.reload(1, |status| status.forwarding == "raw" && status.labels["site"] == "church");
    assert!(!lab.node_status(1).quarantined);
    await_answers(&flow, 20);

    let good_key = fs::read(&key).unwrap();
    lab.host(1).add_routes([([10, 99, 0, 1].into(), [10, 99, 0, 2].into())]).unwrap();
    let mistakes: [(&str, &[u8], &str); 3] = [
        ("\nforwarding = 'fast'", &good_key, "line 2"),
        ("", b"oops", "not a mesh key"),
        ("lan-range = '10.99.0.1/32/32'", &good_key, "already has a route"),
    ];
    for (settings, keys, cause) in mistakes {
        fs::write(&file, settings).and_then(|()| fs::write(&key, keys)).unwrap();
        lab.reload(1, |status| status.warnings.concat().contains(cause));
        assert_eq!(lab.node_status(1).forwarding, "raw");
        await_answers(&flow, 20);
    }
    fs::write(&file, "").unwrap();
    lab.reload(1, |status| status.warnings.is_empty() && status.forwarding == "offload");
    wait_until("the mode to hold", || {
        lab.route(0, 1).unwrap().is_some_and(|it| it.mode == lab.node_status(1).mode)
    });
    assert!(lab.log(1).contains("the old settings and keys stay"));
}
