//! A member of a standard family, and all that follows from its A.

use std::fmt;

use ndarray::{ArrayD, Dimension};
use rand::Rng;

use super::cases::{CASES, Case, General, Length, Role};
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
    pub(super) general: Vec<Matrix>,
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
        let own: Vec<Matrix> = parameters
            .blocks
            .iter()
            .map(|block| as_matrix(&block.values))
            .collect();
        let general = case.general(&own)?;
        let family = case.centred_on(&own, &general)?;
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

    /// The log density, or the log probability of an index. It is −∞ outside the support, and at a singular matrix. At an
    /// end of the support of a scalar or of shares it is the limit there, which may be +∞.
    ///
    /// # Errors
    /// If `x` has the wrong length, or is not finite.
    pub fn ln_pdf(&self, x: &[f64]) -> Result<f64> {
        validate::array(
            "the value",
            &ndarray::ArrayView1::from(x),
            &[self.entries()],
        )?;
        let ln_p = match &self.family {
            General::Normal(family) => Some(family.ln_pdf(x)),
            General::Dirichlet(family) => Some(family.ln_pdf(x)),
            General::MatrixNormal(family) => family.ln_pdf(x),
            General::Categorical(family) => (0..family.0)
                .find(|&k| k as f64 == x[0])
                .map(|k| (self.general[0][[0, k]] / self.general[0].sum()).ln()),
        };
        Ok(ln_p
            .filter(|ln_p| !ln_p.is_nan())
            .unwrap_or(f64::NEG_INFINITY))
    }

    /// One draw. With few degrees of freedom a Wishart draw can be singular to rounding, and is returned as it is. An
    /// inverse-gamma draw beyond the largest `f64` becomes that number.
    ///
    /// # Errors
    /// If an inverse-Wishart's ν − (d − 1) is below about 0.06; or on overflow.
    pub fn sample(&self, rng: &mut impl Rng) -> Result<Vec<f64>> {
        self.centred().draw(&self.general, rng)
    }

    /// The entropy.
    ///
    /// # Errors
    /// On overflow.
    pub fn entropy(&self) -> Result<f64> {
        let entropy = match &self.family {
            General::Normal(family) => family.entropy(),
            General::Dirichlet(family) => family.entropy(),
            General::MatrixNormal(family) => family.entropy(),
            General::Categorical(_) => family::entropy(&self.family, &self.eta, 0.0)?,
        };
        validate::no_overflow("the entropy", [entropy]).map(|()| entropy)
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
        let kl = match (&self.family, &other.family) {
            (_, General::Normal(theirs)) => theirs.kl_of(&other.general[1], &self.general),
            (General::Dirichlet(ours), General::Dirichlet(theirs)) => Some(ours.kl(theirs)),
            (General::MatrixNormal(ours), General::MatrixNormal(theirs)) => ours.kl(theirs),
            _ => Some(family::kl(&self.family, &self.eta, &other.eta)?),
        };
        let overflow = Error::Overflow {
            name: "the Kullback-Leibler divergence",
        };
        kl.filter(|kl| kl.is_finite())
            .map(|kl| kl.max(0.0))
            .ok_or(overflow)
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

    /// The member whose centred statistic has this mean.
    pub(crate) fn with_moments(&self, moments: &Params) -> Result<Self> {
        self.with_natural(&match self.family {
            General::Categorical(_) => {
                self.centred()
                    .natural(&[with_rows(1, self.general[0].len(), &moments.values())])?
            }
            _ => family::reverse(&self.family, moments, &self.eta)?
                .natural()
                .clone(),
        })
    }

    pub(crate) fn roles(&self) -> impl Iterator<Item = Role> {
        self.case.parameters.iter().map(|parameter| parameter.1)
    }

    /// How far `other` parameters are from these, in the coordinates in which this factor's matrices are the identity; and
    /// how much of that the rounding of a stable formula can explain. Both are 0 for a parameter with no such matrix.
    pub(crate) fn whitened_gaps(&self, other: &Params) -> (Params, Params) {
        let whitener =
            |a: &Matrix| Root::new(a).map_or(Matrix::zeros(a.raw_dim()), |root| root.inverse);
        let (mut gaps, mut rounding) = (
            other.zip(&self.parameters, |theirs, ours| theirs - ours),
            self.scales(),
        );
        for (k, (block, role)) in self.parameters.blocks.iter().zip(self.roles()).enumerate() {
            let own = as_matrix(&block.values);
            let (left, right) = match &self.general[..] {
                _ if block.symmetric => (whitener(&own), whitener(&own)),
                [mean, v, psi, nu] if role == Role::Location => {
                    let (of_rows, of_columns) = (whitener(v), whitener(&(psi / nu[[0, 0]])));
                    if mean.dim() == own.dim() {
                        (of_rows, of_columns)
                    } else {
                        (of_columns, of_rows)
                    }
                }
                [_, cov] if role == Role::Location => (Matrix::eye(1), whitener(cov)),
                _ => (
                    Matrix::zeros((1, 1)),
                    Matrix::zeros((own.ncols(), own.ncols())),
                ),
            };
            let gap = left.dot(&as_matrix(&gaps.blocks[k].values)).dot(&right.t());
            let size = left
                .abs()
                .dot(&(as_matrix(&rounding.blocks[k].values) + own.abs()))
                .dot(&right.abs().t());
            gaps.blocks[k]
                .values
                .iter_mut()
                .zip(gap)
                .for_each(|(entry, gap)| *entry = gap);
            rounding.blocks[k]
                .values
                .iter_mut()
                .zip(size)
                .for_each(|(entry, size)| *entry = 32.0 * f64::EPSILON * size);
        }
        (gaps, rounding)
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
