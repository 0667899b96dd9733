//! The forward and reverse maps of many small problems at once.
//!
//! The four blocks of n items come as arrays with a leading axis: `[n, d, d]`, `[n, d]`, `[n]` and
//! `[n]`, in any memory order. Each item gets the answer and the check of the single call, from the
//! same code, and nothing is allocated for it (up to d = 1,024, and with Ψ and λ within 1e±50). With
//! the feature `rayon`, items run in parallel on rayon's pool.
//!
//! An item with no answer does not spoil the rest. Its place in the results holds NaN, and
//! [`Results::failures`] gives its index and the cause.
//!
//! ```
//! use niw::batch::{self, Items};
//! use niw::ndarray::array;
//!
//! let (m1, m2) = (array![[[-0.75]], [[0.75]]], array![[1.5], [1.5]]);
//! let (m3, m4) = (array![-1.0, -1.0], array![0.1, 0.1]);
//! let found = batch::reverse(Items::new(&m1, &m2, &m3, &m4)?);
//!
//! assert!((found.values().lambda[0] - 2.0).abs() < 1e-14);
//! let (index, cause) = &found.failures()[0];
//! assert_eq!(*index, 1);
//! assert!(matches!(cause, niw::Error::InfeasiblePrecision { .. }));
//! # Ok::<(), niw::Error>(())
//! ```

mod items;
mod results;
mod run;

pub use items::Items;
pub use results::{Estimates, Moments, Results};

use ndarray::{Array1, Array2, Array3};

use crate::ad::{self, gradient};
use crate::error::Result;
use crate::math::kernel::Size;
use crate::params::{Natural, Units, View};
use crate::reverse::{Found, Reverse, solve_nu};
use run::{Map, run};

/// [`forward`](crate::forward) of each item, whose blocks are η₁ to η₄.
pub fn forward(eta: Items<'_>) -> Results<Moments> {
    let (n, d) = (eta.len(), eta.dim());
    run(eta, &Forward).map(|[m1, m2, m3, m4]| Moments {
        m1: matrices(n, d, m1),
        m2: rows(n, d, m2),
        m3: m3.into(),
        m4: m4.into(),
    })
}

/// The checked [`reverse`](crate::reverse()) of each item, whose blocks are M₁ to m₄.
pub fn reverse(m: Items<'_>) -> Results<Estimates> {
    estimates(m, &Reverse::new(), f64::EPSILON)
}

impl Reverse {
    /// [`batch::reverse`](reverse) with these options.
    ///
    /// # Errors
    /// If the digits are 0.
    pub fn run_batch(&self, m: Items<'_>) -> Result<Results<Estimates>> {
        Ok(estimates(m, self, self.epsilon()?))
    }
}

fn estimates(m: Items<'_>, options: &Reverse, epsilon: f64) -> Results<Estimates> {
    let (n, d) = (m.len(), m.dim());
    run(m, &Backward { options, epsilon }).map(|[psi, mu0, lambda, nu, errors, resolution]| {
        Estimates {
            mu0: rows(n, d, mu0),
            lambda: lambda.into(),
            psi: matrices(n, d, psi),
            nu: nu.into(),
            rounding_errors: rows(n, 4, errors),
            resolution: Array1::from(resolution),
        }
    })
}

fn matrices(n: usize, d: usize, entries: Vec<f64>) -> Array3<f64> {
    Array3::from_shape_vec((n, d, d), entries).expect("n × d × d entries")
}

fn rows(n: usize, width: usize, entries: Vec<f64>) -> Array2<f64> {
    Array2::from_shape_vec((n, width), entries).expect("n rows")
}

struct Forward;

impl Map<4> for Forward {
    const INPUTS: [&'static str; 4] = ["η₁", "η₂", "η₃", "η₄"];

    fn widths(d: usize) -> [usize; 4] {
        [d * d, d, 1, 1]
    }

    fn apply<N: Size>(&self, d: N, eta: View<'_>, write: impl FnOnce([&[f64]; 4])) -> Result<()> {
        if Units::are_ordinary(eta) {
            write(gradient(d, eta)?.view().slices());
        } else {
            write(ad::forward(&Natural(eta.to_blocks()))?.0.view().slices());
        }
        Ok(())
    }
}

struct Backward<'a> {
    options: &'a Reverse,
    epsilon: f64,
}

impl Map<6> for Backward<'_> {
    const INPUTS: [&'static str; 4] = ["M₁", "m₂", "m₃", "m₄"];

    fn widths(d: usize) -> [usize; 6] {
        [d * d, d, 1, 1, 4, 1]
    }

    fn apply<N: Size>(&self, d: N, m: View<'_>, write: impl FnOnce([&[f64]; 6])) -> Result<()> {
        let Found {
            answer,
            errors,
            check,
            ..
        } = &self.options.solve(d, m, self.epsilon, &solve_nu)?;
        let resolution = check.map_or(f64::INFINITY, |check| check.resolution());
        let errors = [errors.mu0, errors.lambda, errors.psi, errors.nu];
        write([
            &answer.psi,
            &answer.mu0,
            &[answer.lambda],
            &[answer.nu],
            &errors,
            &[resolution],
        ]);
        Ok(())
    }
}
