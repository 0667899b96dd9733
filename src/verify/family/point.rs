//! What each formula of a derivation should give at one point, and how far rounding moves that.

use ndarray::Array2;

use super::derivatives::expected_gradient;
use crate::error::{Error, Result};
use crate::family::audit::{audit, faultless, first_order, with_noise};
use crate::family::derivatives::{Along, inside, uses_lift};
use crate::family::hessian::{self, Hessian};
use crate::family::noise::rounding_noise;
use crate::family::parametrisation::{Composed, jacobian};
use crate::family::{self, Identity, LogPartition, Parametrisation, Params};
use crate::math::Number;
use crate::math::dense::{dot, square};
use crate::verify::compare::Expected;

/// A safety factor on what rounding the moments does to a reverse map.
const REVERSE_MARGIN: f64 = 8.0;

/// A point in the user's own parameters θ.
pub(super) struct Point<'a, F, P> {
    family: &'a F,
    map: &'a P,
    pub(super) theta: Params,
    eta: Params,
    lifted: bool,
}

/// ⟨η, w⟩, whose derivatives in θ are those of the map alone.
struct Linear(Params);

impl LogPartition for Linear {
    fn log_partition<T: Number>(&self, eta: &Params<T>) -> Result<T> {
        Ok(eta.zip(&self.0, |x, w| x * w).total())
    }
}

impl<'a, F: LogPartition, P: Parametrisation> Point<'a, F, P> {
    pub(super) fn new(family: &'a F, map: &'a P, theta: &Params) -> Result<Self> {
        let theta = theta.validated()?;
        let eta = map.natural(&theta)?.validated()?;
        inside(family, &eta, "η")?;
        let lifted = uses_lift(&Composed(family, map), &theta);
        Ok(Self {
            family,
            map,
            theta,
            eta,
            lifted,
        })
    }

    pub(super) fn has_shapes_of(&self, other: &Self) -> bool {
        self.theta.shaped_like(&other.theta, "a point").is_ok()
    }

    /// η at other values of the free coordinates of θ.
    fn eta_at(&self, theta: &[f64]) -> Result<Params> {
        self.map
            .natural(&self.theta.with_values(theta))?
            .validated()
    }

    fn moments_at(&self, theta: &[f64]) -> Result<Vec<f64>> {
        Ok(family::forward(self.family, &self.eta_at(theta)?)?.values())
    }

    pub(super) fn moments(&self) -> Result<Params> {
        family::forward(self.family, &self.eta)
    }

    /// [`Error::WrongDerivative`] if differences contradict AD's gradient of A.
    pub(super) fn audit_gradient(&self) -> Result<()> {
        faultless(&first_order(self.family, &self.eta)?)
    }

    /// The same for the Hessian of A and the Jacobian of the map.
    pub(super) fn audit_hessian(&self) -> Result<Hessian> {
        self.eta.small_enough()?;
        let hessian = Hessian::new(self.family, &self.eta)?;
        audit(self.family, &self.eta, &hessian.scales)?;
        let weights = Linear(self.eta.with_values(&hessian.scales));
        faultless(&first_order(&Composed(&weights, self.map), &self.theta)?)?;
        Ok(hessian)
    }

    /// The same; or [`Error::NotConvex`].
    pub(super) fn audit_fisher(&self) -> Result<()> {
        match self.audit_hessian()?.flaw(self.family, &self.eta) {
            Err(flaw @ Error::NotConvex { .. }) => Err(flaw),
            _ => Ok(()),
        }
    }

    pub(super) fn mean(&self) -> Result<Params<Expected>> {
        let mut measured = first_order(self.family, &self.eta)?;
        // The map may lose digits too.
        if let Ok(through_map) = with_noise(&self.theta.values(), |theta| self.moments_at(theta)) {
            for (entry, (_, noise)) in measured.iter_mut().zip(through_map) {
                entry.noise = entry.noise.max(noise);
            }
        }
        Ok(expected_gradient(self.family, &self.eta, &measured))
    }

    fn fisher_at(&self, theta: &[f64]) -> Result<Vec<f64>> {
        let matrix = family::fisher(self.family, self.map, &self.theta.with_values(theta))?;
        Ok(matrix.into_iter().collect())
    }

