//! Monte Carlo errors and warnings, on chains whose truth is known.

use std::collections::BTreeMap;

use niw::ndarray::{Array1, Array2};
use niw::rand::RngExt;
use niw::{Chains, Diagnosis, Error, Niw, Sigma, WarningKind, Weight};

use crate::support::*;

/// μ, and the precision Σ⁻¹.
type Point = (Array1<f64>, Array2<f64>);

const LAMBDA: f64 = 5.0;

/// Ψ = I, but for mixed units and a μ₀ far from 0.
fn truth(d: usize, gap: usize) -> Niw {
    let units = Array1::from_shape_fn(d, |i| 10_f64.powi(3 * (i as i32 % 3)));
    Niw::new(
        &units * 1e4,
        LAMBDA,
        Array2::from_diag(&(&units * &units)),
        (d - 1 + gap) as f64,
    )
    .unwrap()
}

/// A chain whose every draw is exactly from [`truth`]: a function of normals that follow AR(1).
fn chain(p: &Niw, n: usize, rho: f64, rng: &mut Rng) -> Vec<Point> {
    let (d, nu, units) = (p.dim(), p.nu() as usize, p.psi().diag().sqrt());
    let mut z = normals(rng, nu + 1, d);
    let draw = |_| {
        z = &z * rho + normals(rng, nu + 1, d) * (1.0 - rho * rho).sqrt();
        let rows = &z.slice(niw::ndarray::s![1.., ..]) / &units;
        let precision = rows.t().dot(&rows);
        // With Σ⁻¹ = LLᵀ, Σ times Lz has the covariance Σ.
        let pull = lower_factor(&precision).dot(&z.row(0));
        (
            p.mu0() + niw::math::solve(&precision, &pull).unwrap() / LAMBDA.sqrt(),
            precision,
        )
    };
    (0..n).map(draw).collect()
}

fn lower_factor(a: &Array2<f64>) -> Array2<f64> {
    let mut l = Array2::<f64>::zeros(a.dim());
    for (i, j) in (0..a.nrows()).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let rest = a[[i, j]] - l.row(i).dot(&l.row(j));
        l[[i, j]] = if i == j {
            rest.sqrt()
        } else {
            rest / l[[j, j]]
        };
    }
    l
}

fn gather(chains: &[Vec<Point>], weight: impl Fn(usize) -> Weight) -> Chains {
    let mut all = Chains::new(chains[0][0].0.len()).unwrap();
    for (c, chain) in chains.iter().enumerate() {
        let name = format!("chain {c}");
        for (row, (mu, precision)) in chain.iter().enumerate() {
            all.push(&name, Some(mu), Sigma::Precision(precision), weight(row))
                .unwrap();
        }
    }
    all
}

fn diagnose(chains: &[Vec<Point>]) -> Diagnosis {
    gather(chains, |_| Weight::Plain(1.0)).diagnose().unwrap()
}

#[track_caller]
fn message(diagnosis: &Diagnosis, kind: WarningKind) -> String {
    let found = diagnosis
        .warnings()
        .iter()
        .find(|warning| warning.kind() == kind);
    found
        .unwrap_or_else(|| panic!("no {kind} in {:?}", diagnosis.warnings()))
        .to_string()
}

