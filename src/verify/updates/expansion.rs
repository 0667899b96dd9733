//! The log joint as a sum of terms, one for each set of variables that interact.
//!
//! Every variable starts at its first node. A term moves each variable of its set to another node, and holds the mixed
//! difference of the log joint over those moves. A term that moves two variables which do not interact is 0, and is left out.

use std::collections::{BTreeSet, HashMap};

use super::rule::Rule;
use super::space::Value;
use crate::error::Result;

/// Pairs (variable, node), in the order of the variables.
pub(super) type Moves = Vec<(usize, usize)>;

/// Pairs of variables that interact, with the earlier one first.
pub(super) type Edges = BTreeSet<(usize, usize)>;

pub(super) struct Expansion {
    pub(super) terms: Vec<Moves>,
    /// For each variable, the places of the terms that move it, and of the same terms without that move.
    parents: Vec<Vec<(usize, usize)>>,
}

/// E ln p. For each variable, `given` is its expectation over the others at each node, less that at the first node.
pub(super) struct Expectations {
    pub(super) total: f64,
    pub(super) given: Vec<Vec<f64>>,
}

impl Expansion {
    /// A term moves at most `order` variables. `afford` may refuse a number of terms.
    pub(super) fn new(
        rules: &[Rule],
        edges: &Edges,
        order: usize,
        afford: impl Fn(usize) -> Result<()>,
    ) -> Result<Self> {
        let mut terms = vec![Moves::new()];
        for (v, rule) in rules.iter().enumerate() {
            let is_neighbour: Vec<bool> = (0..v).map(|u| edges.contains(&(u, v))).collect();
            let extended: Vec<Moves> = terms
                .iter()
                .filter(|term| term.len() < order && term.iter().all(|&(u, _)| is_neighbour[u]))
                .cloned()
                .collect();
            afford(terms.len() + extended.len() * (rule.nodes.len() - 1))?;
            for term in extended {
                terms.extend((1..rule.nodes.len()).map(|node| [&term[..], &[(v, node)]].concat()));
            }
        }
        let places: HashMap<&Moves, usize> = terms.iter().zip(0..).collect();
        let mut parents = vec![Vec::new(); rules.len()];
        for (place, term) in terms.iter().enumerate() {
            for (k, &(v, _)) in term.iter().enumerate() {
                parents[v].push((place, places[&[&term[..k], &term[k + 1..]].concat()]));
            }
        }
        Ok(Self { terms, parents })
    }

    /// The terms' mixed differences, from the log joint after each term's moves.
    pub(super) fn differences(&self, mut values: Vec<f64>) -> Vec<f64> {
        for &(place, parent) in self.parents.iter().flatten() {
            values[place] -= values[parent];
        }
        values
    }

    /// The weight of each term's mixed difference.
    pub(super) fn products(&self, weights: &[&[f64]]) -> Vec<f64> {
        let product = |term: &Moves| {
            term.iter()
                .map(|&(v, node)| weights[v][node])
                .product::<f64>()
        };
        self.terms.iter().map(product).collect()
    }

    /// The weights of the values after each term's moves, from those of the mixed differences.
    pub(super) fn transposed(&self, mut weights: Vec<f64>) -> Vec<f64> {
        for &(place, parent) in self.parents.iter().flatten() {
            weights[parent] -= weights[place];
        }
        weights
    }

    pub(super) fn expectations(&self, differences: &[f64], weights: &[&[f64]]) -> Expectations {
        let total = total(&self.products(weights), differences);
        let mut given: Vec<Vec<f64>> = weights
            .iter()
            .map(|weights| vec![0.0; weights.len()])
            .collect();
        for (term, difference) in self.terms.iter().zip(differences) {
            for &(v, node) in term {
                let others = term.iter().filter(|other| other.0 != v);
                given[v][node] +=
                    difference * others.map(|&(u, node)| weights[u][node]).product::<f64>();
            }
        }
        Expectations { total, given }
    }
}

pub(super) fn total(products: &[f64], differences: &[f64]) -> f64 {
    // The first term is by far the largest, so it is added last.
    products
        .iter()
        .zip(differences)
        .rev()
        .map(|(weight, difference)| weight * difference)
        .sum()
}

/// The point after a term's moves.
pub(super) fn point(rules: &[Rule], term: &Moves) -> Vec<Value> {
    let mut point: Vec<Value> = rules.iter().map(|rule| rule.nodes[0].clone()).collect();
    term.iter()
        .for_each(|&(v, node)| point[v].clone_from(&rules[v].nodes[node]));
    point
}
