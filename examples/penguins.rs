//! A posterior for each penguin species, and held-out birds classified by the predictive density.

#[path = "shared/penguins.rs"]
mod penguins;

use std::error::Error;

use niw::Niw;
use niw::ndarray::{Array2, Axis, array};

fn main() -> Result<(), Box<dyn Error>> {
    // A weak prior in millimetres and grams, worth a tenth of a bird about the mean.
    let psi = Array2::from_diag(&array![9.0, 1.0, 36.0, 160_000.0]);
    let prior = Niw::new(array![45.0, 17.0, 200.0, 4000.0], 0.1, psi, 6.0)?;

    let (mut classes, mut held_out) = (Vec::new(), Vec::new());
    for (species, birds) in penguins::grouped(&["species"])? {
        let (test, train): (Vec<usize>, Vec<usize>) = (0..birds.nrows()).partition(|i| i % 3 == 0);
        let posterior = prior.posterior(&birds.select(Axis(0), &train))?;
        println!(
            "{species:<10} {:>3} birds, μ₀ = {:.1}",
            train.len(),
            posterior.mu0()
        );
        classes.push(((train.len() as f64).ln(), posterior.predictive()?));
        held_out.push(birds.select(Axis(0), &test));
    }

    let (mut right, mut total) = (0, 0);
    for (species, birds) in held_out.iter().enumerate() {
        for bird in birds.rows() {
            let scores = classes
                .iter()
                .map(|(ln_count, predictive)| Ok(ln_count + predictive.ln_pdf(&bird)?));
            let scores = scores.collect::<niw::Result<Vec<f64>>>()?;
            right += u32::from(scores.iter().all(|&score| score <= scores[species]));
            total += 1;
        }
    }
    println!(
        "Held-out accuracy: {right} of {total} ({:.1}%)",
        100.0 * f64::from(right) / f64::from(total)
    );
    Ok(())
}
