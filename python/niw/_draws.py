"""The parts of each draw, as arrays of chains and draws."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from niw._errors import Error, FitWarning
from niw._labels import Labels
from niw._sources import Reader, Source
from niw._types import Array, Shape

Packing: TypeAlias = Literal["rows", "columns"]

MATRICES = ("cov", "precision", "cholesky", "corr", "corr_cholesky")


@dataclass(frozen=True)
class Chain:
    """Its draws are at these places of one row of the arrays."""

    name: str
    row: int
    places: NDArray[np.intp]


@dataclass(frozen=True)
class Draws:
    """Each array is ``[rows, draws, ...]``, and `leading` is what the user's arrays had in that place.

    A row is one chain, unless the chains are stacked in a single row.
    """

    form: str
    matrices: Array
    sd: Array
    mean: Array | None
    weights: Array
    has_log_weights: bool
    chains: list[Chain]
    leading: Shape
    labels: Labels | None
    warnings: list[FitWarning]


def unpack(vectors: Array, order: Packing, form: str, d: int | None) -> Array:
    """The matrices whose lower triangles are the last axis. A correlation may lack its diagonal."""
    if order not in ("rows", "columns"):
        raise Error(f'packed is {order!r}, but must be "rows" or "columns"')
    entries = vectors.shape[-1] if vectors.ndim else 0
    d = d or math.isqrt(2 * entries)
    offset = int(form == "corr" and entries == d * (d - 1) // 2)
    i, j = np.tril_indices(d, -offset) if order == "rows" else np.triu_indices(d, offset)[::-1]
    if entries != len(i) or not d:
        raise Error(f"{form} has shape {vectors.shape}, whose last axis is not a triangle for d = {d}")
    matrices = np.zeros((*vectors.shape[:-1], d, d)) + np.eye(d)
    matrices[..., i, j] = vectors
    if "cholesky" not in form:
        matrices[..., j, i] = vectors
    return matrices


def gather(
    data: Mapping[str, Any] | None, given: Mapping[str, Source], packed: Packing | None, labels: Labels | None
) -> Draws:
    """`given` holds the keywords of `fit` that name a part of a draw. `labels` are for arrays that have none."""
    form = next((keyword for keyword in MATRICES if keyword in given), "corr")
    reader = Reader(data, None if packed is None else form)
    # A factor is triangular in one order only, so its labels lead. Otherwise the mean's do.
    keywords = sorted(given, key=lambda keyword: ("cholesky" not in keyword, keyword != "mean"))
    arrays = {keyword: reader.read(keyword, given[keyword]) for keyword in keywords}
    vector = arrays.get("sd", arrays.get("mean"))
    # The length of a vector beside the matrix, where both have one axis for each draw.
    length = (
        vector.shape[-1] if form in arrays and vector is not None and vector.ndim == arrays[form].ndim > 0 else None
    )
    if form in arrays and packed is not None:
        arrays[form] = unpack(arrays[form], packed, form, length)
    elif form == "corr" and form in arrays and vector is not None and vector.shape == (*arrays[form].shape, 2):
        arrays[form] = unpack(arrays[form][..., None], "rows", form, 2)
    elif length and length > 1 and arrays[form].shape[-1] == length**2:
        # Rows or columns first, a symmetric matrix is the same. A factor is not.
        if "cholesky" in form:
            raise Error(f"{form} has {length**2} numbers a draw; reshape it, since their order could be either")
        arrays[form] = arrays[form].reshape(*arrays[form].shape[:-1], length, length)
    elif form == "corr" and length == 2 and arrays[form].shape[-1] == 1:
        arrays[form] = unpack(arrays[form], "rows", form, 2)

    leading, d = _layout(arrays, form, reader.leading)
    grid = leading if len(leading) == 2 else (1, *leading)

    def part(keyword: str, item: Shape) -> Array:
        array = arrays.get(keyword, np.broadcast_to(1.0, leading + item))
        if array.shape != leading + item and not (d == 1 and array.shape == leading):
            raise Error(f"{keyword} has shape {array.shape}, but must have shape {leading + item}")
        return array.reshape(grid + item)

    has_log_weights = "log_weights" in arrays
    if reader.stacking is not None and reader.stacking.chains.shape == leading:
        chains = [Chain(f"chain {label!r}", 0, places) for label, places in reader.stacking.groups().items()]
    else:
        named, places = reader.chains.labels, np.arange(grid[1])
        names = named if named and len(set(named)) == grid[0] else range(grid[0])
        chains = [Chain(f"chain {name!r}", row, places) for row, name in enumerate(names)]
    return Draws(
        form=form,
        matrices=part(form, (d, d)),
        sd=part("sd", (d,)),
        mean=part("mean", (d,)) if "mean" in arrays else None,
        weights=part("log_weights" if has_log_weights else "weights", ()),
        has_log_weights=has_log_weights,
        chains=chains,
        leading=leading,
        labels=reader.coordinates.labels or labels,
        warnings=reader.warnings,
    )


def _layout(arrays: Mapping[str, Array], form: str, known: int | None) -> tuple[Shape, int]:
    """The shape of the chains and draws, and d. `known` is the number of those axes, if labels have told it."""
    leader, rank = (form, 2) if form in arrays else ("sd", 1)
    shape = arrays[leader].shape
    # One number for each draw is d = 1. Unlabelled, two axes are chains and draws if the second is the longer.
    are_scalars = len(shape) == known if known else len(shape) == 2 and shape[0] < shape[1]
    if len(shape) == 1 or are_scalars:
        return shape, 1
    if len(shape) - rank not in (1, 2) or not shape[-1] or shape[-1] != shape[-rank]:
        item = ", ".join("d" * rank)
        hint = (
            '; reshape a flattened matrix, or for a lower triangle, give packed="rows" (as PyMC stores it) or "columns"'
            if rank == 2
            else ""
        )
        raise Error(f"{leader} has shape {shape}, but must be (draws, {item}) or (chains, draws, {item}){hint}")
    if form not in arrays and shape[-1] > 1:
        hint = (
            "; if its axes are chains and draws, give the array sd[..., None]" if len(shape) == 2 and not known else ""
        )
        raise Error(f"sd needs corr or corr_cholesky, because d = {shape[-1]}{hint}")
    return shape[:-rank], shape[-1]
