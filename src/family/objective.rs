//! The convex function A(η) − ⟨η, m⟩, whose minimum is the reverse map, over the free coordinates.

use super::derivatives::{Along, gradient, value};
use super::hessian::Hessian;
use super::noise::rounding_noise;
use super::{LogPartition, Params};
use crate::error::Result;
use crate::math::dense::dot;

pub(super) struct Objective<'a, F> {
    pub(super) family: &'a F,
    pub(super) start: Params,
    /// The entries that each coordinate moves.
    weights: Vec<f64>,
    /// m, times those weights.
    pub(super) target: Vec<f64>,
}

/// One point of the search, with the Newton step from it.
pub(super) struct Iterate {
    pub(super) eta: Vec<f64>,
    /// The roots of the Hessian's diagonal.
    pub(super) scales: Vec<f64>,
    /// Of the Hessian.
    pub(super) inverse: Vec<f64>,
    pub(super) step: Vec<f64>,
    /// The squared Newton decrement: twice the fall that the step predicts.
    pub(super) decrement: f64,
    /// The rounding error of each entry of m − ∇A.
    pub(super) rounding: Vec<f64>,
}

/// η + t·direction.
pub(super) fn moved(eta: &[f64], t: f64, direction: &[f64]) -> Vec<f64> {
    eta.iter().zip(direction).map(|(x, p)| x + t * p).collect()
}

impl<'a, F: LogPartition> Objective<'a, F> {
    pub(super) fn new(family: &'a F, m: &Params, start: Params) -> Result<Self> {
        let weights: Vec<f64> = start.coordinates().iter().map(|c| c.entries()).collect();
        let m = m.shaped_like(&start, "the moments")?.values();
        let target = m.iter().zip(&weights).map(|(m, w)| m * w).collect();
        Ok(Self {
            family,
            start,
            weights,
            target,
        })
    }

    pub(super) fn at(&self, eta: &[f64]) -> Params {
        self.start.with_values(eta)
    }

    /// `None` outside the domain.
    pub(super) fn value(&self, eta: &[f64]) -> Option<f64> {
        Some(value(self.family, &self.at(eta))? - dot(&self.target, eta))
    }

    /// The derivative at η + t·direction along that line, as a function of t. It is NaN outside the
    /// domain. Slopes keep digits that the objective's values lose.
    pub(super) fn slope_along(&self, eta: &[f64], direction: &[f64]) -> impl Fn(f64) -> f64 {
        let (as_params, pull) = (self.at(direction), dot(&self.target, direction));
        move |t| {
            let along = Along {
                family: self.family,
                direction: &as_params,
            };
            value(&along, &self.at(&moved(eta, t, direction))).map_or(f64::NAN, |a| a - pull)
        }
    }

    fn gradient(&self, eta: &[f64], dither: f64) -> Option<Vec<f64>> {
        let slopes = gradient(self.family, &self.at(eta), dither).ok()?;
        Some(
            slopes
                .iter()
                .zip(&self.weights)
                .map(|(g, w)| g * w)
                .collect(),
        )
    }

    /// `None` unless the Hessian is positive definite there, and the step finite.
    pub(super) fn iterate(&self, eta: Vec<f64>) -> Option<Iterate> {
        let hessian = Hessian::new(self.family, &self.at(&eta)).ok()?;
        let (inverse, slopes) = (hessian.inverse()?, self.gradient(&eta, 1.0)?);
        let mut rounding: Vec<f64> = self.target.iter().map(|m| f64::EPSILON * m.abs()).collect();
        for dither in [1.19, 1.37, 1.61, 1.83] {
            for (k, again) in self.gradient(&eta, dither)?.into_iter().enumerate() {
                rounding[k] += 0.5 * (again - slopes[k]).abs();
            }
        }
        let residual = moved(&self.target, -1.0, &slopes);
        let rows = inverse.chunks_exact(eta.len());
        let step: Vec<f64> = rows.map(|row| dot(row, &residual)).collect();
        let decrement = dot(&step, &residual);
        decrement.is_finite().then_some(Iterate {
            eta,
            scales: hessian.scales,
            inverse,
            step,
            decrement,
            rounding,
        })
    }

    /// Adds the digits that A loses in its values, which another seed does not reveal. It takes many
    /// gradients, so it waits until the search stops gaining.
    pub(super) fn measure_rounding(&self, here: &mut Iterate) {
        let noise = rounding_noise(&here.eta, here.eta.len(), |eta| self.gradient(eta, 1.0));
        for (rounding, noise) in here.rounding.iter_mut().zip(noise) {
            *rounding = rounding.max(2.0 * noise);
        }
    }
}

impl Iterate {
    /// How far rounding can move coordinate k of the answer.
    pub(super) fn error_bound(&self, k: usize) -> f64 {
        let row = &self.inverse[k * self.eta.len()..];
        let carried = row.iter().zip(&self.rounding).map(|(x, r)| x.abs() * r);
        // An entry that tends to 0 needs a floor. Far in a tail, the Hessian's own would be huge.
        let floor = self.scales[k].recip().min(1.0);
        carried.sum::<f64>() + f64::EPSILON * self.eta[k].abs().max(floor)
    }

    /// Whether the step in coordinate k is no larger than rounding explains.
    pub(super) fn is_settled_in(&self, k: usize) -> bool {
        self.step[k].abs() <= 4.0 * self.error_bound(k)
    }

    pub(super) fn is_settled(&self) -> bool {
        (0..self.eta.len()).all(|k| self.is_settled_in(k))
    }

    /// The rounding error of the objective's slope along a direction.
    pub(super) fn slope_error(&self, direction: &[f64]) -> f64 {
        let terms = direction.iter().zip(&self.rounding);
        terms.map(|(p, r)| p.abs() * r).sum()
    }
}
