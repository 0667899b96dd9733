//! Priors as code for Stan, JAGS, PyMC and NumPyro.
//!
//! One distribution is written by Bartlett's decomposition. Its parameters are then independent and of unit scale
//! under the prior, whatever the units, and normal data leave them without a funnel. A mixture is written as a
//! density over μ and the Cholesky factor of Σ, which its heaviest component standardises.
//!
//! In a template, `{name}` stands for a value. A line that starts with `?` is left out if there is no μ, and one
//! that starts with `!` is left out if there is.

mod overlap;

use ndarray::Array2;

use crate::distribution::{Component, InverseWishart, Mixture};
use crate::error::{Error, Result};
use crate::params::Niw;

/// A sampler whose language a prior can be written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// A whole program with `mu` and `Sigma`, whose last block is `model`. A mixture uses a function that came with Stan 2.30.
    Stan,
    /// A `model` block with the nodes `mu`, `Sigma` and its inverse `Lambda`.
    Jags,
    /// A module whose `niw_prior()` is called inside a model. It records `mu` and `Sigma`, and returns them.
    PyMc,
    /// The same for NumPyro.
    NumPyro,
}

/// Reads `stan`, `jags`, `pymc` or `numpyro`, in any letter case.
impl std::str::FromStr for Target {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name.to_lowercase().as_str() {
            "stan" => Ok(Self::Stan),
            "jags" => Ok(Self::Jags),
            "pymc" => Ok(Self::PyMc),
            "numpyro" => Ok(Self::NumPyro),
            _ => Err(Error::UnknownTarget {
                name: name.to_owned(),
            }),
        }
    }
}

impl Niw {
    /// This distribution as a prior that runs as it stands, with its numbers at full precision.
    ///
    /// # Errors
    /// None at present: every target can express one distribution.
    pub fn to_code(&self, target: Target) -> Result<String> {
        Mixture::from(self.clone()).to_code(target)
    }
}

impl InverseWishart {
    /// As [`Niw::to_code`], without `mu`.
    ///
    /// # Errors
    /// As [`Niw::to_code`].
    pub fn to_code(&self, target: Target) -> Result<String> {
        Mixture::from(self.clone()).to_code(target)
    }
}

impl<C: Component> Mixture<C> {
    /// As [`Niw::to_code`]. The heaviest component comes first, and those of weight 0 are left out. Read
    /// [`export_warning`](Self::export_warning) before you sample from it.
    ///
    /// # Errors
    /// [`Error::Inexpressible`] for JAGS, which cannot express more than one component.
    pub fn to_code(&self, target: Target) -> Result<String> {
        let parts = self.heaviest_first();
        let (d, is_mixture) = (self.dim(), parts.len() > 1);
        let template = match (target, is_mixture) {
            (Target::Stan, false) => include_str!("single.stan"),
            (Target::Stan, true) => include_str!("mixture.stan"),
            (Target::PyMc, false) => include_str!("single.pymc"),
            (Target::PyMc, true) => include_str!("mixture.pymc"),
            (Target::NumPyro, false) => include_str!("single.numpyro"),
            (Target::NumPyro, true) => include_str!("mixture.numpyro"),
            (Target::Jags, true) => {
                return Err(Error::Inexpressible {
                    target: "JAGS",
                    cause: "it has no sampler for a mixture of Wishart distributions".to_owned(),
                });
            }
            (Target::Jags, false) if d == 1 => include_str!("scalar.jags"),
            (Target::Jags, false) => include_str!("single.jags"),
        };

        let of_each = |value: &dyn Fn(f64, &Niw) -> String, separator: &str| {
            let values = parts
                .iter()
                .map(|&(weight, p)| value(weight, p))
                .collect::<Vec<_>>()
                .join(separator);
            match (is_mixture, target) {
                (false, _) => values,
                (true, Target::Stan) => format!("{{{values}}}"),
                (true, _) => format!("[{values}]"),
            }
        };
        let starts: Vec<String> = (0..parts.len())
            .filter(|_| is_mixture)
            .map(|k| start::<C>(&parts, k))
            .collect();
        let values = [
            ("{d}", d.to_string()),
            ("{below}", (d * (d - 1) / 2).to_string()),
            ("{count}", parts.len().to_string()),
            (
                "{weights}",
                of_each(&|weight, _| format!("{weight:?}"), ", "),
            ),
            (
                "{lambda}",
                of_each(&|_, p| format!("{:?}", p.lambda()), ", "),
            ),
            ("{nu}", of_each(&|_, p| format!("{:?}", p.nu()), ", ")),
            ("{mu0}", of_each(&|_, p| vector(target, p.mu0()), NEXT_LINE)),
            (
                "{psi}",
                of_each(&|_, p| matrix(target, "niw_Psi", p.psi()), NEXT_LINE),
            ),
            (
                "{whitener}",
                matrix(
                    target,
                    "niw_whitener",
                    &parts[0].1.factor().inverse_factor(),
                ),
            ),
            (
                "{starts}",
                starts.join(if target == Target::Stan {
                    "\n//   "
                } else {
                    NEXT_LINE
                }),
            ),
        ];
        let lines = template
            .lines()
            .filter_map(|line| match line.split_at_checked(1) {
                Some(("?", rest)) => C::HAS_MU.then_some(rest),
                Some(("!", rest)) => (!C::HAS_MU).then_some(rest),
                _ => Some(line),
            });
        let warning = self
            .export_warning()
            .map(|warning| comment(target, &format!("WARNING: {warning}")));
        let text = warning.unwrap_or_default() + &lines.collect::<Vec<_>>().join("\n") + "\n";
        Ok(values
            .iter()
            .fold(text, |text, (key, value)| text.replace(key, value)))
    }

