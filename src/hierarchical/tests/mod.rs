//! Every move, against the log posterior π by arithmetic.
//!
//! A proposal from x to x′ must have the ratio π(x′) q(x | x′) / π(x) q(x′ | x), where q includes the Jacobian of whatever the move
//! carries along. For one of Gibbs's draws that ratio must be 1.

mod draws;
mod posterior;

use ndarray::{Array2, ArrayView1, array};
use rand::distr::Distribution;
use rand::{RngExt, SeedableRng};

use super::conditionals::{self, offsets};
use super::data::{Data, Point};
use super::half_t::{InverseGamma, auxiliaries};
use super::invariant::{Spectrum, planes};
use super::joint::{Joint, Whitened};
use super::moves::{Mover, Step, Work, tail_shape};
use super::prior::Variances;
use super::proposal::Proposal;
use super::random::{Generator, VonMises, normal};
use super::surrogate::Surrogate;
use super::{DefaultPrior, Group, Model, Noise};
use crate::distribution::Mixture;
use crate::families::inverse_gamma;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{dot, square};
use crate::math::triangle::Triangle;
use crate::params::Niw;
use posterior::{Case, cases, ln_normal, ln_population, ln_vandermonde};

type State = (Variances, Point);

/// A model at a random state, with a surrogate that was fitted elsewhere.
struct Bench<'a> {
    case: &'a Case,
    data: &'a Data<'a>,
    surrogate: Surrogate,
    state: State,
    work: Work,
    rng: Generator,
    /// The moves whose ratio was wrong.
    wrong: Vec<String>,
}

/// ln|det| of the matrix with these rows.
fn ln_volume(rows: Vec<Vec<f64>>) -> f64 {
    let mut triangle = Triangle::new(rows.len());
    rows.into_iter()
        .for_each(|mut row| triangle.absorb(&mut row));
    triangle
        .rows()
        .enumerate()
        .map(|(k, row)| row[k].ln())
        .sum()
}

fn ln_inverse_gamma(distribution: InverseGamma, x: f64) -> f64 {
    inverse_gamma(distribution.shape, distribution.scale)
        .unwrap()
        .ln_pdf(&[x])
        .unwrap()
}

fn ln_student(squared_distance: f64, degrees: f64, count: usize) -> f64 {
    -0.5 * (degrees + count as f64) * (squared_distance / degrees).ln_1p()
}

/// The Jacobian from the coordinates to Σ and the residual variance, by extrapolated differences.
fn ln_jacobian(variances: &Variances, has_residual: bool) -> f64 {
    let (d, at) = (variances.sigma.dim(), variances.coordinates(has_residual));
    let entries = |k: usize, step: f64| {
        let mut moved = at.clone();
        moved[k] += step;
        let moved = variances.at(&moved);
        let (sigma, lower) = (
            moved.sigma.product(),
            (0..d).flat_map(|i| (0..=i).map(move |j| i * d + j)),
        );
        lower
            .map(|place| sigma[place])
            .chain(has_residual.then_some(moved.residual_sd.powi(2)))
            .collect::<ndarray::Array1<_>>()
    };
    let slope = |k: usize| {
        let difference = |steps: f64| entries(k, 0.004 * steps) - entries(k, -0.004 * steps);
        ((difference(1.0) * 45.0 - difference(2.0) * 9.0 + difference(3.0)) / 0.24).to_vec()
    };
    ln_volume((0..at.len()).map(slope).collect())
}

impl<'a> Bench<'a> {
    fn new(case: &'a Case, data: &'a Data<'a>, seed: u64) -> Self {
        let (mut rng, mut work, d) = (Generator::seed_from_u64(seed), Work::new(data), data.d);
        let size = if data.prior.population.is_some() {
            0.7
        } else {
            0.07
        };
        let [elsewhere, mut point] = [(); 2].map(|()| {
            let mut point = work.trial.clone();
            point
                .gamma
                .iter_mut()
                .chain(&mut point.theta)
                .for_each(|x| *x = size * normal(&mut rng));
            point
        });
        let mut surrogate = data.exact.clone();
        data.fit_surrogate(&mut surrogate, &[elsewhere], &mut || Ok(()))
            .unwrap();
        data.evaluate(&surrogate, &mut point, &mut work.predictors);
        let entries = Array2::from_shape_fn((d, d), |_| 0.4 * normal(&mut rng));
        let variances = Variances {
            sigma: Cholesky::from_fn(d, |i, j| {
                size * if i == j {
                    entries[[i, j]].exp()
                } else {
                    entries[[i, j]]
                }
            }),
            residual_sd: data
                .prior
                .residual
                .as_ref()
                .map_or(1.0, |_| rng.random_range(0.5..2.0)),
            component: rng.random_range(0..data.prior.samplers.len().max(1)),
        };
        Self {
            case,
            data,
            surrogate,
            state: (variances, point),
            work,
            rng,
            wrong: Vec::new(),
        }
    }

