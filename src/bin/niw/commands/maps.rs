//! `niw forward` and `niw reverse`.

use std::io::Write;
use std::path::Path;

use niw::Reverse;

use crate::failure::Outcome;
use crate::read::Lines;
use crate::read::json::{self, Parameters};
use crate::report::{JsonLine, Solver, Table, parameters};

pub fn forward(file: &Path, as_json: bool, out: &mut impl Write) -> Outcome<()> {
    for (index, object) in json::read(Lines::open(file)?)?.iter().enumerate() {
        let (m, a) = match object.parameters()? {
            Parameters::Standard(niw) => (niw.mean_parameters(), niw.log_partition()),
            Parameters::Natural(eta) => (niw::forward(&eta), niw::log_partition(&eta)),
        };
        let (m, a) = m
            .and_then(|m| Ok((m, a?)))
            .map_err(|error| object.place.fail(error))?;
        if as_json {
            JsonLine::default()
                .with_keys_of(&m)?
                .with("log_partition", a)
                .write(out)?;
        } else {
            let table = parameters::mean(&m);
            write!(
                out,
                "{}Mean parameters\n{table}\nLog-partition function\n{}",
                gap(index),
                Table::new(6).scalar("A", a)
            )?;
        }
    }
    Ok(())
}

pub fn reverse(file: &Path, options: &Reverse, as_json: bool, out: &mut impl Write) -> Outcome<()> {
    for (index, object) in json::read(Lines::open(file)?)?.iter().enumerate() {
        let found = options
            .run(&object.mean()?)
            .map_err(|error| object.place.fail(error))?;
        let (p, eta, solver) = (found.niw(), found.natural(), Solver::of(&found));
        if as_json {
            solver
                .add_to(JsonLine::default().with_keys_of(p)?.with_keys_of(eta)?)
                .write(out)?;
        } else {
            let standard = parameters::standard(&p.sigma_marginal(), Some(p));
            let natural = parameters::natural(eta);
            write!(
                out,
                "{}Standard parameters\n{standard}\nNatural parameters\n{natural}\n{solver}",
                gap(index)
            )?;
        }
    }
    Ok(())
}

/// What separates the reports of several objects.
fn gap(index: usize) -> &'static str {
    if index == 0 { "" } else { "\n\n" }
}
