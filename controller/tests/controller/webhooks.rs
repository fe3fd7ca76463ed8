//! Alerts on their way to receivers that fail in various ways. The browser's tests check each form.

use std::time::Duration;

use axum::http::StatusCode;
use serde_json::Value;

use crate::{
    alerts::{alert, prompt},
    harness::{Rig, until},
    receiver::Receiver,
};

#[tokio::test]
async fn the_webhook_is_tried_until_it_answers_even_after_a_restart_and_hears_each_event_in_order()
{
    let receiver = Receiver::start(usize::MAX).await;
    let hooked = |options| prompt(options).webhook(format!("{}/hook", receiver.url));
    let rig = Rig::start_with(hooked).await;
    drop(rig.join(1).await);
    until(|| (*receiver.refusals.lock().unwrap() < usize::MAX).then_some(())).await;
    rig.controller.stop().await;

    *receiver.refusals.lock().unwrap() = 1;
    let rig = Rig::start_in_with(rig.folder, hooked).await;
    let _back = rig.join(1).await;
    let bodies = until(|| Some(receiver.bodies("/hook")).filter(|it| it.len() == 2)).await;
    let [opened, resolved] = [0, 1].map(|it| serde_json::from_slice::<Value>(&bodies[it]).unwrap());
    assert_eq!(
        [&opened["kind"], &opened["text"], &resolved["kind"]],
        ["alert-opened", "n1 is offline", "alert-resolved"]
    );
    assert_eq!(opened["alert"]["id"], resolved["alert"]["id"]);
}

#[tokio::test]
async fn neither_a_post_that_is_refused_for_good_nor_a_dead_receiver_holds_another_up() {
    let (dead, picky) = (Receiver::start(usize::MAX).await, Receiver::start(1).await);
    *picky.refusal.lock().unwrap() = (StatusCode::BAD_REQUEST, 0);
    let rig =
        Rig::start_with(|it| prompt(it).webhook(&dead.url).webhook(format!("slack={}", picky.url)))
            .await;
    drop(rig.join(1).await);
    alert(&rig, "offline", 1).await;
    drop(rig.join(2).await);
    let body = until(|| picky.bodies("/").pop()).await;
    assert_eq!(serde_json::from_slice::<Value>(&body).unwrap()["text"], "odvr: n2 is offline");

    let states = until(|| Some(rig.handle.webhooks()).filter(|it| it[1].delivered.is_some())).await;
    assert_eq!(
        (states[0].error.as_str(), states[0].dropped),
        ("it answered 503 Service Unavailable", 0)
    );
    assert_eq!((states[1].failing_since, states[1].dropped), (None, 1));
    assert!(rig.handle.metrics().contains(r#"odvr_webhook_failing{webhook="1"} 1"#));
    assert!(rig.handle.test_webhook(1).await.unwrap().error.contains("503"));
    assert_eq!(rig.handle.test_webhook(2).await.unwrap().error, "");
}

#[tokio::test]
async fn a_receiver_that_asks_for_a_pause_gets_no_post_before_it_is_over() {
    let receiver = Receiver::start(1).await;
    *receiver.refusal.lock().unwrap() = (StatusCode::TOO_MANY_REQUESTS, 3);
    let rig = Rig::start_with(|it| prompt(it).webhook(&receiver.url)).await;
    drop(rig.join(1).await);
    until(|| receiver.bodies("/").pop()).await;
    let times = receiver.times.lock().unwrap();
    assert!(times[1] - times[0] >= Duration::from_secs(3));
}

#[tokio::test]
async fn a_url_that_is_put_right_gets_what_the_wrong_one_never_took() {
    let (wrong, right) = (Receiver::start(usize::MAX).await, Receiver::start(0).await);
    let rig = Rig::start_with(|it| prompt(it).webhook(&wrong.url)).await;
    drop(rig.join(1).await);
    alert(&rig, "offline", 1).await;
    rig.controller.stop().await;
    let _rig = Rig::start_in_with(rig.folder, |it| prompt(it).webhook(&right.url)).await;
    assert!(
        String::from_utf8_lossy(&until(|| right.bodies("/").pop()).await).contains("n1 is offline")
    );
}
