//! Hierarchical models, against the fixed points of `tests/reference/values.md`. Python's tests hold hard
//! problems against EP on a dense grid.

use approx::assert_abs_diff_eq;
use niw::ep::{self, Ep, Fit, Group, LogLikelihood, Noise, Settings};
use niw::math::Number;
use niw::ndarray::{Array1, Array2, ArrayView1, Axis, array};
use niw::statrs::function::factorial::ln_binomial;
use niw::{Error, Niw, Result};

use crate::support::{assert_error, normals, q, rng};

/// The references have about five digits.
#[track_caller]
pub fn assert_reference(found: &Fit, expected: &Niw, [evidence, loo]: [f64; 2]) {
    assert!(found.converged(), "{found}");
    let kl = expected.kl(found.niw()).unwrap();
    println!("{found}; KL {kl:.0e}");
    assert!(
        kl < 1e-6 && found.integration_error() < 1e-4,
        "{kl:e}: {found:?}"
    );
    assert_abs_diff_eq!(found.log_evidence().unwrap(), evidence, epsilon = 2e-3);
    assert_abs_diff_eq!(found.loo().unwrap().sum(), loo, epsilon = 5e-3);
}

fn scalar(mu0: f64, lambda: f64, psi: f64, nu: f64) -> Niw {
    Niw::new(array![mu0], lambda, array![[psi]], nu).unwrap()
}

const LABS: [(f64, f64); 6] = [
    (1.2, 0.5),
    (-0.4, 0.8),
    (2.1, 0.6),
    (0.7, 0.4),
    (1.5, 1.0),
    (4.0, 30.0),
];

fn measured((y, error): (f64, f64)) -> Group<'static> {
    Group::normal(
        array![[1.0]],
        array![y],
        Noise::Variances(array![error * error]),
    )
}

struct Lab((f64, f64));

impl LogLikelihood for Lab {
    fn ln_likelihood<T: Number>(&self, theta: ArrayView1<'_, T>) -> Result<T> {
        let (y, error) = self.0;
        Ok(((theta[0] - y) / error).powi(2) * -0.5 - (error * std::f64::consts::TAU.sqrt()).ln())
    }
}

#[test]
fn the_six_labs_and_the_eight_schools() {
    let (prior, labs) = (
        scalar(0.0, 0.5, 2.0, 3.0),
        scalar(0.86833, 3.3380, 3.0659, 5.9462),
    );
    for groups in [
        LABS.map(measured),
        LABS.map(|lab| Group::likelihood(Lab(lab))),
    ] {
        assert_reference(
            &ep::fit(&prior, &groups).unwrap(),
            &labs,
            [-12.2970, -11.6540],
        );
    }
    let effects = [28.0, 8.0, -3.0, 7.0, -1.0, 1.0, 18.0, 12.0];
    let errors = [15.0, 10.0, 16.0, 11.0, 9.0, 11.0, 10.0, 18.0];
    let schools: Vec<_> = effects.into_iter().zip(errors).map(measured).collect();
    let expected = scalar(0.58396, 0.55213, 2.2304, 3.1940);
    assert_reference(
        &ep::fit(&prior, &schools).unwrap(),
        &expected,
        [-31.3747, -31.2849],
    );
}

#[test]
fn the_contraception_survey() {
    let file = include_str!("../../examples/data/contraception.csv");
    let rows = csv::Reader::from_reader(file.as_bytes()).into_deserialize();
    let rows: Vec<(u32, f64, f64, f64)> = rows.map(|row| row.unwrap()).collect();
    let district = |rows: &[(u32, f64, f64, f64)]| {
        let x = Array2::from_shape_fn((rows.len(), 2), |(i, k)| [1.0, rows[i].1][k]);
        Group::binomial(
            x,
            rows.iter().map(|row| row.2).collect(),
            rows.iter().map(|row| row.3).collect(),
        )
    };
    let groups: Vec<_> = rows.chunk_by(|a, b| a.0 == b.0).map(district).collect();
    let found = ep::fit(
        &Niw::new(Array1::zeros(2), 1.0, Array2::eye(2), 4.0).unwrap(),
        &groups,
    )
    .unwrap();
    let psi = array![[5.2052, -4.5795], [-4.5795, 8.6579]];
    let expected = Niw::new(array![-0.69243, 0.68876], 24.643, psi, 16.941).unwrap();
    assert_reference(&found, &expected, [-246.1009, -242.3815]);
    assert_abs_diff_eq!(
        found.group_mean().row(0),
        array![-1.5687, 1.0956],
        epsilon = 2e-4
    );
    let covariance = array![[0.10335, -0.10025], [-0.10025, 0.15465]];
    assert_abs_diff_eq!(
        found.group_cov().index_axis(Axis(0), 0),
        covariance,
        epsilon = 1e-4
    );
}

