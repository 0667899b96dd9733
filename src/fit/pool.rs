//! A weighted average of moments, taken about an origin near the data.
//!
//! About 0, m₃ would hold λ only in its last digits when μ is many standard deviations away. The
//! origin is the location of the member that pulls hardest on μ₀, so an outlier cannot become it.

use crate::error::Result;
use crate::math::dense::{diagonal, flat};
use crate::math::validate;
use crate::params::{Blocks, Mean};
use crate::reverse::{Estimate, reverse};

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Pool {
    pub(super) origin: Vec<f64>,
    /// The [`influence`] of the member that gave the origin.
    pub(super) influence: f64,
    pub(super) weight: f64,
    /// The average moments of (μ − origin, Σ).
    pub(super) moments: Mean,
    /// About how much rounding of locations has added to d/λ.
    pub(super) noise: f64,
}

/// ln(weight × typical precision): how hard a member pulls on μ₀.
pub(super) fn influence(weight: f64, m4: f64, d: usize) -> f64 {
    weight.ln() + 2.0 * m4 / d as f64
}

/// About how much storing this location in `f64` adds to d/λ.
pub(super) fn rounding_noise(moments: &Mean, location: &[f64]) -> f64 {
    uncancelled_square(moments, location.iter().map(|mu| mu * (f64::EPSILON / 4.0))).min(f64::MAX)
}

/// Σ (Σ⁻¹)ᵢᵢ xᵢ², which bounds the terms of xᵀΣ⁻¹x whatever they cancel to.
fn uncancelled_square(moments: &Mean, x: impl Iterator<Item = f64>) -> f64 {
    diagonal(moments.dim(), flat(moments.m1()))
        .zip(x)
        .map(|(m1, x)| -2.0 * m1 * x * x)
        .sum()
}

/// The shares of two weights in their sum. Each is divided out, because 1 − share loses a small one.
#[derive(Clone, Copy)]
pub(super) struct Shares(pub(super) f64, pub(super) f64);

impl Shares {
    pub(super) fn of(first: f64, second: f64) -> Self {
        Self(first / (first + second), second / (first + second))
    }

    /// The weighted mean, which is exact for equal values.
    pub(super) fn blend(self, first: f64, second: f64) -> f64 {
        if self.0 >= self.1 {
            first + self.1 * (second - first)
        } else {
            second + self.0 * (first - second)
        }
    }
}

impl Pool {
    /// The average of both.
    pub(super) fn join(&self, other: &Self) -> Result<Self> {
        let (lead, rest) = if other.influence > self.influence {
            (other, self)
        } else {
            (self, other)
        };
        let moved = (rest.origin != lead.origin).then(|| rest.about(&lead.origin));
        let rest = moved.as_ref().unwrap_or(rest);
        let shares = Shares::of(lead.weight, rest.weight);
        let moments = lead
            .moments
            .0
            .zip(&rest.moments.0, |a, b| shares.blend(a, b));
        moments.intact("the average moments")?;
        Ok(Self {
            origin: lead.origin.clone(),
            influence: lead.influence,
            weight: validate::result("the sum of the weights", lead.weight + rest.weight)?,
            moments: Mean(moments),
            noise: shares.blend(lead.noise, rest.noise),
        })
    }

    fn about(&self, origin: &[f64]) -> Self {
        let shift: Vec<f64> = self
            .origin
            .iter()
            .zip(origin)
            .map(|(from, to)| from - to)
            .collect();
        let mut moved = Self {
            origin: origin.to_vec(),
            ..self.clone()
        };
        moved.moments.translate(&shift);
        moved.noise = (self.noise
            + f64::EPSILON * uncancelled_square(&self.moments, shift.into_iter()))
        .min(f64::MAX);
        moved
    }

    /// The checked reverse map, about the origin.
    pub(super) fn reverse(&self) -> Result<Estimate> {
        reverse(&self.moments)
    }

    /// The checked reverse map of Σ's moments alone, with μ₀ = 0 and λ = 1.
    pub(super) fn reverse_sigma(&self) -> Result<Estimate> {
        let (m, d) = (&self.moments, self.origin.len());
        reverse(&Mean(Blocks::new(
            flat(m.m1()).to_vec(),
            vec![0.0; d],
            -0.5 * d as f64,
            m.m4(),
        )))
    }
}
