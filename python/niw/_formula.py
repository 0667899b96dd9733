"""From a formula in lme4's notation and a table to groups, by the package formulae."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from niw._errors import Error
from niw._groups import Binomial, Group, Normal, Poisson
from niw._types import Array

Outcome: TypeAlias = Literal["normal", "binomial", "poisson"]

ONE_FACTOR = "the sampler holds one grouping factor, with a full covariance matrix"


@dataclass(frozen=True)
class Design:
    """Each group has a label, and the places of its rows in `index`."""

    groups: list[Group]
    labels: list[Hashable]
    places: list[NDArray[np.intp]]
    index: list[Hashable]
    dropped: int
    notes: list[str]

    def located(self, error: Error) -> Error:
        """The error, with the group and the row as the table labels them."""
        if not (match := re.match(r"group (\d+)(?:, row (\d+))?", error.cause)):
            return error
        group = int(match[1])
        row = f", row {self.index[self.places[group][int(match[2])]]!r} of the data" if match[2] else ""
        return Error(f"group {self.labels[group]!r}{row}{error.cause[match.end() :]}", kind=error.kind)


def design(formula: str, data: Any, family: Outcome, names: Mapping[str, Any]) -> Design:
    """`names` holds what the formula may use beside the columns."""
    try:
        formulae, pandas = import_module("formulae"), import_module("pandas")
    except ImportError as error:
        raise ImportError("from_formula needs the package formulae: run `pip install formulae`") from error
    if family not in ("normal", "binomial", "poisson"):
        raise Error(f'family is {family!r}, but must be "normal", "binomial" or "poisson"')
    model, factor = _parsed(formulae, formula)
    if not hasattr(data, "columns") and not isinstance(data, Mapping):
        raise Error(f"data is {type(data).__name__}, but must be a data frame, or map names to columns")
    columns = list(getattr(data, "columns", data))
    for name in [name for name in factor if name not in columns][:1]:
        raise Error(f"the grouping factor {name!r} is not a column; the data has {columns[:20]}")
    used = [name for name in columns if name in model.var_names]
    whole = data[used] if hasattr(data, "iloc") else pandas.DataFrame({name: list(data[name]) for name in used})
    table = whole.dropna()
    index, table = table.index.tolist(), table.reset_index(drop=True)
    if not index:
        raise Error(f"no row has a value in each of {used}")
    for name in table.select_dtypes("category"):
        table[name] = table[name].cat.remove_unused_categories()

    # formulae would build a column for each group, so the terms that vary are evaluated as a model of their own.
    known = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "factor": formulae.transforms.C, "np": np}
    scope = formulae.environment.Environment([dict(names), known])
    try:
        common, varying = (
            formulae.matrices.DesignMatrices(part, table, scope)
            for part in (
                formulae.terms.Model(*model.common_terms, response=model.response),
                formulae.terms.Model(*(term.expr for term in model.group_terms)),
            )
        )
    except Exception as error:
        raise Error(f"the formula cannot be evaluated on the columns {columns[:20]}: {error!r}") from error
    (fixed, offset), (random, _) = (_columns(part.common, len(table)) for part in (common, varying))
    for name in [name for name in random if name not in fixed][:1]:
        raise Error(
            f"{name!r} varies by group but is not among the common terms {list(fixed)}, which would fix its mean at 0. "
            "The sampler estimates that mean: write the term, with the same intercept, outside the brackets too"
        )
    x, shared = pandas.DataFrame(random), pandas.DataFrame({k: v for k, v in fixed.items() if k not in random})
    y, trials, notes = _response(common.response, family)

    def group(rows: NDArray[np.intp]) -> Group:
        common_part = None if shared.empty else shared.take(rows)
        if family == "binomial":
            return Binomial(x.take(rows), y[rows], trials[rows], offset[rows], common_part)
        if family == "poisson":
            return Poisson(x.take(rows), y[rows], offset[rows], common_part)
        return Normal(x.take(rows), y[rows], None, common_part, offset[rows])

    by_label = table.groupby(factor if len(factor) > 1 else factor[0], observed=True).indices
    labels = [label.item() if isinstance(label, np.generic) else label for label in by_label]
    if dropped := len(whole) - len(table):
        notes.append(f"Dropped {dropped} of {len(whole)} rows, which had missing values.")
    return Design([*map(group, by_label.values())], labels, list(by_label.values()), index, dropped, notes)


def _parsed(formulae: Any, formula: str) -> tuple[Any, list[str]]:
    """The model, and the columns that make up its grouping factor."""
    if not isinstance(formula, str):
        raise Error(f"formula is {type(formula).__name__}, but must be text, such as 'y ~ x + (x | group)'")
    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "", formula)
    if "||" in bare:
        raise Error(f"`||` asks for uncorrelated effects, but {ONE_FACTOR}: write `|`")
    try:
        model = formulae.model_description(re.sub(r"^\s*cbind\(([^,]+),(.+)\)\s*~", r"p(\1, (\1) + (\2)) ~", formula))
    except Exception as error:
        raise Error(f"the formula {formula!r} cannot be read: {error!r}") from error
    factors = list(dict.fromkeys(term.factor.name for term in model.group_terms))
    if model.response is None or not factors:
        raise Error(f"the formula {formula!r} needs a response and a term that varies by group: 'y ~ x + (x | group)'")
    if len(factors) > 1:
        raise Error(f"the formula has the crossed or nested factors {factors}, but {ONE_FACTOR}")
    if bare.count("|") > 1:
        raise Error(f"separate brackets ask for uncorrelated effects, but {ONE_FACTOR}: join them, as in (1 + x | g)")
    return model, [component.name for component in model.group_terms[0].factor.components]


def _columns(matrix: Any, rows: int) -> tuple[dict[str, Array], Array]:
    """The columns by name, and the sum of the offsets."""
    columns, offset = dict[str, Array](), np.zeros(rows)
    for term in matrix.terms.values() if matrix is not None else ():
        values = np.asarray(matrix[term.name], dtype=float).reshape(rows, -1)
        if term.kind == "offset":
            offset += values[:, 0]
        else:
            labels = term.labels if len(term.labels) == values.shape[1] else None
            columns |= zip(labels or (f"{term.name}[{k}]" for k in range(values.shape[1])), values.T, strict=True)
    return columns, offset


def _response(response: Any, family: Outcome) -> tuple[Array, Array, list[str]]:
    """The outcomes, the trials, and which level counts as a success."""
    values = np.asarray(response.design_matrix, dtype=float)
    values = values.reshape(len(values), -1)
    if values.shape[1] == 1 and (response.kind == "numeric" or family == "binomial"):
        return values[:, 0], np.ones(len(values)), []
    if family == "binomial" and response.kind == "proportion":
        return values[:, 0], values[:, 1], []
    if family == "binomial" and response.kind == "categoric" and values.shape[1] == 2:
        return values[:, 1], np.ones(len(values)), [f"A success is {response.levels[1]!r}."]
    wanted = "0 or 1, two levels, or p(successes, trials)" if family == "binomial" else "one column of numbers"
    raise Error(f"the response {response.name!r} is {response.kind}, but for the {family} family it must be {wanted}")
