//! Four outages in a village, and what is known of them after the controller has restarted: in the
//! commands, in Alertmanager and in a browser.

use std::{fs, path::Path, process::Command, time::Duration};

use odvr_lab::testbed::{
    Process, Signal,
    site::{self, *},
    test_has_programs,
};
use serde_json::Value;

use crate::harness::{Lab, await_answers, wait_for, wait_until};

const ALERTMANAGER: &str = "127.0.0.1:9093";
const PING_INTERVAL: Duration = Duration::from_millis(100);
/// As many as are sent in a minute.
const PINGS: usize = 600;

fn now() -> u64 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_secs()
}

impl Lab {
    fn list(&self, arguments: &str) -> Vec<Value> {
        self.json(&self.controller_dir(), arguments).as_array().unwrap().clone()
    }

    #[track_caller]
    fn await_alert(&self, kind: &str, node: &str) {
        let is_it = |it: &Value| {
            it["kind"] == kind && it["nodes"].as_array().unwrap().contains(&node.into())
        };
        wait_until(kind, || self.list("alerts").iter().any(is_it));
    }

    fn start_alertmanager(&self) -> Process {
        let settings = self.folder().join("alertmanager.yml");
        fs::write(&settings, "route: { receiver: nobody }\nreceivers: [{ name: nobody }]\n")
            .unwrap();
        let mut command = Command::new("prometheus-alertmanager");
        command
            .args(["--cluster.listen-address=", &format!("--web.listen-address={ALERTMANAGER}")]);
        command
            .arg("--config.file")
            .arg(settings)
            .arg("--storage.path")
            .arg(self.folder().join("alertmanager"));
        self.host(0).spawn(command).unwrap()
    }

    /// The summaries of the alerts that are firing there.
    fn firing(&self) -> Vec<String> {
        let page = self.http_get(&format!("http://{ALERTMANAGER}/api/v2/alerts"), "");
        let alerts: Vec<Value> =
            serde_json::from_str(page.split_once("\r\n\r\n").unwrap().1).unwrap();
        alerts.iter().map(|it| it["annotations"]["summary"].as_str().unwrap().into()).collect()
    }

    fn await_calm(&self) {
        // A link that has flapped must hold for a while first.
        wait_until("every node to be back", || self.online().len() == HOST_A);
        let calm = odvr_lab::testbed::poll(Duration::from_secs(300), || {
            self.list("alerts").is_empty().then_some(())
        });
        assert!(calm.is_some(), "{:?}", self.list("alerts"));
        wait_until("Alertmanager to hear of it", || self.firing().is_empty());
    }
}

