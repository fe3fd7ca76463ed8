//! Fuzzes multicast: its frames, its entries, and the order of what befalls it.
#![no_main]

libfuzzer_sys::fuzz_target!(|script: &[u8]| {
    odvr_fuzz::multicast(script);
});
