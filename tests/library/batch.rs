//! Batches agree with single calls, item by item.

use approx::assert_relative_eq;
use niw::batch::{self, Estimates, Items, Results};
use niw::ndarray::{Array1, Array2, Array3, Axis, s};
use niw::rand::RngExt;
use niw::{Error, Estimate, Mean, Natural, Niw, Reverse, analytic};

use crate::exact::sweep;
use crate::support::{FourBlocks, assert_close, assert_error, p, random_niw, rng};

type Stacked = (Array3<f64>, Array2<f64>, Array1<f64>, Array1<f64>);

fn stack(items: &[impl FourBlocks]) -> Stacked {
    let block = |k: usize| {
        items
            .iter()
            .flat_map(|item| item.blocks()[k].clone())
            .collect::<Vec<f64>>()
    };
    let (n, d) = (items.len(), items[0].blocks()[1].len());
    let matrices = Array3::from_shape_vec((n, d, d), block(0)).unwrap();
    (
        matrices,
        Array2::from_shape_vec((n, d), block(1)).unwrap(),
        block(2).into(),
        block(3).into(),
    )
}

fn items(stacked: &Stacked) -> Items<'_> {
    Items::new(&stacked.0, &stacked.1, &stacked.2, &stacked.3).unwrap()
}

/// Each item has the error of the single call, or its answer to within rounding. Alone it has the same bits.
fn assert_same(
    moments: &[Mean],
    in_batch: impl Fn(Items<'_>) -> Results<Estimates>,
    alone: impl Fn(&Mean) -> niw::Result<Estimate>,
) {
    let (found, failures) = in_batch(items(&stack(moments))).into_parts();
    let mut failures = failures.into_iter();
    for (i, m) in moments.iter().enumerate() {
        match alone(m) {
            Ok(single) => {
                let (p, e) = (single.niw(), single.rounding_errors());
                assert_eq!(found.mu0.row(i), p.mu0());
                assert_eq!(found.lambda[i], p.lambda());
                assert_relative_eq!(found.nu[i], p.nu(), epsilon = 0.0, max_relative = e.nu());
                let psi = found.psi.index_axis(Axis(0), i);
                assert_relative_eq!(psi, p.psi(), epsilon = 0.0, max_relative = e.psi());
                let resolution = single.check().map(|check| check.resolution());
                let figures = [
                    e.mu0(),
                    e.lambda(),
                    e.psi(),
                    e.nu(),
                    resolution.unwrap_or(f64::INFINITY),
                ];
                for (&ours, theirs) in found
                    .rounding_errors
                    .row(i)
                    .iter()
                    .chain([&found.resolution[i]])
                    .zip(figures)
                {
                    assert_relative_eq!(ours, theirs, epsilon = 0.0, max_relative = 0.01);
                }
                assert!(found.iterations[i].abs_diff(single.iterations()) <= 1);

                let lone = in_batch(items(&stack(&moments[i..=i]))).complete().unwrap();
                assert_eq!(lone.psi.index_axis(Axis(0), 0), psi);
                assert_eq!(
                    (lone.nu[0], lone.resolution[0]),
                    (found.nu[i], found.resolution[i])
                );
            }
            Err(error) => {
                assert_eq!(failures.next(), Some((i, error)));
                assert!(found.nu[i].is_nan());
            }
        }
    }
    assert_eq!(failures.next(), None);
}

fn assert_same_with_each_option(moments: &[Mean]) {
    let checked = Reverse::new();
    for options in [
        checked.clone().check(false),
        checked.clone().digits(7),
        checked,
    ] {
        assert_same(
            moments,
            |m| options.run_batch(m).unwrap(),
            |m| options.run(m),
        );
    }
    assert_same(moments, analytic::reverse_batch, analytic::reverse);
}

#[test]
fn each_item_of_a_hard_sweep_gets_the_answer_or_the_error_of_the_single_call() {
    let all: Vec<Mean> = sweep(3).map(|problem| problem.m).collect();
    let mut refused = 0;
    for moments in all.chunk_by(|a, b| a.dim() == b.dim()) {
        assert_same_with_each_option(moments);
        // Beside a refused item each runs alone, so the others also run as a batch of their own.
        let mut solvable = moments.to_vec();
        solvable.retain(|m| niw::reverse(m).is_ok());
        assert!(3 * solvable.len() > moments.len());
        refused += moments.len() - solvable.len();
        assert_same_with_each_option(&solvable);
    }
    assert!(refused > 100, "{refused}");
}

#[test]
fn ordinary_hard_and_refused_items_mix_at_each_size_and_length() {
    let mut rng = rng(5);
    for d in 1..=17 {
        for length in [1, 7, 8, 9, 23] {
            let item = |_| {
                let p = random_niw(&mut rng, d);
                let (unit, gap) = match rng.random_range(0..6) {
                    0 => (1e60, 1e-5),
                    1 => (1e-60, 1e6),
                    _ => (1.0, rng.random_range(0.5..30.0)),
                };
                let m = Niw::new(
                    p.mu0() * unit,
                    p.lambda(),
                    p.psi() * unit * unit,
                    (d - 1) as f64 + gap,
                )
                .and_then(|p| p.mean_parameters())
                .unwrap();
                let (m3, m4) = match rng.random_range(0..30) {
                    0 => (1.0, m.m4()),
                    1 => (m.m3(), 1e4),
                    _ => (m.m3(), m.m4()),
                };
                Mean::new(m.m1().clone(), m.m2().clone(), m3, m4).unwrap()
            };
            assert_same_with_each_option(&(0..length).map(item).collect::<Vec<_>>());
        }
    }
}

#[test]
fn an_entry_that_is_not_finite_is_refused_in_any_place() {
    let (m, eta) = (p().mean_parameters().unwrap(), p().natural());
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        for place in 0..5 {
            let spoil = |mut stacked: Stacked| {
                *match place {
                    0 => &mut stacked.0[[3, 1, 1]],
                    1 => &mut stacked.0[[3, 2, 0]],
                    2 => &mut stacked.1[[3, 2]],
                    3 => &mut stacked.2[3],
                    _ => &mut stacked.3[3],
                } = bad;
                stacked
            };
            let (m, eta) = (
                spoil(stack(&vec![m.clone(); 9])),
                spoil(stack(&vec![eta.clone(); 9])),
            );
            for failures in [
                batch::reverse(items(&m)).failures(),
                analytic::reverse_batch(items(&m)).failures(),
                batch::forward(items(&eta)).failures(),
                analytic::forward_batch(items(&eta)).failures(),
            ] {
                assert!(
                    matches!(failures, [(3, Error::NotFinite { .. })]),
                    "{failures:?}"
                );
            }
        }
    }
}

