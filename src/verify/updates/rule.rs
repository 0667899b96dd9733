//! A few values of one variable, with weights that give expectations under its factor.
//!
//! For a statistic s of length k, take k + 1 nodes, and weights with Σ wᵢ = 1 and Σ wᵢ s(xᵢ) = ∇A. Some weights are
//! negative, and Σ wᵢ f(xᵢ) is exactly E f for every f that is affine in s.

use ndarray::{Array1, Array2, Axis};
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use crate::error::{Error, Result};
use crate::families::Factor;
use crate::families::centred::normals;
use crate::family::Params;
use crate::math::validate;

pub(super) type Value = Vec<f64>;
pub(super) type Generator = Xoshiro256PlusPlus;

/// The nodes are the best spread of this many times as many candidates.
const CANDIDATES: usize = 6;
const LONGEST_STATISTIC: usize = 500;

/// Quadrature leaves out the tails beyond this log weight. Its rougher form, which shows the error, stops sooner.
const LEAST_LN_WEIGHT: f64 = -42.0;
const ROUGHER_LN_WEIGHT: f64 = -34.0;

pub(super) struct Rule {
    /// The first is a typical value.
    pub(super) nodes: Vec<Value>,
    pub(super) weights: Vec<f64>,
    pub(super) form: Form,
}

pub(super) enum Form {
    /// Every index is a node.
    Discrete,
    /// From the values of a function at the nodes, this matrix gives its constant and its coefficient of s.
    Affine(Array2<f64>),
    /// The trapezoid rule with this step, and the weights of the rule with twice that step.
    Quadrature { step: f64, rougher: Vec<f64> },
}

/// 1, and each coordinate of the statistic as often as it counts in ⟨η, s⟩.
fn features(s: &Params) -> Array1<f64> {
    [1.0]
        .into_iter()
        .chain(s.coordinates().iter().map(|c| s.get(c) * c.entries()))
        .collect()
}

fn features_at(factor: &Factor, x: &[f64]) -> Result<Array1<f64>> {
    let statistic = factor.centred().statistic(x);
    Ok(features(&statistic.ok_or(Error::Overflow {
        name: "the values of a factor",
    })?))
}

impl Rule {
    pub(super) fn new(factor: &Factor, rng: &mut Generator) -> Result<Self> {
        if let Some(count) = factor.categories() {
            let nodes = (0..count).map(|k| vec![k as f64]).collect();
            return Ok(Self {
                nodes,
                weights: factor.moments()?.values(),
                form: Form::Discrete,
            });
        }
        let size = factor.natural().coordinates().len() + 1;
        validate::dimension_at_most(
            "a factor's statistic, of length d",
            size - 1,
            LONGEST_STATISTIC,
        )?;
        let mut candidates = vec![factor.centred().value(&vec![0.0; factor.entries()])];
        candidates.extend(
            (1..CANDIDATES * size).map(|_| factor.centred().value(&normals(factor.entries(), rng))),
        );
        // Gauss-Jordan elimination on columns turns each pivot's row into a row of I, and so the I below into the inverse.
        let mut columns = Array2::<f64>::zeros((size, candidates.len() + size));
        for (k, x) in candidates.iter().enumerate() {
            columns.column_mut(k).assign(&features_at(factor, x)?);
        }
        (0..size).for_each(|j| columns[[j, candidates.len() + j]] = 1.0);
        let mut nodes = Vec::new();
        for j in 0..size {
            let by_size =
                |a: &usize, b: &usize| columns[[j, *a]].abs().total_cmp(&columns[[j, *b]].abs());
            let pivot = (0..candidates.len()).rev().max_by(by_size).unwrap_or(0);
            let unit = &columns.row(j) / columns[[j, pivot]];
            for mut column in columns.rows_mut() {
                let entry = column[pivot];
                column.scaled_add(-entry, &unit);
            }
            columns.row_mut(j).assign(&unit);
            nodes.push(candidates[pivot].clone());
        }
        let inverse = columns
            .slice_axis(Axis(1), (candidates.len()..).into())
            .t()
            .to_owned();
        let weights = features(&factor.moments()?).dot(&inverse).to_vec();
        // That fails if the factor is narrower than the last digit of its location.
        validate::no_overflow("the weights of a factor", weights.iter().copied())?;
        Ok(Self {
            nodes,
            weights,
            form: Form::Affine(inverse),
        })
    }

