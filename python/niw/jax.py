"""The NIW inside JAX programs: under `jit`, `vmap`, `scan`, `shard_map` and `export`, with derivatives of any order.

Batch axes lead, and broadcast. Only the symmetric part of a matrix counts. A wrong shape raises `niw.Error`, and an item
that has no answer is NaN. `niw.torch` has the same names, and the guide "Inside JAX and PyTorch" covers both.
"""

from __future__ import annotations

from functools import partial

import jax
import jax.numpy as jnp

from niw._arrays import distributions
from niw._arrays.distributions import Size
from niw._arrays.framework import Blocks, DType
from niw._arrays.in_jax import JAX
from niw._arrays.maps import Estimate, Maps
from niw._types import Shape

__all__ = [
    "Estimate",
    "MatrixNormalInverseWishart",
    "Niw",
    "estimate",
    "fisher_product",
    "forward",
    "inverse_fisher_product",
    "log_partition",
    "reverse",
    "statistic",
]


def _noise(key: jax.Array, normal: Shape, exponential: Shape, like: jax.Array) -> Blocks:
    first, second = jax.random.split(key)
    return jax.random.normal(first, normal, like.dtype), jax.random.exponential(second, exponential, like.dtype)


class Niw(distributions.Niw):
    """`niw.Niw` as a pytree: Σ ~ inverse-Wishart(Ψ, ν) and μ | Σ ~ N(μ₀, Σ/λ). The batch axes broadcast.

    >>> round(float(jax.grad(lambda p: p.entropy())(nx.Niw([0.0], 2.0, [[3.0]], 4.0)).lam), 4)
    -0.25
    """

    _xp = JAX

    def sample(self, key: jax.Array, size: Size = ()) -> tuple[jax.Array, jax.Array]:
        """Draws of μ and Σ, ``[*size, *batch, d]`` and ``[*size, *batch, d, d]``, differentiable in all four parameters."""
        return self._pair(self._drawn(size, partial(_noise, key)))


class MatrixNormalInverseWishart(distributions.MatrixNormalInverseWishart):
    """The pair (B, Σ) as a pytree: Σ ~ inverse-Wishart(Ψ, ν), and B, ``[..., p, d]``, has the covariance row_cov ⊗ Σ.

    >>> prior = nx.MatrixNormalInverseWishart(np.zeros((1, 1)), np.eye(1), np.eye(1), 3)
    >>> print(prior.posterior(x=[[1], [2]], y=[[2], [5]]).mean.round(4))
    [[2.]]
    """

    _xp = JAX

    def sample(self, key: jax.Array, size: Size = ()) -> tuple[jax.Array, jax.Array]:
        """Draws of B and Σ, with the axes of `size` first, differentiable in all four parameters."""
        b, sigma = self._drawn(size, partial(_noise, key))
        return b, sigma


def _register(kind: type[distributions.Distribution]) -> None:
    jax.tree_util.register_pytree_node(
        kind, lambda p: (p._blocks, p._form), lambda form, blocks: kind._of(blocks, form)
    )


_register(Niw)
_register(MatrixNormalInverseWishart)


def _is_in_64_bit_mode() -> bool:
    return bool(jnp.result_type(float) == jnp.float64)


class _Maps(Maps):
    """In 64-bit mode, `forward` and `reverse` give float64, and `reverse` holds a shorter input to its whole digits."""

    def _map_type(self) -> DType | None:
        return jnp.dtype(jnp.float64) if _is_in_64_bit_mode() else None

    def _reverse_precision(self, precision: float) -> float:
        whole_digits = {2.0**-24: 1e-6, 2.0**-11: 1e-3, 2.0**-8: 1e-2}
        return whole_digits.get(precision, precision) if _is_in_64_bit_mode() else precision


_maps = _Maps(Niw)
log_partition, forward, reverse, estimate = _maps.log_partition, _maps.forward, _maps.reverse, _maps.estimate
fisher_product, inverse_fisher_product, statistic = _maps.fisher_product, _maps.inverse_fisher_product, _maps.statistic
