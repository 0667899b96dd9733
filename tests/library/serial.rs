//! Stored parameters and accumulators.

use approx::assert_relative_eq;
use niw::ndarray::array;
use niw::{Accumulator, InverseWishart, Mean, Natural, Niw, Sigma};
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
fn stored_parameters_open_to_the_bit() {
    fn reprinted<T: Serialize + DeserializeOwned>(text: &str) -> String {
        to_string(&from_str::<T>(text).unwrap()).unwrap()
    }
    let lines: Vec<_> = include_str!("../stored/parameters.jsonl").lines().collect();
    let again = [
        reprinted::<Niw>(lines[0]),
        reprinted::<Natural>(lines[1]),
        reprinted::<Mean>(lines[2]),
        reprinted::<InverseWishart>(lines[3]),
    ];
    assert_eq!(lines, again);
}

const FORMATS: [&str; 2] = [
    include_str!("../stored/accumulator-1.jsonl"),
    include_str!("../stored/accumulator-2.jsonl"),
];

#[test]
fn accumulators_of_each_format_open_and_go_on() {
    let mut expected = Accumulator::new(2).unwrap();
    for (mu, sigma, weight) in [
        (array![0.5, 1.25], array![[4.0, 1.0], [1.0, 1.0]], 1.0),
        (array![-0.25, 2.5], array![[1.0, 0.75], [0.75, 2.25]], 2.0),
        (array![1.5, 0.75], array![[2.25, -1.5], [-1.5, 4.0]], 0.5),
    ] {
        expected
            .push_weighted(&mu, Sigma::Covariance(&sigma), weight)
            .unwrap();
    }
    let more = accumulate(&draws(expected.fit().unwrap().niw(), 5, 1));
    let merged = |mut accumulator: Accumulator| {
        accumulator.merge(&more).unwrap();
        accumulator.fit().unwrap().niw().clone()
    };
    for text in FORMATS {
        let opened: Vec<Accumulator> = text.lines().map(|line| from_str(line).unwrap()).collect();
        let [whole, sigma_alone, empty] = opened.try_into().unwrap();
        assert_eq!((whole.draws(), empty.draws()), (3, 0));
        assert_relative_eq!(whole.effective_draws(), expected.effective_draws());
        assert_relative_eq!(
            whole.mu_summary().unwrap().sd(),
            expected.mu_summary().unwrap().sd(),
            max_relative = 1e-14
        );
        assert_close(
            whole.fit().unwrap().niw(),
            expected.fit().unwrap().niw(),
            1e-14,
        );
        assert_relative_eq!(
            sigma_alone
                .fit_inverse_wishart()
                .unwrap()
                .inverse_wishart()
                .nu(),
            expected.fit().unwrap().niw().nu(),
            max_relative = 1e-14
        );
        assert_close(&merged(whole), &merged(expected.clone()), 1e-14);
        assert_close(&merged(empty), more.fit().unwrap().niw(), 1e-14);
    }
    let format = serde_json::to_value(&expected).unwrap()["format"].clone();
    assert_eq!(format, FORMATS.len(), "a new format needs a stored sample");
}

#[test]
fn a_damaged_accumulator_is_refused() {
    let stored: serde_json::Value = from_str(FORMATS[0].lines().next().unwrap()).unwrap();
    for (key, value) in [
        ("/format", json!(2)),
        ("/format", json!(3)),
        ("/d", json!(3)),
        ("/draws", json!(1)),
        ("/totals/weight", json!(0)),
        ("/totals/concentration", json!(5)),
        ("/totals/concentration", json!(1e-9)),
    ] {
        let mut damaged = stored.clone();
        *damaged.pointer_mut(key).unwrap() = value;
        assert!(from_value::<Accumulator>(damaged).is_err(), "{key}");
    }
}
