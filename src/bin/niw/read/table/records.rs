//! The lines below the header, sorted into comments and rows of fields.

use std::collections::VecDeque;
use std::io::{self, Read};

use csv::{ByteRecord, Reader};

use super::dialect::{Dialect, comment, is_blank, is_title};
use super::header::Header;
use super::number::is_number;
use crate::failure::{Failure, Outcome};
use crate::read::lines::{LONGEST_LINE, Line, Lines, decode};

pub enum Record<'a> {
    /// Its text and its line.
    Comment(String, u64),
    /// The title of a NONMEM table.
    Title(String),
    Row(Row<'a>),
    End,
}

pub struct Row<'a> {
    pub fields: &'a ByteRecord,
    pub line: u64,
    pub starts_with_quote: bool,
    pub terminated: bool,
}

pub struct Records<'a> {
    reader: Reader<Feed<'a>>,
    fields: ByteRecord,
    width: usize,
    has_titles: bool,
    empty_rows: u64,
}

/// Hands the CSV parser one line at a time. If it asks for more, a quoted field spans lines.
struct Feed<'a> {
    lines: Lines<'a>,
    read_ahead: VecDeque<Line>,
    dialect: Dialect,
    line: Line,
    /// The bytes handed over of this line, and of this row.
    served: usize,
    row_bytes: usize,
    failure: Option<Failure>,
}

impl<'a> Records<'a> {
    pub fn new(lines: Lines<'a>, read_ahead: VecDeque<Line>, header: &Header) -> Self {
        let dialect = header.dialect;
        let feed = Feed {
            lines,
            read_ahead,
            dialect,
            line: Line::default(),
            served: 0,
            row_bytes: 0,
            failure: None,
        };
        Self {
            reader: dialect.reader(feed),
            fields: ByteRecord::new(),
            width: header.names.len(),
            has_titles: header.is_nonmem(),
            empty_rows: 0,
        }
    }

    pub fn next(&mut self) -> Outcome<Record<'_>> {
        let feed = self.reader.get_mut();
        loop {
            if !feed.advance()? {
                return Ok(Record::End);
            } else if !is_blank(&feed.line.bytes) {
                break;
            }
            self.empty_rows += u64::from(feed.line.bytes.contains(&feed.dialect.0));
        }
        if let Some(text) = comment(&feed.line.bytes)
            && !is_row(text, feed.dialect, self.width)
        {
            return Ok(Record::Comment(decode(text).into_owned(), feed.line.number));
        } else if self.has_titles && is_title(&feed.line.bytes) {
            return Ok(Record::Title(decode(&feed.line.bytes).into_owned()));
        }
        let (line, starts_with_quote) = (feed.line.number, feed.line.bytes.starts_with(b"\""));
        (feed.served, feed.row_bytes) = (0, 0);
        feed.line.bytes.push(b'\n');
        let parsed = self.reader.read_byte_record(&mut self.fields);
        let feed = self.reader.get_mut();
        match parsed {
            Ok(_) => Ok(Record::Row(Row {
                fields: &self.fields,
                line,
                starts_with_quote,
                terminated: feed.line.terminated,
            })),
            Err(error) => Err(feed
                .failure
                .take()
                .unwrap_or_else(|| feed.lines.place.line(line).fail(error))),
        }
    }

    pub fn note(&self) -> Option<String> {
        (self.empty_rows > 0).then(|| {
            format!(
                "rows with every field empty were passed over: {}",
                self.empty_rows
            )
        })
    }
}

/// Whether what follows a `#` is a full row, such as one that starts with a spreadsheet's `#N/A`.
fn is_row(text: &[u8], dialect: Dialect, width: usize) -> bool {
    if text.starts_with(b" ") {
        return false;
    }
    let fields = dialect.fields(text);
    (width..=width + 1).contains(&fields.len())
        && fields.iter().skip(1).any(|field| is_number(field))
}

impl Feed<'_> {
    fn advance(&mut self) -> Outcome<bool> {
        match self.read_ahead.pop_front() {
            Some(line) => self.line = line,
            None if self.lines.read(&mut self.line)? => {}
            None => return Ok(false),
        }
        self.dialect.tidy(&mut self.line.bytes);
        Ok(true)
    }
}

impl Read for Feed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.served == self.line.bytes.len() {
            let more = self
                .advance()
                .map_err(|failure| self.failure = Some(failure));
            if more != Ok(true) || self.row_bytes > LONGEST_LINE {
                return Err(io::Error::other(
                    "a quotation mark in this row is never closed, so the row may be cut off",
                ));
            }
            self.line.bytes.push(b'\n');
            self.served = 0;
        }
        let count = (&self.line.bytes[self.served..]).read(buffer)?;
        self.served += count;
        self.row_bytes += count;
        Ok(count)
    }
}
