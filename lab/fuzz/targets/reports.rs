//! Fuzzes the controller's parser of reports.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    odvr_controller::fuzz_reports(bytes);
});
