//! Compares A and its gradient with the integral or the sum of the density.

use ndarray::Array1;

use super::quadrature::{Integrals, integrate};
use crate::error::{Error, Result};
use crate::family::audit::first_order;
use crate::family::derivatives::inside;
use crate::family::{LogPartition, Params};
use crate::math::validate;
use crate::verify::compare::{Expected, judge};
use crate::verify::report::{Report, Standard, UNIT_BASE};

/// What A or a mean may be out by, beside the error of the integral.
const TOLERANCE: f64 = 1e-9;

/// The error that a pass rules out.
const RESOLUTION: f64 = 1e-8;

/// The values that x can take.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Support {
    /// An interval, either end of which may be infinite.
    Interval(f64, f64),
    /// Every point of a discrete distribution, but for those of negligible probability.
    Points(Vec<f64>),
}

/// Tests A, its constant included, and its gradient, by integrating or summing h(x) exp ⟨η, s(x)⟩ over the `support`.
///
/// `density` gives s(x) and ln h(x). Where ln h is −∞, s is not read. It is called up to 300,000 times, with x as small as
/// 1e-300 and as large as 1e300, and may return NaN where it overflows.
///
/// A pass means that an error of 1e-8 would have failed: in A, or in a mean relative to E|s|. Where the integral is less
/// accurate than that, or diverges, the report is inconclusive. That can also happen if the density rises faster than the
/// power −0.7 towards an end other than 0, since x has few digits there. A spike on a smooth density can be missed if it is under
/// a tenth as wide as its distance from 0 and from the ends. [`Report::mean_log_base`] gives E ln h.
///
/// # Errors
/// If η is malformed or outside the domain; if the support is empty; if s differs from η in names or shapes;
/// [`Error::Item`] for a listed point at which the density is NaN; or whatever `density` returns.
pub fn check_density(
    family: &impl LogPartition,
    eta: &Params,
    support: &Support,
    density: impl Fn(f64) -> Result<(Params, f64)>,
) -> Result<Report> {
    let at = eta.validated()?;
    let (a, measured) = (inside(family, &at, "η")?, first_order(family, &at)?);
    let (coordinates, n) = (at.coordinates(), measured.len());
    // The functions are 1, the size of the log density's terms, ln h, each s, and each |s|.
    let integrand = |x: f64| -> Result<(f64, Array1<f64>)> {
        let (statistic, log_base) = density(x)?;
        if log_base == f64::NEG_INFINITY {
            return Ok((log_base, Array1::zeros(3 + 2 * n)));
        } else if !(log_base + statistic.total()).is_finite() {
            return Ok((f64::NAN, Array1::zeros(3 + 2 * n)));
        }
        let statistic = statistic.shaped_like(&at, "the statistic")?;
        let size = at.zip(&statistic, |eta, s| (eta * s).abs()).total() + log_base.abs();
        let s = coordinates
            .iter()
            .map(|coordinate| statistic.get(coordinate));
        let functions = [1.0, size, log_base]
            .into_iter()
            .chain(s.clone())
            .chain(s.map(f64::abs));
        let ln_density = if size.is_finite() {
            at.dot(&statistic) + log_base
        } else {
            f64::NAN
        };
        Ok((ln_density, functions.collect()))
    };
    let found = match *support {
        Support::Interval(low, high) if low < high => integrate(&integrand, low, high)?,
        Support::Interval(_, value) => {
            let (name, requirement) = ("the upper end of the support", "above the lower end");
            return Err(Error::OutOfRange {
                name,
                value,
                requirement,
            });
        }
        Support::Points(ref points) => sum(points, integrand)?,
    };
    let claimed = Params::new().with_scalar("A", a);
    let Some(Integrals {
        ln_unit,
        values,
        errors,
    }) = found
    else {
        return Ok(Report::obstructed(&claimed, &Error::NoIntegral));
    };
    let (means, errors) = (&values / values[0], errors / values[0]);
    let error = errors[0] + 2.0 * f64::EPSILON * means[1];
    let expected = |value: f64, error: f64, scale: f64| {
        let tolerance = TOLERANCE * scale + 2.0 * error;
        Expected::within(value, tolerance, tolerance + error <= RESOLUTION * scale)
    };
    let of_a = claimed.with_values(&[expected(ln_unit + values[0].ln(), error, 1.0)]);
    let mut report = judge(&[&claimed.blocks[0]], &of_a, Standard::Density);

    let of_mean = |k: usize| {
        let (scale, ad) = (means[3 + n + k], &measured[k]);
        let entry = expected(
            means[3 + k],
            errors[3 + k] + error * scale + 0.5 * ad.noise,
            scale,
        );
        Expected {
            fault: ad.fault.clone(),
            ..entry
        }
    };
    let slopes = at.with_values(&measured.iter().map(|entry| entry.slope).collect::<Vec<_>>());
    let of_means = at.with_values(&(0..n).map(of_mean).collect::<Vec<_>>());
    report.blocks.extend(
        judge(
            &slopes.in_order_of(&at, "∇A")?,
            &of_means,
            Standard::Density,
        )
        .blocks,
    );
    report.mean_log_base = Some(means[2]);
    report.notes.push(match means[2] {
        0.0 => UNIT_BASE.to_owned(),
        mean => format!("E ln h is {mean:?} here, which the entropy needs as `mean_log_base`."),
    });
    if matches!(support, Support::Points(_)) {
        report
            .notes
            .push("This assumes that `support` lists every point with any mass.".to_owned());
    }
    Ok(report)
}

fn sum(
    points: &[f64],
    integrand: impl Fn(f64) -> Result<(f64, Array1<f64>)>,
) -> Result<Option<Integrals>> {
    let mut terms = Vec::new();
    for (index, &x) in points.iter().enumerate() {
        let term = integrand(x)?;
        if term.0 != f64::NEG_INFINITY {
            validate::finite("the log density", term.0)
                .map_err(|error| error.at_item(vec![index]))?;
            terms.push(term);
        }
    }
    let ln_unit = terms.iter().map(|term| term.0).reduce(f64::max);
    let ln_unit = ln_unit.ok_or(Error::Empty {
        items: "points with any mass",
    })?;
    let weighted = terms
        .into_iter()
        .map(|(ln_term, functions)| functions * (ln_term - ln_unit).exp());
    Ok(weighted
        .reduce(|sum, term| sum + term)
        .map(|values| Integrals {
            ln_unit,
            errors: Array1::zeros(values.len()),
            values,
        }))
}
