//! Fuzzes the controller's reader of its history's files.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    odvr_controller::fuzz_history(bytes);
});
