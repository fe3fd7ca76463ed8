//! Entries on their way out, bundled into as few frames as will hold them.

use std::collections::BTreeMap;

use crate::{
    Counters, Kind, Link, Mac,
    counters::add,
    frame::{self, BootId, Codec, Envelope, Header, MAX_FRAME, OVERHEAD},
    wire::Entry,
};

/// An interface's address and frame counters. The counters outlive the interface, or its frames
/// would look replayed when it comes back.
#[derive(Clone, Debug)]
struct Port {
    mac: Mac,
    broadcasts: u32,
    unicasts: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Outbox {
    boot: BootId,
    ports: BTreeMap<u8, Port>,
    queued: BTreeMap<Link, Vec<(Kind, Vec<u8>)>>,
}

impl Outbox {
    pub(crate) fn new(boot: BootId) -> Self {
        Self { boot, ports: BTreeMap::new(), queued: BTreeMap::new() }
    }

    pub(crate) fn boot(&self) -> BootId {
        self.boot
    }

    pub(crate) fn set_mac(&mut self, interface: u8, mac: Mac) {
        self.ports.entry(interface).or_insert(Port { mac, broadcasts: 0, unicasts: 0 }).mac = mac;
    }

    pub(crate) fn mac(&self, interface: u8) -> Option<Mac> {
        self.ports.get(&interface).map(|port| port.mac)
    }

    /// The counter of the interface's last broadcast.
    pub(crate) fn broadcasts(&self, interface: u8) -> u32 {
        self.ports.get(&interface).map_or(0, |port| port.broadcasts)
    }

    pub(crate) fn push(&mut self, to: Link, entry: &impl Entry) {
        self.queued.entry(to).or_default().push((entry.kind(), frame::encode(entry)));
    }

    /// Makes sure that a frame goes to this link, even an empty one.
    pub(crate) fn touch(&mut self, to: Link) {
        self.queued.entry(to).or_default();
    }

    /// Makes the frames. Each begins with the entry `clock`, which counts as part of its header.
    pub(crate) fn flush(
        &mut self,
        codec: &Codec,
        clock: &impl Entry,
        counters: &mut Counters,
    ) -> Vec<(Link, Vec<u8>)> {
        let mut frames = Vec::new();
        for (to, entries) in std::mem::take(&mut self.queued) {
            let mut entries = entries.into_iter().peekable();
            while let Some((envelope, header)) = self.next_header(to) {
                let first = entries.peek().map_or(Kind::Hello, |&(kind, _)| kind);
                add(&mut counters.frames_sent, first, 1);
                let mut body = frame::encode(clock);
                let empty = body.len();
                add(&mut counters.bytes_sent, first, OVERHEAD + empty);
                while let Some((kind, bytes)) = entries.next_if(|(_, bytes)| {
                    body.len() == empty || OVERHEAD + body.len() + bytes.len() <= MAX_FRAME
                }) {
                    add(&mut counters.bytes_sent, kind, bytes.len());
                    body.extend(bytes);
                }
                frames.push((to, codec.seal(envelope, header, &body)));
                if entries.peek().is_none() {
                    break;
                }
            }
        }
        frames
    }

    fn next_header(&mut self, to: Link) -> Option<(Envelope, Header)> {
        let port = self.ports.get_mut(&to.interface)?;
        let counter = match to.mac {
            Mac::BROADCAST => &mut port.broadcasts,
            _ => &mut port.unicasts,
        };
        if let Some(next) = counter.checked_add(1) {
            *counter = next;
            let envelope = Envelope { from: port.mac, to: to.mac };
            return Some((envelope, Header { boot: self.boot, counter: next }));
        }
        // A counter must not repeat within a boot, so neighbours are shown a new one.
        self.boot.0 = self.boot.0.wrapping_add(1);
        for port in self.ports.values_mut() {
            (port.broadcasts, port.unicasts) = (0, 0);
        }
        self.next_header(to)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Instant, Key, Protocol,
        neighbors::{Message, Reading},
    };

    const ALL: Link = Link { interface: 0, mac: Mac::BROADCAST };

    fn outbox() -> Outbox {
        let mut outbox = Outbox::new(BootId(5));
        outbox.set_mac(0, Mac([2; 6]));
        outbox
    }

    #[test]
    fn entries_that_overflow_a_frame_go_in_the_next_and_every_byte_is_counted() {
        let (mut outbox, mut counters) = (outbox(), Counters::default());
        for nonce in 0..200 {
            outbox.push(ALL, &Message::Challenge { nonce });
        }
        let codec = Codec { protocol: Protocol::Odvr, key: Key::open(), accepted: Vec::new() };
        let frames =
            outbox.flush(&codec, &Message::Clock(Reading::at(Instant::ZERO)), &mut counters);
        let lengths: Vec<_> = frames.iter().map(|(_, frame)| frame.len()).collect();
        assert_eq!(lengths, [1195, 855]);
        assert_eq!(counters.bytes_sent[&Kind::Handshake], 1195 + 855);
    }

    #[test]
    fn a_spent_counter_brings_a_new_boot_id() {
        let mut outbox = outbox();
        outbox.ports.get_mut(&0).unwrap().broadcasts = u32::MAX;
        assert_eq!(outbox.next_header(ALL).unwrap().1, Header { boot: BootId(6), counter: 1 });
    }
}
