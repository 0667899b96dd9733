"""Random compositions of the traced operations, against NumPy's values and JAX's derivatives."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import niw

SEEDS = int(os.environ.get("NIW_SEEDS", "1"))


def definite(xp, m):
    return m @ m.T + xp.eye(3)


def through_a_view(xp, m, v, index):
    if xp is jnp:
        return m.at[index].multiply(v[index[-1]])
    copy = +m
    view = copy[index]
    view *= v[index[-1]]
    return copy


def by_a_mask(xp, m, v):
    mask = np.array([[1, 0, 0], [0, 1, 1], [1, 0, 0]], bool)
    if xp is jnp:
        return m.at[mask].add(v[0])
    copy = m.copy()
    copy[mask] += v[0]
    return copy


def into_out(xp, m, n):
    if xp is jnp:
        return m - n.T
    copy = m.copy()
    np.subtract(copy.T, n, out=copy.T)
    return copy


# From two 3 × 3 matrices and a vector, each makes a matrix.
STEPS = [
    lambda xp, m, n, v: m * v[:, None] - n / (2 + v**2),
    lambda xp, m, n, v: xp.logaddexp(m, v) + xp.arctan2(n, v[0]),
    lambda xp, m, n, v: xp.where((m > 0) & ~(n >= v), xp.exp(m), xp.maximum(n, v)),
    lambda xp, m, n, v: ((m > 0) + (n > 0)) * m + ((m < 0) * (v < 0) + (n <= 0))[::-1] * n,
    lambda xp, m, n, v: xp.where(xp.sqrt(v - 0.1) >= 0, m, n),
    lambda xp, m, n, v: xp.cumsum(m, axis=1) - n.cumsum().reshape((3, 3), order="F"),
    lambda xp, m, n, v: xp.einsum("ij,kj,k->ki", m, n, v) + xp.einsum("ii", m),
    lambda xp, m, n, v: xp.einsum("...i,...ij", m, xp.stack([m, n, m.T])) + xp.einsum("ii->i", n),
    lambda xp, m, n, v: xp.tensordot(xp.stack([m, n, n], -1), v, ([0], [0])) + xp.tensordot(m, n),
    lambda xp, m, n, v: xp.kron(m, n[:2])[1::2, 2:8:2] + xp.kron(v, v[::-1]).reshape(3, 3),
    lambda xp, m, n, v: xp.block([[m[:2, :2], n[:2, :1]], [v[None, :2], xp.ones((1, 1))]]),
    lambda xp, m, n, v: xp.linalg.cholesky(definite(xp, m)) @ n,
    lambda xp, m, n, v: xp.linalg.eigvalsh(m + m.T + xp.diag(v)) * n,
    lambda xp, m, n, v: xp.linalg.solve(m + 4 * xp.eye(3)[::-1], n) * xp.linalg.det(n),
    lambda xp, m, n, v: xp.linalg.inv(definite(xp, m)) + xp.linalg.slogdet(definite(xp, n))[1],
    lambda xp, m, n, v: xp.linalg.diagonal(xp.stack([m, n, n])) + xp.linalg.trace(xp.stack([n, m, m])),
    lambda xp, m, n, v: xp.trace(xp.stack([m, n, n])) * m.mean(axis=0, keepdims=True) + n.min(axis=1),
    lambda xp, m, n, v: xp.dot(v, xp.stack([m, n, m])) + m[:, :0] @ n[:0] + xp.linalg.norm(m, axis=0),
    lambda xp, m, n, v: (1.5 + m) ** n + xp.roll(xp.tril(n), 1) ** 3 + xp.outer(v, m[1]),
    lambda xp, m, n, v: through_a_view(xp, m, v, np.s_[1:, ::2]),
    lambda xp, m, n, v: by_a_mask(xp, m, v),
    lambda xp, m, n, v: into_out(xp, m, n),
]


@pytest.mark.parametrize("seed", range(40 * SEEDS))
def test_a_random_expression(seed):
    rng = np.random.default_rng(seed)
    point = {"m": rng.uniform(-1, 1, (3, 3)), "v": rng.uniform(-1, 1, 3)}
    plan = [
        (step, *rng.integers(0, k + 1, 2), rng.uniform(-1, 1, (3, 3)))
        for k, step in enumerate(rng.permutation(STEPS)[:6])
    ]

    def expression(xp, m, v):
        made = [m]
        for step, first, second, shift in plan:
            made.append(xp.sin(step(xp, made[first], made[second], v) + shift))
        return sum((matrix * shift).sum() for matrix, (*_, shift) in zip(made[1:], plan, strict=True))

    family = niw.Family(lambda m, v: expression(np, m, v))
    with np.errstate(invalid="ignore"):
        assert_allclose(family.log_partition(point), expression(np, **point), rtol=1e-12, atol=1e-13)
    with jax.enable_x64(True):
        slopes = jax.jit(jax.grad(lambda at: expression(jnp, **at)))(point)
    for name, slope in family.forward(point).items():
        assert_allclose(slope, slopes[name], rtol=1e-9, atol=1e-11)
