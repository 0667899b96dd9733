"""The maps by the note's hand-derived formulas, to compare with `niw.forward` and `niw.reverse`.

They have the same tuning for batches as those two, so their times can be compared.
"""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from niw import _niw
from niw._batching import batched, block_shapes, blocks
from niw._labels import Alignment
from niw._maps import Estimate
from niw._types import Mean, Natural

__all__ = ["forward", "reverse"]


def forward(eta: Sequence[ArrayLike]) -> Mean:
    """The mean parameters, from the hand-derived gradient of A.

    >>> eta = niw.Niw([1], 2, [[3]], 4).natural()
    >>> print(abs(niw.analytic.forward(eta).m4 - niw.forward(eta).m4) < 1e-14)
    True
    """
    operands, d = blocks(Natural._fields, eta)
    return Mean(*batched(lambda *parts: _niw.analytic_forward(parts), operands, d, block_shapes(d)))


def reverse(m: Sequence[ArrayLike]) -> Estimate:
    """The NIW with these mean parameters, by Newton's method with the hand-derived f′(ν). It is not checked.

    >>> print(niw.analytic.reverse(niw.Niw([1], 2, [[3]], 4).mean_parameters()).niw.nu.round(9))
    4.0
    """
    operands, d = blocks(Mean._fields, m, coordinates := Alignment())
    shapes = [*block_shapes(d), (4,), (), ()]
    return Estimate._of(batched(lambda *parts: _niw.analytic_reverse(parts), operands, d, shapes), coordinates.labels)
