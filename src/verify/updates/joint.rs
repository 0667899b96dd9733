//! Calls of the user's log joint: their number, their errors and their rounding.

use std::cell::{Cell, RefCell};

use ndarray::ArrayD;

use super::rule::{Generator, Value};
use crate::error::{Error, Result, point};
use crate::families::Factor;
use crate::families::centred::normals;
use crate::family::noise::rounding_noise;
use crate::family::{Block, Params};

pub(super) type Variables = [(String, Factor)];

const MOST_CALLS: usize = 100_000;

pub(super) struct Joint<'a> {
    function: &'a dyn Fn(&Params) -> Result<f64>,
    calls: Cell<usize>,
    /// A point at which it was −∞.
    pub(super) impossible: RefCell<Option<Vec<Value>>>,
}

/// The rounding error of the log joint, as a standard deviation, where it has this size or less.
#[derive(Clone, Copy)]
pub(super) struct Noise {
    error: f64,
    size: f64,
}

impl Noise {
    pub(super) fn at(self, value: f64) -> f64 {
        self.error * (value.abs() / self.size).max(1.0)
    }
}

impl<'a> Joint<'a> {
    pub(super) fn new(function: &'a dyn Fn(&Params) -> Result<f64>) -> Self {
        Self {
            function,
            calls: Cell::new(0),
            impossible: RefCell::new(None),
        }
    }

    /// Refuses work before it is begun.
    pub(super) fn afford(&self, calls: usize) -> Result<()> {
        match self.calls.get().saturating_add(calls) {
            needed if needed > MOST_CALLS => Err(Error::TooManyCalls {
                needed,
                limit: MOST_CALLS,
            }),
            _ => Ok(()),
        }
    }

    pub(super) fn at(&self, q: &Variables, values: &[Value]) -> Result<f64> {
        self.afford(1)?;
        self.calls.set(self.calls.get() + 1);
        let mut at = Params::new();
        for ((name, factor), value) in q.iter().zip(values) {
            let (shapes, mut entries) = (factor.shapes(), value.iter().copied());
            at.blocks
                .extend(shapes.iter().enumerate().map(|(part, shape)| Block {
                    name: if shapes.len() == 1 {
                        name.clone()
                    } else {
                        format!("{name}.{part}")
                    },
                    values: ArrayD::from_shape_simple_fn(&shape[..], || {
                        entries.next().unwrap_or(f64::NAN)
                    }),
                    symmetric: false,
                }));
        }
        let cause = match (self.function)(&at) {
            Ok(value) if value.is_finite() => return Ok(value),
            Ok(f64::NEG_INFINITY) => {
                self.impossible.replace(Some(values.to_vec()));
                "it is −∞, but must be finite wherever the factors have any density".to_owned()
            }
            Ok(value) => format!("it is {value}"),
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            Err(error) => error.to_string(),
        };
        Err(Error::LogJoint {
            point: point(&at.labelled()),
            cause,
        })
    }

    /// Measured along a short path through each of three points.
    pub(super) fn noise(&self, q: &Variables, rng: &mut Generator) -> Result<Noise> {
        let (mut error, mut size, mut is_single) = (0.0_f64, 1.0_f64, true);
        for _ in 0..3 {
            let z: Vec<Value> = q
                .iter()
                .map(|(_, factor)| normals(factor.entries(), rng))
                .collect();
            let along = |t: f64| {
                let value = |((_, factor), z): (&(String, Factor), &Value)| {
                    let stretch = if factor.categories().is_some() {
                        1.0
                    } else {
                        t
                    };
                    factor
                        .centred()
                        .value(&z.iter().map(|z| z * stretch).collect::<Vec<_>>())
                };
                self.at(q, &q.iter().zip(&z).map(value).collect::<Vec<_>>())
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
                && q.iter().any(|(_, factor)| factor.categories().is_none());
        }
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
