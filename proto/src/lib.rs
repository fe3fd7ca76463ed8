//! The `odvr.v1` gRPC interface, and the few conventions that both of its ends share.

mod mode;

#[doc(hidden)]
pub mod local;
#[doc(hidden)]
pub mod names;
#[doc(hidden)]
pub mod token;

/// Messages, clients and servers generated from `odvr/v1/*.proto`.
///
/// Messages gain fields, as in any protobuf interface: build them with `..Default::default()`.
#[allow(missing_docs, clippy::large_enum_variant)]
pub mod v1 {
    tonic::include_proto!("odvr.v1");
}

/// The name in a controller's certificate. Its address may change; its CA is what agents pin.
pub const CONTROLLER_TLS_NAME: &str = "controller.odvr.invalid";

/// The longest that a connected agent goes without a report.
#[doc(hidden)]
pub const HEARTBEAT: std::time::Duration = std::time::Duration::from_secs(20);
