"""A formula that has been fitted to a table, and so can give the same columns to new rows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas
from numpy.typing import NDArray

from niw._errors import Error, FitWarning
from niw._formula import coding
from niw._formula.expression import Expression, Factor, Offset, Proportion
from niw._formula.response import Outcome, column, outcomes
from niw._formula.table import Table, complete_rows, typed
from niw._formula.terms import Terms, structure
from niw._groups import Binomial, Group, Normal, Poisson
from niw._labels import Labels, shown
from niw._rows import Rows
from niw._types import Array

# Text with more levels than this, most of which are numbers, was probably meant as numbers.
MOST_NUMERIC_LEVELS = 10


def _is_vector(value: Any) -> bool:
    return not isinstance(value, str | Mapping) and hasattr(value, "__len__") and np.ndim(value) == 1


class Evaluated:
    """Some variables on the rows of a table that have all their columns."""

    def __init__(
        self, table: Table, expressions: Sequence[Expression], scope: Mapping[str, Any], *, drops: bool
    ) -> None:
        names = list(dict.fromkeys(name for each in expressions for name in each.columns.values()))
        outside = {name: scope.get(name) for name in names if name not in table.names}
        for name, value in outside.items():
            if not _is_vector(value):
                raise table.lacks(name)
        whole = table.columns(names, outside)
        self.kept = complete_rows(whole, len(table.index))
        self.index, self.total, self.rows = table.index[self.kept], len(table.index), len(self.kept)
        if not drops and self.rows < self.total:
            name = next(name for name in whole if whole[name].isna().any())
            row = table.index.tolist()[int(whole[name].isna().argmax())]
            raise Error(f"row {row!r} has no value of {name!r}", row=row, column=name)
        if not self.rows:
            raise Error(f"no row has a value in each of {names}")
        self.columns = {name: typed(values.iloc[self.kept]) for name, values in whole.items()}
        self.values = {each.name: each.value(self.columns) for each in expressions}

    def labels(self, expressions: Sequence[Expression]) -> list[pandas.Series]:
        """A bare column keeps its integers."""
        found = [self.columns.get(each.name, self.values[each.name]) for each in expressions]
        return [value.values if isinstance(value, Factor) else pandas.Series(value) for value in found]

    def located(self, error: Error) -> Error:
        """An error at one of these rows, with the table's label for it."""
        row = self.index.tolist()[error.row] if isinstance(error.row, int) else None
        return error if row is None else Error(f"row {row!r} of the data: {error}", row=row, column=error.column)


@dataclass(frozen=True)
class Model:
    """What new rows need. `offsets`, `grouping` and `variance` name variables."""

    family: Outcome
    variables: dict[str, Expression]
    levels: dict[str, coding.Levels | None]
    layouts: tuple[list[coding.Block], list[coding.Block]]
    offsets: list[str]
    grouping: tuple[str, ...]
    response: str
    variance: str | None
    has_trials: bool

    def matrices(self, found: Evaluated) -> tuple[dict[str, Array], dict[str, Array], Array]:
        """The common columns, those that vary, and the offset."""
        try:
            common, varying = (coding.columns(each, found.values, self.levels, found.rows) for each in self.layouts)
            offsets = {name: column(name, found.values[name].values, found.rows) for name in self.offsets}
            # An offset of −∞ is an exposure of 0.
            for name, values in [*(common | varying).items(), *((k, np.maximum(v, 0)) for k, v in offsets.items())]:
                if not np.isfinite(values).all():
                    row = int(np.isfinite(values).argmin())
                    raise Error(f"{name} is {values[row]}, but must be finite", row=row, column=name)
        except Error as error:
            raise found.located(error) from None
        return common, varying, sum(offsets.values(), np.zeros(found.rows))

    def new_rows(self, data: Any, fit: Any, scope: Mapping[str, Any], *, needs_sizes: bool) -> Rows:
        """`fit` has the names of the coefficients, and the labels of the groups that it has seen."""
        names, table = [*self.levels, *self.offsets, *self.grouping], Table(data, "new")
        expressions = [self.variables[name] for name in names]
        size = None
        if needs_sizes and (self.has_trials or self.variance):
            size = self.variables[self.variance] if self.variance else _trials(self.variables[self.response])
        for each in [*expressions, *([size] if size else [])]:
            each.capture(scope)
        found = Evaluated(table, [*expressions, *([size] if size else [])], scope, drops=False)
        common, varying, offset = self.matrices(found)
        x, shared = (
            np.array([columns[name] for name in wanted]).reshape(-1, found.rows).T
            for columns, wanted in ((varying, fit.names), (common, fit.shared_names))
        )
        parts = [part.tolist() for part in found.labels([self.variables[name] for name in self.grouping])]
        numbers = {label: k for k, label in enumerate(fit.groups)}
        group = [
            numbers.setdefault(label, len(numbers)) for label in (zip(*parts, strict=True) if parts[1:] else parts[0])
        ]
        sizes = np.full(found.rows, 1.0 if self.family == "binomial" else np.nan)
        if size:
            value = found.values[size.name]
            sizes = column(size.name, value.trials if isinstance(value, Proportion) else value, found.rows)
        kind = np.full(found.rows, self.family.capitalize())
        return Rows(kind, np.array(group), x, shared, offset, np.full(found.rows, np.nan), sizes)


