//! The gamma family from its log-partition function alone: tested on draws, then fitted to the
//! sleep study's reaction times. `examples/data/README.md` gives their credit.

use std::error::Error;

use niw::family::{self, LogPartition, Params};
use niw::math::{Number, ln_gamma};
use niw::rand::SeedableRng;
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::verify::{check_moments, check_reverse};

/// p(x) = exp(shape · ln x − rate · x − A) / x, so the statistic is (ln x, −x).
struct Gamma;

impl LogPartition for Gamma {
    fn log_partition<T: Number>(&self, eta: &Params<T>) -> niw::Result<T> {
        let (shape, rate) = (eta.scalar("shape")?, eta.scalar("rate")?);
        Ok(ln_gamma(shape)? - shape * rate.ln())
    }
}

fn pair(shape: f64, rate: f64) -> Params {
    Params::new()
        .with_scalar("shape", shape)
        .with_scalar("rate", rate)
}

fn main() -> Result<(), Box<dyn Error>> {
    let draws = niw::statrs::distribution::Gamma::new(3.0, 2.0)?
        .sample_iter(Xoshiro256PlusPlus::seed_from_u64(1));
    let statistics = draws.take(100_000).map(|x: f64| pair(x.ln(), -x));
    println!(
        "A against draws:\n{}\n",
        check_moments(&Gamma, &pair(3.0, 2.0), statistics)?
    );

    let rows =
        csv::Reader::from_reader(include_str!("data/sleepstudy.csv").as_bytes()).into_deserialize();
    let rows = rows.collect::<Result<Vec<(f64, u32, u32)>, _>>()?;
    let mut first = None;
    for day in [0, 3, 6, 9] {
        let times: Vec<f64> = rows
            .iter()
            .filter(|row| row.1 == day)
            .map(|row| row.0)
            .collect();
        let average =
            |f: &dyn Fn(f64) -> f64| times.iter().map(|&x| f(x)).sum::<f64>() / times.len() as f64;
        let mean = average(&|x| x);
        let m = pair(average(&f64::ln), -mean);

        // Maximum likelihood is the reverse map of the average statistic.
        let found = family::reverse(&Gamma, &m, &pair(1.0, 1.0))?;
        let eta = found.natural();
        let (shape, rate) = (eta.scalar("shape")?, eta.scalar("rate")?);
        let kl = family::kl(&Gamma, eta, first.get_or_insert_with(|| eta.clone()))?;
        println!(
            "Day {day}: shape {shape:.2}, mean {:.1} ms, KL from day 0 {kl:.3} ({} steps, relative error {:.0e})",
            shape / rate,
            found.iterations(),
            found.relative_error()
        );

        if day == 9 {
            let rate = mean / average(&|x| (x - mean).powi(2));
            let report = check_reverse(&Gamma, &m, &pair(mean * rate, rate))?;
            println!("\nMatching the mean and variance is not the reverse map:\n{report}");
        }
    }
    Ok(())
}