#[test]
fn asymmetry_is_averaged_or_refused_as_in_the_single_call() {
    let mut refused = 0;
    for (d, unit) in [(2, 1.0), (3, 1e-170), (4, 1e170), (9, 1.0)] {
        let mut m = stack(&vec![
            random_niw(&mut rng(1), d).mean_parameters().unwrap();
            5
        ]);
        (m.0, m.1, m.3) = (
            m.0 * unit,
            m.1 * f64::sqrt(unit),
            m.3 + 0.5 * d as f64 * f64::ln(unit),
        );
        for gap in [1e-15, 1e-9, 1.9e-5, 2.1e-5] {
            m.0[[2, 0, 1]] =
                m.0[[2, 1, 0]] + gap * (-m.0[[2, 0, 0]]).sqrt() * (-m.0[[2, 1, 1]]).sqrt();
            let (m1, m2) = (m.0.index_axis(Axis(0), 2).to_owned(), m.1.row(2).to_owned());
            let (found, failures) = batch::reverse(items(&m)).into_parts();
            match Mean::new(m1, m2, m.2[2], m.3[2]).and_then(|m| niw::reverse(&m)) {
                Ok(single) => assert_relative_eq!(
                    found.psi.index_axis(Axis(0), 2),
                    single.niw().psi(),
                    epsilon = 0.0,
                    max_relative = single.rounding_errors().psi()
                ),
                Err(error) => {
                    assert_eq!(failures, [(2, error)]);
                    refused += 1;
                }
            }
        }
    }
    assert_eq!(refused, 4);
}

#[test]
fn the_hand_derived_forward_batch_equals_its_single_call_to_rounding() {
    for d in 1..=17 {
        let all: Vec<Natural> = (0..11)
            .map(|seed| random_niw(&mut rng(seed), d).natural())
            .collect();
        let found = analytic::forward_batch(items(&stack(&all)))
            .complete()
            .unwrap();
        for (i, eta) in all.iter().enumerate() {
            let (m1, m2) = (
                found.m1.index_axis(Axis(0), i).to_owned(),
                found.m2.row(i).to_owned(),
            );
            let m = Mean::new(m1, m2, found.m3[i], found.m4[i]).unwrap();
            assert_close(&m, &analytic::forward(eta).unwrap(), 1e-13);
        }
    }
}

