//! NumPy's determinant and solve, which take any square matrix, by Gaussian elimination.

use std::sync::OnceLock;

use niw::Error;
use niw::math::{Number, ln_det};
use niw::ndarray::{Array2, Axis, concatenate};

fn with_rows<T: Number>(n: usize, entries: &[T]) -> Array2<T> {
    Array2::from_shape_fn((n, entries.len() / n), |(i, j)| {
        entries[i * (entries.len() / n) + j]
    })
}

/// Makes the leading square of `a` upper triangular, and gives the sign of the exchanges of rows.
fn eliminate<T: Number>(a: &mut Array2<T>) -> f64 {
    let (n, mut sign) = (a.nrows(), 1.0);
    for k in 0..n {
        // A definite matrix needs no exchange in any units, and this test leaves it alone.
        let size = |i: usize, j: usize| a[[i, j]].re().abs();
        let is_sound = |i: usize| size(i, k) * size(k, i) <= 4.0 * size(k, k) * size(i, i);
        if size(k, k) == 0.0 || !(k + 1..n).all(is_sound) {
            let largest = (k..n)
                .max_by(|&i, &j| size(i, k).total_cmp(&size(j, k)))
                .unwrap_or(k);
            (0..a.ncols()).for_each(|j| a.swap([k, j], [largest, j]));
            sign *= if largest == k { 1.0 } else { -1.0 };
        }
        for i in k + 1..n {
            let factor = a[[i, k]] / a[[k, k]];
            (k + 1..a.ncols()).for_each(|j| a[[i, j]] = a[[i, j]] - factor * a[[k, j]]);
        }
    }
    sign
}

pub fn determinant<T: Number>(entries: &[T]) -> T {
    let mut a = with_rows(entries.len().isqrt(), entries);
    let sign = eliminate(&mut a);
    a.diag().iter().copied().product::<T>() * sign
}

/// ln|det| is finite beyond a singular matrix, but the domain of a log-partition function ends there.
/// So a symmetric matrix must be definite, with the sign that it had at the first point.
pub fn sign_and_ln_det<T: Number>(entries: &[T], is_positive: &OnceLock<bool>) -> [T; 2] {
    let mut a = with_rows(entries.len().isqrt(), entries);
    let values = a.mapv(|x| x.re());
    let is_inside = match ln_det(&values) {
        Ok(_) => *is_positive.get_or_init(|| true),
        Err(Error::Asymmetric { .. }) => true,
        Err(_) => ln_det(&-values).is_ok() && !*is_positive.get_or_init(|| false),
    };
    let sign = eliminate(&mut a) * a.diag().iter().map(|x| x.re().signum()).product::<f64>();
    let ln_size = a.diag().iter().map(|&x| (x * x.re().signum()).ln()).sum();
    [
        T::from(sign),
        if is_inside {
            ln_size
        } else {
            T::from(f64::NAN)
        },
    ]
}

/// A⁻¹B, from the entries of the n × n matrix A and then those of B.
pub fn solve<T: Number>(n: usize, entries: &[T]) -> Vec<T> {
    let (a, b) = entries.split_at(n * n);
    let mut both = concatenate![Axis(1), with_rows(n, a), with_rows(n, b)];
    eliminate(&mut both);
    for (i, j) in (0..n)
        .rev()
        .flat_map(|i| (n..n + b.len() / n).map(move |j| (i, j)))
    {
        let known: T = (i + 1..n).map(|k| both[[i, k]] * both[[k, j]]).sum();
        both[[i, j]] = (both[[i, j]] - known) / both[[i, i]];
    }
    both.slice_axis(Axis(1), (n..).into())
        .iter()
        .copied()
        .collect()
}
