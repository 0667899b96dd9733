//! The member of a family that has the posterior's expected statistic: the step of expectation propagation.

use std::cell::RefCell;
use std::collections::HashMap;

use ndarray::Array1;
use rand::SeedableRng;
use statrs::consts::LN_SQRT_2PI;

use super::climb::{Objective, Peak, climb};
use super::cloud::{Cloud, Failure, Node};
use super::conditional::{Conditional, SCAN};
use super::derived::Derivation;
use super::joint::{Function, declared};
use super::lattice;
use super::law::{AnyFactor, Generator, Law, Variables, owned, spaces};
use super::line::{self, Hint};
use super::optimum::{Estimate, Optimum};
use super::space::{self, REAL, Space, Value};
use super::support::{DRAWS, far_points, matters};
use crate::error::{Error, Result};
use crate::families::Factor;
use crate::families::centred::{Matrix, inverse, normals};
use crate::family::Params;
use crate::math::cholesky::Cholesky;

/// The most entries of jointly normal variables, and the most discrete states without and with continuous variables.
const MOST_NORMAL: usize = 200;
const MOST_STATES: (usize, usize) = (100_000, 64);

/// Other modes are sought from so many random starts.
const STARTS: usize = 8;

/// The answer of [`project`].
#[derive(Clone, Debug)]
pub struct Projection {
    pub(super) factors: Vec<Optimum>,
    /// `None` if some variable was averaged over.
    pub(super) ln_evidence: Option<Estimate>,
}

/// For each variable of `onto`, the member of its factor's family whose expected sufficient statistic is the posterior's.
///
/// Those variables are free together, and their factors say where to look first. The rest of `q` is averaged over. The
/// result is exact where the free variables are jointly normal or one conjugate factor. Otherwise it takes quadrature over
/// at most four continuous dimensions, and a sum over the discrete states.
///
/// # Errors
/// As [`derive`](super::derive()); or [`Error::Unresolved`] if the posterior is improper or beyond those limits.
pub fn project(
    log_joint: impl Fn(&Params) -> Result<f64>,
    q: &[(&str, AnyFactor)],
    onto: &[(&str, Factor)],
) -> Result<Projection> {
    let (q, onto) = (owned(q)?, owned(onto)?);
    Projection::new(
        &Function::new(&log_joint, declared(&q).chain(declared(&onto))),
        &q,
        &onto,
    )
}

impl Projection {
    /// The factors, in the order of `onto`.
    pub fn factors(&self) -> impl Iterator<Item = &Factor> {
        self.factors.iter().map(|optimum| &optimum.factor)
    }

    /// The log of the integral of the joint density, unless some variable was averaged over.
    pub fn log_evidence(&self) -> Option<f64> {
        self.ln_evidence.map(|found| found.0)
    }

    /// An estimate of the largest error in any of these: in nats, or relative to a parameter's scale.
    pub fn error(&self) -> f64 {
        self.factors
            .iter()
            .map(Optimum::error)
            .fold(self.ln_evidence.map_or(0.0, |found| found.1), f64::max)
    }

    pub(super) fn new(function: &Function<'_>, q: &Variables, onto: &Variables) -> Result<Self> {
        let rest: Vec<_> = q
            .iter()
            .filter(|given| onto.iter().all(|free| free.0 != given.0))
            .cloned()
            .collect();
        let factors: Vec<&Factor> = onto.iter().filter_map(|each| each.1.standard()).collect();
        let names: Vec<String> = onto.iter().map(|each| each.0.clone()).collect();
        if factors.is_empty() {
            return Err(Error::Empty {
                items: "variables to project",
            });
        } else if matches!(factors[..], [only] if only.entries() > 1 && only.family() != "MultivariateNormal")
        {
            let q = [onto, &rest].concat();
            let update = Derivation::new(function, &q)?.update(0, None)?;
            if let Ok(optimum) = update.optimum {
                return Ok(Self {
                    factors: vec![optimum],
                    ln_evidence: update.ln_normaliser.ok().filter(|_| rest.is_empty()),
                });
            }
        }
        let sample = |width: f64, rng: &mut Generator| {
            onto.iter()
                .flat_map(|each| each.1.fresh(width, rng))
                .collect()
        };
        let posterior = Posterior {
            conditional: Conditional::new(function, &names, &rest, sample)?,
            onto,
            names: &names,
        };
        let cloud = posterior.cloud()?;
        let (doubt, mut first) = (
            posterior.conditional.doubt + 4.0 * posterior.conditional.rounding(cloud.ln_total),
            0,
        );
        let matching = |factor: &&Factor| {
            first += factor.entries();
            Optimum::matching(&cloud, first - factor.entries()..first, factor, doubt).map_err(
                |error| {
                    posterior.unresolved(format!(
                        "no {} has the posterior's moments: {error}",
                        factor.family()
                    ))
                },
            )
        };
        Ok(Self {
            factors: factors.iter().map(matching).collect::<Result<_>>()?,
            ln_evidence: rest
                .is_empty()
                .then(|| (cloud.ln_total, cloud.error() + doubt)),
        })
    }
}

