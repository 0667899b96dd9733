"""Densities, divergences and conjugate updates.

The terms of ⟨η, s⟩ − A(η) grow like ν ln ν while their sum stays small, so they are regrouped as in `src/distribution`:

    ln IW(Σ) = −(ν/2) D(Ψ/ν, Σ) − R(ν) − ((d + 1)/2) ln|Σ|,

with D the log-determinant divergence, and R the part of A that depends on ν alone.
"""

from __future__ import annotations

import math

from numpy.polynomial.legendre import leggauss

from niw._arrays.framework import Blocks, Framework, Tensor
from niw._arrays.linear import cholesky, diagonal, factorised, inverse, product, scaled, solve, symmetric, total
from niw._arrays.partition import partials
from niw._arrays.special import LN_SQRT_2PI, g, halves, ln_gamma_ratio, over, stirling_remainder
from niw._arrays.standard import Standard, divided, gap, natural_blocks, sizes

# Gauss-Legendre quadrature on [0, 1]. The first node, which has no weight, is the start of the interval.
NODES = [0.0, *((leggauss(8)[0] + 1) / 2).tolist()]
WEIGHTS = [0.0, *(leggauss(8)[1] / 2).tolist()]


def standard(xp: Framework, p: Standard) -> Blocks:
    return p.psi.matrix, p.mean, p.k.matrix, p.nu


def natural(xp: Framework, p: Standard) -> Blocks:
    return natural_blocks(xp, standard(xp, p))


def inverted(xp: Framework, a: Tensor) -> Blocks:
    return (inverse(xp, cholesky(xp, a)),)


def statistic(xp: Framework, b: Tensor, sigma: Tensor) -> Blocks:
    s = factorised(xp, symmetric(sigma))
    white = solve(xp, s.lower, b.mT)
    linear = solve(xp, s.lower, white, transposed=True).mT
    return inverse(xp, s.lower) * -0.5, linear, product(xp, white.mT, white) * -0.5, s.ln_det * -0.5


def mean(xp: Framework, p: Standard) -> Blocks:
    excess = gap(p) - 2.0
    return p.mean, scaled(p.psi.matrix, 1.0 / xp.np.where(excess > 0, excess, math.nan))


def mode(xp: Framework, p: Standard) -> Blocks:
    return p.mean, scaled(p.psi.matrix, 1.0 / (p.nu + (sum(sizes(p)) + 1)))


def _ln_det_divergence(xp: Framework, x: Tensor, y: Tensor, ratio: Tensor) -> Tensor:
    """D(X, Y) = tr(Y⁻¹X) − ln|Y⁻¹X| − d, for X = ratio × xxᵀ and Y = yyᵀ. No term is negative."""
    logs = xp.np.log((diagonal(x) / diagonal(y)) ** 2 * ratio[..., None])
    on_diagonal = (xp.np.expm1(logs) - logs).sum(-1)
    return on_diagonal if x.shape[-1] == 1 else on_diagonal + total(xp.np.tril(solve(xp, y, x), -1) ** 2) * ratio


def _nu_term(xp: Framework, d: int, nu: Tensor) -> Tensor:
    """R(ν) = ln Γ_d(ν/2) − (dν/2)(ln(ν/2) − 1), with the large terms of Stirling's series cancelled on paper."""

    def term(half_nu: Tensor, half: Tensor) -> Tensor:
        a = half_nu - half
        return half - (a - 0.5) * xp.np.log1p(half / a) + stirling_remainder(xp, a)

    constant = d * (LN_SQRT_2PI + (d - 1) / 4 * math.log(math.pi))
    return over(xp, term, nu * 0.5, halves(d)) - xp.np.log(nu * 0.5) * (d * (d + 1) / 4) + constant


def _squared_distance(xp: Framework, difference: Tensor, k_lower: Tensor, lower: Tensor) -> Tensor:
    """tr(K Δ (LLᵀ)⁻¹ Δᵀ)."""
    return total(product(xp, solve(xp, lower, difference.mT), k_lower) ** 2)


def logpdf(xp: Framework, p: Standard, b: Tensor, sigma: Tensor) -> Blocks:
    (rows, d), s = sizes(p), factorised(xp, symmetric(sigma))
    exponent = p.nu * _ln_det_divergence(xp, p.psi.lower, s.lower, 1.0 / p.nu)
    exponent = exponent + _squared_distance(xp, b - p.mean, p.k.lower, s.lower)
    constant = p.k.ln_det * (d / 2) - rows * d * LN_SQRT_2PI - _nu_term(xp, d, p.nu)
    return (constant - (exponent + s.ln_det * (d + 1 + rows)) * 0.5,)


def entropy(xp: Framework, p: Standard) -> Blocks:
    rows, d = sizes(p)
    excess = g(xp, d, gap(p))
    mean_ln_det_sigma = p.psi.ln_det - xp.np.log(p.nu) * d + excess
    normal = rows * d * (LN_SQRT_2PI + 0.5) - p.k.ln_det * (d / 2)
    return (_nu_term(xp, d, p.nu) + (p.nu * excess + mean_ln_det_sigma * (d + 1 + rows)) * 0.5 + normal,)


