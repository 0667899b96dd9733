//! f′, by hand, and the reverse map that uses it.

use crate::batch::{Estimates, Items, Results, Solver, reverse_with};
use crate::error::Result;
use crate::math::kernel::{InstructionSet, Lanes};
use crate::math::real::{Mask, Point, Real};
use crate::math::special::{SERIES_FROM, bernoulli_series};
use crate::math::validate;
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

/// [`reverse`] of each item, with the same vector lanes as [`batch::reverse`](crate::batch::reverse).
#[inline]
pub fn reverse_batch(m: Items<'_>) -> Results<Estimates> {
    reverse_with::<ByHand>(
        InstructionSet::widest(),
        m,
        &Reverse::new().check(false),
        f64::EPSILON,
    )
}

struct ByHand;

impl Solver for ByHand {
    fn of_one(d: usize, c: f64) -> Result<Root> {
        solve_nu(d, c)
    }

    #[inline(always)]
    fn of_lanes<L: Lanes>(d: usize, c: L) -> Result<Root<L>> {
        solve_by_hand(d, c)
    }
}

/// [`solve_nu`](crate::solve_nu) with f′(ν) = −d/ν + ½ Σᵢ ψ′((ν − i)/2) derived by hand, and
/// rearranged so that it does not cancel.
///
/// # Errors
/// As [`solve_nu`](crate::solve_nu).
pub fn solve_nu(d: usize, c: f64) -> Result<Root> {
    validate::finite("c", c)?;
    solve_by_hand(d, c)
}

#[inline(always)]
fn solve_by_hand<T: Point>(d: usize, c: T) -> Result<Root<T>> {
    solve(
        d,
        c,
        #[inline(always)]
        |x| {
            let (g, slope) = g_and_slope(d, x);
            (c - g, slope)
        },
    )
}

/// f′ at ν = x + d − 1.
pub(crate) fn slope(d: usize, x: f64) -> f64 {
    g_and_slope(d, x).1
}

/// f′ is a sum of positive terms, one for each term of g.
#[inline(always)]
fn g_and_slope<T: Real>(d: usize, x: T) -> (T, T) {
    let (nu, mut slope) = (x + (d - 1) as f64, T::from(0.0));
    let g = g_sharing(d, x, |count, reciprocal| {
        slope += reciprocal * reciprocal * count
    });
    if d > 1 {
        slope = (slope + trigamma_excess(nu) * (d / 2) as f64) * 2.0;
    }
    if d % 2 == 1 {
        slope += trigamma_excess(nu * 0.5) * 0.5;
    }
    (g, slope)
}

/// ψ′(x) − 1/x.
#[inline(always)]
pub(super) fn trigamma_excess<T: Real>(mut x: T) -> T {
    let mut sum = T::from(0.0);
    while let is_small = x.below(SERIES_FROM)
        && is_small.any()
    {
        sum = T::select(is_small, sum + (x * x * (x + 1.0)).recip(), sum);
        x = T::select(is_small, x + 1.0, x);
    }
    let r = x.recip();
    sum + r * r * (r * bernoulli_series(r * r, |_, b| b) + 0.5)
}
