//! The prior, the sites and their sum.

use ndarray::ArrayView1;

use super::rule::{Proposal, halve_until_valid};
use super::{Report, Schedule, Settings};
use crate::error::{Error, Result};
use crate::math::validate;
use crate::params::{Blocks, Mean, Natural, Niw};

/// The state of expectation propagation. The approximation is always a proper distribution; the
/// sites need not be.
///
/// Sites and moments are raw natural and mean parameters, which lose digits when μ is many standard
/// deviations from 0. Centre such a model first.
#[derive(Clone, Debug)]
pub struct Ep {
    prior: Niw,
    sites: Vec<Natural>,
    /// The prior plus the sites, kept up to date so that an update need not sum them.
    eta: Natural,
    approximation: Niw,
}

impl Ep {
    /// Starts at the prior, with this many sites, all zero.
    pub fn new(prior: &Niw, sites: usize) -> Self {
        Self {
            prior: prior.clone(),
            sites: vec![Natural(Blocks::zeros(prior.dim())); sites],
            eta: prior.natural(),
            approximation: prior.clone(),
        }
    }

    /// Starts from given sites, such as those of an earlier run.
    ///
    /// # Errors
    /// If a dimension differs, or the prior plus the sites is not proper.
    pub fn with_sites(prior: &Niw, sites: Vec<Natural>) -> Result<Self> {
        let eta = sites.iter().fold(prior.natural(), |sum, site| sum + site);
        Ok(Self {
            prior: prior.clone(),
            sites,
            approximation: eta.niw()?,
            eta,
        })
    }

    /// The prior.
    pub fn prior(&self) -> &Niw {
        &self.prior
    }

    /// The sites ηᵢ.
    pub fn sites(&self) -> &[Natural] {
        &self.sites
    }

    /// The current approximation to the posterior.
    pub fn approximation(&self) -> &Niw {
        &self.approximation
    }

    /// The approximation without one site.
    ///
    /// # Errors
    /// If there is no such site, or the cavity is not proper.
    pub fn cavity(&self, site: usize) -> Result<Niw> {
        (&self.eta - self.site(site)?).niw()
    }

    /// Moves one site towards its tilted moments, in O(d³) time whatever the number of sites.
    ///
    /// A step that would leave the domain is halved until it does not, or else skipped. The report
    /// says which.
    ///
    /// # Errors
    /// If there is no such site, `tilted` has another dimension, or the settings are not valid. The
    /// state is then unchanged.
    pub fn update(&mut self, site: usize, tilted: &Mean, settings: &Settings) -> Result<Report> {
        settings.validate()?;
        self.site(site)?;
        let mut report = Report::empty();
        let proposal = self.propose(site, Ok(tilted.clone()), settings, &mut report)?;
        self.apply(proposal.as_slice(), &mut report);
        Ok(report)
    }

    /// Updates every site once. `tilted(site, cavity)` gives that site's tilted moments.
    ///
    /// A site is skipped if its cavity is improper or `tilted` returns an error.
    ///
    /// # Errors
    /// If the settings are not valid, or `tilted` returns moments of another dimension. The updates
    /// already made stand.
    pub fn sweep(
        &mut self,
        settings: &Settings,
        mut tilted: impl FnMut(usize, &Niw) -> Result<Mean>,
    ) -> Result<Report> {
        settings.validate()?;
        let mut report = Report {
            sweeps: 1,
            ..Report::empty()
        };
        let mut pending = Vec::new();
        for site in 0..self.sites.len() {
            let moments = self.cavity(site).and_then(|cavity| tilted(site, &cavity));
            let proposal = self.propose(site, moments, settings, &mut report)?;
            match settings.schedule {
                Schedule::Serial => self.apply(proposal.as_slice(), &mut report),
                Schedule::Parallel => pending.extend(proposal),
            }
        }
        self.apply(&pending, &mut report);

        // Summing afresh stops rounding from building up between η and the sites.
        let eta = self
            .sites
            .iter()
            .fold(self.prior.natural(), |sum, site| sum + site);
        if let (1.., Ok(approximation)) = (report.updates, eta.niw()) {
            (self.eta, self.approximation) = (eta, approximation);
        }
        let matched = report
            .mismatch
            .is_none_or(|mismatch| mismatch <= settings.tolerance);
        report.converged = matched && report.skipped == 0 && report.shortened == 0;
        Ok(report)
    }

