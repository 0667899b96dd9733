//! A whole derivation in the user's own parameters, checked at many points.

use std::fmt;

use ndarray::Array2;

use super::compare::Expected;
use super::point::Point;
use super::slip::Slip;
use super::summary::{Case, DerivationReport, Formula, FormulaReport};
use crate::error::{Error, Result, point};
use crate::family::{LogPartition, Parametrisation, Params};
use crate::math::validate;

type Claim<'a, T> = Option<Box<dyn Fn(&Params) -> Result<T> + 'a>>;
type KlClaim<'a> = Option<Box<dyn Fn(&Params, &Params) -> Result<f64> + 'a>>;

/// Hand-derived formulas for a family, to be compared with what AD derives from its A.
///
/// The formulas are functions of your own parameters θ, and each is optional. If θ is η, the map is
/// [`Identity`](crate::family::Identity). [The guide](crate::guide::checking) has a whole example.
///
/// An entry agrees if it is within 1e-9 of its own size, plus the measured effect of rounding. Where that
/// could hide an error of one part in a million (in a hundred, for the reverse map), the point is
/// inconclusive, and the formula does not pass.
#[must_use]
pub struct Derivation<'a, F, P> {
    family: &'a F,
    map: &'a P,
    mean: Claim<'a, Params>,
    fisher: Claim<'a, Array2<f64>>,
    reverse: Claim<'a, Params>,
    entropy: Claim<'a, f64>,
    mean_log_base: Claim<'a, f64>,
    kl: KlClaim<'a>,
}

impl<'a, F: LogPartition, P: Parametrisation> Derivation<'a, F, P> {
    /// A derivation with no formulas yet.
    pub fn new(family: &'a F, map: &'a P) -> Self {
        Self {
            family,
            map,
            mean: None,
            fisher: None,
            reverse: None,
            entropy: None,
            mean_log_base: None,
            kl: None,
        }
    }

    /// Your mean of the sufficient statistic, with the names and shapes of η.
    pub fn mean(mut self, formula: impl Fn(&Params) -> Result<Params> + 'a) -> Self {
        self.mean = Some(Box::new(formula));
        self
    }

    /// Your Fisher information, over the [free coordinates](crate::family) of θ.
    pub fn fisher(mut self, formula: impl Fn(&Params) -> Result<Array2<f64>> + 'a) -> Self {
        self.fisher = Some(Box::new(formula));
        self
    }

    /// Your reverse map. It is given the moments, with the names of η, and returns θ.
    pub fn reverse(mut self, formula: impl Fn(&Params) -> Result<Params> + 'a) -> Self {
        self.reverse = Some(Box::new(formula));
        self
    }

    /// Your entropy.
    pub fn entropy(mut self, formula: impl Fn(&Params) -> Result<f64> + 'a) -> Self {
        self.entropy = Some(Box::new(formula));
        self
    }

    /// E ln h, the mean of the log of the base measure, which the entropy needs. It is 0 unless given,
    /// and is taken on trust.
    pub fn mean_log_base(mut self, formula: impl Fn(&Params) -> Result<f64> + 'a) -> Self {
        self.mean_log_base = Some(Box::new(formula));
        self
    }

    /// Your KL(p ‖ q). Each point is paired, both ways, with the next different one of its shape.
    pub fn kl(mut self, formula: impl Fn(&Params, &Params) -> Result<f64> + 'a) -> Self {
        self.kl = Some(Box::new(formula));
        self
    }

    /// Checks each formula at each of the `points`, which may differ in dimension.
    ///
    /// # Errors
    /// If there are no points, or KL is claimed and no two make a pair; [`Error::Item`] for a point that
    /// is malformed or outside the domain; if a formula's result has the wrong names or shapes; or whatever
    /// a formula returns. A wrong or non-finite value is not an error: the report says so.
    pub fn check(&self, points: &[Params]) -> Result<DerivationReport> {
        if points.is_empty() {
            return Err(Error::Empty { items: "points" });
        }
        let new = |(k, theta)| {
            Point::new(self.family, self.map, theta).map_err(|error| error.at_item(vec![k]))
        };
        let points = points
            .iter()
            .enumerate()
            .map(new)
            .collect::<Result<Vec<_>>>()?;
        let mut formulas = Vec::new();
        if let Some(formula) = &self.mean {
            let cases = at_each(&points, |at| Ok((formula(&at.theta)?, at.mean())))?;
            formulas.push(FormulaReport::new(Formula::Mean, &cases, None)?);
        }
        if let Some(formula) = &self.fisher {
            formulas.push(check_fisher(&points, formula)?);
        }
        if let Some(formula) = &self.reverse {
            let expected = |at: &Point<'_, F, P>| at.audit_fisher().and_then(|()| at.reverse());
            let cases = at_each(&points, |at| Ok((formula(&at.moments()?)?, expected(at))))?;
            formulas.push(FormulaReport::new(Formula::Reverse, &cases, None)?);
        }
        if let Some(formula) = &self.entropy {
            let cases = at_each(&points, |at| {
                let base = self
                    .mean_log_base
                    .as_ref()
                    .map_or(Ok(0.0), |base| base(&at.theta))?;
                let expected = at.audit_gradient().and_then(|()| at.entropy(base));
                Ok((
                    scalar("entropy", formula(&at.theta)?),
                    expected.map(|h| scalar("entropy", h)),
                ))
            })?;
            formulas.push(FormulaReport::new(Formula::Entropy, &cases, None)?);
        }
        if let Some(formula) = &self.kl {
            formulas.push(check_kl(&points, formula)?);
        }
        let points = points
            .iter()
            .map(|at| point(&at.theta.labelled()))
            .collect();
        Ok(DerivationReport { formulas, points })
    }
}

