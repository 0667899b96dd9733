"""The shapes and types of what users pass."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from niw._arrays.framework import Blocks, DType, Framework, Tensor
from niw._batching import floats
from niw._errors import Error
from niw._types import Shape

# The axes of an item, by letter. One letter has one size in a call.
NIW_ITEMS = ("dd", "d", "", "")
MATRIX_ITEMS = ("dd", "pd", "pp", "")


class Entered(NamedTuple):
    """Arrays in the type of the arithmetic, the type of the results, and the relative rounding of the coarsest argument."""

    arrays: Blocks
    dtype: DType
    precision: float
    batch: Shape


def numbers(name: str, value: Any) -> Any:
    """Refuses what is not real numbers, among the values that belong to no framework."""
    if isinstance(value, (np.ndarray, np.generic)):
        checked = floats(name, value)
        return np.asarray(value) if value.dtype.kind in "fV" else checked
    if hasattr(value, "dtype") and "complex" in str(value.dtype):
        raise Error(f"{name} must be an array of real numbers: its type is {value.dtype}")
    if isinstance(value, (list, tuple)):
        return [numbers(name, entry) for entry in value]
    return (
        value
        if hasattr(value, "device") or hasattr(value, "aval") or isinstance(value, (int, float))
        else floats(name, value)
    )


def four(names: Sequence[str], values: Any) -> Blocks:
    try:
        a, b, c, d = values
    except (TypeError, ValueError):
        raise Error(f"expected the four blocks {', '.join(names)}, but found {type(values).__name__}") from None
    return a, b, c, d


def _batch_shape(names: Sequence[str], arrays: Sequence[Tensor], items: Sequence[str]) -> Shape:
    sizes: dict[str, int] = {}
    batches: list[Shape] = [()] * len(names)
    # A vector says what d is, so that a matrix of another size gets the blame.
    for place in sorted(range(len(names)), key=lambda place: items[place] in ("dd", "pp")):
        shape, item = tuple(arrays[place].shape), items[place]
        batches[place] = shape[: max(len(shape) - len(item), 0)]
        own = shape[len(batches[place]) :]
        is_right = len(own) == len(item)
        for letter, size in zip(item, own, strict=False):
            is_right = is_right and (size > 0 or letter == "n") and sizes.setdefault(letter, size) == size
        if not is_right:
            wanted = ", ".join([str(sizes.get(letter, letter)) for letter in item])
            raise Error(f"{names[place]} has shape {shape}, but must have shape (..., {wanted})")
    whole: Shape = ()
    for batch in batches:
        pairs = list(
            zip((1,) * (len(batch) - len(whole)) + whole, (1,) * (len(whole) - len(batch)) + batch, strict=True)
        )
        if any(a != b and a != 1 and b != 1 for a, b in pairs):
            raise Error(f"the batch axes do not broadcast: they are {', '.join([str(each) for each in batches])}")
        whole = tuple(a if b == 1 else b for a, b in pairs)
    return whole


def enter(
    xp: Framework, names: Sequence[str], values: Sequence[Any], items: Sequence[str], dtype: DType = None
) -> Entered:
    """`dtype` overrides the type of the results. Half precision is computed in float32."""
    checked = [numbers(name, value) for name, value in zip(names, values, strict=True)]
    try:
        arrays, common = xp.arrays(checked)
    except (TypeError, ValueError) as error:
        raise Error(f"{', '.join(names)} must be arrays of real numbers: {error}") from None
    dtype, batch = dtype or common, _batch_shape(names, arrays, items)
    spacings = [float(xp.np.finfo(each).eps) for each in {dtype, *[a.dtype for a in arrays if xp.is_floating(a)]}]
    working = dtype if xp.np.finfo(dtype).bits >= 32 else xp.np.float32
    return Entered(tuple(xp.cast(array, working) for array in arrays), dtype, max(spacings) / 2, batch)


def broadcast(xp: Framework, arrays: Blocks, items: Sequence[str], batch: Shape) -> Blocks:
    shapes = [(*batch, *array.shape[array.ndim - len(item) :]) for array, item in zip(arrays, items, strict=True)]
    return tuple(
        a if a.shape == shape else xp.np.broadcast_to(a, shape) for a, shape in zip(arrays, shapes, strict=True)
    )


def as_matrices(blocks: Blocks) -> Blocks:
    """An NIW's blocks, as those of the matrix-normal form with p = 1."""
    return blocks[0], blocks[1][..., None, :], blocks[2][..., None, None], blocks[3]


def as_vectors(blocks: Blocks) -> Blocks:
    return blocks[0], blocks[1][..., 0, :], blocks[2][..., 0, 0], blocks[3]


def leave(xp: Framework, results: Sequence[Tensor], dtype: DType) -> Blocks:
    return tuple(xp.cast(result, dtype) for result in results)
