//! A change of the mesh key waits for every node at each stage.

use odvr_proto::v1::{session_response::Command, *};
use tonic::{Code, Result};

use crate::harness::{Agent, Identity, Rig, assert_refused, status};

fn keyed(number: u8, key_change_id: u64) -> NodeStatus {
    NodeStatus {
        key_fingerprints: vec!["f".into()],
        key_change_id,
        version: "keyed".into(),
        ..status(number)
    }
}

async fn join(rig: &Rig, number: u8, neighbor: u8) -> (Identity, Agent) {
    let (identity, agent) = rig.join(number).await;
    agent.hear(&[(neighbor, true)]);
    agent.report_status(keyed(number, 0));
    rig.until_node(&status(number).name, |node| node.version == "keyed").await;
    (identity, agent)
}

async fn rotate(rig: &Rig, digit: &str, force: bool) -> Result<()> {
    rig.admin()
        .rotate_mesh_key(RotateMeshKeyRequest { key: digit.repeat(64), force })
        .await
        .map(drop)
}

async fn carry_out(agent: &mut Agent, number: u8) -> KeyStage {
    let Ok(Command::KeyChange(change)) = agent.command().await else { panic!() };
    assert_eq!(change.key, [0x11; 32]);
    agent.report_status(keyed(number, change.id));
    change.stage()
}

async fn until_waiting_for(rig: &Rig, names: &[&str]) -> GetRotationResponse {
    let poll = async {
        loop {
            let progress =
                rig.admin().get_rotation(GetRotationRequest {}).await.unwrap().into_inner();
            if progress.waiting_for == names {
                return progress;
            }
        }
    };
    tokio::time::timeout(crate::harness::PATIENCE, poll).await.unwrap()
}

#[tokio::test]
async fn no_node_signs_with_the_new_key_until_an_absent_one_has_it_even_across_a_restart() {
    let rig = Rig::start().await;
    let ((first, mut agent), (second, absent)) = (join(&rig, 1, 2).await, join(&rig, 2, 1).await);
    drop(absent);
    rotate(&rig, "1", false).await.unwrap();
    assert_eq!(carry_out(&mut agent, 1).await, KeyStage::Accept);
    until_waiting_for(&rig, &["n2"]).await;

    let rig = rig.restart().await;
    assert_eq!(until_waiting_for(&rig, &["n1", "n2"]).await.stage(), KeyStage::Accept);
    let mut agents = Vec::new();
    for (number, identity) in [(1, first), (2, second)] {
        let mut agent = rig.connect(Some(&identity)).await.unwrap();
        agent.desired().await;
        agent.report_status(keyed(number, 0));
        agents.push((number, agent));
        until_waiting_for(&rig, &["n1", "n2"]).await;
    }
    for stage in [KeyStage::Accept, KeyStage::Sign, KeyStage::Retire] {
        for (number, agent) in &mut agents {
            assert_eq!(carry_out(agent, *number).await, stage);
            if (stage, *number) == (KeyStage::Sign, 1) {
                assert_refused(
                    rotate(&rig, "2", false).await,
                    Code::FailedPrecondition,
                    "must finish",
                );
            }
        }
    }
}

#[tokio::test]
async fn a_neighbour_that_has_not_joined_holds_it_up_until_it_is_forced() {
    let rig = Rig::start().await;
    let (_, mut agent) = join(&rig, 1, 9).await;
    rotate(&rig, "1", false).await.unwrap();
    carry_out(&mut agent, 1).await;
    assert_eq!(until_waiting_for(&rig, &[]).await.strangers, ["10.77.0.9"]);
    rotate(&rig, "1", true).await.unwrap();
    assert_eq!(carry_out(&mut agent, 1).await, KeyStage::Sign);
}

#[tokio::test]
async fn a_bad_key_and_an_open_mesh_are_refused() {
    let rig = Rig::start().await;
    let _open = rig.join(1).await;
    assert_refused(rotate(&rig, "x", false).await, Code::InvalidArgument, "odvr keygen");
    assert_refused(rotate(&rig, "1", false).await, Code::FailedPrecondition, "--open");
}
