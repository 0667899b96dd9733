"""What the package raises."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from niw._niw import Refusal


class Error(ValueError):
    """Input that has no answer. `index` is the item's place along the batch axes, or None.

    `group`, `row` and `column` say where the data are at fault, by their labels if they have any. Each may be None.

    `kind` is "invalid-input"; "infeasible" if no distribution has the moments; "undetermined" if the input fixes no finite
    answer; "precision" if float64 cannot hold it; "not-converged"; "check-failed"; or "unsupported" beyond a method's limits.

    >>> try:
    ...     niw.Niw([0], [1, -1], [[1]], 3)
    ... except niw.Error as error:
    ...     print(error.index, error.kind)
    (1,) invalid-input
    """

    def __init__(
        self,
        cause: str,
        index: tuple[int, ...] | None = None,
        kind: str = "invalid-input",
        *,
        group: Hashable | None = None,
        row: Hashable | None = None,
        column: Hashable | None = None,
    ) -> None:
        super().__init__(cause, index)
        self.cause, self.index, self.kind = cause, index, kind
        self.group, self.row, self.column = group, row, column

    def _relabelled(self, group: Hashable, row: Hashable | None, of_what: str = "") -> Error:
        """The error of a group that is known by its number, with the user's labels for that group and its row."""
        numbered = f"group {self.group}" + ("" if self.row is None else f", row {self.row}")
        labelled = f"group {group!r}" + ("" if row is None else f", row {row!r}{of_what}")
        cause = labelled + self.cause.removeprefix(numbered)
        return Error(cause, kind=self.kind, group=group, row=row, column=self.column)

    def __str__(self) -> str:
        return f"item {list(self.index)}: {self.cause}" if self.index else self.cause


class FitWarning(UserWarning):
    """A reason to doubt a fit. `message` says what was seen, where, and what to do about it.

    `kind` is "chains-disagree", "drift", "identical-chains", "dominant-draw", "constant-entry", "few-draws" or
    "poor-fit". It is "labels" if axes with different labels were matched by position, "not-converged" or
    "misleading-intervals" from EP, "undefined" if a likelihood was NaN near the posterior, and "separate-modes" from the export of a mixture.
    A formula's are "suspect-data" and "unidentified", and "left-out" says that a fit to the sampler's draws lacks β.

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=niw.FitWarning):  # any doubt now raises
    ...     found = niw.fit(cov=niw.InverseWishart(np.eye(2), 9).sample(1000, rng=1))
    """

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(kind, message)
        self.kind = kind
        self.message = message

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


def issue(warning: FitWarning) -> None:
    """Warns, at the first line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def located(shape: tuple[int, ...] = (), first: int = 0) -> Iterator[None]:
    """Turns a refusal into an `Error`, for a call that began at item `first` of a batch of this shape."""
    try:
        yield
    except Refusal as refusal:
        cause, place, kind, (group, row, column) = refusal.args
        index = tuple(map(int, np.unravel_index(first + place, shape))) if shape and place is not None else None
        raise Error(cause, index, kind, group=group, row=row, column=column) from None
