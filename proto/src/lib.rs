//! The `odvr.v1` gRPC interface, and the few conventions that both of its ends share.

mod codec;
mod words;

#[doc(hidden)]
pub mod destination;
#[doc(hidden)]
pub mod names;
#[cfg(feature = "openapi")]
#[doc(hidden)]
pub mod schemas;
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

/// The .proto files as a `FileDescriptorSet`, for reflection.
#[doc(hidden)]
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors"));

/// The metadata key by which an agent says that it stores renewed certificates.
#[doc(hidden)]
pub const RENEWS: &str = "odvr-renews";

/// The most echoes in one probe.
#[doc(hidden)]
pub const MAX_ECHOES: u32 = 20;

/// The longest that a connected agent goes without a report, unless it is told that it may rest.
#[doc(hidden)]
pub const HEARTBEAT: std::time::Duration = std::time::Duration::from_secs(20);

/// The longest that an agent goes without a report while it rests.
#[doc(hidden)]
pub const LONG_HEARTBEAT: std::time::Duration = std::time::Duration::from_secs(180);
