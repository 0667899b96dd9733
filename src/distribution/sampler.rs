//! Sampling by Bartlett's decomposition, ordered so that the result is a Cholesky factor.
//!
//! Let B be lower triangular, with Bᵢᵢ² ~ χ²(x + i), x = ν − (d − 1), and standard normals below the
//! diagonal. Then BᵀB is Wishart(I, ν), and L = chol(Ψ)·B⁻¹ is the Cholesky factor of Σ.

use ndarray::{Array1, Array2};
use rand::distr::{Distribution, OpenClosed01};
use rand::{Rng, RngExt};
use statrs::distribution::{Gamma, Normal};

use super::{InverseWishart, StudentT};
use crate::error::{Error, Result};
use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_scaled, square};
use crate::math::validate;
use crate::params::Niw;

/// The bits in a uniform draw.
const UNIFORM_BITS: f64 = f64::MANTISSA_DIGITS as f64;

/// The binary exponents of `f64`, less 100 for the other random factors of a draw.
const USABLE_EXPONENT: f64 = (f64::MAX_EXP - 100) as f64;

/// A draw of Σ, held as its Cholesky factor so that a nearly singular one keeps its digits.
#[derive(Clone, Debug, PartialEq)]
pub struct SigmaDraw {
    cholesky: Array2<f64>,
}

impl SigmaDraw {
    /// The lower-triangular L with Σ = LLᵀ.
    pub fn cholesky(&self) -> &Array2<f64> {
        &self.cholesky
    }

    /// Σ = LLᵀ. For ν < d it is often singular to rounding, where L is not.
    ///
    /// # Errors
    /// If the product overflows.
    pub fn sigma(&self) -> Result<Array2<f64>> {
        let sigma = self.factor().product();
        validate::no_overflow("Σ = LLᵀ", sigma.iter().copied())?;
        Ok(square(self.cholesky.nrows(), sigma))
    }

    pub(crate) fn factor(&self) -> Cholesky {
        Cholesky::from_fn(self.cholesky.nrows(), |i, j| self.cholesky[[i, j]])
    }
}

/// A draw of (μ, Σ).
#[derive(Clone, Debug, PartialEq)]
pub struct Draw {
    mu: Array1<f64>,
    sigma: SigmaDraw,
}

impl Draw {
    /// μ.
    pub fn mu(&self) -> &Array1<f64> {
        &self.mu
    }

    /// The lower-triangular L with Σ = LLᵀ.
    pub fn cholesky(&self) -> &Array2<f64> {
        self.sigma.cholesky()
    }

    /// As [`SigmaDraw::sigma`].
    ///
    /// # Errors
    /// If the product overflows.
    pub fn sigma(&self) -> Result<Array2<f64>> {
        self.sigma.sigma()
    }

    pub(crate) fn factor(&self) -> Cholesky {
        self.sigma.factor()
    }
}

/// Draws from an [`InverseWishart`], through rand's [`Distribution`].
#[derive(Clone, Debug)]
pub struct InverseWishartSampler {
    psi: Cholesky,
    diagonal: Vec<Chi>,
}

/// Draws from an [`Niw`], through rand's [`Distribution`]. No draw is ever rejected.
///
/// ```
/// use niw::rand::{SeedableRng, distr::Distribution, rngs::Xoshiro256PlusPlus};
/// use niw::{Niw, ndarray::array};
///
/// let p = Niw::new(array![1.0, -2.0], 2.5, array![[4.0, 2.0], [2.0, 3.0]], 1.5)?;
/// let draw = p.sampler()?.sample(&mut Xoshiro256PlusPlus::seed_from_u64(1));
/// assert!(draw.cholesky()[[1, 1]] > 0.0);
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sampler {
    mu0: Array1<f64>,
    lambda: f64,
    sigma: InverseWishartSampler,
}

impl Niw {
    /// A sampler, also for d − 1 < ν < d.
    ///
    /// With x = ν − (d − 1), the first column of a draw's factor grows like U^(−1/x) for a uniform
    /// U ≥ 2⁻⁵³. It must stay below 2¹⁰²⁴, of which 2¹⁰⁰ is left to the other random factors, and
    /// s = max(1, √Ψᵢᵢ, √(Ψᵢᵢ/λ)) to the units. So x must be at least 53/(924 − log₂ s), which is
    /// 0.057 in ordinary units.
    ///
    /// Below x ≈ 0.3, some draws of μ are so large that their last bit hides λ, and a fit to them
    /// returns [`Error::MuLostToRounding`]. Their Σ is still exact.
    ///
    /// # Errors
    /// [`Error::NuNearEdge`] below that floor, or [`Error::Overflow`] if s alone is too large.
    pub fn sampler(&self) -> Result<Sampler> {
        Ok(Sampler {
            mu0: self.mu0().clone(),
            lambda: self.lambda(),
            sigma: InverseWishartSampler::new(self)?,
        })
    }
}

