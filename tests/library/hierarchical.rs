//! The sampler's Rust interface. Python's tests hold it to exact posteriors, and run its calibration.

use approx::assert_abs_diff_eq;
use niw::hierarchical::{Group, Model, Noise, SharedLogLikelihood};
use niw::math::Number;
use niw::ndarray::{ArrayView1, array};
use niw::{Error, Niw, Result};

use crate::support::{assert_error, rng};

/// y ~ N(θ + xβ, 1), for x = 0 and 1.
struct Pair([f64; 2]);

impl SharedLogLikelihood for Pair {
    fn ln_likelihood<T: Number>(
        &self,
        theta: ArrayView1<'_, T>,
        beta: ArrayView1<'_, T>,
    ) -> Result<T> {
        Ok(((theta[0] - self.0[0]).powi(2) + (theta[0] + beta[0] - self.0[1]).powi(2)) * -0.5)
    }
}

const PAIRS: [[f64; 2]; 4] = [[0.3, 2.1], [-1.0, 0.2], [2.2, 2.9], [0.9, 3.0]];

fn built_in([a, b]: [f64; 2]) -> Group<'static> {
    Group::normal(
        array![[1.0], [1.0]],
        array![a, b],
        Noise::Variances(array![1.0, 1.0]),
    )
    .shared(array![[0.0], [1.0]])
}

/// Σ is as good as known and so wide that β rests on the differences within the pairs, which have the variance 2.
#[test]
fn a_shared_coefficient_has_its_exact_posterior_in_either_form() {
    let prior = Niw::new(array![0.0], 1.0, array![[1e14]], 1e8).unwrap();
    for groups in [
        PAIRS.map(built_in),
        PAIRS.map(|pair| Group::shared_likelihood(Pair(pair))),
    ] {
        let model = Model::new(&groups)
            .prior(prior.clone())
            .shared_prior(array![1.0], array![1.0]);
        let found = model
            .shared_names(["effect\n"])
            .draws(5000)
            .sample(&mut rng(1))
            .unwrap();
        let effect = &found.quantities()[1];
        assert_abs_diff_eq!(effect.mean(), (1.0 + 5.8 / 2.0) / 3.0, epsilon = 0.02);
        assert_abs_diff_eq!(effect.sd(), 3_f64.sqrt().recip(), epsilon = 0.02);
        assert!(found.to_string().contains("effect\\n "), "{found}");
    }
}

#[test]
fn a_run_can_be_cancelled_and_says_what_it_lacks() {
    let groups = PAIRS.map(built_in);
    let stop = |progress: niw::hierarchical::Progress| match progress
        .to_string()
        .starts_with("Sampling")
    {
        true => Err(Error::Cancelled),
        false => Ok(()),
    };
    assert_error!(
        Model::new(&groups).sample_with_progress(&mut rng(1), stop),
        Error::Cancelled
    );
    assert_error!(Model::new(&[]).sample(&mut rng(1)), Error::Empty { .. });
    assert_error!(
        Model::new(&groups).names(["a", "b"]).sample(&mut rng(1)),
        Error::Shape { .. }
    );
    assert_error!(
        Model::new(&groups).draws(usize::MAX).sample(&mut rng(1)),
        Error::OutOfMemory { .. }
    );
    let own = [Group::shared_likelihood(Pair(PAIRS[0]))];
    assert_error!(
        Model::new(&own).sample(&mut rng(1)),
        Error::Group { group: 0, .. }
    );
}
