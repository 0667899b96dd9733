//! The fit about the chains' origin, and the fit without some of its draws.

use crate::error::Result;
use crate::fit::Accumulator;
use crate::fit::pool::sigma_alone;
use crate::params::{Mean, Niw};
use crate::reverse::Reverse;

pub(super) struct Centred<'a> {
    pub(super) niw: Niw,
    pub(super) has_mu: bool,
    pub(super) origin: &'a [f64],
    pub(super) weight: f64,
    moments: &'a Mean,
}

/// The reverse map. Without μ, the answer has μ₀ = 0 and λ = 1.
pub(super) fn refit(moments: &Mean, has_mu: bool, options: &Reverse) -> Result<Niw> {
    let found = if has_mu {
        options.run(moments)
    } else {
        options.run(&sigma_alone(moments.0.view()))
    };
    found.map(|found| found.niw().clone())
}

impl<'a> Centred<'a> {
    pub(super) fn new(total: &'a Accumulator) -> Result<Self> {
        let totals = total.enough()?;
        let (pool, has_mu) = (&totals.pool, totals.all_have_mu);
        let moments = &pool.average.moments;
        let niw = refit(moments, has_mu, &Reverse::new().check(false))
            .map_err(|error| total.explain(error))?;
        Ok(Self {
            niw,
            has_mu,
            origin: &pool.origin,
            weight: pool.weight,
            moments,
        })
    }

    /// The fit without some draws, given their total weight and their average moments.
    pub(super) fn without(&self, weight: f64, moments: &Mean) -> Option<Niw> {
        let odds = weight / (self.weight - weight);
        let rest = self.moments + (self.moments - moments) * odds;
        refit(&rest, self.has_mu, &Reverse::new().check(false))
            .ok()
            .filter(|_| odds >= 0.0)
    }

    /// A fit about the origin, moved back.
    pub(super) fn restored(&self, p: &Niw) -> Niw {
        p.translated(self.origin.iter().copied())
    }
}
