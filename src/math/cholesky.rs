//! A = LLᵀ, with L lower triangular.
//!
//! Plain loops serve every number type. For `f64`, faer takes over where it is faster.

use std::any::Any;
use std::f64::consts::LN_2;

use ndarray::ArrayRef2;

use super::dense::{add_scaled, diagonal, dot, mirror, rounding};
use super::{Number, blocked, validate};
use crate::error::{Error, Result};

/// The dimensions from which faer beats the loops.
const FAER_FACTORISES_FROM: usize = 12;
const FAER_INVERTS_FROM: usize = 16;

/// The place where a factorisation failed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BadPivot {
    pub(crate) index: usize,
    pub(crate) pivot: f64,
}

impl BadPivot {
    /// The error for a finite matrix of this name.
    pub(crate) fn of(self, name: &'static str) -> Error {
        let Self { index, pivot } = self;
        Error::NotPositiveDefinite { name, index, pivot }
    }

    /// The error for the Ψ that natural parameters imply, which every engine words alike.
    pub(crate) fn of_implied_psi(self) -> Error {
        self.of("Ψ = η₁ − η₂η₂ᵀ/η₃")
    }

    pub(super) fn new(index: usize, pivot: f64) -> Self {
        // Entries far too large for their diagonal can overflow into ∞ − ∞.
        let pivot = if pivot.is_nan() {
            f64::NEG_INFINITY
        } else {
            pivot
        };
        Self { index, pivot }
    }
}

/// L, column by column. Entries above the diagonal mean nothing: faer uses them as scratch.
#[derive(Clone, Debug)]
pub(crate) struct Cholesky<T = f64> {
    d: usize,
    columns: Vec<T>,
}

impl<T: Number> Cholesky<T> {
    /// Factorises in place, reading each row of the symmetric `a` from its diagonal on.
    ///
    /// A pivot within its own rounding error counts as zero.
    #[inline(always)]
    pub(crate) fn new(d: usize, mut a: Vec<T>) -> Result<Self, BadPivot> {
        match as_floats(&mut a) {
            Some(floats) if d >= FAER_FACTORISES_FROM => blocked::factorise(d, floats)?,
            _ => factorise(d, &mut a)?,
        }
        Ok(Self { d, columns: a })
    }

    /// Validates a matrix from the user, and factorises it.
    pub(crate) fn of_input(name: &'static str, a: &ArrayRef2<T>, d: usize) -> Result<Self> {
        Self::new(d, validate::symmetric(name, a, d)?).map_err(|pivot| pivot.of(name))
    }

    /// Adopts L(i, j), which must have a positive, finite diagonal.
    pub(crate) fn from_fn(d: usize, entry: impl Fn(usize, usize) -> T) -> Self {
        let mut columns = vec![T::zero(); d * d];
        for (j, column) in columns.chunks_exact_mut(d).enumerate() {
            (j..d).for_each(|i| column[i] = entry(i, j));
        }
        Self { d, columns }
    }

    pub(crate) fn dim(&self) -> usize {
        self.d
    }

    /// Column j of L, from the diagonal down.
    #[inline(always)]
    pub(crate) fn column(&self, j: usize) -> &[T] {
        &self.columns[j * (self.d + 1)..(j + 1) * self.d]
    }

    /// Lx.
    pub(crate) fn times(&self, x: &[T]) -> Vec<T> {
        let mut image = vec![T::zero(); self.d];
        for (j, &x_j) in x.iter().enumerate() {
            add_scaled(&mut image[j..], x_j, self.column(j));
        }
        image
    }

    /// A = LLᵀ, symmetric to the bit.
    pub(crate) fn product(&self) -> Vec<T> {
        let d = self.d;
        let mut a = vec![T::zero(); d * d];
        for k in 0..d {
            let column = self.column(k);
            for j in k..d {
                add_scaled(
                    &mut a[j * (d + 1)..(j + 1) * d],
                    column[j - k],
                    &column[j - k..],
                );
            }
        }
        mirror(d, &mut a);
        a
    }

    /// ln|A|, by one logarithm of a product that exact rescaling keeps in range.
    #[inline(always)]
    pub(crate) fn ln_det(&self) -> T {
        const UNIT: f64 = (1u64 << 32) as f64;
        let (mut product, mut units) = (T::one(), 0_i32);
        for root in diagonal(self.d, &self.columns) {
            product *= root;
            while product.re() > UNIT && product.re().is_finite() {
                (product, units) = (product * UNIT.recip(), units + 1);
            }
            while product.re() < UNIT.recip() && product.re() > 0.0 {
                (product, units) = (product * UNIT, units - 1);
            }
        }
        // A single unit goes back in, because its logarithm could cancel the product's.
        let restored = if units.abs() == 1 {
            UNIT.powi(std::mem::take(&mut units))
        } else {
            1.0
        };
        ((product * restored).ln() + f64::from(units) * 32.0 * LN_2) * 2.0
    }

