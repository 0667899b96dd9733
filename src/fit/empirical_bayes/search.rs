//! The maximum of the likelihood, by a few steps of EM and then Newton's method, and its profiles.

use std::cell::Cell;

use ndarray::{Array1, Array2};

use super::groups::Groups;
use super::likelihood::{Edge, Expansion, Point};
use super::watch::Watch;
use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::dot;
use crate::params::Niw;

/// A maximum is reached once the quadratic model promises less than this. That is a hundredth of what is promised.
const CONVERGED: f64 = 1e-8;
const MOST_STEPS: usize = 200;

/// EM goes on while it changes the determinant of Ψ/ν by more than this factor for each dimension.
const EM_CHANGE: f64 = 1.5;

/// Ψ has collapsed once a variance has shrunk by this factor from that within the groups.
const COLLAPSED: f64 = 1e12;

/// The search takes ν to be unbounded at this many times the rows of the largest group. The likelihood is as good as
/// linear in 1/ν there, and a larger ν would cost the Hessian its digits.
const LARGEST_NU: f64 = 1e6;

/// What an unbounded parameter's finite value may cost in log-likelihood.
const SHORTFALL: f64 = 2e-3;

/// The root of the 95% quantile of χ² with one degree of freedom.
const Z: f64 = 1.959_963_984_540_054;

#[derive(Clone, Debug)]
pub(super) struct Maximum {
    pub(super) point: Point,
    value: f64,
    gradient: Vec<f64>,
    floors: [f64; 2],
    /// The factor of the information, with a coordinate that is held left as in the identity. `None` unless it converged.
    pub(super) information: Option<Cholesky>,
}

/// A 95% profile-likelihood interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    ends: [f64; 2],
    converged: bool,
}

impl Interval {
    /// Its ends, of which the upper may be infinite.
    pub fn ends(&self) -> [f64; 2] {
        self.ends
    }

    /// Whether the fit, and the search at each end, reached a maximum. If not, the interval may be too narrow.
    pub fn converged(&self) -> bool {
        self.converged
    }
}

pub(super) fn maximise(groups: &Groups, watch: &Watch<'_>) -> Result<Maximum> {
    let largest = groups.all.iter().map(|group| group.n).max().unwrap_or(1);
    let floors = [0.0, (LARGEST_NU * largest as f64).recip()];
    let start = start(groups)?;
    let (d, pooled) = (start.dim(), start.factor().inverse());
    let least = |k: usize| COLLAPSED * start.nu() * pooled[k * (d + 1)];
    let has_collapsed = |point: &Point| {
        point
            .whitener
            .product_diagonal()
            .iter()
            .enumerate()
            .any(|(k, &precision)| precision > least(k))
    };
    let first = by_em(groups, start.clone(), watch).or_else(|| Point::of(&start));
    match first.and_then(|first| newton(groups, first, floors, None, watch)) {
        Some(found) if found.information.is_some() || !has_collapsed(&found.point) => Ok(found),
        _ => Err(Error::NotIdentified {
            cause: "the likelihood grows without limit as Ψ approaches 0. That happens when many groups have one row, \
                or repeat a value in some column"
                .to_owned(),
        }),
    }
}

/// By moments, with a small ν: EM cannot come back from a large one.
fn start(groups: &Groups) -> Result<Niw> {
    let (d, filled) = (groups.within.nrows(), || {
        groups.all.iter().filter(|group| group.n > 0)
    });
    let count = filled().count() as f64;
    let mu0 = filled().fold(Array1::zeros(d), |sum, group| sum + &group.mean) / count;
    let nu = d as f64 + 10.0;
    let p = Niw::new(mu0, 1.0, &groups.within * nu, nu)?;
    let mu0 = p.mu0().to_vec();
    let between: f64 = filled()
        .map(|group| p.factor().squared_distance(&group.mean, &mu0))
        .sum();
    Ok(p.with_normal(mu0, (count * d as f64 / (nu * between)).min(100.0)))
}

