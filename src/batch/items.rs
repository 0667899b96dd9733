//! The input of a batched map.

use ndarray::{ArrayRef1, ArrayRef2, ArrayRef3, ArrayView1, ArrayView2, ArrayView3, Axis};

use crate::error::Result;
use crate::math::dense::is_exactly_symmetric;
use crate::math::kernel::{Lanes, Size};
use crate::math::real::Mask;
use crate::math::validate;
use crate::params::{Blocks, Parts};

/// The four blocks of η or of m, for n items.
#[derive(Clone, Copy, Debug)]
pub struct Items<'a> {
    matrices: ArrayView3<'a, f64>,
    vectors: ArrayView2<'a, f64>,
    thirds: ArrayView1<'a, f64>,
    fourths: ArrayView1<'a, f64>,
}

impl<'a> Items<'a> {
    /// Borrows arrays of shapes `[n, d, d]`, `[n, d]`, `[n]` and `[n]`. The maps check the values.
    ///
    /// # Errors
    /// If d = 0, or the shapes do not fit each other.
    pub fn new(
        matrices: &'a ArrayRef3<f64>,
        vectors: &'a ArrayRef2<f64>,
        thirds: &'a ArrayRef1<f64>,
        fourths: &'a ArrayRef1<f64>,
    ) -> Result<Self> {
        let (n, d) = vectors.dim();
        validate::shape(
            "the first block",
            matrices.shape(),
            &[n, validate::dimension(d)?, d],
        )?;
        validate::shape("the third block", thirds.shape(), &[n])?;
        validate::shape("the fourth block", fourths.shape(), &[n])?;
        Ok(Self {
            matrices: matrices.view(),
            vectors: vectors.view(),
            thirds: thirds.view(),
            fourths: fourths.view(),
        })
    }

    pub(super) fn len(&self) -> usize {
        self.vectors.nrows()
    }

    pub(super) fn dim(&self) -> usize {
        self.vectors.ncols()
    }

    /// One item, validated as the constructors of single values validate it.
    pub(super) fn read(&self, index: usize, names: [&'static str; 4]) -> Result<Blocks> {
        Blocks::validated(
            names,
            &self.matrices.index_axis(Axis(0), index),
            &self.vectors.row(index),
            self.thirds[index],
            self.fourths[index],
        )
    }

    /// Puts `count` items into the lanes, and copies of the last into any that remain. `None` if a matrix is not
    /// symmetric; the maps themselves notice any other entry that is not finite.
    #[inline(always)]
    pub(super) fn read_lanes<L: Lanes, N: Size<L>>(
        &self,
        d: N,
        first: usize,
        count: usize,
        group: &mut Parts<N, L>,
    ) -> Option<()> {
        let (index, entries) = (|lane: usize| first + lane.min(count - 1), d.get() * d.get());
        if let (Some(matrices), Some(vectors)) = (self.matrices.as_slice(), self.vectors.as_slice())
        {
            let (ours, later) = matrices[first * entries..].split_at(count * entries);
            L::read(&mut group.matrix[..entries], ours);
            L::read(
                &mut group.vector[..d.get()],
                &vectors[first * d.get()..][..count * d.get()],
            );
            L::prefetch(&later[..ours.len().min(later.len())]);
        } else {
            self.read_strided(index, &mut group.matrix, &mut group.vector);
        }
        group.third.set(|lane| self.thirds[index(lane)]);
        group.fourth.set(|lane| self.fourths[index(lane)]);
        if is_exactly_symmetric(d.get(), &group.matrix) {
            Some(())
        } else {
            symmetrise(d, &mut group.matrix)
        }
    }

    fn read_strided<L: Lanes>(
        &self,
        index: impl Fn(usize) -> usize,
        matrix: &mut [L],
        vector: &mut [L],
    ) {
        for (i, row) in matrix.chunks_exact_mut(self.dim()).enumerate() {
            vector[i].set(|lane| self.vectors[[index(lane), i]]);
            for (j, entry) in row.iter_mut().enumerate() {
                entry.set(|lane| self.matrices[[index(lane), i, j]]);
            }
        }
    }
}

/// Averages away the asymmetry that rounding left, as the single call does. NumPy's inverses have some.
#[inline(always)]
fn symmetrise<L: Lanes, N: Size<L>>(size: N, a: &mut [L]) -> Option<()> {
    let (d, mut roots) = (size.get(), size.zero_vector());
    let mut is_close = roots[0].finite();
    for i in 0..d {
        roots[i] = a[i * d + i].abs().sqrt();
        is_close = is_close & roots[i].finite();
        for j in 0..i {
            let gap = a[i * d + j] - a[j * d + i];
            is_close = is_close
                & gap
                    .abs()
                    .at_most(roots[i] * roots[j] * validate::PRINTED_ROUNDING);
            a[i * d + j] -= gap * 0.5;
            a[j * d + i] = a[i * d + j];
        }
    }
    is_close.all().then_some(())
}
