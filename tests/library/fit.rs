//! Maximum likelihood from draws.

use approx::assert_relative_eq;
use niw::math::solve;
use niw::ndarray::{Array1, Array2, Axis, array};
use niw::{Accumulator, Error, Mean, Niw, Sigma};

use crate::support::*;

fn fitted(accumulator: &Accumulator) -> Niw {
    accumulator.fit().unwrap().niw().clone()
}

#[test]
fn the_fit_is_the_reverse_map_of_the_average_statistic() {
    let draws = draws(&p(), 50, 1);
    let statistics = draws
        .iter()
        .map(|draw| Mean::statistic(draw.mu(), Sigma::Cholesky(draw.cholesky())).unwrap());
    let average = statistics.reduce(|a, b| a + b).unwrap() / 50.0;
    assert_close(
        &fitted(&accumulate(&draws)),
        niw::reverse(&average).unwrap().niw(),
        1e-12,
    );
}

#[test]
fn every_form_of_sigma_gives_the_same_fit() {
    let draws = draws(&p(), 50, 2);
    let expected = accumulate(&draws);
    let mut forms = vec![Accumulator::new(3).unwrap(); 4];
    for draw in &draws {
        let sigma = draw.sigma().unwrap();
        let (precision, sd) = (solve(&sigma, &Array2::eye(3)).unwrap(), sigma.diag().sqrt());
        let column = sd.view().insert_axis(Axis(1));
        let (correlation, factor) = (&sigma / &sd / column, draw.cholesky() / &column);
        let sigmas = [
            Sigma::Covariance(&sigma),
            Sigma::Precision(&precision),
            Sigma::SdCorrelation(&sd, &correlation),
            Sigma::SdCorrelationCholesky(&sd, &factor),
        ];
        forms
            .iter_mut()
            .zip(sigmas)
            .for_each(|(form, sigma)| form.push(draw.mu(), sigma).unwrap());
    }
    for form in forms {
        assert_close(&fitted(&form), &fitted(&expected), 1e-12);
        assert_relative_eq!(
            form.variance_summary().unwrap().sd(),
            expected.variance_summary().unwrap().sd(),
            max_relative = 1e-12
        );
    }
}

#[test]
fn merged_shares_equal_one_stream() {
    let draws = draws(&shifted(&p(), 1e6), 90, 3);
    let mut merged = Accumulator::new(3).unwrap();
    for share in [&draws[..1], &draws[1..70], &draws[70..]] {
        merged.merge(&accumulate(share)).unwrap();
        merged.merge(&Accumulator::new(3).unwrap()).unwrap();
    }
    assert_eq!(merged.draws(), 90);
    assert_close(&fitted(&merged), &fitted(&accumulate(&draws)), 1e-12);
    let first = Array1::from_iter(draws.iter().map(|draw| draw.mu()[0] - 1e6));
    assert_relative_eq!(
        merged.mu_summary().unwrap().mean()[0],
        first.mean().unwrap() + 1e6,
        max_relative = 1e-14
    );
    assert_relative_eq!(
        merged.mu_summary().unwrap().sd()[0],
        first.std(0.0),
        max_relative = 1e-9
    );
    assert_error!(
        merged.merge(&Accumulator::new(2).unwrap()),
        Error::DimensionMismatch { .. }
    );
}

#[test]
fn a_weight_counts_as_repeats_at_any_scale() {
    let draws = draws(&p(), 30, 4);
    let repeated: Vec<_> = draws
        .iter()
        .enumerate()
        .flat_map(|(i, draw)| vec![draw.clone(); i % 3])
        .collect();
    for unit in [1e-300, 1.0, 1e300] {
        let mut weighted = Accumulator::new(3).unwrap();
        for (i, draw) in draws.iter().enumerate() {
            weighted
                .push_weighted(
                    draw.mu(),
                    Sigma::Cholesky(draw.cholesky()),
                    unit * (i % 3) as f64,
                )
                .unwrap();
        }
        assert_close(&fitted(&weighted), &fitted(&accumulate(&repeated)), 1e-12);
        assert_relative_eq!(
            weighted.effective_draws(),
            30.0 * 30.0 / 50.0,
            max_relative = 1e-14
        );
    }
}

#[test]
fn an_offset_of_1e8_standard_deviations_costs_only_the_rounding_of_the_draws() {
    let draws = draws(&p(), 400, 5);
    let offset = p().mu_covariance().unwrap().diag().sqrt() * 1e8;
    let (mut far, mut rounded) = (Accumulator::new(3).unwrap(), Accumulator::new(3).unwrap());
    for draw in &draws {
        let (mu, sigma) = (draw.mu() + &offset, Sigma::Cholesky(draw.cholesky()));
        far.push(&mu, sigma).unwrap();
        rounded.push(&(mu - &offset), sigma).unwrap();
    }
    let (far, rounded, exact) = (
        far.fit().unwrap(),
        fitted(&rounded),
        fitted(&accumulate(&draws)),
    );
    assert_eq!((far.niw().psi(), far.niw().nu()), (exact.psi(), exact.nu()));
    assert_relative_eq!(far.niw().lambda(), rounded.lambda(), max_relative = 1e-13);
    assert_relative_eq!(
        far.niw().lambda(),
        exact.lambda(),
        max_relative = 4.0 * far.relative_error()
    );
    assert!(accumulate(&draws).fit().unwrap().relative_error() < 1e-13);
    assert!(far.check().is_some() && far.relative_error() < 1e-8);
}

