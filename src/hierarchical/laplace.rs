//! The normal that stands in for the posterior of μ and every θ given Σ, when each log-likelihood is replaced by its
//! second-order Taylor expansion about one point. EP judges its own answer by this.

use ndarray::{Array2, ArrayView1};

use super::data::{Data, Point};
use super::group::{Group, Outcomes};
use super::joint::Joint;
use super::moves::{Work, gain};
use super::prior::{Prior, Variances};
use super::surrogate::Surrogate;
use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_outer, congruence, flat, flat_mut, square};
use crate::math::kernel::eigenvalues;
use crate::math::validate::all_finite;
use crate::params::Niw;

/// Its methods take Σ in the coordinates where the Ψ/ν of a `fitted` NIW is I.
pub(crate) struct Laplace<'a> {
    data: Data<'a>,
    surrogate: Surrogate,
    point: Point,
}

impl<'a> Laplace<'a> {
    /// The expansions are about the rows of `theta`.
    pub(crate) fn new(
        (prior, groups): (&Niw, &'a [Group<'_>]),
        (fitted, theta): (&Niw, &Array2<f64>),
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Self> {
        let (d, mut standard) = (prior.dim(), (theta - fitted.mu0()) * fitted.nu().sqrt());
        for row in flat_mut(&mut standard).chunks_exact_mut(d) {
            fitted.factor().solve_lower(row);
        }
        let likelihood =
            |(j, group): (usize, &'a Group<'_>)| poll().and_then(|()| group.validated(j, d, 0));
        let likelihoods = groups
            .iter()
            .enumerate()
            .map(likelihood)
            .collect::<Result<_>>()?;
        let data = Data::new(likelihoods, d, Prior::in_units_of(fitted, prior)?, poll)?;
        let point = Point {
            gamma: vec![0.0; d],
            theta: flat(&standard).to_vec(),
            remainders: vec![0.0; groups.len() + 1],
        };
        let mut surrogate = data.exact.clone();
        data.fit_surrogate(&mut surrogate, std::slice::from_ref(&point), poll)?;
        Ok(Self {
            data,
            surrogate,
            point,
        })
    }

    fn given(&self, sigma: Cholesky) -> Option<Joint> {
        let variances = Variances {
            sigma,
            residual_sd: 1.0,
            component: 0,
        };
        Joint::new(
            &self.data,
            &self.surrogate,
            variances,
            &self.point.gamma,
            Vec::new(),
        )
    }

    /// The mean and the covariance of μ given Σ, in the same coordinates.
    pub(crate) fn moments(&self, sigma: Cholesky) -> Option<(Vec<f64>, Array2<f64>)> {
        let (d, joint) = (self.data.d, self.given(sigma)?);
        Some((
            joint.step(vec![0.0; d]),
            square(d, joint.precision.inverse()),
        ))
    }

    /// A covariance in the user's coordinates.
    pub(crate) fn original(&self, covariance: &Array2<f64>) -> Array2<f64> {
        square(self.data.d, congruence(&self.data.prior.axes, covariance))
    }

    /// The mean over the groups of their information about θ, in the user's coordinates.
    pub(crate) fn information(&self) -> Array2<f64> {
        let (d, mut sum) = (self.data.d, vec![0.0; self.data.d.pow(2)]);
        let axes = Cholesky::from_fn(d, |i, j| self.data.prior.axes[[i, j]]);
        for (p, i) in self
            .surrogate
            .groups()
            .flat_map(|p| (0..d).map(move |i| (p, i)))
        {
            let mut row = axes.times(&(0..d).map(|k| p[k * d + i]).collect::<Vec<_>>());
            axes.solve(&mut row);
            add_outer(&mut sum, 1.0, &row);
        }
        square(d, sum) / self.data.groups() as f64
    }

    /// Whether some likelihood of the user's own curves upwards, between its group's θ and μ or out to a few of the
    /// population's standard deviations beyond either. If none does, the posterior given Σ is taken to have one mode.
    pub(crate) fn curves_upwards(
        &self,
        groups: &[Group<'_>],
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<bool> {
        let (d, mut original) = (self.data.d, Vec::new());
        for (group, theta) in groups.iter().zip(self.point.theta.chunks_exact(d)) {
            let Outcomes::Custom { function, .. } = &group.outcomes else {
                continue;
            };
            poll()?;
            for (turn, (share, reach)) in [
                (1.0, 0.0),
                (0.0, 0.0),
                (1.0, 1.0),
                (1.0, -1.0),
                (0.0, 4.0),
                (0.0, -4.0),
            ]
            .into_iter()
            .enumerate()
            {
                // The signs vary between the coordinates and the turns, so that the points span the space.
                let at = theta.iter().enumerate().map(|(k, x)| {
                    share * x
                        + if (k * (turn / 2)).is_multiple_of(2) {
                            reach
                        } else {
                            -reach
                        }
                });
                self.data
                    .original(&at.collect::<Vec<_>>(), &[], &mut original);
                let (mut gradient, mut precision) = (vec![0.0; d], vec![0.0; d * d]);
                let value = function.differentiate(
                    d,
                    (&original, &self.data.prior.axes),
                    &mut gradient,
                    &mut precision,
                );
                if value.is_finite() && all_finite(&precision) {
                    let curvatures = eigenvalues(d, &precision);
                    let largest = curvatures.iter().fold(0.0, |most, x| x.abs().max(most));
                    if curvatures.iter().any(|&x| x < -1e-6 * largest) {
                        return Ok(true);
                    }
                }
            }
        }
        Ok(false)
    }

    /// About the skewness of each of the user's coordinates of μ. It is the third derivative of the log-likelihood,
    /// in standard deviations of that coordinate, as μ carries every θ along.
    pub(crate) fn skewness(&self, sigma: Cholesky) -> Option<Vec<f64>> {
        let (joint, mut work) = (self.given(sigma)?, Work::new(&self.data));
        joint.whiten(&self.point, &mut work.whitened);
        let of_coordinate = |axis: ArrayView1<'_, f64>| {
            let mut direction = axis.to_owned();
            joint.precision.solve_lower(flat_mut(&mut direction));
            direction /= direction.dot(&direction).sqrt();
            let [far_below, below, above, far_above] = [-2.0, -1.0, 1.0, 2.0].map(|step: f64| {
                work.proposed.clone_from(&work.whitened);
                work.proposed
                    .w
                    .iter_mut()
                    .zip(&direction)
                    .for_each(|(w, x)| *w += step * x);
                joint.colour(&work.proposed, &mut work.trial);
                self.data
                    .evaluate(&self.surrogate, &mut work.trial, &mut work.predictors);
                gain(&self.point, &work.trial)
            });
            0.5 * (far_above - far_below) - (above - below)
        };
        Some(
            self.data
                .prior
                .axes
                .rows()
                .into_iter()
                .map(of_coordinate)
                .collect(),
        )
    }
}
