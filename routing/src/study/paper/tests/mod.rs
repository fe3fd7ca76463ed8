mod behavior;
mod conditions;
mod entries;
mod faults;

use crate::{Cost, Destination};

fn hops(count: u32) -> Cost {
    Cost::from_etx(count.into())
}

fn node(number: u8) -> Destination {
    Destination::new([10, 0, 0, number].into(), 32).unwrap()
}
