"""The columns of a model's terms, with the span that R's `model.matrix` gives them.

formulaic's own rule differs from R's where a term lacks some of its margins, as in x:z + x:a.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas

from niw._batching import make_room
from niw._errors import Error
from niw._formula.expression import Contrast, Factor
from niw._formula.terms import Term, Terms
from niw._labels import shown
from niw._types import Array

# The sampler takes no more.
MOST_COLUMNS = 25_500

# A column is a linear combination of others if they leave no more than this share of it.
DEPENDENT = 1e-10

# The variables of some columns, each with whether it is a factor that has a column for every level.
Block = tuple[tuple[str, bool], ...]


@dataclass(frozen=True)
class Levels:
    """What the fitted rows fix about a factor."""

    levels: list[Hashable]
    contrast: Contrast
    is_boolean: bool

    def columns(self, name: str, values: pandas.Series, is_full: bool) -> dict[str, Array]:
        codes = pandas.Index(self.levels, dtype=object).get_indexer(values.astype(object))
        if (codes < 0).any():
            row = int(codes.argmin())
            cause = f"{name} has the level {values.tolist()[row]!r}, but its levels are {shown(self.levels)}"
            raise Error(cause, row=row, column=name)
        given, is_sum = self.contrast.omitted, self.contrast.is_sum
        omitted = -is_sum % len(self.levels) if given is None else self.levels.index(given)
        is_lowered = (codes == omitted) * float(is_sum and not is_full)
        kept = [k for k in range(len(self.levels)) if is_full or k != omitted]
        labels = [name] if self.is_boolean and not is_full else [f"{name}[{self.levels[k]}]" for k in kept]
        return {label: (codes == k) - is_lowered for label, k in zip(labels, kept, strict=True)}


def levels_of(name: str, value: Any) -> Levels | None:
    """None for numbers. Text is sorted, and categories keep their declared order."""
    if not isinstance(value, Factor):
        kind = getattr(getattr(value, "dtype", None), "kind", "f")
        if kind == "b":
            return Levels([False, True], Contrast(), is_boolean=True)
        if kind in "Mm":
            raise Error(f"{name} holds dates or times; turn it into a number, or write factor({name})", column=name)
        if kind not in "OUST":
            return None
        value = Factor(pandas.Series(value))
    try:
        levels = value.values.drop_duplicates().sort_values().tolist() if value.levels is None else list(value.levels)
    except TypeError:
        raise Error(f"{name} mixes types, as in {shown(value.values.unique().tolist())}", column=name) from None
    if value.contrast.omitted not in (None, *levels):
        raise Error(f"{name} has no level {value.contrast.omitted!r}; its levels are {shown(levels)}", column=name)
    return Levels(levels, value.contrast, is_boolean=False)


def _pieces(model: Terms, is_factor: Mapping[str, bool]) -> dict[Term, list[frozenset[str]]]:
    """The products of numbers and contrasts that each term adds to the span.

    In R, a factor has contrasts if the rest of its term is empty or lies within an earlier term. Otherwise it has a column for
    every level, which spans the product without it too. With no intercept, the first factor always has.
    """
    ordered, pieces = sorted(model.terms, key=len), dict[Term, list[frozenset[str]]]()
    seen = {frozenset[str]()} if model.has_intercept else set()
    firsts = [(term, name) for term in ordered for name in model.variables if name in term and is_factor[name]]
    for place, term in enumerate(ordered):

        def is_full(name: str, term: Term = term, place: int = place) -> bool:
            rest = set(term) - {name}
            has_margin = not rest or any(rest <= set(earlier) for earlier in ordered[:place])
            return is_factor[name] and (not has_margin or (not model.has_intercept and (term, name) == firsts[0]))

        full = [name for name in term if is_full(name)]
        always = frozenset(term).difference(full)
        spanned = [always.union(some) for size in range(len(full) + 1) for some in itertools.combinations(full, size)]
        pieces[term] = [piece for piece in spanned if piece not in seen]
        seen.update(spanned)
    return pieces


def blocks(model: Terms, is_factor: Mapping[str, bool]) -> list[Block]:
    """In the order of the formula. A product with a factor's contrasts, and the product without, join into one for every level."""
    found, pieces = list[Block]([()] * model.has_intercept), _pieces(model, is_factor)
    for term in model.terms:
        joined: list[Block] = [tuple((name, False) for name in term if name in piece) for piece in pieces[term]]
        while pair := next(
            (
                (short, long)
                for short, long in itertools.permutations(joined, 2)
                if len(long) == len(short) + 1 and set(short) < set(long) and not (set(long) - set(short)).pop()[1]
            ),
            None,
        ):
            short, long = pair
            joined[joined.index(long)] = tuple((name, full if (name, full) in short else True) for name, full in long)
            joined.remove(short)
        found += joined
    return found


def numbers(name: str, value: Any, rows: int) -> Array:
    """``[rows, columns]``. A single number stands for a column."""
    parts = list(value.values()) if isinstance(value, Mapping) else [value]
    try:
        found = np.column_stack(
            [np.asarray(part, float) if np.ndim(part) else np.full(rows, float(part)) for part in parts]
        )
    except (TypeError, ValueError):
        raise Error(f"{name} must be numbers", column=name) from None
    if len(found) != rows:
        raise Error(f"{name} has {len(found)} values, but the data has {rows} rows", column=name)
    return found


def columns(
    layout: list[Block], values: Mapping[str, Any], levels: Mapping[str, Levels | None], rows: int
) -> dict[str, Array]:
    def of_variable(name: str, is_full: bool) -> dict[str, Array]:
        value = values[name]
        if (known := levels[name]) is not None:
            make_room(rows * len(known.levels))
            return known.columns(name, pandas.Series(getattr(value, "values", value)), is_full)
        matrix = numbers(name, value, rows)
        label = "`Intercept`" if name == "Intercept" else name
        return {label: matrix[:, 0]} if matrix.shape[1] == 1 else {f"{name}[{k}]": x for k, x in enumerate(matrix.T)}

    found: dict[str, Array] = {}
    for block in layout:
        counts = [len(known.levels) for name, _ in block if (known := levels[name]) is not None]
        if (count := len(found) + math.prod(counts)) > MOST_COLUMNS:
            term = ":".join(name for name, _ in block)
            raise Error(
                f"{term} would make {count:,} columns, which is more than the sampler takes", kind="unsupported"
            )
        make_room(4 * rows * count)
        for parts in itertools.product(*(of_variable(*each).items() for each in block)):
            label = ":".join(label for label, _ in parts) or "Intercept"
            while label in found:
                label += "′"
            found[label] = math.prod((column for _, column in parts), start=np.ones(rows))
    return found


def independent(given: Mapping[str, Array]) -> list[str]:
    """The columns that are no linear combination of those before them, by Gram and Schmidt's method."""
    rows = len(next(iter(given.values()), ()))
    basis, kept = np.empty((min(len(given), rows), rows)), list[str]()
    for name, column in given.items():
        left = column / (abs(column).max() or 1)
        length, known = np.linalg.norm(left), basis[: len(kept)]
        for _ in range(2):
            left = left - (known @ left) @ known
        if np.linalg.norm(left) > DEPENDENT * length:
            basis[len(kept)] = left / np.linalg.norm(left)
            kept.append(name)
    return kept
