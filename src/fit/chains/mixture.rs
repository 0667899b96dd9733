//! Fitting a mixture to chains: how many components, and whether it fits.

use super::centred::Centred;
use super::em::{Candidate, Draws};
use super::quantiles::{Quantiles, compare, far_off};
use super::repeats::Repeats;
use super::sample::LARGEST_WITH_PRECISION;
use super::shape::interval_in_words;
use super::stream::Chains;
use super::warning::{Warning, WarningKind};
use crate::distribution::{InverseWishart, Mixture};
use crate::error::{Error, Result};
use crate::math::validate;
use crate::params::Niw;

const MOST_CHOSEN: usize = 10;
const MOST_ASKED: usize = 100;

/// The search ends once this many more components have not improved on the best.
const PATIENCE: usize = 3;

/// How many components a mixture should have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Components {
    /// The number, up to 10, with the best Bayesian information criterion (BIC).
    Auto,
    /// This many, from 1 to 100, less any that collapse on a few draws.
    Count(usize),
}

/// The answer of [`Chains::fit_mixture`].
#[derive(Clone, Debug)]
pub struct MixtureFit {
    mixture: Mixture,
    has_mu: bool,
    mean_ln_density: f64,
    gain: f64,
    quantiles: Vec<Quantiles>,
    warning: Option<Warning>,
}

impl MixtureFit {
    /// The mixture, heaviest component first; `None` if some draws have no μ.
    pub fn mixture(&self) -> Option<&Mixture> {
        self.has_mu.then_some(&self.mixture)
    }

    /// The mixture for Σ alone, which exists either way.
    pub fn sigma_marginal(&self) -> Mixture<InverseWishart> {
        self.mixture.sigma_marginal()
    }

    /// The mean of its log density over the draws that it was fitted to.
    pub fn mean_ln_density(&self) -> f64 {
        self.mean_ln_density
    }

    /// How far that is above one component's, in nats.
    pub fn gain(&self) -> f64 {
        self.gain
    }

    /// The quantiles of the draws beside the mixture's, for each μᵢ and each √Σᵢᵢ.
    pub fn quantiles(&self) -> &[Quantiles] {
        &self.quantiles
    }

    /// A `poor-fit` warning if some central 90% interval is over 5 times as wide as the draws', or under half as wide.
    pub fn warning(&self) -> Option<&Warning> {
        self.warning.as_ref()
    }
}

impl Chains {
    /// Fits a mixture by expectation maximisation. The same draws always give the same fit.
    /// [The guide](crate::guide::priors) has the method.
    ///
    /// `progress` is called before each step, with the number of components that is being tried. An error from it
    /// stops the fit.
    ///
    /// # Errors
    /// As [`fit`](Self::fit); if d is above 50, or the number of components is out of range; or the error of `progress`.
    pub fn fit_mixture(
        &self,
        components: Components,
        mut progress: impl FnMut(usize) -> Result<()>,
    ) -> Result<MixtureFit> {
        validate::dimension_at_most("a mixture", self.total.dim(), LARGEST_WITH_PRECISION)?;
        let counts = match components {
            Components::Auto => 2..=MOST_CHOSEN,
            Components::Count(count @ 1..=MOST_ASKED) => count.max(2)..=count,
            Components::Count(count) => {
                let (name, requirement) = ("the number of components", "from 1 to 100");
                return Err(Error::OutOfRange {
                    name,
                    value: count as f64,
                    requirement,
                });
            }
        };
        let fit = Centred::new(&self.total)?;
        let alone = match fit.has_mu {
            true => self.total.fit()?.niw().clone(),
            false => self
                .total
                .fit_inverse_wishart()?
                .inverse_wishart()
                .0
                .clone(),
        };
        let draws = Draws::new(&self.sample, &fit);
        let one = draws.expect(vec![(1.0, draws.moved(&alone, -1.0))]);
        let (one, _) = one.ok_or(Error::Overflow {
            name: "the log density of the draws",
        })?;

        let n = (draws.effective() / Repeats::new(&self.sample).inflation).max(2.0);
        let penalty = if components == Components::Auto {
            0.5 * draws.parameters() as f64 * n.ln() / n
        } else {
            0.0
        };
        let score = |candidate: &Candidate| {
            candidate.ln_density - penalty * candidate.components.len() as f64
        };
        let (mut best, mut best_count) = (one.clone(), *counts.start() - 1);
        for count in counts {
            let found = draws.fit(count, &mut || progress(count))?;
            if let Some(found) =
                found.filter(|found| found.components.len() > 1 && score(found) > score(&best))
            {
                (best, best_count) = (found, count);
            } else if count >= best_count + PATIENCE {
                break;
            }
        }

        best.components.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (weights, components): (Vec<f64>, Vec<Niw>) = best
            .components
            .iter()
            .map(|(weight, p)| (*weight, draws.moved(p, 1.0)))
            .unzip();
        let mixture = if weights.len() == 1 {
            Mixture::from(alone)
        } else {
            Mixture::new(weights, components)?
        };
        let quantiles = compare(
            &self.sample,
            fit.has_mu,
            &mixture.pairs().collect::<Vec<_>>(),
            self.notation,
        );
        let warning = far_off(&quantiles).map(|of| {
            let finding = interval_in_words(of, "its");
            let message = format!("the mixture fits poorly too: {finding}. Ask for more components, fit fewer coordinates at a time, or use the draws themselves.");
            Warning::new(WarningKind::PoorFit, message)
        });
        let (mean_ln_density, gain) = (best.ln_density, best.ln_density - one.ln_density);
        Ok(MixtureFit {
            mixture,
            has_mu: fit.has_mu,
            mean_ln_density,
            gain,
            quantiles,
            warning,
        })
    }
}