/// The M step is the reverse map of the posteriors' average moments. EM is slow near a maximum, but unlike Newton's
/// method it crosses orders of magnitude in one step. So it goes on only while its steps are long.
fn by_em(groups: &Groups, mut prior: Niw, watch: &Watch<'_>) -> Option<Point> {
    let ln_scale = |p: &Niw| p.factor().ln_det() / p.dim() as f64 - p.nu().ln();
    for _ in 0..MOST_STEPS {
        let posteriors = groups.posteriors(&prior, watch).ok()?;
        let next = Niw::merge(
            posteriors
                .iter()
                .take_while(|_| watch.poll().is_ok())
                .map(|p| (1.0, p)),
        )
        .ok()?
        .niw()
        .clone();
        let change = (ln_scale(&next) - ln_scale(&prior)).abs();
        prior = next;
        if change < EM_CHANGE.ln() {
            break;
        }
    }
    Point::of(&prior)
}

/// With Levenberg and Marquardt's damping. A coordinate stays at its floor while the gradient points below it.
fn newton(
    groups: &Groups,
    mut point: Point,
    floors: [f64; 2],
    fixed: Option<Edge>,
    watch: &Watch<'_>,
) -> Option<Maximum> {
    let (d, mut damping, mut at) = (point.mu0.len(), 0.0_f64, groups.expand(&point, watch)?);
    let mut information = None;
    for _ in 0..MOST_STEPS {
        let is_held = |edge: &Edge| {
            fixed == Some(*edge)
                || (point.get(*edge) <= floors[*edge as usize] && at.gradient[edge.place(d)] <= 0.0)
        };
        let held: Vec<usize> = [Edge::Lambda, Edge::Nu]
            .into_iter()
            .filter(is_held)
            .map(|edge| edge.place(d))
            .collect();
        if let Some((factor, _, ..CONVERGED)) = step(&at, &held, 0.0) {
            information = Some(factor);
            break;
        }
        let mut dampings = (0..30).take_while(|_| !watch.is_stopped()).map(|k| {
            if k == 0 {
                damping
            } else {
                damping.max(1e-4) * 4_f64.powi(k)
            }
        });
        // Rounding in the value can hide the gain of the last step.
        let slack = 8.0 * f64::EPSILON * at.value.abs();
        let higher = dampings.find_map(|damping| {
            let trial = point.moved(&step(&at, &held, damping)?.1, floors)?;
            let there = groups
                .expand(&trial, watch)
                .filter(|there| there.value > at.value - slack)?;
            Some((
                trial,
                there,
                if damping < 1e-3 { 0.0 } else { damping / 16.0 },
            ))
        });
        let Some(higher) = higher else { break };
        (point, at, damping) = higher;
    }
    Some(Maximum {
        point,
        value: at.value,
        gradient: at.gradient,
        floors,
        information,
    })
}

/// The factor of the damped information, the step, and the gain that it promises; `None` if the curvature is not that of a maximum.
fn step(at: &Expansion, held: &[usize], damping: f64) -> Option<(Cholesky, Vec<f64>, f64)> {
    let n = at.gradient.len();
    let entry = |(i, j): (usize, usize)| match (
        held.contains(&i) || held.contains(&j),
        at.information[[i, j]],
    ) {
        (true, _) => f64::from(i == j),
        (false, entry) => entry + f64::from(i == j) * damping * entry.abs(),
    };
    let factor = Cholesky::new(
        n,
        Array2::from_shape_fn((n, n), entry).into_iter().collect(),
    )
    .ok()?;
    let mut step = at.gradient.clone();
    held.iter().for_each(|&k| step[k] = 0.0);
    let gain = 0.5 * factor.solve(&mut step);
    Some((factor, step, gain))
}

impl Maximum {
    pub(super) fn is_at(&self, edge: Edge) -> bool {
        self.point.get(edge) <= self.floors[edge as usize]
    }

    /// Of a function with these slopes in the coordinates.
    pub(super) fn variance(&self, slopes: Vec<f64>) -> f64 {
        self.information.as_ref().map_or(f64::INFINITY, |factor| {
            let mut whitened = slopes;
            factor.solve_lower(&mut whitened);
            dot(&whitened, &whitened)
        })
    }

