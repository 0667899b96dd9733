//! At the ends of `f64`, every function gives finite numbers or an error.

use std::collections::BTreeMap;
use std::panic::Location;

use niw::analytic::{self, Algorithm1};
use niw::ndarray::{Array1, Array2};
use niw::rand::distr::Distribution;
use niw::rand::seq::IndexedRandom;
use niw::{Accumulator, Estimate, Mean, Natural, Niw, Result, Sigma};

use crate::support::*;

const SIZES: [f64; 15] = [
    5e-324, 1e-308, 1e-200, 1e-100, 1e-17, 0.3, 0.3, 1.0, 1.0, 7.0, 1e17, 1e100, 1e200, 1e300,
    1.7e308,
];

fn size(rng: &mut Rng) -> f64 {
    *SIZES.choose(rng).unwrap()
}

fn vector(rng: &mut Rng, d: usize) -> Array1<f64> {
    Array1::from_shape_simple_fn(d, || size(rng) * [-1.0, 0.0, 1.0].choose(rng).unwrap())
}

fn definite(rng: &mut Rng, d: usize) -> Array2<f64> {
    let units = Array1::from_shape_simple_fn(d, || size(rng).sqrt());
    Array2::from_shape_fn((d, d), |(i, j)| {
        units[i] * units[j] * 0.5_f64.powi(i.abs_diff(j) as i32)
    })
}

fn extreme_niw(rng: &mut Rng, d: usize) -> Niw {
    let mut attempt = || {
        Niw::new(
            vector(rng, d),
            size(rng),
            definite(rng, d),
            (d - 1) as f64 + size(rng),
        )
    };
    std::iter::repeat_with(&mut attempt)
        .find_map(Result::ok)
        .unwrap()
}

/// For each line that calls `assert_finite`, how many calls there were and how many had an answer.
#[derive(Debug, Default)]
struct Tally(BTreeMap<u32, (u32, u32)>);

impl Tally {
    #[track_caller]
    fn assert_finite(&mut self, result: Result<Vec<f64>>, input: &impl std::fmt::Debug) {
        let (calls, answers) = self.0.entry(Location::caller().line()).or_default();
        (*calls, *answers) = (*calls + 1, *answers + u32::from(result.is_ok()));
        match result {
            Ok(values) => assert!(
                values.iter().all(|x| x.is_finite()),
                "{values:?} from {input:?}"
            ),
            Err(error) => assert!(!error.to_string().contains("NaN"), "{error} from {input:?}"),
        }
    }

    /// Most of these inputs have no answer, but a function that refuses them all must not pass.
    fn assert_answers(&self, least_share: f64) {
        let enough =
            |&(calls, answers): &(u32, u32)| f64::from(answers) >= least_share * f64::from(calls);
        assert!(self.0.values().all(enough), "{self:?}");
    }
}

fn all(value: impl FourBlocks) -> Vec<f64> {
    value.blocks().concat()
}

fn estimate(found: Estimate) -> Vec<f64> {
    [
        all(found.niw().clone()),
        all(found.natural().clone()),
        vec![found.relative_error()],
    ]
    .concat()
}

#[test]
fn the_maps() {
    let (rng, mut tally) = (&mut rng(1), Tally::default());
    for d in [1, 2, 3, 13]
        .into_iter()
        .flat_map(|d| vec![d; 20_000 / (d * d)])
    {
        let eta = Natural::new(
            definite(rng, d),
            vector(rng, d),
            size(rng),
            (d - 1) as f64 + size(rng),
        )
        .unwrap();
        let m = Mean::new(
            -definite(rng, d),
            vector(rng, d),
            -size(rng),
            vector(rng, 1)[0],
        )
        .unwrap();
        tally.assert_finite(niw::log_partition(&eta).map(|a| vec![a]), &eta);
        tally.assert_finite(niw::forward(&eta).map(all), &eta);
        tally.assert_finite(niw::forward_elementwise(&eta).map(all), &eta);
        tally.assert_finite(analytic::forward(&eta).map(all), &eta);
        tally.assert_finite(eta.niw().map(all), &eta);
        tally.assert_finite(niw::fisher_product(&eta, &eta).map(all), &eta);
        tally.assert_finite(niw::inverse_fisher_product(&eta, &m).map(all), &(&eta, &m));
        tally.assert_finite(niw::reverse(&m).map(estimate), &m);
        tally.assert_finite(analytic::reverse(&m).map(estimate), &m);
        tally.assert_finite(Algorithm1::new().run(&m).map(estimate), &m);
    }
    tally.assert_answers(0.14);
}

#[test]
fn the_distribution() {
    let (rng, mut tally) = (&mut rng(2), Tally::default());
    for d in [1, 2, 3].into_iter().flat_map(|d| vec![d; 6000]) {
        let pair @ (p, q) = &(extreme_niw(rng, d), extreme_niw(rng, d));
        let rows = Array2::from_shape_vec((2, d), vector(rng, 2 * d).to_vec()).unwrap();
        let predictive = p.predictive().and_then(|t| t.ln_pdf(q.mu0()));
        let scalar = |x: f64| vec![x];
        tally.assert_finite(p.kl(q).map(scalar), pair);
        tally.assert_finite(p.ln_pdf(q.mu0(), q.psi()).map(scalar), pair);
        tally.assert_finite(p.ln_marginal_likelihood(&rows).map(scalar), pair);
        tally.assert_finite(predictive.map(scalar), pair);
        assert!(
            p.kl(q).unwrap_or(0.0) >= 0.0 && p.kl(p) == Ok(0.0),
            "{pair:?}"
        );
        assert!(
            p.entropy().is_finite() || (p.entropy() > 0.0 && p.nu() < 1e-307),
            "{p:?}"
        );
        assert!(!p.sigma_sd().is_some_and(|sd| sd.is_any_nan()), "{p:?}");
        tally.assert_finite(p.posterior(&rows).map(all), pair);
        tally.assert_finite(
            Niw::merge([(size(rng), p), (size(rng), q)]).map(estimate),
            pair,
        );
        let draw = p.sampler().map(|sampler| sampler.sample(rng));
        tally.assert_finite(
            draw.map(|draw| {
                draw.mu()
                    .iter()
                    .copied()
                    .chain(draw.cholesky().diag().ln())
                    .collect()
            }),
            p,
        );

        let mut accumulator = Accumulator::new(d).unwrap();
        let pushed = [p, q].into_iter().try_for_each(|at| {
            accumulator.push_weighted(at.mu0(), Sigma::Covariance(at.psi()), size(rng))
        });
        tally.assert_finite(pushed.and_then(|()| accumulator.fit()).map(estimate), pair);
    }
    tally.assert_answers(0.06);
}
