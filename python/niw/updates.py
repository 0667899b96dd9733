"""Posteriors, Gibbs conditionals and mean-field updates, derived from a log joint density and checked against yours.

The log joint is an ordinary function, which is called on numbers. Its arguments are the keys of a dict q. Each entry of q
is a factor from `niw.families`, a `niw.Niw` or a `niw.InverseWishart`; or a list of them; or any other value, which is
held fixed. A pair, such as the (μ, Σ) of an NIW, is passed as a tuple.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from niw import _niw
from niw._batching import floats, number
from niw._distribution import Niw
from niw._errors import Error, located
from niw._inverse_wishart import InverseWishart
from niw._report import Report
from niw._types import Array
from niw.families import Bernoulli, Categorical, _Standard

__all__ = ["Derived", "check", "derive"]

Factor: TypeAlias = _Standard | Niw | InverseWishart
LogJoint: TypeAlias = Callable[..., Any]


class Derived:
    """The answer of `derive`.

    `update` is a mapping like q, with the optimum of each factor given the others. That is None if it is outside the
    factor's family, and for a fixed value. If a variable that is not a scalar is not conjugate, no expectation is exact,
    and reading anything that needs one raises `Error`.

    >>> found = derive(lambda p: 3 * np.log(p), {"p": niw.families.Beta(1, 1)})
    >>> print(found.update["p"].a.round(9), round(np.exp(found.log_evidence), 9))
    4.0 0.25
    """

    def __init__(self, found: _niw.Derived, q: Mapping[str, Any]) -> None:
        self._found = found
        self.update: Mapping[str, Any] = _Updates(found, q)

    @property
    def expected_log_joint(self) -> float:
        """E ln p, under q as it was given."""
        with located():
            return self._found.expected_log_joint()

    @property
    def elbo(self) -> float:
        """The evidence lower bound: that plus the entropy of q."""
        with located():
            return self._found.elbo()

    @property
    def log_evidence(self) -> float | None:
        """The log density of the data and the fixed values, if q has one factor and it is conjugate."""
        return self._found.log_evidence()

    @property
    def error(self) -> float:
        """An estimate of the largest error in any of these: in nats, or relative to a parameter's scale."""
        return self._found.error()

    def __repr__(self) -> str:
        try:
            return f"Derived(update={self.update!r}, elbo={self.elbo!r}, log_evidence={self.log_evidence!r})"
        except Error as error:
            return f"Derived({error})"


class _Updates(Mapping[str, Any]):
    def __init__(self, found: _niw.Derived, q: Mapping[str, Any]) -> None:
        self._found, self._q = found, dict(q)

    def __getitem__(self, name: str) -> Any:
        def optimum(path: str, given: Factor) -> Factor | None:
            with located():
                found = self._found.update(path)
            return None if found is None else type(given)(*(values for _, values in found.parameters()))

        return _replaced(name, self._q[name], optimum, lambda _: None)

    def __iter__(self) -> Iterator[str]:
        return iter(self._q)

    def __len__(self) -> int:
        return len(self._q)

    def __repr__(self) -> str:
        return repr(dict(self))


def derive(log_joint: LogJoint, q: Mapping[str, Any]) -> Derived:
    """The optimum of each factor of q given the others, and the evidence lower bound (ELBO) of q.

    With one factor the optimum is the posterior. With the others held fixed it is the Gibbs conditional, and with them
    distributed it is the mean-field update. Above 100,000 calls of `log_joint` it raises `Error`.

    >>> found = derive(lambda x, tau: -tau * (x - 3) ** 2 / 2, {"x": niw.families.Normal(0, 1), "tau": 4.0})
    >>> print(found.update["x"].mean.round(9), found.update["x"].var.round(9))
    3.0 0.25
    """
    with located():
        return Derived(_niw.Derived(_as_rust_calls_it(log_joint, q), _compiled(_factors("q", q))), q)


