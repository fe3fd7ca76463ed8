//! The functions of `odvr.h`, which documents them. They translate, and decide nothing.

#![allow(unsafe_code, reason = "C calls these, by name and with pointers")]

use std::{
    ffi::{CStr, CString, c_char, c_void},
    net::{IpAddr, Ipv4Addr},
};

use odvr_routing::{
    Action, Address, Config, Destination, Event, Instant, Key, Link, Mac, Medium, Mode, NextHop,
    Protocol, Router, Station,
};

/// A router, and what the last action points into.
struct OdvrRouter {
    router: Router<u64>,
    own: Destination,
    hops: Vec<Hop>,
    frame: Vec<u8>,
    packets: Vec<u64>,
}

#[repr(C)]
#[derive(Clone, Copy)]
struct Flow {
    destination: u32,
    sender: u32,
    own: bool,
}

#[repr(C)]
struct Hop {
    mac: u64,
    address: u32,
}

#[repr(C)]
struct Counts {
    sent: u32,
    failed: u32,
    received: u32,
}

#[repr(C)]
enum Verb {
    SetRoute,
    Send,
    Release,
    Refuse,
    StartRelaying,
    ReadStation,
}

#[repr(C)]
struct OdvrAction {
    verb: Verb,
    target: u64,
    items: *const c_void,
    count: usize,
}

fn address(number: u32) -> Address {
    Address(Ipv4Addr::from(number).into())
}

fn address_number(destination: Destination) -> u32 {
    match destination.address() {
        IpAddr::V4(address) => address.into(),
        IpAddr::V6(_) => unreachable!("every router here has an IPv4 address"),
    }
}

fn link(number: u64) -> Link {
    let [_, _, mac @ ..] = number.to_be_bytes();
    Link { interface: 0, mac: Mac(mac) }
}

fn mac_number(Mac(mac): Mac) -> u64 {
    mac.into_iter().fold(0, |number, byte| number << 8 | u64::from(byte))
}

impl OdvrRouter {
    fn handle(&mut self, now: u64, event: Event<'_, u64>) {
        self.router.handle(Instant::from_micros(now), event);
    }

    fn ends(&self, flow: Flow) -> (Destination, Option<Destination>) {
        (address(flow.destination).into(), flow.own.then_some(self.own))
    }

