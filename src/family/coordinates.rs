//! Parameters as one flat list of free coordinates.

use ndarray::{Dimension, IxDyn};

use super::{Block, Params};

/// One free number of the parameters.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Coordinate {
    pub(crate) block: usize,
    index: IxDyn,
    /// The entry of a symmetric matrix that moves with it.
    mirror: Option<IxDyn>,
}

impl Coordinate {
    /// How many entries it moves, and so how often it counts in ⟨η, m⟩.
    pub(crate) fn entries(&self) -> f64 {
        if self.mirror.is_some() { 2.0 } else { 1.0 }
    }
}

impl<T: Clone> Params<T> {
    /// Block by block, and row by row. A symmetric matrix gives its lower triangle.
    pub(crate) fn coordinates(&self) -> Vec<Coordinate> {
        let mut coordinates = Vec::new();
        for (
            block,
            Block {
                values, symmetric, ..
            },
        ) in self.blocks.iter().enumerate()
        {
            for index in ndarray::indices(values.raw_dim()) {
                let mirror = match *index.slice() {
                    [i, j] if *symmetric && i < j => continue,
                    [i, j] if *symmetric && i > j => Some(IxDyn(&[j, i])),
                    _ => None,
                };
                coordinates.push(Coordinate {
                    block,
                    index,
                    mirror,
                });
            }
        }
        coordinates
    }

    /// The places of the coordinates, when each lower triangle is taken column by column.
    pub(crate) fn in_column_order(&self) -> Vec<usize> {
        let coordinates = self.coordinates();
        let mut order: Vec<usize> = (0..coordinates.len()).collect();
        order.sort_by_key(|&k| {
            let Coordinate { block, index, .. } = &coordinates[k];
            (*block, self.blocks[*block].symmetric.then(|| index[1]))
        });
        order
    }

    pub(crate) fn get(&self, coordinate: &Coordinate) -> T {
        self.blocks[coordinate.block].values[&coordinate.index].clone()
    }

    pub(crate) fn update(&mut self, coordinate: &Coordinate, change: impl Fn(&mut T)) {
        let values = &mut self.blocks[coordinate.block].values;
        change(&mut values[&coordinate.index]);
        if let Some(mirror) = &coordinate.mirror {
            change(&mut values[mirror]);
        }
    }

    /// The value of each coordinate.
    pub(crate) fn values(&self) -> Vec<T> {
        self.coordinates().iter().map(|c| self.get(c)).collect()
    }

    /// The same names and shapes, with one of these values for each coordinate.
    pub(crate) fn with_values<U: Clone>(&self, values: &[U]) -> Params<U> {
        let mut filled = self.map(|_| values[0].clone());
        for (coordinate, value) in self.coordinates().iter().zip(values) {
            filled.update(coordinate, |entry| *entry = value.clone());
        }
        filled
    }

    /// Each coordinate's label and value.
    pub(crate) fn labelled(&self) -> Vec<(String, T)> {
        let pair = |c: &Coordinate| (self.label(c), self.get(c));
        self.coordinates().iter().map(pair).collect()
    }

    /// The coordinate as messages name it, such as `alpha[2]`.
    pub(crate) fn label(&self, coordinate: &Coordinate) -> String {
        let name = self.blocks[coordinate.block].name.escape_debug();
        match coordinate.index.slice() {
            [] => name.to_string(),
            index => format!("{name}{index:?}"),
        }
    }
}
