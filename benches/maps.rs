//! Analytic against AD under criterion, for comparing two versions of the code.

#[path = "shared/cases.rs"]
mod cases;
#[path = "shared/problem.rs"]
mod problem;

use std::time::Duration;

use criterion::{Criterion, SamplingMode};

fn main() -> niw::Result<()> {
    let settings = Criterion::default()
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(400));
    let mut criterion = settings
        .sample_size(10)
        .nresamples(1001)
        .configure_from_args();
    for d in problem::DIMENSIONS {
        let mut group = criterion.benchmark_group(format!("d{d}"));
        group.sampling_mode(SamplingMode::Flat);
        for &name in cases::NAMES {
            if let Some(mut call) = cases::case(name, d)? {
                group.bench_function(name, |bencher| bencher.iter(&mut call));
            }
        }
    }
    criterion.final_summary();
    Ok(())
}