    /// Sweeps until EP has [converged](Report::converged), or the sweeps run out.
    ///
    /// # Errors
    /// As [`sweep`](Self::sweep). Not converging is no error: read the report.
    pub fn run(
        &mut self,
        settings: &Settings,
        mut tilted: impl FnMut(usize, &Niw) -> Result<Mean>,
    ) -> Result<Report> {
        settings.validate()?;
        let mut report = Report::empty();
        while !report.converged && report.sweeps < settings.max_sweeps {
            report = report.followed_by(self.sweep(settings, &mut tilted)?);
        }
        Ok(report)
    }

    /// EP's estimate of the log evidence, ln p(data), which holds at a fixed point:
    ///
    /// ```text
    /// A(η) − A(η₀) + Σᵢ [ln Zᵢ + A(η − ηᵢ) − A(η)]
    /// ```
    ///
    /// `ln_normalisers` holds each ln Zᵢ, where Zᵢ is the integral of factor i against its [cavity](Self::cavity).
    ///
    /// # Errors
    /// Unless there is one finite value for each site; or [`Error::Item`] if a cavity is not proper.
    pub fn log_evidence(&self, ln_normalisers: &[f64]) -> Result<f64> {
        validate::array(
            "ln Z",
            &ArrayView1::from(ln_normalisers),
            &[self.sites.len()],
        )?;
        let whole = self.approximation.log_partition()?;
        let term = |(site, ln_z): (usize, &f64)| {
            let cavity = self
                .cavity(site)
                .map_err(|error| error.at_item(vec![site]))?;
            Ok(ln_z + (cavity.log_partition()? - whole))
        };
        let sites = ln_normalisers
            .iter()
            .enumerate()
            .map(term)
            .sum::<Result<f64>>()?;
        Ok(whole - self.prior.log_partition()? + sites)
    }

    /// Moves one site by this share of the way to `target`. The result lies between two proper
    /// distributions, so only rounding can make it fail.
    pub(super) fn move_towards(&mut self, site: usize, target: &Niw, share: f64) -> Result<()> {
        let change = (target.natural() - &self.eta) * share;
        let eta = &self.eta + &change;
        (self.approximation, self.eta) = (eta.niw()?, eta);
        self.sites[site] += change;
        Ok(())
    }

    /// The same state for μ + shift.
    pub(super) fn translated(&self, shift: &[f64]) -> Result<Self> {
        let mut sites = self.sites.clone();
        sites.iter_mut().for_each(|site| site.translate(shift));
        Self::with_sites(&self.prior.translated(shift.iter().copied()), sites)
    }

    fn site(&self, index: usize) -> Result<&Natural> {
        self.sites.get(index).ok_or(Error::NoSuchSite {
            index,
            sites: self.sites.len(),
        })
    }

    /// The step of one site, or `None` with the skip counted.
    fn propose(
        &self,
        site: usize,
        tilted: Result<Mean>,
        settings: &Settings,
        report: &mut Report,
    ) -> Result<Option<(usize, Proposal)>> {
        if let Ok(tilted) = &tilted {
            validate::same_dimension(self.prior.dim(), tilted.dim())?;
        }
        match tilted.and_then(|tilted| {
            settings
                .rule
                .propose(&self.eta, &self.approximation, &tilted, settings.step)
        }) {
            Ok(proposal) => {
                report.mismatch = Some(report.mismatch.unwrap_or(0.0).max(proposal.mismatch));
                Ok(Some((site, proposal)))
            }
            Err(cause) => {
                report.skip(site, cause);
                Ok(None)
            }
        }
    }

    /// Takes these steps together, or the largest share of them that stays proper, or none.
    fn apply(&mut self, steps: &[(usize, Proposal)], report: &mut Report) {
        let Some(total) = steps
            .iter()
            .map(|(_, step)| step.change.clone())
            .reduce(|sum, change| sum + change)
        else {
            return;
        };
        let moved = halve_until_valid(|share| {
            let eta = &self.eta + &total * share;
            eta.niw().map(|approximation| (eta, approximation))
        });
        match moved {
            Ok((state, share)) => {
                (self.eta, self.approximation) = state;
                for (site, step) in steps {
                    self.sites[*site] += &step.change * share;
                    report.updates += 1;
                    report.shortened += usize::from(step.shortened || share < 1.0);
                }
            }
            Err(cause) => steps
                .iter()
                .for_each(|(site, _)| report.skip(*site, cause.clone())),
        }
    }
}
