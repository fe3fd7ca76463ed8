//! What a node asks its controller to give it, and what it makes of the answer.

use std::path::Path;

use odvr_proto::v1::{Assignment, Wants};
use odvr_routing::{Key, Mac};
use tonic::transport::Channel;

use super::{credentials::Credentials, failure::Failure, key_rotation};
use crate::{
    config::{Assigned, Keys, MAX_KEYS, OwnSettings, Settings},
    linux::Netlink,
    store::{Store, warn_if_unsaved},
};

#[derive(Clone, Default)]
pub(super) struct Application {
    name: String,
    /// All that the node does not have of its own, which is what a new enrolment must bring.
    all: Wants,
    /// What it lacks now.
    pub(super) lacks: Wants,
    assigned: Assigned,
}

/// What a node has after an answer.
pub(super) struct Grant {
    pub(super) assigned: Assigned,
    pub(super) keys: Option<Keys>,
    pub(super) is_enrolment: bool,
}

impl Application {
    /// The application of a node that cannot start yet.
    pub(super) async fn to_start(own: &OwnSettings, assigned: Assigned) -> Self {
        let name = assigned.name.clone().filter(|_| !own.has_name()).unwrap_or_else(|| own.name());
        let all = wants(own, own.wants_lan()).await;
        Self { name, lacks: all.clone(), all, assigned }
    }

    /// The application of a node that routes.
    pub(super) async fn of(settings: &Settings) -> Self {
        let (name, assigned) = (settings.profile.name.clone(), settings.assigned.clone());
        let Some(own) = &settings.own else { return Self { name, ..Self::default() } };
        let all = wants(own, settings.network.lan.is_some()).await;
        let lacks = Wants { lans: lacks_lan(settings), mac: all.mac.clone(), ..Wants::default() };
        Self { name, all, lacks, assigned }
    }

    pub(super) fn beside_controller(mut self) -> Self {
        (self.all.beside_controller, self.lacks.beside_controller) = (true, true);
        self
    }

    /// Asks for others in place of these of the prefixes that the node was given.
    pub(super) fn decline(&mut self, prefixes: Vec<String>) {
        if !prefixes.is_empty() {
            self.lacks = Wants { keys: self.lacks.keys, declined: prefixes, ..self.all.clone() };
        }
    }

    /// Asks by the node's certificate, and by its token if the controller does not know that.
    pub(super) async fn send(
        &self,
        credentials: &Credentials,
        channel: Channel,
    ) -> Result<Grant, Failure> {
        if credentials.is_enrolled() {
            match credentials.assign(channel.clone(), self.lacks.clone()).await {
                Err(Failure::Refused(_)) if credentials.has_token() => {}
                answer => return self.grant(&self.lacks, answer?, false),
            }
        }
        self.enroll(credentials, channel).await
    }

    pub(super) async fn enroll(
        &self,
        credentials: &Credentials,
        channel: Channel,
    ) -> Result<Grant, Failure> {
        let wants = Wants { keys: self.all.keys || self.lacks.keys, ..self.all.clone() };
        self.grant(&wants, credentials.enroll(channel, &self.name, wants.clone()).await?, true)
    }

    fn grant(
        &self,
        wants: &Wants,
        given: Assignment,
        is_enrolment: bool,
    ) -> Result<Grant, Failure> {
        let key = |bytes: &Vec<u8>| Some(Key::from_bytes(bytes[..].try_into().ok()?));
        let mut keys = given.keys.iter().filter_map(key).take(MAX_KEYS);
        let keys = keys.next().map(|signing| Keys { signing, accepted: keys.collect() });
        if wants.addresses && given.addresses.is_empty() || wants.keys && keys.is_none() {
            let why = "it is too old to hand out addresses and keys; upgrade it, or give the node --address and --key-file";
            return Err(Failure::Refused(why.into()));
        }
        let mut assigned = if is_enrolment { Assigned::default() } else { self.assigned.clone() };
        if wants.name {
            assigned.name = Some(given.name);
        }
        if wants.addresses {
            assigned.addresses = given.addresses;
        }
        if wants.lans {
            assigned.lans = given.lans;
        }
        if wants.addresses || wants.lans {
            assigned.lan_ranges = given.lan_ranges;
        }
        Ok(Grant { assigned, keys, is_enrolment })
    }
}

impl Grant {
    /// Stores it. A node that dies first asks again, and gets the same. `old` are the keys in use.
    pub(super) async fn save(&self, store: &Store, folder: &Path, old: Option<Keys>) {
        if store.get::<Assigned>().unwrap_or_default() != self.assigned {
            warn_if_unsaved(store.put(&self.assigned).await);
        }
        if let Some(new) = self.keys.clone().filter(|it| Some(it) != old.as_ref()) {
            warn_if_unsaved(
                key_rotation::save(folder.into(), old.unwrap_or(new.clone()), new).await,
            );
        }
    }
}

pub(super) fn lacks_lan(settings: &Settings) -> bool {
    settings.network.lan.is_some() && settings.assigned.lans.is_empty()
}

async fn wants(own: &OwnSettings, lans: bool) -> Wants {
    let (addresses, keys) = (!own.has_address(), own.keys.is_none());
    let mac = if addresses || lans { first_mac(own).await } else { None };
    let mac = mac.map(|it| it.to_string()).unwrap_or_default();
    Wants { addresses, lans, keys, name: addresses && !own.has_name(), mac, ..Wants::default() }
}

async fn first_mac(own: &OwnSettings) -> Option<Mac> {
    let devices = Netlink::connect().ok()?.devices().await.ok()?;
    let mut named = own.interfaces().iter().filter_map(|name| devices.get(name));
    named.find(|it| !it.is_tunnel()).map(|it| it.mac)
}
