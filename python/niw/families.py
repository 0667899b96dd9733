"""The standard exponential families, as factors for `niw.updates`. `niw.Niw` and `niw.InverseWishart` are factors too.

Each has its parameters as attributes, and `sample`, `logpdf`, `entropy` and `kl`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import floats, make_room
from niw._errors import Error, located
from niw._random import Seed, Size, draws, seeds
from niw._types import Array

__all__ = [
    "Bernoulli",
    "Beta",
    "Categorical",
    "Dirichlet",
    "Gamma",
    "InverseGamma",
    "MatrixNormalInverseWishart",
    "MultivariateNormal",
    "Normal",
    "NormalInverseGamma",
    "NormalWishart",
    "Wishart",
]

# Long calls are cut into pieces of this many draws, between which an interrupt takes effect.
PIECE = 10_000


@dataclass(frozen=True, eq=False)
class _Standard:
    def __post_init__(self) -> None:
        for name, values in self._compiled().parameters():
            values.flags.writeable = False
            object.__setattr__(self, name, values[()])

    def _compiled(self) -> _niw.Factor:
        parameters = [
            (each.name, np.array(floats(each.name, getattr(self, each.name))), False) for each in fields(self)
        ]
        with located():
            return _niw.Factor(
                next(kind.__name__ for kind in type(self).__mro__ if kind.__module__ == __name__), parameters
            )

    def __eq__(self, other: object) -> bool:
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return type(self) is type(other) and all(np.array_equal(*pair) for pair in pairs)

    def sample(self, size: Size = None, rng: Seed = None) -> Any:
        """Draws, with the axes of `size` first. A pair gives a tuple of two arrays."""
        factor, shape, seed = self._compiled(), draws(size)[0].shape, seeds(rng)
        count, widths = math.prod(shape), [math.prod(part) for part in factor.shapes()]
        make_room(2 * count * sum(widths))
        with located():
            pieces = [factor.sample(min(PIECE, count - first), seed()) for first in range(0, count, PIECE)]
        table = np.vstack([np.empty((0, sum(widths))), *pieces])
        table = table.astype(int) if isinstance(self, Bernoulli | Categorical) else table
        columns = np.split(table, np.cumsum(widths)[:-1], axis=1)
        parts = tuple(part.reshape((*shape, *each))[()] for part, each in zip(columns, factor.shapes(), strict=True))
        return parts if len(parts) > 1 else parts[0]

    def logpdf(self, *value: Any) -> Array:
        """The log density, or the log probability of an index, with any batch axes first. It is −∞ outside the support.

        Give a pair as two arguments, or as a tuple.
        """
        factor = self._compiled()
        shapes = [tuple(shape) for shape in factor.shapes()]
        parts = [
            floats("the value", part)
            for part in (value[0] if len(value) < len(shapes) and isinstance(value[0], tuple) else value)
        ]
        if len(parts) != len(shapes) or any(
            x.shape[max(x.ndim - len(s), 0) :] != s for x, s in zip(parts, shapes, strict=True)
        ):
            raise Error(f"the value has the shapes {[part.shape for part in parts]}, but they must end in {shapes}")
        flat = [x.reshape((*x.shape[: x.ndim - len(s)], math.prod(s))) for x, s in zip(parts, shapes, strict=True)]
        batch = np.broadcast_shapes(*(x.shape[:-1] for x in flat))
        table = np.hstack([np.broadcast_to(x, (*batch, x.shape[-1])).reshape(-1, x.shape[-1]) for x in flat])
        found = np.empty(len(table))
        for first in range(0, len(table), PIECE):
            with located(batch, first):
                found[first : first + PIECE] = factor.logpdf(table[first : first + PIECE])[:, 0]
        return found.reshape(batch)[()]

    def entropy(self) -> float:
        """The entropy, in nats."""
        with located():
            return self._compiled().entropy()

    def kl(self, other: Self) -> float:
        """The Kullback-Leibler divergence KL(self ‖ other), for another member of the same family."""
        if not isinstance(other, _Standard):
            raise Error(f"other is {type(other).__name__}, but must be {type(self).__name__}")
        with located():
            return self._compiled().kl(other._compiled())


@dataclass(frozen=True, eq=False)
class Normal(_Standard):
    """The normal distribution with this mean and variance.

    >>> print(Normal(1, 4).kl(Normal(3, 4)))
    0.5
    """

    mean: ArrayLike
    var: ArrayLike


@dataclass(frozen=True, eq=False)
class MultivariateNormal(_Standard):
    """The normal distribution of a vector.

    >>> MultivariateNormal([0, 0], np.eye(2)).sample(5, rng=1).shape
    (5, 2)
    """

    mean: ArrayLike
    cov: ArrayLike


@dataclass(frozen=True, eq=False)
class Gamma(_Standard):
    """The gamma distribution, whose mean is shape / rate.

    >>> print(round(Gamma(1, 1).entropy(), 9))
    1.0
    """

    shape: ArrayLike
    rate: ArrayLike


@dataclass(frozen=True, eq=False)
class InverseGamma(_Standard):
    """The distribution of 1/x, where x is gamma with the rate `scale`.

    >>> print(InverseGamma(3, 2).logpdf(-1))
    -inf
    """

    shape: ArrayLike
    scale: ArrayLike


@dataclass(frozen=True, eq=False)
class Beta(_Standard):
    """The beta distribution, whose mean is a / (a + b).

    >>> print(np.exp(Beta(2, 1).logpdf(0.25)).round(9))
    0.5
    """

    a: ArrayLike
    b: ArrayLike


@dataclass(frozen=True, eq=False)
class Dirichlet(_Standard):
    """The Dirichlet distribution of two or more shares.

    >>> print(Dirichlet([1, 2, 3]).sample(rng=1).sum().round(9))
    1.0
    """

    alpha: ArrayLike


@dataclass(frozen=True, eq=False)
class Bernoulli(_Standard):
    """The distribution of a value that is 1 with probability p, and else 0.

    >>> print(Bernoulli(1).sample(3))
    [1 1 1]
    """

    p: ArrayLike


@dataclass(frozen=True, eq=False)
class Categorical(_Standard):
    """The distribution of an index, counted from 0.

    >>> print(np.exp(Categorical([0.2, 0.8, 0]).logpdf([1, 2])))
    [0.8 0. ]
    """

    p: ArrayLike


@dataclass(frozen=True, eq=False)
class Wishart(_Standard):
    """The Wishart distribution, whose mean is nu × scale.

    >>> Wishart(np.eye(2), 4).sample(rng=1).shape
    (2, 2)
    """

    scale: ArrayLike
    nu: ArrayLike


@dataclass(frozen=True, eq=False)
class NormalWishart(_Standard):
    """The pair (μ, Λ), where Λ is Wishart(scale, nu), and μ is normal with the mean mu0 and the precision lam × Λ.

    >>> mu, precision = NormalWishart([0, 0], 1, np.eye(2), 4).sample(rng=1)
    """

    mu0: ArrayLike
    lam: ArrayLike
    scale: ArrayLike
    nu: ArrayLike


@dataclass(frozen=True, eq=False)
class NormalInverseGamma(_Standard):
    """The pair (β, σ²), where σ² is InverseGamma(shape, scale), and β is normal with the covariance σ² × cov.

    >>> beta, variance = NormalInverseGamma([0, 0], np.eye(2), 3, 2).sample(rng=1)
    """

    mean: ArrayLike
    cov: ArrayLike
    shape: ArrayLike
    scale: ArrayLike


@dataclass(frozen=True, eq=False)
class MatrixNormalInverseWishart(_Standard):
    """The pair (B, Σ), where Σ is inverse-Wishart(psi, nu), and B, of shape [p, d], is normal with the covariance
    row_cov ⊗ Σ.

    >>> b, sigma = MatrixNormalInverseWishart(np.zeros((3, 2)), np.eye(3), np.eye(2), 4).sample(rng=1)
    """

    mean: ArrayLike
    row_cov: ArrayLike
    psi: ArrayLike
    nu: ArrayLike
