//! Credentials: API keys, and the secrets of browsers that have signed in.

use std::{cmp::Reverse, collections::HashMap, time::Duration};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD as BASE64};
use odvr_proto::{
    names::check,
    token::api_key,
    v1::{CreateKeyResponse, Key, Role},
};
use parking_lot::RwLock;

use super::{BROWSER_LIFETIME, Caller, expiry, id, is_past};
use crate::{
    clock::unix_time,
    journal::Audit,
    model::AuditKind,
    refusal::Refusal,
    secret::{hash, random},
    store::{Change, Credential, Database, StoreError},
};

const BROWSERS_PER_KEY: usize = 32;

pub(crate) struct Keys {
    ca_fingerprint: [u8; 32],
    /// A copy of what is stored, by hash, so that no check waits for the disk.
    credentials: RwLock<HashMap<Vec<u8>, Credential>>,
}

impl Keys {
    pub(crate) fn load(db: &Database, ca_fingerprint: [u8; 32]) -> Result<Self, StoreError> {
        Ok(Self { ca_fingerprint, credentials: RwLock::new(db.all()?.into_iter().collect()) })
    }

    /// Checks that a secret has at least this role, and returns its holder.
    pub(crate) fn authorize(&self, secret: &str, needed: Role) -> Result<Caller, Refusal> {
        let hash = hash(secret);
        let credential = self.credential(&hash)?;
        match needed {
            _ if credential.role() >= needed => {
                Ok(Caller { name: describe(&hash, &credential), credential: Some(hash) })
            }
            Role::Admin => Err(Refusal::Forbidden("admin")),
            Role::Operator => Err(Refusal::Forbidden("operator")),
            Role::Viewer | Role::Unspecified => Err(Refusal::Forbidden("viewer")),
        }
    }

    pub(crate) fn role(&self, secret: &str) -> Result<Role, Refusal> {
        Ok(self.credential(&hash(secret))?.role())
    }

    /// The credentials that work, oldest first.
    pub(crate) fn list(&self) -> Vec<Key> {
        let key = |(hash, it): (Vec<u8>, Credential)| Key {
            id: id(&hash),
            kind: if it.is_browser() { "browser" } else { "api-key" }.into(),
            name: it.name,
            role: it.role,
            created: it.created,
            expires: it.expires,
        };
        let mut keys: Vec<_> =
            self.find(|_, it| !is_past(it.expires)).into_iter().map(key).collect();
        keys.sort_by(|a, b| (a.created, &a.id).cmp(&(b.created, &b.id)));
        keys
    }

    /// Makes an API key. `name` says whose it is.
    pub(crate) fn create(
        &self,
        audit: Audit<'_>,
        role: Role,
        name: String,
        lifetime: Option<Duration>,
    ) -> Result<CreateKeyResponse, Refusal> {
        if role == Role::Unspecified {
            return Err(Refusal::Invalid("a key needs a role: viewer, operator or admin".into()));
        }
        check("the key's name", &name).map_err(Refusal::Invalid)?;
        let key = api_key(random(), self.ca_fingerprint);
        let (role, expires) = (role.into(), expiry(lifetime));
        let credential = Credential { role, expires, name, is_api_key: true, ..Default::default() };
        self.grant(audit, &key, credential)?;
        Ok(CreateKeyResponse { id: id(&hash(&key)), key })
    }

    /// Makes a browser's secret, for a login link. It does not outlive the key that the link came of.
    pub(crate) fn sign_in(
        &self,
        audit: Audit<'_>,
        maker: &Caller,
        role: Role,
    ) -> Result<String, Refusal> {
        let credential = match &maker.credential {
            Some(hash) => self.offspring(hash).map_err(|_| Refusal::SpentLink)?,
            None => Credential { name: maker.name.clone(), ..Credential::default() },
        };
        self.grant_to_browser(audit, Credential { role: role.into(), ..credential })
    }

    /// Makes a browser's secret that has an API key's role, and does not outlive the key.
    pub(crate) fn sign_in_with_key(&self, audit: Audit<'_>, key: &str) -> Result<String, Refusal> {
        if self.credential(&hash(key))?.is_browser() {
            return Err(Refusal::UnknownKey);
        }
        self.grant_to_browser(audit, self.offspring(&hash(key))?)
    }

