//! Whether an update holds on the whole support, and the true conditional where it does not.

use rand::SeedableRng;

use super::analysis::Analysis;
use super::cloud::{Cloud, Failure};
use super::conditional::Conditional;
use super::joint::{Function, Joint};
use super::law::{Generator, Law, Variables};
use super::line;
use super::optimum::{Estimate, Optimum};
use super::slice::Along;
use super::space::{self, Space, Value};
use crate::error::{Error, Result};
use crate::families::Factor;
use crate::families::centred::normals;

/// A distribution this near to the conditional, in total variation distance, counts as it.
pub(super) const NEGLIGIBLE: f64 = 2e-9;

/// A vector is tested at so many draws, and as many points further out.
pub(super) const DRAWS: usize = 150;

/// Tests at the quantiles of `optimum`, and outward from them, that the log joint is affine in the statistic of variable
/// `v`. It describes a departure that matters.
pub(super) fn departure(
    joint: &Joint<'_>,
    q: &Variables,
    analysis: &Analysis,
    v: usize,
    optimum: &Factor,
    scan: usize,
) -> Result<Option<String>> {
    let (mut rng, law) = (Generator::seed_from_u64(2), Law::Standard(optimum.clone()));
    let context: Vec<Value> = analysis
        .rules
        .iter()
        .zip(q)
        .map(|(rule, each)| rule.fresh(&each.1, 1.0, &mut rng))
        .collect();
    let along = Along::new(
        joint,
        &q[v].1,
        &analysis.rules[v],
        v,
        &context,
        analysis.noise,
    )?;
    let described = |residual: f64| {
        Ok(Some(format!(
            "the log joint departs by {:.1e} nats from an affine function of its factor's sufficient statistic, at {}",
            residual.abs(),
            joint.last_point()
        )))
    };
    if let Some((space, hint)) = law.line() {
        let places = line::bulk(hint, scan.max(16))
            .chain(line::outward(hint, scan))
            .chain(line::landmarks(space));
        for (x, ln_slope) in places
            .map(|t| space::value(&[space], &[t]))
            .filter(|found| !found.1.is_nan())
        {
            if let Some((residual, _)) = along.residual(&x)?
                && (residual > 0.0 || optimum.ln_pdf(&x)? + ln_slope + hint.1.ln() > -45.0)
            {
                return described(residual);
            }
        }
        return Ok(None);
    }
    let (mut typical, mut total) = (f64::MIN, 0.0);
    for x in (0..DRAWS)
        .filter_map(|_| optimum.sample(&mut rng).ok())
        .collect::<Vec<_>>()
    {
        let ln_pdf = optimum.ln_pdf(&x)?;
        if let Some((residual, _)) = along.residual(&x)?.filter(|_| ln_pdf.is_finite()) {
            total += residual.abs() / DRAWS as f64;
            if total > NEGLIGIBLE {
                return described(residual);
            }
        }
        typical = typical.max(optimum.ln_pdf(&law.fresh(1.0, &mut rng))?);
    }
    for z in far_points(optimum.entries(), &mut rng) {
        let x = law.value(&z);
        if let Some((residual, _)) = along.residual(&x)?
            && matters(residual, optimum.ln_pdf(&x)? - typical)
        {
            return described(residual);
        }
    }
    Ok(None)
}

/// Standardised points beyond the draws: in random directions, and along each axis.
pub(super) fn far_points(d: usize, rng: &mut Generator) -> Vec<Vec<f64>> {
    let width = |k: usize| {
        if k.is_multiple_of(3) {
            3.0 * 1.03_f64.powi(k as i32)
        } else {
            2.5
        }
    };
    let random = (0..DRAWS).map(|k| normals(d, rng).iter().map(|z| z * width(k)).collect());
    let on_axis = |(i, z): (usize, f64)| (0..d).map(|j| f64::from(i == j) * z).collect();
    random
        .chain(
            (0..d)
                .flat_map(|i| [-5.5, -4.0, 4.0, 5.5].map(|z| (i, z)))
                .map(on_axis),
        )
        .collect()
}

/// Whether a residual, at a point whose predicted log density is `depth` from a typical one, changes the distribution.
pub(super) fn matters(residual: f64, depth: f64) -> bool {
    residual.abs() > 1e-3
        && depth + residual.max(0.0) + residual.abs().min(1.0).ln() > NEGLIGIBLE.ln()
}

