//! Who gets in, and what they may do.

use odvr_proto::v1::{Mode, Role};
use tokio::io::AsyncBufReadExt;

use crate::site::{PROACTIVE, Site, next_event, rest};

const VIEWS: [&str; 10] = [
    "/",
    "/topology",
    "/paths",
    "/destinations",
    "/overhead",
    "/nodes",
    "/node",
    "/link",
    "/events",
    "/access",
];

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

    let description = site.ask("GET /api/v1/openapi.json", &[&callers[3].0], "").await.json();
    let described = description["paths"].as_object().unwrap().keys().map(String::as_str);
    let mut walked = 0;
    for path in described.chain(VIEWS).chain(["/api/v1/openapi.json"]) {
        for method in ["GET", "PUT", "POST", "PATCH", "DELETE"] {
            let is_guarded = ["audit", "tokens", "keys", "mesh-key", "controller-addresses"]
                .iter()
                .any(|it| path.contains(it));
            let needed = match (method, path) {
                _ if is_guarded => Role::Admin,
                ("DELETE", "/api/v1/nodes") => Role::Admin,
                ("GET", _) | (_, "/api/v1/session") => Role::Viewer,
                _ => Role::Operator,
            };
            let tag = &description["paths"][path][method.to_lowercase()]["tags"][0];
            assert!(tag.is_null() || *tag == needed.to_string(), "{method} {path} says {tag}");
            for (header, role) in &callers {
                let (line, mut first) =
                    (format!("{method} {}", path.replace("{name}", "n1")), String::new());
                let line = line.replace("{id}", "00000000");
                site.send(&line, &[header], "").await.read_line(&mut first).await.unwrap();
                let expected: &[&str] = match role {
                    _ if &first[9..12] == "405" => continue,
                    None => &["401"],
                    Some(role) if *role < needed => &["403"],
                    Some(_) if line == "GET /api/v1/session" => &["204"],
                    Some(_) if line == "GET /api/v1/destinations/history" => &["400"],
                    Some(_)
                        if ["link", "node", "topology"]
                            .iter()
                            .any(|it| line == format!("GET /api/v1/history/{it}")) =>
                    {
                        &["400"]
                    }
                    Some(_) if method == "GET" => &["200"],
                    // With no body and no such id, a change gets only as far as its checks.
                    Some(_) => &["204", "400", "404"],
                };
                assert!(expected.contains(&&first[9..12]), "{line} as {role:?}: {first}");
                walked += 1;
            }
        }
    }
    assert!(walked >= 37 * 6, "{walked}");
}

#[tokio::test]
async fn a_key_signs_a_browser_in_with_its_role_until_the_key_is_revoked() {
    let site = Site::start().await;
    let admin = site.bearer(Role::Admin).await;
    let made = site.ask("POST /api/v1/keys", &[&admin], r#"{"role":"Viewer"}"#).await.json();
    let key = format!("Authorization: Bearer {}", made["key"].as_str().unwrap());
    let reply = site.ask("POST /api/v1/session", &[&key], "").await;
    let cookie = format!("Cookie: {}", reply.cookie());
    let browser = [&*cookie, &*site.origin()];
    assert_eq!(site.ask("GET /nodes", &browser, "").await.status, 200);
    assert_eq!(site.ask("PUT /api/v1/mode", &browser, PROACTIVE).await.status, 403);
    assert_eq!(site.ask("POST /api/v1/session", &browser, "").await.status, 401);

    let revoke = format!("DELETE /api/v1/keys/{}", made["id"].as_str().unwrap());
    assert_eq!(site.ask(&revoke, &[&admin], "").await.status, 204);
    assert_eq!(site.ask("GET /nodes", &browser, "").await.status, 401);
}

#[tokio::test]
async fn an_operator_neither_pushes_settings_nor_follows_an_admins_lists() {
    let site = Site::start().await;
    let (_agent, key) = (site.rig.join(1).await, site.bearer(Role::Operator).await);
    let push = r#"{"all":true,"set_settings":{"gateway":"true"}}"#;
    assert_eq!(site.ask("POST /api/v1/changes", &[&key], push).await.status, 403);
    for section in ["audit", "tokens", "keys"] {
        let line = format!("GET /api/v1/events?sections=nodes,{section}");
        assert_eq!(site.ask(&line, &[&key], "").await.status, 403);
    }
}

#[tokio::test]
async fn another_name_for_this_host_is_refused_unless_a_key_comes_with_it() {
    let site = Site::start().await;
    let (cookie, key) = (site.sign_in().await, site.bearer(Role::Viewer).await);
    let (host, login) = ("Host: other.example", format!("GET {}", site.login_path()));
    for (line, header) in [("GET /", &*cookie), (&login, "Authorization: Bearer odvrkey_wrong")] {
        let reply = site.ask(line, &[host, header], "").await;
        assert_eq!(reply.status, 421);
        assert!(reply.body.contains("--dashboard-url"));
    }
    assert_eq!(site.ask("GET /metrics", &[host, &key], "").await.status, 200);
}

#[tokio::test]
async fn outside_the_demo_nothing_can_meddle() {
    let site = Site::start().await;
    let key = site.bearer(Role::Admin).await;
    assert_eq!(site.ask("POST /demo", &[&key], r#"{"stop_node":"n1"}"#).await.status, 404);
    assert_eq!(site.ask("GET /assets/js/demo.js", &[&key], "").await.status, 404);
}
