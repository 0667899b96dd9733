//! The Fisher information F = ∇²A(η) = Cov[s(μ, Σ)].

use ndarray::Array2;
use num_dual::{Dual64, HyperDual64};

use super::elementwise::Coordinate;
use super::gradient::gradient;
use super::value::{evaluate, factorise_psi, log_partition};
use crate::error::Result;
use crate::math::dense::flat;
use crate::math::validate;
use crate::params::{Blocks, Mean, Natural, Space, Units};

/// 232 coordinates, and about a second of work.
const LARGEST_DIMENSION: usize = 20;

/// F·v, where F = ∇²A(η): the derivative of [`forward`](crate::forward) along `direction`.
///
/// A dual number passes through the forward map, so it takes O(d³) time and O(d²) memory.
///
/// # Errors
/// As [`forward`](crate::forward); if the dimensions differ; or on underflow.
pub fn fisher_product(eta: &Natural, direction: &Natural) -> Result<Mean> {
    validate::same_dimension(eta.dim(), direction.dim())?;
    eta.0.validate("η")?;
    direction.0.validate("the direction")?;
    let product = |at: &Blocks, v: &Blocks| {
        let m = gradient(at.dim(), at.zip(v, Dual64::new).view())?;
        Ok(m.into_blocks().map(|m| m.eps))
    };
    let name = "the Fisher product";
    factorise_psi(eta.dim(), eta.0.view())?;
    if Units::are_moderate(&eta.0, &direction.0) {
        let product = product(&eta.0, &direction.0)?;
        return product.validate(name).map(|()| Mean(product));
    }
    let units = Units::of(eta.dim(), flat(eta.eta1()), eta.eta3());
    let at = units.divide(&eta.0);
    let may_underflow = Units::has_tiny_entries(eta.0.entries(), &at);
    units
        .through(name, (&direction.0, Space::Natural), may_underflow, |v| {
            product(&at, v)
        })
        .map(Mean)
}

/// The Fisher information ∇²A(η) as a dense matrix, by hyper-dual numbers with no matrix rule.
///
/// The d(d + 1)/2 + d + 2 free coordinates are, in order: the lower triangle of η₁ row by row
/// (11, 21, 22, 31, …), then η₂, η₃ and η₄. An off-diagonal coordinate moves both of its entries of
/// η₁. So the matrix is the covariance of s(μ, Σ) in that order, with −Σ⁻¹ᵢⱼ in the off-diagonal
/// places and −½Σ⁻¹ᵢᵢ in the diagonal ones.
///
/// # Errors
/// As [`forward`](crate::forward); or if d > 20, since the time is O(d⁷). [`fisher_product`] has no
/// such limit.
pub fn fisher_matrix(eta: &Natural) -> Result<Array2<f64>> {
    validate::dimension_at_most("the dense Fisher information", eta.dim(), LARGEST_DIMENSION)?;
    log_partition(eta)?;
    let units = Units::of(eta.dim(), flat(eta.eta1()), eta.eta3());
    let (at, exponents) = (units.divide(&eta.0), units.exponents());
    let may_underflow = Units::has_tiny_entries(eta.0.entries(), &at);
    let coordinates: Vec<Coordinate> = Coordinate::all(eta.dim()).collect();
    let mut fisher = Array2::zeros((coordinates.len(), coordinates.len()));
    for (a, first) in coordinates.iter().enumerate() {
        for (b, second) in coordinates[..=a].iter().enumerate() {
            let mut duals = at.map(HyperDual64::from_re);
            first.update(&mut duals, |x| x.eps1 = 1.0);
            second.update(&mut duals, |x| x.eps2 = 1.0);
            let exponent = -(first.of(&exponents) + second.of(&exponents)) as i32;
            let entry = Units::restore(
                "the Fisher information",
                evaluate(&duals)?.eps1eps2,
                exponent,
                may_underflow,
            )?;
            (fisher[[a, b]], fisher[[b, a]]) = (entry, entry);
        }
    }
    Ok(fisher)
}
