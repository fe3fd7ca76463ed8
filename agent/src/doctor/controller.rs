//! Whether the node reaches its controller.

use super::{Patient, Remark, Running, Verdict, judge};
use crate::{
    settings::read_token,
    uplink::{Meter, tls},
};

pub(super) async fn check(patient: &Patient, running: Option<&Running>) -> Remark {
    const CURE: &str = "check that it runs, that its --grpc-listen and --advertise can be reached \
                        from here, and that no firewall blocks the port";
    if let Some(Running { controller, connected, status, .. }) =
        running.filter(|it| !it.controller.is_empty())
    {
        let why = status.warnings.iter().find(|it| it.contains(controller.as_str()));
        return match (connected, why) {
            (true, _) => (Verdict::Ok, format!("connected to {controller}")),
            (false, Some(why)) if why.contains("refused this node") => {
                (Verdict::Failure, why.clone())
            }
            (false, _) => (Verdict::Failure, format!("not connected to {controller}; {CURE}")),
        };
    }
    let token = match read_token(patient.join.clone(), patient.join_file.as_deref()) {
        Ok(Some(token)) => token,
        Ok(None) => return (Verdict::Ok, "none is named, and routing needs none".into()),
        Err(error) => return judge(Err(error)),
    };
    let address = &token.controller;
    match tls::connect(address, token.ca_fingerprint, None, Meter::default()).await {
        Ok(_) => (Verdict::Ok, format!("{address} answers, and made the token")),
        Err(error) => {
            let cause = error.root_cause();
            let mesh = "if it lies across the mesh, start the agent first";
            (Verdict::Warning, format!("cannot reach {address}: {cause}; {mesh}, or else {CURE}"))
        }
    }
}