/// Single trials share a logarithm, and the product of this many of them must be rescaled.
#[test]
fn single_trials_give_the_fit_of_their_totals() {
    let totals = [(1500, 3000), (3, 40), (0, 25), (9, 9), (17, 30)];
    let in_one_row = |(successes, trials): (u32, u32)| {
        Group::binomial(
            array![[1.0]],
            array![successes.into()],
            array![trials.into()],
        )
    };
    let one_by_one = |(successes, trials): (u32, u32)| {
        let outcomes: Array1<f64> = (0..trials).map(|k| f64::from(k < successes)).collect();
        let n = outcomes.len();
        Group::binomial(Array2::ones((n, 1)), outcomes, Array1::ones(n))
    };
    let prior = scalar(0.0, 1.0, 6.0, 6.0);
    let [summed, single] = [totals.map(in_one_row), totals.map(one_by_one)]
        .map(|groups| ep::fit(&prior, &groups).unwrap());
    assert!(summed.niw().kl(single.niw()).unwrap() < 1e-12);
    let ln_orders: f64 = totals
        .map(|(k, n)| ln_binomial(n.into(), k.into()))
        .iter()
        .sum();
    assert_abs_diff_eq!(
        summed.log_evidence().unwrap() - ln_orders,
        single.log_evidence().unwrap(),
        epsilon = 1e-8
    );
}

#[test]
fn counts_with_zeros_and_an_outlier() {
    let sites = [
        (0.0, 0.5),
        (0.0, 40.0),
        (3.0, 2.0),
        (900.0, 10.0),
        (1.0, 1.0),
        (7.0, 5.0_f64),
    ];
    let groups = sites.map(|(count, exposure)| {
        Group::poisson(array![[1.0]], array![count], array![exposure.ln()])
    });
    let found = ep::fit(&scalar(0.0, 0.2, 1.0, 3.0), &groups).unwrap();
    assert_reference(
        &found,
        &scalar(-0.2287, 5.003, 32.17, 5.986),
        [-27.3257, -27.473],
    );
}

#[test]
fn separated_groups_that_need_damping() {
    let counts = [
        [0, 12, 12, 12],
        [0, 30, 0, 30],
        [3, 9, 5, 8],
        [1, 1, 0, 1],
        [4, 15, 9, 14],
        [2, 6, 2, 5],
    ];
    let groups = counts
        .map(|row| row.map(f64::from))
        .map(|[a, of_a, b, of_b]| {
            Group::binomial(
                array![[1.0, -1.0], [1.0, 1.0]],
                array![a, b],
                array![of_a, of_b],
            )
        });
    let prior = Niw::new(Array1::zeros(2), 1.0, Array2::eye(2) * 4.0, 5.0).unwrap();
    let psi = array![[7.136, 1.1247], [1.1247, 5.487]];
    let expected = Niw::new(array![-0.79705, 0.61329], 4.390, psi, 5.210).unwrap();
    assert_reference(
        &ep::fit(&prior, &groups).unwrap(),
        &expected,
        [-28.0728, -34.681],
    );
}

#[test]
fn supplied_moments_give_the_evidence() {
    let (rows, mut ep) = (normals(&mut rng(1), 5, 3), Ep::new(&q(), 5));
    let row = |site: usize| rows.select(Axis(0), &[site]);
    let report = ep.run(&Settings::new(), |site, cavity| {
        cavity.posterior(&row(site))?.mean_parameters()
    });
    assert!(report.unwrap().converged());
    let ln_z = [0, 1, 2, 3, 4].map(|site| {
        ep.cavity(site)
            .unwrap()
            .ln_marginal_likelihood(&row(site))
            .unwrap()
    });
    assert_abs_diff_eq!(
        ep.log_evidence(&ln_z).unwrap(),
        q().ln_marginal_likelihood(&rows).unwrap(),
        epsilon = 1e-10
    );
    assert_error!(ep.log_evidence(&ln_z[1..]), Error::Shape { .. });
    assert_error!(ep.log_evidence(&[f64::NAN; 5]), Error::NotFinite { .. });
}

