"""The log-partition function, for both frameworks, and its derivatives by dual numbers:

    A(η) = −(d/2) ln|K| − (ν/2) ln|Ψ| + (pd/2) ln 2π + (νd/2) ln 2 + ln Γ_d(ν/2).

About the mean M, η is (Ψ, 0, K, ν). So ∇A there needs one matrix rule, d ln|X| = ⟨X⁻¹, dX⟩, and a shift takes it to M.
"""

from __future__ import annotations

import math

from niw._arrays.dual import Dual, plain
from niw._arrays.framework import Blocks, Framework, Quantity, Tensor
from niw._arrays.linear import inverse_and_ln_det, scaled, symmetric
from niw._arrays.special import LN_SQRT_2PI, ln_multigamma
from niw._arrays.standard import Standard, divided, shifted_moments, shifted_natural, sizes


def potential(xp: Framework, p: int, d: int, ln_det_psi: Tensor, ln_det_k: Tensor, nu: Tensor) -> Tensor:
    half_nu = nu * 0.5
    return (
        ln_det_k * (-d / 2)
        - half_nu * (ln_det_psi - d * math.log(2))
        + ln_multigamma(xp, half_nu, d)
        + p * d * LN_SQRT_2PI
    )


def partials(xp: Framework, p: int, d: int, ln_det_psi: Tensor, ln_det_k: Tensor, nu: Tensor) -> Blocks:
    """The derivatives of A by ln|Ψ|, ln|K| and ν."""
    seeded = Dual(ln_det_psi, {"psi": 1.0}), Dual(ln_det_k, {"k": 1.0}), Dual(nu, {"nu": 1.0})
    slopes = potential(xp, p, d, *seeded).slopes
    return slopes["psi"], slopes["k"], slopes["nu"]


def log_partition(xp: Framework, p: Standard) -> Blocks:
    return (potential(xp, *sizes(p), p.psi.ln_det, p.k.ln_det, p.nu),)


def _gradient(xp: Framework, psi: tuple[Tensor, Tensor], mean: Tensor, k: tuple[Tensor, Tensor], nu: Tensor) -> Blocks:
    """Each matrix is given as its inverse and the logarithm of its determinant."""
    rows, d = plain(mean).shape[-2:]
    by_psi, by_k, by_nu = partials(xp, rows, d, psi[1], k[1], nu)
    return shifted_moments(xp, (scaled(psi[0], by_psi), mean * 0.0, scaled(k[0], by_k), by_nu), mean)


def mean_parameters(xp: Framework, p: Standard) -> Blocks:
    """∇A."""
    return _gradient(xp, inverse_and_ln_det(xp, p.psi), p.mean, inverse_and_ln_det(xp, p.k), p.nu)


def fisher_product(xp: Framework, p: Standard, v1: Tensor, v2: Tensor, v3: Tensor, v4: Tensor) -> Blocks:
    """∇²A v: a dual number passes through ∇A."""
    of_psi, linear, of_k, of_nu = shifted_natural(xp, (symmetric(v1), v2, symmetric(v3), v4), -p.mean)
    psi, k = inverse_and_ln_det(xp, p.psi, of_psi), inverse_and_ln_det(xp, p.k, of_k)
    m = _gradient(xp, psi, Dual(p.mean, {"v": divided(xp, p.k, linear)}), k, Dual(p.nu, {"v": of_nu}))
    m1, m2, m3, m4 = (block.slopes["v"] for block in m)
    return symmetric(m1), m2, m3, m4


BLOCK_RANKS = (2, 2, 2, 0)
FORWARD = Quantity(mean_parameters, ("natural",), (), BLOCK_RANKS)
