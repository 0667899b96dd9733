//! f′, by hand, and the reverse map that uses it.

use crate::error::Result;
use crate::math::special::{SERIES_FROM, bernoulli_series};
use crate::params::Mean;
use crate::reverse::root::{g_sharing, solve};
use crate::reverse::{Estimate, Reverse, Root};

/// The reverse map with the hand-derived f′, unchecked. The closed forms, the solver and f are those
/// of [`reverse`](crate::reverse()).
///
/// # Errors
/// As [`reverse`](crate::reverse()), less the errors of the check.
pub fn reverse(m: &Mean) -> Result<Estimate> {
    Reverse::new().check(false).run_with(m, &solve_nu)
}

/// [`solve_nu`](crate::solve_nu) with f′(ν) = −d/ν + ½ Σᵢ ψ′((ν − i)/2) derived by hand, and
/// rearranged so that it does not cancel.
///
/// # Errors
/// As [`solve_nu`](crate::solve_nu).
pub fn solve_nu(d: usize, c: f64) -> Result<Root> {
    solve(d, c, |x| {
        let (g, slope) = g_and_slope(d, x);
        (c - g, slope)
    })
}

/// f′ at ν = x + d − 1.
pub(crate) fn slope(d: usize, x: f64) -> f64 {
    g_and_slope(d, x).1
}

/// f′ is a sum of positive terms, one for each term of g.
fn g_and_slope(d: usize, x: f64) -> (f64, f64) {
    let (nu, mut slope) = (x + (d - 1) as f64, 0.0);
    let g = g_sharing(d, x, |count, reciprocal| {
        slope += count * (reciprocal * reciprocal)
    });
    if d > 1 {
        slope = 2.0 * (slope + (d / 2) as f64 * trigamma_excess(nu));
    }
    if d % 2 == 1 {
        slope += 0.5 * trigamma_excess(0.5 * nu);
    }
    (g, slope)
}

/// ψ′(x) − 1/x.
pub(super) fn trigamma_excess(mut x: f64) -> f64 {
    let mut sum = 0.0;
    while x < SERIES_FROM {
        sum += (x * x * (x + 1.0)).recip();
        x += 1.0;
    }
    let r = x.recip();
    sum + r * r * (0.5 + r * bernoulli_series(r * r, |_, b| b))
}
