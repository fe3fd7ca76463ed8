//! Fuzzes the reader of firewall rules.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    odvr_fuzz::host::firewall(bytes);
});