    /// The point, with a finite value for an unbounded parameter.
    pub(super) fn usable(&self, groups: &Groups) -> Point {
        let (mut point, largest) = (
            self.point.clone(),
            groups.all.iter().map(|group| group.n).max().unwrap_or(1),
        );
        for edge in [Edge::Lambda, Edge::Nu]
            .into_iter()
            .filter(|&edge| self.is_at(edge))
        {
            let slope = self.gradient[edge.place(point.mu0.len())].abs();
            point.reciprocals[edge as usize] = (SHORTFALL / slope).min(1e-5 / largest as f64);
        }
        point
    }

    /// The values of ν or λ whose profile log-likelihood is within Z²/2 of the maximum.
    pub(super) fn interval(&self, groups: &Groups, edge: Edge, watch: &Watch<'_>) -> Interval {
        // Whether the latest search of the profile converged, at an end of the interval.
        let is_settled = Cell::new(true);
        let (d, best, floor) = (
            self.point.mu0.len(),
            self.point.get(edge),
            self.floors[edge as usize],
        );
        // It is 0 at the ends of the interval, and close to linear.
        let excess = |reciprocal: f64| {
            let mut start = self.point.clone();
            start.reciprocals[edge as usize] = reciprocal;
            let found = newton(groups, start, self.floors, Some(edge), watch);
            let value = found
                .as_ref()
                .map_or(f64::NEG_INFINITY, |found| found.value);
            let excess = (2.0 * (self.value - value).max(0.0)).sqrt() - Z;
            // A search that stops short is too low, so only a point outside the interval is in doubt.
            let is_maximum = found.is_some_and(|found| found.information.is_some());
            is_settled.set(
                value <= self.value + SHORTFALL
                    && if is_maximum {
                        excess < 0.01
                    } else {
                        excess < -0.01
                    },
            );
            excess
        };
        let ceiling = if edge == Edge::Nu {
            ((d - 1) as f64).recip()
        } else {
            f64::INFINITY
        };
        let stride = match self.is_at(edge) || self.information.is_none() {
            true => (0.5 * Z * Z / self.gradient[edge.place(d)].abs()).min(0.1),
            false => {
                Z * self
                    .variance(self.point.slopes(|slopes| slopes[edge.place(d)] = 1.0))
                    .sqrt()
            }
        };
        let end = |limit: f64| {
            // Outwards in doubling strides, which stop short of the ceiling.
            let mut inner = (best, -Z);
            for doublings in 0..40 {
                let stride = stride * 2_f64.powi(doublings);
                let x = match limit > best {
                    true => (best + stride).min(inner.0.midpoint(limit)),
                    false => (best - stride).max(limit),
                };
                match (x, if x == best { -Z } else { excess(x) }) {
                    outer if outer.1 >= 0.0 => return root(excess, inner, outer).recip(),
                    _ if x == floor => return f64::INFINITY,
                    further => inner = further,
                }
            }
            limit.recip()
        };
        let [low, high] = [ceiling, floor].map(|limit| (end(limit), is_settled.replace(true)));
        Interval {
            ends: [low.0, high.0],
            converged: self.information.is_some() && low.1 && high.1,
        }
    }
}

/// Regula falsi with the Illinois rule, between a point where f is negative and one where it is not.
fn root(f: impl Fn(f64) -> f64, mut a: (f64, f64), mut b: (f64, f64)) -> f64 {
    for _ in 0..60 {
        if b.1.abs() < 1e-6 {
            break;
        }
        let x = match (a.1 - b.1).is_finite() {
            true => b.0 + b.1 * (b.0 - a.0) / (a.1 - b.1),
            false => a.0.midpoint(b.0),
        };
        let next = (x, f(x));
        (a, b) = (
            if next.1 * b.1 < 0.0 {
                b
            } else {
                (a.0, 0.5 * a.1)
            },
            next,
        );
    }
    b.0
}
