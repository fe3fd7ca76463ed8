//! Writes one `inet` table of nftables, and reads its sets, with no need for the `nft` program.
//!
//! The numbers of the attributes are those of `linux/netfilter/nf_tables.h`. A change waits for any
//! other program that is changing rules. A question waits for nobody.

use std::{io, time::Duration};

use libc::{
    NFT_MSG_DELTABLE, NFT_MSG_GETRULE, NFT_MSG_GETSETELEM, NFT_MSG_NEWCHAIN, NFT_MSG_NEWRULE,
    NFT_MSG_NEWSET, NFT_MSG_NEWTABLE,
};
use rtnetlink::{
    packet_core::{NLM_F_ACK, NLM_F_APPEND, NLM_F_CREATE, NLM_F_DUMP},
    sys::protocols::NETLINK_NETFILTER,
};

use super::exchange::{Attributes, Exchange, Request};

/// The name of our table.
pub(crate) const TABLE: &str = "odvr";
/// How often the kernel frees the elements that have expired. Until then they take room in their set.
const SWEEP_MILLISECONDS: u32 = 500;

/// A set that rules fill. Each element lasts for `timeout`.
pub(crate) struct Set {
    pub(crate) name: &'static str,
    /// The parts of a key, each with its `nft` type and its length.
    pub(crate) key: &'static [(u32, usize)],
    pub(crate) timeout: Duration,
    pub(crate) size: u32,
}

pub(crate) struct Chain {
    pub(crate) name: &'static str,
    /// A base chain's hook and priority.
    pub(crate) hook: Option<(i32, i32)>,
    pub(crate) rules: Vec<Vec<Step>>,
}

