"""Batches of matrices. Library calls cost more than a very small matrix's arithmetic, so that is written out."""

from __future__ import annotations

from typing import NamedTuple

from niw._arrays.dual import Dual
from niw._arrays.framework import Framework, Tensor

LARGEST_WRITTEN_OUT = 4


def _is_written_out(xp: Framework, size: int) -> bool:
    return xp.writes_out_factors and size <= LARGEST_WRITTEN_OUT


def symmetric(a: Tensor) -> Tensor:
    return a if not isinstance(a, Dual) and a.shape[-1] == 1 else (a + a.mT) * 0.5


def diagonal(a: Tensor) -> Tensor:
    return a.diagonal(0, -2, -1)


def total(a: Tensor) -> Tensor:
    """The sum of each matrix's entries."""
    return a.sum((-2, -1))


def scaled(a: Tensor, factor: Tensor) -> Tensor:
    """Each matrix times its own number."""
    return a * (factor if isinstance(factor, float) else factor[..., None, None])


def product(xp: Framework, a: Tensor, b: Tensor) -> Tensor:
    if isinstance(a, Dual):
        by_a = Dual(None, {name: product(xp, slope, b.value) for name, slope in a.slopes.items()})
        by_b = Dual(None, {name: product(xp, a.value, slope) for name, slope in b.slopes.items()})
        return by_a.joined(by_b, product(xp, a.value, b.value))
    inner = a.shape[-1]
    if inner == 1:
        return a * b
    if xp.fuses and 0 < inner <= LARGEST_WRITTEN_OUT:
        terms = [a[..., :, k, None] * b[..., None, k, :] for k in range(inner)]
        return sum(terms[1:], terms[0])
    if xp.fuses and 1 in (a.shape[-2], b.shape[-1]):
        return (a[..., :, None, :] * b.mT[..., None, :, :]).sum(-1)
    return xp.matmul(a, b)


def cholesky(xp: Framework, a: Tensor) -> Tensor:
    """The lower factor of a symmetric matrix. Its logarithm of the determinant is finite only if the matrix is definite."""
    size = a.shape[-1]
    if size == 1:
        return xp.np.sqrt(a)
    if not _is_written_out(xp, size):
        return xp.cholesky(a)
    lower = [[xp.np.zeros_like(a[..., 0, 0])] * size for _ in range(size)]
    for j in range(size):
        for i in range(j, size):
            entry = a[..., i, j] - sum(lower[i][k] * lower[j][k] for k in range(j))
            lower[i][j] = xp.np.sqrt(entry) if i == j else entry / lower[j][j]
    return xp.np.stack([xp.np.stack(row, -1) for row in lower], -2)


def solve(xp: Framework, lower: Tensor, b: Tensor, transposed: bool = False) -> Tensor:
    """L⁻¹B, or L⁻ᵀB."""
    size = lower.shape[-1]
    if size == 1:
        return b / lower
    if not _is_written_out(xp, size):
        return xp.solve(lower, b, transposed)
    triangle, rows = lower.mT if transposed else lower, dict[int, Tensor]()
    for i in reversed(range(size)) if transposed else range(size):
        known = sum(triangle[..., i, k, None] * row for k, row in rows.items())
        rows[i] = (b[..., i, :] - known) / triangle[..., i, i, None]
    return xp.np.stack([rows[i] for i in range(size)], -2)


def inverse(xp: Framework, lower: Tensor) -> Tensor:
    """(LLᵀ)⁻¹."""
    if lower.shape[-1] == 1:
        return lower**-2
    root = solve(xp, lower, xp.eye(lower.shape[-1], lower))
    found = product(xp, root.mT, root)
    # A library's product may round the two triangles differently.
    return found if xp.fuses and lower.shape[-1] <= LARGEST_WRITTEN_OUT else symmetric(found)


class Definite(NamedTuple):
    """A positive-definite matrix, its lower Cholesky factor, and the logarithm of its determinant."""

    matrix: Tensor
    lower: Tensor
    ln_det: Tensor


def factorised(xp: Framework, a: Tensor, lower: Tensor | None = None) -> Definite:
    lower = cholesky(xp, a) if lower is None else lower
    return Definite(a, lower, xp.np.log(diagonal(lower)).sum(-1) * 2.0)


def inverse_and_ln_det(xp: Framework, a: Definite, direction: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """With a direction they are dual numbers, by the rules dA⁻¹ = −A⁻¹ dA A⁻¹ and d ln|A| = ⟨A⁻¹, dA⟩."""
    found = inverse(xp, a.lower)
    if direction is None:
        return found, a.ln_det
    change = -product(xp, product(xp, found, direction), found)
    return Dual(found, {"v": change}), Dual(a.ln_det, {"v": total(found * direction)})
