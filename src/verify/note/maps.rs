//! The hand-derived forward map, and the closed forms of the reverse map.

use std::f64::consts::LN_2;

use ndarray::{Array1, ArrayRef2, Axis};
use statrs::function::gamma::digamma;

use super::cases::Case;
use super::elimination::invert;
use super::report::{Claim, worst};
use crate::ad::{forward, forward_elementwise};
use crate::analytic;
use crate::error::Result;
use crate::math::solve;
use crate::params::{Blocks, Mean, Natural, Niw};

const TOLERANCE: f64 = 1e-9;

/// m₁ to m₄ term by term, as the note prints them.
pub(super) fn printed_moments(p: &Niw) -> Mean {
    let (d, nu, mu0) = (p.dim(), p.nu(), p.mu0());
    let (inverse, ln_det) = invert(p.psi());
    let outer = &mu0.view().insert_axis(Axis(1)) * mu0;
    let digammas: f64 = (0..d).map(|i| digamma((nu - i as f64) / 2.0)).sum();
    Mean(Blocks::new(
        inverse.iter().map(|entry| -nu / 2.0 * entry).collect(),
        (inverse.dot(mu0) * nu).to_vec(),
        -(d as f64) / (2.0 * p.lambda()) - nu / 2.0 * inverse.dot(&outer).diag().sum(),
        -0.5 * ln_det + d as f64 / 2.0 * LN_2 + 0.5 * digammas,
    ))
}

pub(super) fn forward_claims(cases: &[Case], by_hand: fn(&Niw) -> Mean) -> Vec<Claim> {
    let statements = [
        "m₁ = −(ν/2) vec Ψ⁻¹",
        "m₂ = νΨ⁻¹μ₀",
        "m₃ = −d/2λ − (ν/2) tr Ψ⁻¹μ₀μ₀ᵀ",
        "m₄ = −½ ln|Ψ| + (d/2) ln 2 + ½ Σ ψ((ν − i)/2)",
    ];
    let errors = |case: &Case, by_machine: fn(&Natural) -> Result<Mean>| {
        Ok(block_errors(
            &by_hand(&case.niw),
            &by_machine(&case.niw.natural())?,
        ))
    };
    let witnesses = "the formula as printed, by elimination, against dual numbers with the matrix rule and without";
    let claim = |(block, statement): (usize, &'static str)| {
        Claim::on_cases((statement, witnesses), TOLERANCE, cases, |case| {
            Ok(worst([
                errors(case, forward)?[block],
                errors(case, forward_elementwise)?[block],
            ]))
        })
    };
    let claims = statements
        .into_iter()
        .enumerate()
        .map(claim)
        .chain([Claim::on_cases(
            (
                "m₁ to m₄, rearranged for speed",
                "the formulas of `analytic` against dual numbers",
            ),
            TOLERANCE,
            cases,
            |case| {
                let eta = case.niw.natural();
                Ok(worst(block_errors(
                    &analytic::forward(&eta)?,
                    &forward(&eta)?,
                )))
            },
        )]);
    #[cfg(feature = "candle")]
    let claims = claims.chain([Claim::on_cases(
        (
            "m₁ to m₄, in reverse mode",
            "the formulas against candle's backward pass through A",
        ),
        TOLERANCE,
        cases,
        |case| errors(case, crate::tensor::forward_by_backward).map(worst),
    )]);
    claims.collect()
}

pub(super) fn reverse_claims(cases: &[Case]) -> Vec<Claim> {
    let claim = |statement: &'static str, error: fn(&Niw, &Mean) -> Result<f64>| {
        let witnesses = "the formula on AD's moments against the parameter that gave them";
        Claim::on_cases((statement, witnesses), TOLERANCE, cases, |case| {
            error(&case.niw, &forward(&case.niw.natural())?)
        })
    };
    fn mu0(m: &Mean) -> Result<Array1<f64>> {
        solve(&(m.m1() * -2.0), m.m2())
    }
    vec![
        claim("μ₀ = (−2M₁)⁻¹m₂", |p, m| {
            Ok(worst(
                (mu0(m)? - p.mu0()).abs() / (p.mu0().abs() + (&p.psi().diag() / p.nu()).sqrt()),
            ))
        }),
        claim("λ = −d/(2m₃ + m₂ᵀμ₀)", |p, m| {
            // Compared as d/λ, on the scale of the terms whose difference that is.
            let d_over_lambda = -(2.0 * m.m3() + m.m2().dot(&mu0(m)?));
            Ok(((d_over_lambda - p.dim() as f64 / p.lambda()) / (2.0 * m.m3())).abs())
        }),
        claim("Ψ = (−(2/ν)M₁)⁻¹", |p, m| {
            Ok(matrix_error(
                &invert(&(m.m1() * (-2.0 / p.nu()))).0,
                p.psi(),
            ))
        }),
    ]
}

/// The error in each block, in units that `expected` sets.
pub(super) fn block_errors(found: &Mean, expected: &Mean) -> [f64; 4] {
    let m2_scale = (&expected.m1().diag() * (4.0 * expected.m3())).sqrt();
    [
        matrix_error(found.m1(), expected.m1()),
        worst((found.m2() - expected.m2()).abs() / m2_scale),
        (found.m3() / expected.m3() - 1.0).abs(),
        (found.m4() - expected.m4()).abs() / (expected.m4().abs() + expected.dim() as f64),
    ]
}

fn matrix_error(found: &ArrayRef2<f64>, expected: &ArrayRef2<f64>) -> f64 {
    let size = expected.diag().abs().sqrt();
    worst(
        expected
            .indexed_iter()
            .map(|((i, j), entry)| (found[[i, j]] - entry).abs() / (size[i] * size[j])),
    )
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::super::{Rng, Verdict, cases};
    use super::*;

    #[test]
    fn a_slip_in_one_formula_fails_its_claim_alone() {
        let slipped = |p: &Niw| {
            let mut m = printed_moments(p);
            m.0.of_lambda *= 1.0 + 1e-8;
            m
        };
        let claims = forward_claims(&cases::generate(&mut Rng::seed_from_u64(0)), slipped);
        let verdicts: Vec<Verdict> = claims.iter().map(Claim::verdict).collect();
        assert_eq!(
            verdicts[..4],
            [
                Verdict::Holds,
                Verdict::Holds,
                Verdict::Fails,
                Verdict::Holds
            ]
        );
    }
}
