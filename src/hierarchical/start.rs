//! Where the chains start: far apart in Σ, on opposite sides of the prior's mean, and in different components.

use rand::{RngExt, SeedableRng};

use super::chain::{Chain, Mishaps, Tuning};
use super::data::{Data, Point};
use super::joint::Joint;
use super::moves::{Work, gain};
use super::prior::{Residual, Variances};
use super::random::{Generator, normal};
use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_scaled, dot, flat};

/// Under the default prior, a typical standard deviation is the data's unit.
const UNIT: f64 = 0.1;

/// The most tries for a point where the likelihood is not 0, and the most Newton steps from there.
const MOST_TRIES: usize = 1000;
const MOST_STEPS: usize = 60;

pub(super) fn chains(
    data: &Data<'_>,
    count: usize,
    work: &mut Work,
    rng: &mut Generator,
    poll: &mut dyn FnMut() -> Result<()>,
) -> Result<Vec<Chain>> {
    let (d, m) = (data.d, data.prior.origin.len());
    let weights = data
        .prior
        .population
        .as_ref()
        .map_or(&[1.0][..], |p| p.weights());
    let components: Vec<usize> = (0..weights.len()).filter(|&k| weights[k] > 0.0).collect();
    let mut direction = vec![0.0; m];
    let chain = |index: usize| {
        for entry in &mut direction {
            *entry = if index.is_multiple_of(2) {
                normal(rng)
            } else {
                -*entry
            };
        }
        // The last component is the vague one of a robustified prior.
        let place = match components.len() > count {
            true => index * (components.len() - 1) / (count - 1).max(1),
            false => index % components.len(),
        };
        let (variances, point) = from_the_prior(data, components[place], &direction);
        let packed = variances.coordinates(data.prior.residual.is_some());
        let mut chain = Chain {
            rng: Generator::seed_from_u64(rng.random()),
            surrogate: data.exact.clone(),
            variances,
            point,
            of_variances: Tuning::new(16 * packed.len()),
            of_gamma: Tuning::new(m),
            of_groups: vec![Tuning::new(d); data.groups()],
            from_the_population: Tuning::new(d),
            mishaps: Mishaps::none(data.groups()),
        };
        chain.find_support(data, work, poll)?;
        data.fit_surrogate(
            &mut chain.surrogate,
            std::slice::from_ref(&chain.point),
            poll,
        )?;
        let stretch = [1.0, chain.widest(data), 0.3, 3.0][index % 4];
        let sigma = &chain.variances.sigma;
        chain.variances.sigma = Cholesky::from_fn(d, |i, j| stretch * sigma.column(j)[i - j]);
        chain.variances.residual_sd *= if data.prior.residual.is_some() {
            [0.3, 1.0, 3.0][index % 3]
        } else {
            1.0
        };
        chain.ascend(data, work, poll).map(|()| chain)
    };
    (0..count).map(chain).collect()
}

/// Typical variances, and coefficients that lie in this direction from the prior's mean.
fn from_the_prior(data: &Data<'_>, component: usize, direction: &[f64]) -> (Variances, Point) {
    let d = data.d;
    let mut variances = Variances {
        sigma: Cholesky::from_fn(d, |i, j| UNIT * f64::from(i == j)),
        residual_sd: match &data.prior.residual {
            None => 1.0,
            Some(Residual::HalfT { scale }) => scale / data.prior.default.scale,
            Some(Residual::Given(given)) => (given.psi()[[0, 0]] / given.nu()).sqrt(),
        },
        component,
    };
    let mut gamma: Vec<f64> = direction.iter().map(|z| UNIT * z).collect();
    if let Some(p) = data.prior.component(&variances) {
        variances.sigma = Cholesky::from_fn(d, |i, j| p.factor().column(j)[i - j] / p.nu().sqrt());
        gamma[..d].copy_from_slice(flat(p.mu0()));
        let reach = p.lambda().sqrt().recip().min(3.0);
        add_scaled(&mut gamma, reach, &variances.sigma.times(direction));
    }
    let point = Point {
        theta: gamma[..d].repeat(data.groups()),
        gamma,
        remainders: vec![0.0; data.groups() + 1],
    };
    (variances, point)
}

