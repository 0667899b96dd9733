//! From rows of fields to draws. A row is either a draw or an error.

use niw::{Chains, Error};

use super::advice;
use super::header::Header;
use super::marks::Marks;
use super::number::{Numbers, bare, digits, is_number};
use super::plan::Plan;
use super::records::Row;
use super::sample::Sample;
use crate::failure::{Failure, Outcome, Place, shown};
use crate::read::Request;
use crate::read::draw::{Draw, Slot};
use crate::read::lines::decode;
use crate::read::reading::{skip_note, skips};

/// Numbers that all have this many characters were written by a program, at a fixed precision.
const MACHINE_WRITTEN: usize = 6;

pub struct Rows<'a> {
    sample: &'a Sample,
    request: &'a Request,
    header: &'a Header,
    width: usize,
    plan: &'a Plan,
    file: &'a Place,
    chains: &'a mut Chains,
    /// The chains of the earlier files.
    before: Chains,
    marks: Marks,
    skipped: u64,
    draw: Draw,
    numbers: Numbers,
    /// 1 if each row starts with a name that has no heading, as R writes them. The first row decides.
    offset: Option<usize>,
    shortest_last_field: Option<usize>,
    notes: Vec<String>,
}

impl<'a> Rows<'a> {
    /// `name` is what warnings call the file.
    pub fn new(
        sample: &'a Sample,
        plan: &'a Plan,
        request: &'a Request,
        (file, name): (&'a Place, String),
        chains: &'a mut Chains,
    ) -> Self {
        let header = &sample.header;
        Self {
            sample,
            request,
            header,
            width: header.width(),
            plan,
            file,
            before: chains.clone(),
            chains,
            marks: Marks::new(header, plan, name),
            skipped: 0,
            draw: Draw::new(plan.d, request),
            numbers: Numbers::default(),
            offset: None,
            shortest_last_field: None,
            notes: Vec::new(),
        }
    }

    /// Forgets the rows so far.
    pub fn restart(&mut self) {
        self.marks.restart();
        if self.skipped > 0 || !self.is_empty() {
            (*self.chains, self.skipped) = (self.before.clone(), 0);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.chains.accumulator().draws() == self.before.accumulator().draws()
    }

    pub fn add(&mut self, row: &Row<'_>) -> Outcome<()> {
        let offset = match self.offset {
            Some(offset) => offset,
            None => self.find_row_names(row)?,
        };
        self.offset = Some(offset);
        self.check_shape(row, offset)?;
        if self
            .marks
            .is_warmup(row, offset)
            .map_err(|(column, cause)| self.fail(row, column, &cause))?
        {
            return Ok(());
        }
        let admitted = self.marks.admit_draw(row, offset);
        admitted.map_err(|(column, cause)| self.fail(row, column, &cause))?;
        if skips(self.chains, &self.marks.chain, self.request.skip) {
            self.skipped += 1;
            return Ok(());
        }
        for &(column, slot) in &self.plan.cells {
            let field = &row.fields[column + offset];
            let value = match self.numbers.parse(field) {
                Ok(value) => value,
                Err(_)
                    if self.draw.is_log_weight(slot)
                        && bare(&decode(field)).parse() == Ok(f64::NEG_INFINITY) =>
                {
                    f64::NEG_INFINITY
                }
                Err(cause) => return Err(self.fail(row, column, &cause)),
            };
            self.draw.set(slot, value);
        }
        self.check_ending(row, offset)?;
        let added = self.draw.add_to(self.chains, &self.marks.chain);
        added.map_err(|error| {
            self.reject(row, offset, &error)
                .and(&self.sample.advice(self.request))
        })
    }

    /// Notes of the rows that were not taken for draws.
    pub fn left_out(&self) -> impl Iterator<Item = String> {
        self.marks.note().into_iter().chain(skip_note(self.skipped))
    }

    /// Notes of what was assumed.
    pub fn notes(self) -> Vec<String> {
        self.notes.into_iter().chain(self.draw.note()).collect()
    }

    fn find_row_names(&mut self, row: &Row<'_>) -> Outcome<usize> {
        if row.fields.len() != self.header.names.len() + 1 {
            return Ok(0);
        }
        let (first, last) = (decode(&row.fields[0]), &row.fields[self.width]);
        let label =
            row.starts_with_quote || !is_number(&first) || bare(&first).parse::<u64>().is_ok();
        match (last.trim_ascii().is_empty(), label) {
            (true, _) if row.starts_with_quote => Err(self.file.line(row.line).fail(
                "the row has one field more than the header, and could start with a row name or end with a spare delimiter; give every column a heading",
            )),
            (false, true) => {
                self.notes.push("the first field of each row has no heading, and was taken for a row name".to_owned());
                Ok(1)
            }
            _ => Ok(0),
        }
    }

    fn check_shape(&self, row: &Row<'_>, offset: usize) -> Outcome<()> {
        let (found, expected) = (row.fields.len(), self.width + offset);
        let spare = || {
            row.fields
                .iter()
                .skip(self.header.names.len() + offset)
                .any(|field| !field.trim_ascii().is_empty())
        };
        if found < expected {
            let cause = format!("the row is cut off: it has {found} of {expected} fields");
            return Err(self.fail(row, found.saturating_sub(offset), &cause));
        } else if found > expected && spare() {
            return Err(self.fail(
                row,
                self.width - 1,
                &format!(
                    "the row goes on after this column: it has {found} fields, not {expected}"
                ),
            ));
        }
        let label = decode(&row.fields[0]);
        if advice::is_statistic(bare(&label)) {
            let cause = format!(
                "the row `{}` is a summary, not a draw.\n{}",
                shown(bare(&label)),
                advice::NEEDS
            );
            return Err(self.file.line(row.line).fail(cause));
        }
        Ok(())
    }

    /// A file cut off in its last number still has every field. Only the number's length can tell.
    fn check_ending(&mut self, row: &Row<'_>, offset: usize) -> Outcome<()> {
        let Some(&(column, _)) = self
            .plan
            .cells
            .last()
            .filter(|(column, _)| column + offset + 1 == row.fields.len())
        else {
            return Ok(());
        };
        let length = row.fields[column + offset].len();
        if !row.terminated {
            if self
                .shortest_last_field
                .is_some_and(|shortest| shortest >= MACHINE_WRITTEN && length + 1 < shortest)
            {
                let cause = "the row looks cut off: it has no line end, and this number is shorter than any above it. If it is whole, end the line";
                return Err(self.fail(row, column, cause));
            }
            self.notes.push(
                "the last row has no line end; if the file was cut off, its last number is short"
                    .to_owned(),
            );
        }
        self.shortest_last_field = Some(
            self.shortest_last_field
                .map_or(length, |shortest| shortest.min(length)),
        );
        Ok(())
    }

    fn reject(&self, row: &Row<'_>, offset: usize, error: &Error) -> Failure {
        let matrix = self
            .plan
            .cells
            .iter()
            .filter(|(_, slot)| matches!(slot, Slot::Matrix(..) | Slot::Mirrored(..)));
        let printed = matrix
            .map(|(column, _)| digits(&row.fields[column + offset]))
            .max();
        let (slot, cause) = self.draw.explain(error, printed.unwrap_or(0));
        // A correlation's diagonal may have no column, and then its neighbour stands in.
        let neighbour = slot.map(|slot| match slot {
            Slot::Matrix(i, j) => Slot::Mirrored(i, j.saturating_sub(1)),
            other => other,
        });
        let column = |wanted: Option<Slot>| {
            self.plan
                .cells
                .iter()
                .find(|&&(_, slot)| Some(slot) == wanted)
        };
        match column(slot).or_else(|| column(neighbour)) {
            Some(&(column, _)) => self.fail(row, column, &cause),
            None => self.file.line(row.line).fail(cause),
        }
    }

    fn fail(&self, row: &Row<'_>, column: usize, cause: &str) -> Failure {
        let first = self
            .header
            .names
            .iter()
            .take(2)
            .find(|name| !name.is_empty());
        if row
            .fields
            .iter()
            .take(2)
            .any(|field| first.is_some_and(|name| name == bare(&decode(field))))
        {
            return self
                .file
                .line(row.line)
                .fail("the header is repeated here; give each chain as its own file");
        }
        self.file
            .line(row.line)
            .within(self.header.describe(column))
            .fail(cause)
    }
}
