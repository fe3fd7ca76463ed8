//! Fuzzes the `prm` engine.
#![no_main]

libfuzzer_sys::fuzz_target!(|script: &[u8]| {
    odvr_fuzz::play(odvr_routing::Protocol::Prm, script);
});
