//! The density, its exponential-family form, and ∇A = E[s].

use std::f64::consts::LN_2;

use ndarray::{Array1, ArrayRef1, ArrayRef2, array};
use rand::distr::Distribution;
use statrs::consts::{LN_PI, LN_SQRT_2PI};
use statrs::function::gamma::ln_gamma;

use super::Rng;
use super::cases::Case;
use super::maps::block_errors;
use super::report::{Claim, worst};
use crate::ad::{forward, log_partition};
use crate::error::Result;
use crate::fit::Sigma;
use crate::math::{ln_det, solve};
use crate::params::{Blocks, Mean, Niw};

const MONTE_CARLO_DRAWS: usize = 20_000;

/// Below this ν − (d − 1), draws and quadrature nodes leave the range of `f64`.
const SMALLEST_GAP: f64 = 0.4;

pub(super) fn claims(cases: &[Case], rng: &mut Rng) -> Vec<Claim> {
    let up_to = |d: usize| {
        cases
            .iter()
            .filter(move |case| case.niw.dim() <= d && case.niw.gap() > SMALLEST_GAP)
    };
    vec![
        Claim::on_cases(
            (
                "The exponential-family form equals the density",
                "⟨η, s⟩ − A(η) + ln f against the printed density, with its missing transpose",
            ),
            1e-12,
            cases,
            |case| exponential_family_error(&case.niw),
        ),
        Claim::on_cases(
            (
                "The two forms of A agree",
                "A(η) against the form in (λ, Ψ, ν), on statrs's ln Γ",
            ),
            1e-12,
            cases,
            |case| {
                Ok(relative_to_terms(
                    log_partition(&case.niw.natural())?,
                    &printed_log_partition(&case.niw)?,
                ))
            },
        ),
        Claim::on_cases(
            ("The density integrates to 1", "the trapezoid rule at d = 1"),
            1e-9,
            up_to(1),
            |case| Ok((quadrature(&case.niw)?.0 - 1.0).abs()),
        ),
        Claim::on_cases(
            (
                "∇A = E[s] at d = 1",
                "dual numbers against the trapezoid rule",
            ),
            1e-9,
            up_to(1),
            |case| {
                Ok(worst(block_errors(
                    &quadrature(&case.niw)?.1,
                    &forward(&case.niw.natural())?,
                )))
            },
        ),
        Claim::test(
            (
                "∇A = E[s] for d up to 3",
                "dual numbers against the mean of 20,000 draws, in standard errors",
            ),
            6.0,
            up_to(3),
            |case| monte_carlo_error(&case.niw, rng),
        ),
    ]
}

fn relative_to_terms(value: f64, terms: &[f64]) -> f64 {
    (value - terms.iter().sum::<f64>()).abs() / terms.iter().map(|term| term.abs()).sum::<f64>()
}

/// The terms of A's second form.
fn printed_log_partition(p: &Niw) -> Result<[f64; 5]> {
    let (d, nu) = (p.dim() as f64, p.nu());
    let gammas: f64 = (0..p.dim()).map(|i| ln_gamma((nu - i as f64) / 2.0)).sum();
    Ok([
        -d / 2.0 * p.lambda().ln(),
        -nu / 2.0 * ln_det(p.psi())?,
        d * LN_SQRT_2PI,
        nu * d / 2.0 * LN_2,
        d * (d - 1.0) / 4.0 * LN_PI + gammas,
    ])
}

/// The terms of the log of the printed density.
pub(super) fn printed_ln_density(
    p: &Niw,
    mu: &ArrayRef1<f64>,
    sigma: &ArrayRef2<f64>,
) -> Result<Vec<f64>> {
    let offset = &mu.view() - p.mu0();
    let kernel = [
        -(p.nu() + p.dim() as f64 + 2.0) / 2.0 * ln_det(sigma)?,
        -0.5 * solve(sigma, p.psi())?.diag().sum(),
        -p.lambda() / 2.0 * offset.dot(&solve(sigma, &offset)?),
    ];
    Ok(printed_log_partition(p)?
        .iter()
        .map(|term| -term)
        .chain(kernel)
        .collect())
}

/// At a point off the mode, whose Σ is not a multiple of Ψ.
fn exponential_family_error(p: &Niw) -> Result<f64> {
    let (mut mu, mut sigma) = p.mode();
    sigma.diag_mut().mapv_inplace(|variance| 1.7 * variance);
    mu -= &(sigma.diag().sqrt() * 0.6);
    let (eta, s) = (
        p.natural(),
        Mean::statistic(&mu, Sigma::Covariance(&sigma))?,
    );
    let ln_base_measure = -(p.dim() as f64 + 2.0) / 2.0 * ln_det(&sigma)?;
    let ln_density = eta.dot(&s)? - log_partition(&eta)? + ln_base_measure;
    Ok(relative_to_terms(
        ln_density,
        &printed_ln_density(p, &mu, &sigma)?,
    ))
}

/// The integrals of the printed density, and of s against it, over ln Σ and standardised μ.
fn quadrature(p: &Niw) -> Result<(f64, Mean)> {
    const Z_STEP: f64 = 0.6;
    let (nu, typical) = (p.nu(), p.psi()[[0, 0]] / p.nu());
    // Both tails are below e⁻⁴⁰ beyond this reach.
    let reach = 80.0 / nu + 15.0 / nu.sqrt();
    let step = (0.5 / nu.sqrt()).min(0.25);
    let (mut mass, mut moments) = (0.0, Mean(Blocks::zeros(1)));
    for ln_ratio in Array1::range(-reach.ln_1p(), reach, step) {
        let sigma = array![[typical * ln_ratio.exp()]];
        let sd = (sigma[[0, 0]] / p.lambda()).sqrt();
        for z in Array1::range(-9.0, 9.1, Z_STEP) {
            let mu = p.mu0() + z * sd;
            let density = printed_ln_density(p, &mu, &sigma)?
                .iter()
                .sum::<f64>()
                .exp();
            let weight = density * (sigma[[0, 0]] * step) * (sd * Z_STEP);
            mass += weight;
            moments += Mean::statistic(&mu, Sigma::Covariance(&sigma))? * weight;
        }
    }
    Ok((mass, moments))
}

fn monte_carlo_error(p: &Niw, rng: &mut Rng) -> Result<f64> {
    let expected: Array1<f64> = forward(&p.natural())?.0.entries().collect();
    let (mut sum, mut squares) = (
        Array1::<f64>::zeros(expected.len()),
        Array1::<f64>::zeros(expected.len()),
    );
    for draw in p.sampler()?.sample_iter(rng).take(MONTE_CARLO_DRAWS) {
        let s = Mean::statistic(draw.mu(), Sigma::Cholesky(draw.cholesky()))?;
        for (k, entry) in s.0.entries().enumerate() {
            sum[k] += entry - expected[k];
            squares[k] += (entry - expected[k]).powi(2);
        }
    }
    Ok(worst(sum.abs() / squares.sqrt()))
}
