//! The integral over y of a likelihood times N(y | 0, I/τ), for one precision τ.

use statrs::consts::LN_SQRT_2PI;

use super::likelihood::Local;
use super::quadrature::{Quadrature, orient};
use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_outer, add_scaled, diagonal, dot, symmetric_times};
use crate::math::kernel::Size;
use crate::math::triangle::Triangle;

const MOST_STEPS: usize = 400;

/// Newton's method stops at this squared decrement. Below the next, it takes full steps.
const CONVERGED: f64 = 1e-8;
const NEAR: f64 = 1e-2;

/// A normal falls by 2 nats in two standard deviations. A peak that falls by more than this is narrowed.
const STEEP: f64 = 3.0;

/// A local maximum of the integrand, with the normal that Laplace's method puts there.
pub(super) struct Mode<N: Size> {
    pub(super) y: N::Vector,
    /// Of minus the Hessian.
    precision: Cholesky<f64, N>,
    pub(super) ln_likelihood: f64,
    /// Laplace's estimate of the log integral.
    pub(super) ln_mass: f64,
}

/// A part of the integral, with the mean and covariance of y in it.
pub(super) struct Piece<N: Size> {
    pub(super) ln_mass: f64,
    pub(super) mean: N::Vector,
    pub(super) covariance: N::Matrix,
}

impl<N: Size> Piece<N> {
    pub(super) fn to_vec(&self) -> Vec<f64> {
        [&[self.ln_mass][..], &self.mean, &self.covariance].concat()
    }

