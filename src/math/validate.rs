//! Checks on inputs and results. Every bound is written so that NaN fails it.

use ndarray::{ArrayRef, ArrayRef2, ArrayView2, Dimension, IntoDimension};

use super::dense::{diagonal, is_exactly_symmetric};
use super::kernel::Size;
use super::real::{Mask, Number, Point, Real};
use crate::error::{Error, Result};

/// Two copies of a number, each printed with six digits, differ by less than this share of it.
pub(crate) const PRINTED_ROUNDING: f64 = 2e-5;

pub(crate) fn dimension(d: usize) -> Result<usize> {
    if d == 0 {
        Err(Error::ZeroDimension)
    } else {
        Ok(d)
    }
}

pub(crate) fn dimension_at_most(method: &'static str, d: usize, limit: usize) -> Result<()> {
    if d <= limit {
        Ok(())
    } else {
        Err(Error::DimensionTooLarge { method, d, limit })
    }
}

pub(crate) fn same_dimension(left: usize, right: usize) -> Result<()> {
    if left == right {
        Ok(())
    } else {
        Err(Error::DimensionMismatch { left, right })
    }
}

/// This many numbers can be allocated. An allocation that fails would abort the program.
pub(crate) fn memory(numbers: usize) -> Result<()> {
    let mut room = Vec::<f64>::new();
    if numbers < 1 << 14 || room.try_reserve_exact(numbers).is_ok() {
        // The compiler would drop an allocation that nothing uses.
        std::hint::black_box(&room);
        return Ok(());
    }
    let mebibytes = numbers.div_ceil(1 << 17);
    Err(Error::OutOfMemory { mebibytes })
}

pub(crate) fn finite(name: &'static str, value: f64) -> Result<f64> {
    if value.is_finite() {
        Ok(value)
    } else {
        Err(Error::NotFinite {
            name,
            index: Vec::new(),
            value,
        })
    }
}

pub(crate) fn positive(name: &'static str, value: f64) -> Result<f64> {
    if finite(name, value)? > 0.0 {
        Ok(value)
    } else {
        Err(Error::OutOfRange {
            name,
            value,
            requirement: "positive",
        })
    }
}

pub(crate) fn weight(weight: f64) -> Result<f64> {
    if weight >= 0.0 && weight.is_finite() {
        Ok(weight)
    } else {
        Err(Error::InvalidWeight { weight })
    }
}

/// λ > 0 and ν > d − 1.
#[inline(always)]
pub(crate) fn lambda_and_nu<T: Real>(d: usize, lambda: T, nu: T) -> Result<()> {
    match (lambda.above(0.0).all(), nu.above((d - 1) as f64).all()) {
        (true, true) => Ok(()),
        (false, _) => Err(Error::LambdaNotPositive {
            lambda: lambda.value(),
        }),
        (_, false) => Err(Error::NuTooSmall { nu: nu.value(), d }),
    }
}

#[inline]
pub(crate) fn shape(name: &'static str, found: &[usize], expected: &[usize]) -> Result<()> {
    if found.iter().eq(expected) {
        Ok(())
    } else {
        Err(Error::Shape {
            name,
            expected: expected.to_vec(),
            found: found.to_vec(),
        })
    }
}

/// The array has this shape, and finite entries.
#[inline]
pub(crate) fn array<T: Number, D: Dimension>(
    name: &'static str,
    array: &ArrayRef<T, D>,
    expected: &[usize],
) -> Result<()> {
    shape(name, array.shape(), expected)?;
    if array.as_slice().is_some_and(all_finite) {
        Ok(())
    } else {
        finite_entries(name, array)
    }
}

fn finite_entries<T: Number, D: Dimension>(
    name: &'static str,
    array: &ArrayRef<T, D>,
) -> Result<()> {
    let culprit = array.indexed_iter().find(|(_, x)| !x.re().is_finite());
    culprit.map_or(Ok(()), |(index, x)| {
        let index = index.into_dimension().as_array_view().to_vec();
        Err(Error::NotFinite {
            name,
            index,
            value: x.re(),
        })
    })
}

