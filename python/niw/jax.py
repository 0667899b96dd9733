"""The forward and reverse maps for JAX, under `jit`, `vmap`, `grad` and `jvp`.

The maps run in Rust on the CPU, and their first derivatives are products with the Fisher information and
its inverse. There are no second derivatives. JAX cannot raise from compiled code, so an item that has no
answer is NaN; `niw.forward` or `niw.reverse` of the same numbers gives the cause.

JAX must be in 64-bit mode: ``jax.config.update("jax_enable_x64", True)``. In 32-bit mode both maps raise
`niw.Error`, because seven digits of the mean parameters often do not fix λ or ν.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from niw import _maps, _niw
from niw._batching import Operand, batch_shape, batched, block_shapes, blocks
from niw._errors import Error
from niw._types import Array, Mean, Natural

__all__ = ["forward", "reverse"]

Blocks: TypeAlias = tuple[jax.Array, ...]


def forward(eta: Sequence[ArrayLike]) -> Mean:
    """The mean parameters of natural parameters, with any batch axes."""
    return Mean(*_map(False, _broadcast(Natural._fields, eta)))


def reverse(m: Sequence[ArrayLike]) -> Natural:
    """The natural parameters of mean parameters, with any batch axes. Each item is checked."""
    return Natural(*_map(True, _broadcast(Mean._fields, m)))


def _broadcast(names: Sequence[str], values: Sequence[ArrayLike]) -> Blocks:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise Error('niw.jax needs 64-bit mode, but JAX is in 32-bit mode: jax.config.update("jax_enable_x64", True)')
    arrays = [jnp.asarray(value, dtype=jnp.float64) for value in values]
    # Traced values have only their shapes to check.
    operands, d = blocks(names, [np.broadcast_to(0.0, array.shape) for array in arrays])
    shape = batch_shape(operands)
    return tuple(jnp.broadcast_to(array, shape + item) for array, item in zip(arrays, block_shapes(d), strict=True))


def _on_host(function: Callable[..., Sequence[Array]], *arrays: jax.Array) -> Blocks:
    """Calls a function of NumPy arrays whose result is shaped like its first four arguments."""
    like = jax.eval_shape(lambda: arrays[:4])
    return tuple(jax.pure_callback(lambda *a: tuple(function(*a)), like, *arrays, vmap_method="broadcast_all"))


def _value(is_reverse: bool, *arrays: Array) -> Sequence[Array]:
    return _maps.reverse(arrays, errors="nan").natural if is_reverse else _maps.forward(arrays, errors="nan")


def _fisher_product(inverse: bool, *arrays: Array) -> Sequence[Array]:
    """Of η and a direction. Only the symmetric part of the direction's matrix counts."""
    *eta, matrix, vector, third, fourth = map(np.asarray, arrays)
    direction, d = (0.5 * matrix + 0.5 * matrix.swapaxes(-1, -2), vector, third, fourth), vector.shape[-1]
    operands: list[Operand] = [*blocks(Natural._fields, eta)[0], *blocks(Natural._fields, direction)[0]]
    return batched(lambda *parts: _niw.fisher_product(parts[:4], parts[4:], inverse), operands, d, block_shapes(d))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _map(is_reverse: bool, arrays: Blocks) -> Blocks:
    return _on_host(partial(_value, is_reverse), *arrays)


@_map.defjvp
def _derivative(is_reverse: bool, primals: tuple[Blocks], tangents: tuple[Blocks]) -> tuple[Blocks, Blocks]:
    value = _map(is_reverse, *primals)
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
