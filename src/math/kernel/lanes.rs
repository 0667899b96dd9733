//! Several problems at once, with one in each lane of the processor's vectors.
//!
//! Each lane gets the operations that a lone `f64` would, but for the last bit of a logarithm, and no lane depends on
//! another. Code on [`Lanes`] is fast only where it is inlined into [`Lanes::enable`].

use std::ops::{Add, AddAssign, BitAnd, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use pulp::bytemuck::{cast_slice, cast_slice_mut};
use pulp::{Simd, cast};

use super::instructions::Instructions;
use super::logarithm;
use super::tangent::{Tangent, derived_operators};
use crate::math::real::{Mask, Point, Real};

/// Every number of lanes divides this.
pub(crate) const MOST_LANES: usize = 16;

/// The sign bit. pulp's own `abs`, `neg` and `select` on floats are not inlined, so those below work on the bits.
const SIGN: u64 = 1 << 63;

/// One number for each of [`Real::LANES`] problems.
pub(crate) trait Lanes: Point {
    /// Runs `work`, compiled for the vector instructions.
    fn enable<R>(work: impl FnOnce() -> R) -> R;

    /// Fills `entries` from `items`, which has that many numbers for each item. Any lanes that
    /// remain get copies of the last item.
    fn read(entries: &mut [Self], items: &[f64]);

    /// The inverse of [`read`](Self::read).
    fn write(entries: &[Self], items: &mut [f64]);

    /// Starts to load numbers that will be read soon.
    fn prefetch(numbers: &[f64]);

    fn set(&mut self, of_lane: impl Fn(usize) -> f64);
}

/// [`Lanes`] in R registers of one set of instructions. While one register waits for a result, the others go on.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Packed<I: Instructions, const R: usize>([I::f64s; R], I);

#[derive(Clone, Copy)]
pub(crate) struct LaneMask<I: Instructions, const R: usize>([I::m64s; R], I);

/// `[x; R]`, which the compiler would turn into a loop.
#[cfg_attr(not(debug_assertions), inline(always))]
fn repeated<T: Copy, const R: usize>(x: T) -> [T; R] {
    *[x, x, x, x].first_chunk().expect("at most four registers")
}

/// The array of `$value` for each register `$r`, of 1, 2 or 4. It is written over a copy of `$like`, if there is an array of
/// that type at hand. A closure would not get the vector instructions, and a loop in every operation would double the time
/// of a build.
macro_rules! each_register {
    ($r:ident => $value:expr) => {
        each_register!(@rest repeated::<_, R>(each_register!(0, $r => $value)), $r => $value)
    };
    (@rest $start:expr, $r:ident => $value:expr) => {{
        let mut registers = $start;
        if const { R > 1 } {
            registers[const { 1 % R }] = each_register!(1 % R, $r => $value);
        }
        if const { R > 2 } {
            registers[const { 2 % R }] = each_register!(2 % R, $r => $value);
            registers[const { 3 % R }] = each_register!(3 % R, $r => $value);
        }
        registers
    }};
    ($like:expr; $r:ident => $value:expr) => {{
        let mut start = $like;
        start[0] = each_register!(0, $r => $value);
        each_register!(@rest start, $r => $value)
    }};
    ($place:expr, $r:ident => $value:expr) => {{
        let $r = const { $place };
        $value
    }};
}

impl<I: Instructions, const R: usize> Lanes for Packed<I, R> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn enable<T>(work: impl FnOnce() -> T) -> T {
        Simd::vectorize(Self::from(0.0).1, work)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn read(entries: &mut [Self], items: &[f64]) {
        let (width, side) = (entries.len(), I::F64_LANES);
        if items.len() < Self::LANES * width {
            return read_some(entries, items);
        }
        if width < side {
            for (k, entry) in entries.iter_mut().enumerate() {
                entry.set(|lane| items[lane * width + k]);
            }
            return;
        }
        for r in 0..R {
            for first in squares(width, side) {
                let mut square = [entries[0].0[0]; 8];
                for (lane, row) in cast_slice_mut(&mut square[..side])
                    .chunks_exact_mut(side)
                    .enumerate()
                {
                    row.copy_from_slice(&items[(r * side + lane) * width + first..][..side]);
                }
                entries[0].1.transpose(&mut square);
                for (entry, &column) in entries[first..][..side].iter_mut().zip(&square) {
                    entry.0[r] = column;
                }
            }
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn write(entries: &[Self], items: &mut [f64]) {
        let (width, side) = (entries.len(), I::F64_LANES);
        if items.len() < Self::LANES * width {
            return write_some(entries, items);
        }
        if width < side {
            for (k, entry) in entries.iter().enumerate() {
                for (lane, &number) in cast_slice(&entry.0).iter().enumerate() {
                    items[lane * width + k] = number;
                }
            }
            return;
        }
        for r in 0..R {
            for first in squares(width, side) {
                let mut square = [entries[0].0[0]; 8];
                for (row, entry) in square.iter_mut().zip(&entries[first..][..side]) {
                    *row = entry.0[r];
                }
                entries[0].1.transpose(&mut square);
                for (lane, row) in cast_slice(&square[..side]).chunks_exact(side).enumerate() {
                    items[(r * side + lane) * width + first..][..side].copy_from_slice(row);
                }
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
        let mut registers = self.0;
        for (lane, number) in cast_slice_mut(&mut registers).iter_mut().enumerate() {
            *number = of_lane(lane);
        }
        self.0 = registers;
    }
}

/// [`Lanes::read`] for the last items of a batch.
#[cold]
fn read_some<I: Instructions, const R: usize>(entries: &mut [Packed<I, R>], items: &[f64]) {
    let width = entries.len();
    for (k, entry) in entries.iter_mut().enumerate() {
        entry.set(|lane| items[(lane * width).min(items.len() - width) + k]);
    }
}

/// [`Lanes::write`] for the same.
#[cold]
fn write_some<I: Instructions, const R: usize>(entries: &[Packed<I, R>], items: &mut [f64]) {
    for (lane, item) in items.chunks_exact_mut(entries.len()).enumerate() {
        for (to, entry) in item.iter_mut().zip(entries) {
            *to = cast_slice(&entry.0)[lane];
        }
    }
}

/// The first entry of each square. The last overlaps the one before, unless the width is a multiple of the side.
#[cfg_attr(not(debug_assertions), inline(always))]
fn squares(width: usize, side: usize) -> impl Iterator<Item = usize> {
    (0..width.div_ceil(side)).map(move |k| (k * side).min(width - side))
}

impl<I: Instructions, const R: usize> Point for Packed<I, R> {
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
        Self(
            each_register!(self.0; r => self.1.sqrt_f64s(self.0[r])),
            self.1,
        )
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn abs(self) -> Self {
        Self(
            each_register!(self.0; r => cast(self.1.and_u64s(cast(self.0[r]), self.1.splat_u64s(!SIGN)))),
            self.1,
        )
    }
}

impl<I: Instructions, const R: usize> From<f64> for Packed<I, R> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn from(x: f64) -> Self {
        let simd = *I::cache()
            .get()
            .expect("lanes are used only where they are available");
        Self(repeated(simd.splat_f64s(x)), simd)
    }
}

macro_rules! lane_by_lane {
    ($type:ident: $($trait:ident $method:ident $instruction:ident),*) => {$(
        impl<I: Instructions, const R: usize> $trait for $type<I, R> {
            type Output = Self;
            #[cfg_attr(not(debug_assertions), inline(always))]
            fn $method(self, other: Self) -> Self {
                Self(each_register!(self.0; r => self.1.$instruction(self.0[r], other.0[r])), self.1)
            }
        }
    )*};
}

lane_by_lane!(Packed: Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);
lane_by_lane!(LaneMask: BitAnd bitand and_m64s);

derived_operators!([I: Instructions, const R: usize] Packed<I, R>);

impl<I: Instructions, const R: usize> Neg for Packed<I, R> {
    type Output = Self;
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn neg(self) -> Self {
        Self(
            each_register!(self.0; r => cast(self.1.xor_u64s(cast(self.0[r]), self.1.splat_u64s(SIGN)))),
            self.1,
        )
    }
}

/// Joins the registers of a mask into one.
macro_rules! folded {
    ($mask:ident, $join:ident) => {{
        let LaneMask(registers, simd) = $mask;
        let mut joined = registers[0];
        if const { R > 1 } {
            joined = simd.$join(joined, registers[const { 1 % R }]);
        }
        if const { R > 2 } {
            joined = simd.$join(
                joined,
                simd.$join(registers[const { 2 % R }], registers[const { 3 % R }]),
            );
        }
        joined
    }};
}

impl<I: Instructions, const R: usize> Mask for LaneMask<I, R> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn all(self) -> bool {
        #[cold]
        fn seldom() {}

        let both = folded!(self, and_m64s);
        let holds = self.1.bits(both) == u8::MAX >> (8 - I::F64_LANES);
        if !holds {
            // Nearly every use is a guard. Without this hint, the code after many guards counts as rarely run.
            seldom();
        }
        holds
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn any(self) -> bool {
        self.1.bits(folded!(self, or_m64s)) != 0
    }
}

impl<I: Instructions, const R: usize> Real for Packed<I, R> {
    type Mask = LaneMask<I, R>;
    const LANES: usize = R * I::F64_LANES;
    const ORDER: usize = 0;

    /// An error from lanes is never shown, because the single call then finds the cause.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn value(self) -> f64 {
        f64::NAN
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn splat(self, x: f64) -> Self {
        Self(each_register!(self.0; _r => self.1.splat_f64s(x)), self.1)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn recip(self) -> Self {
        self.splat(1.0) / self
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn ln(self) -> Self {
        let parts = each_register!(r => logarithm::split(self.1, self.0[r]));
        let (k, m) = (
            each_register!(self.0; r => parts[r][0]),
            each_register!(self.0; r => parts[r][1]),
        );
        let ours = logarithm::ln_of_parts(Self(k, self.1), Self(m, self.1));
        let is_normal = self.at_least(f64::MIN_POSITIVE) & self.below(f64::INFINITY);
        if is_normal.all() {
            return ours;
        }
        Self::select(is_normal, ours, ln_by_library(self))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn finite(self) -> Self::Mask {
        self.abs().below(f64::INFINITY)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn less(self, other: Self) -> Self::Mask {
        LaneMask(
            each_register!(r => self.1.less_than_f64s(self.0[r], other.0[r])),
            self.1,
        )
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn less_or_equal(self, other: Self) -> Self::Mask {
        LaneMask(
            each_register!(r => self.1.less_than_or_equal_f64s(self.0[r], other.0[r])),
            self.1,
        )
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self {
        Self(
            each_register!(yes.0; r => cast(mask.1.select_u64s(mask.0[r], cast(yes.0[r]), cast(no.0[r])))),
            mask.1,
        )
    }
}

#[cold]
fn ln_by_library<I: Instructions, const R: usize>(mut x: Packed<I, R>) -> Packed<I, R> {
    cast_slice_mut(&mut x.0)
        .iter_mut()
        .for_each(|lane: &mut f64| *lane = lane.ln());
    x
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};

    use super::super::instructions::*;
    use super::*;

    /// The logarithms from each set of instructions that this processor has.
    fn logarithms(arguments: &[f64]) -> impl Iterator<Item = Vec<f64>> {
        fn with<L: Lanes>(arguments: &[f64]) -> Vec<f64> {
            let (mut found, mut x) = (arguments.to_vec(), [L::from(0.0)]);
            for numbers in found.chunks_mut(L::LANES) {
                L::read(&mut x, numbers);
                L::write(&[x[0].ln()], numbers);
            }
            found
        }
        assert!(
            InstructionSet::available().count() > 1,
            "this processor has no lanes"
        );
        InstructionSet::available().filter_map(|set| match set {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => Some(with::<Packed<Avx512, 2>>(arguments)),
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => Some(with::<Packed<Avx2, 2>>(arguments)),
            #[cfg(target_arch = "aarch64")]
            InstructionSet::Neon => Some(with::<Packed<Neon, 2>>(arguments)),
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
