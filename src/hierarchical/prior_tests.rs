//! The sampler's conjugate draws, against the conditionals that follow from the model's log joint.

use ndarray::{Array1, array};
use rand::SeedableRng;

use super::*;
use crate::families::{self, Factor};
use crate::family::Params;
use crate::verify::updates::derive;

/// Under the default prior: μ ~ N(0, I), each a is inverse-gamma, and Σ given a is inverse-Wishart.
fn log_joint(theta: &Array2<f64>, mu: &[f64], sigma: &[f64], a: [f64; 2]) -> Result<f64> {
    let of_a = families::inverse_gamma(0.5, (HALF_T / COEFFICIENT).powi(-2))?;
    let of_sigma = InverseWishart::new(
        Array2::from_diag(&Array1::from_iter(a.map(|a| 4.0 / a))),
        3.0,
    )?;
    let sigma = crate::math::dense::square(2, sigma.to_vec());
    let of_theta = families::multivariate_normal(mu.to_vec().into(), sigma.clone())?;
    let rows = theta
        .rows()
        .into_iter()
        .map(|row| of_theta.ln_pdf(flat(&row)));
    let of_mu = -0.5 * (mu[0] * mu[0] + mu[1] * mu[1]);
    Ok(of_mu
        + of_a.ln_pdf(&a[..1])?
        + of_a.ln_pdf(&a[1..])?
        + of_sigma.ln_pdf(&sigma)?
        + rows.sum::<Result<f64>>()?)
}

fn conditional(of_value: impl Fn(&[f64]) -> Result<f64>, family: Factor) -> Factor {
    let found = derive(|at: &Params| of_value(&at.values()), &[("x", family)]).unwrap();
    found.update("x").unwrap().unwrap().clone()
}

/// Each draw's centred statistic must have the mean that its conditional gives.
fn assert_drawn_from(count: usize, mut draw: impl FnMut() -> (Factor, Vec<f64>)) {
    let gap = |(factor, x): (Factor, Vec<f64>)| {
        let statistic = factor.centred().statistic(&x).unwrap();
        Array1::from(
            statistic
                .zip(&factor.moments().unwrap(), |s, m| s - m)
                .values(),
        )
    };
    let gaps: Vec<_> = (0..count).map(|_| gap(draw())).collect();
    for k in 0..gaps[0].len() {
        let series = Array1::from_iter(gaps.iter().map(|gap| gap[k]));
        assert!(
            series.sum().abs() < 4.0 * series.dot(&series).sqrt(),
            "statistic {k}"
        );
    }
}

#[test]
fn the_default_prior_s_draws_follow_their_conditionals() -> Result<()> {
    let (theta, mu, sigma) = (
        array![[0.9, 1.4], [1.5, 0.2], [0.1, 0.8]],
        [0.3, 1.1],
        [0.5, 0.2, 0.2, 0.9],
    );
    let (rng, factor) = (
        &mut Generator::seed_from_u64(1),
        Cholesky::new(2, sigma.to_vec()).unwrap(),
    );

    let of_a = conditional(
        |a| log_joint(&theta, &mu, &sigma, [a[0], 1.0]),
        families::inverse_gamma(1.0, 1.0)?,
    );
    assert_drawn_from(5000, || {
        (
            of_a.clone(),
            vec![
                4.0 / given_auxiliary(&factor, HALF_T / COEFFICIENT, rng)
                    .unwrap()
                    .psi()[[0, 0]],
            ],
        )
    });

    let given_a = given_auxiliary(&factor, HALF_T / COEFFICIENT, rng)?;
    let (a, offsets) = (
        [0, 1].map(|k| 4.0 / given_a.psi()[[k, k]]),
        &theta - &Array1::from_iter(mu),
    );
    let of_sigma = conditional(
        |sigma| log_joint(&theta, &mu, sigma, a),
        (&given_a.sigma_marginal()).try_into()?,
    );
    let scatter: Vec<f64> = offsets.t().dot(&offsets).iter().copied().collect();
    assert_drawn_from(5000, || {
        (
            of_sigma.clone(),
            draw_covariance(&given_a, scatter.clone(), 3.0, rng)
                .unwrap()
                .product(),
        )
    });

    let prior = Prior {
        population: None,
        ..Prior::in_units_of(&given_a, &given_a)?
    };
    let any_normal = families::multivariate_normal(Array1::zeros(2), Array2::eye(2))?;
    assert_drawn_from(200, || {
        let (mut mu, mut drawn) = (
            mu,
            Variances {
                sigma: factor.clone(),
                residual_sd: 1.0,
                component: 0,
            },
        );
        prior
            .draw_population(theta.view(), &mut mu, &mut drawn, rng)
            .unwrap();
        (
            conditional(
                |mu| log_joint(&theta, mu, &drawn.sigma.product(), a),
                any_normal.clone(),
            ),
            mu.to_vec(),
        )
    });
    Ok(())
}
