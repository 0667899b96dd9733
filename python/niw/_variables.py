"""The variables of a log joint: from a dict q to flat lists of factors, and from flat values back to its arguments."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from niw import _niw
from niw._batching import floats
from niw._distribution import Niw
from niw._errors import Error, located
from niw._inverse_wishart import InverseWishart
from niw._types import Array
from niw.families import Bernoulli, Categorical, Density, _Standard

# Neither a derivation nor a projection takes a larger parameter, and to factorise one would take long.
MOST_ENTRIES = 40_000
MOST_COUNTS = 2_000


@dataclass(frozen=True)
class Counts:
    """A discrete SciPy distribution, on the integers that hold its mass and some beyond them."""

    values: list[int]
    p: Array


@dataclass(frozen=True)
class Point:
    """A value whose maximum is claimed."""

    value: Array


class Stacked(list[Any]):
    """The factors of a family with array parameters. The log joint gets an array."""


Factor: TypeAlias = _Standard | Niw | InverseWishart | Density | Counts | Point
LogJoint: TypeAlias = Callable[..., Any]
Getter: TypeAlias = Callable[[Array], Any]
Prepare: TypeAlias = Callable[[list[tuple[str, Array]]], Callable[[Array], float | None]]


def expanded(role: str, q: Mapping[str, Any] | None) -> dict[str, Any]:
    """With a list for each array of factors, and with SciPy's distributions converted."""

    def entry(given: Any) -> Any:
        if isinstance(given, _Standard) and given._batch:
            return Stacked(entry(given._member(k)) for k in range(given._batch[0]))
        if type(given).__module__.startswith("scipy.stats") and hasattr(given, "support"):
            return _from_scipy(given)
        parts = [entry(part) for part in given] if isinstance(given, list | tuple) else []
        return parts if has_factor(parts) else given

    if q is not None and not (isinstance(q, Mapping) and all(isinstance(name, str) for name in q)):
        raise Error(f"{role} must be a dict from the names of the log joint's arguments, but is {q!r:.80}")
    return {name: entry(given) for name, given in (q or {}).items()}


def _from_scipy(given: Any) -> Any:
    if (median := np.asarray(given.median())).ndim and hasattr(given, "dist"):

        def member(k: int) -> Any:
            arguments = (np.broadcast_to(x, median.shape)[k] for x in given.args)
            return given.dist(
                *arguments, **{name: np.broadcast_to(x, median.shape)[k] for name, x in given.kwds.items()}
            )

        return Stacked(_from_scipy(member(k)) for k in range(len(median)))
    if median.ndim or not np.isfinite(median):
        raise Error(f"a SciPy distribution must be one scalar's with valid parameters, but its median is {median}")
    low, high = given.support()
    if not hasattr(getattr(given, "dist", None), "pmf"):
        return Density(given.logpdf, (low, high), float(median))
    first, last = given.ppf(1e-13), given.isf(1e-13)
    if not last - first < MOST_COUNTS:
        raise Error(f"a discrete distribution may span {MOST_COUNTS} integers, but this spans {first:g} to {last:g}")
    far = 2 ** np.arange(12)
    values = np.concatenate([first - far[::-1], np.arange(first, last + 1), last + far])
    values = values[(low <= values) & (values <= high)]
    return Counts(values.astype(int).tolist(), given.pmf(values))


def has_factor(entry: object) -> bool:
    return any(map(has_factor, entry)) if isinstance(entry, list | tuple) else isinstance(entry, Factor)


def replaced(path: str, entry: Any, of_factor: Callable[[str, Any], Any], of_fixed: Callable[[Any], Any]) -> Any:
    """An entry of q, with each factor and each fixed value replaced. `path` names it, as in alpha[1]."""
    if isinstance(entry, Factor):
        return of_factor(path, entry)
    if not has_factor(entry):
        return of_fixed(entry)
    parts = [replaced(f"{path}[{k}]", part, of_factor, of_fixed) for k, part in enumerate(entry)]
    if isinstance(entry, Stacked) and all(isinstance(part, _Standard) for part in parts):
        return type(parts[0])(*([getattr(part, each.name) for part in parts] for each in fields(parts[0])))
    return parts


def factors(q: Mapping[str, Any]) -> dict[str, Factor]:
    found: dict[str, Factor] = {}
    for name, entry in q.items():
        replaced(name, entry, found.__setitem__, lambda _: None)
    return found


def freed(q: Mapping[str, Any], claims: Mapping[str, Any], paths: list[str]) -> dict[str, Any]:
    """q, with the claimed factor in the place of what it has at each of these paths."""

    def entry(at: str, given: Any, claim: Any) -> Any:
        if at in paths or not any(path.startswith(f"{at}[") for path in paths):
            return claim if at in paths else given
        if not hasattr(given, "__len__") or len(given) != len(claim):
            raise Error(f"the claim for {at} has {len(claim)} factors, but q holds {given!r:.80}")
        return type(claim)(entry(f"{at}[{k}]", *pair) for k, pair in enumerate(zip(given, claim, strict=True)))

    return {name: entry(name, given, claims.get(name)) for name, given in q.items()}


