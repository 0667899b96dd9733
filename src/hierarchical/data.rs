//! The groups in the sampler's coordinates: their log-likelihoods, and the fit of the surrogate to those.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, Axis};

use super::group::Custom;
use super::link::Link;
use super::prior::Prior;
use super::rows::{Likelihood, Rows};
use super::surrogate::{Role, Surrogate, squares};
use crate::error::Result;
use crate::math::dense::{add_scaled, dot, flat, flat_mut};
use crate::math::kernel::{eigenvectors, vectorised};
use crate::math::triangle::Triangle;
use crate::math::validate;

/// A row's surrogate has its peak no further than this from the predictors at which it was fitted.
const LONGEST_STEP: f64 = 20.0;

/// The coefficients, with what the surrogate leaves of the log-likelihood there.
#[derive(Clone)]
pub(super) struct Point {
    /// γ = (μ, β).
    pub(super) gamma: Vec<f64>,
    /// Each group's θ, end to end.
    pub(super) theta: Vec<f64>,
    /// One for each group, and a last one for the part in β alone.
    pub(super) remainders: Vec<f64>,
}

enum Source<'a> {
    Normal,
    Rows(Link, Range<usize>),
    Custom(&'a dyn Custom),
}

pub(super) struct Data<'a> {
    pub(super) d: usize,
    pub(super) prior: Prior,
    pub(super) roles: Vec<Role>,
    /// The surrogate of the normal groups alone.
    pub(super) exact: Surrogate,
    /// How many rows have the unknown residual variance.
    pub(super) scaled_rows: f64,
    sources: Vec<Source<'a>>,
    /// The rows of the groups that are not normal lie end to end, so that loops over them are long.
    columns: Vec<Vec<f64>>,
    offset: Vec<f64>,
    y: Vec<f64>,
    n: Vec<f64>,
    /// The stretches of those rows that have one link.
    stretches: Vec<(Link, Range<usize>)>,
}

