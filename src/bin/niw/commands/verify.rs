//! `niw verify`.

use std::io::Write;

use niw::verify::Claim;

use crate::failure::{Outcome, Place};
use crate::report::JsonLine;

pub fn verify(seed: u64, json: bool, out: &mut impl Write) -> Outcome<()> {
    let report = niw::verify::note(seed);
    let written = if json {
        report
            .claims()
            .iter()
            .try_for_each(|claim| row(claim).write(out))
    } else {
        writeln!(out, "{report}")
    };
    // A failed claim outranks a closed pipe.
    if report.passed() {
        Ok(written?)
    } else {
        Err(Place::default().fail("a claim of the note fails"))
    }
}

fn row(claim: &Claim) -> JsonLine {
    JsonLine::default()
        .with("claim", claim.statement())
        .with("verdict", claim.verdict().to_string())
        .with("witnesses", claim.witnesses())
        .with("worst_error", claim.worst_error())
        .with("tolerance", claim.tolerance())
        .with("worst_input", claim.worst_input())
}
