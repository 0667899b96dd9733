//! The root of f(ν) = c − g(ν), where g(ν) = d ln(ν/2) − Σ ψ((ν − i)/2).
//!
//! The unknown is x = ν − (d − 1), which keeps its digits at the edge of the domain. g falls from
//! ∞ to 0, like 2/x near the edge and like d(d + 1)/2x far from it. The solver is fast because it
//! starts at the root of a model with both limits, which is within a factor of 1.5 of the answer.

use num_dual::Dual64;

use crate::error::{Error, Result};
use crate::math::real::{Mask, Point, Real};
use crate::math::special::{ln_minus_digamma, recurrence_counts};
use crate::math::validate;

/// A relative step leaves at most its square as the error, as the paper proves.
const LAST_STEP: f64 = 1e-8;

/// Far more than is ever needed from the start below.
const MAX_STEPS: usize = 100;

/// A root ν of f. In the library's own use it may hold several roots at once, and so has a number type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Root<T = f64> {
    pub(crate) nu: T,
    pub(crate) steps: T,
    /// f′ at the last iterate.
    pub(crate) slope: T,
}

impl Root {
    /// The degrees of freedom ν.
    pub fn nu(&self) -> f64 {
        self.nu
    }

    /// The steps taken. Each evaluates f once, and f′ at most once.
    pub fn steps(&self) -> usize {
        self.steps as usize
    }
}

/// The ν > d − 1 with d ln(ν/2) − Σᵢ ψ((ν − i)/2) = c, by Newton's method with f′ from dual numbers.
///
/// This is the one numerical step of [`reverse`](crate::reverse()), where c = ln|−2M₁| − 2m₄. A step
/// takes O(d) time.
///
/// # Errors
/// If d = 0; if c is not positive and finite; if the root rounds to d − 1; or if c is beyond about
/// 1e±150, where f′ leaves the range of `f64`.
///
/// ```
/// // At d = 1, ν = 2: −ψ(1) is Euler's constant.
/// let root = niw::solve_nu(1, 0.577_215_664_901_532_9)?;
/// assert!((root.nu() - 2.0).abs() < 1e-14);
/// # Ok::<(), niw::Error>(())
/// ```
pub fn solve_nu(d: usize, c: f64) -> Result<Root> {
    validate::finite("c", c)?;
    solve(
        d,
        c,
        #[inline(always)]
        |x| {
            let g = g(d, Dual64::from_re(x).derivative());
            (c - g.re, -g.eps)
        },
    )
}

/// [`solve_nu`] in each lane. On `f64` its dual type is a tenth slower than `Dual64`, so the single call keeps its own.
#[inline(always)]
pub(crate) fn solve_nu_in_lanes<T: Point>(d: usize, c: T) -> Result<Root<T>> {
    solve(
        d,
        c,
        #[inline(always)]
        |x: T| T::value_and_slope(c.constant() - g(d, x.variable())),
    )
}

/// g at ν = x + d − 1, as a sum of positive terms.
#[inline(always)]
pub(crate) fn g<T: Real>(d: usize, x: T) -> T {
    g_sharing(d, x, |_, _| ())
}

/// [`g`], which shows each count and 1/(x + m) to `share`. A dual number reuses those reciprocals in
/// f′, and this lets the hand-derived f′ do the same.
#[inline(always)]
pub(crate) fn g_sharing<T: Real>(d: usize, x: T, mut share: impl FnMut(f64, T)) -> T {
    let nu = x + (d - 1) as f64;
    let mut sum = T::from(0.0);
    if d > 1 {
        sum = ln_minus_digamma(nu) * (d / 2) as f64;
        for (m, count) in recurrence_counts(d) {
            let reciprocal = (x + m).recip();
            share(count, reciprocal);
            sum += reciprocal * count;
        }
        sum = sum * 2.0;
    }
    if d % 2 == 1 {
        sum += ln_minus_digamma(nu * 0.5);
    }
    sum
}

/// f′ at ν = x + d − 1, by dual numbers.
pub(crate) fn slope(d: usize, x: f64) -> f64 {
    -g(d, Dual64::from_re(x).derivative()).eps
}

/// Finds the root, given (f, f′) as a function of x.
#[inline(always)]
pub(crate) fn solve<T: Point>(
    d: usize,
    c: T,
    f_and_slope: impl Fn(T) -> (T, T),
) -> Result<Root<T>> {
    validate::dimension(d)?;
    if !c.above(0.0).all() {
        return Err(Error::InfeasibleNu { margin: c.value() });
    }
    iterate(d, start(d, c), f_and_slope)
}

