"""JAX as a framework: the rules for derivatives, and the way to Rust on the CPU."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir

from niw import _niw
from niw._arrays import guard, jax_linear, reverse
from niw._arrays.framework import Blocks, DType, Elementwise, Quantity, Solved, Tensor, may_use_rust
from niw._arrays.partition import BLOCK_RANKS, FORWARD
from niw._arrays.standard import natural_blocks

HANDLER = "niw_map"


class Jax:
    np, fuses = jnp, True

    def __init__(self, writes_out_factors: bool) -> None:
        self.writes_out_factors = writes_out_factors

    def arrays(self, values: Sequence[Any]) -> tuple[list[Tensor], DType]:
        arrays = [jnp.asarray(value) for value in values]
        # A list has no type of its own.
        typed = [
            a for a, value in zip(arrays, values, strict=True) if self.is_floating(a) and not isinstance(value, list)
        ]
        return arrays, jnp.result_type(*typed, float)

    def is_floating(self, x: Tensor) -> bool:
        return bool(jnp.issubdtype(x.dtype, jnp.floating))

    def cast(self, x: Tensor, dtype: DType) -> Tensor:
        return x if x.dtype == dtype and not x.weak_type else jax.lax.convert_element_type(x, dtype)

    def constant(self, values: Sequence[Any], like: Tensor) -> Tensor:
        return jnp.asarray(values, like.dtype)

    def eye(self, size: int, like: Tensor) -> Tensor:
        return jnp.eye(size, dtype=like.dtype)

    def detach(self, x: Tensor) -> Tensor:
        return jax.lax.stop_gradient(x)

    def einsum(self, subscripts: str, a: Tensor, b: Tensor) -> Tensor:
        return jnp.einsum(subscripts, a, b, precision=jax_linear.PRECISION)

    def matmul(self, a: Tensor, b: Tensor) -> Tensor:
        return jax_linear.matmul(a, b)

    def ln_gamma(self, x: Tensor) -> Tensor:
        return jax.lax.lgamma(x)

    def with_derivative(self, function: Elementwise, derivative: Elementwise, x: Tensor) -> Tensor:
        ruled = jax.custom_jvp(function)
        ruled.defjvps(lambda tangent, _, x: derivative(x) * tangent)
        return ruled(x)

    def cholesky(self, a: Tensor) -> Tensor:
        return jax_linear.cholesky(a)

    def solve(self, lower: Tensor, b: Tensor, transposed: bool) -> Tensor:
        return jax_linear.solve(lower, b, transposed)

    def iterate(self, step: Callable[[Tensor], tuple[Tensor, Tensor]], x: Tensor, most: int) -> Tensor:
        def once(state: Blocks) -> Blocks:
            x, was_done, count = state
            moved, is_done = step(x)
            return jnp.where(was_done, x, moved), was_done | is_done, count + 1

        return jax.lax.while_loop(lambda state: ~state[1].all() & (state[2] < most), once, (x, jnp.isnan(x), 0))[0]

    def evaluate(self, quantity: Quantity, operands: Blocks) -> Blocks:
        return tuple(_staged_evaluate(quantity, False, operands))

    def forward(self, eta: Blocks) -> Blocks:
        return tuple(_staged_evaluate(FORWARD, _goes_to_rust(eta), eta))

    def reverse(self, m: Blocks, precision: float) -> Solved:
        solved: Solved = _staged_reverse(precision, _goes_to_rust(m), m)
        return solved


JAX, FOR_REVERSE = Jax(writes_out_factors=False), Jax(writes_out_factors=True)


@cache
def _has_handler() -> bool:
    """An older JAX has no such interface, and a newer one may refuse the handler's version."""
    try:
        jax.ffi.register_ffi_target(HANDLER, _niw.xla_handler(), platform="cpu")
    except (AttributeError, RuntimeError):
        return False
    return True


def _goes_to_rust(blocks: Blocks) -> bool:
    return may_use_rust() and blocks[1].shape[-2] == 1 and _has_handler()


def _varying_alike(blocks: Blocks) -> Blocks:
    """Under `shard_map`, each block then varies over every mesh axis that any does. The compiler drops the work."""
    if not (hasattr(jax, "shard_map") and jax.sharding.get_abstract_mesh().manual_axes):
        return blocks
    anywhere = sum(jnp.isnan(jax.lax.stop_gradient(block)).sum() for block in blocks) > 0
    return tuple(jnp.where(anywhere, block, block) for block in blocks)


# The values of the forward map, or with a precision those of the reverse map. Where they come from is settled when the
# program is lowered, because only then are the platform and an export known.
_values = Primitive("niw_values")
_values.multiple_results = True


