//! The scalar functions of a draw by which chains are compared.
//!
//! In order they are each μᵢ, each ln Σᵢᵢ, ln|Σ|, and partial correlations. All but μᵢ have every
//! moment at any ν.

use std::ops::Range;

use ndarray::ArrayRef1;

use crate::fit::sigma::Contribution;
use crate::math::kernel::Size;

/// Above this dimension, only neighbouring coordinates have their partial correlation watched.
const LARGEST_WITH_ALL_PAIRS: usize = 20;

#[derive(Clone, Debug)]
pub(super) struct Quantities {
    d: usize,
    /// Those of the latest draw.
    values: Vec<f64>,
}

impl Quantities {
    pub(super) fn new(d: usize) -> Self {
        Self {
            d,
            values: Vec::new(),
        }
    }

    pub(super) fn count(&self) -> usize {
        self.values.len()
    }

    /// The places of μᵢ, ln Σᵢᵢ and ln|Σ|.
    pub(super) fn marginals(&self) -> Range<usize> {
        0..2 * self.d + 1
    }

    pub(super) fn name(&self, k: usize) -> String {
        let d = self.d;
        match k.checked_sub(2 * d + 1) {
            None if k < d => format!("μ[{}]", k + 1),
            None if k < 2 * d => format!("ln Σ[{0},{0}]", k - d + 1),
            None => "ln|Σ|".to_owned(),
            Some(pair) => (1..d)
                .flat_map(|i| partners(d, i).map(move |j| (j + 1, i + 1)))
                .nth(pair)
                .map_or_else(String::new, |(j, i)| {
                    format!("the partial correlation of coordinates {j} and {i}")
                }),
        }
    }

    pub(super) fn measure<N: Size>(
        &mut self,
        mu: Option<&ArrayRef1<f64>>,
        draw: &Contribution<N>,
    ) -> &[f64] {
        let (d, m1, values) = (self.d, &draw.statistic.matrix, &mut self.values);
        values.clear();
        values.extend((0..d).map(|i| mu.map_or(0.0, |mu| mu[i])));
        values.extend(draw.variances.iter().map(|variance| variance.ln()));
        values.push(-2.0 * draw.statistic.fourth);
        let mut scales = draw.size.zero_vector();
        for i in 0..d {
            scales[i] = (-m1[i * (d + 1)]).sqrt().recip();
            let (row, others) = (&m1[i * d..], partners(d, i));
            let pairs = row[others.clone()].iter().zip(&scales[others]);
            values.extend(pairs.map(|(entry, scale)| entry * scale * scales[i]));
        }
        values
    }
}

/// The earlier coordinates with which coordinate i is paired.
fn partners(d: usize, i: usize) -> Range<usize> {
    if d <= LARGEST_WITH_ALL_PAIRS {
        0..i
    } else {
        i.saturating_sub(1)..i
    }
}
