//! Newton's method and Algorithm 1, judged by the error in ν.

use super::cases::Case;
use super::report::{Claim, worst};
use crate::analytic::{Algorithm1, Halving};
use crate::error::Result;

/// On |f|. Near d − 1 rounding can keep |f| above it, and the cap on the steps ends the run.
const EPSILON: f64 = 1e-13;

/// On the error in ν, relative to ν − (d − 1).
const TOLERANCE: f64 = 1e-8;

pub(super) fn claims(cases: &[Case]) -> Vec<Claim> {
    let converges = |statement: &'static str, halving: Halving| {
        let witnesses = "its last iterate from ν₀ = d against the true ν, relative to ν − (d − 1)";
        Claim::on_cases((statement, witnesses), TOLERANCE, cases, |case| {
            Ok(errors(case, Algorithm1::new().halving(halving))?
                .last()
                .map_or(f64::NAN, |last| last.abs()))
        })
    };
    let rises = Claim::on_cases(
        (
            "Newton's method from the left rises monotonically to the root",
            "the largest fall, overshoot or final error, relative to ν − (d − 1)",
        ),
        TOLERANCE,
        cases,
        |case| {
            let errors = errors(
                case,
                Algorithm1::new().nu0(case.niw.nu() - 0.99 * case.niw.gap()),
            )?;
            let falls = errors.windows(2).map(|pair| pair[0] - pair[1]);
            Ok(worst(
                falls
                    .chain(errors.iter().copied())
                    .chain(errors.last().map(|last| last.abs())),
            ))
        },
    );
    let printed = converges(
        "Algorithm 1 as printed, with ν ← (ν − d + 1)/2, converges",
        Halving::AsPrinted,
    );
    let corrected = converges(
        "Algorithm 1 corrected, with ν ← (ν + d − 1)/2, converges",
        Halving::Corrected,
    );
    vec![rises, printed.corrected_by(&corrected), corrected]
}

/// The signed error of each iterate.
fn errors(case: &Case, algorithm: Algorithm1) -> Result<Vec<f64>> {
    let p = &case.niw;
    let iterates = algorithm.epsilon(EPSILON).iterates(p.dim(), case.c()?)?;
    Ok(iterates
        .into_iter()
        .map(|nu| (nu - p.nu()) / p.gap())
        .collect())
}
