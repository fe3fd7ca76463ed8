//! Generates the crate from the .proto files with protox, so that no `protoc` is needed.

use std::{env, fs, path::Path};

use prost::Message;

const FILES: [&str; 8] =
    ["types", "node", "fleet", "agent", "operations", "admin", "destinations", "monitoring"];

/// Messages that users also see as JSON.
const JSON: &str = "Neighbor Route Counters GroupCounters NodeStatus Conflict Claimant Node NodeChange Figures \
    Destination Decision Outcome Alert Event Minute TraceResponse Hop PingResponse Token Key \
    GetRotationResponse PendingRequest CreateTokenResponse CreateKeyResponse \
    DestinationMode Usage UsageStep Totals Spending SetDestinationModeResponse ControllerAddress \
    ResolveResponse RemoveNodeResponse Outage LinkRecord NodeRecord GetPastTopologyResponse WeakPoint \
    Silence Webhook TestWebhookResponse";

/// Fields whose JSON is a word, by the enum that they hold.
const WORDS: [(&str, &str); 3] = [
    (
        "Mode",
        "Route.mode NodeStatus.mode NodeStatus.desired_mode Node.mode Node.desired_mode \
         Destination.mode Destination.advice Decision.mode DestinationMode.mode \
         DestinationMode.desired_mode UsageStep.mode SetDestinationModeResponse.mode",
    ),
    ("Role", "Key.role"),
    ("KeyStage", "GetRotationResponse.stage"),
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=odvr");
    let mut builder =
        tonic_prost_build::configure().btree_map(".").codec_path("crate::codec::Lean");
    for message in JSON.split_whitespace() {
        let derive = r#"#[derive(serde::Serialize)]
            #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
            #[cfg_attr(feature = "typescript", derive(ts_rs::TS))]"#;
        builder = builder.message_attribute(format!(".odvr.v1.{message}"), derive);
    }
    for (kind, fields) in WORDS {
        let schema = format!("crate::schemas::{}", kind.to_lowercase());
        let spell = format!(
            r#"#[serde(serialize_with = "crate::words::serialize::<{kind}, _>")]
            #[cfg_attr(feature = "openapi", schema(schema_with = {schema}))]
            #[cfg_attr(feature = "typescript", ts(type = "string"))]"#
        );
        for field in fields.split_whitespace() {
            builder = builder.field_attribute(format!(".odvr.v1.{field}"), &spell);
        }
    }
    let descriptors = protox::compile(FILES.map(|name| format!("odvr/v1/{name}.proto")), ["."])?;
    fs::write(Path::new(&env::var("OUT_DIR")?).join("descriptors"), descriptors.encode_to_vec())?;
    builder.compile_fds(descriptors)?;
    Ok(())
}
