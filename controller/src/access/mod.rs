//! Who may do what. Of every secret, only the hash is kept.

mod authority;
mod browser;
mod enrolment;
mod keys;
mod tokens;

use std::{collections::HashMap, time::Duration};

pub(crate) use authority::{Authority, Holder};
pub use browser::BROWSER_LIFETIME;
use browser::Links;
use odvr_proto::v1::Role;
use sha2::{Digest, Sha256};

use crate::{
    Handle,
    handle::{lock, unix_time},
    refusal::Refusal,
    store::{Credential, Store},
};

pub(crate) struct Access {
    credentials: HashMap<Vec<u8>, Credential>,
    links: Links,
}

impl Access {
    pub(crate) fn load(store: &Store) -> sled::Result<Self> {
        Ok(Self { credentials: store.all()?.into_iter().collect(), links: Links::default() })
    }
}

impl Handle {
    /// A handle that acts for an API key, or a signed-in browser, if that has at least this role.
    #[doc(hidden)]
    pub fn authorize(&self, secret: &str, needed: Role) -> Result<Self, Refusal> {
        let hash = hash(secret);
        let credential = self.credential(&hash)?;
        match needed {
            _ if credential.role() >= needed => Ok(self.acting_for(describe(&hash, &credential))),
            Role::Admin => Err(Refusal::Forbidden("admin")),
            Role::Operator => Err(Refusal::Forbidden("operator")),
            Role::Viewer | Role::Unspecified => Err(Refusal::Forbidden("viewer")),
        }
    }

    /// What an API key, or a signed-in browser, may do.
    #[doc(hidden)]
    pub fn role(&self, secret: &str) -> Result<Role, Refusal> {
        Ok(self.credential(&hash(secret))?.role())
    }

    fn credential(&self, hash: &[u8]) -> Result<Credential, Refusal> {
        let credential = lock(&self.0.access).credentials.get(hash).cloned();
        credential.filter(|it| !is_past(it.expires)).ok_or(Refusal::UnknownKey)
    }

    /// The secret in the value of an `Authorization` header.
    #[doc(hidden)]
    pub fn bearer(authorization: &str) -> Option<&str> {
        let (scheme, secret) = authorization.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then(|| secret.trim())
    }
}

fn describe(hash: &[u8], credential: &Credential) -> String {
    let kind = if credential.is_browser() { "browser" } else { "key" };
    match credential.name.as_str() {
        "" => format!("{kind} {}", id(hash)),
        name => format!("{kind} {} ({name})", id(hash)),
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

/// Secrets are random and long, so a fast unsalted hash is enough.
pub(crate) fn hash(secret: impl AsRef<[u8]>) -> Vec<u8> {
    Sha256::digest(secret).to_vec()
}

fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the kernel gives random bytes");
    bytes
}

/// Never 0, and small enough for any reader of JSON.
pub(crate) fn random_id() -> u64 {
    (u64::from_le_bytes(random()) >> 12) + 1
}
