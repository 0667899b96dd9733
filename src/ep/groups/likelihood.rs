//! A group's log-likelihood in the coordinates y of one cavity, with two derivatives from dual numbers.

use ndarray::{Array1, Array2, Axis};
use num_dual::Dual2_64;

use crate::error::{Error, Result};
use crate::hierarchical::Group;
use crate::hierarchical::link::Link;
use crate::hierarchical::rows::{Likelihood, Rows};
use crate::math::dense::{add_outer, add_scaled, dot, flat, orthonormal_rows};
use crate::math::kernel::with_scratch;
use crate::math::triangle::Triangle;
use crate::math::validate;

/// A group's likelihood as a function of θ.
pub(super) struct Factor<'a> {
    pub(super) likelihood: Likelihood<'a>,
    /// The directions of θ that matter, as rows, unless all do.
    pub(super) span: Option<Array2<f64>>,
}

impl<'a> Factor<'a> {
    pub(super) fn new(group: &'a Group<'_>, index: usize, d: usize) -> Result<Self> {
        let in_group = |cause: Error| cause.in_group(index);
        if let Some(feature) = group.beyond_ep() {
            let feature = feature.to_owned();
            return Err(in_group(Error::NeedsSampler { feature }));
        }
        let (mut likelihood, mut span) = (group.validated(index, d, 0)?, None);
        if let Likelihood::Rows(rows) = &mut likelihood {
            // The rank must not depend on the units of the columns.
            let largest = |most: &f64, entry: &f64| most.max(entry.abs());
            let units = rows.x.fold_axis(Axis(0), f64::MIN_POSITIVE, largest);
            span = Some(orthonormal_rows((&rows.x / &units).view()) * units);
            if let Link::Normal { .. } = rows.link {
                reduce(rows);
                validate::result("the likelihood", rows.constant).map_err(in_group)?;
            }
        }
        let span = span.filter(|span| span.nrows() < d);
        Ok(Self { likelihood, span })
    }

    /// Whether it is normal in θ, so that one evaluation at the mode integrates it.
    pub(super) fn is_normal(&self) -> bool {
        matches!(&self.likelihood, Likelihood::Rows(rows) if matches!(rows.link, Link::Normal { .. }))
    }

    pub(super) fn is_custom(&self) -> bool {
        matches!(self.likelihood, Likelihood::Custom(_))
    }

    /// As a function of y, where θ = origin + centre + axes·y. The origin may be far from 0, and is kept apart
    /// so that its rounding stays the same from one sweep to the next.
    pub(super) fn along(
        &self,
        origin: &Array1<f64>,
        centre: &Array1<f64>,
        axes: &Array2<f64>,
    ) -> Local<'_> {
        let (base, slopes) = match &self.likelihood {
            Likelihood::Rows(rows) => (
                rows.x.dot(origin) + &rows.offset + rows.x.dot(centre),
                rows.x.dot(axes),
            ),
            Likelihood::Custom(_) => (origin + centre, axes.clone()),
        };
        Local {
            factor: self,
            base,
            slopes: slopes.as_standard_layout().into_owned(),
            columns: slopes.t().as_standard_layout().into_owned(),
        }
    }
}

/// Replaces normal rows by d with the same likelihood.
fn reduce(rows: &mut Rows) {
    let (d, triangle) = (rows.x.ncols(), rows.reduced());
    rows.x = Array2::from_shape_fn((d, d), |(i, k)| triangle.row(i)[k]);
    rows.offset = (0..d).map(|i| triangle.row(i)[d]).collect();
    (rows.y, rows.n) = (vec![0.0; d], vec![0.0; d]);
    rows.constant -= 0.5 * triangle.row(d)[d].powi(2);
}

/// A likelihood whose predictors, or whose θ, are base + slopes·y.
pub(super) struct Local<'a> {
    pub(super) factor: &'a Factor<'a>,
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
        match &self.factor.likelihood {
            Likelihood::Rows(rows) => with_scratch(self.base.len(), |predictors| {
                predictors.copy_from_slice(flat(&self.base));
                let columns = flat(&self.columns).chunks(predictors.len().max(1));
                for (&y_k, column) in y.iter().zip(columns) {
                    add_scaled(predictors, y_k, column);
                }
                rows.link.terms(&rows.y, &rows.n, predictors);
                rows.link.total(predictors) + rows.constant
            }),
            Likelihood::Custom(function) => {
                let theta: Vec<f64> = self.rows(y).map(|(theta, _)| theta).collect();
                function.value(&theta, &[])
            }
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
        match &self.factor.likelihood {
            Likelihood::Rows(rows) => {
                let mut value = rows.constant;
                for (i, (predictor, slope)) in self.rows(y).enumerate() {
                    let predictor = Dual2_64::from_re(predictor).derivative();
                    let term = rows.link.term(rows.y[i], rows.n[i], predictor);
                    value += term.re;
                    add_scaled(gradient, term.v1, slope);
                    add_outer(precision, -term.v2, slope);
                }
                value
            }
            Likelihood::Custom(function) => {
                let theta: Vec<f64> = self.rows(y).map(|(theta, _)| theta).collect();
                function.differentiate(theta.len(), (&theta, &self.slopes), gradient, precision)
            }
        }
    }

    /// For a normal likelihood: its constant, and the rows whose squares are −2 times the rest of it, with τ|y|².
    pub(super) fn least_squares(&self, tau: f64) -> Option<(f64, Triangle)> {
        let (Likelihood::Rows(rows), true) = (&self.factor.likelihood, self.factor.is_normal())
        else {
            return None;
        };
        let rank = self.slopes.ncols();
        let (mut triangle, mut row) = (Triangle::new(rank + 1), vec![0.0; rank + 1]);
        for k in 0..rank {
            row[k] = tau.sqrt();
            triangle.absorb(&mut row);
        }
        for (slope, &base) in flat(&self.slopes).chunks_exact(rank).zip(&self.base) {
            row[..rank].copy_from_slice(slope);
            row[rank] = base;
            triangle.absorb(&mut row);
        }
        Some((rows.constant, triangle))
    }
}
