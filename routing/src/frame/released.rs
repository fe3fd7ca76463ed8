//! Frames that releases have sent. Each must still open, mean the same, and be written the same.

use std::{env, fmt::Debug, fs};

use super::{Codec, ETHER_TYPE, Envelope, decode, encode};
use crate::{
    Key, Mac, Protocol,
    claims::Claim,
    engine::{Adara, Engine, Ldr, Odvr, OdvrPaper, Prm, Pvr},
    neighbors,
    wire::{Entry, Reader},
};

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../released/frames.txt");

/// The meaning of one entry, if it is an `E`.
fn meaning<E: Entry + Debug>(bytes: &[u8]) -> Option<String> {
    let entry = decode::<E>(bytes).unwrap().pop()?;
    assert_eq!(encode(&entry), bytes, "{entry:?} is written another way now");
    Some(format!("{entry:?}"))
}

fn describe(protocol: Protocol, ethernet: &[u8]) -> String {
    let of_engine = match protocol {
        Protocol::Odvr => meaning::<<Odvr as Engine>::Message>,
        Protocol::OdvrPaper => meaning::<<OdvrPaper as Engine>::Message>,
        Protocol::Adara => meaning::<<Adara as Engine>::Message>,
        Protocol::Prm => meaning::<<Prm as Engine>::Message>,
        Protocol::Ldr => meaning::<<Ldr as Engine>::Message>,
        Protocol::Pvr => meaning::<<Pvr as Engine>::Message>,
    };
    let mut rest = Reader(ethernet);
    let envelope = Envelope { to: Mac(rest.array().unwrap()), from: Mac(rest.array().unwrap()) };
    assert_eq!(rest.array(), Ok(ETHER_TYPE.to_be_bytes()));
    let codec = Codec { protocol, key: Key::from_bytes([0x77; 32]), accepted: Vec::new() };
    let (header, body) = codec.open(envelope, rest.0).unwrap();
    assert_eq!(codec.seal(envelope, header, body), rest.0);

    let (mut text, mut entries) = (format!("  {header:?}\n"), Reader(body));
    while !entries.is_empty() {
        let start = entries.0;
        let length = entries.u8().and_then(|_| entries.varint()).unwrap();
        entries.bytes(length).unwrap();
        let entry = &start[..start.len() - entries.0.len()];
        let readers = [
            meaning::<neighbors::Message>,
            meaning::<Claim>,
            meaning::<crate::names::Message>,
            meaning::<crate::multicast::Message>,
            of_engine,
        ];
        let meaning = readers.iter().find_map(|read| read(entry)).expect("its code is known");
        text += &format!("  {meaning}\n");
    }
    text
}

#[test]
fn every_released_frame_still_means_what_it_did() {
    let kept = fs::read_to_string(FILE).unwrap();
    let (mut now, mut protocols) = (String::new(), Vec::new());
    for line in kept.lines().filter(|line| !line.starts_with(' ')) {
        now += &format!("{line}\n");
        if let Some((name, frame)) = line.split_once(' ').filter(|_| !line.starts_with('#')) {
            let protocol = Protocol::from_name(name).unwrap();
            now += &describe(protocol, &hex::decode(frame).unwrap());
            protocols.push(protocol);
        }
    }
    assert!(Protocol::ALL.iter().all(|it| protocols.contains(it)), "a protocol has no frame");
    if env::var_os("REWORD_FRAMES").is_some() {
        return fs::write(FILE, now).unwrap();
    }
    kept.lines().zip(now.lines()).for_each(|(kept, now)| assert_eq!(kept, now));
    assert_eq!(kept.len(), now.len());
}
