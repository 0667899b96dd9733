//! Fitting a mixture to chains: how many components, and whether it fits.

use super::centred::Centred;
use super::em::Draws;
use super::fitted::Fit;
use super::quantiles::{Quantiles, compare, outside};
use super::sample::LARGEST_WITH_PRECISION;
use super::shape::interval_in_words;
use super::stream::Chains;
use super::warning::{Warning, WarningKind, figure};
use crate::distribution::{InverseWishart, Mixture};
use crate::error::{Error, Result};
use crate::math::validate;
use crate::params::Niw;

const MOST_CHOSEN: usize = 10;
const MOST_ASKED: usize = 100;

/// The search ends once this many more components have not improved on the best.
const PATIENCE: usize = 3;

/// A mixture fits poorly if a central 90% interval has a width outside this range, over the draws'.
const TOLERABLE_WIDTHS: std::ops::RangeInclusive<f64> = 0.67..=1.5;

/// It also does if its mean of μ is this many standard deviations from the draws'.
const FURTHEST_MEAN: f64 = 0.5;

/// How many components a mixture should have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Components {
    /// The number, up to 10, with the best Bayesian information criterion (BIC).
    Auto,
    /// This many, from 1 to 100, or as many as the draws support, with a warning.
    Count(usize),
}

impl Components {
    /// This choice, if it is allowed.
    ///
    /// # Errors
    /// For a count that is not from 1 to 100.
    pub fn validated(self) -> Result<Self> {
        match self {
            Self::Auto | Self::Count(1..=MOST_ASKED) => Ok(self),
            Self::Count(count) => Err(Error::OutOfRange {
                name: "the number of components",
                value: count as f64,
                requirement: "from 1 to 100",
            }),
        }
    }
}

/// The answer of [`Chains::fit_mixture`].
#[derive(Clone, Debug)]
pub struct MixtureFit {
    mixture: Mixture,
    has_mu: bool,
    mean_ln_density: f64,
    gain: f64,
    quantiles: Vec<Quantiles>,
    warnings: Vec<Warning>,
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

    /// A `poor-fit` warning if some central 90% interval is outside 0.67 to 1.5 times as wide as the draws',
    /// or if the mean of μ is far from the draws'.
    pub fn warning(&self) -> Option<&Warning> {
        self.warnings
            .iter()
            .find(|warning| warning.kind() == WarningKind::PoorFit)
    }

    /// That warning, and one of `few-draws` if there are fewer components than were asked for.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// What a user of the mixture should see: the warnings of the `single` fit to the same draws, and then its own. That
    /// one distribution fits poorly, or hangs on one draw, no longer matters.
    pub fn warnings_with<'a>(&'a self, single: &'a Fit) -> impl Iterator<Item = &'a Warning> {
        let earlier = single.diagnosis().warnings().iter();
        let is_one = self.mixture.weights().len() == 1;
        earlier
            .filter(move |warning| match warning.kind() {
                WarningKind::PoorFit => false,
                WarningKind::DominantDraw => is_one,
                _ => true,
            })
            .chain(&self.warnings)
    }
}

/// What the user has not tried yet. More components help only where their number, and not the draws, was the limit.
fn advice(asked: Components, mixture: &Mixture) -> String {
    let count = mixture.weights().len();
    let more = match asked {
        Components::Auto if count + PATIENCE > MOST_CHOSEN => {
            format!("Ask for more than {MOST_CHOSEN} components")
        }
        Components::Count(asked) if count == asked && count < MOST_ASKED => {
            format!("Ask for more components than {count}")
        }
        _ => "Sample more draws, which will support more components".to_owned(),
    };
    let fewer = if mixture.dim() > 1 {
        ", fit fewer coordinates at a time"
    } else {
        ""
    };
    format!("{more}{fewer}, or use the draws themselves.")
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
        let components = components.validated()?;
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

        let mut best = one.clone();
        let mut fit_of = |count: usize| {
            let found = draws.fit(count, &mut || progress(count));
            found.map(|found| {
                found
                    .filter(|found| found.components.len() > 1 && found.ln_density > one.ln_density)
            })
        };
        if let Components::Count(asked) = components {
            // Slices that are all too small would all be dropped at once.
            let mut count = asked.min(draws.most_components().max(2));
            while count > 1 && best.components.len() == 1 {
                (best, count) = (fit_of(count)?.unwrap_or(best), count / 2);
            }
        } else {
            let (mut count, mut best_count) = (2, 1);
            while count <= MOST_CHOSEN.min(best_count + PATIENCE) {
                if let Some(found) = fit_of(count)?.filter(|found| draws.favours(found, &best)) {
                    (best, best_count) = (found, count);
                }
                count += 1;
            }
        }

        best.components.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (weights, fitted): (Vec<f64>, Vec<Niw>) = best
            .components
            .iter()
            .map(|(weight, p)| (*weight, draws.moved(p, 1.0)))
            .unzip();
        let mixture = if weights.len() == 1 {
            Mixture::from(alone)
        } else {
            Mixture::new(weights, fitted)?
        };
        let quantiles = compare(
            &self.sample,
            fit.has_mu,
            &mixture.pairs().collect::<Vec<_>>(),
            self.notation,
        );
        let finding = outside(TOLERABLE_WIDTHS, &quantiles)
            .map(|of| interval_in_words(of, "its"))
            .or_else(|| self.misplaced(&mixture));
        let poor_fit = finding.map(|finding| {
            let message = format!(
                "the mixture fits poorly: {finding}. {}",
                advice(components, &mixture)
            );
            Warning::new(WarningKind::PoorFit, message)
        });
        let too_few = match (components, mixture.weights().len()) {
            (Components::Count(asked), count) if count < asked => {
                let message = format!(
                    "the draws support only {count} of the {asked} components that were asked for. Ask for fewer, or sample more."
                );
                Some(Warning::new(WarningKind::FewDraws, message))
            }
            _ => None,
        };
        let (mean_ln_density, gain) = (best.ln_density, best.ln_density - one.ln_density);
        Ok(MixtureFit {
            mixture,
            has_mu: fit.has_mu,
            mean_ln_density,
            gain,
            quantiles,
            warnings: poor_fit.into_iter().chain(too_few).collect(),
        })
    }

    /// In words, an entry of μ whose mean under the mixture is far from the draws'.
    fn misplaced(&self, mixture: &Mixture) -> Option<String> {
        let unit = self.sample.heaviest();
        let mean_of = |f: &dyn Fn(&[f64]) -> f64| {
            let terms = self
                .sample
                .all()
                .map(|draw| (draw.weight() / unit, f(draw.values())));
            let (weight, sum) = terms.fold((0.0, 0.0), |(weight, sum), (w, x)| {
                (weight + w, sum + w * x)
            });
            sum / weight
        };
        (0..mixture.dim()).find_map(|i| {
            let mean = mean_of(&|values| values[i]);
            let sd = mean_of(&|values| (values[i] - mean).powi(2)).sqrt();
            let gap = mixture
                .pairs()
                .map(|(weight, p)| weight * (p.mu0()[i] - mean))
                .sum::<f64>()
                .abs()
                / sd;
            let name = self.notation.mu(i);
            (gap > FURTHEST_MEAN).then(|| {
                format!(
                    "its mean of {name} is {} standard deviations from the draws'",
                    figure(gap)
                )
            })
        })
    }
}