def _trials(response: Expression) -> Expression:
    """p(successes, trials) without its first argument, which new rows need not have."""
    function, _, rest = response.code.partition("(_column0_, ")
    if function == "cbind" or not rest or "_column0_" in rest:
        return response
    columns = {key: name for key, name in response.columns.items() if key != "_column0_"}
    return replace(response, code=f"{function}(0, {rest}", columns=columns)


@dataclass(frozen=True)
class Design:
    """Each group has a label, and the places of its rows among those that were kept, whose own labels are `index`."""

    model: Model
    groups: list[Group]
    labels: list[Hashable]
    places: list[NDArray[np.intp]]
    index: list[Hashable]
    dropped: int
    notes: list[str]
    warnings: list[FitWarning]

    def located(self, error: Error) -> Error:
        """The error, with the group and the row as the table labels them."""
        if not isinstance(error.group, int):
            return error
        row = self.index[self.places[error.group][error.row]] if isinstance(error.row, int) else None
        return error._relabelled(self.labels[error.group], row, " of the data")


def _without_offsets(terms: Terms, values: Mapping[str, Any], *, are_allowed: bool) -> tuple[Terms, list[str]]:
    offsets = [name for name in terms.variables if isinstance(values[name], Offset)]
    for name in offsets:
        if not are_allowed or [term for term in terms.terms if name in term] != [(name,)]:
            raise Error(f"{name} must be added as a term of its own, outside the brackets with `|`", column=name)
    return replace(terms, terms=[term for term in terms.terms if term[0] not in offsets]), offsets


def _identified(columns: dict[str, Array], with_a_prior: Labels | None) -> list[str]:
    """A column that has a prior of its own needs no data."""
    kept = set(columns) if with_a_prior is None else {*coding.independent(columns), *with_a_prior}
    return [name for name in columns if name in kept]


def _split(
    common: dict[str, Array], varying: dict[str, Array], with_a_prior: Sequence[Labels | None]
) -> tuple[list[str], list[str], list[str]]:
    """The names of the columns of x and of `shared`, and notes."""
    x = _identified(varying, with_a_prior[0])
    if not x:
        raise Error("the brackets hold no term; write (1 | group) for an intercept that varies")
    # Whichever of two equal columns varies is the one to keep.
    alike = {name: common[name] for name in x if name in common and np.array_equal(common[name], varying[name])}
    common_names = {*_identified(alike | common, with_a_prior[1]), *alike}
    lost = [name for name in common | varying if name not in {*common_names, *x}]
    notes = [f"Dropped the columns {shown(lost)}, which are 0 or linear combinations of others."] * bool(lost)
    if len(alike) == len(x):
        return x, [name for name in common if name in common_names and name not in x], notes
    basis = {name: common[name] for name in coding.independent(common)}
    for name in x:
        if len(coding.independent(basis | {"": varying[name]})) > len(basis):
            raise Error(
                f"{name!r} varies by group but is not among the common terms {shown(list(common))}, which would fix its mean "
                "at 0. The sampler estimates that mean: write the term, with the same intercept, outside the brackets too"
            )
    # From the last column back, so that a factor loses its first level.
    left = coding.independent({f"varying {name}": varying[name] for name in x} | dict(reversed(basis.items())))
    shared = [name for name in basis if name in left]
    return x, shared, [*notes, f"The common terms were recoded as {shown([*x, *shared])}, which is the same model."]


