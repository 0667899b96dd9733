//! Running means and standard deviations of the draws, against which to judge a fit.

use ndarray::Array1;

use super::pool::Shares;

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

    pub(super) fn of_one(values: Vec<f64>) -> Option<Self> {
        Self {
            sd: Array1::zeros(values.len()),
            mean: values.into(),
        }
        .if_finite()
    }

    pub(super) fn join(
        first: Option<&Self>,
        second: Option<&Self>,
        shares: Shares,
    ) -> Option<Self> {
        let (a, b) = (first?, second?);
        let roots = (shares.0.sqrt(), shares.1.sqrt());
        let sd = |i: usize| {
            let parts = [
                roots.0 * a.sd[i],
                roots.1 * b.sd[i],
                roots.0 * roots.1 * (a.mean[i] - b.mean[i]).abs(),
            ];
            // Scaled, because the squares of valid entries can overflow.
            let unit = parts.into_iter().fold(f64::MIN_POSITIVE, f64::max);
            unit * parts
                .map(|part| (part / unit).powi(2))
                .iter()
                .sum::<f64>()
                .sqrt()
        };
        let mean = Array1::from_shape_fn(a.mean.len(), |i| shares.blend(a.mean[i], b.mean[i]));
        Self {
            sd: Array1::from_shape_fn(mean.len(), sd),
            mean,
        }
        .if_finite()
    }

    pub(super) fn if_finite(self) -> Option<Self> {
        self.mean
            .iter()
            .chain(&self.sd)
            .all(|x| x.is_finite())
            .then_some(self)
    }
}