/// `NIW_SEEDS` multiplies the runs, for the figures in the guide.
#[test]
fn errors_cover_the_truth_and_clean_chains_raise_few_alarms() {
    let more: usize = std::env::var("NIW_SEEDS").map_or(1, |seeds| seeds.parse().unwrap());
    // d, ν − (d − 1), chains, draws in each, correlation, spread of the log weights, runs.
    let settings = [
        (1, 4, 1, 30, 0.0, 0.0, 400),
        (3, 30, 1, 30, 0.0, 0.0, 400),
        (3, 3, 2, 100, 0.0, 0.0, 300),
        (2, 10, 1, 400, 0.0, 1.0, 300),
        (2, 10, 1, 400, 0.8, 0.0, 300),
        (2, 3, 1, 1000, 0.9, 0.0, 200),
        (3, 10, 4, 250, 0.8, 0.0, 200),
        (2, 10, 4, 1000, 0.95, 0.0, 60),
        (10, 10, 2, 200, 0.5, 0.0, 60),
        (50, 20, 1, 400, 0.0, 0.0, 20),
    ];
    let (mut all_runs, mut all_alarms) = (0, 0);
    for (seed, (d, gap, count, n, rho, spread, runs)) in (0..).zip(settings) {
        let (p, mut rng, runs) = (truth(d, gap), rng(seed), runs * more);
        let (mut covered, mut judged, mut alarms, mut kinds) = ([0.0; 4], 0.0, 0, BTreeMap::new());
        for _ in 0..runs {
            let chains: Vec<_> = (0..count).map(|_| chain(&p, n, rho, &mut rng)).collect();
            let ln_weights = normals(&mut rng, 1, n) * spread + 800.0;
            let chains = gather(&chains, |row| Weight::Log(ln_weights[[0, row]]));
            let (found, diagnosis) = (
                chains.accumulator().fit().unwrap(),
                chains.diagnose().unwrap(),
            );
            alarms += usize::from(!diagnosis.warnings().is_empty());
            diagnosis
                .warnings()
                .iter()
                .for_each(|warning| *kinds.entry(warning.kind().to_string()).or_insert(0) += 1);
            let Some(mcse) = diagnosis.mcse() else {
                continue;
            };
            let errors = [
                mcse.psi().iter().copied().collect(),
                mcse.mu0().to_vec(),
                vec![mcse.lambda()],
                vec![mcse.nu()],
            ];
            for (k, (found, truth)) in found.niw().blocks().iter().zip(p.blocks()).enumerate() {
                let inside =
                    (0..truth.len()).filter(|&i| (found[i] - truth[i]).abs() <= 2.0 * errors[k][i]);
                covered[k] += inside.count() as f64 / truth.len() as f64;
            }
            judged += 1.0;
        }
        let shares = covered.map(|count| count / judged);
        println!(
            "d = {d}, {count} × {n}, ρ = {rho}: Ψ μ₀ λ ν covered {shares:.3?}; {alarms} alarms in {runs}: {kinds:?}"
        );
        // Each bound is the promise, plus two standard errors of this many runs.
        let slack = |share: f64| 2.0 * (share * (1.0 - share) / runs as f64).sqrt();
        assert!(shares.iter().all(|&share| share >= 0.88 - slack(0.88)));
        assert!(shares[0] < 0.995);
        assert!(alarms as f64 <= (0.03 + slack(0.03)) * runs as f64);
        (all_runs, all_alarms) = (all_runs + runs, all_alarms + alarms);
    }
    assert!(all_alarms as f64 <= 0.03 * all_runs as f64);
}

fn for_some_dimensions(test: impl Fn(&Niw, &mut Rng)) {
    for (seed, d) in (100..).zip([1, 2, 2, 3, 5, 8, 25]) {
        test(&truth(d, 30), &mut rng(seed));
    }
}

/// The standard deviation of the last coordinate of μ.
fn sd(p: &Niw) -> f64 {
    p.mu_covariance().unwrap().diag().last().unwrap().sqrt()
}

#[test]
fn a_chain_that_sits_elsewhere_is_named() {
    for_some_dimensions(|p, rng| {
        let mut chains: Vec<_> = (0..4).map(|_| chain(p, 300, 0.5, rng)).collect();
        chains[2]
            .iter_mut()
            .for_each(|(mu, _)| mu[p.dim() - 1] += sd(p));
        let words = message(&diagnose(&chains), WarningKind::ChainsDisagree);
        assert!(
            words.starts_with("chain 2 differs") && words.contains(&format!("μ[{}]", p.dim())),
            "{words}"
        );
    });
}

