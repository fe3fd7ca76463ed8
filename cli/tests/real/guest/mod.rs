//! Tests that need a kernel with Wi-Fi, WireGuard, PPP and netem. `lab/radio/check` runs them in one.

mod wifi;
mod wireguard;