def check(
    log_joint: LogJoint,
    q: Mapping[str, Any] | None = None,
    *,
    update: Mapping[str, Any] | None = None,
    log_evidence: float | None = None,
    elbo: float | None = None,
    expected_log_joint: float | None = None,
) -> Report:
    """Holds your updates, log evidence, ELBO or expected log joint against what `derive` finds. Each claim is optional.

    A claimed update is judged given the other entries of q, and supplies its own variable if q lacks it. In a list, None
    claims nothing. A pass means that an error of one part in a million in any parameter, or of 1e-6 nats, would have failed.

    >>> report = check(lambda rate: 4 * np.log(rate) - 2 * rate, update={"rate": niw.families.Gamma(5, 0.5)})
    >>> [(finding.name, finding.slip) for finding in report.findings]
    [('rate.shape', None), ('rate.rate', 'inverse')]
    """
    update, q = {} if update is None else update, {} if q is None else q
    claimed, _ = _factors("update", update), _factors("q", q)
    for name in (name for name, entry in update.items() if not _has_factor(entry)):
        raise Error(f"the update of {name} must be a factor or a list of factors, but is {update[name]!r:.80}")
    q = {**{name: entry for name, entry in update.items() if name not in q}, **q}
    factors = _factors("q", q)
    given = {"log_evidence": log_evidence, "elbo": elbo, "expected_log_joint": expected_log_joint}
    numbers = [None if value is None else number(name, value) for name, value in given.items()]

    def run(q: Mapping[str, Any], claims: Mapping[str, Factor], numbers: list[float | None]) -> Report:
        with located():
            found = _niw.check_updates(
                _as_rust_calls_it(log_joint, q), _compiled(_factors("q", q)), _compiled(claims), *numbers
            )
        return Report._of(found)

    # A variable that q holds fixed is freed for its own claim alone. If nothing else is free, the evidence is over it.
    freed = [path for path in claimed if path not in factors]
    with_one_freed: list[float | None] = numbers if len(freed) == 1 and not factors else [None] * 3
    reports = [run(_freed(q, update, path), {path: claimed[path]}, with_one_freed) for path in freed]
    in_q = {path: factor for path, factor in claimed.items() if path in factors}
    if in_q or numbers != with_one_freed or not reports:
        reports.insert(0, run(q, in_q, numbers))
    findings = [
        replace(each, claim=each.name) if each.name in given else each for part in reports for each in part.findings
    ]
    return Report(all(reports), findings, "\n".join(map(str, reports)))


def _has_factor(entry: object) -> bool:
    return any(map(_has_factor, entry)) if isinstance(entry, list | tuple) else isinstance(entry, Factor)


def _replaced(path: str, entry: Any, of_factor: Callable[[str, Any], Any], of_fixed: Callable[[Any], Any]) -> Any:
    """An entry of q, with each factor and each fixed value replaced. `path` names it, as in alpha[1]."""
    if isinstance(entry, Factor):
        return of_factor(path, entry)
    if not _has_factor(entry):
        return of_fixed(entry)
    return [_replaced(f"{path}[{k}]", part, of_factor, of_fixed) for k, part in enumerate(entry)]


def _factors(role: str, q: Mapping[str, Any]) -> dict[str, Factor]:
    if not (isinstance(q, Mapping) and all(isinstance(name, str) for name in q)):
        raise Error(f"{role} must be a dict from the names of the log joint's arguments, but is {q!r:.80}")
    found: dict[str, Factor] = {}
    for name, entry in q.items():
        _replaced(name, entry, found.__setitem__, lambda _: None)
    return found


def _freed(q: Mapping[str, Any], update: Mapping[str, Any], path: str) -> dict[str, Any]:
    """q, with the claimed factor in the place of the fixed value at this path."""

    def freed(at: str, given: Any, claim: Any) -> Any:
        if at == path or not path.startswith(f"{at}["):
            return claim if at == path else given
        if not hasattr(given, "__len__") or len(given) != len(claim):
            raise Error(f"the update of {at} is a list of {len(claim)}, but q holds {given!r:.80}")
        return [freed(f"{at}[{k}]", *pair) for k, pair in enumerate(zip(given, claim, strict=True))]

    return {name: freed(name, given, update.get(name)) for name, given in q.items()}


def _compiled(factors: Mapping[str, Factor]) -> list[tuple[str, _niw.Factor]]:
    def compiled(path: str, factor: Factor) -> _niw.Factor:
        if isinstance(factor, _Standard):
            return factor._compiled()
        if np.ndim(factor.nu):
            raise Error(f"{path} is a batch of distributions; give a list of single ones")
        family, names = ("Niw", ["mu0", "lam"]) if isinstance(factor, Niw) else ("InverseWishart", [])
        return _niw.Factor(family, [(name, np.array(getattr(factor, name)), False) for name in (*names, "psi", "nu")])

    return [(path, compiled(path, factor)) for path, factor in factors.items()]


def _as_rust_calls_it(log_joint: LogJoint, q: Mapping[str, Any]) -> Callable[[list[tuple[str, Array]]], float]:
    def call(blocks: list[tuple[str, Array]]) -> float:
        def arguments() -> dict[str, Any]:
            values = {name: block.copy()[()] for name, block in blocks}

            def value(path: str, factor: Factor) -> Any:
                if path not in values:
                    return values[f"{path}.0"], values[f"{path}.1"]
                return int(values[path]) if isinstance(factor, Bernoulli | Categorical) else values[path]

            return {name: _replaced(name, entry, value, lambda fixed: fixed) for name, entry in q.items()}

        try:
            result = floats("its result", log_joint(**arguments()))
            if result.size != 1:
                raise Error(f"it returns an array of shape {result.shape}, but must return one number: sum its terms")
        except Exception as failure:
            point = ", ".join(f"{name} = {value!r:.200}" for name, value in arguments().items())
            raise Error(f"the log joint fails at {point}: {type(failure).__name__}: {failure}") from failure
        return float(result.item())

    return call
