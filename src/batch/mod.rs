//! The forward and reverse maps of many small problems at once.
//!
//! The four blocks of n items come as arrays with a leading axis: `[n, d, d]`, `[n, d]`, `[n]` and
//! `[n]`, in any memory order. Each item gets the answer and the check of the single call, to the bit and
//! from the same code. Up to d = 16, on an x86-64 processor with AVX2, eight items at a time run in the lanes of
//! its vector registers (SIMD). That is detected when the program runs. With the
//! feature `rayon`, items also run in parallel on rayon's pool.
//!
//! An item with no answer does not spoil the rest. Its place in the results holds NaN, and
//! [`Results::failures`] gives its index and the cause. It sends its seven neighbours through the single call,
//! which is several times slower.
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
mod maps;
mod results;
mod run;

pub use items::Items;
pub use results::{Estimates, Moments, Results};

pub(crate) use maps::{Gradient, Solver, reverse_with};

use crate::ad;
use crate::error::Result;
use crate::math::kernel::{Lanes, Size};
use crate::params::{Mean, Natural, Parts, View};
use crate::reverse::root::{Solution, solve_nu_in_lanes};
use crate::reverse::{Reverse, Root, solve_nu};

// These functions are inlined so that only a program that calls them compiles the code for lanes.

/// [`forward`](crate::forward) of each item, whose blocks are η₁ to η₄.
#[inline]
pub fn forward(eta: Items<'_>) -> Results<Moments> {
    ByAd.of_batch(eta)
}

/// The checked [`reverse`](crate::reverse()) of each item, whose blocks are M₁ to m₄.
#[inline]
pub fn reverse(m: Items<'_>) -> Results<Estimates> {
    reverse_with::<ByAd>(m, &Reverse::new(), f64::EPSILON)
}

impl Reverse {
    /// [`batch::reverse`](reverse) with these options.
    ///
    /// # Errors
    /// If the digits are 0.
    #[inline]
    pub fn run_batch(&self, m: Items<'_>) -> Result<Results<Estimates>> {
        Ok(reverse_with::<ByAd>(m, self, self.epsilon()?))
    }
}

struct ByAd;

impl Gradient for ByAd {
    fn of_one(eta: &Natural) -> Result<Mean> {
        ad::forward(eta)
    }

    #[inline(always)]
    fn of_lanes<N: Size<Lanes>>(d: N, eta: View<'_, Lanes>) -> Result<Parts<N, Lanes>> {
        ad::gradient(d, eta)
    }
}

impl Solver for ByAd {
    fn of_one(d: usize, c: f64) -> Result<Root> {
        solve_nu(d, c)
    }

    #[inline(always)]
    fn of_lanes(d: usize, c: Lanes) -> Result<Solution<Lanes>> {
        solve_nu_in_lanes(d, c)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2, Array3};

    use super::*;
    use crate::error::Error;

    /// It fails wherever an item leaves the lanes.
    struct OnlyInLanes;

    impl Gradient for OnlyInLanes {
        fn of_one(_: &Natural) -> Result<Mean> {
            Err(Error::Overflow { name: "one item" })
        }

        fn of_lanes<N: Size<Lanes>>(d: N, eta: View<'_, Lanes>) -> Result<Parts<N, Lanes>> {
            <ByAd as Gradient>::of_lanes(d, eta)
        }
    }

    impl Solver for OnlyInLanes {
        fn of_one(_: usize, _: f64) -> Result<Root> {
            Err(Error::Overflow { name: "one item" })
        }

        fn of_lanes(d: usize, c: Lanes) -> Result<Solution<Lanes>> {
            <ByAd as Solver>::of_lanes(d, c)
        }
    }

    #[test]
    fn ordinary_items_run_in_lanes_up_to_d_16() {
        for d in 1..=17 {
            let eta1 =
                Array3::from_shape_fn((11, d, d), |(_, i, j)| 0.5_f64.powi(i.abs_diff(j) as i32));
            let (eta2, eta3) = (Array2::from_elem((11, d), 0.1), Array1::ones(11));
            let eta4 = Array1::from_shape_fn(11, |k| (d + k * k) as f64);
            let eta = Items::new(&eta1, &eta2, &eta3, &eta4).unwrap();
            let m = forward(eta).complete().unwrap();
            let m = Items::new(&m.m1, &m.m2, &m.m3, &m.m4).unwrap();
            let expected = if d <= 16 && Lanes::are_available() {
                0
            } else {
                11
            };
            assert_eq!(OnlyInLanes.of_batch(eta).failures().len(), expected);
            let found = reverse_with::<OnlyInLanes>(m, &Reverse::new(), f64::EPSILON);
            assert_eq!(found.failures().len(), expected);
        }
    }
}
