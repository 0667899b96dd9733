//! The error of each parameter, and the smallest error that the check catches, on the hard problems
//! of the tests.

use serde_json::{Value, json};

use crate::exact::{PLANTS, Problem, Regime, planted, sweep};
use crate::support::rng;

/// Each array is in the order μ₀, λ, Ψ, ν.
struct Measured {
    error: [f64; 4],
    limit: [f64; 4],
    /// Infinite if an error of one half, or of 1,000 times the limit, passed.
    caught: [f64; 4],
}

/// `None` if `reverse` refuses the problem.
fn measure(problem: &Problem) -> Option<Measured> {
    let found = niw::reverse(&problem.m).ok()?;
    let rounding = found.rounding_errors();
    let limit = [
        rounding.mu0(),
        rounding.lambda(),
        rounding.psi(),
        rounding.nu(),
    ];
    let (directions, mut caught) = (problem.directions(&mut rng(1)), [0.0_f64; 4]);
    for (kind, place) in PLANTS {
        let passes = |size: f64| {
            planted(&problem.truth, kind, size, &directions)
                .and_then(|wrong| niw::check(&problem.m, &wrong))
                .is_ok_and(|report| report.passed())
        };
        let largest = (1e3 * limit[place]).min(0.5);
        let smallest = std::iter::successors(Some(largest), |size| Some(size / 1.2))
            .take_while(|&size| !passes(size) && !passes(-size))
            .last();
        caught[place] = caught[place].max(smallest.unwrap_or(f64::INFINITY));
    }
    Some(Measured {
        error: problem.errors(found.niw()),
        limit,
        caught,
    })
}

/// Three lines of problems at d = 5: further from 0, worse conditioned, and both at once.
pub fn lines() -> Value {
    let line = |offset_decades: f64, condition_decades: f64| -> Vec<Value> {
        let point = |t: f64| {
            let regime = Regime {
                d: 5,
                condition: 10_f64.powf(t * condition_decades),
                offset: 10_f64.powf(t * offset_decades),
                decades: 0.0,
                gap: 7.0,
            };
            let Measured {
                error,
                limit,
                caught,
            } = measure(&Problem::new(regime, &mut rng(2)))?;
            Some(json!({
                "offset": regime.offset, "condition": regime.condition,
                "error": error, "limit": limit, "caught": caught,
            }))
        };
        (0..=24)
            .filter_map(|k| point(f64::from(k) / 24.0))
            .collect()
    };
    json!([line(6.0, 0.0), line(0.0, 12.0), line(3.0, 6.0)])
}

/// The worst multiples of the limit, over one seed of the tests' sweep.
pub fn extremes() -> Value {
    let measured: Vec<Option<Measured>> = sweep(0).map(|problem| measure(&problem)).collect();
    let (mut error, mut caught) = ([0.0_f64; 4], [0.0_f64; 4]);
    for one in measured.iter().flatten() {
        for k in 0..4 {
            error[k] = error[k].max(one.error[k] / one.limit[k]);
            if 1e3 * one.limit[k] < 0.5 {
                caught[k] = caught[k].max(one.caught[k] / one.limit[k]);
            }
        }
    }
    let answered = measured.iter().flatten().count();
    json!({"problems": measured.len(), "answered": answered, "error": error, "caught": caught})
}
