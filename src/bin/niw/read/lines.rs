//! A stream of lines, whatever the compression, the encoding and the line ends.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::unpack;
use super::width::Width;
use crate::failure::{Outcome, Place, name_of};

pub const LONGEST_LINE: usize = 256 << 20;

const BUFFER: usize = 1 << 16;

#[derive(Clone, Debug, Default)]
pub struct Line {
    /// UTF-8 or a legacy code page, without the line end.
    pub bytes: Vec<u8>,
    pub number: u64,
    /// Only the last line can lack its end.
    pub terminated: bool,
}

pub struct Lines<'a> {
    source: BufReader<Box<dyn Read + 'a>>,
    pub place: Place,
    count: u64,
    /// The last line ended in CR, so an LF that comes next belongs to it.
    after_return: bool,
    width: Width,
    /// Whether the lines are a header and its rows.
    pub is_table: bool,
}

/// Text that is not UTF-8 is taken for Windows-1252. That can garble a name, but never a number.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(
        |_| WINDOWS_1252.decode_without_bom_handling(bytes).0,
        Cow::Borrowed,
    )
}

impl<'a> Lines<'a> {
    /// Opens a file, or standard input for `-`. A large file gets a progress bar on a terminal.
    pub fn open(path: &Path) -> Outcome<Self> {
        let place = Place::file(&name_of(path));
        if path == "-" {
            return Self::new(io::stdin().lock(), place);
        }
        let file = File::open(path).map_err(|error| place.fail(error))?;
        match file.metadata().map_or(0, |metadata| metadata.len()) {
            size if size > 8 << 20 => {
                let style =
                    ProgressStyle::with_template("{wide_bar} {bytes} of {total_bytes}, {eta} left");
                let bar = ProgressBar::new(size).with_style(style.expect("a valid template"));
                Self::new(
                    bar.with_finish(ProgressFinish::AndClear).wrap_read(file),
                    place,
                )
            }
            _ => Self::new(file, place),
        }
    }

    pub fn new(source: impl Read + 'a, place: Place) -> Outcome<Self> {
        let (head, text) = unpack::text(source, &place)?;
        let unmarked_utf16 = match head[..] {
            [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
            [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
            _ => None,
        };
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder
            .encoding(unmarked_utf16)
            .utf8_passthru(true)
            .strip_bom(true);
        let decoded = decoder.build(text);
        Ok(Self {
            source: BufReader::with_capacity(BUFFER, Box::new(decoded)),
            place,
            count: 0,
            after_return: false,
            width: Width::default(),
            is_table: false,
        })
    }

    /// Overwrites `line` with the next one. Returns `false` at the end.
    pub fn read(&mut self, line: &mut Line) -> Outcome<bool> {
        line.bytes.clear();
        (line.number, line.terminated) = (self.count + 1, false);
        while !line.terminated {
            let buffer = self
                .source
                .fill_buf()
                .map_err(|error| self.place.line(line.number).fail(error))?;
            let Some(&first) = buffer.first() else { break };
            if std::mem::take(&mut self.after_return) && first == b'\n' {
                self.source.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let length = end.unwrap_or(buffer.len());
            if line.bytes.len() + length > LONGEST_LINE {
                return Err(self
                    .place
                    .line(line.number)
                    .fail("the line is longer than the limit of 256 MiB"));
            }
            line.bytes.extend_from_slice(&buffer[..length]);
            (line.terminated, self.after_return) =
                (end.is_some(), end.is_some_and(|end| buffer[end] == b'\r'));
            self.source.consume(length + usize::from(line.terminated));
        }
        self.count += 1;
        let admitted = self.width.admit(&line.bytes, self.is_table);
        admitted.map_err(|cause| self.place.line(line.number).fail(cause))?;
        Ok(line.terminated || !line.bytes.is_empty())
    }
}
