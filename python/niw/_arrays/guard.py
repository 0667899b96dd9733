"""Items that have no answer.

The mathematics lets such an item become NaN. That would reach a shared parameter's gradient as 0 × NaN, so where
derivatives are taken, the item's operands are first replaced by harmless ones.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from niw._arrays.framework import Blocks, Framework, Kind, Quantity, Tensor
from niw._arrays.standard import read, witness

# This ν is large enough for every d that fits in memory.
HARMLESS_NU = 1e5
DISTRIBUTION: tuple[Kind, ...] = ((2, 1.0), (2, 0.0), (2, 1.0), (0, HARMLESS_NU))
DIRECTION: tuple[Kind, ...] = ((2, 0.0), (2, 0.0), (2, 0.0), (0, 0.0))


def kinds(quantity: Quantity) -> tuple[Kind, ...]:
    return DISTRIBUTION * len(quantity.forms) + quantity.operands


def _batch(x: Tensor, rank: int) -> tuple[int, ...]:
    return tuple(x.shape[: x.ndim - rank])


def on_items(ok: Tensor, rank: int) -> Tensor:
    return ok[(..., *[None] * rank)]


def unguarded(xp: Framework, quantity: Quantity, operands: Blocks) -> tuple[Blocks, list[Tensor]]:
    """The results with all their batch axes, and for each distribution a number that is finite if it is one."""
    given = [read(xp, form, operands[4 * k : 4 * k + 4]) for k, form in enumerate(quantity.forms)]
    results = quantity.function(xp, *given, *operands[4 * len(given) :])
    batches = [_batch(result, rank) for result, rank in zip(results, quantity.ranks, strict=True)]
    if any(batch != batches[0] for batch in batches):
        whole = xp.np.broadcast_shapes(*batches)
        shapes = [(*whole, *result.shape[len(batch) :]) for result, batch in zip(results, batches, strict=True)]
        results = tuple(xp.np.broadcast_to(result, shape) for result, shape in zip(results, shapes, strict=True))
    return results, [witness(xp, p) for p in given]


def answered(xp: Framework, results: Blocks, ranks: Sequence[int], witnesses: Sequence[Tensor] = ()) -> Tensor:
    """Which items are finite in all their results."""
    zero = sum(witnesses, 0.0)
    for result, rank in zip(results, ranks, strict=True):
        zero = zero + ((result * 0.0).sum(tuple(range(-rank, 0))) if rank else result * 0.0)
    return xp.np.isfinite(zero)


def erased(xp: Framework, results: Blocks, ranks: Sequence[int], ok: Tensor) -> Blocks:
    return tuple(xp.np.where(on_items(ok, rank), x, math.nan) for x, rank in zip(results, ranks, strict=True))


def values(xp: Framework, quantity: Quantity, operands: Blocks) -> Blocks:
    """The results, with NaN in all of an item that has no answer. They must not be differentiated."""
    results, witnesses = unguarded(xp, quantity, operands)
    return erased(xp, results, quantity.ranks, answered(xp, results, quantity.ranks, witnesses))


def harmless(xp: Framework, operands: Blocks, of_each: Sequence[Kind], ok: Tensor) -> Blocks:
    """Replaces each item of an operand that no answer uses. An operand keeps its shape, so shared work stays shared."""
    replaced = []
    for operand, (rank, value) in zip(operands, of_each, strict=True):
        batch, is_used = _batch(operand, rank), ok
        for _ in range(ok.ndim - len(batch)):
            is_used = is_used.any(0)
        for axis, size in enumerate(batch):
            if size != is_used.shape[axis]:
                is_used = is_used.any(axis)[(*[slice(None)] * axis, None)]
        stand_in = xp.eye(operand.shape[-1], operand) * value if rank == 2 and value else value
        replaced.append(xp.np.where(on_items(is_used, rank), operand, stand_in))
    return tuple(replaced)
