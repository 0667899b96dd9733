//! A scalar distribution of no standard family.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use ndarray::Array1;
use statrs::distribution::{ContinuousCDF, Normal};

use super::cloud::{Cloud, Failure, Node};
use super::line::{self, Hint};
use super::space::{self, Space};
use crate::error::{Error, Result};

const SCAN: usize = 200;

/// The distribution of a continuous scalar, from its log density up to a constant. Quadrature normalises it.
///
/// ```
/// let half_normal = niw::verify::updates::Density::new(|x| Ok(-x * x / 2.0), 0.0..f64::INFINITY, None)?;
/// assert!((half_normal.ln_pdf(1.0)? - (0.5 * (2.0 / std::f64::consts::PI).ln() - 0.5)).abs() < 1e-12);
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone)]
pub struct Density {
    function: Arc<dyn Fn(f64) -> Result<f64> + Send + Sync>,
    pub(super) space: Space,
    /// In the coordinate of `space`, in rising order.
    pub(super) cloud: Arc<Cloud>,
    pub(super) hint: Hint,
    /// The probability below each node.
    below: Arc<[f64]>,
    /// Which of the candidate statistics have a mean, and their origin and unit.
    kept: Vec<usize>,
    centre: (f64, f64),
}

// `Claims` must have these traits. Nothing here changes after `new`, so a panic leaves nothing half done.
impl UnwindSafe for Density {}
impl RefUnwindSafe for Density {}

impl Density {
    /// `near` is a point at which to start looking for the mass, if that is narrow and far from 0.
    ///
    /// # Errors
    /// If the support is empty; or [`Error::Unresolved`] if the density cannot be normalised.
    pub fn new(
        log_density: impl Fn(f64) -> Result<f64> + Send + Sync + 'static,
        support: std::ops::Range<f64>,
        near: Option<f64>,
    ) -> Result<Self> {
        if support.is_empty() {
            let requirement = "below its upper end";
            return Err(Error::OutOfRange {
                name: "the lower end of the support",
                value: support.start,
                requirement,
            });
        }
        let space = Space::Interval(support.start, support.end);
        let integrand = |t: f64| {
            let (x, ln_slope) = space::value(&[space], &[t]);
            Ok((log_density(x[0])? + ln_slope, 1.0))
        };
        let start = near
            .map(|x| space.coordinates(&[x])[0])
            .filter(|t| t.is_finite());
        let found = line::integrate(&integrand, space, &[(start.unwrap_or(0.0), 1.0)], SCAN)?;
        let cloud = found.map_err(|failure: Failure| Error::Unresolved {
            variable: "the density".to_owned(),
            cause: failure.cause(space),
        })?;
        let mut nodes: Vec<Node> = cloud.nodes;
        nodes.sort_by(|a, b| a.at[0].total_cmp(&b.at[0]));
        let below = nodes.iter().scan(0.0, |sum, node| {
            *sum += node.weight;
            Some(*sum - 0.5 * node.weight)
        });
        let (below, cloud) = (below.collect(), Arc::new(Cloud { nodes, ..cloud }));
        let mut density = Self {
            function: Arc::new(log_density),
            space,
            cloud,
            hint: (0.0, 1.0),
            below,
            kept: Vec::new(),
            centre: (0.0, 1.0),
        };
        let [low, middle, high] = [-1.0, 0.0, 1.0].map(|z| density.coordinate_at(z));
        density.hint = (middle, 0.5 * (high - low));
        density.centre = (
            density.value(0.0),
            0.5 * (density.value(1.0) - density.value(-1.0)),
        );
        // Far from 0, ln x and 1/x are too nearly quadratic to add anything.
        let count = if support.start == 0.0 && density.centre.1 > 0.1 * density.centre.0 {
            5
        } else {
            3
        };
        let has_mean = |k: &usize| {
            let doubt =
                |node: &Node| node.doubt * density.candidate(*k, density.value_of(node)).abs();
            *k == 0 || density.cloud.nodes.iter().map(doubt).sum::<f64>() < 1e-9
        };
        density.kept = (0..count).filter(has_mean).collect();
        Ok(density)
    }

    /// The normalised log density.
    ///
    /// # Errors
    /// Those of the function.
    pub fn ln_pdf(&self, x: f64) -> Result<f64> {
        match self.space {
            Space::Interval(low, high) if (low..=high).contains(&x) => {
                Ok((self.function)(x)? - self.cloud.ln_total)
            }
            _ => Ok(f64::NEG_INFINITY),
        }
    }

    pub(super) fn entropy(&self) -> f64 {
        self.cloud.ln_total
            - self
                .cloud
                .expect(|node| node.ln_density - space::value(&[self.space], &node.at).1)
    }

    fn coordinate_at(&self, z: f64) -> f64 {
        let (p, nodes) = (
            Normal::standard().cdf(z.clamp(-5.0, 5.0)),
            &self.cloud.nodes,
        );
        let k = self
            .below
            .partition_point(|&below| below < p)
            .clamp(1, nodes.len() - 1);
        let share = ((p - self.below[k - 1]) / (self.below[k] - self.below[k - 1])).clamp(0.0, 1.0);
        nodes[k - 1].at[0] + share * (nodes[k].at[0] - nodes[k - 1].at[0])
    }

    /// About the quantile at which a standard normal variable is `z`.
    pub(super) fn value(&self, z: f64) -> f64 {
        space::value(&[self.space], &[self.coordinate_at(z)]).0[0]
    }

    pub(super) fn value_of(&self, node: &Node) -> f64 {
        space::value(&[self.space], &node.at).0[0]
    }

    fn candidate(&self, k: usize, x: f64) -> f64 {
        let (origin, z) = (self.centre.0, (x - self.centre.0) / self.centre.1);
        [1.0, z, z * z, (x / origin).ln(), origin / x][k]
    }

    /// 1, and those of x, x², ln x and 1/x that have a mean. Most log joints are affine in them.
    pub(super) fn features(&self, x: f64) -> Array1<f64> {
        self.kept.iter().map(|&k| self.candidate(k, x)).collect()
    }

    pub(super) fn expected_features(&self) -> Array1<f64> {
        self.kept
            .iter()
            .map(|&k| {
                self.cloud
                    .expect(|node| self.candidate(k, self.value_of(node)))
            })
            .collect()
    }
}

impl fmt::Debug for Density {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Density")
            .field("support", &self.space)
            .field("median", &self.centre.0)
            .finish_non_exhaustive()
    }
}
