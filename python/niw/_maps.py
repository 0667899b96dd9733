"""The forward map, the reverse map and the check."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from niw import _niw
from niw._batching import batched, block_shapes, blocks, count
from niw._distribution import Niw
from niw._errors import Error
from niw._types import Array, Mean, Natural, ParameterErrors

Errors = Literal["raise", "nan"]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The answer of `reverse`, with the evidence for it.

    `ok` says which items have an answer. `rounding_errors` is about how far rounding the input moves each
    parameter: μ₀ in standard deviations, and the others relatively. A larger error than `resolution` would
    have failed the check; from 0.5 up, the input is too coarse for a pass to mean anything.
    """

    niw: Niw
    ok: NDArray[np.bool_]
    rounding_errors: ParameterErrors
    resolution: Array

    @cached_property
    def natural(self) -> Natural:
        """The natural parameters, worked out when they are first asked for."""
        if self.ok.all():
            return self.niw.natural()
        arrays = [np.full(self.ok.shape + item, np.nan) for item in block_shapes(self.niw.dim)]
        for whole, part in zip(arrays, self.niw[self.ok].natural(), strict=True):
            whole[self.ok] = part
        return Natural(*(whole[()] for whole in arrays))


@dataclass(frozen=True, eq=False)
class CheckReport:
    """The answer of `check`. It is true if every item passed.

    `errors` says how far out each parameter is, and `resolution` is as in `Estimate`.
    """

    passed: NDArray[np.bool_]
    errors: ParameterErrors
    resolution: Array

    def __bool__(self) -> bool:
        return bool(self.passed.all())


def _is_strict(errors: Errors) -> bool:
    if errors not in ("raise", "nan"):
        raise Error(f'errors is {errors!r}, but must be "raise" or "nan"')
    return errors == "raise"


def forward(eta: Sequence[ArrayLike], *, errors: Errors = "raise") -> Mean:
    """The mean parameters ∇A(η), by automatic differentiation of the log-partition function A.

    With ``errors="nan"``, an item that has no answer is NaN.
    """
    (operands, d), strict = blocks(Natural._fields, eta), _is_strict(errors)
    return Mean(*batched(lambda *parts: _niw.forward(parts, strict), operands, d, block_shapes(d)))


def reverse(m: Sequence[ArrayLike], *, errors: Errors = "raise", digits: int | None = None) -> Estimate:
    """The NIW whose mean parameters are `m`, checked against the forward map.

    With ``errors="nan"``, an item that has no answer is NaN, and its `ok` is False. `digits` says how many
    significant digits of `m` are known, if it was printed or was once float32 (7).
    """
    (operands, d), strict = blocks(Mean._fields, m), _is_strict(errors)
    known = None if digits is None else min(count("digits", digits), 99)
    *parameters, rounding, resolution = batched(
        lambda *parts: _niw.reverse(parts, strict, known), operands, d, [*block_shapes(d), (4,), ()]
    )
    by_parameter = ParameterErrors(*(rounding[..., k][()] for k in range(4)))
    return Estimate(Niw._trusted(parameters), ~np.isnan(parameters[3]), by_parameter, resolution)


def check(m: Sequence[ArrayLike], candidate: Niw | Sequence[ArrayLike], tolerance: float = 0) -> CheckReport:
    """Whether an `Niw`, or natural parameters, from any solver have the mean parameters `m`.

    It is as strict as `reverse`. `tolerance` accepts that much more error in each parameter.
    """
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) < math.inf):
        raise Error(f"tolerance is {tolerance!r}, but must be finite and not negative")
    operands, d = blocks(Mean._fields, m)
    are_natural = not isinstance(candidate, Niw)
    theirs = candidate._operands() if isinstance(candidate, Niw) else blocks(Natural._fields, candidate)[0]
    passed, *errors, resolution = batched(
        lambda *parts: _niw.check(parts[:4], parts[4:], are_natural, tolerance), operands + theirs, d, [()] * 6
    )
    return CheckReport(passed == 1, ParameterErrors(*errors), resolution)
