//! Everything that is timed, through the public API.

use std::hint::black_box;

use niw::batch::{self, Items};
use niw::ndarray::{Array, ArrayRef, Axis, Dimension, arr0};
use niw::rand::SeedableRng;
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::{Accumulator, Result, Reverse, Sigma, analytic};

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
    "batch_reverse",
    "fit_one_draw",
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
        "batch_reverse" => {
            let scalar = |x: f64| copies(&arr0(x), d);
            let m = (
                copies(mean.m1(), d),
                copies(mean.m2(), d),
                scalar(mean.m3()),
                scalar(mean.m4()),
            );
            call(m, |m| {
                batch::reverse(Items::new(&m.0, &m.1, &m.2, &m.3)?).complete()
            })
        }
        "fit_one_draw" => fit_one_draw(&niw)?,
        #[cfg(feature = "candle")]
        "batch_backward" => backward(&eta)?,
        _ => return Ok(None),
    }))
}

/// As many copies as a batch of `baseline.py` has, each in its own memory.
fn copies<D: Dimension>(item: &ArrayRef<f64, D>, d: usize) -> Array<f64, D::Larger> {
    let item = item.view().insert_axis(Axis(0));
    let mut shape = item.raw_dim();
    shape[0] = ((1 << 20) / (d * d)).clamp(1, 4096);
    let batch = item.broadcast(shape).expect("a leading axis of length 1");
    batch.as_standard_layout().into_owned()
}

fn fit_one_draw(niw: &niw::Niw) -> Result<Call> {
    let draws = niw
        .sampler()?
        .sample_iter(Xoshiro256PlusPlus::seed_from_u64(1))
        .take(4);
    let draws = draws
        .map(|draw| Ok((draw.mu().clone(), draw.sigma()?)))
        .collect::<Result<Vec<_>>>()?;
    let (mut accumulator, mut place) = (Accumulator::new(niw.dim())?, 0);
    Ok(Box::new(move || {
        place = (place + 1) % draws.len();
        let (mu, sigma) = &draws[place];
        accumulator
            .push(mu, Sigma::Covariance(sigma))
            .expect("a valid draw");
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
