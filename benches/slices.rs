//! The cases of this crate, for `report.py`, which runs this program with the argument `serve`.

#[path = "shared/cases.rs"]
mod cases;
#[path = "shared/problem.rs"]
mod problem;
#[path = "shared/serve.rs"]
mod serve;

use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    if !std::env::args().any(|argument| argument == "serve") {
        let (names, dimensions) = (cases::NAMES, problem::DIMENSIONS);
        println!("benches/report.py drives this program, for {names:?} at d = {dimensions:?}");
        return Ok(());
    }
    serve::serve(|name, d| Ok(cases::case(name, d)?))
}
