//! Gibbs's draws of the population and of the residual variance, given every θ.
//!
//! One fails only where its conditional is beyond double precision. That does not depend on what is drawn, so the chain
//! may stay where it is.

use ndarray::ArrayView2;
use rand::distr::Distribution;

use super::data::{Data, Point};
use super::default_prior::DefaultPrior;
use super::half_t::{InverseGamma, auxiliaries, covariance_given};
use super::invariant::{Spectrum, planes};
use super::prior::{Residual, Variances};
use super::random::{Generator, normal};
use crate::distribution::{InverseWishart, Mixture};
use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_outer, add_scaled, flat};
use crate::math::validate;

/// Each θ − μ, end to end.
pub(super) fn offsets(d: usize, point: &Point) -> Vec<f64> {
    let mut offsets = point.theta.clone();
    offsets
        .chunks_exact_mut(d)
        .for_each(|offset| add_scaled(offset, -1.0, &point.gamma[..d]));
    offsets
}

/// Of the component, μ and Σ, under an NIW or a mixture.
pub(super) fn population(prior: &Mixture, theta: &[f64]) -> Result<Mixture> {
    let shape = (theta.len() / prior.dim(), prior.dim());
    let rows = ArrayView2::from_shape(shape, theta).expect("d entries for each group");
    match prior.components() {
        [only] => only.posterior(&rows).map(Mixture::from),
        _ => prior.posterior(&rows),
    }
}

/// Of Σ under Huang and Wand's prior, given its auxiliary variables.
pub(super) fn covariance(a: &[f64], offsets: &[f64]) -> Result<InverseWishart> {
    let (d, mut scatter) = (a.len(), vec![0.0; a.len().pow(2)]);
    offsets
        .chunks_exact(d)
        .for_each(|offset| add_outer(&mut scatter, 1.0, offset));
    covariance_given(a, scatter, (offsets.len() / d) as f64)
}

/// Of the variance along axis k under the invariant prior, given its auxiliary variable.
pub(super) fn principal_variance(
    a: f64,
    (d, k): (usize, usize),
    scatter: &[f64],
    groups: usize,
) -> InverseGamma {
    InverseGamma::of_variance(a, (scatter[k * (d + 1)].max(0.0), groups as f64))
}

/// A normal distribution, with the factor of its precision.
pub(super) struct Normal {
    pub(super) mean: Vec<f64>,
    pub(super) precision: Cholesky,
}

/// Of μ under the default prior. Its step has the precision I + nΣ⁻¹, and the linear term Σ⁻¹ Σⱼ(θⱼ − μ) − μ.
pub(super) fn mean(sigma: &Cholesky, mu: &[f64], offsets: &[f64]) -> Result<Normal> {
    let (d, mut mean, mut precision) = (mu.len(), vec![0.0; mu.len()], sigma.inverse());
    precision
        .iter_mut()
        .for_each(|entry| *entry *= (offsets.len() / d) as f64);
    (0..d).for_each(|k| precision[k * (d + 1)] += 1.0);
    let precision = Cholesky::new(d, precision).map_err(|pivot| pivot.of("Σ"))?;
    offsets
        .chunks_exact(d)
        .for_each(|offset| add_scaled(&mut mean, 1.0, offset));
    sigma.solve(&mut mean);
    add_scaled(&mut mean, -1.0, mu);
    precision.solve(&mut mean);
    add_scaled(&mut mean, 1.0, mu);
    Ok(Normal { mean, precision })
}

/// Of the residual variance. `a` gives a half-t its auxiliary variable, from that variable's distribution.
pub(super) fn residual_variance(
    data: &Data<'_>,
    (point, sd): (&Point, f64),
    a: impl FnOnce(InverseGamma) -> f64,
) -> Option<InverseGamma> {
    let (prior, count) = (data.prior.residual.as_ref()?, data.scaled_rows);
    let squares = data.residual_squares(point);
    Some(match prior {
        Residual::HalfT { scale } => InverseGamma::of_variance(
            a(InverseGamma::of_auxiliary(1, sd.powi(-2), *scale)),
            (squares, count),
        ),
        Residual::Given(given) => InverseGamma {
            shape: 0.5 * (given.nu() + count),
            scale: 0.5 * (given.psi()[[0, 0]] + squares),
        },
    })
}

fn draw_covariance(
    prior: DefaultPrior,
    sigma: &Cholesky,
    offsets: &[f64],
    rng: &mut Generator,
) -> Result<Cholesky> {
    let (d, scale) = (sigma.dim(), prior.standard_scale());
    if !prior.is_invariant {
        let a: Vec<f64> = auxiliaries(sigma, scale)
            .iter()
            .map(|a| a.draw(rng))
            .collect();
        return Ok(covariance(&a, offsets)?.sampler()?.sample(rng).factor());
    }
    let mut spectrum = Spectrum::of(sigma).shuffled(rng);
    let mut scatter = spectrum.scatter(offsets);
    for plane in planes(d) {
        let angle = spectrum.double_angle(plane, &scatter).draw(rng);
        spectrum.rotate(plane, angle, &mut scatter);
    }
    for (k, variance) in spectrum.variances.iter_mut().enumerate() {
        let a = InverseGamma::of_auxiliary(1, variance.recip(), scale).draw(rng);
        *variance = principal_variance(a, (d, k), &scatter, offsets.len() / d).draw(rng);
    }
    let sigma = spectrum.factor();
    validate::result("Σ", sigma.ln_det()).map(|_| sigma)
}

pub(super) fn draw_population(
    data: &Data<'_>,
    point: &mut Point,
    variances: &mut Variances,
    rng: &mut Generator,
) -> Result<()> {
    let d = data.d;
    if let Some(prior) = &data.prior.population {
        let posterior = population(prior, &point.theta)?;
        let component = posterior.draw_component(rng);
        let draw = posterior.components()[component].sampler()?.sample(rng);
        point.gamma[..d].copy_from_slice(flat(draw.mu()));
        (variances.sigma, variances.component) = (draw.factor(), component);
        return Ok(());
    }
    let offsets = offsets(d, point);
    variances.sigma = draw_covariance(data.prior.default, &variances.sigma, &offsets, rng)?;
    let Normal { mean, precision } = mean(&variances.sigma, &point.gamma[..d], &offsets)?;
    let mut noise = precision.times(&(0..d).map(|_| normal(rng)).collect::<Vec<_>>());
    precision.solve(&mut noise);
    (0..d).for_each(|k| point.gamma[k] = mean[k] + noise[k]);
    Ok(())
}

pub(super) fn draw_residual(
    data: &Data<'_>,
    point: &Point,
    variances: &mut Variances,
    rng: &mut Generator,
) -> Result<()> {
    if let Some(conditional) =
        residual_variance(data, (point, variances.residual_sd), |a| a.draw(rng))
    {
        variances.residual_sd =
            validate::positive("the residual variance", conditional.draw(rng))?.sqrt();
    }
    Ok(())
}
