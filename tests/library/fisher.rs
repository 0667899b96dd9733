//! Second derivatives of A, each against another route to them.

use approx::assert_relative_eq;
use niw::ndarray::{Array1, Array2, Axis, stack};
use niw::{Error, Mean, Natural, Sigma, fisher_matrix, fisher_product, inverse_fisher_product};
use proptest::prelude::{any, proptest};

use crate::support::*;

/// The free coordinates in the documented order, with off-diagonal entries times `off_diagonal`.
fn coordinates(value: &impl FourBlocks, off_diagonal: f64) -> Array1<f64> {
    let [matrix, vector, third, fourth] = value.blocks();
    let d = vector.len();
    let entry = |i: usize, j: usize| matrix[i * d + j] * if i == j { 1.0 } else { off_diagonal };
    let triangle = (0..d).flat_map(|i| (0..=i).map(move |j| entry(i, j)));
    triangle
        .chain(vector.iter().copied())
        .chain(third)
        .chain(fourth)
        .collect()
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn the_product_equals_the_hyper_dual_hessian(seed in any::<u64>(), d in 1_usize..6) {
        let rng = &mut rng(seed);
        let (eta, v) = (random_niw(rng, d).natural(), random_direction(rng, d));
        let expected = fisher_matrix(&eta).unwrap().dot(&coordinates(&v, 1.0));
        assert_relative_eq!(coordinates(&fisher_product(&eta, &v).unwrap(), 2.0), expected, epsilon = 1e-11, max_relative = 1e-11);
    }

    #[test]
    fn the_products_undo_each_other(seed in any::<u64>(), d in 1_usize..20) {
        let rng = &mut rng(seed);
        let (eta, v) = (random_niw(rng, d).natural(), random_direction(rng, d));
        let back = inverse_fisher_product(&eta, &fisher_product(&eta, &v).unwrap()).unwrap();
        assert_relative_eq!(coordinates(&back, 1.0), coordinates(&v, 1.0), epsilon = 1e-10);
    }
}

#[test]
fn the_products_work_at_d_200() {
    let rng = &mut rng(1);
    let (eta, v) = (random_niw(rng, 200).natural(), random_direction(rng, 200));
    assert_close(
        &inverse_fisher_product(&eta, &fisher_product(&eta, &v).unwrap()).unwrap(),
        &v,
        1e-10,
    );
}

#[test]
fn published_entries() {
    let fisher = fisher_matrix(&p().natural()).unwrap();
    assert_relative_eq!(fisher[[10, 10]], 0.2756773501621909, max_relative = 1e-13);
    assert_relative_eq!(fisher[[9, 10]], -3.2875, max_relative = 1e-13);
    // var ν = 2/n f′(ν).
    assert_relative_eq!(
        2.0 / p().standard_errors(1.0).unwrap().nu().powi(2),
        0.1513547003243819,
        max_relative = 1e-13
    );
    assert_relative_eq!(
        p().standard_errors(1e5).unwrap().nu(),
        0.0115,
        max_relative = 5e-3
    );
}

#[test]
fn the_information_is_the_covariance_of_the_statistic() {
    let statistic = |draw: &niw::Draw| {
        coordinates(
            &Mean::statistic(draw.mu(), Sigma::Cholesky(draw.cholesky())).unwrap(),
            2.0,
        )
    };
    let rows: Vec<Array1<f64>> = draws(&p(), 100_000, 1).iter().map(statistic).collect();
    let rows: Array2<f64> = stack(
        Axis(0),
        &rows.iter().map(|row| row.view()).collect::<Vec<_>>(),
    )
    .unwrap();
    let centred = &rows - rows.mean_axis(Axis(0)).unwrap();
    let (sampled, fisher) = (
        centred.t().dot(&centred) / 1e5,
        fisher_matrix(&p().natural()).unwrap(),
    );
    for ((a, b), exact) in fisher.indexed_iter() {
        let error = (&centred.column(a) * &centred.column(b)).std(1.0) / 1e5_f64.sqrt();
        assert!((sampled[[a, b]] - exact).abs() < 5.0 * error, "({a}, {b})");
    }
}

#[test]
fn standard_errors_are_the_delta_method_on_the_inverse_information() {
    let p = p();
    let (mu, lambda, errors) = (p.mu0(), p.lambda(), p.standard_errors(1.0).unwrap());
    // The standard error of the function of η with this gradient.
    let error = |m1: Array2<f64>, m2: Array1<f64>, m3: f64, m4: f64| {
        let gradient = Mean::new(m1, m2, m3, m4).unwrap();
        inverse_fisher_product(&p.natural(), &gradient)
            .unwrap()
            .dot(&gradient)
            .unwrap()
            .sqrt()
    };
    let (zeros, unit) = (
        || Array2::zeros((3, 3)),
        |i: usize| Array2::<f64>::eye(3).row(i).to_owned(),
    );
    assert_relative_eq!(
        errors.lambda(),
        error(zeros(), Array1::zeros(3), 1.0, 0.0),
        max_relative = 1e-12
    );
    assert_relative_eq!(
        errors.nu(),
        error(zeros(), Array1::zeros(3), 0.0, 1.0),
        max_relative = 1e-12
    );
    for ((i, j), &found) in errors.psi().indexed_iter() {
        assert_relative_eq!(
            errors.mu0()[i],
            error(zeros(), unit(i) / lambda, -mu[i] / lambda, 0.0),
            max_relative = 1e-12
        );
        let mut by_eta1 = zeros();
        by_eta1[[i, j]] += 0.5;
        by_eta1[[j, i]] += 0.5;
        assert_relative_eq!(
            found,
            error(
                by_eta1,
                -(unit(i) * mu[j] + unit(j) * mu[i]),
                mu[i] * mu[j],
                0.0
            ),
            max_relative = 1e-12
        );
    }
    assert_eq!(
        p.sigma_marginal().standard_errors(1.0),
        Ok((errors.psi().clone(), errors.nu()))
    );
    assert_error!(p.standard_errors(0.0), Error::OutOfRange { .. });
}

#[test]
fn bad_directions_are_errors() {
    let (eta, smaller) = (p().natural(), random_niw(&mut rng(1), 2));
    assert_error!(
        fisher_product(&eta, &smaller.natural()),
        Error::DimensionMismatch { .. }
    );
    assert_error!(
        inverse_fisher_product(&eta, &smaller.mean_parameters().unwrap()),
        Error::DimensionMismatch { .. }
    );
    let improper: Natural = -&eta;
    assert_error!(
        fisher_product(&improper, &eta),
        Error::LambdaNotPositive { .. }
    );
}
