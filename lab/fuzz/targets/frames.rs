//! Fuzzes the frame decoder, and every protocol's entries.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    odvr_fuzz::decode(bytes);
});
