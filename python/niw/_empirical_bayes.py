"""The NIW prior that many groups share, by maximum likelihood."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from niw import _niw, _printing
from niw._batching import floats, make_room, unflatten, unflatten_one
from niw._distribution import Niw
from niw._errors import Error, FitWarning, issue, located
from niw._labels import Alignment, Labels, is_frame, is_missing, last_labels
from niw._types import Array, ParameterErrors


@dataclass(frozen=True)
class _Stored:
    """What a pickle keeps in the place of the compiled fit."""

    intervals: tuple[list[float], list[float]]
    words: str
    # Whether the searches for each interval converged.
    converged: tuple[bool, bool] = (True, True)

    def interval(self, of_nu: bool) -> tuple[list[float], bool]:
        return self.intervals[of_nu], self.converged[of_nu]

    def text(self) -> str:
        return self.words


@dataclass(frozen=True, eq=False, repr=False)
class EmpiricalBayes:
    """The answer of `empirical_bayes`. `niw` is the prior, and `posteriors` a batch with one for each of `groups`.

    It `converged` if it is within 1e-6 nats of a local maximum. `unbounded` holds "nu" if the groups may share one
    covariance, and "lam" if they may share one mean. `niw` then has a value so large that `log_likelihood` is within 0.01
    of its limit. `standard_errors` are from the observed information, and are infinite for such a value.

    >>> found = niw.empirical_bayes([[4.9, 5.3, 5.1], [6.8, 7.4, 7.1], [5.9, 6.3], [8.2, 7.8]])
    >>> found.unbounded, found.interval("nu")[1]
    (('nu',), inf)
    """

    niw: Niw
    log_likelihood: float
    converged: bool
    standard_errors: ParameterErrors
    unbounded: tuple[str, ...]
    posteriors: Niw
    groups: Labels
    _inner: _niw.EmpiricalBayes | _Stored

    def interval(self, parameter: Literal["nu", "lam"]) -> tuple[float, float]:
        """The 95% profile-likelihood interval. Its upper end may be infinite. It warns if its search did not converge."""
        if parameter not in ("nu", "lam"):
            raise Error(f'the parameter is {parameter!r}, but must be "nu" or "lam"')
        with located():
            (low, high), converged = self._inner.interval(parameter == "nu")
        if not converged:
            issue(
                FitWarning(
                    "not-converged",
                    f"the search for the interval of {parameter} did not converge, so it may be too narrow",
                )
            )
        return low, high

    def __repr__(self) -> str:
        return self._inner.text()

    def __str__(self) -> str:
        return _printing.report(
            [repr(self), _printing.parameters(self.niw, self.standard_errors, "standard error")], []
        )

    def __getstate__(self) -> dict[str, object]:
        with located():
            (of_lam, first), (of_nu, second) = self._inner.interval(False), self._inner.interval(True)
        return vars(self) | {"_inner": _Stored((of_lam, of_nu), repr(self), (first, second))}


def empirical_bayes(groups: Any, by: ArrayLike | str | None = None) -> EmpiricalBayes:
    """The maximum-likelihood NIW prior of groups that each have their own mean and covariance.

    `groups` is a list or a dict of ``[rows, d]`` arrays or frames, of any sizes. Or it is one long table, and `by` has a
    label for each row, or names the column that has. Those groups are in the order in which their labels first appear.

    >>> rng = np.random.default_rng(1)
    >>> mu, sigma = niw.Niw([0, 5], 2, np.eye(2), 8).sample(300, rng=rng)
    >>> found = niw.empirical_bayes([rng.multivariate_normal(*each, size=6) for each in zip(mu, sigma)])
    >>> low, high = found.interval("nu")
    >>> low < 8 < high
    True
    """
    coordinates = Alignment()
    if by is None:
        (rows, sizes, labels), places = _stacked(groups, coordinates), None
    else:
        rows, sizes, labels, places = _gathered(groups, by, coordinates)
    make_room(4 * len(sizes) * (rows.shape[1] + 2) ** 2)
    try:
        with located():
            inner = _niw.EmpiricalBayes(rows, sizes)
    except Error as error:
        raise _named(error, labels, sizes, places, coordinates.labels) from None
    found, d = inner.results(), rows.shape[1]
    if not found["converged"]:
        issue(FitWarning("not-converged", inner.text()))
    psi, mu0, lam, nu = unflatten_one(found["standard_errors"], d)
    return EmpiricalBayes(
        niw=Niw._trusted(unflatten_one(found["prior"], d), coordinates.labels),
        log_likelihood=found["log_likelihood"],
        converged=found["converged"],
        standard_errors=ParameterErrors(mu0, lam, psi, nu),
        unbounded=tuple(name for name, holds in zip(("nu", "lam"), found["unbounded"], strict=True) if holds),
        posteriors=Niw._trusted(unflatten(found["posteriors"], d), coordinates.labels),
        groups=labels,
        _inner=inner,
    )


def _table(name: str, given: Any, coordinates: Alignment) -> Array:
    """A vector is one column."""
    rows = floats(name, given)
    if rows.ndim not in (1, 2):
        raise Error(f"{name} has shape {rows.shape}, but must have shape (rows, d)")
    return rows[:, None] if rows.ndim == 1 else coordinates.last_axes(name, rows, given, 1)


def _stacked(groups: Any, coordinates: Alignment) -> tuple[Array, list[int], Labels]:
    if is_frame(groups) or not isinstance(groups, Iterable) or getattr(groups, "ndim", 0) == 2:
        raise Error("groups must be a list of tables. For one long table, give `by`, with a label for each row")
    named = groups if isinstance(groups, Mapping) else dict(enumerate(groups))
    tables = {label: _table(f"group {label!r}", group, coordinates) for label, group in named.items()}
    filled = [table for table in tables.values() if len(table)] or [np.empty((0, 1))]
    for label, table in tables.items():
        if len(table) and table.shape[1] != filled[0].shape[1]:
            raise Error(f"group {label!r} has {table.shape[1]} columns, but the first has {filled[0].shape[1]}")
    return np.concatenate(filled), [*map(len, tables.values())], list(tables)


def _gathered(table: Any, by: Any, coordinates: Alignment) -> tuple[Array, list[int], Labels, NDArray[np.intp]]:
    """Also where each row was in the table."""
    if isinstance(by, str):
        if not is_frame(table) or by not in table.columns:
            raise Error(f"by is {by!r}, which is not a column of the table")
        table, by = table[[name for name in table.columns if name != by]], table[by]
    # NumPy would turn a NaN in a list of text into the text "nan".
    labels = np.asarray(by, object if isinstance(by, list | tuple) else None)
    rows, index = _table("the table", table, coordinates), Alignment("rows")
    if labels.shape != rows.shape[:1]:
        raise Error(f"by has shape {labels.shape}, but the table has {len(rows)} rows")
    if hasattr(table, "iloc") and hasattr(by, "iloc") and not table.index.equals(by.index):
        index.places("the table", last_labels(table, table.ndim)[0])
        labels = index.last_axes("by", labels, by, 1)
    suspects = range(len(labels)) if labels.dtype == object else np.flatnonzero(labels != labels).tolist()  # noqa: PLR0124
    is_masked = np.ma.getmaskarray(by) if isinstance(by, np.ma.MaskedArray) else np.zeros(1, bool)
    row = (
        int(is_masked.argmax()) if is_masked.any() else next((row for row in suspects if is_missing(labels[row])), None)
    )
    if row is not None:
        raise Error(f"row {row} has no label", row=row)
    # Labels mostly come in runs, and only the first of each needs looking up.
    starts = np.flatnonzero(np.concatenate([[True], labels[1:] != labels[:-1]])[: len(labels)])
    numbers: dict[Hashable, int] = {}
    for label in (firsts := labels[starts].tolist()):
        numbers.setdefault(label, len(numbers))
    codes = np.repeat(np.array([numbers[label] for label in firsts], np.intp), np.diff(starts, append=len(labels)))
    places = np.argsort(codes, kind="stable")
    return rows.take(places, axis=0), np.bincount(codes).tolist(), list(numbers), places


def _named(
    error: Error, labels: Labels, sizes: list[int], places: NDArray[np.intp] | None, columns: Labels | None
) -> Error:
    """The library's error, with the user's names for its group, row and column."""
    if columns and isinstance(error.column, int):
        name = columns[error.column]
        cause = error.cause.replace(f"column {error.column}", f"column {name!r}")
        error = Error(cause, kind=error.kind, group=error.group, row=error.row, column=name)
    if not isinstance(error.group, int):
        return error
    if places is None or not isinstance(error.row, int):
        return error._relabelled(labels[error.group], error.row)
    return error._relabelled(labels[error.group], int(places[sum(sizes[: error.group]) + error.row]), " of the table")
