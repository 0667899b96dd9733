//! A = LDLᵀ, the Cholesky factorisation without square roots, and its changes of rank one.

use super::dense::mirror;
use super::{Size, with_size};

/// L has a unit diagonal, and D is diagonal.
///
/// The loops go along the rows of L, with a scalar sum for each. Going down its columns would load
/// as vectors the numbers that were just stored, which stalls.
#[derive(Clone, Debug)]
pub(crate) struct Ldl {
    /// The entries of L below its diagonal, row after row.
    below: Vec<f64>,
    /// 1/D.
    inverse_pivots: Vec<f64>,
    /// What each column does to later rows in a change: its entry of L⁻¹v, and two multipliers.
    columns: Vec<[f64; 3]>,
}

/// Where row i starts among the entries below the diagonal.
fn start(i: usize) -> usize {
    (i * i - i) / 2
}

impl Ldl {
    /// From the entries of a Cholesky factor.
    pub(crate) fn new(d: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let places = (0..d).flat_map(|i| (0..i).map(move |j| (i, j)));
        Self {
            below: places.map(|(i, j)| entry(i, j) / entry(j, j)).collect(),
            inverse_pivots: (0..d).map(|j| entry(j, j).powi(2).recip()).collect(),
            columns: vec![[0.0; 3]; d],
        }
    }

    pub(crate) fn numbers(&self) -> impl Iterator<Item = f64> {
        self.below.iter().chain(&self.inverse_pivots).copied()
    }

    pub(crate) fn set_numbers(&mut self, numbers: &[f64]) {
        let places = self.below.iter_mut().chain(&mut self.inverse_pivots);
        places
            .zip(numbers)
            .for_each(|(place, &number)| *place = number);
    }

    pub(crate) fn inverse_pivots(&self) -> &[f64] {
        &self.inverse_pivots
    }

    pub(crate) fn copy_from(&mut self, other: &Self) {
        self.below.copy_from_slice(&other.below);
        self.inverse_pivots.copy_from_slice(&other.inverse_pivots);
    }

    /// vᵀA⁻¹v. It uses v up.
    pub(crate) fn quadratic_form(&self, v: &mut [f64]) -> f64 {
        with_size!(v.len(), |d| self.quadratic_form_sized(d, v))
    }

    fn quadratic_form_sized(&self, size: impl Size, v: &mut [f64]) -> f64 {
        let d = size.get();
        let (below, v, mut sum) = (&self.below[..start(d)], &mut v[..d], 0.0);
        for (i, inverse_pivot) in self.inverse_pivots[..d].iter().enumerate() {
            v[i] = (0..i).fold(v[i], |rest, k| rest - below[start(i) + k] * v[k]);
            sum += v[i] * (v[i] * inverse_pivot);
        }
        sum
    }

    /// Becomes the factorisation of A + vvᵀ/`divisor`, where `from` is A's. Returns the ratio of the
    /// new determinant to the old. Unless that is positive, the result means nothing.
    pub(crate) fn change(&mut self, from: &Self, divisor: f64, v: &[f64]) -> f64 {
        with_size!(v.len(), |d| self.change_sized(d, from, divisor, v))
    }

    fn change_sized(&mut self, size: impl Size, from: &Self, divisor: f64, v: &[f64]) -> f64 {
        let (d, mut t) = (size.get(), divisor);
        let (old, new, columns) = (
            &from.below[..start(d)],
            &mut self.below[..start(d)],
            &mut self.columns[..d],
        );
        // The solve comes first, so that no row waits for a division. It leaves its partial sums in L.
        for (i, &v) in v[..d].iter().enumerate() {
            columns[i][0] = (0..i).fold(v, |rest, k| {
                let next = rest - old[start(i) + k] * columns[k][0];
                new[start(i) + k] = if divisor > 0.0 { rest } else { next };
                next
            });
        }
        for ((column, new_inverse), inverse_pivot) in columns
            .iter_mut()
            .zip(&mut self.inverse_pivots[..d])
            .zip(&from.inverse_pivots[..d])
        {
            let (before, pull) = (t, column[0] * inverse_pivot);
            t += column[0] * pull;
            let reciprocal = t.recip();
            *new_inverse = inverse_pivot * (before * reciprocal);
            // The two forms are equal on paper. Each is the one that does not cancel for its sign.
            (column[1], column[2]) = (
                if divisor > 0.0 {
                    before * reciprocal
                } else {
                    1.0
                },
                pull * reciprocal,
            );
        }
        for i in 1..d {
            let row = start(i)..start(i + 1);
            for ((new, old), [_, kept, gain]) in
                new[row.clone()].iter_mut().zip(&old[row]).zip(&*columns)
            {
                *new = kept * old + gain * *new;
            }
        }
        t / divisor
    }

    /// A, symmetric to the bit.
    pub(crate) fn product(&self) -> Vec<f64> {
        let d = self.inverse_pivots.len();
        let row = |i: usize| self.below[start(i)..][..i].iter().chain(&[1.0]);
        let mut a = vec![0.0; d * d];
        for j in 0..d {
            let scaled: Vec<f64> = row(j)
                .zip(&self.inverse_pivots)
                .map(|(l, inverse)| l / inverse)
                .collect();
            (j..d).for_each(|i| {
                a[j * d + i] = row(i).zip(&scaled).map(|(l, scaled)| l * scaled).sum()
            });
        }
        mirror(d, &mut a);
        a
    }
}
