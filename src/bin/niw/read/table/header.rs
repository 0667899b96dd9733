//! Finding the header and the delimiter, below any titles and comments.

use std::cmp::Reverse;
use std::collections::{HashSet, VecDeque};

use super::advice;
use super::dialect::{Dialect, comment, is_blank};
use super::name::Name;
use super::number::is_number;
use crate::failure::{Outcome, Place, shown};
use crate::read::Request;
use crate::read::lines::{Line, Lines};

/// The header must start within this many lines that are not comments, and this many bytes.
const SEARCHED_LINES: usize = 50;
const SEARCHED_BYTES: usize = 1 << 20;

pub struct Header {
    pub names: Vec<String>,
    pub dialect: Dialect,
    pub place: Place,
    pub note: Option<String>,
}

/// How much a line looks like the header. The fields compare in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Likeness {
    requested_names: usize,
    heads_numbers: bool,
    is_not_comment: bool,
    /// Counted only without requested names, when the header serves just to give advice.
    width: usize,
    earliness: Reverse<usize>,
}

impl Header {
    /// Returns the header, the lines above it, and those below it that have been read.
    pub fn find(
        lines: &mut Lines<'_>,
        request: &Request,
    ) -> Outcome<(Self, Vec<Line>, VecDeque<Line>)> {
        let mut top = read_top(lines)?;
        if let Some(line) = top
            .iter()
            .find(|line| line.bytes.trim_ascii_start().starts_with(b"TABLE NO."))
        {
            return Err(lines.place.line(line.number).fail(advice::nonmem()));
        }
        let Some((at, dialect, names)) = choose(&top, request) else {
            let first = top.iter().find(|line| comment(&line.bytes).is_none());
            return Err(lines
                .place
                .fail(advice::no_header(first.map(|line| &line.bytes[..]))));
        };
        let below = top.split_off(at + 1).into();
        let place = lines.place.line(top[at].number);
        top.truncate(at);
        let titles = top
            .iter()
            .filter(|line| comment(&line.bytes).is_none())
            .count();
        let note = (titles > 0)
            .then(|| format!("lines of text above the header were passed over: {titles}"));
        Ok((
            Self {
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

    pub fn describe(&self, column: usize) -> String {
        format!("column {} ({})", column + 1, shown(&self.names[column]))
    }
}

/// The first lines that are not blank.
fn read_top(lines: &mut Lines<'_>) -> Outcome<Vec<Line>> {
    let (mut top, mut line) = (Vec::new(), Line::default());
    let (mut uncommented, mut bytes) = (0, 0);
    while uncommented < SEARCHED_LINES && bytes < SEARCHED_BYTES && lines.read(&mut line)? {
        if !line.bytes.trim_ascii().is_empty() {
            uncommented += usize::from(comment(&line.bytes).is_none());
            bytes += line.bytes.len();
            top.push(std::mem::take(&mut line));
        }
    }
    Ok(top)
}

fn choose(top: &[Line], request: &Request) -> Option<(usize, Dialect, Vec<String>)> {
    let wanted: HashSet<String> = request.names().map(str::to_lowercase).collect();
    let is_wanted = |field: &&String| {
        [field.as_str(), Name::parse(field).base]
            .iter()
            .any(|name| wanted.contains(&name.to_lowercase()))
    };
    let mut best: Option<(Likeness, Dialect, Vec<String>)> = None;
    for (at, line) in top
        .iter()
        .enumerate()
        .filter(|(_, line)| !is_blank(&line.bytes))
    {
        // NumPy writes its header as a comment.
        let commented = comment(&line.bytes);
        let text = commented.unwrap_or(&line.bytes);
        let dialects = Dialect::ALL
            .into_iter()
            .filter(|dialect| dialect.0 == b',' || text.contains(&dialect.0));
        let readings: Vec<(Dialect, Vec<String>)> = dialects
            .map(|dialect| (dialect, dialect.fields(text)))
            .collect();
        let named: Vec<usize> = readings
            .iter()
            .map(|(_, fields)| fields.iter().filter(is_wanted).count())
            .collect();
        if named.iter().all(|&count| count < 2)
            && readings.iter().any(|(_, fields)| mostly_numbers(fields))
        {
            // A later header would leave these rows out.
            if commented.is_none()
                && best
                    .as_ref()
                    .is_some_and(|(best, ..)| best.requested_names > 0 && best.heads_numbers)
            {
                break;
            }
            continue;
        }
        for ((dialect, fields), requested_names) in readings.into_iter().zip(named) {
            let likeness = Likeness {
                requested_names,
                heads_numbers: (commented.is_none() || requested_names > 0)
                    && heads_numbers(&top[at + 1..], dialect, fields.len()),
                is_not_comment: commented.is_none(),
                width: if requested_names == 0 {
                    fields.len()
                } else {
                    0
                },
                earliness: Reverse(at),
            };
            let possible = likeness.is_not_comment || likeness.heads_numbers;
            if possible && best.as_ref().is_none_or(|(best, ..)| likeness > *best) {
                best = Some((likeness, dialect, fields));
            }
        }
    }
    best.map(|(likeness, dialect, names)| (likeness.earliness.0, dialect, names))
}

fn mostly_numbers(fields: &[String]) -> bool {
    let filled = fields.iter().filter(|field| !field.is_empty());
    2 * filled.clone().filter(|field| is_number(field)).count() > filled.count()
}

/// Whether the next row has a number, and this many fields or one more.
fn heads_numbers(below: &[Line], dialect: Dialect, width: usize) -> bool {
    below
        .iter()
        .find(|line| comment(&line.bytes).is_none() && !is_blank(&line.bytes))
        .is_some_and(|row| {
            let fields = dialect.fields(&row.bytes);
            (width..=width + 1).contains(&fields.len())
                && fields.iter().any(|field| is_number(field))
        })
}
