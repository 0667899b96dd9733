//! A few values of one variable, with weights that give expectations under its factor.
//!
//! For a statistic s of length k, take k + 1 nodes, and weights with Σ wᵢ = 1 and Σ wᵢ s(xᵢ) = ∇A. Some weights are
//! negative, and Σ wᵢ f(xᵢ) is exactly E f for every f that is affine in s.
//!
//! Where the log joint is not affine in s, a *slice* of it joins the statistic: the log joint as a function of this variable
//! alone. Quadrature gives its mean, and it takes one more node.

use ndarray::{Array1, Array2, Axis};
use rand::RngExt;

use super::law::{Generator, Law};
use super::space::Value;
use crate::error::Result;
use crate::families::Factor;
use crate::families::centred::normals;
use crate::family::Params;
use crate::math::dense::dot;
use crate::math::validate;

/// The nodes are the best spread of this many times as many candidates.
const CANDIDATES: usize = 6;
const LONGEST_STATISTIC: usize = 500;

/// Quadrature leaves out the tails beyond this log weight. Its rougher form, which shows the error, stops sooner.
const LEAST_LN_WEIGHT: f64 = -42.0;
const ROUGHER_LN_WEIGHT: f64 = -34.0;

/// The first step of the trapezoid rule, and its least.
pub(super) const STEPS: [f64; 2] = [0.25, 1.0 / 64.0];

pub(super) struct Rule {
    /// The first is a typical value.
    pub(super) nodes: Vec<Value>,
    pub(super) weights: Vec<f64>,
    /// Other weights, which differ from those as much as quadrature may be wrong.
    pub(super) rougher: Vec<Vec<f64>>,
    pub(super) form: Form,
    pub(super) slices: Vec<Slice>,
    /// The error in nats that the trapezoid rule made on the slices.
    pub(super) doubt: f64,
}

pub(super) enum Form {
    /// Every possible state is a node.
    Discrete,
    /// From the values of a function at the nodes, this matrix gives its constant and its coefficient of s.
    Affine(Array2<f64>),
    /// The trapezoid rule with this step.
    Quadrature(f64),
}

pub(super) struct Slice {
    /// The values of the other variables.
    pub(super) context: Vec<Value>,
    pub(super) mean: f64,
    /// At the earlier nodes.
    pub(super) values: Vec<f64>,
    /// The weights of the earlier nodes at its own, and what they leave unexplained there.
    pub(super) at_its_node: Vec<f64>,
    pub(super) residual: f64,
}

impl Slice {
    /// Changes weights so that they also give this `value` of the slice.
    pub(super) fn extend(&self, weights: &mut Vec<f64>, value: f64) {
        let share = (value - dot(weights, &self.values)) / self.residual;
        weights
            .iter_mut()
            .zip(&self.at_its_node)
            .for_each(|(weight, at)| *weight -= share * at);
        weights.push(share);
    }
}

impl Rule {
    fn of(nodes: Vec<Value>, weights: Vec<f64>, form: Form) -> Self {
        Self {
            nodes,
            weights,
            rougher: Vec::new(),
            form,
            slices: Vec::new(),
            doubt: 0.0,
        }
    }

