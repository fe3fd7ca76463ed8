//! The join token: where the controller is, how to know it, and a secret.

use std::{fmt, str::FromStr};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD as BASE64};
use sha2::{Digest, Sha256};

const PREFIX: &str = "odvr1_";
const KEY_PREFIX: &str = "odvrkey_";
const CHECKSUM: usize = 4;

/// How long a join token lasts, unless its maker says otherwise.
pub const USUAL_LIFETIME: std::time::Duration = std::time::Duration::from_secs(30 * 24 * 3600);

/// Everything that an agent needs to enrol.
#[derive(Clone, PartialEq, Eq)]
pub struct JoinToken {
    /// The controller's address, as `HOST:PORT`.
    pub controller: String,
    /// The [`fingerprint`] of the controller's CA.
    pub ca_fingerprint: [u8; 32],
    /// Proves that an operator invited the node.
    pub secret: [u8; 16],
}

/// Why some text is not a join token.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum TokenError {
    /// The text is something else.
    #[error(
        "this is not a join token, which starts with {PREFIX}; make one with `odvr token create`"
    )]
    Foreign,
    /// The token was damaged on the way.
    #[error("the join token is cut short or mistyped; copy it again")]
    Damaged,
}

/// The SHA-256 of a certificate in DER.
pub fn fingerprint(certificate: &[u8]) -> [u8; 32] {
    Sha256::digest(certificate).into()
}

/// Makes an API key. It ends in its controller's CA fingerprint, so a client needs no other file.
pub fn api_key(secret: [u8; 24], ca_fingerprint: [u8; 32]) -> String {
    format!("{KEY_PREFIX}{}", BASE64.encode([&secret[..], &ca_fingerprint].concat()))
}

/// The fingerprint in an [`api_key`]. The first release's keys have none.
pub fn fingerprint_in(api_key: &str) -> Option<[u8; 32]> {
    BASE64.decode(api_key.strip_prefix(KEY_PREFIX)?).ok()?.get(24..)?.try_into().ok()
}

impl fmt::Display for JoinToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes =
            [&self.ca_fingerprint, &self.secret[..], self.controller.as_bytes()].concat();
        bytes.extend_from_slice(&Sha256::digest(&bytes)[..CHECKSUM]);
        write!(f, "{PREFIX}{}", BASE64.encode(bytes))
    }
}

impl fmt::Debug for JoinToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinToken").field("controller", &self.controller).finish_non_exhaustive()
    }
}

impl FromStr for JoinToken {
    type Err = TokenError;

    fn from_str(text: &str) -> Result<Self, TokenError> {
        // Mail and terminals wrap long lines.
        let text: String = text.split_whitespace().collect();
        let body = text.strip_prefix(PREFIX).ok_or(TokenError::Foreign)?;
        BASE64.decode(body).ok().and_then(|bytes| unpack(&bytes)).ok_or(TokenError::Damaged)
    }
}

fn unpack(bytes: &[u8]) -> Option<JoinToken> {
    let (body, checksum) = bytes.split_last_chunk::<CHECKSUM>()?;
    let (&ca_fingerprint, rest) = body.split_first_chunk()?;
    let (&secret, controller) = rest.split_first_chunk()?;
    let controller = String::from_utf8(controller.to_vec()).ok()?;
    Sha256::digest(body).starts_with(checksum).then_some(JoinToken {
        controller,
        ca_fingerprint,
        secret,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn token() -> JoinToken {
        JoinToken { controller: "10.77.0.1:7700".into(), ca_fingerprint: [7; 32], secret: [9; 16] }
    }

    #[test]
    fn a_wrapped_token_still_reads() {
        let mut text = token().to_string();
        text.insert_str(40, "\r\n  ");
        assert_eq!(text.parse(), Ok(token()));
    }

    #[test]
    fn every_truncation_is_noticed() {
        let text = token().to_string();
        for end in PREFIX.len()..text.len() {
            assert_eq!(text[..end].parse::<JoinToken>(), Err(TokenError::Damaged));
        }
        assert_eq!("hello".parse::<JoinToken>(), Err(TokenError::Foreign));
    }
}
