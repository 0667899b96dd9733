//! The integral of a likelihood against Student's t, as a sum over the precision of a normal.
//!
//! A t with k degrees of freedom is y | τ ~ N(0, I/τ) with τ ~ χ²ₖ. The t times a likelihood can have two
//! modes and heavy tails, but for each τ a log-concave likelihood leaves one mode. The sum is the trapezoid
//! rule in x = ln(τ/(k + d)). Given θ, eˣ is gamma with shape a = (k + d)/2, so the integrand is never
//! narrower than 1/√a.

use std::collections::HashMap;

use statrs::consts::LN_SQRT_2PI;

use super::conditional::{Conditional, Mode, Piece};
use super::interpolation::Interpolant;
use super::likelihood::Local;
use super::quadrature::{LARGEST_PRODUCT, Quadrature, scattered};
use super::sums::{Sums, Term};
use crate::math::dense::add_scaled;
use crate::math::kernel::Size;
use crate::math::special::{SERIES_FROM, exp_remainder, ln_gamma, stirling_remainder};
use crate::params::Niw;

/// A node is dropped if its share is below exp(−14)/a. The tilted ν is more sensitive for a larger a.
const NEGLIGIBLE: f64 = 14.0;

/// A quadrature has thousands of points, so one of them must be this much smaller still to be skipped.
const SKIPPED: f64 = 6.0;

/// So far below its peak in x, what remains of the sum is taken as a geometric series.
const DEEPEST: f64 = 28.0;

/// The starts for each dimension, and the values of x, at which a user's likelihood is searched for modes.
const STARTS: usize = 8;
const SEARCHED: [f64; 3] = [0.0, -2.5, -6.0];

/// From this level on, the cavities have all but settled. A user's likelihood is slow, so its corrections are then
/// kept for as long as its cavity stays near.
const SETTLED: usize = 2;

/// What a search of the likelihood found.
#[derive(Clone, Default)]
pub(super) struct Modes {
    /// Starts for Newton's method.
    pub(super) modes: Vec<Vec<f64>>,
    pub(super) highest: f64,
    /// The cavity for which the corrections are kept.
    pub(super) cavity: Option<Niw>,
    pub(super) correction: Option<Interpolant>,
    /// The corrections at this level, by the node, its number of modes, and the mode.
    pub(super) kept: HashMap<(i64, usize, usize), Vec<f64>>,
}

pub(super) struct ScaleMixture<'a, N> {
    pub(super) size: N,
    pub(super) local: &'a Local<'a>,
    pub(super) k: f64,
    pub(super) d: usize,
    pub(super) orientation: u64,
}

/// One value of x, with its prior weight and the modes there.
struct Node<N: Size> {
    x: f64,
    ln_prior: f64,
    modes: Vec<Mode<N>>,
}