    fn mover(&mut self) -> Mover<'_> {
        Mover {
            data: self.data,
            surrogate: &self.surrogate,
            point: &self.state.1,
            work: &mut self.work,
            rng: &mut self.rng,
        }
    }

    fn joint(&self, (variances, point): &State) -> Joint {
        Joint::new(
            self.data,
            &self.surrogate,
            variances.clone(),
            &point.gamma,
            Vec::new(),
        )
        .unwrap()
    }

    fn whitened(&self, state: &State) -> Whitened {
        let mut whitened = self.work.whitened.clone();
        self.joint(state).whiten(&state.1, &mut whitened);
        whitened
    }

    /// The Jacobian from the coefficients to their standard normal variables. The map is affine.
    fn ln_whitening(&self, state: &State) -> f64 {
        let (joint, at) = (self.joint(state), self.whitened(state));
        let column = |k: usize| {
            let (mut moved, mut point) = (at.clone(), state.1.clone());
            *moved.w.iter_mut().chain(&mut moved.u).nth(k).unwrap() += 1.0;
            joint.colour(&moved, &mut point);
            let pairs = point
                .gamma
                .iter()
                .chain(&point.theta)
                .zip(state.1.gamma.iter().chain(&state.1.theta));
            pairs.map(|(a, b)| a - b).collect()
        };
        -ln_volume((0..at.w.len() + at.u.len()).map(column).collect())
    }

    /// `ln_q(bench, from, to)` may leave out whatever is the same in both directions.
    fn hold(
        &mut self,
        name: &str,
        to: &State,
        ln_ratio: f64,
        ln_q: impl Fn(&Self, &State, &State) -> f64,
    ) {
        let ln_posterior =
            |(variances, point): &State| self.case.ln_posterior(self.data, variances, point);
        let (from, after) = (&self.state, ln_posterior(to));
        let expected = after - ln_posterior(from) + ln_q(self, to, from) - ln_q(self, from, to);
        // A draw from a wide prior can overflow the likelihood.
        let is_right = (ln_ratio - expected).abs() <= 1e-9 * (1.0 + 0.01 * after.abs())
            || (after < -1e6 && ln_ratio < -1e5);
        if !is_right {
            self.wrong.push(format!(
                "{name} ({}): {ln_ratio}, but the posterior gives {expected}",
                self.case.name
            ));
        }
    }

    fn expect(&mut self, name: &str, kept: &[f64], found: &[f64]) {
        if kept
            .iter()
            .zip(found)
            .any(|(a, b)| (a - b).abs() > 1e-9 * (1.0 + a.abs()))
        {
            self.wrong.push(format!(
                "{name} ({}): two values that should agree do not",
                self.case.name
            ));
        }
    }

    fn hold_carried(
        &mut self,
        name: &str,
        (joint, ln_ratio): (Joint, f64),
        ln_q: impl Fn(&State) -> f64,
    ) {
        if self.data.is_exact() {
            joint.colour(&self.work.whitened, &mut self.work.trial);
        }
        let to = (joint.variances, self.work.trial.clone());
        let (before, after) = (self.whitened(&self.state), self.whitened(&to));
        self.expect(
            name,
            &[before.w, before.u].concat(),
            &[after.w, after.u].concat(),
        );
        self.hold(name, &to, ln_ratio, |bench, _, to| {
            ln_q(to) + bench.ln_whitening(to)
        });
    }

    fn proposal(&mut self) -> Proposal {
        let centre = self.state.0.coordinates(self.data.prior.residual.is_some());
        let history: Vec<Vec<f64>> = (0..30)
            .map(|_| {
                centre
                    .iter()
                    .map(|x| x + 0.3 * normal(&mut self.rng))
                    .collect()
            })
            .collect();
        Proposal::fitted(&history).unwrap()
    }

    fn of_variances(&mut self, joint: &Joint) {
        let (prior, has_residual) = (&self.data.prior, self.data.prior.residual.is_some());
        let proposal = self.proposal();
        for step in [Step::Fresh, Step::Walk] {
            let proposed = self
                .mover()
                .variances(joint, (step, 0.5), &proposal)
                .unwrap();
            self.hold_carried(&format!("variances, {step:?}"), proposed, |(to, _)| {
                let distance = proposal
                    .factor
                    .squared_distance(&to.coordinates(has_residual), &proposal.centre);
                f64::from(step == Step::Fresh)
                    * ln_student(distance, proposal.degrees(), proposal.centre.len())
                    - ln_jacobian(to, has_residual)
            });
        }
        if let Some(mixture) = &prior.population {
            let proposed = self.mover().component(joint).unwrap();
            self.hold_carried("component", proposed, |(to, _)| {
                let (k, sigma) = (to.component, square(mixture.dim(), to.sigma.product()));
                mixture.weights()[k].ln()
                    + mixture.components()[k]
                        .sigma_marginal()
                        .ln_pdf(&sigma)
                        .unwrap()
            });
        }
    }

    /// Each group's proposal alone. `ln_q` is given the group.
    fn hold_groups(&mut self, name: &str, ln_q: impl Fn(&Self, &State, usize) -> f64) {
        let (d, trial) = (self.data.d, self.work.trial.clone());
        self.expect(name, &self.state.1.gamma.clone(), &trial.gamma);
        for j in 0..self.data.groups() {
            let mut to = self.state.clone();
            to.1.theta[j * d..][..d].copy_from_slice(&trial.theta[j * d..][..d]);
            self.hold(name, &to, self.work.ln_ratios[j], |bench, _, to| {
                ln_q(bench, to, j)
            });
        }
    }

    fn of_coefficients(&mut self, joint: &Joint) {
        if self.data.is_exact() {
            self.mover().coefficients(joint);
            return self.hold(
                "coefficients",
                &(self.state.0.clone(), self.work.trial.clone()),
                0.0,
                |bench, _, to| {
                    let Whitened { w, u } = bench.whitened(to);
                    -0.5 * (dot(&w, &w) + dot(&u, &u))
                },
            );
        }
        for step in [Step::Fresh, Step::Walk] {
            let (is_fresh, d) = (f64::from(step == Step::Fresh), self.data.d);
            let ln_ratio = self.mover().gamma(joint, (step, 0.5));
            let (to, name) = (
                (self.state.0.clone(), self.work.trial.clone()),
                format!("gamma, {step:?}"),
            );
            self.expect(&name, &self.whitened(&self.state).u, &self.whitened(&to).u);
            self.hold(&name, &to, ln_ratio, |bench, _, to| {
                let w = bench.whitened(to).w;
                is_fresh * ln_student(dot(&w, &w), 2.0 * tail_shape(w.len()), w.len())
            });
            self.mover().groups(joint, step, std::iter::repeat(0.5));
            self.hold_groups(&format!("groups, {step:?}"), |bench, to, j| {
                let u = &bench.whitened(to).u[j * d..][..d];
                -0.5 * is_fresh * dot(u, u)
            });
        }
    }

    fn by_the_prior(&mut self) {
        let (d, current) = (self.data.d, self.state.0.clone());
        self.mover().groups_from_the_population(&current);
        self.hold_groups("groups from the population", |_, (variances, point), j| {
            ln_normal(
                &point.theta[j * d..][..d],
                &point.gamma[..d],
                square(d, variances.sigma.product()),
            )
        });

        let (variances, ln_ratio) = self
            .mover()
            .population_from_the_prior(&current)
            .unwrap()
            .unwrap();
        let (to, name) = (
            (variances, self.work.trial.clone()),
            "population from the prior",
        );
        let kept = |(variances, point): &State| {
            let mut standard = offsets(d, point);
            standard
                .chunks_exact_mut(d)
                .for_each(|offset| variances.sigma.solve_lower(offset));
            [&standard, &point.gamma[d..]].concat()
        };
        self.expect(name, &kept(&self.state), &kept(&to));
        self.hold(name, &to, ln_ratio, |bench, _, (variances, point)| {
            ln_population(&bench.data.prior, &point.gamma[..d], variances)
                - 0.5 * bench.data.groups() as f64 * variances.sigma.ln_det()
        });
    }

    fn with_sigma(&self, sigma: Cholesky) -> State {
        (
            Variances {
                sigma,
                ..self.state.0
            },
            self.state.1.clone(),
        )
    }

    fn of_the_invariant_prior(&mut self, offsets: &[f64]) {
        let (d, scale) = (self.data.d, self.data.prior.default.standard_scale());
        let mut spectrum = Spectrum::of(&self.state.0.sigma).shuffled(&mut self.rng);
        self.expect(
            "axes",
            &self.state.0.sigma.product(),
            &spectrum.factor().product(),
        );
        let mut scatter = spectrum.scatter(offsets);
        for plane in planes(d) {
            let conditional = spectrum.double_angle(plane, &scatter);
            let (angle, ln_q) = (conditional.draw(&mut self.rng), |x: f64| {
                conditional.concentration * (x - conditional.mode).cos()
            });
            spectrum.rotate(plane, angle, &mut scatter);
            let to = self.with_sigma(spectrum.factor());
            self.hold("rotation", &to, ln_q(angle) - ln_q(0.0), |_, _, _| 0.0);
            self.state = to;
        }
        for k in 0..d {
            let of_a = |variance: f64| InverseGamma::of_auxiliary(1, variance.recip(), scale);
            let (before, a) = (
                spectrum.variances.clone(),
                of_a(spectrum.variances[k]).draw(&mut self.rng),
            );
            let conditional =
                conditionals::principal_variance(a, (d, k), &scatter, self.data.groups());
            spectrum.variances[k] = conditional.draw(&mut self.rng);
            let ln_q = |from: &[f64], to: &[f64]| {
                ln_inverse_gamma(of_a(from[k]), a) + ln_inverse_gamma(conditional, to[k])
                    - ln_vandermonde(to)
            };
            let to = self.with_sigma(spectrum.factor());
            self.hold(
                "principal variance",
                &to,
                ln_q(&before, &spectrum.variances) - ln_q(&spectrum.variances, &before),
                |_, _, _| 0.0,
            );
            self.state = to;
        }
    }

    fn of_the_default_prior(&mut self) {
        let (d, default, offsets) = (
            self.data.d,
            self.data.prior.default,
            offsets(self.data.d, &self.state.1),
        );
        // The steps below are those of the sampler's own draw, if the same random numbers give the same Σ.
        let (mut own, mut point) = self.state.clone();
        conditionals::draw_population(self.data, &mut point, &mut own, &mut self.rng.clone())
            .unwrap();
        if default.is_invariant {
            self.of_the_invariant_prior(&offsets);
            self.expect("Σ", &own.sigma.product(), &self.state.0.sigma.product());
        } else {
            let of_a = |sigma: &Cholesky| auxiliaries(sigma, default.standard_scale());
            let a: Vec<f64> = of_a(&self.state.0.sigma)
                .iter()
                .map(|a| a.draw(&mut self.rng))
                .collect();
            let conditional = conditionals::covariance(&a, &offsets).unwrap();
            let sigma = conditional
                .sampler()
                .unwrap()
                .sample(&mut self.rng)
                .factor();
            self.expect("Σ", &own.sigma.product(), &sigma.product());
            self.hold("covariance", &self.with_sigma(sigma), 0.0, |_, from, to| {
                let of_auxiliaries = of_a(&from.0.sigma)
                    .into_iter()
                    .zip(&a)
                    .map(|(each, &a)| ln_inverse_gamma(each, a));
                of_auxiliaries.sum::<f64>()
                    + conditional
                        .ln_pdf(&square(d, to.0.sigma.product()))
                        .unwrap()
            });
        }
        let conditional =
            conditionals::mean(&self.state.0.sigma, &self.state.1.gamma[..d], &offsets).unwrap();
        let mut to = self.state.clone();
        to.1.gamma[..d].fill_with(|| 0.1 * normal(&mut self.rng));
        self.hold("mean", &to, 0.0, |_, _, to| {
            ln_normal(
                &to.1.gamma[..d],
                &conditional.mean,
                square(d, conditional.precision.inverse()),
            )
        });
    }

    fn of_conditionals(&mut self) {
        let (d, data, mut to) = (self.data.d, self.data, self.state.clone());
        if data.prior.residual.is_some() {
            conditionals::draw_residual(data, &to.1, &mut to.0, &mut self.rng).unwrap();
            self.hold("residual", &to, 0.0, |_, from, to| {
                let mut of_a = 0.0;
                let conditional =
                    conditionals::residual_variance(data, (&from.1, from.0.residual_sd), |a| {
                        of_a = ln_inverse_gamma(a, 0.7);
                        0.7
                    });
                of_a + ln_inverse_gamma(conditional.unwrap(), to.0.residual_sd.powi(2))
            });
        }
        let Some(prior) = &data.prior.population else {
            return self.of_the_default_prior();
        };
        let (conditional, mut to) = (
            conditionals::population(prior, &self.state.1.theta).unwrap(),
            self.state.clone(),
        );
        conditionals::draw_population(data, &mut to.1, &mut to.0, &mut self.rng).unwrap();
        self.hold("population", &to, 0.0, |_, _, (variances, point)| {
            let (k, sigma) = (variances.component, square(d, variances.sigma.product()));
            conditional.weights()[k].ln()
                + conditional.components()[k]
                    .ln_pdf(&ArrayView1::from(&point.gamma[..d]), &sigma)
                    .unwrap()
        });
    }
}

