"""From arrays, mappings, xarray and ArviZ to arrays of chains and draws. None of those libraries is imported."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from niw._batching import floats
from niw._errors import Error
from niw._types import Array, Shape

# An array, the name of one, or the names of single variables in order.
Source: TypeAlias = ArrayLike | str | Sequence[str]
Packing: TypeAlias = Literal["rows", "columns"]

MATRICES = ("cov", "precision", "cholesky", "corr", "corr_cholesky")


@dataclass(frozen=True)
class Draws:
    """Each array is ``[chains, draws, ...]``, and `leading` is what the user's arrays had in that place."""

    form: str
    matrices: Array
    sd: Array
    mean: Array | None
    weights: Array
    has_log_weights: bool
    chain_names: list[str]
    leading: Shape


def variables(data: Any) -> Mapping[str, Any]:
    """The posterior group of a DataTree or InferenceData, or else the mapping itself."""
    if not (hasattr(data, "keys") and hasattr(data, "__getitem__")):
        raise Error(f"data is {type(data).__name__}, but must map names to draws; give arrays as mean= and cov=")
    group: Mapping[str, Any] = data["posterior"] if "posterior" in data and hasattr(data["posterior"], "keys") else data
    return group


class Reader:
    """Turns each part of a draw into an array, and keeps the parts' labels and chains in one order."""

    def __init__(self, data: Mapping[str, Any] | None) -> None:
        self._data = data
        self._labels: dict[frozenset[Any], list[Any]] = {}
        self.chains: list[Any] | None = None
        self.has_chain_axis = False

    def read(self, keyword: str, source: Source) -> Array:
        if isinstance(source, str):
            return self.read(keyword, self._find(source))
        if isinstance(source, list | tuple) and source and all(isinstance(name, str) for name in source):
            columns = [self.read(keyword, name) for name in source]
            if len({column.shape for column in columns}) > 1:
                raise Error(f"the variables that {keyword} names differ in shape")
            return np.stack(columns, axis=-1)
        return floats(keyword, self._in_order(keyword, source) if hasattr(source, "dims") else source)

    def _find(self, name: str) -> Any:
        if self._data is None:
            raise Error(f"{name!r} is a name, but there is no data in which to find it")
        if name not in self._data:
            raise Error(f"there is no variable {name!r}; the data has {list(self._data)[:20]}")
        return self._data[name]

    def _in_order(self, keyword: str, array: Any) -> Any:
        """A DataArray with the chains first and the draws next."""
        draws = next((name for name in ("draw", "sample") if name in array.dims), None)
        if draws is None:
            raise Error(f"{keyword} has the dimensions {array.dims}, but must have one named 'draw'")
        if draws == "draw" and "chain" not in array.dims:
            array = array.drop_vars("chain", errors="ignore").expand_dims("chain")
        array = array.transpose(*(["chain"] if "chain" in array.dims else []), draws, ...)
        for dimension in array.dims:
            labels = array.indexes[dimension].tolist() if dimension in array.indexes else []
            order = self._labels.setdefault(frozenset(labels), labels)
            is_text = all(isinstance(label, str) for label in labels)
            if order != labels and is_text and len(set(labels)) == len(labels):
                array = array.sel({dimension: order})
        if "chain" in array.indexes:
            self.chains = self.chains or array.indexes["chain"].tolist()
        self.has_chain_axis = "chain" in array.dims
        return array.values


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


def gather(data: Mapping[str, Any] | None, given: Mapping[str, Source], packed: Packing | None) -> Draws:
    """`given` holds the keywords of `fit` that name a part of a draw."""
    form = next((keyword for keyword in MATRICES if keyword in given), "corr")
    reader = Reader(data)
    # A factor is triangular in one order only, so its labels lead. Otherwise the mean's do.
    keywords = sorted(given, key=lambda keyword: ("cholesky" not in keyword, keyword != "mean"))
    arrays = {keyword: reader.read(keyword, given[keyword]) for keyword in keywords}
    if form in arrays and packed is not None:
        vector = arrays.get("sd", arrays.get("mean"))
        is_vector = vector is not None and vector.ndim == arrays[form].ndim > 0
        arrays[form] = unpack(
            arrays[form], packed, form, vector.shape[-1] if vector is not None and is_vector else None
        )

    leader, rank = (form, 2) if form in arrays else ("sd", 1)
    shape = arrays[leader].shape
    if len(shape) == 1 or (len(shape) == 2 and reader.has_chain_axis):
        leading, d = shape, 1
    elif len(shape) - rank in (1, 2) and shape[-1] > 0:
        leading, d = shape[:-rank], shape[-1]
    else:
        item = ", ".join("d" * rank)
        hint = '; for a lower triangle, give packed="rows" or "columns"' if rank == 2 else ""
        raise Error(f"{leader} has shape {shape}, but must be (draws, {item}) or (chains, draws, {item}){hint}")
    if form not in arrays and d > 1:
        raise Error(f"sd needs corr or corr_cholesky, because d = {d}")
    grid = leading if len(leading) == 2 else (1, *leading)

    def part(keyword: str, item: Shape) -> Array:
        array = arrays.get(keyword, np.broadcast_to(1.0, leading + item))
        if array.shape != leading + item and not (d == 1 and array.shape == leading):
            raise Error(f"{keyword} has shape {array.shape}, but must have shape {leading + item}")
        return array.reshape(grid + item)

    has_log_weights = "log_weights" in arrays
    labels = reader.chains if reader.chains and len(set(reader.chains)) == grid[0] else range(grid[0])
    return Draws(
        form=form,
        matrices=part(form, (d, d)),
        sd=part("sd", (d,)),
        mean=part("mean", (d,)) if "mean" in arrays else None,
        weights=part("log_weights" if has_log_weights else "weights", ()),
        has_log_weights=has_log_weights,
        chain_names=[f"chain {label!r}" for label in labels],
        leading=leading,
    )
