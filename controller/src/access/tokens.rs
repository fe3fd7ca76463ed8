//! Making, listing and revoking join tokens.

use std::time::Duration;

use odvr_proto::{
    token::{JoinToken, USUAL_LIFETIME},
    v1::{CreateTokenResponse, Token},
};

use super::{expiry, hash, id, is_past, random};
use crate::{
    Handle,
    handle::unix_time,
    refusal::Refusal,
    store::{Change, Invitation},
};

/// For so many seconds, one that has expired is still listed, and refused as such.
const REMEMBERED: u64 = 90 * 24 * 3600;

impl Handle {
    /// A token with which `uses` nodes may join within 30 days; 0 means 1.
    #[doc(hidden)]
    pub async fn create_join_token(&self, uses: u32) -> Result<String, Refusal> {
        Ok(self.create_token(uses, Some(USUAL_LIFETIME)).await?.token)
    }

    /// With no lifetime, it lasts for ever.
    #[doc(hidden)]
    pub async fn create_token(
        &self,
        uses: u32,
        lifetime: Option<Duration>,
    ) -> Result<CreateTokenResponse, Refusal> {
        let token = JoinToken {
            controller: self.0.advertise.clone(),
            ca_fingerprint: self.0.authority.fingerprint(),
            secret: random(),
        };
        let (hash, uses_left) = (hash(token.secret), uses.max(1));
        let response = CreateTokenResponse { token: token.to_string(), id: id(&hash) };
        self.with_store(move |handle, store| {
            let text = format!("made token {}; uses: {uses_left}", id(&hash));
            let (change, line) = handle.audit(store, "token-created", &[], text)?;
            let (created, expires) = (Some(unix_time().as_secs()), expiry(lifetime));
            let all = store.all::<Invitation>()?.into_iter();
            let forgotten = all.filter(|(_, it)| is_past(it.expires.map(|at| at + REMEMBERED)));
            let change = forgotten.map(|it| it.0).fold(change, Change::remove::<Invitation>);
            store.commit(
                change.put(hash, &Invitation { uses_left, used: 0, created, expires, line }),
            )
        })
        .await?;
        Ok(response)
    }

    /// Oldest first.
    #[doc(hidden)]
    pub async fn tokens(&self) -> Result<Vec<Token>, Refusal> {
        let mut all = self.with_store(|_, store| Ok(store.all::<Invitation>()?)).await?;
        all.sort_by_key(|(_, it)| it.line);
        let token = |(hash, Invitation { uses_left, used, created, expires, .. }): (Vec<u8>, _)| {
            Token { id: id(&hash), uses_left, used, created, expires }
        };
        Ok(all.into_iter().map(token).collect())
    }

    /// By its id, or by the token itself.
    #[doc(hidden)]
    pub async fn revoke_token(&self, given: &str) -> Result<(), Refusal> {
        let by_secret = |token: JoinToken| id(&hash(token.secret));
        let wanted = given.parse().map_or_else(|_| given.trim().to_lowercase(), by_secret);
        self.with_store(move |handle, store| {
            let found = store.all::<Invitation>()?.into_iter().find(|it| id(&it.0) == wanted);
            let (hash, _) = found.ok_or(Refusal::UnknownId("token"))?;
            let (change, _) =
                handle.audit(store, "token-revoked", &[], format!("revoked token {wanted}"))?;
            store.commit(change.remove::<Invitation>(hash))
        })
        .await
    }
}
