//! What a destination has cost.

use std::ops::{Add, AddAssign, Mul};

use prost::Message;

macro_rules! cost {
    ($($field:ident = $tag:literal,)*) => {
        /// Sums of charges, whose fields `odvr_routing::Charge` describes. They are fractions once a
        /// report has been spread over its time. It is stored, so its tags stay for good.
        #[derive(Clone, Copy, PartialEq, Message)]
        pub(crate) struct Cost {
            $(#[prost(double, tag = $tag)] pub $field: f64,)*
        }

        impl Add for Cost {
            type Output = Self;

            fn add(self, other: Self) -> Self {
                Self { $($field: self.$field + other.$field,)* }
            }
        }

        impl Mul<f64> for Cost {
            type Output = Self;

            fn mul(self, factor: f64) -> Self {
                Self { $($field: self.$field * factor,)* }
            }
        }
    };
}

cost! {
    discovery_bytes = 1,
    wake_bytes = 2,
    refresh_bytes = 3,
    update_bytes = 4,
    switch_bytes = 5,
    repair_bytes = 6,
    flows = 7,
    cold_flows = 8,
    first_packets = 9,
    discoveries = 10,
    wait_seconds = 11,
    repair_wait_seconds = 12,
    failed_searches = 13,
}

impl AddAssign for Cost {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Cost {
    /// The bytes that got first packets their routes.
    pub(crate) fn finding_bytes(&self) -> f64 {
        self.discovery_bytes + self.wake_bytes
    }

    /// The bytes that follow from demand and mode alone.
    pub(crate) fn usual_bytes(&self) -> f64 {
        self.finding_bytes() + self.refresh_bytes + self.update_bytes
    }

    pub(crate) fn all_bytes(&self) -> f64 {
        self.usual_bytes() + self.switch_bytes + self.repair_bytes
    }
}
