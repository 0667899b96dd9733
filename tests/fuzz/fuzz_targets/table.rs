//! Any bytes as a whole file.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let [choice, table @ ..] = data {
        niw_fuzz::exercise(*choice, table);
    }
});
