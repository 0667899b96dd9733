//! Draws that occur more than once, as resampling makes them.

use std::collections::BTreeMap;

/// Only the first distinct draws are remembered. One that is repeated often is among them.
const MOST_REMEMBERED: usize = 2048;

#[derive(Clone, Debug, Default)]
pub(super) struct Repeats {
    /// By fingerprint: a draw's total weight, and the root sum of squares of its runs' weights.
    seen: BTreeMap<u64, (f64, f64)>,
    /// The fingerprint and the weight so far of the latest run of equal draws.
    run: (u64, f64),
    has_returned: bool,
}

impl Repeats {
    pub(super) fn add(&mut self, weight: f64, values: &[f64]) {
        let is_full = self.seen.len() == MOST_REMEMBERED;
        if is_full && !self.has_returned {
            return;
        }
        let fingerprint = values
            .iter()
            .fold(0_u64, |sum, x| sum.rotate_left(7).wrapping_add(x.to_bits()));
        let before = if self.run.0 == fingerprint {
            self.run.1
        } else {
            0.0
        };
        self.run = (fingerprint, before + weight);
        if let Some((total, of_runs)) = self.seen.get_mut(&fingerprint) {
            self.has_returned |= before == 0.0;
            *total += weight;
            *of_runs = of_runs.hypot(weight.sqrt() * (2.0 * before + weight).sqrt());
        } else if !is_full {
            self.seen.insert(fingerprint, (weight, weight));
        }
    }

    pub(super) fn rescale(&mut self, factor: f64) {
        self.run.1 *= factor;
        for (total, of_runs) in self.seen.values_mut() {
            (*total, *of_runs) = (*total * factor, *of_runs * factor);
        }
    }

    /// The number of distinct draws, if all of them are remembered.
    pub(super) fn distinct(&self) -> Option<usize> {
        (self.seen.len() < MOST_REMEMBERED).then_some(self.seen.len())
    }

    /// The factor by which scattered repeats raise the variance of a mean. Repeats in a row are
    /// autocorrelation, and are allowed for as that.
    pub(super) fn inflation(&self) -> f64 {
        if !self.has_returned {
            return 1.0;
        }
        let norms =
            |(a, b): (f64, f64), &(total, of_runs): &(f64, f64)| (a.hypot(total), b.hypot(of_runs));
        let (of_draws, of_runs) = self.seen.values().fold((0.0, 0.0), norms);
        (of_draws / of_runs).powi(2).max(1.0)
    }

    /// Kish's effective number of the distinct draws, given the sum of all the weights.
    pub(super) fn effective_draws(&self, weight: f64) -> f64 {
        let norm = self
            .seen
            .values()
            .fold(0.0, |norm: f64, &(total, _)| norm.hypot(total));
        (weight / norm).powi(2)
    }
}
