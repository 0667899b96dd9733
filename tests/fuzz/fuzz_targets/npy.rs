//! Any bytes as two NumPy files, the second of which starts at its signature.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let [choice, files @ ..] = data {
        let second = files.windows(6).rposition(|start| start == b"\x93NUMPY");
        let (matrix, vector) = files.split_at(second.filter(|&at| at > 0).unwrap_or(files.len()));
        niw_fuzz::exercise_npy(*choice, matrix, vector);
    }
});
