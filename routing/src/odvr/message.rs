//! The paper's two entries, REQ and REP, and three for routes at rest. docs/frames.md has their bytes.

use std::fmt;

use super::mixed::Notice;
use crate::{
    Cost, Destination, Epoch, Kind, Purpose, Uplinks,
    label::Label,
    wire::{Entry, Malformed, Reader, Writer},
};

const REQUEST: u8 = 16;
const REPLY: u8 = 17;
const UPDATE: u8 = 18;
const RENEWAL: u8 = 19;
const NOTICE: u8 = 20;

/// An entry of the `odvr` protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Message(pub(super) Body);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Body {
    Request(Request),
    Reply(Reply),
    Renewal(Renewal),
    /// The mesh has agents of the first release.
    Notice(Notice),
}

/// Asks a proactive destination for an update with an epoch newer than this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Renewal {
    pub(super) destination: Destination,
    pub(super) epoch: Epoch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Request {
    pub(super) destination: Destination,
    /// The node that asks. With `id` it names the request, so that each node relays it once.
    pub(super) origin: Destination,
    pub(super) id: u16,
    /// The reference distance: an answer must be below it. With none, any route will do.
    pub(super) reference: Option<Label>,
    /// The cost of the way that the request has come.
    pub(super) travelled: Cost,
    /// The sender's report for the origin, which lays the way back.
    pub(super) way_back: Option<Label>,
    /// How many more times the request may be flooded on.
    pub(super) radius: u8,
    /// The request is sent along a route, to one neighbour.
    pub(super) directed: bool,
    /// The request is a retry, which trusts neither routes nor other requests to do its work.
    pub(super) thorough: bool,
    /// The sender has no route.
    pub(super) routeless: bool,
    /// The request is the last retry, which nobody in a crowd leaves to others.
    pub(super) exhaustive: bool,
    /// The request only lays the way back, and wants no answer.
    pub(super) introduction: bool,
    /// The request follows a break or a failed search. That bears only on how it is charged.
    pub(super) repair: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Reply {
    pub(super) destination: Destination,
    /// The sender's label. `None` is the paper's infinite distance: the sender takes its report
    /// back.
    pub(super) label: Option<Label>,
    /// How much longer the sender's path is than its label says.
    pub(super) excess: Cost,
    /// The destination's modality flag.
    pub(super) proactive: bool,
    /// What a proactive destination offers as a gateway.
    pub(super) uplinks: Uplinks,
    pub(super) cause: Cause,
}

/// Why a reply was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Cause {
    /// To answer a request, or to offer a route.
    Answer,
    /// The sender carries data for the destination.
    Active,
    /// The same, but the flows are slow, and so are the sender's refreshes.
    Slow,
    /// In a mixed mesh, the destination announces its mode, and every node passes that on.
    Announcement,
    /// To keep a proactive route. It gives only a hint and no report, so it has a code of its own,
    /// which agents of the first release skip.
    Update,
}

impl From<Renewal> for Message {
    fn from(renewal: Renewal) -> Self {
        Self(Body::Renewal(renewal))
    }
}

impl From<Request> for Message {
    fn from(request: Request) -> Self {
        Self(Body::Request(request))
    }
}

impl From<Reply> for Message {
    fn from(reply: Reply) -> Self {
        Self(Body::Reply(reply))
    }
}

impl Request {
    /// A request that only neighbours hear, and that any route answers.
    pub(super) fn new(destination: Destination, origin: Destination, id: u16) -> Self {
        Self {
            destination,
            origin,
            id,
            reference: None,
            travelled: Cost::ZERO,
            way_back: None,
            radius: 0,
            directed: false,
            thorough: false,
            routeless: false,
            exhaustive: false,
            introduction: false,
            repair: false,
        }
    }
}

impl Reply {
    pub(super) fn retraction(destination: Destination) -> Self {
        Self {
            destination,
            label: None,
            excess: Cost::ZERO,
            proactive: false,
            uplinks: Uplinks::NONE,
            cause: Cause::Answer,
        }
    }
}

impl Entry for Message {
    fn code(&self) -> u8 {
        match self.0 {
            Body::Request(_) => REQUEST,
            Body::Reply(Reply { cause: Cause::Update, .. }) => UPDATE,
            Body::Reply(_) => REPLY,
            Body::Renewal(_) => RENEWAL,
            Body::Notice(_) => NOTICE,
        }
    }

