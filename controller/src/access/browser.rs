//! Login links, and the browsers that they sign in.

use std::{collections::HashMap, time::Duration};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD as BASE64};
use odvr_proto::v1::Role;
use tokio::time::Instant;

use super::{expiry, hash, random};
use crate::{Handle, error::Refusal, handle::lock, store::Credential};

const LINK_LIFETIME: Duration = Duration::from_secs(15 * 60);
/// How long a browser stays signed in.
pub const BROWSER_LIFETIME: Duration = Duration::from_secs(7 * 24 * 3600);

/// When each unused link expires, and who made it.
#[derive(Default)]
pub(super) struct Links(HashMap<Vec<u8>, (Instant, String)>);

impl Links {
    fn add(&mut self, code: &str, maker: &str, now: Instant) {
        self.0.retain(|_, (expires, _)| *expires > now);
        self.0.insert(hash(code), (now + LINK_LIFETIME, maker.into()));
    }

    /// Returns who made it.
    fn spend(&mut self, code: &str, now: Instant) -> Result<String, Refusal> {
        let link = self.0.remove(&hash(code)).filter(|(expires, _)| *expires > now);
        link.map(|(_, maker)| maker).ok_or(Refusal::SpentLink)
    }
}

impl Handle {
    /// A link that signs one browser in, once.
    #[doc(hidden)]
    pub fn create_login_link(&self) -> Result<String, Refusal> {
        let url = self.0.dashboard_url.as_ref().ok_or(Refusal::NoDashboard)?;
        // In hex, because terminals leave a last `-` or `_` out of a link.
        let code = hex::encode(random::<16>());
        lock(&self.0.access).links.add(&code, self.actor(), Instant::now());
        Ok(format!("{url}/login?code={code}"))
    }

    /// Trades a login link's code for a browser's secret, which outlives a restart.
    #[doc(hidden)]
    pub async fn sign_in(&self, code: &str) -> Result<String, Refusal> {
        let maker = lock(&self.0.access).links.spend(code, Instant::now())?;
        let (role, expires) = (Role::Operator.into(), expiry(Some(BROWSER_LIFETIME)));
        let secret = BASE64.encode(random::<24>());
        self.acting_for(maker)
            .grant(&secret, Credential { role, expires, ..Credential::default() })
            .await?;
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
        links.add("prompt", "key 1", now);
        links.add("late", "key 2", now);
        assert_eq!(links.spend("prompt", now + LINK_LIFETIME / 2).unwrap(), "key 1");
        assert!(links.spend("prompt", now + LINK_LIFETIME / 2).is_err());
        assert!(links.spend("late", now + LINK_LIFETIME).is_err());
    }
}
