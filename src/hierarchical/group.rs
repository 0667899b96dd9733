//! The kinds of group, as the user gives them.

use std::fmt;

use ndarray::{Array1, Array2, Array3, ArrayView1};
use num_dual::HyperDual64;

use crate::error::Result;
use crate::math::Number;

/// Your own log-likelihood of a group's data, as a function of its coefficients θ.
///
/// Write it once for every number type, from arithmetic and [`niw::math`](crate::math). It must be smooth and
/// bounded above. Where it returns an error or NaN, the likelihood is taken to be 0, and the sampler warns if that
/// happens near the posterior. Return −∞ where you mean 0.
pub trait LogLikelihood {
    /// ln p(data | θ), with every constant that the evidence should have.
    ///
    /// # Errors
    /// Whatever the pieces return.
    fn ln_likelihood<T: Number>(&self, theta: ArrayView1<'_, T>) -> Result<T>;
}

/// A [`LogLikelihood`] that also depends on the coefficients β that all groups share.
pub trait SharedLogLikelihood {
    /// ln p(data | θ, β), up to a constant.
    ///
    /// # Errors
    /// Whatever the pieces return.
    fn ln_likelihood<T: Number>(
        &self,
        theta: ArrayView1<'_, T>,
        beta: ArrayView1<'_, T>,
    ) -> Result<T>;
}

struct ThetaAlone<L>(L);

impl<L: LogLikelihood> SharedLogLikelihood for ThetaAlone<L> {
    fn ln_likelihood<T: Number>(
        &self,
        theta: ArrayView1<'_, T>,
        _: ArrayView1<'_, T>,
    ) -> Result<T> {
        self.0.ln_likelihood(theta)
    }
}

/// A user's function, behind a pointer.
pub(crate) trait Custom {
    /// It is NaN where the function fails, or is +∞.
    fn value_or_nan(&self, theta: &[f64], beta: &[f64]) -> f64;
    fn dual(&self, theta: &[HyperDual64], beta: &[HyperDual64]) -> Option<HyperDual64>;
}

impl<L: SharedLogLikelihood> Custom for L {
    fn value_or_nan(&self, theta: &[f64], beta: &[f64]) -> f64 {
        let value = self.ln_likelihood(theta.into(), beta.into()).ok();
        value
            .filter(|value| *value < f64::INFINITY)
            .unwrap_or(f64::NAN)
    }

    fn dual(&self, theta: &[HyperDual64], beta: &[HyperDual64]) -> Option<HyperDual64> {
        self.ln_likelihood(theta.into(), beta.into()).ok()
    }
}

impl dyn Custom + '_ {
    /// It is −∞ where the function has no finite value.
    pub(crate) fn value(&self, theta: &[f64], beta: &[f64]) -> f64 {
        self.value_or_nan(theta, beta).max(f64::NEG_INFINITY)
    }

    /// Differentiates along the columns of `axes`, at `point`, which is θ and then β. It adds the gradient to
    /// `gradient`, takes the Hessian from `precision`, and returns the value, or NaN.
    pub(crate) fn differentiate(
        &self,
        d: usize,
        (point, axes): (&[f64], &Array2<f64>),
        gradient: &mut [f64],
        precision: &mut [f64],
    ) -> f64 {
        let (rank, mut value) = (axes.ncols(), f64::NAN);
        for (k, l) in (0..rank).flat_map(|k| (0..=k).map(move |l| (k, l))) {
            let seeded = |i: usize| HyperDual64::new(point[i], axes[[i, k]], axes[[i, l]], 0.0);
            let seeded: Vec<_> = (0..point.len()).map(seeded).collect();
            let Some(found) = self.dual(&seeded[..d], &seeded[d..]) else {
                return f64::NAN;
            };
            precision[k * rank + l] -= found.eps1eps2;
            precision[l * rank + k] = precision[k * rank + l];
            gradient[k] += if l == k { found.eps1 } else { 0.0 };
            value = found.re;
        }
        value
    }
}

/// The covariance of a normal group's observations. A row whose variance is infinite is left out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Noise {
    /// Independent rows, each with its own variance.
    Variances(Array1<f64>),
    /// A full covariance matrix, as in a multivariate meta-analysis.
    Covariance(Array2<f64>),
    /// Independent rows with one unknown *residual variance*, which is common to all such groups.
    Unknown,
}

/// The data of one group, which has its own coefficients θ ~ N(μ, Σ).
///
/// The design matrix `x` has d columns and any number of rows, or none. The *linear predictor* of a row is
/// xθ + shared·β + offset. The data are validated when they are fitted, so that errors can name the group.
pub struct Group<'a> {
    pub(super) outcomes: Outcomes<'a>,
    pub(super) x: Array2<f64>,
    pub(super) shared: Option<Array2<f64>>,
    pub(super) offset: Option<Array1<f64>>,
}