    fn kind(&self) -> Kind {
        match self.0 {
            Body::Request(_) => Kind::Request,
            Body::Reply(Reply { cause: Cause::Update, .. }) | Body::Renewal(_) => Kind::Proactive,
            Body::Notice(_) => Kind::Hello,
            Body::Reply(Reply { label: None, .. }) => Kind::Error,
            Body::Reply(Reply { cause: Cause::Announcement, .. }) => Kind::Proactive,
            Body::Reply(_) => Kind::Reply,
        }
    }

    fn subject(&self) -> Option<(Destination, Purpose)> {
        Some(match self.0 {
            Body::Request(it) if it.repair || it.thorough => (it.destination, Purpose::Repair),
            Body::Request(it) if it.directed => (it.destination, Purpose::Wake),
            Body::Request(it) => (it.destination, Purpose::Discovery),
            Body::Reply(Reply { destination, label, cause, .. }) => match cause {
                Cause::Update => (destination, Purpose::Change),
                _ if label.is_none() => (destination, Purpose::Repair),
                Cause::Answer => (destination, Purpose::Wake),
                Cause::Active | Cause::Slow => (destination, Purpose::Refresh),
                Cause::Announcement => (destination, Purpose::Period),
            },
            Body::Renewal(it) => (it.destination, Purpose::Change),
            Body::Notice(_) => return None,
        })
    }

    fn flag_as_repair(&mut self) {
        if let Body::Request(request) = &mut self.0 {
            request.repair = true;
        }
    }

    fn write(&self, to: &mut Writer) {
        let labels = match self.0 {
            Body::Request(it) => {
                let (referenced, lays_way_back) = (it.reference.is_some(), it.way_back.is_some());
                to.flags([
                    referenced,
                    lays_way_back,
                    it.directed,
                    it.thorough,
                    it.routeless,
                    it.exhaustive,
                    it.introduction,
                    it.repair,
                ]);
                to.destination(it.destination).destination(it.origin).u16(it.id);
                to.u8(it.radius).cost(it.travelled);
                [it.reference, it.way_back]
            }
            Body::Reply(it) => {
                let (slow, announcement) =
                    (it.cause == Cause::Slow, it.cause == Cause::Announcement);
                let active = slow || it.cause == Cause::Active;
                let exceeds = it.excess > Cost::ZERO;
                let (finite, Uplinks { ipv4, ipv6 }) = (it.label.is_some(), it.uplinks);
                to.flags([finite, it.proactive, active, announcement, exceeds, ipv4, ipv6, slow]);
                to.destination(it.destination);
                [it.label, None]
            }
            Body::Renewal(it) => {
                to.destination(it.destination).epoch(it.epoch);
                [None; 2]
            }
            Body::Notice(Notice { remaining, slowness }) => {
                to.millis(remaining);
                if slowness > Cost::ZERO {
                    to.cost(slowness);
                }
                [None; 2]
            }
        };
        for label in labels.into_iter().flatten() {
            to.label(label);
        }
        if let Body::Reply(Reply { excess: excess @ Cost(1..), .. }) = self.0 {
            to.cost(excess);
        }
    }

