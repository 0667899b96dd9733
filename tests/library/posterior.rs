//! Observations that come and go, against the batch update.

#[path = "../../examples/clusters/gibbs.rs"]
mod gibbs;

use std::collections::BTreeMap;

use approx::assert_relative_eq;
use niw::ndarray::{Array1, Array2, Axis, array, s};
use niw::rand::RngExt;
use niw::{Error, Niw, Posterior};

use crate::support::*;

/// A prior and rows, in mixed units, `offset` standard deviations from 0, and with correlations of
/// about 1 − `thinness`².
fn problem(rng: &mut Rng, d: usize, n: usize, offset: f64, thinness: f64) -> (Niw, Array2<f64>) {
    let map = Array2::from_shape_fn((d, d), |(i, j)| {
        10_f64.powi(40 * (j as i32 % 3 - 1))
            * if i == 0 {
                1.0
            } else {
                thinness * f64::from(i == j)
            }
    });
    let (plain, centre) = (random_niw(rng, d), &map.row(0) * offset);
    let psi = map.t().dot(plain.psi()).dot(&map);
    (
        Niw::new(
            plain.mu0().dot(&map) + &centre,
            plain.lambda(),
            psi,
            plain.nu(),
        )
        .unwrap(),
        normals(rng, n, d).dot(&map) + centre,
    )
}

fn observed(prior: &Niw, rows: &Array2<f64>) -> Posterior {
    let mut posterior = Posterior::new(prior);
    rows.rows()
        .into_iter()
        .for_each(|x| posterior.observe(&x).unwrap());
    posterior
}

/// The largest error of Ψ or μ₀, with each entry on its own scale.
fn error(found: &Posterior, expected: &Niw) -> f64 {
    let (found, sizes) = (found.niw().unwrap(), expected.psi().diag().sqrt());
    assert_relative_eq!(
        [found.lambda(), found.nu()][..],
        [expected.lambda(), expected.nu()][..],
        max_relative = 1e-15
    );
    let of_psi = (found.psi() - expected.psi()) / &sizes / sizes.view().insert_axis(Axis(1));
    let of_mu = (found.mu0() - expected.mu0()) / (&sizes + expected.mu0().abs());
    of_psi
        .iter()
        .chain(&of_mu)
        .fold(0.0, |worst, x| x.abs().max(worst))
}

#[test]
fn it_agrees_with_the_batch_update() {
    let mut rng = rng(1);
    for d in [1, 2, 3, 10, 17, 50] {
        for (offset, thinness) in [(0.0, 1.0), (5e6, 1.0), (0.0, 1e-3), (5e6, 1e-3)] {
            let (prior, rows) = problem(&mut rng, d, 40, offset, thinness);
            let mut posterior = observed(&prior, &rows);
            for gone in 0..40 {
                let (x, kept) = (rows.row(gone), rows.slice(s![gone + 1.., ..]));
                posterior.forget(&x).unwrap();
                let expected = prior.posterior(&kept).unwrap();
                assert!(error(&posterior, &expected) < 1e-12);
                // The batch update rounds μ₀, and Ψ, whose thin directions then lose digits.
                let slack = 1e-12 * (d as f64) * (1.0 / thinness + 1e-2 * offset) / thinness;
                assert_relative_eq!(
                    posterior.ln_predictive(&x).unwrap(),
                    expected.predictive().unwrap().ln_pdf(&x).unwrap(),
                    epsilon = slack,
                    max_relative = 1e-12
                );
                assert_relative_eq!(
                    posterior.ln_marginal_likelihood().unwrap(),
                    prior.ln_marginal_likelihood(&kept).unwrap(),
                    epsilon = slack,
                    max_relative = 1e-11
                );
            }
            assert_eq!(
                (
                    posterior.niw().unwrap(),
                    posterior.ln_marginal_likelihood().unwrap()
                ),
                (prior, 0.0)
            );
        }
    }
}

#[test]
fn a_vague_prior_far_from_the_data_costs_nothing() {
    let prior = Niw::new(Array1::zeros(3), 1e-14, Array2::eye(3), 2.5).unwrap();
    let rows = normals(&mut rng(2), 30, 3) + 5e6;
    let mut posterior = observed(&prior, &rows);
    (0..28).for_each(|row| posterior.forget(&rows.row(row)).unwrap());
    assert!(
        error(
            &posterior,
            &prior.posterior(&rows.slice(s![28.., ..])).unwrap()
        ) < 1e-12
    );
}