/// The root of the model g ≈ 2/x + (K − 2)/(x + b), K = d(d + 1)/2, which has both limits of g.
#[inline(always)]
fn start<T: Point>(d: usize, c: T) -> T {
    let dim = d as f64;
    let k = dim * (dim + 1.0) / 2.0;
    let b = if d == 1 {
        // The first two terms are exact as x → ∞, and the rest is a fit.
        c / (c * (c * 6.2 + 11.8) + 9.0) + 1.0 / 3.0
    } else {
        // `far` matches g's next term as x → ∞, and `near` roughly its constant term at the edge.
        let edge_constant = dim + dim.ln();
        let far = dim * (4.0 * dim * dim - 3.0 * dim - 5.0) / (12.0 * (k - 2.0));
        let near = (k - 2.0) / edge_constant;
        let share = T::select(
            c.below(edge_constant),
            c / T::from(edge_constant),
            T::from(1.0),
        );
        share * share * (near - far) + far
    };
    let linear = T::from(k) - c * b;
    let discriminant = (linear * linear + b * 8.0 * c).sqrt();
    let is_far = linear.above(0.0);
    T::select(is_far, linear + discriminant, b * 4.0)
        / T::select(is_far, c * 2.0, discriminant - linear)
}

/// Newton's method in 1/x, inside a bracket. Where that leaves the bracket, the note's own moves
/// take over: a plain Newton step from the left, or halving from the right.
#[inline(always)]
fn iterate<T: Point>(d: usize, mut x: T, f_and_slope: impl Fn(T) -> (T, T)) -> Result<Root<T>> {
    let edge = (d - 1) as f64;
    let (mut low, mut high, mut steps) = (T::from(0.0), T::from(f64::INFINITY), T::from(1.0));
    for _ in 0..MAX_STEPS {
        let (f, slope) = f_and_slope(x);
        if !(slope.abs().at_least(f64::MIN_POSITIVE) & slope.finite()).all() {
            return Err(Error::Overflow { name: "f′(ν)" });
        }
        let fast = x - f * x / (slope * x + f);
        let is_last = f.abs().below(x * LAST_STEP * slope);
        if is_last.all() {
            let nu = fast + edge;
            if nu.above(edge).all() {
                return Ok(Root { nu, steps, slope });
            }
            let (floor, purpose) = (edge.next_up() - edge, "storing ν in double precision");
            return Err(Error::NuNearEdge {
                gap: fast.value(),
                floor,
                purpose,
            });
        }
        // f is concave, so the plain step cannot pass the root.
        let is_left = f.below(0.0);
        (low, high) = (
            T::select(is_left, x - f / slope, low),
            T::select(is_left, high, x),
        );
        let safe = T::select(is_left, low, (low + x) * 0.5);
        let next = T::select(fast.above(low) & fast.below(high), fast, safe);
        // A lane that has converged waits for the others.
        (x, steps) = (
            T::select(is_last, x, next),
            T::select(is_last, steps, steps + 1.0),
        );
    }
    Err(Error::NoConvergence {
        nu: edge + x.value(),
        steps: MAX_STEPS,
    })
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn the_safeguards_converge_from_a_bad_start() {
        for d in [1, 2, 7, 100] {
            for root in [1e-6, 0.3, 40.0, 1e7] {
                let c = g(d, root);
                for start in [root * 1e-6, root * 1e6] {
                    let found = iterate(d, start, |x| (c - g(d, x), slope(d, x))).unwrap();
                    assert_relative_eq!(found.nu, root + (d - 1) as f64, max_relative = 1e-14);
                }
            }
        }
    }

    #[test]
    fn the_start_is_what_makes_it_fast() {
        for d in (1..=30).chain([100, 333, 999, 1000]) {
            let mut most_from_d = 0;
            for root in (-360..=480).map(|k| 10_f64.powf(f64::from(k) / 40.0)) {
                let c = g(d, root);
                let ratio: f64 = start(d, c) / root;
                assert!(ratio.max(ratio.recip()) < 1.5, "d = {d}, x = {root}");
                assert!(solve_nu(d, c).unwrap().steps() <= 5);
                let from_d = iterate(d, 1.0, |x| (c - g(d, x), slope(d, x))).unwrap();
                most_from_d = most_from_d.max(from_d.steps as usize);
            }
            assert!(d == 1 || most_from_d >= 20, "d = {d}: {most_from_d}");
        }
    }

    #[test]
    fn running_out_of_steps_is_an_error() {
        let rootless = iterate(2, 1.0, |_| (-1.0, 1.0));
        assert!(matches!(
            rootless,
            Err(Error::NoConvergence {
                steps: MAX_STEPS,
                ..
            })
        ));
    }
}
