//! Pieces of densities, entropies and divergences that keep their digits when a shape parameter a is huge.
//!
//! ⟨η, s⟩ and A are each about a ln a, and their difference is about ln a. Here that cancellation is done on paper.

use statrs::consts::LN_SQRT_2PI;

use super::centred::{Matrix, Root, sandwich};
use crate::math::special::{SERIES_FROM, exp_remainder, ln_gamma, stirling_remainder};

/// a ln a − a − ln Γ(a): the log density of ln x at its mode, for a gamma variable x.
pub(super) fn peak(a: f64) -> f64 {
    match a < SERIES_FROM {
        true => a * a.ln() - a - ln_gamma(a),
        false => 0.5 * a.ln() - LN_SQRT_2PI - stirling_remainder(a),
    }
}

/// ab − cd, to one or two roundings.
pub(super) fn cross(a: f64, b: f64, c: f64, d: f64) -> f64 {
    let cd = c * d;
    a.mul_add(b, -cd) - c.mul_add(d, -cd)
}

/// ρ − 1 − ln ρ. Near ρ = 1 it takes `gap`, which is ρ − 1.
pub(super) fn excess(ln_ratio: f64, gap: f64) -> f64 {
    exp_remainder(match ln_ratio.abs() < 0.5 && gap.is_finite() {
        true => gap.ln_1p(),
        false => ln_ratio,
    })
}

/// Stein's loss tr R − d − ln|R|, for R = (bY)⁻¹ aX. `None` unless X and Y are positive definite.
pub(super) fn stein(a: f64, x: &Matrix, b: f64, y: &Matrix) -> Option<f64> {
    let (d, ln_scale) = (x.nrows(), a.ln() - b.ln());
    if let (Some(&[x]), Some(&[y])) = (x.as_slice(), y.as_slice()) {
        return (x > 0.0 && y > 0.0)
            .then(|| excess(ln_scale + x.ln() - y.ln(), cross(a, x, b, y) / (b * y)));
    }
    let (of_x, of_y) = (Root::new(x).ok()?, Root::new(y).ok()?);
    let difference = Matrix::from_shape_fn((d, d), |at| cross(a, x[at], b, y[at]) / b);
    let mut gap = sandwich(&of_y.inverse, &difference);
    if gap.pow2().sum().min(1.0) >= 0.25 {
        let trace = of_y.inverse.dot(&of_x.lower).pow2().sum() * (a / b);
        return Some(trace - d as f64 * (1.0 + ln_scale) - (of_x.ln_det - of_y.ln_det));
    }
    // Cholesky's elimination of I + gap, which leaves the I out.
    let mut loss = 0.0;
    for j in 0..d {
        let (pivot, column) = (gap[[j, j]], gap.column(j).to_owned());
        loss += exp_remainder(pivot.ln_1p());
        for i in j + 1..d {
            loss += column[i] * column[i] / (1.0 + pivot);
            gap.row_mut(i)
                .scaled_add(-column[i] / (1.0 + pivot), &column);
        }
    }
    Some(loss)
}
