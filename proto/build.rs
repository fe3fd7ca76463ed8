//! Generates the crate from the .proto files with protox, so that no `protoc` is needed.

const FILES: [&str; 4] =
    ["odvr/v1/types.proto", "odvr/v1/node.proto", "odvr/v1/fleet.proto", "odvr/v1/agent.proto"];

/// Messages that users also see as JSON.
const JSON: [&str; 7] =
    ["Neighbor", "Route", "Counters", "NodeStatus", "Conflict", "Claimant", "Node"];

const MODE_FIELDS: [&str; 5] =
    ["Route.mode", "NodeStatus.mode", "NodeStatus.desired_mode", "Node.mode", "Node.desired_mode"];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=odvr");
    let mut builder = tonic_prost_build::configure().btree_map(".");
    for message in JSON {
        builder =
            builder.message_attribute(format!(".odvr.v1.{message}"), "#[derive(serde::Serialize)]");
    }
    for field in MODE_FIELDS {
        builder = builder.field_attribute(
            format!(".odvr.v1.{field}"),
            r#"#[serde(serialize_with = "crate::mode::serialize")]"#,
        );
    }
    builder.compile_fds(protox::compile(FILES, ["."])?)?;
    Ok(())
}
