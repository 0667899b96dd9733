"""One cluster of a mixture model."""

from collections.abc import Callable
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import block_shapes, floats, split
from niw._distribution import Niw
from niw._errors import Error, located
from niw._types import Array

T = TypeVar("T")


class Posterior:
    """The posterior of one prior, for observations that come and go, as in a collapsed Gibbs sampler.

    Each step takes O(d²) time. After an `Error` the state is as it was.
    """

    def __init__(self, prior: Niw) -> None:
        if not isinstance(prior, Niw) or prior.batch_shape:
            raise Error("the prior must be one Niw, with no batch axes")
        self._d = prior.dim
        self._state = _niw.Posterior(prior._validated)

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        twin._d, twin._state = self._d, self._state.copy()
        return twin

    def __deepcopy__(self, memo: object) -> Self:
        return self.__copy__()

    def __repr__(self) -> str:
        return f"<Posterior of {self.observations} observations, d = {self._d}>"

    def _at(self, step: Callable[[Array], T], x: ArrayLike) -> T:
        point = floats("x", x)
        if point.shape != (self._d,):
            raise Error(f"x has shape {point.shape}, but must have shape ({self._d},)")
        try:
            return step(point if point.flags.aligned else point.copy())
        except _niw.Refusal as refusal:
            raise Error(refusal.args[0]) from None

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
        with located():
            row = np.array([self._state.parameters()])
        return Niw._trusted([block[0] for block in split(row, block_shapes(self._d))])