    /// `None` unless the factor is a continuous scalar whose tails `f64` can represent.
    pub(super) fn quadrature(factor: &Factor, step: f64) -> Option<Self> {
        let node = |k: i32| {
            // The sinh shortens an exponential tail.
            let t = f64::from(k) * step / 3.0;
            let (x, ln_slope) = factor.centred().on_the_line(3.0 * t.sinh())?;
            Some((k, x, factor.ln_pdf(&[x]).ok()? + ln_slope + t.cosh().ln()))
                .filter(|node| node.2.is_finite())
        };
        let mut found = vec![node(0)?];
        let top = found[0].2;
        for side in [-1, 1] {
            let mut last = 0.0;
            for next in (1..).map(|k| node(side * k)) {
                match next {
                    Some(next) if next.2 - top < LEAST_LN_WEIGHT => break,
                    Some(next) => (last, _) = (next.2 - top, found.push(next)),
                    None if last < 0.6 * LEAST_LN_WEIGHT => break,
                    None => return None,
                }
            }
        }
        let normalised = |keeps: &dyn Fn(i32, f64) -> bool| {
            let weights: Array1<f64> = found
                .iter()
                .map(|&(k, _, ln_w)| f64::from(keeps(k, ln_w - top)) * (ln_w - top).exp())
                .collect();
            (&weights / weights.sum()).to_vec()
        };
        let rougher = normalised(&|k, ln_weight| k % 2 == 0 && ln_weight > ROUGHER_LN_WEIGHT);
        Some(Self {
            nodes: found.iter().map(|node| vec![node.1]).collect(),
            weights: normalised(&|_, _| true),
            form: Form::Quadrature { step, rougher },
        })
    }

    /// A value at which to test an expansion, about `width` standard deviations out.
    pub(super) fn fresh(&self, factor: &Factor, width: f64, rng: &mut Generator) -> Value {
        let usual = |&k: &usize| {
            matches!(self.form, Form::Discrete) || self.weights[k] > 1e-4 * self.weights[0]
        };
        if let Form::Affine(_) = self.form {
            let z: Vec<f64> = normals(factor.entries(), rng)
                .iter()
                .map(|z| z * width)
                .collect();
            return factor.centred().value(&z);
        }
        let choices: Vec<usize> = (0..self.nodes.len()).filter(usual).collect();
        self.nodes[choices[rng.random_range(0..choices.len())]].clone()
    }

    /// The weights that give f at one value, in the place of E f.
    pub(super) fn weights_at(&self, factor: &Factor, x: &Value) -> Result<Vec<f64>> {
        Ok(match &self.form {
            Form::Affine(inverse) => features_at(factor, x)?.dot(inverse).to_vec(),
            _ => {
                let place = self.nodes.iter().position(|node| node == x);
                (0..self.nodes.len())
                    .map(|k| f64::from(Some(k) == place))
                    .collect()
            }
        })
    }

    /// The c and η for which these `values` at the nodes are c + ⟨η, s⟩ + ln h.
    pub(super) fn coefficients(&self, factor: &Factor, values: &[f64]) -> Option<(f64, Params)> {
        let (family, eta) = (factor.centred(), factor.natural());
        match &self.form {
            Form::Discrete => Some((0.0, eta.with_values(values))),
            Form::Affine(inverse) => {
                let less_base = |(x, f): (&Value, &f64)| {
                    Some(f - values[0] - family.log_base(&family.statistic(x)?))
                };
                let found = inverse
                    .dot(
                        &self
                            .nodes
                            .iter()
                            .zip(values)
                            .map(less_base)
                            .collect::<Option<Array1<f64>>>()?,
                    )
                    .to_vec();
                Some((found[0] + values[0], eta.with_values(&found[1..])))
            }
            Form::Quadrature { .. } => None,
        }
    }
}
