//! Calls of the user's log joint: their number, their errors and their rounding.

use std::cell::{Cell, RefCell};

use ndarray::ArrayD;

use super::law::{Generator, Law, Variables};
use super::space::Value;
use crate::error::{Error, Result, point};
use crate::families::centred::normals;
use crate::family::noise::rounding_noise;
use crate::family::{Block, Params};

/// The most calls that may go on the structure of a model, and on scans and quadrature.
const MOST_CALLS: usize = 100_000;
const MOST_PROBES: usize = 5_000_000;

/// A variable's name, and the shape of each of its parts.
pub(super) type Declared = (String, Vec<Vec<usize>>);

pub(super) struct Function<'a> {
    function: &'a dyn Fn(&Params) -> Result<f64>,
    /// Each call overwrites the values, so that it allocates nothing.
    argument: RefCell<Params>,
    /// Each variable's name and blocks.
    variables: Vec<(String, std::ops::Range<usize>)>,
    calls: Cell<usize>,
    probes: Cell<usize>,
    /// A point at which it was −∞.
    impossible: RefCell<Option<Vec<Value>>>,
}

/// The function, of its variables in some order. One value may hold the entries of several variables in a row.
pub(super) struct Joint<'a> {
    of: &'a Function<'a>,
    blocks: Vec<usize>,
}

/// The rounding error of the log joint, as a standard deviation, where it has this size or less.
#[derive(Clone, Copy)]
pub(super) struct Noise {
    error: f64,
    size: f64,
}

impl Noise {
    pub(super) const LEAST: Self = Self {
        error: f64::EPSILON,
        size: 1.0,
    };

    pub(super) fn at(self, value: f64) -> f64 {
        self.error * (value.abs() / self.size).max(1.0)
    }

    pub(super) fn at_least(self, error: f64) -> Self {
        Self {
            error: self.error.max(error),
            ..self
        }
    }
}

pub(super) fn declared(q: &Variables) -> impl Iterator<Item = Declared> {
    q.iter().map(|(name, law)| (name.clone(), law.shapes()))
}

impl<'a> Function<'a> {
    /// A name that comes again is left out.
    pub(super) fn new(
        function: &'a dyn Fn(&Params) -> Result<f64>,
        declared: impl Iterator<Item = Declared>,
    ) -> Self {
        let (mut argument, mut variables) = (Params::new(), Vec::<(String, _)>::new());
        for (name, shapes) in declared {
            if variables.iter().all(|known| known.0 != name) {
                let first = argument.blocks.len();
                argument
                    .blocks
                    .extend(shapes.iter().enumerate().map(|(part, shape)| Block {
                        name: if shapes.len() == 1 {
                            name.clone()
                        } else {
                            format!("{name}.{part}")
                        },
                        values: ArrayD::zeros(&shape[..]),
                        symmetric: false,
                    }));
                variables.push((name, first..argument.blocks.len()));
            }
        }
        let (calls, probes) = (Cell::new(0), Cell::new(0));
        Self {
            function,
            argument: RefCell::new(argument),
            variables,
            calls,
            probes,
            impossible: RefCell::new(None),
        }
    }

    pub(super) fn of<'n>(&'a self, names: impl IntoIterator<Item = &'n String>) -> Joint<'a> {
        let blocks = |name: &String| {
            self.variables
                .iter()
                .find(|known| known.0 == *name)
                .map_or(0..0, |known| known.1.clone())
        };
        Joint {
            of: self,
            blocks: names.into_iter().flat_map(blocks).collect(),
        }
    }

    pub(super) fn points_tried(&self) -> usize {
        self.calls.get() + self.probes.get()
    }
}

