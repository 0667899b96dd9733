"""A dict, a pandas frame or a polars frame, as columns that do not depend on how it was stored."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas
from numpy.typing import NDArray

from niw._errors import Error
from niw._labels import is_frame, shown

NUMBER_TYPES = {"integer": "int64", "floating": "float64", "mixed-integer-float": "float64", "decimal": "float64"}


class Table:
    """Each column is a Series whose index counts the rows. `index` holds the user's own labels for them."""

    def __init__(self, data: Any, name: str = "data") -> None:
        if not is_frame(data) and not isinstance(data, Mapping):
            raise Error(f"{name} is {type(data).__name__}, but must be a data frame, or map names to columns")
        self._data = data
        self.names: list[Hashable] = list(getattr(data, "columns", data))
        self._is_frame = is_frame(data)
        self._own_index: pandas.Index | None = data.index if hasattr(data, "iloc") else None
        self.length = len(data) if self._is_frame else 0
        self._take_rows_from(self.names)

    def _take_rows_from(self, names: Sequence[Hashable]) -> None:
        """A dict has the rows of the first Series among these columns, or else of the first of them."""
        if not self._is_frame and (given := [self._data[name] for name in names]):
            self._own_index = next((value.index for value in given if isinstance(value, pandas.Series)), None)
            first = given[0] if self._own_index is None else self._own_index
            self.length = len(first) if hasattr(first, "__len__") else 0

    @property
    def index(self) -> pandas.Index:
        return pandas.RangeIndex(self.length) if self._own_index is None else self._own_index

    def columns(self, names: list[str], outside: Mapping[str, Any]) -> dict[str, pandas.Series]:
        """`outside` has the vectors that are not in the table. A Series is matched to the rows by its index."""
        self._take_rows_from([name for name in self.names if name in names])
        given = {name: outside[name] if name in outside else self._data[name] for name in names}
        return {name: self._aligned(name, value, name in outside) for name, value in given.items()}

    def _aligned(self, name: str, value: Any, is_outside: bool) -> pandas.Series:
        if isinstance(value, pandas.DataFrame) or np.ndim(value) != 1:
            raise Error(f"{name!r} must be one column, but has the shape {np.shape(value)}", column=name)
        column, index = _series(value), self._own_index
        if isinstance(value, pandas.Series) and index is not None and not value.index.equals(index):
            if not value.index.is_unique or (is_outside and not index.isin(value.index).all()):
                problem = "lacks some labels of the rows" if value.index.is_unique else "repeats some labels"
                raise Error(f"the index of {name!r} {problem}, so it cannot be matched; make it a column", column=name)
            column = (column.astype(object) if column.dtype.kind in "iub" else column).reindex(index)
        if len(column) != self.length:
            raise Error(f"{name!r} has {len(column)} values, but the data has {self.length} rows", column=name)
        return column.reset_index(drop=True)

    def lacks(self, name: str) -> Error:
        return Error(f"{name!r} is not a column; the data has {shown(self.names)}", column=name)


def _series(value: Any) -> pandas.Series:
    """Nullable integers go through Python's own, because floats would merge the large ones."""
    if isinstance(value, np.ma.MaskedArray):
        return pandas.Series(value.tolist(), dtype=object)
    if isinstance(value, pandas.Series | pandas.Categorical | pandas.api.extensions.ExtensionArray | np.ndarray):
        column = pandas.Series(value)
        is_plain = isinstance(column.dtype, np.dtype | pandas.CategoricalDtype)
        return column if is_plain else column.astype(object)
    values = value.to_list() if hasattr(value, "to_list") else list(value)
    if type(getattr(value, "dtype", None)).__name__ == "Enum":
        return pandas.Series(pandas.Categorical(values, value.dtype.categories.to_list()))
    return pandas.Series(values, dtype=object)


def complete_rows(columns: Mapping[str, pandas.Series], length: int) -> NDArray[np.intp]:
    is_missing = np.zeros(length, bool)
    for column in columns.values():
        is_missing |= column.isna().to_numpy()
    return np.flatnonzero(~is_missing)


def typed(column: pandas.Series) -> pandas.Series:
    """A column with no missing value, as int64, float64, bool, categories or objects."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pandas.CategoricalDtype):
        return column.cat.remove_unused_categories()
    kind = pandas.api.types.infer_dtype(column)
    if kind == "integer" and not -(2**63) <= int(column.min()) <= int(column.max()) < 2**63:
        return column
    return column.astype({**NUMBER_TYPES, "boolean": "bool"}.get(kind, column.dtype))
