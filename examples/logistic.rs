//! Hierarchical logistic regression by EP-η with sampled moments, on simulated data.
//!
//! Each of 50 groups has 97 outcomes and its own 7 coefficients θ ~ N(μ, Σ). A group's site keeps a
//! Metropolis chain over θ, and gives EP the moments of the cavity updated with its current state.

use indicatif::ProgressBar;
use niw::ep::{Ep, Rule, Schedule, Settings};
use niw::ndarray::{Array1, Array2, Axis, array};
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::rand::{RngExt, SeedableRng};
use niw::statrs::distribution::Normal;
use niw::statrs::function::logistic::logistic;
use niw::{Mean, Niw, Result};

const D: usize = 7;
const GROUPS: usize = 50;
const OBSERVATIONS: usize = 97;
/// Pairs of a step and the sweeps made with it.
const SCHEDULE: [(f64, u64); 2] = [(0.02, 500), (0.003, 1500)];

type Rng = Xoshiro256PlusPlus;

struct Group {
    /// Covariates, with the sign flipped where the outcome is 0.
    signed_covariates: Array2<f64>,
    theta: Array1<f64>,
}

fn main() -> Result<()> {
    let rng = &mut Rng::seed_from_u64(1);
    let mu = array![0.5, -1.0, 0.8, 0.0, -0.4, 1.2, -0.7];
    let factor = Array2::from_shape_fn((D, D), |(i, j)| {
        if i < j {
            0.0
        } else {
            0.6 * 0.5_f64.powi((i - j) as i32)
        }
    });
    let mut groups: Vec<Group> = (0..GROUPS)
        .map(|_| Group::simulate(&(&mu + factor.dot(&normals(rng))), rng))
        .collect();

    let prior = Niw::new(Array1::zeros(D), 1.0, Array2::eye(D), D as f64 + 2.0)?;
    let mut ep = Ep::new(&prior, GROUPS);
    let bar = ProgressBar::new(SCHEDULE.iter().map(|(_, sweeps)| sweeps).sum());
    let (mut shortened, mut skipped) = (0, 0);
    for (step, sweeps) in SCHEDULE {
        let settings = Settings::new()
            .rule(Rule::EpEta)
            .schedule(Schedule::Parallel)
            .step(step);
        for _ in 0..sweeps {
            let report = ep.sweep(&settings, |j, cavity| groups[j].tilted_moments(cavity, rng))?;
            (shortened, skipped) = (shortened + report.shortened(), skipped + report.skipped());
            bar.inc(1);
            if bar.position().is_multiple_of(250) {
                let (sweep, p) = (bar.position(), ep.approximation());
                bar.suspend(|| {
                    println!("sweep {sweep:>4}: λ = {:.1}, ν = {:.1}", p.lambda(), p.nu())
                });
            }
        }
    }
    bar.finish_and_clear();
    println!("{shortened} updates were shortened, and {skipped} skipped.\n");
    compare(ep.approximation(), &mu, &factor.dot(&factor.t()));
    Ok(())
}

fn compare(posterior: &Niw, mu: &Array1<f64>, sigma: &Array2<f64>) {
    let (Some(mu_covariance), Some(mean), Some(sd)) = (
        posterior.mu_covariance(),
        posterior.sigma_mean(),
        posterior.sigma_sd(),
    ) else {
        return println!("ν is too small for the posterior to have variances.");
    };
    println!("  i   true μᵢ   posterior        true Σᵢᵢ   posterior");
    for i in 0..D {
        print!(
            "{:>3}{:>10.2}{:>8.2} ± {:.2}",
            i + 1,
            mu[i],
            posterior.mu0()[i],
            mu_covariance[[i, i]].sqrt()
        );
        println!(
            "{:>14.2}{:>7.2} ± {:.2}",
            sigma[[i, i]],
            mean[[i, i]],
            sd[[i, i]]
        );
    }
    let covered = ((mean - sigma) / sd)
        .indexed_iter()
        .filter(|((i, j), z)| i >= j && z.abs() < 2.0)
        .count();
    println!(
        "\n{covered} of the {} entries of Σ are within two posterior standard deviations.",
        D * (D + 1) / 2
    );
}

fn normals(rng: &mut Rng) -> Array1<f64> {
    Array1::from_shape_simple_fn(D, || Normal::standard().sample(rng))
}

impl Group {
    fn simulate(theta: &Array1<f64>, rng: &mut Rng) -> Self {
        let mut signed_covariates = Array2::zeros((OBSERVATIONS, D));
        for mut row in signed_covariates.rows_mut() {
            let mut x = normals(rng);
            x[0] = 1.0;
            let sign = if rng.random_bool(logistic(x.dot(theta))) {
                1.0
            } else {
                -1.0
            };
            row.assign(&(x * sign));
        }
        Self {
            signed_covariates,
            theta: Array1::zeros(D),
        }
    }

    fn tilted_moments(&mut self, cavity: &Niw, rng: &mut Rng) -> Result<Mean> {
        const MOVES: usize = 10;
        const MOVE_SD: f64 = 0.22;
        let predictive = cavity.predictive()?;
        let ln_target = |theta: &Array1<f64>| -> Result<f64> {
            let ln_likelihood: f64 = self
                .signed_covariates
                .dot(theta)
                .iter()
                .map(|&margin| logistic(margin).ln())
                .sum();
            Ok(ln_likelihood + predictive.ln_pdf(theta)?)
        };
        let mut current = ln_target(&self.theta)?;
        for _ in 0..MOVES {
            let proposal = normals(rng) * MOVE_SD + &self.theta;
            let proposed = ln_target(&proposal)?;
            if rng.random::<f64>().ln() < proposed - current {
                (self.theta, current) = (proposal, proposed);
            }
        }
        cavity
            .posterior(&self.theta.view().insert_axis(Axis(0)))?
            .mean_parameters()
    }
}
