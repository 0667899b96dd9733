"""The distributions that `niw.jax` and `niw.torch` share. Each adds its own way to draw."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, SupportsIndex, TypeAlias

from niw._arrays import draws, partition, quantities
from niw._arrays.arguments import MATRIX_ITEMS, NIW_ITEMS, as_matrices, as_vectors, broadcast, enter, four, leave
from niw._arrays.framework import Blocks, Form, Framework, Kind, Quantity, Tensor
from niw._arrays.linear import product, symmetric
from niw._arrays.partition import BLOCK_RANKS
from niw._errors import Error
from niw._types import Mean, Natural, Shape

Size: TypeAlias = SupportsIndex | Sequence[SupportsIndex]

# The name, the value and the axes of an item.
Argument: TypeAlias = tuple[str, Any, str]

POINT: tuple[Kind, ...] = ((2, 0.0), (2, 1.0))
OBSERVATIONS: tuple[Kind, ...] = ((2, 0.0), (2, 0.0), (1, 0.0))


class Distribution:
    """What the NIW and its matrix-normal form have in common."""

    _xp: ClassVar[Framework]
    _names: ClassVar[tuple[str, ...]]
    _items: ClassVar[tuple[str, ...]]

    # Ψ or its factor, the mean, λ or the row covariance, and ν, with all the batch axes.
    _blocks: Blocks
    _form: Form

    def _adopt(self, blocks: Sequence[Any], form: Form) -> None:
        names = ("factor", *self._names[1:]) if form == "factor" else self._names
        given = enter(self._xp, names, blocks, self._items)
        self._blocks = broadcast(self._xp, leave(self._xp, given.arrays, given.dtype), self._items, given.batch)
        self._form = form

    @classmethod
    def _of(cls, blocks: Sequence[Tensor], form: Form) -> Self:
        p = cls.__new__(cls)
        p._blocks, p._form = tuple(blocks), form
        return p

    @staticmethod
    def _lifted(blocks: Blocks) -> Blocks:
        """From the shapes that users see to those of the matrix-normal form."""
        return blocks

    @staticmethod
    def _lowered(blocks: Blocks) -> Blocks:
        return blocks

    @classmethod
    def _from_standard(cls, blocks: Blocks, dtype: Any) -> Self:
        """From (Ψ, M, K, ν)."""
        return cls._of(leave(cls._xp, cls._lowered(blocks), dtype), "standard")

    @classmethod
    def _entered(cls, names: Sequence[str], values: Any, dtype: Any = None) -> tuple[Blocks, Any, float]:
        """Four blocks of η or m, with the type of results and the blocks' precision."""
        given = enter(cls._xp, names, four(names, values), cls._items, dtype)
        return cls._lifted(broadcast(cls._xp, given.arrays, cls._items, given.batch)), given.dtype, given.precision

    @classmethod
    def from_natural(cls, eta: Sequence[Any]) -> Self:
        """The distribution with these natural parameters."""
        blocks, dtype, _ = cls._entered(Natural._fields, eta)
        quantity = Quantity(quantities.standard, ("natural",), (), BLOCK_RANKS)
        return cls._from_standard(cls._xp.evaluate(quantity, blocks), dtype)

    @classmethod
    def from_mean(cls, m: Sequence[Any]) -> Self:
        """The distribution with these mean parameters, by the checked reverse map."""
        blocks, dtype, precision = cls._entered(Mean._fields, m)
        return cls._from_standard(cls._xp.reverse(blocks, precision).standard, dtype)

    def _with(self, *arguments: Argument) -> tuple[Blocks, Blocks, Any]:
        """The parameters and the arguments in one type, once their shapes are seen to fit; and the type of results."""
        names, values, items = ([argument[k] for argument in arguments] for k in range(3))
        given = enter(self._xp, [*self._names, *names], [*self._blocks, *values], [*self._items, *items])
        return self._lifted(given.arrays[:4]), given.arrays[4:], given.dtype

    def _evaluate(
        self, function: Callable[..., Blocks], ranks: tuple[int, ...], operands: Blocks, kinds: tuple[Kind, ...] = ()
    ) -> Blocks:
        return self._xp.evaluate(Quantity(function, (self._form,), kinds, ranks), operands)

    def _own(self, function: Callable[..., Blocks], ranks: tuple[int, ...]) -> Blocks:
        """A function of the parameters alone."""
        parameters, _, dtype = self._with()
        return leave(self._xp, self._evaluate(function, ranks, parameters), dtype)

    def _number(self, function: Callable[..., Blocks], operands: Blocks, kinds: tuple[Kind, ...], dtype: Any) -> Tensor:
        return self._xp.cast(self._evaluate(function, (0,), operands, kinds)[0], dtype)

    def _drawn(self, size: Size, noise: Callable[[Shape, Shape, Tensor], Blocks]) -> Blocks:
        """`noise` gives standard normal and standard exponential variables of two shapes, like an array."""
        try:
            leading = tuple(operator.index(n) for n in (size if isinstance(size, Sequence) else [size]))
        except TypeError:
            leading = (-1,)
        if any(n < 0 for n in leading):
            raise Error(f"size is {size!r}, but must be a whole number that is not negative, or a tuple of them")
        parameters, _, dtype = self._with()
        normal, exponential = draws.noise_shapes((*leading, *self.batch_shape), *parameters[1].shape[-2:])
        operands = (*parameters, *noise(normal, exponential, parameters[3]))
        return leave(self._xp, self._evaluate(draws.draw, (2, 2), operands, ((2, 0.0), (2, 0.0))), dtype)

    def __repr__(self) -> str:
        first = "factor" if self._form == "factor" else "psi"
        blocks = dict(zip((first, *self._names[1:]), self._blocks, strict=True))
        shown = ", ".join(f"{name}={blocks[name]!r}" for name in (*self._names[1:3], first, "nu"))
        return f"{type(self).__name__}{'.from_cholesky' if self._form == 'factor' else ''}({shown})"

    @property
    def psi(self) -> Tensor:
        """The scale matrix Ψ, ``[..., d, d]``."""
        if self._form != "factor":
            return symmetric(self._blocks[0])
        lower = self._xp.np.tril(self._blocks[0])
        return product(self._xp, lower, lower.mT)

    @property
    def nu(self) -> Tensor:
        """The degrees of freedom ν."""
        return self._blocks[3]

    @property
    def batch_shape(self) -> Shape:
        """The shape of the batch; () for one distribution."""
        shape: Shape = self._blocks[3].shape
        return shape

    def natural(self) -> Natural:
        """The natural parameters."""
        return Natural(*self._lowered(self._own(quantities.natural, BLOCK_RANKS)))

    def mean_parameters(self) -> Mean:
        """`forward` of the natural parameters, without the digits that those lose when the mean is far from 0."""
        return Mean(*self._lowered(self._own(partition.mean_parameters, BLOCK_RANKS)))

    def log_partition(self) -> Tensor:
        """The log-partition function A, at the natural parameters."""
        return self._own(partition.log_partition, (0,))[0]

    def entropy(self) -> Tensor:
        """The differential entropy, in nats."""
        return self._own(quantities.entropy, (0,))[0]

    def kl(self, other: Self) -> Tensor:
        """The Kullback-Leibler divergence KL(self ‖ other), in nats."""
        if not (isinstance(other, Distribution) and other._xp is self._xp and other._items == self._items):
            raise Error(f"kl needs a {type(self).__module__}.{type(self).__name__}, but found {type(other)}")
        theirs = zip([f"the other's {name}" for name in self._names], other._blocks, self._items, strict=True)
        ours, others, dtype = self._with(*theirs)
        quantity = Quantity(quantities.kl, (self._form, other._form), (), (0,))
        return self._xp.cast(self._xp.evaluate(quantity, (*ours, *self._lifted(others)))[0], dtype)


