//! Steps and peak memory, as one JSON object for each dimension. The counting allocator would slow
//! the timings, so this is a program of its own.

#[path = "shared/problem.rs"]
mod problem;

use peak_alloc::PeakAlloc;
use problem::{DIMENSIONS, Problem, algorithm_1};

#[global_allocator]
static ALLOCATOR: PeakAlloc = PeakAlloc;

fn main() -> niw::Result<()> {
    for d in DIMENSIONS {
        let Problem { niw, mean, c } = Problem::new(d)?;
        let before = ALLOCATOR.current_usage();
        ALLOCATOR.reset_peak_usage();
        let found = niw::reverse(&mean)?;
        let matrices =
            (ALLOCATOR.peak_usage() - before) as f64 / (niw.psi().len() * size_of::<f64>()) as f64;
        let steps = algorithm_1(d).solve_nu(d, c)?.steps();
        let (mut cluster, x) = (niw::Posterior::new(&niw), niw.mu0() + 1.0);
        let mut step = || {
            cluster
                .observe(&x)
                .and(cluster.ln_predictive(&x))
                .and(cluster.observe(&x))
                .and(cluster.forget(&x))
        };
        step()?;
        let before = ALLOCATOR.current_usage();
        ALLOCATOR.reset_peak_usage();
        step()?;
        let step_bytes = ALLOCATOR.peak_usage() - before;
        println!(
            "{}",
            serde_json::json!({"d": d, "steps": found.iterations(), "steps_algorithm_1": steps, "peak_matrices": matrices, "step_bytes": step_bytes})
        );
    }
    Ok(())
}
