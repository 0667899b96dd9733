//! The input of a batched map.

use ndarray::{ArrayRef1, ArrayRef2, ArrayRef3, ArrayView1, ArrayView2, ArrayView3, Axis};

use crate::error::Result;
use crate::math::kernel::Size;
use crate::math::validate;
use crate::params::Parts;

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
    #[inline(always)]
    pub(super) fn read<N: Size>(
        &self,
        d: N,
        index: usize,
        names: [&'static str; 4],
    ) -> Result<Parts<N>> {
        let mut matrix = d.copy_of(&self.matrices.index_axis(Axis(0), index));
        validate::symmetrise(names[0], d, &mut matrix)?;
        let (row, mut vector) = (self.vectors.row(index), d.zero_vector());
        (0..d.get()).for_each(|i| vector[i] = row[i]);
        if !validate::all_finite(&vector) {
            validate::array(names[1], &row, &[d.get()])?;
        }
        let third = validate::finite(names[2], self.thirds[index])?;
        let fourth = validate::finite(names[3], self.fourths[index])?;
        Ok(Parts {
            matrix,
            vector,
            third,
            fourth,
        })
    }
}