#[test]
fn bad_data_and_a_stop_are_errors() {
    let prior = scalar(0.0, 0.5, 2.0, 3.0);
    let groups = [
        measured(LABS[0]),
        Group::binomial(array![[1.0], [1.0]], array![1.0, 3.0], array![2.0, 2.0]),
    ];
    assert_error!(
        ep::fit(&prior, &groups),
        Error::Group {
            group: 1,
            row: Some(1),
            ..
        }
    );
    assert_error!(
        ep::fit_with_progress(&prior, &groups[..1], || Err(Error::OneDraw)),
        Error::OneDraw
    );
}

/// A large ν takes the density of the precision through Stirling's series.
#[test]
fn the_evidence_of_one_exact_observation_is_its_predictive_density_at_small_and_large_nu() {
    for nu in [4.0, 19.0, 21.0, 300.0, 1e5] {
        let prior = Niw::new(array![0.0], 0.5, array![[nu]], nu).unwrap();
        let group = Group::normal(array![[1.0]], array![1.3], Noise::Variances(array![1e-10]));
        let found = ep::fit(&prior, &[group]).unwrap().log_evidence().unwrap();
        let expected = prior.predictive().unwrap().ln_pdf(&array![1.3]).unwrap();
        assert!((found - expected).abs() < 1e-5, "ν = {nu}: {found}");
    }
}

#[test]
fn rows_that_say_nothing_and_rounded_counts_are_accepted() {
    let (prior, two) = (scalar(0.0, 0.5, 2.0, 3.0), || Array2::ones((2, 1)));
    let plain = [
        measured(LABS[0]),
        measured(LABS[1]),
        Group::binomial(array![[1.0]], array![7.0], array![25.0]),
        Group::poisson(array![[1.0]], array![3.0], array![0.5]),
    ];
    let covariance = array![[f64::INFINITY, 0.1], [0.1, 0.64]];
    let padded = [
        Group::normal(
            two(),
            array![1.2, 9.0],
            Noise::Variances(array![0.25, f64::INFINITY]),
        ),
        Group::normal(two(), array![9.0, -0.4], Noise::Covariance(covariance)),
        Group::binomial(array![[1.0]], array![7.0 / 25.0 * 25.0], array![25.0]),
        Group::poisson(two(), array![0.0, 3.0], array![f64::NEG_INFINITY, 0.5]),
    ];
    let [plain, padded] = [plain, padded].map(|groups| ep::fit(&prior, &groups).unwrap());
    assert!(plain.niw().kl(padded.niw()).unwrap() < 1e-12);
    assert_abs_diff_eq!(plain.loo().unwrap(), padded.loo().unwrap(), epsilon = 1e-8);

    let missing = ep::fit(&prior, &[measured((f64::NAN, 1.0))]).unwrap_err();
    assert!(missing.to_string().ends_with("drop the row"), "{missing}");
    let impossible = Group::poisson(array![[1.0]], array![1.0], array![f64::NEG_INFINITY]);
    assert_error!(
        ep::fit(&prior, &[impossible]),
        Error::Group { row: Some(0), .. }
    );
}

#[test]
fn a_row_may_be_as_precise_as_it_likes() {
    let prior = Niw::new(Array1::zeros(2), 1.0, Array2::eye(2), 5.0).unwrap();
    for exponent in [10, 18, 24, 30, 100] {
        let groups = [2.0, 3.0, 1.0, 2.5, 1.5].map(|y| {
            let noise = Noise::Variances(array![10_f64.powi(-exponent), 0.01]);
            Group::normal(array![[1.0, 1.0], [1.0, -1.0]], array![0.0, y], noise)
        });
        let found = ep::fit(&prior, &groups).unwrap();
        assert_abs_diff_eq!(found.log_evidence().unwrap(), -12.46, epsilon = 0.01);
    }
}

#[test]
fn what_only_the_sampler_can_fit_is_refused() {
    for group in [
        Group::normal(array![[1.0]], array![0.0], Noise::Unknown),
        measured(LABS[0]).shared(array![[1.0]]),
        Group::multinomial(array![[[0.0], [1.0]]], array![1]),
    ] {
        let error = ep::fit(&scalar(0.0, 0.5, 2.0, 3.0), &[group]).unwrap_err();
        assert!(error.to_string().contains("`hierarchical`"), "{error}");
    }
}
