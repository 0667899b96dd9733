"""The reverse map, its check and its derivative. With S = −2M₁ and c = ln|S| − 2m₄:

    M = m₂S⁻¹,    K⁻¹ = −(2m₃ + Mm₂ᵀ)/d,    Ψ = νS⁻¹,    g(ν) = c.

The rounding errors and the check's scales are those of `src/reverse/rounding.rs` and `check.rs`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from niw._arrays.framework import Blocks, Framework, Tensor
from niw._arrays.linear import Definite, diagonal, factorised, inverse, product, scaled, solve, symmetric, total
from niw._arrays.partition import partials
from niw._arrays.special import SERIES_FROM, g_and_slope
from niw._arrays.standard import Standard, shifted_moments, shifted_natural

# From `_start`, Newton's method needs no more.
MOST_STEPS = 5

# A margin must exceed its rounding error this many times, or it counts as zero.
SAFETY = 3

# The check's tolerance, in units of the rounding error of a sum of d terms.
SLACK = 4


class ClosedForms(NamedTuple):
    covariance: Tensor
    mean: Tensor
    row_cov: Definite
    k: Tensor
    c: Tensor


def closed_forms(xp: Framework, m: Blocks) -> ClosedForms:
    m1, m2, m3, m4 = m
    s = factorised(xp, symmetric(m1) * -2.0)
    white = solve(xp, s.lower, m2.mT)
    row_cov = factorised(xp, (symmetric(m3) * 2.0 + product(xp, white.mT, white)) * (-1 / m2.shape[-1]))
    mean = solve(xp, s.lower, white, transposed=True).mT
    k = 1.0 / row_cov.matrix if m2.shape[-2] == 1 else inverse(xp, row_cov.lower)
    return ClosedForms(inverse(xp, s.lower), mean, row_cov, k, s.ln_det - m4 * 2.0)


def _start(xp: Framework, d: int, c: Tensor) -> Tensor:
    """The root of the model g ≈ 2/x + (T − 2)/(x + b), T = d(d + 1)/2, as in `src/reverse/root.rs`."""
    triangle, edge = d * (d + 1) / 2, d + math.log(d)
    if d == 1:
        b = c / (c * (c * 6.2 + 11.8) + 9.0) + 1 / 3
    else:
        far = d * (4 * d * d - 3 * d - 5) / (12 * (triangle - 2))
        b = xp.np.clip(c / edge, None, 1.0) ** 2 * ((triangle - 2) / edge - far) + far
    linear = triangle - c * b
    size = abs(linear) + xp.np.sqrt(linear * linear + b * c * 8.0)
    return xp.np.where(linear > 0, size / (c * 2.0), b * 4.0 / size)


def _root(xp: Framework, d: int, c: Tensor) -> Tensor:
    """x = ν − (d − 1), by Newton's method in 1/x. A relative step leaves at most its square as the error."""
    last_step = math.sqrt(xp.np.finfo(c.dtype).eps) / 2

    def step(x: Tensor) -> tuple[Tensor, Tensor]:
        value, slope = g_and_slope(xp, d, x)
        f = c - value
        return x - f * x / (slope * x + f), ~(abs(f) > x * slope * last_step)

    return xp.iterate(step, _start(xp, d, c), MOST_STEPS)


def _residuals(xp: Framework, m: Blocks, answer: Blocks) -> Blocks:
    """How far ∇A of the answer is from each block of m, about the answer's mean and in units that Ψ and K fix."""
    psi, mean, k, nu = answer
    (rows, d), ln_det_psi = mean.shape[-2:], factorised(xp, psi).ln_det
    by_psi, by_k, by_nu = partials(xp, rows, d, ln_det_psi, factorised(xp, k).ln_det, nu)
    m1, m2, m3, m4 = shifted_moments(xp, (symmetric(m[0]), m[1], symmetric(m[2]), m[3]), -mean)

    def from_identity(a: Tensor) -> Tensor:
        """The root of the sum of the squared eigenvalues of A − I."""
        excess = a - xp.eye(a.shape[-1], a)
        return xp.np.sqrt(abs(total(excess * excess.mT)))

    return (
        from_identity(scaled(product(xp, m1, psi), 1.0 / by_psi)),
        xp.np.sqrt(abs(total(product(xp, k, m2) * product(xp, m2, psi)) / nu)),
        from_identity(product(xp, m3, k) / by_k),
        abs(m4 - by_nu) * 2.0,
    )


