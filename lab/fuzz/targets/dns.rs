//! Fuzzes the reader of DNS queries.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    odvr_fuzz::host::dns(bytes);
});