struct Posterior<'a> {
    conditional: Conditional<'a>,
    onto: &'a Variables,
    names: &'a [String],
}

impl Posterior<'_> {
    fn unresolved(&self, cause: String) -> Error {
        let more = if self.names.len() > 4 { ", …" } else { "" };
        Error::Unresolved {
            variable: self.names[..self.names.len().min(4)].join(", ") + more,
            cause,
        }
    }

    fn continuous(&self) -> impl Iterator<Item = &Law> {
        self.onto
            .iter()
            .map(|each| &each.1)
            .filter(|law| law.states().is_none())
    }

    /// All the free values, from the number of a joint state and the continuous values.
    fn joined(&self, mut state: usize, mut continuous: &[f64]) -> Value {
        let mut x = Vec::new();
        for (_, law) in self.onto {
            if let Some(count) = law.states() {
                x.push((state % count) as f64);
                state /= count;
            } else {
                x.extend(&continuous[..law.entries()]);
                continuous = &continuous[law.entries()..];
            }
        }
        x
    }

    fn cloud(&self) -> Result<Cloud> {
        let spaces: Vec<Space> = self
            .continuous()
            .filter_map(Law::standard)
            .flat_map(spaces)
            .collect();
        let states = self
            .onto
            .iter()
            .filter_map(|each| each.1.states())
            .fold(1, usize::saturating_mul);
        let most = if spaces.is_empty() {
            MOST_STATES.0
        } else {
            MOST_STATES.1
        };
        if states > most {
            return Err(self.unresolved(format!(
                "a projection sums over at most {most} states, but these have {states}"
            )));
        }
        let mut parts = Vec::new();
        for state in 0..states {
            match self.given(state, &spaces, SCAN / states)? {
                Ok(part) => {
                    parts.push(part.mapped(|t| self.joined(state, &space::value(&spaces, t).0)))
                }
                Err(Failure::NoMass) if spaces.len() < 2 => {}
                Err(failure) => return Err(self.unresolved(failure.cause(spaces[0]))),
            }
        }
        (!parts.is_empty())
            .then(|| Cloud::merged(parts))
            .ok_or_else(|| self.unresolved(Failure::NoMass.cause(REAL)))
    }

    /// The continuous variables in one state, in their coordinates.
    fn given(&self, state: usize, spaces: &[Space], scan: usize) -> Result<Result<Cloud, Failure>> {
        let f = |t: &Array1<f64>| {
            let (x, ln_slope) = space::value(spaces, &t.to_vec());
            self.conditional
                .in_coordinates((self.joined(state, &x), ln_slope), true)
        };
        let d: usize = spaces.iter().map(|space| space.dimensions()).sum();
        let (mut rng, is_real) = (
            Generator::seed_from_u64(3),
            spaces.iter().all(|&space| space == REAL),
        );
        let mut sample = |width: f64| {
            space::coordinates(
                spaces,
                &self
                    .continuous()
                    .flat_map(|law| law.fresh(width, &mut rng))
                    .collect::<Vec<_>>(),
            )
        };
        if d == 0 {
            let ln_density = self.conditional.at(&self.joined(state, &[]))?;
            let node = Node {
                at: Vec::new(),
                weight: 1.0,
                doubt: 0.0,
                ln_density,
                function: 1.0,
            };
            return match ln_density {
                f64::NEG_INFINITY => Ok(Err(Failure::NoMass)),
                ..f64::INFINITY => Ok(Ok(Cloud::new(vec![node], ln_density))),
                _ => Err(self.unresolved(format!(
                    "the log joint is {ln_density} at the state {:?}",
                    self.joined(state, &[])
                ))),
            };
        } else if let Some((space, hint)) = self
            .continuous()
            .next()
            .and_then(Law::line)
            .filter(|_| d == 1)
        {
            return self
                .conditional
                .integrate(space, &[hint], scan, &|x| self.joined(state, &[x]));
        }
        let beyond = || {
            self.unresolved(format!("quadrature takes at most 4 dimensions, and jointly normal variables at most {MOST_NORMAL}; these have {d}, and are not known to be jointly normal"))
        };
        if d > if is_real {
            MOST_NORMAL
        } else {
            lattice::MOST_DIMENSIONS
        } {
            return Err(beyond());
        }
        let (centre, mut peaks, rounding) = (sample(0.0), Vec::new(), |value: f64| {
            self.conditional.rounding(value)
        });
        let spread: Vec<Array1<f64>> = (0..32).map(|_| sample(1.0) - &centre).collect();
        let others = spread
            .iter()
            .zip(0..)
            .map(|(step, k)| &centre + step * 2_f64.powi(k));
        for start in
            [centre.clone()]
                .into_iter()
                .chain(others.take(if d > lattice::MOST_DIMENSIONS {
                    0
                } else {
                    STARTS
                }))
        {
            peaks.extend(
                f(&start)?
                    .is_finite()
                    .then(|| climb(&f, start, &rounding))
                    .transpose()?,
            );
        }
        peaks.sort_by(|a, b| b.value.total_cmp(&a.value));
        let top = peaks.first().map_or(0.0, |peak| peak.value);
        peaks.retain(|peak| peak.value > top - lattice::DEPTH);
        if let Some(cloud) = peaks
            .first()
            .filter(|_| is_real)
            .map(|_| normal(&f, &peaks, &rounding))
            .transpose()?
            .flatten()
        {
            return Ok(Ok(cloud));
        } else if d > lattice::MOST_DIMENSIONS {
            return Err(beyond());
        }
        match smooth(&f, &peaks)? {
            found if d > 2 || found.as_ref().is_ok_and(|cloud| cloud.error() < 1e-6) => Ok(found),
            _ => {
                let hint = |i: usize| {
                    (
                        centre[i],
                        (spread.iter().map(|step| step[i].powi(2)).sum::<f64>() / 32.0).sqrt(),
                    )
                };
                nested(&f, [hint(0), hint(1)])
            }
        }
    }
}

