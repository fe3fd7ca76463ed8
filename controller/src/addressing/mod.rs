//! Addresses: those that the controller hands out, and those at which it is dialled.

mod directory;
mod leases;
mod ranges;

pub(crate) use directory::Directory;
pub(crate) use leases::{Applicant, LeaseChange, Leases};
pub(crate) use ranges::Ranges;
