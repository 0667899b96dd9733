//! A member of a standard family, and all that follows from its A.

use std::fmt;

use ndarray::{ArrayD, Dimension};
use rand::Rng;

use super::cases::{CASES, Case, General, Length, Role};
use super::categorical::IMPOSSIBLE;
use super::centred::{Centred, Matrix, Root, with_rows};
use crate::error::{Error, Result, point};
use crate::family::{self, Block, Params};
use crate::math::dense::flat;
use crate::math::validate;

/// A member of a standard family.
///
/// A value is the flat list of its entries: a matrix row by row, and a pair with its first part first.
#[derive(Clone, Debug)]
pub struct Factor {
    case: &'static Case,
    parameters: Params,
    /// The lengths d and p.
    lengths: [usize; 2],
    general: Vec<Matrix>,
    pub(super) family: General,
    eta: Params,
}

impl Factor {
    /// The factor with this [`family`](Self::family) and these [`parameters`](Self::parameters).
    ///
    /// # Errors
    /// If there is no such family; or if a parameter is missing, misshapen, not finite or outside its range.
    pub fn new(family: &str, parameters: &Params) -> Result<Self> {
        let unknown = || Error::Parameter {
            name: family.to_owned(),
            problem: "names no standard family".to_owned(),
        };
        let case = CASES
            .iter()
            .find(|case| case.name == family)
            .ok_or_else(unknown)?;
        let (mut lengths, mut blocks) = ([None; 2], Vec::new());
        for &(name, role, axes) in case.parameters {
            let values = parameters
                .block(name)?
                .values
                .as_standard_layout()
                .into_owned();
            let length = |(k, axis): (usize, &Length)| {
                *lengths[*axis as usize].get_or_insert(values.shape().get(k).map_or(1, |&n| n))
            };
            validate::array(
                name,
                &values,
                &axes.iter().enumerate().map(length).collect::<Vec<_>>(),
            )?;
            validate_range(name, role, &values)?;
            blocks.push(Block {
                name: name.to_owned(),
                symmetric: role == Role::Scale && axes.len() == 2,
                values,
            });
        }
        let parameters = Params { blocks }.validated()?;
        let general = case.general(
            &parameters
                .blocks
                .iter()
                .map(|block| as_matrix(&block.values))
                .collect::<Vec<_>>(),
        )?;
        let family = case.centred_on(&general)?;
        let eta = family.centred().natural(&general)?;
        Ok(Self {
            case,
            parameters,
            lengths: lengths.map(|n| n.unwrap_or(1)),
            general,
            family,
            eta,
        })
    }

