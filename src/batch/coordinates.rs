//! Between standard and natural parameters, for many items.

use ndarray::{Array1, Array2, Array3};

use super::{Estimates, Items, Naturals, Results, Standards};
use crate::error::Result;
use crate::math::cholesky::Cholesky;
use crate::math::dense::{add_outer, flat_mut};
use crate::math::validate;
use crate::params::{Natural, make_natural};

/// [`Niw::natural`](crate::Niw::natural) of each item, whose blocks are Ψ, μ₀, λ and ν.
///
/// This is arithmetic alone. It does not ask whether an item is a distribution, and NaN stays NaN.
pub fn natural(p: Items<'_>) -> Naturals {
    let (mut eta1, mut eta2, eta3, eta4) = p.to_owned();
    each_item(&mut eta1, &mut eta2, &eta3, |_, psi, mu0, lambda| {
        make_natural(psi, mu0, lambda)
    });
    Naturals {
        eta1,
        eta2,
        eta3,
        eta4,
    }
}

/// [`Natural::niw`] of each item, whose blocks are η₁ to η₄.
pub fn standard(eta: Items<'_>) -> Results<Standards> {
    let (mut psi, mut mu0, mut lambda, mut nu) = eta.to_owned();
    let (d, mut failures) = (eta.dim(), Vec::new());
    each_item(&mut psi, &mut mu0, &lambda, |index, psi, mu0, lambda| {
        mu0.iter_mut().for_each(|eta2| *eta2 /= lambda);
        add_outer(psi, -lambda, mu0);
        if eta.borrow(index).is_some() && require_proper(d, psi, lambda, nu[index]).is_ok() {
            return;
        }
        // The single call averages the triangles of η₁, or finds the cause.
        let item = eta.read(index, ["η₁", "η₂", "η₃", "η₄"]);
        match item.and_then(|item| Natural(item).niw()) {
            Ok(p) => psi.iter_mut().zip(p.psi()).for_each(|(to, &x)| *to = x),
            Err(cause) => {
                psi.fill(f64::NAN);
                mu0.fill(f64::NAN);
                failures.push((index, cause));
            }
        }
    });
    for (index, _) in &failures {
        (lambda[*index], nu[*index]) = (f64::NAN, f64::NAN);
    }
    let values = Standards {
        mu0,
        lambda,
        psi,
        nu,
    };
    Results { values, failures }
}

impl Estimates {
    /// The natural parameters, with NaN in the place of each item that failed.
    ///
    /// # Errors
    /// If the fields have been given shapes that do not fit each other.
    pub fn natural(&self) -> Result<Naturals> {
        Items::new(&self.psi, &self.mu0, &self.lambda, &self.nu).map(natural)
    }
}

fn require_proper(d: usize, psi: &[f64], lambda: f64, nu: f64) -> Result<()> {
    validate::no_overflow("η", psi.iter().copied().chain([lambda, nu]))?;
    validate::lambda_and_nu(d, lambda, nu)?;
    Cholesky::new(d, psi.to_vec()).map_err(|pivot| pivot.of("Ψ"))?;
    Ok(())
}

/// The smallest d are written out, since the loops over so few entries would cost more than their arithmetic.
#[inline(always)]
fn each_item(
    matrices: &mut Array3<f64>,
    vectors: &mut Array2<f64>,
    scalars: &Array1<f64>,
    mut item: impl FnMut(usize, &mut [f64], &mut [f64], f64),
) {
    #[inline(always)]
    fn of_size(
        d: usize,
        (matrices, vectors, scalars): (&mut [f64], &mut [f64], &Array1<f64>),
        item: &mut impl FnMut(usize, &mut [f64], &mut [f64], f64),
    ) {
        let blocks = matrices
            .chunks_exact_mut(d * d)
            .zip(vectors.chunks_exact_mut(d));
        for (index, (matrix, vector)) in blocks.enumerate() {
            item(index, matrix, vector, scalars[index]);
        }
    }
    let d = vectors.ncols();
    let blocks = (flat_mut(matrices), flat_mut(vectors), scalars);
    match d {
        2 => of_size(2, blocks, &mut item),
        4 => of_size(4, blocks, &mut item),
        _ => of_size(d, blocks, &mut item),
    }
}
