//! A real Prometheus, set up as the manual says.

use std::{fs, process::Command};

use odvr_lab::{testbed::test_has_programs, topology::Topology};
use serde_json::Value;

use crate::harness::{Lab, wait_until};

const MANUAL: &str = include_str!("../../../docs/monitoring.md");

fn block(language: &str) -> &'static str {
    MANUAL.split(&format!("```{language}\n")).nth(1).unwrap().split("```").next().unwrap()
}

#[test]
fn prometheus_scrapes_the_metrics_and_answers_every_documented_query() {
    let mut line = Topology::line(3);
    line.names[2] = r#"<b>="屋根"\n} 1"#.into();
    let lab = test_has_programs(&["prometheus", "promtool"]).then(|| Lab::new(&line));
    let Some(mut lab) = lab.flatten() else { return };
    lab.add_args(2, ["--label", r#"a"b\={x="y"}"#]);
    let _controller = lab.boot_fleet("");
    let [key_file, settings, metrics] =
        ["viewer.key", "prometheus.yml", "metrics"].map(|it| lab.folder().join(it));
    let key = lab.manage("api-key create --role viewer");
    fs::write(&key_file, &key).unwrap();
    let scrape =
        block("yaml").replace("/etc/prometheus/odvr-viewer.key", key_file.to_str().unwrap());
    fs::write(&settings, format!("global: {{ scrape_interval: 1s }}\n{scrape}")).unwrap();
    let mut command = Command::new("prometheus");
    command
        .current_dir(lab.folder())
        .args(["--web.listen-address=127.0.0.1:9090", "--storage.tsdb.path=tsdb", "--config.file"])
        .arg(settings);
    let mut prometheus = lab.host(0).spawn(command).unwrap();

    let queries = block("promql").lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    for query in queries {
        wait_until(query, || {
            prometheus.check_alive().unwrap();
            let mut command = Command::new("promtool");
            command.args(["query", "instant", "--format=json", "http://127.0.0.1:9090", query]);
            lab.run(command)
                .stdout
                .parse::<Value>()
                .is_ok_and(|answer| answer[0]["value"].is_array())
        });
    }

    let response = lab.http_get(
        "http://127.0.0.1:7701/metrics",
        &format!("Authorization: Bearer {}\r\n", key.trim()),
    );
    let text = response.split_once("\r\n\r\n").unwrap().1;
    for name in text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(MANUAL.contains(&format!("`{name}`")), "{name} is not in the manual");
    }
    let rows = MANUAL.lines().filter(|row| row.starts_with("| `odvr_"));
    for name in rows.flat_map(|row| row.split('`')).filter(|it| it.starts_with("odvr_")) {
        // A reason shows with its first drop, and only a radio has a signal. Other tests have the rest.
        let parts =
            ["dropped", "_dbm", "_webhook_", "_multicast_", "_node_gateway", "_gateway_uplink"];
        let may_lack = parts.iter().any(|it| name.contains(it));
        assert!(text.contains(&format!("# TYPE {name} ")) || may_lack, "no {name}");
    }
    assert!(text.contains(r#"node="<b>=\"屋根\"\\n} 1""#), "{text}");
    fs::write(&metrics, text).unwrap();
    let check = Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(fs::File::open(metrics).unwrap())
        .output();
    assert!(check.as_ref().unwrap().status.success(), "{check:?}");
}
