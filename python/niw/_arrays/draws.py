"""Draws as smooth functions of the parameters and of standard noise, by Bartlett's decomposition.

Neither framework's gamma sampler has a second derivative in its shape. So a gamma variable G(a) is built here, from
G(a) = G(a + 1) U^(1/a) with U uniform. Once the shape is large, ln G is a power series in a normal variable.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import polynomial

from niw._arrays.framework import Blocks, Framework, Tensor
from niw._arrays.linear import product, solve, symmetric
from niw._arrays.standard import Standard, sizes
from niw._types import Array, Shape

# With these, a quantile of G within six standard deviations is right to 1e-9.
BOOST, ORDER = 32, 16


def _quantile_series() -> tuple[tuple[float, ...], ...]:
    """Row k is the polynomial Pₖ(ε) in z = ln(G/a) = Σ Pₖ(ε) a^(−k/2), where G and the normal ε are at one quantile.

    Equal probabilities mean that z″ + εz′ = a(eᶻ − 1)z′². Each power of a in that gives Pₖ″ − εPₖ′ − Pₖ from the rows before.
    """
    size = ORDER + 3

    def times(a: Array, b: Array) -> Array:
        a, b = (np.pad(each, ((0, 0), (0, size))).ravel() for each in (a, b))
        return np.convolve(a, b).astype(float)[: 2 * size * size].reshape(size, 2 * size)[:, :size]

    n, z = np.arange(size), np.zeros((size, size))
    operator = np.diag(n[2:] * (n[2:] - 1.0), 2) - np.diag(n + 1.0)
    z[1, 1] = 1
    for k in range(2, ORDER + 1):
        slope, power, exponential = np.pad(polynomial.polyder(z, axis=1).astype(float), ((0, 0), (0, 1))), z, z
        for j in range(2, k + 1):
            power = times(power, z) / j
            exponential = exponential + power
        z[k] = np.linalg.solve(operator, times(exponential, times(slope, slope))[k + 2])
    return tuple(map(tuple, z[: ORDER + 1, : ORDER + 1].tolist()))


SERIES = _quantile_series()


def ln_gamma_quantile(xp: Framework, a: Tensor, normal: Tensor) -> Tensor:
    """For a of at least BOOST."""
    powers = xp.constant([float(k) for k in range(ORDER + 1)], a)
    coefficients = xp.einsum("...k,kn->...n", a[..., None] ** (powers * -0.5), xp.constant(SERIES, a))
    return xp.np.log(a) + (coefficients * xp.detach(normal)[..., None] ** powers).sum(-1)


def noise_shapes(shape: Shape, rows: int, d: int) -> tuple[Shape, Shape]:
    """Of the normal and of the exponential variables that `draw` takes."""
    return (*shape, d + rows, d), (*shape, d, BOOST)


def draw(xp: Framework, p: Standard, normal: Tensor, exponential: Tensor) -> Blocks:
    """B and Σ = TTᵀ. Here T = L A⁻ᵀ, where Ψ = LLᵀ, and AAᵀ is Wishart(I, ν) with A lower triangular."""
    d = sizes(p)[1]
    square, for_b = normal[..., :d, :], normal[..., d:, :]
    shapes = (p.nu[..., None] - xp.constant([float(i) for i in range(d)], p.nu)) * 0.5
    passed = shapes[..., None] + xp.constant([float(k) for k in range(BOOST)], p.nu)
    ln_gamma = ln_gamma_quantile(xp, shapes + BOOST, square.diagonal(0, -2, -1)) - (exponential / passed).sum(-1)
    chi = xp.np.exp(ln_gamma * 0.5) * 2**0.5
    t = solve(xp, xp.np.tril(square, -1) + xp.eye(d, chi) * chi[..., None], p.psi.lower.mT).mT
    b = p.mean + product(xp, solve(xp, p.k.lower, for_b, transposed=True), t.mT)
    return b, symmetric(product(xp, t, t.mT))
