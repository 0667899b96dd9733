//! Linear algebra that shares nothing with the maps, which all use Cholesky factors.

use ndarray::{Array2, ArrayRef2};

/// The inverse of a positive definite matrix and ln of its determinant, by Gauss-Jordan elimination.
pub(super) fn invert(matrix: &ArrayRef2<f64>) -> (Array2<f64>, f64) {
    let d = matrix.nrows();
    let (mut left, mut right, mut ln_det) = (matrix.to_owned(), Array2::eye(d), 0.0);
    for k in 0..d {
        let pivot = left[[k, k]];
        ln_det += pivot.ln();
        let (left_row, right_row) = (&left.row(k) / pivot, &right.row(k) / pivot);
        for i in 0..d {
            let factor = left[[i, k]];
            left.row_mut(i).scaled_add(-factor, &left_row);
            right.row_mut(i).scaled_add(-factor, &right_row);
        }
        left.row_mut(k).assign(&left_row);
        right.row_mut(k).assign(&right_row);
    }
    (right, ln_det)
}
