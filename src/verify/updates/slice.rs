//! The log joint along one variable: whether its nodes predict it, and what to do if they do not.

use ndarray::Array1;

use super::cloud::Integrand;
use super::joint::{Joint, Noise};
use super::law::Law;
use super::rule::{Form, Rule, STEPS, Slice};
use super::space::{self, Value};
use super::{lattice, line};
use crate::error::Result;
use crate::math::dense::dot;

/// A residual above this many rounding errors is real. A smaller one counts as rounding, and widens the errors.
pub(super) const SIGNIFICANT: f64 = 200.0;

/// A scalar that needs more slices than this gets the trapezoid rule.
const MOST_SLICES: usize = 3;

/// The density at the quantiles 1e-9 and 1 − 1e-9 is about this many nats below its peak.
const UNLIKELY: f64 = 21.0;

/// Whether Σ weight × value is more than rounding.
pub(super) fn is_real(terms: &[(f64, f64)], noise: Noise) -> bool {
    let rounding = terms.iter().fold(0.0, |norm: f64, &(weight, value)| {
        norm.hypot(weight * noise.at(value))
    });
    terms
        .iter()
        .map(|(weight, value)| weight * value)
        .sum::<f64>()
        .abs()
        > SIGNIFICANT * rounding
}

pub(super) struct Along<'a> {
    joint: &'a Joint<'a>,
    law: &'a Law,
    rule: &'a Rule,
    v: usize,
    context: &'a [Value],
    noise: Noise,
    /// At the rule's nodes.
    values: Vec<f64>,
}

pub(super) enum Remedy {
    /// With its node, and the error of its mean.
    Slice(Slice, Value, f64),
    Replace(Rule),
}

impl Remedy {
    pub(super) fn apply(self, rule: &mut Rule) {
        match self {
            Self::Replace(other) => *rule = other,
            Self::Slice(slice, node, error) => {
                rule.rougher
                    .iter_mut()
                    .for_each(|weights| slice.extend(weights, slice.mean));
                let mut rougher = rule.weights.clone();
                slice.extend(&mut rougher, slice.mean + error);
                slice.extend(&mut rule.weights, slice.mean);
                rule.rougher.push(rougher);
                rule.nodes.push(node);
                rule.slices.push(slice);
            }
        }
    }
}

/// The trapezoid rule, with the error that it makes on slices whose means are known.
pub(super) fn audited(
    joint: &Joint<'_>,
    v: usize,
    mut rule: Rule,
    slices: Vec<Slice>,
) -> Result<Rule> {
    for slice in &slices {
        let values = rule
            .nodes
            .iter()
            .map(|x| joint.probe(&slice.context, v, x))
            .collect::<Result<Vec<_>>>()?;
        rule.doubt = rule
            .doubt
            .max((dot(&rule.weights, &values) - slice.mean).abs());
    }
    Ok(Rule { slices, ..rule })
}

impl<'a> Along<'a> {
    pub(super) fn new(
        joint: &'a Joint<'a>,
        law: &'a Law,
        rule: &'a Rule,
        v: usize,
        context: &'a [Value],
        noise: Noise,
    ) -> Result<Self> {
        let mut along = Self {
            joint,
            law,
            rule,
            v,
            context,
            noise,
            values: Vec::new(),
        };
        along.values = rule
            .nodes
            .iter()
            .map(|x| along.finite_at(x))
            .collect::<Result<_>>()?;
        Ok(along)
    }

    fn finite_at(&self, x: &Value) -> Result<f64> {
        let mut point = self.context.to_vec();
        point[self.v].clone_from(x);
        self.joint.at(&point)
    }

    fn weights_at(&self, x: &Value) -> Result<Vec<f64>> {
        self.rule
            .weights_at(self.law, x, &|context| self.joint.probe(context, self.v, x))
    }

    /// The log joint less its prediction, and that in rounding errors. `None` unless it is real.
    pub(super) fn residual(&self, x: &Value) -> Result<Option<(f64, f64)>> {
        if self.law.features(x).is_err() {
            return Ok(None);
        }
        let (weights, value) = (
            self.weights_at(x)?,
            self.joint.probe(self.context, self.v, x)?,
        );
        let terms: Vec<(f64, f64)> = weights
            .iter()
            .map(|w| -w)
            .zip(self.values.iter().copied())
            .chain([(1.0, value)])
            .collect();
        let (residual, size) = (
            value - dot(&weights, &self.values),
            terms
                .iter()
                .map(|(w, f)| w.abs() * self.noise.at(*f))
                .sum::<f64>(),
        );
        Ok((value == f64::NEG_INFINITY || is_real(&terms, self.noise))
            .then_some((residual, residual.abs() / size)))
    }

    /// The plainest real residual among points at which the log joint must not be −∞, with its point.
    pub(super) fn worst(&self, points: &[Value]) -> Result<Option<(f64, Value)>> {
        let mut worst = (0.0, None);
        for x in points {
            match self.residual(x)? {
                Some((f64::NEG_INFINITY, _)) => drop(self.finite_at(x)?),
                Some((residual, size)) if size > worst.0 => {
                    worst = (size, Some((residual, x.clone())))
                }
                _ => {}
            }
        }
        Ok(worst.1)
    }