def _doubts(found: Evaluated, model: Model, labels: list[Hashable], d: int) -> list[FitWarning]:
    warnings = []
    for name, known in model.levels.items():
        texts = [level for level in known.levels if isinstance(level, str)] if known and name in found.columns else []
        are_numbers = pandas.to_numeric(
            pandas.Series(texts, dtype=object).str.replace(",", "."), errors="coerce"
        ).notna()
        if len(texts) > MOST_NUMERIC_LEVELS and are_numbers.mean() > 0.5:
            others = [text for text, is_number in zip(texts, are_numbers, strict=True) if not is_number]
            cause = f", perhaps because of {shown(others)}" if others else ""
            words = f"{name!r} holds numbers as text{cause}, so it is a factor of {len(texts)} levels. Convert it, or write factor({name})"
            warnings.append(FitWarning("suspect-data", words))
    for name, levels in [
        ("the groups", labels),
        *((repr(n), known.levels) for n, known in model.levels.items() if known),
    ]:
        stripped: dict[Hashable, Hashable] = {}
        for level in levels:
            key = tuple(
                part.strip() if isinstance(part, str) else part
                for part in (level if isinstance(level, tuple) else [level])
            )
            if (other := stripped.setdefault(key, level)) != level:
                words = f"the labels {other!r} and {level!r} of {name} differ only by spaces, and were kept apart"
                warnings.append(FitWarning("suspect-data", words))
                break
    if model.family == "normal" and model.variance is None and found.rows <= d * len(labels):
        words = (
            f"{found.rows} rows for {len(labels)} groups of {d} coefficients cannot separate the residual variance from that "
            "between groups, so the prior decides. Give `variance`, or let fewer terms vary"
        )
        warnings.append(FitWarning("unidentified", words))
    if len(labels) == 1:
        warnings.append(
            FitWarning("unidentified", "there is one group, so the prior decides the variance between groups")
        )
    return warnings


def design(
    formula: str,
    data: Any,
    family: Outcome,
    variance: str | None,
    scope: Mapping[str, Any],
    with_a_prior: Sequence[Labels | None],
) -> Design:
    """`scope` holds what the formula may use beside the columns."""
    if family not in ("normal", "binomial", "poisson"):
        raise Error(f'family is {family!r}, but must be "normal", "binomial" or "poisson"')
    if variance is not None and (family != "normal" or not isinstance(variance, str)):
        raise Error("variance must name a column, and is for the normal family alone")
    table, variables = Table(data), dict[str, Expression]()

    def is_column(name: str) -> bool:
        value: Any = scope.get(name)
        is_outside = isinstance(value, pandas.Series) or (_is_vector(value) and len(value) == table.length)
        return name in table.names or is_outside

    def name_of(source: str) -> str:
        found = Expression.read(source, is_column, scope)
        if found.code.isidentifier() and not found.columns:
            raise table.lacks(found.name)
        # Quotes alone may tell a column from an expression.
        while variables.setdefault(found.name, found).code != found.code:
            found.name = f"`{found.name}`"
        return found.name

    parts = structure(formula, name_of)
    variance = variance and name_of(f"`{variance}`" if variance in table.names else variance)
    found = Evaluated(table, list(variables.values()), scope, drops=True)
    common, offsets = _without_offsets(parts.common, found.values, are_allowed=True)
    varying, _ = _without_offsets(parts.varying, found.values, are_allowed=False)
    levels = {
        name: coding.levels_of(name, found.values[name]) for term in common.terms + varying.terms for name in term
    }
    for name, known in levels.items():
        if known and len(known.levels) < 2:
            raise Error(f"the factor {name} has the one level {known.levels[0]!r}; leave it out", column=name)
    is_factor = {name: known is not None for name, known in levels.items()}
    layouts, response = (
        (coding.blocks(common, is_factor), coding.blocks(varying, is_factor)),
        found.values[parts.response],
    )
    model = Model(
        family,
        variables,
        levels,
        layouts,
        offsets,
        parts.grouping,
        parts.response,
        variance,
        isinstance(response, Proportion),
    )

    y, trials, notes = outcomes(parts.response, response, family, found.rows)
    if not np.isfinite(y).all():
        row = int(np.isfinite(y).argmin())
        raise found.located(Error(f"{parts.response} is {y[row]}, but must be finite", row=row, column=parts.response))
    fixed, random, offset = model.matrices(found)
    x_names, shared_names, recodings = _split(fixed, random, with_a_prior)
    x, shared = (
        pandas.DataFrame({n: each[n] for n in names}) for each, names in ((random, x_names), (fixed, shared_names))
    )
    variances = column(variance, found.values[variance], found.rows) if variance else None

    def group(rows: NDArray[np.intp]) -> Group:
        own, common_part = x.take(rows), None if shared.empty else shared.take(rows)
        if family == "binomial":
            return Binomial(own, y[rows], trials[rows], offset[rows], common_part)
        if family == "poisson":
            return Poisson(own, y[rows], offset[rows], common_part)
        return Normal(own, y[rows], None if variances is None else variances[rows], common_part, offset[rows])

    keys = pandas.DataFrame(dict(enumerate(found.labels([variables[name] for name in parts.grouping]))))
    by_label = keys.groupby(list(keys) if keys.shape[1] > 1 else 0, observed=True).indices
    labels = [label.item() if isinstance(label, np.generic) else label for label in by_label]
    if dropped := found.total - found.rows:
        notes.append(f"Dropped {dropped} of {found.total} rows, which had missing values.")
    places, doubts = list(by_label.values()), _doubts(found, model, labels, len(x_names))
    return Design(
        model, [*map(group, places)], labels, places, found.index.tolist(), dropped, notes + recodings, doubts
    )
