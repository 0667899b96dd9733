//! The maps on candle tensors, and gradients through them.

use approx::assert_relative_eq;
use niw::candle_core::{DType, Device, Tensor, Var};
use niw::ndarray::{Array1, Array2, array};
use niw::{Error, Mean, Natural, Niw, Result, analytic, tensor};

use crate::reference::cases;
use crate::support::*;

/// A matrix, a vector and two scalars, in that order.
type Parts = [Tensor; 4];

fn parts(value: &impl FourBlocks) -> Parts {
    let blocks = value.blocks();
    let d = blocks[1].len();
    let shapes = [vec![d, d], vec![d], vec![], vec![]];
    std::array::from_fn(|k| {
        Tensor::from_slice(&blocks[k], shapes[k].clone(), &Device::Cpu).unwrap()
    })
}

fn stacked(values: &[impl FourBlocks]) -> Parts {
    std::array::from_fn(|k| {
        Tensor::stack(
            &values
                .iter()
                .map(|value| parts(value)[k].clone())
                .collect::<Vec<_>>(),
            0,
        )
        .unwrap()
    })
}

fn variables(parts: &Parts) -> Parts {
    parts
        .each_ref()
        .map(|part| Var::from_tensor(part).unwrap().into_inner())
}

fn numbers(tensor: &Tensor) -> Vec<f64> {
    tensor
        .to_dtype(DType::F64)
        .unwrap()
        .flatten_all()
        .unwrap()
        .to_vec1()
        .unwrap()
}

impl FourBlocks for Parts {
    fn blocks(&self) -> [Vec<f64>; 4] {
        self.each_ref().map(numbers)
    }
}

fn natural([a, b, c, d]: &Parts) -> Result<tensor::Natural> {
    tensor::Natural::new(a, b, c, d)
}

fn standard([psi, mu0, lambda, nu]: &Parts) -> tensor::Niw {
    tensor::Niw::new(mu0, lambda, psi, nu).unwrap()
}

fn of_natural(eta: &tensor::Natural) -> Parts {
    [eta.eta1(), eta.eta2(), eta.eta3(), eta.eta4()].map(Tensor::clone)
}

fn log_partition(eta: &Parts) -> Result<Tensor> {
    tensor::log_partition(&natural(eta)?)
}

fn forward(eta: &Parts) -> Result<Parts> {
    tensor::forward(&natural(eta)?).map(|m| [m.m1(), m.m2(), m.m3(), m.m4()].map(Tensor::clone))
}

fn reverse([a, b, c, d]: &Parts) -> Result<Parts> {
    tensor::reverse(&tensor::Mean::new(a, b, c, d)?)
        .map(|p| [p.psi(), p.mu0(), p.lambda(), p.nu()].map(Tensor::clone))
}

fn inner(a: &Parts, b: &Parts) -> Tensor {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a * b).unwrap().sum_all().unwrap())
        .reduce(|a, b| (a + b).unwrap())
        .unwrap()
}

fn gradient(objective: &Tensor, by: &Parts) -> Parts {
    let gradients = objective.sum_all().unwrap().backward().unwrap();
    by.each_ref()
        .map(|variable| gradients.get(variable).unwrap().clone())
}

fn batch(d: usize, count: u64) -> Vec<Niw> {
    (0..count)
        .map(|seed| random_niw(&mut rng(seed), d))
        .collect()
}

fn naturals(batch: &[Niw]) -> Parts {
    stacked(&batch.iter().map(Niw::natural).collect::<Vec<_>>())
}

#[test]
fn the_reference_cases_hold_through_tensors() {
    for case in cases("forward") {
        let eta = variables(&parts(&case.natural()));
        let a = log_partition(&eta).unwrap();
        case.assert("log_partition", &numbers(&a));
        case.assert_mean(gradient(&a, &eta).blocks());
        case.assert_mean(forward(&eta).unwrap().blocks());
    }
    for case in cases("reverse") {
        case.assert_standard(reverse(&parts(&case.mean())).unwrap().blocks());
    }
}

#[test]
fn all_four_gradients_agree() {
    for d in [1, 2, 5, 18] {
        let batch = batch(d, 3);
        let eta = variables(&naturals(&batch));
        let by_candle = gradient(&log_partition(&eta).unwrap(), &eta);
        assert_eq!(numbers(&by_candle[0]), numbers(&by_candle[0].t().unwrap()));
        for map in [niw::forward, niw::forward_elementwise, analytic::forward] {
            let means: Vec<Mean> = batch.iter().map(|p| map(&p.natural()).unwrap()).collect();
            assert_close(&by_candle, &stacked(&means), 1e-13);
        }
    }
}

