//! The `odvr` program as users run it, on hosts that are network namespaces.

mod bad_input;
mod coexistence;
mod commands;
mod demo;
mod destinations;
mod disk;
mod doctor;
mod durability;
mod firewalls;
mod fleet;
mod frames;
mod gateways;
mod harness;
mod host;
mod ipv6;
mod lifecycle;
mod links;
mod load;
mod managing;
mod monitoring;
mod offload;
mod protocols;
mod released;
mod reload;
mod supervisor;
mod traffic;
