//! Who may do what. Of every secret, only the hash is kept.

mod authority;
mod certificates;
mod enrolment;
mod keys;
mod logins;
mod tokens;

use std::time::Duration;

pub(crate) use authority::{Authority, NodeCertificate};
pub(crate) use certificates::Certificates;
pub(crate) use enrolment::{Enrolment, token_name};
pub(crate) use keys::Keys;
pub use logins::BROWSER_LIFETIME;
pub(crate) use logins::LoginLinks;
pub(crate) use tokens::Tokens;

use crate::clock::unix_time;

/// Whoever asks for something.
#[derive(Clone)]
pub(crate) struct Caller {
    /// As the audit log names them.
    pub name: String,
    /// The hash of the key or the browser's secret that they showed, if they needed one.
    credential: Option<Vec<u8>>,
}

impl Caller {
    pub(crate) fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), credential: None }
    }
}

/// How a secret is named in lists and logs.
fn id(hash: &[u8]) -> String {
    hex::encode(&hash[..4])
}

fn expiry(lifetime: Option<Duration>) -> Option<u64> {
    // The end of 9999, past which no date can be written.
    const LAST: u64 = 253_402_300_799;
    lifetime.map(|it| unix_time().saturating_add(it).as_secs().min(LAST))
}

fn is_past(expires: Option<u64>) -> bool {
    expires.is_some_and(|expires| expires <= unix_time().as_secs())
}