class Niw(Distribution):
    _names, _items = ("psi", "mu0", "lam", "nu"), NIW_ITEMS
    _lifted, _lowered = staticmethod(as_matrices), staticmethod(as_vectors)

    def __init__(self, mu0: Any, lam: Any, psi: Any, nu: Any) -> None:
        self._adopt((psi, mu0, lam, nu), "standard")

    @classmethod
    def from_cholesky(cls, mu0: Any, lam: Any, factor: Any, nu: Any) -> Self:
        """The NIW with Ψ = LLᵀ, where L is the lower triangle of `factor`. That Ψ is never factorised again."""
        p = cls.__new__(cls)
        p._adopt((factor, mu0, lam, nu), "factor")
        return p

    @property
    def mu0(self) -> Tensor:
        """The location μ₀, ``[..., d]``."""
        return self._blocks[1]

    @property
    def lam(self) -> Tensor:
        """λ: the prior sample size for μ, whose covariance given Σ is Σ/λ."""
        return self._blocks[2]

    def _pair(self, matrices: Blocks) -> tuple[Tensor, Tensor]:
        return matrices[0][..., 0, :], matrices[1]

    def _observations(self, rows: Any, weights: Any) -> tuple[Blocks, Any]:
        more = [] if weights is None else [("weights", weights, "n")]
        parameters, (y, *given), dtype = self._with(("rows", rows, "nd"), *more)
        x = self._xp.np.ones_like(y[..., :1])
        return (*parameters, x, y, given[0] if given else x[..., 0]), dtype

    def logpdf(self, mu: Any, sigma: Any) -> Tensor:
        """The log density at (μ, Σ), with respect to μ and the lower triangle of Σ."""
        parameters, (mu, sigma), dtype = self._with(("mu", mu, "d"), ("sigma", sigma, "dd"))
        return self._number(quantities.logpdf, (*parameters, mu[..., None, :], sigma), POINT, dtype)

    def mean(self) -> tuple[Tensor, Tensor]:
        """The means of μ and Σ. They are NaN unless ν > d + 1."""
        return self._pair(self._own(quantities.mean, (2, 2)))

    def mode(self) -> tuple[Tensor, Tensor]:
        """The (μ, Σ) of the highest joint density."""
        return self._pair(self._own(quantities.mode, (2, 2)))

    def posterior(self, rows: Any, weights: Any = None) -> Self:
        """The posterior, given observations ``[..., n, d]`` from N(μ, Σ) and optional weights ``[..., n]``."""
        operands, dtype = self._observations(rows, weights)
        return self._from_standard(self._evaluate(quantities.posterior, BLOCK_RANKS, operands, OBSERVATIONS), dtype)

    def ln_marginal_likelihood(self, rows: Any) -> Tensor:
        """ln p(rows) for observations ``[..., n, d]``, with μ and Σ integrated out."""
        operands, dtype = self._observations(rows, None)
        return self._number(quantities.ln_marginal_likelihood, operands, OBSERVATIONS, dtype)

    def expected_ln_likelihood(self, rows: Any) -> Tensor:
        """E ln N(x | μ, Σ) for each of the rows ``[..., n, d]``, as variational EM needs it."""
        parameters, data, dtype = self._with(("rows", rows, "nd"))
        found = self._evaluate(quantities.expected_ln_likelihood, (1,), (*parameters, *data), ((2, 0.0),))
        return self._xp.cast(found[0], dtype)

    def predictive(self) -> Predictive:
        """The distribution of a new observation, which is a Student's t."""
        return Predictive(self)


