//! A list of operations that Python traced from a user's function, evaluated over dual numbers.

mod matrix;
mod operation;

use std::sync::OnceLock;

use niw::family::{LogPartition, Parametrisation, Params};
use niw::math::Number;
use niw::ndarray::ArrayD;
use niw::{Error, Result};
use numpy::{PyReadonlyArray1, PyReadonlyArrayDyn};
use pyo3::prelude::*;

use crate::bridge::with_block;
use crate::interrupt::Interrupt;
use operation::Operation;

/// What the tracer recorded. Values are numbered: the constants, the inputs, and each step's results.
#[derive(FromPyObject)]
pub struct Recording<'py> {
    constants: Vec<f64>,
    shapes: Vec<Vec<usize>>,
    /// An operation, how many operands it takes, and the operands of each time that it is applied.
    steps: Vec<(String, usize, PyReadonlyArray1<'py, usize>)>,
    /// A name, the values of its entries, and whether it is symmetric.
    outputs: Vec<(String, PyReadonlyArrayDyn<'py, usize>, bool)>,
}

struct Step {
    operation: Operation,
    width: usize,
    operands: Vec<usize>,
    /// Whether the matrix of a log-determinant was positive definite at the first point.
    is_positive: OnceLock<bool>,
}

struct Tape {
    constants: Vec<f64>,
    shapes: Vec<Vec<usize>>,
    steps: Vec<Step>,
    outputs: Vec<(String, ArrayD<usize>, bool)>,
}

/// A user's function, with a tape for each set of shapes at which it is needed.
pub struct Traced<'a> {
    tapes: Vec<Tape>,
    interrupt: &'a Interrupt,
}

impl<'a> Traced<'a> {
    pub fn new(recordings: Vec<Recording<'_>>, interrupt: &'a Interrupt) -> PyResult<Self> {
        let tapes = recordings
            .into_iter()
            .map(Tape::new)
            .collect::<PyResult<_>>()?;
        Ok(Self { tapes, interrupt })
    }
}

impl Tape {
    fn new(recording: Recording<'_>) -> PyResult<Self> {
        let step = |(name, width, operands): (String, usize, PyReadonlyArray1<'_, usize>)| {
            Ok(Step {
                operation: Operation::named(&name)?,
                width,
                operands: operands.as_array().to_vec(),
                is_positive: OnceLock::new(),
            })
        };
        let outputs = recording.outputs.into_iter();
        Ok(Self {
            constants: recording.constants,
            shapes: recording.shapes,
            steps: recording
                .steps
                .into_iter()
                .map(step)
                .collect::<PyResult<_>>()?,
            outputs: outputs
                .map(|(name, ids, symmetric)| (name, ids.as_array().to_owned(), symmetric))
                .collect(),
        })
    }

    /// Every value. One that is outside its operation's domain is NaN.
    fn run<T: Number>(&self, inputs: &Params<T>) -> Vec<T> {
        let mut values: Vec<T> = self.constants.iter().map(|&x| T::from(x)).collect();
        inputs.blocks().for_each(|(_, block)| values.extend(&block));
        let mut arguments = Vec::new();
        for step in &self.steps {
            for operands in step.operands.chunks_exact(step.width) {
                arguments.clear();
                arguments.extend(operands.iter().map(|&id| values[id]));
                step.operation
                    .apply(&arguments, &step.is_positive, &mut values);
            }
        }
        values
    }
}

impl Traced<'_> {
    fn run<T: Number>(&self, inputs: &Params<T>) -> Result<(&Tape, Vec<T>)> {
        self.interrupt.poll()?;
        let fits = |tape: &&Tape| {
            inputs
                .blocks()
                .zip(&tape.shapes)
                .all(|((_, block), shape)| block.shape() == shape)
        };
        let tape = self.tapes.iter().find(fits).ok_or(Error::Empty {
            items: "traces for these shapes",
        })?;
        Ok((tape, tape.run(inputs)))
    }
}

impl LogPartition for Traced<'_> {
    fn log_partition<T: Number>(&self, eta: &Params<T>) -> Result<T> {
        let (tape, values) = self.run(eta)?;
        Ok(values[tape.outputs[0].1[[]]])
    }
}

/// With no tapes, it is the identity.
impl Parametrisation for Traced<'_> {
    fn natural<T: Number>(&self, theta: &Params<T>) -> Result<Params<T>> {
        if self.tapes.is_empty() {
            return Ok(theta.clone());
        }
        let (tape, values) = self.run(theta)?;
        tape.outputs
            .iter()
            .try_fold(Params::empty(), |eta, (name, ids, symmetric)| {
                with_block(eta, name, ids.mapv(|id| values[id]), *symmetric)
            })
    }
}
