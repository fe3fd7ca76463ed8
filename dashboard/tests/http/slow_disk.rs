//! What goes on while the store waits for its disk.

use std::{fs, io::Write};

use futures_util::future::join_all;
use nix::{
    sys::{
        resource::{Resource, getrlimit, setrlimit},
        stat::Mode,
    },
    unistd::mkfifo,
};
use odvr_proto::v1::{BackupRequest, Role};
use tokio::{io::AsyncBufReadExt, task::spawn_blocking};

use crate::site::{Site, next_event};

/// About twice the threads that tokio has for blocking work.
const STREAMS: usize = 1000;

#[tokio::test]
async fn a_thousand_streams_pause_while_the_store_is_held_and_reports_do_not() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let site = Site::start().await;
    let (agent, key) = (site.rig.join(1).await, site.bearer(Role::Viewer).await);

    // A backup reads this file on the store's thread, and a pipe keeps it waiting.
    let path = site.rig.folder.path().join("ca.key");
    let text = fs::read(&path).unwrap();
    fs::remove_file(&path).unwrap();
    mkfifo(&path, Mode::S_IRWXU).unwrap();
    let mut admin = site.rig.admin();
    let backup = tokio::spawn(async move { admin.backup(BackupRequest {}).await });
    let opening = spawn_blocking(|| fs::OpenOptions::new().write(true).open(path));
    let mut pipe = opening.await.unwrap().unwrap();

    let mut streams = Vec::new();
    for _ in 0..STREAMS {
        let mut stream = site.send("GET /api/v1/events?sections=log", &[&key], "").await;
        let mut status = String::new();
        stream.read_line(&mut status).await.unwrap();
        assert!(status.contains(" 200 "), "{status}");
        streams.push(stream);
    }
    drop(agent);
    site.rig.until_node("n1", |node| !node.online).await;
    let metrics = site.ask("GET /metrics", &[&key], "").await;
    assert!(metrics.body.contains("\nodvr_nodes_online 0\n"), "{}", metrics.body);
    assert!(!backup.is_finished());

    pipe.write_all(&text).unwrap();
    drop(pipe);
    backup.await.unwrap().unwrap();
    let hears_of_it = async |stream: &mut _| {
        while !next_event(stream).await["log"].to_string().contains("n1: offline") {}
    };
    join_all(streams.iter_mut().map(hears_of_it)).await;
    site.rig.controller.stop().await;
}
