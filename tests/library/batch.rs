//! Batches agree with single calls, item by item.

use niw::batch::{self, Items};
use niw::ndarray::{Array1, Array2, Array3, Axis, s};
use niw::{Error, Mean, Natural, Niw, Reverse};

use crate::exact::sweep;
use crate::support::{FourBlocks, assert_error, p, random_niw, rng};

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

#[test]
fn each_item_of_a_hard_sweep_gets_the_answer_or_the_error_of_the_single_call() {
    let all: Vec<Mean> = sweep(3).map(|problem| problem.m).collect();
    for moments in all.chunk_by(|a, b| a.dim() == b.dim()) {
        let (found, failures) = batch::reverse(items(&stack(moments))).into_parts();
        let mut failures = failures.into_iter();
        for (i, m) in moments.iter().enumerate() {
            match niw::reverse(m) {
                Ok(single) => {
                    let (p, e) = (single.niw(), single.rounding_errors());
                    assert_eq!(
                        (found.mu0.row(i), found.psi.index_axis(Axis(0), i)),
                        (p.mu0().view(), p.psi().view())
                    );
                    assert_eq!((found.lambda[i], found.nu[i]), (p.lambda(), p.nu()));
                    assert_eq!(
                        found.rounding_errors.row(i).to_vec(),
                        [e.mu0(), e.lambda(), e.psi(), e.nu()]
                    );
                    assert_eq!(found.resolution[i], single.check().unwrap().resolution());
                }
                Err(error) => {
                    assert_eq!(failures.next(), Some((i, error)));
                    assert!(found.nu[i].is_nan());
                }
            }
        }
        assert_eq!(failures.next(), None);
    }
}

#[test]
fn forward_agrees_at_each_size_in_any_memory_order_and_in_extreme_units() {
    for d in (1..=18).chain([140]) {
        let mut all: Vec<Natural> = (0..3)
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
        assert_eq!((found.m1, found.m2, found.m3, found.m4), stack(&singles));
    }
}

#[test]
fn bad_items_do_not_spoil_the_rest() {
    let mut m = stack(&vec![p().mean_parameters().unwrap(); 3000]);
    (m.0[[5, 0, 1]], m.1[[700, 2]], m.2[2999]) = (9.0, f64::NAN, 1.0);
    let found = batch::reverse(items(&m));
    assert!(matches!(
        found.failures(),
        [
            (5, Error::Asymmetric { .. }),
            (700, Error::NotFinite { .. }),
            (2999, Error::InfeasibleLambda { .. })
        ]
    ));
    assert_eq!(
        found
            .values()
            .nu
            .iter()
            .filter(|nu| (*nu - 7.5).abs() < 1e-12)
            .count(),
        2997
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
