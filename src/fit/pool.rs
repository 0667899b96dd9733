//! A weighted average of moments, taken about an origin near the data.
//!
//! About 0, m₃ would hold λ only in its last digits when μ is many standard deviations away. The
//! origin is the location of the draw with the most influence on μ₀, so an outlier cannot become it.

use super::average::{Average, Shares};
use crate::error::Result;
use crate::math::dense::{diagonal, flat, two_sum};
use crate::math::kernel::eigenvalues;
use crate::math::validate;
use crate::params::{Blocks, Mean, View};
use crate::reverse::{Estimate, ParameterErrors, reverse};

/// Each move of the origin adds rounding error, so it moves only to a draw with e times as much influence.
const HYSTERESIS: f64 = 1.0;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Pool {
    pub(super) origin: Vec<f64>,
    /// The [`influence`] of the member that gave the origin.
    pub(super) influence: f64,
    pub(super) weight: f64,
    /// The compensation term of the sum `weight`.
    pub(super) lost_weight: f64,
    /// Of the statistics of (μ − origin, Σ).
    pub(super) average: Average,
    /// About how much rounding of locations has added to d/λ.
    pub(super) noise: f64,
}

/// One draw or component, about the origin of the pool that it joins.
#[derive(Clone, Copy)]
pub(super) struct Member<'a> {
    pub(super) weight: f64,
    pub(super) moments: View<'a>,
    /// The relative error of its moments.
    pub(super) rounding: f64,
    pub(super) noise: f64,
}

/// ln(weight × typical precision): the log of a member's weight in the precision-weighted mean μ₀.
pub(super) fn influence(weight: f64, m4: f64, d: usize) -> f64 {
    weight.ln() + 2.0 * m4 / d as f64
}

/// The relative error in the inverse of a matrix with this condition number κ.
pub(super) fn rounding_of(kappa: f64) -> f64 {
    (0.5 * f64::EPSILON * kappa).min(1.0)
}

/// About how much storing this location in `f64` adds to d/λ.
pub(super) fn rounding_noise(moments: View<'_>, location: &[f64]) -> f64 {
    uncancelled_square(moments, location.iter().map(|mu| mu * (f64::EPSILON / 4.0))).min(f64::MAX)
}

/// Σ (Σ⁻¹)ᵢᵢ xᵢ², which bounds the terms of xᵀΣ⁻¹x whatever they cancel to.
fn uncancelled_square(moments: View<'_>, x: impl Iterator<Item = f64>) -> f64 {
    diagonal(moments.vector.len(), moments.matrix)
        .zip(x)
        .map(|(m1, x)| -2.0 * m1 * x * x)
        .sum()
}

/// The moments with the same Ψ and ν, but μ₀ = 0 and λ = 1.
pub(super) fn sigma_alone(m: View<'_>) -> Mean {
    let d = m.vector.len();
    Mean(Blocks::new(
        m.matrix.to_vec(),
        vec![0.0; d],
        -0.5 * d as f64,
        m.of_nu,
    ))
}

impl Pool {
    pub(super) fn of_one(origin: Vec<f64>, influence: f64, member: Member<'_>) -> Self {
        let Member {
            weight,
            moments,
            rounding,
            noise,
        } = member;
        let moments = Mean(moments.to_blocks());
        Self {
            origin,
            influence,
            weight,
            lost_weight: 0.0,
            average: Average::of_one(moments, rounding),
            noise,
        }
    }

