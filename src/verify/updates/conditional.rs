//! The expected log joint as a function of some free variables, with the rest averaged over q.

use ndarray::Array1;
use rand::SeedableRng;

use super::analysis::analyse;
use super::cloud::{Cloud, Failure};
use super::expansion;
use super::joint::{Function, Joint, Noise};
use super::law::{Generator, Law, Variables};
use super::line::{self, Hint};
use super::space::{self, Space, Value};
use crate::error::{Error, Result};

/// The points of the scans of one check, which its scalars share.
pub(super) const SCAN: usize = 2000;

/// The free variables take so many values while the rest are analysed.
const SAMPLES: usize = 5;

pub(super) struct Conditional<'a> {
    joint: Joint<'a>,
    /// Weights, and the points at which they take the log joint. The free values come first in each.
    terms: Vec<(f64, Vec<Value>)>,
    noise: Noise,
    /// The error in nats of the averages.
    pub(super) doubt: f64,
    /// A value at which it is finite, if one was found.
    pub(super) start: Option<Value>,
}

impl<'a> Conditional<'a> {
    /// `sample` gives values of the `free` variables, whose spread grows with its number.
    pub(super) fn new(
        function: &'a Function<'a>,
        free: &[String],
        rest: &Variables,
        mut sample: impl FnMut(f64, &mut Generator) -> Value,
    ) -> Result<Self> {
        let (joint, mut rng) = (
            function.of(free.iter().chain(rest.iter().map(|each| &each.0))),
            Generator::seed_from_u64(1),
        );
        let mut context = vec![sample(0.0, &mut rng)];
        context.extend(rest.iter().map(|(_, law)| {
            match law.states() {
                Some(_) => super::rule::Rule::new(law, &mut rng)
                    .map_or(Vec::new(), |rule| rule.nodes[0].clone()),
                None => law.value(&vec![0.0; law.entries()]),
            }
        }));
        let (mut values, mut is_defined) = (Vec::new(), false);
        for k in 0..400 {
            let x = if k == 0 {
                context[0].clone()
            } else {
                sample(1.03_f64.powi(k), &mut rng)
            };
            let value = joint.probe(&context, 0, &x)?;
            is_defined |= !value.is_nan();
            values.extend(value.is_finite().then_some(x));
            if values.len() == SAMPLES {
                break;
            }
        }
        let start = values.first().cloned();
        if start.is_none() && !(rest.is_empty() && is_defined) {
            joint.at(&context)?;
        }
        let q: Vec<_> = [(free.join(", "), Law::Points(values))]
            .into_iter()
            .chain(rest.iter().cloned())
            .collect();
        if rest.is_empty() {
            let measure = |x: &Value| joint.noise(&q, std::slice::from_ref(x), &mut rng);
            let noise = start
                .as_ref()
                .map(measure)
                .transpose()?
                .unwrap_or(Noise::LEAST);
            return Ok(Self {
                joint,
                terms: vec![(1.0, context)],
                noise,
                doubt: 0.0,
                start,
            });
        }
        let analysis = analyse(&joint, &q, SCAN)?;
        if let Some(&v) = analysis.overreaching.first() {
            return Err(overreaching(&q[v].0));
        }
        // Only the terms whose variables all interact with the free ones depend on them.
        let weight = |term: &expansion::Moves| {
            let of = |&(v, node): &(usize, usize)| {
                f64::from(analysis.edges.contains(&(0, v))) * analysis.rules[v].weights[node]
            };
            term.iter().map(of).product::<f64>()
        };
        let moves = &analysis.expansion.terms;
        let weights = analysis
            .expansion
            .transposed(moves.iter().map(weight).collect());
        let terms = weights.into_iter().zip(moves).filter(|term| term.0 != 0.0);
        let terms = terms
            .map(|(weight, term)| (weight, expansion::point(&analysis.rules, term)))
            .collect();
        let gaps = analysis
            .estimates
            .iter()
            .flat_map(|each| each.given[0].iter().zip(&analysis.estimates[0].given[0]));
        let doubt = gaps.fold(0.0, |most: f64, (a, b)| most.max((a - b).abs()));
        Ok(Self {
            joint,
            terms,
            noise: analysis.noise,
            doubt,
            start,
        })
    }

    /// Of variable `v` of q, starting from where the `laws` have their mass.
    pub(super) fn of_one(
        function: &'a Function<'a>,
        q: &Variables,
        v: usize,
        laws: &[&Law],
    ) -> Result<Self> {
        let (rest, mut turn) = ([&q[..v], &q[v + 1..]].concat(), laws.iter().cycle());
        let sample =
            |width: f64, rng: &mut Generator| turn.next().unwrap_or(&laws[0]).fresh(width, rng);
        Self::new(function, std::slice::from_ref(&q[v].0), &rest, sample)
    }

    /// It is up to a constant, unless nothing is averaged. It is NaN where the log joint fails.
    pub(super) fn at(&self, x: &Value) -> Result<f64> {
        let (mut first, mut sum) = (None, 0.0);
        for (weight, context) in &self.terms {
            match self.joint.probe(context, 0, x)? {
                value if value.is_finite() => sum += weight * (value - *first.get_or_insert(value)),
                value => return Ok(value),
            }
        }
        Ok(first.unwrap_or(0.0) + sum)
    }

    /// As a function of free coordinates, and −∞ where it is not defined. A density takes the Jacobian.
    pub(super) fn in_coordinates(&self, value: (Value, f64), is_density: bool) -> Result<f64> {
        let found = if value.1.is_nan() {
            f64::NAN
        } else {
            self.at(&value.0)? + f64::from(is_density) * value.1
        };
        Ok(if found < f64::INFINITY {
            found
        } else {
            f64::NEG_INFINITY
        })
    }

    pub(super) fn rounding(&self, value: f64) -> f64 {
        let weights: Array1<f64> = self.terms.iter().map(|term| term.0).collect();
        self.noise.at(value) * weights.dot(&weights).sqrt()
    }

    pub(super) fn calls_per_value(&self) -> usize {
        self.terms.len()
    }

    /// The distribution that it gives a scalar, in the coordinate of `space`. `value` makes the free values from the scalar.
    pub(super) fn integrate(
        &self,
        space: Space,
        hints: &[Hint],
        scan: usize,
        value: &dyn Fn(f64) -> Value,
    ) -> Result<Result<Cloud, Failure>> {
        let integrand = |t: f64| {
            let (x, ln_slope) = space::value(&[space], &[t]);
            Ok((self.at(&value(x[0]))? + ln_slope, 1.0))
        };
        line::integrate(
            &integrand,
            space,
            hints,
            scan.min(50_000 / self.terms.len()),
        )
    }
}

pub(super) fn overreaching(name: &str) -> Error {
    Error::Unresolved {
        variable: "q".to_owned(),
        cause: format!(
            "its factor of {} gives some probability to a state that is impossible, so E ln p is −∞",
            name.escape_debug()
        ),
    }
}
