//! Login links, and the browsers that they sign in.

use std::{collections::HashMap, time::Duration};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD as BASE64};
use odvr_proto::v1::Role;
use tokio::time::Instant;

use super::{expiry, hash, random};
use crate::{Handle, handle::lock, refusal::Refusal, store::Credential};

const LINK_LIFETIME: Duration = Duration::from_secs(15 * 60);
/// How long a browser stays signed in.
pub const BROWSER_LIFETIME: Duration = Duration::from_secs(7 * 24 * 3600);

/// Who made a link, and the role that it gives.
type Offer = (String, Role);

/// The unused links, and when each expires.
#[derive(Default)]
pub(super) struct Links(HashMap<Vec<u8>, (Instant, Offer)>);

impl Links {
    fn add(&mut self, code: &str, offer: Offer, now: Instant) {
        self.0.retain(|_, (expires, _)| *expires > now);
        self.0.insert(hash(code), (now + LINK_LIFETIME, offer));
    }

    fn spend(&mut self, code: &str, now: Instant) -> Result<Offer, Refusal> {
        let link = self.0.remove(&hash(code)).filter(|(expires, _)| *expires > now);
        link.map(|(_, offer)| offer).ok_or(Refusal::SpentLink)
    }
}

impl Handle {
    /// A link that signs one browser in as an operator, once.
    #[doc(hidden)]
    pub fn create_login_link(&self) -> Result<String, Refusal> {
        self.create_login(Role::Operator)
    }

    pub(crate) fn create_login(&self, role: Role) -> Result<String, Refusal> {
        if role == Role::Unspecified {
            return Err(Refusal::Invalid("a link needs a role: viewer, operator or admin".into()));
        }
        let url = self.0.dashboard_url.as_ref().ok_or(Refusal::NoDashboard)?;
        // In hex, because terminals leave a last `-` or `_` out of a link.
        let code = hex::encode(random::<16>());
        lock(&self.0.access).links.add(&code, (self.actor().into(), role), Instant::now());
        Ok(format!("{url}/login?code={code}"))
    }

    /// Trades a login link's code for a browser's secret, which outlives a restart.
    #[doc(hidden)]
    pub async fn sign_in(&self, code: &str) -> Result<String, Refusal> {
        let (maker, role) = lock(&self.0.access).links.spend(code, Instant::now())?;
        let credential = Credential { role: role.into(), ..Credential::default() };
        self.acting_for(maker).admit_browser(credential).await
    }

    /// Trades an API key for a browser's secret, which has its role and does not outlive it.
    #[doc(hidden)]
    pub async fn sign_in_with_key(&self, key: &str) -> Result<String, Refusal> {
        let parent = hash(key);
        let credential = self.credential(&parent)?;
        if credential.is_browser() {
            return Err(Refusal::UnknownKey);
        }
        let owner = self.authorize(key, Role::Viewer)?;
        owner.admit_browser(Credential { parent, is_api_key: false, ..credential }).await
    }

    async fn admit_browser(&self, credential: Credential) -> Result<String, Refusal> {
        let expires = credential.expires.into_iter().chain(expiry(Some(BROWSER_LIFETIME))).min();
        let secret = BASE64.encode(random::<24>());
        self.grant(&secret, Credential { expires, ..credential }).await?;
        Ok(secret)
    }

    /// Forgets a browser's secret. An API key is left alone.
    #[doc(hidden)]
    pub async fn sign_out(&self, secret: &str) -> Result<(), Refusal> {
        let (browser, own) = (self.authorize(secret, Role::Viewer)?, hash(secret));
        browser.revoke("signed-out", move |hash, it| hash == own && it.is_browser()).await.map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_login_link_works_once_and_not_for_long() {
        let (mut links, now) = (Links::default(), Instant::now());
        links.add("prompt", ("key 1".into(), Role::Viewer), now);
        links.add("late", ("key 2".into(), Role::Viewer), now);
        assert_eq!(links.spend("prompt", now + LINK_LIFETIME / 2).unwrap().0, "key 1");
        assert!(links.spend("prompt", now + LINK_LIFETIME / 2).is_err());
        assert!(links.spend("late", now + LINK_LIFETIME).is_err());
    }
}