    fn heaviest_first(&self) -> Vec<(f64, &Niw)> {
        let counted = self.pairs().filter(|pair| pair.0 > 0.0);
        let mut parts: Vec<_> = counted.map(|(weight, p)| (weight, p.as_niw())).collect();
        parts.sort_by(|a, b| b.0.total_cmp(&a.0));
        parts
    }
}

/// The sampler's initial values in component k, as JSON.
fn start<C: Component>(parts: &[(f64, &Niw)], k: usize) -> String {
    let (heaviest, (mu, factor)) = (parts[0].1, overlap::start_in::<C>(parts, k));
    let standard = heaviest.factor().inverse_factor() * heaviest.nu().sqrt();
    let factor = matrix(Target::PyMc, "", &standard.dot(&factor));
    let mu = vector(Target::PyMc, &standard.dot(&(mu - heaviest.mu0())));
    let mu = if C::HAS_MU {
        format!(", \"mu_raw\": {mu}")
    } else {
        String::new()
    };
    format!("{{\"L_raw\": {}{mu}}}", factor.replace(NEXT_LINE, ", "))
}

/// One sentence to a line.
fn comment(target: Target, text: &str) -> String {
    let mark = if target == Target::Stan { "//" } else { "#" };
    text.split_inclusive(". ")
        .map(|sentence| format!("{mark} {}\n", sentence.trim_end()))
        .collect()
}

const NEXT_LINE: &str = ",\n    ";

fn numbers<'a>(values: impl IntoIterator<Item = &'a f64>) -> String {
    values
        .into_iter()
        .map(|x| format!("{x:?}"))
        .collect::<Vec<_>>()
        .join(", ")
}

fn vector<'a>(target: Target, values: impl IntoIterator<Item = &'a f64>) -> String {
    match target {
        Target::Stan => format!("[{}]'", numbers(values)),
        Target::Jags => format!("c({})", numbers(values)),
        _ => format!("[{}]", numbers(values)),
    }
}

/// JAGS has no literal for a matrix, so there each row is a statement.
fn matrix(target: Target, name: &str, entries: &Array2<f64>) -> String {
    let rows = entries.rows().into_iter();
    if target == Target::Jags {
        let statements = rows
            .enumerate()
            .map(|(i, row)| format!("{name}[{}, 1:{}] <- c({})", i + 1, row.len(), numbers(row)));
        return statements.collect::<Vec<_>>().join("\n  ");
    }
    format!(
        "[{}]",
        rows.map(|row| format!("[{}]", numbers(row)))
            .collect::<Vec<_>>()
            .join(NEXT_LINE)
    )
}
