//! From a DNS query to a look-up, and from its answer to a reply. It does no I/O.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use odvr_proto::names::{DOMAIN, dns_name};
use odvr_routing::{Answer, Question, Range};
use simple_dns::{
    CLASS, Name, OPCODE, Packet, PacketFlag, QCLASS, QTYPE, RCODE, ResourceRecord, TYPE,
    rdata::{OPT, PTR, RData, SOA},
};

/// For how many seconds a resolver may keep an answer or a miss. Asking again costs the mesh nothing.
const TTL: u32 = 10;
/// So many addresses fit the 512 bytes that every client takes.
const MAX_RECORDS: usize = 12;
const HEADER_BYTES: usize = 12;
const IS_RESPONSE: u8 = 0x80;

pub(crate) enum Step {
    /// A datagram that is no query gets no reply.
    Reply(Option<Vec<u8>>),
    LookUp(Question),
}

/// Says what to do about a datagram. `ranges` are the mesh's.
pub(crate) fn read(bytes: &[u8], ranges: &[Range]) -> Step {
    let Some(&[high, low, flags, ..]) = bytes.first_chunk::<HEADER_BYTES>() else {
        return Step::Reply(None);
    };
    if flags & IS_RESPONSE != 0 {
        return Step::Reply(None);
    }
    let Ok(query) = Packet::parse(bytes) else {
        let query = Packet::new_query(u16::from_be_bytes([high, low]));
        return Step::Reply(reply(&query, RCODE::FormatError, Vec::new()));
    };
    question(&query, ranges)
        .map_or_else(|code| Step::Reply(reply(&query, code, Vec::new())), Step::LookUp)
}

/// What to look up, or the code to reply with at once.
fn question(query: &Packet<'_>, ranges: &[Range]) -> Result<Question, RCODE> {
    let question = match &query.questions[..] {
        _ if query.opcode() != OPCODE::StandardQuery => return Err(RCODE::NotImplemented),
        [only] if only.qclass == QCLASS::CLASS(CLASS::IN) => only,
        [_] => return Err(RCODE::Refused),
        _ => return Err(RCODE::FormatError),
    };
    let labels = labels(&question.qname);
    let address = match &Vec::from_iter(labels.iter().map(String::as_str))[..] {
        [name, "mesh", "internal"] => return Ok(Question::Name((*name).into())),
        ["mesh", "internal"] => return Err(RCODE::NoError),
        // A resolver that searches the domain asks for names such as example.org.mesh.internal.
        [.., "mesh", "internal"] => return Err(RCODE::NameError),
        [d, c, b, a, "in-addr", "arpa"] => {
            [*a, b, c, d].join(".").parse::<Ipv4Addr>().ok().map(IpAddr::V4)
        }
        [nibbles @ .., "ip6", "arpa"] if nibbles.len() == 32 => {
            let digit = |it: &&str| u8::from_str_radix(it, 16).ok().filter(|_| it.len() == 1);
            let bits = nibbles
                .iter()
                .rev()
                .try_fold(0, |bits, it| Some(bits << 4 | u128::from(digit(it)?)));
            bits.map(|it| Ipv6Addr::from_bits(it).into())
        }
        _ => None,
    };
    let address = address.ok_or(RCODE::Refused)?;
    match ranges.iter().find_map(|range| range.destination_of(address)) {
        Some(it) if it.length() == if address.is_ipv4() { 32 } else { 128 } => {
            Ok(Question::Address(address))
        }
        // The hosts of LANs have no names here.
        Some(_) => Err(RCODE::NameError),
        None => Err(RCODE::Refused),
    }
}

fn labels(name: &Name<'_>) -> Vec<String> {
    name.as_bytes().map(|label| String::from_utf8_lossy(label).to_ascii_lowercase()).collect()
}

fn is_in_domain(name: &Name<'_>) -> bool {
    labels(name).last().is_some_and(|it| DOMAIN.rsplit('.').next() == Some(it))
}

/// The reply to a query that [`read`] has had looked up.
pub(crate) fn answer(query: &[u8], answer: Answer) -> Option<Vec<u8>> {
    let query = Packet::parse(query).ok()?;
    let host = match answer {
        Answer::Found(host) => host,
        Answer::NotFound => return reply(&query, RCODE::NameError, Vec::new()),
        Answer::Rationed | Answer::CutOff => {
            return reply(&query, RCODE::ServerFailure, Vec::new());
        }
    };
    let (question, name) = (query.questions.first()?, dns_name(&host.name));
    let wants = |kind| [QTYPE::TYPE(kind), QTYPE::ANY].contains(&question.qtype);
    let record = |address: IpAddr| match address {
        IpAddr::V4(it) => wants(TYPE::A).then(|| RData::A(it.into())),
        IpAddr::V6(it) => wants(TYPE::AAAA).then(|| RData::AAAA(it.into())),
    };
    let records = match is_in_domain(&question.qname) {
        true => host.addresses.into_iter().filter_map(record).take(MAX_RECORDS).collect(),
        false => {
            Vec::from_iter(wants(TYPE::PTR).then(|| RData::PTR(PTR(Name::new_unchecked(&name)))))
        }
    };
    reply(&query, RCODE::NoError, records)
}

