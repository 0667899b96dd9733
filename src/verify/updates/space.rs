//! Coordinates in which a constrained value is free.

use ndarray::Array1;

use crate::families::centred::{Matrix, with_rows};
use crate::math::cholesky::Cholesky;

/// The entries of one variable.
pub(super) type Value = Vec<f64>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Space {
    /// Either end may be infinite. The coordinate is the value, the log of its distance from one end, or a logit.
    Interval(f64, f64),
    /// Of so many shares. The coordinates are their log ratios to the last.
    Simplex(usize),
    /// Of this order. The coordinates are the Cholesky factor, with the log of its diagonal.
    PositiveDefinite(usize),
}

pub(super) const REAL: Space = Space::Interval(f64::NEG_INFINITY, f64::INFINITY);
pub(super) const POSITIVE: Space = Space::Interval(0.0, f64::INFINITY);

fn lower_triangle(d: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..d).flat_map(|i| (0..=i).map(move |j| (i, j)))
}

impl Space {
    pub(super) fn dimensions(self) -> usize {
        match self {
            Self::Interval(..) => 1,
            Self::Simplex(shares) => shares - 1,
            Self::PositiveDefinite(d) => d * (d + 1) / 2,
        }
    }

    fn entries(self) -> usize {
        match self {
            Self::Interval(..) => 1,
            Self::Simplex(shares) => shares,
            Self::PositiveDefinite(d) => d * d,
        }
    }

    /// Appends the value at `t`, and gives the log of the Jacobian. That is NaN if rounding puts the value on the boundary.
    pub(super) fn push_value(self, t: &[f64], x: &mut Value) -> f64 {
        match self {
            Self::Interval(low, high) => {
                let (t, width) = (t[0], high - low);
                let (value, ln_slope) = match (low.is_finite(), high.is_finite()) {
                    (false, false) => (t, 0.0),
                    (true, false) => (low + t.exp(), t),
                    (false, true) => (high - (-t).exp(), -t),
                    (true, true) => {
                        let gap = width / (1.0 + t.abs().exp());
                        let ln_slope = width.ln() - t.abs() - 2.0 * (-t.abs()).exp().ln_1p();
                        (if t < 0.0 { low + gap } else { high - gap }, ln_slope)
                    }
                };
                x.push(value);
                let is_inside = low < value && value < high && ln_slope.abs() < 690.0;
                if is_inside { ln_slope } else { f64::NAN }
            }
            Self::Simplex(_) => {
                let logs: Array1<f64> = t.iter().copied().chain([0.0]).collect();
                let sizes = (&logs - logs.fold(0.0, |top: f64, &x| top.max(x))).exp();
                let shares = &sizes / sizes.sum();
                x.extend(&shares);
                Some(shares.ln().sum())
                    .filter(|sum| sum.is_finite())
                    .unwrap_or(f64::NAN)
            }
            Self::PositiveDefinite(d) => {
                let (mut root, mut ln_slope) = (Matrix::zeros((d, d)), d as f64 * 2_f64.ln());
                for ((i, j), &t) in lower_triangle(d).zip(t) {
                    root[[i, j]] = if i == j { t.exp() } else { t };
                    ln_slope += if i == j { (d - i + 1) as f64 * t } else { 0.0 };
                }
                x.extend((0..d * d).map(|k| root.row(k / d).dot(&root.row(k % d))));
                ln_slope
            }
        }
    }

    /// They are not finite unless `x` is inside.
    pub(super) fn coordinates(self, x: &[f64]) -> Vec<f64> {
        match self {
            Self::Interval(low, high) => vec![match (low.is_finite(), high.is_finite()) {
                (false, false) => x[0],
                (true, false) => (x[0] - low).ln(),
                (false, true) => -(high - x[0]).ln(),
                (true, true) => (x[0] - low).ln() - (high - x[0]).ln(),
            }],
            Self::Simplex(shares) => x[..shares - 1]
                .iter()
                .map(|share| share.ln() - x[shares - 1].ln())
                .collect(),
            Self::PositiveDefinite(d) => {
                let root = Cholesky::of_input("the matrix", &with_rows(d, d, x), d).map_or_else(
                    |_| Matrix::from_elem((d, d), f64::NAN),
                    |root| root.to_array(),
                );
                lower_triangle(d)
                    .map(|(i, j)| {
                        if i == j {
                            root[[i, i]].ln()
                        } else {
                            root[[i, j]]
                        }
                    })
                    .collect()
            }
        }
    }
}

/// The value whose parts lie in these spaces, and the log of the Jacobian.
pub(super) fn value(spaces: &[Space], mut t: &[f64]) -> (Value, f64) {
    let (mut x, mut ln_slope) = (Vec::new(), 0.0);
    for space in spaces {
        ln_slope += space.push_value(&t[..space.dimensions()], &mut x);
        t = &t[space.dimensions()..];
    }
    (x, ln_slope)
}

pub(super) fn coordinates(spaces: &[Space], mut x: &[f64]) -> Array1<f64> {
    let mut t = Vec::new();
    for space in spaces {
        t.extend(space.coordinates(&x[..space.entries()]));
        x = &x[space.entries()..];
    }
    t.into()
}