    pub(super) fn new(law: &Law, rng: &mut Generator) -> Result<Self> {
        let name = "a factor's statistic, of length d";
        if let Law::Points(values) = law {
            let weights = (0..values.len()).map(|k| f64::from(k == 0)).collect();
            return Ok(Self::of(values.clone(), weights, Form::Discrete));
        } else if law.states().is_some() {
            let mut states: Vec<(usize, f64)> = law
                .expected_features()?
                .into_iter()
                .skip(1)
                .enumerate()
                .collect();
            states.sort_by(|a, b| b.1.total_cmp(&a.1));
            let (nodes, weights) = states.into_iter().map(|(k, p)| (vec![k as f64], p)).unzip();
            return Ok(Self::of(nodes, weights, Form::Discrete));
        }
        validate::dimension_at_most(name, law.entries() / 2, LONGEST_STATISTIC)?;
        let mut candidates = vec![law.value(&vec![0.0; law.entries()])];
        let size = law.features(&candidates[0])?.len();
        validate::dimension_at_most(name, size - 1, LONGEST_STATISTIC)?;
        candidates.extend((1..CANDIDATES * size).map(|_| law.value(&normals(law.entries(), rng))));
        // Gauss-Jordan elimination on columns turns each pivot's row into a row of I, and so the I below into the inverse.
        let mut columns = Array2::<f64>::zeros((size, candidates.len() + size));
        for (k, x) in candidates.iter().enumerate() {
            columns.column_mut(k).assign(&law.features(x)?);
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
        let weights = law.expected_features()?.dot(&inverse).to_vec();
        // That fails if the factor is narrower than the last digit of its location.
        validate::no_overflow("the weights of a factor", weights.iter().copied())?;
        Ok(Self::of(nodes, weights, Form::Affine(inverse)))
    }

    /// `None` unless the factor is a continuous scalar whose tails `f64` can represent.
    pub(super) fn quadrature(law: &Law, step: f64) -> Option<Self> {
        if let Law::Scalar(density) = law {
            let mut found: Vec<_> = density
                .cloud
                .nodes
                .iter()
                .filter(|node| node.weight.ln() > LEAST_LN_WEIGHT)
                .collect();
            found.sort_by(|a, b| b.weight.total_cmp(&a.weight));
            let (nodes, weights) = found
                .into_iter()
                .map(|node| (vec![density.value_of(node)], node.weight))
                .unzip();
            return Some(Self::of(nodes, weights, Form::Quadrature(STEPS[1])));
        }
        let factor = law.standard()?;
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
        let nodes = found.iter().map(|node| vec![node.1]).collect();
        Some(Self {
            rougher: vec![rougher],
            ..Self::of(nodes, normalised(&|_, _| true), Form::Quadrature(step))
        })
    }

    /// Whether the log joint has been affine in the factor's own statistic.
    pub(super) fn is_conjugate(&self) -> bool {
        self.slices.is_empty() && !matches!(self.form, Form::Quadrature(_))
    }

    /// A value at which to test an expansion, about `width` standard deviations out. Below a width of 1 a state is drawn
    /// from the factor, and otherwise uniformly.
    pub(super) fn fresh(&self, law: &Law, width: f64, rng: &mut Generator) -> Value {
        let chance = |weight: &f64| match self.form {
            Form::Discrete if width < 1.0 => *weight,
            Form::Discrete => 1.0,
            _ => f64::from(*weight > 1e-4 * self.weights[0]),
        };
        if let Form::Affine(_) = self.form {
            return law.fresh(width, rng);
        }
        let mut rest = rng.random::<f64>() * self.weights.iter().map(chance).sum::<f64>();
        let place = self.weights.iter().position(|weight| {
            rest -= chance(weight);
            rest < 0.0
        });
        self.nodes[place.unwrap_or(0)].clone()
    }

    /// The weights that give f at one value, in the place of E f. `slice` gives the log joint there, in a context.
    pub(super) fn weights_at(
        &self,
        law: &Law,
        x: &Value,
        slice: &dyn Fn(&[Value]) -> Result<f64>,
    ) -> Result<Vec<f64>> {
        let Form::Affine(inverse) = &self.form else {
            let place = self.nodes.iter().position(|node| node == x);
            return Ok((0..self.nodes.len())
                .map(|k| f64::from(Some(k) == place))
                .collect());
        };
        let mut weights = law.features(x)?.dot(inverse).to_vec();
        for each in &self.slices {
            each.extend(&mut weights, slice(&each.context)?);
        }
        Ok(weights)
    }

    /// The c and η for which these `values` at the nodes are c + ⟨η, s⟩ + ln h.
    pub(super) fn coefficients(&self, factor: &Factor, values: &[f64]) -> Option<(f64, Params)> {
        let (family, eta) = (factor.centred(), factor.natural());
        match &self.form {
            Form::Discrete => {
                // An impossible state has no node. Its probability underflows.
                let mut logits = vec![
                    values.iter().fold(0.0, |least: f64, x| least.min(*x)) - 1e3;
                    factor.categories()?
                ];
                self.nodes
                    .iter()
                    .zip(values)
                    .for_each(|(node, value)| logits[node[0] as usize] = *value);
                Some((0.0, eta.with_values(&logits)))
            }
            Form::Affine(inverse) if self.slices.is_empty() => {
                let less_base = |(x, f): (&Value, &f64)| {
                    Some(f - values[0] - family.log_base(&family.statistic(x)?))
                };
                let values_less_base = self
                    .nodes
                    .iter()
                    .zip(values)
                    .map(less_base)
                    .collect::<Option<Array1<f64>>>()?;
                let found = inverse.dot(&values_less_base).to_vec();
                Some((found[0] + values[0], eta.with_values(&found[1..])))
            }
            _ => None,
        }
    }
}
