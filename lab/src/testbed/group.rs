//! Programs that send to a multicast group and listen to it, with no option but those that any would set.

use std::{
    collections::BTreeMap,
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    thread,
    time::{Duration, Instant},
};

use super::{
    Host, INTERFACE, Result,
    error::Context,
    worker::{MAX_STEP_TIME, Worker},
};

/// Each IP version has its own, so that a listener hears only one.
fn port(group: IpAddr) -> u16 {
    6969 + u16::from(group.is_ipv6())
}

/// A member of a group, until it is dropped.
pub struct Listener(Worker<BTreeMap<u32, Vec<Instant>>>);

/// Sends numbered packets until it is dropped. Their TTL is the default, which is 1.
pub struct Stream(Worker<u32>);

fn any(group: IpAddr) -> IpAddr {
    if group.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}

impl Host {
    pub fn listen(&self, group: IpAddr) -> Result<Listener> {
        let join = || {
            let socket = socket2::Socket::new(
                socket2::Domain::for_address((group, 0).into()),
                socket2::Type::DGRAM,
                None,
            )?;
            socket.set_reuse_address(true)?;
            socket.bind(&SocketAddr::new(any(group), port(group)).into())?;
            match group {
                IpAddr::V4(Ipv4Addr::BROADCAST) => {}
                IpAddr::V4(group) => socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED)?,
                IpAddr::V6(group) => socket.join_multicast_v6(&group, 0)?,
            }
            socket.set_read_timeout(Some(MAX_STEP_TIME))?;
            io::Result::Ok(UdpSocket::from(socket))
        };
        let (socket, mut buffer) = (self.enter(join)?.context(format!("join {group}"))?, [0; 4]);
        Ok(Listener(Worker::start(BTreeMap::new(), move |heard| {
            if socket.recv(&mut buffer).is_ok() {
                let number = u32::from_be_bytes(buffer);
                heard.lock().entry(number).or_insert_with(Vec::new).push(Instant::now());
            }
        })))
    }

    /// Each packet has this many bytes of UDP, and at least four.
    pub fn stream(&self, group: IpAddr, gap: Duration, bytes: usize) -> Result<Stream> {
        let open =
            || UdpSocket::bind((any(group), 0)).and_then(|it| it.set_broadcast(true).map(|()| it));
        let socket = self.enter(open)?.context("open a socket")?;
        let (start, mut packet) = (Instant::now(), vec![0; bytes]);
        Ok(Stream(Worker::start(0, move |sent| {
            let number: u32 = *sent.lock();
            match (start + gap * number).checked_duration_since(Instant::now()) {
                Some(wait) => thread::sleep(wait.min(MAX_STEP_TIME)),
                None => {
                    packet[..4].copy_from_slice(&number.to_be_bytes());
                    // One that the host refuses counts as lost.
                    let _ = socket.send_to(&packet, (group, port(group)));
                    *sent.lock() += 1;
                }
            }
        })))
    }

    /// Has the host miss this many in a hundred of its neighbours' broadcasts, and none of their unicasts.
    pub fn lose_broadcasts(&self, percent: u8) -> Result<()> {
        let rules = format!(
            "nft add table netdev air
             nft add chain netdev air in {{ type filter hook ingress device {INTERFACE} priority 0 ; }}
             nft add rule netdev air in meta pkttype != host numgen random mod 100 < {percent} drop"
        );
        self.sh(&rules).map(drop)
    }
}

impl Listener {
    /// How many of the packets with these numbers have come.
    pub fn count(&self, numbers: impl std::ops::RangeBounds<u32>) -> usize {
        self.0.record().range(numbers).count()
    }

    pub fn duplicates(&self) -> usize {
        self.0.record().values().map(|it| it.len() - 1).sum()
    }

    pub fn first_arrival(&self) -> Option<Instant> {
        self.0.record().values().flatten().min().copied()
    }
}

impl Stream {
    /// How many packets have gone, which is the number of the next.
    pub fn sent(&self) -> u32 {
        *self.0.record()
    }
}
