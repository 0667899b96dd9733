//! A correction to Laplace's method, interpolated over the log precision x.
//!
//! Quasi-Monte Carlo costs far more than the search for a mode. But the correction that it gives changes slowly
//! with x and with the cavity. So it is computed at a few values of x, once for each level.

use std::f64::consts::PI;

use super::conditional::Piece;
use crate::math::dense::add_scaled;
use crate::math::kernel::Size;

#[derive(Clone)]
pub(super) struct Interpolant {
    range: (f64, f64),
    /// Chebyshev's points, each with its correction: the log mass, the mean and the covariance.
    knots: Vec<(f64, Vec<f64>)>,
}

impl Interpolant {
    pub(super) fn new<N: Size>(
        range: (f64, f64),
        count: usize,
        at: impl Fn(f64) -> Option<Piece<N>>,
    ) -> Option<Self> {
        let knot = |k: usize| {
            let x = range.0.midpoint(range.1)
                + 0.5 * (range.1 - range.0) * (PI * (k as f64 + 0.5) / count as f64).cos();
            at(x).map(|piece| (x, piece.to_vec()))
        };
        Some(Self {
            range,
            knots: (0..count).map(knot).collect::<Option<_>>()?,
        })
    }

    /// Lagrange's polynomial, held constant beyond the range.
    pub(super) fn at<N: Size>(&self, size: N, x: f64) -> Piece<N> {
        let (x, mut sum) = (
            x.clamp(self.range.0, self.range.1),
            vec![0.0; self.knots[0].1.len()],
        );
        for (knot, values) in &self.knots {
            let others = self.knots.iter().filter(|(other, _)| other != knot);
            add_scaled(
                &mut sum,
                others
                    .map(|(other, _)| (x - other) / (knot - other))
                    .product(),
                values,
            );
        }
        Piece::from_slice(size, &sum)
    }
}
