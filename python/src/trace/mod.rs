//! A list of operations that Python traced from a user's function, evaluated over dual numbers.

mod matrix;
mod operation;

use std::sync::OnceLock;

use niw::family::{LogPartition, Parametrisation, Params};
use niw::hierarchical::{LogLikelihood, SharedLogLikelihood};
use niw::math::Number;
use niw::ndarray::{ArrayD, ArrayView1};
use niw::{Error, Result};
use numpy::{PyReadonlyArray1, PyReadonlyArrayDyn};
use pyo3::prelude::*;

use crate::bridge::with_block;
use crate::interrupt::Interrupt;
use operation::Operation;

/// A likelihood with fewer values is too quick to look at the clock for an interrupt. Its fit does that often enough.
const LONG: usize = 1000;

/// What the tracer recorded. Values are numbered: the constants, the inputs, and each step's results.
#[derive(FromPyObject)]
pub struct Recording<'py> {
    constants: Vec<f64>,
    /// How many values there are in all.
    length: usize,
    shapes: Vec<Vec<usize>>,
    /// An operation, how many operands it takes, and the operands of each time that it is applied.
    steps: Vec<(String, usize, PyReadonlyArray1<'py, usize>)>,
    /// A name, the values of its entries, and whether it is symmetric.
    outputs: Vec<(String, PyReadonlyArrayDyn<'py, usize>, bool)>,
    /// The user's special functions. From x and an order, each gives its derivatives up to that order.
    lifted: Vec<Py<PyAny>>,
}

struct Step {
    operation: Operation,
    width: usize,
    operands: Vec<usize>,
    /// Whether the matrix of a log-determinant was positive definite at the first point.
    is_positive: OnceLock<bool>,
}

struct Tape {
    length: usize,
    constants: Vec<f64>,
    shapes: Vec<Vec<usize>>,
    steps: Vec<Step>,
    outputs: Vec<(String, ArrayD<usize>, bool)>,
    lifted: Vec<Py<PyAny>>,
}

/// A user's function, with a tape for each set of shapes at which it is needed.
pub struct Traced<'a> {
    tapes: Vec<Tape>,
    interrupt: &'a Interrupt,
}

impl<'a> Traced<'a> {
    /// Whether a likelihood depends on β as well as on θ.
    pub fn takes_beta(&self) -> bool {
        self.tapes[0].shapes.len() > 1
    }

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
            length: recording.length,
            constants: recording.constants,
            shapes: recording.shapes,
            lifted: recording.lifted,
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
    fn run<'a, T: Number>(
        &self,
        inputs: impl Iterator<Item = &'a T>,
        interrupt: &Interrupt,
    ) -> Result<Vec<T>> {
        let has_two_derivatives =
            |step: &Step| matches!(step.operation, Operation::Lift | Operation::Eigenvalues);
        if T::NDERIV > 2 && self.steps.iter().any(has_two_derivatives) {
            return Err(Error::DerivativeOrder { order: T::NDERIV });
        }
        let lifted = |index: usize, x: f64| {
            let call = |py: Python<'_>| self.lifted[index].call1(py, (x, T::NDERIV))?.extract(py);
            let found: Vec<f64> = interrupt.call(call).unwrap_or_default();
            std::array::from_fn(|order| found.get(order).copied().unwrap_or(f64::NAN))
        };
        let mut values = Vec::with_capacity(self.length);
        values.extend(self.constants.iter().map(|&x| T::from(x)));
        values.extend(inputs);
        let mut arguments = Vec::new();
        for step in &self.steps {
            // The commonest operations get loops of their own, which halves the time of a likelihood.
            match step.operation {
                Operation::Add => step.in_pairs(&mut values, T::add),
                Operation::Subtract => step.in_pairs(&mut values, T::sub),
                Operation::Multiply => step.in_pairs(&mut values, T::mul),
                Operation::Divide => step.in_pairs(&mut values, T::div),
                operation => {
                    for operands in step.operands.chunks_exact(step.width) {
                        arguments.clear();
                        arguments.extend(operands.iter().map(|&id| values[id]));
                        operation.apply(&arguments, &step.is_positive, &lifted, &mut values);
                    }
                }
            }
        }
        Ok(values)
    }
}

impl Step {
    fn in_pairs<T: Number>(&self, values: &mut Vec<T>, operation: impl Fn(T, T) -> T) {
        let (pairs, known) = (self.operands.as_chunks().0, values.len());
        values.resize(known + pairs.len(), T::zero());
        let (known, results) = values.split_at_mut(known);
        for (result, &[a, b]) in results.iter_mut().zip(pairs) {
            *result = operation(known[a], known[b]);
        }
    }
}

/// A group's log-likelihood.
impl SharedLogLikelihood for Traced<'_> {
    fn ln_likelihood<T: Number>(
        &self,
        theta: ArrayView1<'_, T>,
        beta: ArrayView1<'_, T>,
    ) -> Result<T> {
        let tape = &self.tapes[0];
        if tape.length > LONG {
            self.interrupt.poll()?;
        }
        Ok(tape.run(theta.iter().chain(&beta), self.interrupt)?[tape.outputs[0].1[[]]])
    }
}

impl LogLikelihood for Traced<'_> {
    fn ln_likelihood<T: Number>(&self, theta: ArrayView1<'_, T>) -> Result<T> {
        SharedLogLikelihood::ln_likelihood(self, theta, ArrayView1::from(&[]))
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
        let blocks: Vec<_> = inputs.blocks().collect();
        Ok((
            tape,
            tape.run(blocks.iter().flat_map(|(_, block)| block), self.interrupt)?,
        ))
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
