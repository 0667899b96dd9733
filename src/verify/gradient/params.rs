//! Named blocks of numbers: a point, or a gradient.

use ndarray::{Array1, Array2, ArrayD, ArrayView1, ArrayView2, ArrayViewD, Dimension, Ix0, arr0};

use crate::error::{Error, Result};
use crate::math::dense::square;
use crate::math::{Number, validate};

/// Named scalars, vectors and matrices: the point at which to check a gradient, or the gradient.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Params<T = f64> {
    pub(super) blocks: Vec<Block<T>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Block<T = f64> {
    pub(super) name: String,
    pub(super) values: ArrayD<T>,
    pub(super) symmetric: bool,
}

impl Params {
    /// No parameters yet.
    pub fn new() -> Self {
        Self { blocks: Vec::new() }
    }

    /// Adds a scalar.
    pub fn with_scalar(self, name: &str, value: f64) -> Self {
        self.with(name, arr0(value).into_dyn(), false)
    }

    /// Adds a vector.
    pub fn with_vector(self, name: &str, values: Array1<f64>) -> Self {
        self.with(name, values.into_dyn(), false)
    }

    /// Adds a matrix whose entries are all free.
    pub fn with_matrix(self, name: &str, values: Array2<f64>) -> Self {
        self.with(name, values.into_dyn(), false)
    }

    /// Adds a symmetric matrix, whose entries (i, j) and (j, i) move together.
    pub fn with_symmetric(self, name: &str, values: Array2<f64>) -> Self {
        self.with(name, values.into_dyn(), true)
    }

    fn with(mut self, name: &str, values: ArrayD<f64>, symmetric: bool) -> Self {
        self.blocks.push(Block {
            name: name.to_owned(),
            values,
            symmetric,
        });
        self
    }

    /// This point, with its symmetric blocks exactly so.
    pub(super) fn validated(&self) -> Result<Self> {
        if self.blocks.is_empty() {
            return Err(Error::Empty {
                items: "parameters",
            });
        }
        let validated = |block: &Block| {
            self.block(&block.name)?;
            let invalid = |error: Error| problem(&block.name, format!("is not valid: {error}"));
            let mut block = block.clone();
            validate::dimension(block.values.len()).map_err(invalid)?;
            validate::array("its entry", &block.values, block.values.shape()).map_err(invalid)?;
            if block.symmetric {
                let matrix = self.matrix(&block.name)?;
                let entries =
                    validate::symmetric("it", &matrix, matrix.nrows()).map_err(invalid)?;
                block.values = square(matrix.nrows(), entries).into_dyn();
            }
            Ok(block)
        };
        Ok(Self {
            blocks: self.blocks.iter().map(validated).collect::<Result<_>>()?,
        })
    }

    /// The blocks of this gradient that go with those of `at`. A transposed shape is let through,
    /// to be reported as a slip.
    pub(super) fn in_order_of(&self, at: &Self) -> Result<Vec<&Block>> {
        if let Some(extra) = self
            .blocks
            .iter()
            .find(|block| at.block(&block.name).is_err())
        {
            return Err(problem(
                &extra.name,
                "is in the gradient, but not in the point".to_owned(),
            ));
        }
        let partner = |parameter: &Block| {
            let block = self.block(&parameter.name)?;
            let (found, expected) = (block.values.shape(), parameter.values.shape());
            if found == expected || found.iter().rev().eq(expected) {
                Ok(block)
            } else {
                Err(problem(
                    &block.name,
                    format!("has shape {expected:?}, but its gradient has shape {found:?}"),
                ))
            }
        };
        at.blocks.iter().map(partner).collect()
    }
}

impl Default for Params {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Number> Params<T> {
    /// The scalar of this name.
    ///
    /// # Errors
    /// Unless exactly one parameter has the name, and it is a scalar.
    pub fn scalar(&self, name: &str) -> Result<T> {
        Ok(*self.view::<Ix0>(name, "scalar")?.into_scalar())
    }

    /// The vector of this name.
    ///
    /// # Errors
    /// Unless exactly one parameter has the name, and it is a vector.
    pub fn vector(&self, name: &str) -> Result<ArrayView1<'_, T>> {
        self.view(name, "vector")
    }

    /// The matrix of this name, symmetric or not.
    ///
    /// # Errors
    /// Unless exactly one parameter has the name, and it is a matrix.
    pub fn matrix(&self, name: &str) -> Result<ArrayView2<'_, T>> {
        self.view(name, "matrix")
    }

    fn view<D: Dimension>(&self, name: &str, kind: &str) -> Result<ndarray::ArrayView<'_, T, D>> {
        let values: ArrayViewD<'_, T> = self.block(name)?.values.view();
        values
            .into_dimensionality()
            .map_err(|_| problem(name, format!("is not a {kind}")))
    }

    fn block(&self, name: &str) -> Result<&Block<T>> {
        let mut named = self.blocks.iter().filter(|block| block.name == name);
        match (named.next(), named.next()) {
            (Some(block), None) => Ok(block),
            (None, _) => Err(problem(name, "is missing".to_owned())),
            (Some(_), Some(_)) => Err(problem(name, "is given twice".to_owned())),
        }
    }

    pub(super) fn map<U>(&self, mut f: impl FnMut(T) -> U) -> Params<U> {
        let map = |block: &Block<T>| Block {
            name: block.name.clone(),
            values: block.values.mapv(&mut f),
            symmetric: block.symmetric,
        };
        Params {
            blocks: self.blocks.iter().map(map).collect(),
        }
    }
}

fn problem(name: &str, problem: String) -> Error {
    Error::Parameter {
        name: name.to_owned(),
        problem,
    }
}
