"""The standard exponential families, as factors for `niw.updates`. `niw.Niw` and `niw.InverseWishart` are factors too.

Each has its parameters as attributes, and `sample`, `logpdf`, `entropy` and `kl`. The parameters of a scalar family may be
arrays, which broadcast, and so may the leading axes of a `Categorical` or a `Dirichlet`. That gives one independent factor for
each entry. Labelled parameters and values are matched by label.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import floats, make_room, number
from niw._errors import Error, located
from niw._labels import Alignment, Labels, last_labels
from niw._random import Seed, Size, draws, seeds
from niw._types import Array

__all__ = [
    "Bernoulli",
    "Beta",
    "Categorical",
    "Density",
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

# Long calls are cut into pieces of about this much work, between which an interrupt takes effect.
PIECE = 1_000_000


def _aligned(axes: dict[str, Alignment], owner: str, value: Any, kinds: str) -> Array:
    array, found = floats(owner, value), last_labels(value, len(kinds))
    for axis, labels in zip(range(-len(found), 0), found, strict=True):
        array = axes[kinds[axis]].along(owner, array, axis, labels)
    return array


@dataclass(frozen=True, eq=False)
class _Standard:
    # The kind of each axis of each parameter, and of each part of a value: d for the coordinates, and p for the rows.
    _axes: ClassVar[tuple[str, ...]] = ("", "")
    _value_axes: ClassVar[tuple[str, ...]] = ("",)
    _labels: ClassVar[tuple[Labels | None, Labels | None]] = (None, None)

    def __post_init__(self) -> None:
        axes, names = self._alignments(), [each.name for each in fields(self)]
        given = [
            _aligned(axes, name, getattr(self, name), kinds) for name, kinds in zip(names, self._axes, strict=True)
        ]
        if self._axes == ("", ""):
            try:
                given = list(np.broadcast_arrays(*given))
            except ValueError:
                raise Error(
                    f"{' and '.join(names)} have the shapes {[x.shape for x in given]}, which do not broadcast"
                ) from None
        vars(self).update(zip(names, given, strict=True), _labels=(axes["d"].labels, axes["p"].labels))
        if self._batch:
            list(self._members())
        for name, values in (
            zip(names, map(np.array, given), strict=True) if self._batch else self._compiled().parameters()
        ):
            values.flags.writeable = False
            object.__setattr__(self, name, values[()])

    def _alignments(self) -> dict[str, Alignment]:
        return {"d": Alignment(labels=self._labels[0]), "p": Alignment("rows", self._labels[1])}

    @property
    def _batch(self) -> tuple[int, ...]:
        shape = np.shape(getattr(self, fields(self)[0].name))
        return shape[: max(len(shape) - len(self._axes[0]), 0)] if self._axes in (("", ""), ("",), ("d",)) else ()

    def _member(self, index: int | tuple[int, ...]) -> Self:
        try:
            return type(self)(*(getattr(self, each.name)[index] for each in fields(self)))
        except Error as error:
            raise Error(
                f"item {index[0] if isinstance(index, tuple) and len(index) == 1 else index}: {error}"
            ) from None

    def _members(self) -> Iterator[Self]:
        return map(self._member, np.ndindex(self._batch))

    def _stacked(self, parts: Sequence[Any], first: int = 0) -> Any:
        """One result for each member, with the axes of the batch from the axis `first`."""
        table = np.moveaxis(np.array(parts), 0, first)
        return table.reshape((*table.shape[:first], *self._batch, *table.shape[first + 1 :]))

    def _ordered_like(self, other: object) -> Self:
        if not isinstance(other, type(self)) or self._labels in (other._labels, (None, None)):
            return self
        axes, labels = other._alignments(), dict(zip("dp", self._labels, strict=True))
        parameters = [getattr(self, each.name) for each in fields(self)]
        for k, kinds in enumerate(self._axes):
            for axis in range(-len(kinds), 0):
                parameters[k] = axes[kinds[axis]].along("the other", parameters[k], axis, labels[kinds[axis]])
        return type(self)(*parameters)

    def _compiled(self) -> _niw.Factor:
        parameters = [(each.name, np.array(getattr(self, each.name)), False) for each in fields(self)]
        with located():
            return _niw.Factor(
                next(kind.__name__ for kind in type(self).__mro__ if kind.__module__ == __name__), parameters
            )

    def __eq__(self, other: object) -> bool:
        pairs = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return type(self) is type(other) and all(np.array_equal(*pair) for pair in pairs)

    def sample(self, size: Size = None, rng: Seed = None) -> Any:
        """Draws, with the axes of `size` first. A pair gives a tuple of two arrays.

        With few degrees of freedom a Wishart draw can be singular to rounding, and is returned as it is.
        """
        shape, seed = draws(size)[0].shape, seeds(rng)
        if self._batch:
            return self._stacked([member.sample(size, seed()) for member in self._members()], len(shape))
        factor = self._compiled()
        count, widths = math.prod(shape), [math.prod(part) for part in factor.shapes()]
        piece = _piece(sum(widths))
        make_room(2 * count * sum(widths))
        with located():
            pieces = [factor.sample(min(piece, count - first), seed()) for first in range(0, count, piece)]
        table = np.vstack([np.empty((0, sum(widths))), *pieces])
        table = table.astype(int) if isinstance(self, Bernoulli | Categorical) else table
        columns = np.split(table, np.cumsum(widths)[:-1], axis=1)
        parts = tuple(part.reshape((*shape, *each))[()] for part, each in zip(columns, factor.shapes(), strict=True))
        return parts if len(parts) > 1 else parts[0]

    def logpdf(self, *value: Any) -> Array:
        """The log density, or the log probability of an index, with any batch axes first. It is −∞ outside the support.

        Give a pair as two arguments, or as a tuple.
        """
        given = value[0] if len(value) == 1 < len(self._value_axes) and isinstance(value[0], tuple) else value
        axes = self._alignments()
        parts = [
            _aligned(axes, "the value", part, kinds)
            for part, kinds in zip(given, [*self._value_axes, *[""] * len(given)], strict=False)
        ]
        if self._batch and len(parts) == 1:
            return self._logpdf_of_each(parts[0])
        factor = self._compiled()
        shapes = [tuple(shape) for shape in factor.shapes()]
        if len(parts) != len(shapes) or any(
            x.shape[max(x.ndim - len(s), 0) :] != s for x, s in zip(parts, shapes, strict=True)
        ):
            raise Error(f"the value has the shapes {[part.shape for part in parts]}, but they must end in {shapes}")
        flat = [x.reshape((*x.shape[: x.ndim - len(s)], math.prod(s))) for x, s in zip(parts, shapes, strict=True)]
        batch = np.broadcast_shapes(*(x.shape[:-1] for x in flat))
        table = np.hstack([np.broadcast_to(x, (*batch, x.shape[-1])).reshape(-1, x.shape[-1]) for x in flat])
        found, piece = np.empty(len(table)), _piece(table.shape[1])
        for first in range(0, len(table), piece):
            with located(batch, first):
                found[first : first + piece] = factor.logpdf(table[first : first + piece])[:, 0]
        return found.reshape(batch)[()]

    def _logpdf_of_each(self, x: Array) -> Array:
        event = x.shape[max(x.ndim - len(self._value_axes[0]), 0) :]
        try:
            shape = np.broadcast_shapes(x.shape[: x.ndim - len(event)], self._batch)
        except ValueError:
            raise Error(f"the value has the shape {x.shape}, which does not broadcast with {self._batch}") from None
        which = np.broadcast_to(np.arange(math.prod(self._batch)).reshape(self._batch), shape)
        found, x = np.empty(shape), np.broadcast_to(x, (*shape, *event))
        for k, member in enumerate(self._members()):
            found[which == k] = member.logpdf(x[which == k])
        return found

    def entropy(self) -> Any:
        """The entropy, in nats."""
        with located():
            return (
                self._stacked([each.entropy() for each in self._members()])
                if self._batch
                else self._compiled().entropy()
            )

    def kl(self, other: Self) -> Any:
        """The Kullback-Leibler divergence KL(self ‖ other), for another member of the same family."""
        if not isinstance(other, _Standard):
            raise Error(f"other is {type(other).__name__}, but must be {type(self).__name__}")
        other = other._ordered_like(self)
        if self._batch or other._batch:
            ours, theirs = (np.fromiter(each._members(), object).reshape(each._batch) for each in (self, other))
            try:
                pairs = np.broadcast(ours, theirs)
            except ValueError:
                raise Error(f"the batches {self._batch} and {other._batch} do not broadcast") from None
            return np.reshape([p.kl(q) for p, q in pairs], pairs.shape)
        with located():
            return self._compiled().kl(other._compiled())


def _piece(entries: int) -> int:
    return max(1, min(10_000, int(PIECE / entries**1.5)))


@dataclass(frozen=True, eq=False)
class Density:
    """A continuous scalar distribution, from its log density up to a constant. Quadrature normalises it.

    `near` is a point at which to start looking for the mass, if that is narrow and far from 0.

    >>> print(round(Density(lambda x: -2 * x, support=(0, np.inf)).logpdf(0) - np.log(2), 9) + 0)
    0.0
    """

    log_density: Callable[[float], Any]
    support: tuple[float, float] = (-math.inf, math.inf)
    near: float | None = None

    def _compiled(self) -> _niw.Density:
        failures: list[Exception] = []

        def function(x: float) -> float:
            try:
                return float(floats("its result", self.log_density(np.float64(x))).item())
            except Exception as failure:  # noqa: BLE001 - far out it is no error
                failures[:] = [failure]
                return math.nan

        if np.shape(self.support) != (2,):
            raise Error(f"support must be a pair of ends, but is {self.support!r:.80}")
        low, high = map(float, floats("support", self.support))
        try:
            with located(), np.errstate(all="ignore"):
                return _niw.Density(function, low, high, None if self.near is None else number("near", self.near))
        except Error as error:
            raise error from (failures[0] if failures else None)

    def logpdf(self, value: ArrayLike) -> Array:
        """The normalised log density."""
        found: Array = np.vectorize(self._compiled().logpdf, otypes=[float])(floats("the value", value))[()]
        return found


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

    _axes = ("d", "dd")
    _value_axes = ("d",)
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

    _axes = ("d",)
    _value_axes = ("d",)
    alpha: ArrayLike


@dataclass(frozen=True, eq=False)
class Bernoulli(_Standard):
    """The distribution of a value that is 1 with probability p, and else 0.

    >>> print(Bernoulli(1).sample(3))
    [1 1 1]
    """

    _axes = ("",)
    p: ArrayLike


@dataclass(frozen=True, eq=False)
class Categorical(_Standard):
    """The distribution of an index, counted from 0.

    >>> print(np.exp(Categorical([0.2, 0.8, 0]).logpdf([1, 2])))
    [0.8 0. ]
    """

    _axes = ("d",)
    p: ArrayLike


@dataclass(frozen=True, eq=False)
class Wishart(_Standard):
    """The Wishart distribution, whose mean is nu × scale.

    >>> Wishart(np.eye(2), 4).sample(rng=1).shape
    (2, 2)
    """

    _axes = ("dd", "")
    _value_axes = ("dd",)
    scale: ArrayLike
    nu: ArrayLike


@dataclass(frozen=True, eq=False)
class NormalWishart(_Standard):
    """The pair (μ, Λ), where Λ is Wishart(scale, nu), and μ is normal with the mean mu0 and the precision lam × Λ.

    >>> mu, precision = NormalWishart([0, 0], 1, np.eye(2), 4).sample(rng=1)
    """

    _axes = ("d", "", "dd", "")
    _value_axes = ("d", "dd")
    mu0: ArrayLike
    lam: ArrayLike
    scale: ArrayLike
    nu: ArrayLike


@dataclass(frozen=True, eq=False)
class NormalInverseGamma(_Standard):
    """The pair (β, σ²), where σ² is InverseGamma(shape, scale), and β is normal with the covariance σ² × cov.

    >>> beta, variance = NormalInverseGamma([0, 0], np.eye(2), 3, 2).sample(rng=1)
    """

    _axes = ("p", "pp", "", "")
    _value_axes = ("p", "")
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

    _axes = ("pd", "pp", "dd", "")
    _value_axes = ("pd", "dd")
    mean: ArrayLike
    row_cov: ArrayLike
    psi: ArrayLike
    nu: ArrayLike