impl<N: Size> ScaleMixture<'_, N> {
    fn at(&self, x: f64) -> Conditional<'_, N> {
        let (size, local, tau) = (self.size, self.local, (self.k + self.d as f64) * x.exp());
        Conditional {
            size,
            local,
            tau,
            orientation: self.orientation,
        }
    }

    /// The log density of x.
    fn ln_prior(&self, x: f64) -> f64 {
        let shape = 0.5 * self.k;
        let constant = match shape < SERIES_FROM {
            true => shape * (shape.ln() - 1.0) - ln_gamma(shape),
            false => 0.5 * shape.ln() - LN_SQRT_2PI - stirling_remainder(shape),
        };
        constant - shape * exp_remainder(x + (self.d as f64 / self.k).ln_1p())
    }

    /// Finds the likelihood's highest value and, unless it is log-concave, its modes.
    pub(super) fn find_modes(&self, known: &[Vec<f64>]) -> Modes {
        let rank = self.size.get();
        let (mut starts, mut modes) = (known.to_vec(), Vec::new());
        starts.push(vec![0.0; rank]);
        if self.local.factor.is_custom() {
            let mut points = scattered(rank);
            for at in SEARCHED.map(|x| self.at(x)) {
                let spread =
                    |point: Vec<f64>| point.iter().map(|z| 2.0 * z / at.tau.sqrt()).collect();
                starts.extend(points.by_ref().take(STARTS * rank).map(spread));
                starts = at
                    .modes_from(starts.iter().map(|start| &start[..]))
                    .iter()
                    .map(|mode| mode.y.to_vec())
                    .collect();
            }
            modes.clone_from(&starts);
        }
        let mut highest = f64::NEG_INFINITY;
        for x in [0.0, -0.5 * DEEPEST, -DEEPEST] {
            let found = self.at(x).modes_from(starts.iter().map(|start| &start[..]));
            highest = found
                .iter()
                .fold(highest, |highest, mode| highest.max(mode.ln_likelihood));
            starts = found.iter().map(|mode| mode.y.to_vec()).collect();
        }
        Modes {
            modes,
            highest,
            ..Modes::default()
        }
    }

    /// The nodes, from the largest x down to where not even the highest likelihood could matter, and
    /// whether it ended before that.
    fn scan(&self, known_modes: &Modes, spacing: f64, cutoff: f64) -> (Vec<Node<N>>, bool) {
        let a = 0.5 * (self.k + self.d as f64);
        let top = (1..)
            .find(|&j| a * exp_remainder(f64::from(j) * spacing) > cutoff)
            .unwrap_or(0);
        let (origin, mut nodes) = (self.size.zero_vector(), Vec::<Node<N>>::new());
        let (mut peak, mut peak_x, mut highest) = (f64::NEG_INFINITY, 0.0, known_modes.highest);
        for x in (0..).map(|j| f64::from(top - j) * spacing) {
            let earlier = nodes
                .last()
                .into_iter()
                .flat_map(|node| &node.modes)
                .map(|mode| &mode.y[..]);
            let first = nodes.is_empty().then_some(&origin[..]);
            let starts = earlier
                .chain(first)
                .chain(known_modes.modes.iter().map(|mode| &mode[..]));
            let (ln_prior, modes) = (self.ln_prior(x), self.at(x).modes_from(starts));
            if modes.is_empty() || x < peak_x - DEEPEST {
                break;
            }
            for mode in &modes {
                highest = highest.max(mode.ln_likelihood);
                if ln_prior + mode.ln_mass > peak {
                    (peak, peak_x) = (ln_prior + mode.ln_mass, x);
                }
            }
            nodes.push(Node { x, ln_prior, modes });
            // The variance of θ can grow like 1/τ.
            if x < peak_x && ln_prior + highest + (peak_x - x) < peak - cutoff {
                return (nodes, false);
            }
        }
        (nodes, true)
    }

    /// The correction over three standard deviations of x on either side, unless there are several modes.
    fn interpolate(
        &self,
        nodes: &[Node<N>],
        peak: f64,
        level: usize,
        quadrature: &Quadrature,
    ) -> Option<Interpolant> {
        nodes
            .iter()
            .all(|node| node.modes.len() == 1)
            .then_some(())?;
        let moment = |power: i32| -> f64 {
            nodes
                .iter()
                .map(|node| {
                    (node.ln_prior + node.modes[0].ln_mass - peak).exp() * node.x.powi(power)
                })
                .sum()
        };
        let mean = moment(1) / moment(0);
        let reach = 3.0 * (moment(2) / moment(0) - mean * mean).sqrt();
        Interpolant::new((mean - reach, mean + reach), 3 + level / 2, |x| {
            let nearest = nodes
                .iter()
                .min_by(|a, b| (a.x - x).abs().total_cmp(&(b.x - x).abs()))?;
            Some(self.at(x).correction(
                &self.at(x).mode_from(&nearest.modes[0].y)?,
                &[],
                quadrature,
                f64::NEG_INFINITY,
            ))
        })
    }

    /// `None` if no mode was found. A higher `level` spaces the nodes more closely.
    pub(super) fn sums(
        &self,
        known_modes: &mut Modes,
        level: usize,
        quadrature: Option<&Quadrature>,
    ) -> Option<Sums> {
        let (rank, a) = (self.size.get(), 0.5 * (self.k + self.d as f64));
        let spacing = (1.0 - 0.12 * level.min(3) as f64) / (a + 0.5).sqrt();
        let cutoff = NEGLIGIBLE + a.max(1.0).ln();
        let (nodes, is_cut_short) = self.scan(known_modes, spacing, cutoff);
        let all = || {
            nodes
                .iter()
                .flat_map(|node| node.modes.iter().map(move |mode| (node, mode)))
        };
        let ln_share = |(node, mode): &(&Node<N>, &Mode<N>)| node.ln_prior + mode.ln_mass;
        let best = all().max_by(|a, b| ln_share(a).total_cmp(&ln_share(b)))?;
        let (peak, centre) = (ln_share(&best), &best.1.y);
        let variance = |(node, mode): (&Node<N>, &Mode<N>)| {
            let distance: f64 = mode
                .y
                .iter()
                .zip(centre.iter())
                .map(|(a, b)| (a - b).powi(2))
                .sum();
            mode.variance() + distance + (self.d - rank) as f64 / self.at(node.x).tau
        };

        if let (Some(quadrature), None, true) =
            (quadrature, &known_modes.correction, rank > LARGEST_PRODUCT)
        {
            known_modes.correction = self.interpolate(&nodes, peak, level, quadrature);
        }
        let highest = all().fold(known_modes.highest, |highest, (_, mode)| {
            highest.max(mode.ln_likelihood)
        });
        let is_kept = level >= SETTLED && self.local.factor.is_custom();
        let mut correction = |node: &Node<N>, index: usize, ln_share: f64| {
            // Not even the highest likelihood could make such a point matter.
            let ln_least = (-cutoff - SKIPPED - ln_share).min(-SKIPPED) - highest;
            let fresh = |quadrature| {
                self.at(node.x)
                    .correction(&node.modes[index], &node.modes, quadrature, ln_least)
            };
            match (&known_modes.correction, quadrature?) {
                (Some(interpolant), _) if node.modes.len() == 1 => {
                    Some(interpolant.at(self.size, node.x))
                }
                (_, quadrature) if is_kept => {
                    let key = ((node.x / spacing).round() as i64, node.modes.len(), index);
                    let values = known_modes
                        .kept
                        .entry(key)
                        .or_insert_with(|| fresh(quadrature).to_vec());
                    Some(Piece::from_slice(self.size, values))
                }
                (_, quadrature) => Some(fresh(quadrature)),
            }
        };

        let mut terms: Vec<Term> = Vec::new();
        for node in &nodes {
            let mut term = Term::zero(rank, node.x);
            for (index, mode) in node.modes.iter().enumerate() {
                let leverage = (variance((node, mode)) / variance(best)).max(1.0);
                let share = ln_share(&(node, mode)) + leverage.ln() - peak;
                if share > -cutoff {
                    let mut piece = mode.piece(correction(node, index, share).as_ref());
                    add_scaled(&mut piece.mean, -1.0, centre);
                    term.add(
                        (node.ln_prior + piece.ln_mass - peak).exp(),
                        &piece.mean,
                        &piece.covariance,
                    );
                }
            }
            terms.push(term);
        }
        let mut sums = Term::total(&terms, is_cut_short.then_some(spacing), centre)?;
        sums.ln_normaliser += peak + spacing.ln();
        sums.free_variance /= 2.0 * a;
        Some(sums)
    }
}
