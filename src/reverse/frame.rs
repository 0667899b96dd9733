//! The input against ∇A of an answer, both in the coordinates that standardise the answer.
//!
//! In the caller's coordinates, rounding η moves ∇A by the square of the conditioning, which would
//! hide any error. But the family is closed under affine maps, and the statistic moves linearly. With
//! Ψ = LLᵀ, the maps
//!
//! ```text
//! Σ → 4 L⁻¹ΣL⁻ᵀ,    μ → a + 2√(λ/3) L⁻¹(μ − μ₀)
//! ```
//!
//! take the answer to (a, 3, 4I, ν), where ∇A is exact to a few roundings. No term of A vanishes
//! there, as some would at (0, 1, I, ν). But Ψ is diagonal there, so this tests the answer and not the
//! general forward map: an A with Σ ln Ψᵢᵢ in the place of ln|Ψ| would pass. The tests of `forward` cover that.

use std::f64::consts::LN_2;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::answer::Answer;
use crate::ad::diagonal_gradient;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{dot, scale, symmetric_times};
use crate::math::kernel::{PlainSize, Size};
use crate::math::real::Point;
use crate::params::View;

/// λ, and the diagonal of Ψ, in the frame.
const LAMBDA: f64 = 3.0;
const PSI: f64 = 4.0;

/// How much of the d × d block is compared.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Coverage {
    /// Every entry, in O(d³) time.
    Full,
    /// Its products with two fixed vectors, in O(d²) time.
    Probes,
}

/// The differences between the input and ∇A, each scaled to read as an error in one parameter.
pub(super) struct Differences<T> {
    /// In M₁: the relative error of Ψ/ν, in the Frobenius norm.
    pub(super) m1: T,
    /// In m₂: the error of μ₀, in standard deviations.
    pub(super) m2: T,
    /// In m₃: the relative error of λ.
    pub(super) m3: T,
    /// In m₄: the error of f(ν).
    pub(super) m4: T,
}

/// `l` is the Cholesky factor of the answer's Ψ.
#[inline(always)]
pub(super) fn differences<T: Point, N: PlainSize<T>>(
    m: View<'_, T>,
    answer: &Answer<N, T>,
    l: &Cholesky<T, N>,
    coverage: Coverage,
) -> Differences<T> {
    let (size, d, nu) = (l.size(), l.dim(), answer.nu);
    let (m1, m2, m3, m4) = m.sized(size).blocks();

    // ∇A at the standardised point, taken back to a = 0 so that an error in M₁ does not leak into m₂ and m₃.
    let a = location(size, nu);
    let mut image = diagonal_gradient(size, &a, LAMBDA, PSI, nu);
    for i in 0..d {
        image.m3 += a[i] * (image.m1[i] * a[i] + image.m2[i]);
        image.m2[i] += image.m1[i] * 2.0 * a[i];
    }

    // The input, about μ₀.
    let mut centred_m2 = symmetric_times(size, m1, &answer.mu0);
    for (entry, &m2_i) in centred_m2.iter_mut().zip(m2) {
        *entry = m2_i + *entry * 2.0;
    }
    let m3 = m3 + (dot(&answer.mu0, m2) + dot(&answer.mu0, &centred_m2)) * 0.5;

    let (m1, trace) = match coverage {
        Coverage::Full => full(l, m1, &image.m1, nu),
        Coverage::Probes => (probed(l, m1, &image.m1, nu), T::from(0.0)),
    };
    let mut m2 = l.transpose_times(&centred_m2);
    let stretch = (answer.lambda * (LAMBDA * PSI).recip()).sqrt();
    let per_deviation = (T::from(LAMBDA * PSI) / nu).sqrt();
    for i in 0..d {
        m2[i] = (m2[i] * stretch - image.m2[i]) * per_deviation;
    }
    let m4 = m4 + l.ln_det() * 0.5 - d as f64 * LN_2;
    Differences {
        m1: m1 + image.off_diagonal.abs() * PSI.recip(),
        m2: dot(&m2, &m2).sqrt(),
        m3: (m3 * answer.lambda - image.m3 * LAMBDA).abs() * (2.0 / d as f64),
        // An error in Ψ/ν moves m₄ by its trace, which must not hide one in ν.
        m4: ((m4 - image.m4) * 2.0 - trace).abs(),
    }
}

/// a: under half a standard deviation from 0, with unequal entries, and with λaaᵀ smaller than Ψ.
#[inline(always)]
fn location<T: Point, N: Size<T>>(size: N, nu: T) -> N::Vector {
    let step = (nu.or_more(1.0) * size.get() as f64).sqrt().recip();
    let mut a = size.zero_vector();
    for (i, entry) in a.iter_mut().enumerate() {
        *entry = step * if i % 2 == 0 { 0.5 } else { -0.3 };
    }
    a
}

/// The norm and the trace of E = −2(LᵀM₁L − 4·diag(image))/ν.
#[inline(always)]
fn full<T: Point, N: PlainSize<T>>(l: &Cholesky<T, N>, m1: &[T], image: &[T], nu: T) -> (T, T) {
    let (d, factor) = (l.dim(), T::from(-2.0) / nu);
    let (mut e, mut trace) = (l.congruence(m1), T::from(0.0));
    for i in 0..d {
        e[i * (d + 1)] -= image[i] * PSI;
        trace += e[i * (d + 1)];
    }
    scale(&mut e, factor);
    (dot(&e, &e).sqrt(), trace * factor)
}

/// An estimate of that norm: over vectors v with entries of variance 1, the mean of |Ev|² is its
/// square.
fn probed<T: Point, N: Size<T>>(l: &Cholesky<T, N>, m1: &[T], image: &[T], nu: T) -> T {
    let square = |seed: u64| {
        let v = probe(l.size(), seed);
        let mut e = l.transpose_times(&symmetric_times(l.size(), m1, &l.times(&v)));
        for i in 0..l.dim() {
            e[i] = (e[i] - image[i] * PSI * v[i]) * (T::from(2.0) / nu);
        }
        dot(&e, &e)
    };
    ((square(1) + square(2)) * 0.5).sqrt()
}

/// Entries with scrambled signs, and sizes from ½ to 1½, so that no coordinate is left out.
fn probe<T: Point, N: Size<T>>(size: N, seed: u64) -> N::Vector {
    let (mut rng, mut v) = (Xoshiro256PlusPlus::seed_from_u64(seed), size.zero_vector());
    for entry in v.iter_mut() {
        let uniform = 2.0 * rng.random::<f64>() - 1.0;
        *entry = T::from(uniform + 0.5_f64.copysign(uniform));
    }
    v
}
