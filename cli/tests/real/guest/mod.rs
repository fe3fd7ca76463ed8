//! Tests that change the kernel, or need one with Wi-Fi, WireGuard, PPP and netem.
//! `lab/radio/check` runs them in a guest.

mod kernels;
mod wifi;
mod wireguard;
