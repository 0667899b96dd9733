//! The samplers, against the moments and the density that they should have.

use approx::assert_relative_eq;
use niw::ndarray::{Array1, Array2, array};
use niw::rand::distr::Distribution;
use niw::{Draw, Error, Mean, Niw, Sigma};

use crate::support::*;

/// The mean of `values` is within five standard errors of `expected`.
#[track_caller]
fn assert_mean(values: impl Iterator<Item = f64>, expected: f64) {
    let values = Array1::from_iter(values);
    let z = (values.mean().unwrap() - expected) / values.std(1.0) * (values.len() as f64).sqrt();
    assert!(z.abs() < 5.0, "{z} standard errors from {expected}");
}

fn statistic(draw: &Draw) -> Vec<f64> {
    Mean::statistic(draw.mu(), Sigma::Cholesky(draw.cholesky()))
        .unwrap()
        .blocks()
        .concat()
}

#[test]
fn the_average_statistic_is_the_forward_map() {
    for nu in [7.5, 3.0, 2.9, 2.5] {
        let p = with_nu(&p(), nu);
        let statistics: Vec<Vec<f64>> = draws(&p, 40_000, 1).iter().map(statistic).collect();
        for (k, expected) in p
            .mean_parameters()
            .unwrap()
            .blocks()
            .concat()
            .into_iter()
            .enumerate()
        {
            assert_mean(statistics.iter().map(|s| s[k]), expected);
        }
    }
}

#[test]
fn draws_have_the_stated_moments_and_entropy() {
    let p = with_nu(&p(), 24.0);
    let draws = draws(&p, 60_000, 2);
    let sigmas: Vec<Array2<f64>> = draws.iter().map(|draw| draw.sigma().unwrap()).collect();
    let (mean, variance, covariance) = (
        p.sigma_mean().unwrap(),
        p.sigma_variance().unwrap(),
        p.mu_covariance().unwrap(),
    );
    for ((i, j), &mean) in mean.indexed_iter() {
        assert_mean(sigmas.iter().map(|sigma| sigma[[i, j]]), mean);
        assert_mean(
            sigmas.iter().map(|sigma| (sigma[[i, j]] - mean).powi(2)),
            variance[[i, j]],
        );
        let offset = |draw: &Draw, k: usize| draw.mu()[k] - p.mu0()[k];
        assert_mean(
            draws.iter().map(|draw| offset(draw, i) * offset(draw, j)),
            covariance[[i, j]],
        );
    }
    assert_mean(
        draws.iter().map(|draw| -p.ln_pdf_of_draw(draw).unwrap()),
        p.entropy(),
    );
}

#[test]
fn nearly_singular_draws_are_kept() {
    // Redrawing them would raise the mean of ln|Σ|⁻¹, and lose the ones that LLᵀ cannot hold.
    let p = with_nu(&p(), 2.06);
    let sampler = p.sigma_marginal().sampler().unwrap();
    let draws: Vec<_> = sampler.sample_iter(rng(3)).take(40_000).collect();
    assert!(
        draws
            .iter()
            .all(|draw| draw.cholesky().iter().all(|x| x.is_finite()))
    );
    assert_mean(
        draws.iter().map(|draw| -draw.cholesky().diag().ln().sum()),
        p.mean_parameters().unwrap().m4(),
    );
    let lost = draws.iter().filter(|draw| {
        draw.sigma()
            .and_then(|sigma| niw::math::ln_det(&sigma))
            .is_err()
    });
    assert!(lost.count() > 1000);
}

#[test]
fn a_fit_recovers_the_parameters_within_its_standard_errors() {
    for nu in [7.5, 2.5] {
        let p = with_nu(&p(), nu);
        let (found, errors) = (
            accumulate(&draws(&p, 20_000, 4)).fit().unwrap(),
            p.standard_errors(20_000.0).unwrap(),
        );
        let errors = errors
            .psi()
            .iter()
            .chain(errors.mu0())
            .copied()
            .chain([errors.lambda(), errors.nu()]);
        for ((found, expected), error) in found
            .niw()
            .blocks()
            .concat()
            .iter()
            .zip(p.blocks().concat())
            .zip(errors)
        {
            assert!(
                (found - expected).abs() < 5.0 * error,
                "{found} against {expected} ± {error}"
            );
        }
    }
}

#[test]
fn lambda_is_refused_where_rounding_of_mu_hides_it() {
    let accumulator = accumulate(&draws(&with_nu(&p(), 2.15), 20_000, 5));
    assert_error!(accumulator.fit(), Error::MuLostToRounding { .. });
    assert_relative_eq!(
        accumulator
            .fit_inverse_wishart()
            .unwrap()
            .inverse_wishart()
            .nu(),
        2.15,
        max_relative = 0.005
    );
}

#[test]
fn the_sampler_refuses_to_overflow() {
    let sampler = |psi: f64, lambda: f64, nu: f64| {
        Niw::new(array![0.0], lambda, array![[psi]], nu)
            .unwrap()
            .sampler()
    };
    assert!(sampler(1.0, 1.0, 0.0574).is_ok());
    assert_error!(sampler(1.0, 1.0, 0.0573), Error::NuNearEdge { .. });
    assert_error!(sampler(1e200, 1.0, 0.08), Error::NuNearEdge { .. });
    assert_error!(sampler(1e300, 1e-300, 5.0), Error::Overflow { .. });
}
