//! The dashboard as browsers and scripts meet it: over real HTTP, on loopback.

#[allow(dead_code, reason = "only the controller's own tests use all of it")]
#[path = "../../controller/tests/controller/harness.rs"]
mod harness;

use std::{io, net::SocketAddr};

use harness::{PATIENCE, Rig};
use odvr_proto::v1::{Mode, Role, session_response::Command};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
    sync::oneshot,
    task::JoinHandle,
    time::timeout,
};

const PROACTIVE: &str = r#"{"node":"n1","mode":"proactive"}"#;

struct Site {
    rig: Rig,
    address: SocketAddr,
    stop: oneshot::Sender<()>,
    server: JoinHandle<io::Result<()>>,
}

struct Reply {
    status: u16,
    head: String,
    body: String,
}

impl Site {
    async fn start() -> Self {
        Self::over(Rig::start().await)
    }

    fn over(rig: Rig) -> Self {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, (stop, stopped)) = (listener.local_addr().unwrap(), oneshot::channel());
        let shutdown = async { stopped.await.unwrap_or_default() };
        let server = tokio::spawn(odvr_dashboard::serve(rig.handle.clone(), listener, shutdown));
        Self { rig, address, stop, server }
    }

    /// In HTTP/1.0, whose answers come unchunked and end with the connection.
    async fn send(&self, line: &str, headers: &[&str], body: &str) -> BufReader<TcpStream> {
        let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
        let request = format!(
            "{line} HTTP/1.0\r\nHost: {}\r\nContent-Type: application/json\r\nContent-Length: {}\r\n{headers}\r\n{body}",
            self.address,
            body.len()
        );
        let mut stream = TcpStream::connect(self.address).await.unwrap();
        stream.write_all(request.as_bytes()).await.unwrap();
        BufReader::new(stream)
    }

    async fn ask(&self, line: &str, headers: &[&str], body: &str) -> Reply {
        let text = rest(self.send(line, headers, body).await).await;
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        Reply { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
    }

    async fn bearer(&self, role: Role) -> String {
        format!("Authorization: Bearer {}", self.rig.api_key(role).await)
    }

    fn origin(&self) -> String {
        format!("Origin: http://{}", self.address)
    }

    fn login_path(&self) -> String {
        let link = self.rig.handle.create_login_link().unwrap();
        link.strip_prefix("http://127.0.0.1:7701").unwrap().into()
    }

    async fn sign_in(&self) -> String {
        let reply = self.ask(&format!("GET {}", self.login_path()), &[], "").await;
        format!("Cookie: other=é; {}", reply.header("set-cookie").split(';').next().unwrap())
    }
}

impl Reply {
    fn header(&self, name: &str) -> &str {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).unwrap()
    }

    fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

async fn rest(mut stream: BufReader<TcpStream>) -> String {
    let mut text = String::new();
    timeout(PATIENCE, stream.read_to_string(&mut text)).await.unwrap().unwrap();
    text
}

async fn next_event(stream: &mut BufReader<TcpStream>) -> Value {
    loop {
        let mut line = String::new();
        assert_ne!(timeout(PATIENCE, stream.read_line(&mut line)).await.unwrap().unwrap(), 0);
        if let Some(data) = line.strip_prefix("data: ") {
            return serde_json::from_str(data).unwrap();
        }
    }
}

#[tokio::test]
async fn nothing_about_the_mesh_is_served_without_a_credential() {
    let site = Site::start().await;
    let api = ["session", "nodes", "nodes/n1", "links", "overhead", "events"];
    let others = ["GET /", "GET /metrics", "PUT /api/v1/mode", "DELETE /api/v1/session"];
    for line in
        api.map(|path| format!("GET /api/v1/{path}")).into_iter().chain(others.map(String::from))
    {
        for headers in [&[][..], &["Authorization: Bearer odvrkey_wrong"]] {
            assert_eq!(site.ask(&line, headers, "").await.status, 401, "{line}");
        }
    }
    assert!(site.ask("GET /", &[], "").await.body.contains("odvr login"));
}

