//! Fuzzes the reader of nl80211 events.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    odvr_fuzz::host::stations(bytes);
});
