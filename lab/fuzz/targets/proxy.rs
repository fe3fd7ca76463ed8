//! Fuzzes the reader of the frames between a joiner and its proxy.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    odvr_fuzz::host::proxy(bytes);
});
