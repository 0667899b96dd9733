//! Anderson acceleration of a fixed-point iteration.

use std::collections::VecDeque;

use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_scaled, dot};

const MEMORY: usize = 5;

/// The latest results of the iteration, each with the step that led to it.
#[derive(Default)]
pub(super) struct Anderson(VecDeque<(Vec<f64>, Vec<f64>)>);

impl Anderson {
    /// Given that the iteration took `before` to `after`, a combination of its latest results whose own step
    /// should be the least. `None` until there are two.
    pub(super) fn extrapolate(&mut self, before: &[f64], after: Vec<f64>) -> Option<Vec<f64>> {
        let minus =
            |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<f64>>();
        self.0.truncate(MEMORY);
        self.0.push_front((minus(&after, before), after));
        let (step, latest) = &self.0[0];
        let changes: Vec<Vec<f64>> = self
            .0
            .iter()
            .skip(1)
            .map(|(earlier, _)| minus(step, earlier))
            .collect();
        let n = Some(changes.len()).filter(|&n| n > 0)?;
        let entry = |i: usize, j: usize| {
            dot(&changes[i], &changes[j]) * if i == j { 1.0 + 1e-8 } else { 1.0 }
        };
        let gram = (0..n * n)
            .map(|place| entry(place / n, place % n))
            .collect();
        let mut shares: Vec<f64> = changes.iter().map(|change| dot(change, step)).collect();
        Cholesky::new(n, gram).ok()?.solve(&mut shares);
        let mut combined = latest.clone();
        for (share, (_, earlier)) in shares.iter().zip(self.0.iter().skip(1)) {
            add_scaled(&mut combined, *share, &minus(earlier, latest));
        }
        Some(combined)
    }
}
