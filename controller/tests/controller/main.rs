//! The controller as its agents and operators meet it: over real gRPC, on loopback.

mod access;
mod addresses;
mod alerts;
mod changes;
mod credentials;
mod enrolment;
mod harness;
mod history;
mod lifecycle;
mod methods;
mod modes;
mod outages;
mod receiver;
mod records;
mod reports;
mod rotation;
mod steering;
mod telemetry;
mod webhooks;
