//! The controller, killed again and again amid changes.

use std::{
    sync::atomic::{AtomicU64, Ordering::SeqCst},
    thread,
};

use odvr_lab::testbed::{Signal, ask};
use odvr_proto::v1::{
    admin_service_client::AdminServiceClient, operations_service_client::OperationsServiceClient, *,
};

use crate::harness::{Lab, wait_until};

/// Each change has a mode that follows from its number, so half a change would show.
fn mode_of(number: u64) -> Mode {
    [Mode::Proactive, Mode::OnDemand, Mode::Auto][number as usize % 3]
}

#[test]
fn a_hundred_kills_lose_no_change_that_was_acknowledged() {
    let Some(mut lab) = Lab::line(2) else { return };
    let mut controller = lab.boot_fleet("");
    // With no agent to wait for, the controller spends its time writing.
    lab.nodes().for_each(|node| drop(lab.end(node, Signal::SIGKILL)));
    let (folder, changes, mut tokens) = (lab.controller_dir(), AtomicU64::new(0), Vec::new());
    let change = |number: u64| {
        let set_labels = [("change".into(), number.to_string())].into();
        let request = ChangeNodesRequest {
            all: true,
            mode: mode_of(number).into(),
            set_labels,
            ..Default::default()
        };
        ask(&folder, async |it| OperationsServiceClient::new(it).change_nodes(request).await)
    };
    let invite = || {
        ask(&folder, async |it| {
            AdminServiceClient::new(it).create_token(CreateTokenRequest::default()).await
        })
    };

    for round in 0..100 {
        let goal = changes.load(SeqCst) + 1 + round % 5;
        thread::scope(|scope| {
            scope.spawn(|| {
                while change(changes.load(SeqCst) + 1).is_ok() {
                    changes.fetch_add(1, SeqCst);
                }
            });
            scope.spawn(|| tokens.extend(std::iter::from_fn(|| invite().ok()).map(|it| it.id)));
            wait_until("some changes", || changes.load(SeqCst) >= goal);
            controller.end(Signal::SIGKILL).unwrap();
        });
        controller = lab.start_controller();

        let nodes = ask(&folder, async |it| {
            OperationsServiceClient::new(it).search_nodes(SearchNodesRequest::default()).await
        });
        let stored = nodes
            .unwrap()
            .nodes
            .into_iter()
            .map(|it| (it.labels["change"].parse::<u64>().unwrap(), it.desired_mode()));
        let [first @ (number, mode), second] = Vec::from_iter(stored)[..] else {
            panic!("a node is gone")
        };
        assert!(
            number >= changes.load(SeqCst) && mode == mode_of(number) && first == second,
            "round {round}"
        );
        let listed = ask(&folder, async |it| {
            AdminServiceClient::new(it).list_tokens(ListTokensRequest {}).await
        });
        let listed = std::collections::HashSet::<_>::from_iter(
            listed.unwrap().tokens.into_iter().map(|it| it.id),
        );
        assert!(tokens.iter().all(|id| listed.contains(id)), "round {round}");
    }
}
