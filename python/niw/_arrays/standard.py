"""The standard parameters, and what a shift of the mean does to η and to m."""

from __future__ import annotations

from typing import NamedTuple

from niw._arrays.framework import Blocks, Form, Framework, Tensor
from niw._arrays.linear import Definite, diagonal, factorised, inverse, product, solve, symmetric, total


class Standard(NamedTuple):
    """Σ is inverse-Wishart(Ψ, ν), and B is normal with the mean M and the covariance K⁻¹ ⊗ Σ."""

    psi: Definite
    mean: Tensor
    k: Definite
    nu: Tensor


def sizes(p: Standard) -> tuple[int, int]:
    """p and d."""
    return p.mean.shape[-2], p.mean.shape[-1]


def gap(p: Standard) -> Tensor:
    """x = ν − (d − 1), the distance from the edge of the domain."""
    return p.nu - (p.mean.shape[-1] - 1)


def lower_factor(xp: Framework, factor: Tensor) -> Tensor:
    """The lower triangle, with the sign of each column chosen to make the diagonal positive."""
    return xp.np.tril(factor) * xp.np.sign(diagonal(factor))[..., None, :]


def divided(xp: Framework, k: Definite, b: Tensor) -> Tensor:
    """K⁻¹B."""
    return b / k.matrix if k.matrix.shape[-1] == 1 else solve(xp, k.lower, solve(xp, k.lower, b), transposed=True)


def read(xp: Framework, form: Form, blocks: Blocks) -> Standard:
    matrix, mean, square, nu = blocks
    k = factorised(xp, symmetric(square))
    if form == "factor":
        lower = lower_factor(xp, matrix)
        return Standard(factorised(xp, product(xp, lower, lower.mT), lower), mean, k, nu)
    if form == "row_cov":
        k = factorised(xp, inverse(xp, k.lower))
    if form == "natural":
        linear, mean = mean, divided(xp, k, mean)
        matrix = matrix - product(xp, linear.mT, mean)
    return Standard(factorised(xp, symmetric(matrix)), mean, k, nu)


def witness(xp: Framework, p: Standard) -> Tensor:
    """A number that is finite exactly when p is a distribution."""
    return p.psi.ln_det + p.k.ln_det + xp.np.log(gap(p)) + total(p.mean * 0.0)


def shifted_natural(xp: Framework, eta: Blocks, shift: Tensor) -> Blocks:
    """From the natural parameters of B to those of B + shift. The map is linear, so it serves a direction too."""
    eta1, eta2, eta3, eta4 = eta
    pull = product(xp, eta3, shift)
    return eta1 + symmetric(product(xp, (eta2 * 2.0 + pull).mT, shift)), eta2 + pull, eta3, eta4


def shifted_moments(xp: Framework, m: Blocks, shift: Tensor) -> Blocks:
    """The same for mean parameters."""
    m1, m2, m3, m4 = m
    pull = product(xp, shift, m1)
    return m1, m2 - pull * 2.0, m3 + symmetric(product(xp, shift, (pull - m2).mT)), m4


def natural_blocks(xp: Framework, standard: Blocks) -> Blocks:
    """η = (Ψ + MᵀKM, KM, K, ν), from (Ψ, M, K, ν)."""
    psi, mean, k, nu = standard
    linear = product(xp, k, mean)
    # In this order an NIW's η₁ is symmetric to the bit, however a compiler fuses it. A loop could amplify any asymmetry.
    outer = (mean.mT * mean) * k if k.shape[-1] == 1 else symmetric(product(xp, mean.mT, linear))
    return psi + outer, linear, k, nu
