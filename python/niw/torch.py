"""The NIW inside PyTorch programs: under autograd, `torch.func`, `inference_mode` and `torch.compile`.

Batch axes lead, and broadcast. Only the symmetric part of a matrix counts. A wrong shape raises `niw.Error`, and an item
that has no answer is NaN. Derivatives through the reverse map are exact up to the seventh, and all others to any order.
`niw.jax` has the same names, and the guide "Inside JAX and PyTorch" covers both.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import torch
from torch.utils._pytree import register_pytree_node

from niw._arrays import distributions
from niw._arrays.distributions import Size
from niw._arrays.framework import Blocks
from niw._arrays.in_torch import TORCH
from niw._arrays.maps import Estimate, Maps
from niw._types import Shape

__all__ = [
    "Estimate",
    "MatrixNormalInverseWishart",
    "Niw",
    "estimate",
    "fisher_product",
    "forward",
    "inverse_fisher_product",
    "log_partition",
    "reverse",
    "statistic",
]

Pair = tuple[torch.Tensor, torch.Tensor]


def _noise(normal: Shape, exponential: Shape, like: torch.Tensor) -> Blocks:
    uniform = torch.rand(exponential, dtype=like.dtype, device=like.device)
    return torch.randn(normal, dtype=like.dtype, device=like.device), -torch.log1p(-uniform)


# PyTorch's base class expects one tensor as a value, and `mean` as a property.
# mypy: disable-error-code="override, misc"
class _OfPairs(torch.distributions.Distribution):
    """PyTorch's names for a distribution whose value is a pair."""

    _xp, has_rsample = TORCH, True
    arg_constraints: ClassVar[dict[str, Any]] = {}
    logpdf: Callable[..., torch.Tensor]
    rsample: Callable[..., Pair]  # type: ignore[assignment]

    def sample(self, size: Size = ()) -> Pair:
        """`rsample`, with no derivatives."""
        first, sigma = self.rsample(size)
        return first.detach(), sigma.detach()

    def log_prob(self, value: Pair) -> torch.Tensor:
        """`logpdf` of a pair."""
        return self.logpdf(*value)


class Niw(distributions.Niw, _OfPairs):
    """`niw.Niw` on tensors: Σ ~ inverse-Wishart(Ψ, ν) and μ | Σ ~ N(μ₀, Σ/λ). The batch axes broadcast.

    >>> p = nx.Niw(torch.zeros(2), 1, torch.eye(2), 4)
    >>> float(torch.distributions.kl_divergence(p, p)), p.log_prob(p.rsample(5)).shape
    (0.0, torch.Size([5]))
    """

    def rsample(self, size: Size = ()) -> Pair:
        """Draws of μ and Σ, ``[*size, *batch, d]`` and ``[*size, *batch, d, d]``, differentiable in all four parameters."""
        return self._pair(self._drawn(size, _noise))


class MatrixNormalInverseWishart(distributions.MatrixNormalInverseWishart, _OfPairs):
    """The pair (B, Σ) on tensors: Σ ~ inverse-Wishart(Ψ, ν), and B, ``[..., p, d]``, has the covariance row_cov ⊗ Σ.

    >>> prior = nx.MatrixNormalInverseWishart(torch.zeros(1, 1), torch.eye(1), torch.eye(1), 3)
    >>> prior.posterior(x=[[1], [2]], y=[[2], [5]]).mean
    tensor([[2.]])
    """

    def rsample(self, size: Size = ()) -> Pair:
        """Draws of B and Σ, with the axes of `size` first, differentiable in all four parameters."""
        b, sigma = self._drawn(size, _noise)
        return b, sigma


def _register(kind: type[distributions.Distribution]) -> None:
    torch.distributions.register_kl(kind, kind)(kind.kl)
    register_pytree_node(kind, lambda p: (list(p._blocks), p._form), lambda blocks, form: kind._of(list(blocks), form))


_register(Niw)
_register(MatrixNormalInverseWishart)

_maps = Maps(Niw)
log_partition, forward, reverse, estimate = _maps.log_partition, _maps.forward, _maps.reverse, _maps.estimate
fisher_product, inverse_fisher_product, statistic = _maps.fisher_product, _maps.inverse_fisher_product, _maps.statistic
