//! The AD check: does ∇A of the answer give the input back, to within what rounding explains?

use std::fmt;

use super::frame::{Coverage, Differences};
use super::rounding::Sensitivity;
use super::{ParameterErrors, Root};
use crate::error::{Error, Result};
use crate::math::dense::rounding;

/// The tolerance, in units of the rounding error of a sum of d terms.
const SLACK: f64 = 4.0;

/// Two probes see an error in one direction at under this share of its size less than once in 100.
const PROBE_SHARE: f64 = 0.1;

/// From this resolution up, a pass says next to nothing.
const COARSE: f64 = 0.5;

/// The evidence that an answer passed the AD check: its forward map gives the input back.
///
/// It prints as one sentence. [The guide](crate::guide::maps#the-check) explains the method.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Check {
    residual: f64,
    tolerance: f64,
    resolution: f64,
}

impl Check {
    /// The largest difference in any block of m, over that block's sensitivity to relative changes
    /// in the input. It is near 1e-16 for a right answer.
    pub fn residual(&self) -> f64 {
        self.residual
    }

    /// The largest residual that passes: 4(2 + √d) × 2⁻⁵².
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
    pub(crate) fn blurred(self, error: f64) -> Self {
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

/// What a relative change of 1 in the input does to each of the [`Differences`].
pub(super) struct Scales {
    d: usize,
    m1: f64,
    m2: f64,
    m3: f64,
    m4: f64,
}

impl Scales {
    /// For an answer with this λ and ν, where f has this slope.
    pub(super) fn new(
        d: usize,
        input: &Sensitivity,
        c: f64,
        lambda: f64,
        Root { nu, slope, .. }: Root,
    ) -> Self {
        let dim = d as f64;
        Self {
            d,
            m1: input.kappa,
            m2: input.of_mu0(lambda),
            m3: (0.5 * input.of_spread + 1.5 * input.q) * lambda / dim,
            // The terms of f, and the rounding of ν itself.
            m4: input.of_c + 2.0 * dim * (0.5 * nu).ln().abs() + c + nu * slope,
        }
    }

    /// For an answer whose Ψ carries this many roundings more. Their square reaches m₄.
    pub(super) fn with_psi_blurred(self, roundings: f64) -> Self {
        Self {
            m1: self.m1 + roundings,
            m4: self.m4 + roundings * (roundings * f64::EPSILON),
            ..self
        }
    }

    fn tolerance(&self) -> f64 {
        SLACK * rounding(self.d)
    }

    /// The block that agrees worst, and its residual. An overflow counts as infinite.
    fn worst(&self, differences: &Differences) -> (&'static str, f64) {
        let residuals = [
            ("M₁", differences.m1 / self.m1),
            ("m₂", differences.m2 / self.m2),
            ("m₃", differences.m3 / self.m3),
            ("m₄", differences.m4 / self.m4),
        ];
        let or_infinite = |residual: f64| {
            if residual.is_nan() {
                f64::INFINITY
            } else {
                residual
            }
        };
        let larger = |a: (&'static str, f64), b: (&'static str, f64)| {
            if or_infinite(b.1) > a.1 {
                (b.0, or_infinite(b.1))
            } else {
                a
            }
        };
        residuals.into_iter().fold(("M₁", 0.0), larger)
    }

    /// The errors that are sure to fail: twice the tolerance, since rounding may take half away.
    /// The figure for Ψ is that of Ψ/ν.
    #[inline(always)]
    pub(super) fn resolutions(&self, root: Root, coverage: Coverage) -> ParameterErrors {
        let twice = 2.0 * self.tolerance();
        // The moments hold 1/λ, and g falls no faster than 1/x, so an error upwards shows less.
        let upwards = |part: f64, whole: f64| {
            if part < whole {
                part / (whole - part)
            } else {
                f64::INFINITY
            }
        };
        let gap = root.nu - (self.d - 1) as f64;
        ParameterErrors {
            mu0: twice * self.m2,
            lambda: upwards(twice * self.m3, 1.0),
            psi: twice * self.m1
                / if coverage == Coverage::Full {
                    1.0
                } else {
                    PROBE_SHARE
                },
            nu: upwards(twice * self.m4, root.slope * gap) * (gap / root.nu),
        }
    }

    /// The check, if it passes.
    pub(super) fn judge(&self, differences: &Differences, resolution: f64) -> Result<Check> {
        let ((block, residual), tolerance) = (self.worst(differences), self.tolerance());
        if residual <= tolerance {
            Ok(Check {
                residual,
                tolerance,
                resolution,
            })
        } else {
            Err(Error::CheckFailed {
                block,
                residual,
                tolerance,
            })
        }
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
