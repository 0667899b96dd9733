//! Each family, through the checks of a user's own A.

use ndarray::array;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::*;
use crate::error::Result;
use crate::verify::{Support, check_density, check_moments};

#[test]
fn each_a_agrees_with_its_draws_and_with_its_density() -> Result<()> {
    let (v, s) = (array![1e6, -2.0], array![[4e-8, 1e-4], [1e-4, 3.0]]);
    let everywhere = |low: f64| Some(Support::Interval(low, f64::INFINITY));
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    for (factor, support) in [
        (normal(3.0, 0.2)?, everywhere(f64::NEG_INFINITY)),
        (gamma(0.7, 1e5)?, everywhere(0.0)),
        (inverse_gamma(4.0, 3.0)?, everywhere(0.0)),
        (beta(0.6, 9.0)?, Some(Support::Interval(0.0, 1.0))),
        (
            categorical(array![0.2, 0.5, 0.3])?,
            Some(Support::Points(vec![0.0, 1.0, 2.0])),
        ),
        (dirichlet(array![0.6, 9.0, 2.0])?, None),
        (multivariate_normal(v.clone(), s.clone())?, None),
        (normal_wishart(v.clone(), 0.3, s.clone(), 4.5)?, None),
        (normal_inverse_gamma(v, s.clone(), 2.5, 7.0)?, None),
        (
            matrix_normal_inverse_wishart(array![[1.0, 2.0], [3.0, 4.0]], s.clone(), s, 6.0)?,
            None,
        ),
    ] {
        let (family, eta) = (factor.centred(), factor.natural());
        let draws = (0..3000).map(|_| family.statistic(&factor.sample(rng).unwrap()).unwrap());
        let report = check_moments(&factor.family, eta, draws)?;
        assert!(report.passed(), "{factor}: {report}");
        if let Some(support) = support {
            let density = |x: f64| {
                Ok(family.statistic(&[x]).map_or((eta.clone(), f64::NAN), |s| {
                    (s.clone(), family.log_base(&s))
                }))
            };
            let report = check_density(&factor.family, eta, &support, density)?;
            assert!(report.passed(), "{factor}: {report}");
        }
    }
    Ok(())
}

#[test]
fn the_matrix_normal_s_a_is_the_note_s_with_one_row() -> Result<()> {
    let p = crate::params::Niw::new(array![1.0, -2.0], 2.5, array![[4.0, 2.0], [2.0, 3.0]], 7.5)?;
    let (eta, params) = (p.natural(), crate::family::Params::new());
    let params = params
        .with_symmetric("scatter", eta.eta1().clone())
        .with_scalar("nu", eta.eta4());
    let params = params.with_matrix("linear", eta.eta2().clone().insert_axis(ndarray::Axis(0)));
    let a =
        matrix_normal::log_partition(&params.with_symmetric("quadratic", array![[eta.eta3()]]))?;
    assert!((a - p.log_partition()?).abs() < 1e-13);
    Ok(())
}

#[test]
fn the_density_the_entropy_and_the_divergence_are_those_of_a() -> Result<()> {
    let members = |c: f64| {
        let (v, s) = (array![c, -2.0], array![[2.0, 0.3 * c], [0.3 * c, 3.0]]);
        [
            normal(c, 0.2 * c),
            gamma(0.7 * c, 3.0),
            inverse_gamma(40.0, 39.0 + c),
            beta(0.6, 9.0 * c),
            dirichlet(array![0.6, 9.0, c]),
            multivariate_normal(v.clone(), s.clone()),
            wishart(s.clone(), 30.0 + c),
            normal_wishart(v.clone(), 0.3 * c, s.clone(), 4.5 * c),
            normal_inverse_gamma(v, s.clone(), 2.5, 7.0 * c),
            matrix_normal_inverse_wishart(&s * c, s.clone(), s, 6.0 + c),
        ]
    };
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    for (p, q) in members(1.0).into_iter().zip(members(1.7)) {
        let (p, q) = (p?, q?);
        let (x, centred) = (p.sample(rng)?, p.centred());
        let s = centred.statistic(&x).unwrap();
        let ln_pdf = p.natural().dot(&s) - p.log_partition(p.natural())? + centred.log_base(&s);
        let entropy =
            crate::family::entropy(&p.family, p.natural(), centred.log_base(&p.moments()?))?;
        let kl = crate::family::kl(&p.family, p.natural(), &centred.natural(&q.general)?)?;
        for (ours, of_a) in [
            (p.ln_pdf(&x)?, ln_pdf),
            (p.entropy()?, entropy),
            (p.kl(&q)?, kl),
        ] {
            assert!((ours - of_a).abs() < 1e-11, "{p}: {ours} and {of_a}");
        }
    }
    Ok(())
}

#[test]
fn huge_shapes_and_the_ends_of_the_support_are_right() -> Result<()> {
    // A gamma distribution with a huge shape is normal, with that variance.
    let (huge, limit) = (gamma(1e16, 1.0)?, normal(1e16, 1e16)?);
    assert!((huge.entropy()? - limit.entropy()?).abs() < 1e-12);
    assert!((huge.ln_pdf(&[1e16])? - limit.ln_pdf(&[1e16])?).abs() < 1e-12);
    assert!((gamma(1.0, 2.0)?.ln_pdf(&[0.0])? - 2_f64.ln()).abs() < 1e-15);
    assert!((beta(3.0, 1.0)?.ln_pdf(&[1.0])? - 3_f64.ln()).abs() < 1e-14);
    assert_eq!(beta(0.5, 2.0)?.ln_pdf(&[0.0])?, f64::INFINITY);
    assert_eq!(beta(0.5, 2.0)?.ln_pdf(&[1.0])?, f64::NEG_INFINITY);
    Ok(())
}
