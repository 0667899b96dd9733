//! What a hierarchical fit returns.

use std::fmt;

use ndarray::{Array1, Array2, Array3};

use super::iteration::Obstacle;
use super::widths::Z;
use crate::fit::Warning;
use crate::params::Niw;
use crate::text::significant;

/// The answer of [`fit`](super::fit). It prints as whether EP converged, with intervals for μ and any warnings; or
/// if it did not, as why and what to try.
#[derive(Clone, Debug)]
#[must_use = "EP may not have converged"]
pub struct Fit {
    pub(super) niw: Niw,
    pub(super) group_mean: Array2<f64>,
    pub(super) group_cov: Array3<f64>,
    pub(super) integration_error: f64,
    pub(super) sweeps: usize,
    pub(super) mu_cov: Option<Array2<f64>>,
    pub(super) warnings: Vec<Warning>,
    /// The likely reason that there is no fixed point.
    pub(super) advice: String,
    pub(super) outcome: Result<(f64, Array1<f64>), Obstacle>,
}

impl Fit {
    /// The approximate posterior of (μ, Σ). Unless EP [converged](Self::converged), this and the groups' moments
    /// are only where it stopped.
    pub fn niw(&self) -> &Niw {
        &self.niw
    }

    /// A posterior covariance of μ that, unlike the NIW's, is not tied to Σ. Take intervals for μ from this.
    ///
    /// It is `None` unless EP converged, and infinite if ν ≤ d + 1.
    pub fn mu_cov(&self) -> Option<&Array2<f64>> {
        self.mu_cov.as_ref()
    }

    /// Where the intervals for μ from the NIW, or from [`mu_cov`](Self::mu_cov) too, would mislead.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// Whether EP reached a fixed point, and found no rival to it. That does not make it the true posterior.
    pub fn converged(&self) -> bool {
        self.outcome.is_ok()
    }

    /// An estimate of the KL divergence, in nats, from EP's exact fixed point: that between the fixed points of the
    /// last two quadratures. It is infinite if there were not two. It says nothing of EP's own error.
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

    /// The sweeps over the groups, with those of every quadrature and every attempt.
    pub fn sweeps(&self) -> usize {
        self.sweeps
    }
}

/// `information` is the mean of that in the groups.
pub(super) fn advice(prior: &Niw, found: &Fit, information: Option<Array2<f64>>) -> String {
    let (n, d) = found.group_mean.dim();
    let information = information.unwrap_or_else(|| Array2::zeros((d, d)));
    // The prior's variance of a coordinate between groups, over its sampling variance in one group.
    let shares = &information.diag() * &prior.psi().diag() / prior.nu();
    let is_fixed = |share: &f64| {
        *share > 0.0 && *share < 1e-3 && shares.iter().any(|other| *other > 30.0 * share)
    };
    let is_tied = |&(i, j): &(usize, usize)| {
        information[[i, j]].powi(2) > 0.9999 * information[[i, i]] * information[[j, j]]
    };
    let tied = (0..d)
        .flat_map(|i| (i + 1..d).map(move |j| (i, j)))
        .find(is_tied);
    match (shares.iter().position(is_fixed), tied) {
        (_, Some((i, j))) => format!(
            "θ[{i}] and θ[{j}] can hardly be told apart in the data, as with an intercept and a covariate far from 0. Centre it, or use the sampler"
        ),
        (Some(k), _) if prior.nu() < 1e4 => format!(
            "The prior hardly lets θ[{k}] vary between groups. For a coefficient that all groups share, use `shared` in the sampler"
        ),
        _ if matches!(found.outcome, Err(Obstacle::Ambiguous { .. })) => "The posterior may have two modes. Use the sampler".to_owned(),
        _ if n <= 10 * d && prior.gap().min(prior.lambda()) < 5.0 => {
            "With so few groups and a weak prior, EP may have no fixed point. Try a prior with a larger ν and λ, or use the sampler"
                .to_owned()
        }
        _ => "EP may have no fixed point here; a group far from the others can cause that. Use the sampler".to_owned(),
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Err(obstacle) = &self.outcome else {
            return self.write_answer(f);
        };
        let advice = &self.advice;
        f.write_str("EP did not converge: ")?;
        match obstacle {
            Obstacle::ImproperCavity { group } => {
                write!(
                    f,
                    "the cavity of group {group} became improper, even with damping. {advice}"
                )
            }
            Obstacle::Unsettled { sweeps } => write!(
                f,
                "the sites still moved after {sweeps} damped sweeps. {advice}"
            ),
            Obstacle::Integral { group, cause } => {
                write!(
                    f,
                    "the tilted moments of group {group} could not be computed ({cause}). {advice}"
                )
            }
            Obstacle::Ambiguous { nats } => write!(
                f,
                "the fit is ambiguous. A narrow start and a wide one lead to different fixed points, whose log evidences \
                 are only {nats:.1} apart. {advice}"
            ),
            Obstacle::CoarseIntegrals { nats } => write!(
                f,
                "the two finest quadratures give answers {nats:.1e} nats apart. Some group's posterior is far from \
                 normal in too many dimensions. Try fewer coefficients or a tighter prior, or use the sampler"
            ),
        }?;
        f.write_str(", in the module `hierarchical`")
    }
}

impl Fit {
    fn write_answer(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sweeps, error) = (self.sweeps, self.integration_error);
        write!(
            f,
            "EP converged in {sweeps} sweeps, with an integration error of {error:.0e} nats. It approximates the posterior."
        )?;
        let variances = self.mu_cov.iter().flat_map(|mu_cov| mu_cov.diag());
        for (k, (mean, variance)) in self.niw.mu0().iter().zip(variances).enumerate() {
            let reach = Z * variance.sqrt();
            let digits = 3 + ((mean.abs() / reach).log10() as usize).min(13);
            let [mean, low, high] =
                [0.0, -reach, reach].map(|step| significant(mean + step, digits));
            write!(
                f,
                "\n  μ[{k}] = {mean}, with the 95% interval {low} to {high}"
            )?;
        }
        self.warnings
            .iter()
            .try_for_each(|warning| write!(f, "\nWarning: {warning}"))
    }
}
