//! Finding the header and the delimiter, below any titles and comments.

use std::collections::VecDeque;
use std::hint::black_box;

use super::advice;
use super::dialect::{Dialect, comment, is_title};
use super::search::{Candidate, choose};
use crate::failure::{Outcome, Place, shown};
use crate::read::Request;
use crate::read::lines::{Line, Lines};

/// The header must start within this many lines that are not comments, and this many bytes.
const SEARCHED_LINES: usize = 50;
const SEARCHED_BYTES: usize = 1 << 20;

/// The memory that finding the header and its variables takes.
const BYTES_A_FIELD: usize = 200;

pub struct Header {
    pub names: Vec<String>,
    pub dialect: Dialect,
    pub place: Place,
    pub note: Option<String>,
    is_nonmem: bool,
}

impl Header {
    /// Returns the header, the lines above it, and those below it that have been read.
    pub fn find(
        lines: &mut Lines<'_>,
        request: &Request,
    ) -> Outcome<(Self, Vec<Line>, VecDeque<Line>)> {
        let mut top = read_top(lines)?;
        let Some(Candidate {
            at,
            dialect,
            fields: names,
            ..
        }) = choose(&top, request)
        else {
            let first = top.iter().find(|line| comment(&line.bytes).is_none());
            return Err(lines
                .place
                .fail(advice::no_header(first.map(|line| &line.bytes[..]))));
        };
        if let Some(title) = top.iter().find(|line| is_title(&line.bytes))
            && !is_nonmem(&names)
        {
            return Err(lines
                .place
                .line(title.number)
                .fail(advice::other_nonmem_table()));
        }
        let below = top.split_off(at + 1).into();
        let place = lines.place.line(top[at].number);
        top.truncate(at);
        let titles = top
            .iter()
            .filter(|line| comment(&line.bytes).is_none() && !is_title(&line.bytes))
            .count();
        let note = (titles > 0)
            .then(|| format!("lines of text above the header were passed over: {titles}"));
        Ok((
            Self {
                is_nonmem: is_nonmem(&names),
                names,
                dialect,
                place,
                note,
            },
            top,
            below,
        ))
    }

    /// The columns, less the empty ones that a trailing delimiter makes.
    pub fn width(&self) -> usize {
        self.names
            .iter()
            .rposition(|name| !name.is_empty())
            .map_or(0, |last| last + 1)
    }

    pub fn is_nonmem(&self) -> bool {
        self.is_nonmem
    }

    pub fn describe(&self, column: usize) -> String {
        format!("column {} ({})", column + 1, shown(&self.names[column]))
    }
}

/// Whether these are the columns of NONMEM's `.ext` file.
fn is_nonmem(names: &[String]) -> bool {
    let is_parameter = |name: &String| name.starts_with("THETA") || name.starts_with("OMEGA");
    names.iter().any(|name| name == "ITERATION") && names.iter().any(is_parameter)
}

/// The first lines that are not blank.
fn read_top(lines: &mut Lines<'_>) -> Outcome<Vec<Line>> {
    let (mut top, mut line) = (Vec::new(), Line::default());
    let (mut uncommented, mut bytes) = (0, 0);
    while uncommented < SEARCHED_LINES && bytes < SEARCHED_BYTES && lines.read(&mut line)? {
        if !line.bytes.trim_ascii().is_empty() {
            uncommented += usize::from(comment(&line.bytes).is_none());
            bytes += line.bytes.len();
            // An allocation that fails would abort the command.
            let fields = line
                .bytes
                .iter()
                .filter(|byte| b",;\t| ".contains(byte))
                .count();
            let mut room = Vec::<u8>::new();
            if black_box(&mut room)
                .try_reserve_exact(fields.saturating_mul(BYTES_A_FIELD))
                .is_err()
            {
                let cause = format!(
                    "the line has about {fields} fields, and there is not enough memory for them"
                );
                return Err(lines.place.line(line.number).fail(cause));
            }
            top.push(std::mem::take(&mut line));
        }
    }
    Ok(top)
}
