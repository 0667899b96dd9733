//! `niw check`.

use std::io::{self, Write};
use std::path::Path;

use niw::{CheckReport, Reverse};

use crate::failure::{Outcome, Place};
use crate::read::Lines;
use crate::read::json::{self, Parameters};
use crate::report::{JsonLine, check_json, errors_json};

pub fn check(
    file: &Path,
    options: &Reverse,
    tolerance: f64,
    as_json: bool,
    out: &mut impl Write,
) -> Outcome<()> {
    let objects = json::read(Lines::open(file)?)?;
    let (mut failed, mut written) = (0, Ok(()));
    for object in &objects {
        let verdict = match object.parameters()? {
            Parameters::Standard(niw) => options.run_check(&object.mean()?, &niw),
            Parameters::Natural(eta) => options.run_check_natural(&object.mean()?, &eta),
        }
        .map_err(|error| object.place.fail(error))?;
        failed += usize::from(!verdict.within(tolerance));
        let place = if objects.len() > 1 {
            object.place.clone()
        } else {
            Place::default()
        };
        written = written.and_then(|()| match as_json {
            true => row(&verdict, tolerance).write(out),
            false => report(&place, &verdict, tolerance, out),
        });
    }
    // A failed check outranks a closed pipe.
    match (failed, objects.len()) {
        (0, _) => Ok(written?),
        (_, 1) => Err(Place::default().fail("the candidate failed the check")),
        (_, all) => {
            Err(Place::default().fail(format!("{failed} of {all} candidates failed the check")))
        }
    }
}

fn report(
    place: &Place,
    verdict: &CheckReport,
    tolerance: f64,
    out: &mut impl Write,
) -> io::Result<()> {
    if verdict.passed() || !verdict.within(tolerance) {
        return writeln!(out, "{place}{verdict}");
    }
    let (parameter, error) = verdict.errors().worst();
    let caveat = match verdict.is_conclusive() {
        true => "",
        false => ". But the input is too coarse for a pass to mean anything",
    };
    writeln!(
        out,
        "{place}Passed within the tolerance {tolerance:e}: the largest error is {error:.2e}, in {parameter}{caveat}"
    )
}

fn row(verdict: &CheckReport, tolerance: f64) -> JsonLine {
    JsonLine::default()
        .with("passed", verdict.within(tolerance))
        .with("conclusive", verdict.is_conclusive())
        .with("errors", errors_json(verdict.errors(), true))
        .with("resolution", verdict.resolution())
        .with("check", verdict.check().map(check_json))
}
