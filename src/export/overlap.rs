//! Whether a sampler can cross between the components of a mixture.
//!
//! Draw from a component, and then pick the next component by its responsibility for that draw. This is a Markov chain
//! on the components, and its spectral gap says how readily it crosses between them.

use ndarray::{Array1, Array2};
use rand::SeedableRng;
use rand::distr::Distribution;
use rand::rngs::Xoshiro256PlusPlus;

use crate::distribution::{Component, Draw, Mixture};
use crate::error::Result;
use crate::fit::{Warning, WarningKind};
use crate::math::dense::flat;
use crate::math::kernel::eigenvalues;
use crate::math::ln_sum_exp;
use crate::params::Niw;

/// With a smaller gap, NUTS crosses too seldom in a run of ordinary length. The guide has the measurements.
const LEAST_GAP: f64 = 0.01;

/// The draws from each component, unless there are so many components or dimensions that they would take seconds.
const DRAWS: usize = 4000;
const WORK: usize = 200_000_000;

/// Each component's share of the density at a draw.
fn responsibilities<C: Component>(parts: &[(f64, &Niw)], draw: &Draw) -> Option<Vec<f64>> {
    let ln_density = |q: &Niw| match C::HAS_MU {
        true => q.ln_pdf_of_draw(draw).unwrap_or(f64::NEG_INFINITY),
        false => q.sigma_ln_pdf(&draw.factor()),
    };
    let terms: Vec<f64> = parts
        .iter()
        .map(|(weight, q)| weight.ln() + ln_density(q))
        .collect();
    let total = ln_sum_exp(terms.iter().copied()).ok()?;
    Some(terms.iter().map(|term| (term - total).exp()).collect())
}

/// μ and the Cholesky factor of Σ at a point that belongs to component k. Its centre will not do, since a narrower
/// component may have the same centre.
pub(super) fn start_in<C: Component>(
    parts: &[(f64, &Niw)],
    k: usize,
) -> (Array1<f64>, Array2<f64>) {
    let (p, rng) = (parts[k].1, Xoshiro256PlusPlus::seed_from_u64(0));
    let mut best = (
        0.0,
        (p.mu0().clone(), p.factor().to_array() / p.nu().sqrt()),
    );
    for draw in p
        .sampler()
        .map(|sampler| sampler.sample_iter(rng).take(20))
        .into_iter()
        .flatten()
    {
        let share = responsibilities::<C>(parts, &draw).map_or(0.0, |shares| shares[k]);
        if share > best.0 && best.0 < 0.9999 {
            best = (share, (draw.mu().clone(), draw.cholesky().clone()));
        }
    }
    best.1
}

impl<C: Component> Mixture<C> {
    /// A `separate-modes` warning, if a sampler is unlikely to move between the components of the exported prior.
    /// [The code](Self::to_code) then carries the same words.
    pub fn export_warning(&self) -> Option<Warning> {
        let gap = self.spectral_gap().ok().filter(|&gap| gap < LEAST_GAP)?;
        let message = format!(
            "the components barely overlap (spectral gap {gap:.0e}), so a sampler is unlikely to cross between them, and may \
             give them the wrong weights with no sign of a fault. Start the chains in different components, as the code \
             shows, and check R-hat for `responsibility`. Safer routes: for normal data, `posterior` is exact; for a \
             hierarchical model, niw's own sampler takes the mixture; otherwise run each component alone, and weight the \
             runs by prior weight times evidence."
        );
        Some(Warning::new(WarningKind::SeparateModes, message))
    }

    fn spectral_gap(&self) -> Result<f64> {
        let parts = self.heaviest_first();
        let (count, rng) = (parts.len(), &mut Xoshiro256PlusPlus::seed_from_u64(0));
        if count == 1 {
            return Ok(1.0);
        }
        let draws = (WORK / (count * count * (300 + self.dim().pow(3)))).clamp(50, DRAWS);
        // The share of all steps that go between two components, in one direction.
        let mut flow = Array2::<f64>::zeros((count, count));
        for (k, (weight, p)) in parts.iter().enumerate() {
            for draw in p.sampler()?.sample_iter(&mut *rng).take(draws) {
                let Some(shares) = responsibilities::<C>(&parts, &draw) else {
                    continue;
                };
                for l in (0..count).filter(|&l| l != k) {
                    let share = 0.5 * weight * shares[l] / draws as f64;
                    flow[[k, l]] += share;
                    flow[[l, k]] += share;
                }
            }
        }
        // I less the transition matrix, made symmetric.
        let entry = |(k, l): (usize, usize)| {
            (if k == l {
                flow.row(k).sum()
            } else {
                -flow[[k, l]]
            }) / (parts[k].0.sqrt() * parts[l].0.sqrt())
        };
        let spectrum = eigenvalues(count, flat(&Array2::from_shape_fn((count, count), entry)));
        Ok(spectrum.get(1).map_or(1.0, |gap| gap.max(0.0)))
    }
}
