//! Priors as code for Stan, JAGS, PyMC and NumPyro.
//!
//! One distribution is written by Bartlett's decomposition. Its parameters are then independent and of unit scale
//! under the prior, whatever the units, and normal data leave them without a funnel. A mixture is written as a
//! density over μ and the Cholesky factor of Σ, which its heaviest component standardises.
//!
//! In a template, `{name}` stands for a value. A line that starts with `?` is left out if there is no μ, and one
//! that starts with `!` is left out if there is.

use crate::distribution::{Component, InverseWishart, Mixture};
use crate::error::{Error, Result};
use crate::params::Niw;

/// A sampler whose language a prior can be written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// A whole program with `mu` and `Sigma`, whose last block is `model`. A mixture needs Stan 2.30 or later.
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
    /// [`Error::Inexpressible`] for JAGS, if d > 1 and ν < d.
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
    /// As [`Niw::to_code`]. Components of weight 0 are left out.
    ///
    /// # Errors
    /// As [`Niw::to_code`]; JAGS also cannot express more than one component.
    pub fn to_code(&self, target: Target) -> Result<String> {
        let mut parts: Vec<(f64, &Niw)> = self
            .pairs()
            .filter(|pair| pair.0 > 0.0)
            .map(|(w, c)| (w, c.as_niw()))
            .collect();
        parts.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (d, is_mixture) = (self.dim(), parts.len() > 1);
        let refuse = |cause: String| {
            Err(Error::Inexpressible {
                target: "JAGS",
                cause,
            })
        };
        let template = match (target, is_mixture) {
            (Target::Stan, false) => include_str!("single.stan"),
            (Target::Stan, true) => include_str!("mixture.stan"),
            (Target::PyMc, false) => include_str!("single.pymc"),
            (Target::PyMc, true) => include_str!("mixture.pymc"),
            (Target::NumPyro, false) => include_str!("single.numpyro"),
            (Target::NumPyro, true) => include_str!("mixture.numpyro"),
            (Target::Jags, true) => {
                return refuse(
                    "it has no sampler for a mixture of Wishart distributions".to_owned(),
                );
            }
            (Target::Jags, false) if d == 1 => include_str!("scalar.jags"),
            (Target::Jags, false) if parts[0].1.nu() < d as f64 => {
                return refuse(format!(
                    "its Wishart distribution needs ν ≥ d = {d}, and ν is {:?}",
                    parts[0].1.nu()
                ));
            }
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
            ("{psi}", of_each(&|_, p| matrix(target, p), NEXT_LINE)),
        ];
        let lines = template
            .lines()
            .filter_map(|line| match line.split_at_checked(1) {
                Some(("?", rest)) => C::HAS_MU.then_some(rest),
                Some(("!", rest)) => (!C::HAS_MU).then_some(rest),
                _ => Some(line),
            });
        let text = lines.collect::<Vec<_>>().join("\n") + "\n";
        Ok(values
            .iter()
            .fold(text, |text, (key, value)| text.replace(key, value)))
    }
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
fn matrix(target: Target, p: &Niw) -> String {
    let rows = p.psi().rows().into_iter();
    if target == Target::Jags {
        let statements = rows
            .enumerate()
            .map(|(i, row)| format!("Psi[{}, 1:{}] <- c({})", i + 1, p.dim(), numbers(row)));
        return statements.collect::<Vec<_>>().join("\n  ");
    }
    format!(
        "[{}]",
        rows.map(|row| format!("[{}]", numbers(row)))
            .collect::<Vec<_>>()
            .join(NEXT_LINE)
    )
}
