//! What the sampler returns.

use std::fmt;

use ndarray::{Array2, Array3, Array4, Axis};

use super::group_draws::GroupPosteriors;
use super::summary::{Quantity, Summary};
use crate::fit::Warning;

/// Draws from the posterior of a hierarchical model. Their first two axes are the chains and the draws.
///
/// It prints as its warnings, a table of the quantities, and the prior.
#[derive(Clone, Debug)]
#[must_use = "the chains may not have converged"]
pub struct Fit {
    mu: Array3<f64>,
    cov: Array4<f64>,
    shared: Array3<f64>,
    residual_sd: Option<Array2<f64>>,
    groups: GroupPosteriors,
    summary: Summary,
    warnings: Vec<Warning>,
    prior: String,
}

impl Fit {
    /// Each draw is a row of μ, β, Σ and the residual standard deviation, if there is one.
    pub(super) fn new(
        draws: &Array3<f64>,
        m: usize,
        groups: GroupPosteriors,
        summary: Summary,
        warnings: Vec<Warning>,
        prior: String,
    ) -> Self {
        let ((chains, length, width), d) = (draws.dim(), groups.mean.ncols());
        let sigma = |(chain, draw, i, j)| draws[[chain, draw, m + i * d + j]];
        Self {
            mu: draws.slice_axis(Axis(2), (..d).into()).to_owned(),
            cov: Array4::from_shape_fn((chains, length, d, d), sigma),
            shared: draws.slice_axis(Axis(2), (d..m).into()).to_owned(),
            residual_sd: (width > m + d * d)
                .then(|| draws.index_axis(Axis(2), width - 1).to_owned()),
            groups,
            summary,
            warnings,
            prior,
        }
    }

    /// μ, the mean of θ over the groups.
    pub fn mu(&self) -> &Array3<f64> {
        &self.mu
    }

    /// Σ, the covariance of θ over the groups.
    pub fn cov(&self) -> &Array4<f64> {
        &self.cov
    }

    /// β, the shared coefficients.
    pub fn shared(&self) -> &Array3<f64> {
        &self.shared
    }

    /// The residual standard deviation, if some group's is unknown.
    pub fn residual_sd(&self) -> Option<&Array2<f64>> {
        self.residual_sd.as_ref()
    }

    /// The posterior mean of each group's θ, of shape `[groups, d]`.
    pub fn group_mean(&self) -> &Array2<f64> {
        &self.groups.mean
    }

    /// The posterior covariance of each group's θ, of shape `[groups, d, d]`.
    pub fn group_cov(&self) -> &Array3<f64> {
        &self.groups.covariance
    }

    /// The draws of each group's θ, of shape `[chains, draws, groups, d]`, if [they were kept](super::Model::keep_groups).
    pub fn theta(&self) -> Option<&Array4<f64>> {
        self.groups.draws.as_ref()
    }

    /// The rows of the table: μ, β, the standard deviations, the correlations and the residual.
    pub fn quantities(&self) -> &[Quantity] {
        &self.summary.table
    }

    /// The largest R̂ in the table.
    pub fn rhat(&self) -> f64 {
        self.quantities()
            .iter()
            .map(Quantity::rhat)
            .fold(0.0, f64::max)
    }

    /// The smallest bulk effective sample size in the table.
    pub fn ess_bulk(&self) -> f64 {
        self.quantities()
            .iter()
            .map(Quantity::ess_bulk)
            .fold(f64::INFINITY, f64::min)
    }

    /// The smallest tail effective sample size in the table.
    pub fn ess_tail(&self) -> f64 {
        self.quantities()
            .iter()
            .map(Quantity::ess_tail)
            .fold(f64::INFINITY, f64::min)
    }

    /// Reasons to doubt the draws. There are none if the chains converged.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for warning in &self.warnings {
            writeln!(f, "Warning: {warning}\n")?;
        }
        let ((chains, draws, _), groups) = (self.mu.dim(), self.groups.mean.nrows());
        writeln!(
            f,
            "Groups: {groups}. Chains: {chains}, of {draws} draws each.\n"
        )?;
        write!(f, "{}\nPrior", self.summary)?;
        self.prior
            .lines()
            .try_for_each(|line| write!(f, "\n  {line}"))
    }
}
