//! Each move draws from the density that its ratio assumes, which arithmetic on one draw cannot show.
//!
//! A distribution function turns every draw into a number that should be uniform, and Kolmogorov's test judges those.

use std::collections::BTreeMap;

use statrs::distribution::{ChiSquared, ContinuousCDF, FisherSnedecor, Normal, StudentsT, Uniform};
use statrs::stats_tests::NaNPolicy;
use statrs::stats_tests::ks_test::{
    KSOneSampleAlternativeMethod::TwoSidedAsymptotic, ks_onesample,
};

use super::Bench;
use super::posterior::cases;
use crate::hierarchical::conditionals::{self, offsets};
use crate::hierarchical::joint::{Joint, Whitened};
use crate::hierarchical::moves::{Step, tail_shape};
use crate::hierarchical::proposal::Proposal;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{dot, flat};
use crate::params::Niw;

const DRAWS_FOR_EACH_CASE: usize = 2000;
const WALK: f64 = 0.5;

#[derive(Default)]
struct Uniforms(BTreeMap<(&'static str, &'static str), Vec<f64>>);

impl Uniforms {
    fn push(&mut self, name: (&'static str, &'static str), value: f64) {
        self.0.entry(name).or_default().push(value);
    }

    fn chi_squared(&mut self, name: &'static str, x: f64, degrees: f64) {
        self.push((name, "size"), ChiSquared::new(degrees).unwrap().cdf(x));
    }

    fn normal(&mut self, name: &'static str, z: &[f64]) {
        let (count, sum) = (z.len() as f64, z.iter().sum::<f64>());
        self.chi_squared(name, dot(z, z), count);
        self.push((name, "sum"), Normal::standard().cdf(sum / count.sqrt()));
    }

    fn student(&mut self, name: &'static str, z: &[f64], degrees: f64) {
        let (count, sum) = (z.len() as f64, z.iter().sum::<f64>());
        let of_size = FisherSnedecor::new(count, degrees).unwrap();
        let of_sum = StudentsT::new(0.0, count.sqrt(), degrees).unwrap();
        self.push((name, "size"), of_size.cdf(dot(z, z) / count));
        self.push((name, "sum"), of_sum.cdf(sum));
    }

    fn inverse_wishart(&mut self, name: &'static str, sigma: &Cholesky, p: &Niw) {
        let trace = dot(flat(p.psi()), &sigma.inverse());
        self.chi_squared(name, trace, p.nu() * p.dim() as f64);
    }

    fn niw(&mut self, names: [&'static str; 2], mu: &[f64], sigma: &Cholesky, p: &Niw) {
        let z = step(mu, flat(p.mu0()), p.lambda().powf(-0.5));
        self.normal(names[0], &standardised(z, sigma));
        self.inverse_wishart(names[1], sigma, p);
    }

    fn rejected(self) -> Vec<String> {
        let judge = |(name, values)| {
            let (_, p) = ks_onesample(
                values,
                &Uniform::standard(),
                TwoSidedAsymptotic,
                NaNPolicy::Error,
            )
            .unwrap();
            (p < 1e-4).then(|| format!("{name:?}: p = {p:e}"))
        };
        self.0.into_iter().filter_map(judge).collect()
    }
}

fn step(to: &[f64], from: &[f64], size: f64) -> Vec<f64> {
    to.iter().zip(from).map(|(a, b)| (a - b) / size).collect()
}

fn standardised(mut offset: Vec<f64>, factor: &Cholesky) -> Vec<f64> {
    factor.solve_lower(&mut offset);
    offset
}

impl Bench<'_> {
    fn trial(&self) -> Whitened {
        self.whitened(&(self.state.0.clone(), self.work.trial.clone()))
    }

    fn draw_variances(&mut self, joint: &Joint, proposal: &Proposal, found: &mut Uniforms) {
        let has_residual = self.data.prior.residual.is_some();
        let [fresh, walked] = [Step::Fresh, Step::Walk].map(|step| {
            let (to, _) = (self.mover().variances(joint, (step, WALK), proposal)).unwrap();
            to.variances.coordinates(has_residual)
        });
        let z = standardised(step(&fresh, &proposal.centre, 1.0), &proposal.factor);
        found.student("variances, Fresh", &z, proposal.degrees());
        let from = self.state.0.coordinates(has_residual);
        let z = standardised(step(&walked, &from, WALK), &proposal.factor);
        found.normal("variances, Walk", &z);
    }

