//! A group's log-likelihood in the coordinates y of one cavity, with two derivatives from dual numbers.

use ndarray::{Array1, Array2, Axis};
use num_dual::{Dual2_64, HyperDual64};

use crate::math::Number;
use crate::math::cholesky::ln_product;
use crate::math::dense::{add_outer, add_scaled, dot, flat, orthonormal_rows};
use crate::math::kernel::with_scratch;

/// A user's function, behind a pointer.
pub(super) trait Custom {
    fn value(&self, theta: &[f64]) -> Option<f64>;
    fn dual(&self, theta: &[HyperDual64]) -> Option<HyperDual64>;
}

/// What was observed in one row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outcome {
    /// The row's predictor is a standardised normal residual.
    Residual,
    Binomial {
        successes: f64,
        trials: f64,
    },
    Poisson {
        count: f64,
    },
}

impl Outcome {
    /// The log-likelihood without its constant is a − n ln(1 + b). This gives a, n and b, where 0 ≤ b ≤ 1.
    #[inline(always)]
    fn parts<T: Number>(self, predictor: T) -> (T, f64, T) {
        match self {
            Self::Residual => (predictor * predictor * -0.5, 0.0, T::zero()),
            Self::Binomial { successes, trials } => {
                let is_positive = f64::from(predictor.re() > 0.0);
                let smaller_odds = (predictor * (1.0 - 2.0 * is_positive)).exp();
                (
                    predictor * (successes - trials * is_positive),
                    trials,
                    smaller_odds,
                )
            }
            Self::Poisson { count } => (predictor * count - predictor.exp(), 0.0, T::zero()),
        }
    }

    #[inline(always)]
    fn ln_likelihood<T: Number>(self, predictor: T) -> T {
        match self.parts(predictor) {
            (a, 0.0, _) => a,
            (a, n, b) => a - b.ln_1p() * n,
        }
    }
}

/// Independent rows, each with the linear predictor xᵢθ + offset.
pub(super) struct Rows {
    x: Array2<f64>,
    offset: Array1<f64>,
    outcomes: Vec<Outcome>,
    constant: f64,
    /// A basis of the rows of x. The data say nothing about other directions of θ.
    span: Array2<f64>,
}

impl Rows {
    /// Rows with one trial share one logarithm, which would otherwise take most of the time.
    #[inline(always)]
    fn ln_likelihood(&self, predictors: &[f64]) -> f64 {
        let mut sum = self.constant;
        let factors = self
            .outcomes
            .iter()
            .zip(predictors)
            .filter_map(|(outcome, &predictor)| {
                if let Outcome::Binomial { trials: 1.0, .. } = outcome {
                    let (a, _, b) = outcome.parts(predictor);
                    sum += a;
                    Some(1.0 + b)
                } else {
                    sum += outcome.ln_likelihood(predictor);
                    None
                }
            });
        let shared = ln_product(factors);
        sum - shared
    }

    pub(super) fn new(
        x: Array2<f64>,
        offset: Array1<f64>,
        outcomes: Vec<Outcome>,
        constant: f64,
    ) -> Self {
        // The rank must not depend on the units of the columns.
        let units = x.fold_axis(Axis(0), f64::MIN_POSITIVE, |most, entry| {
            most.max(entry.abs())
        });
        let span = orthonormal_rows((&x / &units).view()) * units;
        Self {
            x,
            offset,
            outcomes,
            constant,
            span,
        }
    }
}

pub(super) enum Likelihood<'a> {
    Rows(Rows),
    Custom(&'a dyn Custom),
}

impl Likelihood<'_> {
    /// The directions of θ that matter, as rows, unless all do.
    pub(super) fn span(&self) -> Option<&Array2<f64>> {
        match self {
            Self::Rows(rows) if rows.span.nrows() < rows.span.ncols() => Some(&rows.span),
            _ => None,
        }
    }

    /// Whether it is normal in θ, so that one evaluation at the mode integrates it.
    pub(super) fn is_normal(&self) -> bool {
        matches!(self, Self::Rows(rows) if rows.outcomes.iter().all(|&outcome| outcome == Outcome::Residual))
    }

    /// As a function of y, where θ = origin + centre + axes·y. The origin may be far from 0, and is kept apart
    /// so that its rounding stays the same from one sweep to the next.
    pub(super) fn along(
        &self,
        origin: &Array1<f64>,
        centre: &Array1<f64>,
        axes: &Array2<f64>,
    ) -> Local<'_> {
        let (base, slopes) = match self {
            Self::Rows(rows) => (
                rows.x.dot(origin) + &rows.offset + rows.x.dot(centre),
                rows.x.dot(axes),
            ),
            Self::Custom(_) => (origin + centre, axes.clone()),
        };
        Local {
            likelihood: self,
            base,
            slopes: slopes.as_standard_layout().into_owned(),
            columns: slopes.t().as_standard_layout().into_owned(),
        }
    }
}

/// A likelihood whose predictors, or whose θ, are base + slopes·y.
pub(super) struct Local<'a> {
    pub(super) likelihood: &'a Likelihood<'a>,
    base: Array1<f64>,
    slopes: Array2<f64>,
    /// Their transpose, from which all the predictors are computed in long loops.
    columns: Array2<f64>,
}

impl Local<'_> {
    #[inline(always)]
    fn rows(&self, y: &[f64]) -> impl Iterator<Item = (f64, &[f64])> {
        let rows = flat(&self.slopes)
            .chunks_exact(y.len())
            .zip(flat(&self.base));
        rows.map(move |(slope, base)| (base + dot(slope, y), slope))
    }

    /// It is −∞ where the likelihood has no value.
    #[inline(always)]
    pub(super) fn value(&self, y: &[f64]) -> f64 {
        let value = match self.likelihood {
            Likelihood::Rows(rows) => with_scratch(self.base.len(), |predictors| {
                predictors.copy_from_slice(flat(&self.base));
                for (&y_k, column) in y
                    .iter()
                    .zip(flat(&self.columns).chunks(predictors.len().max(1)))
                {
                    add_scaled(predictors, y_k, column);
                }
                rows.ln_likelihood(predictors)
            }),
            Likelihood::Custom(function) => {
                let theta: Vec<f64> = self.rows(y).map(|(theta, _)| theta).collect();
                function.value(&theta).unwrap_or(f64::NAN)
            }
        };
        if value < f64::INFINITY {
            value
        } else {
            f64::NEG_INFINITY
        }
    }

    /// Adds the gradient to `gradient`, takes the Hessian from `precision`, and returns the value.
    #[inline(always)]
    pub(super) fn differentiate(
        &self,
        y: &[f64],
        gradient: &mut [f64],
        precision: &mut [f64],
    ) -> f64 {
        let function = match self.likelihood {
            Likelihood::Custom(function) => function,
            Likelihood::Rows(rows) => {
                let mut value = rows.constant;
                for (outcome, (predictor, slope)) in rows.outcomes.iter().zip(self.rows(y)) {
                    let term = outcome.ln_likelihood(Dual2_64::from_re(predictor).derivative());
                    value += term.re;
                    add_scaled(gradient, term.v1, slope);
                    add_outer(precision, -term.v2, slope);
                }
                return value;
            }
        };
        let (rank, mut value) = (y.len(), f64::NAN);
        for (k, l) in (0..rank).flat_map(|k| (0..=k).map(move |l| (k, l))) {
            let seeded =
                |(theta, slope): (f64, &[f64])| HyperDual64::new(theta, slope[k], slope[l], 0.0);
            let Some(found) = function.dual(&self.rows(y).map(seeded).collect::<Vec<_>>()) else {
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
