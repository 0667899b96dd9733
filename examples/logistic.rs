//! Hierarchical logistic regression by expectation propagation, on simulated data.
//!
//! Each of 50 groups has 97 outcomes and its own 7 coefficients θ ~ N(μ, Σ).

use niw::Niw;
use niw::ep::{self, Group};
use niw::ndarray::{Array1, Array2, array};
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::rand::{RngExt, SeedableRng};
use niw::statrs::distribution::Normal;
use niw::statrs::function::logistic::logistic;

const D: usize = 7;
const GROUPS: usize = 50;
const OBSERVATIONS: usize = 97;

type Rng = Xoshiro256PlusPlus;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let rng = &mut Rng::seed_from_u64(1);
    let mu = array![0.5, -1.0, 0.8, 0.0, -0.4, 1.2, -0.7];
    let factor = Array2::from_shape_fn((D, D), |(i, j)| {
        if i < j {
            0.0
        } else {
            0.6 * 0.5_f64.powi((i - j) as i32)
        }
    });
    let groups: Vec<Group<'_>> = (0..GROUPS)
        .map(|_| simulate(&(&mu + factor.dot(&normals(rng))), rng))
        .collect();

    let prior = Niw::new(Array1::zeros(D), 1.0, Array2::eye(D), D as f64 + 2.0)?;
    let found = ep::fit(&prior, &groups)?;
    let (Some(evidence), Some(mu_cov)) = (found.log_evidence(), found.mu_cov()) else {
        return Err(found.to_string().into());
    };
    println!("{found}\nThe log evidence is {evidence:.1}.\n");
    compare(found.niw(), mu_cov, &mu, &factor.dot(&factor.t()));
    Ok(())
}

fn compare(posterior: &Niw, mu_covariance: &Array2<f64>, mu: &Array1<f64>, sigma: &Array2<f64>) {
    let (Some(mean), Some(sd)) = (posterior.sigma_mean(), posterior.sigma_sd()) else {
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

fn simulate(theta: &Array1<f64>, rng: &mut Rng) -> Group<'static> {
    let mut x = Array2::from_shape_simple_fn((OBSERVATIONS, D), || Normal::standard().sample(rng));
    x.column_mut(0).fill(1.0);
    let outcomes = x
        .dot(theta)
        .mapv(|log_odds| f64::from(rng.random_bool(logistic(log_odds))));
    Group::binomial(x, outcomes, Array1::ones(OBSERVATIONS))
}