#[tokio::test]
async fn a_login_link_signs_in_one_browser_and_a_link_checker_does_not_spend_it() {
    let site = Site::start().await;
    let path = site.login_path();
    assert!(!site.ask(&format!("HEAD {path}"), &[], "").await.head.contains("set-cookie"));
    let first = site.ask(&format!("GET {path}"), &[], "").await;
    assert!(first.header("set-cookie").ends_with("; HttpOnly; SameSite=Strict"));
    let second = site.ask(&format!("GET {path}"), &[], "").await;
    assert_eq!(second.status, 401);
    assert!(second.body.contains("already used") && second.body.contains("odvr login"));
}

#[tokio::test]
async fn a_browser_stays_signed_in_across_a_restart_until_it_signs_out() {
    let site = Site::start().await;
    let cookie = site.sign_in().await;
    let site = Site::over(site.rig.restart().await);
    let page = site.ask("GET /", &[&cookie], "").await;
    assert!(page.body.contains("Topology"));
    assert!(page.header("content-security-policy").starts_with("default-src 'none'"));

    let mut events = site.send("GET /api/v1/events", &[&cookie], "").await;
    next_event(&mut events).await;
    assert_eq!(
        site.ask("DELETE /api/v1/session", &[&cookie, &site.origin()], "").await.status,
        204
    );
    assert_eq!(site.ask("GET /", &[&cookie], "").await.status, 401);
    rest(events).await;
}

#[tokio::test]
async fn two_dashboards_on_one_host_keep_their_cookies_apart() {
    let (first, second) = (Site::start().await, Site::start().await);
    let cookies = [first.sign_in().await, second.sign_in().await];
    for site in [first, second] {
        assert_eq!(site.ask("GET /", &[&cookies[0], &cookies[1]], "").await.status, 200);
    }
}

#[tokio::test]
async fn an_api_key_reads_the_nodes_and_the_metrics() {
    let site = Site::start().await;
    let (_agent, key) = (site.rig.join(4).await, site.bearer(Role::Viewer).await);
    let node = &site.ask("GET /api/v1/nodes", &[&key], "").await.json()[0];
    let fields = ["name", "address", "online", "mode", "desired_mode"].map(|field| &node[field]);
    assert_eq!(json!(fields), json!(["n4", "10.77.0.4", true, "on-demand", "auto"]));
    assert!(site.ask("GET /metrics", &[&key], "").await.body.contains("\nodvr_nodes_online 1\n"));
    assert_eq!(site.ask("GET /api/v1/nodes/n5", &[&key], "").await.status, 404);
}

#[tokio::test]
async fn the_page_switches_a_mode() {
    let site = Site::start().await;
    let (_, mut agent) = site.rig.join(1).await;
    let headers = [&*site.sign_in().await, &*site.origin()];
    let (reply, _) = tokio::join!(site.ask("PUT /api/v1/mode", &headers, PROACTIVE), agent.obey(1));
    assert_eq!(reply.json(), json!({ "node": "n1", "applied": true }));
    let mark = &site.ask("GET /api/v1/overhead", &headers, "").await.json()["mode_changes"][0];
    assert_eq!(json!([mark["node"], mark["mode"]]), json!(["n1", "proactive"]));
}

#[tokio::test]
async fn neither_a_viewer_nor_another_site_can_switch_a_mode() {
    let site = Site::start().await;
    let _agent = site.rig.join(1).await;
    let (viewer, cookie) = (site.bearer(Role::Viewer).await, site.sign_in().await);
    for headers in [&[&*viewer][..], &[&cookie], &[&cookie, "Origin: http://127.0.0.1:1"]] {
        assert_eq!(site.ask("PUT /api/v1/mode", headers, PROACTIVE).await.status, 403);
    }
    assert_eq!(site.rig.nodes().await[0].desired_mode(), Mode::Auto);
}