/// One step of a rule. Steps share a row of registers, and each `usize` is a byte's place in that row.
#[derive(Clone)]
pub(crate) enum Step {
    /// Loads one of the `NFT_META_*` facts.
    Meta(i32),
    /// Loads the route's next hop, which must be of IPv6 or else of IPv4.
    NextHop {
        is_ipv6: bool,
    },
    /// Loads bytes of the IP header.
    Header {
        offset: usize,
        length: usize,
        to: usize,
    },
    /// Goes on only if the row begins with these bytes.
    Is(Vec<u8>),
    /// The same, for the bits of a mask. The row stays as it is.
    IsMasked {
        value: Vec<u8>,
        mask: Vec<u8>,
    },
    /// Goes on only if the row begins with a key of this set. Its element counts the packet.
    IsIn(&'static str),
    /// Adds the row's key to a set, with a counter, unless it is there.
    AddCounted(&'static str),
    /// Adds the row's key to a set, or gives it its whole timeout again.
    Renew(&'static str),
    GoTo(&'static str),
    Accept,
    Drop,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Element {
    pub(crate) key: Vec<u8>,
    pub(crate) time_left: Duration,
    pub(crate) packets: u64,
    pub(crate) bytes: u64,
}

pub(crate) struct Nftables(Exchange);

impl Nftables {
    pub(crate) fn open() -> io::Result<Self> {
        Exchange::open(NETLINK_NETFILTER).map(Self)
    }

    /// Makes the table anew, in one step.
    pub(crate) fn replace(&mut self, sets: &[Set], chains: &[Chain]) -> io::Result<()> {
        let table = |kind| request(kind, 0, of_table());
        // Only a table that exists can be deleted.
        let mut changes =
            Vec::from([NFT_MSG_NEWTABLE, NFT_MSG_DELTABLE, NFT_MSG_NEWTABLE].map(table));
        changes.extend(sets.iter().zip(1..).map(|(set, id)| set.request(id)));
        changes.extend(chains.iter().map(Chain::request));
        changes.extend(chains.iter().flat_map(Chain::rule_requests));
        self.commit(changes)
    }

    pub(crate) fn delete(&mut self) -> io::Result<()> {
        self.commit(vec![request(NFT_MSG_DELTABLE, 0, of_table())])
    }

    pub(crate) fn count_rules(&mut self) -> io::Result<usize> {
        Ok(self.0.ask(&[request(NFT_MSG_GETRULE, NLM_F_DUMP, of_table())])?.len())
    }

    /// Fails with `NotFound` if the table or the set is missing.
    pub(crate) fn elements(&mut self, set: &str) -> io::Result<Vec<Element>> {
        let question = request(NFT_MSG_GETSETELEM, NLM_F_DUMP, of_table().with_text(2, set));
        Ok(self.0.ask(&[question])?.iter().flat_map(read_elements).collect())
    }

    fn commit(&mut self, mut changes: Vec<Request>) -> io::Result<()> {
        let bracket = |kind: i32| Request {
            kind: kind as u16,
            flags: 0,
            header: [0, 0, 0, libc::NFNL_SUBSYS_NFTABLES as u8],
            attributes: Attributes::default(),
        };
        // An error comes unasked, and before this.
        changes.iter_mut().rev().take(1).for_each(|last| last.flags |= NLM_F_ACK);
        changes.insert(0, bracket(libc::NFNL_MSG_BATCH_BEGIN));
        changes.push(bracket(libc::NFNL_MSG_BATCH_END));
        self.0.ask(&changes).map(drop)
    }
}

pub(crate) fn read_elements(answer: &Attributes) -> Vec<Element> {
    let read = |(_, element): (u16, Attributes)| {
        let number = |of: &Attributes, kind| of.array(kind).map_or(0, u64::from_be_bytes);
        let counter = element.get(7).and_then(|expression| expression.get(2)).unwrap_or_default();
        Some(Element {
            key: element.get(1)?.get(1)?.0,
            time_left: Duration::from_millis(number(&element, 5)),
            packets: number(&counter, 2),
            bytes: number(&counter, 1),
        })
    };
    answer.get(3).unwrap_or_default().items().filter_map(read).collect()
}

impl Set {
    fn request(&self, id: u32) -> Request {
        let flags = (libc::NFT_SET_TIMEOUT | libc::NFT_SET_EVAL) as u32;
        let kind = self.key.iter().fold(0, |all, &(kind, _)| all << 6 | kind);
        let length = self.key.iter().map(|&(_, length)| length as u32).sum();
        let set =
            numbers(&[(3, flags), (4, kind), (5, length), (10, id), (12, SWEEP_MILLISECONDS)])
                .with_text(1, TABLE)
                .with_text(2, self.name)
                .with(9, &numbers(&[(1, self.size)]).0)
                .with(11, &(self.timeout.as_millis() as u64).to_be_bytes());
        request(NFT_MSG_NEWSET, NLM_F_CREATE, set)
    }
}

impl Chain {
    fn request(&self) -> Request {
        let mut chain = of_table().with_text(3, self.name);
        if let Some((hook, priority)) = self.hook {
            let hook = numbers(&[(1, hook as u32), (2, priority as u32)]);
            chain = chain.with(4, &hook.0).with_text(7, "filter");
        }
        request(NFT_MSG_NEWCHAIN, NLM_F_CREATE, chain)
    }

    fn rule_requests(&self) -> impl Iterator<Item = Request> {
        self.rules.iter().map(|steps| {
            let expressions = steps.iter().flat_map(Step::expressions);
            let list = expressions.fold(Attributes::default(), |list, it| list.with(1, &it.0));
            let rule = of_table().with_text(2, self.name).with(4, &list.0);
            request(NFT_MSG_NEWRULE, NLM_F_CREATE | NLM_F_APPEND, rule)
        })
    }
}

impl Step {
    fn expressions(&self) -> Vec<Attributes> {
        let register = |at: usize| libc::NFT_REG32_00 as u32 + at as u32 / 4;
        let (first, scratch) = (register(0), register(48));
        let value = |bytes: &[u8]| Attributes::default().with(1, bytes).0;
        let equals = |at, bytes: &[u8]| {
            let test = numbers(&[(1, at), (2, libc::NFT_CMP_EQ as u32)]);
            expression("cmp", test.with(3, &value(bytes)))
        };
        let fill = |set, how: i32| numbers(&[(3, how as u32), (4, first)]).with_text(1, set);
        let verdict = |verdict: Attributes| {
            let data = Attributes::default().with(2, &verdict.0);
            expression("immediate", numbers(&[(1, libc::NFT_REG_VERDICT as u32)]).with(2, &data.0))
        };
        let code = |code: i32| numbers(&[(1, code as u32)]);
        vec![match self {
            Self::Meta(key) => expression("meta", numbers(&[(1, first), (2, *key as u32)])),
            Self::NextHop { is_ipv6 } => {
                expression("rt", numbers(&[(1, first), (2, 1 + u32::from(*is_ipv6))]))
            }
            &Self::Header { offset, length, to } => {
                let base = libc::NFT_PAYLOAD_NETWORK_HEADER as u32;
                let place = [(1, register(to)), (2, base), (3, offset as u32), (4, length as u32)];
                expression("payload", numbers(&place))
            }
            Self::Is(bytes) => equals(first, bytes),
            Self::IsMasked { value: bytes, mask } => {
                let and = numbers(&[(1, first), (2, scratch), (3, mask.len() as u32)]);
                let and = and.with(4, &value(mask)).with(5, &value(&vec![0; mask.len()]));
                return vec![expression("bitwise", and), equals(scratch, bytes)];
            }
            Self::IsIn(set) => expression("lookup", numbers(&[(2, first)]).with_text(1, set)),
            Self::AddCounted(set) => {
                let counter = expression("counter", Attributes::default());
                expression("dynset", fill(set, libc::NFT_DYNSET_OP_ADD).with(7, &counter.0))
            }
            Self::Renew(set) => expression("dynset", fill(set, libc::NFT_DYNSET_OP_UPDATE)),
            Self::GoTo(chain) => verdict(code(libc::NFT_GOTO).with_text(2, chain)),
            Self::Accept => verdict(code(libc::NF_ACCEPT)),
            Self::Drop => verdict(code(libc::NF_DROP)),
        }]
    }
}

fn request(kind: i32, flags: u16, attributes: Attributes) -> Request {
    let kind = (libc::NFNL_SUBSYS_NFTABLES << 8 | kind) as u16;
    Request { kind, flags, header: [libc::NFPROTO_INET as u8, 0, 0, 0], attributes }
}

/// Every kind of message names its table first.
fn of_table() -> Attributes {
    Attributes::default().with_text(1, TABLE)
}

fn expression(name: &str, data: Attributes) -> Attributes {
    Attributes::default().with_text(1, name).with(2, &data.0)
}

fn numbers(all: &[(u16, u32)]) -> Attributes {
    let add =
        |list: Attributes, &(kind, number): &(u16, u32)| list.with(kind, &number.to_be_bytes());
    all.iter().fold(Attributes::default(), add)
}
