//! A line for each subject of the sleep study.
//!
//! Reaction time on day t is normal about θ₁ + θ₂t, and each subject's θ is N(μ, Σ). EP needs an NIW prior, and
//! takes the residual standard deviation to be 25.6 ms. `by_sampling` gives it tilted moments from the model itself.

use std::collections::BTreeMap;
use std::error::Error;

use niw::ep::{self, Ep, Group, Noise, Rule, Schedule, Settings};
use niw::ndarray::{Array1, Array2, Axis, array};
use niw::rand::distr::Distribution;
use niw::rand::rngs::Xoshiro256PlusPlus;
use niw::rand::{RngExt, SeedableRng};
use niw::statrs::distribution::Normal;
use niw::{Mean, Niw, Result};

const NOISE_SD: f64 = 25.6;

/// A subject's data, and their likelihood, which is a normal in θ about the least-squares line.
pub struct Subject {
    days: Array1<f64>,
    reactions: Array1<f64>,
    mean_day: f64,
    mean_reaction: f64,
    slope: f64,
    /// The standard errors of the mean reaction and of the slope, which are independent.
    errors: [f64; 2],
}

pub fn prior() -> Result<Niw> {
    Niw::new(
        array![250.0, 0.0],
        1.0,
        array![[400.0, 0.0], [0.0, 25.0]],
        4.0,
    )
}

/// The NIW fitted to 1,000,000 JAGS draws of this model. ν and Ψ are good to about 0.5%.
pub fn long_jags_run() -> Result<Niw> {
    Niw::new(
        array![252.488, 9.639],
        11.76,
        array![[2968.0, 256.0], [256.0, 294.4]],
        9.97,
    )
}

pub fn subjects() -> Result<Vec<Subject>, Box<dyn Error>> {
    let mut series: BTreeMap<String, (Vec<f64>, Vec<f64>)> = BTreeMap::new();
    for row in
        csv::Reader::from_reader(include_str!("../data/sleepstudy.csv").as_bytes()).deserialize()
    {
        let (reaction, day, subject): (f64, f64, String) = row?;
        let (days, reactions) = series.entry(subject).or_default();
        days.push(day);
        reactions.push(reaction);
    }
    Ok(series
        .into_values()
        .map(|(days, reactions)| Subject::new(days.into(), reactions.into()))
        .collect())
}

/// The conjugate update that takes each subject's least-squares line for the truth.
pub fn plug_in(subjects: &[Subject]) -> Result<Niw> {
    prior()?.posterior(&Array2::from_shape_fn((subjects.len(), 2), |(j, k)| {
        subjects[j].line([0.0, 0.0])[k]
    }))
}

/// With the `noise` of a subject who has this many rows.
pub fn groups(subjects: &[Subject], noise: impl Fn(usize) -> Noise) -> Vec<Group<'static>> {
    let group = |subject: &Subject| {
        let x = Array2::from_shape_fn((subject.days.len(), 2), |(i, k)| [1.0, subject.days[i]][k]);
        Group::normal(x, subject.reactions.clone(), noise(subject.days.len()))
    };
    subjects.iter().map(group).collect()
}

pub fn fit(subjects: &[Subject]) -> Result<ep::Fit> {
    let known = |rows| Noise::Variances(Array1::from_elem(rows, NOISE_SD * NOISE_SD));
    ep::fit(&prior()?, &groups(subjects, known))
}

/// EP with one sampled θ an update: large steps to get near, and small ones to average the noise.
/// Returns the approximation after each sweep.
pub fn by_sampling(subjects: &[Subject], rule: Rule, seed: u64) -> Result<Vec<Niw>> {
    let mut path = Vec::new();
    let mut ep = Ep::new(&prior()?, subjects.len());
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    for (step, sweeps) in [(0.02, 500), (0.003, 2500)] {
        let settings = Settings::new()
            .rule(rule)
            .schedule(Schedule::Parallel)
            .step(step);
        for _ in 0..sweeps {
            // Sampled moments never meet a tolerance, so the schedule ends the run, not the report.
            let _ = ep.sweep(&settings, |j, cavity| {
                moments_given(cavity, subjects[j].sample_line(cavity, &mut rng)?)
            })?;
            path.push(ep.approximation().clone());
        }
    }
    Ok(path)
}

/// Given θ, the tilted distribution is the cavity updated with one observation.
fn moments_given(cavity: &Niw, theta: Array1<f64>) -> Result<Mean> {
    cavity
        .posterior(&theta.insert_axis(Axis(0)))?
        .mean_parameters()
}

impl Subject {
    fn new(days: Array1<f64>, reactions: Array1<f64>) -> Self {
        let n = days.len() as f64;
        let (mean_day, mean_reaction) = (days.sum() / n, reactions.sum() / n);
        let centred = &days - mean_day;
        let squares = centred.dot(&centred);
        let errors = [NOISE_SD / n.sqrt(), NOISE_SD / squares.sqrt()];
        Self {
            mean_day,
            mean_reaction,
            slope: centred.dot(&reactions) / squares,
            errors,
            days,
            reactions,
        }
    }

    /// θ at `z` standard errors from the least-squares line.
    fn line(&self, z: [f64; 2]) -> Array1<f64> {
        let slope = self.slope + z[1] * self.errors[1];
        array![
            self.mean_reaction + z[0] * self.errors[0] - slope * self.mean_day,
            slope
        ]
    }

    /// An exact draw: from the likelihood, kept in proportion to the predictive density.
    fn sample_line(&self, cavity: &Niw, rng: &mut Xoshiro256PlusPlus) -> Result<Array1<f64>> {
        const MOST_TRIES: usize = 1_000_000;
        let predictive = cavity.predictive()?;
        let peak = predictive.ln_pdf(predictive.location())?;
        for _ in 0..MOST_TRIES {
            let theta = self.line([(); 2].map(|()| Normal::standard().sample(rng)));
            if rng.random::<f64>().ln() < predictive.ln_pdf(&theta)? - peak {
                return Ok(theta);
            }
        }
        Err(niw::Error::Empty {
            items: "accepted draws",
        })
    }
}
