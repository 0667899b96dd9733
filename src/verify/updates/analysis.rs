//! Finding the structure of a log joint, testing it at fresh points, and taking its expectations.

use std::collections::HashMap;

use rand::{RngExt, SeedableRng};

use super::expansion::{Edges, Expansion, Expectations, Moves};
use super::joint::{Joint, Noise, Variables};
use super::rule::{Form, Generator, Rule, Value};
use crate::error::{Error, Result};
use crate::math::dense::dot;

/// A residual above this many rounding errors is real. A smaller one counts as rounding, and widens the errors.
const SIGNIFICANT: f64 = 200.0;

/// The errors come from so many repeats, each with this many rounding errors added to every value or taken from it.
const REPEATS: usize = 8;
const MARGIN: f64 = 4.0;

/// The fresh points of one test, and how many standard deviations out they are in turn.
const FRESH_POINTS: usize = 120;
const WIDTHS: [f64; 3] = [1.0, 0.5, 2.5];

const MOST_ROUNDS: usize = 24;

/// Quadrature halves its step, between these, until the expectations change by less than this many nats.
const STEPS: [f64; 2] = [0.25, 1.0 / 64.0];
const QUADRATURE_ERROR: f64 = 1e-10;

pub(super) struct Analysis {
    pub(super) rules: Vec<Rule>,
    /// The expectations. The rest are repeats, which differ from the first as much as it may be wrong.
    pub(super) estimates: Vec<Expectations>,
}

struct Search<'a> {
    joint: &'a Joint<'a>,
    q: &'a Variables,
    rules: Vec<Rule>,
    edges: Edges,
    noise: Noise,
    known: HashMap<Moves, f64>,
    rng: Generator,
}

/// [`Error::NotConjugate`] if some variable allows no exact expectation.
pub(super) fn analyse(joint: &Joint<'_>, q: &Variables) -> Result<Analysis> {
    let trials = q
        .iter()
        .filter_map(|(_, factor)| factor.categories())
        .fold(3, usize::max)
        - 1;
    joint.afford(trials * q.len() * (q.len() + 1) / 2)?;
    let mut rng = Generator::seed_from_u64(0);
    let rules = q
        .iter()
        .map(|(_, factor)| Rule::new(factor, &mut rng))
        .collect::<Result<Vec<_>>>()?;
    let centre: Vec<Value> = rules.iter().map(|rule| rule.nodes[0].clone()).collect();
    joint.at(q, &centre)?;
    let found = joint.noise(q, &mut rng).and_then(|noise| {
        Search {
            joint,
            q,
            rules,
            edges: Edges::new(),
            noise,
            known: HashMap::new(),
            rng,
        }
        .run(trials)
    });
    // A continuous variable that alone makes the log joint −∞ has a smaller support than its factor.
    for (v, value) in joint.impossible.take().into_iter().flatten().enumerate() {
        if q[v].1.categories().is_none() && joint.at(q, &with(&centre, v, &value)).is_err() {
            let cause = "the log joint is −∞ at some of its values".to_owned();
            return Err(Error::NotConjugate {
                variable: q[v].0.clone(),
                cause,
            });
        }
    }
    found
}

fn with(point: &[Value], v: usize, value: &Value) -> Vec<Value> {
    let mut moved = point.to_vec();
    moved[v].clone_from(value);
    moved
}

/// Why a variable's family cannot hold its optimum.
pub(super) fn not_affine(q: &Variables, v: usize) -> Error {
    let cause = format!(
        "the log joint is not affine in the sufficient statistic of its {} factor",
        q[v].1.family()
    );
    Error::NotConjugate {
        variable: q[v].0.clone(),
        cause,
    }
}