def compiled(found: Mapping[str, Factor]) -> list[tuple[str, _niw.Factor | _niw.Density]]:
    def one(path: str, factor: _Standard | Niw | InverseWishart | Density | Counts) -> _niw.Factor | _niw.Density:
        if isinstance(factor, Density):
            return factor._compiled()
        if isinstance(factor, Counts):
            return Categorical(factor.p)._compiled()
        own = ["mu0", "lam", "psi", "nu"][0 if isinstance(factor, Niw) else 2 :]
        names = [each.name for each in fields(factor)] if isinstance(factor, _Standard) else own
        if (size := max(np.size(getattr(factor, name)) for name in names)) > MOST_ENTRIES:
            raise Error(
                f"{path} has a parameter of {size} entries, but the limit is {MOST_ENTRIES}: use a smaller model"
            )
        if isinstance(factor, _Standard):
            return factor._compiled()
        if np.ndim(factor.nu):
            raise Error(f"{path} is a batch of distributions; give a list of single ones")
        family = "Niw" if isinstance(factor, Niw) else "InverseWishart"
        return _niw.Factor(family, [(name, np.array(getattr(factor, name)), False) for name in names])

    return [(path, one(path, factor)) for path, factor in found.items() if not isinstance(factor, Point)]


def _getter(path: str, entry: Any, places: Mapping[str, tuple[int, tuple[int, ...]]]) -> Getter:
    """What the log joint gets for an entry of q, from all the values in a row."""

    def block(name: str) -> Getter:
        first, shape = places[name]
        last = first + int(np.prod(shape))
        return (lambda flat: flat[first:last].reshape(shape)) if shape else (lambda flat: flat[first])

    if not has_factor(entry):
        return lambda _: entry
    if isinstance(entry, Factor):
        if path not in places:
            location, matrix = block(f"{path}.0"), block(f"{path}.1")
            return lambda flat: (location(flat), matrix(flat))
        value = block(path)
        if isinstance(entry, Counts):
            return lambda flat: entry.values[int(value(flat))]
        return (lambda flat: int(value(flat))) if isinstance(entry, Bernoulli | Categorical) else value
    paths, is_array = [f"{path}[{k}]" for k in range(len(entry))], isinstance(entry, Stacked)
    are_indices = {isinstance(part, Bernoulli | Categorical) for part in entry}
    if len(are_indices) == 1 and all(
        places.get(at, (0, None))[1] == () and not isinstance(part, Counts)
        for at, part in zip(paths, entry, strict=True)
    ):
        index = np.array([places[at][0] for at in paths])
        if True in are_indices:
            return (
                (lambda flat: flat[index].astype(int)) if is_array else (lambda flat: flat[index].astype(int).tolist())
            )
        return (lambda flat: flat[index]) if is_array else (lambda flat: list(flat[index]))
    parts = [_getter(at, part, places) for at, part in zip(paths, entry, strict=True)]
    return lambda flat: (np.array if is_array else list)([part(flat) for part in parts])


@contextmanager
def prepared(log_joint: LogJoint, q: Mapping[str, Any]) -> Iterator[Prepare]:
    """The log joint as the library calls it. That is also far out, where an overflow or an exception is no news."""
    getters: list[tuple[str, Getter]] = []
    last_failure: list[tuple[Array, Exception]] = []

    def call(flat: Array) -> float | None:
        last_failure.clear()
        try:
            own = flat.copy()
            result = log_joint(**{name: get(own) for name, get in getters})
            if not isinstance(result, float) and (result := floats("its result", result)).size != 1:
                raise Error(f"it returns an array of shape {result.shape}, but must return one number: sum its terms")
        except Exception as failure:  # noqa: BLE001 - it is raised below if it matters
            last_failure.append((flat, failure))
            return None
        return float(result if isinstance(result, float) else result.item())

    def prepare(blocks: list[tuple[str, Array]]) -> Callable[[Array], float | None]:
        firsts = np.cumsum([0, *(block.size for _, block in blocks)]).tolist()
        places = {name: (first, block.shape) for (name, block), first in zip(blocks, firsts, strict=False)}
        getters[:] = [(name, _getter(name, entry, places)) for name, entry in q.items()]
        return call

    try:
        with located(), np.errstate(all="ignore"):
            yield prepare
    except Error as error:
        if not (last_failure and str(error).startswith("the log joint fails")):
            raise
        ((flat, failure),) = last_failure
        point = ", ".join(f"{name} = {get(flat)!r:.200}" for name, get in getters)
        raise Error(f"the log joint fails at {point}: {type(failure).__name__}: {failure}") from failure
