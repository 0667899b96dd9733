"""Putting the labelled axes of pandas, polars and xarray into one order. None of them is imported."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from niw._errors import Error, FitWarning, issue

Labels: TypeAlias = list[Hashable]


def is_frame(value: Any) -> bool:
    """Whether it is a DataFrame of pandas or of polars."""
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def last_labels(value: Any, count: int) -> list[Labels | None]:
    """The labels of the last `count` axes of a DataArray, DataFrame or Series. Other values have none."""
    if type(value) is np.ndarray:
        return []
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        names = value.dims[-count:] if count else ()
        return [value.indexes[name].tolist() if name in value.indexes else None for name in names]
    if is_frame(value) and not hasattr(value, "iloc"):
        return [None, list(value.columns)][-count:] if count else []
    return [axis.tolist() for axis in value.axes[-count:]] if count and hasattr(value, "iloc") else []


def is_missing(label: Any) -> bool:
    """None, or NaN, NaT or NA, none of which equals itself."""
    return label is None or (same := label == label) is not True and same is not np.True_  # noqa: PLR0124


def shown(labels: Sequence[Hashable]) -> str:
    return f"{labels!r}" if len(labels) <= 12 else f"{str(labels[:8])[:-1]}, …, {labels[-1]!r}]"


@dataclass
class _Order:
    owner: str
    labels: Labels
    # The default labels 0, 1, …, and the names of single variables, conflict with no others.
    is_binding: bool
    is_reported: bool


class Alignment:
    """One kind of axis, such as the coordinates. The first axis with each set of labels fixes their order."""

    def __init__(self, noun: str = "coordinates", labels: Sequence[Hashable] | None = None) -> None:
        self._noun = noun
        self._orders: list[_Order] = []
        self.warnings: list[FitWarning] = []
        self.places("the distribution", None if labels is None else list(labels))

    @property
    def labels(self) -> Labels | None:
        """The labels in their order, with default ones only if there are no others."""
        reported = sorted((order for order in self._orders if order.is_reported), key=lambda o: not o.is_binding)
        return list(reported[0].labels) if reported else None

    def places(self, owner: str, labels: Labels | None, *, are_names: bool = False) -> list[int] | None:
        """The index that puts an axis into the common order, or None if it is matched by position."""
        if labels is None:
            return None
        ours, is_binding = set(labels), not are_names and labels != list(range(len(labels)))
        for order in self._orders:
            if ours == set(order.labels):
                order.is_reported |= not are_names
                order.is_binding |= is_binding and order.labels != list(range(len(labels)))
                if labels == order.labels:
                    return None
                if not len(ours) == len(labels) == len(order.labels):
                    raise Error(f"{self._both(owner, labels, order)}, and repeated labels cannot be matched")
                place = {label: k for k, label in enumerate(labels)}
                return [place[label] for label in order.labels]
        rivals = [order for order in self._orders if order.is_binding and is_binding]
        for order in rivals:
            if not ours.isdisjoint(order.labels):
                raise Error(f"{self._both(owner, labels, order)}, which match only in part; give both the same labels")
        if rivals and len(labels) == len(rivals[0].labels):
            words = (
                f"{self._both(owner, labels, rivals[0])}, so they were matched by position; give both the same labels"
            )
            self.warnings.append(FitWarning("labels", words))
            issue(self.warnings[-1])
        self._orders.append(_Order(owner, labels, is_binding, not are_names))
        return None

    def _both(self, owner: str, labels: Labels, order: _Order) -> str:
        return f"the {self._noun} of {owner} are {shown(labels)} and those of {order.owner} are {shown(order.labels)}"

    def along(self, owner: str, array: NDArray[Any], axis: int, labels: Labels | None) -> NDArray[Any]:
        """The array, with one axis in the common order."""
        places = self.places(owner, labels)
        return array if places is None else np.take(array, places, axis)

    def last_axes(self, owner: str, array: NDArray[Any], source: Any, count: int) -> NDArray[Any]:
        """The same for its last `count` axes, whose labels are those of `source`."""
        found = last_labels(source, count)
        for axis, labels in enumerate(found, array.ndim - len(found)):
            array = self.along(owner, array, axis, labels)
        return array
