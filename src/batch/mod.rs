//! The forward and reverse maps of many small problems at once.
//!
//! The four blocks of n items come as arrays with a leading axis: `[n, d, d]`, `[n, d]`, `[n]` and
//! `[n]`, in any memory order. Each item gets the verdict of the single call, from the same code, and its answer to
//! within its [rounding errors](crate::Estimate::rounding_errors). It does not depend on the other items.
//!
//! Up to d = 16, 8 or 16 items at a time run in the lanes of the processor's vector registers (SIMD): with AVX2 or AVX-512
//! on x86-64, and with NEON on ARM. [`instruction_set`] says which. With the feature `rayon`, a large batch also runs in parallel
//! on rayon's pool.
//!
//! An item with no answer does not spoil the rest. Its place in the results holds NaN, and
//! [`Results::failures`] gives its index and the cause. Such an item, or one with under five reliable digits, makes
//! its group about ten times as slow.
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
//! assert!((found.values().natural()?.eta2[[0, 0]] - 2.0).abs() < 1e-14);
//! let (index, cause) = &found.failures()[0];
//! assert_eq!(*index, 1);
//! assert!(matches!(cause, niw::Error::InfeasiblePrecision { .. }));
//! # Ok::<(), niw::Error>(())
//! ```

mod coordinates;
mod items;
mod maps;
mod results;
mod run;

pub use coordinates::{natural, standard};
pub use items::Items;
pub use results::{Estimates, Moments, Naturals, Results, Standards};

pub(crate) use maps::{Gradient, Solver, reverse_with};
#[cfg(feature = "candle")]
pub(crate) use run::split_into_tasks;

use crate::ad;
use crate::error::Result;
use crate::math::kernel::{InstructionSet, Lanes, Size};
use crate::params::{Mean, Natural, Parts, View};
use crate::reverse::root::solve_nu_in_lanes;
use crate::reverse::{Reverse, Root, solve_nu};

/// The vector instructions that batches use: `"avx512"`, `"avx2"`, `"neon"` or `"scalar"`. All but the last give the same bits.
///
/// It is the widest set that the processor has. The environment variable `NIW_INSTRUCTIONS` takes the same names, and caps it.
///
/// # Errors
/// If that variable holds anything else. The batches then ignore it.
pub fn instruction_set() -> Result<&'static str> {
    InstructionSet::allowed().map(|_| InstructionSet::widest().name())
}

// These functions are inlined so that only a program that calls them compiles the code for lanes.

/// [`forward`](crate::forward) of each item, whose blocks are η₁ to η₄.
#[inline]
pub fn forward(eta: Items<'_>) -> Results<Moments> {
    ByAd.of_batch(InstructionSet::widest(), eta)
}

/// The checked [`reverse`](crate::reverse()) of each item, whose blocks are M₁ to m₄.
#[inline]
pub fn reverse(m: Items<'_>) -> Results<Estimates> {
    reverse_with::<ByAd>(InstructionSet::widest(), m, &Reverse::new(), f64::EPSILON)
}

impl Reverse {
    /// [`batch::reverse`](reverse) with these options.
    ///
    /// # Errors
    /// If the digits are 0.
    #[inline]
    pub fn run_batch(&self, m: Items<'_>) -> Result<Results<Estimates>> {
        Ok(reverse_with::<ByAd>(
            InstructionSet::widest(),
            m,
            self,
            self.epsilon()?,
        ))
    }
}

struct ByAd;

impl Gradient for ByAd {
    fn of_one(eta: &Natural) -> Result<Mean> {
        ad::forward(eta)
    }

    #[inline(always)]
    fn of_lanes<L: Lanes, N: Size<L>>(d: N, eta: View<'_, L>) -> Result<Parts<N, L>> {
        ad::gradient(d, eta)
    }
}

impl Solver for ByAd {
    fn of_one(d: usize, c: f64) -> Result<Root> {
        solve_nu(d, c)
    }

    #[inline(always)]
    fn of_lanes<L: Lanes>(d: usize, c: L) -> Result<Root<L>> {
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

        fn of_lanes<L: Lanes, N: Size<L>>(d: N, eta: View<'_, L>) -> Result<Parts<N, L>> {
            <ByAd as Gradient>::of_lanes(d, eta)
        }
    }

    impl Solver for OnlyInLanes {
        fn of_one(_: usize, _: f64) -> Result<Root> {
            Err(Error::Overflow { name: "one item" })
        }

        fn of_lanes<L: Lanes>(d: usize, c: L) -> Result<Root<L>> {
            <ByAd as Solver>::of_lanes(d, c)
        }
    }

    fn eta(
        d: usize,
        nu: impl Fn(usize) -> f64,
    ) -> (Array3<f64>, Array2<f64>, Array1<f64>, Array1<f64>) {
        let entry =
            |(k, i, j): (usize, usize, usize)| 0.5_f64.powi(i.abs_diff(j) as i32) * (1 + k) as f64;
        (
            Array3::from_shape_fn((19, d, d), entry),
            Array2::from_shape_fn((19, d), |(k, i)| 0.1 * ((k + 3 * i) as f64).sin()),
            Array1::ones(19),
            Array1::from_shape_fn(19, nu),
        )
    }

    fn indices<T>(results: &Results<T>) -> Vec<usize> {
        results.failures().iter().map(|(index, _)| *index).collect()
    }

    /// The sweeps in `tests/library/batch.rs` compare the widest set with single calls.
    #[test]
    fn each_instruction_set_gives_the_same_bits_and_leaves_out_only_unusual_items() {
        assert_ne!(instruction_set().unwrap(), "scalar", "no lanes would run");
        for (set, d) in InstructionSet::available().flat_map(|set| (1..=17).map(move |d| (set, d)))
        {
            // Item 2 is improper, and rounding leaves item 9 only three digits of ν.
            let (eta1, eta2, eta3, eta4) = eta(d, |k| match k {
                2 => -1.0,
                9 => 1e11,
                _ => (d + k * k) as f64 - 0.9,
            });
            let eta = Items::new(&eta1, &eta2, &eta3, &eta4).unwrap();
            let mut m = forward(eta).into_parts().0;
            let moments = Items::new(&m.m1, &m.m2, &m.m3, &m.m4).unwrap();
            let (image, found) = (
                OnlyInLanes.of_batch(set, eta),
                reverse_with::<OnlyInLanes>(set, moments, &Reverse::new(), f64::EPSILON),
            );
            if d > 16 || set == InstructionSet::Scalar {
                assert_eq!((indices(&image).len(), indices(&found).len()), (19, 19));
                continue;
            }
            assert_eq!(
                (indices(&image), indices(&found)),
                (vec![2], vec![2, 9]),
                "{set:?}, d = {d}"
            );
            // NaN equals nothing, but it prints alike.
            assert_eq!(format!("{:#?}", image.values()), format!("{m:#?}"));
            m.m4[9] = f64::NAN;
            let widest = reverse(Items::new(&m.m1, &m.m2, &m.m3, &m.m4).unwrap());
            assert_eq!(
                format!("{:#?}", found.values()),
                format!("{:#?}", widest.values())
            );
        }
    }
}