    /// `None` for an action that is only for a log.
    fn translate(&mut self, action: Action<u64>) -> Option<OdvrAction> {
        fn with<T>(verb: Verb, target: u64, items: &[T]) -> Option<OdvrAction> {
            Some(OdvrAction { verb, target, items: items.as_ptr().cast(), count: items.len() })
        }
        match action {
            Action::SetRoute { destination, next_hops } => {
                let hop = |hop: &NextHop| Hop {
                    mac: mac_number(hop.link.mac),
                    address: address_number(hop.address.into()),
                };
                self.hops = next_hops.iter().map(hop).collect();
                with(Verb::SetRoute, address_number(destination).into(), &self.hops)
            }
            Action::Send { to, frame, .. } => {
                self.frame = frame;
                with(Verb::Send, mac_number(to), &self.frame)
            }
            Action::Release { packets, .. } => {
                self.packets = packets;
                with(Verb::Release, 0, &self.packets)
            }
            Action::Refuse { packets, .. } => {
                self.packets = packets;
                with(Verb::Refuse, 0, &self.packets)
            }
            Action::StartRelaying => with::<u8>(Verb::StartRelaying, 0, &[]),
            Action::ReadStation(link) => with::<u8>(Verb::ReadStation, mac_number(link.mac), &[]),
            _ => None,
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odvr_new(
    protocol: *const c_char,
    own: u32,
    mac: u64,
    seed: u64,
    now: u64,
) -> Option<Box<OdvrRouter>> {
    // SAFETY: the caller passes a C string.
    let protocol = unsafe { CStr::from_ptr(protocol) };
    let mut config = Config::new(address(own), Key::from_bytes([7; 32]), seed);
    config.protocol = Protocol::from_name(protocol.to_str().ok()?)?;
    let mut new = Box::new(OdvrRouter {
        router: Router::new(config, Instant::from_micros(now)),
        own: address(own).into(),
        hops: Vec::new(),
        frame: Vec::new(),
        packets: Vec::new(),
    });
    new.handle(now, Event::InterfaceUp { interface: 0, mac: link(mac).mac });
    Some(new)
}

#[unsafe(no_mangle)]
extern "C" fn odvr_free(_: Option<Box<OdvrRouter>>) {}

#[unsafe(no_mangle)]
extern "C" fn odvr_timer(router: &mut OdvrRouter, now: u64) {
    router.handle(now, Event::Timer);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odvr_frame(
    router: &mut OdvrRouter,
    now: u64,
    from: u64,
    broadcast: bool,
    bytes: *const u8,
    count: usize,
) {
    // SAFETY: the caller passes so many bytes, which last through the call.
    let bytes = unsafe { std::slice::from_raw_parts(bytes, count) };
    router.handle(now, Event::Frame { from: link(from), broadcast, bytes });
}

#[unsafe(no_mangle)]
extern "C" fn odvr_no_route(
    router: &mut OdvrRouter,
    now: u64,
    flow: Flow,
    packet: u64,
    size: usize,
) {
    let (destination, source) = router.ends(flow);
    router.handle(now, Event::NoRoute { destination, source, packet, size });
}

#[unsafe(no_mangle)]
extern "C" fn odvr_data(router: &mut OdvrRouter, now: u64, flow: Flow, via: u64) {
    let (destination, source) = router.ends(flow);
    let (sender, via) = (address(flow.sender).0, link(via));
    let event = match source {
        Some(_) => Event::Data { destination, source, via },
        None => Event::Relayed { destination, sender, via },
    };
    router.handle(now, event);
}

#[unsafe(no_mangle)]
extern "C" fn odvr_proactive(router: &mut OdvrRouter, now: u64) {
    router.handle(now, Event::Mode(Mode::Proactive));
}

#[unsafe(no_mangle)]
extern "C" fn odvr_delivered(router: &mut OdvrRouter, now: u64, to: u64) {
    router.handle(now, Event::Delivered(link(to)));
}

#[unsafe(no_mangle)]
extern "C" fn odvr_send_failed(router: &mut OdvrRouter, now: u64, to: u64) {
    router.handle(now, Event::SendFailed(link(to)));
}

#[unsafe(no_mangle)]
extern "C" fn odvr_undelivered(
    router: &mut OdvrRouter,
    now: u64,
    flow: Flow,
    via: u64,
    packet: u64,
    size: usize,
) {
    let (destination, source) = router.ends(flow);
    router.handle(now, Event::Undelivered { destination, source, via: link(via), packet, size });
}

#[unsafe(no_mangle)]
extern "C" fn odvr_radio(router: &mut OdvrRouter, now: u64, load: u64) {
    let mut medium = Medium::default();
    (medium.is_radio, medium.load) = (true, load);
    router.handle(now, Event::Medium { interface: 0, medium });
}

#[unsafe(no_mangle)]
extern "C" fn odvr_tx_status(router: &mut OdvrRouter, now: u64, to: u64, acked: bool) {
    router.handle(now, Event::TxStatus { link: link(to), acked });
}

#[unsafe(no_mangle)]
extern "C" fn odvr_station(router: &mut OdvrRouter, now: u64, mac: u64, counts: Counts) {
    let mut station = Station::default();
    (station.sent, station.failed, station.received) =
        (counts.sent, counts.failed, counts.received);
    router.handle(now, Event::Station(link(mac), station));
}

#[unsafe(no_mangle)]
extern "C" fn odvr_poll(
    router: &mut OdvrRouter,
    out: &mut std::mem::MaybeUninit<OdvrAction>,
) -> bool {
    while let Some(action) = router.router.poll() {
        if let Some(action) = router.translate(action) {
            out.write(action);
            return true;
        }
    }
    false
}

#[unsafe(no_mangle)]
extern "C" fn odvr_deadline(router: &OdvrRouter) -> u64 {
    router.router.deadline().map_or(u64::MAX, Instant::as_micros)
}

#[unsafe(no_mangle)]
extern "C" fn odvr_counters(router: &OdvrRouter, each: extern "C" fn(*const c_char, u64)) {
    let counters = router.router.counters();
    let totals = [
        ("discoveries", counters.discoveries),
        ("wakes", counters.wakes),
        ("repairs", counters.repairs),
        ("searches_failed", counters.searches_failed),
        ("floods", counters.floods),
        ("destination_answers", counters.destination_answers),
        ("resets", counters.resets),
        ("links_lost", counters.links_lost),
    ];
    let totals = totals.into_iter().map(|(name, value)| (name.to_owned(), value));
    let bytes = counters.bytes_sent.iter().map(|(kind, &n)| (format!("bytes_{}", kind.name()), n));
    let drops =
        counters.packets_dropped.iter().map(|(why, &n)| (format!("drop_{}", why.name()), n));
    for (name, value) in totals.chain(bytes).chain(drops) {
        each(CString::new(name).expect("names are plain words").as_ptr(), value);
    }
}