fn reply(query: &Packet<'_>, code: RCODE, records: Vec<RData<'_>>) -> Option<Vec<u8>> {
    let mut reply = Packet::new_reply(query.id());
    (*reply.rcode_mut(), *reply.opcode_mut()) = (code, query.opcode());
    if query.has_flags(PacketFlag::RECURSION_DESIRED) {
        reply.set_flags(PacketFlag::RECURSION_DESIRED);
    }
    let opt = |_| OPT { opt_codes: Vec::new(), udp_packet_size: 1232, version: 0 };
    *reply.opt_mut() = query.opt().map(opt);
    reply.questions.extend(query.questions.first().cloned());
    if let Some(question) =
        query.questions.first().filter(|_| [RCODE::NoError, RCODE::NameError].contains(&code))
    {
        reply.set_flags(PacketFlag::AUTHORITATIVE_ANSWER);
        let record = |data| ResourceRecord::new(question.qname.clone(), CLASS::IN, TTL, data);
        reply.answers = records.into_iter().map(record).collect();
        if reply.answers.is_empty() && is_in_domain(&question.qname) {
            reply.name_servers.push(authority());
        }
    }
    reply.build_bytes_vec_compressed().ok()
}

/// The record that tells a resolver how long to remember a miss.
fn authority() -> ResourceRecord<'static> {
    let (mname, rname) = (Name::new_unchecked(DOMAIN), Name::new_unchecked("nobody.invalid"));
    let soa =
        SOA { mname, rname, serial: 1, refresh: 3600, retry: 600, expire: 86_400, minimum: TTL };
    ResourceRecord::new(Name::new_unchecked(DOMAIN), CLASS::IN, TTL, RData::SOA(soa))
}

#[cfg(test)]
mod tests {
    use odvr_routing::Host;

    use super::*;
    use crate::config::values::lan_range;

    /// The code and the records of the reply, if the mesh has only the node `school`.
    fn ask(name: &str, kind: TYPE) -> (RCODE, Vec<String>) {
        let mut query = Packet::new_query(7);
        let name = Name::new_unchecked(name);
        query.questions.push(simple_dns::Question::new(name, kind.into(), CLASS::IN.into(), false));
        let query = query.build_bytes_vec().unwrap();
        let ranges =
            ["10.77.0.0/16/32", "fd77::/64/128", "10.78.0.0/16"].map(|it| lan_range(it).unwrap());
        let addresses: Vec<IpAddr> = ["10.77.0.4", "fd77::4"].map(|it| it.parse().unwrap()).into();
        let school = Answer::Found(Host { name: "school".into(), addresses: addresses.clone() });
        let reply = match read(&query, &ranges) {
            Step::Reply(reply) => reply,
            Step::LookUp(Question::Name(it)) if it == "school" => answer(&query, school),
            Step::LookUp(Question::Name(it)) if it == "busy" => answer(&query, Answer::Rationed),
            Step::LookUp(Question::Address(it)) if addresses.contains(&it) => {
                answer(&query, school)
            }
            Step::LookUp(_) => answer(&query, Answer::NotFound),
        };
        let reply = reply.unwrap();
        let reply = Packet::parse(&reply).unwrap();
        let text = |record: &ResourceRecord<'_>| match &record.rdata {
            RData::A(it) => Ipv4Addr::from(it.address).to_string(),
            RData::AAAA(it) => Ipv6Addr::from(it.address).to_string(),
            RData::PTR(it) => it.0.to_string(),
            _ => "authority".into(),
        };
        (reply.rcode(), reply.answers.iter().chain(&reply.name_servers).map(text).collect())
    }

    #[test]
    fn each_kind_of_query_gets_the_reply_that_resolvers_expect() {
        use RCODE::{NameError, NoError, Refused, ServerFailure};
        let reverse = format!("4.{}7.7.d.f.ip6.arpa", "0.".repeat(27));
        let cases: [(&str, TYPE, RCODE, &[&str]); 13] = [
            ("School.MESH.internal", TYPE::A, NoError, &["10.77.0.4"]),
            ("school.mesh.internal", TYPE::AAAA, NoError, &["fd77::4"]),
            ("school.mesh.internal", TYPE::HTTPS, NoError, &["authority"]),
            ("mesh.internal", TYPE::A, NoError, &["authority"]),
            ("mill.mesh.internal", TYPE::A, NameError, &["authority"]),
            ("school.org.mesh.internal", TYPE::A, NameError, &["authority"]),
            ("busy.mesh.internal", TYPE::A, ServerFailure, &[]),
            ("4.0.77.10.in-addr.arpa", TYPE::PTR, NoError, &["school.mesh.internal"]),
            (&reverse, TYPE::PTR, NoError, &["school.mesh.internal"]),
            ("5.0.77.10.in-addr.arpa", TYPE::PTR, NameError, &[]),
            ("4.0.78.10.in-addr.arpa", TYPE::PTR, NameError, &[]),
            ("4.0.79.10.in-addr.arpa", TYPE::PTR, Refused, &[]),
            ("example.org", TYPE::A, Refused, &[]),
        ];
        for (name, kind, code, records) in cases {
            assert_eq!(
                ask(name, kind),
                (code, records.iter().map(|&it| it.into()).collect()),
                "{name}"
            );
        }
    }

    #[test]
    fn a_reply_is_never_answered_so_two_servers_cannot_keep_each_other_busy() {
        let reply = Packet::new_reply(7).build_bytes_vec().unwrap();
        assert!([&reply[..], &[0; 5]].iter().all(|it| matches!(read(it, &[]), Step::Reply(None))));
    }
}
