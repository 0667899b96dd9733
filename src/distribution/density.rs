//! Log density and entropy.
//!
//! The terms of ⟨η, s⟩ − A(η) grow like ν ln ν while their sum stays small, so they are regrouped:
//!
//! ```text
//! ln IW(Σ) = −(ν/2) D(Ψ/ν, Σ) − R(ν) − ((d + 1)/2) ln|Σ|,
//! ```
//!
//! with D the log-determinant divergence, and R the part of A that depends on ν alone.

use ndarray::{ArrayRef1, ArrayRef2};
use statrs::consts::{LN_PI, LN_SQRT_2PI};

use super::Draw;
use crate::error::Result;
use crate::log_partition::potential;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{dot, flat};
use crate::math::special::{SERIES_FROM, exp_remainder, ln_ratio, stirling_remainder};
use crate::math::validate;
use crate::params::Niw;
use crate::reverse::root::g;

impl Niw {
    /// The log density at (μ, Σ), with respect to μ and the lower triangle of Σ.
    ///
    /// # Errors
    /// If a shape is wrong, an entry is not finite, Σ is not symmetric and positive definite, or
    /// the result overflows.
    pub fn ln_pdf(&self, mu: &ArrayRef1<f64>, sigma: &ArrayRef2<f64>) -> Result<f64> {
        validate::array("μ", mu, &[self.dim()])?;
        self.ln_pdf_factored(mu, &Cholesky::of_input("Σ", sigma, self.dim())?)
    }

    /// The log density at a draw, from its factor, so that a nearly singular Σ works too.
    ///
    /// # Errors
    /// If the dimensions differ, or the result overflows.
    pub fn ln_pdf_of_draw(&self, draw: &Draw) -> Result<f64> {
        validate::same_dimension(self.dim(), draw.mu().len())?;
        self.ln_pdf_factored(draw.mu(), &draw.factor())
    }

    /// The differential entropy, in nats. It grows like 1/(ν − d + 1), so it is infinite in `f64` for
    /// ν below about 1e-308.
    pub fn entropy(&self) -> f64 {
        let normal = self.dim() as f64 * (LN_SQRT_2PI + 0.5 - 0.5 * self.lambda().ln());
        self.entropy_with_base(self.dim() + 2) + normal
    }

    fn ln_pdf_factored(&self, mu: &ArrayRef1<f64>, sigma: &Cholesky) -> Result<f64> {
        let constant = self.dim() as f64 * (0.5 * self.lambda().ln() - LN_SQRT_2PI);
        let exponent = self.lambda() * sigma.squared_distance(mu, flat(self.mu0()));
        let normal = constant - 0.5 * (sigma.ln_det() + exponent);
        validate::result("the log density", normal + self.sigma_ln_pdf(sigma))
    }

    /// The log density of the inverse-Wishart factor.
    pub(crate) fn sigma_ln_pdf(&self, sigma: &Cholesky) -> f64 {
        let (d, nu) = (self.dim(), self.nu());
        -0.5 * nu * ln_det_divergence((self.factor(), nu), (sigma, 1.0))
            - nu_term(d, nu)
            - 0.5 * (d + 1) as f64 * sigma.ln_det()
    }

    /// −E ln[|Σ|^(−power/2) exp(−(ν/2)D − R)]. With power d + 1 it is the entropy of Σ alone.
    pub(super) fn entropy_with_base(&self, power: usize) -> f64 {
        let (d, nu) = (self.dim(), self.nu());
        let g = g(d, self.gap());
        if !g.is_finite() {
            return f64::INFINITY;
        }
        let mean_ln_det_sigma = self.factor().ln_det() - d as f64 * nu.ln() + g;
        nu_term(d, nu) + 0.5 * nu * g + 0.5 * power as f64 * mean_ln_det_sigma
    }
}

/// D(X, Y) = tr(Y⁻¹X) − ln|Y⁻¹X| − d, where each matrix is given as (factor, divisor).
///
/// No term is negative, and all are exactly 0 for equal arguments.
pub(super) fn ln_det_divergence(x: (&Cholesky, f64), y: (&Cholesky, f64)) -> f64 {
    let ((x, x_divisor), (y, y_divisor)) = (x, y);
    let (ln_scale, root_scale) = (
        ln_ratio(y_divisor, x_divisor),
        y_divisor.sqrt() / x_divisor.sqrt(),
    );
    let column_sum = |j: usize| {
        let mut column = x.column(j).to_vec();
        let on_diagonal = exp_remainder(2.0 * ln_ratio(column[0], y.column(j)[0]) + ln_scale);
        y.solve_lower(&mut column);
        column.iter_mut().for_each(|entry| *entry *= root_scale);
        on_diagonal + dot(&column[1..], &column[1..])
    };
    (0..x.dim()).map(column_sum).sum()
}

/// R(ν) = ln Γ_d(ν/2) − (dν/2)(ln(ν/2) − 1). Its derivative is −g/2.
pub(super) fn nu_term(d: usize, nu: f64) -> f64 {
    let (dim, half_nu) = (d as f64, nu / 2.0);
    if half_nu - (dim - 1.0) / 2.0 < SERIES_FROM {
        return potential(d, dim * nu.ln(), 1.0, nu) + dim * (half_nu - LN_SQRT_2PI);
    }
    // Stirling's series lets the large terms cancel on paper.
    let term = |i: usize| {
        let half_i = i as f64 / 2.0;
        let a = half_nu - half_i;
        (a - 0.5) * (-half_i / half_nu).ln_1p() + half_i - (half_i + 0.5) * half_nu.ln()
            + stirling_remainder(a)
    };
    dim * (LN_SQRT_2PI + (dim - 1.0) / 4.0 * LN_PI) + (0..d).map(term).sum::<f64>()
}
