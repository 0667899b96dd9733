//! The two maps as the loop over items sees them, for AD and for the hand-derived formulas alike.

use std::marker::PhantomData;

use ndarray::{Array2, Array3};

use super::run::{Map, run};
use super::{Estimates, Items, Moments, Results};
use crate::error::Result;
use crate::math::dense::flat;
use crate::math::kernel::{InstructionSet, LARGEST_IN_LANES, Lanes, PlainSize, Size};
use crate::math::real::{Mask, Point};
use crate::params::{Blocks, Mean, Natural, Parts, Units, View};
use crate::reverse::{self, Found, Reverse, Root};

/// With a larger rounding error, the last bit of a logarithm could change the verdict or the estimate of that error.
/// The item then takes the single call.
const LARGEST_ERROR_IN_LANES: f64 = 1e-5;

/// A way to compute ∇A.
pub(crate) trait Gradient: Sized + Sync {
    fn of_one(eta: &Natural) -> Result<Mean>;

    fn of_lanes<L: Lanes, N: Size<L>>(d: N, eta: View<'_, L>) -> Result<Parts<N, L>>;

    fn of_batch(&self, set: InstructionSet, eta: Items<'_>) -> Results<Moments> {
        let (n, d) = (eta.len(), eta.dim());
        run(set, eta, self).map(|[m1, m2, m3, m4]| Moments {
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

    fn one(&self, eta: Blocks, mut write: impl FnMut([&[f64]; 4])) -> Result<()> {
        G::of_one(&Natural(eta)).map(|m| write(m.0.view().slices()))
    }

    #[inline(always)]
    fn lanes<L: Lanes, N: PlainSize<L>>(
        &self,
        d: N,
        eta: View<'_, L>,
        write: impl FnOnce([&[L]; 4]),
    ) -> Option<()> {
        Units::are_ordinary(eta).then_some(())?;
        write(G::of_lanes(d, eta).as_ref().ok()?.view().slices());
        Some(())
    }
}

/// A way to find the root ν from d and c.
pub(crate) trait Solver: Sync {
    fn of_one(d: usize, c: f64) -> Result<Root>;

    fn of_lanes<L: Lanes>(d: usize, c: L) -> Result<Root<L>>;
}

/// The reverse map of each item. `epsilon` is the precision that the options state.
pub(crate) fn reverse_with<S: Solver>(
    set: InstructionSet,
    m: Items<'_>,
    options: &Reverse,
    epsilon: f64,
) -> Results<Estimates> {
    let (n, d, solver) = (m.len(), m.dim(), PhantomData::<S>);
    run(
        set,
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
            iterations: steps
                .iter()
                .map(|&steps| usize::from(steps as u8))
                .collect(),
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

    fn one(&self, m: Blocks, mut write: impl FnMut([&[f64]; 7])) -> Result<()> {
        let found = self.options.run_with(&Mean(m), &S::of_one)?;
        let (p, errors) = (found.niw(), found.rounding_errors());
        write([
            flat(p.psi()),
            flat(p.mu0()),
            &[p.lambda()],
            &[p.nu()],
            &[errors.mu0, errors.lambda, errors.psi, errors.nu],
            &[found
                .check()
                .map_or(f64::INFINITY, |check| check.resolution)],
            &[found.iterations() as f64],
        ]);
        Ok(())
    }

    fn borrowed(&self, m: View<'_>, mut write: impl FnMut([&[f64]; 7])) -> bool {
        m.vector.len() > LARGEST_IN_LANES
            && reverse_large(m, self.options, self.epsilon, &S::of_one, &mut write).is_ok()
    }

    #[inline(always)]
    fn lanes<L: Lanes, N: PlainSize<L>>(
        &self,
        d: N,
        m: View<'_, L>,
        write: impl FnOnce([&[L]; 7]),
    ) -> Option<()> {
        let found = reverse_in_lanes(d, m, self.options, self.epsilon, root_in_lanes::<S, L>);
        let found = found.as_ref().ok()?;
        let [mu0, lambda, psi, _] = found.errors;
        let limit = (LARGEST_ERROR_IN_LANES * self.epsilon / f64::EPSILON).min(0.1);
        mu0.or_more(lambda)
            .or_more(psi)
            .below(limit)
            .all()
            .then_some(())?;
        write_found(found, write);
        Some(())
    }
}

fn root_in_lanes<S: Solver, L: Lanes>(d: usize, c: L) -> Result<Root<L>> {
    L::enable(
        #[inline(always)]
        || S::of_lanes(d, c),
    )
}

/// The solver is no type parameter, so that the two solvers share this code, which takes the longest to build.
fn reverse_in_lanes<L: Lanes, N: PlainSize<L>>(
    d: N,
    m: View<'_, L>,
    options: &Reverse,
    epsilon: f64,
    solve_nu: fn(usize, L) -> Result<Root<L>>,
) -> Result<Found<N, L>> {
    L::enable(
        #[inline(always)]
        || options.solve(d, m, epsilon, solve_nu),
    )
}

/// The same for one large item. A small one outside the lanes takes the single call, whose code for each d is built once.
#[inline]
fn reverse_large(
    m: View<'_>,
    options: &Reverse,
    epsilon: f64,
    solve_nu: reverse::Solver<'_>,
    write: &mut dyn FnMut([&[f64]; 7]),
) -> Result<()> {
    let found = options.solve(m.vector.len(), m, epsilon, solve_nu);
    found.map(|found| write_found(&found, write))
}

#[inline(always)]
fn write_found<T: Point, N: Size<T>>(found: &Found<N, T>, write: impl FnOnce([&[T]; 7])) {
    let Found {
        answer,
        root,
        errors,
        check,
    } = found;
    let resolution = match check {
        Some(check) => check.resolution,
        None => T::from(f64::INFINITY),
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
}

fn matrices(n: usize, d: usize, entries: Vec<f64>) -> Array3<f64> {
    Array3::from_shape_vec((n, d, d), entries).expect("n × d × d entries")
}

fn rows(n: usize, width: usize, entries: Vec<f64>) -> Array2<f64> {
    Array2::from_shape_vec((n, width), entries).expect("n rows")
}