impl Joint<'_> {
    /// Refuses work before it is begun.
    pub(super) fn afford(&self, calls: usize) -> Result<()> {
        match self.of.calls.get().saturating_add(calls) {
            needed if needed > MOST_CALLS => Err(Error::TooManyCalls {
                needed,
                limit: MOST_CALLS,
            }),
            _ => Ok(()),
        }
    }

    fn call<'v>(&self, values: impl IntoIterator<Item = &'v Value>) -> Result<f64> {
        let (mut argument, mut entries) =
            (self.of.argument.borrow_mut(), values.into_iter().flatten());
        for &block in &self.blocks {
            argument.blocks[block]
                .values
                .iter_mut()
                .zip(&mut entries)
                .for_each(|(entry, value)| *entry = *value);
        }
        (self.of.function)(&argument)
    }

    /// At a point where it must be finite.
    pub(super) fn at(&self, values: &[Value]) -> Result<f64> {
        self.afford(1)?;
        self.of.calls.set(self.of.calls.get() + 1);
        let cause = match self.call(values) {
            Ok(value) if value.is_finite() => return Ok(value),
            Ok(f64::NEG_INFINITY) => {
                self.of.impossible.replace(Some(values.to_vec()));
                "it is −∞".to_owned()
            }
            Ok(value) => format!("it is {value}"),
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            Err(error) => error.to_string(),
        };
        Err(Error::LogJoint {
            point: self.last_point(),
            cause,
        })
    }

    /// With variable `v` at `x`, where it need not be defined. It is NaN where it fails.
    pub(super) fn probe(&self, context: &[Value], v: usize, x: &Value) -> Result<f64> {
        self.of.probes.set(self.of.probes.get() + 1);
        if self.of.probes.get() > MOST_PROBES {
            return Err(Error::TooManyCalls {
                needed: MOST_PROBES + 1,
                limit: MOST_PROBES,
            });
        }
        match self.call(context[..v].iter().chain([x]).chain(&context[v + 1..])) {
            Err(Error::Cancelled) => Err(Error::Cancelled),
            found => Ok(found.unwrap_or(f64::NAN)),
        }
    }

    pub(super) fn last_point(&self) -> String {
        point(&self.of.argument.borrow().labelled())
    }

    pub(super) fn take_impossible(&self) -> Option<Vec<Value>> {
        self.of.impossible.take()
    }

    /// Measured along a short path through each of three points. A discrete variable stays as it is in `centre`.
    pub(super) fn noise(
        &self,
        q: &Variables,
        centre: &[Value],
        rng: &mut Generator,
    ) -> Result<Noise> {
        let (mut error, mut size, mut is_single) = (0.0_f64, 1.0_f64, true);
        for _ in 0..3 {
            let z: Vec<Value> = q
                .iter()
                .map(|(_, law)| normals(law.entries(), rng))
                .collect();
            let along = |t: f64| {
                let value = |v: usize| match &q[v].1 {
                    // The first is a claim, which may be a round number. An index must stay one.
                    Law::Points(values) => values[values.len() - 1]
                        .iter()
                        .map(|x| if x.fract() == 0.0 { *x } else { x * t })
                        .collect(),
                    law if law.states().is_some() => centre[v].clone(),
                    law => law.value(&z[v].iter().map(|z| z * t).collect::<Vec<_>>()),
                };
                self.at(&(0..q.len()).map(value).collect::<Vec<_>>())
            };
            let value = along(1.0)?;
            // A longer path could cross a kink, which would pass for noise.
            let nearby = |t: &[f64]| {
                ((t[0] - 1.0).abs() < 1e-5).then(|| along(t[0]).ok().map(|value| vec![value]))?
            };
            (error, size) = (
                error.max(rounding_noise(&[1.0], 1, nearby)[0]),
                size.max(value.abs()),
            );
            is_single &= f64::from(value as f32) == value
                && q.iter().any(|(_, law)| match law {
                    Law::Points(values) => {
                        values[values.len() - 1].iter().any(|x| x.fract() != 0.0)
                    }
                    _ => law.states().is_none(),
                });
        }
        self.take_impossible();
        let epsilon = if is_single {
            f64::from(f32::EPSILON)
        } else {
            f64::EPSILON
        };
        Ok(Noise {
            error: error.max(0.5 * epsilon * size),
            size,
        })
    }
}
