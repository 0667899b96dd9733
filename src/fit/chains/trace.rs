//! The mean, the variance and the lag-1 autocorrelation of some quantities over a stretch of draws.

use crate::fit::average::Shares;

/// Weighted averages, with one entry for each quantity.
#[derive(Clone, Debug)]
pub(super) struct Trace {
    pub(super) weight: f64,
    /// Σw²/(Σw)², which is 1/n for equal weights.
    pub(super) concentration: f64,
    pub(super) mean: Vec<f64>,
    pub(super) variance: Vec<f64>,
    /// The mean square of the step from the draw before.
    pub(super) step: Vec<f64>,
}

impl Trace {
    /// Of no draws.
    pub(super) fn new(count: usize) -> Self {
        let zeros = || vec![0.0; count];
        Self {
            weight: 0.0,
            concentration: 0.0,
            mean: zeros(),
            variance: zeros(),
            step: zeros(),
        }
    }

    fn gain(&mut self, weight: f64, concentration: f64) -> Shares {
        let shares = if weight > 0.0 {
            Shares::of(self.weight, weight)
        } else {
            Shares(1.0, 0.0)
        };
        self.weight += weight;
        self.concentration =
            shares.0.powi(2) * self.concentration + shares.1.powi(2) * concentration;
        shares
    }

    pub(super) fn add(&mut self, weight: f64, values: &[f64], previous: &[f64]) {
        let Shares(kept, gained) = self.gain(weight, 1.0);
        let ours = self
            .mean
            .iter_mut()
            .zip(&mut self.variance)
            .zip(&mut self.step);
        for (((mean, variance), step), (value, previous)) in ours.zip(values.iter().zip(previous)) {
            let gap = value - *mean;
            *mean += gained * gap;
            *variance = kept * *variance + kept * gained * gap * gap;
            *step = kept * *step + gained * (value - previous).powi(2);
        }
    }

    pub(super) fn join(&mut self, other: &Self) {
        let Shares(kept, gained) = self.gain(other.weight, other.concentration);
        for k in 0..self.mean.len() {
            let gap = other.mean[k] - self.mean[k];
            self.mean[k] += gained * gap;
            self.variance[k] =
                kept * self.variance[k] + gained * other.variance[k] + kept * gained * gap * gap;
            self.step[k] = kept * self.step[k] + gained * other.step[k];
        }
    }

    /// The weight and the means of the draws that are not in `part`.
    pub(super) fn without(&self, part: &Self) -> Self {
        let (weight, means) = (self.weight - part.weight, self.mean.iter().zip(&part.mean));
        let squares =
            self.concentration * self.weight.powi(2) - part.concentration * part.weight.powi(2);
        Self {
            weight,
            concentration: (squares / weight.powi(2)).abs(),
            mean: means
                .map(|(all, ours)| all + (all - ours) * (part.weight / weight))
                .collect(),
            ..Self::new(0)
        }
    }

    pub(super) fn of_all<'a>(count: usize, parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut all = Self::new(count);
        for part in parts {
            all.join(part);
        }
        all
    }

    /// Whether quantity k changes by more than rounding.
    pub(super) fn varies(&self, k: usize) -> bool {
        self.variance[k].sqrt() > 1e-14 * self.mean[k].abs()
    }

    /// The correlation of quantity k with its value one draw earlier, or 0 if that is negative.
    pub(super) fn correlation(&self, k: usize) -> f64 {
        if self.varies(k) {
            (1.0 - 0.5 * self.step[k] / self.variance[k]).clamp(0.0, 1.0 - 1e-9)
        } else {
            0.0
        }
    }

    /// How many independent draws would fix the mean of quantity k as well.
    pub(super) fn effective_draws(&self, k: usize) -> f64 {
        (self.concentration * autocorrelation_time(self.correlation(k))).recip()
    }
}

/// The integrated autocorrelation time, if correlations fall geometrically from `rho`.
pub(super) fn autocorrelation_time(rho: f64) -> f64 {
    (1.0 + rho) / (1.0 - rho)
}
