//! The rows of the report, and how a row is judged.

use std::fmt;

use super::cases::Case;
use crate::error::Result;

/// What the test of a claim found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The worst error is within the tolerance.
    Holds,
    /// The claim is false as printed, and true with its misprint corrected.
    Erratum,
    /// Anything else.
    Fails,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Holds => "holds",
            Self::Erratum => "erratum",
            Self::Fails => "fails",
        })
    }
}

/// One claim of the note, and how it fared.
#[derive(Clone, Debug, PartialEq)]
pub struct Claim {
    statement: &'static str,
    witnesses: &'static str,
    worst_error: f64,
    tolerance: f64,
    worst_input: String,
    verdict: Verdict,
}

impl Claim {
    /// What is claimed.
    pub fn statement(&self) -> &str {
        self.statement
    }

    /// What was compared with what.
    pub fn witnesses(&self) -> &str {
        self.witnesses
    }

    /// The largest error, relative to the size of the terms compared unless the witnesses say
    /// otherwise. It is negative for an inequality with room to spare, and infinite if a witness
    /// gave no answer.
    ///
    /// An input that is ill-conditioned or far from the origin may also be out by what rounding η does
    /// to it, about 1e-7. Its error is scaled down in proportion.
    pub fn worst_error(&self) -> f64 {
        self.worst_error
    }

    /// The largest error that counts as agreement.
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// The input that gave the worst error. For an erratum, the counterexample.
    pub fn worst_input(&self) -> &str {
        &self.worst_input
    }

    /// The outcome.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// Judges a claim by its largest error. NaN, a failed evaluation and no inputs all fail it.
    pub(super) fn test<I: fmt::Display>(
        (statement, witnesses): (&'static str, &'static str),
        tolerance: f64,
        inputs: impl IntoIterator<Item = I>,
        mut error_at: impl FnMut(&I) -> Result<f64>,
    ) -> Self {
        let outcomes = inputs.into_iter().map(|input| match error_at(&input) {
            Ok(error) => (worst([error]), input.to_string()),
            Err(cause) => (f64::INFINITY, format!("{input}: {cause}")),
        });
        let (worst_error, worst_input) = outcomes
            .reduce(|worst, next| if next.0 > worst.0 { next } else { worst })
            .unwrap_or((f64::INFINITY, "no input was tested".to_owned()));
        let verdict = if worst_error <= tolerance {
            Verdict::Holds
        } else {
            Verdict::Fails
        };
        Self {
            statement,
            witnesses,
            worst_error,
            tolerance,
            worst_input,
            verdict,
        }
    }

    /// [`test`](Self::test) on distributions. A hard one may be out by its own rounding too, so its
    /// error is scaled down to the common tolerance.
    pub(super) fn on_cases<'a>(
        words: (&'static str, &'static str),
        tolerance: f64,
        cases: impl IntoIterator<Item = &'a Case>,
        mut error_at: impl FnMut(&Case) -> Result<f64>,
    ) -> Self {
        Self::test(words, tolerance, cases, |case| {
            Ok(error_at(case)? / (1.0 + case.rounding() / tolerance))
        })
    }

    /// A failure is an erratum if the corrected claim holds.
    pub(super) fn corrected_by(self, correction: &Self) -> Self {
        match (self.verdict, correction.verdict) {
            (Verdict::Fails, Verdict::Holds) => Self {
                verdict: Verdict::Erratum,
                ..self
            },
            _ => self,
        }
    }
}

/// The maximum, with NaN as the worst of all.
pub(super) fn worst(errors: impl IntoIterator<Item = f64>) -> f64 {
    let no_nan = errors
        .into_iter()
        .map(|error| if error.is_nan() { f64::INFINITY } else { error });
    no_nan.fold(f64::NEG_INFINITY, f64::max)
}

/// The outcome of [`note`](crate::verify::note()). It prints as the report of `niw verify`.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct NoteReport {
    claims: Vec<Claim>,
}

impl NoteReport {
    pub(super) fn new(claims: Vec<Claim>) -> Self {
        Self { claims }
    }

    /// The claims, in the order in which they are printed.
    pub fn claims(&self) -> &[Claim] {
        &self.claims
    }

    /// Whether no claim fails. An erratum is not a failure.
    pub fn passed(&self) -> bool {
        self.count(Verdict::Fails) == 0
    }

    fn count(&self, verdict: Verdict) -> usize {
        self.claims
            .iter()
            .filter(|claim| claim.verdict == verdict)
            .count()
    }
}

impl fmt::Display for NoteReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Claim {
            statement,
            witnesses,
            worst_error,
            tolerance,
            worst_input,
            verdict,
        } in &self.claims
        {
            writeln!(f, "{verdict:<8} {statement}")?;
            writeln!(f, "           {witnesses}")?;
            if worst_error.is_finite() {
                writeln!(
                    f,
                    "           worst error {worst_error:.1e} (tolerance {tolerance:.0e}) at {worst_input}"
                )?;
            } else {
                writeln!(f, "           counterexample: {worst_input}")?;
            }
        }
        let [hold, errata, fail] =
            [Verdict::Holds, Verdict::Erratum, Verdict::Fails].map(|verdict| self.count(verdict));
        write!(
            f,
            "\nClaims that hold: {hold}. Errata: {errata}. Failures: {fail}."
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Error;

    #[test]
    fn only_small_errors_on_some_input_hold() {
        let judge = |errors: &[Result<f64>]| {
            Claim::test(("", ""), 1e-9, 0..errors.len(), |&i| errors[i].clone())
        };
        assert_eq!(judge(&[Ok(-1.0), Ok(1e-9)]).verdict(), Verdict::Holds);
        for bad in [Ok(2e-9), Ok(f64::NAN), Err(Error::OneDraw)] {
            let claim = judge(&[Ok(0.0), bad, Ok(0.0)]);
            assert!(claim.worst_input().starts_with('1'));
            assert_eq!(claim.clone().corrected_by(&claim).verdict(), Verdict::Fails);
            assert!(!NoteReport::new(vec![claim]).passed());
        }
        assert_eq!(judge(&[]).verdict(), Verdict::Fails);
    }
}