    pub(super) fn from_slice(size: N, values: &[f64]) -> Self {
        let (mean, covariance) = values[1..].split_at(size.get());
        Self {
            ln_mass: values[0],
            mean: size.vector(mean),
            covariance: size.matrix(covariance),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Conditional<'a, N> {
    pub(super) size: N,
    pub(super) local: &'a Local<'a>,
    pub(super) tau: f64,
    /// Which way the quadrature is [oriented](orient).
    pub(super) orientation: u64,
}

impl<N: Size> Conditional<'_, N> {
    /// The log integrand, without the normal's constant.
    #[inline(always)]
    fn height(self, y: &[f64]) -> f64 {
        self.local.value(y) - 0.5 * self.tau * dot(y, y)
    }

    /// Newton's method with a line search. Where the integrand is not log-concave, a ridge is added.
    pub(super) fn mode_from(self, start: &[f64]) -> Option<Mode<N>> {
        let (size, rank) = (self.size, self.size.get());
        if let Some((constant, rows)) = self.local.least_squares(self.tau) {
            return Some(self.normal_mode(constant, &rows));
        }
        let (mut y, mut last) = (size.vector(start), f64::INFINITY);
        for _ in 0..MOST_STEPS {
            let (mut step, mut hessian) = (size.zero_vector(), size.zero_matrix());
            add_scaled(&mut step, -self.tau, &y);
            (0..rank).for_each(|k| hessian[k * (rank + 1)] = self.tau);
            let ln_likelihood = self.local.differentiate(&y, &mut step, &mut hessian);
            let height = ln_likelihood - 0.5 * self.tau * dot(&y, &y);
            let (precision, is_concave) =
                with_ridge(size, &hessian).filter(|_| height.is_finite())?;
            let decrement = precision.solve(&mut step);
            // Rounding in the gradient can put a floor under the decrement.
            if decrement < CONVERGED || (decrement < NEAR && decrement >= last) {
                add_scaled(&mut y, 1.0, &step);
                let precision = match self.local.factor.is_custom() && is_concave {
                    true => self.narrowed(&y, &precision),
                    false => precision,
                };
                let volume = 0.5 * (rank as f64 * self.tau.ln() - precision.ln_det());
                let ln_mass = height + 0.5 * decrement + volume;
                return is_concave.then_some(Mode {
                    y,
                    precision,
                    ln_likelihood,
                    ln_mass,
                });
            }
            last = decrement;
            let share = match is_concave && decrement < NEAR {
                true => 1.0,
                false => self.line_search(&y, &step, height)?,
            };
            add_scaled(&mut y, share, &step);
        }
        None
    }

    /// Where two modes merge, the peak is flat, and its curvature says nothing of its width. This shortens each axis
    /// along which the integrand falls far faster, on both sides, than Laplace's normal does.
    fn narrowed(self, y: &[f64], precision: &Cholesky<f64, N>) -> Cholesky<f64, N> {
        let (rank, axes, peak) = (self.size.get(), axes(precision), self.height(y));
        let length = |k: usize| {
            let fall = |step: f64| {
                let mut moved = self.size.vector(y);
                (0..rank).for_each(|i| moved[i] += step * axes[i * rank + k]);
                peak - self.height(&moved)
            };
            let (mut length, mut steps) = (1.0, 0..40);
            while let excess = fall(2.0 * length).min(fall(-2.0 * length)) / STEEP
                && excess > 1.001
                && steps.next().is_some()
            {
                length *= excess.powf(-0.25).max(0.1);
            }
            length
        };
        let lengths: Vec<f64> = (0..rank).map(length).collect();
        Cholesky::from_fn(self.size, |i, j| precision.column(j)[i - j] / lengths[j])
    }

    /// The exact mode, from a triangular factor. A Hessian would lose the other rows beside a very precise one.
    fn normal_mode(self, constant: f64, rows: &Triangle) -> Mode<N> {
        let (rank, precision) = (self.size.get(), rows.factor(self.size));
        let mut y = self.size.zero_vector();
        for k in (0..rank).rev() {
            let row = rows.row(k);
            y[k] = -(row[rank] + dot(&row[k + 1..rank], &y[k + 1..])) / row[k];
        }
        let height = constant - 0.5 * rows.row(rank)[rank].powi(2);
        Mode {
            ln_likelihood: height + 0.5 * self.tau * dot(&y, &y),
            ln_mass: height + 0.5 * (rank as f64 * self.tau.ln() - precision.ln_det()),
            y,
            precision,
        }
    }

    /// Halves the step until it gains, or doubles it while it gains more.
    fn line_search(self, y: &[f64], step: &[f64], height: f64) -> Option<f64> {
        let at = |share: f64| {
            let mut moved = self.size.vector(y);
            add_scaled(&mut moved, share, step);
            (share, self.height(&moved))
        };
        let mut best = (0..1000)
            .map(|k| at(0.5_f64.powi(k)))
            .find(|&(_, there)| there > height)?;
        while best.0 >= 1.0
            && let further = at(2.0 * best.0)
            && further.1 > best.1
        {
            best = further;
        }
        Some(best.0)
    }

    /// The different modes that these starts lead to.
    pub(super) fn modes_from<'s>(self, starts: impl Iterator<Item = &'s [f64]>) -> Vec<Mode<N>> {
        let mut modes: Vec<Mode<N>> = Vec::new();
        for mode in starts.filter_map(|start| self.mode_from(start)) {
            if modes
                .iter()
                .all(|known| known.squared_distance(&mode.y) > NEAR)
            {
                modes.push(mode);
            }
        }
        modes
    }

