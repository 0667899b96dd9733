//! `niw sample`.

use std::io::{self, Write};

use niw::ndarray::{Array1, Array2};
use niw::rand::SeedableRng;
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;

use crate::args::SampleArgs;
use crate::failure::{Outcome, Place};
use crate::read::Lines;
use crate::read::json::{self, Parameters};
use crate::report::remark;

pub fn sample(args: &SampleArgs, out: &mut impl Write) -> Outcome<()> {
    let objects = json::read(Lines::open(&args.file)?)?;
    if let Some(second) = objects.get(1) {
        return Err(second
            .place
            .fail("`sample` takes one distribution, and this is a second"));
    }
    let (object, rng) = (&objects[0], Xoshiro256PlusPlus::seed_from_u64(args.seed));
    let fail = |error| object.place.fail(error);
    if let Some(alone) = object.inverse_wishart().transpose()? {
        let draws = alone.sampler().map_err(fail)?.sample_iter(rng);
        let rows = draws.map(|draw| {
            Ok((
                Array1::zeros(0),
                if args.cholesky {
                    draw.cholesky().clone()
                } else {
                    draw.sigma()?
                },
            ))
        });
        return write_table(args, (0, alone.dim(), alone.nu()), rows, &object.place, out);
    }
    let niw = match object.parameters()? {
        Parameters::Standard(niw) => niw,
        Parameters::Natural(eta) => eta.niw().map_err(fail)?,
    };
    let draws = niw.sampler().map_err(fail)?.sample_iter(rng);
    let rows = draws.map(|draw| {
        Ok((
            draw.mu().clone(),
            if args.cholesky {
                draw.cholesky().clone()
            } else {
                draw.sigma()?
            },
        ))
    });
    write_table(
        args,
        (niw.dim(), niw.dim(), niw.nu()),
        rows,
        &object.place,
        out,
    )
}

/// Writes Stan's column names, with matrices column by column as Stan does.
fn write_table(
    args: &SampleArgs,
    (means, d, nu): (usize, usize, f64),
    rows: impl Iterator<Item = niw::Result<(Array1<f64>, Array2<f64>)>>,
    place: &Place,
    out: &mut impl Write,
) -> Outcome<()> {
    if nu < d as f64 && d > 1 && !args.cholesky {
        remark(
            "note: with ν < d, some draws of Σ are singular to double precision; --cholesky keeps them whole",
        );
    }
    let matrix = if args.cholesky { "L" } else { "Sigma" };
    let entries = (1..=d).flat_map(|j| (1..=d).map(move |i| format!("{matrix}.{i}.{j}")));
    writeln!(
        out,
        "{}",
        (1..=means)
            .map(|i| format!("mu.{i}"))
            .chain(entries)
            .collect::<Vec<_>>()
            .join(",")
    )?;
    for (number, row) in (1..=args.draws).zip(rows) {
        let (mu, matrix) =
            row.map_err(|error| place.fail(format!("draw {number}: {error}; use --cholesky")))?;
        write_row(mu.iter().chain(matrix.t()), out)?;
    }
    Ok(())
}

fn write_row<'a>(values: impl Iterator<Item = &'a f64>, out: &mut impl Write) -> io::Result<()> {
    for (index, value) in values.enumerate() {
        write!(out, "{}{value:?}", if index == 0 { "" } else { "," })?;
    }
    writeln!(out)
}
