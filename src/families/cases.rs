//! Each named family, as a case or a transform of one of the four.

use ndarray::{Axis, concatenate};

use super::categorical::{self, Categorical};
use super::centred::{Centred, Matrix, inverse, one};
use super::dirichlet::{self, Dirichlet};
use super::matrix_normal::{self, MatrixNormal};
use super::normal::{self, Normal};
use crate::error::{Error, Result};
use crate::family::{LogPartition, Params};
use crate::math::Number;

/// What a parameter is, which decides how it is validated and on what scale it is judged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    Location,
    /// Positive, or positive definite.
    Scale,
    /// Positive, and updated by adding counts.
    Count,
    Probability,
}

/// The length of an axis: d, or p for the rows of a matrix-normal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Length {
    D,
    P,
}

type Axes = &'static [Length];

/// A family's name, its parameters in order, and the shapes of the parts of its value.
#[derive(Debug, PartialEq)]
pub(super) struct Case {
    pub(super) name: &'static str,
    pub(super) parameters: &'static [(&'static str, Role, Axes)],
    pub(super) value: &'static [Axes],
}

#[rustfmt::skip]
pub(super) const CASES: [Case; 14] = {
    use Length::{D, P};
    use Role::{Count, Location, Probability, Scale};
    [
        Case { name: "Normal", parameters: &[("mean", Location, &[]), ("var", Scale, &[])], value: &[&[]] },
        Case { name: "MultivariateNormal", parameters: &[("mean", Location, &[D]), ("cov", Scale, &[D, D])], value: &[&[D]] },
        Case { name: "Beta", parameters: &[("a", Count, &[]), ("b", Count, &[])], value: &[&[]] },
        Case { name: "Dirichlet", parameters: &[("alpha", Count, &[D])], value: &[&[D]] },
        Case { name: "Bernoulli", parameters: &[("p", Probability, &[])], value: &[&[]] },
        Case { name: "Categorical", parameters: &[("p", Probability, &[D])], value: &[&[]] },
        Case { name: "Gamma", parameters: &[("shape", Count, &[]), ("rate", Scale, &[])], value: &[&[]] },
        Case { name: "InverseGamma", parameters: &[("shape", Count, &[]), ("scale", Scale, &[])], value: &[&[]] },
        Case { name: "Wishart", parameters: &[("scale", Scale, &[D, D]), ("nu", Count, &[])], value: &[&[D, D]] },
        Case { name: "InverseWishart", parameters: &[("psi", Scale, &[D, D]), ("nu", Count, &[])], value: &[&[D, D]] },
        Case {
            name: "NormalWishart",
            parameters: &[("mu0", Location, &[D]), ("lam", Count, &[]), ("scale", Scale, &[D, D]), ("nu", Count, &[])],
            value: &[&[D], &[D, D]],
        },
        Case {
            name: "Niw",
            parameters: &[("mu0", Location, &[D]), ("lam", Count, &[]), ("psi", Scale, &[D, D]), ("nu", Count, &[])],
            value: &[&[D], &[D, D]],
        },
        Case {
            name: "NormalInverseGamma",
            parameters: &[("mean", Location, &[P]), ("cov", Scale, &[P, P]), ("shape", Count, &[]), ("scale", Scale, &[])],
            value: &[&[P], &[]],
        },
        Case {
            name: "MatrixNormalInverseWishart",
            parameters: &[("mean", Location, &[P, D]), ("row_cov", Scale, &[P, P]), ("psi", Scale, &[D, D]), ("nu", Count, &[])],
            value: &[&[P, D], &[D, D]],
        },
    ]
};

