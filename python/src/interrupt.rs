//! Python's exceptions, on their way out through the library.

use std::fmt::Display;
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use niw::{Error, Result};
use pyo3::prelude::*;

use crate::bridge::detached;

const BETWEEN_POLLS: Duration = Duration::from_millis(50);

/// Holds the first exception of a long call: Ctrl-C, or one from the user's own function. From then
/// on every poll fails, so the library soon returns.
pub struct Interrupt {
    exception: OnceLock<PyErr>,
    last_poll: Mutex<Instant>,
}

impl Interrupt {
    pub fn new() -> Self {
        Self {
            exception: OnceLock::new(),
            last_poll: Mutex::new(Instant::now()),
        }
    }

    /// Runs Python code, with the GIL.
    pub fn call<T>(&self, work: impl FnOnce(Python<'_>) -> PyResult<T>) -> Result<T> {
        if self.exception.get().is_some() {
            return Err(Error::Cancelled);
        }
        Python::attach(work).map_err(|exception| {
            self.exception.get_or_init(|| exception);
            Error::Cancelled
        })
    }

    /// Lets Python handle its signals, now and then.
    pub fn poll(&self) -> Result<()> {
        self.now_and_then(|_| Ok(()))
    }

    /// [`poll`](Self::poll), which also gives `show` a line about the progress.
    pub fn report(&self, show: &Py<PyAny>, progress: impl Display) -> Result<()> {
        self.now_and_then(|py| show.call1(py, (progress.to_string(),)).map(drop))
    }

    fn now_and_then(&self, work: impl FnOnce(Python<'_>) -> PyResult<()>) -> Result<()> {
        match self.last_poll.try_lock() {
            _ if self.exception.get().is_some() => Err(Error::Cancelled),
            Ok(mut last) if last.elapsed() > BETWEEN_POLLS => {
                let outcome = self.call(|py| py.check_signals().and_then(|()| work(py)));
                *last = Instant::now();
                outcome
            }
            _ => Ok(()),
        }
    }

    /// [`detached`], with the exception in the place of whatever the library made of it.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> PyResult<T> {
        let outcome = detached(py, work);
        self.exception
            .get()
            .map_or(outcome, |exception| Err(exception.clone_ref(py)))
    }
}
