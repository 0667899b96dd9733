"""Posteriors, Gibbs conditionals, mean-field updates, projections and maxima, from a log joint density.

The log joint is an ordinary function, which is called on numbers. Its arguments are the keys of a dict q. Each entry of q
is a factor from `niw.families`, a `niw.Niw`, a `niw.InverseWishart` or a frozen scalar distribution of SciPy; or a list of
them; or any other value, which is held fixed. A pair, such as the (μ, Σ) of an NIW, is passed as a tuple.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from niw import _niw
from niw._batching import floats, number
from niw._errors import Error, located
from niw._report import Report
from niw._variables import (
    Counts,
    Factor,
    LogJoint,
    Point,
    compiled,
    expanded,
    factors,
    freed,
    has_factor,
    prepared,
    replaced,
)
from niw.families import Density, _Standard

__all__ = ["Derived", "check", "derive"]

CONSTRAINTS = ("positive", "simplex", "positive-definite")
T = TypeVar("T")


def _attempted(work: Callable[[], T]) -> T | Error:
    try:
        with located():
            return work()
    except Error as error:
        return error


def _obtained(found: T | Error) -> T:
    if isinstance(found, Error):
        raise found
    return found


def _like(given: Any, found: _niw.Factor | None) -> Any:
    if found is None or isinstance(given, Density | Counts):
        return None
    return type(given)(*(values for _, values in found.parameters()))


class _Results(Mapping[str, Any]):
    """Reading an entry that could not be derived raises its error."""

    def __init__(self, q: Mapping[str, Any], result: Callable[[str, Any], Any]) -> None:
        self._found = {name: _attempted(lambda: replaced(name, q[name], result, lambda _: None)) for name in q}  # noqa: B023

    def __getitem__(self, name: str) -> Any:
        return _obtained(self._found[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def __repr__(self) -> str:
        return repr(dict(self))


class Derived:
    """The answer of `derive`.

    `update` is a mapping like q, with the optimum of each factor given the others. That is None if it is outside the
    factor's family, and for a fixed value. Reading anything that could not be derived raises `Error`, with the cause.

    >>> found = derive(lambda p: 3 * np.log(p), {"p": niw.families.Beta(1, 1)})
    >>> print(found.update["p"].a.round(9), round(np.exp(found.log_evidence), 9))
    4.0 0.25
    """

    def __init__(self, log_joint: LogJoint, q: Mapping[str, Any]) -> None:
        with prepared(log_joint, q) as function:
            found = _niw.Derived(function, compiled(factors(q)))
        self._model, self._has_one_factor = (log_joint, q), len(factors(q)) == 1
        self.update: Mapping[str, Any] = _Results(q, lambda path, given: _like(given, found.update(path)))
        self._expectation, self._elbo = _attempted(found.expected_log_joint), _attempted(found.elbo)
        self._log_evidence, self._error = found.log_evidence(), found.error()

    @cached_property
    def _projected(self) -> tuple[Mapping[str, Any], float | None, float]:
        log_joint, q = self._model
        given = factors(q)
        free = {path: factor for path, factor in given.items() if not isinstance(factor, Density)}

        def project() -> tuple[list[_niw.Factor], float | None, float]:
            with prepared(log_joint, q) as function:
                return _niw.project(function, compiled(given), compiled(free))

        found = _attempted(project)
        places = {path: k for k, path in enumerate(free)}
        results = _Results(q, lambda path, one: _like(one, _obtained(found)[0][places[path]] if path in free else None))
        return (results, None, 0.0) if isinstance(found, Error) else (results, *found[1:])

    @property
    def projection(self) -> Mapping[str, Any]:
        """A mapping like q, with the member of each factor's family that has the posterior's expected statistic.

        All the factors of a family are free together. It is computed when it is first read.
        """
        return self._projected[0]

    @property
    def expected_log_joint(self) -> float:
        """E ln p, under q as it was given."""
        return _obtained(self._expectation)

    @property
    def elbo(self) -> float:
        """The evidence lower bound: that plus the entropy of q."""
        return _obtained(self._elbo)

    @property
    def log_evidence(self) -> float | None:
        """The log density of the data and the fixed values, if q has one factor or `projection` has been read."""
        if self._log_evidence is None and (self._has_one_factor or "_projected" in vars(self)):
            return self._projected[1]
        return self._log_evidence

    @property
    def error(self) -> float:
        """An estimate of the largest error in all that has been read: in nats, or relative to a parameter's scale."""
        return max(self._error, self._projected[2] if "_projected" in vars(self) else 0.0)

    def __getstate__(self) -> dict[str, Any]:
        # The log joint is often a lambda, which cannot be pickled, so what needs it is computed now.
        return {**vars(self), "_projected": self._projected, "_model": None}

    def __repr__(self) -> str:
        try:
            return f"Derived(update={self.update!r}, elbo={self.elbo!r}, log_evidence={self.log_evidence!r})"
        except Error as error:
            return f"Derived({error})"


def derive(log_joint: LogJoint, q: Mapping[str, Any]) -> Derived:
    """The optimum of each factor of q given the others, and the evidence lower bound (ELBO) of q.

    With one factor the optimum is the posterior. With the others held fixed it is the Gibbs conditional, and with them
    distributed it is the mean-field update. A model whose structure takes over 100,000 calls raises `Error`.

    >>> found = derive(lambda x, tau: -tau * (x - 3) ** 2 / 2, {"x": niw.families.Normal(0, 1), "tau": 4.0})
    >>> print(found.update["x"].mean.round(9), found.update["x"].var.round(9))
    3.0 0.25
    """
    return Derived(log_joint, expanded("q", q))


