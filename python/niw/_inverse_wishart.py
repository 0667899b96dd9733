"""The distribution of Σ alone."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from niw._batching import floats, number
from niw._distribution import Niw, Target, call_text
from niw._errors import Error
from niw._labels import Labels
from niw._random import Seed, Size, either
from niw._types import Array, Shape


class InverseWishart:
    """An inverse-Wishart distribution, or a batch, with the conventions of `Niw`. They are SciPy's and Stan's too.

    To merge several, take `Mixture(weights, batch).merge()`.

    >>> sigma = niw.InverseWishart(psi=[[8, 2], [2, 4]], nu=7)
    >>> print(sigma.mean()[0], sigma.sample(5, rng=1).shape)
    [2.  0.5] (5, 2, 2)
    """

    # The NIW with μ₀ = 0 and λ = 1.
    _p: Niw

    def __init__(self, psi: ArrayLike, nu: ArrayLike, *, labels: Iterable[Hashable] | None = None) -> None:
        shape = floats("psi", psi).shape
        if len(shape) < 2 or not shape[-1]:
            raise Error(f"psi has shape {shape}, but must have shape (..., d, d) with d ≥ 1")
        self.__dict__["_p"] = Niw(np.zeros(shape[-1]), 1, psi, nu, labels=labels)

    @classmethod
    def _of(cls, p: Niw) -> Self:
        """The marginal of an NIW."""
        psi, mu0, lam, nu = p._blocks
        sigma = cls.__new__(cls)
        sigma.__dict__["_p"] = Niw._trusted([psi, np.zeros_like(mu0), np.ones_like(lam), nu], p.labels)
        return sigma

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("an InverseWishart is immutable")

    def __getitem__(self, index: Any) -> Self:
        """Some items of the batch."""
        return self._of(self._p[index])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, InverseWishart) and self._p == other._p

    def __hash__(self) -> int:
        return hash(self._p)

    def __reduce__(self) -> tuple[Callable[[Niw], InverseWishart], tuple[Niw]]:
        return InverseWishart._of, (self._p,)

    def __repr__(self) -> str:
        return call_text("InverseWishart", {"psi": self.psi, "nu": self.nu}, self.labels)

    @property
    def psi(self) -> Array:
        """The scale matrix Ψ, ``[..., d, d]``."""
        return self._p.psi

    @property
    def nu(self) -> Array:
        """The degrees of freedom ν."""
        return self._p.nu

    @property
    def labels(self) -> Labels | None:
        """The names of the coordinates, or None."""
        return self._p.labels

    @property
    def dim(self) -> int:
        """The dimension d."""
        return self._p.dim

    @property
    def batch_shape(self) -> Shape:
        """The shape of the batch; () for one distribution."""
        return self._p.batch_shape

    def _ask(self, name: str, *results: Shape, draws: float = 0) -> list[Array]:
        p = self._p
        return p._each(lambda which: p._validated.of_sigma(which, name, draws), results or [(p.dim, p.dim)])

    def logpdf(self, sigma: ArrayLike) -> Array:
        """The log density at Σ, with respect to its lower triangle."""
        return self._p.sigma_logpdf(sigma)

    def pdf(self, sigma: ArrayLike) -> Array:
        """The density at Σ."""
        return np.exp(self.logpdf(sigma))

    def sample(self, size: Size = None, rng: Seed = None, *, cholesky: bool = False) -> Array:
        """Draws of Σ, ``[*size, *batch, d, d]``. The arguments are those of `Niw.sample`."""
        return self._p.sample(size, rng, cholesky=cholesky)[1]

    def rvs(self, size: Size = None, random_state: Seed = None, *, rng: Seed = None) -> Array:
        """`sample`, under SciPy's name."""
        return self.sample(size, either(random_state, rng))

    def mean(self) -> Array:
        """The mean. It needs ν > d + 1."""
        return self._p.mean()[1]

    def var(self) -> Array:
        """The variance of each entry. It needs ν > d + 3."""
        return self._ask("variance")[0]

    def std(self) -> Array:
        """The standard deviation of each entry. It needs ν > d + 3."""
        return self._ask("sd")[0]

    def mode(self) -> Array:
        """The Σ of the highest density."""
        return self._ask("mode")[0]

    def entropy(self) -> Array:
        """The differential entropy, in nats."""
        return self._ask("entropy", ())[0]

    def kl(self, other: InverseWishart) -> Array:
        """The Kullback-Leibler divergence KL(self ‖ other), in nats."""
        if not isinstance(other, InverseWishart):
            raise Error(f"kl needs an InverseWishart, but found {type(other).__name__}")
        return self._p.kl(other._p)

    def standard_errors(self, draws: float) -> tuple[Array, Array]:
        """The large-sample standard errors of Ψ and ν, when they are fitted to this many independent draws."""
        psi, nu = self._ask("standard errors", (self.dim, self.dim), (), draws=number("draws", draws))
        return psi, nu

    def to_code(self, target: Target) -> str:
        """As `Niw.to_code`, without μ."""
        return self._p._to_code(target, has_mu=False)
