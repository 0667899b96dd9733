"""PyTorch as a framework.

Rust supplies only values that no derivative passes through. Everything else is plain tensor operations, because
`torch.func.jvp` of a custom operator, and nested forward mode through an `autograd.Function`, give 0 in silence.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch.autograd import forward_ad

from niw import _niw
from niw._arrays import guard, reverse
from niw._arrays.framework import Blocks, DType, Elementwise, Quantity, Solved, Tensor, may_use_rust
from niw._arrays.partition import BLOCK_RANKS, FORWARD
from niw._arrays.standard import natural_blocks

ATTACHED = Quantity(
    reverse.attached, (), ((2, -1.0), (2, 0.0), (2, -1.0), (0, 0.0), (0, guard.HARMLESS_NU)), BLOCK_RANKS
)
NATURAL = Quantity(lambda xp, *standard: natural_blocks(xp, standard), (), guard.DISTRIBUTION, BLOCK_RANKS)


def _is_traced() -> bool:
    """Whether a compiler or a transform of `torch.func` is watching, so that no value may be looked at."""
    return bool(
        torch.compiler.is_compiling()
        or torch._C._are_functorch_transforms_active()
        or torch._C._len_torch_dispatch_stack()
        or torch.jit.is_tracing()  # type: ignore[attr-defined, no-untyped-call]
    )


def _is_at_hand(tensors: Sequence[Tensor]) -> bool:
    """Whether the values can be read, and at no cost."""
    return not _is_traced() and all(x.is_cpu and type(x) in (torch.Tensor, torch.nn.Parameter) for x in tensors)


def _may_be_differentiated(tensors: Sequence[Tensor]) -> bool:
    if torch.is_grad_enabled() and any(x.requires_grad for x in tensors):
        return True
    if torch._C._are_functorch_transforms_active():
        return True
    return any(forward_ad.unpack_dual(x).tangent is not None for x in tensors)


def _goes_to_rust(blocks: Blocks) -> bool:
    return _is_at_hand(blocks) and may_use_rust() and blocks[1].shape[-2] == 1


def _in_rust(blocks: Blocks, precision: float | None) -> Blocks:
    arrays = [x.detach().contiguous().numpy(force=True) for x in blocks]
    results = [np.empty(a.shape, a.dtype) for a in arrays + [arrays[3]] * (0 if precision is None else 5)]
    _niw.map_into(precision, arrays, results, blocks[0].dtype == torch.float32)
    return tuple(map(torch.from_numpy, results))


@lru_cache(maxsize=256)
def _kept_constant(values: tuple[Any, ...], dtype: DType, device: torch.device) -> Tensor:
    # A tensor that was made in inference mode could not be used with gradients later.
    with torch.inference_mode(False):
        return torch.tensor(values, dtype=dtype, device=device)


class Torch:
    np, fuses, writes_out_factors = torch, False, False

    def arrays(self, values: Sequence[Any]) -> tuple[list[Tensor], DType]:
        tensors = [value for value in values if isinstance(value, torch.Tensor)]
        # As in PyTorch's own operations, a scalar on the CPU may stand beside tensors on another device.
        device = next((x.device for x in tensors if not x.is_cpu), tensors[0].device if tensors else None)
        typed = tensors or [torch.tensor(value) for value in values if isinstance(value, np.ndarray)]
        types = [x.dtype for x in typed if x.is_floating_point()] or [torch.get_default_dtype()]
        dtype = types[0]
        for other in types[1:]:
            dtype = dtype if other == dtype else torch.promote_types(dtype, other)

        def converted(value: Any) -> Tensor:
            if isinstance(value, torch.Tensor):
                return value if value.device == device else value.to(device)
            if isinstance(value, list) and any(isinstance(entry, (list, torch.Tensor)) for entry in value):
                return torch.stack([converted(entry).to(dtype) for entry in value])
            return torch.tensor(value, dtype=None if isinstance(value, np.ndarray) else dtype, device=device)

        return [converted(value) for value in values], dtype

    def is_floating(self, x: Tensor) -> bool:
        return bool(x.is_floating_point())

    def cast(self, x: Tensor, dtype: DType) -> Tensor:
        return x if x.dtype == dtype else x.to(dtype)

    def constant(self, values: Sequence[Any], like: Tensor) -> Tensor:
        if _is_traced():
            return torch.tensor(values, dtype=like.dtype, device=like.device)
        return _kept_constant(tuple(values), like.dtype, like.device)

    def eye(self, size: int, like: Tensor) -> Tensor:
        return torch.eye(size, dtype=like.dtype, device=like.device)

    def detach(self, x: Tensor) -> Tensor:
        return x.detach()

    def einsum(self, subscripts: str, a: Tensor, b: Tensor) -> Tensor:
        return torch.einsum(subscripts, a, b)

    def matmul(self, a: Tensor, b: Tensor) -> Tensor:
        return a @ b

    def ln_gamma(self, x: Tensor) -> Tensor:
        return torch.lgamma(x)

    def with_derivative(self, function: Elementwise, derivative: Elementwise, x: Tensor) -> Tensor:
        return function(x)

    def cholesky(self, a: Tensor) -> Tensor:
        lower, failure = torch.linalg.cholesky_ex(a)
        if _is_at_hand([a]) and not failure.any():
            return lower
        return torch.where(failure[..., None, None] == 0, lower, math.nan)

    def solve(self, lower: Tensor, b: Tensor, transposed: bool) -> Tensor:
        return torch.linalg.solve_triangular(lower.mT if transposed else lower, b, upper=transposed)

    def iterate(self, step: Callable[[Tensor], tuple[Tensor, Tensor]], x: Tensor, most: int) -> Tensor:
        for _ in range(most):
            x, _ = step(x)
        return x

    def evaluate(self, quantity: Quantity, operands: Blocks) -> Blocks:
        if _is_at_hand(operands):
            results, witnesses = guard.unguarded(self, quantity, operands)
            if math.isfinite(sum(x.detach().sum().item() for x in (*results, *witnesses))):
                return results
        found = guard.values(self, quantity, tuple(x.detach() for x in operands))
        if not _may_be_differentiated(operands):
            return found
        ok = guard.answered(self, found, quantity.ranks)
        results, _ = guard.unguarded(self, quantity, guard.harmless(self, operands, guard.kinds(quantity), ok))
        return guard.erased(self, results, quantity.ranks, ok)

    def forward(self, eta: Blocks) -> Blocks:
        if _goes_to_rust(eta) and not _may_be_differentiated(eta):
            return _in_rust(eta, None)
        return self.evaluate(FORWARD, eta)

    def reverse(self, m: Blocks, precision: float) -> Solved:
        in_rust = _goes_to_rust(m)
        found = _in_rust(m, precision) if in_rust else reverse.checked(self, tuple(x.detach() for x in m), precision)
        if not _may_be_differentiated(m):
            return Solved(found[:4], natural_blocks(self, found[:4]), found[4:])
        # Rust computes in float64, and so answers some items whose closed forms float32 could not repeat.
        moving = self.evaluate(ATTACHED, tuple(x.double() if in_rust else x for x in (*m, found[3])))
        standard = tuple(value + (x - x.detach()).to(value.dtype) for value, x in zip(found[:4], moving, strict=True))
        return Solved(standard, self.evaluate(NATURAL, standard), found[4:])


TORCH = Torch()
