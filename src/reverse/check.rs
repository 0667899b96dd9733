//! The AD check: does ∇A of the answer give the input back, to within what rounding explains?

use std::fmt;

use super::answer::Answer;
use super::frame::{Coverage, Differences, differences};
use super::rounding::Sensitivity;
use super::{ParameterErrors, Root};
use crate::error::{Error, Result};
use crate::math::dense::rounding;
use crate::math::kernel::PlainSize;
use crate::math::real::{Mask, Point};
use crate::params::View;

/// Above this dimension, comparing all of M₁ would cost more than finding the answer.
const LARGEST_FULLY_COMPARED: usize = 16;

/// The tolerance, in units of the rounding error of a sum of d terms.
const SLACK: f64 = 4.0;

/// Two probes see an error in one direction at under this share of its size less than once in 100.
const PROBE_SHARE: f64 = 0.1;

/// From this resolution up, a pass says next to nothing.
pub(super) const COARSE: f64 = 0.5;

/// The evidence that an answer passed the AD check: the gradient of A at the answer gives the input back.
///
/// It prints as one sentence. [The guide](crate::guide::maps#the-check) explains the method.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Check<T = f64> {
    residual: T,
    tolerance: f64,
    pub(crate) resolution: T,
}

impl Check {
    /// The largest difference in any block of m, over that block's sensitivity to relative changes
    /// in the input. It is near 1e-16 for a right answer.
    pub fn residual(&self) -> f64 {
        self.residual
    }

    /// The largest residual that passes: 4(2 + √d) × 2⁻⁵², and more for a candidate that is checked
    /// against moments with [stated digits](crate::Reverse::digits).
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// The size above which an error in any one parameter would have failed, on the scales of
    /// [`ParameterErrors`]. It is infinite if the input is too coarse to bound some parameter.
    ///
    /// Above d = 16, [`reverse`](crate::reverse()) tests Ψ along two fixed vectors. The figure then
    /// holds for errors that are not aimed away from both. [`check`](crate::check()) has no such gap.
    pub fn resolution(&self) -> f64 {
        self.resolution
    }

    /// Whether the resolution is below one half. If not, the input is too coarse for a pass to mean
    /// anything.
    pub fn is_conclusive(&self) -> bool {
        self.resolution < COARSE
    }

    /// The check of an answer that has since been moved by up to `error`.
    pub(crate) fn with_added_error(self, error: f64) -> Self {
        Self {
            resolution: self.resolution + error,
            ..self
        }
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_conclusive() {
            write!(
                f,
                "AD check passed: an error above {} would have failed",
                RoundedUp(self.resolution)
            )
        } else {
            f.write_str(
                "AD check inconclusive: nothing failed, but the input is too coarse for a pass to mean anything",
            )
        }
    }
}

/// A bound with two digits, which printing must not make smaller.
pub(super) struct RoundedUp(pub(super) f64);

impl fmt::Display for RoundedUp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let half_digit = 0.05 * 10_f64.powf(self.0.log10().floor());
        write!(f, "{:.1e}", self.0 + half_digit)
    }
}

/// Compares ∇A at the reverse map's own answer with its input.
#[inline(always)]
pub(super) fn check_answer<T: Point, N: PlainSize<T>>(
    d: N,
    m: View<'_, T>,
    input: &Sensitivity<T>,
    epsilon: f64,
    c: T,
    root: Root<T>,
    answer: &Answer<N, T>,
) -> Result<Check<T>> {
    let l = answer.factor(d)?;
    input.require_storable_eta(answer.lambda, answer.nu)?;
    let coverage = if d.get() <= LARGEST_FULLY_COMPARED {
        Coverage::Full
    } else {
        Coverage::Probes
    };
    let scales = Scales::new(d.get(), input, c, answer.lambda, root);
    let resolution = scales
        .with_input_spacing(epsilon)
        .resolution(root, coverage);
    scales.judge(&differences(m, answer, &l, coverage), resolution)
}

/// What a relative change of 1 in the input does to each of the [`Differences`].
#[derive(Clone, Copy)]
pub(super) struct Scales<T = f64> {
    d: usize,
    tolerance: f64,
    m1: T,
    m2: T,
    m3: T,
    m4: T,
}

impl<T: Point> Scales<T> {
    /// For an answer with this λ and ν, where f has this slope.
    #[inline(always)]
    pub(super) fn new(
        d: usize,
        input: &Sensitivity<T>,
        c: T,
        lambda: T,
        Root { nu, slope, .. }: Root<T>,
    ) -> Self {
        let dim = d as f64;
        Self {
            d,
            tolerance: SLACK * rounding(d),
            m1: input.kappa,
            m2: input.of_mu0(lambda),
            m3: (input.of_d_over_lambda * 0.5 + input.q * 1.5) * lambda * dim.recip(),
            // The terms of f, and the rounding of ν itself.
            m4: input.of_c + (nu * 0.5).ln().abs() * (2.0 * dim) + c + nu * slope,
        }
    }