#[test]
fn the_gradient_of_forward_is_a_symmetric_fisher_product() {
    let (eta, v) = (
        variables(&parts(&p().natural())),
        random_direction(&mut rng(1), 3),
    );
    let expected = parts(&niw::fisher_product(&p().natural(), &v).unwrap());
    let mut lopsided = parts(&v);
    lopsided[0] = ((&lopsided[0] + &expected[0].flip(&[0]).unwrap()).unwrap()
        - expected[0].flip(&[0]).unwrap().t().unwrap())
    .unwrap();
    for cotangent in [parts(&v), lopsided] {
        assert_close(
            &gradient(&inner(&forward(&eta).unwrap(), &cotangent), &eta),
            &expected,
            1e-13,
        );
    }
}

#[test]
fn the_gradient_through_a_round_trip_is_the_identity() {
    let eta = variables(&naturals(&batch(4, 3)));
    let v = stacked(&[1, 2, 3].map(|seed| random_direction(&mut rng(seed), 4)));
    let through_moments = standard(&reverse(&forward(&eta).unwrap()).unwrap());
    for niw in [through_moments, natural(&eta).unwrap().niw().unwrap()] {
        assert_close(
            &gradient(&inner(&of_natural(&niw.natural().unwrap()), &v), &eta),
            &v,
            1e-10,
        );
    }
}

#[test]
fn kl_and_its_gradient_equal_the_bregman_divergence_of_a() {
    let (ps, q) = (variables(&stacked(&batch(3, 4))), variables(&parts(&p())));
    let kl = tensor::kl(&standard(&ps), &standard(&q)).unwrap();
    assert_eq!(
        numbers(&kl),
        batch(3, 4)
            .iter()
            .map(|item| item.kl(&p()).unwrap())
            .collect::<Vec<_>>()
    );

    // This uses each variable several times, so it also shows that gradients accumulate.
    let (eta_p, eta_q) = (
        of_natural(&standard(&ps).natural().unwrap()),
        of_natural(&standard(&q).natural().unwrap()),
    );
    let step: Parts = std::array::from_fn(|k| eta_q[k].broadcast_sub(&eta_p[k]).unwrap());
    let rise = log_partition(&eta_q)
        .unwrap()
        .broadcast_sub(&log_partition(&eta_p).unwrap())
        .unwrap();
    let bregman = (rise.sum_all().unwrap() - inner(&step, &forward(&eta_p).unwrap())).unwrap();
    assert_relative_eq!(
        numbers(&kl).iter().sum::<f64>(),
        numbers(&bregman)[0],
        max_relative = 1e-12
    );
    for by in [&ps, &q] {
        assert_close(
            &gradient(&(&kl * 3.0).unwrap(), by),
            &gradient(&(&bregman * 3.0).unwrap(), by),
            1e-11,
        );
    }
}

#[test]
fn gradients_accumulate_when_one_tensor_is_used_twice() {
    let [eta1, eta2, _, shared] = variables(&parts(&p().natural()));
    let eta = [eta1, eta2, shared.clone(), shared];
    let twice = (log_partition(&eta).unwrap() + log_partition(&eta).unwrap()).unwrap();
    let plain = p().natural();
    let m =
        niw::forward(&Natural::new(plain.eta1().clone(), plain.eta2().clone(), 7.5, 7.5).unwrap())
            .unwrap();
    assert_relative_eq!(
        numbers(&gradient(&twice, &eta)[3])[0],
        2.0 * (m.m3() + m.m4()),
        max_relative = 1e-13
    );
}

#[test]
fn a_second_backward_pass_is_an_error() {
    let eta = variables(&parts(&p().natural()));
    let m4 = tensor::forward(&natural(&eta).unwrap()).unwrap();
    for value in [log_partition(&eta).unwrap(), m4.m4().clone()] {
        let first = value.backward().unwrap();
        let product = (first.get(&eta[3]).unwrap() * &eta[3]).unwrap();
        let refusal = product.backward().unwrap_err().to_string();
        assert!(refusal.contains("no second backward pass"), "{refusal}");
    }
}

