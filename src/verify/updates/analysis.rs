//! Finding the structure of a log joint, testing it at fresh points, and taking its expectations.

use std::collections::HashMap;

use rand::{RngExt, SeedableRng};

use super::edges;
use super::expansion::{self, Edges, Expansion, Expectations, Moves};
use super::joint::{Joint, Noise};
use super::law::{Generator, Variables};
use super::line;
use super::rule::{Form, Rule, STEPS};
use super::slice::{Along, SIGNIFICANT};
use super::space::Value;
use crate::error::{Error, Result};
use crate::math::dense::dot;

/// The errors come from so many repeats, each with this many rounding errors added to every value or taken from it.
const REPEATS: usize = 8;
const MARGIN: f64 = 4.0;

/// The fresh points of one test, and how many standard deviations out they are in turn.
const FRESH_POINTS: usize = 120;
const WIDTHS: [f64; 3] = [1.0, 0.5, 2.5];

const MOST_ROUNDS: usize = 32;

/// Up to this many joint states of the discrete variables are all tested.
pub(super) const MOST_STATES: usize = 1024;

/// Terms may move as many variables as keeps their number below this, and more only if the test fails.
const CHEAP_TERMS: usize = 5_000;

/// The trapezoid rule halves its step until the expectations change by less than this many nats.
const QUADRATURE_ERROR: f64 = 1e-10;

/// A vector's residual below this many nats, as from a guard against ln 0, is counted into the errors.
const SLIGHT: f64 = 1e-8;

pub(super) struct Analysis {
    pub(super) rules: Vec<Rule>,
    pub(super) edges: Edges,
    pub(super) expansion: Expansion,
    pub(super) noise: Noise,
    /// The expectations. The rest are repeats, which differ from the first as much as it may be wrong.
    pub(super) estimates: Vec<Expectations>,
    /// The variables whose factors give some probability to a state that is impossible.
    pub(super) overreaching: Vec<usize>,
}

struct Search<'a> {
    joint: &'a Joint<'a>,
    q: &'a Variables,
    rules: Vec<Rule>,
    edges: Edges,
    order: usize,
    noise: Noise,
    known: HashMap<Moves, f64>,
    rng: Generator,
}

/// The continuous scalars share `scan` points. [`Error::NotConjugate`] if some variable allows no accurate expectation.
pub(super) fn analyse(joint: &Joint<'_>, q: &Variables, scan: usize) -> Result<Analysis> {
    joint.afford(8 * q.len())?;
    let mut rng = Generator::seed_from_u64(0);
    let mut rules = q
        .iter()
        .map(|(_, law)| Rule::new(law, &mut rng))
        .collect::<Result<Vec<_>>>()?;
    let overreaching = drop_impossible_states(joint, q, &mut rules)?;
    let centre = expansion::point(&rules, &Moves::new());
    joint.take_impossible();
    let found = joint
        .at(&centre)
        .and_then(|_| joint.noise(q, &centre, &mut rng))
        .and_then(|noise| {
            Search {
                joint,
                q,
                rules,
                edges: Edges::new(),
                order: 2,
                noise,
                known: HashMap::new(),
                rng,
            }
            .run(&centre, scan)
        });
    let (Err(Error::LogJoint { point, .. }), Some(impossible)) = (&found, joint.take_impossible())
    else {
        return found.map(|analysis| Analysis {
            overreaching,
            ..analysis
        });
    };
    let cause = format!("the log joint is −∞ at {point}, where q has some probability");
    // A continuous variable that alone makes the log joint −∞ has a smaller support than its factor.
    let continuous = (0..q.len()).filter(|&v| q[v].1.states().is_none());
    for v in continuous.clone() {
        if joint.probe(&centre, v, &impossible[v])? == f64::NEG_INFINITY
            && (impossible != centre || continuous.clone().count() == 1)
        {
            return Err(Error::NotConjugate {
                variable: q[v].0.clone(),
                cause,
            });
        }
    }
    Err(Error::Unresolved {
        variable: "q".to_owned(),
        cause,
    })
}