impl InverseWishart {
    /// A sampler, also for d − 1 < ν < d.
    ///
    /// # Errors
    /// As [`Niw::sampler`].
    pub fn sampler(&self) -> Result<InverseWishartSampler> {
        InverseWishartSampler::new(&self.0)
    }
}

impl InverseWishartSampler {
    fn new(niw: &Niw) -> Result<Self> {
        let largest = niw
            .psi()
            .diag()
            .fold(0.0, |largest: f64, &psi| largest.max(psi));
        let units = 0.5 * (largest.log2() - niw.lambda().log2().min(0.0)).max(0.0);
        if units >= USABLE_EXPONENT {
            return Err(Error::Overflow {
                name: "the draws of μ",
            });
        }
        let (gap, floor) = (niw.gap(), UNIFORM_BITS / (USABLE_EXPONENT - units));
        if gap < floor {
            return Err(Error::NuNearEdge {
                gap,
                floor,
                purpose: "sampling without overflow",
            });
        }
        let diagonal = (0..niw.dim()).map(|i| Chi::new(gap + i as f64)).collect();
        Ok(Self {
            psi: niw.factor().clone(),
            diagonal,
        })
    }
}

impl Distribution<SigmaDraw> for InverseWishartSampler {
    fn sample<R: Rng + ?Sized>(&self, rng: &mut R) -> SigmaDraw {
        // Solve LB = chol(Ψ) from the last column back, drawing each entry of B as it is needed.
        let d = self.psi.dim();
        let mut columns = vec![0.0; d * d];
        for j in (0..d).rev() {
            let (head, later) = columns.split_at_mut((j + 1) * d);
            let column = &mut head[j * d..];
            column[j..].copy_from_slice(self.psi.column(j));
            for (k, finished) in (j + 1..).zip(later.chunks_exact(d)) {
                add_scaled(
                    &mut column[k..],
                    -Normal::standard().sample(rng),
                    &finished[k..],
                );
            }
            let b_jj = self.diagonal[j].sample(rng);
            column[j..].iter_mut().for_each(|entry| *entry /= b_jj);
        }
        SigmaDraw {
            cholesky: Array2::from_shape_fn((d, d), |(i, j)| columns[j * d + i]),
        }
    }
}

/// Whole vectors. Below about 0.06 degrees of freedom, an entry can be beyond `f64`, and is then infinite.
impl Distribution<Array1<f64>> for StudentT {
    fn sample<R: Rng + ?Sized>(&self, rng: &mut R) -> Array1<f64> {
        let k = self.degrees_of_freedom();
        let z: Vec<f64> = self
            .location()
            .iter()
            .map(|_| Normal::standard().sample(rng))
            .collect();
        Array1::from(self.factor.times(&z)) * (k.sqrt() / Chi::new(k).sample(rng)) + self.location()
    }
}

impl Distribution<Draw> for Sampler {
    fn sample<R: Rng + ?Sized>(&self, rng: &mut R) -> Draw {
        let sigma = self.sigma.sample(rng);
        let spread = self.lambda.sqrt().recip();
        let z = Array1::from_shape_simple_fn(self.mu0.len(), || {
            spread * Normal::standard().sample(rng)
        });
        Draw {
            mu: sigma.cholesky.dot(&z) + &self.mu0,
            sigma,
        }
    }
}

/// The square root of a χ² variable.
#[derive(Clone, Debug)]
struct Chi {
    gamma: Gamma,
    /// Few degrees k are drawn as χ(k + 2)·U^(1/k), which is in range where χ² would underflow.
    exponent: Option<f64>,
}

impl Chi {
    fn new(degrees: f64) -> Self {
        let exponent = (degrees < 2.0).then(|| degrees.recip());
        let shape = degrees / 2.0 + if exponent.is_some() { 1.0 } else { 0.0 };
        Self {
            gamma: Gamma::new(shape, 1.0).expect("a positive, finite shape"),
            exponent,
        }
    }
}

impl Distribution<f64> for Chi {
    fn sample<R: Rng + ?Sized>(&self, rng: &mut R) -> f64 {
        let chi = (2.0 * self.gamma.sample(rng)).sqrt();
        self.exponent.map_or(chi, |exponent| {
            chi * rng.sample::<f64, _>(OpenClosed01).powf(exponent)
        })
    }
}