    /// The part of the integral that belongs to one of the `modes`, as a correction to Laplace's method: its mass
    /// is a ratio, and its moments are in the standardised coordinates of the mode. Each point is shared among the
    /// modes in proportion to their normals there. A point is skipped if its weight without the likelihood is below `ln_least`.
    pub(super) fn correction(
        self,
        mode: &Mode<N>,
        modes: &[Mode<N>],
        quadrature: &Quadrature,
        ln_least: f64,
    ) -> Piece<N> {
        let (size, rank, axes) = (self.size, self.size.get(), axes(&mode.precision));
        let (peak, mut y) = (self.height(&mode.y), size.zero_vector());
        let (mut mass, mut mean, mut covariance) = (0.0, size.zero_vector(), size.zero_matrix());
        let mut oriented = size.zero_vector();
        for (node, ln_weight) in quadrature
            .nodes
            .chunks_exact(rank)
            .zip(&quadrature.ln_weights)
        {
            let node = orient(node, self.orientation, &mut oriented);
            (0..rank).for_each(|k| y[k] = mode.y[k] + dot(&axes[k * rank..][..rank], node));
            if ln_weight - 0.5 * self.tau * dot(&y, &y) - peak < ln_least {
                continue;
            }
            let mut weight = (self.height(&y) - peak + ln_weight).exp();
            if modes.len() > 1 {
                let ours = mode.ln_normal(&y);
                weight /= modes
                    .iter()
                    .map(|other| (other.ln_normal(&y) - ours).exp())
                    .sum::<f64>();
            }
            mass += weight;
            add_scaled(&mut mean, weight, node);
            add_outer(&mut covariance, weight, &node[..rank]);
        }
        mean.iter_mut()
            .chain(covariance.iter_mut())
            .for_each(|entry| *entry /= mass);
        add_outer(&mut covariance, -1.0, &mean);
        Piece {
            ln_mass: mass.ln() - rank as f64 * LN_SQRT_2PI,
            mean,
            covariance,
        }
    }
}

/// The matrix that takes standardised coordinates to y. Its rows are the columns of the inverse factor.
fn axes<N: Size>(precision: &Cholesky<f64, N>) -> N::Matrix {
    let mut axes = precision.size().zero_matrix();
    for (k, row) in axes.chunks_exact_mut(precision.dim()).enumerate() {
        row[k] = 1.0;
        precision.solve_lower(&mut row[k..]);
    }
    axes
}

impl<N: Size> Mode<N> {
    /// Laplace's method, with a [correction](Conditional::correction) unless it is exact.
    pub(super) fn piece(&self, correction: Option<&Piece<N>>) -> Piece<N> {
        let (size, rank) = (self.precision.size(), self.precision.dim());
        let (mut mean, mut covariance) = (size.vector(&self.y), self.precision.inverse());
        let Some(correction) = correction else {
            return Piece {
                ln_mass: self.ln_mass,
                mean,
                covariance,
            };
        };
        let axes = axes(&self.precision);
        for (i, row) in axes.chunks_exact(rank).enumerate() {
            mean[i] += dot(row, &correction.mean);
            let image = symmetric_times(size, &correction.covariance, row);
            for (j, other) in axes.chunks_exact(rank).enumerate() {
                covariance[i * rank + j] = dot(other, &image);
            }
        }
        Piece {
            ln_mass: self.ln_mass + correction.ln_mass,
            mean,
            covariance,
        }
    }

    fn squared_distance(&self, y: &[f64]) -> f64 {
        let mut offset = self.precision.size().vector(y);
        add_scaled(&mut offset, -1.0, &self.y);
        let whitened = self.precision.transpose_times(&offset);
        dot(&whitened, &whitened)
    }

    /// The log of Laplace's normal at y, up to a constant that all modes share.
    fn ln_normal(&self, y: &[f64]) -> f64 {
        self.ln_mass + 0.5 * (self.precision.ln_det() - self.squared_distance(y))
    }

    /// A bound from below on the total variance, which is close enough to weigh the tails.
    pub(super) fn variance(&self) -> f64 {
        (0..self.precision.dim())
            .map(|k| self.precision.column(k)[0].powi(-2))
            .sum()
    }
}

/// The factor of a matrix, with as little as is needed added to its diagonal, and whether it was positive definite already.
fn with_ridge<N: Size>(size: N, matrix: &[f64]) -> Option<(Cholesky<f64, N>, bool)> {
    let rank = size.get();
    let ridges = [0.0, 1e-12, 1e-8, 1e-4, 1e-2, 1.5, 1e2, 1e4, 1e8];
    ridges.into_iter().find_map(|ridge| {
        let mut raised = size.matrix(matrix);
        diagonal(rank, matrix)
            .enumerate()
            .for_each(|(k, entry)| raised[k * (rank + 1)] += ridge * entry.abs());
        Some((Cholesky::new(size, raised).ok()?, ridge == 0.0))
    })
}