#[test]
fn chains_that_differ_only_in_a_correlation_disagree() {
    let (p, mut rng) = (truth(2, 30), rng(1));
    let chains = [0.3, -0.3].map(|slope| {
        let mixing = niw::ndarray::array![[1.0, slope * 1e-3], [0.0, 1.0]];
        chain(&p, 200, 0.0, &mut rng)
            .into_iter()
            .map(|(mu, precision)| (mu, mixing.t().dot(&precision).dot(&mixing)))
            .collect()
    });
    assert!(
        message(&diagnose(&chains), WarningKind::ChainsDisagree).contains("partial correlation")
    );
}

#[test]
fn the_advised_skip_removes_a_warm_up() {
    for_some_dimensions(|p, rng| {
        for (length, fades) in [(30, false), (100, true), (350, false)] {
            let mut draws = chain(p, 600, 0.5, rng);
            for (row, (mu, _)) in draws.iter_mut().enumerate().take(length) {
                mu[p.dim() - 1] += sd(p)
                    * if fades {
                        20.0 * (-0.05 * row as f64).exp()
                    } else {
                        5.0
                    };
            }
            let words = message(&diagnose(&[draws.clone()]), WarningKind::Drift);
            let skip: usize = words
                .split("--skip ")
                .nth(1)
                .unwrap()
                .split('.')
                .next()
                .unwrap()
                .parse()
                .unwrap();
            assert!(
                (if fades { 48 } else { length }..=length + 64).contains(&skip),
                "{words}"
            );
            assert!(
                diagnose(&[draws[skip..].to_vec()])
                    .warnings()
                    .iter()
                    .all(|warning| warning.kind() != WarningKind::Drift)
            );
        }
    });
}

#[test]
fn a_dominant_draw_is_named_wherever_it_stands() {
    for_some_dimensions(|p, rng| {
        for row in [0, 57, 199] {
            let clean = chain(p, 200, 0.0, rng);
            let (mut singular, mut far) = (clean.clone(), clean);
            singular[row].1[[0, 0]] *= 1e5;
            far[row].0[p.dim() - 1] += 300.0 * sd(p);
            for draws in [singular, far] {
                let words = message(&diagnose(&[draws]), WarningKind::DominantDraw);
                assert!(
                    words.starts_with(&format!("draw {} of chain 0", row + 1)),
                    "{words}"
                );
            }
        }
    });
}

#[test]
fn each_cause_of_too_few_draws_withholds_the_errors() {
    for_some_dimensions(|p, rng| {
        let draws = chain(p, 300, 0.0, rng);
        let resampled = (0..300)
            .map(|_| draws[rng.random_range(0..8)].clone())
            .collect();
        let steep = gather(std::slice::from_ref(&draws), |row| {
            Weight::Log((row * 7 % 300) as f64 / 3.0)
        });
        let cases = [
            (diagnose(&[draws[..12].to_vec()]), "only 12 draws"),
            (diagnose(&[resampled]), "only 8 of the 300"),
            (diagnose(&[chain(p, 300, 0.995, rng)]), "so slowly"),
            (steep.diagnose().unwrap(), "with their weights"),
        ];
        for (diagnosis, cause) in cases {
            assert!(
                message(&diagnosis, WarningKind::FewDraws).contains(cause)
                    && diagnosis.mcse().is_none()
            );
        }
    });
}

#[test]
fn scattered_repeats_do_not_shrink_the_errors() {
    let (p, mut rng) = (truth(2, 30), rng(2));
    let draws = chain(&p, 100, 0.0, &mut rng);
    let resampled: Vec<Point> = (0..5000)
        .map(|_| draws[rng.random_range(0..100)].clone())
        .collect();
    let error = |draws: Vec<Point>| diagnose(&[draws]).mcse().unwrap().mu0()[0];
    assert!((0.6..1.6).contains(&(error(resampled) / error(draws))));
}

