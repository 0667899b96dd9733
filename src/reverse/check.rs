//! The AD check: does ∇A of the answer give the input back?
//!
//! Rounding moves entry (i, j) of η₁ by up to ε·√(η₁ᵢᵢη₁ⱼⱼ). Each entry of m is compared on the scale
//! of the change that this causes in it, which follows the conditioning and the units.

use super::Root;
use crate::ad::{Gradient, gradient_at};
use crate::error::{Error, Result};
use crate::math::dense::{diagonal, entries, flat, rounding};
use crate::math::validate;
use crate::params::{Mean, Niw};

/// The tolerance, in units of the rounding error of a sum of d terms.
const SLACK: f64 = 8.0;

/// How well the AD forward map of an answer gives back the moments that it was found from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Check {
    residual: f64,
    tolerance: f64,
}

impl Check {
    /// The largest difference in any entry of m, over that entry's sensitivity to relative changes
    /// in η. It is near 1e-16 for a right answer, in any units and at any conditioning.
    pub fn residual(&self) -> f64 {
        self.residual
    }

    /// The largest residual that rounding explains: 8(2 + √d) × 2⁻⁵².
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// The check that the answer passed, and the moments that it maps back to.
    #[inline(always)]
    pub(super) fn of(answer: &Niw, root: Root, m: &Mean) -> Result<(Self, Gradient)> {
        let scales = Scales::new(answer, m);
        let amplification = validate::result("η", scales.amplification)?;
        // The scales are first-order bounds. Once rounding can move Ψ by its own size they bound
        // nothing, and neither a pass nor a failure would mean anything.
        if amplification * f64::EPSILON >= 0.25 {
            return Err(Error::TooIllConditioned { amplification });
        }
        let image = gradient_at(answer)?;
        let residuals = scales.residuals(&image, m, answer, root.slope);
        let (residual, tolerance) = (
            residuals.into_iter().fold(0.0, larger),
            SLACK * rounding(m.dim()),
        );
        if residual <= tolerance {
            return Ok((
                Self {
                    residual,
                    tolerance,
                },
                image,
            ));
        }
        let worst = residuals.iter().position(|&r| r == residual).unwrap_or(0);
        Err(Error::CheckFailed {
            block: ["M₁", "m₂", "m₃", "m₄"][worst],
            residual,
            tolerance,
        })
    }
}

struct Scales {
    /// With S = −2M₁ and sⱼ = √(η₁ⱼⱼ/ν): the pairs (rᵢ, 1/rᵢ), where r = |S|s.
    reach: Vec<(f64, f64)>,
    /// rᵀs, the sensitivity of ln|Ψ|.
    amplification: f64,
}

impl Scales {
    #[inline(always)]
    fn new(answer: &Niw, m: &Mean) -> Self {
        let (d, per_nu) = (m.dim(), answer.nu().recip());
        // The second place holds s until every rᵢ is known.
        let mut reach = vec![(1.0, 1.0); d];
        for ((pair, psi), mu) in reach
            .iter_mut()
            .zip(diagonal(d, flat(answer.psi())))
            .zip(flat(answer.mu0()))
        {
            *pair = (0.0, ((psi + answer.lambda() * mu * mu) * per_nu).sqrt());
        }
        for (j, row) in entries(d, m.m1()).chunks_exact(d).enumerate() {
            let twice_size = 2.0 * reach[j].1;
            for ((r, _), m1) in reach.iter_mut().zip(row) {
                *r += m1.abs() * twice_size;
            }
        }
        let mut amplification = 0.0;
        for (r, second) in &mut reach {
            amplification += *r * *second;
            *second = r.recip();
        }
        Self {
            reach,
            amplification,
        }
    }

    /// The worst scaled difference in each block.
    #[inline(always)]
    fn residuals(&self, image: &Gradient, m: &Mean, answer: &Niw, slope: f64) -> [f64; 4] {
        let (d, nu, mu0) = (m.dim(), answer.nu(), flat(answer.mu0()));
        let offset: f64 = self
            .reach
            .iter()
            .zip(mu0)
            .map(|((r, _), mu)| r * mu.abs())
            .sum();
        let (found, given) = (&image.m1, entries(d, m.m1()));
        let (mut m1, mut m2) = (0.0, 0.0);
        for (i, &(_, per_reach)) in self.reach.iter().enumerate() {
            let row = i * (d + 1)..(i + 1) * d;
            let pairs = found[row.clone()]
                .iter()
                .zip(&given[row])
                .zip(&self.reach[i..]);
            let worst = pairs
                .map(|((a, b), (_, per))| (a - b).abs() * per)
                .fold(0.0, larger);
            m1 = larger(m1, 2.0 * worst * per_reach);
            m2 = larger(m2, (image.m2[i] - m.m2()[i]).abs() * per_reach);
        }
        let m3_scale = d as f64 / (2.0 * answer.lambda()) + offset * offset;
        let m4_scale = self.amplification + m.m4().abs() + d as f64 * nu.ln().abs() + nu * slope;
        [
            m1,
            m2 / offset.max(f64::MIN_POSITIVE),
            (image.m3 - m.m3()).abs() / m3_scale,
            (image.m4 - m.m4()).abs() / m4_scale,
        ]
    }
}

/// `f64::max` without its handling of NaN, which is slow and which finite moments cannot need.
#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2};

    use super::super::{Reverse, reverse, solve_nu};
    use super::*;
    use crate::ad::forward;

    const PLANTED: f64 = 1.0 + 1e-9;

    /// Moments of ordinary distributions, in plain and in wildly mixed units.
    fn ordinary_moments() -> impl Iterator<Item = Mean> {
        let cases = [1, 2, 3, 8, 30]
            .into_iter()
            .flat_map(|d| [(d, 1.0), (d, 1e40_f64)]);
        cases.map(|(d, spread)| {
            let unit = |i: usize| spread.powi(i as i32 % 3 - 1);
            let mu0 = Array1::from_shape_fn(d, |i| unit(i) * (1.0 - 0.7 * (i % 4) as f64));
            let psi = Array2::from_shape_fn((d, d), |(i, j)| {
                unit(i) * unit(j) * 9.0 * 0.5_f64.powi(i.abs_diff(j) as i32)
            });
            forward(&Niw::new(mu0, 2.5, psi, d as f64 + 4.5).unwrap().natural()).unwrap()
        })
    }

    #[test]
    fn an_error_planted_in_any_parameter_is_caught() {
        for m in ordinary_moments() {
            let right = reverse(&m).unwrap();
            for planted in 0..4 {
                let by = |parameter: usize| if parameter == planted { PLANTED } else { 1.0 };
                let p = right.niw();
                let niw = Niw::new(
                    p.mu0() * by(0),
                    p.lambda() * by(1),
                    p.psi() * by(2),
                    p.nu() * by(3),
                )
                .unwrap();
                let verdict = Check::of(&niw, right.root, &m).map(|(check, _)| check);
                assert!(
                    matches!(verdict, Err(Error::CheckFailed { .. })),
                    "d = {}, parameter {planted}: {verdict:?}",
                    m.dim()
                );
            }
        }
    }

    #[test]
    fn an_error_planted_in_the_root_is_caught_in_m4() {
        for m in ordinary_moments() {
            let wrong_root = |d, c| {
                solve_nu(d, c).map(|root| Root {
                    nu: root.nu * PLANTED,
                    ..root
                })
            };
            let verdict = Reverse::new().run_with(&m, &wrong_root);
            assert!(
                matches!(verdict, Err(Error::CheckFailed { block: "m₄", .. })),
                "{verdict:?}"
            );
        }
    }
}