    pub(super) fn moments(&self) -> View<'_> {
        self.average.moments.0.view()
    }

    /// Whether a member of this influence would leave the origin where it is.
    pub(super) fn outweighs(&self, influence: f64) -> bool {
        influence <= self.influence + HYSTERESIS
    }

    /// Whether [`add`](Self::add) is sure not to overflow. Each diagonal bounds its matrix, and with
    /// m₃ its vector.
    pub(super) fn has_room(&self, member: &Member<'_>) -> bool {
        let modest = |m: View<'_>| {
            diagonal(m.vector.len(), m.matrix)
                .fold(m.of_lambda.abs() < 1e300, |all, x| all & (x.abs() < 1e300))
        };
        modest(member.moments)
            && modest(self.moments())
            && (self.weight + member.weight).is_finite()
    }

    /// Adds a member. The caller has checked [`has_room`](Self::has_room).
    pub(super) fn add(&mut self, member: Member<'_>) -> Shares {
        let shares = self.gain(member.weight, member.noise);
        let error_bound = View {
            of_nu: 1.0,
            ..member.moments
        };
        self.average
            .absorb(shares, member.moments, error_bound, member.rounding);
        shares
    }

    fn gain(&mut self, weight: f64, noise: f64) -> Shares {
        let shares = Shares::of(self.weight, weight);
        (self.weight, self.lost_weight) = two_sum(self.weight, weight + self.lost_weight);
        self.noise = shares.blend(self.noise, noise);
        shares
    }

    /// Multiplies every weight by e to this power. The total stays positive.
    pub(super) fn rescale(&mut self, ln_factor: f64) {
        self.weight = (self.weight * ln_factor.exp()).max(f64::MIN_POSITIVE);
        self.lost_weight *= ln_factor.exp();
        self.influence += ln_factor;
    }

    /// The average of both.
    pub(super) fn join(&self, other: &Self) -> Result<Self> {
        let lead = if self.outweighs(other.influence) {
            self
        } else {
            other
        };
        let (mut joined, other) = (self.about(lead), other.about(lead));
        let shares = joined.gain(other.weight, other.noise);
        joined.average.absorb(
            shares,
            other.moments(),
            other.average.error_bound.0.view(),
            1.0,
        );
        validate::result("the sum of the weights", joined.weight)?;
        joined.average.moments.0.validate("the average moments")?;
        Ok(joined)
    }

    /// The same average, about the origin of `lead`.
    fn about(&self, lead: &Self) -> Self {
        let mut moved = Self {
            origin: lead.origin.clone(),
            influence: lead.influence,
            ..self.clone()
        };
        if self.origin != lead.origin {
            let shift: Vec<f64> = self
                .origin
                .iter()
                .zip(&lead.origin)
                .map(|(from, to)| from - to)
                .collect();
            moved.average.translate(&shift);
            moved.noise = (self.noise
                + f64::EPSILON * uncancelled_square(self.moments(), shift.into_iter()))
            .min(f64::MAX);
        }
        moved
    }

    /// The checked reverse map, about the origin.
    pub(super) fn reverse_centred(&self) -> Result<Estimate> {
        let found = reverse(&self.average.moments)?;
        let (niw, mut further) = (found.niw(), self.errors_of_sigma(&found));
        let d = niw.dim() as f64;
        let mut error_bound = self.average.error_bound.clone();
        error_bound.translate(flat(&-niw.mu0()));
        further.lambda = (2.0 * error_bound.m3().abs() + self.noise) * niw.lambda() / d;
        // By Cauchy-Schwarz, from the errors of Ψ/ν and of d/λ.
        further.mu0 =
            ((further.psi - further.nu).abs() * 2.0 * error_bound.m3().abs() * niw.lambda()).sqrt();
        Ok(found.with_further_errors(further))
    }

    /// Moves an answer of [`reverse_centred`](Self::reverse_centred) back to the caller's origin.
    pub(super) fn restore(&self, centred: Estimate) -> Result<Estimate> {
        let error = 2.0
            * rounding_noise(self.moments(), &self.origin).sqrt()
            * centred.niw().lambda().sqrt();
        centred.translated(&self.origin, error)
    }

    /// The checked reverse map of Σ's moments alone, with μ₀ = 0 and λ = 1.
    pub(super) fn reverse_sigma(&self) -> Result<Estimate> {
        let found = reverse(&sigma_alone(self.moments()))?;
        let further = self.errors_of_sigma(&found);
        Ok(found.with_further_errors(further))
    }

    /// What the members' own rounding adds to the errors of Ψ and ν.
    fn errors_of_sigma(&self, found: &Estimate) -> ParameterErrors {
        let (niw, error_bound) = (found.niw(), &self.average.error_bound);
        let spectrum = eigenvalues(niw.dim(), &niw.factor().congruence(flat(error_bound.m1())));
        let of_s = 2.0 * spectrum[0].abs() / niw.nu();
        let nu = (of_s + error_bound.m4()) / found.log_slope();
        ParameterErrors {
            psi: of_s + nu,
            nu,
            ..ParameterErrors::default()
        }
    }
}