#[test]
fn a_spread_that_no_niw_has_is_a_poor_fit() {
    for_some_dimensions(|p, rng| {
        let mut draws = chain(p, 200, 0.0, rng);
        draws
            .iter_mut()
            .for_each(|(mu, _)| mu[0] = p.mu0()[0] + 0.1 * (mu[0] - p.mu0()[0]));
        let diagnosis = diagnose(&[draws]);
        // At d = 1, λ takes up the change.
        assert!(if p.dim() == 1 {
            diagnosis.warnings().is_empty()
        } else {
            message(&diagnosis, WarningKind::PoorFit).contains("μ[1]")
        });
    });
}

#[test]
fn constant_entries_and_correlations_are_noticed() {
    let draws = chain(&truth(4, 30), 50, 0.0, &mut rng(3));
    let changed = |change: fn(&mut Array2<f64>)| {
        let mut draws = draws.clone();
        draws
            .iter_mut()
            .for_each(|(_, precision)| change(precision));
        gather(&[draws], |_| Weight::Plain(1.0)).diagnose()
    };
    let apart = changed(|a| (1..4).for_each(|i| (a[[0, i]], a[[i, 0]]) = (0.0, 0.0)));
    assert!(message(&apart.unwrap(), WarningKind::ConstantEntry).contains("[2:4,2:4]"));
    let standardised = changed(|a| {
        let sizes = a.diag().sqrt();
        *a = Array2::from_shape_fn((4, 4), |(i, j)| a[[i, j]] / (sizes[i] * sizes[j]));
    });
    assert_error!(standardised, Error::UnitDiagonal { draws: 50 });
}

#[test]
fn log_weights_of_any_size_and_order_equal_plain_ones() {
    let (p, mut rng) = (truth(2, 30), rng(4));
    let draws = [chain(&p, 200, 0.0, &mut rng)];
    let jitter: Vec<f64> = (0..200)
        .map(|_| f64::from(rng.random_range(0..64)) / 64.0)
        .collect();
    let ln_weight = |row: usize| {
        if row == 7 {
            f64::NEG_INFINITY
        } else {
            jitter[row] + 3000.0 * (row / 25).min(3) as f64 - 9000.0
        }
    };
    let expected = gather(&draws, |row| Weight::Plain(ln_weight(row).exp()))
        .accumulator()
        .fit()
        .unwrap();
    for offset in [-1e9, 0.0, 800.0, 1e12] {
        let chains = gather(&draws, |row| Weight::Log(ln_weight(row) + offset));
        assert_close(
            chains.accumulator().fit().unwrap().niw(),
            expected.niw(),
            1e-10,
        );
        assert!(chains.diagnose().unwrap().mcse().is_some());
    }
    let mut chains = gather(&draws, |_| Weight::Log(0.0));
    let (before, (mu, precision)) = (chains.accumulator().clone(), &draws[0][0]);
    assert_error!(
        chains.push(
            "a",
            Some(mu),
            Sigma::Precision(precision),
            Weight::Log(f64::NAN)
        ),
        Error::OutOfRange { .. }
    );
    assert!(
        chains
            .push(
                "a",
                Some(mu),
                Sigma::Precision(&-precision),
                Weight::Log(1e6)
            )
            .is_err()
    );
    assert_eq!(chains.accumulator(), &before);
}

#[test]
fn thousands_of_chains_are_pooled_whole() {
    let (p, mut rng) = (truth(2, 30), rng(5));
    let chains = gather(
        &(0..2000)
            .map(|_| chain(&p, 2, 0.0, &mut rng))
            .collect::<Vec<_>>(),
        |_| Weight::Plain(1.0),
    );
    assert_eq!(chains.accumulator().draws(), 4000);
    assert!(message(&chains.diagnose().unwrap(), WarningKind::FewDraws).contains("only 2 draws"));
}
