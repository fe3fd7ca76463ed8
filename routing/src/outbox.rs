//! Entries on their way out, bundled into as few frames as will hold them.

use std::collections::{BTreeMap, VecDeque};

use crate::{
    Counters, Instant, Kind, Link, Mac,
    counters::add,
    frame::{self, BootId, Codec, Envelope, Header, MAX_FRAME, OVERHEAD},
    ledger::{Account, Ledger},
    timers::FRAME_DELAY,
    wire::Entry,
};

/// What the link adds to a frame. Charges include it, as the figures that users see do.
const ETHERNET_HEADER: usize = 14;

#[derive(Clone, Debug)]
struct Queued {
    kind: Kind,
    account: Option<Account>,
    bytes: Vec<u8>,
}

/// An interface's address and frame counters. The counters outlive the interface, or its frames
/// would look replayed when it comes back.
#[derive(Clone, Debug)]
struct Port {
    mac: Mac,
    broadcasts: u32,
    unicasts: u32,
    /// When the broadcasts of the last second left, oldest first. The last has the counter above.
    recent: VecDeque<Instant>,
}

#[derive(Clone, Debug)]
pub(crate) struct Outbox {
    boot: BootId,
    ports: BTreeMap<u8, Port>,
    queued: BTreeMap<Link, Vec<Queued>>,
}

impl Outbox {
    pub(crate) fn new(boot: BootId) -> Self {
        Self { boot, ports: BTreeMap::new(), queued: BTreeMap::new() }
    }

    pub(crate) fn boot(&self) -> BootId {
        self.boot
    }

    pub(crate) fn set_mac(&mut self, interface: u8, mac: Mac) {
        self.ports
            .entry(interface)
            .or_insert(Port { mac, broadcasts: 0, unicasts: 0, recent: VecDeque::new() })
            .mac = mac;
    }

    pub(crate) fn mac(&self, interface: u8) -> Option<Mac> {
        self.ports.get(&interface).map(|port| port.mac)
    }

    /// The counter of the interface's last broadcast.
    pub(crate) fn broadcasts(&self, interface: u8) -> u32 {
        self.ports.get(&interface).map_or(0, |port| port.broadcasts)
    }

    /// When the broadcast with this header left, if it was ours and left within the frame delay.
    pub(crate) fn broadcast_time(
        &self,
        now: Instant,
        interface: u8,
        header: Header,
    ) -> Option<Instant> {
        let port = self.ports.get(&interface).filter(|_| header.boot == self.boot)?;
        let later = port.broadcasts.checked_sub(header.counter)?;
        port.recent.iter().rev().nth(later as usize).copied().filter(|&at| now - at <= FRAME_DELAY)
    }

    pub(crate) fn has_frame_for(&self, to: Link) -> bool {
        self.queued.contains_key(&to)
    }

    pub(crate) fn push(&mut self, to: Link, entry: &impl Entry) {
        self.push_charged(to, entry, None);
    }

    pub(crate) fn push_charged(&mut self, to: Link, entry: &impl Entry, account: Option<Account>) {
        let queued = Queued { kind: entry.kind(), account, bytes: frame::encode(entry) };
        self.queued.entry(to).or_default().push(queued);
    }

    /// Makes sure that a frame goes to this link, even an empty one.
    pub(crate) fn touch(&mut self, to: Link) {
        self.queued.entry(to).or_default();
    }

    /// Makes the frames. Each begins with the entry `clock`, which counts as part of its header.
    /// In the ledger, a frame's entries share that header equally.
    pub(crate) fn flush(
        &mut self,
        now: Instant,
        codec: &Codec,
        clock: &impl Entry,
        counters: &mut Counters,
        ledger: &mut Ledger,
    ) -> Vec<(Link, Vec<u8>)> {
        let mut frames = Vec::new();
        for (to, entries) in std::mem::take(&mut self.queued) {
            let mut entries = entries.into_iter().peekable();
            while let Some((envelope, header)) = self.next_header(now, to) {
                let first = entries.peek().map_or(Kind::Hello, |it| it.kind);
                add(&mut counters.frames_sent, first, 1);
                let mut body = frame::encode(clock);
                let empty = body.len();
                add(&mut counters.bytes_sent, first, OVERHEAD + empty);
                let mut bundled = Vec::new();
                while let Some(Queued { kind, account, bytes }) = entries.next_if(|it| {
                    body.len() == empty || OVERHEAD + body.len() + it.bytes.len() <= MAX_FRAME
                }) {
                    add(&mut counters.bytes_sent, kind, bytes.len());
                    bundled.push((account, bytes.len()));
                    body.extend(bytes);
                }
                let mut unshared = ETHERNET_HEADER + OVERHEAD + empty;
                while let Some((account, length)) = bundled.pop() {
                    let share = unshared / (bundled.len() + 1);
                    unshared -= share;
                    account.into_iter().for_each(|it| ledger.add_bytes(it, length + share));
                }
                frames.push((to, codec.seal(envelope, header, &body)));
                if entries.peek().is_none() {
                    break;
                }
            }
        }
        frames
    }

    fn next_header(&mut self, now: Instant, to: Link) -> Option<(Envelope, Header)> {
        let port = self.ports.get_mut(&to.interface)?;
        let counter = match to.mac {
            Mac::BROADCAST => &mut port.broadcasts,
            _ => &mut port.unicasts,
        };
        if let Some(next) = counter.checked_add(1) {
            *counter = next;
            if to.mac == Mac::BROADCAST {
                port.recent.drain(..port.recent.partition_point(|&at| now - at > FRAME_DELAY));
                port.recent.push_back(now);
            }
            let envelope = Envelope { from: port.mac, to: to.mac };
            return Some((envelope, Header { boot: self.boot, counter: next }));
        }
        // A counter must not repeat within a boot, so neighbours are shown a new one.
        self.boot.0 = self.boot.0.wrapping_add(1);
        for port in self.ports.values_mut() {
            (port.broadcasts, port.unicasts, port.recent) = (0, 0, VecDeque::new());
        }
        self.next_header(now, to)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Key, Protocol,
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
        let frames = outbox.flush(
            Instant::ZERO,
            &codec,
            &Message::Clock(Reading::at(Instant::ZERO)),
            &mut counters,
            &mut Ledger::default(),
        );
        let lengths: Vec<_> = frames.iter().map(|(_, frame)| frame.len()).collect();
        assert_eq!(lengths, [1195, 855]);
        assert_eq!(counters.bytes_sent[&Kind::Handshake], 1195 + 855);
    }

    #[test]
    fn only_our_own_broadcasts_of_the_last_second_have_a_time() {
        let (mut outbox, at) = (outbox(), |millis| Instant::ZERO + crate::time::ms(millis));
        [0, 500, 900].into_iter().for_each(|millis| _ = outbox.next_header(at(millis), ALL));
        let time = |(boot, counter)| {
            outbox.broadcast_time(at(1200), 0, Header { boot: BootId(boot), counter })
        };
        let times = [(5, 1), (5, 2), (5, 3), (5, 4), (6, 3)].map(time);
        assert_eq!(times, [None, Some(at(500)), Some(at(900)), None, None]);
    }

    #[test]
    fn a_spent_counter_brings_a_new_boot_id() {
        let mut outbox = outbox();
        outbox.ports.get_mut(&0).unwrap().broadcasts = u32::MAX;
        assert_eq!(
            outbox.next_header(Instant::ZERO, ALL).unwrap().1,
            Header { boot: BootId(6), counter: 1 }
        );
    }
}
