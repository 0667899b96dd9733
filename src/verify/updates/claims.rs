//! What a user claims, and which derivation judges each claim.

use ndarray::ArrayD;

use super::conditional::SCAN;
use super::density::Density;
use super::derived::{Derivation, Update, or_obstacle, scan_of};
use super::joint::{Function, declared};
use super::law::{AnyFactor, Law, Variables, owned};
use super::maximum::{Constraint, maximiser};
use super::optimum::Estimate;
use super::projection::Projection;
use super::space::Space;
use super::support::{DRAWS, Measured};
use super::verdict::{EXACT, NUMERICAL};
use crate::error::{Error, Result};
use crate::families::Factor;
use crate::family::Params;
use crate::verify::report::Report;

/// What you have derived by hand, for [`check`]. Each claim is optional.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Claims<'a> {
    updates: Vec<(&'a str, AnyFactor)>,
    projections: Vec<(&'a str, Factor)>,
    maxima: Vec<(&'a str, ArrayD<f64>, Constraint)>,
    log_evidence: Option<f64>,
    elbo: Option<f64>,
    expected_log_joint: Option<f64>,
}

impl<'a> Claims<'a> {
    /// No claims yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The optimum of a variable, given the other factors of q. If q lacks the variable, this supplies its factor.
    pub fn update(mut self, name: &'a str, factor: Factor) -> Self {
        self.updates.push((name, factor.into()));
        self
    }

    /// The same, for a scalar distribution of no standard family.
    pub fn density(mut self, name: &'a str, density: Density) -> Self {
        self.updates.push((name, density.into()));
        self
    }

    /// The member of its family that has the posterior's expected statistic: see [`project`](super::project). All the
    /// variables with such a claim are free together.
    pub fn projection(mut self, name: &'a str, factor: Factor) -> Self {
        self.projections.push((name, factor));
        self
    }

    /// The value that maximises E ln p under q, while each other variable with such a claim is at its claimed value.
    pub fn maximum(mut self, name: &'a str, value: ArrayD<f64>, constraint: Constraint) -> Self {
        self.maxima.push((name, value, constraint));
        self
    }

    /// The log of the integral of the joint density over its one variable, or over the variables of the projections.
    pub fn log_evidence(self, value: f64) -> Self {
        Self {
            log_evidence: Some(value),
            ..self
        }
    }

    /// The evidence lower bound of q.
    pub fn elbo(self, value: f64) -> Self {
        Self {
            elbo: Some(value),
            ..self
        }
    }

    /// E ln p under q.
    pub fn expected_log_joint(self, value: f64) -> Self {
        Self {
            expected_log_joint: Some(value),
            ..self
        }
    }
}

/// Holds your claims against what [`derive`](super::derive()) finds. The report names a parameter as in `tau.rate`.
///
/// A pass means that an error of one part in a million in any parameter, or of 1e-6 nats, would have failed. For a projection
/// or a maximum it is one part in 100,000. A location is judged against its standard deviation, and a matrix against its
/// diagonal and also after whitening. Where that cannot be established, the report is inconclusive and gives the cause. An
/// update fails if its family cannot hold the optimum.
///
/// # Errors
/// As [`derive`](super::derive()); if there are no claims; or if an evidence is claimed while some factor is averaged over.
pub fn check(
    log_joint: impl Fn(&Params) -> Result<f64>,
    q: &[(&str, Factor)],
    claims: &Claims<'_>,
) -> Result<Report> {
    claims.check(&log_joint, owned(q)?)
}

/// [`check`], for a q that holds a [`Density`].
///
/// # Errors
/// As [`check`].
pub fn check_any(
    log_joint: impl Fn(&Params) -> Result<f64>,
    q: &[(&str, AnyFactor)],
    claims: &Claims<'_>,
) -> Result<Report> {
    claims.check(&log_joint, owned(q)?)
}

impl Claims<'_> {
    fn check(
        &self,
        log_joint: &dyn Fn(&Params) -> Result<f64>,
        mut q: Vec<(String, Law)>,
    ) -> Result<Report> {
        let (updates, projections) = (owned(&self.updates)?, owned(&self.projections)?);
        for claim in updates.iter().chain(&projections) {
            match q.iter().find(|given| given.0 == claim.0) {
                None => q.push(claim.clone()),
                Some(given) if given.1.shapes() != claim.1.shapes() => {
                    let problem = format!(
                        "has the shape {:?} in its claim, and {:?} in q",
                        claim.1.shapes(),
                        given.1.shapes()
                    );
                    return Err(Error::Parameter {
                        name: claim.0.clone(),
                        problem,
                    });
                }
                Some(_) => {}
            }
        }
        // A variable whose maximum is claimed is held at that value for every other claim.
        q.retain(|given| self.maxima.iter().all(|claim| claim.0 != given.0));
        let factors = q.len();
        let bounds = self.elbo.or(self.expected_log_joint);
        if updates.len() + projections.len() + self.maxima.len() == 0
            && self.log_evidence.or(bounds).is_none()
        {
            return Err(Error::Empty {
                items: "claims to check",
            });
        } else if self.log_evidence.is_some() && factors != projections.len().max(1) {
            let requirement = "1 for a log evidence, unless each has a projection: hold the other variables fixed";
            return Err(Error::OutOfRange {
                name: "the number of factors",
                value: factors as f64,
                requirement,
            });
        }
        let points = self
            .maxima
            .iter()
            .map(|claim| (claim.0.to_owned(), vec![claim.1.shape().to_vec()]));
        let function = Function::new(log_joint, declared(&q).chain(points));
        q.extend(self.maxima.iter().map(|claim| {
            (
                claim.0.to_owned(),
                Law::Points(vec![claim.1.iter().copied().collect()]),
            )
        }));
        let (mut report, mut evidence) = (Report::new(Vec::new()), None);
        let needs_q = bounds.is_some() || updates.iter().any(|claim| claim.1.standard().is_some());
        let derivation = needs_q
            .then(|| Derivation::new(&function, &q))
            .transpose()?;
        for (name, claimed) in &updates {
            let v = q.iter().position(|given| given.0 == *name).unwrap_or(0);
            evidence = Some(match (claimed.standard(), &derivation) {
                (Some(factor), Some(derivation)) => {
                    let found = update(&function, &q, derivation, v, claimed)?;
                    report.judge_factor(name, factor, found.optimum, EXACT);
                    found.ln_normaliser
                }
                _ => {
                    let found = or_obstacle(density(&function, &q, v, claimed))?;
                    let evidence = found
                        .as_ref()
                        .map(|found| found.0.ln_normaliser())
                        .map_err(Error::clone);
                    report.judge_density(name, found);
                    evidence
                }
            });
        }
        if !projections.is_empty() {
            let found = or_obstacle(Projection::new(&function, &q, &projections))?;
            for (k, (name, claimed)) in self.projections.iter().enumerate() {
                report.judge_factor(
                    name,
                    claimed,
                    found.clone().map(|mut found| found.factors.swap_remove(k)),
                    NUMERICAL,
                );
            }
            evidence = Some(found.map(|found| found.ln_evidence.unwrap_or((0.0, f64::INFINITY))));
        }
        for (k, (name, claimed, constraint)) in self.maxima.iter().enumerate() {
            let (v, rest) = (
                factors + k,
                [&q[..factors + k], &q[factors + k + 1..]].concat(),
            );
            report.judge_maximum(
                name,
                claimed,
                or_obstacle(maximiser(&function, &q[v].0, claimed, *constraint, &rest))?,
            );
        }
        if let Some(claimed) = self.log_evidence {
            let found = match evidence {
                Some(Ok(found)) => Ok(found),
                _ => or_obstacle(ln_evidence(&function, &q))?,
            };
            report.judge_number(
                "log_evidence",
                claimed,
                found,
                if projections.is_empty() {
                    EXACT
                } else {
                    NUMERICAL
                },
            );
        }
        if let Some(derivation) = &derivation {
            self.elbo
                .into_iter()
                .for_each(|claimed| report.judge_number("elbo", claimed, derivation.elbo(), EXACT));
            let found = derivation.expected_log_joint();
            self.expected_log_joint.into_iter().for_each(|claimed| {
                report.judge_number("expected_log_joint", claimed, found.clone(), EXACT)
            });
        }
        if factors > 1 && !updates.is_empty() {
            report.notes.push("Each update was judged as a mean-field update, averaged over the other factors. The posterior's own marginals are a projection.".to_owned());
        }
        if report.passed() {
            report.notes.push(unseen(&q, function.points_tried()));
        }
        Ok(report)
    }
}

/// The claim's own family and place are tried where those of q differ or fail.
fn update(
    function: &Function<'_>,
    q: &Variables,
    derivation: &Derivation<'_>,
    v: usize,
    claimed: &Law,
) -> Result<Update> {
    let both = claimed
        .standard()
        .zip(q[v].1.standard())
        .filter(|(claimed, given)| claimed.is_like(given));
    if let Some((ours, given)) = both {
        let found = derivation.update(v, Some(claimed))?;
        if found.optimum.is_ok()
            || claimed.line().is_some()
            || ours.parameters() == given.parameters()
        {
            return Ok(found);
        }
    }
    let mut moved = q.to_vec();
    moved[v].1 = claimed.clone();
    Derivation::new(function, &moved)?.update(v, None)
}

/// The conditional, and the claim's distance from it. The claim's support stands for the variable's, unless q gives a wider one.
fn density(
    function: &Function<'_>,
    q: &Variables,
    v: usize,
    claimed: &Law,
) -> Result<(Measured, Estimate)> {
    let is_wider = matches!((q[v].1.line(), claimed.line()), (Some((Space::Interval(a, b), _)), Some((Space::Interval(c, d), _))) if (a < c && d <= b) || (a <= c && d < b));
    let laws = if is_wider {
        vec![&q[v].1, claimed]
    } else {
        vec![claimed]
    };
    let measured = Measured::new(function, q, v, &laws, scan_of(q))?;
    let (distance, error) = measured.distance(claimed)?;
    let own = if let Law::Scalar(density) = claimed {
        density.cloud.error()
    } else {
        0.0
    };
    Ok((measured, (distance, error + own)))
}

/// Over the first variable of q.
fn ln_evidence(function: &Function<'_>, q: &Variables) -> Result<Estimate> {
    if let Law::Scalar(_) = q[0].1 {
        return Ok(Measured::new(function, q, 0, &[&q[0].1], SCAN)?.ln_normaliser());
    }
    let free = q
        .iter()
        .filter(|each| !matches!(each.1, Law::Points(_)))
        .count();
    match (free == 1)
        .then(|| Derivation::new(function, q)?.update(0, None))
        .transpose()?
    {
        Some(Update {
            ln_normaliser: Ok(found),
            ..
        }) => Ok(found),
        _ => Ok(Projection::new(function, q, &q[..free])?
            .ln_evidence
            .unwrap_or((0.0, f64::INFINITY))),
    }
}

/// What a pass leaves open. A set that none of n random points hit has a probability below 3/n, with 95% confidence.
fn unseen(q: &Variables, points: usize) -> String {
    let is_scalar = |law: &Law| {
        law.line().is_some() || matches!(law, Law::Points(values) if values[0].len() == 1)
    };
    let states = q.iter().try_fold(1, |count: usize, each| {
        Some(count.saturating_mul(each.1.standard()?.categories()?))
    });
    let share = match q {
        _ if states.is_some_and(|states| states <= super::analysis::MOST_STATES) => {
            return "Every state was tested.".to_owned();
        }
        [(_, law)] if is_scalar(law) => 4.0 / SCAN as f64,
        _ => 3.0 / DRAWS.min(points) as f64,
    };
    format!(
        "A feature of the log joint that covers less than {:.1}% of the probability could have gone unseen.",
        100.0 * share
    )
}
