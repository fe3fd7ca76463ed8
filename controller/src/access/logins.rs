//! Login links. Each signs one browser in, once. They are kept only in memory.

use std::{collections::HashMap, time::Duration};

use odvr_proto::v1::Role;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::Caller;
use crate::{
    refusal::Refusal,
    secret::{hash, random},
};

const LINK_LIFETIME: Duration = Duration::from_secs(15 * 60);
/// How long a browser stays signed in.
pub const BROWSER_LIFETIME: Duration = Duration::from_secs(7 * 24 * 3600);

/// Who made a link, and the role that it gives.
type Login = (Caller, Role);

pub(crate) struct LoginLinks {
    dashboard_url: Option<String>,
    unused: Mutex<Links>,
}

impl LoginLinks {
    pub(crate) fn new(dashboard_url: Option<String>) -> Self {
        Self { dashboard_url, unused: Mutex::default() }
    }

    pub(crate) fn dashboard_url(&self) -> Option<&str> {
        self.dashboard_url.as_deref()
    }

    pub(crate) fn create(&self, maker: &Caller, role: Role) -> Result<String, Refusal> {
        if role == Role::Unspecified {
            return Err(Refusal::Invalid("a link needs a role: viewer, operator or admin".into()));
        }
        let url = self.dashboard_url().ok_or(Refusal::NoDashboard)?;
        // In hex, because terminals leave a last `-` or `_` out of a link.
        let code = hex::encode(random::<16>());
        self.unused.lock().add(&code, (maker.clone(), role), Instant::now());
        Ok(format!("{url}/login?code={code}"))
    }

    pub(crate) fn spend(&self, code: &str) -> Result<Login, Refusal> {
        self.unused.lock().spend(code, Instant::now())
    }
}

/// Links by the hash of their code, and when each expires.
#[derive(Default)]
struct Links(HashMap<Vec<u8>, (Instant, Login)>);

impl Links {
    fn add(&mut self, code: &str, login: Login, now: Instant) {
        self.0.retain(|_, (expires, _)| *expires > now);
        self.0.insert(hash(code), (now + LINK_LIFETIME, login));
    }

    fn spend(&mut self, code: &str, now: Instant) -> Result<Login, Refusal> {
        let link = self.0.remove(&hash(code)).filter(|(expires, _)| *expires > now);
        link.map(|(_, login)| login).ok_or(Refusal::SpentLink)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_login_link_works_once_and_not_for_long() {
        let (mut links, now) = (Links::default(), Instant::now());
        links.add("prompt", (Caller::named("root"), Role::Viewer), now);
        links.add("late", (Caller::named("ann"), Role::Viewer), now);
        assert_eq!(links.spend("prompt", now + LINK_LIFETIME / 2).unwrap().0.name, "root");
        assert!(links.spend("prompt", now + LINK_LIFETIME / 2).is_err());
        assert!(links.spend("late", now + LINK_LIFETIME).is_err());
    }
}
