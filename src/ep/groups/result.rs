//! What a hierarchical fit returns.

use std::fmt;

use ndarray::{Array1, Array2, Array3};

use super::iteration::Obstacle;
use crate::params::Niw;

/// The answer of [`fit`](super::fit). It prints as a sentence that says whether EP converged, and if it did not,
/// why and what to try.
#[derive(Clone, Debug)]
#[must_use = "EP may not have converged"]
pub struct Fit {
    pub(super) niw: Niw,
    pub(super) group_mean: Array2<f64>,
    pub(super) group_cov: Array3<f64>,
    pub(super) integration_error: f64,
    pub(super) sweeps: usize,
    pub(super) outcome: Result<(f64, Array1<f64>), Obstacle>,
}

impl Fit {
    /// The approximate posterior of (μ, Σ). Unless EP [converged](Self::converged), this and the groups' moments
    /// are only where it stopped.
    pub fn niw(&self) -> &Niw {
        &self.niw
    }

    /// Whether EP reached a fixed point.
    pub fn converged(&self) -> bool {
        self.outcome.is_ok()
    }

    /// An estimate of the KL divergence, in nats, from EP's exact fixed point: that between the fixed points of the
    /// last two quadrature rules. It is infinite if there were not two. It says nothing of EP's own error.
    pub fn integration_error(&self) -> f64 {
        self.integration_error
    }

    /// EP's estimate of ln p(data), with every constant of the likelihood; `None` unless it converged.
    pub fn log_evidence(&self) -> Option<f64> {
        self.outcome.as_ref().ok().map(|(evidence, _)| *evidence)
    }

    /// The leave-one-out log predictive density of each group's data, given the other groups'; `None` unless
    /// EP converged.
    pub fn loo(&self) -> Option<&Array1<f64>> {
        self.outcome.as_ref().ok().map(|(_, loo)| loo)
    }

    /// The posterior mean of each group's θ, of shape `[groups, d]`.
    pub fn group_mean(&self) -> &Array2<f64> {
        &self.group_mean
    }

    /// The posterior covariance of each group's θ, of shape `[groups, d, d]`. It is infinite throughout for a group
    /// whose θ has no covariance, which can happen if ν < d + 2 and its data leave a direction unbounded.
    pub fn group_cov(&self) -> &Array3<f64> {
        &self.group_cov
    }

    /// The sweeps over the groups, with those of every rule and every attempt.
    pub fn sweeps(&self) -> usize {
        self.sweeps
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const NO_FIXED_POINT: &str = "EP may have no fixed point here, which is most common with few groups and a \
            weak prior. Try a prior with a larger ν and λ, or use MCMC";
        let Err(obstacle) = &self.outcome else {
            let (sweeps, error) = (self.sweeps, self.integration_error);
            return write!(
                f,
                "EP converged in {sweeps} sweeps, with an integration error of {error:.0e} nats"
            );
        };
        f.write_str("EP did not converge: ")?;
        match obstacle {
            Obstacle::ImproperCavity { group } => {
                write!(
                    f,
                    "the cavity of group {group} became improper, even with damping. {NO_FIXED_POINT}"
                )
            }
            Obstacle::Unsettled { sweeps } => {
                write!(
                    f,
                    "the sites still moved after {sweeps} damped sweeps. {NO_FIXED_POINT}"
                )
            }
            Obstacle::Integral { group, cause } => {
                write!(
                    f,
                    "the tilted moments of group {group} could not be computed ({cause}). {NO_FIXED_POINT}"
                )
            }
            Obstacle::CoarseIntegrals { nats } => write!(
                f,
                "the two finest quadrature rules give answers {nats:.1e} nats apart. Some group's posterior is far \
                 from normal in too many dimensions. Try fewer coefficients or a tighter prior, or use MCMC"
            ),
        }
    }
}
