//! Draws as the rows of a text table, read as a stream.

mod advice;
mod columns;
mod dialect;
mod header;
mod name;
mod number;
mod plan;
mod records;
mod rows;
mod stan;
#[cfg(test)]
mod tests;

use super::{Chain, Lines, Request};
use crate::failure::Outcome;
use header::Header;
use plan::Plan;
use records::{Record, Records};
use rows::Rows;
use stan::Stan;

pub fn read(mut lines: Lines<'_>, request: &Request) -> Outcome<Chain> {
    let place = lines.place.clone();
    let (header, above, below) = Header::find(&mut lines, request)?;
    let mut stan = Stan::new(&above, &place)?;
    let plan = Plan::new(&header, request)?;
    let mut records = Records::new(lines, below, &header);
    let mut rows = Rows::new(&header, &plan, request, &place)?;
    loop {
        match records.next()? {
            Record::Comment(text) if stan.ends_warmup(&text) => rows.restart()?,
            Record::Comment(_) => {}
            Record::Row(_) if stan.leaves_out_row() => {}
            Record::Row(row) => rows.add(&row)?,
            Record::End => break,
        }
    }
    let (accumulator, row_notes) = rows.finish();
    let notes: Vec<String> = header
        .note
        .iter()
        .cloned()
        .chain(stan.note())
        .chain(records.note())
        .chain(row_notes)
        .collect();
    if accumulator.draws() == 0 {
        let because = stan
            .note()
            .map_or(String::new(), |note| format!(" ({note})"));
        return Err(place.fail(format!("there are no draws below the header{because}")));
    }
    Ok(Chain {
        accumulator,
        sources: plan.sources,
        notes,
    })
}
