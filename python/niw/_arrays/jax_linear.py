"""Cholesky factors and triangular solves in JAX, which cannot hang on the CPU.

JAX 0.10 shares a large batch among the threads of its pool, and waits for them on one of those threads. If each thread
is waiting so, none is left to work. These are primitives so that they can cut a batch into small calls at the last
moment, when `vmap` has added its axes and the platform is known.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from niw._arrays.framework import Blocks, Tensor

# JAX keeps a call with fewer multiplications than this on one thread.
SHARED_WORK = 200_000

# An accelerator's default would round the factors of a product to fewer bits.
PRECISION = "highest"
matmul = partial(jnp.matmul, precision=PRECISION)


def over_batches(primitive: Primitive) -> None:
    """`vmap` for a primitive that takes any leading batch axes."""

    def rule(operands: Blocks, axes: Sequence[int | None], **options: Any) -> tuple[Any, Any]:
        size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
        found = primitive.bind(
            *(batching.bdim_at_front(x, axis, size) for x, axis in zip(operands, axes, strict=True)), **options
        )
        return found, [0] * len(found) if primitive.multiple_results else 0

    batching.primitive_batchers[primitive] = rule


def _in_small_calls(function: Callable[..., Tensor], *matrices: Tensor, **options: bool) -> Tensor:
    *batch, rows, columns = shape = matrices[-1].shape
    count, work = math.prod(batch), rows * rows * columns
    # An export may leave the sizes as symbols.
    if not isinstance(count * work, int) or count == 1 or count * work < SHARED_WORK:
        return function(*matrices, **options)
    items = [x.reshape(count, *x.shape[-2:]) for x in matrices]
    size = max(1, (SHARED_WORK - 1) // work)
    return jax.lax.map(lambda item: function(*item, **options), items, batch_size=size).reshape(shape)


def _primitive(name: str, function: Callable[..., Tensor], options: Sequence[str] = ()) -> Primitive:
    """Its result is like its last operand."""
    primitive = Primitive(name)
    primitive.def_impl(jax.jit(primitive.bind, static_argnames=options))
    primitive.def_abstract_eval(lambda *operands, **_: operands[-1])
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
    on_cpu = mlir.lower_fun(partial(_in_small_calls, function), multiple_results=False)
    mlir.register_lowering(primitive, on_cpu, platform="cpu")
    over_batches(primitive)
    return primitive


def _library_s_solve(lower: Tensor, b: Tensor, transposed: bool) -> Tensor:
    return jax.lax.linalg.triangular_solve(lower, b, left_side=True, lower=True, transpose_a=transposed)


_cholesky = _primitive("niw_cholesky", partial(jax.lax.linalg.cholesky, symmetrize_input=False))
_solve = _primitive("niw_solve", _library_s_solve, ["transposed"])


def cholesky(a: Tensor) -> Tensor:
    return _cholesky.bind(a)


def solve(lower: Tensor, b: Tensor, transposed: bool = False) -> Tensor:
    # This broadcasts B, and under `shard_map` makes it vary wherever L does. The compiler drops the choice.
    b = jnp.where(jnp.isnan(jax.lax.stop_gradient(lower[..., :1, :1])), b, b)
    return _solve.bind(jnp.broadcast_to(lower, b.shape[:-2] + lower.shape[-2:]), b, transposed=transposed)


def _cholesky_along(change: Tensor, lower: Tensor, _: Tensor) -> Tensor:
    """dL = L Φ(L⁻¹ dA L⁻ᵀ), where Φ keeps the lower triangle and half of the diagonal."""
    white = solve(lower, solve(lower, change.mT).mT)
    return matmul(lower, jnp.tril(white) * (1 - 0.5 * jnp.eye(lower.shape[-1], dtype=lower.dtype)))


def _solve_along(primals: Blocks, tangents: Blocks, transposed: bool) -> tuple[Tensor, Tensor]:
    """dX = L⁻¹(dB − dL X)."""
    (lower, b), (of_lower, change) = primals, tangents
    x = _solve.bind(lower, b, transposed=transposed)
    if not isinstance(of_lower, ad.Zero):
        moved = matmul(jnp.tril(of_lower).mT if transposed else jnp.tril(of_lower), x)
        change = -moved if isinstance(change, ad.Zero) else change - moved
    return x, _solve.bind(lower, change, transposed=transposed)


def _solve_backward(change: Tensor, lower: Tensor, _: Any, transposed: bool) -> list[Tensor | None]:
    return [None, _solve.bind(lower, ad.instantiate_zeros(change), transposed=not transposed)]


ad.defjvp2(_cholesky, _cholesky_along)
ad.primitive_jvps[_solve] = _solve_along
ad.primitive_transposes[_solve] = _solve_backward
