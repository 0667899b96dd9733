//! The sets of vector instructions on which [`Lanes`](super::Lanes) can run, and the choice among them.

use std::sync::OnceLock;

use pulp::{Simd, f64x8, u64x8};

/// A set of instructions, as a token. pulp hands one out only if the processor has them.
pub(crate) trait Instructions: Simd<f64s = f64x8, u64s = u64x8> {
    fn detect() -> Option<Self>;

    /// Where the token is kept. Detection may call a function, and the compiler would save every register for
    /// that at each constant.
    fn cache() -> &'static OnceLock<Self>;

    /// One bit for each lane.
    fn bits(self, mask: Self::m64s) -> u8;

    fn transpose(self, rows: [f64x8; 8]) -> [f64x8; 8];

    /// Asks for the cache line of this number, without waiting for it.
    fn prefetch(self, number: &f64);
}

/// A set of instructions that this processor has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    /// No lanes: on plain arrays their code is no faster than single calls.
    Scalar,
}

impl InstructionSet {
    /// The widest comes first. Lanes may be made only for a set that this has given.
    pub(crate) fn available() -> impl Iterator<Item = Self> {
        [
            #[cfg(target_arch = "x86_64")]
            x86::Avx512::detect().map(|token| remember(token, Self::Avx512)),
            #[cfg(target_arch = "x86_64")]
            x86::Avx2::detect().map(|token| remember(token, Self::Avx2)),
            Some(Self::Scalar),
        ]
        .into_iter()
        .flatten()
    }

    pub(crate) fn widest() -> Self {
        Self::available().next().unwrap_or(Self::Scalar)
    }
}

#[cfg(target_arch = "x86_64")]
fn remember<I: Instructions>(token: I, set: InstructionSet) -> InstructionSet {
    I::cache().get_or_init(|| token);
    set
}

#[cfg(target_arch = "x86_64")]
pub(crate) mod x86 {
    use std::arch::x86_64::{__m256d, _MM_HINT_T1};
    use std::ptr;
    use std::sync::OnceLock;

    use pulp::{cast, f64x8};

    /// Two registers hold the eight lanes.
    pub(crate) use pulp::x86::V3_512b as Avx2;
    pub(crate) use pulp::x86::V4 as Avx512;

    use super::Instructions;

    impl Instructions for Avx2 {
        fn detect() -> Option<Self> {
            pulp::x86::V3::try_new().map(Self)
        }

        #[cfg_attr(not(debug_assertions), inline(always))]
        fn cache() -> &'static OnceLock<Self> {
            static TOKEN: OnceLock<Avx2> = OnceLock::new();
            &TOKEN
        }

        #[cfg_attr(not(debug_assertions), inline(always))]
        fn bits(self, mask: pulp::m64x8) -> u8 {
            let [low, high] = cast(mask);
            (self.avx._mm256_movemask_pd(low) | self.avx._mm256_movemask_pd(high) << 4) as u8
        }

        /// Each quarter is transposed, and the two beside the diagonal change places.
        #[cfg_attr(not(debug_assertions), inline(always))]
        fn transpose(self, rows: [f64x8; 8]) -> [f64x8; 8] {
            let (avx, rows) = (self.avx, cast::<_, [[__m256d; 2]; 8]>(rows));
            let mut columns = rows;
            for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                let (a, b, c, d) = (
                    rows[4 * i][j],
                    rows[4 * i + 1][j],
                    rows[4 * i + 2][j],
                    rows[4 * i + 3][j],
                );
                let even = (avx._mm256_unpacklo_pd(a, b), avx._mm256_unpacklo_pd(c, d));
                let odd = (avx._mm256_unpackhi_pd(a, b), avx._mm256_unpackhi_pd(c, d));
                for (k, (upper, lower)) in [(4 * j, even), (4 * j + 1, odd)] {
                    columns[k][i] = avx._mm256_permute2f128_pd::<0x20>(upper, lower);
                    columns[k + 2][i] = avx._mm256_permute2f128_pd::<0x31>(upper, lower);
                }
            }
            cast(columns)
        }

        #[cfg_attr(not(debug_assertions), inline(always))]
        fn prefetch(self, number: &f64) {
            self.sse
                ._mm_prefetch::<_MM_HINT_T1>(ptr::from_ref(number).cast());
        }
    }

    impl Instructions for Avx512 {
        fn detect() -> Option<Self> {
            Self::try_new()
        }

        #[cfg_attr(not(debug_assertions), inline(always))]
        fn cache() -> &'static OnceLock<Self> {
            static TOKEN: OnceLock<Avx512> = OnceLock::new();
            &TOKEN
        }

        #[cfg_attr(not(debug_assertions), inline(always))]
        fn bits(self, mask: pulp::b8) -> u8 {
            mask.0
        }

        /// Three perfect shuffles transpose a matrix of eight rows.
        #[cfg_attr(not(debug_assertions), inline(always))]
        fn transpose(self, mut rows: [f64x8; 8]) -> [f64x8; 8] {
            let halves: [[u64; 8]; 2] = [[0, 8, 1, 9, 2, 10, 3, 11], [4, 12, 5, 13, 6, 14, 7, 15]];
            for _ in 0..3 {
                let before = rows;
                for k in 0..8 {
                    let (upper, lower) = (cast(before[k / 2]), cast(before[k / 2 + 4]));
                    rows[k] = cast(self.avx512f._mm512_permutex2var_pd(
                        upper,
                        cast(halves[k % 2]),
                        lower,
                    ));
                }
            }
            rows
        }

        #[cfg_attr(not(debug_assertions), inline(always))]
        fn prefetch(self, number: &f64) {
            self.sse
                ._mm_prefetch::<_MM_HINT_T1>(ptr::from_ref(number).cast());
        }
    }
}