class Predictive:
    """A multivariate Student's t, from `Niw.predictive`."""

    def __init__(self, p: Niw) -> None:
        self._p = p

    def logpdf(self, x: Any) -> Tensor:
        """The log density at points ``[..., d]``."""
        parameters, points, dtype = self._p._with(("x", x, "d"))
        return self._p._number(quantities.predictive_logpdf, (*parameters, *points), ((1, 0.0),), dtype)


class MatrixNormalInverseWishart(Distribution):
    _names, _items = ("psi", "mean", "row_cov", "nu"), MATRIX_ITEMS

    def __init__(self, mean: Any, row_cov: Any, psi: Any, nu: Any) -> None:
        self._adopt((psi, mean, row_cov, nu), "row_cov")

    @classmethod
    def _from_standard(cls, blocks: Blocks, dtype: Any) -> Self:
        psi, mean, k, nu = blocks
        (row_cov,) = cls._xp.evaluate(Quantity(quantities.inverted, (), ((2, 1.0),), (2,)), (k,))
        return cls._of(leave(cls._xp, (psi, mean, row_cov, nu), dtype), "row_cov")

    @property
    def mean(self) -> Tensor:
        """The mean M of B, ``[..., p, d]``."""
        return self._blocks[1]

    @property
    def row_cov(self) -> Tensor:
        """The covariance between the rows of B, ``[..., p, p]``."""
        return symmetric(self._blocks[2])

    def logpdf(self, b: Any, sigma: Any) -> Tensor:
        """The log density at (B, Σ), with respect to B and the lower triangle of Σ."""
        parameters, point, dtype = self._with(("b", b, "pd"), ("sigma", sigma, "dd"))
        return self._number(quantities.logpdf, (*parameters, *point), POINT, dtype)

    def posterior(self, x: Any, y: Any, weights: Any = None) -> Self:
        """The posterior of the regression y ≈ xB, for x ``[..., n, p]``, y ``[..., n, d]`` and weights ``[..., n]``."""
        more = [] if weights is None else [("weights", weights, "n")]
        parameters, (x, y, *given), dtype = self._with(("x", x, "np"), ("y", y, "nd"), *more)
        operands = (*parameters, x, y, given[0] if given else self._xp.np.ones_like(y[..., 0]))
        return self._from_standard(self._evaluate(quantities.posterior, BLOCK_RANKS, operands, OBSERVATIONS), dtype)
