//! The reverse map, from mean parameters to natural parameters.

mod check;
mod closed_forms;
mod derivative;
mod estimate;
pub(crate) mod root;

pub use check::Check;
pub use derivative::inverse_fisher_product;
pub use estimate::Estimate;
pub use root::{Root, solve_nu};

use crate::error::Result;
use crate::math::dense::unrolled_if_small;
use crate::params::Mean;
use closed_forms::Feasible;

/// The reverse map: the NIW whose mean parameters are `m`, checked by the AD forward map.
///
/// ```text
/// μ₀ = (−2M₁)⁻¹m₂,    λ = −d/(2m₃ + m₂ᵀμ₀),    Ψ = ν(−2M₁)⁻¹,
/// ν solves  f(ν) = ln|−2M₁| − 2m₄ − d ln(ν/2) + Σᵢ ψ((ν − i)/2) = 0.
/// ```
///
/// Newton's method finds ν, with f′ from dual numbers. When `m` is the average sufficient statistic
/// of some draws, the answer is their maximum-likelihood estimate; an
/// [`Accumulator`](crate::Accumulator) computes that more accurately.
///
/// # Errors
/// - No NIW has these moments: [`InfeasiblePrecision`], [`InfeasibleLambda`] or [`InfeasibleNu`].
/// - They lie on the boundary, to within rounding: [`LambdaUnbounded`] or [`NuUnbounded`].
/// - `f64` cannot hold the answer: [`NuNearEdge`], [`Overflow`] or [`TooIllConditioned`].
/// - The answer does not map back to `m`: [`CheckFailed`].
///
/// ```
/// use niw::Mean;
/// use niw::ndarray::array;
///
/// let m = Mean::new(array![[-0.75]], array![1.5], -1.0, 0.1)?;
/// let found = niw::reverse(&m)?;
/// assert!((found.niw().lambda() - 2.0).abs() < 1e-14);
/// assert!(found.check().is_some());
/// # Ok::<(), niw::Error>(())
/// ```
///
/// [`InfeasiblePrecision`]: crate::Error::InfeasiblePrecision
/// [`InfeasibleLambda`]: crate::Error::InfeasibleLambda
/// [`InfeasibleNu`]: crate::Error::InfeasibleNu
/// [`LambdaUnbounded`]: crate::Error::LambdaUnbounded
/// [`NuUnbounded`]: crate::Error::NuUnbounded
/// [`NuNearEdge`]: crate::Error::NuNearEdge
/// [`Overflow`]: crate::Error::Overflow
/// [`TooIllConditioned`]: crate::Error::TooIllConditioned
/// [`CheckFailed`]: crate::Error::CheckFailed
pub fn reverse(m: &Mean) -> Result<Estimate> {
    Reverse::new().run(m)
}

/// [`reverse`](crate::reverse()) with options.
///
/// ```
/// # use niw::{Mean, Reverse, ndarray::array};
/// # let m = Mean::new(array![[-0.75]], array![1.5], -1.0, 0.1)?;
/// let found = Reverse::new().check(false).run(&m)?;
/// assert!(found.check().is_none());
/// # Ok::<(), niw::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Reverse {
    check: bool,
}

impl Reverse {
    /// The defaults: the check is on.
    pub fn new() -> Self {
        Self { check: true }
    }

    /// Whether to run the AD forward map on the answer, which about doubles the time.
    pub fn check(self, check: bool) -> Self {
        Self { check }
    }

    /// Runs the reverse map.
    ///
    /// # Errors
    /// As [`reverse`](crate::reverse()).
    pub fn run(&self, m: &Mean) -> Result<Estimate> {
        self.run_with(m, &solve_nu)
    }

    /// The reverse map, with ν from `solve(d, c)`.
    pub(crate) fn run_with(
        &self,
        m: &Mean,
        solve: &dyn Fn(usize, f64) -> Result<Root>,
    ) -> Result<Estimate> {
        unrolled_if_small(
            m.dim(),
            #[inline(always)]
            |d| self.run_in(d, m, solve),
        )
    }

    #[inline(always)]
    fn run_in(
        &self,
        d: usize,
        m: &Mean,
        solve: &dyn Fn(usize, f64) -> Result<Root>,
    ) -> Result<Estimate> {
        let feasible = Feasible::new(m).map_err(|error| m.0.blame("m", error))?;
        let root = solve(d, feasible.c())?;
        let relative_error = feasible.relative_error(root);
        let niw = feasible.into_niw(root.nu())?;
        // η takes over the memory of the check, so that no more than two matrices are ever held.
        let (check, eta1, eta2) = if self.check {
            let (check, image) = Check::of(&niw, root, m)?;
            (Some(check), image.m1, image.m2)
        } else {
            (None, Vec::with_capacity(d * d), Vec::with_capacity(d))
        };
        Ok(Estimate {
            natural: niw.natural_in(eta1, eta2)?,
            niw,
            root,
            relative_error,
            check,
        })
    }
}

impl Default for Reverse {
    fn default() -> Self {
        Self::new()
    }
}