    fn read(code: u8, from: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        Ok(match code {
            REQUEST => {
                let [
                    referenced,
                    lays_way_back,
                    directed,
                    thorough,
                    routeless,
                    exhaustive,
                    introduction,
                    repair,
                ] = from.flags()?;
                let request = Request {
                    destination: from.destination()?,
                    origin: from.destination()?,
                    id: from.u16()?,
                    radius: from.u8()?,
                    travelled: from.cost()?,
                    reference: referenced.then(|| from.label()).transpose()?,
                    way_back: lays_way_back.then(|| from.label()).transpose()?,
                    directed,
                    thorough,
                    routeless,
                    exhaustive,
                    introduction,
                    repair,
                };
                Some(request.into())
            }
            REPLY | UPDATE => {
                let [finite, proactive, active, announcement, exceeds, ipv4, ipv6, slow] =
                    from.flags()?;
                let uplinks = Uplinks { ipv4, ipv6 };
                let cause = match (announcement, active) {
                    _ if code == UPDATE => Cause::Update,
                    (true, _) => Cause::Announcement,
                    (false, true) if slow => Cause::Slow,
                    (false, true) => Cause::Active,
                    (false, false) => Cause::Answer,
                };
                let destination = from.destination()?;
                let label = finite.then(|| from.label()).transpose()?;
                let excess = if exceeds { from.cost()? } else { Cost::ZERO };
                Some(Reply { destination, label, excess, proactive, uplinks, cause }.into())
            }
            RENEWAL => {
                Some(Renewal { destination: from.destination()?, epoch: from.epoch()? }.into())
            }
            NOTICE => {
                let (remaining, slowness) = (from.millis()?, from.cost().unwrap_or_default());
                Some(Self(Body::Notice(Notice { remaining, slowness })))
            }
            _ => None,
        })
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Body::Request(Request { destination, reference: Some(reference), .. }) => {
                write!(f, "request for {destination} below {reference}")
            }
            Body::Request(Request { destination, .. }) => write!(f, "request for {destination}"),
            Body::Renewal(Renewal { destination, epoch }) => {
                write!(f, "renewal for {destination} past epoch {}", epoch.0)
            }
            Body::Notice(_) => write!(f, "notice of a mixed mesh"),
            Body::Reply(Reply { destination, label, proactive, cause: Cause::Update, .. }) => {
                match label {
                    Some(label) if proactive => write!(f, "update for {destination} {label}"),
                    Some(_) => write!(f, "update that {destination} is on demand"),
                    None => write!(f, "update with no way to {destination}"),
                }
            }
            Body::Reply(Reply { destination, label: None, .. }) => {
                write!(f, "retraction of {destination}")
            }
            Body::Reply(Reply { destination, label: Some(label), proactive, .. }) => {
                write!(
                    f,
                    "{}reply for {destination} {label}",
                    if proactive { "proactive " } else { "" }
                )
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{label::label, wire::assert_encoding};

    #[test]
    fn entries_have_their_documented_bytes() {
        let destination = "10.77.0.4".parse().unwrap();
        let request = Request {
            destination,
            origin: "10.78.1.0/24".parse().unwrap(),
            id: 0x0102,
            reference: Some(label(7, 2)),
            travelled: Cost::HOP,
            way_back: Some(label(300, 1)),
            radius: 63,
            directed: false,
            thorough: true,
            routeless: true,
            exhaustive: true,
            introduction: false,
            repair: false,
        };
        let bytes = [0b111011, 32, 10, 77, 0, 4, 24, 10, 78, 1, 1, 2, 63, 16, 7, 32, 0xac, 2, 16];
        assert_encoding(Message::from(request), &bytes);
        let flagged = [&[0b1011_1011], &bytes[1..]].concat();
        assert_encoding(Message::from(Request { repair: true, ..request }), &flagged);

        let reply = Reply {
            destination,
            label: Some(label(7, 2)),
            excess: Cost::ZERO,
            proactive: true,
            uplinks: Uplinks::NONE,
            cause: Cause::Announcement,
        };
        assert_encoding(Message::from(reply), &[0b1011, 32, 10, 77, 0, 4, 7, 32]);
        assert_encoding(Message::from(Reply::retraction(destination)), &[0, 32, 10, 77, 0, 4]);
        let longer = Reply { excess: Cost(20), ..reply };
        assert_encoding(Message::from(longer), &[0b11011, 32, 10, 77, 0, 4, 7, 32, 20]);
        let gateway = Reply { uplinks: Uplinks { ipv4: false, ipv6: true }, ..reply };
        assert_encoding(Message::from(gateway), &[0b100_1011, 32, 10, 77, 0, 4, 7, 32]);
        let slow = Reply { cause: Cause::Slow, ..reply };
        assert_encoding(Message::from(slow), &[0b1000_0111, 32, 10, 77, 0, 4, 7, 32]);
        let update = Reply { cause: Cause::Update, ..reply };
        assert_encoding(Message::from(update), &[0b11, 32, 10, 77, 0, 4, 7, 32]);
        let renewal = Renewal { destination, epoch: Epoch(7) };
        assert_encoding(Message::from(renewal), &[32, 10, 77, 0, 4, 7]);
        let notice = Notice { remaining: crate::time::ms(300), slowness: Cost::ZERO };
        assert_encoding(Message(Body::Notice(notice)), &[0xac, 2]);
        assert_encoding(
            Message(Body::Notice(Notice { slowness: Cost(9), ..notice })),
            &[0xac, 2, 9],
        );
    }
}