    /// For moments whose relative spacing is `epsilon`. Printing moves each by at most half of that.
    #[inline(always)]
    pub(super) fn with_input_spacing(self, epsilon: f64) -> Self {
        let printing = 0.5 * (epsilon / f64::EPSILON - 1.0) * rounding(self.d);
        Self {
            tolerance: self.tolerance + printing,
            ..self
        }
    }

    /// The size of an error in any one parameter that is sure to fail: twice the tolerance, since rounding may
    /// cancel half of it. The figure for Ψ is that of Ψ/ν.
    #[inline(always)]
    pub(super) fn resolution(&self, root: Root<T>, coverage: Coverage) -> T {
        // The moments hold 1/λ, and g falls no faster than 1/x, so an error upwards shows less.
        #[inline(always)]
        fn upwards<T: Point>(part: T, whole: T) -> T {
            T::select(
                part.below(whole),
                part / (whole - part),
                T::from(f64::INFINITY),
            )
        }
        let (twice, gap) = (2.0 * self.tolerance, root.nu - (self.d - 1) as f64);
        let psi = match coverage {
            Coverage::Full => self.m1 * twice,
            Coverage::Probes => self.m1 * (twice / PROBE_SHARE),
        };
        let lambda = upwards(self.m3 * twice, T::from(1.0));
        let nu = upwards(self.m4 * twice, root.slope * gap) * (gap / root.nu);
        (self.m2 * twice).or_more(lambda).or_more(psi).or_more(nu)
    }

    /// The check, if it passes.
    #[inline(always)]
    pub(super) fn judge(&self, differences: &Differences<T>, resolution: T) -> Result<Check<T>> {
        let tolerance = self.tolerance;
        let (m1, m2) = (differences.m1 / self.m1, differences.m2 / self.m2);
        let (m3, m4) = (differences.m3 / self.m3, differences.m4 / self.m4);
        if (m1.at_most(tolerance)
            & m2.at_most(tolerance)
            & m3.at_most(tolerance)
            & m4.at_most(tolerance))
        .all()
        {
            Ok(Check {
                residual: m1.or_more(m2).or_more(m3).or_more(m4),
                tolerance,
                resolution,
            })
        } else {
            Err(failure([m1, m2, m3, m4].map(T::value), tolerance))
        }
    }
}

impl Scales {
    /// For an answer whose Ψ carries this many roundings more. Their square reaches m₄.
    pub(super) fn with_rounded_psi(self, roundings: f64) -> Self {
        Self {
            m1: self.m1 + roundings,
            m4: self.m4 + roundings * (roundings * f64::EPSILON),
            ..self
        }
    }

    /// The differences that rounding explains in μ₀, 1/λ, Ψ/ν and 1/ν.
    pub(super) fn allowances(&self, root: Root) -> ParameterErrors {
        ParameterErrors {
            mu0: self.tolerance * self.m2,
            lambda: self.tolerance * self.m3,
            psi: self.tolerance * self.m1,
            nu: self.tolerance * self.m4 / (root.slope * root.nu),
        }
    }
}

/// Names the block that agrees worst. An overflow counts as infinite.
#[cold]
fn failure(residuals: [f64; 4], tolerance: f64) -> Error {
    let residuals = residuals.map(|residual| {
        if residual.is_nan() {
            f64::INFINITY
        } else {
            residual
        }
    });
    let blocks = ["M₁", "m₂", "m₃", "m₄"].into_iter().zip(residuals);
    let (block, residual) = blocks.fold(("M₁", 0.0), |a, b| if b.1 > a.1 { b } else { a });
    Error::CheckFailed {
        block,
        residual,
        tolerance,
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2};

    use super::super::{Reverse, solve_nu};
    use super::*;
    use crate::params::Niw;

    #[test]
    fn an_error_planted_in_the_root_is_caught_in_m4() {
        for (d, unit) in [(1, 1.0), (2, 1e40), (3, 1.0), (8, 1e-40), (30, 1.0)] {
            let psi =
                Array2::from_shape_fn((d, d), |(i, j)| unit * 0.5_f64.powi(i.abs_diff(j) as i32));
            let p = Niw::new(Array1::zeros(d), 2.5, psi, d as f64 + 4.5).unwrap();
            let wrong_root = |d, c| {
                solve_nu(d, c).map(|root| Root {
                    nu: root.nu * (1.0 + 1e-11),
                    ..root
                })
            };
            let verdict = Reverse::new().run_with(&p.mean_parameters().unwrap(), &wrong_root);
            assert!(
                matches!(verdict, Err(Error::CheckFailed { block: "m₄", .. })),
                "{verdict:?}"
            );
        }
    }

    #[test]
    fn a_printed_bound_is_not_below_the_bound() {
        assert_eq!(RoundedUp(1.01e-9).to_string(), "1.1e-9");
        assert_eq!(RoundedUp(9.93e-9).to_string(), "1.0e-8");
    }
}