def _nu_divergence(xp: Framework, p: Standard, q: Standard) -> Tensor:
    """R(ν_q) − R(ν_p) + (ν_q − ν_p) g(ν_p)/2. Where that cancels, it is the integral of (g(ν_p) − g)/2, in ln x."""
    np, d, start, length = xp.np, sizes(p)[1], gap(p), q.nu - p.nu
    is_near = (length < start * 1.5) & (length > start * -0.6)
    span = np.log1p(np.where(is_near, length / start, 0.0))
    x = start[..., None] * np.exp(span[..., None] * xp.constant(NODES, span))
    values = g(xp, d, x)
    integral = ((values[..., :1] - values) * x * xp.constant(WEIGHTS, x)).sum(-1) * span
    ends = _nu_term(xp, d, np.stack([np.broadcast_to(each.nu, length.shape) for each in (p, q)]))
    return np.where(is_near, integral * 0.5, ends[1] - ends[0] + length * values[..., 0] * 0.5)


def kl(xp: Framework, p: Standard, q: Standard) -> Blocks:
    of_k = _ln_det_divergence(xp, q.k.lower, p.k.lower, xp.np.ones_like(p.nu)) * sizes(p)[1]
    of_mean = _squared_distance(xp, q.mean - p.mean, q.k.lower, p.psi.lower) * p.nu
    of_psi = _ln_det_divergence(xp, q.psi.lower, p.psi.lower, p.nu / q.nu) * q.nu
    return ((of_k + of_mean + of_psi) * 0.5 + _nu_divergence(xp, p, q),)


def _update(xp: Framework, p: Standard, x: Tensor, y: Tensor, weights: Tensor) -> Blocks:
    """What observations y ≈ xB add to Ψ, then the new M and K, and their count. Only residuals are squared."""
    weights = xp.np.where(weights >= 0, weights, math.nan)
    weighted = (x * weights[..., None]).mT
    k = factorised(xp, p.k.matrix + symmetric(product(xp, weighted, x)))
    # The second pass takes up what rounding left of the first, when the data are far from the prior's mean.
    first = p.mean + divided(xp, k, product(xp, weighted, y - product(xp, x, p.mean)))
    residuals, moved = y - product(xp, x, first), first - p.mean
    rest = divided(xp, k, product(xp, weighted, residuals) - product(xp, p.k.matrix, moved))
    residuals, moved = residuals - product(xp, x, rest), moved + rest
    scatter = product(xp, (residuals * weights[..., None]).mT, residuals)
    return symmetric(scatter + product(xp, moved.mT, product(xp, p.k.matrix, moved))), first + rest, k, weights.sum(-1)


def posterior(xp: Framework, p: Standard, x: Tensor, y: Tensor, weights: Tensor) -> Blocks:
    scatter, new_mean, k, count = _update(xp, p, x, y, weights)
    return p.psi.matrix + scatter, new_mean, k.matrix, p.nu + count


def ln_marginal_likelihood(xp: Framework, p: Standard, x: Tensor, y: Tensor, weights: Tensor) -> Blocks:
    """A(posterior) − A(prior) − (nd/2) ln 2π, with each difference taken on paper."""
    np, d, n = xp.np, sizes(p)[1], y.shape[-2]
    scatter, _, k, _ = _update(xp, p, x, y, weights)
    # ln|Ψ + scatter| − ln|Ψ| = ln|I + E|, whose pivots are 1 plus a number that keeps its digits when E is small.
    e = symmetric(solve(xp, p.psi.lower, solve(xp, p.psi.lower, scatter).mT))
    beside = np.tril(cholesky(xp, e + xp.eye(d, e)), -1)
    growth = np.log1p(diagonal(e) - (beside**2).sum(-1)).sum(-1)
    gammas = over(xp, lambda half_nu, half: ln_gamma_ratio(xp, half_nu - half, n / 2), p.nu * 0.5, halves(d))
    of_psi = (p.nu + n) * growth + (p.psi.ln_det + d * math.log(math.pi)) * n
    return (gammas - (of_psi + (k.ln_det - p.k.ln_det) * d) * 0.5,)


def expected_ln_likelihood(xp: Framework, p: Standard, rows: Tensor) -> Blocks:
    """⟨m, (xxᵀ, x, 1, 1)⟩ − (d/2) ln 2π for an NIW, with m = ∇A and the rows x both taken about μ₀."""
    d = sizes(p)[1]
    by_psi, by_k, by_nu = partials(xp, 1, d, p.psi.ln_det, p.k.ln_det, p.nu)
    distances = (solve(xp, p.psi.lower, (rows - p.mean).mT) ** 2).sum(-2)
    return (distances * by_psi[..., None] + (by_k / p.k.matrix[..., 0] + (by_nu[..., None] - d * LN_SQRT_2PI)),)


def predictive_logpdf(xp: Framework, p: Standard, x: Tensor) -> Blocks:
    """An NIW's Student's t, with ν − d + 1 degrees of freedom."""
    np, d, spread = xp.np, sizes(p)[1], 1.0 + 1.0 / p.k.matrix[..., 0, 0]
    white = xp.einsum("...ij,...j->...i", solve(xp, p.psi.lower, xp.eye(d, x)), x - p.mean[..., 0, :])
    constant = ln_gamma_ratio(xp, gap(p) * 0.5, d / 2) - (np.log(spread * math.pi) * d + p.psi.ln_det) * 0.5
    return (constant - (p.nu + 1.0) * 0.5 * np.log1p((white**2).sum(-1) / spread),)
