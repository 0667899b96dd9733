//! What happened in an update, a sweep or a run.

use std::fmt;

use crate::error::Error;

/// The counts of an update, a sweep or a run, and whether it ended at a fixed point.
#[derive(Clone, Debug, PartialEq)]
#[must_use = "EP may not have converged"]
pub struct Report {
    pub(super) sweeps: usize,
    pub(super) updates: usize,
    pub(super) shortened: usize,
    pub(super) skipped: usize,
    pub(super) last_skip: Option<Error>,
    pub(super) mismatch: Option<f64>,
    pub(super) converged: bool,
}

impl Report {
    /// Whether, in the last sweep, every site took its full step with a
    /// [`mismatch`](Self::mismatch) within the tolerance. Sampled moments never get there, and a
    /// single update never says so.
    pub fn converged(&self) -> bool {
        self.converged
    }

    /// The largest distance between a site's tilted moments and the approximation's, in the last
    /// sweep; `None` if no site had moments.
    ///
    /// It is measured in the Fisher metric, so it depends neither on units nor on the step. Half its
    /// square is about the KL divergence that a full step would cover.
    pub fn mismatch(&self) -> Option<f64> {
        self.mismatch
    }

    /// The sweeps made.
    pub fn sweeps(&self) -> usize {
        self.sweeps
    }

    /// The updates applied, with the shortened ones.
    pub fn updates(&self) -> usize {
        self.updates
    }

    /// The updates whose step was shortened to stay in the domain.
    pub fn shortened(&self) -> usize {
        self.shortened
    }

    /// The updates left out: the cavity was improper, the model gave an error, or no step was valid.
    pub fn skipped(&self) -> usize {
        self.skipped
    }

    /// The cause of the latest skip, as an [`Error::Item`] that names the site.
    pub fn last_skip(&self) -> Option<&Error> {
        self.last_skip.as_ref()
    }

    pub(super) fn empty() -> Self {
        Self {
            sweeps: 0,
            updates: 0,
            shortened: 0,
            skipped: 0,
            last_skip: None,
            mismatch: None,
            converged: false,
        }
    }

    pub(super) fn skip(&mut self, site: usize, cause: Error) {
        self.skipped += 1;
        self.last_skip = Some(cause.at_item(vec![site]));
    }

    /// These sweeps, and then `next`.
    pub(super) fn followed_by(self, next: Self) -> Self {
        Self {
            sweeps: self.sweeps + next.sweeps,
            updates: self.updates + next.updates,
            shortened: self.shortened + next.shortened,
            skipped: self.skipped + next.skipped,
            last_skip: next.last_skip.or(self.last_skip),
            ..next
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            sweeps,
            updates,
            shortened,
            skipped,
            ..
        } = self;
        let verdict = if self.converged {
            "converged"
        } else {
            "not converged"
        };
        write!(
            f,
            "{verdict} after {sweeps} sweeps: {updates} updates, {shortened} shortened, {skipped} skipped"
        )?;
        if let Some(mismatch) = self.mismatch {
            write!(f, ", mismatch {mismatch:.1e}")?;
        }
        self.last_skip
            .as_ref()
            .map_or(Ok(()), |cause| write!(f, "; last skip: {cause}"))
    }
}
