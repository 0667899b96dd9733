//! From the bytes of a file to text: gzip is unpacked, and what is not text is named.

use std::io::{self, Cursor, Read};

use flate2::read::MultiGzDecoder;

use crate::failure::{Outcome, Place};

const GZIP: &[u8] = b"\x1f\x8b";

/// Signatures of other compression.
const COMPRESSED: [(&[u8], &str); 6] = [
    (b"BZh", "bzip2"),
    (b"\xfd7zXZ\0", "xz"),
    (b"\x28\xb5\x2f\xfd", "zstd (Zstandard)"),
    (b"\x04\x22\x4d\x18", "lz4"),
    (b"7z\xbc\xaf", "7z"),
    (b"\x1f\x9d", "compress"),
];

/// Signatures of files that are not text, with what to do instead.
const NOT_TEXT: [(&[u8], &str); 9] = [
    (GZIP, "compressed with gzip twice; unpack it once"),
    (b"X\n\0\0", "R's .rds; save the draws with write.csv"),
    (b"RDX", "R's .RData; save the draws with write.csv"),
    (
        b"PK\x03\x04",
        "a zip archive, such as .xlsx or .npz; save CSV or .npy files",
    ),
    (
        b"\x89HDF",
        "NetCDF or HDF5; fit it with the Python package, or export the draws as CSV or .npy files",
    ),
    (b"PAR1", "Parquet; export the draws as CSV"),
    (
        b"\x93NUMPY",
        "a NumPy array; name it in a flag, as in `niw fit --mean mu.npy --cov Sigma.npy`",
    ),
    (b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
    (b"\0\0", "binary or UTF-32; save it as UTF-8 text"),
];

/// The first bytes of the text, and all of it.
pub fn text<'a>(source: impl Read + 'a, place: &Place) -> Outcome<(Vec<u8>, Box<dyn Read + 'a>)> {
    let (mut head, mut whole) = peek(source, place)?;
    if head.starts_with(GZIP) {
        (head, whole) = peek(Gzip(MultiGzDecoder::new(whole)), place)?;
    }
    // The signatures that are letters could also begin a column's name.
    let is_word = |signature: &[u8]| {
        matches!(signature, b"BZh" | b"RDX") && !head.get(3).is_some_and(u8::is_ascii_digit)
    };
    let find = |table: &[(&[u8], &'static str)]| {
        let mut matches = table
            .iter()
            .filter(|(signature, _)| head.starts_with(signature) && !is_word(signature));
        matches.next().map(|&(_, words)| words)
    };
    if let Some(name) = find(&COMPRESSED) {
        Err(place.fail(format!(
            "the file is compressed with {name}, and only gzip is read; unpack it, or pipe its text into `niw` with - as the file"
        )))
    } else if let Some(kind) = find(&NOT_TEXT) {
        Err(place.fail(format!("the file is {kind}")))
    } else {
        Ok((head, whole))
    }
}

fn peek<'a>(mut source: impl Read + 'a, place: &Place) -> Outcome<(Vec<u8>, Box<dyn Read + 'a>)> {
    let mut head = Vec::new();
    source
        .by_ref()
        .take(8)
        .read_to_end(&mut head)
        .map_err(|error| place.fail(error))?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(source))))
}

/// Words the decoder's errors.
struct Gzip<R>(MultiGzDecoder<R>);

impl<R: Read> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| {
            io::Error::other(format!("the gzip data are cut off or damaged ({error})"))
        })
    }
}
