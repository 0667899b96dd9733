//! How a line divides into fields.

use std::io::Read;

use csv::{ByteRecord, Reader, ReaderBuilder, Terminator};

use super::number::bare;
use crate::read::lines::decode;

/// The delimiter. A space stands for any run of blanks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect(pub u8);

impl Dialect {
    pub const ALL: [Self; 5] = [Self(b','), Self(b';'), Self(b'\t'), Self(b'|'), Self(b' ')];

    pub fn reader<R: Read>(self, source: R) -> Reader<R> {
        let mut builder = ReaderBuilder::new();
        builder
            .has_headers(false)
            .flexible(true)
            .delimiter(self.0)
            .terminator(Terminator::Any(b'\n'));
        builder.from_reader(source)
    }

    /// Leaves one space between fields, if blanks are the delimiter.
    pub fn tidy(self, line: &mut Vec<u8>) {
        if self.0 == b' ' {
            *line = line
                .split(u8::is_ascii_whitespace)
                .filter(|word| !word.is_empty())
                .collect::<Vec<_>>()
                .join(&b' ');
        }
    }

    /// The fields of one line, as text. A delimiter inside the brackets of `Sigma[1,2]` or
    /// `OMEGA(2,1)` does not divide, because some tools leave such names unquoted.
    pub fn fields(self, line: &[u8]) -> Vec<String> {
        let (mut line, mut record) = (line.to_vec(), ByteRecord::new());
        self.tidy(&mut line);
        if line.contains(&b'"') {
            // Reading from memory cannot fail.
            let _ = self.reader(line.as_slice()).read_byte_record(&mut record);
        } else {
            // Building a parser takes far longer than splitting a short line.
            record.extend(line.split(|&byte| byte == self.0));
        }
        let mut fields: Vec<String> = Vec::new();
        let mut open = false;
        for piece in record.iter().map(decode) {
            match fields.last_mut() {
                Some(field) if open && continues_indices(&piece) => {
                    field.extend([char::from(self.0)].into_iter().chain(piece.chars()))
                }
                _ => {
                    fields.push(piece.to_string());
                    open = false;
                }
            }
            let opens_numbers = self.0 == b','
                && piece
                    .rsplit_once('(')
                    .is_some_and(|(base, rest)| !base.is_empty() && rest.parse::<usize>().is_ok());
            open = opens_numbers
                || piece
                    .rfind(['[', ']'])
                    .map_or(open && !piece.contains(')'), |at| {
                        piece[at..].starts_with('[')
                    });
        }
        fields.iter().map(|field| bare(field).to_owned()).collect()
    }
}

/// Whether a piece can be the rest of a list of indices: it is a number, or it closes the list.
fn continues_indices(piece: &str) -> bool {
    let closes = piece
        .find(['[', ']'])
        .is_some_and(|at| piece[at..].starts_with(']'));
    closes
        || piece
            .trim()
            .trim_end_matches([',', ')'])
            .parse::<usize>()
            .is_ok()
}

/// The text of a comment. A spreadsheet may have quoted it.
pub fn comment(line: &[u8]) -> Option<&[u8]> {
    let line = line.trim_ascii_start();
    line.strip_prefix(b"\"").unwrap_or(line).strip_prefix(b"#")
}

/// Whether a line holds nothing but delimiters. Ctrl-Z is DOS's end of file.
pub fn is_blank(line: &[u8]) -> bool {
    line.iter().all(|byte| b" \t,;|\"\x1a".contains(byte))
}

/// Whether a line is the title of a NONMEM table.
pub fn is_title(line: &[u8]) -> bool {
    line.trim_ascii_start().starts_with(b"TABLE NO.")
}
