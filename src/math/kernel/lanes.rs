//! Eight problems at once, with one in each lane of the processor's vectors.
//!
//! Each lane gets exactly the operations that a lone `f64` would, so an item's answer has the same bits alone and
//! in any batch. Code on [`Lanes`] is fast only where it is inlined into [`Lanes::enable`].

use std::ops::{Add, AddAssign, BitAnd, BitOr, Div, Mul, MulAssign, Neg, Sub, SubAssign};
use std::sync::OnceLock;

use pulp::{Simd, cast, f64x8, m64x8};

use crate::math::real::{Mask, Real};

pub(crate) const LANES: usize = 8;

/// The sign bit. pulp's own `abs`, `neg` and `select` on floats are not inlined, so those below work on the bits.
const SIGN: u64 = 1 << 63;

/// AVX2, with two registers to a value. pulp hands out this token only if the processor has those instructions.
#[cfg(target_arch = "x86_64")]
mod instructions {
    pub(super) use pulp::x86::V3_512b as Token;

    #[inline(always)]
    pub(super) fn detect() -> Option<Token> {
        pulp::x86::V3::try_new().map(Token)
    }

    #[inline(always)]
    pub(super) fn all(simd: Token, mask: pulp::m64x8) -> bool {
        let [low, high] = pulp::cast(mask);
        simd.avx
            ._mm256_movemask_pd(simd.avx._mm256_and_pd(low, high))
            == 0b1111
    }

    #[inline(always)]
    pub(super) fn any(simd: Token, mask: pulp::m64x8) -> bool {
        let [low, high] = pulp::cast(mask);
        simd.avx
            ._mm256_movemask_pd(simd.avx._mm256_or_pd(low, high))
            != 0
    }
}

/// Other processors have no lanes: on plain arrays this code is no faster than single calls.
#[cfg(not(target_arch = "x86_64"))]
mod instructions {
    pub(super) use pulp::Scalar512b as Token;

    pub(super) fn detect() -> Option<Token> {
        None
    }

    pub(super) fn all(_: Token, mask: pulp::m64x8) -> bool {
        pulp::cast::<_, [u64; 8]>(mask) == [u64::MAX; 8]
    }

    pub(super) fn any(_: Token, mask: pulp::m64x8) -> bool {
        pulp::cast::<_, [u64; 8]>(mask) != [0; 8]
    }
}

/// Detection may call a function, and the compiler would save every register for that at each constant.
static TOKEN: OnceLock<instructions::Token> = OnceLock::new();

#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
pub(crate) struct Lanes(f64x8, instructions::Token);

#[derive(Clone, Copy)]
pub(crate) struct LaneMask(m64x8, instructions::Token);

impl Lanes {
    /// No value of this type may be made unless this holds.
    pub(crate) fn are_available() -> bool {
        instructions::detect()
            .map(|token| TOKEN.get_or_init(|| token))
            .is_some()
    }

    /// Runs `work`, compiled for the vector instructions.
    #[inline(always)]
    pub(crate) fn enable<R>(work: impl FnOnce() -> R) -> R {
        Simd::vectorize(Self::from(0.0).1, work)
    }

    #[inline(always)]
    pub(crate) fn lane(&self, lane: usize) -> f64 {
        pulp::bytemuck::cast_ref::<_, [f64; LANES]>(&self.0)[lane]
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, of_lane: impl Fn(usize) -> f64) {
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

    #[inline(always)]
    pub(super) fn square_root(self) -> Self {
        Self(self.1.sqrt_f64s(self.0), self.1)
    }

    #[inline(always)]
    pub(super) fn magnitude(self) -> Self {
        Self(
            cast(self.1.and_u64s(cast(self.0), self.1.splat_u64s(!SIGN))),
            self.1,
        )
    }
}

impl From<f64> for Lanes {
    #[inline(always)]
    fn from(x: f64) -> Self {
        let simd = *TOKEN
            .get()
            .expect("lanes are used only where they are available");
        Self(simd.splat_f64s(x), simd)
    }
}

macro_rules! lane_by_lane {
    ($type:ident: $($trait:ident $method:ident $instruction:ident),*) => {$(
        impl $trait for $type {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.1.$instruction(self.0, other.0), self.1)
            }
        }
    )*};
}

lane_by_lane!(Lanes: Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);
lane_by_lane!(LaneMask: BitAnd bitand and_m64s, BitOr bitor or_m64s);

/// The operators that follow from +, − and ×: with an `f64` on the right, and assigning.
macro_rules! derived_operators {
    ($type:ident) => {
        derived_operators!($type: Add add AddAssign add_assign, Sub sub SubAssign sub_assign, Mul mul MulAssign mul_assign);
    };
    ($type:ident: $($trait:ident $method:ident $assigning:ident $assign:ident),*) => {$(
        impl $trait<f64> for $type {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(self.splat(other))
            }
        }

        impl $assigning for $type {
            #[inline(always)]
            fn $assign(&mut self, other: Self) {
                *self = (*self).$method(other);
            }
        }
    )*};
}

pub(super) use derived_operators;

derived_operators!(Lanes);

impl Neg for Lanes {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(
            cast(self.1.xor_u64s(cast(self.0), self.1.splat_u64s(SIGN))),
            self.1,
        )
    }
}

impl Mask for LaneMask {
    #[inline(always)]
    fn all(self) -> bool {
        let holds = instructions::all(self.1, self.0);
        if !holds {
            // Nearly every use is a guard. Without this hint, the code after many guards counts as rarely run.
            std::hint::cold_path();
        }
        holds
    }

    #[inline(always)]
    fn any(self) -> bool {
        instructions::any(self.1, self.0)
    }
}

impl Real for Lanes {
    type Mask = LaneMask;
    const LANES: usize = LANES;
    const ORDER: usize = 0;

    /// An error from lanes is never shown, because the single call then finds the cause.
    #[inline(always)]
    fn value(self) -> f64 {
        f64::NAN
    }

    #[inline(always)]
    fn splat(self, x: f64) -> Self {
        Self(self.1.splat_f64s(x), self.1)
    }

    #[inline(always)]
    fn recip(self) -> Self {
        self.splat(1.0) / self
    }

    /// The C library's logarithm, one lane at a time. For equal bits, single calls would have to share a
    /// vectorised one, and it slows them.
    #[inline(always)]
    fn ln(mut self) -> Self {
        let lanes: [f64; LANES] = cast(self.0);
        self.set(|lane| lanes[lane].ln());
        self
    }

    #[inline(always)]
    fn finite(self) -> LaneMask {
        self.magnitude().below(f64::INFINITY)
    }

    #[inline(always)]
    fn less(self, other: Self) -> LaneMask {
        LaneMask(self.1.less_than_f64s(self.0, other.0), self.1)
    }

    #[inline(always)]
    fn less_or_equal(self, other: Self) -> LaneMask {
        LaneMask(self.1.less_than_or_equal_f64s(self.0, other.0), self.1)
    }

    #[inline(always)]
    fn select(mask: LaneMask, yes: Self, no: Self) -> Self {
        Self(
            cast(mask.1.select_u64s(mask.0, cast(yes.0), cast(no.0))),
            mask.1,
        )
    }
}
