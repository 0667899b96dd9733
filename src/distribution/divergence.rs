//! KL(p ‖ q), the Bregman divergence of A, as a sum of terms that cannot be negative.

use super::density::{ln_det_divergence, nu_term};
use crate::error::{Error, Result};
use crate::math::dense::flat;
use crate::math::special::{exp_remainder, ln_ratio};
use crate::math::validate;
use crate::params::Niw;
use crate::reverse::root::{g, slope};

/// The positive nodes of eight-point Gauss-Legendre quadrature on [−1, 1], with their weights.
const GAUSS_LEGENDRE: [(f64, f64); 4] = [
    (0.183_434_642_495_649_8, 0.362_683_783_378_362),
    (0.525_532_409_916_329, 0.313_706_645_877_887_27),
    (0.796_666_477_413_626_7, 0.222_381_034_453_374_48),
    (0.960_289_856_497_536_3, 0.101_228_536_290_376_26),
];

/// Over this factor in ν − (d − 1), the pole of f′ is far enough off for eight nodes to be exact.
const PANEL_RATIO: f64 = 1.25;

/// Beyond this factor, the closed form no longer cancels.
const QUADRATURE_RATIO: f64 = 16.0;

impl Niw {
    /// KL(self ‖ other), in nats.
    ///
    /// It is exactly 0 for equal arguments, never negative, and keeps its relative accuracy when λ
    /// or ν differ by very little.
    ///
    /// # Errors
    /// If the dimensions differ, or on overflow.
    pub fn kl(&self, other: &Self) -> Result<f64> {
        let (p, q) = (self, other);
        validate::same_dimension(p.dim(), q.dim())?;
        let lambda = p.dim() as f64 * exp_remainder(ln_ratio(q.lambda(), p.lambda()));
        let mu = q.lambda() * (p.nu() * p.factor().squared_distance(q.mu0(), flat(p.mu0())));
        let psi = q.nu() * ln_det_divergence((q.factor(), q.nu()), (p.factor(), p.nu()));
        validate::result(
            "the KL divergence",
            0.5 * (lambda + mu + psi) + nu_divergence(p, q)?,
        )
    }
}

/// The Bregman divergence of R(ν): the integral of (ν_q − ν) f′(ν)/2 from ν_p to ν_q.
fn nu_divergence(p: &Niw, q: &Niw) -> Result<f64> {
    let (d, start, length) = (p.dim(), p.gap(), q.nu() - p.nu());
    let ln_span = ln_ratio(q.gap(), start);
    if length == 0.0 {
        return Ok(0.0);
    } else if ln_span.abs() > QUADRATURE_RATIO.ln() {
        return Ok(nu_term(d, q.nu()) - nu_term(d, p.nu()) + 0.5 * length * g(d, start));
    } else if !slope(d, start.max(q.gap())).is_normal() {
        return Err(Error::Overflow { name: "f′(ν)" });
    }
    let panels = (ln_span.abs() / PANEL_RATIO.ln()).ceil().max(1.0) as u32;
    let edge = |k: u32| match f64::from(k) / f64::from(panels) {
        1.0 => length,
        share => start * (ln_span * share).exp_m1(),
    };
    let integrand = |step: f64| 0.5 * (length - step) * slope(d, start + step);
    let panel = |k: u32| {
        let (middle, radius) = (edge(k).midpoint(edge(k + 1)), (edge(k + 1) - edge(k)) / 2.0);
        let pair = |(node, weight): (f64, f64)| {
            weight * (integrand(middle - radius * node) + integrand(middle + radius * node))
        };
        radius * GAUSS_LEGENDRE.map(pair).iter().sum::<f64>()
    };
    Ok((0..panels).map(panel).sum())
}
