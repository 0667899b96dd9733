//! A change of units by powers of two, which brings Ψ and λ near 1 without rounding.
//!
//! The derivatives of A hold squares and cubes of Ψ and λ, which leave the range of `f64` long
//! before the result does. The family is closed under rescaling each coordinate by uᵢ, and μ alone by
//! w. That divides η₁ᵢⱼ by uᵢuⱼ, η₂ᵢ by uᵢw and η₃ by w², and multiplies the entries of m likewise.

use std::f64::consts::LN_2;

use super::{Blocks, Niw, View};
use crate::error::{Error, Result};
use crate::math::dense::{diagonal, flat, times_power_of_two};
use crate::math::real::{Mask, Real};
use crate::math::special::binary_exponent;
use crate::math::validate;

/// Within this range, no first derivative needs other units.
const ORDINARY: std::ops::Range<f64> = 1e-50..1e50;

/// If all entries of a point and a direction are 0 or within this range, no second derivative needs other units.
const MODERATE: std::ops::Range<f64> = 1e-20..1e20;

/// The span of exponents that one pass of a linear map carries.
const BAND: i32 = 300;

/// Below this size in the new units, products of an entry can underflow.
const TINY: f64 = 1e-60;

/// In the new units, a result below 2 to this power may have lost terms to underflow.
const UNDERFLOW: i32 = -950;

/// The exponents of u and w.
pub(crate) struct Units {
    u: Vec<i32>,
    w: i32,
}

/// Which of the two dual spaces a vector is in.
#[derive(Clone, Copy)]
pub(crate) enum Space {
    Natural = -1,
    Mean = 1,
}

impl Units {
    /// Whether the diagonal of the matrix, and the first scalar, are of ordinary size.
    #[inline(always)]
    pub(crate) fn are_ordinary<T: Real>(eta: View<'_, T>) -> bool {
        let mut all = eta.of_lambda.above(ORDINARY.start) & eta.of_lambda.below(ORDINARY.end);
        for size in diagonal(eta.vector.len(), eta.matrix) {
            all = all & size.above(ORDINARY.start) & size.below(ORDINARY.end);
        }
        all.all()
    }

    /// Whether a second derivative can be taken in the caller's units.
    pub(crate) fn are_moderate(at: &Blocks, direction: &Blocks) -> bool {
        let is_moderate = |x: f64| x == 0.0 || MODERATE.contains(&x.abs());
        at.entries().all(is_moderate) && direction.entries().all(is_moderate)
    }

    /// The units in which the diagonal of this η₁ or Ψ, and λ, are near 1.
    pub(crate) fn of(d: usize, matrix: &[f64], lambda: f64) -> Self {
        let half = |x: f64| binary_exponent(x) / 2;
        Self {
            u: diagonal(d, matrix).map(half).collect(),
            w: half(lambda),
        }
    }

    /// Σ ln uᵢ and ln w. In the old units, A is less by ν Σ ln uᵢ + d ln w.
    pub(crate) fn logarithms(&self) -> (f64, f64) {
        let sum: f64 = self.u.iter().copied().map(f64::from).sum();
        (sum * LN_2, f64::from(self.w) * LN_2)
    }

    /// The exponent of each entry's unit.
    pub(crate) fn exponents(&self) -> Blocks {
        let (u, w) = (&self.u, self.w);
        let matrix = u
            .iter()
            .flat_map(|i| u.iter().map(move |j| f64::from(i + j)));
        let vector = u.iter().map(|i| f64::from(i + w));
        Blocks::new(matrix.collect(), vector.collect(), f64::from(2 * w), 0.0)
    }

    /// η in the new units, or equally m in the old units.
    pub(crate) fn divide(&self, blocks: &Blocks) -> Blocks {
        blocks.zip(&self.exponents(), |x, e| times_power_of_two(x, -e as i32))
    }

    /// (Ψ, μ₀, λ, ν) in the new units.
    pub(crate) fn standard(&self, niw: &Niw) -> Blocks {
        let psi = flat(niw.psi()).to_vec();
        let mut blocks = self.divide(&Blocks::new(
            psi,
            niw.mu0().to_vec(),
            niw.lambda(),
            niw.nu(),
        ));
        for ((scaled, &mu), u) in blocks.vector.iter_mut().zip(niw.mu0()).zip(&self.u) {
            *scaled = times_power_of_two(mu, self.w - u);
        }
        blocks
    }

    /// Whether a point has entries so small in the new units that their products can underflow.
    pub(crate) fn has_tiny_entries(old: impl Iterator<Item = f64>, new: &Blocks) -> bool {
        old.zip(new.entries())
            .any(|(old, new)| old != 0.0 && new.abs() < TINY)
    }

    /// Applies a linear `map` from one space to the other, which works in the new units, to a
    /// direction in the old ones.
    ///
    /// The direction's entries may differ by more than `f64` spans once their units change. So they
    /// go through in bands of like size, and the results are added.
    pub(crate) fn through(
        &self,
        name: &'static str,
        (direction, space): (&Blocks, Space),
        may_underflow: bool,
        map: impl Fn(&Blocks) -> Result<Blocks>,
    ) -> Result<Blocks> {
        let shifts = self.exponents().map(|e| e * f64::from(space as i32));
        let mut sizes = direction.zip(&shifts, |x, shift| match x {
            0.0 => f64::NEG_INFINITY,
            _ => f64::from(binary_exponent(x)) + shift,
        });
        let largest = |sizes: &Blocks| sizes.entries().fold(f64::NEG_INFINITY, f64::max);
        let (mut sum, first) = (Blocks::zeros(direction.dim()), largest(&sizes));
        let mut top = first;
        while top.is_finite() {
            let bottom = top - f64::from(BAND);
            let band = direction
                .zip(&sizes, |x, size| if size >= bottom { x } else { 0.0 })
                .zip(&shifts, |x, shift| {
                    times_power_of_two(x, (shift - top) as i32)
                });
            let image = map(&band)?.zip(&shifts, |x, shift| {
                times_power_of_two(x, (shift + top) as i32)
            });
            sum = sum.zip(&image, |a, b| a + b);
            sizes = sizes.map(|size| {
                if size >= bottom {
                    f64::NEG_INFINITY
                } else {
                    size
                }
            });
            top = largest(&sizes);
        }
        sum.validate(name)?;
        let lost = |(x, shift): (f64, f64)| may_be_lost(x, (shift + first) as i32);
        if may_underflow && first.is_finite() && sum.entries().zip(shifts.entries()).any(lost) {
            return Err(Error::Underflow { name });
        }
        Ok(sum)
    }

    /// One result in the old units, which are 2 to this `exponent` times the new.
    pub(crate) fn restore(
        name: &'static str,
        result: f64,
        exponent: i32,
        may_underflow: bool,
    ) -> Result<f64> {
        match validate::result(name, times_power_of_two(result, exponent))? {
            restored if may_underflow && may_be_lost(restored, exponent) => {
                Err(Error::Underflow { name })
            }
            restored => Ok(restored),
        }
    }
}

/// Whether a result was so small in the new units that underflow could have changed it visibly.
fn may_be_lost(restored: f64, exponent: i32) -> bool {
    let floor = times_power_of_two(1.0, exponent + UNDERFLOW);
    floor > 1e-280 && restored.abs() < floor
}