    /// The family's name, such as `"InverseGamma"`.
    pub fn family(&self) -> &'static str {
        self.case.name
    }

    /// The parameters, by the names of their constructor's arguments.
    pub fn parameters(&self) -> &Params {
        &self.parameters
    }

    /// The shape of a value, or of each part of a pair.
    pub fn shapes(&self) -> Vec<Vec<usize>> {
        let shape = |axes: &&[Length]| {
            axes.iter()
                .map(|&axis| self.lengths[axis as usize])
                .collect()
        };
        self.case.value.iter().map(shape).collect()
    }

    /// The log density, or the log probability of an index. It is −∞ outside the support, and on its boundary.
    ///
    /// # Errors
    /// If `x` has the wrong length, or is not finite.
    pub fn ln_pdf(&self, x: &[f64]) -> Result<f64> {
        validate::array(
            "the value",
            &ndarray::ArrayView1::from(x),
            &[self.entries()],
        )?;
        let Some(s) = self.centred().statistic(x) else {
            return Ok(f64::NEG_INFINITY);
        };
        match self.eta.dot(&s) - self.log_partition(&self.eta)? + self.centred().log_base(&s) {
            ln_p if ln_p.is_nan() || (self.categories().is_some() && ln_p < 0.9 * IMPOSSIBLE) => {
                Ok(f64::NEG_INFINITY)
            }
            ln_p => Ok(ln_p),
        }
    }

    /// One draw.
    ///
    /// # Errors
    /// If ν − (d − 1), or twice a gamma's shape, is below about 0.06; or on overflow.
    pub fn sample(&self, rng: &mut impl Rng) -> Result<Vec<f64>> {
        self.centred().draw(&self.general, rng)
    }

    /// The entropy.
    ///
    /// # Errors
    /// On overflow.
    pub fn entropy(&self) -> Result<f64> {
        family::entropy(
            &self.family,
            &self.eta,
            self.centred().log_base(&self.moments()?),
        )
    }

    /// KL(self ‖ other). It is infinite if `other` rules out an index that this one allows.
    ///
    /// # Errors
    /// If the two differ in family or in shape, or on overflow.
    pub fn kl(&self, other: &Self) -> Result<f64> {
        if !self.is_like(other) {
            let problem = format!("is {other}, but must have the family and the shape of {self}");
            return Err(Error::Parameter {
                name: "other".to_owned(),
                problem,
            });
        }
        let rules_out = self.general[0]
            .iter()
            .zip(&other.general[0])
            .any(|(&p, &q)| p > 0.0 && q == 0.0);
        if self.categories().is_some() && rules_out {
            return Ok(f64::INFINITY);
        }
        family::kl(
            &self.family,
            &self.eta,
            &self.centred().natural(&other.general)?,
        )
    }

    pub(crate) fn is_like(&self, other: &Self) -> bool {
        self.case == other.case && self.lengths == other.lengths
    }

    pub(crate) fn centred(&self) -> &dyn Centred {
        self.family.centred()
    }

    /// The numbers in a value.
    pub(crate) fn entries(&self) -> usize {
        self.shapes()
            .iter()
            .map(|shape| shape.iter().product::<usize>())
            .sum()
    }

    pub(crate) fn categories(&self) -> Option<usize> {
        matches!(self.family, General::Categorical(_)).then(|| self.general[0].len())
    }

    pub(crate) fn natural(&self) -> &Params {
        &self.eta
    }

    pub(crate) fn log_partition(&self, eta: &Params) -> Result<f64> {
        family::log_partition(&self.family, eta)
    }

    /// Of the centred statistic.
    pub(crate) fn moments(&self) -> Result<Params> {
        family::forward(&self.family, &self.eta)
    }

    /// The member with this η, for the statistic that is centred on this one.
    pub(crate) fn with_natural(&self, eta: &Params) -> Result<Self> {
        let mut parameters = self.parameters.clone();
        for (block, own) in parameters
            .blocks
            .iter_mut()
            .zip(self.case.own(&self.centred().parameters(eta)?)?)
        {
            block
                .values
                .iter_mut()
                .zip(own)
                .for_each(|(entry, value)| *entry = value);
        }
        Self::new(self.case.name, &parameters)
    }

    pub(crate) fn roles(&self) -> impl Iterator<Item = Role> {
        self.case.parameters.iter().map(|parameter| parameter.1)
    }

    /// The size on which each entry of each parameter is judged. A location's is its standard deviation, given a typical Σ.
    pub(crate) fn scales(&self) -> Params {
        let variances = match &self.general[..] {
            [_, v, psi, nu] => v
                .diag()
                .iter()
                .flat_map(|v| psi.diag().mapv(|psi| v * (psi / nu[[0, 0]])))
                .collect(),
            [.., cov] => cov.diag().to_vec(),
            [] => Vec::new(),
        };
        let mut scales = self.parameters.map(|x| x.abs().max(1e-290));
        for (
            Block {
                values, symmetric, ..
            },
            role,
        ) in scales.blocks.iter_mut().zip(self.roles())
        {
            if role == Role::Location {
                values
                    .iter_mut()
                    .zip(&variances)
                    .for_each(|(scale, variance)| *scale = variance.sqrt());
            } else if *symmetric {
                *values = ArrayD::from_shape_fn(values.raw_dim(), |at| {
                    at.slice().iter().map(|&k| values[[k, k]].sqrt()).product()
                });
            }
        }
        scales
    }
}

pub(crate) fn as_matrix(values: &ArrayD<f64>) -> Matrix {
    let columns = values.shape().last().map_or(1, |&n| n);
    with_rows(values.len() / columns, columns, flat(values))
}

fn validate_range(name: &'static str, role: Role, values: &ArrayD<f64>) -> Result<()> {
    let out_of_range = |value: f64, requirement: &'static str| {
        Err(Error::OutOfRange {
            name,
            value,
            requirement,
        })
    };
    validate::dimension(values.len())?;
    match role {
        Role::Location => Ok(()),
        Role::Scale if values.ndim() == 2 => {
            Root::new(&as_matrix(values))
                .map(drop)
                .map_err(|error| Error::Parameter {
                    name: name.to_owned(),
                    problem: format!("is not valid: {error}"),
                })
        }
        Role::Count if values.ndim() == 1 && values.len() < 2 => {
            validate::shape(name, values.shape(), &[2])
        }
        Role::Scale | Role::Count => values
            .iter()
            .try_for_each(|&x| validate::positive(name, x).map(drop)),
        Role::Probability => match values.iter().find(|p| !(0.0..=1.0).contains(*p)) {
            Some(&p) => out_of_range(p, "from 0 to 1"),
            None if values.ndim() == 1 && (values.sum() - 1.0).abs() > 1e-5 => {
                out_of_range(values.sum(), "a vector whose sum is 1")
            }
            None => Ok(()),
        },
    }
}

impl fmt::Display for Factor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}({})",
            self.case.name,
            point(&self.parameters.labelled())
        )
    }
}
