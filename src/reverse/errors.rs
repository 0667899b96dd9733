//! One figure of error for each parameter.

use std::fmt;

/// One of the four standard parameters. It prints as its symbol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Parameter {
    /// μ₀.
    Mu0,
    /// λ.
    Lambda,
    /// Ψ.
    Psi,
    /// ν.
    Nu,
}

impl fmt::Display for Parameter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Mu0 => "μ₀",
            Self::Lambda => "λ",
            Self::Psi => "Ψ",
            Self::Nu => "ν",
        })
    }
}

/// The size of the error in each parameter, on scales that do not depend on units.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ParameterErrors {
    pub(crate) mu0: f64,
    pub(crate) lambda: f64,
    pub(crate) psi: f64,
    pub(crate) nu: f64,
}

impl ParameterErrors {
    /// In μ₀, in standard deviations of μ: √(λν δᵀΨ⁻¹δ) for an error δ.
    pub fn mu0(&self) -> f64 {
        self.mu0
    }

    /// In λ, relative to λ.
    pub fn lambda(&self) -> f64 {
        self.lambda
    }

    /// In Ψ, relative to Ψ in the worst direction: the largest |xᵀ δΨ x| / xᵀΨx.
    pub fn psi(&self) -> f64 {
        self.psi
    }

    /// In ν, relative to ν.
    pub fn nu(&self) -> f64 {
        self.nu
    }

    /// The parameter with the largest error, and that error.
    pub fn worst(&self) -> (Parameter, f64) {
        let larger = |a: (Parameter, f64), b: (Parameter, f64)| if b.1 > a.1 { b } else { a };
        self.each()
            .into_iter()
            .fold((Parameter::Mu0, self.mu0), larger)
    }

    /// The decimal digits that the worst parameter keeps.
    pub fn digits(&self) -> u32 {
        (-self.worst().1.max(f64::EPSILON).log10()) as u32
    }

    pub(crate) fn of([mu0, lambda, psi, nu]: [f64; 4]) -> Self {
        Self {
            mu0,
            lambda,
            psi,
            nu,
        }
    }

    pub(crate) fn each(&self) -> [(Parameter, f64); 4] {
        [
            (Parameter::Mu0, self.mu0),
            (Parameter::Lambda, self.lambda),
            (Parameter::Psi, self.psi),
            (Parameter::Nu, self.nu),
        ]
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            mu0: self.mu0 + other.mu0,
            lambda: self.lambda + other.lambda,
            psi: self.psi + other.psi,
            nu: self.nu + other.nu,
        }
    }
}
