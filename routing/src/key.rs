//! The mesh key, and the tags that it makes.

use std::{fmt, str::FromStr};

pub(crate) const TAG_BYTES: usize = 8;

/// The secret that a mesh's nodes share. As text it is 64 hexadecimal digits.
#[derive(Clone, PartialEq, Eq)]
pub struct Key {
    secret: [u8; 32],
    id: u8,
}

/// Why some text is not a key. It never quotes the text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// Too few or too many digits.
    #[error("a key has 64 hexadecimal digits, and this has {0}")]
    Length(usize),
    /// Something other than digits and white space.
    #[error("a key has only hexadecimal digits, and this has other characters")]
    NotHexadecimal,
}

impl Key {
    /// A key made of 32 random bytes.
    pub fn from_bytes(secret: [u8; 32]) -> Self {
        // Derived, so that nobody has to number keys; 0 is kept for open meshes.
        let id = blake3::derive_key("odvr 2026-12 key id", &secret)[0].max(1);
        Self { secret, id }
    }

    /// The key of an open mesh, which everybody knows. Its tags only catch damage.
    pub fn open() -> Self {
        Self { secret: [0; 32], id: 0 }
    }

    /// The secret itself, as [`FromStr`] reads it.
    pub fn to_hex(&self) -> String {
        hex::encode(self.secret)
    }

    /// Eight hexadecimal digits that tell keys apart, and give nothing of one away.
    pub fn fingerprint(&self) -> String {
        hex::encode(&blake3::derive_key("odvr 2026-12 key fingerprint", &self.secret)[..4])
    }

    pub(crate) fn id(&self) -> u8 {
        self.id
    }

    pub(crate) fn tag(&self, parts: [&[u8]; 3]) -> [u8; TAG_BYTES] {
        let mut hasher = blake3::Hasher::new_keyed(&self.secret);
        for part in parts {
            hasher.update(part);
        }
        *hasher.finalize().as_bytes().first_chunk().expect("a hash is longer than a tag")
    }
}

impl FromStr for Key {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        let digits: String = text.split_whitespace().collect();
        if !digits.chars().all(|c| c.is_ascii_hexdigit()) {
            return Err(KeyError::NotHexadecimal);
        }
        let mut secret = [0; 32];
        hex::decode_to_slice(&digits, &mut secret).map_err(|_| KeyError::Length(digits.len()))?;
        Ok(Self::from_bytes(secret))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key").field("id", &self.id).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_and_white_space_do_not_change_a_key() {
        let key = Key::from_bytes([0xab; 32]);
        assert_eq!(format!(" {}\r\n", key.to_hex().to_uppercase()).parse(), Ok(key));
        assert_eq!("abab".parse::<Key>(), Err(KeyError::Length(4)));
        assert_eq!("hunter2".parse::<Key>(), Err(KeyError::NotHexadecimal));
    }
}
