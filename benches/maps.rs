//! Analytic against AD, through the public API. `report.py` runs this and writes the README.

#[path = "shared/problem.rs"]
mod problem;

use std::hint::black_box;
use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, SamplingMode};
use niw::rand::SeedableRng;
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::{Accumulator, Result, Reverse, Sigma, analytic};
use problem::{DIMENSIONS, Problem, algorithm_1};

type Group<'a> = BenchmarkGroup<'a, WallTime>;

/// Beyond this, one element-wise gradient takes minutes.
const LARGEST_ELEMENTWISE: usize = 64;

fn main() -> Result<()> {
    let settings = Criterion::default()
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(400));
    let mut criterion = settings
        .sample_size(10)
        .nresamples(1001)
        .configure_from_args();
    for d in DIMENSIONS {
        let (problem, mut group) = (Problem::new(d)?, criterion.benchmark_group(format!("d{d}")));
        group.sampling_mode(SamplingMode::Flat);
        maps(&mut group, &problem);
        fit(&mut group, &problem)?;
        #[cfg(feature = "candle")]
        tensors::run(&mut group, &problem)?;
    }
    criterion.final_summary();
    Ok(())
}

fn time<I: ?Sized, O>(group: &mut Group<'_>, name: &str, input: &I, f: impl Fn(&I) -> Result<O>) {
    group.bench_function(name, |bencher| {
        bencher.iter(|| f(black_box(input)).expect("the problem has an answer"))
    });
}

fn maps(group: &mut Group<'_>, Problem { niw, mean, c }: &Problem) {
    let (d, eta) = (niw.dim(), niw.natural());
    time(group, "forward_analytic", &eta, analytic::forward);
    time(group, "forward_dual", &eta, niw::forward);
    if d <= LARGEST_ELEMENTWISE {
        time(group, "forward_elementwise", &eta, niw::forward_elementwise);
    }
    time(group, "root_analytic", &(d, *c), |&(d, c)| {
        analytic::solve_nu(d, c)
    });
    time(group, "root_dual", &(d, *c), |&(d, c)| niw::solve_nu(d, c));
    time(group, "root_algorithm_1", &(d, *c), |&(d, c)| {
        algorithm_1(d).solve_nu(d, c)
    });
    time(group, "reverse_analytic", mean, analytic::reverse);
    time(group, "reverse_unchecked", mean, |m| {
        Reverse::new().check(false).run(m)
    });
    time(group, "reverse_checked", mean, niw::reverse);
}

fn fit(group: &mut Group<'_>, problem: &Problem) -> Result<()> {
    let draws = problem
        .niw
        .sampler()?
        .sample_iter(Xoshiro256PlusPlus::seed_from_u64(1))
        .take(4);
    let draws = draws
        .map(|draw| Ok((draw.mu().clone(), draw.sigma()?)))
        .collect::<Result<Vec<_>>>()?;
    let (mut accumulator, mut stream) =
        (Accumulator::new(problem.niw.dim())?, draws.iter().cycle());
    group.bench_function("fit_one_draw", |bencher| {
        bencher.iter(|| {
            stream.next().map(|(mu, sigma)| {
                accumulator
                    .push(mu, Sigma::Covariance(sigma))
                    .expect("a valid draw")
            })
        });
    });
    Ok(())
}

#[cfg(feature = "candle")]
mod tensors {
    use niw::candle_core::{Device, Tensor, Var};
    use niw::ndarray::{ArrayRef, Dimension, arr0};
    use niw::{Result, tensor};

    use super::{Group, Problem, time};

    /// `items` copies of an array, each in its own memory.
    fn copies<D: Dimension>(array: &ArrayRef<f64, D>, items: usize) -> Result<Tensor> {
        let values: Vec<f64> = array.iter().copied().collect();
        Ok(Tensor::from_vec(
            values.repeat(items),
            [&[items], array.shape()].concat(),
            &Device::Cpu,
        )?)
    }

    /// Each time is for a whole batch, of the size that `baseline.py` uses.
    pub fn run(group: &mut Group<'_>, Problem { niw, mean, .. }: &Problem) -> Result<()> {
        let (eta, items) = (niw.natural(), ((1 << 20) / niw.dim().pow(2)).clamp(1, 4096));
        let scalar = |x: f64| copies(&arr0(x), items);
        let parts = [
            copies(eta.eta1(), items)?,
            copies(eta.eta2(), items)?,
            scalar(eta.eta3())?,
            scalar(eta.eta4())?,
        ];
        let parts = parts
            .iter()
            .map(Var::from_tensor)
            .collect::<Result<Vec<Var>, _>>()?;
        let eta = tensor::Natural::new(&parts[0], &parts[1], &parts[2], &parts[3])?;
        time(group, "batch_backward", &eta, |eta| {
            Ok(tensor::log_partition(eta)?.sum_all()?.backward()?)
        });

        let m = tensor::Mean::new(
            &copies(mean.m1(), items)?,
            &copies(mean.m2(), items)?,
            &scalar(mean.m3())?,
            &scalar(mean.m4())?,
        )?;
        time(group, "batch_reverse", &m, tensor::reverse);
        Ok(())
    }
}