    fn draw_coefficients(&mut self, joint: &Joint, found: &mut Uniforms) {
        if self.data.is_exact() {
            self.mover().coefficients(joint);
            let Whitened { w, u } = self.trial();
            found.normal("coefficients, γ", &w);
            return found.normal("coefficients, θ", &u);
        }
        let (from, sizes) = (self.work.whitened.clone(), || std::iter::repeat(WALK));
        self.mover().gamma(joint, (Step::Fresh, WALK));
        let degrees = 2.0 * tail_shape(from.w.len());
        found.student("gamma, Fresh", &self.trial().w, degrees);
        self.mover().gamma(joint, (Step::Walk, WALK));
        found.normal("gamma, Walk", &step(&self.trial().w, &from.w, WALK));
        self.mover().groups(joint, Step::Fresh, sizes());
        found.normal("groups, Fresh", &self.trial().u);
        self.mover().groups(joint, Step::Walk, sizes());
        found.normal("groups, Walk", &step(&self.trial().u, &from.u, WALK));
    }

    fn draw_by_the_prior(&mut self, joint: &Joint, found: &mut Uniforms) {
        let (d, prior, current) = (self.data.d, &self.data.prior, self.state.0.clone());
        self.mover().groups_from_the_population(&current);
        let mut z = offsets(d, &self.work.trial);
        z.chunks_exact_mut(d)
            .for_each(|offset| current.sigma.solve_lower(offset));
        found.normal("groups from the population", &z);

        let proposed = self.mover().population_from_the_prior(&current);
        let (to, mu) = (proposed.unwrap().unwrap().0, &self.work.trial.gamma[..d]);
        let Some(mixture) = &prior.population else {
            found.normal("μ from the default prior", mu);
            // The invariant prior has a test of its own.
            if !prior.default.is_invariant {
                let sd = to.sigma.product()[d * d - 1].sqrt() / prior.default.standard_scale();
                let half_t = FisherSnedecor::new(1.0, 2.0).unwrap();
                found.push(("Σ from Huang and Wand", "size"), half_t.cdf(sd * sd));
            }
            return;
        };
        let p = &mixture.components()[to.component];
        found.niw(["μ from an NIW", "Σ from an NIW"], mu, &to.sigma, p);
        let to = self.mover().component(joint).unwrap().0.variances;
        found.inverse_wishart("component", &to.sigma, &mixture.components()[to.component]);
    }

    fn draw_conditionals(&mut self, found: &mut Uniforms) {
        let (d, data, from) = (self.data.d, self.data, &self.state.1);
        let (mut variances, mut point) = self.state.clone();
        // A copy of the generator gives the auxiliary variable that the draw will use.
        let residual = conditionals::residual_variance(data, (from, variances.residual_sd), |a| {
            a.draw(&mut self.rng.clone())
        });
        conditionals::draw_residual(data, from, &mut variances, &mut self.rng).unwrap();
        if let Some(law) = residual {
            let x = 2.0 * law.scale / variances.residual_sd.powi(2);
            found.chi_squared("residual", x, 2.0 * law.shape);
        }
        conditionals::draw_population(data, &mut point, &mut variances, &mut self.rng).unwrap();
        let mu = &point.gamma[..d];
        if let Some(prior) = &data.prior.population {
            let posterior = conditionals::population(prior, &from.theta).unwrap();
            let p = &posterior.components()[variances.component];
            return found.niw(["population, μ", "population, Σ"], mu, &variances.sigma, p);
        }
        let law =
            conditionals::mean(&variances.sigma, &from.gamma[..d], &offsets(d, from)).unwrap();
        let offset = step(mu, &law.mean, 1.0);
        found.normal("mean", &law.precision.transpose_times(&offset));
    }
}

#[test]
fn every_move_draws_from_the_density_that_its_ratio_assumes() {
    let mut found = Uniforms::default();
    for (case, seed) in cases().iter().zip(0..) {
        let data = case.data();
        let mut bench = Bench::new(case, &data, seed);
        let (joint, proposal) = (bench.joint(&bench.state), bench.proposal());
        bench.work.whitened = bench.whitened(&bench.state);
        for _ in 0..DRAWS_FOR_EACH_CASE {
            bench.draw_variances(&joint, &proposal, &mut found);
            bench.draw_coefficients(&joint, &mut found);
            bench.draw_by_the_prior(&joint, &mut found);
            bench.draw_conditionals(&mut found);
        }
    }
    let rejected = found.rejected();
    assert!(rejected.is_empty(), "{}", rejected.join("\n"));
}
