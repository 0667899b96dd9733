"""The NIW as a distribution, and the Student's t that it implies."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import (
    Operand,
    batch_shape,
    batched,
    block_shapes,
    blocks,
    floats,
    interruptible,
    is_one_piece,
    make_room,
    operand,
    pieces,
)
from niw._errors import Error, located
from niw._labels import Alignment, Labels, last_labels
from niw._random import Seed, Size, draws, either, seeds
from niw._types import Array, Mean, Natural, Shape

Target: TypeAlias = Literal["stan", "jags", "pymc", "numpyro"]


def call_text(name: str, arguments: dict[str, Array], labels: Labels | None) -> str:
    """A constructor's call, with one argument on each line."""

    def shown(name: str, value: Array) -> str:
        start = f"    {name}="
        # With fewer digits, a printed ν or Ψ could leave the domain.
        text = np.array2string(np.asarray(value), separator=", ", prefix=start, threshold=100, floatmode="unique")
        return f"{start}{text},\n"

    last = "" if labels is None else f"    labels={labels!r},\n"
    return f"{name}(\n{''.join(shown(*argument) for argument in arguments.items())}{last})"


class Niw:
    """A normal-inverse-Wishart distribution, or a batch: Σ ~ inverse-Wishart(Ψ, ν) and μ | Σ ~ N(μ₀, Σ/λ).

    `mu0` is ``[..., d]``, `lam` is positive, `psi` is ``[..., d, d]`` and positive definite, and `nu` is any
    number above d − 1. The batch axes broadcast. It is immutable, and keeps copies of its arguments.

    `labels` names the coordinates, and is taken from `mu0` and `psi` if they have labels. Labelled arguments, such
    as a DataFrame of observations, are then matched by name.

    >>> prior = niw.Niw(mu0=[0, 0], lam=1, psi=np.eye(2), nu=4, labels=["height", "mass"])
    >>> posterior = prior.posterior([[1, 2], [2, 7]])
    >>> print(posterior.mu0, posterior.nu, posterior.labels)
    [1. 3.] 6.0 ['height', 'mass']
    """

    # Ψ, μ₀, λ and ν, with all the batch axes.
    _blocks: tuple[Array, ...]
    _labels: tuple[Hashable, ...] | None

    def __init__(
        self, mu0: ArrayLike, lam: ArrayLike, psi: ArrayLike, nu: ArrayLike, *, labels: Iterable[Hashable] | None = None
    ) -> None:
        try:
            names = None if labels is None else list(labels.tolist() if hasattr(labels, "tolist") else labels)
            coordinates = Alignment(labels=names)
        except TypeError as error:
            raise Error(f"labels is {labels!r}, but must be a list of names: {error}") from None
        operands, d = blocks(("psi", "mu0", "lam", "nu"), (psi, mu0, lam, nu), coordinates)
        if names is not None and not len(names) == len(set(names)) == d:
            raise Error(f"labels is {names!r}, but must hold {d} different names")
        shape, items = batch_shape(operands), block_shapes(d)
        arrays = [np.broadcast_to(np.array(a), shape + item) for (a, _), item in zip(operands, items, strict=True)]
        self._adopt(arrays, names or coordinates.labels)
        self._validated  # noqa: B018 - reading it validates

    @classmethod
    def _trusted(cls, arrays: Sequence[Array], labels: Sequence[Hashable] | None = None) -> Self:
        """Takes over results of the library, which are validated when they are first used."""
        p = cls.__new__(cls)
        p._adopt(arrays, labels)
        return p

    @classmethod
    def from_natural(cls, eta: Sequence[ArrayLike]) -> Self:
        """The distribution with these natural parameters."""
        operands, d = blocks(Natural._fields, eta, coordinates := Alignment())
        arrays = batched(lambda *parts: _niw.standard(parts), operands, d, block_shapes(d))
        return cls._trusted(arrays, coordinates.labels)

    def _adopt(self, arrays: Sequence[Array], labels: Sequence[Hashable] | None) -> None:
        self.__dict__["_labels"] = None if labels is None else tuple(labels)
        self.__dict__["_blocks"] = tuple(map(np.asarray, arrays))
        for array in self._blocks:
            array.flags.writeable = False

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("an Niw is immutable")

    @property
    def mu0(self) -> Array:
        """The location μ₀, ``[..., d]``."""
        return self._blocks[1]

    @property
    def lam(self) -> Array:
        """λ: the prior sample size for μ, whose covariance given Σ is Σ/λ."""
        return self._blocks[2][()]

    @property
    def psi(self) -> Array:
        """The scale matrix Ψ, ``[..., d, d]``."""
        return self._blocks[0]

    @property
    def nu(self) -> Array:
        """The degrees of freedom ν."""
        return self._blocks[3][()]

    @property
    def labels(self) -> Labels | None:
        """The names of the coordinates, or None. They play no part in ``==``."""
        return None if self._labels is None else list(self._labels)

    @property
    def dim(self) -> int:
        """The dimension d of μ."""
        return int(self.mu0.shape[-1])

    @property
    def batch_shape(self) -> Shape:
        """The shape of the batch; () for one distribution."""
        return self._blocks[3].shape

    def __getitem__(self, index: Any) -> Self:
        """Some items of the batch."""
        places = self._which()[0][index]
        items = block_shapes(self.dim)
        arrays = [a.reshape(-1, *item)[places] for a, item in zip(self._blocks, items, strict=True)]
        return self._trusted(arrays, self._labels)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Niw) and all(map(np.array_equal, self._blocks, other._blocks))

    def __hash__(self) -> int:
        return hash((self.mu0.shape, self._blocks[3].tobytes()))

    def __reduce__(self) -> tuple[Callable[..., Niw], tuple[list[Array], Labels | None]]:
        return Niw._trusted, (list(self._blocks), self.labels)

    def __repr__(self) -> str:
        return call_text("Niw", {name: getattr(self, name) for name in ("mu0", "lam", "psi", "nu")}, self.labels)

    def _coordinates(self) -> Alignment:
        return Alignment(labels=self._labels)

    def _in_order(self, name: str, coordinates: Alignment) -> Niw:
        """This distribution, with its coordinates in the order of another's."""
        order = coordinates.places(name, self.labels)
        if order is None:
            return self
        psi, mu0, lam, nu = self._blocks
        return Niw._trusted([psi[..., order, :][..., order], mu0[..., order], lam, nu], coordinates.labels)

    def _operands(self) -> list[Operand]:
        return list(zip(self._blocks, (2, 1, 0, 0), strict=True))

    @cached_property
    def _validated(self) -> _niw.Distributions:
        distributions = _niw.Distributions()
        for first, parts in pieces(self._operands(), self.batch_shape, self.dim):
            with located(self.batch_shape, first):
                interruptible(self.dim**3, partial(distributions.extend, tuple(parts)))
        return distributions

    def _which(self) -> Operand:
        return np.arange(math.prod(self.batch_shape), dtype=np.int64).reshape(self.batch_shape), 0

    def _each(self, call: Callable[..., Array], results: Sequence[Shape], *operands: Operand) -> list[Array]:
        return batched(call, [self._which(), *operands], self.dim, results)

    def _pair(self, call: Callable[..., Array], *operands: Operand) -> tuple[Array, Array]:
        mu, sigma = self._each(call, [(self.dim,), (self.dim, self.dim)], *operands)
        return mu, sigma

    def _point(self, mu: ArrayLike, sigma: ArrayLike) -> list[Operand]:
        d, coordinates = self.dim, self._coordinates()
        return [operand("mu", mu, (d,), coordinates), operand("sigma", sigma, (d, d), coordinates)]

    def _rows(self, rows: ArrayLike, coordinates: Alignment | None = None) -> Operand:
        array = (coordinates or self._coordinates()).last_axes("rows", floats("rows", rows), rows, 1)
        if array.shape == (0,):
            array = array.reshape(0, self.dim)
        if array.ndim < 2 or array.shape[-1] != self.dim:
            raise Error(f"rows has shape {array.shape}, but must have shape (..., n, {self.dim})")
        return array, 2

    def _to_code(self, target: Target, *, has_mu: bool) -> str:
        if self.batch_shape:
            raise Error(f"to_code needs one distribution, but this is a batch of shape {self.batch_shape}")
        make_room(64 * self.dim**2)
        with located():
            return _niw.Mixture([1.0], self._validated, has_mu).to_code(str(target))[0]

    def to_code(self, target: Target) -> str:
        """This prior as a program for "stan", "jags", "pymc" or "numpyro". It needs no niw to run."""
        return self._to_code(target, has_mu=True)

    def _natural(self) -> Natural:
        """An item that is NaN stays so."""
        if is_one_piece(self._blocks):
            return Natural(*_niw.natural(self._blocks))
        return Natural(*batched(lambda *parts: _niw.natural(parts), self._operands(), self.dim, block_shapes(self.dim)))

    def natural(self) -> Natural:
        """The natural parameters."""
        eta = self._natural()
        if not all(np.isfinite(block).all() for block in eta):
            self._validated  # noqa: B018 - an item of `reverse` that has no answer raises here
            places = np.argwhere(~np.isfinite(eta.eta1).all(axis=(-2, -1)))
            raise Error("arithmetic overflowed in η", tuple(map(int, places[0])) or None, "precision")
        return eta

    def mean_parameters(self) -> Mean:
        """`forward` of the natural parameters, without the digits that those lose when μ₀ is far from 0."""
        return Mean(*self._each(self._validated.mean_parameters, block_shapes(self.dim)))

    def logpdf(self, mu: ArrayLike, sigma: ArrayLike) -> Array:
        """The log density at (μ, Σ), with respect to μ and the lower triangle of Σ."""
        return self._each(self._validated.logpdf, [()], *self._point(mu, sigma))[0]

    def pdf(self, mu: ArrayLike, sigma: ArrayLike) -> Array:
        """The density at (μ, Σ)."""
        return np.exp(self.logpdf(mu, sigma))

    def sigma_logpdf(self, sigma: ArrayLike) -> Array:
        """The log density of Σ alone, which is inverse-Wishart."""
        matrices = operand("sigma", sigma, (self.dim, self.dim), self._coordinates())
        return self._each(self._validated.sigma_logpdf, [()], matrices)[0]

    def sample(self, size: Size = None, rng: Seed = None, *, cholesky: bool = False) -> tuple[Array, Array]:
        """Draws of μ and Σ, of shapes ``[*size, *batch, d]`` and ``[*size, *batch, d, d]``.

        `rng` is whatever `numpy.random.default_rng` takes. With `cholesky`, each Σ comes as its lower
        Cholesky factor, which keeps the digits of the nearly singular draws that ν < d gives.
        """
        places, seed = draws(size, self.batch_shape), seeds(rng)
        return self._pair(lambda which, _: self._validated.sample(which, seed(), bool(cholesky)), places)

    def rvs(self, size: Size = None, random_state: Seed = None, *, rng: Seed = None) -> tuple[Array, Array]:
        """`sample`, under SciPy's name."""
        return self.sample(size, either(random_state, rng))

    def mean(self) -> tuple[Array, Array]:
        """The means of μ and Σ. They need ν > d + 1."""
        return self._pair(self._validated.mean)

    def var(self) -> tuple[Array, Array]:
        """The variance of each entry of μ and of Σ. They need ν > d + 3."""
        return self._pair(self._validated.variance)

    def mode(self) -> tuple[Array, Array]:
        """The (μ, Σ) of the highest joint density."""
        return self._pair(self._validated.mode)

    def entropy(self) -> Array:
        """The differential entropy, in nats."""
        return self._each(self._validated.entropy, [()])[0]

    def kl(self, other: Niw) -> Array:
        """The Kullback-Leibler divergence KL(self ‖ other), in nats."""
        if not isinstance(other, Niw):
            raise Error(f"kl needs an Niw, but found {type(other).__name__}")
        other = other._in_order("other", self._coordinates())
        ours, theirs = self._validated, other._validated
        return self._each(lambda a, b: ours.kl(a, theirs, b), [()], other._which())[0]

    def posterior(self, rows: ArrayLike, weights: ArrayLike | None = None) -> Self:
        """The posterior, given observations ``[..., n, d]`` from N(μ, Σ) and optional weights ``[..., n]``."""
        data, more = self._rows(rows, coordinates := self._coordinates()), []
        if weights is not None:
            observations = Alignment("observations")
            if last_labels(weights, 1):
                observations.places("rows", [*last_labels(rows, 2), None][0])
            more = [operand("weights", weights, data[0].shape[-2:-1], observations)]
        arrays = self._each(self._validated.posterior, block_shapes(self.dim), data, *more)
        return self._trusted(arrays, coordinates.labels)

    def ln_marginal_likelihood(self, rows: ArrayLike) -> Array:
        """ln p(rows) for observations ``[..., n, d]``, with μ and Σ integrated out."""
        return self._each(self._validated.ln_marginal_likelihood, [()], self._rows(rows))[0]

    def expected_ln_likelihood(self, rows: ArrayLike) -> Array:
        """E ln N(x | μ, Σ) for each of the rows ``[..., n, d]``, as variational EM needs it."""
        data = self._rows(rows)
        return self._each(self._validated.expected_ln_likelihood, [data[0].shape[-2:-1]], data)[0]

    def predictive(self) -> StudentT:
        """The distribution of a new observation."""
        return StudentT(self, is_predictive=True)

    def mu_marginal(self) -> StudentT:
        """The distribution of μ alone."""
        return StudentT(self, is_predictive=False)


