//! The calls that change something.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use odvr_proto::{
    token::USUAL_LIFETIME,
    v1::{
        Alert, Assignment, ChangeAddressesRequest, ChangeNodesRequest, ControllerAddress,
        CreateKeyResponse, CreateSilenceRequest, CreateTokenResponse, EnrollRequest,
        EnrollResponse, Mode, NodeChange, PingRequest, PingResponse, RemoveNodeRequest,
        RemoveNodeResponse, Role, SetDestinationModeRequest, SetDestinationModeResponse, Silence,
        TestWebhookResponse, Wants,
    },
};

use super::{Handle, Parts, paths};
use crate::{
    access::{Caller, NodeCertificate, Tokens, token_name},
    alerts::silences,
    intent::set_destination,
    journal::Audit,
    model::{AuditKind, Name},
    refusal::Refusal,
    registry::Watcher,
    store::{Change, archive},
    telemetry::Call,
};

#[doc(hidden)]
impl Handle {
    /// Sets a node's mode. Returns true if the node confirmed it, and false if it is queued.
    pub async fn set_mode(&self, node: &str, mode: Mode) -> Result<bool, Refusal> {
        let (nodes, mode) = (vec![node.into()], mode.into());
        let request = ChangeNodesRequest { nodes, mode, ..Default::default() };
        let change = self.change_nodes(request).await?.pop().unwrap_or_default();
        if change.refusal.is_empty() {
            Ok(change.applied)
        } else {
            Err(Refusal::Invalid(change.refusal))
        }
    }

    /// Stores a change, and waits a few seconds for the nodes to confirm it.
    pub async fn change_nodes(
        &self,
        request: ChangeNodesRequest,
    ) -> Result<Vec<NodeChange>, Refusal> {
        let call = Call { parent: self.span.as_deref().cloned(), began: SystemTime::now() };
        let change = self.write(move |it, audit| it.changes.make(audit, request, &call)).await?;
        Ok(change.outcomes().await)
    }

    /// Stores one destination's mode, and waits a few seconds for its node to confirm it.
    pub async fn set_destination_mode(
        &self,
        request: SetDestinationModeRequest,
    ) -> Result<SetDestinationModeResponse, Refusal> {
        let change = self.write(move |it, audit| set_destination(&it.registry, audit, request));
        Ok(change.await?.outcome().await)
    }

    /// Has a node send echoes.
    pub async fn ping(&self, request: PingRequest) -> Result<PingResponse, Refusal> {
        paths::ping(&self.parts.registry, request).await
    }

    /// Notes that the caller has taken an open alert on, or with `undo` that nobody has.
    pub async fn acknowledge_alert(&self, id: u64, undo: bool) -> Result<Alert, Refusal> {
        let find =
            || self.alerts().into_iter().find(|it| it.id == id).ok_or(Refusal::UnknownAlert(id));
        let Alert { nodes, text, .. } = find()?;
        let text = format!(
            "{} alert {id}: {text}",
            if undo { "took back the acknowledgement of" } else { "acknowledged" }
        );
        let nodes = Vec::from_iter(nodes.into_iter().map(Name::from));
        self.write(move |_, audit| {
            Ok(audit.commit(Change::default(), AuditKind::AlertAcknowledged, &nodes, text)?)
        })
        .await?;
        let by = if undo { String::new() } else { self.caller.name.clone() };
        self.parts.alerts.run(move |it| it.acknowledge(id, by)).await??;
        self.parts.journal.save(&self.parts.store).await;
        find()
    }

    /// Has some alerts neither open nor worsen for a time.
    pub async fn create_silence(&self, request: CreateSilenceRequest) -> Result<Silence, Refusal> {
        let open = self.alerts();
        self.change_silence(move |it, audit| {
            let silence = silences::create(audit, &it.registry, &open, request)?;
            Ok((silence.id, Some(silence)))
        })
        .await?
        .ok_or(Refusal::Bug)
    }

