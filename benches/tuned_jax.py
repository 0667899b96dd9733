"""The reverse map as a careful JAX user would write it for batches: this crate's solver, no check, and an even d."""

import timeit
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import polygamma
from jax.typing import ArrayLike

jax.config.update("jax_enable_x64", True)  # type: ignore[no-untyped-call, unused-ignore]
BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510]

Natural = tuple[Array, Array, Array, Array]
Entries = dict[tuple[int, int], Array]


def ln_minus_digamma(x: Array) -> tuple[Array, Array]:
    """ln x − ψ(x), and minus its derivative."""
    passed = [1 / (x + k) for k in range(10)]
    r, series, slopes = 1 / (x + 10), jnp.zeros(()), jnp.zeros(())
    for k in reversed(range(8)):
        series, slopes = series * r * r + BERNOULLI[k] / (2 * k + 2), slopes * r * r + BERNOULLI[k]
    return (
        sum(passed) + jnp.log(x * r) + r / 2 + r * r * series,
        sum(p * p for p in passed) + r - 1 / x + r * r * (0.5 + r * slopes),
    )


def root(d: int, c: Array) -> Array:
    k, edge = d * (d + 1) / 2, d + np.log(d)
    far = d * (4 * d * d - 3 * d - 5) / (12 * (k - 2))
    b = far + ((k - 2) / edge - far) * jnp.minimum(c / edge, 1) ** 2
    linear = k - c * b

    def newton(state: tuple[Array, Array]) -> tuple[Array, Array]:
        x = state[0]
        g, slope = (d * term for term in ln_minus_digamma(x + d - 1))
        for m in range(d - 1):
            r = 1 / (x + m)
            g, slope = g + 2 * (m // 2 + 1) * r, slope + 2 * (m // 2 + 1) * r * r
        f = c - g
        return x - f * x / (slope * x + f), jnp.any(abs(f) > 1e-8 * x * slope)

    start = (linear + jnp.sqrt(linear * linear + 8 * b * c)) / (2 * c)
    nu: Array = jax.lax.while_loop(lambda state: state[1], newton, (start, jnp.array(True)))[0] + d - 1
    return nu


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def attached_root(d: int, c: Array) -> Array:
    return root(d, c)


@attached_root.defjvp
def _(d: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    nu = root(d, *primals)
    return nu, tangents[0] / (d / nu - polygamma(1, (nu[:, None] - jnp.arange(d)) / 2).sum(1) / 2)


def finish(covariance: Array, ln_det: Array, m2: Array, m3: Array, m4: Array) -> Natural:
    d, mu0 = m2.shape[1], (covariance * m2[:, None]).sum(-1)
    nu = attached_root(d, ln_det - 2 * m4)
    lam = -d / (2 * m3 + (mu0 * m2).sum(-1))
    eta2 = lam[:, None] * mu0
    return covariance * nu[:, None, None] + eta2[:, :, None] * mu0[:, None], eta2, lam, nu


def unrolled(m1: Array, m2: Array, m3: Array, m4: Array) -> Natural:
    d, factor, inverse, det = m2.shape[1], Entries(), Entries(), jnp.ones(())
    for j in range(d):
        for i in range(j, d):
            entry = -2 * m1[:, i, j] - sum(factor[i, k] * factor[j, k] for k in range(j))
            if i == j:
                det, inverse[j, j] = det * entry, jax.lax.rsqrt(entry)
            else:
                factor[i, j] = entry * inverse[j, j]
    for j in range(d):
        for i in range(j + 1, d):
            inverse[i, j] = -sum(factor[i, k] * inverse[k, j] for k in range(j, i)) * inverse[i, i]
    lower = {(i, j): sum(inverse[k, i] * inverse[k, j] for k in range(i, d)) for i in range(d) for j in range(i + 1)}
    covariance = jnp.stack([jnp.stack([lower[max(i, j), min(i, j)] for j in range(d)], -1) for i in range(d)], -2)
    return finish(covariance, jnp.log(det), m2, m3, m4)


def lapack(m1: Array, m2: Array, m3: Array, m4: Array) -> Natural:
    factor = jnp.linalg.cholesky(-2 * m1)
    covariance = jax.scipy.linalg.cho_solve((factor, True), jnp.broadcast_to(jnp.eye(m2.shape[1]), factor.shape))
    return finish(covariance, 2 * jnp.log(jnp.diagonal(factor, 0, 1, 2)).sum(1), m2, m3, m4)


def fastest(m: Sequence[ArrayLike]) -> Callable[[], object]:
    """The faster form for these moments, which are those of `baseline.py`. Above d = 8, unrolling does not pay."""
    arrays = [jnp.asarray(block) for block in m]
    d = arrays[1].shape[1]

    def call(form: Callable[[Array, Array, Array, Array], Natural]) -> Callable[[], object]:
        compiled = jax.jit(form)
        assert abs(compiled(*arrays)[3][0] - d - 10) < 1e-9
        return lambda: [block.block_until_ready() for block in compiled(*arrays)]

    calls = map(call, [unrolled, lapack] if d <= 8 else [lapack])
    return min(calls, key=lambda each: min(timeit.repeat(each, number=2, repeat=5)))
