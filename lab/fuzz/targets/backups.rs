//! Fuzzes the reader of backups.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    odvr_fuzz::files::backups(bytes);
});