def checked(xp: Framework, m: Blocks, precision: float) -> Blocks:
    """Ψ, M, K, ν, the rounding errors of M, K, Ψ and ν, and the resolution. All are NaN for an item with no answer."""
    np, (m1, m2, m3, m4) = xp.np, m
    d, spacing = m2.shape[-1], float(np.finfo(m4.dtype).eps)
    forms = closed_forms(xp, m)
    x = _root(xp, d, forms.c)
    nu, slope = x + (d - 1), g_and_slope(xp, d, x)[1]
    answer = scaled(forms.covariance, nu), forms.mean, forms.k, nu

    # How far a relative change of 1 in each entry of m moves the closed forms.
    s_diagonal, k_diagonal = diagonal(m1) * -2.0, diagonal(forms.k)
    kappa = (s_diagonal * diagonal(forms.covariance)).sum(-1)
    q = ((forms.mean**2 * s_diagonal[..., None, :]).sum(-1) * k_diagonal).sum(-1)
    of_mean = np.clip(np.sqrt(kappa * q), 1.0, None)
    of_k = ((abs(diagonal(m3)) * k_diagonal).sum(-1) * 4.0 + q) / d
    of_c = kappa + abs(forms.c + m4 * 2.0) + abs(m4) * 2.0

    # The arithmetic rounds as well as the input.
    epsilon = max(precision + spacing / 2, spacing)
    of_g = xp.cast(nu < 2 * SERIES_FROM, nu.dtype) * (2 * spacing)
    nu_error = (of_c * epsilon + of_g) / (slope * nu) + spacing
    errors = of_mean * epsilon, of_k * epsilon, kappa * epsilon + nu_error, nu_error
    is_fixed = (
        (of_k * epsilon < 1 / SAFETY) & (forms.c > of_c * (SAFETY * epsilon)) & (kappa * epsilon < 1) & (nu > d - 1)
    )

    scales = kappa, of_mean, of_k * 0.5 + q * (1.5 / d), of_c + abs(np.log(nu * 0.5)) * (2 * d) + forms.c + nu * slope
    roundings = 2 + math.sqrt(d)
    ok = is_fixed
    for residual, scale in zip(_residuals(xp, m, answer), scales, strict=True):
        ok = ok & (residual <= scale * (SLACK * roundings * spacing))

    def upwards(part: Tensor, whole: Tensor) -> Tensor:
        return np.where(part < whole, part / (whole - part), math.inf)

    unseen = [scale * (2 * roundings * (SLACK * spacing + (epsilon - spacing) / 2)) for scale in scales]
    of_k_and_nu = np.maximum(upwards(unseen[2], 1.0), upwards(unseen[3], slope * x) * (x / nu))
    resolution = np.maximum(np.maximum(unseen[0], unseen[1]), of_k_and_nu)
    matrices = [np.where(ok[..., None, None], block, math.nan) for block in answer[:3]]
    return *matrices, *[np.where(ok, number, math.nan) for number in (nu, *errors, resolution)]


def tangents(xp: Framework, answer: Blocks, direction: Blocks) -> tuple[Blocks, Blocks]:
    """How (Ψ, M, K, ν) and η move as m moves: the differential of the closed forms about M, and of g(ν) = c."""
    psi, mean, k, nu = answer
    v1, v2, v3, v4 = direction
    v1, v2, v3, v4 = shifted_moments(xp, (symmetric(v1), v2, symmetric(v3), v4), -mean)
    d, covariance = mean.shape[-1], scaled(psi, 1.0 / nu)
    of_nu = (total(covariance * v1) + v4) * (2.0 / g_and_slope(xp, d, nu - (d - 1))[1])
    of_psi = scaled(covariance, of_nu) + symmetric(product(xp, product(xp, psi, v1), covariance)) * 2.0
    of_mean, of_k = product(xp, v2, covariance), product(xp, product(xp, k, v3), k) * (2 / d)
    return (of_psi, of_mean, of_k, of_nu), shifted_natural(xp, (of_psi, product(xp, k, of_mean), of_k, of_nu), mean)


def inverse_fisher_product(xp: Framework, p: Standard, *direction: Tensor) -> Blocks:
    return tangents(xp, (p.psi.matrix, p.mean, p.k.matrix, p.nu), direction)[1]


def attached(xp: Framework, m1: Tensor, m2: Tensor, m3: Tensor, m4: Tensor, root: Tensor) -> Blocks:
    """(Ψ, M, K, ν) as plain functions of m, given the root ν. Three Newton steps make seven derivatives exact."""
    forms, d = closed_forms(xp, (m1, m2, m3, m4)), m2.shape[-1]
    x = root - (d - 1)
    value, slope = g_and_slope(xp, d, x)
    c = value + (forms.c - xp.detach(forms.c))
    x = x + (value - c) / slope
    for _ in range(2):
        value, slope = g_and_slope(xp, d, x)
        x = x + (value - c) / slope
    return scaled(forms.covariance, x + (d - 1)), forms.mean, forms.k, x + (d - 1)
