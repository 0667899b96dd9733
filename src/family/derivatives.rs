//! First and second derivatives of a user's A, by dual numbers.
//!
//! A dual number starts from a *seed*, and ends as the derivative times that seed. A seed that is too
//! large overflows, which shows. One that is too small can lose a term to underflow, which does not.
//! So each coordinate gets the largest seed that leaves its result finite, whatever its units.

use num_dual::{Dual, Dual3_64, Dual64, HyperDual64};

use super::{Coordinate, LogPartition, Params};
use crate::error::{Error, Result};
use crate::math::Number;
use crate::math::dense::times_power_of_two;

/// ⟨∇A, v⟩ as a function of η. Its gradient is the Fisher product.
pub(crate) struct Along<'a, F> {
    pub(crate) family: &'a F,
    pub(crate) direction: &'a Params,
}

impl<F: LogPartition> LogPartition for Along<'_, F> {
    fn log_partition<T: Number>(&self, params: &Params<T>) -> Result<T> {
        let duals = params.zip(self.direction, |x, v| Dual::new(x, T::from(v)));
        let a: Dual<T> = self.family.log_partition(&duals)?;
        Ok(if a.re.re().is_finite() {
            a.eps
        } else {
            T::from(f64::NAN)
        })
    }
}

/// A, if the point is in the domain.
pub(crate) fn value(family: &impl LogPartition, at: &Params) -> Option<f64> {
    family.log_partition(at).ok().filter(|a| a.is_finite())
}

/// A, or why this `point` is not in the domain.
pub(crate) fn inside(family: &impl LogPartition, at: &Params, point: &'static str) -> Result<f64> {
    let cause = match family.log_partition(at) {
        Ok(a) if a.is_finite() => return Ok(a),
        Ok(a) => format!("A is {a} there"),
        Err(error @ Error::Parameter { .. }) => return Err(error),
        Err(error) => error.to_string(),
    };
    Err(Error::OutsideDomain { point, cause })
}

/// Whether A calls [`lift`](crate::math::lift), which is the one piece with no third derivative.
pub(crate) fn uses_lift(family: &impl LogPartition, at: &Params) -> bool {
    let third_order = family.log_partition(&at.map(Dual3_64::from_re));
    matches!(third_order, Err(Error::DerivativeOrder { .. }))
}

/// Powers of two, from the largest down.
fn seeds() -> impl Iterator<Item = f64> {
    (-1000..=960)
        .rev()
        .step_by(64)
        .map(|e| times_power_of_two(1.0, e))
}

/// The entry of ∇A for each coordinate, or NaN where A or AD gives no number.
///
/// Each seed is multiplied by `dither`, from 1 to 2, which changes only how the arithmetic rounds.
pub(crate) fn gradient(family: &impl LogPartition, at: &Params, dither: f64) -> Result<Vec<f64>> {
    let mut duals = at.map(Dual64::from_re);
    let slope = |coordinate: &Coordinate| {
        let mut slope = f64::NAN;
        for seed in seeds().map(|seed| seed * dither) {
            duals.update(coordinate, |x| x.eps = seed);
            let a = family.log_partition(&duals)?;
            if a.re.is_finite() && a.eps.is_finite() {
                slope = a.eps / seed / coordinate.entries();
            }
            if a.eps.is_finite() || !a.re.is_finite() {
                break;
            }
        }
        duals.update(coordinate, |x| x.eps = 0.0);
        Ok(slope)
    };
    at.coordinates().iter().map(slope).collect()
}

/// The root of |∂²A| in one coordinate: the standard deviation of that entry of the statistic. It is
/// 0 if AD gives none.
pub(crate) fn deviation(family: &impl LogPartition, at: &Params, coordinate: &Coordinate) -> f64 {
    let mut duals = at.map(HyperDual64::from_re);
    let with_seed = |seed: f64| {
        duals.update(coordinate, |x| (x.eps1, x.eps2) = (seed, seed));
        let second = family.log_partition(&duals).ok()?.eps1eps2;
        second
            .is_finite()
            .then(|| second.abs().sqrt() / seed / coordinate.entries())
    };
    seeds().find_map(with_seed).unwrap_or(0.0)
}

/// vᵀ∇²A v, if the point is in the domain.
pub(super) fn curvature(
    family: &impl LogPartition,
    at: &Params,
    direction: &Params,
) -> Option<f64> {
    let duals = at.zip(direction, |x, v| HyperDual64::new(x, v, v, 0.0));
    let a = family.log_partition(&duals).ok()?;
    (a.re.is_finite() && a.eps1eps2.is_finite()).then_some(a.eps1eps2)
}
