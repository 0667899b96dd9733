//! Empirical Bayes: the NIW prior that many small groups share, by maximum likelihood.
//!
//! Each group has its own (μⱼ, Σⱼ) ~ NIW, and its rows are drawn from N(μⱼ, Σⱼ).
//! [The guide](crate::guide::priors) learns a prior, and predicts with it.
//!
//! ```
//! use niw::{empirical_bayes, ndarray::array};
//!
//! let groups = [array![[4.9], [5.3], [5.1]], array![[6.8], [7.4], [7.1]], array![[5.9], [6.3]], array![[8.2], [7.8]]];
//! let found = empirical_bayes::fit(groups.iter().map(|rows| rows.view()))?;
//! // These groups differ in their means, but may well share one variance.
//! assert!(found.converged() && found.is_nu_unbounded() && !found.is_lambda_unbounded());
//! assert!(found.nu_interval()[0] > 1.0 && (found.posteriors()[0].mu0()[0] - 5.1).abs() < 0.05);
//! # Ok::<(), niw::Error>(())
//! ```

mod groups;
mod likelihood;
mod search;
mod watch;

use std::collections::HashMap;
use std::fmt;
use std::hash::Hash;
use std::sync::OnceLock;

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::StandardErrors;
use crate::error::{Error, Result};
use crate::math::validate;
use crate::params::Niw;
use crate::reverse::Parameter;
use crate::text::significant;
use groups::Groups;
use likelihood::Edge;
pub use search::Interval;
use search::Maximum;
use watch::Watch;

/// The maximum-likelihood prior of these groups, each with one observation in a row. A group may have any number of rows.
///
/// # Errors
/// [`Error::Group`] for a group of another width, or a row that is not finite;
/// [`Error::NotIdentified`] if the likelihood has no maximum; or if d is above 50. Not
/// converging is no error: read the [`Fit`].
pub fn fit<'a>(groups: impl IntoIterator<Item = ArrayView2<'a, f64>>) -> Result<Fit> {
    fit_with_progress(groups, || Ok(())).map_err(|error| match error {
        Error::Column { cause, .. } => *cause,
        other => other,
    })
}

/// [`fit`], which calls `progress` often. An error from that, such as [`Error::Cancelled`], stops the fit.
///
/// # Errors
/// As [`fit`], within [`Error::Column`] if one column is the cause; or the error of `progress`.
pub fn fit_with_progress<'a>(
    groups: impl IntoIterator<Item = ArrayView2<'a, f64>>,
    mut progress: impl FnMut() -> Result<()>,
) -> Result<Fit> {
    Watch::over(&mut progress, |watch| {
        fit_watched(Groups::new(&mut groups.into_iter(), watch)?, watch)
    })
}

fn fit_watched(groups: Groups, watch: &Watch<'_>) -> Result<Fit> {
    let maximum = search::maximise(&groups, watch)?;
    let usable = maximum.usable(&groups);
    let centred = usable.niw()?;
    let posteriors = groups.posteriors(&centred, watch)?;
    let restored = |p: &Niw| watch.poll().map(|()| groups.restored(p));
    // The printed fit gives the limit of an unbounded parameter, and printing must not take long.
    let interval = |edge: Edge| match maximum.is_at(edge) {
        true => OnceLock::from(maximum.interval(&groups, edge, watch)),
        false => OnceLock::new(),
    };
    Ok(Fit {
        ln_likelihood: groups.ln_likelihood(&usable, watch),
        standard_errors: maximum.standard_errors(),
        posteriors: posteriors.iter().map(restored).collect::<Result<_>>()?,
        niw: groups.restored(&centred),
        intervals: [Edge::Lambda, Edge::Nu].map(interval),
        groups,
        maximum,
    })
}

/// [`fit`], for one long table with a label for each row. The groups are in the order in which their labels first appear.
///
/// # Errors
/// As [`fit`]; or if there is not one label for each row.
pub fn fit_table<L: Eq + Hash>(rows: ArrayView2<'_, f64>, labels: &[L]) -> Result<Fit> {
    validate::shape("the vector of labels", &[labels.len()], &[rows.nrows()])?;
    let (mut indices, mut places) = (HashMap::new(), Vec::new());
    for (row, label) in labels.iter().enumerate() {
        let group = *indices.entry(label).or_insert(places.len());
        places.resize(places.len().max(group + 1), Vec::new());
        places[group].push(row);
    }
    let groups: Vec<Array2<f64>> = places
        .iter()
        .map(|places| rows.select(Axis(0), places))
        .collect();
    fit(groups.iter().map(|rows| rows.view()))
}

/// The answer of [`fit`]. It prints as whether it converged, with ν and λ.
#[derive(Clone, Debug)]
#[must_use = "the fit may not have converged"]
pub struct Fit {
    niw: Niw,
    ln_likelihood: f64,
    standard_errors: StandardErrors,
    posteriors: Vec<Niw>,
    /// For λ and for ν.
    intervals: [OnceLock<Interval>; 2],
    groups: Groups,
    maximum: Maximum,
}

impl Fit {
    /// The prior. An unbounded ν or λ is so large here that the log-likelihood is within 0.01 of its limit.
    pub fn niw(&self) -> &Niw {
        &self.niw
    }

    /// ln p(data) under that prior, with every constant.
    pub fn ln_likelihood(&self) -> f64 {
        self.ln_likelihood
    }

    /// Whether the gradient and the curvature show a local maximum within 1e-6 nats.
    pub fn converged(&self) -> bool {
        self.maximum.information.is_some()
    }