#[test]
fn strided_transposed_and_broadcast_tensors_work() {
    let batch = batch(3, 6);
    let plain = naturals(&batch);
    // A 3 × 2 grid of the items, transposed, and cut out of a larger tensor.
    let awkward = |parts: &Parts| {
        parts.each_ref().map(|part| {
            let grid = part.reshape([&[2, 3], &part.dims()[1..]].concat()).unwrap();
            Tensor::cat(&[&grid.zeros_like().unwrap(), &grid], 1)
                .unwrap()
                .narrow(1, 3, 3)
                .unwrap()
                .transpose(0, 1)
                .unwrap()
        })
    };
    let mut eta = awkward(&plain);
    eta[0] = eta[0].t().unwrap();
    let m = forward(&plain).unwrap();
    assert_eq!(forward(&eta).unwrap().blocks(), awkward(&m).blocks());
    assert_eq!(
        reverse(&awkward(&m)).unwrap().blocks(),
        awkward(&reverse(&m).unwrap()).blocks()
    );
    assert_eq!(
        numbers(&log_partition(&eta).unwrap())[1],
        numbers(&log_partition(&plain).unwrap())[3]
    );

    let mut shared = parts(&p().natural());
    shared[2] = Tensor::new(&[[2.5], [3.0]], &Device::Cpu).unwrap();
    shared[3] = Tensor::new(&[7.5, 8.0, 9.0], &Device::Cpu).unwrap();
    let shared = variables(&shared);
    let (a, m) = (log_partition(&shared).unwrap(), forward(&shared).unwrap());
    assert_eq!((a.dims(), m[0].dims()), (&[2, 3][..], &[2, 3, 3, 3][..]));
    let summed =
        [m[0].sum((0, 1)), m[1].sum((0, 1)), m[2].sum(1), m[3].sum(0)].map(|sum| sum.unwrap());
    assert_close(&gradient(&a, &shared), &summed, 1e-13);
}

#[test]
fn an_empty_batch_works() {
    let eta = variables(
        &[vec![0, 2, 2], vec![0, 2], vec![0], vec![0]]
            .map(|shape| Tensor::zeros(shape, DType::F64, &Device::Cpu).unwrap()),
    );
    let p = standard(&reverse(&forward(&eta).unwrap()).unwrap());
    assert_eq!(p.psi().dims(), [0, 2, 2]);
    for objective in [log_partition(&eta).unwrap(), tensor::kl(&p, &p).unwrap()] {
        assert_eq!(objective.dims(), [0]);
        assert_eq!(gradient(&objective, &eta)[0].dims(), [0, 2, 2]);
    }
}

#[test]
fn f32_is_computed_in_f64() {
    let cast = |parts: &Parts, dtype| parts.each_ref().map(|part| part.to_dtype(dtype).unwrap());
    let single = variables(&cast(&naturals(&batch(3, 4)), DType::F32));
    let (m, exact) = (
        forward(&single).unwrap(),
        forward(&cast(&single, DType::F64)).unwrap(),
    );
    assert_eq!(
        (m[0].dtype(), m.blocks()),
        (DType::F32, cast(&exact, DType::F32).blocks())
    );
    assert_close(
        &gradient(&log_partition(&single).unwrap(), &single),
        &m,
        1e-7,
    );
    assert_close(&reverse(&m).unwrap(), &stacked(&batch(3, 4)), 1e-4);

    let tiny = Niw::new(Array1::zeros(1), 1.0, Array2::eye(1) * 1e-37, 1e3)
        .unwrap()
        .natural();
    let error = forward(&cast(&parts(&tiny), DType::F32)).unwrap_err();
    assert!(
        error.to_string().contains("overflowed in an f32 result"),
        "{error}"
    );
}

#[test]
fn a_bad_item_is_named() {
    let spoil = |parts: Parts, k: usize, factor: f64| {
        let mut grid =
            parts.map(|part| part.reshape([&[2, 3], &part.dims()[1..]].concat()).unwrap());
        let factors = Tensor::new(&[[1.0, 1.0, 1.0], [1.0, factor, factor]], &Device::Cpu).unwrap();
        grid[k] = grid[k]
            .broadcast_mul(&factors.reshape(&[2, 3, 1, 1][..grid[k].rank()]).unwrap())
            .unwrap();
        grid
    };
    let cause = |error: Error| match error {
        Error::Item { index, cause } if index == [1, 1] => Err::<(), _>(*cause),
        other => panic!("{other:?}"),
    };
    let eta = naturals(&batch(2, 6));
    let maps: [fn(&Parts) -> Error; 2] = [
        |eta| forward(eta).unwrap_err(),
        |eta| log_partition(eta).unwrap_err(),
    ];
    for map in maps {
        assert_error!(
            cause(map(&spoil(eta.clone(), 0, -1.0))),
            Error::NotPositiveDefinite { .. }
        );
        assert_error!(
            cause(map(&spoil(eta.clone(), 1, f64::NAN))),
            Error::NotFinite { .. }
        );
        assert_error!(
            cause(map(&spoil(eta.clone(), 2, -1.0))),
            Error::LambdaNotPositive { .. }
        );
        assert_error!(
            cause(map(&spoil(eta.clone(), 3, 0.0))),
            Error::NuTooSmall { .. }
        );
    }
    assert_error!(
        cause(reverse(&spoil(forward(&eta).unwrap(), 2, -1.0)).unwrap_err()),
        Error::InfeasibleLambda { .. }
    );
}