#[test]
fn rounding_does_not_build_up() {
    let mut rng = rng(3);
    for (d, n, offset, thinness) in [
        (2, 3, 0.0, 1.0),
        (2, 50, 5e6, 1e-4),
        (5, 8, 5e6, 1.0),
        (10, 100, 0.0, 1e-4),
    ] {
        let (prior, rows) = problem(&mut rng, d, n, offset, thinness);
        let mut posterior = observed(&prior, &rows);
        for _ in 0..200_000 {
            // Two points leave, so that neither returns by the shortcut for the latest.
            let first = rng.random_range(0..n);
            let pair = [rows.row(first), rows.row((first + 1) % n)];
            pair.iter().try_for_each(|x| posterior.forget(x)).unwrap();
            pair.iter().try_for_each(|x| posterior.observe(x)).unwrap();
        }
        let error = error(&posterior, &prior.posterior(&rows).unwrap());
        println!("d = {d}, n = {n}: {error:.1e}");
        assert!(error < 1e-10);
    }
}

#[test]
fn forgetting_outliers_is_right_or_asks_for_a_rebuild() {
    let (mut rng, mut worst, mut outcomes) = (rng(4), 0.0_f64, [0, 0]);
    for case in 0..3000 {
        let (d, offset, thinness) = (
            [1, 2, 5, 20][case % 4],
            [0.0, 5e6][case / 4 % 2],
            [1.0, 1e-3][case / 8 % 2],
        );
        let (prior, rows) = problem(&mut rng, d, 1 + case % 7, offset, thinness);
        let (mut posterior, size) = (
            observed(&prior, &rows),
            10_f64.powf(rng.random_range(0.0..9.0)),
        );
        // A ladder of outliers hides its height, because each step down is small.
        let direction =
            normals(&mut rng, 1, d).row(0).mapv(|z| z.powi(3)) * prior.psi().diag().sqrt();
        let ladder: Vec<Array1<f64>> = (0..1 + case as i32 % 5)
            .rev()
            .map(|rung| &direction * (size / 30_f64.powi(rung)) + prior.mu0())
            .collect();
        ladder.iter().for_each(|x| posterior.observe(x).unwrap());
        let mut before = posterior.clone();
        match ladder.iter().rev().try_for_each(|x| {
            before = posterior.clone();
            posterior.forget(x)
        }) {
            Ok(()) => {
                let score = |posterior: &Posterior| posterior.ln_predictive(&rows.row(0)).unwrap();
                assert_relative_eq!(
                    score(&posterior),
                    score(&observed(&prior, &rows)),
                    epsilon = 1e-6
                );
                (worst, outcomes[0]) = (
                    worst.max(error(&posterior, &prior.posterior(&rows).unwrap())),
                    outcomes[0] + 1,
                )
            }
            Err(error) => {
                assert!(
                    matches!(error, Error::NeedsRebuild { .. }) && size > thinness,
                    "{case}: {error} at {size}"
                );
                assert_eq!(
                    posterior.ln_predictive(&rows.row(0)),
                    before.ln_predictive(&rows.row(0))
                );
                outcomes[1] += 1;
            }
        }
    }
    println!("{outcomes:?} kept and refused; worst error {worst:.1e}");
    assert!(worst < 1e-8 && outcomes.iter().all(|&count| count > 500));
}

#[test]
fn errors_leave_the_state_as_it_was() {
    let (rows, stranger) = (normals(&mut rng(5), 4, 3), array![30.0, -30.0, 30.0]);
    assert_error!(
        Posterior::new(&p()).forget(&rows.row(0)),
        Error::Empty { .. }
    );
    assert_error!(
        observed(&p(), &rows.slice(s![..1, ..]).to_owned()).forget(&rows.row(1)),
        Error::NotObserved { observations: 1 }
    );
    let mut posterior = observed(&p(), &rows);
    let before = posterior.niw().unwrap();
    assert_error!(
        posterior.forget(&stranger),
        Error::NotObserved { observations: 4 }
    );
    assert_error!(
        posterior.forget(&(&stranger * 1e200)),
        Error::NotObserved { .. }
    );
    assert_error!(
        posterior.observe(&(&stranger * 1e200)),
        Error::Overflow { .. }
    );
    assert_error!(
        posterior.observe(&array![0.0, f64::NAN, 0.0]),
        Error::NotFinite { .. }
    );
    assert_error!(posterior.ln_predictive(&array![0.0]), Error::Shape { .. });
    assert_eq!(posterior.niw().unwrap(), before);

    // A point that goes straight back restores the state, and a refusal in between does no harm.
    posterior
        .forget(&rows.row(2))
        .and_then(|()| posterior.observe(&rows.row(2)))
        .unwrap();
    assert_eq!(posterior.niw().unwrap(), before);
    posterior.forget(&rows.row(2)).unwrap();
    assert!(posterior.forget(&stranger).is_err());
    posterior.observe(&rows.row(2)).unwrap();
    assert!(error(&posterior, &before) < 1e-14);

    // Ψ would stay positive definite, but fall below the prior's.
    let prior = Niw::new(array![0.0], 1.0, array![[100.0]], 3.0).unwrap();
    assert_error!(
        observed(&prior, &array![[0.1], [-0.1]]).forget(&array![3.0]),
        Error::NotObserved { .. }
    );
}

