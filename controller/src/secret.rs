//! Random values, and the hashes by which secrets are kept.

use sha2::{Digest, Sha256};

/// Secrets are random and long, so a fast unsalted hash is enough.
pub(crate) fn hash(secret: impl AsRef<[u8]>) -> Vec<u8> {
    Sha256::digest(secret).to_vec()
}

pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the kernel gives random bytes");
    bytes
}

/// An id that is never 0, and is small enough for any reader of JSON.
pub(crate) fn random_id() -> u64 {
    (u64::from_le_bytes(random()) >> 12) + 1
}
