//! Fuzzes key files and join tokens.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    odvr_fuzz::files::secrets(bytes);
});
