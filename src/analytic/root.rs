//! f′, by hand, and the reverse map that uses it.

use crate::error::Result;
use crate::math::special::{SERIES_FROM, bernoulli_series, recurrence_counts};
use crate::params::Mean;
use crate::reverse::root::{g, solve};
use crate::reverse::{Estimate, Root, reverse_with};

/// The reverse map with the hand-derived f′, unchecked. The closed forms, the solver and f are those
/// of [`reverse`](crate::reverse()).
///
/// # Errors
/// As [`reverse`](crate::reverse()), less the errors of the check.
pub fn reverse(m: &Mean) -> Result<Estimate> {
    reverse_with(m, solve_nu)
}

/// [`solve_nu`](crate::solve_nu) with f′(ν) = −d/ν + ½ Σᵢ ψ′((ν − i)/2) derived by hand, and
/// rearranged so that it does not cancel.
///
/// # Errors
/// As [`solve_nu`](crate::solve_nu).
pub fn solve_nu(d: usize, c: f64) -> Result<Root> {
    solve(d, c, |x| (c - g(d, x), slope(d, x)))
}

/// f′ at ν = x + d − 1, as a sum of positive terms.
#[inline(always)]
pub(crate) fn slope(d: usize, x: f64) -> f64 {
    let nu = x + (d - 1) as f64;
    let mut sum = 0.0;
    if d > 1 {
        let passed: f64 = recurrence_counts(d)
            .map(|(m, count)| count * (x + m).recip().powi(2))
            .sum();
        sum = 2.0 * ((d / 2) as f64 * trigamma_excess(nu) + passed);
    }
    if d % 2 == 1 {
        sum += 0.5 * trigamma_excess(0.5 * nu);
    }
    sum
}

/// ψ′(x) − 1/x.
#[inline(always)]
pub(super) fn trigamma_excess(mut x: f64) -> f64 {
    let mut sum = 0.0;
    while x < SERIES_FROM {
        sum += (x * x * (x + 1.0)).recip();
        x += 1.0;
    }
    let r = x.recip();
    sum + r * r * (0.5 + r * bernoulli_series(r * r, |_, b| b))
}