    /// The values at those of these coordinates that are within the scalar factor's quantiles of 1e-9.
    pub(super) fn likely(&self, places: impl Iterator<Item = f64>) -> Result<Vec<Value>> {
        let Some((space, _)) = self.law.line() else {
            return Ok(Vec::new());
        };
        let mut found = Vec::new();
        for (x, ln_slope) in places
            .map(|t| space::value(&[space], &[t]))
            .filter(|found| !found.1.is_nan())
        {
            found.push((self.law.ln_pdf(&x)? + ln_slope, x));
        }
        let top = found.iter().fold(f64::MIN, |top, each| top.max(each.0));
        Ok(found
            .into_iter()
            .filter(|each| each.0 > top - UNLIKELY)
            .map(|each| each.1)
            .collect())
    }

    /// What makes the rule right for this slice, which it fails to predict at `x`. `None` if nothing does.
    pub(super) fn remedy(&self, x: Value, scan: usize) -> Result<Option<Remedy>> {
        let found = if self.rule.slices.len() < MOST_SLICES {
            self.mean(scan)?
        } else {
            None
        };
        let Some((mean, error, furthest)) = found else {
            let slices = self.rule.slices.iter().map(|slice| Slice {
                context: slice.context.clone(),
                values: Vec::new(),
                at_its_node: Vec::new(),
                ..*slice
            });
            let rule =
                Rule::quadrature(self.law, STEPS[0]).filter(|_| !self.rule.slices.is_empty());
            return rule
                .map(|rule| {
                    audited(self.joint, self.v, rule, slices.collect()).map(Remedy::Replace)
                })
                .transpose();
        };
        let node = self
            .worst(&[furthest, x.clone()])?
            .map_or(x, |worst| worst.1);
        let (at_its_node, values) = (self.weights_at(&node)?, self.values.clone());
        let residual = self.finite_at(&node)? - dot(&at_its_node, &values);
        Ok(Some(Remedy::Slice(
            Slice {
                context: self.context.to_vec(),
                mean,
                values,
                at_its_node,
                residual,
            },
            node,
            error,
        )))
    }

    /// The mean of the slice, its error, and a likely point at which it is far from affine.
    fn mean(&self, scan: usize) -> Result<Option<(f64, f64, Value)>> {
        let Form::Affine(inverse) = &self.rule.form else {
            return Ok(None);
        };
        // The affine part has an exact mean, so only the rest is integrated.
        let affine = inverse.dot(&Array1::from(self.values[..inverse.ncols()].to_vec()));
        let integrand = |x: &Value, ln_density: f64, least: f64| -> Result<Integrand> {
            let features = self.law.features(x).ok().filter(|_| ln_density > least);
            let Some(features) = features else {
                return Ok((ln_density, 0.0));
            };
            Ok(
                match self.joint.probe(self.context, self.v, x)? - features.dot(&affine) {
                    rest if rest.is_finite() => (ln_density, rest),
                    _ if ln_density > least + 20.0 => (ln_density, self.finite_at(x).map(|_| 0.0)?),
                    _ => (ln_density, 0.0),
                },
            )
        };
        let is_normal = self
            .law
            .standard()
            .is_some_and(|factor| factor.family() == "MultivariateNormal");
        let found = if let Some((space, hint)) = self.law.line() {
            let at = |t: f64| {
                let (x, ln_slope) = space::value(&[space], &[t]);
                integrand(&x, self.law.ln_pdf(&x)? + ln_slope + hint.1.ln(), -42.0)
            };
            line::integrate(&at, space, &[hint], scan.max(400))?
                .map(|cloud| cloud.mapped(|t| space::value(&[space], t).0))
        } else if is_normal && self.law.entries() <= lattice::MOST_DIMENSIONS {
            let at =
                |z: &[f64]| integrand(&self.law.value(z), -0.5 * dot(z, z), -lattice::DEPTH - 1.0);
            lattice::integrate(&at, &[Array1::zeros(self.law.entries())])?
                .map(|cloud| cloud.mapped(|z| self.law.value(z)))
        } else {
            return Ok(None);
        };
        let Ok(cloud) = found else { return Ok(None) };
        let top = cloud
            .nodes
            .iter()
            .fold(f64::MIN, |top, node| top.max(node.ln_density));
        let likely = cloud
            .nodes
            .iter()
            .filter(|node| node.ln_density > top - 8.0);
        let furthest = likely.max_by(|a, b| a.function.abs().total_cmp(&b.function.abs()));
        let mean = self.law.expected_features()?.dot(&affine) + cloud.expect(|node| node.function);
        // The tails that were left out matter if the slice grows as fast as the density falls.
        let is_last = |node: &super::cloud::Node| node.ln_density < top - lattice::DEPTH + 3.0;
        let tails = cloud.expect(|node| f64::from(is_last(node)) * node.function.abs());
        Ok(furthest.map(|node| (mean, 2.0 * cloud.error() + tails, node.at.clone())))
    }
}
