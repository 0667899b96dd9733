//! The three ways to turn tilted moments into a step of a site.

use crate::error::Result;
use crate::params::{Mean, Natural, Niw};
use crate::reverse::reverse;

/// A step that is still outside the domain at a millionth of its length is given up.
const MOST_HALVINGS: i32 = 20;

/// How site i moves, given its tilted moments m̂. Here m = ∇A(η), R is the reverse map, and ε is the
/// step. All three have the same fixed points.
///
/// The last two are from So and Turner, *Fearless Stochasticity in Expectation Propagation*. With a
/// small step they work with as little as one sample in m̂.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rule {
    /// ηᵢ += ε (R(m̂) − η). It needs accurate moments, because R turns noise into bias.
    Ep,
    /// EP-η: ηᵢ += ε (∂R/∂m)(m̂ − m), an inverse-Fisher product. It is linear in m̂, so unbiased.
    EpEta,
    /// EP-μ: ηᵢ += R(m + ε (m̂ − m)) − η.
    EpMu,
}

/// A step that a site wants to take.
pub(super) struct Proposal {
    pub(super) change: Natural,
    pub(super) shortened: bool,
    /// The length of m̂ − m in the Fisher metric.
    pub(super) mismatch: f64,
}

impl Rule {
    /// `eta` and `approximation` are the same distribution.
    pub(super) fn propose(
        self,
        eta: &Natural,
        approximation: &Niw,
        tilted: &Mean,
        step: f64,
    ) -> Result<Proposal> {
        let m = approximation.mean_parameters()?;
        let excess = tilted - &m;
        let natural_gradient = approximation.inverse_fisher_product(&excess)?;
        let mismatch = natural_gradient.dot(&excess)?.abs().sqrt();
        let (change, shortened) = match self {
            Self::Ep => ((reverse(tilted)?.natural() - eta) * step, false),
            Self::EpEta => (natural_gradient * step, false),
            Self::EpMu => {
                let (found, share) =
                    halve_until_valid(|share| reverse(&(&m + &excess * (step * share))))?;
                (found.natural() - eta, share < 1.0)
            }
        };
        Ok(Proposal {
            change,
            shortened,
            mismatch,
        })
    }
}

/// Tries the shares 1, ½, ¼, … of a step. Returns the first success with its share, or else the
/// error of the full step.
pub(super) fn halve_until_valid<T>(attempt: impl Fn(f64) -> Result<T>) -> Result<(T, f64)> {
    attempt(1.0).map(|value| (value, 1.0)).or_else(|error| {
        let mut shares = (1..=MOST_HALVINGS).map(|halvings| 0.5_f64.powi(halvings));
        shares
            .find_map(|share| Some((attempt(share).ok()?, share)))
            .ok_or(error)
    })
}
