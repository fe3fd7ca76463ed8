//! Checks whether the node reaches its controller.

use odvr_proto::v1::WarningKind;

use super::{Options, Outcome, RunningAgent, Verdict, ok_or_failure};
use crate::{
    config::read_token,
    management::{ByteCounter, tls},
};

pub(super) async fn check(options: &Options, running: Option<&RunningAgent>) -> Outcome {
    const CURE: &str = "check that it runs, that its --grpc-listen and --advertise can be reached \
                        from here, and that no firewall blocks the port";
    if let Some(agent) = running.filter(|it| !it.controller.is_empty()) {
        let controller = &agent.controller;
        return match (agent.connected, agent.warnings_of(WarningKind::ControllerRefused).next()) {
            (true, _) => (Verdict::Ok, format!("connected to {controller}")),
            (false, Some(refusal)) => (Verdict::Failure, refusal),
            (false, None) => (Verdict::Failure, format!("not connected to {controller}; {CURE}")),
        };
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
