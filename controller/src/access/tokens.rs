//! Making, listing and revoking join tokens.

use std::time::Duration;

use odvr_proto::{
    token::JoinToken,
    v1::{CreateTokenResponse, Token},
};

use super::{expiry, id, is_past};
use crate::{
    clock::unix_time,
    journal::Audit,
    model::AuditKind,
    refusal::Refusal,
    secret::{hash, random},
    store::{Change, Database, TokenRecord},
};

/// For so many seconds, a token that has expired is still listed, and refused as such.
const REMEMBERED_SECONDS: u64 = 90 * 24 * 3600;

/// What every token says besides its secret. The tokens themselves are only in the store.
pub(crate) struct Tokens {
    /// Where tokens send agents.
    pub advertise: String,
    pub ca_fingerprint: [u8; 32],
}

impl Tokens {
    /// Makes a token with which `uses` nodes may join; 0 means 1. With no lifetime, it never expires.
    pub(crate) fn create(
        &self,
        audit: Audit<'_>,
        uses: u32,
        lifetime: Option<Duration>,
    ) -> Result<CreateTokenResponse, Refusal> {
        let token = JoinToken {
            controller: self.advertise.clone(),
            ca_fingerprint: self.ca_fingerprint,
            secret: random(),
        };
        let (hash, uses_left) = (hash(token.secret), uses.max(1));
        let (created, expires) = (Some(unix_time().as_secs()), expiry(lifetime));
        let record = TokenRecord {
            uses_left,
            used: 0,
            created,
            expires,
            line: audit.next_id()?,
            is_voided: false,
        };
        let all = audit.db.all::<TokenRecord>()?.into_iter();
        let forgotten = all.filter(|(_, it)| is_past(it.expires.map(|at| at + REMEMBERED_SECONDS)));
        let change =
            forgotten.map(|it| it.0).fold(Change::default(), Change::remove::<TokenRecord>);
        let text = format!("made token {}; uses: {uses_left}", id(&hash));
        audit.commit(change.put(&hash, &record), AuditKind::TokenCreated, &[], text)?;
        Ok(CreateTokenResponse { token: token.to_string(), id: id(&hash) })
    }

    /// Every token, oldest first.
    pub(crate) fn list(db: &Database) -> Result<Vec<Token>, Refusal> {
        let mut all = db.all::<TokenRecord>()?;
        all.sort_by_key(|(_, it)| it.line);
        let token = |(hash, TokenRecord { uses_left, used, created, expires, is_voided, .. }): (
            Vec<u8>,
            _,
        )| Token {
            id: id(&hash),
            uses_left,
            used,
            created,
            expires,
            voided: is_voided,
        };
        Ok(all.into_iter().map(token).collect())
    }

    /// Revokes a token, given by its id or as itself.
    pub(crate) fn revoke(audit: Audit<'_>, given: &str) -> Result<(), Refusal> {
        let by_secret = |token: JoinToken| id(&hash(token.secret));
        let wanted = given.parse().map_or_else(|_| given.trim().to_lowercase(), by_secret);
        let found = audit.db.all::<TokenRecord>()?.into_iter().find(|it| id(&it.0) == wanted);
        let (hash, _) = found.ok_or(Refusal::UnknownId("token"))?;
        let change = Change::default().remove::<TokenRecord>(hash);
        Ok(audit.commit(change, AuditKind::TokenRevoked, &[], format!("revoked token {wanted}"))?)
    }
}
