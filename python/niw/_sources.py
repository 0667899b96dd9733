"""From arrays, mappings, tables, xarray and ArviZ to plain arrays. None of those libraries is imported."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from niw import _niw
from niw._batching import floats
from niw._errors import Error, FitWarning
from niw._labels import Alignment, Labels, is_frame, is_missing, last_labels
from niw._types import Array

# An array, the name of one, or the names of single variables in order.
Source: TypeAlias = ArrayLike | str | Sequence[str]

CHAIN_COLUMNS = ("chain", ".chain", "chain__")
DRAW_COLUMNS = ("draw", ".iteration", "iter__")


def variables(data: Any) -> Mapping[str, Any]:
    """The posterior group of a DataTree or InferenceData, or else the mapping itself."""
    if is_frame(data) and not hasattr(data, "iloc"):
        return {name: data[name].to_numpy() for name in data.columns}
    if is_frame(data) and any(isinstance(name, tuple) for name in data.columns):
        return _from_arviz(data)
    if not (hasattr(data, "keys") and hasattr(data, "__getitem__")):
        raise Error(f"data is {type(data).__name__}, but must map names to draws; give arrays as mean= and cov=")
    group: Mapping[str, Any] = data["posterior"] if "posterior" in data and hasattr(data["posterior"], "keys") else data
    return group


def _from_arviz(table: Any) -> Mapping[str, Any]:
    """ArviZ's `to_dataframe` names a column (group, "x[0,1]", label, label), with no group if there is just one."""
    has_groups = any(isinstance(name, tuple) and name[0] == "posterior" for name in table.columns)
    names = {}
    for place, name in enumerate(table.columns):
        parts = list(name) if isinstance(name, tuple) else [name]
        if not (has_groups and isinstance(name, tuple)) or parts.pop(0) == "posterior":
            stem, labels = str(parts[0]).rpartition("[")[0], [str(label) for label in parts[1:]]
            are_names = all(isinstance(label, str) and "," not in label for label in parts[1:])
            names[place] = f"{stem}[{','.join(labels)}]" if labels and are_names else parts[0]
    posterior: Mapping[str, Any] = table.iloc[:, list(names)].set_axis(list(names.values()), axis=1)
    return posterior


@dataclass(frozen=True)
class Stacking:
    """The chain of each draw, where all lie along one axis, and its place in the chain if that is known."""

    chains: NDArray[Any]
    draws: NDArray[Any] | None

    @classmethod
    def of(cls, columns: Any) -> Stacking | None:
        chains, draws = (
            next((np.asarray(columns[name]) for name in names if name in columns), None)
            for names in (CHAIN_COLUMNS, DRAW_COLUMNS)
        )
        if chains is None or chains.ndim != 1:
            return None
        return cls(chains, draws if draws is not None and draws.shape == chains.shape else None)

    def groups(self) -> dict[Hashable, NDArray[np.intp]]:
        """Where each chain's draws are, in their order."""
        places: dict[Hashable, list[int]] = {}
        labels = self.chains.tolist()
        for name, column in (("chain", labels), ("number", [] if self.draws is None else self.draws.tolist())):
            if (row := next((k for k, label in enumerate(column) if is_missing(label)), None)) is not None:
                raise Error(f"the draw in row {row} has no {name}", (row,), row=row)
        for place in range(len(labels)) if self.draws is None else np.argsort(self.draws, kind="stable").tolist():
            places.setdefault(labels[place], []).append(place)
        return {label: np.array(found) for label, found in places.items()}