    /// An entry that is zero is judged against √(FₖₖFₗₗ), which bounds it.
    pub(super) fn fisher(&self) -> Result<Array2<Expected>> {
        let entries = with_noise(&self.theta.values(), |theta| self.fisher_at(theta))?;
        let n = entries.len().isqrt();
        let deviation = |k: usize| entries[k * (n + 1)].0.abs().sqrt();
        Ok(Array2::from_shape_fn((n, n), |(k, l)| {
            let (value, noise) = entries[k * n + l];
            Expected::within_rounding(value, noise, self.lifted, || deviation(k) * deviation(l))
        }))
    }

    /// The Hessian of A(η(θ)), which is often mistaken for the Fisher information.
    pub(super) fn hessian(&self) -> Result<Array2<f64>> {
        let entries = hessian::entries(&Composed(self.family, self.map), &self.theta, 1.0)?;
        Ok(square(entries.len().isqrt(), entries))
    }

    /// θ itself. An error δ in the moments moves a reverse map by (JᵀFJ)⁻¹Jᵀδ.
    pub(super) fn reverse(&self) -> Result<Params<Expected>> {
        let (theta, m) = (self.theta.values(), self.moments()?.values());
        let noise = rounding_noise(&theta, m.len(), |theta| self.moments_at(theta).ok());
        let sizes = self.eta.coordinates().into_iter().zip(m).zip(noise);
        let errors: Vec<f64> = sizes
            .map(|((c, m), noise)| c.entries() * (f64::EPSILON * m.abs() + 2.0 * noise))
            .collect();
        let columns: Vec<Vec<f64>> = jacobian(self.map, &self.theta)?
            .iter()
            .map(Params::values)
            .collect();
        let (fisher, n) = (Hessian::of_entries(self.fisher_at(&theta)?), theta.len());
        let inverse = fisher.inverse();
        let entry = |k: usize| {
            let carried = inverse.as_ref().map_or(f64::INFINITY, |inverse| {
                let response = |i: usize| (0..n).map(|l| inverse[k * n + l] * columns[l][i]).sum();
                let responses: Vec<f64> = (0..errors.len()).map(response).map(f64::abs).collect();
                dot(&responses, &errors)
            });
            let unit = fisher.scales[k].recip();
            let noise = REVERSE_MARGIN * (carried + f64::EPSILON * theta[k].abs());
            Expected::within_rounding(theta[k], noise, self.lifted, || unit)
        };
        Ok(self
            .theta
            .with_values(&(0..n).map(entry).collect::<Vec<_>>()))
    }

    /// The η of an answer of the reverse map, and what that should be.
    pub(super) fn reverse_in_eta(&self, answer: &Params) -> Result<(Params, Params<Expected>)> {
        let eta = self
            .map
            .natural(&answer.shaped_like(&self.theta, "the answer")?)?;
        Ok((
            eta,
            Point::new(self.family, &Identity, &self.eta)?.reverse()?,
        ))
    }

    pub(super) fn entropy(&self, mean_log_base: f64) -> Result<Expected> {
        let entropy = |theta: &[f64]| {
            Ok(vec![family::entropy(
                self.family,
                &self.eta_at(theta)?,
                mean_log_base,
            )?])
        };
        let (value, noise) = with_noise(&self.theta.values(), entropy)?[0];
        let noise = noise + 16.0 * f64::EPSILON * mean_log_base.abs();
        Ok(Expected::within_rounding(value, noise, self.lifted, || 1.0))
    }

    /// KL(self ‖ q). The noise is that of the plain formula, whose terms cancel for close arguments.
    pub(super) fn kl(&self, q: &Self) -> Result<Expected> {
        let (family, ours) = (self.family, self.theta.values());
        let both = [&ours[..], &q.theta.shaped_like(&self.theta, "q")?.values()].concat();
        let plain = |both: &[f64]| {
            let (p, q) = both.split_at(ours.len());
            let (p, q) = (self.eta_at(p)?, self.eta_at(q)?);
            let direction = &q.zip(&p, |q, p| q - p);
            let slope = Along { family, direction }.log_partition(&p)?;
            Ok(vec![
                inside(family, &q, "q")? - inside(family, &p, "p")? - slope,
            ])
        };
        let (value, noise) = (
            family::kl(family, &self.eta, &q.eta)?,
            with_noise(&both, plain)?[0].1,
        );
        // A divergence that is lost in rounding is not a zero that a formula could be held to.
        Ok(Expected::within_rounding(value, noise, self.lifted, || {
            f64::INFINITY
        }))
    }
}