def _like_results(*blocks: Any, precision: float | None) -> list[Any]:
    return [*blocks, *[blocks[3]] * (0 if precision is None else 5)]


def _in_arrays(*blocks: Tensor, precision: float | None) -> Blocks:
    return guard.values(JAX, FORWARD, blocks) if precision is None else reverse.checked(FOR_REVERSE, blocks, precision)


def _in_rust(*blocks: Tensor, precision: float | None) -> Sequence[Tensor]:
    results = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in _like_results(*blocks, precision=precision)]
    stated = [] if precision is None else [jnp.asarray(precision, blocks[0].dtype)]
    return jax.ffi.ffi_call(HANDLER, results)(*blocks, *stated)


def _on_cpu(context: Any, *operands: Any, precision: float | None) -> Any:
    source = _in_arrays if context.module_context.lowering_parameters.for_export else _in_rust
    return mlir.lower_fun(source)(context, *operands, precision=precision)


_values.def_impl(jax.jit(_values.bind, static_argnames="precision"))
_values.def_abstract_eval(_like_results)
mlir.register_lowering(_values, mlir.lower_fun(_in_arrays))
mlir.register_lowering(_values, _on_cpu, platform="cpu")
jax_linear.over_batches(_values)

# A tangent or a cotangent, which becomes NaN where it is used and its item has no answer. JAX may treat that as linear.
_spoiled = Primitive("niw_spoiled")


def _spoil(tangent: Tensor, ok: Tensor) -> Tensor:
    return jnp.where(ok, tangent, jnp.where(abs(tangent) > 0, math.nan, jnp.zeros_like(tangent)))


_spoiled.def_impl(_spoil)
_spoiled.def_abstract_eval(lambda tangent, ok: tangent)
mlir.register_lowering(_spoiled, mlir.lower_fun(_spoil, multiple_results=False))
ad.defjvp(_spoiled, lambda change, tangent, ok: _spoiled.bind(change, ok), None)
ad.primitive_transposes[_spoiled] = lambda change, tangent, ok: [_spoiled.bind(ad.instantiate_zeros(change), ok), None]
jax_linear.over_batches(_spoiled)


def _spoiled_items(tangents: Blocks, ranks: Sequence[int], ok: Tensor) -> Blocks:
    return tuple(_spoiled.bind(t, guard.on_items(ok, rank)) for t, rank in zip(tangents, ranks, strict=True))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _evaluate(quantity: Quantity, in_rust: bool, operands: Blocks) -> Blocks:
    return tuple(_values.bind(*operands, precision=None)) if in_rust else guard.values(JAX, quantity, operands)


@_evaluate.defjvp
def _evaluate_along(
    quantity: Quantity, in_rust: bool, primals: tuple[Blocks], tangents: tuple[Blocks]
) -> tuple[Blocks, Blocks]:
    results = _evaluate(quantity, in_rust, *primals)
    ok = guard.answered(JAX, jax.lax.stop_gradient(results), quantity.ranks)
    at = guard.harmless(JAX, primals[0], guard.kinds(quantity), ok)
    _, changes = jax.jvp(lambda operands: guard.unguarded(JAX, quantity, operands)[0], (at,), tangents)
    return results, _spoiled_items(changes, quantity.ranks, ok)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _reverse(precision: float, in_rust: bool, m: Blocks) -> Solved:
    found = tuple((_values.bind if in_rust else _in_arrays)(*m, precision=precision))
    return Solved(found[:4], natural_blocks(JAX, found[:4]), found[4:])


@_reverse.defjvp
def _reverse_along(
    precision: float, in_rust: bool, primals: tuple[Blocks], tangents: tuple[Blocks]
) -> tuple[Solved, Solved]:
    found = _reverse(precision, in_rust, *primals)
    ok = jnp.isfinite(found.standard[3])
    changes = reverse.tangents(JAX, guard.harmless(JAX, found.standard, guard.DISTRIBUTION, ok), *tangents)
    standard, natural = (_spoiled_items(blocks, BLOCK_RANKS, ok) for blocks in changes)
    return found, Solved(standard, natural, tuple(map(jnp.zeros_like, found.evidence)))


@partial(jax.jit, static_argnums=(0, 1))
def _staged_evaluate(quantity: Quantity, in_rust: bool, operands: Blocks) -> Blocks:
    return _evaluate(quantity, in_rust, _varying_alike(operands))


@partial(jax.jit, static_argnums=(0, 1))
def _staged_reverse(precision: float, in_rust: bool, m: Blocks) -> Solved:
    return _reverse(precision, in_rust, _varying_alike(m))