    /// b ← L⁻¹b. A `b` shorter than d stands for one that begins with zeros.
    #[inline(always)]
    pub(crate) fn solve_lower(&self, b: &mut [T]) {
        let skipped = self.d - b.len();
        for j in 0..b.len() {
            let (column, (head, tail)) = (self.column(skipped + j), b.split_at_mut(j + 1));
            head[j] = divide(head[j], column[0]);
            add_scaled(tail, -head[j], &column[1..]);
        }
    }

    /// b ← L⁻ᵀb.
    #[inline(always)]
    pub(crate) fn solve_upper(&self, b: &mut [T]) {
        for j in (0..self.d).rev() {
            let column = self.column(j);
            b[j] = divide(b[j] - dot(&column[1..], &b[j + 1..]), column[0]);
        }
    }

    /// b ← A⁻¹b. Returns bᵀA⁻¹b, summed from squares so that it cannot cancel.
    #[inline(always)]
    pub(crate) fn solve(&self, b: &mut [T]) -> T {
        self.solve_lower(b);
        let quadratic_form = dot(b, b);
        self.solve_upper(b);
        quadratic_form
    }

    /// (x − centre)ᵀA⁻¹(x − centre).
    pub(crate) fn squared_distance<'a>(
        &self,
        x: impl IntoIterator<Item = &'a T>,
        centre: &[T],
    ) -> T {
        let mut offset: Vec<T> = x.into_iter().zip(centre).map(|(&x, &c)| x - c).collect();
        self.solve_lower(&mut offset);
        dot(&offset, &offset)
    }

    /// A⁻¹, valid in each row from its diagonal on.
    #[inline(always)]
    pub(crate) fn into_half_inverse(mut self) -> Vec<T> {
        match as_floats(&mut self.columns) {
            Some(floats) if self.d >= FAER_INVERTS_FROM => blocked::invert(self.d, floats),
            _ => invert(self.d, &mut self.columns),
        }
        self.columns
    }

    /// A⁻¹, symmetric to the bit.
    #[inline(always)]
    pub(crate) fn into_inverse(self) -> Vec<T> {
        let d = self.d;
        let mut inverse = self.into_half_inverse();
        mirror(d, &mut inverse);
        inverse
    }
}

/// num-dual's quotient rule multiplies a by b′, which overflows long before a/b does.
#[inline(always)]
fn divide<T: Number>(a: T, b: T) -> T {
    if T::NDERIV == 0 { a / b } else { a * b.recip() }
}

/// `Some` exactly when the entries are `f64`; the compiler resolves the test.
#[inline(always)]
fn as_floats(entries: &mut impl Any) -> Option<&mut Vec<f64>> {
    (entries as &mut dyn Any).downcast_mut()
}

#[inline(always)]
fn factorise<T: Number>(d: usize, a: &mut [T]) -> Result<(), BadPivot> {
    let rounding = rounding(d);
    for j in 0..d {
        let (done, rest) = a.split_at_mut(j * d);
        let column = &mut rest[j..d];
        let floor = rounding * column[0].re().abs();
        for k in 0..j {
            let earlier = &done[k * d + j..(k + 1) * d];
            add_scaled(column, -earlier[0], earlier);
        }
        let pivot = column[0];
        if pivot.re() > floor {
            column[0] = pivot.sqrt();
            let scale = column[0].recip();
            column[1..].iter_mut().for_each(|entry| *entry *= scale);
        } else {
            return Err(BadPivot::new(j, pivot.re()));
        }
    }
    Ok(())
}

#[inline(always)]
fn invert<T: Number>(d: usize, l: &mut [T]) {
    // X = L⁻¹, from the last column back.
    for j in (0..d).rev() {
        let (head, later) = l.split_at_mut((j + 1) * d);
        let column = &mut head[j * d..];
        column[j] = column[j].recip();
        for k in (j + 1..d).rev() {
            let (factor, x) = (
                -column[k] * column[j],
                &later[(k - j - 1) * d + k..(k - j) * d],
            );
            column[k] = T::zero();
            add_scaled(&mut column[k..], factor, x);
        }
    }
    // XᵀX overwrites X in the order in which its entries stop being needed.
    for j in 0..d {
        for i in j..d {
            l[j * d + i] = dot(&l[i * d + i..(i + 1) * d], &l[j * d + i..(j + 1) * d]);
        }
    }
}
