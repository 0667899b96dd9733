//! The step of a collapsed Gibbs sampler in the crate rv, for `report.py`.

#[path = "../../shared/cluster.rs"]
mod cluster;
#[path = "../../shared/serve.rs"]
mod serve;

use std::error::Error;
use std::hint::black_box;

use rv::data::{DataOrSuffStat, MvGaussianSuffStat};
use rv::dist::{MvGaussian, NormalInvWishart};
use rv::nalgebra::{DMatrix, DVector};
use rv::traits::{ConjugatePrior, SuffStat};

fn step(d: usize) -> Result<impl FnMut() + use<>, Box<dyn Error>> {
    let prior = NormalInvWishart::new(DVector::zeros(d), 1.0, d + 2, DMatrix::identity(d, d))?;
    let points: Vec<DVector<f64>> = cluster::points(d)
        .into_iter()
        .map(DVector::from_vec)
        .collect();
    let (mut statistic, mut place) = (MvGaussianSuffStat::new(d), 0);
    points.iter().for_each(|x| statistic.observe(x));
    Ok(move || {
        place = (place + 1) % cluster::POINTS;
        let x = black_box(&points[place]);
        statistic.forget(x);
        let cache = prior.ln_pp_cache(DataOrSuffStat::<_, MvGaussian>::SuffStat(&statistic));
        black_box(prior.ln_pp_with_cache(&cache, x));
        statistic.observe(x);
    })
}

fn main() -> Result<(), Box<dyn Error>> {
    serve::serve(|_, d| step(d).map(Some))
}
