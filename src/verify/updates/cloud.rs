//! The nodes and weights of a quadrature.

use ndarray::{Array1, ArrayView1};

use super::space::{self, Space};
use crate::families::centred::Matrix;

/// The log of a density at a point, and the function whose expectation is wanted. NaN is a density that is not known.
pub(super) type Integrand = (f64, f64);

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub(super) at: Vec<f64>,
    /// The weights sum to 1.
    pub(super) weight: f64,
    /// How wrong the weight may be, times 1 plus its squared distance from the mean in standard deviations.
    pub(super) doubt: f64,
    pub(super) ln_density: f64,
    pub(super) function: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Cloud {
    pub(super) nodes: Vec<Node>,
    /// The log of the density's integral.
    pub(super) ln_total: f64,
}

/// Why there is no cloud.
#[derive(Clone, Debug)]
pub(super) enum Failure {
    /// The density is 0 at every point that was tried.
    NoMass,
    Improper,
    /// It is not known at this point, which borders on some of its mass.
    Undefined(f64),
    TooManyPoints,
}

impl Cloud {
    /// The weights of `nodes` are in units of exp(`ln_unit`).
    pub(super) fn new(mut nodes: Vec<Node>, ln_unit: f64) -> Self {
        let total: f64 = nodes.iter().map(|node| node.weight).sum();
        nodes.retain(|node| node.weight > 0.0 || node.doubt > 0.0);
        for node in &mut nodes {
            (node.weight, node.doubt) = (node.weight / total, node.doubt / total);
        }
        Self {
            nodes,
            ln_total: ln_unit + total.ln(),
        }
    }

    /// The sum of several densities.
    pub(super) fn merged(parts: Vec<Self>) -> Self {
        let top = parts
            .iter()
            .fold(f64::MIN, |top, part| top.max(part.ln_total));
        let nodes = parts.into_iter().flat_map(|part| {
            let share = (part.ln_total - top).exp();
            part.nodes.into_iter().map(move |node| Node {
                weight: node.weight * share,
                doubt: node.doubt * share,
                ..node
            })
        });
        Self::new(nodes.collect(), top)
    }

    pub(super) fn mapped(mut self, map: impl Fn(&[f64]) -> Vec<f64>) -> Self {
        self.nodes
            .iter_mut()
            .for_each(|node| node.at = map(&node.at));
        self
    }

    pub(super) fn expect(&self, f: impl Fn(&Node) -> f64) -> f64 {
        self.nodes
            .iter()
            .filter(|node| node.weight > 0.0)
            .map(|node| node.weight * f(node))
            .sum()
    }

    pub(super) fn error(&self) -> f64 {
        self.nodes.iter().map(|node| node.doubt).sum()
    }

    /// The mean and the covariance of these entries.
    pub(super) fn moments(&self, entries: std::ops::Range<usize>) -> (Array1<f64>, Matrix) {
        let heaviest = self
            .nodes
            .iter()
            .max_by(|a, b| a.weight.total_cmp(&b.weight));
        let origin = ArrayView1::from(heaviest.map_or(&[][..], |node| &node.at[entries.clone()]));
        let gap = |node: &Node, i: usize| node.at[entries.start + i] - origin[i];
        let d = origin.len();
        let shift = Array1::from_shape_fn(d, |i| self.expect(|node| gap(node, i)));
        let covariance = Matrix::from_shape_fn((d, d), |(i, j)| {
            self.expect(|node| (gap(node, i) - shift[i]) * (gap(node, j) - shift[j]))
        });
        (shift + origin, covariance)
    }
}

impl Failure {
    pub(super) fn cause(&self, space: Space) -> String {
        match self {
            Self::NoMass => "its density is 0 at every point that was tried".to_owned(),
            Self::Improper => "it is improper: its density has no finite integral".to_owned(),
            Self::Undefined(t) => format!(
                "its log density is NaN or fails at {:.6e}, next to values of positive density; return −∞ outside the support",
                space::value(&[space], &[*t]).0[0]
            ),
            Self::TooManyPoints => "it has a jump, a kink, a heavy tail or no mode, so quadrature in several dimensions does not converge".to_owned(),
        }
    }
}
