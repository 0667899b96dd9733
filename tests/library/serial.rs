//! Stored parameters and accumulators.

use niw::{Accumulator, InverseWishart, Mean, Natural, Niw};
use proptest::prelude::{any, proptest};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{from_str, from_value, json, to_string};

use crate::support::*;

/// The text holds every bit, so equal texts mean equal bits.
fn assert_round_trip<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(value: &T) {
    let text = to_string(value).unwrap();
    let back: T = from_str(&text).unwrap();
    assert_eq!((&back, to_string(&back).unwrap()), (value, text));
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn a_round_trip_is_exact(seed in any::<u64>(), d in 1_usize..6) {
        let p = random_niw(&mut rng(seed), d);
        assert_round_trip(&p);
        assert_round_trip(&p.natural());
        assert_round_trip(&(p.natural() * -0.0));
        assert_round_trip(&p.mean_parameters().unwrap());
        assert_round_trip(&p.sigma_marginal());
        assert_round_trip(&accumulate(&draws(&p, 3, seed)));
    }
}

#[test]
fn the_keys_are_those_of_the_command_line() {
    let p: Niw = from_str(r#"{"mu0": 1, "lambda": 2, "psi": 3, "nu": 4}"#).unwrap();
    assert_eq!(
        to_string(&p).unwrap(),
        r#"{"mu0":[1.0],"lambda":2.0,"psi":[[3.0]],"nu":4.0}"#
    );
    assert_eq!(
        to_string(&p.natural()).unwrap(),
        r#"{"eta1":[[5.0]],"eta2":[2.0],"eta3":2.0,"eta4":4.0}"#
    );
    let m: Mean = from_str(r#"{"m1": [1, 2, 2, 3], "m2": [4, 5], "m3": 6, "m4": 7}"#).unwrap();
    assert_eq!(
        to_string(&m).unwrap(),
        r#"{"m1":[[1.0,2.0],[2.0,3.0]],"m2":[4.0,5.0],"m3":6.0,"m4":7.0}"#
    );
}

#[test]
fn reading_validates() {
    let message = |psi, nu| {
        from_value::<InverseWishart>(json!({"psi": psi, "nu": nu}))
            .unwrap_err()
            .to_string()
    };
    assert!(message(json!([[1, 2], [2, 1]]), 5).contains("not positive definite"));
    assert!(message(json!([[1, 0], [0, 1]]), 1).contains("must exceed"));
    assert!(message(json!([[1, 0], [0]]), 5).contains("rows of 2 and of 1"));
    assert!(message(json!([1, 0, 1]), 5).contains("flat list"));
    assert!(message(json!([]), 5).contains("d is 0"));
    assert!(
        from_str::<Natural>(r#"{"eta1": 1, "eta2": 1, "eta3": 1}"#)
            .unwrap_err()
            .to_string()
            .contains("eta4")
    );
    assert!(to_string(&(p().natural() * f64::INFINITY)).is_err());
}

#[test]
fn an_accumulator_of_format_1_opens() {
    let stored = json!({"format": 1, "d": 1, "draws": 2, "totals": {
        "count": 2, "origin": [1.0], "influence": 0.0, "weight": 2.0,
        "moments": {"m1": [[-0.3125]], "m2": [0.25], "m3": -0.25, "m4": -0.34657359027997264},
        "noise": 0.0, "concentration": 0.5, "all_have_mu": true,
        "mu": {"mean": [2.0], "sd": [1.0]}, "variances": {"mean": [2.5], "sd": [1.5]}}});
    let mut expected = Accumulator::new(1).unwrap();
    for (mu, sigma) in [(1.0, 1.0), (3.0, 4.0)] {
        expected
            .push(
                &niw::ndarray::array![mu],
                niw::Sigma::Covariance(&niw::ndarray::array![[sigma]]),
            )
            .unwrap();
    }
    let opened: Accumulator = from_value(stored.clone()).unwrap();
    assert_close(
        opened.fit().unwrap().niw(),
        expected.fit().unwrap().niw(),
        1e-14,
    );

    for (key, value) in [
        ("/format", json!(2)),
        ("/d", json!(2)),
        ("/draws", json!(1)),
        ("/totals/weight", json!(0)),
    ] {
        let mut damaged = stored.clone();
        *damaged.pointer_mut(key).unwrap() = value;
        assert!(from_value::<Accumulator>(damaged).is_err(), "{key}");
    }
}
