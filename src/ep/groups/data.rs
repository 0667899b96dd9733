//! The kinds of group, and their validation.

use std::fmt;

use ndarray::{Array1, Array2, ArrayView1, Axis};
use num_dual::HyperDual64;
use statrs::consts::LN_SQRT_2PI;

use super::likelihood::{Custom, Likelihood, Outcome, Rows};
use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::orthonormal_rows;
use crate::math::{Number, ln_gamma, validate};

/// Your own log-likelihood of a group's data, as a function of its coefficients θ.
///
/// Write it once for every number type, from arithmetic and [`niw::math`](crate::math). It must be smooth and
/// bounded above. Where it returns an error or NaN, the likelihood is taken to be 0.
pub trait LogLikelihood {
    /// ln p(data | θ), with every constant that the evidence should have.
    ///
    /// # Errors
    /// Whatever the pieces return.
    fn ln_likelihood<T: Number>(&self, theta: ArrayView1<'_, T>) -> Result<T>;
}

impl<L: LogLikelihood> Custom for L {
    fn value(&self, theta: &[f64]) -> Option<f64> {
        self.ln_likelihood(theta.into()).ok()
    }

    fn dual(&self, theta: &[HyperDual64]) -> Option<HyperDual64> {
        self.ln_likelihood(theta.into()).ok()
    }
}

/// The known covariance of a normal group's observations.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Noise {
    /// Independent rows, each with its own variance.
    Variances(Array1<f64>),
    /// A full covariance matrix, as in a multivariate meta-analysis.
    Covariance(Array2<f64>),
}

/// The data of one group, which depend on its own coefficients θ ~ N(μ, Σ).
///
/// The design matrix `x` has d columns and any number of rows, or none. [`fit`](super::fit) validates the
/// data, so that its errors can name the group.
pub struct Group<'a>(Kind<'a>);

enum Kind<'a> {
    Normal(Array2<f64>, Array1<f64>, Noise),
    Binomial(Array2<f64>, Array1<f64>, Array1<f64>),
    Poisson(Array2<f64>, Array1<f64>, Array1<f64>),
    Custom(Box<dyn Custom + 'a>),
}

impl<'a> Group<'a> {
    /// y ~ N(xθ, noise).
    pub fn normal(x: Array2<f64>, y: Array1<f64>, noise: Noise) -> Self {
        Self(Kind::Normal(x, y, noise))
    }

    /// Row i has `successes` out of `trials`, with log odds xᵢθ.
    pub fn binomial(x: Array2<f64>, successes: Array1<f64>, trials: Array1<f64>) -> Self {
        Self(Kind::Binomial(x, successes, trials))
    }

    /// Row i has a Poisson count with the mean exp(xᵢθ + offset). The offset is the log of the exposure.
    pub fn poisson(x: Array2<f64>, counts: Array1<f64>, offset: Array1<f64>) -> Self {
        Self(Kind::Poisson(x, counts, offset))
    }

    /// Any other likelihood. It may have several modes, but a narrow and distant one can be missed.
    pub fn likelihood(function: impl LogLikelihood + 'a) -> Self {
        Self(Kind::Custom(Box::new(function)))
    }

    /// The group with this index, ready to be integrated.
    pub(super) fn validated(&self, group: usize, d: usize) -> Result<Likelihood<'_>> {
        let rows = match &self.0 {
            Kind::Custom(function) => return Ok(Likelihood::Custom(function.as_ref())),
            Kind::Normal(x, y, noise) => normal(d, x, y, noise),
            Kind::Binomial(x, successes, trials) => binomial(d, x, successes, trials),
            Kind::Poisson(x, counts, offset) => poisson(d, x, counts, offset),
        };
        rows.map(Likelihood::Rows).map_err(|error| {
            let (row, cause) = match error {
                Error::Item { index, cause } => (index.first().copied(), cause),
                other => (None, Box::new(other)),
            };
            Error::Group { group, row, cause }
        })
    }
}

impl fmt::Debug for Group<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, x) = match &self.0 {
            Kind::Normal(x, ..) => ("normal", x),
            Kind::Binomial(x, ..) => ("binomial", x),
            Kind::Poisson(x, ..) => ("poisson", x),
            Kind::Custom(_) => return f.write_str("Group::likelihood(..)"),
        };
        write!(f, "Group::{kind}({} rows)", x.nrows())
    }
}

