//! NumPy's linear algebra. Its determinant and solve take any square matrix, by Gaussian elimination.

use std::sync::OnceLock;

use niw::Error;
use niw::math::{self, Number, ln_det};
use niw::ndarray::{Array2, Axis, concatenate};

fn with_rows<T: Number>(n: usize, entries: &[T]) -> Array2<T> {
    Array2::from_shape_fn((n, entries.len() / n), |(i, j)| {
        entries[i * (entries.len() / n) + j]
    })
}

/// Makes the leading square of `a` upper triangular, as far as the first column with no pivot. Gives the sign of
/// the exchanges of rows, and the number of pivots.
fn eliminate<T: Number>(a: &mut Array2<T>) -> (f64, usize) {
    let (n, mut sign) = (a.nrows(), 1.0);
    for k in 0..n {
        // A definite matrix needs no exchange in any units, and this test leaves it alone.
        let size = |i: usize, j: usize| a[[i, j]].re().abs();
        let is_sound =
            |i: usize| size(i, k).max(size(k, i)) <= 2.0 * size(k, k).sqrt() * size(i, i).sqrt();
        if size(k, k) == 0.0 || !(k + 1..n).all(is_sound) {
            let largest = (k..n)
                .max_by(|&i, &j| size(i, k).total_cmp(&size(j, k)))
                .unwrap_or(k);
            (0..a.ncols()).for_each(|j| a.swap([k, j], [largest, j]));
            sign *= if largest == k { 1.0 } else { -1.0 };
        }
        if a[[k, k]].re() == 0.0 {
            return (sign, k);
        }
        for i in k + 1..n {
            let factor = a[[i, k]] / a[[k, k]];
            (k + 1..a.ncols()).for_each(|j| a[[i, j]] = a[[i, j]] - factor * a[[k, j]]);
        }
    }
    (sign, n)
}

pub fn determinant<T: Number>(entries: &[T]) -> T {
    expansion(with_rows(entries.len().isqrt(), entries), T::NDERIV)
}

/// The determinant, to this order. A column with no pivot holds only derivatives, so it is expanded in cofactors.
fn expansion<T: Number>(mut a: Array2<T>, order: usize) -> T {
    let (n, (sign, k)) = (a.nrows(), eliminate(&mut a));
    let cofactor_term = |i: usize| {
        let minor = Array2::from_shape_fn((n - k - 1, n - k - 1), |(r, c)| {
            a[[k + r + usize::from(k + r >= i), k + 1 + c]]
        });
        a[[i, k]] * expansion(minor, order - 1) * (-1_f64).powi((i - k) as i32)
    };
    let rest = match order {
        _ if k == n => T::one(),
        0 => T::zero(),
        _ => (k..n).map(cofactor_term).sum(),
    };
    a.diag().iter().take(k).copied().product::<T>() * rest * sign
}

pub fn eigenvalues<T: Number>(entries: &[T]) -> Vec<T> {
    let n = entries.len().isqrt();
    math::eigenvalues(&with_rows(n, entries))
        .map_or(vec![T::from(f64::NAN); n], |values| values.to_vec())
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
    let (exchanges, pivots) = eliminate(&mut a);
    if pivots < a.nrows() {
        return [T::zero(), T::from(f64::NEG_INFINITY)];
    }
    let sign = exchanges * a.diag().iter().map(|x| x.re().signum()).product::<f64>();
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
