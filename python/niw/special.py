"""SciPy's functions that do not work on traced arrays, under the same names. These work on plain ones too."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from niw import _niw
from niw._batching import count, floats
from niw._errors import located
from niw._traced import Traced, elementwise, reduction, tape_of
from niw._tracing import record

__all__ = ["logsumexp", "multigammaln", "polygamma"]


def _apply(rule: Callable[[Any], Traced], x: Any) -> Any:
    if tape_of(x):
        return rule(x)
    values, shapes = floats("the argument", x), []

    def on_a_row(x: Traced) -> dict[str, Traced]:
        result = rule(x.reshape(values.shape))
        shapes.append(result.shape)
        return {"result": result.flatten()}

    with located():
        ((_, result),) = _niw.evaluate(record(on_a_row, {"x": values.ravel()}), [("x", values.flatten(), False)])
    return np.reshape(result, shapes[0])[()]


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
