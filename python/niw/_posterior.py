"""One cluster of a mixture model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import floats, interruptible, make_room, unflatten_one
from niw._distribution import Niw
from niw._errors import Error, located
from niw._types import Array

T = TypeVar("T")


class Posterior:
    """The posterior of one prior, for observations that come and go, as in a collapsed Gibbs sampler.

    Each step takes O(d²) time. After an `Error` the state is as it was.

    >>> cluster = niw.Posterior(niw.Niw([0], 1, [[1]], 3))
    >>> cluster.observe([2.0])
    >>> cluster.observe([4.0])
    >>> cluster.forget([2.0])
    >>> print(cluster.observations, cluster.niw().mu0.round(9))
    1 [2.]
    """

    def __init__(self, prior: Niw) -> None:
        if not isinstance(prior, Niw) or prior.batch_shape:
            raise Error("the prior must be one Niw, with no batch axes")
        make_room(8 * prior.dim**2)
        self._prior, self._d = prior, prior.dim
        self._state = interruptible(prior.dim**3, lambda: _niw.Posterior(prior._validated))

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        make_room(8 * self._d**2)
        twin._prior, twin._d, twin._state = self._prior, self._d, self._state.copy()
        return twin

    def __getstate__(self) -> tuple[Niw, list[int]]:
        make_room(8 * self._d**2)
        return self._prior, self._state.snapshot()

    def __setstate__(self, state: tuple[Niw, list[int]]) -> None:
        self._prior, self._d = state[0], state[0].dim
        make_room(8 * self._d**2)
        with located():
            self._state = _niw.Posterior(self._prior._validated, state[1])

    def __deepcopy__(self, memo: object) -> Self:
        return self.__copy__()

    def __repr__(self) -> str:
        return f"<Posterior of {self.observations} observations, d = {self._d}>"

    def _at(self, step: Callable[[Array], T], x: ArrayLike) -> T:
        point = floats("x", x)
        if not isinstance(x, np.ndarray | list):
            point = self._prior._coordinates().last_axes("x", point, x, 1)
        if point.shape != (self._d,):
            raise Error(f"x has shape {point.shape}, but must have shape ({self._d},)")
        try:
            return step(point if point.flags.aligned else point.copy())
        except _niw.Refusal as refusal:
            raise Error(refusal.args[0], kind=refusal.args[2]) from None

    @property
    def observations(self) -> int:
        """How many observations it holds."""
        return self._state.observations()

    def observe(self, x: ArrayLike) -> None:
        """Adds an observation from N(μ, Σ)."""
        self._at(self._state.observe, x)

    def forget(self, x: ArrayLike) -> None:
        """Takes an observation out again.

        It raises `Error` if `x` cannot have been observed, or if it is so huge an outlier that the posterior
        must be rebuilt from the other observations.
        """
        self._at(self._state.forget, x)

    def ln_predictive(self, x: ArrayLike) -> float:
        """The log density of a new observation."""
        return self._at(self._state.ln_predictive, x)

    def ln_marginal_likelihood(self) -> float:
        """ln p(observations), with μ and Σ integrated out."""
        with located():
            return self._state.ln_marginal_likelihood()

    def niw(self) -> Niw:
        """The distribution, in O(d³) time."""
        make_room(16 * self._d**2)
        with located():
            return Niw._trusted(
                unflatten_one(interruptible(self._d**3, self._state.parameters), self._d), self._prior.labels
            )
