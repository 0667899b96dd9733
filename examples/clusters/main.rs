//! The penguins, clustered without their labels by a Dirichlet-process mixture.

mod gibbs;
#[path = "../shared/penguins.rs"]
mod penguins;

use std::error::Error;

use niw::Niw;
use niw::ndarray::{Array2, Axis, array, concatenate};
use niw::rand::SeedableRng;
use niw::rand::rngs::Xoshiro256PlusPlus;

const SWEEPS: usize = 2000;

fn main() -> Result<(), Box<dyn Error>> {
    // A prior in millimetres and grams that expects a cluster to be about as wide as a species.
    let psi = Array2::from_diag(&array![9.0, 1.0, 36.0, 160_000.0]) * 5.0;
    let prior = Niw::new(array![45.0, 17.0, 200.0, 4000.0], 0.1, psi, 10.0)?;
    let species = penguins::grouped(&["species"])?;
    let birds = concatenate(
        Axis(0),
        &species
            .values()
            .map(|birds| birds.view())
            .collect::<Vec<_>>(),
    )?;

    let (mut mixture, mut rng) = (
        gibbs::Mixture::new(&prior, 1.0, &birds),
        Xoshiro256PlusPlus::seed_from_u64(1),
    );
    (0..SWEEPS).try_for_each(|_| mixture.sweep(&mut rng))?;

    let partition = mixture.partition();
    let clusters = partition.iter().max().map_or(0, |last| last + 1);
    let columns = |cell: &dyn Fn(usize) -> usize| {
        (0..clusters)
            .map(|k| format!("{:>5}", cell(k)))
            .collect::<String>()
    };
    println!(
        "The clusters after {SWEEPS} sweeps, against the species:\n{:<10}{}",
        "Cluster",
        columns(&|k| k + 1)
    );
    let mut rest = &partition[..];
    for (name, members) in &species {
        let (labels, later) = rest.split_at(members.nrows());
        println!(
            "{name:<10}{}",
            columns(&|k| labels.iter().filter(|&&label| label == k).count())
        );
        rest = later;
    }
    Ok(())
}
