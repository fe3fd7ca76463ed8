//! Fuzzes the settings file, and the value of each option.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    odvr_fuzz::files::settings(bytes);
});