fn scalar<T>(name: &str, value: T) -> Params<T> {
    Params::empty().with_scalar(name, value)
}

/// `case` gives what a formula claims at a point, and what it should.
fn at_each<T>(
    points: &[T],
    case: impl Fn(&T) -> Result<(Params, Result<Params<Expected>>)>,
) -> Result<Vec<Case>> {
    let numbered = |(k, at): (usize, &T)| {
        let (claimed, expected) = case(at)?;
        Ok(Case {
            points: vec![k],
            claimed,
            expected,
        })
    };
    points.iter().enumerate().map(numbered).collect()
}

fn check_fisher<F: LogPartition, P: Parametrisation>(
    points: &[Point<'_, F, P>],
    formula: impl Fn(&Params) -> Result<Array2<f64>>,
) -> Result<FormulaReport> {
    let cases = at_each(points, |at| {
        let (claimed, n) = (formula(&at.theta)?, at.theta.coordinates().len());
        validate::shape("the Fisher matrix", claimed.shape(), &[n, n])?;
        let expected = at.audit_fisher().and_then(|()| at.fisher());
        let expected = expected.map(|matrix| Params::empty().with_matrix("fisher", matrix));
        Ok((Params::new().with_matrix("fisher", claimed), expected))
    })?;
    let is_hessian = cases.iter().zip(points).all(|(case, at)| {
        let (Ok(expected), Ok(hessian)) = (&case.expected, at.hessian()) else {
            return false;
        };
        let mut entries = expected.blocks[0].values.clone();
        for (entry, &value) in entries.iter_mut().zip(&hessian) {
            (entry.value, entry.tolerance) = (value, entry.tolerance + 1e-9 * value.abs());
        }
        case.matches(&entries)
    });
    FormulaReport::new(
        Formula::Fisher,
        &cases,
        is_hessian.then_some(Slip::HessianOfA),
    )
}

fn check_kl<F: LogPartition, P: Parametrisation>(
    points: &[Point<'_, F, P>],
    formula: impl Fn(&Params, &Params) -> Result<f64>,
) -> Result<FormulaReport> {
    let (n, mut pairs) = (points.len(), Vec::new());
    for (i, p) in points.iter().enumerate() {
        let is_partner = |&j: &usize| points[j].theta != p.theta && points[j].has_shapes_of(p);
        if let Some(j) = (i + 1..n).chain(0..i).find(is_partner)
            && !pairs.contains(&[i, j])
        {
            pairs.extend([[i, j], [j, i]]);
        }
    }
    if pairs.is_empty() {
        let items = "two different points of one shape, which a check of KL needs";
        return Err(Error::Empty { items });
    }
    let audits: Vec<Result<()>> = points.iter().map(Point::audit_gradient).collect();
    let case = |&[i, j]: &[usize; 2]| {
        let expected = audits[i].clone().and_then(|()| points[i].kl(&points[j]));
        Ok(Case {
            points: vec![i, j],
            claimed: scalar("kl", formula(&points[i].theta, &points[j].theta)?),
            expected: expected.map(|kl| scalar("kl", kl)),
        })
    };
    let cases = pairs.iter().map(case).collect::<Result<Vec<Case>>>()?;
    // A case and its reverse stand side by side.
    let is_swapped = (0..cases.len()).all(|k| {
        let reversed = cases[k ^ 1].expected.as_ref();
        reversed.is_ok_and(|reversed| cases[k].matches(&reversed.blocks[0].values))
    });
    FormulaReport::new(
        Formula::Kl,
        &cases,
        is_swapped.then_some(Slip::SwappedArguments),
    )
}

impl<F, P> fmt::Debug for Derivation<'_, F, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Derivation").finish_non_exhaustive()
    }
}