#[test]
fn forward_agrees_at_each_size_in_any_memory_order_and_in_extreme_units() {
    for d in (1..=18).chain([140]) {
        // Reversed, the extreme item comes first, and the last two fill part of a vector.
        let mut all: Vec<Natural> = (0..if d > 18 { 3 } else { 17 })
            .map(|seed| random_niw(&mut rng(seed), d).natural())
            .collect();
        all.push(
            Niw::new(Array1::zeros(d), 1e200, Array2::eye(d) * 1e-200, d as f64)
                .unwrap()
                .natural(),
        );
        let (mut matrices, vectors, thirds, fourths) = stack(&all);
        matrices.swap_axes(1, 2);
        let (matrices, vectors) = (
            matrices.slice(s![..;-1, .., ..]),
            vectors.slice(s![..;-1, ..]),
        );
        let (thirds, fourths) = (thirds.slice(s![..;-1]), fourths.slice(s![..;-1]));
        let found = batch::forward(Items::new(&matrices, &vectors, &thirds, &fourths).unwrap())
            .complete()
            .unwrap();
        let singles: Vec<Mean> = all
            .iter()
            .rev()
            .map(|eta| niw::forward(eta).unwrap())
            .collect();
        let (m1, m2, m3, m4) = stack(&singles);
        assert_eq!((found.m1, found.m2, found.m3), (m1, m2, m3));
        // Only m₄ holds logarithms: d terms of order 1.
        assert_relative_eq!(found.m4, m4, epsilon = 4.0 * d as f64 * f64::EPSILON);
    }
}

/// With `rayon`, this many items make three tasks.
#[test]
fn bad_items_do_not_spoil_the_rest() {
    let mut m = stack(&vec![p().mean_parameters().unwrap(); 20_000]);
    (m.0[[5, 0, 1]], m.1[[700, 2]], m.2[19_999]) = (9.0, f64::NAN, 1.0);
    let found = batch::reverse(items(&m));
    assert!(matches!(
        found.failures(),
        [
            (5, Error::Asymmetric { .. }),
            (700, Error::NotFinite { .. }),
            (19_999, Error::InfeasibleLambda { .. })
        ]
    ));
    assert_eq!(
        found
            .values()
            .nu
            .iter()
            .filter(|nu| (*nu - 7.5).abs() < 1e-12)
            .count(),
        19_997
    );
    assert!(matches!(found.complete(), Err(Error::Item { index, .. }) if index == [5]));
}

#[test]
fn options_empty_batches_and_wrong_shapes() {
    let m = stack(&[p().mean_parameters().unwrap()]);
    let coarse = Reverse::new()
        .check(false)
        .digits(6)
        .run_batch(items(&m))
        .unwrap()
        .complete()
        .unwrap();
    assert!(coarse.resolution[0].is_infinite() && coarse.rounding_errors[[0, 1]] > 1e-6);
    let empty = (
        Array3::zeros((0, 2, 2)),
        Array2::zeros((0, 2)),
        Array1::zeros(0),
        Array1::zeros(0),
    );
    assert_eq!(
        batch::reverse(items(&empty)).complete().unwrap().psi.dim(),
        (0, 2, 2)
    );
    assert_error!(Items::new(&m.0, &m.1, &empty.2, &m.3), Error::Shape { .. });
    assert_error!(Items::new(&empty.0, &m.1, &m.2, &m.3), Error::Shape { .. });
}

#[test]
fn conversions_have_the_bits_and_the_errors_of_single_calls() {
    for d in [1, 2, 3, 4, 9] {
        let mut etas: Vec<Natural> = (0..5)
            .map(|seed| random_niw(&mut rng(seed), d).natural())
            .collect();
        etas[3] = &etas[3] * -1.0;
        let (found, failures) = batch::standard(items(&stack(&etas))).into_parts();
        assert_eq!(failures, [(3, etas[3].niw().unwrap_err())]);
        let back =
            batch::natural(Items::new(&found.psi, &found.mu0, &found.lambda, &found.nu).unwrap());
        assert!(back.eta1[[3, 0, 0]].is_nan() && back.eta4[3].is_nan());
        for k in [0, 1, 2, 4] {
            let p = etas[k].niw().unwrap();
            assert_eq!(found.psi.index_axis(Axis(0), k), p.psi());
            assert_eq!(back.eta1.index_axis(Axis(0), k), p.natural().eta1());
            assert_eq!(back.eta2.row(k), p.natural().eta2());
        }
    }
}

#[test]
fn a_stated_precision_scales_the_rounding_errors() {
    let m = p().mean_parameters().unwrap();
    let error = |options: Reverse| {
        options
            .run(&m)
            .map(|found| found.rounding_errors().lambda())
    };
    let single = error(Reverse::new().precision(2_f64.powi(-24))).unwrap();
    assert_relative_eq!(single, 2_f64.powi(28) * error(Reverse::new()).unwrap());
    assert!(error(Reverse::new().precision(f64::NAN)).is_err());
}