class Reader:
    """Turns each part of a draw into an array, with the chains, draws and coordinates of all parts in one order."""

    def __init__(self, data: Mapping[str, Any] | None, packed: str | None) -> None:
        self._data, self._packed = data, packed
        self.chains, self._draws, self.coordinates = Alignment("chains"), Alignment("draws"), Alignment()
        self.stacking = None if data is None or hasattr(data, "dims") else Stacking.of(data)
        # How many axes come before the coordinates, if labels have told.
        self.leading: int | None = None

    @property
    def warnings(self) -> list[FitWarning]:
        return [*self.chains.warnings, *self._draws.warnings, *self.coordinates.warnings]

    def read(self, keyword: str, source: Source) -> Array:
        if isinstance(source, str):
            return self._named(keyword, source)
        if isinstance(source, list | tuple) and source and all(isinstance(name, str) for name in source):
            places = self.coordinates.places(keyword, list(source), are_names=True) or range(len(source))
            return self._side_by_side(keyword, [source[k] for k in places])
        if hasattr(source, "dims"):
            return self._from_xarray(keyword, source)
        if is_frame(source) and not hasattr(source, "iloc"):
            self.leading = 1
            return self._in_order(keyword, floats(keyword, source), last_labels(source, 1))
        return self._from_pandas(keyword, source) if hasattr(source, "iloc") else floats(keyword, source)

    def _side_by_side(self, keyword: str, names: Sequence[str]) -> Array:
        columns = [self.read(keyword, name) for name in names]
        if len({column.shape for column in columns}) > 1:
            raise Error(f"the variables that {keyword} names differ in shape")
        return np.stack(columns, axis=-1)

    def _named(self, keyword: str, name: str) -> Array:
        """A variable, or the columns that hold its entries, such as ``name[1,2]``."""
        if self._data is None:
            raise Error(f"{name!r} is a name, but there is no data in which to find it")
        if name in self._data:
            value = self._data[name]
            if hasattr(self._data, "iloc") and self.leading:
                return floats(keyword, value)
            return self.read(keyword, value)
        columns = _entries(name, self._data)
        if not columns:
            raise Error(f"there is no variable {name!r}; {_advice(keyword, self._data)}")
        axes = [list(dict.fromkeys(axis)) for axis in zip(*columns, strict=False)]
        are_numbers = [all(index.isdecimal() for index in axis) for axis in axes]
        axes = [sorted(axis, key=int) if is_number else axis for axis, is_number in zip(axes, are_numbers, strict=True)]
        if len(axes) == 2 and len(columns) < len(axes[0]) * len(axes[1]) + (axes[0] != axes[1]):
            # One triangle of a correlation matrix may lack a row and a column.
            both = sorted({*axes[0], *axes[1]}, key=int) if all(are_numbers) else list(dict.fromkeys(axes[1] + axes[0]))
            axes = [both, both]
        read = dict(zip(columns, np.moveaxis(self._side_by_side(keyword, list(columns.values())), -1, 0), strict=True))
        array = np.stack([_entry(keyword, name, read, at) for at in itertools.product(*axes)], axis=-1)
        labels: list[Labels | None] = [None if n else list(axis) for axis, n in zip(axes, are_numbers, strict=True)]
        return self._in_order(keyword, array.reshape(*array.shape[:-1], *map(len, axes)), labels)

    def _in_order(self, keyword: str, array: Array, labels: Sequence[Labels | None]) -> Array:
        """With the coordinates, which are its last axes, in their order."""
        for axis, of_axis in enumerate(() if keyword == self._packed else labels, array.ndim - len(labels)):
            array = self.coordinates.along(keyword, array, axis, of_axis)
        return array

    def _from_pandas(self, keyword: str, table: Any) -> Array:
        levels = {name: table.index.get_level_values(name) for name in table.index.names if name is not None}
        self.stacking, self.leading = self.stacking or Stacking.of(levels), 1
        array = self._draws.along(keyword, floats(keyword, table), 0, table.index.tolist())
        return self._in_order(keyword, array, last_labels(table, array.ndim - 1))

    def _from_xarray(self, keyword: str, source: Any) -> Array:
        draws = next((name for name in ("draw", "sample") if name in source.dims), None)
        if draws is None:
            raise Error(f"{keyword} has the dimensions {source.dims}, but must have one named 'draw'")
        along = {name: value for name, value in source.coords.items() if value.dims == (draws,)}
        stacking = None if "chain" in source.dims else Stacking.of(along)
        if draws == "draw" and "chain" not in source.dims and stacking is None:
            source = source.drop_vars("chain", errors="ignore").expand_dims("chain")
        leading = ["chain", draws] if "chain" in source.dims else [draws]
        source = source.transpose(*leading, ...)
        array, labels = floats(keyword, source.values), last_labels(source, source.ndim)
        if stacking is not None and stacking.draws is not None:
            labels[0] = list(zip(stacking.chains.tolist(), stacking.draws.tolist(), strict=True))
        self.stacking, self.leading = self.stacking or stacking, len(leading)
        for axis, alignment in enumerate([self.chains, self._draws][-len(leading) :]):
            array = alignment.along(keyword, array, axis, labels[axis])
        return self._in_order(keyword, array, labels[len(leading) :])


def _entries(name: str, data: Mapping[str, Any]) -> dict[tuple[str, ...], str]:
    """The columns of an array, by their subscripts. Its own name may end in a number, as x.1 does."""
    (base, own), found = _niw.column_name(name), {}
    for column in data:
        its_base, subscripts = _niw.column_name(str(column))
        if its_base == base and subscripts[: len(own)] == own and len(subscripts) > len(own):
            found[tuple(subscripts[len(own) :])] = column
    return found


def _entry(keyword: str, name: str, read: Mapping[tuple[str, ...], Array], at: tuple[str, ...]) -> Array:
    """A matrix may be given by one triangle, and a correlation matrix without its diagonal."""
    if at in read:
        return read[at]
    if len(at) == 2 and at[::-1] in read and not any(i != j and (j, i) in read for i, j in read):
        return np.zeros_like(read[at[::-1]]) if "cholesky" in keyword else read[at[::-1]]
    if keyword == "corr" and len(at) == 2 and at[0] == at[1]:
        return np.ones_like(next(iter(read.values())))
    raise Error(f"the columns of {name!r} lack the entry [{','.join(at)}]")


def _advice(keyword: str, data: Mapping[str, Any]) -> str:
    names = list(dict.fromkeys(_niw.column_name(str(name))[0] for name in data))
    listed = f"the data has {names[:20]}"
    if keyword == "mean":
        return f"{listed}. Name the mean with mean=, or give no_mean=True to fit Σ alone"
    for name in names if keyword == "cov" else ():
        if f"{name}_stds" in names and f"{name}_corr" in names:
            return f'{listed}. For PyMC\'s LKJCholeskyCov, give sd="{name}_stds", corr="{name}_corr"'
    return f"{listed}. Name Σ with cov=, precision= or cholesky=, or with sd= and corr=" if keyword == "cov" else listed