impl Search<'_> {
    fn run(mut self, trials: usize) -> Result<Analysis> {
        let mut context = self.fresh(1.0);
        for round in 0..trials + MOST_ROUNDS {
            self.test_conjugacy(&context)?;
            context = self.find_edges(&context)?;
            if round + 1 < trials {
                continue;
            }
            let (expansion, tables) = self.tabulate()?;
            match self.worst_fresh_point(&expansion, &tables)? {
                (residual, point) if residual > SIGNIFICANT => context = point,
                (residual, _) => {
                    return self.finish(expansion, tables, (residual / MARGIN).max(1.0));
                }
            }
        }
        Err(Error::LogJoint {
            point: "fresh points".to_owned(),
            cause: "its values there do not follow from the others; it must give the same value in every call".to_owned(),
        })
    }

    fn fresh(&mut self, width: f64) -> Vec<Value> {
        let pairs = self.rules.iter().zip(self.q);
        pairs
            .map(|(rule, (_, factor))| rule.fresh(factor, width, &mut self.rng))
            .collect()
    }

    /// Whether Σ weight × value is more than rounding.
    fn is_real(&self, terms: &[(f64, f64)]) -> bool {
        let rounding = terms.iter().fold(0.0, |norm: f64, &(weight, value)| {
            norm.hypot(weight * self.noise.at(value))
        });
        terms
            .iter()
            .map(|(weight, value)| weight * value)
            .sum::<f64>()
            .abs()
            > SIGNIFICANT * rounding
    }

    /// With the others at `context`, each variable's nodes must predict the log joint at its own value there, and at a
    /// fresh one. A scalar that fails gets quadrature.
    fn test_conjugacy(&mut self, context: &[Value]) -> Result<()> {
        let further = self.fresh(WIDTHS[2]);
        for (v, (_, factor)) in self.q.iter().enumerate() {
            let (rule, mut is_affine) = (&self.rules[v], true);
            if !matches!(rule.form, Form::Affine(_)) {
                continue;
            }
            let at = |x: &Value| self.joint.at(self.q, &with(context, v, x));
            let values = rule.nodes.iter().map(at).collect::<Result<Vec<_>>>()?;
            for x in [&context[v], &further[v]] {
                let terms = rule
                    .weights_at(factor, x)?
                    .into_iter()
                    .zip(values.iter().copied());
                is_affine &= !self.is_real(&terms.chain([(-1.0, at(x)?)]).collect::<Vec<_>>());
            }
            if !is_affine {
                self.rules[v] =
                    Rule::quadrature(factor, STEPS[0]).ok_or_else(|| not_affine(self.q, v))?;
                self.known.clear();
            }
        }
        Ok(())
    }

    /// Two variables interact if the mixed difference is not 0. Each moves from `from` to the point that is returned.
    fn find_edges(&mut self, from: &[Value]) -> Result<Vec<Value>> {
        let mut to = self.fresh(1.0);
        for (v, rule) in self.rules.iter().enumerate() {
            if let Form::Discrete = rule.form {
                to[v] = vec![(from[v][0] + 1.0) % rule.nodes.len() as f64];
            }
        }
        let at = |point: &[Value]| self.joint.at(self.q, point);
        let (base, moved) = (
            at(from)?,
            (0..to.len())
                .map(|v| at(&with(from, v, &to[v])))
                .collect::<Result<Vec<_>>>()?,
        );
        for (u, v) in (0..to.len()).flat_map(|v| (0..v).map(move |u| (u, v))) {
            if !self.edges.contains(&(u, v)) {
                let both = at(&with(&with(from, u, &to[u]), v, &to[v]))?;
                if self.is_real(&[(1.0, both), (-1.0, moved[u]), (-1.0, moved[v]), (1.0, base)]) {
                    self.edges.insert((u, v));
                }
            }
        }
        Ok(to)
    }

    /// The mixed differences; and then those of the rounding errors of each repeat.
    fn tabulate(&mut self) -> Result<(Expansion, Vec<Vec<f64>>)> {
        let expansion = Expansion::new(&self.rules, &self.edges, |terms| {
            self.joint.afford(terms.saturating_sub(self.known.len()))
        })?;
        let (centre, mut values): (Vec<Value>, _) = (
            self.rules
                .iter()
                .map(|rule| rule.nodes[0].clone())
                .collect(),
            Vec::new(),
        );
        for term in &expansion.terms {
            if !self.known.contains_key(term) {
                let mut point = centre.clone();
                term.iter()
                    .for_each(|&(v, node)| point[v].clone_from(&self.rules[v].nodes[node]));
                self.known
                    .insert(term.clone(), self.joint.at(self.q, &point)?);
            }
            values.push(self.known[term]);
        }
        let mut tables = vec![expansion.differences(values.clone())];
        for _ in 0..REPEATS {
            let error =
                |&value: &f64| self.noise.at(value) * if self.rng.random() { 1.0 } else { -1.0 };
            tables.push(expansion.differences(values.iter().map(error).collect()));
        }
        Ok((expansion, tables))
    }

    /// The point at which the expansion is furthest from the log joint, and that distance in rounding errors.
    fn worst_fresh_point(
        &mut self,
        expansion: &Expansion,
        tables: &[Vec<f64>],
    ) -> Result<(f64, Vec<Value>)> {
        let mut worst = (0.0, Vec::new());
        for width in WIDTHS.into_iter().cycle().take(FRESH_POINTS) {
            let point = self.fresh(width);
            let weights =
                (0..point.len()).map(|v| self.rules[v].weights_at(&self.q[v].1, &point[v]));
            let weights = weights.collect::<Result<Vec<_>>>()?;
            let weights: Vec<&[f64]> = weights.iter().map(Vec::as_slice).collect();
            let totals: Vec<f64> = tables
                .iter()
                .map(|table| expansion.total(table, &weights))
                .collect();
            let (value, errors) = (self.joint.at(self.q, &point)?, &totals[1..]);
            let rounding = (dot(errors, errors) / REPEATS as f64)
                .sqrt()
                .hypot(self.noise.at(value));
            let residual = (totals[0] - value).abs() / rounding;
            if residual > worst.0 {
                worst = (residual, point);
            }
        }
        Ok(worst)
    }

    /// Refines each quadrature as far as it needs, and as the limit on calls allows. `slack` widens the rounding errors.
    fn finish(
        mut self,
        expansion: Expansion,
        tables: Vec<Vec<f64>>,
        slack: f64,
    ) -> Result<Analysis> {
        let weights: Vec<&[f64]> = self.rules.iter().map(|rule| &rule.weights[..]).collect();
        let mut estimates = vec![expansion.expectations(&tables[0], &weights)];
        for errors in &tables[1..] {
            let repeat: Vec<f64> = tables[0]
                .iter()
                .zip(errors)
                .map(|(value, error)| value + MARGIN * slack * error)
                .collect();
            estimates.push(expansion.expectations(&repeat, &weights));
        }
        let change = |estimates: &[Expectations], other: &Expectations| {
            let exact = (0..weights.len())
                .filter(|&v| !matches!(self.rules[v].form, Form::Quadrature { .. }));
            let pairs = exact.flat_map(|v| estimates[0].given[v].iter().zip(&other.given[v]));
            pairs.fold((estimates[0].total - other.total).abs(), |most, (a, b)| {
                most.max((a - b).abs())
            })
        };
        let enough = estimates.iter().fold(QUADRATURE_ERROR, |most, repeat| {
            most.max(change(&estimates, repeat))
        });
        let mut finer = Vec::new();
        for (v, rule) in self.rules.iter().enumerate() {
            if let Form::Quadrature { step, rougher } = &rule.form {
                let mut weights = weights.clone();
                weights[v] = rougher;
                let rough = expansion.expectations(&tables[0], &weights);
                if change(&estimates, &rough) > enough && *step > STEPS[1] {
                    finer.extend(Rule::quadrature(&self.q[v].1, 0.5 * step).map(|rule| (v, rule)));
                }
                estimates.push(rough);
            }
        }
        if finer.is_empty()
            || self
                .joint
                .afford(expansion.terms.len() << (finer.len() + 1).min(20))
                .is_err()
        {
            return Ok(Analysis {
                rules: self.rules,
                estimates,
            });
        }
        finer.into_iter().for_each(|(v, rule)| self.rules[v] = rule);
        self.known.clear();
        let (expansion, tables) = self.tabulate()?;
        self.finish(expansion, tables, slack)
    }
}
