//! What makes the reverse map an estimator: a minimal family, one root, and maximum likelihood.

use ndarray::{Array1, Array2};
use rand::distr::Distribution;

use super::Rng;
use super::cases::Case;
use super::density::printed_ln_density;
use super::report::{Claim, worst};
use crate::ad::fisher_matrix;
use crate::analytic::printed;
use crate::error::Result;
use crate::fit::Sigma;
use crate::math::dense::flat;
use crate::math::kernel::eigenvalues;
use crate::params::{Blocks, Mean, Niw};
use crate::reverse::reverse;

const DRAWS: usize = 30;

/// The relative size of the moves away from the fit.
const NUDGE: f64 = 1e-3;

pub(super) fn claims(cases: &[Case], rng: &mut Rng) -> Vec<Claim> {
    let small = || cases.iter().filter(|case| case.niw.dim() <= 3);
    vec![
        Claim::test(
            (
                "The family is minimal",
                "2⁻⁵² over the least eigenvalue of AD's Cov[s], scaled to a unit diagonal",
            ),
            1e-3,
            small().filter(|case| !case.is_hard()),
            |case| {
                Ok(f64::EPSILON / least_eigenvalue(&fisher_matrix(&case.niw.natural())?).max(0.0))
            },
        ),
        Claim::test(
            (
                "f has exactly one root",
                "the printed f's changes of sign, less one, for ν − (d − 1) from 1e-9 to 1e9",
            ),
            0.0,
            cases,
            |case| Ok((sign_changes(case.niw.dim(), case.c()?) - 1.0).abs()),
        ),
        Claim::test(
            (
                "The reverse map is maximum likelihood",
                "the largest gain in the printed log density of 30 draws, when a parameter moves by 0.1%",
            ),
            0.0,
            small().filter(|case| case.niw.gap() > 1.0),
            |case| {
                let draws = draws(&case.niw, rng)?;
                largest_gain(reverse(&mean_statistic(&draws)?)?.niw(), &draws)
            },
        ),
    ]
}

fn least_eigenvalue(matrix: &Array2<f64>) -> f64 {
    let sizes = matrix.diag().sqrt();
    let scaled = Array2::from_shape_fn(matrix.dim(), |(i, j)| matrix[[i, j]] / sizes[i] / sizes[j]);
    Some(eigenvalues(matrix.nrows(), flat(&scaled))[0])
        .filter(|x| x.is_finite())
        .unwrap_or(0.0)
}

fn sign_changes(d: usize, c: f64) -> f64 {
    let is_positive =
        |k: i32| printed::f(d, c, (d - 1) as f64 + 10_f64.powf(f64::from(k) / 10.0)) > 0.0;
    (-90..90)
        .filter(|&k| is_positive(k) != is_positive(k + 1))
        .count() as f64
}

/// Pairs of μ and Σ.
type Draws = Vec<(Array1<f64>, Array2<f64>)>;

fn draws(p: &Niw, rng: &mut Rng) -> Result<Draws> {
    p.sampler()?
        .sample_iter(rng)
        .take(DRAWS)
        .map(|draw| Ok((draw.mu().clone(), draw.sigma()?)))
        .collect()
}

fn mean_statistic(draws: &Draws) -> Result<Mean> {
    draws
        .iter()
        .try_fold(Mean(Blocks::zeros(draws[0].0.len())), |sum, (mu, sigma)| {
            Ok(sum + Mean::statistic(mu, Sigma::Covariance(sigma))? * (DRAWS as f64).recip())
        })
}

/// Negative if every move lowers the likelihood. μ₀ and Ψ move along the axes of Ψ's factor.
fn largest_gain(fit: &Niw, draws: &Draws) -> Result<f64> {
    let ln_likelihood = |p: &Niw| -> Result<f64> {
        draws
            .iter()
            .map(|(mu, sigma)| Ok(printed_ln_density(p, mu, sigma)?.iter().sum::<f64>()))
            .sum()
    };
    let (d, mu0, lambda, psi, nu) = (fit.dim(), fit.mu0(), fit.lambda(), fit.psi(), fit.nu());
    let axis = |j: usize| {
        Array1::from_shape_fn(d, |i| {
            i.checked_sub(j).map_or(0.0, |k| fit.factor().column(j)[k])
        })
    };
    let mut rivals = Vec::new();
    for step in [-NUDGE, NUDGE] {
        rivals.push(Niw::new(
            mu0.clone(),
            lambda * (1.0 + step),
            psi.clone(),
            nu,
        )?);
        rivals.push(Niw::new(
            mu0.clone(),
            lambda,
            psi * (1.0 + step),
            nu * (1.0 + step),
        )?);
        for a in (0..d).map(axis) {
            rivals.push(Niw::new(
                mu0 + &a * (step / (lambda * nu).sqrt()),
                lambda,
                psi.clone(),
                nu,
            )?);
            for b in (0..d).map(axis) {
                let change = Array2::from_shape_fn((d, d), |(i, j)| a[i] * b[j] + b[i] * a[j]);
                rivals.push(Niw::new(
                    mu0.clone(),
                    lambda,
                    psi + change * (0.5 * step),
                    nu,
                )?);
            }
        }
    }
    let best = worst(
        rivals
            .iter()
            .map(ln_likelihood)
            .collect::<Result<Vec<f64>>>()?,
    );
    Ok(best - ln_likelihood(fit)?)
}

#[cfg(test)]
mod tests {
    use ndarray::array;
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn each_witness_can_say_no() {
        assert!(least_eigenvalue(&array![[4.0, 2.0], [2.0, 1.0]]) < 1e3 * f64::EPSILON);
        assert_eq!(sign_changes(3, -0.1), 0.0);
        let p = Niw::new(array![1.0, 2.0], 2.0, array![[2.0, 0.5], [0.5, 1.0]], 8.0).unwrap();
        assert!(largest_gain(&p, &draws(&p, &mut Rng::seed_from_u64(0)).unwrap()).unwrap() > 0.0);
    }
}
