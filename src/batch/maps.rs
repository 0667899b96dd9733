//! The two maps as the loop over items sees them, for AD and for the hand-derived formulas alike.

use std::marker::PhantomData;

use ndarray::{Array2, Array3};

use super::run::{Map, run};
use super::{Estimates, Items, Moments, Results};
use crate::error::Result;
use crate::math::dense::flat;
use crate::math::kernel::{Lanes, Size};
use crate::params::{Blocks, Mean, Natural, Parts, Units, View};
use crate::reverse::root::Solution;
use crate::reverse::{Found, Reverse, Root};

/// A way to compute ∇A.
pub(crate) trait Gradient: Sized + Sync {
    fn of_one(eta: &Natural) -> Result<Mean>;

    fn of_lanes<N: Size<Lanes>>(d: N, eta: View<'_, Lanes>) -> Result<Parts<N, Lanes>>;

    fn of_batch(&self, eta: Items<'_>) -> Results<Moments> {
        let (n, d) = (eta.len(), eta.dim());
        run(eta, self).map(|[m1, m2, m3, m4]| Moments {
            m1: matrices(n, d, m1),
            m2: rows(n, d, m2),
            m3: m3.into(),
            m4: m4.into(),
        })
    }
}

impl<G: Gradient> Map<4> for G {
    const INPUTS: [&'static str; 4] = ["η₁", "η₂", "η₃", "η₄"];

    fn widths(d: usize) -> [usize; 4] {
        [d * d, d, 1, 1]
    }

    fn one(&self, eta: Blocks, write: impl FnOnce([&[f64]; 4])) -> Result<()> {
        G::of_one(&Natural(eta)).map(|m| write(m.0.view().slices()))
    }

    #[inline(always)]
    fn lanes<N: Size<Lanes>>(
        &self,
        d: N,
        eta: View<'_, Lanes>,
        write: impl FnOnce([&[Lanes]; 4]),
    ) -> Option<()> {
        Units::are_ordinary(eta).then_some(())?;
        write(G::of_lanes(d, eta).as_ref().ok()?.view().slices());
        Some(())
    }
}

/// A way to find the root ν from d and c.
pub(crate) trait Solver: Sync {
    fn of_one(d: usize, c: f64) -> Result<Root>;

    fn of_lanes(d: usize, c: Lanes) -> Result<Solution<Lanes>>;
}

/// The reverse map of each item. `epsilon` is the precision that the options state.
pub(crate) fn reverse_with<S: Solver>(
    m: Items<'_>,
    options: &Reverse,
    epsilon: f64,
) -> Results<Estimates> {
    let (n, d, solver) = (m.len(), m.dim(), PhantomData::<S>);
    run(
        m,
        &ReverseMap {
            options,
            epsilon,
            solver,
        },
    )
    .map(
        |[psi, mu0, lambda, nu, errors, resolution, steps]| Estimates {
            mu0: rows(n, d, mu0),
            lambda: lambda.into(),
            psi: matrices(n, d, psi),
            nu: nu.into(),
            rounding_errors: rows(n, 4, errors),
            resolution: resolution.into(),
            iterations: steps.iter().map(|&steps| steps as usize).collect(),
        },
    )
}

struct ReverseMap<'a, S> {
    options: &'a Reverse,
    epsilon: f64,
    solver: PhantomData<S>,
}

impl<S: Solver> Map<7> for ReverseMap<'_, S> {
    const INPUTS: [&'static str; 4] = ["M₁", "m₂", "m₃", "m₄"];

    fn widths(d: usize) -> [usize; 7] {
        [d * d, d, 1, 1, 4, 1, 1]
    }

    fn one(&self, m: Blocks, write: impl FnOnce([&[f64]; 7])) -> Result<()> {
        let found = self.options.run_with(&Mean(m), &S::of_one)?;
        let (p, errors) = (
            found.niw(),
            found.rounding_errors().each().map(|(_, error)| error),
        );
        let resolution = found
            .check()
            .map_or(f64::INFINITY, |check| check.resolution());
        write([
            flat(p.psi()),
            flat(p.mu0()),
            &[p.lambda()],
            &[p.nu()],
            &errors,
            &[resolution],
            &[found.iterations() as f64],
        ]);
        Ok(())
    }

    #[inline(always)]
    fn lanes<N: Size<Lanes>>(
        &self,
        d: N,
        m: View<'_, Lanes>,
        write: impl FnOnce([&[Lanes]; 7]),
    ) -> Option<()> {
        let found = self.options.solve(
            d,
            m,
            self.epsilon,
            #[inline(always)]
            |d, c| S::of_lanes(d, c),
        );
        let Found {
            answer,
            root,
            errors,
            check,
        } = found.as_ref().ok()?;
        let resolution = match check {
            Some(check) => check.resolution,
            None => Lanes::from(f64::INFINITY),
        };
        write([
            &answer.psi,
            &answer.mu0,
            &[answer.lambda],
            &[answer.nu],
            errors,
            &[resolution],
            &[root.steps],
        ]);
        Some(())
    }
}

fn matrices(n: usize, d: usize, entries: Vec<f64>) -> Array3<f64> {
    Array3::from_shape_vec((n, d, d), entries).expect("n × d × d entries")
}

fn rows(n: usize, width: usize, entries: Vec<f64>) -> Array2<f64> {
    Array2::from_shape_vec((n, width), entries).expect("n rows")
}