    /// Ends a silence before its time.
    pub async fn end_silence(&self, id: u64) -> Result<(), Refusal> {
        self.change_silence(move |_, audit| silences::end(audit, id).map(|()| (id, None)))
            .await
            .map(drop)
    }

    /// It is a task of its own, so that a caller who hangs up cannot part the alerts from the disk.
    async fn change_silence(
        &self,
        change: impl FnOnce(&Parts, Audit<'_>) -> Result<(u64, Option<Silence>), Refusal>
        + Send
        + 'static,
    ) -> Result<Option<Silence>, Refusal> {
        let handle = self.clone();
        let task = tokio::spawn(async move {
            let (id, silence) = handle.write(change).await?;
            let copy = silence.clone();
            handle.parts.alerts.run(move |it| it.set_silence(id, copy)).await.map(|()| silence)
        });
        task.await.map_err(|_| Refusal::Bug)?
    }

    /// Posts one message to a webhook, and waits for its answer.
    pub async fn test_webhook(&self, number: u32) -> Result<TestWebhookResponse, Refusal> {
        self.parts.webhooks.test(number, &self.caller.name).await
    }

    /// Has the nodes report often, until the watcher is dropped.
    pub fn watch(&self) -> Watcher {
        self.parts.registry.watch()
    }

    /// Has a node report now, even if it rests, or the fleet is so large that nodes take their time.
    pub fn hurry(&self, name: &str) {
        let registry = &self.parts.registry;
        let Ok(member) = registry.member(name) else { return };
        if member.node().may_rest() {
            member.renew_lease(0, true);
        } else if registry.watch_interval() > 1 {
            member.ask();
        }
    }

    /// Asks a few more nodes for their routes, if they last reported before this node's mode changed.
    pub fn hurry_routes_to(&self, name: &str) {
        /// Each question may take a discovery.
        const AT_ONCE: usize = 8;
        /// How long a change of mode may take to reach every node.
        const SPREAD: Duration = Duration::from_secs(1);
        let registry = &self.parts.registry;
        let Ok(since) = registry.node(name).map(|node| node.mode_changed + SPREAD) else { return };
        let (members, is_over) = (registry.members(), since <= registry.now());
        let behind = members.iter().filter(|member| {
            let node = member.node();
            is_over && node.online && node.may_rest() && node.last_seen < Some(since)
        });
        behind.take(AT_ONCE).for_each(|member| member.ask_unless_heard_since(since));
    }

    /// Trades a token for a certificate, which lapses only if the node `renews`.
    pub(super) async fn enroll(
        &self,
        request: EnrollRequest,
        renews: bool,
    ) -> Result<EnrollResponse, Refusal> {
        let token = self.acting_for(Caller::named(token_name(&request.secret)), None);
        token.write(move |it, audit| it.enrolment.enroll(audit, &request, renews)).await
    }

    /// Gives the holder of a certificate what it asks for.
    pub(super) async fn assign(
        &self,
        certificate: Arc<NodeCertificate>,
        wants: Wants,
    ) -> Result<Assignment, Refusal> {
        let name = self.parts.certificates.holder(&certificate)?.name();
        let node = self.acting_for(Caller::named(format!("node {name}")), None);
        // It is looked up again, since it may be removed while it waits for the store.
        node.write(move |it, audit| {
            it.enrolment.assign(audit, &*it.certificates.holder(&certificate)?, &wants)
        })
        .await
    }

    /// Ends a node's session, voids its certificate, and forgets it.
    pub async fn remove_node(
        &self,
        request: RemoveNodeRequest,
    ) -> Result<RemoveNodeResponse, Refusal> {
        self.write(move |it, audit| it.enrolment.remove(audit, &request)).await
    }

    /// Begins a change of the mesh key. With no key, a controller that holds it makes one.
    pub async fn rotate_mesh_key(&self, key: String, force: bool) -> Result<(), Refusal> {
        self.write(move |it, audit| it.rotation.begin(audit, &key, force)).await
    }

    /// Changes the controller's further addresses, and waits a few seconds for nodes to learn them.
    pub async fn change_addresses(
        &self,
        request: ChangeAddressesRequest,
    ) -> Result<Vec<ControllerAddress>, Refusal> {
        self.write(move |it, audit| it.directory.change(audit, request)).await?;
        self.parts.directory.await_nodes().await;
        self.read(Self::addresses).await
    }

    pub(super) async fn backup(&self) -> Result<Vec<u8>, Refusal> {
        self.parts.journal.save(&self.parts.store).await;
        self.write(|_, audit| {
            audit.commit(Change::default(), AuditKind::BackupMade, &[], "made a backup".into())?;
            archive(audit.db)
        })
        .await
    }

    /// Makes a token with which `uses` nodes may join within 30 days; 0 means 1.
    pub async fn create_join_token(&self, uses: u32) -> Result<String, Refusal> {
        Ok(self.create_token(uses, Some(USUAL_LIFETIME)).await?.token)
    }

    /// Makes a join token. With no lifetime, it never expires.
    pub async fn create_token(
        &self,
        uses: u32,
        lifetime: Option<Duration>,
    ) -> Result<CreateTokenResponse, Refusal> {
        self.write(move |it, audit| it.tokens.create(audit, uses, lifetime)).await
    }

    /// Revokes a token, given by its id or as itself.
    pub async fn revoke_token(&self, given: &str) -> Result<(), Refusal> {
        let given = given.to_owned();
        self.write(move |_, audit| Tokens::revoke(audit, &given)).await
    }

    /// Makes an API key that never expires.
    pub async fn create_api_key(&self, role: Role) -> Result<String, Refusal> {
        Ok(self.create_key(role, String::new(), None).await?.key)
    }

    /// Makes an API key. `name` says whose it is.
    pub async fn create_key(
        &self,
        role: Role,
        name: String,
        lifetime: Option<Duration>,
    ) -> Result<CreateKeyResponse, Refusal> {
        self.write(move |it, audit| it.keys.create(audit, role, name, lifetime)).await
    }

    /// Revokes a key, given by its id or as itself. Browsers that it signed in go with it.
    pub async fn revoke_key(&self, given: &str) -> Result<(), Refusal> {
        let given = given.to_owned();
        self.write(move |it, audit| it.keys.revoke(audit, &given)).await
    }

    /// Makes a link that signs one browser in as an operator, once.
    pub fn create_login_link(&self) -> Result<String, Refusal> {
        self.create_login(Role::Operator)
    }

    pub(super) fn create_login(&self, role: Role) -> Result<String, Refusal> {
        self.parts.login_links.create(&self.caller, role)
    }

    /// Trades a login link's code for a browser's secret, which outlives a restart.
    pub async fn sign_in(&self, code: &str) -> Result<String, Refusal> {
        let (maker, role) = self.parts.login_links.spend(code)?;
        self.acting_for(maker.clone(), None)
            .write(move |it, audit| it.keys.sign_in(audit, &maker, role))
            .await
    }

    /// Trades an API key for a browser's secret, which has its role and does not outlive it.
    pub async fn sign_in_with_key(&self, key: &str) -> Result<String, Refusal> {
        let (owner, key) = (self.authorize(key, Role::Viewer)?, key.to_owned());
        owner.write(move |it, audit| it.keys.sign_in_with_key(audit, &key)).await
    }

    /// Forgets a browser's secret. An API key is left alone.
    pub async fn sign_out(&self, secret: &str) -> Result<(), Refusal> {
        let (browser, secret) = (self.authorize(secret, Role::Viewer)?, secret.to_owned());
        browser.write(move |it, audit| it.keys.sign_out(audit, &secret)).await
    }
}
