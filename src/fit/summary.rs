//! Running means and standard deviations of the draws, against which to judge a fit.

use ndarray::Array1;

use super::average::Shares;
use crate::math::dense::flat_mut;
use crate::math::kernel::vectorised;

/// The weighted mean and standard deviation of each of d quantities over the draws.
#[derive(Clone, Debug, PartialEq)]
pub struct Summary {
    pub(super) mean: Array1<f64>,
    pub(super) sd: Array1<f64>,
}

impl Summary {
    /// The means.
    pub fn mean(&self) -> &Array1<f64> {
        &self.mean
    }

    /// The standard deviations, with the total weight as their divisor.
    pub fn sd(&self) -> &Array1<f64> {
        &self.sd
    }

    pub(super) fn of_one(values: &[f64]) -> Option<Self> {
        let summary = Self {
            sd: Array1::zeros(values.len()),
            mean: values.to_vec().into(),
        };
        values.iter().all(|x| x.is_finite()).then_some(summary)
    }

    /// Takes in one draw. A summary ends at a draw that lacks the values, or is beyond `f64`.
    pub(super) fn add(summary: &mut Option<Self>, values: Option<&[f64]>, shares: Shares) {
        let kept = summary.as_mut().zip(values).is_some_and(|(ours, values)| {
            ours.absorb_ordinary(values, shares)
                || ours.absorb(values.iter().map(|&x| (x, 0.0)), shares)
        });
        if !kept {
            *summary = None;
        }
    }

    pub(super) fn join(
        first: Option<&Self>,
        second: Option<&Self>,
        shares: Shares,
    ) -> Option<Self> {
        let (mut joined, Self { mean, sd }) = (first?.clone(), second?);
        joined
            .absorb(mean.iter().copied().zip(sd.iter().copied()), shares)
            .then_some(joined)
    }

    /// [`absorb`](Self::absorb) of one light draw without branches, if no square is extreme.
    fn absorb_ordinary(&mut self, values: &[f64], Shares(kept, gained): Shares) -> bool {
        let (means, sds) = (flat_mut(&mut self.mean), flat_mut(&mut self.sd));
        let variance = |mean: f64, sd: f64, value: f64| {
            kept * (sd * sd + gained * (mean - value) * (mean - value))
        };
        vectorised!(values.len(), {
            let variances = means
                .iter()
                .zip(&*sds)
                .zip(values)
                .map(|((&mean, &sd), &value)| variance(mean, sd, value));
            let is_ordinary =
                variances.fold(kept >= gained, |all, x| all & (1e-290..1e290).contains(&x));
            if is_ordinary {
                for ((mean, sd), &value) in means.iter_mut().zip(sds).zip(values) {
                    (*mean, *sd) = (
                        *mean + gained * (value - *mean),
                        variance(*mean, *sd, value).sqrt(),
                    );
                }
            }
            is_ordinary
        })
    }

    /// Takes in (mean, sd) pairs, and says whether the result is finite.
    fn absorb(&mut self, other: impl Iterator<Item = (f64, f64)>, shares: Shares) -> bool {
        let ours = flat_mut(&mut self.mean)
            .iter_mut()
            .zip(flat_mut(&mut self.sd));
        let mut finite = true;
        for ((mean, sd), (their_mean, their_sd)) in ours.zip(other) {
            let gap = *mean - their_mean;
            let variance =
                shares.0 * (*sd * *sd + shares.1 * gap * gap) + shares.1 * their_sd * their_sd;
            *sd = if (1e-290..1e290).contains(&variance) {
                variance.sqrt()
            } else {
                // The squares of valid entries can leave the range of `f64`.
                let roots = (shares.0.sqrt(), shares.1.sqrt());
                (roots.0 * sd.hypot(roots.1 * gap)).hypot(roots.1 * their_sd)
            };
            *mean = shares.blend(*mean, their_mean);
            finite &= mean.is_finite() && sd.is_finite();
        }
        finite
    }
}