class StudentT:
    """A multivariate Student's t, from `Niw.predictive` or `Niw.mu_marginal`.

    `loc`, `shape` and `df` are the arguments of SciPy's `multivariate_t`.

    >>> mu = niw.Niw([0, 10], 1, np.eye(2), 5).mu_marginal()
    >>> print(mu.ppf(0.975).round(2), mu.sf([0, 11]).round(3), mu.rvs(3, rng=1).shape)
    [ 1.39 11.39] [0.5   0.058] (3, 2)
    """

    def __init__(self, p: Niw, *, is_predictive: bool) -> None:
        self._p, self._is_predictive = p, is_predictive
        shape, df = p._each(lambda which: p._validated.student(which, is_predictive), [(p.dim, p.dim), ()])
        self.loc: Array = p.mu0
        self.shape: Array = shape
        self.df: Array = df

    def __repr__(self) -> str:
        return f"StudentT(loc={self.loc!r}, shape={self.shape!r}, df={self.df})"

    def _each(self, call: Callable[..., Array], result: Shape, values: Operand) -> Array:
        return self._p._each(lambda *parts: call(*parts, self._is_predictive), [result], values)[0]

    def _points(self, x: ArrayLike) -> Operand:
        return operand("x", x, (self._p.dim,), self._p._coordinates())

    def _tail(self, x: ArrayLike, *, is_upper: bool) -> Array:
        p, is_predictive = self._p, self._is_predictive
        points = self._points(np.repeat(x, p.dim) if isinstance(x, int | float) else x)
        return p._each(
            lambda which, at: p._validated.student_tail(which, at, is_predictive, is_upper), [(p.dim,)], points
        )[0]

    def cdf(self, x: ArrayLike) -> Array:
        """For each coordinate alone, the probability that it is at most its entry of `x`: ``[..., d]``."""
        return self._tail(x, is_upper=False)

    def sf(self, x: ArrayLike) -> Array:
        """1 − `cdf`, with all its digits when it is small."""
        return self._tail(x, is_upper=True)

    def rvs(self, size: Size = None, random_state: Seed = None, *, rng: Seed = None) -> Array:
        """Draws of whole vectors, ``[*size, *batch, d]``. The seed is as in `Niw.sample`."""
        p, seed = self._p, seeds(either(random_state, rng))
        return self._each(
            lambda which, _, is_predictive: p._validated.student_sample(which, seed(), is_predictive),
            (p.dim,),
            draws(size, p.batch_shape),
        )

    def logpdf(self, x: ArrayLike) -> Array:
        """The log density at points ``[..., d]``."""
        return self._each(self._p._validated.student_logpdf, (), self._points(x))

    def pdf(self, x: ArrayLike) -> Array:
        """The density at points ``[..., d]``."""
        return np.exp(self.logpdf(x))

    def ppf(self, q: ArrayLike) -> Array:
        """For each coordinate alone, the value that it falls below with probability `q`: ``[..., d]``."""
        return self._each(self._p._validated.student_quantile, (self._p.dim,), operand("q", q, ()))