def check(
    log_joint: LogJoint,
    q: Mapping[str, Any] | None = None,
    *,
    update: Mapping[str, Any] | None = None,
    projection: Mapping[str, Any] | None = None,
    maximum: Mapping[str, Any] | None = None,
    constraints: Mapping[str, Literal["positive", "simplex", "positive-definite"]] | None = None,
    log_evidence: float | None = None,
    elbo: float | None = None,
    expected_log_joint: float | None = None,
) -> Report:
    """Holds what you derived by hand against the log joint. Each claim is optional, and supplies a variable that q lacks.

    An `update` is judged given the other entries of q. In a list, None claims nothing. A `projection` has the posterior's
    expected statistic, with all its variables free together. A `maximum` maximises E ln p within its `constraints`, with the
    other maxima at their claimed values. A pass means that an error of one part in a million would have failed, or one in
    100,000 in a projection or a maximum.

    >>> report = check(lambda rate: 4 * np.log(rate) - 2 * rate, update={"rate": niw.families.Gamma(5, 0.5)})
    >>> [(finding.name, finding.slip) for finding in report.findings]
    [('rate.shape', None), ('rate.rate', 'inverse')]
    """
    update, projection, points = (
        _claims("update", update),
        _claims("projection", projection),
        _points(maximum, constraints),
    )
    q = expanded("q", q)
    supplied = {name: point.value[()] for name, point in points.items()} | projection | update
    q = {**{name: entry for name, entry in supplied.items() if name not in q}, **q}
    given = {"log_evidence": log_evidence, "elbo": elbo, "expected_log_joint": expected_log_joint}
    numbers = [None if value is None else number(name, value) for name, value in given.items()]
    in_q, reports, nothing = factors(q), list[tuple[str, Report]](), [None] * 3

    def run(kind: str, q: Mapping[str, Any], claims: Mapping[str, Factor], numbers: Sequence[float | None]) -> None:
        free = factors(q)
        ordered = {
            path: one._ordered_like(in_q.get(path)) if isinstance(one, _Standard) else one
            for path, one in claims.items()
        }
        maxima = [
            (path, one.value, (constraints or {}).get(path)) for path, one in claims.items() if isinstance(one, Point)
        ]
        with prepared(log_joint, q) as function:
            ours = compiled(ordered)
            theirs = compiled({path: one for path, one in free.items() if one is not claims.get(path)})
            as_update, as_projection = (ours, []) if kind == "update" else ([], ours)
            found = _niw.check_updates(function, theirs, as_update, as_projection, maxima, numbers)
        reports.append((kind, Report._of(found)))

    if projection:
        run(
            "projection", freed(q, projection, list(factors(projection))), factors(projection), [numbers[0], None, None]
        )
        numbers[0] = None
    # A variable that q holds fixed is freed for its own claim alone. If nothing else is free, the evidence is over it.
    claimed = factors(update)
    apart = [
        path
        for path, one in claimed.items()
        if path not in in_q or Counts in (type(one), type(in_q[path])) and one is not in_q[path]
    ]
    with_one_freed = numbers if len(apart) == 1 and not in_q else nothing
    if len(apart) < len(claimed) or numbers != with_one_freed or not (apart or projection or points):
        run("update", q, {path: one for path, one in claimed.items() if path not in apart}, numbers)
    for path in apart:
        run("update", freed(q, update, [path]), {path: claimed[path]}, with_one_freed)
    if points:
        run("maximum", q | points, points, nothing)
    findings = [
        replace(each, claim=each.name if each.name in given else kind)
        for kind, part in reports
        for each in part.findings
    ]
    lines = [line for _, part in reports for line in str(part).splitlines()]
    passed, is_finding = all(part for _, part in reports), ("ok  ", "FAIL", "    ")
    notes = dict.fromkeys(
        line for line in lines if not line.startswith(is_finding) and (passed or "unseen" not in line)
    )
    return Report(passed, findings, "\n".join([*(line for line in lines if line.startswith(is_finding)), *notes]))


def _claims(role: str, claims: Mapping[str, Any] | None) -> dict[str, Any]:
    found = expanded(role, claims)
    for name, entry in found.items():
        if not has_factor(entry):
            raise Error(f"the {role} of {name} must be a factor or a list of factors, but is {entry!r:.80}")
    for path, one in factors(found).items():
        if role == "projection" and isinstance(one, Density | Counts):
            raise Error(f"the projection of {path} must be in a family of `niw.families`, whose statistic it matches")
    return found


def _points(maximum: Mapping[str, Any] | None, constraints: Mapping[str, str] | None) -> dict[str, Point]:
    points = {
        name: Point(np.array(floats(f"the maximum of {name}", value)))
        for name, value in expanded("maximum", maximum).items()
    }
    for name, constraint in expanded("constraints", constraints).items():
        if name not in points:
            raise Error(f"constraints names {name!r}, which has no maximum")
        if not (isinstance(constraint, str) and constraint in CONSTRAINTS):
            raise Error(f"the constraint of {name} must be one of {CONSTRAINTS}, but is {constraint!r:.80}")
    return points
