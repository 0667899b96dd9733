//! Eight problems at once, with one in each lane of the processor's vectors.
//!
//! Each lane gets the operations that a lone `f64` would, but for the last bit of a logarithm, and no lane depends on
//! another. Code on [`Lanes`] is fast only where it is inlined into [`Lanes::enable`].

use std::ops::{Add, AddAssign, BitAnd, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use pulp::{Simd, cast, f64x8};

use super::instructions::Instructions;
use super::logarithm;
use super::tangent::{Tangent, derived_operators};
use crate::math::real::{Mask, Point, Real};

pub(crate) const LANES: usize = 8;

/// The sign bit. pulp's own `abs`, `neg` and `select` on floats are not inlined, so those below work on the bits.
const SIGN: u64 = 1 << 63;

/// One number for each of [`LANES`] problems.
pub(crate) trait Lanes: Point {
    /// Runs `work`, compiled for the vector instructions.
    fn enable<R>(work: impl FnOnce() -> R) -> R;

    /// Fills `entries` from `items`, which has that many numbers for each of up to eight items. Any lanes that
    /// remain get copies of the last item.
    fn read(entries: &mut [Self], items: &[f64]);

    /// The inverse of [`read`](Self::read).
    fn write(entries: &[Self], items: &mut [f64]);

    /// Starts to load numbers that will be read soon.
    fn prefetch(numbers: &[f64]);

    fn set(&mut self, of_lane: impl Fn(usize) -> f64);
}

/// [`Lanes`] in the registers of one set of instructions.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Packed<I>(f64x8, I);

#[derive(Clone, Copy)]
pub(crate) struct LaneMask<I: Instructions>(I::m64s, I);

impl<I: Instructions> Lanes for Packed<I> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn enable<R>(work: impl FnOnce() -> R) -> R {
        Simd::vectorize(Self::from(0.0).1, work)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn read(entries: &mut [Self], items: &[f64]) {
        let width = entries.len();
        let mut rows = [items; LANES];
        for (lane, row) in rows.iter_mut().enumerate() {
            *row = &items[(lane * width).min(items.len() - width)..][..width];
        }
        if width < LANES {
            for (k, entry) in entries.iter_mut().enumerate() {
                entry.set(|lane| rows[lane][k]);
            }
            return;
        }
        for first in squares(width) {
            let mut square = [entries[0].0; LANES];
            for (to, row) in square.iter_mut().zip(rows) {
                *to = cast(*row[first..].first_chunk::<LANES>().expect("a whole square"));
            }
            for (entry, &column) in entries[first..][..LANES]
                .iter_mut()
                .zip(&Self::from(0.0).1.transpose(square))
            {
                entry.0 = column;
            }
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn write(entries: &[Self], items: &mut [f64]) {
        let width = entries.len();
        if items.len() < LANES * width {
            return write_some(entries, items);
        }
        if width < LANES {
            for (k, entry) in entries.iter().enumerate() {
                for (lane, &number) in cast::<_, [f64; LANES]>(entry.0).iter().enumerate() {
                    items[lane * width + k] = number;
                }
            }
            return;
        }
        for first in squares(width) {
            let mut square = [entries[0].0; LANES];
            for (to, entry) in square.iter_mut().zip(&entries[first..][..LANES]) {
                *to = entry.0;
            }
            for (lane, &row) in entries[0].1.transpose(square).iter().enumerate() {
                items[lane * width + first..][..LANES]
                    .copy_from_slice(&cast::<_, [f64; LANES]>(row));
            }
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn prefetch(numbers: &[f64]) {
        for line in numbers.as_chunks::<8>().0 {
            Self::from(0.0).1.prefetch(&line[0]);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn set(&mut self, of_lane: impl Fn(usize) -> f64) {
        self.0 = f64x8(
            of_lane(0),
            of_lane(1),
            of_lane(2),
            of_lane(3),
            of_lane(4),
            of_lane(5),
            of_lane(6),
            of_lane(7),
        );
    }
}

/// [`Lanes::write`] for the last items of a batch.
#[cold]
fn write_some<I>(entries: &[Packed<I>], items: &mut [f64]) {
    for (lane, item) in items.chunks_exact_mut(entries.len()).enumerate() {
        for (to, entry) in item.iter_mut().zip(entries) {
            *to = cast::<_, [f64; LANES]>(entry.0)[lane];
        }
    }
}

/// The first entry of each run of eight. The last run overlaps the one before, unless the width is a multiple of 8.
#[cfg_attr(not(debug_assertions), inline(always))]
fn squares(width: usize) -> impl Iterator<Item = usize> {
    (0..width.div_ceil(LANES)).map(move |k| (k * LANES).min(width - LANES))
}

impl<I: Instructions> Point for Packed<I> {
    type Dual = Tangent<Self>;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn constant(self) -> Self::Dual {
        Tangent::constant(self)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn variable(self) -> Self::Dual {
        Tangent::variable(self)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn value_and_slope(dual: Self::Dual) -> (Self, Self) {
        (dual.value, dual.slope)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn sqrt(self) -> Self {
        Self(self.1.sqrt_f64s(self.0), self.1)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn abs(self) -> Self {
        Self(
            cast(self.1.and_u64s(cast(self.0), self.1.splat_u64s(!SIGN))),
            self.1,
        )
    }
}

impl<I: Instructions> From<f64> for Packed<I> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn from(x: f64) -> Self {
        let simd = *I::cache()
            .get()
            .expect("lanes are used only where they are available");
        Self(simd.splat_f64s(x), simd)
    }
}

macro_rules! lane_by_lane {
    ($type:ident: $($trait:ident $method:ident $instruction:ident),*) => {$(
        impl<I: Instructions> $trait for $type<I> {
            type Output = Self;
            #[cfg_attr(not(debug_assertions), inline(always))]
            fn $method(self, other: Self) -> Self {
                Self(self.1.$instruction(self.0, other.0), self.1)
            }
        }
    )*};
}

lane_by_lane!(Packed: Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);
lane_by_lane!(LaneMask: BitAnd bitand and_m64s);

derived_operators!(Packed<Instructions>);

impl<I: Instructions> Neg for Packed<I> {
    type Output = Self;
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn neg(self) -> Self {
        Self(
            cast(self.1.xor_u64s(cast(self.0), self.1.splat_u64s(SIGN))),
            self.1,
        )
    }
}

impl<I: Instructions> Mask for LaneMask<I> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn all(self) -> bool {
        let holds = self.1.bits(self.0) == u8::MAX;
        if !holds {
            // Nearly every use is a guard. Without this hint, the code after many guards counts as rarely run.
            std::hint::cold_path();
        }
        holds
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn any(self) -> bool {
        self.1.bits(self.0) != 0
    }
}

impl<I: Instructions> Real for Packed<I> {
    type Mask = LaneMask<I>;
    const LANES: usize = LANES;
    const ORDER: usize = 0;

    /// An error from lanes is never shown, because the single call then finds the cause.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn value(self) -> f64 {
        f64::NAN
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn splat(self, x: f64) -> Self {
        Self(self.1.splat_f64s(x), self.1)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn recip(self) -> Self {
        self.splat(1.0) / self
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn ln(self) -> Self {
        let [k, m] = logarithm::split(self.1, self.0);
        let ours = logarithm::ln_of_parts(Self(k, self.1), Self(m, self.1));
        let is_normal = self.at_least(f64::MIN_POSITIVE) & self.below(f64::INFINITY);
        if is_normal.all() {
            return ours;
        }
        let (lanes, mut by_library): ([f64; LANES], Self) = (cast(self.0), self);
        by_library.set(|lane| lanes[lane].ln());
        Self::select(is_normal, ours, by_library)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn finite(self) -> Self::Mask {
        self.abs().below(f64::INFINITY)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn less(self, other: Self) -> Self::Mask {
        LaneMask(self.1.less_than_f64s(self.0, other.0), self.1)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn less_or_equal(self, other: Self) -> Self::Mask {
        LaneMask(self.1.less_than_or_equal_f64s(self.0, other.0), self.1)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self {
        Self(
            cast(mask.1.select_u64s(mask.0, cast(yes.0), cast(no.0))),
            mask.1,
        )
    }
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::super::{Avx2, Avx512, InstructionSet};
    use super::*;

    /// The logarithms from each set of instructions that this processor has.
    fn logarithms(arguments: &[f64]) -> impl Iterator<Item = Vec<f64>> {
        fn with<L: Lanes>(arguments: &[f64]) -> Vec<f64> {
            let (mut found, mut x) = (arguments.to_vec(), [L::from(0.0)]);
            for numbers in found.chunks_mut(LANES) {
                L::read(&mut x, numbers);
                L::write(&[x[0].ln()], numbers);
            }
            found
        }
        InstructionSet::available().filter_map(|set| match set {
            InstructionSet::Avx512 => Some(with::<Packed<Avx512>>(arguments)),
            InstructionSet::Avx2 => Some(with::<Packed<Avx2>>(arguments)),
            InstructionSet::Scalar => None,
        })
    }

    #[test]
    fn the_logarithm_is_within_a_unit_in_the_last_place_of_mpmath() {
        let rows: Vec<Vec<f64>> = include_str!("../../../tests/reference/logarithms.txt")
            .lines()
            .map(|line| line.split(' ').map(|x| x.parse().unwrap()).collect())
            .collect();
        for found in logarithms(&rows.iter().map(|row| row[0]).collect::<Vec<_>>()) {
            for (row, ours) in rows.iter().zip(found) {
                let unit = row[1].abs().next_up() - row[1].abs();
                assert!((ours - row[1] - row[2]).abs() < unit, "{row:?}: {ours}");
            }
        }
    }

    #[test]
    fn the_logarithm_is_the_c_librarys_or_its_neighbour() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut arguments = vec![0.0, -0.0, -1.0, 1.0, f64::INFINITY, f64::NAN];
        for _ in 0..50_000 {
            arguments.extend([f64::from_bits(rng.random()), rng.random_range(0.25..4.0)]);
        }
        for found in logarithms(&arguments) {
            for (x, ours) in arguments.iter().zip(found) {
                let theirs = x.ln();
                let agrees =
                    ours.to_bits().abs_diff(theirs.to_bits()) <= u64::from(theirs.is_normal());
                assert!(agrees || ours.is_nan() && theirs.is_nan(), "{x}: {ours}");
            }
        }
    }
}
