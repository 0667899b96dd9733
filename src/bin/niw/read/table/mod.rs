//! Draws as the rows of a text table, read as a stream.

mod advice;
mod columns;
mod dialect;
mod header;
mod marks;
mod mistakes;
mod nonmem;
mod number;
mod plan;
mod records;
mod rows;
mod sample;
mod search;
mod stan;
#[cfg(test)]
mod tests;

use super::{Lines, Reading, Request, Weights};
use crate::failure::Outcome;
use header::Header;
use nonmem::Nonmem;
use plan::Plan;
use records::{Record, Records};
use rows::Rows;
pub use sample::Sample;
use stan::Stan;

/// Adds the draws of one table to `reading`, and returns its top.
pub fn read(mut lines: Lines<'_>, request: &Request, reading: &mut Reading) -> Outcome<Sample> {
    let place = lines.place.clone();
    lines.is_table = true;
    let (header, above, below) = Header::find(&mut lines, request)?;
    let sample = Sample::new(header, &below);
    let header = &sample.header;
    let (mut stan, mut nonmem) = (
        Stan::new(&above, header, &place)?,
        Nonmem::new(header, &above),
    );
    let is_importance_sample = stan.is_unresampled() && request.weights == Weights::Equal;
    let request = &plan::with_own_weights(request, header, is_importance_sample);
    let mut plan = Plan::new(header, request, &reading.labels)
        .map_err(|failure| failure.and(&sample.advice(request)))?;
    if is_importance_sample {
        plan.divide_weights_by_proposal(header)?;
    }
    let name = reading.open(&place, plan.d, matches!(request.weights, Weights::Log(_)))?;
    let mut records = Records::new(lines, below, header);
    let mut rows = Rows::new(
        &sample,
        &plan,
        request,
        (&place, name),
        reading.chains_mut(),
    );
    loop {
        match records.next()? {
            Record::End => break,
            Record::Title(title)
                if nonmem
                    .as_mut()
                    .is_some_and(|nonmem| nonmem.begins_draws(&title)) =>
            {
                rows.restart()
            }
            Record::Comment(text, line) if stan.ends_warmup(&text, &place.line(line))? => {
                rows.restart()
            }
            Record::Title(_) | Record::Comment(..) => {}
            Record::Row(row) => {
                let is_left_out = match &mut nonmem {
                    Some(nonmem) => nonmem.leaves_out(&row, header, &plan, &place)?,
                    None => stan.leaves_out_row(),
                };
                if !is_left_out {
                    rows.add(&row)?;
                }
            }
        }
    }
    let mut left_out = stan.finish(&place)?;
    left_out.extend(nonmem.map_or(Ok(Vec::new()), |nonmem| nonmem.finish(&place))?);
    left_out.extend(rows.left_out());
    if rows.is_empty() {
        let because = if left_out.is_empty() {
            String::new()
        } else {
            format!(" ({})", left_out.join("; "))
        };
        return Err(place.fail(format!("there are no draws below the header{because}")));
    }
    let notes = [
        header.note.clone().into_iter().collect(),
        plan.notes.clone(),
        left_out,
        records.note().into_iter().collect(),
        rows.notes(),
    ];
    reading.notes.extend(notes.concat());
    reading.add_sources(&plan.sources);
    reading.labels = plan.labels;
    Ok(sample)
}
