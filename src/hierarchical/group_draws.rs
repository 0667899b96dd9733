//! What is kept of each group's θ: its moments, and its draws while they are few enough.

use ndarray::{Array2, Array3, Array4, Axis};

use super::data::Data;
use crate::error::Result;
use crate::math::dense::{add_outer, add_scaled, dot, flat, flat_mut};
use crate::math::validate;

pub(super) struct GroupDraws {
    count: f64,
    /// The first draw. The sums are taken about it, so that they do not cancel.
    first: Vec<f64>,
    sums: Array2<f64>,
    squares: Array3<f64>,
    /// Each chain's draws, end to end.
    kept: Option<Vec<Vec<f64>>>,
}

/// Each θ's posterior mean and covariance, and the draws `[chains, draws, groups, d]` if they were kept.
#[derive(Clone, Debug)]
pub(super) struct GroupPosteriors {
    pub(super) mean: Array2<f64>,
    pub(super) covariance: Array3<f64>,
    pub(super) draws: Option<Array4<f64>>,
}

impl GroupDraws {
    pub(super) fn new(chains: usize, groups: usize, d: usize) -> Self {
        Self {
            count: 0.0,
            first: Vec::new(),
            sums: Array2::zeros((groups, d)),
            squares: Array3::zeros((groups, d, d)),
            kept: Some(vec![Vec::new(); chains]),
        }
    }

    /// Makes room for chains of this length, or gives the draws up if they would take more than `most_bytes`.
    pub(super) fn prepare(&mut self, length: usize, most_bytes: usize) -> Result<()> {
        let of_a_chain = length.saturating_mul(self.sums.len());
        let numbers = |chains: &[Vec<f64>]| of_a_chain.saturating_mul(chains.len());
        self.kept
            .take_if(|chains| numbers(chains) > most_bytes / size_of::<f64>());
        if let Some(chains) = &mut self.kept {
            // They are copied once, into the result.
            validate::memory(numbers(chains).saturating_mul(2))?;
            chains
                .iter_mut()
                .for_each(|chain| chain.reserve_exact(of_a_chain - chain.len()));
        }
        Ok(())
    }

    pub(super) fn add(&mut self, data: &Data<'_>, chain: usize, theta: &[f64], beta: &[f64]) {
        let (d, mut centre) = (data.d, Vec::new());
        data.original(&vec![0.0; d], beta, &mut centre);
        let (axes, mut offset) = (flat(&data.prior.axes), vec![0.0; d]);
        let totals = flat_mut(&mut self.sums)
            .chunks_exact_mut(d)
            .zip(flat_mut(&mut self.squares).chunks_exact_mut(d * d));
        for (j, (theta, (sums, squares))) in theta.chunks_exact(d).zip(totals).enumerate() {
            (0..d).for_each(|k| offset[k] = centre[k] + dot(&axes[k * centre.len()..], theta));
            if let Some(chains) = &mut self.kept {
                chains[chain].extend(&offset);
            }
            if self.count == 0.0 {
                self.first.extend(&offset);
            }
            add_scaled(&mut offset, -1.0, &self.first[j * d..]);
            add_scaled(sums, 1.0, &offset);
            add_outer(squares, 1.0, &offset);
        }
        self.count += 1.0;
    }

    pub(super) fn finish(self) -> GroupPosteriors {
        let (groups, d) = self.sums.dim();
        let (mut mean, mut covariance) = (self.sums / self.count, self.squares / self.count);
        for (mut covariance, mean) in covariance.axis_iter_mut(Axis(0)).zip(mean.rows()) {
            add_outer(flat_mut(&mut covariance), -1.0, flat(&mean));
        }
        add_scaled(flat_mut(&mut mean), 1.0, &self.first);
        let draws = self.kept.map(|chains| {
            let shape = (chains.len(), chains[0].len() / (groups * d), groups, d);
            Array4::from_shape_vec(shape, chains.concat()).expect("chains of one length")
        });
        GroupPosteriors {
            mean,
            covariance,
            draws,
        }
    }
}
