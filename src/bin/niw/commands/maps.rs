//! `niw forward` and `niw reverse`.

use std::io::Write;
use std::path::Path;

use niw::Reverse;

use crate::failure::Outcome;
use crate::read::Lines;
use crate::read::json::{self, Parameters};
use crate::report::{JsonLine, Solver, Table};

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
            let table = Table::new(6)
                .matrix("M₁", m.m1())
                .vector("m₂", m.m2())
                .scalar("m₃", m.m3())
                .scalar("m₄", m.m4());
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

pub fn reverse(
    file: &Path,
    digits: Option<u32>,
    as_json: bool,
    out: &mut impl Write,
) -> Outcome<()> {
    let options = digits.map_or_else(Reverse::new, |digits| Reverse::new().digits(digits));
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
            let standard = Table::new(6)
                .scalar("ν", p.nu())
                .scalar("λ", p.lambda())
                .vector("μ₀", p.mu0())
                .matrix("Ψ", p.psi());
            let natural = Table::new(6)
                .matrix("η₁", eta.eta1())
                .vector("η₂", eta.eta2())
                .scalar("η₃", eta.eta3())
                .scalar("η₄", eta.eta4());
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
