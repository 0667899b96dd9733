"""SciPy's functions that do not work on traced arrays, under the same names, and `lift` for your own.

These work on plain arrays too.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from niw._batching import count, floats
from niw._errors import Error
from niw._traced import Traced, elementwise, reduction, tape_of
from niw._tracing import evaluate, record

__all__ = ["lift", "logsumexp", "multigammaln", "polygamma"]


def _apply(rule: Callable[[Any], Traced], x: Any) -> Any:
    if tape_of(x):
        return rule(x)
    values, shapes = floats("the argument", x), []

    def on_a_row(x: Traced) -> dict[str, Traced]:
        result = rule(x.reshape(values.shape))
        shapes.append(result.shape)
        return {"result": result.flatten()}

    point = {"x": values.flatten()}
    return np.reshape(evaluate(record(on_a_row, point), point)["result"], shapes[0])[()]


def lift(x: Any, f: Callable[[float], float], df: Callable[[float], float], d2f: Callable[[float], float]) -> Any:
    """f of each entry of x, for a function that cannot be traced, from its first two derivatives `df` and `d2f`.

    The three are called on floats. Outside their domain they may return NaN, or raise `ValueError` or `ArithmeticError`.
    The checks hold the derivatives against differences of f, and are inconclusive if one is wrong.

    >>> import math
    >>> family = niw.Family(lambda a: lift(a, math.exp, math.exp, math.exp))
    >>> print(family.fisher({"a": 0.0}))
    [[1.]]
    """
    if not all(map(callable, (f, df, d2f))):
        raise Error("lift takes x, and then three functions: f and its first two derivatives")

    def derivatives(at: float, order: int) -> list[float]:
        try:
            with np.errstate(all="ignore"):
                return [float(function(np.float64(at))) for function in (f, df, d2f)[: order + 1]]
        except (ValueError, ArithmeticError):
            return [np.nan]

    if (tape := tape_of(x)) is None:
        return np.vectorize(f, [float])(floats("the argument", x))[()]
    tape.lifted.append(derivatives)
    return elementwise("Lift", len(tape.lifted) - 1, x)


def logsumexp(a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    """ln Σ exp(a), without overflow.

    >>> print(logsumexp([1000.0, 1000.0]).round(3))
    1000.693
    """
    return _apply(lambda x: reduction("LnSumExp", x, axis, keepdims=keepdims), a)


def multigammaln(a: Any, d: int) -> Any:
    """The log of the multivariate gamma function of dimension `d`. It is NaN unless a > (d − 1)/2.

    >>> print(multigammaln(2.5, 2).round(4))
    0.857
    """
    return _apply(lambda x: elementwise("LnMultigamma", x, count("d", d)), a)


def polygamma(n: int, x: Any) -> Any:
    """The n-th derivative of the digamma function. It is NaN unless x > 0.

    >>> print(polygamma(1, 1.0).round(4))
    1.6449
    """
    return _apply(lambda y: elementwise("Polygamma", count("n", n), y), x)
