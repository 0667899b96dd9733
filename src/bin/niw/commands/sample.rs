//! `niw sample`.

use std::io::{self, Write};

use niw::ndarray::{Array1, Array2};
use niw::rand::SeedableRng;
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::{Draw, InverseWishart, Mixture, SigmaDraw};

use crate::args::SampleArgs;
use crate::failure::{Outcome, Place};
use crate::read::Lines;
use crate::read::json::{self, Prior};
use crate::report::remark;

pub fn sample(args: &SampleArgs, out: &mut impl Write) -> Outcome<()> {
    let (prior, place) = json::read_prior(Lines::open(&args.file)?, "sample")?;
    let (rng, fail) = (Xoshiro256PlusPlus::seed_from_u64(args.seed), |error| {
        place.fail(error)
    });
    let matrix =
        |factor: &Array2<f64>, sigma: &dyn Fn() -> niw::Result<Array2<f64>>| match args.cholesky {
            true => Ok(factor.clone()),
            false => sigma(),
        };
    match prior {
        Prior::InverseWishart(p) => {
            let draws = p.sampler().map_err(fail)?.sample_iter(rng);
            let row = |draw: SigmaDraw| {
                Ok((Array1::zeros(0), matrix(draw.cholesky(), &|| draw.sigma())?))
            };
            write_table(args, 0, &p, draws.map(row), &place, out)
        }
        Prior::Niw(p) => {
            let draws = p.sampler().map_err(fail)?.sample_iter(rng);
            let row = |draw: Draw| {
                Ok((
                    draw.mu().clone(),
                    matrix(draw.cholesky(), &|| draw.sigma())?,
                ))
            };
            write_table(
                args,
                p.dim(),
                &p.sigma_marginal(),
                draws.map(row),
                &place,
                out,
            )
        }
    }
}

/// Writes Stan's column names, with matrices column by column as Stan does.
fn write_table(
    args: &SampleArgs,
    means: usize,
    of_sigma: &Mixture<InverseWishart>,
    rows: impl Iterator<Item = niw::Result<(Array1<f64>, Array2<f64>)>>,
    place: &Place,
    out: &mut impl Write,
) -> Outcome<()> {
    let d = of_sigma.dim();
    let may_be_singular = |p: &InverseWishart| p.nu() < d as f64;
    if of_sigma.components().iter().any(may_be_singular) && d > 1 && !args.cholesky {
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
