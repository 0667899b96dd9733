//! Sweeps over the groups, until the sites reach a fixed point for the present quadrature.
//!
//! The sites and their arithmetic are those of [`Ep`]. Its `run` takes raw moments, which lose digits far from 0 and at a large ν.
//! This loop takes each tilted NIW instead, moves the origin as it goes, and is accelerated.

use ndarray::Array1;

use super::anderson::Anderson;
use super::quadrature::Quadratures;
use super::tilted::{Integrand, Summary};
use crate::ep::Ep;
use crate::error::{Error, Result};
use crate::math::dense::{diagonal, flat};
use crate::params::{Blocks, Natural, Niw};

/// The tolerance on the sum, over the groups, of the Fisher distance from the tilted NIW to the approximation.
pub(super) const TOLERANCE: f64 = 3e-4;

/// Acceleration starts once that sum is below this, times the root of the number of groups.
const NEARLY_LINEAR: f64 = 0.5;

/// The most sweeps, and the most in a row with a group left out, for a step of 1. A shorter step gets more.
const MOST_SWEEPS: f64 = 80.0;
const MOST_INCOMPLETE: f64 = 6.0;

/// The origin moves to μ₀ once λμ₀ᵀΨ⁻¹μ₀ is this large, so that η₁ keeps the digits of Ψ.
const LARGEST_OFFSET: f64 = 1e3;

/// The KL divergence within which two approximations count as one.
const SAME: f64 = 0.02;

/// Rounding or quadrature can put a floor under the distances. If they sum to less than this, and have not fallen
/// in this many sweeps, then the fit has converged if it has not moved in those sweeps either.
const FLOOR: f64 = 0.03;
const STALLED: usize = 6;

/// The wide start lets each θ range over this many of the prior's standard deviations; or fewer for a user's
/// likelihood, which may overflow or have false modes far away.
const WIDE: [f64; 2] = [1e3, 10.0];

/// Why the sweeps stopped short of a fixed point.
#[derive(Clone, Debug)]
pub(super) enum Obstacle {
    ImproperCavity {
        group: usize,
    },
    Integral {
        group: usize,
        cause: Error,
    },
    Unsettled {
        sweeps: usize,
    },
    /// Two fixed points have log evidences only this far apart.
    Ambiguous {
        nats: f64,
    },
    /// The finest quadratures still disagree by this many nats.
    CoarseIntegrals {
        nats: f64,
    },
}

/// Sites for μ − origin.
#[derive(Clone)]
pub(super) struct State {
    pub(super) ep: Ep,
    pub(super) origin: Array1<f64>,
    /// From each group's latest update.
    pub(super) summaries: Vec<Option<Summary>>,
}

pub(super) struct Model<'a> {
    pub(super) groups: Vec<Integrand<'a>>,
    pub(super) quadratures: Quadratures,
    pub(super) sweeps: usize,
    pub(super) tolerance: f64,
    pub(super) progress: &'a mut dyn FnMut() -> Result<()>,
}

impl State {
    pub(super) fn new(prior: &Niw, groups: usize) -> Self {
        let centred = prior
            .clone()
            .with_normal(vec![0.0; prior.dim()], prior.lambda());
        Self {
            ep: Ep::new(&centred, groups),
            origin: prior.mu0().clone(),
            summaries: vec![None; groups],
        }
    }

    /// The approximation, for μ − `origin`.
    pub(super) fn niw_about(&self, origin: &Array1<f64>) -> Niw {
        let p = self.ep.approximation();
        p.clone()
            .with_normal((&self.origin - origin + p.mu0()).to_vec(), p.lambda())
    }

    /// Whether the two approximations are so close that they lead to the same fixed point.
    pub(super) fn is_near(&self, other: &Self) -> bool {
        self.divergence(other) < SAME
    }

