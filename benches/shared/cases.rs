//! Everything that is timed, through the public API.

#[path = "cluster.rs"]
mod cluster;

use std::hint::black_box;

use niw::batch::{self, Items};
use niw::ndarray::{Array, Array1, Array2, ArrayRef, ArrayRef1, Axis, Dimension, arr0};
use niw::rand::SeedableRng;
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::{Accumulator, Chains, Niw, Posterior, Result, Reverse, Sigma, Weight, analytic};

use crate::problem::{Problem, algorithm_1};

pub const NAMES: &[&str] = &[
    "forward_analytic",
    "forward_dual",
    "forward_elementwise",
    "root_analytic",
    "root_dual",
    "root_algorithm_1",
    "reverse_analytic",
    "reverse_unchecked",
    "reverse_checked",
    "reverse_natural",
    "batch_forward",
    "batch_forward_analytic",
    "batch_reverse",
    "batch_natural",
    "batch_reverse_unchecked",
    "batch_reverse_analytic",
    "fit_one_draw",
    "chains_one_draw",
    "chains_diagnose",
    "fit_mixture",
    "step_posterior",
    "step_moving",
    #[cfg(feature = "candle")]
    "batch_backward",
];

/// Beyond this, one element-wise gradient takes minutes.
const LARGEST_ELEMENTWISE: usize = 64;

/// One call, which allocates and drops its result. A `batch_` case does a whole batch in it.
pub type Call = Box<dyn FnMut() + Send>;

fn call<I: Send + 'static, O>(input: I, f: impl Fn(&I) -> Result<O> + Send + 'static) -> Call {
    Box::new(move || {
        drop(black_box(
            f(black_box(&input)).expect("the problem has an answer"),
        ))
    })
}

/// The case of this name, unless it does not exist at this d.
pub fn case(name: &str, d: usize) -> Result<Option<Call>> {
    let Problem { niw, mean, c } = Problem::new(d)?;
    let eta = niw.natural();
    let natural = (eta.eta1(), eta.eta2(), eta.eta3(), eta.eta4());
    let moments = (mean.m1(), mean.m2(), mean.m3(), mean.m4());
    Ok(Some(match name {
        "forward_analytic" => call(eta, analytic::forward),
        "forward_dual" => call(eta, niw::forward),
        "forward_elementwise" if d <= LARGEST_ELEMENTWISE => call(eta, niw::forward_elementwise),
        "root_analytic" => call((d, c), |&(d, c)| analytic::solve_nu(d, c)),
        "root_dual" => call((d, c), |&(d, c)| niw::solve_nu(d, c)),
        "root_algorithm_1" => call((d, c), |&(d, c)| algorithm_1(d).solve_nu(d, c)),
        "reverse_analytic" => call(mean, analytic::reverse),
        "reverse_unchecked" => call(mean, |m| Reverse::new().check(false).run(m)),
        "reverse_checked" => call(mean, niw::reverse),
        "reverse_natural" => call(mean, |m| Ok(niw::reverse(m)?.niw().natural())),
        "batch_forward" => in_batch(natural, |eta| batch::forward(eta).complete()),
        "batch_forward_analytic" => {
            in_batch(natural, |eta| analytic::forward_batch(eta).complete())
        }
        "batch_reverse" => in_batch(moments, |m| batch::reverse(m).complete()),
        "batch_natural" => in_batch(moments, |m| batch::reverse(m).complete()?.natural()),
        "batch_reverse_unchecked" => in_batch(moments, |m| {
            Reverse::new().check(false).run_batch(m)?.complete()
        }),
        "batch_reverse_analytic" => in_batch(moments, |m| analytic::reverse_batch(m).complete()),
        "fit_one_draw" => {
            let mut accumulator = Accumulator::new(d)?;
            one_draw(&niw, move |mu, sigma| accumulator.push(mu, sigma))?
        }
        "chains_one_draw" => {
            let mut chains = Chains::new(d)?;
            one_draw(&niw, move |mu, sigma| {
                chains.push("chain", Some(mu), sigma, Weight::Plain(1.0))
            })?
        }
        // As many draws as the sample holds.
        "chains_diagnose" if d == 10 => call(chains(&niw, 32_000, 0)?, Chains::diagnose),
        "fit_mixture" if d == 2 => call(chains(&niw, 4000, 2)?, |chains| {
            chains.fit_mixture(niw::Components::Auto, |_| Ok(()))
        }),
        "step_posterior" => gibbs_step(d, 0)?,
        "step_moving" => gibbs_step(d, 1)?,
        #[cfg(feature = "candle")]
        "batch_backward" => backward(&eta)?,
        _ => return Ok(None),
    }))
}