/// Points with the mean and the covariance of the density, if it is normal.
fn normal(
    f: Objective<'_>,
    peaks: &[Peak],
    rounding: &dyn Fn(f64) -> f64,
) -> Result<Option<Cloud>> {
    let (peak, d) = (&peaks[0], peaks[0].at.len());
    let precision = -peak.hessian(f, 1.0)?;
    let root = inverse(&precision).and_then(|cov| Cholesky::of_input("the covariance", &cov, d));
    let (Ok(root), true, Some((_, ln_volume))) = (root, peak.error < 1e-3, unframed(&peak.frame))
    else {
        return Ok(None);
    };
    let (frame, mut rng) = (
        peak.frame.dot(&root.to_array()),
        Generator::seed_from_u64(4),
    );
    let draws: Vec<Vec<f64>> = (0..DRAWS).map(|_| normals(d, &mut rng)).collect();
    let Some((whitener, _)) = unframed(&frame) else {
        return Ok(None);
    };
    let others = peaks
        .iter()
        .map(|other| whitener.dot(&(&other.at - &peak.at)).to_vec());
    let mut error = peak.error;
    for (k, z) in draws
        .into_iter()
        .chain(far_points(d, &mut rng))
        .chain(others)
        .map(Array1::from)
        .enumerate()
    {
        let (value, depth) = (f(&(frame.dot(&z) + &peak.at))?, -0.5 * z.dot(&z));
        let (residual, size) = (value - peak.value - depth, 1.0 - depth);
        let is_real = residual.abs() > size * (200.0 * rounding(peak.value) + 4.0 * peak.error);
        if is_real && (k < DRAWS || matters(residual, depth + 0.5 * d as f64)) {
            return Ok(None);
        }
        error = if k < DRAWS {
            error.max(4.0 * residual.abs() / size)
        } else {
            error
        };
    }
    let node = |(k, side): (usize, f64)| {
        let at = (&frame.column(k) * (side * (d as f64).sqrt()) + &peak.at).to_vec();
        Node {
            at,
            weight: 0.5 / d as f64,
            doubt: error / (d as f64).sqrt(),
            ln_density: 0.0,
            function: 1.0,
        }
    };
    let ln_total = peak.value + d as f64 * LN_SQRT_2PI + ln_volume + 0.5 * root.ln_det();
    Ok(Some(Cloud::new(
        (0..d)
            .flat_map(|k| [(k, -1.0), (k, 1.0)])
            .map(node)
            .collect(),
        ln_total,
    )))
}

