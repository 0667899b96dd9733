//! Empirical Bayes through candle: one NIW prior, shared by the penguins of each species, sex and
//! year, learnt by gradient ascent on the marginal likelihood.
//!
//! A group with statistics T has ln p(group) = A(η + T) − A(η) − (nd/2) ln 2π.

#[path = "shared/penguins.rs"]
mod penguins;

use std::error::Error;

use niw::candle_core::{DType, Device, Tensor, Var};
use niw::ndarray::{Array2, Axis, concatenate};
use niw::statrs::consts::LN_SQRT_2PI;
use niw::tensor::{Natural, Niw, log_partition};

const D: usize = penguins::MEASUREMENTS.len();
const CPU: &Device = &Device::Cpu;
const STEPS: i32 = 400;

fn main() -> Result<(), Box<dyn Error>> {
    let groups: Vec<Array2<f64>> = penguins::grouped(&["species", "sex", "year"])?
        .into_values()
        .collect();
    let all = concatenate(
        Axis(0),
        &groups.iter().map(|group| group.view()).collect::<Vec<_>>(),
    )?;
    let (mean, sd) = (
        all.sum_axis(Axis(0)) / all.nrows() as f64,
        all.std_axis(Axis(0), 0.0),
    );
    let standardised: Vec<Array2<f64>> = groups.iter().map(|group| (group - &mean) / &sd).collect();
    let data = statistics(&standardised)?;
    println!(
        "{} birds in {} groups, in standard units.",
        all.nrows(),
        groups.len()
    );

    let free = Var::zeros(D * D + D + 2, DType::F64, CPU)?;
    let (mut velocity, mut power) = (free.zeros_like()?, free.zeros_like()?);
    for step in 0..=STEPS {
        let objective = (evidence(&prior(&free)?, &data)? - all.len() as f64 * LN_SQRT_2PI)?;
        if step % 50 == 0 {
            println!(
                "step {step:>3}: ln marginal likelihood {:.3}",
                objective.to_scalar::<f64>()?
            );
        }
        // Adam.
        let gradients = objective.backward()?;
        let gradient = gradients.get(&free).ok_or("no gradient")?;
        velocity = ((velocity * 0.9)? + (gradient * 0.1)?)?;
        power = ((power * 0.99)? + (gradient.sqr()? * 0.01)?)?;
        let rate = 0.05 * (1.0 - 0.99_f64.powi(step + 1)).sqrt() / (1.0 - 0.9_f64.powi(step + 1));
        free.set(&free.add(&((&velocity * rate)? / (power.sqrt()? + 1e-8)?)?)?)?;
    }

    let learnt = prior(&free)?;
    println!(
        "λ = {:.3}, ν = {:.1}",
        learnt.lambda().to_scalar::<f64>()?,
        learnt.nu().to_scalar::<f64>()?
    );

    // One call finds the same maximum, by EM and Newton's method.
    let direct = niw::empirical_bayes::fit(standardised.iter().map(|group| group.view()))?;
    let (lambda, nu) = (direct.niw().lambda(), direct.niw().nu());
    println!(
        "empirical_bayes::fit: λ = {lambda:.3}, ν = {nu:.1}, ln marginal likelihood {:.3}",
        direct.ln_likelihood()
    );
    let reached = evidence(&learnt, &data)?.to_scalar::<f64>()? - all.len() as f64 * LN_SQRT_2PI;
    if (direct.ln_likelihood() - reached).abs() > 0.01 {
        return Err("the two fits disagree".into());
    }
    Ok(())
}

/// A prior from unconstrained numbers: Ψ = νLLᵀ, where L has a positive diagonal.
fn prior(free: &Tensor) -> niw::Result<Niw> {
    let (square, eye) = (
        free.narrow(0, 0, D * D)?.reshape((D, D))?,
        Tensor::eye(D, DType::F64, CPU)?,
    );
    let below = (Tensor::tril2(D, DType::F64, CPU)? - &eye)?;
    let factor = ((&square * below)? + (square.exp()? * eye)?)?;
    let lambda = free.get(D * D + D)?.exp()?;
    let nu = (free.get(D * D + D + 1)?.exp()? + (D - 1) as f64)?;
    let psi = factor.matmul(&factor.t()?)?.broadcast_mul(&nu)?;
    Niw::new(&free.narrow(0, D * D, D)?, &lambda, &psi, &nu)
}

/// T = (Σxxᵀ, Σx, n, n) for each group.
fn statistics(groups: &[Array2<f64>]) -> niw::Result<Natural> {
    let squares = groups
        .iter()
        .flat_map(|group| group.t().dot(group))
        .collect();
    let sums = groups
        .iter()
        .flat_map(|group| group.sum_axis(Axis(0)))
        .collect();
    let counts = Tensor::from_iter(groups.iter().map(|group| group.nrows() as f64), CPU)?;
    let count = groups.len();
    Natural::new(
        &Tensor::from_vec(squares, (count, D, D), CPU)?,
        &Tensor::from_vec(sums, (count, D), CPU)?,
        &counts,
        &counts,
    )
}

/// Σ A(η + T) − A(η), over the groups.
fn evidence(prior: &Niw, data: &Natural) -> niw::Result<Tensor> {
    let eta = prior.natural()?;
    let posteriors = Natural::new(
        &eta.eta1().broadcast_add(data.eta1())?,
        &eta.eta2().broadcast_add(data.eta2())?,
        &eta.eta3().broadcast_add(data.eta3())?,
        &eta.eta4().broadcast_add(data.eta4())?,
    )?;
    Ok(log_partition(&posteriors)?
        .broadcast_sub(&log_partition(&eta)?)?
        .sum_all()?)
}