impl Chain {
    /// Scatters each θ at which the likelihood is 0, ever more widely, and now and then β too.
    fn find_support(
        &mut self,
        data: &Data<'_>,
        work: &mut Work,
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        let (d, point, mut failed) = (data.d, &mut self.point, Vec::new());
        for attempt in 1..MOST_TRIES {
            poll()?;
            data.evaluate(&self.surrogate, point, &mut work.predictors);
            failed = (0..data.groups())
                .filter(|&j| !point.remainders[j].is_finite())
                .collect();
            if failed.is_empty() {
                return Ok(());
            }
            for &j in &failed {
                let reach = 1.2_f64.powi(attempt as i32 % 50);
                let z: Vec<f64> = (0..d).map(|_| normal(&mut self.rng)).collect();
                let theta = &mut point.theta[j * d..][..d];
                theta.copy_from_slice(&point.gamma[..d]);
                add_scaled(theta, reach, &self.variances.sigma.times(&z));
            }
            if attempt % 50 == 0 {
                point.gamma[d..].fill_with(|| normal(&mut self.rng));
            }
        }
        let cause = "the likelihood is 0 or NaN wherever it was tried, near the prior's mean and far from it";
        Err(Error::NoStart { cause }.in_group(failed[0]))
    }

    /// A stretch that takes Σ beyond the groups' standard errors. A prior that is narrower than those can leave
    /// the posterior with a second mode there.
    fn widest(&self, data: &Data<'_>) -> f64 {
        let (d, sigma) = (data.d, &self.variances.sigma);
        let information: f64 = self
            .surrogate
            .groups()
            .map(|p| dot(&p[..d * d], &p[..d * d]))
            .sum();
        let variance =
            sigma.product_diagonal().iter().sum::<f64>() / self.variances.residual_sd.powi(2);
        (3.0 * d as f64 * (data.groups() as f64 / (information * variance)).sqrt()).clamp(10.0, 1e4)
    }

    /// Newton's method for the coefficients given the variances, which leaves a surrogate that fits there.
    fn ascend(
        &mut self,
        data: &Data<'_>,
        work: &mut Work,
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        for _ in 0..MOST_STEPS {
            data.evaluate(&self.surrogate, &mut self.point, &mut work.predictors);
            let cause = "the information in the data and that in the prior differ too widely for double precision";
            let joint = Joint::new(
                data,
                &self.surrogate,
                self.variances.clone(),
                &self.point.gamma,
                Vec::new(),
            );
            let joint = joint.ok_or(Error::NoStart { cause })?;
            let (from, to) = (&mut work.whitened, &mut work.proposed);
            joint.whiten(&self.point, from);
            let decrement = dot(&from.w, &from.w) + dot(&from.u, &from.u);
            let is_higher = |halvings: i32| {
                let left = 1.0 - 0.5_f64.powi(halvings);
                to.clone_from(from);
                to.w.iter_mut()
                    .chain(&mut to.u)
                    .for_each(|entry| *entry *= left);
                joint.colour(to, &mut work.trial);
                data.evaluate(&self.surrogate, &mut work.trial, &mut work.predictors);
                gain(&self.point, &work.trial) + 0.5 * decrement * (1.0 - left * left) > 0.0
            };
            if decrement < (from.w.len() + from.u.len()) as f64 * 0.1 || !(0..20).any(is_higher) {
                return Ok(());
            }
            self.point.clone_from(&work.trial);
            data.fit_surrogate(&mut self.surrogate, std::slice::from_ref(&self.point), poll)?;
        }
        data.evaluate(&self.surrogate, &mut self.point, &mut work.predictors);
        Ok(())
    }
}
