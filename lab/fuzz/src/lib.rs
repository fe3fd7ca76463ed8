//! What the fuzz targets do with their bytes. The fuzzer holds the mesh key, so its frames get past
//! the tag and reach the engines. `lab/fuzz/run` starts it.

pub mod files;
pub mod host;
mod mesh;

use mesh::{Mesh, NODES, address, link_to};
use odvr_routing::{Cost, Event, Host, Mode, Protocol, Question, Snapshot, Uplinks};

/// No script of a few kilobytes has cause to need more, so an allocation past it is a crash.
#[cfg(feature = "libfuzzer")]
#[global_allocator]
static ALLOCATOR: cap::Cap<std::alloc::System> = cap::Cap::new(std::alloc::System, 8 << 20);

/// Of simulated time, which keeps each run short.
const MAX_MILLIS: u64 = 120_000;

/// Gives a router the bytes as a whole frame, and then as the body of an authentic one. Returns
/// whether it took that.
pub fn decode(bytes: &[u8]) -> bool {
    let Some((&choice, bytes)) = bytes.split_first() else { return false };
    let mut mesh = Mesh::warm(Protocol::ALL[usize::from(choice >> 1) % Protocol::ALL.len()], 2, 50);
    let broadcast = choice & 1 == 0;
    mesh.tell(0, Event::Frame { from: link_to(1), broadcast, bytes });
    let before = mesh.dropped(0);
    mesh.forge(1, (!broadcast).then_some(0), bytes);
    mesh.run_for(1);
    mesh.dropped(0) == before
}

/// Takes the bytes as things that befall a small mesh. Returns how many packets found a route.
///
/// # Panics
/// If a router does, or spins, or makes a frame that is too long.
pub fn play(protocol: Protocol, script: &[u8]) -> usize {
    act_out(protocol, script).released
}

fn act_out(protocol: Protocol, mut script: &[u8]) -> Mesh {
    let (mut mesh, mut millis) = (Mesh::warm(protocol, NODES, 6000), 0);
    while let Some(&[step, who, a, b]) = script.split_off(..4).filter(|_| millis < MAX_MILLIS) {
        let (node, other) = (usize::from(who) % NODES, usize::from(who >> 4) % NODES);
        let (destination, via) = (address(a.into()).into(), link_to(other));
        let source = (b & 1 == 0).then(|| address(node).into());
        let to = (node != other).then_some(other);
        let mut text = |length: u8| script.split_off(..length.into()).unwrap_or_default();
        match step % 16 {
            0 | 1 => {
                let span = u64::from(a) << (b % 8);
                millis += span;
                mesh.run_for(span);
            }
            2 => {
                mesh.tell(node, Event::NoRoute { destination, source, packet: (), size: b.into() })
            }
            3 if b & 3 == 1 => {
                mesh.tell(node, Event::Relayed { destination, sender: address(b.into()).0, via })
            }
            3 => mesh.tell(node, Event::Data { destination, source, via }),
            4 => mesh
                .tell(node, Event::Undelivered { destination, source, via, packet: (), size: 84 }),
            5 => mesh.tell(node, [Event::SendFailed, Event::Delivered][usize::from(a & 1)](via)),
            6 => {
                mesh.tell(node, Event::Mode([Mode::Proactive, Mode::OnDemand][usize::from(a & 1)]))
            }
            7 if a & 6 == 2 => mesh.tell(node, Event::Drain(b & 1 == 0)),
            7 if a & 6 == 4 => {
                mesh.tell(node, Event::LookUp(Question::Name(format!("n{}", b % 8))))
            }
            7 if a & 6 == 6 => {
                let host = Host { name: format!("n{}", b % 8), addresses: vec![address(node).0] };
                mesh.tell(node, Event::Host { host, is_new: true });
            }
            7 => mesh.tell(node, Event::Gateway(Uplinks { ipv4: a & 1 == 0, ipv6: b & 1 == 0 })),
            8 => mesh.toggle_hearing(node, other),
            9 => mesh.restart(node, |saved| match a % 3 {
                0 => None,
                1 => Some(saved),
                _ => Some(Snapshot(blend(&saved.0, 0, text(b)))),
            }),
            10 => {
                let (interface, cost) = (0, Cost::from_etx(0.25 + f64::from(a) / 4.0));
                let event = match b % 3 {
                    0 => Event::InterfaceDown { interface },
                    1 => Event::InterfaceUp { interface, mac: link_to(node).mac },
                    _ => Event::InterfaceSettings { interface, cost, mtu: u16::from(b) << 8 },
                };
                mesh.tell(node, event);
            }
            11 => mesh.stall(1 << (a % 36)),
            12 | 13 => mesh.forge(node, to, text(a)),
            _ => {
                let body = blend(&mesh.overheard(a.into()), (b >> 3).into(), text(b % 8));
                mesh.forge(node, to, &body);
            }
        }
    }
    mesh.run_for(3000);
    mesh
}