    /// A browser's credential that ends with this one, or with the key that this one came of.
    fn offspring(&self, hash: &[u8]) -> Result<Credential, Refusal> {
        let maker = self.credential(hash)?;
        let name = if maker.name.is_empty() { describe(hash, &maker) } else { maker.name.clone() };
        let parent = if maker.parent.is_empty() { hash.into() } else { maker.parent.clone() };
        Ok(Credential { name, parent, is_api_key: false, ..maker })
    }

    /// Forgets a browser's secret. An API key is left alone.
    pub(crate) fn sign_out(&self, audit: Audit<'_>, secret: &str) -> Result<(), Refusal> {
        let own = hash(secret);
        self.remove(
            audit,
            AuditKind::SignedOut,
            self.find(|hash, it| hash == own && it.is_browser()),
        )
    }

    /// Revokes a key, given by its id or as itself. Browsers that it signed in go with it.
    pub(crate) fn revoke(&self, audit: Audit<'_>, given: &str) -> Result<(), Refusal> {
        let (as_id, as_key) = (given.trim().to_lowercase(), hash(given.trim()));
        let is_meant = |hash: &[u8]| !hash.is_empty() && (id(hash) == as_id || hash == as_key);
        match self.find(|hash, it| is_meant(hash) || is_meant(&it.parent)) {
            none if none.is_empty() => Err(Refusal::UnknownId("api-key")),
            found => self.remove(audit, AuditKind::KeyRevoked, found),
        }
    }

    fn credential(&self, hash: &[u8]) -> Result<Credential, Refusal> {
        let credential = self.credentials.read().get(hash).cloned();
        credential.filter(|it| !is_past(it.expires)).ok_or(Refusal::UnknownKey)
    }

    fn find(&self, wanted: impl Fn(&[u8], &Credential) -> bool) -> Vec<(Vec<u8>, Credential)> {
        let all = self.credentials.read();
        all.iter().filter(|it| wanted(it.0, it.1)).map(|it| (it.0.clone(), it.1.clone())).collect()
    }

    fn grant_to_browser(
        &self,
        audit: Audit<'_>,
        credential: Credential,
    ) -> Result<String, Refusal> {
        let expires = credential.expires.into_iter().chain(expiry(Some(BROWSER_LIFETIME))).min();
        let secret = BASE64.encode(random::<24>());
        self.grant(audit, &secret, Credential { expires, ..credential })?;
        Ok(secret)
    }

    fn grant(&self, audit: Audit<'_>, secret: &str, credential: Credential) -> Result<(), Refusal> {
        let credential = Credential { created: Some(unix_time().as_secs()), ..credential };
        let (hash, parent) = (hash(secret), &credential.parent);
        let mut expired = self.find(|_, it| is_past(it.expires));
        // A viewer must not be able to fill the store by signing in.
        let mut siblings = self.find(|_, it| !parent.is_empty() && it.parent == *parent);
        siblings.sort_by_key(|(_, it)| Reverse(it.created));
        expired.extend(siblings.into_iter().skip(BROWSERS_PER_KEY - 1));

        let change =
            expired.iter().map(|it| &it.0).fold(Change::default(), Change::remove::<Credential>);
        let kind =
            if credential.is_browser() { AuditKind::SignedIn } else { AuditKind::KeyCreated };
        let text = format!("gave {} the {} role", describe(&hash, &credential), credential.role());
        audit.commit(change.put(&hash, &credential), kind, &[], text)?;
        let mut credentials = self.credentials.write();
        expired.iter().for_each(|(hash, _)| drop(credentials.remove(hash)));
        credentials.insert(hash, credential);
        Ok(())
    }

    fn remove(
        &self,
        audit: Audit<'_>,
        kind: AuditKind,
        credentials: Vec<(Vec<u8>, Credential)>,
    ) -> Result<(), Refusal> {
        for (hash, credential) in credentials {
            let text = format!("revoked {}", describe(&hash, &credential));
            audit.commit(Change::default().remove::<Credential>(&hash), kind, &[], text)?;
            self.credentials.write().remove(&hash);
        }
        Ok(())
    }
}

fn describe(hash: &[u8], credential: &Credential) -> String {
    let kind = if credential.is_browser() { "browser" } else { "key" };
    match credential.name.as_str() {
        "" => format!("{kind} {}", id(hash)),
        name => format!("{kind} {} ({name})", id(hash)),
    }
}