#[test]
fn a_bad_minute_a_dead_uplink_a_cut_and_a_crash_are_one_alert_each_and_are_found_after_a_restart() {
    let dashboard = Path::new(env!("CARGO_MANIFEST_DIR")).join("../dashboard");
    let playwright = dashboard.join("node_modules/.bin/playwright-core");
    if !test_has_programs(&["prometheus-alertmanager", "node", playwright.to_str().unwrap()]) {
        return;
    }
    let options = format!("--alert-delay 5s --webhook alertmanager=http://{ALERTMANAGER}");
    let mut started = None;
    let Some(mut lab) = Lab::site(|lab| {
        started = Some((lab.start_alertmanager(), lab.start_controller_with(&options)));
        lab.invite(&Vec::from_iter(0..HOST_A));
    }) else {
        return;
    };
    let (_alertmanager, mut controller) = started.unwrap();
    lab.await_calm();
    let weakest = &lab.list("weak-points")[0];
    assert_eq!(
        (&weakest["nodes"][0], &weakest["lose_gateway"], &weakest["lose_controller"]),
        (&"n1".into(), &2.into(), &3.into())
    );
    let flow = lab.host(ROUTER_A).flow(lab.address(ROUTER_B).unwrap(), PING_INTERVAL).unwrap();
    await_answers(&flow, 100);

    let (first, sent) = (now(), flow.probes().len());
    let set_delivery = |share| {
        [(RELAY, ROUTER_B), (ROUTER_B, RELAY)].map(|(a, b)| lab.set_delivery(a, b, share).unwrap())
    };
    set_delivery(0.6);
    silence_uplink(&lab, GATEWAYS[0]).unwrap();
    lab.await_alert("uplink-down", "n3");
    wait_until("an alert for the link", || lab.list("alerts").len() == 2);
    wait_until("a minute of pings", || flow.probes().len() >= sent + PINGS);
    assert!(
        lab.firing().contains(&"the gateway n3 has lost its uplink".into()),
        "{:?}",
        lab.firing()
    );
    let key = lab.manage("api-key create --role viewer");
    let metrics = || {
        lab.http_get(
            "http://127.0.0.1:7701/metrics",
            &format!("Authorization: Bearer {}\r\n", key.trim()),
        )
    };
    for line in [
        "odvr_gateways_working 1",
        r#"odvr_gateway_uplink{family="ipv4",node="n3"} 0"#,
        r#"odvr_node_gateway{gateway="10.77.0.5",node="n0"} 1"#,
        r#"odvr_webhook_failing{webhook="1"} 0"#,
    ] {
        wait_until(line, || metrics().contains(line));
    }
    set_delivery(1.0);
    lab.sh(site::SERVER, "nft delete table inet deaf");
    let mended = now();
    lab.await_calm();
    drop(flow);

    let second = now();
    lab.cut(RELAY, GATEWAYS[1]).unwrap();
    lab.end(ROUTER_B, Signal::SIGKILL).unwrap();
    ["n2", "n4"].iter().for_each(|node| lab.await_alert("offline", node));
    let mut restart = |lab: &Lab, signal| {
        controller.end(signal).unwrap();
        controller = lab.start_controller_with(&options);
    };
    restart(&lab, Signal::SIGTERM);
    // By the time that a new fault has opened an alert, the old ones have been looked at again.
    wait_until("the others to be back", || lab.online().len() == 3);
    lab.end(GATEWAYS[0], Signal::SIGTERM).unwrap();
    wait_until("the mesh to have no gateway", || {
        lab.manage("alerts").contains("its agent was stopped")
    });
    assert!(lab.list("events --kind alert-resolved").len() == 2, "{}", lab.manage("events --all"));
    lab.heal(RELAY, GATEWAYS[1]).unwrap();
    [ROUTER_B, GATEWAYS[0]].iter().for_each(|&node| lab.start(node).unwrap());
    lab.await_calm();
    restart(&lab, Signal::SIGKILL);
    wait_until("every node to be back", || lab.online().len() == HOST_A);

    let log = lab.manage("events --all");
    println!("{log}\n{}\n{}", lab.manage("links --since 1h"), lab.manage("history n1 n2"));
    let ids = |kind| {
        let mut ids = Vec::from_iter(
            lab.list(&format!("events --kind {kind}")).iter().map(|it| it["alert"]["id"].as_u64()),
        );
        ids.sort_unstable();
        ids
    };
    // The fifth is the gateway that was stopped.
    assert_eq!(
        (ids("alert-opened").len(), ids("alert-opened")),
        (5, ids("alert-resolved")),
        "{log}"
    );
    let found = |arguments: &str, since: u64| {
        let lines = lab.list(&format!("events {arguments}"));
        lines.iter().any(|it| it["time"].as_u64() >= Some(since))
    };
    assert!(
        found("--node n3 --kind uplink-down", first) && found("--node n2 --kind crashed", second),
        "{log}"
    );
    assert!(
        found("--node n4 --kind cut-off --search between", second)
            && found("--node n3 --kind stopped", second),
        "{log}"
    );
    assert!(log.contains("it had been cut off behind the link between n1 and n4"), "{log}");
    let of_the_minute = |it: &Value| (first - 60..mended).contains(&it["time"].as_u64().unwrap());
    let steps =
        wait_for("the link's past", || Some(lab.list("history n1 n2")).filter(|it| !it.is_empty()));
    assert!(
        steps.iter().filter(|it| of_the_minute(it)).any(|it| it["worst_quality"].as_f64()
            < Some(0.5)
            && it["quality"].as_f64() < Some(0.8)),
        "{steps:?}"
    );
    let untouched = lab.list("links --since 1h --node n0");
    assert!(untouched[0]["worst_quality"].as_f64() > Some(0.9), "{untouched:?}");
    assert!(lab.list("history n3").iter().any(|it| it["no_uplink_seconds"].as_u64() > Some(0)));

    let mut browser = Command::new("node");
    browser.arg(dashboard.join("browser/outages.js")).arg(lab.manage("login").trim());
    browser.args([first, mended].map(|it| it.to_string()));
    let output = lab.host(0).spawn(browser).unwrap().wait(Duration::from_secs(600)).unwrap();
    assert!(output.status.success(), "{}", output.stderr);
}
