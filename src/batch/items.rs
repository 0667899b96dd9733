//! The input of a batched map.

use ndarray::{
    Array1, Array2, Array3, ArrayRef1, ArrayRef2, ArrayRef3, ArrayView1, ArrayView2, ArrayView3,
    Axis,
};

use crate::error::Result;
use crate::math::dense::is_exactly_symmetric;
use crate::math::kernel::{Lanes, Size};
use crate::math::validate;
use crate::params::{Blocks, Parts, View};

/// The four blocks of η, of m or of (Ψ, μ₀, λ, ν), for n items.
#[derive(Clone, Copy, Debug)]
pub struct Items<'a> {
    matrices: ArrayView3<'a, f64>,
    vectors: ArrayView2<'a, f64>,
    of_lambda: ArrayView1<'a, f64>,
    of_nu: ArrayView1<'a, f64>,
}

impl<'a> Items<'a> {
    /// Borrows arrays of shapes `[n, d, d]`, `[n, d]`, `[n]` and `[n]`. The maps check the values.
    ///
    /// # Errors
    /// If d = 0, or the shapes do not fit each other.
    pub fn new(
        matrices: &'a ArrayRef3<f64>,
        vectors: &'a ArrayRef2<f64>,
        of_lambda: &'a ArrayRef1<f64>,
        of_nu: &'a ArrayRef1<f64>,
    ) -> Result<Self> {
        let (n, d) = vectors.dim();
        validate::shape(
            "the first block",
            matrices.shape(),
            &[n, validate::dimension(d)?, d],
        )?;
        validate::shape("the third block", of_lambda.shape(), &[n])?;
        validate::shape("the fourth block", of_nu.shape(), &[n])?;
        Ok(Self {
            matrices: matrices.view(),
            vectors: vectors.view(),
            of_lambda: of_lambda.view(),
            of_nu: of_nu.view(),
        })
    }

    pub(super) fn len(&self) -> usize {
        self.vectors.nrows()
    }

    pub(super) fn dim(&self) -> usize {
        self.vectors.ncols()
    }

    /// Copies of the blocks, row by row.
    pub(super) fn to_owned(self) -> (Array3<f64>, Array2<f64>, Array1<f64>, Array1<f64>) {
        (
            self.matrices.as_standard_layout().into_owned(),
            self.vectors.as_standard_layout().into_owned(),
            self.of_lambda.to_owned(),
            self.of_nu.to_owned(),
        )
    }

    /// One item, validated as the constructors of single values validate it.
    pub(super) fn read(&self, index: usize, names: [&'static str; 4]) -> Result<Blocks> {
        Blocks::validated(
            names,
            &self.matrices.index_axis(Axis(0), index),
            &self.vectors.row(index),
            self.of_lambda[index],
            self.of_nu[index],
        )
    }

    /// One item in place, if it is contiguous and exactly symmetric. The maps notice an entry that is not finite.
    pub(super) fn borrow(&self, index: usize) -> Option<View<'a>> {
        let d = self.dim();
        let matrix = &self.matrices.to_slice()?[index * d * d..][..d * d];
        let (of_lambda, of_nu) = (self.of_lambda[index], self.of_nu[index]);
        let vector = &self.vectors.to_slice()?[index * d..][..d];
        is_exactly_symmetric(d, matrix).then_some(View {
            matrix,
            vector,
            of_lambda,
            of_nu,
        })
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
        for (lanes, numbers) in [
            (&mut group.of_lambda, self.of_lambda),
            (&mut group.of_nu, self.of_nu),
        ] {
            match numbers.to_slice() {
                Some(numbers) => L::read(std::slice::from_mut(lanes), &numbers[first..][..count]),
                None => lanes.set(|lane| numbers[index(lane)]),
            }
        }
        // NumPy's inverses have some asymmetry from rounding.
        (is_exactly_symmetric(d.get(), &group.matrix)
            || validate::average_triangles(d, &mut group.matrix).is_ok())
        .then_some(())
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