fn in_batch<T>(
    (matrix, vector, third, fourth): (&Array2<f64>, &Array1<f64>, f64, f64),
    map: impl Fn(Items<'_>) -> Result<T> + Send + 'static,
) -> Call {
    let d = vector.len();
    let blocks = (
        copies(matrix, d),
        copies(vector, d),
        copies(&arr0(third), d),
        copies(&arr0(fourth), d),
    );
    call(blocks, move |b| map(Items::new(&b.0, &b.1, &b.2, &b.3)?))
}

/// As many copies as a batch of `baseline.py` has, each in its own memory.
fn copies<D: Dimension>(item: &ArrayRef<f64, D>, d: usize) -> Array<f64, D::Larger> {
    let item = item.view().insert_axis(Axis(0));
    let mut shape = item.raw_dim();
    shape[0] = ((1 << 20) / (d * d)).clamp(1, 4096);
    let batch = item.broadcast(shape).expect("a leading axis of length 1");
    batch.as_standard_layout().into_owned()
}

fn one_draw(
    niw: &Niw,
    mut push: impl FnMut(&ArrayRef1<f64>, Sigma<'_>) -> Result<()> + Send + 'static,
) -> Result<Call> {
    let count = (4096 / niw.dim().pow(2)).clamp(4, 64);
    let draws = niw
        .sampler()?
        .sample_iter(Xoshiro256PlusPlus::seed_from_u64(1))
        .take(count);
    let mut draws = draws
        .map(|draw| Ok((draw.mu().clone(), draw.sigma()?)))
        .collect::<Result<Vec<_>>>()?;
    let mut place = 0;
    Ok(Box::new(move || {
        place = if place + 1 == count { 0 } else { place + 1 };
        let (mu, sigma) = &mut draws[place];
        // No draw is an exact repeat of another.
        mu[0] += 1e-12;
        push(mu, Sigma::Covariance(sigma)).expect("a valid draw");
    }))
}

/// Draws whose Σ is scaled by a power of a uniform variable. With a positive power, BIC takes many components.
fn chains(niw: &Niw, count: u32, power: i32) -> Result<Chains> {
    let draws = niw
        .sampler()?
        .sample_iter(Xoshiro256PlusPlus::seed_from_u64(1));
    let mut chains = Chains::new(niw.dim())?;
    for (k, draw) in (1..=count).zip(draws) {
        let sigma = draw.sigma()? * (f64::from(k) / f64::from(count)).powi(power);
        chains.push(
            "chain",
            Some(draw.mu()),
            Sigma::Covariance(&sigma),
            Weight::Plain(1.0),
        )?;
    }
    Ok(chains)
}

/// Takes a point out of a cluster, scores it, and puts in the point that left `lag` steps ago.
fn gibbs_step(d: usize, lag: usize) -> Result<Call> {
    let mut cluster = Posterior::new(&Niw::new(
        Array1::zeros(d),
        1.0,
        Array2::eye(d),
        d as f64 + 2.0,
    )?);
    let points: Vec<Array1<f64>> = cluster::points(d).into_iter().map(Array1::from).collect();
    points[lag..].iter().try_for_each(|x| cluster.observe(x))?;
    let mut place = 0;
    Ok(Box::new(move || {
        place = (place + 1) % cluster::POINTS;
        let x = black_box(&points[place]);
        cluster.forget(x).expect("it was observed");
        black_box(cluster.ln_predictive(x).expect("a valid point"));
        let back = &points[(place + cluster::POINTS - lag) % cluster::POINTS];
        cluster.observe(back).expect("a valid point");
    }))
}

#[cfg(feature = "candle")]
fn backward(eta: &niw::Natural) -> Result<Call> {
    use niw::candle_core::{Device, Var};
    use niw::ndarray::ArrayViewD;
    use niw::tensor;

    let variable = |item: ArrayViewD<'_, f64>| {
        let batch = copies(&item, eta.dim());
        Var::from_vec(batch.iter().copied().collect(), batch.shape(), &Device::Cpu)
    };
    let scalar = |x: f64| variable(arr0(x).view().into_dyn());
    let (eta1, eta2) = (
        variable(eta.eta1().view().into_dyn())?,
        variable(eta.eta2().view().into_dyn())?,
    );
    let (eta3, eta4) = (scalar(eta.eta3())?, scalar(eta.eta4())?);
    let eta = tensor::Natural::new(&eta1, &eta2, &eta3, &eta4)?;
    Ok(call(eta, |eta| {
        Ok(tensor::log_partition(eta)?.sum_all()?.backward()?)
    }))
}
