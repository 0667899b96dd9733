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
    match prior {
        Prior::InverseWishart(p) => {
            let rows = p
                .sampler()
                .map_err(fail)?
                .sample_iter(rng)
                .map(|draw: SigmaDraw| {
                    Ok((
                        Array1::zeros(0),
                        if args.cholesky {
                            draw.cholesky().clone()
                        } else {
                            draw.sigma()?
                        },
                    ))
                });
            write_table(args, (0, p.dim(), least_nu(&p)), rows, &place, out)
        }
        Prior::Niw(p) => {
            let rows = p
                .sampler()
                .map_err(fail)?
                .sample_iter(rng)
                .map(|draw: Draw| {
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
                (p.dim(), p.dim(), least_nu(&p.sigma_marginal())),
                rows,
                &place,
                out,
            )
        }
    }
}

fn least_nu(p: &Mixture<InverseWishart>) -> f64 {
    p.components()
        .iter()
        .map(InverseWishart::nu)
        .fold(f64::INFINITY, f64::min)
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