pub(super) enum Outcomes<'a> {
    Normal(Array1<f64>, Noise),
    Binomial(Array1<f64>, Array1<f64>),
    Poisson(Array1<f64>),
    Multinomial {
        chosen: Array1<usize>,
        tasks: usize,
        options: usize,
    },
    Custom {
        function: Box<dyn Custom + 'a>,
        takes_beta: bool,
    },
}

impl<'a> Group<'a> {
    fn new(x: Array2<f64>, outcomes: Outcomes<'a>) -> Self {
        Self {
            outcomes,
            x,
            shared: None,
            offset: None,
        }
    }

    /// y is normal, and its mean is the linear predictor.
    pub fn normal(x: Array2<f64>, y: Array1<f64>, noise: Noise) -> Self {
        Self::new(x, Outcomes::Normal(y, noise))
    }

    /// Row i has `successes` out of `trials`, and its log odds are the linear predictor.
    pub fn binomial(x: Array2<f64>, successes: Array1<f64>, trials: Array1<f64>) -> Self {
        Self::new(x, Outcomes::Binomial(successes, trials))
    }

    /// Row i has a Poisson count, whose log mean is the linear predictor. The offset is the log of the exposure.
    pub fn poisson(x: Array2<f64>, counts: Array1<f64>, offset: Array1<f64>) -> Self {
        Self::new(x, Outcomes::Poisson(counts)).offset(offset)
    }

    /// Multinomial logit: in each task one option is `chosen`, with a probability in proportion to the exponential
    /// of its linear predictor. `x` is `[tasks, options, d]`, and the group has a row for each option of each task.
    pub fn multinomial(x: Array3<f64>, chosen: Array1<usize>) -> Self {
        let (tasks, options, d) = x.dim();
        let entry = |(i, k)| x[[i / options, i % options, k]];
        let outcomes = Outcomes::Multinomial {
            chosen,
            tasks,
            options,
        };
        Self::new(Array2::from_shape_fn((tasks * options, d), entry), outcomes)
    }

    /// Any other likelihood. It may have several modes, but a narrow and distant one can be missed.
    pub fn likelihood(function: impl LogLikelihood + 'a) -> Self {
        Self::custom(Box::new(ThetaAlone(function)), false)
    }

    /// Any other likelihood that depends on β too. The length of β is that of
    /// [its prior](super::Model::shared_prior).
    pub fn shared_likelihood(function: impl SharedLogLikelihood + 'a) -> Self {
        Self::custom(Box::new(function), true)
    }

    fn custom(function: Box<dyn Custom + 'a>, takes_beta: bool) -> Self {
        let outcomes = Outcomes::Custom {
            function,
            takes_beta,
        };
        Self::new(Array2::zeros((0, 0)), outcomes)
    }

    /// Sets the design matrix of the coefficients β that all groups share, which are also called fixed effects.
    /// Without one, the group does not depend on β.
    #[must_use]
    pub fn shared(self, shared: Array2<f64>) -> Self {
        let shared = Some(shared);
        Self { shared, ..self }
    }

    /// Sets a known term of each row's linear predictor.
    #[must_use]
    pub fn offset(self, offset: Array1<f64>) -> Self {
        let offset = Some(offset);
        Self { offset, ..self }
    }

    /// What the group has that only the sampler can fit.
    pub(crate) fn beyond_ep(&self) -> Option<&'static str> {
        let has_shared = self.shared.as_ref().is_some_and(|s| s.ncols() > 0);
        match self.outcomes {
            Outcomes::Normal(_, Noise::Unknown) => Some("an unknown residual variance"),
            Outcomes::Multinomial { .. } => Some("a multinomial outcome"),
            _ => (has_shared || self.takes_beta()).then_some("shared coefficients"),
        }
    }

    pub(super) fn is_custom(&self) -> bool {
        matches!(self.outcomes, Outcomes::Custom { .. })
    }

    pub(super) fn takes_beta(&self) -> bool {
        matches!(self.outcomes, Outcomes::Custom { takes_beta, .. } if takes_beta)
    }
}

impl fmt::Debug for Group<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.outcomes {
            Outcomes::Normal(..) => "normal",
            Outcomes::Binomial(..) => "binomial",
            Outcomes::Poisson(..) => "poisson",
            Outcomes::Multinomial { .. } => "multinomial",
            Outcomes::Custom { .. } => return f.write_str("Group::likelihood(..)"),
        };
        write!(f, "Group::{kind}({} rows)", self.x.nrows())
    }
}