    fn divergence(&self, other: &Self) -> f64 {
        let kl = self.ep.approximation().kl(&other.niw_about(&self.origin));
        kl.unwrap_or(f64::INFINITY)
    }

    fn recentre(&mut self) {
        let p = self.ep.approximation();
        if p.lambda() * p.factor().squared_distance(p.mu0(), &vec![0.0; p.dim()]) > LARGEST_OFFSET {
            let origin = &self.origin + p.mu0();
            if let Ok(ep) = self.ep.translated(flat(&(&self.origin - &origin))) {
                (self.ep, self.origin) = (ep, origin);
            }
        }
    }

    /// The size of each entry of η, in which a change of the approximation is about its Fisher distance.
    fn units(&self) -> Blocks {
        let (p, d) = (self.ep.approximation(), self.ep.approximation().dim());
        let sd: Vec<f64> = diagonal(d, flat(p.psi()))
            .map(|psi| (psi / p.nu()).sqrt())
            .collect();
        let matrix = (0..d * d).map(|place| sd[place / d] * sd[place % d] * p.nu().sqrt());
        let vector = sd.iter().map(|sd| sd * p.lambda().sqrt());
        Blocks::new(
            matrix.collect(),
            vector.collect(),
            p.lambda(),
            p.nu().sqrt(),
        )
    }

    /// μ₀, and the sites about it. When the fit creeps along a ridge in μ, these move in a straight line, and η does not.
    fn flatten(&self, units: &Blocks) -> Vec<f64> {
        let mu0 = self.ep.approximation().mu0();
        let mut values = (mu0 * units.of_lambda / &units.vector).to_vec();
        for mut site in self.ep.sites().iter().cloned() {
            site.translate(flat(&-mu0));
            values.extend(
                site.0
                    .entries()
                    .zip(units.entries())
                    .map(|(x, unit)| x / unit),
            );
        }
        values
    }

    /// The state with these sites, if the approximation and every cavity are proper.
    fn with_flat_sites(&self, values: &[f64], units: &Blocks) -> Option<Ep> {
        let d = units.dim();
        let (mu0, values) = values.split_at(d);
        let mu0 = Array1::from(mu0.to_vec()) * &units.vector / units.of_lambda;
        let site = |x: &[f64]| {
            let scaled = Blocks::new(
                x[..d * d].to_vec(),
                x[d * d..][..d].to_vec(),
                x[d * d + d],
                x[d * d + d + 1],
            );
            let mut site = Natural(scaled.zip(units, |x, unit| x * unit));
            site.translate(flat(&mu0));
            site
        };
        let ep = Ep::with_sites(
            self.ep.prior(),
            values.chunks_exact(d * d + d + 2).map(site).collect(),
        )
        .ok()?;
        (0..ep.sites().len())
            .all(|j| ep.cavity(j).is_ok())
            .then_some(ep)
    }
}

