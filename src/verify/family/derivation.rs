//! A whole derivation in the user's own parameters, checked at many points.

use std::collections::BTreeSet;
use std::fmt;

use ndarray::Array2;

use super::point::Point;
use super::summary::{Case, DerivationReport, Formula, FormulaReport};
use crate::error::{Error, Result, point};
use crate::family::{Identity, LogPartition, Parametrisation, Params};
use crate::math::validate;
use crate::verify::compare::Expected;
use crate::verify::report::Standard;
use crate::verify::slip::Slip;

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
    kl_to: Option<Params>,
    gradient: Claim<'a, Params>,
    hessian: Claim<'a, Array2<f64>>,
    digits: Vec<(Formula, u32)>,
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
            kl_to: None,
            gradient: None,
            hessian: None,
            digits: Vec::new(),
        }
    }

    /// Your mean of the sufficient statistic, with the names and shapes of η. It may leave blocks out.
    pub fn mean(mut self, formula: impl Fn(&Params) -> Result<Params> + 'a) -> Self {
        self.mean = Some(Box::new(formula));
        self
    }

    /// Your Fisher information, over the [free coordinates](crate::family) of θ.
    pub fn fisher(mut self, formula: impl Fn(&Params) -> Result<Array2<f64>> + 'a) -> Self {
        self.fisher = Some(Box::new(formula));
        self
    }

    /// Your reverse map. It is given the moments, with the names of η, and returns θ, or any other θ with the
    /// same η.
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

    /// Pairs each point, as p, with this q alone: for a KL formula that holds only for one q.
    pub fn kl_to(mut self, q: Params) -> Self {
        self.kl_to = Some(q);
        self
    }

    /// Says that a formula is good to only so many significant digits, as one found by quadrature is. The report then gives
    /// the error that could hide.
    pub fn digits(mut self, formula: Formula, digits: u32) -> Self {
        self.digits.push((formula, digits));
        self
    }

    /// Checks each formula at each of the `points`, which may differ in dimension.
    ///
    /// # Errors
    /// If there are no points, KL is claimed and no two make a pair, or digits are not from 3 to 17; [`Error::Item`] for a point that
    /// is malformed or outside the domain; if a formula's result has the wrong names or shapes; or whatever
    /// a formula returns. A wrong or non-finite value is not an error: the report says so.
    pub fn check(&self, points: &[Params]) -> Result<DerivationReport> {
        if points.is_empty() {
            return Err(Error::Empty { items: "points" });
        }
        if let Some(&(_, digits)) = self
            .digits
            .iter()
            .find(|given| !(3..=17).contains(&given.1))
        {
            let (name, requirement) = ("digits", "from 3 to 17");
            return Err(Error::OutOfRange {
                name,
                value: f64::from(digits),
                requirement,
            });
        }
        let new = |(k, theta)| {
            Point::new(self.family, self.map, theta).map_err(|error| error.at_item(vec![k]))
        };
        let (count, all) = (points.len(), points.iter().chain(&self.kl_to));
        let all = all.enumerate().map(new).collect::<Result<Vec<_>>>()?;
        let (points, mut formulas) = (&all[..count], Vec::new());
        for (kind, formula) in [
            (Formula::Mean, &self.mean),
            (Formula::Gradient, &self.gradient),
        ] {
            formulas.extend(
                formula
                    .as_ref()
                    .map(|formula| self.check_first(kind, points, formula)),
            );
        }
        for (kind, formula) in [
            (Formula::Fisher, &self.fisher),
            (Formula::Hessian, &self.hessian),
        ] {
            formulas.extend(
                formula
                    .as_ref()
                    .map(|formula| self.check_second(kind, points, formula)),
            );
        }
        formulas.extend(
            self.reverse
                .as_ref()
                .map(|formula| self.check_reverse(points, formula)),
        );
        formulas.extend(
            self.entropy
                .as_ref()
                .map(|formula| self.check_entropy(points, formula)),
        );
        formulas.extend(self.kl.as_ref().map(|formula| self.check_kl(&all, formula)));
        Ok(DerivationReport {
            formulas: formulas.into_iter().collect::<Result<_>>()?,
            points: all.iter().map(|at| point(&at.theta.labelled())).collect(),
        })
    }

    fn digits_of(&self, kind: Formula) -> Option<u32> {
        self.digits
            .iter()
            .rfind(|given| given.0 == kind)
            .map(|given| given.1)
    }

    fn case(
        &self,
        kind: Formula,
        points: &[usize],
        claimed: Params,
        expected: Result<Params<Expected>>,
    ) -> Case {
        let expected = match self.digits_of(kind) {
            Some(digits) => expected.map(|all| all.map(|entry| entry.with_digits(digits))),
            None => expected,
        };
        Case {
            points: points.to_vec(),
            claimed,
            expected,
        }
    }

    fn check_first(
        &self,
        kind: Formula,
        points: &[Point<'_, F, P>],
        formula: &dyn Fn(&Params) -> Result<Params>,
    ) -> Result<FormulaReport> {
        let (mut cases, mut left_out) = (Vec::new(), BTreeSet::new());
        for (k, at) in points.iter().enumerate() {
            let (claimed, mut expected) = (formula(&at.theta)?, at.mean());
            if let Ok(Params { blocks }) = &mut expected
                && !claimed.blocks.is_empty()
            {
                let unclaimed = blocks.extract_if(.., |block| {
                    claimed.blocks().all(|(name, _)| name != block.name)
                });
                left_out.extend(unclaimed.map(|block| block.name));
            }
            cases.push(self.case(kind, &[k], claimed, expected));
        }
        let mut report = FormulaReport::new(kind, &cases, None, self.digits_of(kind))?;
        let note =
            |name: &String| format!("It makes no claim about the block {}.", name.escape_debug());
        report.notes.extend(left_out.iter().map(note));
        Ok(report)
    }

    fn check_second(
        &self,
        kind: Formula,
        points: &[Point<'_, F, P>],
        formula: &dyn Fn(&Params) -> Result<Array2<f64>>,
    ) -> Result<FormulaReport> {
        let (name, mut cases) = (kind.to_string(), Vec::new());
        for (k, at) in points.iter().enumerate() {
            let (claimed, n) = (formula(&at.theta)?, at.theta.coordinates().len());
            let (role, audit) = match kind {
                Formula::Fisher => ("the Fisher matrix", at.audit_fisher()),
                _ => ("the Hessian", at.audit_hessian().map(drop)),
            };
            validate::shape(role, claimed.shape(), &[n, n])?;
            let expected =
                audit.and_then(|()| Ok(Params::empty().with_matrix(&name, at.fisher()?)));
            cases.push(self.case(
                kind,
                &[k],
                Params::new().with_matrix(&name, claimed),
                expected,
            ));
        }
        let explains = |slip: &Slip| {
            cases.iter().zip(points).all(|(case, at)| {
                let Ok(expected) = &case.expected else {
                    return false;
                };
                let (right, mut slipped) = (
                    &expected.blocks[0].values,
                    expected.blocks[0].values.clone(),
                );
                if *slip == Slip::ColumnOrder {
                    let order = at.theta.in_column_order();
                    slipped
                        .indexed_iter_mut()
                        .for_each(|(k, entry)| *entry = right[[order[k[0]], order[k[1]]]].clone());
                } else if let Ok(hessian) = at.hessian() {
                    for (entry, &value) in slipped.iter_mut().zip(&hessian) {
                        (entry.value, entry.tolerance) =
                            (value, entry.tolerance + 1e-9 * value.abs());
                    }
                }
                case.matches(&slipped)
            })
        };
        let slip = [Slip::ColumnOrder, Slip::HessianOfA]
            .into_iter()
            .find(explains);
        FormulaReport::new(kind, &cases, slip, self.digits_of(kind))
    }

    fn check_reverse(
        &self,
        points: &[Point<'_, F, P>],
        formula: &dyn Fn(&Params) -> Result<Params>,
    ) -> Result<FormulaReport> {
        let (kind, mut cases) = (Formula::Reverse, Vec::new());
        for (k, at) in points.iter().enumerate() {
            let mut case = self.case(
                kind,
                &[k],
                formula(&at.moments()?)?,
                at.audit_fisher().and_then(|()| at.reverse()),
            );
            // Several θ may give one η, as angles do. θ is tried first, because a report in it is easier to read.
            let in_theta = case.report(Standard::Reverse)?;
            if case.expected.is_ok()
                && !in_theta.passed()
                && let Ok((eta, expected)) = at.reverse_in_eta(&case.claimed)
            {
                let in_eta = self.case(kind, &[k], eta, Ok(expected));
                if !in_theta.has_mismatch() || !in_eta.report(Standard::Reverse)?.has_mismatch() {
                    case = in_eta;
                }
            }
            cases.push(case);
        }
        FormulaReport::new(kind, &cases, None, self.digits_of(kind))
    }

    fn check_entropy(
        &self,
        points: &[Point<'_, F, P>],
        formula: &dyn Fn(&Params) -> Result<f64>,
    ) -> Result<FormulaReport> {
        let (kind, mut cases) = (Formula::Entropy, Vec::new());
        for (k, at) in points.iter().enumerate() {
            let base = self
                .mean_log_base
                .as_ref()
                .map_or(Ok(0.0), |base| base(&at.theta))?;
            let expected = at
                .audit_gradient()
                .and_then(|()| Ok(scalar("entropy", at.entropy(base)?)));
            cases.push(self.case(kind, &[k], scalar("entropy", formula(&at.theta)?), expected));
        }
        let mut report = FormulaReport::new(kind, &cases, None, self.digits_of(kind))?;
        report.notes.push(String::from(match self.mean_log_base {
            Some(_) => "This takes E ln h from `mean_log_base`, on trust.",
            None => "This assumes that E ln h = 0. If the base measure h is not 1, give `mean_log_base`.",
        }));
        Ok(report)
    }

    /// The last of the points is the fixed q, if there is one.
    fn check_kl(
        &self,
        points: &[Point<'_, F, P>],
        formula: &dyn Fn(&Params, &Params) -> Result<f64>,
    ) -> Result<FormulaReport> {
        let (kind, n, mut pairs) = (Formula::Kl, points.len(), Vec::new());
        for (i, p) in points.iter().enumerate() {
            let is_partner = |&j: &usize| points[j].theta != p.theta && points[j].has_shapes_of(p);
            if self.kl_to.is_some() {
                pairs.extend((points[n - 1].theta != p.theta).then_some([i, n - 1]));
            } else if let Some(j) = (i + 1..n).chain(0..i).find(is_partner)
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
        let case = |claimed: Params, [i, j]: [usize; 2]| {
            let expected = audits[i]
                .clone()
                .and_then(|()| Ok(scalar("kl", points[i].kl(&points[j])?)));
            self.case(kind, &[i, j], claimed, expected)
        };
        let claimed = |&[i, j]: &[usize; 2]| {
            Ok(case(
                scalar("kl", formula(&points[i].theta, &points[j].theta)?),
                [i, j],
            ))
        };
        let cases = pairs.iter().map(claimed).collect::<Result<Vec<Case>>>()?;
        let is_swapped = cases.iter().all(|given| {
            let swapped = case(given.claimed.clone(), [given.points[1], given.points[0]]).expected;
            swapped.is_ok_and(|swapped| given.matches(&swapped.blocks[0].values))
        });
        FormulaReport::new(
            kind,
            &cases,
            is_swapped.then_some(Slip::SwappedArguments),
            self.digits_of(kind),
        )
    }
}

/// These claims hold for any scalar function. It need not be convex.
impl<'a, F: LogPartition> Derivation<'a, F, Identity> {
    /// Your gradient, with the names and shapes of the point. It may leave blocks out.
    pub fn gradient(mut self, formula: impl Fn(&Params) -> Result<Params> + 'a) -> Self {
        self.gradient = Some(Box::new(formula));
        self
    }

    /// Your Hessian, over the [free coordinates](crate::family).
    pub fn hessian(mut self, formula: impl Fn(&Params) -> Result<Array2<f64>> + 'a) -> Self {
        self.hessian = Some(Box::new(formula));
        self
    }
}

fn scalar<T>(name: &str, value: T) -> Params<T> {
    Params::empty().with_scalar(name, value)
}

impl<F, P> fmt::Debug for Derivation<'_, F, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Derivation").finish_non_exhaustive()
    }
}