/// Takes the bytes as things that befall multicast in a small mesh. Returns how many packets arrived.
///
/// # Panics
/// If a router does, or spins.
pub fn multicast(mut script: &[u8]) -> usize {
    let (mut mesh, mut millis) = (Mesh::warm(Protocol::Odvr, NODES, 1000), 0);
    while let Some(&[step, who, a, b]) = script.split_off(..4).filter(|_| millis < MAX_MILLIS) {
        let (node, other) = (usize::from(who) % NODES, usize::from(who >> 4) % NODES);
        let (to, group) = ((node != other).then_some(other), |it: u8| [239, 0, 0, it % 4].into());
        let mut text = |length: u8| script.split_off(..length.into()).unwrap_or_default();
        match step % 10 {
            0 => {
                millis += u64::from(a) << (b % 8);
                mesh.run_for(u64::from(a) << (b % 8));
            }
            1 => mesh.tell(node, Event::Groups((0..a % 4).map(group).collect())),
            2 => mesh.tell(
                node,
                Event::Multicast { group: group(a), packet: &vec![b; usize::from(b) * 40] },
            ),
            3 => mesh.toggle_hearing(node, other),
            4 => mesh.restart(node, |saved| Some(saved).filter(|_| a & 1 == 0)),
            5 => mesh.forge_piece(node, to, text(a)),
            6 | 7 => mesh.forge_piece(node, to, &blend(&mesh.last_piece, a.into(), text(b % 8))),
            8 => mesh.forge(node, to, text(a)),
            _ => mesh.forge(
                node,
                to,
                &blend(&mesh.overheard(a.into()), (b >> 3).into(), text(b % 8)),
            ),
        }
    }
    mesh.run_for(3000);
    mesh.delivered
}

/// Something genuine with a few bytes changed gets further than noise does.
fn blend(genuine: &[u8], offset: usize, changes: &[u8]) -> Vec<u8> {
    let mut bytes = genuine.to_vec();
    bytes.iter_mut().skip(offset).zip(changes).for_each(|(byte, change)| *byte ^= change);
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_seed_is_taken_whole_and_survives_seeded_damage() {
        let mut rng = fastrand::Rng::with_seed(1);
        let readers = [
            ("settings", files::settings as fn(&[u8]) -> bool),
            ("secrets", files::secrets),
            ("maps", files::maps),
            ("backups", files::backups),
            ("reports", odvr_controller::fuzz_reports),
            ("history", odvr_controller::fuzz_history),
            ("packets", host::packets),
            ("stations", host::stations),
            ("firewall", host::firewall),
            ("proxy", host::proxy),
            ("dns", host::dns),
        ];
        for (target, read) in readers {
            let seeds = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("seeds").join(target);
            for path in seeds.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
                let seed = std::fs::read(&path).unwrap();
                assert!(read(&seed), "{path:?}");
                let damage = |_| {
                    let mut bytes = seed.clone();
                    bytes[rng.usize(..seed.len())] = rng.u8(..);
                    read(&bytes)
                };
                assert!((0..100).map(damage).filter(|taken| !taken).count() > 0, "{path:?}");
            }
        }
    }

    #[test]
    fn a_forged_frame_is_taken_unless_its_body_is_malformed() {
        assert_eq!(
            [decode(&[0, 200, 1, 9]), decode(&[1, 200, 1, 9]), decode(&[0, 200, 2, 9])],
            [true, true, false]
        );
    }

    #[test]
    fn multicast_takes_a_forged_packet_once_and_survives_seeded_noise() {
        let start = [1, 2, 1, 0, 2, 0, 0, 3, 0, 0, 200, 0];
        // The last copy again, and then with another sequence number.
        let forged = [6, 0x21, 0, 0, 6, 0x21, 10, 1, 64];
        assert_eq!([multicast(&start), multicast(&[&start[..], &forged].concat())], [1, 2]);
        for seed in 0..40 {
            let mut noise = [0; 600];
            fastrand::Rng::with_seed(seed).fill(&mut noise);
            assert!(multicast(&[&start[..], &noise].concat()) > 0);
        }
    }

    #[test]
    fn a_count_to_infinity_does_not_multiply_in_any_engine() {
        for &protocol in Protocol::ALL {
            let frames = act_out(protocol, include_bytes!("count-to-infinity.script")).frames_sent;
            assert!(frames < 2000, "{protocol} sent {frames}");
        }
    }

    #[test]
    fn a_script_makes_every_engine_find_a_route() {
        for &protocol in Protocol::ALL {
            assert_eq!(play(protocol, &[2, 0, 2, 0]), 1, "{protocol}");
        }
    }

    #[test]
    fn every_engine_survives_seeded_noise_on_a_route_in_use() {
        for &protocol in Protocol::ALL {
            let noise = |seed| {
                let mut script = [0; 600];
                fastrand::Rng::with_seed(seed).fill(&mut script);
                play(protocol, &[&[2, 0, 2, 0, 0, 0, 200, 4], &script[..]].concat())
            };
            assert!((0..50).map(noise).all(|found| found > 0), "{protocol}");
        }
    }
}
