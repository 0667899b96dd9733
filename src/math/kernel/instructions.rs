//! The sets of vector instructions on which [`Lanes`](super::Lanes) can run, and the choice among them.

use std::sync::OnceLock;

use pulp::Simd;

use crate::error::{Error, Result};

/// A set of instructions, as a token. pulp hands one out only if the processor has them.
pub(crate) trait Instructions: Simd {
    fn detect() -> Option<Self>;

    /// Where the token is kept. Detection may call a function, and the compiler would save every register for
    /// that at each constant.
    fn cache() -> &'static OnceLock<Self>;

    /// One bit for each lane.
    fn bits(self, mask: Self::m64s) -> u8;

    /// Transposes the square that the first of these registers make.
    fn transpose(self, rows: &mut [Self::f64s; 8]);

    /// Asks for the cache line of this number, without waiting for it.
    fn prefetch(self, _number: &f64) {}
}

/// A set of instructions that this processor has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "aarch64")]
    Neon,
    /// No lanes: on plain arrays their code is no faster than single calls.
    Scalar,
}

/// From the narrowest to the widest.
const NAMES: [&str; 4] = ["scalar", "neon", "avx2", "avx512"];

impl InstructionSet {
    /// The widest comes first. Lanes may be made only for a set that this has given.
    pub(crate) fn available() -> impl Iterator<Item = Self> {
        fn remembered<I: Instructions>(set: InstructionSet) -> Option<InstructionSet> {
            I::detect()
                .map(|token| I::cache().get_or_init(|| token))
                .map(|_| set)
        }
        [
            #[cfg(target_arch = "x86_64")]
            remembered::<Avx512>(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            remembered::<Avx2>(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            remembered::<Neon>(Self::Neon),
            Some(Self::Scalar),
        ]
        .into_iter()
        .flatten()
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => "avx2",
            #[cfg(target_arch = "aarch64")]
            Self::Neon => "neon",
            Self::Scalar => "scalar",
        }
    }

    /// The names that the environment variable `NIW_INSTRUCTIONS` allows. It is read once.
    pub(crate) fn allowed() -> Result<&'static [&'static str]> {
        static CAP: OnceLock<String> = OnceLock::new();
        let cap = CAP.get_or_init(|| {
            std::env::var_os("NIW_INSTRUCTIONS")
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned()
        });
        match NAMES.iter().position(|name| name == cap) {
            Some(widest) => Ok(&NAMES[..=widest]),
            None if cap.is_empty() => Ok(&NAMES),
            None => Err(Error::Parameter {
                name: "NIW_INSTRUCTIONS".to_owned(),
                problem: format!("is {cap:?}, but must be avx512, avx2, neon or scalar"),
            }),
        }
    }

    pub(crate) fn widest() -> Self {
        let allowed = Self::allowed().unwrap_or(&NAMES);
        Self::available()
            .find(|set| allowed.contains(&set.name()))
            .unwrap_or(Self::Scalar)
    }
}

/// `detect` and `cache`.
macro_rules! token {
    ($set:ty) => {
        fn detect() -> Option<Self> {
            Self::try_new()
        }

        #[cfg_attr(not(debug_assertions), inline(always))]
        fn cache() -> &'static OnceLock<Self> {
            static TOKEN: OnceLock<$set> = OnceLock::new();
            &TOKEN
        }
    };
}

#[cfg(target_arch = "aarch64")]
pub(crate) use pulp::aarch64::Neon;
#[cfg(target_arch = "x86_64")]
pub(crate) use pulp::x86::{V3 as Avx2, V4 as Avx512};

#[cfg(target_arch = "aarch64")]
impl Instructions for Neon {
    token!(Neon);

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn bits(self, mask: Self::m64s) -> u8 {
        let [first, second]: [u64; 2] = pulp::cast(mask);
        (first & 1 | second & 2) as u8
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn transpose(self, [first, second, ..]: &mut [Self::f64s; 8]) {
        std::mem::swap(&mut first.1, &mut second.0);
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m256d, _MM_HINT_T1};
    use std::ptr;
    use std::sync::OnceLock;

    use pulp::cast;

    use super::{Avx2, Avx512, Instructions};

    impl Instructions for Avx2 {
        token!(Avx2);

        #[cfg_attr(not(debug_assertions), inline(always))]
        fn bits(self, mask: Self::m64s) -> u8 {
            self.avx._mm256_movemask_pd(cast(mask)) as u8
        }

        #[cfg_attr(not(debug_assertions), inline(always))]
        fn transpose(self, rows: &mut [Self::f64s; 8]) {
            let (avx, [a, b, c, d, ..]) = (self.avx, cast::<_, [__m256d; 8]>(*rows));
            let even = (avx._mm256_unpacklo_pd(a, b), avx._mm256_unpacklo_pd(c, d));
            let odd = (avx._mm256_unpackhi_pd(a, b), avx._mm256_unpackhi_pd(c, d));
            for (k, (upper, lower)) in [(0, even), (1, odd)] {
                rows[k] = cast(avx._mm256_permute2f128_pd::<0x20>(upper, lower));
                rows[k + 2] = cast(avx._mm256_permute2f128_pd::<0x31>(upper, lower));
            }
        }

        #[cfg_attr(not(debug_assertions), inline(always))]
        fn prefetch(self, number: &f64) {
            self.sse
                ._mm_prefetch::<_MM_HINT_T1>(ptr::from_ref(number).cast());
        }
    }

    impl Instructions for Avx512 {
        token!(Avx512);

        #[cfg_attr(not(debug_assertions), inline(always))]
        fn bits(self, mask: pulp::b8) -> u8 {
            mask.0
        }

        /// Three perfect shuffles transpose a matrix of eight rows.
        #[cfg_attr(not(debug_assertions), inline(always))]
        fn transpose(self, rows: &mut [Self::f64s; 8]) {
            let halves: [[u64; 8]; 2] = [[0, 8, 1, 9, 2, 10, 3, 11], [4, 12, 5, 13, 6, 14, 7, 15]];
            for _ in 0..3 {
                let before = *rows;
                for k in 0..8 {
                    let (upper, lower) = (cast(before[k / 2]), cast(before[k / 2 + 4]));
                    rows[k] = cast(self.avx512f._mm512_permutex2var_pd(
                        upper,
                        cast(halves[k % 2]),
                        lower,
                    ));
                }
            }
        }

        #[cfg_attr(not(debug_assertions), inline(always))]
        fn prefetch(self, number: &f64) {
            self.sse
                ._mm_prefetch::<_MM_HINT_T1>(ptr::from_ref(number).cast());
        }
    }
}
