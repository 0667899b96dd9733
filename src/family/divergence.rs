//! KL(p ‖ q) = A(q) − A(p) − ⟨δ, ∇A(p)⟩ = ∫₀¹ (1 − t) δᵀ∇²A(p + tδ) δ dt, with δ = q − p.

use super::derivatives::{Along, curvature, inside};
use super::hessian::Hessian;
use super::{LogPartition, Params};
use crate::error::{Error, Result};
use crate::math::validate;

/// The Kullback-Leibler divergence KL(p ‖ q), from natural parameters.
///
/// Where the difference of A's values would cancel, it integrates A's curvature instead. So it keeps
/// its digits for close arguments, and is exactly 0 for equal ones.
///
/// # Errors
/// If `p` or `q` is not finite or is outside the domain; if they differ in names or shapes; if the
/// result is negative, because A is not convex; or on overflow.
pub fn kl(family: &impl LogPartition, p: &Params, q: &Params) -> Result<f64> {
    let p = p.validated()?;
    let q = q.shaped_like(&p, "q")?;
    let direction = &q.zip(&p, |q, p| q - p);
    let (at_p, at_q) = (inside(family, &p, "p")?, inside(family, &q, "q")?);
    let slope = Along { family, direction }.log_partition(&p)?;
    let difference = validate::result("KL", at_q - at_p - slope)?;
    // A's own terms are seldom below 1, even where they cancel.
    let size = 1.0 + at_p.abs() + at_q.abs() + slope.abs();
    let between = |t: f64| p.zip(direction, |p, delta| p + t * delta);
    let integrand = |t: f64| Some((1.0 - t) * curvature(family, &between(t), direction)?);
    let divergence = match (difference.abs() < 0.01 * size)
        .then(|| integrate(integrand))
        .flatten()
    {
        Some((integral, error)) if error <= f64::EPSILON * size + 1e-12 * integral.abs() => {
            integral
        }
        _ => difference,
    };
    if divergence >= 0.0 {
        return Ok(divergence);
    }
    for at in (0..=16).map(|k| between(f64::from(k) / 16.0)) {
        if let Err(flaw @ Error::NotConvex { .. }) = Hessian::new(family, &at)?.flaw(family, &at) {
            return Err(flaw);
        }
    }
    // Along a flat direction of A, rounding has either sign.
    if divergence >= -16.0 * f64::EPSILON * size {
        return Ok(0.0);
    }
    Err(Error::OutOfRange {
        name: "KL",
        value: divergence,
        requirement: "at least 0, as it is for a convex A",
    })
}

/// The integral over [0, 1] and its error, by the three-point Gauss rule on ever more panels.
fn integrate(f: impl Fn(f64) -> Option<f64>) -> Option<(f64, f64)> {
    let node = 0.5 * 0.6_f64.sqrt();
    let with_panels = |count: u32| {
        let at = |k: u32, offset: f64| f((f64::from(k) + 0.5 + offset) / f64::from(count));
        let panel = |k: u32| Some(5.0 * (at(k, -node)? + at(k, node)?) + 8.0 * at(k, 0.0)?);
        Some((0..count).map(panel).sum::<Option<f64>>()? / f64::from(18 * count))
    };
    let (mut integral, mut error) = (with_panels(1)?, f64::INFINITY);
    for count in [2, 4, 8, 16, 32, 64, 128] {
        let finer = with_panels(count)?;
        (integral, error) = (finer, (finer - integral).abs());
        if error <= 1e-13 * integral.abs() {
            break;
        }
    }
    Some((integral, error))
}