    /// From the observed information. They are infinite for an unbounded parameter, for Ψ if ν is unbounded, and for
    /// all unless the fit converged.
    pub fn standard_errors(&self) -> &StandardErrors {
        &self.standard_errors
    }

    /// Whether the likelihood is highest as ν grows without limit, where all groups share one covariance.
    pub fn is_nu_unbounded(&self) -> bool {
        self.maximum.is_at(Edge::Nu)
    }

    /// Whether the likelihood is highest as λ grows without limit, where all groups share one mean.
    pub fn is_lambda_unbounded(&self) -> bool {
        self.maximum.is_at(Edge::Lambda)
    }

    /// The 95% profile-likelihood interval for ν or for λ. The first call takes about ten more fits, and calls `progress` as
    /// [`fit_with_progress`] does.
    ///
    /// # Errors
    /// For any other parameter; or the error of `progress`.
    pub fn interval(
        &self,
        parameter: Parameter,
        mut progress: impl FnMut() -> Result<()>,
    ) -> Result<Interval> {
        let edge = match parameter {
            Parameter::Nu => Edge::Nu,
            Parameter::Lambda => Edge::Lambda,
            other => {
                let problem = "has no profile-likelihood interval; ask for ν or λ".to_owned();
                return Err(Error::Parameter {
                    name: other.to_string(),
                    problem,
                });
            }
        };
        let kept = &self.intervals[edge as usize];
        if let Some(found) = kept.get() {
            return Ok(*found);
        }
        let found = Watch::over(&mut progress, |watch| {
            Ok(self.maximum.interval(&self.groups, edge, watch))
        })?;
        Ok(*kept.get_or_init(|| found))
    }

    /// The ends of the [`interval`](Self::interval) for ν, which says whether to trust them.
    pub fn nu_interval(&self) -> [f64; 2] {
        self.interval(Parameter::Nu, || Ok(()))
            .expect("nothing stops it")
            .ends()
    }

    /// The same for λ.
    pub fn lambda_interval(&self) -> [f64; 2] {
        self.interval(Parameter::Lambda, || Ok(()))
            .expect("nothing stops it")
            .ends()
    }

    /// Each group's posterior under the prior.
    pub fn posteriors(&self) -> &[Niw] {
        &self.posteriors
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = match self.converged() {
            true => "converged",
            false => "did not converge, so these values are only where it stopped",
        };
        let (groups, ln_likelihood) = (self.posteriors.len(), self.ln_likelihood);
        write!(
            f,
            "Empirical Bayes on {groups} groups {verdict}. The log-likelihood is {ln_likelihood:.3}."
        )?;
        let errors = &self.standard_errors;
        for (edge, symbol, shared, value, error) in [
            (Edge::Nu, "ν", "covariance", self.niw.nu(), errors.nu()),
            (
                Edge::Lambda,
                "λ",
                "mean",
                self.niw.lambda(),
                errors.lambda(),
            ),
        ] {
            if let Some(interval) = self.intervals[edge as usize]
                .get()
                .filter(|_| self.maximum.is_at(edge))
            {
                let least = significant(interval.ends()[0], 3);
                let doubt = if interval.converged() {
                    ""
                } else {
                    ", but the search for it did not converge"
                };
                write!(
                    f,
                    "\n  {symbol} is unbounded: the groups may share one {shared}. Its lower 95% limit is {least}{doubt}."
                )?;
            } else {
                write!(
                    f,
                    "\n  {symbol} = {} ± {}",
                    significant(value, 4),
                    significant(error, 2)
                )?;
            }
        }
        Ok(())
    }
}

impl Maximum {
    /// By the delta method, from the covariance of the search's coordinates.
    fn standard_errors(&self) -> StandardErrors {
        let (point, d) = (&self.point, self.point.mu0.len());
        let error = |slopes: Vec<f64>| self.variance(slopes).sqrt();
        let of_edge = |edge: Edge| match self.is_at(edge) {
            true => f64::INFINITY,
            false => error(point.slopes(|slopes| slopes[edge.place(d)] = point.get(edge).powi(-2))),
        };
        // μ₀ moves by Lδ, and Ψ is L(I + Δ)Lᵀ/t.
        let (root, t) = (point.root(), point.get(Edge::Nu));
        let of_psi = |(i, j): (usize, usize)| {
            error(point.slopes(|slopes| {
                for (slope, (a, b)) in slopes[d + 2..].iter_mut().zip(likelihood::pairs(d)) {
                    let mirror = if a == b {
                        0.0
                    } else {
                        root[[i, b]] * root[[j, a]]
                    };
                    *slope = (root[[i, a]] * root[[j, b]] + mirror) / t;
                }
                slopes[Edge::Nu.place(d)] = -root.row(i).dot(&root.row(j)) / (t * t);
            }))
        };
        let of_mu0 =
            |i: usize| error(point.slopes(|slopes| (0..d).for_each(|k| slopes[k] = root[[i, k]])));
        let mut psi = Array2::from_elem((d, d), f64::INFINITY);
        for (i, j) in likelihood::pairs(d).filter(|_| !self.is_at(Edge::Nu)) {
            psi[[i, j]] = of_psi((i, j));
            psi[[j, i]] = psi[[i, j]];
        }
        StandardErrors {
            mu0: Array1::from_shape_fn(d, of_mu0),
            lambda: of_edge(Edge::Lambda),
            psi,
            nu: of_edge(Edge::Nu),
        }
    }
}
