//! The base protocol beneath PRM, and the path low bound that keeps the two from forming a loop.

use super::{
    Cx, Prm,
    message::{Body, Message},
    watermark::Watermark,
};
use crate::{
    Destination, Epoch, Link,
    engine::{Context, Engine, Input, Output},
    study::adara::{self, Adara},
};

impl Prm {
    /// Has the base do something. Its routes come to the corridor, not to the host.
    pub(super) fn with_base(
        &mut self,
        cx: Cx,
        call: impl FnOnce(&mut Adara, &mut Context<'_, adara::Message>),
    ) {
        let mut outputs = Vec::new();
        call(&mut self.base, &mut Context { now: cx.now, rng: cx.rng, outputs: &mut outputs });
        for output in outputs {
            match output {
                Output::SetRoute(destination, links) => {
                    if let Some(corridor) = self.corridor(cx.now, destination) {
                        corridor.base = links.first().copied();
                        self.tell_host(cx, destination);
                    }
                }
                other => {
                    let output = other.map(|message| self.with_seqno(message));
                    cx.emit(output);
                }
            }
        }
    }

    fn with_seqno(&mut self, message: adara::Message) -> Message {
        let of = |destination: &Destination| self.corridors.get(destination);
        let seqno = match &message.body {
            adara::Body::Request(it) => {
                of(&it.destination).map(|it| it.own.seqno.max(it.requested))
            }
            adara::Body::Reply(it) if self.own.contains_key(&it.destination) => {
                self.seqno = self.seqno.next();
                Some(self.seqno)
            }
            adara::Body::Reply(it) => of(&it.destination).map(|it| it.own.seqno),
            _ => None,
        };
        Message(Body::Base(message, seqno.unwrap_or_default()))
    }

    pub(super) fn on_base_message(
        &mut self,
        cx: Cx,
        from: Link,
        message: adara::Message,
        seqno: Epoch,
    ) {
        match &message.body {
            adara::Body::Request(it) if self.own.contains_key(&it.destination) => {
                self.seqno = self.seqno.max(seqno);
            }
            adara::Body::Request(it) if seqno > Epoch(0) => {
                if let Some(corridor) = self.corridor(cx.now, it.destination) {
                    corridor.requested = corridor.requested.max(seqno);
                }
            }
            adara::Body::Reply(it) if it.ldn.contains(&self.name) => {
                let bound = Watermark::infinite(seqno);
                let Some(corridor) = self.corridor(cx.now, it.destination) else { return };
                if corridor.own < bound && !corridor.own.is_finite() {
                    // Ours has fallen since the request passed, so this path is no longer below us.
                    return;
                }
                corridor.own = corridor.own.min(bound);
            }
            adara::Body::Error(lua) => lua.iter().for_each(|&it| self.receive_error(cx, from, it)),
            _ => {}
        }
        let replied =
            if let adara::Body::Reply(it) = &message.body { Some(it.destination) } else { None };
        self.with_base(cx, |base, cx| base.handle(cx, Input::Message(from, message)));
        replied.into_iter().for_each(|destination| self.settle(cx, destination));
    }
}