impl Model<'_> {
    /// Sites that take each θ to be observed where its data alone would put it, near the μ₀ of `other`.
    pub(super) fn wide_start(&mut self, prior: &Niw, other: &State) -> Result<Option<State>> {
        let (d, origin) = (prior.dim(), &other.origin + other.ep.approximation().mu0());
        let mut sites = Vec::new();
        for integrand in &mut self.groups {
            (self.progress)()?;
            let (nu, stretch) = (100.0 + d as f64, WIDE[usize::from(integrand.is_custom())]);
            let psi = prior.psi() * (stretch * stretch * nu / prior.nu());
            let theta = Niw::new(Array1::zeros(d), 1e3, psi, nu)
                .and_then(|cavity| integrand.mean_under(&origin, &cavity, &mut self.quadratures));
            let theta = theta.map_or(vec![0.0; d], |theta| (theta - &origin).to_vec());
            sites.push(Natural(Blocks::natural(theta, 1.0, vec![0.0; d * d], 1.0)));
        }
        let ep = Ep::with_sites(&prior.translated(origin.iter().map(|x| -x)), sites);
        let summaries = vec![None; self.groups.len()];
        Ok(ep.ok().map(|ep| State {
            ep,
            origin,
            summaries,
        }))
    }

    /// Updates each site in turn. Gives the sum of their distances, or the last reason to leave one out.
    fn sweep(&mut self, state: &mut State, step: f64) -> Result<Result<f64, Obstacle>> {
        self.sweeps += 1;
        let mut outcome = Ok(0.0);
        for (group, integrand) in self.groups.iter_mut().enumerate() {
            (self.progress)()?;
            state.recentre();
            let Ok(cavity) = state.ep.cavity(group) else {
                outcome = Err(Obstacle::ImproperCavity { group });
                continue;
            };
            let update = integrand
                .tilted(&state.origin, &cavity, &mut self.quadratures)
                .and_then(|(target, summary)| {
                    state.summaries[group] = Some(summary);
                    let distance = (2.0 * target.kl(state.ep.approximation())?).sqrt();
                    state
                        .ep
                        .move_towards(group, &target, step)
                        .map(|()| distance)
                });
            outcome = match update {
                Ok(distance) => outcome.map(|sum| sum + distance),
                Err(cause) => Err(Obstacle::Integral { group, cause }),
            };
        }
        // Summing afresh stops rounding from building up between the approximation and the sites.
        if let Ok(ep) = Ep::with_sites(state.ep.prior(), state.ep.sites().to_vec()) {
            state.ep = ep;
        }
        Ok(outcome)
    }

    /// Sweeps until the distances sum to at most the tolerance, and gives that sum. It stops early on coming near a
    /// `known` fixed point.
    pub(super) fn converge(
        &mut self,
        state: &mut State,
        step: f64,
        known: Option<&State>,
    ) -> Result<Result<f64, Obstacle>> {
        let nearly_linear = NEARLY_LINEAR * (self.groups.len() as f64).sqrt();
        let (mut history, mut units) = (Anderson::default(), state.units());
        let (mut last, mut incomplete) = (f64::INFINITY, 0.0);
        let mut unaccelerated: Option<State> = None;
        let sweeps = (MOST_SWEEPS / step.sqrt()) as usize;
        let (mut least, mut stalled, mut at_least) = (f64::INFINITY, 0, state.clone());
        for _ in 0..sweeps {
            let (before, origin) = (state.flatten(&units), state.origin.clone());
            let outcome = self.sweep(state, step)?;
            let distance = *outcome.as_ref().unwrap_or(&f64::INFINITY);
            if distance <= self.tolerance || known.is_some_and(|known| state.is_near(known)) {
                return Ok(outcome);
            }
            stalled += 1;
            if distance < 0.7 * least {
                (least, stalled, at_least) = (distance, 0, state.clone());
            } else if stalled >= STALLED && distance < FLOOR {
                let moved = (2.0 * state.divergence(&at_least)).sqrt() / step;
                if moved < 3.0 * self.tolerance {
                    return Ok(Ok(moved));
                }
                (stalled, at_least) = (0, state.clone());
            }
            incomplete = if outcome.is_err() {
                incomplete + step
            } else {
                0.0
            };
            if incomplete > MOST_INCOMPLETE {
                return Ok(outcome);
            }
            let earlier = unaccelerated.take().filter(|_| distance > 2.0 * last);
            if distance > nearly_linear || origin != state.origin || earlier.is_some() {
                if let Some(earlier) = earlier {
                    *state = earlier;
                }
                (history, units) = (Anderson::default(), state.units());
            } else if let Some(sites) = history.extrapolate(&before, state.flatten(&units))
                && let Some(ep) = state.with_flat_sites(&sites, &units)
            {
                unaccelerated = Some(state.clone());
                state.ep = ep;
            }
            last = distance;
        }
        Ok(Err(Obstacle::Unsettled { sweeps }))
    }
}