impl<'a> Data<'a> {
    pub(super) fn new(
        likelihoods: Vec<Likelihood<'a>>,
        d: usize,
        prior: Prior,
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Self> {
        let m = prior.origin.len();
        let mut data = Self {
            d,
            prior,
            roles: Vec::new(),
            exact: Surrogate::new(likelihoods.len(), d, m - d),
            scaled_rows: 0.0,
            sources: Vec::new(),
            columns: vec![Vec::new(); m],
            offset: Vec::new(),
            y: Vec::new(),
            n: Vec::new(),
            stretches: Vec::new(),
        };
        for (group, likelihood) in likelihoods.into_iter().enumerate() {
            poll()?;
            let (role, source) = match likelihood {
                Likelihood::Custom(function) => (Role::Approximate, Source::Custom(function)),
                Likelihood::Rows(rows) => data.push(group, &rows)?,
            };
            data.roles.push(role);
            data.sources.push(source);
        }
        Ok(data)
    }

    fn push(&mut self, group: usize, rows: &Rows) -> Result<(Role, Source<'a>)> {
        let Prior { origin, axes, .. } = &self.prior;
        let m = origin.len();
        if let Link::Normal { is_scaled } = rows.link {
            let mut reduced = rows.reduced().into_array();
            let (mut x, mut offset) = reduced.view_mut().split_at(Axis(1), m);
            offset.column_mut(0).scaled_add(1.0, &x.dot(origin));
            let standard = x.dot(axes);
            x.assign(&standard);
            let role = if is_scaled { Role::Scaled } else { Role::Exact };
            self.exact.set(group, role, flat_mut(&mut reduced));
            self.scaled_rows += f64::from(is_scaled) * rows.y.len() as f64;
            return Ok((role, Source::Normal));
        }
        let range = self.y.len()..self.y.len() + rows.y.len();
        // A vector that grows may double.
        if range.end > self.y.capacity() {
            validate::memory(2 * range.end * (m + 4))?;
        }
        for (column, values) in self.columns.iter_mut().zip(rows.x.dot(axes).columns()) {
            column.extend(values);
        }
        self.offset.extend(rows.x.dot(origin) + &rows.offset);
        self.y.extend(&rows.y);
        self.n.extend(&rows.n);
        match self.stretches.last_mut() {
            Some((link, stretch)) if *link == rows.link => stretch.end = range.end,
            _ => self.stretches.push((rows.link, range.clone())),
        }
        Ok((Role::Approximate, Source::Rows(rows.link, range)))
    }

    pub(super) fn groups(&self) -> usize {
        self.roles.len()
    }

    pub(super) fn is_exact(&self) -> bool {
        !self.roles.contains(&Role::Approximate)
    }

    /// Adds the terms of some coefficients, the first of which belongs to this column, to the rows' predictors.
    #[inline(always)]
    fn add_terms(&self, z: &mut [f64], rows: &Range<usize>, first: usize, coefficients: &[f64]) {
        for (&coefficient, column) in coefficients.iter().zip(&self.columns[first..]) {
            add_scaled(z, coefficient, &column[rows.clone()]);
        }
    }

    /// (θ, β) in the user's coordinates.
    pub(super) fn original(&self, theta: &[f64], beta: &[f64], to: &mut Vec<f64>) {
        let Prior { origin, axes, .. } = &self.prior;
        let entry =
            |(row, origin): (&[f64], &f64)| origin + (dot(row, theta) + dot(&row[self.d..], beta));
        to.clear();
        to.extend(flat(axes).chunks_exact(origin.len()).zip(origin).map(entry));
    }

    /// Fills in the point's remainders. `z` is scratch.
    pub(super) fn evaluate(&self, surrogate: &Surrogate, point: &mut Point, z: &mut Vec<f64>) {
        let (d, beta) = (self.d, &point.gamma[self.d..]);
        z.clone_from(&self.offset);
        vectorised!(z.len(), {
            self.add_terms(z, &(0..self.y.len()), d, beta);
            for (source, theta) in self.sources.iter().zip(point.theta.chunks_exact(d)) {
                if let Source::Rows(_, rows) = source {
                    self.add_terms(&mut z[rows.clone()], rows, 0, theta);
                }
            }
        });
        for (link, rows) in &self.stretches {
            link.terms(
                &self.y[rows.clone()],
                &self.n[rows.clone()],
                &mut z[rows.clone()],
            );
        }
        let mut original = Vec::new();
        let groups = surrogate.groups().zip(point.theta.chunks_exact(d));
        for (j, (p, theta)) in groups.enumerate() {
            let ln_likelihood = match &self.sources[j] {
                Source::Normal => continue,
                Source::Rows(link, rows) => link.total(&z[rows.clone()]),
                Source::Custom(function) => {
                    self.original(theta, beta, &mut original);
                    function.value_or_nan(&original[..d], &original[d..])
                }
            };
            point.remainders[j] = ln_likelihood + 0.5 * squares(p, theta, beta);
        }
        point.remainders[self.groups()] = 0.5 * surrogate.rest_squares(Role::Approximate, beta);
    }

    /// Each group's log-likelihood at a point that has been evaluated, but for terms in which θ has no part.
    pub(super) fn ln_likelihoods<'p>(
        &'p self,
        surrogate: &'p Surrogate,
        point: &'p Point,
        residual_sd: f64,
    ) -> impl Iterator<Item = f64> + 'p {
        let groups = surrogate.groups().zip(point.theta.chunks_exact(self.d));
        groups.enumerate().map(move |(j, (p, theta))| {
            let variance = match self.roles[j] {
                Role::Scaled => residual_sd * residual_sd,
                _ => 1.0,
            };
            point.remainders[j] - 0.5 * squares(p, theta, &point.gamma[self.d..]) / variance
        })
    }

    /// The sum of the squared residuals that have the unknown variance.
    pub(super) fn residual_squares(&self, point: &Point) -> f64 {
        let beta = &point.gamma[self.d..];
        let groups = self.exact.groups().zip(point.theta.chunks_exact(self.d));
        let scaled = groups
            .zip(&self.roles)
            .filter(|(_, role)| **role == Role::Scaled);
        let of_groups: f64 = scaled.map(|((p, theta), _)| squares(p, theta, beta)).sum();
        of_groups + self.exact.rest_squares(Role::Scaled, beta)
    }

    /// Gives each approximate group the mean of its second-order Taylor expansions about these points.
    pub(super) fn fit_surrogate(
        &self,
        surrogate: &mut Surrogate,
        points: &[Point],
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        surrogate.forget_approximations();
        for (j, source) in self.sources.iter().enumerate() {
            let at = points
                .iter()
                .map(|point| (&point.theta[j * self.d..][..self.d], &point.gamma[self.d..]));
            let mut triangle = Triangle::new(self.columns.len() + 1);
            match source {
                Source::Normal => continue,
                Source::Rows(link, rows) => self.expand_rows(*link, rows, at, &mut triangle),
                Source::Custom(function) => self.expand_custom(*function, at, &mut triangle),
            }
            surrogate.set(j, Role::Approximate, flat_mut(&mut triangle.into_array()));
            poll()?;
        }
        Ok(())
    }

    /// These are the rows of iteratively reweighted least squares.
    fn expand_rows<'p>(
        &self,
        link: Link,
        rows: &Range<usize>,
        at: impl ExactSizeIterator<Item = (&'p [f64], &'p [f64])>,
        triangle: &mut Triangle,
    ) {
        let (m, share) = (self.columns.len(), (at.len() as f64).recip());
        // The means of each row's predictor z, its slope, its curvature, and the curvature times z.
        let mut means = vec![[0.0; 4]; rows.len()];
        for (theta, beta) in at {
            let mut z = self.offset[rows.clone()].to_vec();
            self.add_terms(&mut z, rows, 0, theta);
            self.add_terms(&mut z, rows, self.d, beta);
            let derivatives = link.derivatives(&self.y[rows.clone()], &self.n[rows.clone()], &z);
            for ((mean, z), [slope, curvature]) in means.iter_mut().zip(z).zip(derivatives) {
                add_scaled(mean, share, &[z, slope, curvature, curvature * z]);
            }
        }
        let design = |i: usize, constant: f64| -> Array1<f64> {
            let x = self.columns.iter().map(|column| column[rows.start + i]);
            x.chain([self.offset[rows.start + i] + constant]).collect()
        };
        let mut absorb = |mut row: Array1<f64>, curvature: f64, slope: f64| {
            let curvature = curvature.max(slope.abs() / LONGEST_STEP);
            row[m] -= slope / curvature;
            row *= curvature.sqrt();
            if validate::all_finite(flat(&row)) {
                triangle.absorb(flat_mut(&mut row));
            }
        };
        let Link::Choice { others } = link else {
            for (i, &[z, slope, curvature, weighted]) in means.iter().enumerate() {
                absorb(design(i, -z), curvature, slope + weighted - curvature * z);
            }
            return;
        };
        // A task's Hessian is the covariance of its options' designs, and that of the chosen option is 0.
        for (task, means) in means.chunks_exact(others).enumerate() {
            let option = |k: usize| (design(task * others + k, -means[k][0]), means[k][2]);
            let centre = (0..others)
                .map(option)
                .fold(Array1::zeros(m + 1), |sum, (x, p)| sum + x * p);
            (0..others)
                .map(option)
                .for_each(|(x, p)| absorb(x - &centre, p, -p));
            let rest: f64 = means.iter().map(|mean| mean[2]).sum();
            absorb(-centre, 1.0 - rest, rest);
        }
    }

    /// Directions in which the mean Hessian curves upwards are left out.
    fn expand_custom<'p>(
        &self,
        function: &dyn Custom,
        at: impl Iterator<Item = (&'p [f64], &'p [f64])>,
        triangle: &mut Triangle,
    ) {
        let (m, mut original, mut count) = (self.columns.len(), Vec::new(), 0.0_f64);
        let (mut linear, mut curvature) = (Array1::<f64>::zeros(m), Array2::<f64>::zeros((m, m)));
        for (theta, beta) in at {
            let (mut gradient, mut precision) = (Array1::zeros(m), Array2::zeros((m, m)));
            self.original(theta, beta, &mut original);
            let (slope, bend) = (flat_mut(&mut gradient), flat_mut(&mut precision));
            let value = function.differentiate(self.d, (&original, &self.prior.axes), slope, bend);
            if value.is_finite() && validate::all_finite(slope) && validate::all_finite(bend) {
                linear += &(gradient + precision.dot(&ArrayView1::from(&[theta, beta].concat())));
                curvature += &precision;
                count += 1.0;
            }
        }
        let directions = eigenvectors(m, flat(&curvature));
        let largest = directions.last().map_or(0.0, |(value, _)| value.max(0.0));
        for (value, mut row) in directions {
            if value > 1e-13 * largest {
                row.push(-dot(&row, flat(&linear)) / value);
                row.iter_mut()
                    .for_each(|entry| *entry *= (value / count).sqrt());
                triangle.absorb(&mut row);
            }
        }
    }
}
