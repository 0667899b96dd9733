"""The functions that `niw.jax` and `niw.torch` share. In their examples, `nx` is either module."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from niw._arrays import partition, quantities, reverse
from niw._arrays.arguments import NIW_ITEMS, as_matrices, as_vectors, broadcast, enter, four, leave
from niw._arrays.distributions import POINT, Niw
from niw._arrays.framework import Blocks, DType, Quantity, Tensor
from niw._arrays.guard import DIRECTION
from niw._arrays.partition import BLOCK_RANKS
from niw._types import Mean, Natural, ParameterErrors

V = tuple(f"block {k} of v" for k in range(4))


class Estimate(NamedTuple):
    """The answer of `estimate`, with the evidence for it. The fields mean what they do on `niw.Estimate`.

    >>> found = nx.estimate(([[-0.75]], [1.5], [-1.0, 5.0], 0.1))
    >>> found.ok.tolist(), bool(found.rounding_errors.lam[0] < 1e-5)
    ([True, False], True)
    """

    niw: Niw
    natural: Natural
    ok: Tensor
    rounding_errors: ParameterErrors
    resolution: Tensor


class Maps:
    """The maps, for the framework of one class of NIWs."""

    def __init__(self, kind: type[Niw]) -> None:
        self._kind, self._xp = kind, kind._xp

    def _map_type(self) -> DType | None:
        """The type of the results of `forward` and `reverse`, if it is not that of their input."""
        return None

    def _reverse_precision(self, precision: float) -> float:
        return precision

    def log_partition(self, eta: Sequence[Any]) -> Tensor:
        """The log-partition function A(η): the log of the normalising constant.

        >>> round(float(nx.log_partition(([[2]], [0], 1, 2))), 4)
        0.9189
        """
        blocks, dtype, _ = self._kind._entered(Natural._fields, eta)
        quantity = Quantity(partition.log_partition, ("natural",), (), (0,))
        return self._xp.cast(self._xp.evaluate(quantity, blocks)[0], dtype)

    def forward(self, eta: Sequence[Any]) -> Mean:
        """The mean parameters ∇A(η), by automatic differentiation of A.

        >>> round(float(nx.forward(nx.Niw([1], 2, [[4]], 8).natural()).m2[0]), 4)
        2.0
        """
        blocks, dtype, _ = self._kind._entered(Natural._fields, eta, self._map_type())
        return Mean(*leave(self._xp, as_vectors(self._xp.forward(blocks)), dtype))

    def reverse(self, m: Sequence[Any]) -> Natural:
        """The natural parameters of mean parameters. Each item is checked, and is NaN if it has no answer.

        >>> round(float(nx.reverse(([[-0.75]], [1.5], -1.0, 0.1)).eta3), 4)
        2.0
        """
        blocks, dtype, precision = self._kind._entered(Mean._fields, m, self._map_type())
        found = self._xp.reverse(blocks, self._reverse_precision(precision))
        return Natural(*leave(self._xp, as_vectors(found.natural), dtype))

    def estimate(self, m: Sequence[Any]) -> Estimate:
        """`reverse`, with the distribution, which items have an answer, and how far rounding has moved each.

        >>> round(float(nx.estimate(nx.Niw([1], 2, [[3]], 4).mean_parameters()).niw.nu), 3)
        4.0
        """
        blocks, dtype, precision = self._kind._entered(Mean._fields, m)
        found = self._xp.reverse(blocks, precision)
        *errors, resolution = leave(self._xp, found.evidence, dtype)
        p, natural = self._kind._from_standard(found.standard, dtype), leave(self._xp, as_vectors(found.natural), dtype)
        return Estimate(p, Natural(*natural), self._xp.np.isfinite(p.nu), ParameterErrors(*errors), resolution)

    def _product(self, function: Callable[..., Blocks], eta: Sequence[Any], v: Sequence[Any]) -> Blocks:
        given = enter(self._xp, (*Natural._fields, *V), (*four(Natural._fields, eta), *four(V, v)), NIW_ITEMS * 2)
        arrays = broadcast(self._xp, given.arrays, NIW_ITEMS * 2, given.batch)
        quantity = Quantity(function, ("natural",), DIRECTION, BLOCK_RANKS)
        found = self._xp.evaluate(quantity, (*as_matrices(arrays[:4]), *as_matrices(arrays[4:])))
        return leave(self._xp, as_vectors(found), given.dtype)

    def fisher_product(self, eta: Sequence[Any], v: Sequence[Any]) -> Mean:
        """F v, where F = ∇²A(η) is the Fisher information: how `forward` changes in the direction `v` of η.

        >>> round(float(nx.fisher_product(([[2]], [0], 1, 2), ([[0]], [0], 1, 0)).m3), 4)
        0.5
        """
        return Mean(*self._product(partition.fisher_product, eta, v))

    def inverse_fisher_product(self, eta: Sequence[Any], v: Sequence[Any]) -> Natural:
        """F⁻¹v: how `reverse` changes in the direction `v` of m. It turns a gradient by η into a natural gradient.

        >>> round(float(nx.inverse_fisher_product(([[2]], [0], 1, 2), ([[0]], [0], 1, 0)).eta3), 4)
        2.0
        """
        return Natural(*self._product(reverse.inverse_fisher_product, eta, v))

    def statistic(self, mu: Any, sigma: Any) -> Mean:
        """The sufficient statistic s(μ, Σ) = (−½Σ⁻¹, Σ⁻¹μ, −½μᵀΣ⁻¹μ, −½ ln|Σ|).

        >>> float(nx.statistic([2], [[4]]).m3)
        -0.5
        """
        (mu, sigma), dtype, _, _ = enter(self._xp, ("mu", "sigma"), (mu, sigma), ("d", "dd"))
        found = self._xp.evaluate(Quantity(quantities.statistic, (), POINT, BLOCK_RANKS), (mu[..., None, :], sigma))
        return Mean(*leave(self._xp, as_vectors(found), dtype))