#[tokio::test]
async fn a_bad_mode_is_refused_with_the_choices() {
    let site = Site::start().await;
    let key = site.bearer(Role::Operator).await;
    let reply = site.ask("PUT /api/v1/mode", &[&key], r#"{"node":"n1","mode":"fast"}"#).await;
    assert_eq!(reply.status, 400);
    assert_eq!(reply.json()["error"], r#""fast" is not a mode; use proactive, on-demand or auto"#);
}

#[tokio::test]
async fn a_live_stream_hurries_the_agents_sends_changes_and_ends_with_the_server() {
    let site = Site::start().await;
    let ((_, mut agent), key) = (site.rig.join(1).await, site.bearer(Role::Viewer).await);
    let mut events = site.send("GET /api/v1/events?node=n1", &[&key], "").await;
    let first = next_event(&mut events).await;
    assert_eq!((&first["detail"]["status"]["name"], &first["links"]), (&json!("n1"), &json!([])));
    assert!(matches!(agent.command().await, Ok(Command::Watch(_))));

    drop(agent);
    loop {
        let event = next_event(&mut events).await;
        assert_eq!(event.get("links"), None);
        if event["nodes"][0]["online"] == false {
            break;
        }
    }
    site.stop.send(()).unwrap();
    timeout(PATIENCE, site.server).await.unwrap().unwrap().unwrap();
    rest(events).await;
}

#[tokio::test]
async fn assets_come_from_the_binary_with_their_type() {
    let site = Site::start().await;
    let script = site.ask("GET /assets/js/main.js", &[], "").await;
    assert_eq!((script.status, script.header("content-type")), (200, "text/javascript"));
    assert_eq!(site.ask("GET /assets/../Cargo.toml", &[], "").await.status, 404);
}

#[tokio::test]
async fn every_route_admits_only_the_callers_that_it_should() {
    let site = Site::start().await;
    let token = site.rig.token(1).await;
    site.rig.enroll(&token, "n1").await.unwrap();
    let revoked = site.rig.api_key(Role::Admin).await;
    site.rig
        .admin()
        .revoke_key(odvr_proto::v1::RevokeKeyRequest { id: revoked.clone() })
        .await
        .unwrap();
    // Plain HTTP cannot carry a node's certificate, so its token stands for what an agent holds.
    let bad = [revoked, token.to_string()].map(|secret| format!("Authorization: Bearer {secret}"));
    let mut callers =
        Vec::from_iter(bad.into_iter().chain(["Accept: */*".into()]).map(|it| (it, None)));
    for role in [Role::Viewer, Role::Operator, Role::Admin] {
        callers.push((site.bearer(role).await, Some(role)));
    }

    // axum cannot list its routes.
    let routes = include_str!("../src/lib.rs")
        .split(".route(")
        .skip(1)
        .filter_map(|it| it.split('"').nth(1));
    let mut walked = 0;
    for path in routes.filter(|path| !["/login", "/assets/{*path}"].contains(path)) {
        for method in ["GET", "PUT", "POST", "PATCH", "DELETE"] {
            let needed = match (method, path) {
                (_, "/api/v1/audit") => Role::Admin,
                ("GET", _) | ("DELETE", "/api/v1/session") => Role::Viewer,
                _ => Role::Operator,
            };
            for (header, role) in &callers {
                let (line, mut first) =
                    (format!("{method} {}", path.replace("{name}", "n1")), String::new());
                let body = if method == "PUT" { PROACTIVE } else { "" };
                site.send(&line, &[header], body).await.read_line(&mut first).await.unwrap();
                let expected = match role {
                    _ if &first[9..12] == "405" => continue,
                    None => "401",
                    Some(role) if *role < needed => "403",
                    Some(_) => "20",
                };
                assert!(first[9..].starts_with(expected), "{line} as {role:?}: {first}");
                walked += 1;
            }
        }
    }
    assert!(walked >= 17 * 6, "{walked}");
}