/// The conditional distribution of a scalar, by quadrature.
pub(super) struct Measured {
    cloud: Cloud,
    space: Space,
    /// The error of its log density.
    doubt: f64,
}

impl Measured {
    /// Over the support of the first of the `laws`, all of which say where to look.
    pub(super) fn new(
        function: &Function<'_>,
        q: &Variables,
        v: usize,
        laws: &[&Law],
        scan: usize,
    ) -> Result<Self> {
        let variable = q[v].0.clone();
        let lines: Vec<_> = laws.iter().filter_map(|law| law.line()).collect();
        let (space, hints): (Space, Vec<_>) = (
            lines[0].0,
            lines
                .iter()
                .filter(|line| line.0 == lines[0].0)
                .map(|line| line.1)
                .collect(),
        );
        let conditional = Conditional::of_one(function, q, v, laws)?;
        let cloud = conditional
            .integrate(space, &hints, scan / hints.len(), &|x| vec![x])?
            .map_err(|failure| match failure {
                Failure::Improper => Error::NotConjugate {
                    variable,
                    cause: "its conditional is improper: the density has no finite integral"
                        .to_owned(),
                },
                Failure::NoMass => Error::NotConjugate {
                    variable,
                    cause: failure.cause(space),
                },
                _ => Error::Unresolved {
                    variable,
                    cause: failure.cause(space),
                },
            })?;
        let doubt = conditional.doubt + 4.0 * conditional.rounding(cloud.ln_total);
        Ok(Self {
            cloud,
            space,
            doubt,
        })
    }

    pub(super) fn ln_normaliser(&self) -> Estimate {
        (self.cloud.ln_total, self.error())
    }

    fn error(&self) -> f64 {
        self.cloud.error() + self.doubt
    }

    /// The total variation distance of a distribution from it: the most by which they differ on any probability.
    pub(super) fn distance(&self, law: &Law) -> Result<Estimate> {
        let mut distance = 0.0;
        for node in self.cloud.nodes.iter().filter(|node| node.weight > 1e-30) {
            let (x, ln_slope) = space::value(&[self.space], &node.at);
            let ln_ratio = law.ln_pdf(&x)? + ln_slope - (node.ln_density - self.cloud.ln_total);
            distance -= node.weight
                * if ln_ratio.is_nan() {
                    0.0
                } else {
                    ln_ratio.min(0.0).exp_m1()
                };
        }
        Ok((distance, 2.0 * self.error()))
    }

    /// The mean and the standard deviation.
    pub(super) fn summary(&self) -> (f64, f64) {
        let (mean, variance) = self.in_values().moments(0..1);
        (mean[0], variance[[0, 0]].sqrt())
    }

    fn in_values(&self) -> Cloud {
        self.cloud
            .clone()
            .mapped(|t| space::value(&[self.space], t).0)
    }

    /// The conditional as a member of the family of `start`, if it is one.
    pub(super) fn member(&self, name: &str, start: &Factor) -> Result<Optimum> {
        let (family, variable, (mean, sd)) = (start.family(), name.to_owned(), self.summary());
        let about =
            format!("its conditional, whose mean is {mean:.6e} and standard deviation {sd:.6e},");
        let Ok(found) = Optimum::matching(&self.in_values(), 0..1, start, self.doubt) else {
            let cause = format!("{about} has moments that quadrature cannot match to a {family}");
            return Err(Error::Unresolved { variable, cause });
        };
        let (distance, error) = self.distance(&Law::Standard(found.factor.clone()))?;
        let gap = format!("{distance:.1e} in total variation from the {family} with its moments");
        if distance > NEGLIGIBLE + 4.0 * error {
            let guard = if distance < 1e-4 {
                ", as it is if a guard such as ln(p + 1e-8) alters the log joint"
            } else {
                ""
            };
            return Err(Error::NotConjugate {
                variable,
                cause: format!("{about} is {gap}{guard}"),
            });
        }
        let note = (distance > 0.0).then(|| {
            format!(
                "The log joint is not exactly conjugate in {}, but its conditional is only {gap}.",
                name.escape_debug()
            )
        });
        Ok(Optimum { note, ..found })
    }
}
