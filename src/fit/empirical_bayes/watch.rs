//! The caller's way to stop a fit.

use std::cell::{Cell, RefCell};

use crate::error::{Error, Result};

/// So many rows or groups pass between two calls of the caller's function.
const BETWEEN_CALLS: usize = 64;

/// Once the caller's function has failed, every poll fails. The search takes that for a point outside the domain, and soon ends.
pub(super) struct Watch<'a> {
    progress: RefCell<&'a mut dyn FnMut() -> Result<()>>,
    polls: Cell<usize>,
    error: RefCell<Option<Error>>,
}

impl Watch<'_> {
    /// The result of `work`, unless `progress` stopped it.
    pub(super) fn over<T>(
        progress: &mut dyn FnMut() -> Result<()>,
        work: impl FnOnce(&Watch<'_>) -> Result<T>,
    ) -> Result<T> {
        let watch = Watch {
            progress: RefCell::new(progress),
            polls: Cell::new(0),
            error: RefCell::new(None),
        };
        let outcome = work(&watch);
        watch.error.into_inner().map_or(outcome, Err)
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.error.borrow().is_some()
    }

    #[inline]
    pub(super) fn poll(&self) -> Result<()> {
        let polls = self.polls.replace(self.polls.get() + 1);
        if polls.is_multiple_of(BETWEEN_CALLS) && !self.is_stopped() {
            self.error.replace(self.progress.borrow_mut()().err());
        }
        if self.is_stopped() {
            Err(Error::Cancelled)
        } else {
            Ok(())
        }
    }
}
