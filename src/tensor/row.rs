//! One item as a row of numbers: the matrix row by row, the vector, and the two scalars.

use ndarray::{Array1, Array2};

use crate::error::Result;
use crate::math::dense::{flat, square};
use crate::params::{Blocks, Niw};

/// Builds a value with its validating constructor.
pub(super) fn read<T>(
    d: usize,
    row: &[f64],
    new: impl FnOnce(Array2<f64>, Array1<f64>, f64, f64) -> Result<T>,
) -> Result<T> {
    let (matrix, rest) = row.split_at(d * d);
    new(
        square(d, matrix.to_vec()),
        rest[..d].to_vec().into(),
        rest[d],
        rest[d + 1],
    )
}

pub(super) fn read_niw(d: usize, row: &[f64]) -> Result<Niw> {
    read(d, row, |psi, mu0, lambda, nu| {
        Niw::new(mu0, lambda, psi, nu)
    })
}

/// A gradient with respect to a symmetric matrix is the symmetric part of the one for its entries.
pub(super) fn read_cotangent(d: usize, row: &[f64]) -> Result<Blocks> {
    let names = ["the incoming gradient"; 4];
    read(d, row, |matrix, vector, of_lambda, of_nu| {
        Blocks::validated(
            names,
            &((&matrix + &matrix.t()) * 0.5),
            &vector,
            of_lambda,
            of_nu,
        )
    })
}

pub(super) fn write(row: &mut [f64], blocks: &Blocks) {
    write_parts(
        row,
        [
            flat(&blocks.matrix),
            flat(&blocks.vector),
            &[blocks.of_lambda, blocks.of_nu],
        ],
    );
}

pub(super) fn write_niw(row: &mut [f64], niw: &Niw) {
    write_parts(
        row,
        [flat(niw.psi()), flat(niw.mu0()), &[niw.lambda(), niw.nu()]],
    );
}

fn write_parts(mut row: &mut [f64], parts: [&[f64]; 3]) {
    for part in parts {
        let (head, rest) = row.split_at_mut(part.len());
        head.copy_from_slice(part);
        row = rest;
    }
}
