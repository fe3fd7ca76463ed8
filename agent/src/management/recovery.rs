//! Gets a node that routes whatever it turns out to lack: a key that it has missed, the new address of
//! its controller, a LAN, or an address in place of one that another node has.
//!
//! A node that is not connected asks through a neighbour. It does so at once if it hears frames that
//! it has no key for, and otherwise seldom, since the controller is most likely just down.

use std::{sync::Arc, time::Duration};

use odvr_routing::FrameDrop;
use tokio::{
    sync::{Notify, watch},
    time::{Instant, sleep},
};

use super::{
    Backoff, ByteCounter, LinkStatus, LiveSettings,
    application::{Application, lacks_lan},
    credentials::Credentials,
    failure::Failure,
};
use crate::{
    config::{Keys, Settings},
    proxy::Seeker,
    routing::{RoutingHandle, RoutingState},
    store::Store,
    warning::WarningKind,
};

const CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// How often a node that is not connected asks, with no sign that its key is the cause.
const IDLE_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Recovery {
    pub(super) settings: Arc<LiveSettings>,
    pub(super) store: Store,
    pub(super) routing: RoutingHandle,
    pub(super) link: watch::Receiver<LinkStatus>,
    pub(super) bytes: ByteCounter,
    /// Has the link dial again at once.
    pub(super) redial: Arc<Notify>,
}

impl Recovery {
    /// It never returns, unless the node is simulated.
    pub(super) async fn run(&self) {
        let (mut link, mut settings) = (self.link.clone(), self.settings.subscribe());
        let (mut changes, mut seeker) = (self.routing.state_changes(), None);
        let (mut backoff, mut foreign, mut last_contact) = (Backoff::default(), 0, Instant::now());
        while !settings.borrow().is_simulated() {
            let LinkStatus { controller, connected, .. } = link.borrow_and_update().clone();
            let current = settings.borrow_and_update().clone();
            let Some(state) = self.routing.state().await else { return };
            let hears_others = std::mem::replace(&mut foreign, foreign_frames(&state)) < foreign;
            if connected {
                last_contact = Instant::now();
            }
            let declined = declined(&current, &state);
            let is_lost = !connected && (hears_others || last_contact.elapsed() > IDLE_INTERVAL);
            let lacks = !declined.is_empty() || connected && lacks_lan(&current);
            if controller.is_some() && (is_lost || lacks) {
                last_contact = Instant::now();
                match self.ask(&current, declined, connected, &mut seeker).await {
                    Ok(true) => backoff = Backoff::default(),
                    Ok(false) | Err(Failure::Unreachable(_)) => {}
                    Err(Failure::Refused(why)) => {
                        backoff = Backoff::longest();
                        let warning = Failure::refusal(&controller.unwrap_or_default(), &why);
                        self.settings.set_warning(WarningKind::ControllerRefused, Some(warning));
                    }
                }
                sleep(backoff.pause()).await;
                continue;
            }
            if connected {
                backoff = Backoff::default();
                self.settings.set_warning(WarningKind::ControllerRefused, None);
            }
            tokio::select! {
                Ok(()) = link.changed() => {}
                Ok(()) = settings.changed() => {}
                Ok(()) = changes.changed(), if connected => {}
                () = sleep(CHECK_INTERVAL), if controller.is_some() && !connected => {}
                else => return,
            }
            if connected {
                last_contact = Instant::now();
            }
        }
    }

    /// Returns whether the answer has changed the node's settings.
    async fn ask(
        &self,
        settings: &Settings,
        declined: Vec<String>,
        is_connected: bool,
        seeker: &mut Option<([u8; 32], Seeker)>,
    ) -> Result<bool, Failure> {
        let loading = Credentials::load(
            settings.token.clone(),
            &settings.state_dir,
            &self.store,
            self.bytes.clone(),
        );
        let Some(credentials) = loading.await? else { return Ok(false) };
        let (ca, known) = (credentials.ca_fingerprint, credentials.addresses());
        let channel = if is_connected {
            credentials.dial().await?.1
        } else {
            seeker.take_if(|(old, _)| *old != ca);
            let (_, seeker) = seeker.get_or_insert_with(|| (ca, Seeker::new(&ca)));
            let Some(proxy) = seeker.open(&settings.network.interfaces).await? else {
                return Ok(false);
            };
            credentials.dial_through(proxy).await?
        };
        let mut application = Application::of(settings).await;
        application.lacks.keys = !is_connected && settings.profile.keys != Keys::open();
        application.decline(declined);
        let grant = application.send(&credentials, channel).await?;
        self.settings.set_warning(WarningKind::ControllerRefused, None);
        let is_new = self.settings.take(grant, &self.store).await?;
        if !self.link.borrow().connected && (is_new || credentials.addresses() != known) {
            self.redial.notify_waiters();
        }
        Ok(is_new)
    }
}

fn foreign_frames(state: &RoutingState) -> u64 {
    let dropped = |reason: &FrameDrop| state.counters.frames_dropped.get(reason);
    [FrameDrop::UnknownKey, FrameDrop::BadTag].iter().filter_map(dropped).sum()
}

/// The prefixes that the node was given, and has stood down from.
fn declined(settings: &Settings, state: &RoutingState) -> Vec<String> {
    let is_given = |it| settings.assigned.has(it) && settings.network.plan.own.contains(&it);
    let lost = state.conflicts.iter().filter(|it| it.stood_down && is_given(it.destination));
    lost.map(|it| it.destination.to_string()).collect()
}