#[test]
fn wrong_shapes_and_types_are_errors() {
    let with = |k: usize, part: Tensor| {
        let mut eta = naturals(&batch(2, 3));
        eta[k] = part;
        natural(&eta)
    };
    let zeros = |shape: &[usize], dtype| Tensor::zeros(shape, dtype, &Device::Cpu).unwrap();
    assert_error!(
        with(0, zeros(&[3, 2, 3], DType::F64)),
        Error::Shape { name: "η₁", .. }
    );
    assert_error!(with(1, zeros(&[], DType::F64)), Error::Shape { .. });
    assert_error!(with(1, zeros(&[3, 0], DType::F64)), Error::ZeroDimension);
    assert_error!(
        with(3, zeros(&[4], DType::F64)),
        Error::Shape { name: "η₄", .. }
    );
    assert_error!(with(2, zeros(&[3], DType::F32)), Error::Tensor { .. });
    let (small, large) = (standard(&stacked(&batch(2, 3))), standard(&parts(&p())));
    assert_error!(tensor::kl(&small, &large), Error::DimensionMismatch { .. });
}

#[test]
fn a_batch_that_spans_many_tasks_keeps_its_order() {
    let batch = batch(5, 5500);
    let mut means: Vec<Mean> = batch
        .iter()
        .map(|p| niw::forward(&p.natural()).unwrap())
        .collect();
    let eta = variables(&naturals(&batch));
    let (found, expected) = (forward(&eta).unwrap().blocks(), stacked(&means).blocks());
    assert_eq!(found[..3], expected[..3]);
    // Only m₄ holds logarithms, which the lanes round in their own way: d terms of order 1.
    approx::assert_relative_eq!(found[3][..], expected[3][..], epsilon = 20.0 * f64::EPSILON);
    assert_close(
        &gradient(&log_partition(&eta).unwrap(), &eta),
        &stacked(&means),
        1e-13,
    );

    for spoilt in [3000, 5499] {
        means[spoilt] = -&means[spoilt];
    }
    let error = reverse(&stacked(&means)).unwrap_err();
    assert!(
        matches!(&error, Error::Item { index, .. } if index == &[3000]),
        "{error}"
    );
}

#[test]
fn backward_is_right_from_1e_minus_200_to_1e200() {
    use crate::derivative_range::{NU, assert_right, points};

    let cpu = &Device::Cpu;
    let backward = |[a, b, c]: [f64; 3]| -> niw::Result<Vec<f64>> {
        let variables = [
            Var::new(&[[a]], cpu)?,
            Var::new(&[b], cpu)?,
            Var::new(c, cpu)?,
            Var::new(NU, cpu)?,
        ];
        let eta = tensor::Natural::new(&variables[0], &variables[1], &variables[2], &variables[3])?;
        let gradients = tensor::log_partition(&eta)?.backward()?;
        variables
            .iter()
            .map(|x| Ok(gradients.get(x).unwrap().sum_all()?.to_scalar()?))
            .collect()
    };
    for point in points() {
        let eta = point.eta();
        let found = backward([eta.eta1()[[0, 0]], eta.eta2()[0], eta.eta3()]);
        assert!(assert_right(
            found,
            &point.gradient(),
            &format!("{point:?}")
        ));
    }
    assert!((backward([3.0, 0.0, 1e-170]).unwrap()[2] / -5e169 - 1.0).abs() < 1e-15);
    assert!(backward([3.0, 0.0, 1e-310]).is_err());
}

#[test]
fn each_item_of_a_batch_has_its_own_units() {
    let item = |u: f64, v: f64, lambda: f64| {
        let psi = array![[4.0 * u * u, 2.0 * u * v], [2.0 * u * v, 3.0 * v * v]];
        let mu0 = array![u, -2.0 * v] / lambda.sqrt();
        Niw::new(mu0, lambda, psi, 7.5).unwrap()
    };
    let items = [
        item(1.0, 1.0, 2.5),
        item(1e-90, 1e80, 1e-170),
        item(2.0, 0.5, 1.0),
        item(1e100, 1.0, 1e120),
    ];
    let eta = variables(&naturals(&items));
    let a = log_partition(&eta).unwrap();
    for (found, niw) in numbers(&a).into_iter().zip(&items) {
        let expected = niw::log_partition(&niw.natural()).unwrap();
        assert_relative_eq!(found, expected, max_relative = 1e-13);
    }
    let (found, expected) = (
        gradient(&a.sum_all().unwrap(), &eta),
        forward(&eta).unwrap(),
    );
    for (found, expected) in found.iter().zip(&expected) {
        for (found, expected) in numbers(found).into_iter().zip(numbers(expected)) {
            assert_relative_eq!(found, expected, epsilon = 0.0, max_relative = 1e-12);
        }
    }

    let overflow = (a * 1e200).unwrap().sum_all().unwrap().backward();
    let message = overflow.unwrap_err().to_string();
    assert!(message.contains("item [1]"), "{message}");
}
