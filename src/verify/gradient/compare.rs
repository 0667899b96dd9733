//! Judging one block, and naming the slip that explains it.

use ndarray::{ArrayD, ArrayViewD, Dimension, IxDyn};

use super::differentiate::Measured;
use super::params::Block;
use super::report::{BlockReport, Mismatch, Slip};

/// What a hand formula may lose beyond the conditioning of the point.
const RELATIVE_TOLERANCE: f64 = 1e-9;

/// An entry that AD finds to be exactly 0 has no size of its own, and borrows this much of the
/// block's.
const ZERO_TOLERANCE: f64 = 1e-13;

/// With more noise than this, an error of one part in a million could pass.
const COARSEST_RESOLUTION: f64 = 5e-7;

pub(super) fn block(claimed: &Block, measured: &Measured) -> BlockReport {
    let Measured { gradient, noise } = measured;
    let size = largest(gradient);
    let mut tolerance = gradient.abs() * RELATIVE_TOLERANCE + noise;
    tolerance.mapv_inplace(|allowed| {
        if allowed == 0.0 {
            ZERO_TOLERANCE * size
        } else {
            allowed
        }
    });
    let judge = Judge {
        gradient,
        tolerance,
    };

    let misshapen = claimed.values.shape() != gradient.shape();
    let values = if misshapen {
        claimed.values.t()
    } else {
        claimed.values.view()
    };
    let mismatches = judge.mismatches(&values);
    let slip = if misshapen {
        Some(Slip::Transposed)
    } else if mismatches.is_empty() {
        None
    } else {
        judge.slip(&values)
    };
    let inconclusive = largest(noise) > COARSEST_RESOLUTION * size;
    BlockReport {
        name: claimed.name.clone(),
        entries: gradient.len(),
        mismatches,
        slip,
        inconclusive,
    }
}

fn largest(values: &ArrayD<f64>) -> f64 {
    values.fold(0.0, |largest, x| largest.max(x.abs()))
}

struct Judge<'a> {
    gradient: &'a ArrayD<f64>,
    tolerance: ArrayD<f64>,
}

impl Judge<'_> {
    /// The entries that disagree, worst first.
    fn mismatches(&self, claimed: &ArrayViewD<'_, f64>) -> Vec<Mismatch> {
        let judge = |(index, &claimed): (IxDyn, &f64)| {
            let computed = self.gradient[&index];
            let difference = (claimed - computed).abs();
            let agrees = difference.is_finite() && difference <= self.tolerance[&index];
            (!agrees).then(|| Mismatch {
                index: index.slice().to_vec(),
                claimed,
                computed,
            })
        };
        let mut mismatches: Vec<Mismatch> = claimed.indexed_iter().filter_map(judge).collect();
        mismatches.sort_by(|a, b| b.relative_error().total_cmp(&a.relative_error()));
        mismatches
    }

    /// The first classic slip whose undoing makes every entry agree.
    fn slip(&self, claimed: &ArrayViewD<'_, f64>) -> Option<Slip> {
        if claimed.iter().chain(self.gradient).any(|x| !x.is_finite()) {
            return Some(Slip::NotFinite);
        }
        let mut candidates = vec![(Slip::Sign, -claimed)];
        if matches!(claimed.shape(), [rows, columns] if rows == columns) {
            let off_diagonal_times = |factor: f64| {
                ArrayD::from_shape_fn(claimed.raw_dim(), |at| {
                    claimed[&at] * if at[0] == at[1] { 1.0 } else { factor }
                })
            };
            candidates.push((Slip::Transposed, claimed.t().to_owned()));
            candidates.push((Slip::DoubledOffDiagonals, off_diagonal_times(0.5)));
            candidates.push((Slip::HalvedOffDiagonals, off_diagonal_times(2.0)));
        }
        candidates.extend(
            self.factor(claimed)
                .map(|factor| (Slip::Factor(factor), claimed / factor)),
        );
        candidates
            .into_iter()
            .find(|(_, undone)| self.mismatches(&undone.view()).is_empty())
            .map(|(slip, _)| slip)
    }

    /// The ratio at the largest entry. One entry alone is always off by some factor, so there the
    /// ratio must be a simple fraction.
    fn factor(&self, claimed: &ArrayViewD<'_, f64>) -> Option<f64> {
        let (claimed, computed) = claimed
            .iter()
            .zip(self.gradient)
            .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?;
        let ratio = claimed / computed;
        let whole = |x: f64| x.abs() < 100.0 && (x / x.round() - 1.0).abs() < 1e-8;
        let simple = (1..=4).any(|n| whole(ratio * f64::from(n)) || whole(f64::from(n) / ratio));
        let several = self.gradient.iter().filter(|&&x| x != 0.0).count() > 1;
        (ratio.is_normal() && (several || simple)).then_some(ratio)
    }
}