/// Removes each state that makes the log joint −∞ while the other variables are typical.
fn drop_impossible_states(
    joint: &Joint<'_>,
    q: &Variables,
    rules: &mut [Rule],
) -> Result<Vec<usize>> {
    let mut overreaching = Vec::new();
    for v in (0..q.len()).filter(|&v| q[v].1.standard().is_some() && q[v].1.states().is_some()) {
        let centre = expansion::point(rules, &Moves::new());
        let (mut kept, rule) = (Vec::new(), &mut rules[v]);
        for (node, &weight) in rule.nodes.iter().zip(&rule.weights) {
            kept.extend(
                (joint.probe(&centre, v, node)? != f64::NEG_INFINITY)
                    .then(|| (node.clone(), weight)),
            );
        }
        if !kept.is_empty() && kept.len() < rule.nodes.len() {
            let count = |weights: &[f64]| weights.iter().filter(|&&weight| weight > 0.0).count();
            let before = count(&rule.weights);
            (rule.nodes, rule.weights) = kept.into_iter().unzip();
            overreaching.extend((count(&rule.weights) < before).then_some(v));
        }
    }
    Ok(overreaching)
}

impl Search<'_> {
    fn run(mut self, centre: &[Value], scan: usize) -> Result<Analysis> {
        let trials = self
            .q
            .iter()
            .filter_map(|(_, law)| law.standard()?.categories())
            .fold(3, usize::max)
            - 1;
        let scalars = self
            .q
            .iter()
            .filter(|(_, law)| law.line().is_some())
            .count();
        let mut context = self.fresh(1.0);
        edges::refuse_if_dense(
            self.joint,
            &self.rules,
            centre,
            &context,
            self.noise,
            &mut self.rng,
        )?;
        self.find_edges(centre)?;
        let mut culprits: Vec<usize> = Vec::new();
        for round in 0..trials + MOST_ROUNDS {
            let before = (
                self.edges.len(),
                self.rules
                    .iter()
                    .map(|rule| rule.nodes.len())
                    .sum::<usize>(),
            );
            self.test_conjugacy(&context, if round == 0 { scan / scalars.max(1) } else { 0 })?;
            context = self.find_edges(&context)?;
            if round + 1 < trials {
                continue;
            }
            let is_unchanged = before
                == (
                    self.edges.len(),
                    self.rules.iter().map(|rule| rule.nodes.len()).sum(),
                );
            if is_unchanged {
                self.order = self.order.max(culprits.len());
                self.edges.extend(culprits.iter().flat_map(|&v| {
                    culprits
                        .iter()
                        .filter(move |&&u| u < v)
                        .map(move |&u| (u, v))
                }));
            }
            while self.order < self.q.len()
                && self.expansion(self.order + 1, CHEAP_TERMS).is_ok()
                && self.order < 16
            {
                self.order += 1;
            }
            let (expansion, tables) = self.tabulate()?;
            match self.worst_fresh_point(&expansion, &tables)? {
                (residual, point) if residual > SIGNIFICANT => {
                    (culprits, context) =
                        (self.culprits(&expansion, &tables, point.clone())?, point);
                }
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

    fn expansion(&self, order: usize, most: usize) -> Result<Expansion> {
        Expansion::new(&self.rules, &self.edges, order, |terms| {
            match terms > most {
                true => Err(Error::TooManyCalls {
                    needed: terms,
                    limit: most,
                }),
                false => self.joint.afford(terms.saturating_sub(self.known.len())),
            }
        })
    }

    fn fresh(&mut self, width: f64) -> Vec<Value> {
        let pairs = self.rules.iter().zip(self.q);
        pairs
            .map(|(rule, (_, law))| rule.fresh(law, width, &mut self.rng))
            .collect()
    }

    /// With the others at `context`, each variable's nodes must predict the log joint at its own value there, at a fresh
    /// one, and for a scalar at so many points of a `scan`. A variable that fails gets quadrature.
    fn test_conjugacy(&mut self, context: &[Value], scan: usize) -> Result<()> {
        let further = self.fresh(WIDTHS[2]);
        for (v, (name, law)) in self.q.iter().enumerate() {
            if !matches!(self.rules[v].form, Form::Affine(_)) {
                continue;
            }
            let along = Along::new(self.joint, law, &self.rules[v], v, context, self.noise)?;
            let mut points = vec![context[v].clone(), further[v].clone()];
            if let Some((space, hint)) = law.line().filter(|_| scan > 0) {
                let places = line::bulk(hint, scan.max(16)).chain(line::landmarks(space));
                points.extend(along.likely(places.chain(
                    line::outward(hint, scan).take_while(|t| (t - hint.0).abs() < 30.0 * hint.1),
                ))?);
            }
            match along.worst(&points)? {
                Some((residual, _)) if residual.abs() < SLIGHT && law.line().is_none() => {
                    self.noise = self.noise.at_least(residual.abs() / 20.0);
                }
                Some((residual, x)) => {
                    let change = along.remedy(x, scan).map(|remedy| {
                        remedy.ok_or_else(|| Error::NotConjugate {
                            variable: name.clone(),
                            cause: format!("the log joint departs by {:.1e} nats from an affine function of its factor's sufficient statistic", residual.abs()),
                        })
                    })??;
                    change.apply(&mut self.rules[v]);
                    self.known.clear();
                }
                None => {}
            }
        }
        Ok(())
    }

    /// Each variable moves from `from` to the point that is returned.
    fn find_edges(&mut self, from: &[Value]) -> Result<Vec<Value>> {
        let mut to = self.fresh(1.0);
        for (v, rule) in self
            .rules
            .iter()
            .enumerate()
            .filter(|(_, rule)| matches!(rule.form, Form::Discrete))
        {
            let place = rule
                .nodes
                .iter()
                .position(|node| *node == from[v])
                .unwrap_or(0);
            to[v].clone_from(&rule.nodes[(place + 1) % rule.nodes.len()]);
        }
        edges::find(self.joint, from, &to, self.noise, &mut self.edges)?;
        Ok(to)
    }

    /// The mixed differences; and then those of the rounding errors of each repeat.
    fn tabulate(&mut self) -> Result<(Expansion, Vec<Vec<f64>>)> {
        let (expansion, mut values) = (self.expansion(self.order, usize::MAX)?, Vec::new());
        for term in &expansion.terms {
            if !self.known.contains_key(term) {
                self.known.insert(
                    term.clone(),
                    self.joint.at(&expansion::point(&self.rules, term))?,
                );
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

    /// Random points; then every joint state of the discrete variables if those are few, and otherwise the states in which
    /// they all agree.
    fn fresh_points(&mut self, terms: usize) -> Vec<Vec<Value>> {
        let mut points: Vec<_> = WIDTHS
            .into_iter()
            .cycle()
            .take(FRESH_POINTS)
            .map(|width| self.fresh(width))
            .collect();
        let discrete: Vec<usize> = (0..self.q.len())
            .filter(|&v| matches!(self.rules[v].form, Form::Discrete))
            .collect();
        let states = discrete.iter().fold(1, |count: usize, &v| {
            count.saturating_mul(self.rules[v].nodes.len())
        });
        let is_few = states <= MOST_STATES
            && (states * terms < 10_000_000 || discrete.len() == self.q.len());
        let agreeing = self
            .q
            .iter()
            .filter_map(|(_, law)| law.states())
            .max()
            .unwrap_or(0);
        for state in 0..if is_few { states } else { agreeing } {
            let (mut point, mut rest) = (self.fresh(1.0), state);
            for &v in &discrete {
                let nodes = &self.rules[v].nodes;
                let node = if is_few {
                    nodes.get(rest % nodes.len())
                } else {
                    nodes.iter().find(|node| node[0] == state as f64)
                };
                (point[v], rest) = (node.unwrap_or(&point[v]).clone(), rest / nodes.len());
            }
            points.push(point);
        }
        points
    }

    /// How far the expansion is from the log joint, in rounding errors.
    fn residual(&self, expansion: &Expansion, tables: &[Vec<f64>], point: &[Value]) -> Result<f64> {
        let of = |v: usize| {
            self.rules[v].weights_at(&self.q[v].1, &point[v], &|context| {
                self.joint.probe(context, v, &point[v])
            })
        };
        let weights = (0..point.len()).map(of).collect::<Result<Vec<_>>>()?;
        let products = expansion.products(&weights.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let totals: Vec<f64> = tables
            .iter()
            .map(|table| expansion::total(&products, table))
            .collect();
        let (value, errors) = (self.joint.at(point)?, &totals[1..]);
        let rounding = (dot(errors, errors) / REPEATS as f64)
            .sqrt()
            .hypot(self.noise.at(value));
        Ok((totals[0] - value).abs() / rounding)
    }

    fn worst_fresh_point(
        &mut self,
        expansion: &Expansion,
        tables: &[Vec<f64>],
    ) -> Result<(f64, Vec<Value>)> {
        let mut worst = (0.0, Vec::new());
        for point in self.fresh_points(expansion.terms.len()) {
            let residual = self.residual(expansion, tables, &point)?;
            worst = if residual > worst.0 {
                (residual, point)
            } else {
                worst
            };
        }
        Ok(worst)
    }

    /// The variables that cannot go back to their first nodes without curing the residual at this point. They need a term.
    fn culprits(
        &self,
        expansion: &Expansion,
        tables: &[Vec<f64>],
        mut point: Vec<Value>,
    ) -> Result<Vec<usize>> {
        let is_moved = |point: &[Value], v: usize| point[v] != self.rules[v].nodes[0];
        for v in (0..point.len()).chain(0..point.len()) {
            if is_moved(&point, v) {
                let value = std::mem::replace(&mut point[v], self.rules[v].nodes[0].clone());
                if self.residual(expansion, tables, &point)? <= SIGNIFICANT {
                    point[v] = value;
                }
            }
        }
        Ok((0..point.len()).filter(|&v| is_moved(&point, v)).collect())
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
            let exact = (0..weights.len()).filter(|&v| self.rules[v].is_conjugate());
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
            for rougher in &rule.rougher {
                let mut weights = weights.clone();
                weights[v] = rougher;
                let rough = expansion.expectations(&tables[0], &weights);
                if let Form::Quadrature(step) = rule.form
                    && (change(&estimates, &rough) > enough || rule.doubt > enough)
                    && step > STEPS[1]
                {
                    finer
                        .extend(Rule::quadrature(&self.q[v].1, 0.5 * step).map(|finer| (v, finer)));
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
            let doubt = MARGIN * self.rules.iter().map(|rule| rule.doubt).sum::<f64>();
            for sign in [1.0, -1.0].into_iter().filter(|_| doubt > 0.0) {
                let mut shifted = expansion.expectations(&tables[0], &weights);
                shifted.total += sign * doubt;
                shifted
                    .given
                    .iter_mut()
                    .flatten()
                    .for_each(|x| *x += doubt * self.rng.random_range(-1.0..1.0));
                estimates.push(shifted);
            }
            let (rules, edges, noise) = (self.rules, self.edges, self.noise);
            return Ok(Analysis {
                rules,
                edges,
                expansion,
                noise,
                estimates,
                overreaching: Vec::new(),
            });
        }
        for (v, finer) in finer {
            let slices = std::mem::take(&mut self.rules[v].slices);
            self.rules[v] = super::slice::audited(self.joint, v, finer, slices)?;
        }
        self.known.clear();
        let (expansion, tables) = self.tabulate()?;
        self.finish(expansion, tables, slack)
    }
}