#[test]
fn whole_weights_are_repeated_rows() {
    let (prior, mut rows) = problem(&mut rng(6), 3, 4, 5e6, 1.0);
    let repeated = observed(&prior, &rows.select(Axis(0), &[1, 1, 1, 2, 3, 3]));
    rows.row_mut(0).fill(1e300);
    assert!(
        error(
            &repeated,
            &prior
                .posterior_weighted(&rows, &array![0.0, 3.0, 1.0, 2.0])
                .unwrap()
        ) < 1e-13
    );
    assert_eq!(
        prior.posterior_weighted(&rows, &Array1::zeros(4)).unwrap(),
        prior
    );
    assert_error!(
        prior.posterior_weighted(&rows, &array![1.0]),
        Error::Shape { .. }
    );
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        let refusal = prior
            .posterior_weighted(&rows, &array![0.0, 1.0, bad, 1.0])
            .unwrap_err();
        assert!(matches!(refusal, Error::Item { index, .. } if index == [2]));
    }
}

#[test]
fn the_expected_log_likelihood_is_the_textbook_s_at_any_offset() {
    let (p, rows) = (p(), (normals(&mut rng(7), 5, 3) * 64.0).round() / 64.0);
    let digammas: f64 = (0..3)
        .map(|i| niw::math::digamma((p.nu() - f64::from(i)) / 2.0).unwrap())
        .sum();
    let constant = digammas
        - niw::math::ln_det(p.psi()).unwrap()
        - 3.0 * (std::f64::consts::PI.ln() + 1.0 / p.lambda());
    let expected = rows.map_axis(Axis(1), |x| {
        let gap = &x - p.mu0();
        0.5 * (constant - p.nu() * gap.dot(&niw::math::solve(p.psi(), &gap).unwrap()))
    });
    for offset in [0.0, 1e9] {
        assert_relative_eq!(
            shifted(&p, offset)
                .expected_ln_likelihood(&(&rows + offset))
                .unwrap(),
            expected,
            max_relative = 1e-13
        );
    }
}

#[test]
fn the_gibbs_sampler_visits_each_partition_as_often_as_it_should() {
    const SWEEPS: usize = 200_000;
    let (prior, alpha) = (
        Niw::new(array![0.0, 0.0], 0.5, Array2::eye(2), 3.5).unwrap(),
        0.7_f64,
    );
    let rows = array![[0.0, 0.1], [0.4, -0.3], [1.5, 1.2], [1.9, 0.8], [-1.0, 1.4]];
    let extend = |partitions: Vec<Vec<usize>>, _| {
        let longer = |labels: Vec<usize>| {
            (0..=labels.iter().max().unwrap() + 1).map(move |k| [&labels[..], &[k]].concat())
        };
        partitions.into_iter().flat_map(longer).collect()
    };
    let partitions = (1..5).fold(vec![vec![0]], extend);
    let weight = |labels: &Vec<usize>| {
        let cluster = |k: usize| {
            let members: Vec<usize> = (0..5).filter(|&row| labels[row] == k).collect();
            alpha
                * (1..members.len()).product::<usize>() as f64
                * prior
                    .ln_marginal_likelihood(&rows.select(Axis(0), &members))
                    .unwrap()
                    .exp()
        };
        (0..=*labels.iter().max().unwrap())
            .map(cluster)
            .product::<f64>()
    };
    let (mut mixture, mut rng, mut visits) = (
        gibbs::Mixture::new(&prior, alpha, &rows),
        rng(8),
        BTreeMap::new(),
    );
    for _ in 0..SWEEPS {
        mixture.sweep(&mut rng).unwrap();
        *visits.entry(mixture.partition()).or_insert(0.0) += 1.0;
    }
    let total: f64 = partitions.iter().map(weight).sum();
    assert_eq!(partitions.len(), 52);
    for labels in &partitions {
        let expected = SWEEPS as f64 * weight(labels) / total;
        assert!(
            (visits[labels] - expected).abs() < 5.0 * expected.sqrt(),
            "{labels:?}"
        );
    }
}