#[test]
fn every_move_has_the_ratio_that_the_log_posterior_gives() {
    let mut wrong = Vec::new();
    for (case, seed) in cases()
        .iter()
        .flat_map(|case| (0..3).map(move |seed| (case, seed)))
    {
        let data = case.data();
        let mut bench = Bench::new(case, &data, seed);
        let joint = bench.joint(&bench.state);
        bench.work.whitened = bench.whitened(&bench.state);
        bench.of_variances(&joint);
        bench.of_coefficients(&joint);
        bench.by_the_prior();
        bench.of_conditionals();
        wrong.append(&mut bench.wrong);
    }
    wrong.sort();
    wrong.dedup_by(|a, b| a.split('(').next() == b.split('(').next());
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_ratio_or_a_proposal_that_is_slightly_out_is_caught() {
    for case in cases().iter().filter(|case| !case.data().is_exact()) {
        let data = case.data();
        let mut bench = Bench::new(case, &data, 1);
        let joint = bench.joint(&bench.state);
        bench.work.whitened = bench.whitened(&bench.state);
        let ln_ratio = bench.mover().gamma(&joint, (Step::Walk, 0.5));
        let mut to = (bench.state.0.clone(), bench.work.trial.clone());
        bench.hold("ratio", &to, ln_ratio + 1e-6, |_, _, _| 0.0);
        to.1.theta[0] += 1e-4;
        bench.hold("proposal", &to, ln_ratio, |_, _, _| 0.0);
        assert_eq!(bench.wrong.len(), 2, "{}", case.name);
    }
}

#[test]
fn a_component_with_no_sampler_is_neither_entered_nor_left_by_a_draw_from_the_prior() {
    let niw = |psi: f64, nu: f64| Niw::new(array![0.0], 1.0, array![[psi]], nu).unwrap();
    let prior = Mixture::new(vec![0.5; 2], vec![niw(2.5, 10.0), niw(0.05, 0.05)]).unwrap();
    let studies = [-2.9, 2.4, -1.5, 3.3, 0.4, -2.1]
        .map(|y| Group::normal(array![[1.0]], array![y], Noise::Variances(array![1.5])));
    let found = Model::new(&studies)
        .prior(prior)
        .draws(40_000)
        .sample(&mut Generator::seed_from_u64(1))
        .unwrap();
    // By a grid. With the move open in one direction, it is 8.29.
    let upper = found.quantities()[1].interval()[1].powi(2);
    assert!((upper - 10.67).abs() < 0.4, "{upper}");
}

#[test]
fn angles_and_the_invariant_prior_are_drawn_from_their_laws() {
    let (rng, count) = (&mut Generator::seed_from_u64(1), 40_000);
    for kappa in [0.0, 0.4, 0.6, 3.0, 50.0] {
        let grid = (0..1000).map(|k| (f64::from(k) * std::f64::consts::TAU / 1000.0).cos());
        let (sum, total) = grid.fold((0.0, 0.0), |(sum, total), c| {
            (sum + c * (kappa * c).exp(), total + (kappa * c).exp())
        });
        let angles = VonMises::new(0.0, kappa);
        let mean = (0..count).map(|_| angles.draw(rng).sin()).sum::<f64>() / f64::from(count);
        assert!(
            (mean - sum / total).abs() < 0.012 / (1.0 + kappa),
            "κ = {kappa}"
        );
    }
    // Along any direction the variance has one law, and a half-t with 2 degrees of freedom is below its scale 58% of the time.
    let draws: Vec<Cholesky> = (0..count)
        .map(|_| DefaultPrior::invariant().scale(10.0).draw(3, rng).unwrap())
        .collect();
    let share = |holds: &dyn Fn(&Cholesky) -> bool| {
        draws.iter().filter(|sigma| holds(sigma)).count() as f64 / f64::from(count)
    };
    let along = |x: [f64; 3]| {
        share(&|sigma| dot(&sigma.transpose_times(&x), &sigma.transpose_times(&x)) < 1.0)
    };
    assert!(
        [[0.0, 0.0, 1.0], [0.6, -0.8, 0.0]]
            .iter()
            .all(|&x| (along(x) - along([1.0, 0.0, 0.0])).abs() < 0.01)
    );
    assert!(
        (share(&|sigma| Spectrum::of(sigma).variances.iter().all(|&v| v < 1.0)) - 3_f64.powf(-1.5))
            .abs()
            < 0.01
    );
}
