//! The crate's side of the paper's figures and numbers. `build.py` gives it a JSON list of pairs
//! (moments, c) on standard input, and reads one JSON object back.

#[path = "../tests/library/exact.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod exact;
mod hard;
#[path = "../examples/sleep_study/model.rs"]
mod sleep_study;
#[path = "../tests/library/support.rs"]
#[allow(unused, reason = "the tests use the rest")]
mod support;

use std::error::Error;

use niw::analytic::Algorithm1;
use niw::ep::Rule;
use niw::ndarray::Array1;
use niw::verify::{self, Verdict};
use niw::{Mean, Result};
use serde_json::{Value, json};

fn main() -> Result<(), Box<dyn Error>> {
    let problems: Vec<(Mean, f64)> = serde_json::from_reader(std::io::stdin().lock())?;
    let roots = problems
        .iter()
        .map(|(m, c)| roots(m, *c))
        .collect::<Result<Vec<_>>>()?;
    let note = verify::note(0);
    let holding = note
        .claims()
        .iter()
        .filter(|claim| claim.verdict() == Verdict::Holds)
        .count();
    let data = json!({
        "roots": roots,
        "most_steps": most_steps()?,
        "claims": note.claims().len(),
        "holding": holding,
        "counterexample": niw::solve_nu(2, 4.0)?.nu(),
        "lines": hard::lines(),
        "extremes": hard::extremes(),
        "sleep": sleep()?,
    });
    println!("{data}");
    Ok(())
}

fn roots(m: &Mean, c: f64) -> Result<Value> {
    let (found, given_c) = (niw::reverse(m)?, niw::solve_nu(m.dim(), c)?);
    let iterates = Algorithm1::new().iterates(m.dim(), c)?;
    Ok(json!({
        "reverse": found.niw().nu(),
        "residual": found.check().map(|check| check.residual() / check.tolerance()),
        "solver": given_c.nu(),
        "steps": given_c.steps(),
        "algorithm": iterates.last(),
        "algorithm_steps": iterates.len() - 1,
    }))
}

/// Over every d up to 1,000, and values of c that bracket ν − (d − 1) from 1e-9 to 1e12.
fn most_steps() -> Result<usize> {
    let mut most = 0;
    for d in 1..=1000_usize {
        for c in Array1::geomspace(4e9, (d * (d + 1)) as f64 / 4e12, 500)
            .into_iter()
            .flatten()
        {
            most = most.max(niw::solve_nu(d, c)?.steps());
        }
    }
    Ok(most)
}

fn sleep() -> Result<Value, Box<dyn Error>> {
    let subjects = sleep_study::subjects()?;
    let found = sleep_study::fit(&subjects)?;
    let fixed_point = found.niw();
    let (jags, plug_in) = (
        sleep_study::long_jags_run()?,
        sleep_study::plug_in(&subjects)?,
    );
    let paths = |rule: Rule| -> Result<Vec<Vec<f64>>> {
        let path = |seed| {
            sleep_study::by_sampling(&subjects, rule, seed)?
                .iter()
                .map(|p| fixed_point.kl(p))
                .collect()
        };
        (1..=5).map(path).collect()
    };
    Ok(json!({
        "fits": {"JAGS": jags, "EP": fixed_point, "plug-in": plug_in},
        "kl": {"EP": jags.kl(fixed_point)?, "plug-in": jags.kl(&plug_in)?},
        "sweeps": found.sweeps(),
        "paths": {"eta": paths(Rule::EpEta)?, "mu": paths(Rule::EpMu)?},
    }))
}