impl Case {
    /// The parameters of the general family, from this one's.
    pub(super) fn general(&self, own: &[Matrix]) -> Result<Vec<Matrix>> {
        let no_mean = |psi: Matrix, nu: Matrix| {
            vec![Matrix::zeros((0, psi.nrows())), Matrix::eye(0), psi, nu]
        };
        Ok(match (self.name, own) {
            ("Beta", [a, b]) => vec![concatenate![Axis(1), *a, *b]],
            ("Bernoulli", [p]) => vec![concatenate![Axis(1), 1.0 - p, *p]],
            ("Gamma" | "InverseGamma", [shape, scale]) => no_mean(2.0 * scale, 2.0 * shape),
            ("Wishart", [scale, nu]) => no_mean(inverse(scale)?, nu.clone()),
            ("InverseWishart", [psi, nu]) => no_mean(psi.clone(), nu.clone()),
            ("NormalWishart", [mu0, lambda, scale, nu]) => {
                vec![mu0.clone(), 1.0 / lambda, inverse(scale)?, nu.clone()]
            }
            ("Niw", [mu0, lambda, psi, nu]) => {
                vec![mu0.clone(), 1.0 / lambda, psi.clone(), nu.clone()]
            }
            ("NormalInverseGamma", [mean, cov, shape, scale]) => {
                vec![mean.t().to_owned(), cov.clone(), 2.0 * scale, 2.0 * shape]
            }
            _ => own.to_vec(),
        })
    }

    /// The inverse of that map.
    pub(super) fn own(&self, general: &[Matrix]) -> Result<Vec<Matrix>> {
        Ok(match (self.name, general) {
            ("Beta", [alpha]) => vec![one(alpha[[0, 0]]), one(alpha[[0, 1]])],
            ("Bernoulli", [p]) => vec![one(p[[0, 1]])],
            ("Gamma" | "InverseGamma", [.., psi, nu]) => vec![0.5 * nu, 0.5 * psi],
            ("Wishart", [.., psi, nu]) => vec![inverse(psi)?, nu.clone()],
            ("InverseWishart", [.., psi, nu]) => vec![psi.clone(), nu.clone()],
            ("NormalWishart", [mean, v, psi, nu]) => {
                vec![mean.clone(), 1.0 / v, inverse(psi)?, nu.clone()]
            }
            ("Niw", [mean, v, psi, nu]) => vec![mean.clone(), 1.0 / v, psi.clone(), nu.clone()],
            ("NormalInverseGamma", [mean, v, psi, nu]) => {
                vec![mean.clone(), v.clone(), 0.5 * nu, 0.5 * psi]
            }
            _ => general.to_vec(),
        })
    }

    pub(super) fn centred_on(&self, own: &[Matrix], general: &[Matrix]) -> Result<General> {
        Ok(match self.name {
            "Normal" | "MultivariateNormal" => General::Normal(Normal::new(general)?),
            "Beta" | "Dirichlet" => General::Dirichlet(Dirichlet {
                alpha: general[0].row(0).to_owned(),
                is_beta: self.name == "Beta",
            }),
            "Bernoulli" | "Categorical" => General::Categorical(Categorical(general[0].len())),
            name if general.len() != 4 => {
                let problem = "has no arm in `general` or in `centred_on`".to_owned();
                return Err(Error::Parameter {
                    name: name.to_owned(),
                    problem,
                });
            }
            name => {
                let gives_precision = matches!(name, "Gamma" | "Wishart" | "NormalWishart");
                let inverse_psi =
                    matches!(name, "Wishart" | "NormalWishart").then(|| &own[own.len() - 2]);
                General::MatrixNormal(Box::new(MatrixNormal::new(
                    general,
                    gives_precision,
                    inverse_psi,
                )?))
            }
        })
    }
}

/// One of the four.
#[derive(Clone, Debug)]
pub(super) enum General {
    Normal(Normal),
    Dirichlet(Dirichlet),
    Categorical(Categorical),
    MatrixNormal(Box<MatrixNormal>),
}

impl General {
    pub(super) fn centred(&self) -> &dyn Centred {
        match self {
            Self::Normal(family) => family,
            Self::Dirichlet(family) => family,
            Self::Categorical(family) => family,
            Self::MatrixNormal(family) => &**family,
        }
    }
}

impl LogPartition for General {
    fn log_partition<T: Number>(&self, eta: &Params<T>) -> Result<T> {
        match self {
            Self::Normal(_) => normal::log_partition(eta),
            Self::Dirichlet(_) => dirichlet::log_partition(eta),
            Self::Categorical(_) => categorical::log_partition(eta),
            Self::MatrixNormal(_) => matrix_normal::log_partition(eta),
        }
    }
}
