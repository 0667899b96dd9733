//! Any bytes as a header, above rows of numbers that fit its commas.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let [choice, header @ ..] = data {
        let commas = header.iter().filter(|&&byte| byte == b',').count();
        let rows = ["1", "2.5"].map(|number| format!("\n{}", vec![number; commas + 1].join(",")));
        niw_fuzz::exercise(*choice, &[header, rows.concat().as_bytes()].concat());
    }
});
