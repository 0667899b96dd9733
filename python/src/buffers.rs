//! The maps on a framework's own buffers, of `f32` or `f64`. Only the symmetric part of a matrix counts, and an item
//! with no answer is NaN.

use std::ops::Range;

use niw::batch::{self, Items};
use niw::ndarray::{ArrayView1, ArrayView2, ArrayView3};
use niw::{Result, Reverse};
use numpy::{Element, PyReadonlyArrayDyn, PyReadwriteArrayDyn};
use pyo3::prelude::*;

use crate::bridge::detached;

/// The matrix entries that go to the library in one call, so that the copies stay in the cache.
const ENTRIES_AT_ONCE: usize = 1 << 13;

/// A multiple of every number of vector lanes.
const WHOLE_LANES: usize = 16;

pub trait Float: Copy + Into<f64> + Element + 'static {
    /// The relative error that storing a result adds.
    const ROUNDING: f64;

    fn rounded(x: f64) -> Self;
}

impl Float for f64 {
    const ROUNDING: f64 = 0.0;

    fn rounded(x: f64) -> Self {
        x
    }
}

impl Float for f32 {
    const ROUNDING: f64 = f32::EPSILON as f64 / 2.0;

    fn rounded(x: f64) -> Self {
        x as f32
    }
}

/// Four blocks in. With no `precision` it is the forward map, and four blocks come out. With the precision of m it is the
/// reverse map: Ψ, μ₀, λ, ν, their four rounding errors, and the resolution.
///
/// Every buffer must hold the same number of items.
pub fn map<T: Float>(
    precision: Option<f64>,
    inputs: [&[T]; 4],
    outputs: &mut [&mut [T]],
) -> Result<()> {
    let n = inputs[3].len();
    if n == 0 {
        return Ok(());
    }
    let d = inputs[1].len() / n;
    let at_once = (ENTRIES_AT_ONCE / (d * d))
        .max(1)
        .next_multiple_of(WHOLE_LANES);
    let mut copy = Vec::with_capacity(at_once.min(n) * (d * d + d + 2));
    for first in (0..n).step_by(at_once) {
        let places = first..n.min(first + at_once);
        read(d, inputs, places.clone(), &mut copy);
        let count = places.len();
        let (matrices, rest) = copy.split_at(count * d * d);
        let (vectors, scalars) = rest.split_at(count * d);
        let matrices =
            ArrayView3::from_shape((count, d, d), matrices).expect("d × d entries an item");
        let vectors = ArrayView2::from_shape((count, d), vectors).expect("d entries an item");
        let [of_lambda, of_nu] = [&scalars[..count], &scalars[count..]].map(ArrayView1::from);
        let items = Items::new(&matrices, &vectors, &of_lambda, &of_nu)?;

        let mut write = |k: usize, values: Option<&[f64]>| {
            let values = values.expect("the results are contiguous");
            let share = &mut outputs[k][first * (values.len() / count)..][..values.len()];
            share
                .iter_mut()
                .zip(values)
                .for_each(|(to, &x)| *to = T::rounded(x));
        };
        if let Some(precision) = precision {
            let p = Reverse::new()
                .precision(precision)
                .run_batch(items)?
                .into_parts()
                .0;
            write(0, p.psi.as_slice());
            write(1, p.mu0.as_slice());
            write(2, p.lambda.as_slice());
            write(3, p.nu.as_slice());
            write(8, p.resolution.as_slice());
            let errors = p
                .rounding_errors
                .as_slice()
                .expect("the results are contiguous");
            for (k, output) in outputs[4..8].iter_mut().enumerate() {
                for (to, of_item) in output[places.clone()]
                    .iter_mut()
                    .zip(errors.chunks_exact(4))
                {
                    *to = T::rounded(of_item[k] + T::ROUNDING);
                }
            }
        } else {
            let m = batch::forward(items).into_parts().0;
            write(0, m.m1.as_slice());
            write(1, m.m2.as_slice());
            write(2, m.m3.as_slice());
            write(3, m.m4.as_slice());
        }
        if T::ROUNDING > 0.0 {
            let least_nu = precision.map_or(f64::NEG_INFINITY, |_| (d - 1) as f64);
            places.for_each(|item| erase_unless_held(item, d, least_nu, outputs));
        }
    }
    Ok(())
}

/// Copies some items, block after block.
fn read<T: Float>(d: usize, inputs: [&[T]; 4], places: Range<usize>, copy: &mut Vec<f64>) {
    copy.clear();
    for (block, width) in inputs.into_iter().zip([d * d, d, 1, 1]) {
        copy.extend(
            block[places.start * width..places.end * width]
                .iter()
                .map(|&x| x.into()),
        );
    }
    // With the items innermost, no loop is as short as d.
    for (i, j) in (0..d).flat_map(|i| (0..i).map(move |j| (i, j))) {
        for matrix in copy[..places.len() * d * d].chunks_exact_mut(d * d) {
            let mean = 0.5 * matrix[i * d + j] + 0.5 * matrix[j * d + i];
            (matrix[i * d + j], matrix[j * d + i]) = (mean, mean);
        }
    }
}

/// An answer may overflow a short type, or its ν may round to d − 1.
fn erase_unless_held<T: Float>(item: usize, d: usize, least_nu: f64, outputs: &mut [&mut [T]]) {
    let share = |k: usize| {
        let width = [d * d, d].get(k).copied().unwrap_or(1);
        item * width..(item + 1) * width
    };
    let is_finite = |k: usize| outputs[k][share(k)].iter().all(|&x| x.into().is_finite());
    if !((0..4).all(is_finite) && outputs[3][item].into() > least_nu) {
        for (k, output) in outputs.iter_mut().enumerate() {
            output[share(k)].fill(T::rounded(f64::NAN));
        }
    }
}

/// [`map`] on contiguous arrays of one type.
#[pyfunction]
pub fn map_into(
    precision: Option<f64>,
    inputs: &Bound<'_, PyAny>,
    outputs: &Bound<'_, PyAny>,
    is_single: bool,
) -> PyResult<()> {
    fn of_type<T: Float>(
        precision: Option<f64>,
        inputs: &Bound<'_, PyAny>,
        outputs: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let py = inputs.py();
        let [a, b, c, d]: [PyReadonlyArrayDyn<'_, T>; 4] = inputs.extract()?;
        let mut outputs: Vec<PyReadwriteArrayDyn<'_, T>> = outputs.extract()?;
        let inputs = [a.as_slice()?, b.as_slice()?, c.as_slice()?, d.as_slice()?];
        let outputs = outputs.iter_mut().map(|array| array.as_slice_mut());
        let mut outputs = outputs.collect::<Result<Vec<_>, _>>()?;
        detached(py, || map(precision, inputs, &mut outputs))
    }
    if is_single {
        of_type::<f32>(precision, inputs, outputs)
    } else {
        of_type::<f64>(precision, inputs, outputs)
    }
}
