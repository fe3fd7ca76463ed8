//! Fuzzes the reader of IP packets.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    odvr_fuzz::host::packets(bytes);
});
