//! Making, listing and revoking API keys.

use std::{cmp::Reverse, time::Duration};

use odvr_proto::{
    names::check,
    token::api_key,
    v1::{CreateKeyResponse, Key, Role},
};

use super::{describe, expiry, hash, id, is_past, random};
use crate::{
    Handle,
    handle::{lock, unix_time},
    refusal::Refusal,
    store::{Change, Credential},
};

const BROWSERS_PER_KEY: usize = 32;

impl Handle {
    /// A new API key that never expires.
    #[doc(hidden)]
    pub async fn create_api_key(&self, role: Role) -> Result<String, Refusal> {
        Ok(self.create_key(role, String::new(), None).await?.key)
    }

    /// `name` says whose it is.
    #[doc(hidden)]
    pub async fn create_key(
        &self,
        role: Role,
        name: String,
        lifetime: Option<Duration>,
    ) -> Result<CreateKeyResponse, Refusal> {
        if role == Role::Unspecified {
            return Err(Refusal::Invalid("a key needs a role: viewer, operator or admin".into()));
        }
        check("the key's name", &name).map_err(Refusal::Invalid)?;
        let key = api_key(random(), self.0.authority.fingerprint());
        let (role, expires) = (role.into(), expiry(lifetime));
        let credential = Credential { role, expires, name, is_api_key: true, ..Default::default() };
        self.grant(&key, credential).await?;
        Ok(CreateKeyResponse { id: id(&hash(&key)), key })
    }

    pub(super) async fn grant(&self, secret: &str, credential: Credential) -> Result<(), Refusal> {
        let credential = Credential { created: Some(unix_time().as_secs()), ..credential };
        let hash = hash(secret);
        self.with_store(move |handle, store| {
            let parent = &credential.parent;
            if !parent.is_empty() && !lock(&handle.0.access).credentials.contains_key(parent) {
                return Err(Refusal::UnknownKey);
            }
            let kind = if credential.is_browser() { "signed-in" } else { "key-created" };
            let text =
                format!("gave {} the {} role", describe(&hash, &credential), credential.role());
            let (change, _) = handle.audit(store, kind, &[], text)?;
            let mut expired = handle.credentials(|_, it| is_past(it.expires));
            // A viewer must not be able to fill the store by signing in.
            let mut siblings =
                handle.credentials(|_, it| !parent.is_empty() && it.parent == *parent);
            siblings.sort_by_key(|(_, it)| Reverse(it.created));
            expired.extend(siblings.into_iter().skip(BROWSERS_PER_KEY - 1));
            let change = expired.iter().map(|it| &it.0).fold(change, Change::remove::<Credential>);
            store.commit(change.put(&hash, &credential))?;
            let credentials = &mut lock(&handle.0.access).credentials;
            expired.iter().for_each(|(hash, _)| drop(credentials.remove(hash)));
            credentials.insert(hash, credential);
            Ok(())
        })
        .await
    }

    fn credentials(
        &self,
        wanted: impl Fn(&[u8], &Credential) -> bool,
    ) -> Vec<(Vec<u8>, Credential)> {
        let all = &lock(&self.0.access).credentials;
        all.iter().filter(|it| wanted(it.0, it.1)).map(|it| (it.0.clone(), it.1.clone())).collect()
    }

    /// Those that work, oldest first.
    #[doc(hidden)]
    pub fn keys(&self) -> Vec<Key> {
        let key = |(hash, it): (Vec<u8>, Credential)| Key {
            id: id(&hash),
            kind: if it.is_browser() { "browser" } else { "api-key" }.into(),
            name: it.name,
            role: it.role,
            created: it.created,
            expires: it.expires,
        };
        let mut keys: Vec<_> =
            self.credentials(|_, it| !is_past(it.expires)).into_iter().map(key).collect();
        keys.sort_by(|a, b| (a.created, &a.id).cmp(&(b.created, &b.id)));
        keys
    }

    /// By its id, or by the key itself. Browsers that it signed in go with it.
    #[doc(hidden)]
    pub async fn revoke_key(&self, given: &str) -> Result<(), Refusal> {
        let (as_id, as_key) = (given.trim().to_lowercase(), hash(given.trim()));
        let is_meant = move |hash: &[u8]| !hash.is_empty() && (id(hash) == as_id || hash == as_key);
        let found =
            self.revoke("key-revoked", move |hash, it| is_meant(hash) || is_meant(&it.parent));
        found.await?.then_some(()).ok_or(Refusal::UnknownId("api-key"))
    }

    /// Whether there was one.
    pub(super) async fn revoke(
        &self,
        kind: &'static str,
        doomed: impl Fn(&[u8], &Credential) -> bool + Send + 'static,
    ) -> Result<bool, Refusal> {
        self.with_store(move |handle, store| {
            let doomed = handle.credentials(doomed);
            for (hash, credential) in &doomed {
                let text = format!("revoked {}", describe(hash, credential));
                store.commit(handle.audit(store, kind, &[], text)?.0.remove::<Credential>(hash))?;
                lock(&handle.0.access).credentials.remove(hash);
            }
            Ok(!doomed.is_empty())
        })
        .await
    }
}