/// Checks the shapes, and then gives `row` each row's two values.
fn each_row<T>(
    d: usize,
    x: &Array2<f64>,
    columns: [(&'static str, &Array1<f64>); 2],
    row: impl Fn(f64, f64) -> Result<T>,
) -> Result<Vec<T>> {
    validate::shape("x", x.shape(), &[x.nrows(), d])?;
    for (name, values) in columns {
        validate::shape(name, values.shape(), &[x.nrows()])?;
    }
    let checked = |i: usize| {
        validate::array("x", &x.row(i), &[d])?;
        let [first, second] = columns.map(|(name, values)| validate::finite(name, values[i]));
        row(first?, second?)
    };
    (0..x.nrows())
        .map(|i| checked(i).map_err(|error| error.at_item(vec![i])))
        .collect()
}

/// ln(value!), for a count.
fn ln_factorial(name: &'static str, value: f64) -> Result<f64> {
    if value >= 0.0 && value.fract() == 0.0 {
        return ln_gamma(value + 1.0);
    }
    let requirement = "a whole number that is not negative";
    Err(Error::OutOfRange {
        name,
        value,
        requirement,
    })
}

fn binomial(
    d: usize,
    x: &Array2<f64>,
    successes: &Array1<f64>,
    trials: &Array1<f64>,
) -> Result<Rows> {
    let row = |successes: f64, trials: f64| {
        let ways = ln_factorial("trials", trials)? - ln_factorial("successes", successes)?;
        let too_many = |_| Error::OutOfRange {
            name: "successes",
            value: successes,
            requirement: "at most the number of trials",
        };
        let ways = ways - ln_factorial("failures", trials - successes).map_err(too_many)?;
        Ok((Outcome::Binomial { successes, trials }, ways))
    };
    let rows = each_row(d, x, [("successes", successes), ("trials", trials)], row)?;
    let tried: Vec<usize> = (0..x.nrows()).filter(|&i| trials[i] > 0.0).collect();
    let (outcomes, constants): (Vec<_>, Vec<f64>) = tried.iter().map(|&i| rows[i]).unzip();
    Ok(Rows::new(
        x.select(Axis(0), &tried),
        Array1::zeros(tried.len()),
        outcomes,
        constants.iter().sum(),
    ))
}

fn poisson(d: usize, x: &Array2<f64>, counts: &Array1<f64>, offset: &Array1<f64>) -> Result<Rows> {
    let row = |count: f64, _| {
        Ok((
            Outcome::Poisson { count },
            -ln_factorial("the count", count)?,
        ))
    };
    let rows = each_row(d, x, [("the count", counts), ("the offset", offset)], row)?;
    let (outcomes, constants): (Vec<_>, Vec<f64>) = rows.into_iter().unzip();
    Ok(Rows::new(
        x.clone(),
        offset.clone(),
        outcomes,
        constants.iter().sum(),
    ))
}

/// Whitens the rows, and reduces them to at most d with the same likelihood.
fn normal(d: usize, x: &Array2<f64>, y: &Array1<f64>, noise: &Noise) -> Result<Rows> {
    let (mut whitened, mut residual, n) = (x.clone(), y.clone(), x.nrows());
    let ln_det = match noise {
        Noise::Variances(variances) => {
            let row = |_, variance: f64| validate::positive("the variance", variance);
            each_row(d, x, [("y", y), ("the variance", variances)], row)?;
            whitened /= &variances.sqrt().insert_axis(Axis(1));
            residual /= &variances.sqrt();
            variances.ln().sum()
        }
        Noise::Covariance(covariance) => {
            each_row(d, x, [("y", y), ("y", y)], |_, _| Ok(()))?;
            validate::shape("the covariance", covariance.shape(), &[n, n])?;
            let factor = (n > 0).then(|| Cholesky::of_input("the covariance", covariance, n));
            factor
                .transpose()
                .map_err(at_its_row)?
                .map_or(0.0, |factor| {
                    for mut column in whitened
                        .columns_mut()
                        .into_iter()
                        .chain([residual.view_mut()])
                    {
                        let mut values = column.to_vec();
                        factor.solve_lower(&mut values);
                        column.assign(&Array1::from(values));
                    }
                    factor.ln_det()
                })
        }
    };
    validate::no_overflow(
        "the whitened data",
        whitened.iter().chain(&residual).copied(),
    )?;
    let basis = orthonormal_rows(whitened.t());
    let fitted = basis.dot(&residual);
    residual -= &basis.t().dot(&fitted);
    let constant = -0.5 * (residual.dot(&residual) + ln_det) - n as f64 * LN_SQRT_2PI;
    let outcomes = vec![Outcome::Residual; fitted.len()];
    Ok(Rows::new(
        basis.dot(&whitened),
        -fitted,
        outcomes,
        validate::result("the likelihood", constant)?,
    ))
}

fn at_its_row(error: Error) -> Error {
    let row = match &error {
        Error::NotPositiveDefinite { index, .. } => *index,
        Error::Asymmetric { row, .. } => *row,
        Error::NotFinite { index, .. } => index[0],
        _ => return error,
    };
    error.at_item(vec![row])
}
