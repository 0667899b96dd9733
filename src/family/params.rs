//! Named blocks of numbers: a point, or a gradient.

use ndarray::{
    Array1, Array2, ArrayD, ArrayView1, ArrayView2, ArrayViewD, Dimension, Ix0, Zip, arr0,
};

use crate::error::{Error, Result};
use crate::math::dense::square;
use crate::math::{Number, validate};

const MOST_COORDINATES: usize = 200;

/// Named scalars, vectors and matrices: natural parameters, moments, or a direction.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Params<T = f64> {
    pub(crate) blocks: Vec<Block<T>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Block<T = f64> {
    pub(crate) name: String,
    pub(crate) values: ArrayD<T>,
    pub(crate) symmetric: bool,
}

impl<T> Params<T> {
    /// No parameters yet, for any number type. A [`Parametrisation`](super::Parametrisation) starts
    /// its result with this.
    pub fn empty() -> Self {
        Self { blocks: Vec::new() }
    }

    /// Adds a scalar.
    pub fn with_scalar(self, name: &str, value: T) -> Self {
        self.with(name, arr0(value).into_dyn(), false)
    }

    /// Adds a vector.
    pub fn with_vector(self, name: &str, values: Array1<T>) -> Self {
        self.with(name, values.into_dyn(), false)
    }

    /// Adds a matrix whose entries are all free.
    pub fn with_matrix(self, name: &str, values: Array2<T>) -> Self {
        self.with(name, values.into_dyn(), false)
    }

    /// Adds a symmetric matrix, whose entries (i, j) and (j, i) move together.
    pub fn with_symmetric(self, name: &str, values: Array2<T>) -> Self {
        self.with(name, values.into_dyn(), true)
    }

    fn with(mut self, name: &str, values: ArrayD<T>, symmetric: bool) -> Self {
        self.blocks.push(Block {
            name: name.to_owned(),
            values,
            symmetric,
        });
        self
    }

    /// The name and the values of each block, in order.
    pub fn blocks(&self) -> impl Iterator<Item = (&str, ArrayViewD<'_, T>)> {
        self.blocks
            .iter()
            .map(|block| (block.name.as_str(), block.values.view()))
    }
}

impl Params {
    /// No parameters yet.
    pub fn new() -> Self {
        Self::empty()
    }

    /// ⟨self, other⟩, over every entry. `other` must be [shaped like](Params::shaped_like) this.
    pub(crate) fn dot(&self, other: &Self) -> f64 {
        self.zip(other, |a, b| a * b).total()
    }

    /// This point, with its symmetric blocks exactly so.
    pub(crate) fn validated(&self) -> Result<Self> {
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

    /// The blocks that go with those of `at`. Messages call these parameters by their `role`. A
    /// transposed shape is let through, to be reported as a slip.
    pub(crate) fn in_order_of(&self, at: &Self, role: &str) -> Result<Vec<&Block>> {
        if let Some(extra) = self
            .blocks
            .iter()
            .find(|block| at.block(&block.name).is_err())
        {
            return Err(problem(
                &extra.name,
                format!("is in {role}, but is not a parameter"),
            ));
        }
        let partner = |parameter: &Block| {
            let block = self.block(&parameter.name)?;
            let (found, expected) = (block.values.shape(), parameter.values.shape());
            if found == expected || found.iter().rev().eq(expected) {
                Ok(block)
            } else {
                Err(misshapen(parameter, role, found))
            }
        };
        at.blocks.iter().map(partner).collect()
    }

    /// These parameters, validated, with the order and the symmetries of `at`.
    pub(crate) fn shaped_like(&self, at: &Self, role: &str) -> Result<Self> {
        let adopt = |(block, parameter): (&Block, &Block)| {
            if block.values.shape() != parameter.values.shape() {
                return Err(misshapen(parameter, role, block.values.shape()));
            }
            Ok(Block {
                symmetric: parameter.symmetric,
                ..block.clone()
            })
        };
        let blocks = self
            .in_order_of(at, role)?
            .into_iter()
            .zip(&at.blocks)
            .map(adopt);
        Self {
            blocks: blocks.collect::<Result<_>>()?,
        }
        .validated()
    }

    /// Refuses a point with too many free coordinates for a dense Hessian.
    pub(crate) fn small_enough(&self) -> Result<()> {
        let count = |block: &Block| match *block.values.shape() {
            [d, _] if block.symmetric => d * (d + 1) / 2,
            _ => block.values.len(),
        };
        match (self.blocks.iter().map(count).sum(), MOST_COORDINATES) {
            (count, limit) if count > limit => Err(Error::TooManyCoordinates { count, limit }),
            _ => Ok(()),
        }
    }
}

fn misshapen(parameter: &Block, role: &str, found: &[usize]) -> Error {
    let expected = parameter.values.shape();
    problem(
        &parameter.name,
        format!("has shape {expected:?}, but in {role} it has shape {found:?}"),
    )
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

    pub(crate) fn block(&self, name: &str) -> Result<&Block<T>> {
        let mut named = self.blocks.iter().filter(|block| block.name == name);
        match (named.next(), named.next()) {
            (Some(block), None) => Ok(block),
            (None, _) => Err(problem(name, "is missing".to_owned())),
            (Some(_), Some(_)) => Err(problem(name, "is given twice".to_owned())),
        }
    }

    /// The sum of every entry.
    pub(crate) fn total(&self) -> T {
        self.blocks.iter().map(|block| block.values.sum()).sum()
    }

    /// Combines entries with those of `other`, which must be [shaped like](Params::shaped_like) this.
    pub(crate) fn zip<U>(&self, other: &Params, f: impl Fn(T, f64) -> U) -> Params<U> {
        let zip = |(ours, theirs): (&Block<T>, &Block)| Block {
            name: ours.name.clone(),
            values: Zip::from(&ours.values)
                .and(&theirs.values)
                .map_collect(|&x, &y| f(x, y)),
            symmetric: ours.symmetric,
        };
        Params {
            blocks: self.blocks.iter().zip(&other.blocks).map(zip).collect(),
        }
    }
}

impl<T: Clone> Params<T> {
    pub(crate) fn map<U>(&self, mut f: impl FnMut(T) -> U) -> Params<U> {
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
