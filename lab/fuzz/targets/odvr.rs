//! Fuzzes the `odvr` engine.
#![no_main]

libfuzzer_sys::fuzz_target!(|script: &[u8]| {
    odvr_fuzz::play(odvr_routing::Protocol::Odvr, script);
});
