//! What the reverse map reports about itself.

use std::fmt;

use niw::{Check, Estimate, InverseWishartEstimate, ParameterErrors};

use super::JsonLine;

pub struct Solver {
    iterations: usize,
    relative_error: f64,
    errors: ParameterErrors,
    check: Option<Check>,
    with_mean: bool,
}

impl Solver {
    pub fn of(found: &Estimate) -> Self {
        Self {
            iterations: found.iterations(),
            relative_error: found.relative_error(),
            errors: found.rounding_errors(),
            check: found.check(),
            with_mean: true,
        }
    }

    pub fn without_mean(found: &InverseWishartEstimate) -> Self {
        Self {
            iterations: found.iterations(),
            relative_error: found.relative_error(),
            errors: found.rounding_errors(),
            check: found.check(),
            with_mean: false,
        }
    }

    pub fn add_to(&self, line: JsonLine) -> JsonLine {
        line.with("iterations", self.iterations)
            .with("relative_error", self.relative_error)
            .with("rounding_errors", errors_json(self.errors, self.with_mean))
            .with("check", self.check.map(check_json))
    }
}

pub fn check_json(check: Check) -> JsonLine {
    JsonLine::default()
        .with("residual", check.residual())
        .with("tolerance", check.tolerance())
        .with("resolution", check.resolution())
}

pub fn errors_json(errors: ParameterErrors, with_mean: bool) -> JsonLine {
    let mut line = JsonLine::default();
    if with_mean {
        line = line
            .with("mu0", errors.mu0())
            .with("lambda", errors.lambda());
    }
    line.with("psi", errors.psi()).with("nu", errors.nu())
}

impl fmt::Display for Solver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(check) = self.check {
            writeln!(f, "{check}.")?;
        }
        let (digits, worst) = (self.errors.digits(), self.errors.worst().0);
        writeln!(
            f,
            "Newton steps for ν: {}. About {digits} significant digits are reliable; {worst} has the fewest.",
            self.iterations
        )
    }
}
