//! The three coordinate systems, as batches of tensors.
//!
//! Constructors check shapes and types. The maps check each item's values.

use candle_core::Tensor;

use super::batch::Batch;
use super::coordinates::{ToNatural, ToStandard};
use super::kernel::Kernel;
use crate::error::Result;

/// A batch of standard parameters, as in [`niw::Niw`](crate::Niw).
#[derive(Clone, Debug)]
pub struct Niw(pub(super) Batch);

/// A batch of natural parameters, as in [`niw::Natural`](crate::Natural).
#[derive(Clone, Debug)]
pub struct Natural(pub(super) Batch);

/// A batch of mean parameters, as in [`niw::Mean`](crate::Mean).
#[derive(Clone, Debug)]
pub struct Mean(pub(super) Batch);

impl Niw {
    /// Takes tensors of shapes `[..., d]`, `[...]`, `[..., d, d]` and `[...]`.
    ///
    /// # Errors
    /// If d = 0, the shapes do not broadcast, or the tensors are not all `f32` or all `f64`.
    pub fn new(mu0: &Tensor, lambda: &Tensor, psi: &Tensor, nu: &Tensor) -> Result<Self> {
        Batch::new(["Ψ", "μ₀", "λ", "ν"], [psi, mu0, lambda, nu]).map(Self)
    }

    /// μ₀, of shape `[..., d]`.
    pub fn mu0(&self) -> &Tensor {
        &self.0.parts[1]
    }

    /// λ, of shape `[...]`.
    pub fn lambda(&self) -> &Tensor {
        &self.0.parts[2]
    }

    /// Ψ, of shape `[..., d, d]`.
    pub fn psi(&self) -> &Tensor {
        &self.0.parts[0]
    }

    /// ν, of shape `[...]`.
    pub fn nu(&self) -> &Tensor {
        &self.0.parts[3]
    }

    /// The natural parameters. Gradients flow through it.
    ///
    /// # Errors
    /// If an item is not valid for [`niw::Niw::new`](crate::Niw::new), or overflows.
    pub fn natural(&self) -> Result<Natural> {
        ToNatural::map(&self.0).map(Natural)
    }
}

impl Natural {
    /// Takes tensors of shapes `[..., d, d]`, `[..., d]`, `[...]` and `[...]`.
    ///
    /// # Errors
    /// As [`Niw::new`].
    pub fn new(eta1: &Tensor, eta2: &Tensor, eta3: &Tensor, eta4: &Tensor) -> Result<Self> {
        Batch::new(["η₁", "η₂", "η₃", "η₄"], [eta1, eta2, eta3, eta4]).map(Self)
    }

    /// η₁, of shape `[..., d, d]`.
    pub fn eta1(&self) -> &Tensor {
        &self.0.parts[0]
    }

    /// η₂, of shape `[..., d]`.
    pub fn eta2(&self) -> &Tensor {
        &self.0.parts[1]
    }

    /// η₃, of shape `[...]`.
    pub fn eta3(&self) -> &Tensor {
        &self.0.parts[2]
    }

    /// η₄, of shape `[...]`.
    pub fn eta4(&self) -> &Tensor {
        &self.0.parts[3]
    }

    /// The standard parameters. Gradients flow through it.
    ///
    /// # Errors
    /// If an item is not proper (see [`niw::Natural::niw`](crate::Natural::niw)).
    pub fn niw(&self) -> Result<Niw> {
        ToStandard::map(&self.0).map(Niw)
    }
}

impl Mean {
    /// Takes tensors of shapes `[..., d, d]`, `[..., d]`, `[...]` and `[...]`.
    ///
    /// # Errors
    /// As [`Niw::new`].
    pub fn new(m1: &Tensor, m2: &Tensor, m3: &Tensor, m4: &Tensor) -> Result<Self> {
        Batch::new(["M₁", "m₂", "m₃", "m₄"], [m1, m2, m3, m4]).map(Self)
    }

    /// M₁, of shape `[..., d, d]`.
    pub fn m1(&self) -> &Tensor {
        &self.0.parts[0]
    }

    /// m₂, of shape `[..., d]`.
    pub fn m2(&self) -> &Tensor {
        &self.0.parts[1]
    }

    /// m₃, of shape `[...]`.
    pub fn m3(&self) -> &Tensor {
        &self.0.parts[2]
    }

    /// m₄, of shape `[...]`.
    pub fn m4(&self) -> &Tensor {
        &self.0.parts[3]
    }
}
