//! A = LDLᵀ, the Cholesky factorisation without square roots, and its changes of rank one.

use super::dense::{add_scaled, mirror};

/// L has a unit diagonal, and D is diagonal.
#[derive(Clone, Debug)]
pub(crate) struct Ldl {
    /// The entries of L below its diagonal, column after column.
    below: Vec<f64>,
    /// 1/D.
    inverse_pivots: Vec<f64>,
}

impl Ldl {
    /// From the columns of a Cholesky factor, each from its diagonal down.
    pub(crate) fn new<'a>(columns: impl Iterator<Item = &'a [f64]> + Clone) -> Self {
        Self {
            below: columns
                .clone()
                .flat_map(|column| column[1..].iter().map(|entry| entry / column[0]))
                .collect(),
            inverse_pivots: columns.map(|column| column[0].powi(2).recip()).collect(),
        }
    }

    pub(crate) fn inverse_pivots(&self) -> &[f64] {
        &self.inverse_pivots
    }

    pub(crate) fn copy_from(&mut self, other: &Self) {
        self.below.copy_from_slice(&other.below);
        self.inverse_pivots.copy_from_slice(&other.inverse_pivots);
    }

    /// vᵀA⁻¹v. It uses v up.
    pub(crate) fn quadratic_form(&self, mut v: &mut [f64]) -> f64 {
        let (mut sum, mut below) = (0.0, &self.below[..]);
        for inverse_pivot in &self.inverse_pivots {
            let (&mut p, rest) = v.split_first_mut().expect("d entries");
            let (column, later) = below.split_at(rest.len());
            add_scaled(rest, -p, column);
            (sum, v, below) = (sum + p * (p * inverse_pivot), rest, later);
        }
        sum
    }

    /// Becomes the factorisation of A + vvᵀ/`divisor`, where `from` is A's, and uses v up. Returns
    /// the ratio of the new determinant to the old. Unless that is positive, the result means nothing.
    pub(crate) fn change(&mut self, from: &Self, divisor: f64, mut v: &mut [f64]) -> f64 {
        let (mut t, mut old, mut new) = (divisor, &from.below[..], &mut self.below[..]);
        for (new_inverse, inverse_pivot) in self.inverse_pivots.iter_mut().zip(&from.inverse_pivots)
        {
            let (&mut p, rest) = v.split_first_mut().expect("d entries");
            let ((old_column, old_later), (new_column, new_later)) =
                (old.split_at(rest.len()), new.split_at_mut(rest.len()));
            let (before, pull) = (t, p * inverse_pivot);
            t += p * pull;
            let reciprocal = t.recip();
            let (kept, gain) = (before * reciprocal, pull * reciprocal);
            *new_inverse = inverse_pivot * kept;
            let entries = new_column.iter_mut().zip(old_column).zip(rest.iter_mut());
            // The two forms are equal on paper. Each is the one that does not cancel for its sign.
            if divisor > 0.0 {
                entries.for_each(|((new, old), v)| {
                    (*new, *v) = (kept * old + gain * *v, *v - p * old)
                });
            } else {
                entries.for_each(|((new, old), v)| {
                    *v -= p * old;
                    *new = old + gain * *v;
                });
            }
            (v, old, new) = (rest, old_later, new_later);
        }
        t / divisor
    }

    /// A, symmetric to the bit.
    pub(crate) fn product(&self) -> Vec<f64> {
        let d = self.inverse_pivots.len();
        let (mut a, mut below) = (vec![0.0; d * d], &self.below[..]);
        for (k, inverse_pivot) in self.inverse_pivots.iter().enumerate() {
            let column = [&[1.0], below.split_off(..d - k - 1).expect("d columns")].concat();
            for j in k..d {
                add_scaled(
                    &mut a[j * (d + 1)..(j + 1) * d],
                    column[j - k] / inverse_pivot,
                    &column[j - k..],
                );
            }
        }
        mirror(d, &mut a);
        a
    }
}