/// The inverse of a frame and the log of its volume, by Gram-Schmidt on its rows, which may be in any units.
fn unframed(frame: &Matrix) -> Option<(Matrix, f64)> {
    let (mut rows, mut undone, mut ln_volume) = (frame.clone(), Matrix::eye(frame.nrows()), 0.0);
    for i in 0..frame.nrows() {
        for j in (0..i).chain(0..i) {
            let (overlap, earlier, step) = (
                rows.row(i).dot(&rows.row(j)),
                rows.row(j).to_owned(),
                undone.row(j).to_owned(),
            );
            rows.row_mut(i).scaled_add(-overlap, &earlier);
            undone.row_mut(i).scaled_add(-overlap, &step);
        }
        let length = rows.row(i).dot(&rows.row(i)).sqrt();
        rows.row_mut(i).mapv_inplace(|x| x / length);
        undone.row_mut(i).mapv_inplace(|x| x / length);
        ln_volume += length.ln();
    }
    ln_volume
        .is_finite()
        .then(|| (rows.t().dot(&undone), ln_volume))
}

/// By a lattice that resolves the narrowest mode.
fn smooth(f: Objective<'_>, peaks: &[Peak]) -> Result<Result<Cloud, Failure>> {
    let settled = peaks
        .iter()
        .filter(|peak| peak.error < 1e-2)
        .filter_map(|peak| Some((peak, unframed(&peak.frame)?)));
    let Some((narrowest, (whitener, ln_volume))) = settled.min_by(|a, b| a.1.1.total_cmp(&b.1.1))
    else {
        return Ok(Err(Failure::TooManyPoints));
    };
    let place = |z: &[f64]| narrowest.frame.dot(&ndarray::ArrayView1::from(z)) + &narrowest.at;
    let seeds: Vec<Array1<f64>> = peaks
        .iter()
        .map(|peak| whitener.dot(&(&peak.at - &narrowest.at)))
        .collect();
    let found = lattice::integrate(&|z| Ok((f(&place(z))? + ln_volume, 1.0)), &seeds)?;
    Ok(found.map(|cloud| cloud.mapped(|z| place(z).to_vec())))
}

/// In two dimensions, one adaptive quadrature inside another copes with jumps and kinks.
fn nested(f: Objective<'_>, hints: [Hint; 2]) -> Result<Result<Cloud, Failure>> {
    const SCAN: usize = 64;
    let (inner, failure) = (RefCell::new(HashMap::new()), RefCell::new(None));
    let marginal = |first: f64| {
        match line::integrate(
            &|second| Ok((f(&ndarray::array![first, second])?, 1.0)),
            REAL,
            &[hints[1]],
            SCAN,
        )? {
            Ok(cloud) => {
                return Ok((
                    inner
                        .borrow_mut()
                        .entry(first.to_bits())
                        .or_insert(cloud)
                        .ln_total,
                    1.0,
                ));
            }
            Err(Failure::NoMass) => {}
            Err(other) if (first - hints[0].0).abs() < 7.0 * hints[0].1 => {
                *failure.borrow_mut() = Some(other)
            }
            Err(_) => {}
        }
        Ok((f64::NEG_INFINITY, 1.0))
    };
    let outer = match (
        line::integrate(&marginal, REAL, &[hints[0]], SCAN)?,
        failure.take(),
    ) {
        (Err(failure), _) | (_, Some(failure)) => return Ok(Err(failure)),
        (Ok(outer), None) => outer,
    };
    let inner = inner.into_inner();
    let nodes = outer.nodes.iter().flat_map(|a| {
        inner
            .get(&a.at[0].to_bits())
            .into_iter()
            .flat_map(|cloud| &cloud.nodes)
            .map(move |b| Node {
                at: vec![a.at[0], b.at[0]],
                weight: a.weight * b.weight,
                doubt: a.doubt * b.weight + a.weight * b.doubt,
                ..*b
            })
    });
    Ok(Ok(Cloud::new(nodes.collect(), outer.ln_total)))
}
