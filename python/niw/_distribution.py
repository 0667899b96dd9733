"""The NIW as a distribution, and the Student's t that it implies."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import Operand, batch_shape, batched, block_shapes, blocks, count, floats, operand, pieces
from niw._errors import Error, located
from niw._types import Array, Mean, Natural, Shape

Seed: TypeAlias = (
    int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | np.random.BitGenerator | None
)
Size: TypeAlias = SupportsIndex | Sequence[SupportsIndex] | None


class Niw:
    """A normal-inverse-Wishart distribution, or a batch: Σ ~ inverse-Wishart(Ψ, ν) and μ | Σ ~ N(μ₀, Σ/λ).

    `mu0` is ``[..., d]``, `lam` is positive, `psi` is ``[..., d, d]`` and positive definite, and `nu` is any
    number above d − 1. The batch axes broadcast. It is immutable, and keeps copies of its arguments.
    """

    # Ψ, μ₀, λ and ν, with all the batch axes.
    _blocks: tuple[Array, ...]

    def __init__(self, mu0: ArrayLike, lam: ArrayLike, psi: ArrayLike, nu: ArrayLike) -> None:
        operands, d = blocks(("psi", "mu0", "lam", "nu"), (psi, mu0, lam, nu))
        shape, items = batch_shape(operands), block_shapes(d)
        self._adopt([np.broadcast_to(np.array(a), shape + item) for (a, _), item in zip(operands, items, strict=True)])
        self._validated  # noqa: B018 - reading it validates

    @classmethod
    def _trusted(cls, arrays: Sequence[Array]) -> Self:
        """Takes over results of the library, which are validated when they are first used."""
        p = cls.__new__(cls)
        p._adopt(arrays)
        return p

    @classmethod
    def from_natural(cls, eta: Sequence[ArrayLike]) -> Self:
        """The distribution with these natural parameters."""
        operands, d = blocks(Natural._fields, eta)
        return cls._trusted(batched(lambda *parts: _niw.standard(parts), operands, d, block_shapes(d)))

    def _adopt(self, arrays: Sequence[Array]) -> None:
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
        """λ: how many observations the belief about μ is worth."""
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
        return self._trusted([a.reshape(-1, *item)[places] for a, item in zip(self._blocks, items, strict=True)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Niw) and all(map(np.array_equal, self._blocks, other._blocks))

    def __hash__(self) -> int:
        return hash((self.mu0.shape, self._blocks[3].tobytes()))

    def __reduce__(self) -> tuple[Callable[[list[Array]], "Niw"], tuple[list[Array]]]:
        return Niw._trusted, (list(self._blocks),)

    def __repr__(self) -> str:
        def shown(name: str, value: Array) -> str:
            start = f"    {name}="
            return start + np.array2string(np.asarray(value), separator=", ", prefix=start, threshold=100) + ",\n"

        return f"Niw(\n{''.join(shown(name, getattr(self, name)) for name in ('mu0', 'lam', 'psi', 'nu'))})"

    def _operands(self) -> list[Operand]:
        return list(zip(self._blocks, (2, 1, 0, 0), strict=True))

    @cached_property
    def _validated(self) -> _niw.Distributions:
        distributions = _niw.Distributions()
        for first, parts in pieces(self._operands(), self.batch_shape, self.dim):
            with located(self.batch_shape, first):
                distributions.extend(tuple(parts))
        return distributions

    def _which(self) -> Operand:
        return np.arange(math.prod(self.batch_shape), dtype=np.int64).reshape(self.batch_shape), 0

    def _each(self, call: Callable[..., Array], results: Sequence[Shape], *operands: Operand) -> list[Array]:
        return batched(call, [self._which(), *operands], self.dim, results)

    def _pair(self, call: Callable[..., Array], *operands: Operand) -> tuple[Array, Array]:
        mu, sigma = self._each(call, [(self.dim,), (self.dim, self.dim)], *operands)
        return mu, sigma

    def _rows(self, rows: ArrayLike) -> Operand:
        array = floats("rows", rows)
        if array.shape == (0,):
            array = array.reshape(0, self.dim)
        if array.ndim < 2 or array.shape[-1] != self.dim:
            raise Error(f"rows has shape {array.shape}, but must have shape (..., n, {self.dim})")
        return array, 2

    def natural(self) -> Natural:
        """The natural parameters."""
        return Natural(*self._each(self._validated.natural, block_shapes(self.dim)))

    def mean_parameters(self) -> Mean:
        """`forward` of the natural parameters, without the digits that those lose when μ₀ is far from 0."""
        return Mean(*self._each(self._validated.mean_parameters, block_shapes(self.dim)))

    def logpdf(self, mu: ArrayLike, sigma: ArrayLike) -> Array:
        """The log density at (μ, Σ), with respect to μ and the lower triangle of Σ."""
        d = self.dim
        return self._each(self._validated.logpdf, [()], operand("mu", mu, (d,)), operand("sigma", sigma, (d, d)))[0]

    def pdf(self, mu: ArrayLike, sigma: ArrayLike) -> Array:
        """The density at (μ, Σ)."""
        return np.exp(self.logpdf(mu, sigma))

    def sigma_logpdf(self, sigma: ArrayLike) -> Array:
        """The log density of Σ alone, which is inverse-Wishart."""
        return self._each(self._validated.sigma_logpdf, [()], operand("sigma", sigma, (self.dim, self.dim)))[0]

    def sample(self, size: Size = None, rng: Seed = None, *, cholesky: bool = False) -> tuple[Array, Array]:
        """Draws of μ and Σ, of shapes ``[*size, *batch, d]`` and ``[*size, *batch, d, d]``.

        `rng` is whatever `numpy.random.default_rng` takes. With `cholesky`, each Σ comes as its lower
        Cholesky factor, which keeps the digits of the nearly singular draws that ν < d gives.
        """
        sizes = () if size is None else size if isinstance(size, Sequence) else (size,)
        shape = (*(count("size", axis) for axis in sizes), *self.batch_shape)
        try:
            generator = rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
        except (TypeError, ValueError) as error:
            raise Error(f"rng is {rng!r}, which is not a seed or a generator: {error}") from None
        return self._pair(
            lambda which, _: self._validated.sample(which, int.from_bytes(generator.bytes(8)), bool(cholesky)),
            (np.broadcast_to(False, shape), 0),
        )

    def rvs(self, size: Size = None, random_state: Seed = None, *, rng: Seed = None) -> tuple[Array, Array]:
        """`sample`, under SciPy's name."""
        if random_state is not None and rng is not None:
            raise Error("give random_state or rng, not both")
        return self.sample(size, random_state if rng is None else rng)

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

    def kl(self, other: "Niw") -> Array:
        """The Kullback-Leibler divergence KL(self ‖ other), in nats."""
        if not isinstance(other, Niw):
            raise Error(f"kl needs an Niw, but found {type(other).__name__}")
        ours, theirs = self._validated, other._validated
        return self._each(lambda a, b: ours.kl(a, theirs, b), [()], other._which())[0]

    def posterior(self, rows: ArrayLike, weights: ArrayLike | None = None) -> Self:
        """The posterior, given observations ``[..., n, d]`` from N(μ, Σ) and optional weights ``[..., n]``."""
        data = self._rows(rows)
        more = [] if weights is None else [operand("weights", weights, data[0].shape[-2:-1])]
        return self._trusted(self._each(self._validated.posterior, block_shapes(self.dim), data, *more))

    def ln_marginal_likelihood(self, rows: ArrayLike) -> Array:
        """ln p(rows) for observations ``[..., n, d]``, with μ and Σ integrated out."""
        return self._each(self._validated.ln_marginal_likelihood, [()], self._rows(rows))[0]

    def expected_ln_likelihood(self, rows: ArrayLike) -> Array:
        """E ln N(x | μ, Σ) for each of the rows ``[..., n, d]``, as variational EM needs it."""
        data = self._rows(rows)
        return self._each(self._validated.expected_ln_likelihood, [data[0].shape[-2:-1]], data)[0]

    def predictive(self) -> "StudentT":
        """The distribution of a new observation."""
        return StudentT(self, is_predictive=True)

    def mu_marginal(self) -> "StudentT":
        """The distribution of μ alone."""
        return StudentT(self, is_predictive=False)


class StudentT:
    """A multivariate Student's t, from `Niw.predictive` or `Niw.mu_marginal`.

    `loc`, `shape` and `df` are the arguments of SciPy's `multivariate_t`.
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

    def logpdf(self, x: ArrayLike) -> Array:
        """The log density at points ``[..., d]``."""
        return self._each(self._p._validated.student_logpdf, (), operand("x", x, (self._p.dim,)))

    def pdf(self, x: ArrayLike) -> Array:
        """The density at points ``[..., d]``."""
        return np.exp(self.logpdf(x))

    def ppf(self, q: ArrayLike) -> Array:
        """For each coordinate alone, the value that it falls below with probability `q`: ``[..., d]``."""
        return self._each(self._p._validated.student_quantile, (self._p.dim,), operand("q", q, ()))
