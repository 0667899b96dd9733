//! Which of the first lines is the header, and what its delimiter is.

use std::cmp::Reverse;
use std::collections::HashSet;

use super::dialect::{Dialect, comment, is_blank, is_title};
use super::number::is_number;
use crate::read::Request;
use crate::read::lines::Line;
use niw::column_name::{base_and_rank, subscripted};

/// One line, divided by one delimiter.
pub struct Candidate {
    pub at: usize,
    pub dialect: Dialect,
    pub fields: Vec<String>,
    requested_names: usize,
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

pub fn choose(top: &[Line], request: &Request) -> Option<Candidate> {
    let with_bases = request
        .names()
        .flat_map(|name| [name, subscripted(name).map_or(name, |(base, _)| base)]);
    let wanted: HashSet<String> = with_bases.map(str::to_lowercase).collect();
    let mut best: Option<(Likeness, Candidate)> = None;
    for (at, line) in top
        .iter()
        .enumerate()
        .filter(|(_, line)| !is_blank(&line.bytes) && !is_title(&line.bytes))
    {
        let readings = readings(at, line, &wanted);
        if !is_data(&readings) {
            for candidate in readings {
                let better =
                    |likeness: &Likeness| best.as_ref().is_none_or(|(best, _)| likeness > best);
                if let Some(likeness) = candidate.likeness(top).filter(better) {
                    best = Some((likeness, candidate));
                }
            }
        } else if comment(&line.bytes).is_none()
            && best
                .as_ref()
                .is_some_and(|(best, _)| best.requested_names > 0 && best.heads_numbers)
        {
            // A later header would leave these rows out.
            break;
        }
    }
    best.map(|(_, candidate)| candidate)
}

/// The line under each delimiter that it has. NumPy writes its header as a comment.
fn readings(at: usize, line: &Line, wanted: &HashSet<String>) -> Vec<Candidate> {
    let text = comment(&line.bytes).unwrap_or(&line.bytes);
    let is_wanted = |field: &&String| {
        [field.as_str(), base_and_rank(field).0]
            .iter()
            .any(|name| wanted.contains(&name.to_lowercase()))
    };
    let reading = |dialect: Dialect| {
        let fields = dialect.fields(text);
        Candidate {
            at,
            dialect,
            requested_names: fields.iter().filter(is_wanted).count(),
            fields,
        }
    };
    Dialect::ALL
        .into_iter()
        .filter(|dialect| dialect.0 == b',' || text.contains(&dialect.0))
        .map(reading)
        .collect()
}

fn is_data(readings: &[Candidate]) -> bool {
    let mostly_numbers = |reading: &Candidate| {
        let filled = reading.fields.iter().filter(|field| !field.is_empty());
        2 * filled.clone().filter(|field| is_number(field)).count() > filled.count()
    };
    readings.iter().all(|reading| reading.requested_names < 2)
        && readings.iter().any(mostly_numbers)
}

impl Candidate {
    /// `None` if it cannot be the header.
    fn likeness(&self, top: &[Line]) -> Option<Likeness> {
        let (requested_names, is_not_comment) =
            (self.requested_names, comment(&top[self.at].bytes).is_none());
        let heads_numbers =
            (is_not_comment || requested_names > 0) && self.heads_numbers(&top[self.at + 1..]);
        let width = if requested_names == 0 {
            self.fields.len()
        } else {
            0
        };
        (is_not_comment || heads_numbers).then_some(Likeness {
            requested_names,
            heads_numbers,
            is_not_comment,
            width,
            earliness: Reverse(self.at),
        })
    }

    /// Whether the next row has a number, and as many fields or one more.
    fn heads_numbers(&self, below: &[Line]) -> bool {
        let next = below
            .iter()
            .find(|line| comment(&line.bytes).is_none() && !is_blank(&line.bytes));
        next.is_some_and(|row| {
            let (fields, width) = (self.dialect.fields(&row.bytes), self.fields.len());
            (width..=width + 1).contains(&fields.len())
                && fields.iter().any(|field| is_number(field))
        })
    }
}
