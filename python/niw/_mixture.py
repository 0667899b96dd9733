"""Finite mixtures."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import T, batched, floats, interruptible, make_room, number, unflatten
from niw._distribution import Niw, Target
from niw._errors import Error, FitWarning, issue, located
from niw._inverse_wishart import InverseWishart
from niw._labels import Labels
from niw._random import Seed, Size, draws, either, seeds
from niw._types import Array


def _joint(p: Niw | InverseWishart) -> Niw:
    return p._p if isinstance(p, InverseWishart) else p


class Mixture:
    """A weighted mixture. `components` is a batch of `Niw` or of `InverseWishart`, with one axis, or a list of them.

    ``fit(..., components="auto")`` fits one to draws. The weights are scaled to sum to 1.

    >>> earlier = niw.Mixture([0.7, 0.3], niw.Niw([0], 50, [[[40]], [[90]]], 40))
    >>> prior = earlier.robustify(niw.Niw([0], 0.1, [[2]], 2), 0.2)
    >>> print(prior.weights, prior.posterior([[5.1], [4.7], [5.6]]).weights.argmax())
    [0.56 0.24 0.2 ] 2
    """

    weights: Array
    components: Niw | InverseWishart
    _p: Niw
    _inner: _niw.Mixture

    def __init__(
        self, weights: ArrayLike, components: Niw | InverseWishart | Sequence[Niw] | Sequence[InverseWishart]
    ) -> None:
        components = _stacked(components) if isinstance(components, Sequence) else components
        if not isinstance(components, Niw | InverseWishart):
            raise Error(f"components is {type(components).__name__}, but must be a batch of Niw or of InverseWishart")
        components = components if components.batch_shape else components[None]
        p, given = _joint(components), floats("weights", weights)
        if given.ndim != 1 or given.shape != p.batch_shape:
            raise Error(f"weights has shape {given.shape} and components {p.batch_shape}, but both must be (count,)")
        self.__dict__.update(components=components, _p=p)
        self._make_room()
        with located(given.shape):
            inner = _niw.Mixture(given.tolist(), p._validated, isinstance(components, Niw))
        self.__dict__.update(weights=np.array(inner.weights()), _inner=inner)
        self.weights.flags.writeable = False

    @classmethod
    def _of(cls, parts: tuple[list[float], list[float]], d: int, labels: Labels | None, *, has_mu: bool) -> Self:
        p = Niw._trusted(unflatten(parts[1], d), labels)
        return cls(parts[0], p if has_mu else InverseWishart._of(p))

    def _like(self, parts: tuple[list[float], list[float]], labels: Labels | None) -> Self:
        return self._of(parts, self.dim, labels, has_mu=isinstance(self.components, Niw))

    def _make_room(self, more: int = 0) -> None:
        make_room(more + self._p.batch_shape[0] * (32 * self.dim**2 + 256))

    def _for_each(self, call: Callable[..., T], *arrays: Array) -> T:
        """A call that goes through these arrays once for each component."""
        work = len(self.weights) * (self.dim**3 + 8 * self.dim * sum(array.size for array in arrays))
        return interruptible(work, partial(call, *arrays))

    def _need_mu(self, method: str) -> None:
        if not isinstance(self.components, Niw):
            raise Error(f"{method} needs a mixture of Niw, but this one is for Σ alone")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Mixture is immutable")

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Mixture)
            and self.components == other.components
            and np.array_equal(self.weights, other.weights)
        )

    def __hash__(self) -> int:
        return hash(self.components)

    def __reduce__(self) -> tuple[Callable[..., Mixture], tuple[Array, Niw | InverseWishart]]:
        return Mixture, (self.weights, self.components)

    def __repr__(self) -> str:
        return f"Mixture({self.weights.tolist()}, {self.components!r})"

    @property
    def dim(self) -> int:
        """The dimension d."""
        return self._p.dim

    @property
    def labels(self) -> Labels | None:
        """The names of the coordinates, or None."""
        return self._p.labels

    def logpdf(self, mu: ArrayLike | None = None, sigma: ArrayLike | None = None) -> Array:
        """The log density at (μ, Σ). A mixture of inverse-Wisharts takes Σ alone."""
        given = [value for value in (mu, sigma) if value is not None]
        if isinstance(self.components, InverseWishart):
            given.insert(0, np.zeros(self.dim))
        if len(given) != 2:
            raise Error("logpdf takes mu and sigma for a mixture of Niw, and sigma alone for one of InverseWishart")
        return batched(partial(self._for_each, self._inner.logpdf), self._p._point(*given), self.dim, [()])[0]

    def pdf(self, mu: ArrayLike | None = None, sigma: ArrayLike | None = None) -> Array:
        """The density, with the arguments of `logpdf`."""
        return np.exp(self.logpdf(mu, sigma))

    def sample(self, size: Size = None, rng: Seed = None, *, cholesky: bool = False) -> tuple[Array, Array] | Array:
        """Draws, as the components' own `sample` gives them."""
        d, places, seed = self.dim, draws(size), seeds(rng)
        mu, sigma = batched(
            lambda part: self._inner.sample(len(part), seed(), bool(cholesky)), [places], d, [(d,), (d, d)]
        )
        return (mu, sigma) if isinstance(self.components, Niw) else sigma

    def rvs(self, size: Size = None, random_state: Seed = None, *, rng: Seed = None) -> tuple[Array, Array] | Array:
        """`sample`, under SciPy's name."""
        return self.sample(size, either(random_state, rng))

    def posterior(self, rows: ArrayLike) -> Self:
        """The exact posterior, given observations ``[n, d]`` from N(μ, Σ)."""
        self._need_mu("posterior")
        data, _ = self._p._rows(rows, coordinates := self._p._coordinates())
        if data.ndim != 2:
            raise Error(f"rows has shape {data.shape}, but must have shape (n, {self.dim})")
        self._make_room(4 * data.size)
        with located():
            return self._like(
                self._for_each(self._inner.posterior, np.require(data, requirements="A")), coordinates.labels
            )

    def ln_marginal_likelihood(self, rows: ArrayLike) -> Array:
        """ln p(rows) for observations ``[..., n, d]``, with μ and Σ integrated out."""
        self._need_mu("ln_marginal_likelihood")
        return batched(
            partial(self._for_each, self._inner.ln_marginal_likelihood), [self._p._rows(rows)], self.dim, [()]
        )[0]

    def robustify(self, vague: Niw | InverseWishart, weight: float) -> Self:
        """Appends the component `vague` with this weight, and scales the rest. It takes over if new data conflict."""
        if type(vague) is not type(self.components) or vague.batch_shape:
            raise Error(f"vague must be one {type(self.components).__name__}, with no batch axes")
        p = _joint(vague)._in_order("vague", coordinates := self._p._coordinates())
        self._make_room()
        with located():
            return self._like(self._inner.robustify(p._validated, number("weight", weight)), coordinates.labels)

    def merge(self) -> Niw | InverseWishart:
        """The one distribution with the same mean parameters."""
        self._make_room()
        with located():
            return self._like(self._for_each(self._inner.merge), self.labels).components[0]

    def to_code(self, target: Target) -> str:
        """As `Niw.to_code`. JAGS cannot express a mixture. It warns if a sampler is unlikely to cross between components."""
        self._make_room()
        with located():
            code, doubts = interruptible(
                (100 * len(self.weights) * self.dim) ** 2, partial(self._inner.to_code, str(target))
            )
        for warning in doubts:
            issue(FitWarning(*warning))
        return code


def _stacked(components: Sequence[Niw] | Sequence[InverseWishart]) -> Niw | InverseWishart:
    kinds = {(type(p), getattr(p, "dim", None), getattr(p, "batch_shape", None)) for p in components}
    if len(kinds) != 1 or not isinstance(components[0], Niw | InverseWishart) or components[0].batch_shape:
        raise Error(
            "a list of components must hold single distributions, all Niw or all InverseWishart, of one dimension"
        )
    singles: list[Niw | InverseWishart] = list(components)
    coordinates = _joint(singles[0])._coordinates()
    each = [_joint(p)._in_order(f"component {k}", coordinates)._blocks for k, p in enumerate(singles)]
    p = Niw._trusted([np.stack(block) for block in zip(*each, strict=True)], coordinates.labels)
    return p if isinstance(components[0], Niw) else InverseWishart._of(p)
