//! Clocks that disagree, and jump. Every clock here starts at zero, as one in 1970 does.

use std::time::Duration;

use odvr_routing::{FrameDrop, Protocol};

use crate::harness::Mesh;

const YEAR: Duration = Duration::from_secs(365 * 86_400);

#[test]
fn routing_and_authentication_carry_on_as_each_clock_jumps_a_year() {
    for &protocol in Protocol::ALL.iter().filter(|it| it.is_available()) {
        let mut mesh = Mesh::line(&[protocol; 4]);
        for node in 0..4 {
            mesh.skew[node] = YEAR * (node as u32 + 1);
            mesh.run_for(20_000);
            mesh.send(0, 3, "ping");
            mesh.run_for(1000);
            assert_eq!(
                (mesh.released.len(), mesh.next_hops(0, 3)),
                (node + 1, vec![1]),
                "{protocol}"
            );
        }
        for router in &mesh.routers {
            let dropped = &router.counters().frames_dropped;
            // Those that were under way while a neighbour proved itself again.
            let in_handshake = |(reason, &count): (&FrameDrop, &u64)| {
                matches!(reason, FrameDrop::Unverified | FrameDrop::Replayed | FrameDrop::TooOld)
                    && count < 20
            };
            assert!(dropped.iter().all(in_handshake), "{protocol}: {dropped:?}");
        }
    }
}