/// The entries of a finite d × d matrix, with asymmetry from printing averaged away.
pub(crate) fn symmetric<T: Number, N: Size<T>>(
    name: &'static str,
    matrix: &ArrayRef2<T>,
    size: N,
) -> Result<N::Matrix> {
    square(name, matrix, size.get())?;
    let mut entries = size.copy_of(matrix);
    symmetrise(name, size, &mut entries).map(|()| entries)
}

/// The matrix is d × d, and d is not 0.
#[inline]
pub(crate) fn square<T>(name: &'static str, matrix: &ArrayRef2<T>, d: usize) -> Result<()> {
    shape(name, matrix.shape(), &[dimension(d)?, d])
}

/// [`symmetric`], in place.
pub(crate) fn symmetrise<T: Number, N: Size<T>>(
    name: &'static str,
    size: N,
    entries: &mut N::Matrix,
) -> Result<()> {
    let d = size.get();
    if T::NDERIV == 0 && is_exactly_symmetric(d, entries) {
        return Ok(());
    }
    if !all_finite(entries) {
        let matrix = ArrayView2::from_shape((d, d), entries).expect("d × d entries");
        return array(name, &matrix, &[d, d]);
    }
    average_triangles(size, entries).map_err(|(row, column)| Error::Asymmetric {
        name,
        row,
        column,
        lower: entries[row * d + column].re(),
        upper: entries[column * d + row].re(),
    })
}

/// Stops at the first entry below the diagonal that is further from its mirror image than printing explains.
#[inline(always)]
pub(crate) fn average_triangles<T: Point, N: Size<T>>(
    size: N,
    a: &mut [T],
) -> Result<(), (usize, usize)> {
    let (d, mut roots) = (size.get(), size.zero_vector());
    for row in 0..d {
        // The diagonal sets the scale, so that the test does not depend on units.
        roots[row] = Point::sqrt(Point::abs(a[row * (d + 1)]));
        for column in 0..row {
            let (below, above) = (a[row * d + column], a[column * d + row]);
            let scale = (roots[row] * roots[column])
                .or_more(Point::abs(below))
                .or_more(Point::abs(above));
            if !Point::abs(below - above)
                .at_most(scale * PRINTED_ROUNDING)
                .all()
            {
                return Err((row, column));
            }
            let mean = below - (below - above) * 0.5;
            (a[row * d + column], a[column * d + row]) = (mean, mean);
        }
    }
    Ok(())
}

#[inline]
pub(crate) fn all_finite<T: Number>(values: &[T]) -> bool {
    values
        .iter()
        .fold(true, |all, x| all & (x.re().abs() < f64::INFINITY))
}

/// Results computed from finite inputs are finite.
#[inline(always)]
pub(crate) fn no_overflow<T: Real>(
    name: &'static str,
    values: impl IntoIterator<Item = T>,
) -> Result<()> {
    let mut is_finite = T::from(0.0).finite();
    for value in values {
        is_finite = is_finite & value.finite();
    }
    if is_finite.all() {
        Ok(())
    } else {
        Err(Error::Overflow { name })
    }
}

/// Mean parameters are finite. The diagonal of the definite M₁ bounds its other entries.
#[inline(always)]
pub(crate) fn moments<T: Real>(m1: &[T], m2: &[T], [m3, m4]: [T; 2]) -> Result<()> {
    no_overflow("M₁", diagonal(m2.len(), m1))?;
    no_overflow("m₂", m2.iter().copied())?;
    no_overflow("m₃ or m₄", [m3, m4])
}

/// [`no_overflow`] for one value.
#[inline(always)]
pub(crate) fn result<T: Real>(name: &'static str, value: T) -> Result<T> {
    no_overflow(name, [value]).map(|()| value)
}
