"""The outcomes of a formula."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias

import numpy as np
import pandas

from niw._errors import Error
from niw._formula.coding import Levels, levels_of, numbers
from niw._formula.expression import Proportion
from niw._labels import shown
from niw._types import Array

Outcome: TypeAlias = Literal["normal", "binomial", "poisson"]


def column(name: str, value: Any, rows: int) -> Array:
    if (matrix := numbers(name, value, rows)).shape[1] != 1:
        raise Error(f"{name} has {matrix.shape[1]} columns, but must have one", column=name)
    return matrix[:, 0]


def outcomes(name: str, value: Any, family: Outcome, rows: int) -> tuple[Array, Array, list[str]]:
    """The outcomes, the trials, and a note of which level counts as a success."""
    if isinstance(value, Proportion):
        if family != "binomial":
            raise Error(f'the response {name} is a proportion, so it needs family="binomial"', column=name)
        return column(name, value.successes, rows), column(name, value.trials, rows), []
    levels: Levels | None = levels_of(name, value)
    if levels is None or levels.is_boolean:
        return column(name, value, rows), np.ones(rows), []
    if family != "binomial" or len(levels.levels) != 2:
        wanted = "0 or 1, two levels, column[level], or p(successes, trials)" if family == "binomial" else "numbers"
        found = shown(levels.levels)
        raise Error(
            f"the response {name} has the levels {found}, but for the {family} family it must be {wanted}", column=name
        )
    (y,) = levels.columns(name, pandas.Series(getattr(value, "values", value)), is_full=False).values()
    return y, np.ones(rows), [f"A success is {levels.levels[1]!r}."]
