//! Checks whether the node reaches its controller.

use odvr_proto::v1::WarningKind;

use super::{Options, Outcome, RunningAgent, Verdict, ok_or_failure};
use crate::{
    config::read_token,
    management::{ByteCounter, tls},
};

const CURE: &str = "check that it runs, that its --grpc-listen and --advertise can be reached from \
                    here, and that no firewall blocks the port";

pub(super) async fn check(options: &Options, running: Option<&RunningAgent>) -> Outcome {
    if let Some(agent) = running.filter(|it| !it.controller.is_empty()) {
        return check_running(agent);
    }
    let token = match read_token(options.join.clone(), options.join_file.as_deref()) {
        Ok(Some(token)) => token,
        Ok(None) => return (Verdict::Ok, "none is named, and routing needs none".into()),
        Err(error) => return ok_or_failure(Err(error)),
    };
    let address = &token.controller;
    match tls::connect(address, token.ca_fingerprint, None, ByteCounter::default()).await {
        Ok(_) => (Verdict::Ok, format!("{address} answers, and made the token")),
        Err(error) => {
            let cause = error.root_cause();
            let mesh = "if it lies across the mesh, start the agent first";
            (Verdict::Warning, format!("cannot reach {address}: {cause}; {mesh}, or else {CURE}"))
        }
    }
}

fn check_running(agent: &RunningAgent) -> Outcome {
    let controller = &agent.controller;
    match (agent.connected, agent.warnings_of(WarningKind::ControllerRefused).next()) {
        (true, _) => (Verdict::Ok, format!("connected to {controller}")),
        (false, Some(refusal)) => (Verdict::Failure, refusal),
        (false, None) => (Verdict::Failure, format!("not connected to {controller}; {CURE}")),
    }
}

#[cfg(test)]
mod tests {
    use odvr_proto::v1::{NodeStatus, Warning};

    use super::*;

    #[test]
    fn a_refusal_is_known_by_its_kind_whatever_its_words() {
        let text = "the controller at c:1 refused this node";
        let outcome = |warnings| {
            let status = NodeStatus { warnings: vec![text.into()], ..NodeStatus::default() };
            let (neighbors, controller) = (Vec::new(), "c:1".into());
            check_running(&RunningAgent {
                status,
                neighbors,
                warnings,
                controller,
                connected: false,
            })
        };
        let refusal = Warning { kind: WarningKind::ControllerRefused.into(), text: "no".into() };
        assert_eq!(outcome(vec![refusal]), (Verdict::Failure, "no".into()));
        // An older agent sends only text, which the `agent` check shows.
        assert_eq!(outcome(vec![]), (Verdict::Failure, format!("not connected to c:1; {CURE}")));
    }
}