#[test]
fn a_far_first_draw_of_tiny_weight_costs_nothing() {
    let draws = draws(&p(), 40, 6);
    let mut accumulator = Accumulator::new(3).unwrap();
    accumulator
        .push_weighted(
            &array![1e9, 0.0, 0.0],
            Sigma::Covariance(&Array2::eye(3)),
            1e-60,
        )
        .unwrap();
    accumulator.merge(&accumulate(&draws)).unwrap();
    assert_close(&fitted(&accumulator), &fitted(&accumulate(&draws)), 1e-12);
}

#[test]
fn the_inverse_wishart_fit_shares_psi_and_nu() {
    let draws = draws(&p(), 40, 7);
    let mut alone = Accumulator::new(3).unwrap();
    draws.iter().for_each(|draw| {
        alone
            .push_sigma(Sigma::Cholesky(draw.cholesky()), 1.0)
            .unwrap()
    });
    let found = alone.fit_inverse_wishart().unwrap();
    assert_eq!(
        found.inverse_wishart(),
        &fitted(&accumulate(&draws)).sigma_marginal()
    );
    assert!(found.check().is_some() && alone.mu_summary().is_none());
    assert_error!(alone.fit(), Error::MissingMu);
}

#[test]
fn too_little_data_is_named() {
    let (mu, eye) = (Array1::zeros(2), Array2::eye(2));
    let mut accumulator = Accumulator::new(2).unwrap();
    assert_error!(Accumulator::new(0), Error::ZeroDimension);
    assert_error!(accumulator.fit(), Error::Empty { .. });
    accumulator
        .push_weighted(&mu, Sigma::Covariance(&eye), 0.0)
        .unwrap();
    assert_error!(accumulator.fit(), Error::ZeroWeights { count: 1 });
    accumulator.push(&mu, Sigma::Covariance(&eye)).unwrap();
    assert_error!(accumulator.fit(), Error::OneDraw);
}

#[test]
fn draws_that_never_vary_are_named() {
    for seed in 0..200 {
        let draws = draws(&random_niw(&mut rng(seed), 1 + seed as usize % 5), 20, seed);
        let d = draws[0].mu().len();
        let (mut fixed_mu, mut fixed_sigma) =
            (Accumulator::new(d).unwrap(), Accumulator::new(d).unwrap());
        let sigma = random_niw(&mut rng(seed), d).psi() * 10_f64.powi(seed as i32 % 7 * 9 - 27);
        for (i, draw) in draws.iter().enumerate() {
            fixed_mu
                .push(draws[0].mu(), Sigma::Cholesky(draw.cholesky()))
                .unwrap();
            fixed_sigma
                .push(&Array1::from_elem(d, i as f64), Sigma::Covariance(&sigma))
                .unwrap();
        }
        assert_error!(fixed_mu.fit(), Error::ConstantMu { draws: 20 });
        assert_error!(fixed_sigma.fit(), Error::ConstantSigma { draws: 20 });
        assert_error!(
            fixed_sigma.fit_inverse_wishart(),
            Error::ConstantSigma { .. }
        );
    }
}

#[test]
fn a_refused_draw_leaves_no_trace() {
    let mut accumulator = accumulate(&draws(&p(), 5, 8));
    let before = accumulator.clone();
    let (mu, ones, eye) = (Array1::zeros(3), Array1::ones(3), Array2::<f64>::eye(3));
    for weight in [-1.0, f64::NAN, f64::INFINITY] {
        assert_error!(
            accumulator.push_weighted(&mu, Sigma::Covariance(&eye), weight),
            Error::InvalidWeight { .. }
        );
    }
    assert_error!(
        accumulator.push(&Array1::zeros(2), Sigma::Covariance(&eye)),
        Error::Shape { .. }
    );
    assert_error!(
        accumulator.push(&(&mu + f64::NAN), Sigma::Covariance(&eye)),
        Error::NotFinite { .. }
    );
    assert_error!(
        accumulator.push(&(&mu + 1e200), Sigma::Covariance(&eye)),
        Error::Overflow { .. }
    );
    assert_error!(
        accumulator.push(&mu, Sigma::Precision(&-&eye)),
        Error::NotPositiveDefinite { .. }
    );
    assert_error!(
        accumulator.push(&mu, Sigma::Cholesky(p().psi())),
        Error::InvalidEntry { .. }
    );
    assert_error!(
        accumulator.push(&mu, Sigma::Cholesky(&-&eye)),
        Error::InvalidEntry { .. }
    );
    assert_error!(
        accumulator.push(&mu, Sigma::SdCorrelation(&ones, p().psi())),
        Error::InvalidEntry { .. }
    );
    assert_error!(
        accumulator.push(&mu, Sigma::SdCorrelation(&mu, &eye)),
        Error::InvalidEntry { .. }
    );
    assert_eq!(accumulator, before);
}

#[test]
fn merging_gives_the_effective_number_of_all_the_weights() {
    let of = |weights: &[f64]| {
        let mut draws = Accumulator::new(p().dim()).unwrap();
        for &weight in weights {
            draws
                .push_sigma(Sigma::Covariance(p().psi()), weight)
                .unwrap();
        }
        draws
    };
    let mut merged = of(&[1.0, 2.0]);
    merged.merge(&of(&[3.0, 0.5, 4.0])).unwrap();
    assert!((merged.effective_draws() - 10.5 * 10.5 / 30.25).abs() < 1e-13);
}
