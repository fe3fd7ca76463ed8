//! Fuzzes the reader of maps.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    odvr_fuzz::files::maps(bytes);
});
