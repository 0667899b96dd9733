"""The forward and reverse maps for JAX, under `jit`, `vmap`, `grad` and `jvp`.

The maps run in Rust on the CPU, and their first derivatives are products with the Fisher information and
its inverse. There are no second derivatives. JAX cannot raise from compiled code, so an item that has no
answer is NaN; `niw.forward` or `niw.reverse` of the same numbers gives the cause.

JAX must be in 64-bit mode: ``jax.config.update("jax_enable_x64", True)``. In 32-bit mode both maps raise
`niw.Error`, because seven digits of the mean parameters often do not fix λ or ν.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from numpy.typing import NDArray

from niw import _maps
from niw._batching import batch_shape, block_shapes, blocks, is_masked
from niw._errors import Error
from niw._types import Array, Mean, Natural

__all__ = ["forward", "reverse"]

Blocks: TypeAlias = tuple[jax.Array, ...]


def forward(eta: Sequence[ArrayLike]) -> Mean:
    """The mean parameters of natural parameters, with any batch axes.

    >>> print(jax.jit(niw.jax.forward)(niw.Niw([1], 2, [[4]], 8).natural()).m2.round(9))
    [2.]
    """
    return Mean(*_map(False, None, _broadcast(Natural._fields, eta)))


def reverse(m: Sequence[ArrayLike]) -> Natural:
    """The natural parameters of mean parameters, with any batch axes. Each item is checked.

    Moments in float32 are known to 7 digits, so an item is NaN if that many do not fix λ or ν.

    >>> print(jax.grad(lambda m: niw.jax.reverse(m).eta4)(niw.Niw([1], 2, [[4]], 8).mean_parameters()).m4.round())
    118.0
    """
    arrays = _broadcast(Mean._fields, m)
    digits = _maps.digits_held(np.empty(0, jnp.asarray(block).dtype) for block in m)
    return Natural(*_map(True, digits, arrays))


def _broadcast(names: Sequence[str], values: Sequence[ArrayLike]) -> Blocks:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise Error('niw.jax needs 64-bit mode, but JAX is in 32-bit mode: jax.config.update("jax_enable_x64", True)')
    if is_masked(values):
        raise Error("the blocks must be arrays of real numbers: some of their entries are masked")
    arrays = [jnp.asarray(value, dtype=jnp.float64) for value in values]
    # Traced values have only their shapes to check.
    operands, d = blocks(names, [np.broadcast_to(0.0, array.shape) for array in arrays])
    shape = batch_shape(operands)
    return tuple(jnp.broadcast_to(array, shape + item) for array, item in zip(arrays, block_shapes(d), strict=True))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _on_host(function: Callable[..., Sequence[Array]], *arrays: jax.Array) -> Blocks:
    """Calls a function of NumPy arrays whose result is shaped like its first four arguments."""

    # The numbers cross as pairs of integers. The callback may run on a thread that is not in 64-bit mode, and JAX
    # would round them there.
    def on_bits(*pairs: ArrayLike) -> tuple[NDArray[np.uint32], ...]:
        results = function(*(np.ascontiguousarray(pair).view(np.float64)[..., 0] for pair in pairs))
        return tuple(np.ascontiguousarray(np.asarray(result)[..., None]).view(np.uint32) for result in results)

    bits = tuple(jax.lax.bitcast_convert_type(array, np.uint32) for array in arrays)
    found = jax.pure_callback(on_bits, jax.eval_shape(lambda: bits[:4]), *bits, vmap_method="broadcast_all")
    return tuple(jax.lax.bitcast_convert_type(pair, np.float64) for pair in found)


@_on_host.defjvp
def _refuse_derivative(*_: object) -> tuple[Blocks, Blocks]:
    """JAX would take the derivative through the integers to be 0."""
    raise Error("niw.jax has no second derivatives: its JVP cannot be differentiated again")


def _value(is_reverse: bool, digits: int | None, *arrays: Array) -> Sequence[Array]:
    if is_reverse:
        return _maps.reverse(arrays, errors="nan", digits=digits).natural
    return _maps.forward(arrays, errors="nan")


def _fisher_product(inverse: bool, *arrays: Array) -> Sequence[Array]:
    """Of η and a direction. Only the symmetric part of the direction's matrix counts."""
    *eta, matrix, vector, of_lam, of_nu = map(np.asarray, arrays)
    direction = 0.5 * matrix + 0.5 * matrix.swapaxes(-1, -2), vector, of_lam, of_nu
    results = _maps.product(eta, direction, inverse=inverse, errors="nan")
    # An item that nothing uses has the direction 0, and must not add its NaN to a shared gradient.
    is_used = matrix.any(axis=(-1, -2)) | vector.any(axis=-1) | (of_lam != 0) | (of_nu != 0)
    return [np.where(np.reshape(is_used, of_lam.shape + (1,) * (r.ndim - of_lam.ndim)), r, 0.0) for r in results]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _map(is_reverse: bool, digits: int | None, arrays: Blocks) -> Blocks:
    return _on_host(partial(_value, is_reverse, digits), *arrays)


@_map.defjvp
def _derivative(
    is_reverse: bool, digits: int | None, primals: tuple[Blocks], tangents: tuple[Blocks]
) -> tuple[Blocks, Blocks]:
    value = _map(is_reverse, digits, *primals)
    eta = value if is_reverse else primals[0]

    # In one piece, because JAX cannot transpose a solve of which only some blocks vary.
    flat, unravel = ravel_pytree(tangents[0])

    def product(inverse: bool, direction: jax.Array) -> jax.Array:
        result: jax.Array = ravel_pytree(_on_host(partial(_fisher_product, inverse), *eta, *unravel(direction)))[0]
        return result

    # Each derivative solves a symmetric system in the other, which is a form that JAX can transpose.
    tangent = jax.lax.custom_linear_solve(
        partial(product, not is_reverse), flat, lambda _, b: product(is_reverse, b), symmetric=True
    )
    return value, unravel(tangent)
