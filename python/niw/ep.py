"""Expectation propagation (EP) for hierarchical models, from the data to the posterior.

(μ, Σ) has an NIW prior, each group has its own coefficients θ ~ N(μ, Σ), and its data depend on that θ alone. A design
matrix `x` is ``[rows, d]``, with any number of rows. Kinds of group can be mixed in one model.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import floats, make_room, unflatten_one
from niw._distribution import Niw
from niw._errors import Error, FitWarning, issue, located
from niw._labels import Alignment, last_labels
from niw._tracing import record
from niw._types import Array

__all__ = ["Binomial", "Fit", "Likelihood", "Normal", "Poisson", "fit"]


@dataclass(frozen=True, eq=False)
class Normal:
    """y ~ N(xθ, cov). `cov` is a matrix, or one variance for each row, or one variance for all.

    >>> study = Normal(np.eye(2), y=[0.3, 1.1], cov=[[0.04, 0.01], [0.01, 0.09]])
    """

    x: ArrayLike
    y: ArrayLike
    cov: ArrayLike


@dataclass(frozen=True, eq=False)
class Binomial:
    """Each row has `successes` out of `trials`, with log odds xθ.

    >>> district = Binomial([[1, 0], [1, 1]], successes=[7, 23], trials=[54, 63])
    """

    x: ArrayLike
    successes: ArrayLike
    trials: ArrayLike = 1


@dataclass(frozen=True, eq=False)
class Poisson:
    """Each row has a count with the mean exp(xθ + offset). The offset is the log of the exposure.

    >>> site = Poisson([[1.0]], counts=[3], offset=np.log([2.5]))
    """

    x: ArrayLike
    counts: ArrayLike
    offset: ArrayLike = 0


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Any smooth log-likelihood, as a function of the vector θ. It is traced as `niw.Family` describes.

    It may have several modes, but a narrow and distant one can be missed. Where it is NaN, the likelihood is 0.

    >>> robust = Likelihood(lambda theta: -2.5 * np.log1p((theta[0] - 1.2) ** 2 / 4))
    """

    function: Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class Fit:
    """The answer of `fit`. `niw` is the approximate posterior of (μ, Σ).

    Unless it `converged`, the values are only where EP stopped, `message` says why, and `log_evidence` and `loo` are
    None. `integration_error` estimates the KL divergence from EP's exact fixed point, in nats. `loo` holds each group's
    leave-one-out log predictive density. `group_mean` and `group_cov` are the posterior moments of each θ.

    >>> found = fit(Niw([0], 1, [[1]], 4), [Normal([[1]], [y], 0.25) for y in (1.2, -0.4, 2.1)])
    >>> found.converged, found.group_cov.shape
    (True, (3, 1, 1))
    """

    niw: Niw
    converged: bool
    message: str
    integration_error: float
    log_evidence: float | None
    sweeps: int = field(repr=False)
    loo: Array | None = field(repr=False)
    group_mean: Array = field(repr=False)
    group_cov: Array = field(repr=False)


def fit(prior: Niw, groups: Iterable[Normal | Binomial | Poisson | Likelihood]) -> Fit:
    """The posterior of a hierarchical model. It needs no settings, and issues a `FitWarning` if EP does not converge.

    >>> labs = [(1.2, 0.5), (-0.4, 0.8), (2.1, 0.6), (0.7, 0.4), (1.5, 1.0), (4.0, 30.0)]
    >>> found = fit(Niw([0], 0.5, [[2]], 3), [Normal([[1]], [y], error**2) for y, error in labs])
    >>> print(found.niw.mu0.round(3), round(found.log_evidence, 2))
    [0.868] -12.3
    """
    if not isinstance(prior, Niw) or prior.batch_shape:
        raise Error("the prior must be one Niw, with no batch axes")
    if not isinstance(groups, Iterable):
        raise Error(f"groups must be a list of groups, but is {type(groups).__name__}")
    given, coordinates = [], prior._coordinates()
    for index, group in enumerate(groups):
        try:
            given.append(_for_rust(group, prior, coordinates))
        except Error as error:
            raise Error(f"group {index}: {error}") from error.__cause__
    make_room((len(given) + 8) * (32 * prior.dim**2 + 512) + (prior.dim << 19))
    with located():
        found = _niw.ep_fit(prior._validated, given)
    blocks = unflatten_one(found.pop("parameters"), prior.dim)
    loo = found.pop("loo")
    result = Fit(niw=Niw._trusted(blocks, coordinates.labels), loo=None if loo is None else np.array(loo), **found)
    if not result.converged:
        issue(FitWarning("not-converged", result.message))
    return result


def _for_rust(group: object, prior: Niw, coordinates: Alignment) -> object:
    if isinstance(group, Likelihood):
        recording = record(lambda theta: {"value": group.function(theta)}, {"theta": prior.mu0})
        ((name, ids, _),) = recording.outputs
        if ids.size != 1:
            raise Error(f"the log-likelihood must be one number, but has shape {ids.shape}: sum its terms")
        recording.outputs[0] = name, ids.reshape(()), False
        return recording
    if not isinstance(group, Normal | Binomial | Poisson):
        raise Error(f"it is {type(group).__name__}, but must be Normal, Binomial, Poisson or Likelihood")
    x, y, more = (np.array(floats(name, value)) for name, value in vars(group).items())
    (_, y_name, more_name), y = vars(group), np.atleast_1d(y)
    rows = Alignment("rows")
    if x.ndim == 2:
        x = coordinates.last_axes("x", x, group.x, 1)
        rows.places("x", [*last_labels(group.x, 2), None][0])
    y = rows.last_axes(y_name, y, getattr(group, y_name), 1)
    more = rows.last_axes(more_name, more, getattr(group, more_name), more.ndim)
    make_room(8 * (x.size + y.size + more.size))
    if x.ndim < 2 and x.size == y.size * prior.dim and (y.size <= 1 or prior.dim == 1):
        x = x.reshape(y.size, prior.dim)
    if x.ndim != 2 or y.ndim != 1:
        raise Error(f"x has shape {x.shape} and {y_name} {y.shape}, but they must be (rows, {prior.dim}) and (rows,)")
    if more.ndim == 2 and isinstance(group, Normal):
        return x, y, more
    if more.ndim > 1:
        raise Error(f"{more_name} has shape {more.shape}, but must be one number, or one for each row")
    kind = next(kind for kind in (Normal, Binomial, Poisson) if isinstance(group, kind))
    return kind.__name__, x, y, more if more.ndim else np.full(len(y), more)
