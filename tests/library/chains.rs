//! Monte Carlo errors and warnings, on chains whose truth is known.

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

/// The rows that it prints are the table of the guide.
#[test]
fn errors_cover_the_truth_and_clean_chains_raise_few_alarms() {
    // d, ν − (d − 1), chains, draws in each, correlation, spread of the log weights, runs.
    let settings = [
        (1, 4, 1, 30, 0.0, 0.0, 2000),
        (3, 30, 1, 30, 0.0, 0.0, 2000),
        (3, 3, 2, 100, 0.0, 0.0, 1500),
        (2, 10, 1, 400, 0.0, 1.0, 1500),
        (2, 10, 1, 400, 0.8, 0.0, 1500),
        (2, 3, 1, 1000, 0.9, 0.0, 1000),
        (3, 10, 4, 250, 0.8, 0.0, 1000),
        (2, 10, 4, 1000, 0.95, 0.0, 300),
        (1, 10, 4, 2000, -0.99, 0.0, 300),
        (1, 10, 300, 30, 0.0, 0.0, 200),
        (1, 10, 1024, 20, 0.95, 0.0, 150),
        (10, 10, 2, 200, 0.5, 0.0, 300),
        (50, 20, 1, 400, 0.0, 0.0, 100),
    ];
    let (mut all_covered, mut all_judged, mut all_mixed, mut all_alarms) = ([0.0; 4], 0.0, 0, 0);
    for (seed, (d, gap, count, n, rho, spread, runs)) in (0..).zip(settings) {
        let (p, mut rng) = (truth(d, gap), rng(seed));
        let (mut covered, mut judged, mut mixed, mut alarms) = ([0.0; 4], 0.0, 0, 0);
        for _ in 0..runs {
            let chains: Vec<_> = (0..count).map(|_| chain(&p, n, rho, &mut rng)).collect();
            let ln_weights = normals(&mut rng, 1, n) * spread + 800.0;
            let fit = gather(&chains, |row| Weight::Log(ln_weights[[0, row]]))
                .fit()
                .unwrap();
            let (found, diagnosis) = (fit.estimate().unwrap(), fit.diagnosis());
            if diagnosis.rhat().unwrap().value() <= 1.05 {
                (mixed, alarms) = (
                    mixed + 1,
                    alarms + usize::from(!diagnosis.warnings().is_empty()),
                );
            } else if count * n >= 400 {
                assert!(
                    diagnosis
                        .warnings()
                        .iter()
                        .any(|warning| warning.to_string().contains("R̂ is"))
                );
            }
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
        let percent = |share: f64, decimals: usize| {
            if share.is_nan() {
                "–".to_owned()
            } else {
                format!("{:.decimals$}%", 100.0 * share)
            }
        };
        let shares = covered.map(|count| count / judged);
        println!(
            "| {d} | {count} × {n}{} | {rho} | {runs} | {} | {} | {} |",
            if spread > 0.0 { ", weighted" } else { "" },
            shares.map(|share| percent(share, 0)).join(" | "),
            percent(1.0 - mixed as f64 / f64::from(runs), 0),
            percent(alarms as f64 / mixed as f64, 1),
        );
        assert!(judged > 0.8 * f64::from(runs) && shares.iter().all(|&share| share >= 0.92));
        assert!(alarms as f64 <= 0.03 * mixed as f64);
        (0..4).for_each(|k| all_covered[k] += covered[k]);
        (all_judged, all_mixed, all_alarms) =
            (all_judged + judged, all_mixed + mixed, all_alarms + alarms);
    }
    assert!(
        all_covered
            .iter()
            .all(|covered| (0.93..0.98).contains(&(covered / all_judged))),
        "{all_covered:?}"
    );
    assert!(all_alarms as f64 <= 0.02 * all_mixed as f64);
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
    assert!(message(&diagnose(&chains), WarningKind::ChainsDisagree).contains("for Σ[2,1]"));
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
            let rest = diagnose(&[draws[skip..].to_vec()]);
            // Another quantity may have a high R̂ by chance, and a warning about that is no false alarm.
            let is_high = rest.rhat().unwrap().value() > 1.05;
            let drifts = |warning: &niw::Warning| {
                let is_elsewhere = !warning.to_string().contains('μ');
                warning.kind() == WarningKind::Drift && !(is_high && is_elsewhere)
            };
            assert!(!rest.warnings().iter().any(drifts), "{rest:?}");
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

fn interleaved(chains: &[Vec<Point>]) -> Diagnosis {
    let mut all = Chains::new(chains[0][0].0.len()).unwrap();
    for (row, c) in (0..chains[0].len()).flat_map(|row| (0..chains.len()).map(move |c| (row, c))) {
        let (mu, precision) = &chains[c][row];
        all.push(
            &format!("chain {c}"),
            Some(mu),
            Sigma::Precision(precision),
            Weight::Plain(1.0),
        )
        .unwrap();
    }
    all.diagnose().unwrap()
}

#[test]
fn many_short_chains_are_judged_alike_in_any_order() {
    let (p, mut rng) = (truth(2, 30), rng(6));
    let mut many = |count: usize, n: usize, rho: f64| {
        (0..count)
            .map(|_| chain(&p, n, rho, &mut rng))
            .collect::<Vec<_>>()
    };
    let (mut warming, mut stuck, mut singular) = (
        many(256, 200, 0.5),
        many(300, 100, 0.5),
        many(1000, 100, 0.0),
    );
    warming
        .iter_mut()
        .flat_map(|chain| &mut chain[..40])
        .for_each(|(mu, _)| mu[1] += 2.2 * sd(&p));
    stuck[280] = vec![stuck[280][0].clone(); 100];
    singular[700][5].1[[0, 0]] *= 1e7;
    for (chains, kind, words) in [
        (warming, WarningKind::Drift, "--skip 40"),
        (stuck, WarningKind::ChainsDisagree, "chain 280 differs"),
        (singular, WarningKind::DominantDraw, "draw 6 of chain 700"),
        (
            many(1024, 150, 0.95),
            WarningKind::FewDraws,
            "autocorrelation",
        ),
    ] {
        let (in_order, by_turns) = (diagnose(&chains), interleaved(&chains));
        assert!(
            message(&in_order, kind).contains(words),
            "{:?}",
            in_order.warnings()
        );
        assert_eq!(
            (in_order.warnings(), in_order.rhat()),
            (by_turns.warnings(), by_turns.rhat())
        );
        assert!(
            kind == WarningKind::DominantDraw || in_order.warnings().len() == 1,
            "{:?}",
            in_order.warnings()
        );
        approx::assert_relative_eq!(
            in_order.mcse().unwrap().nu(),
            by_turns.mcse().unwrap().nu(),
            max_relative = 1e-4
        );
    }
}

#[test]
fn a_long_run_is_thinned_and_still_judged() {
    let (p, mut rng) = (truth(1, 30), rng(7));
    let mut chains: Vec<_> = (0..2).map(|_| chain(&p, 70_000, 0.0, &mut rng)).collect();
    let clean = diagnose(&chains);
    assert!(clean.thinning() == 2 && clean.warnings().is_empty());
    assert!((6e4..8e4).contains(&clean.ess_bulk().unwrap().value()));
    chains[1]
        .iter_mut()
        .for_each(|(mu, _)| mu[0] = p.mu0()[0] + 3.0 * (mu[0] - p.mu0()[0]));
    assert!(message(&diagnose(&chains), WarningKind::ChainsDisagree).contains("spread"));

    chains[1] = chains[0][..50_000].to_vec();
    chains.push(chains[0].clone());
    let copied = diagnose(&chains);
    assert!(message(&copied, WarningKind::IdenticalChains).contains("2 of the 3"));
    let alone = diagnose(&chains[..1]).mcse().unwrap().nu();
    assert!((0.8..1.3).contains(&(copied.mcse().unwrap().nu() / alone)));
}

#[test]
fn the_scale_of_the_weights_does_not_matter() {
    let (p, mut rng) = (truth(2, 30), rng(8));
    let mut draws = chain(&p, 200, 0.0, &mut rng);
    for (mu, precision) in &mut draws {
        *mu = (&*mu - p.mu0()) * niw::ndarray::array![1e-7, 1e-6];
        *precision *= 1e12;
    }
    let [light, heavy] = [1e-300, 1e300].map(|weight| {
        gather(&[draws.clone()], |_| Weight::Plain(weight))
            .diagnose()
            .unwrap()
    });
    assert_eq!(
        message(&light, WarningKind::PoorFit),
        message(&heavy, WarningKind::PoorFit)
    );
}
