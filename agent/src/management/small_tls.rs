//! The cryptography of a router's build: only what a controller needs, from the smaller library.
//!
//! A controller's keys are P-384 or P-256. ChaCha20 is the quicker cipher where a processor has no AES.

use std::sync::Arc;

use ml_kem::{Decapsulate, DecapsulationKey, KeyExport, MlKem768, Seed};
use rustls::{
    Error, NamedGroup, PeerMisbehaved, SignatureScheme,
    crypto::{
        ActiveKeyExchange, CryptoProvider, GetRandomFailed, KeyProvider, SecureRandom,
        SharedSecret, SupportedKxGroup, WebPkiSupportedAlgorithms,
        ring::{cipher_suite::TLS13_CHACHA20_POLY1305_SHA256, kx_group::X25519, sign},
    },
    pki_types::PrivateKeyDer,
    sign::SigningKey,
};
use webpki::ring::{ECDSA_P256_SHA256, ECDSA_P384_SHA384};

static SIGNATURES: WebPkiSupportedAlgorithms = WebPkiSupportedAlgorithms {
    all: &[ECDSA_P384_SHA384, ECDSA_P256_SHA256],
    mapping: &[
        (SignatureScheme::ECDSA_NISTP384_SHA384, &[ECDSA_P384_SHA384]),
        (SignatureScheme::ECDSA_NISTP256_SHA256, &[ECDSA_P256_SHA256]),
    ],
};

pub(super) fn provider() -> CryptoProvider {
    CryptoProvider {
        cipher_suites: vec![TLS13_CHACHA20_POLY1305_SHA256],
        kx_groups: vec![&Small],
        signature_verification_algorithms: SIGNATURES,
        secure_random: &Small,
        key_provider: &Small,
    }
}

#[derive(Debug)]
struct Small;

impl SecureRandom for Small {
    fn fill(&self, bytes: &mut [u8]) -> Result<(), GetRandomFailed> {
        getrandom::fill(bytes).map_err(|_| GetRandomFailed)
    }
}

impl KeyProvider for Small {
    fn load_private_key(&self, key: PrivateKeyDer<'static>) -> Result<Arc<dyn SigningKey>, Error> {
        sign::any_ecdsa_type(&key)
    }
}

/// X25519MLKEM768, the post-quantum key exchange that other agents use, and that ring lacks.
impl SupportedKxGroup for Small {
    fn start(&self) -> Result<Box<dyn ActiveKeyExchange>, Error> {
        let mut seed = Seed::default();
        self.fill(&mut seed)?;
        let (ml_kem, x25519) = (DecapsulationKey::from_seed(seed), X25519.start()?);
        let share = [&ml_kem.encapsulation_key().to_bytes(), x25519.pub_key()].concat();
        Ok(Box::new(Exchange { ml_kem, x25519, share }))
    }

    fn name(&self) -> NamedGroup {
        NamedGroup::X25519MLKEM768
    }
}

/// A client's side of it. In both shares and in the secret, ML-KEM's part comes first.
struct Exchange {
    ml_kem: DecapsulationKey<MlKem768>,
    x25519: Box<dyn ActiveKeyExchange>,
    share: Vec<u8>,
}

impl ActiveKeyExchange for Exchange {
    fn complete(self: Box<Self>, theirs: &[u8]) -> Result<SharedSecret, Error> {
        let invalid = || Error::from(PeerMisbehaved::InvalidKeyShare);
        let (ciphertext, point) = theirs.split_last_chunk::<32>().ok_or_else(invalid)?;
        let first = self.ml_kem.decapsulate(ciphertext.try_into().map_err(|_| invalid())?);
        let second = self.x25519.complete(point)?;
        Ok([&first, second.secret_bytes()].concat().into())
    }

    fn pub_key(&self) -> &[u8] {
        &self.share
    }

    fn group(&self) -> NamedGroup {
        Small.name()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_of_the_wrong_length_is_refused() {
        let is_taken = |length| Small.start().unwrap().complete(&vec![9; length]).is_ok();
        assert_eq!([0, 32, 1119, 1120, 1121].map(is_taken), [false, false, false, true, false]);
    }
}
