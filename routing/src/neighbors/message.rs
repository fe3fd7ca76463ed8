//! The entries of neighbour sensing, which every protocol shares.

use std::time::Duration;

use super::{peer_clock::Reading, quality::Share};
use crate::{
    Address, Cost, Instant, Kind,
    wire::{Entry, Malformed, Reader, Writer},
};

/// The MTU that a hello leaves out.
pub(super) const DEFAULT_MTU: u16 = 1500;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    /// Promises another within `interval`, and says how well each neighbour is heard.
    Hello { interval: Duration, heard: Vec<(Alias, Share)>, mtu: u16 },
    /// Asks an unverified node to show that its frames are fresh.
    Challenge { nonce: u64 },
    /// Answers a challenge. Frames up to this one, and broadcasts up to this count, are in the
    /// past.
    Response { nonce: u64, broadcasts: u32, address: Address },
    /// Asks for an `Ack`, and perhaps for a broadcast in every `beacon` for a while.
    Probe { beacon: Option<Duration>, stamp: Option<Stamp> },
    /// Gives the probe's stamp back.
    Ack { stamp: Option<Stamp> },
    /// The sender is stopping.
    Goodbye,
    /// The sender's clock as the frame left. Agents of the first release send none.
    Clock(Reading),
    /// Follows a `Probe` or an `Ack` if the sender has measured the link as slow.
    Slowness(Cost),
    /// Names the boot of the receiver's that the sender has accepted.
    Greeting { alias: Alias, wants_answer: bool },
}

/// How a hello names a neighbour: its boot id mixed with the end of its MAC.
pub(crate) type Alias = [u8; 4];

/// When a probe left, by its sender's clock. It wraps after two seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp(u8);

impl Stamp {
    const TICK: Duration = Duration::from_millis(8);

    pub(super) fn at(now: Instant) -> Self {
        Self((now.as_micros() / Self::TICK.as_micros() as u64) as u8)
    }

    pub(super) fn age(self, now: Instant) -> Duration {
        Self::TICK * Self::at(now).0.wrapping_sub(self.0).into()
    }
}

impl Entry for Message {
    fn code(&self) -> u8 {
        match self {
            Self::Hello { .. } => 1,
            Self::Challenge { .. } => 2,
            Self::Response { .. } => 3,
            Self::Probe { .. } => 4,
            Self::Ack { .. } => 5,
            Self::Goodbye => 6,
            Self::Clock(_) => 8,
            Self::Slowness(_) => 9,
            Self::Greeting { .. } => 15,
        }
    }

    fn kind(&self) -> Kind {
        match self {
            Self::Hello { .. } | Self::Goodbye | Self::Clock(_) => Kind::Hello,
            Self::Challenge { .. } | Self::Response { .. } | Self::Greeting { .. } => {
                Kind::Handshake
            }
            Self::Probe { .. } | Self::Ack { .. } | Self::Slowness(_) => Kind::Probe,
        }
    }

    fn write(&self, to: &mut Writer) {
        match self {
            Self::Hello { interval, heard, mtu } => {
                to.millis(*interval).u8(heard.len() as u8);
                for (alias, share) in heard {
                    to.bytes(alias).u8(share.0);
                }
                if *mtu != DEFAULT_MTU {
                    to.u16(*mtu);
                }
            }
            Self::Challenge { nonce } => {
                to.bytes(&nonce.to_be_bytes());
            }
            Self::Response { nonce, broadcasts, address } => {
                to.bytes(&nonce.to_be_bytes()).varint((*broadcasts).into());
                to.destination((*address).into());
            }
            Self::Probe { beacon, stamp } => {
                to.millis(beacon.unwrap_or_default()).bytes(stamp.map(|it| it.0).as_slice());
            }
            Self::Ack { stamp } => {
                to.bytes(stamp.map(|it| it.0).as_slice());
            }
            Self::Goodbye => {}
            Self::Clock(reading) => {
                to.u16(reading.0);
            }
            Self::Slowness(slowness) => {
                to.cost(*slowness);
            }
            Self::Greeting { alias, wants_answer } => {
                to.u8((*wants_answer).into()).bytes(alias);
            }
        }
    }

    fn read(code: u8, from: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        Ok(Some(match code {
            1 => Self::Hello {
                interval: from.millis()?,
                heard: from.list(|from| Ok((from.array()?, Share(from.u8()?))))?,
                mtu: from.u16().unwrap_or(DEFAULT_MTU),
            },
            2 => Self::Challenge { nonce: u64::from_be_bytes(from.array()?) },
            3 => Self::Response {
                nonce: u64::from_be_bytes(from.array()?),
                broadcasts: from.varint()?,
                address: from.address()?,
            },
            4 => Self::Probe {
                beacon: Some(from.millis()?).filter(|every| !every.is_zero()),
                stamp: from.u8().ok().map(Stamp),
            },
            5 => Self::Ack { stamp: from.u8().ok().map(Stamp) },
            6 => Self::Goodbye,
            8 => Self::Clock(Reading(from.u16()?)),
            9 => Self::Slowness(from.cost()?),
            15 => Self::Greeting { wants_answer: from.u8()? & 1 != 0, alias: from.array()? },
            _ => return Ok(None),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{time::ms, wire::assert_encoding};

    #[test]
    fn entries_have_their_documented_bytes() {
        let heard = vec![([1, 2, 3, 4], Share(255))];
        let hello = Message::Hello { interval: ms(4000), heard, mtu: 1500 };
        assert_encoding(hello, &[0xa0, 0x1f, 1, 1, 2, 3, 4, 255]);
        let narrow = Message::Hello { interval: ms(4000), heard: Vec::new(), mtu: 1280 };
        assert_encoding(narrow, &[0xa0, 0x1f, 0, 5, 0]);
        assert_encoding(Message::Challenge { nonce: 7 }, &[0, 0, 0, 0, 0, 0, 0, 7]);
        let address = "10.77.0.4".parse().unwrap();
        let response = Message::Response { nonce: 7, broadcasts: 3, address };
        assert_encoding(response, &[0, 0, 0, 0, 0, 0, 0, 7, 3, 32, 10, 77, 0, 4]);
        let stamp = Some(Stamp(9));
        assert_encoding(Message::Probe { beacon: Some(ms(125)), stamp }, &[125, 9]);
        assert_encoding(Message::Probe { beacon: None, stamp: None }, &[0]);
        assert_encoding(Message::Ack { stamp }, &[9]);
        assert_encoding(Message::Ack { stamp: None }, &[]);
        assert_encoding(Message::Clock(Reading(0x0102)), &[1, 2]);
        assert_encoding(Message::Slowness(Cost(45)), &[45]);
        let greeting = Message::Greeting { alias: [5, 6, 7, 8], wants_answer: true };
        assert_encoding(greeting, &[1, 5, 6, 7, 8]);
    }

    #[test]
    fn a_stamp_gives_the_round_trip_across_its_wrap() {
        let left = Instant::ZERO + ms(2040);
        assert_eq!(Stamp::at(left).age(left + ms(80)), ms(80));
    }
}
