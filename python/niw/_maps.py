"""The forward map, the reverse map and the check."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from niw import _niw
from niw._batching import batch_shape, batched, block_shapes, blocks, count, is_one_piece
from niw._distribution import Niw
from niw._errors import Error, located
from niw._labels import Alignment, Labels
from niw._types import Array, Mean, Natural, ParameterErrors, absent

Errors = Literal["raise", "nan"]

# The significant digits that each short floating-point type holds.
DIGITS = {"float32": 7, "float16": 4, "bfloat16": 3}


@dataclass(frozen=True, eq=False)
class Estimate:
    """The answer of `reverse`, with the evidence for it.

    `ok` says which items have an answer. `rounding_errors` is about how far rounding the input moves each
    parameter: μ₀ in standard deviations, and the others relatively. A larger error than `resolution` would
    have failed the check; from 0.5 up, the input is too coarse for a pass to mean anything. `iterations`
    counts the Newton steps for ν.

    >>> found = niw.reverse(niw.Niw([1], 2, [[3]], [4, 40]).mean_parameters())
    >>> print(found.niw.nu.round(9), found.ok)
    [ 4. 40.] [ True  True]
    """

    niw: Niw
    ok: NDArray[np.bool_]
    rounding_errors: ParameterErrors
    resolution: Array
    iterations: NDArray[np.int64] | None = field(default_factory=absent)

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update({"iterations": None} | state)

    @classmethod
    def _of(cls, results: Sequence[Array], labels: Labels | None) -> Estimate:
        *parameters, rounding, resolution, steps = results
        errors = ParameterErrors(*rounding.transpose(-1, *range(rounding.ndim - 1)))
        p = Niw._trusted(parameters, labels)
        return cls(p, ~np.isnan(parameters[3]), errors, resolution, steps.astype(np.int64))

    @cached_property
    def natural(self) -> Natural:
        """The natural parameters, worked out when they are first asked for."""
        return self.niw._natural()


@dataclass(frozen=True, eq=False)
class CheckReport:
    """The answer of `check`. It is true if every item passed.

    `errors` says how far out each parameter is, and `resolution` is as in `Estimate`.

    >>> report = niw.check(niw.Niw([1], 2, [[3]], 4).mean_parameters(), niw.Niw([1], 2.5, [[3]], 4))
    >>> print(report.passed, report.conclusive, report.errors.lam > 0.1)
    False True True
    """

    passed: NDArray[np.bool_]
    errors: ParameterErrors
    resolution: Array

    @property
    def conclusive(self) -> NDArray[np.bool_]:
        """Whether the moments are precise enough for a pass to mean something: `resolution` is below 0.5."""
        return self.resolution < 0.5

    def __bool__(self) -> bool:
        return bool(self.passed.all())


def digits_held(arrays: Iterable[ArrayLike]) -> int | None:
    """The significant digits of the coarsest type among the arrays, or None if that is float64."""
    types = (np.asarray(array).dtype.type.__name__ for array in arrays)
    return min((DIGITS[name] for name in types if name in DIGITS), default=None)


def _known_digits(stated: int | None, arrays: Iterable[ArrayLike]) -> int | None:
    return digits_held(arrays) if stated is None else min(count("digits", stated), 99)


def _is_strict(errors: Errors) -> bool:
    if errors not in ("raise", "nan"):
        raise Error(f'errors is {errors!r}, but must be "raise" or "nan"')
    return errors == "raise"


def instruction_set() -> str:
    """The vector instructions that batches use: "avx512", "avx2", "neon" or "scalar".

    It is the widest set that the processor has. The environment variable `NIW_INSTRUCTIONS` takes the same names, and
    caps it if it is set before the first batch.

    >>> niw.instruction_set() in ("avx512", "avx2", "neon", "scalar")
    True
    """
    with located():
        return _niw.instruction_set()


def log_partition(eta: Sequence[ArrayLike]) -> Array:
    """The log-partition function A(η): the log of the normalising constant.

    >>> print(niw.log_partition(niw.Niw([0], 1, [[2]], 2).natural()).round(4))
    0.9189
    """
    operands, d = blocks(Natural._fields, eta)
    return batched(lambda *parts: _niw.log_partition(parts), operands, d, [()])[0]


def forward(eta: Sequence[ArrayLike], *, errors: Errors = "raise", threads: int = 1) -> Mean:
    """The mean parameters ∇A(η), by automatic differentiation of the log-partition function A.

    With ``errors="nan"``, an item that has no answer is NaN. `threads` share a large batch, and give the same results.

    >>> print(niw.forward(niw.Niw([1], 2, [[4]], 8).natural()).m2.round(9))
    [2.]
    """
    (operands, d), strict = blocks(Natural._fields, eta), _is_strict(errors)
    return Mean(*batched(lambda *parts: _niw.forward(parts, strict), operands, d, block_shapes(d), threads))


def reverse(
    m: Sequence[ArrayLike], *, errors: Errors = "raise", digits: int | None = None, check: bool = True, threads: int = 1
) -> Estimate:
    """The NIW whose mean parameters are `m`, checked against the forward map unless `check` is False.

    With ``errors="nan"``, an item that has no answer is NaN, and its `ok` is False. `digits` says how many
    significant digits of `m` are known, if it was copied from a printout. For float32 it is 7 unless given.
    `threads` is as in `forward`.

    >>> print(niw.reverse(([[-0.75]], [1.5], -1.0, 0.1)).niw.lam.round(9))
    2.0
    """
    if threads == 1 and digits is None and is_one_piece(m):
        with located(np.shape(m[2])):
            return Estimate._of(_niw.reverse(tuple(map(np.asarray, m)), _is_strict(errors), None, bool(check)), None)
    (operands, d), strict = blocks(Mean._fields, m, coordinates := Alignment()), _is_strict(errors)
    known, shapes = _known_digits(digits, m), [*block_shapes(d), (4,), (), ()]
    results = batched(lambda *parts: _niw.reverse(parts, strict, known, bool(check)), operands, d, shapes, threads)
    return Estimate._of(results, coordinates.labels)


def statistic(mu: ArrayLike, sigma: ArrayLike) -> Mean:
    """The sufficient statistic s(μ, Σ) = (−½Σ⁻¹, Σ⁻¹μ, −½μᵀΣ⁻¹μ, −½ ln|Σ|). `reverse` of its average is a fit.

    >>> print(niw.statistic([2], [[4]]).m3)
    -0.5
    """
    operands, d = blocks(("sigma", "mu", "", ""), (sigma, mu, 0, 0))
    return Mean(*batched(_niw.statistic, operands[1::-1], d, block_shapes(d)))


def product(eta: Sequence[ArrayLike], v: Sequence[ArrayLike], *, inverse: bool, errors: Errors) -> list[Array]:
    (operands, d), strict = blocks(Natural._fields, eta, coordinates := Alignment()), _is_strict(errors)
    direction, theirs = blocks([f"block {k} of v" for k in range(4)], v, coordinates)
    if theirs != d:
        raise Error(f"v has dimension {theirs}, but eta has dimension {d}")
    return batched(
        lambda *parts: _niw.fisher_product(parts[:4], parts[4:], inverse, strict),
        operands + direction,
        d,
        block_shapes(d),
    )


def fisher_product(eta: Sequence[ArrayLike], v: Sequence[ArrayLike], *, errors: Errors = "raise") -> Mean:
    """F v, where F = ∇²A(η) is the Fisher information: how `forward` changes in the direction `v` of η.

    `v` has four blocks as η has, and its matrix is symmetric. `errors` is as in `forward`.

    >>> print(niw.fisher_product(niw.Niw([0], 1, [[2]], 4).natural(), ([[0]], [0], 0, 1)).m1.round(9))
    [[-0.25]]
    """
    return Mean(*product(eta, v, inverse=False, errors=errors))


def inverse_fisher_product(eta: Sequence[ArrayLike], v: Sequence[ArrayLike], *, errors: Errors = "raise") -> Natural:
    """F⁻¹v: the natural gradient for a gradient `v`, and how `reverse` changes in the direction `v` of the moments.

    >>> eta = niw.Niw([0], 1, [[2]], 4).natural()
    >>> print(niw.inverse_fisher_product(eta, niw.fisher_product(eta, ([[0]], [0], 0, 1))).eta4.round(9))
    1.0
    """
    return Natural(*product(eta, v, inverse=True, errors=errors))


def check(
    m: Sequence[ArrayLike],
    candidate: Niw | Sequence[ArrayLike],
    tolerance: float = 0,
    *,
    digits: int | None = None,
    threads: int = 1,
) -> CheckReport:
    """Whether an `Niw`, or natural parameters, from any solver have the mean parameters `m`.

    It is as strict as `reverse`. `tolerance` accepts that much more error in each parameter. `digits` and
    `threads` are as in `reverse`. In a batch, a candidate that is no distribution fails with infinite errors; alone, it raises `Error`.

    >>> p = niw.Niw([1], 2, [[3]], 4)
    >>> print(niw.check(p.mean_parameters(), ([[5]], [2], [2, -2], 4)).passed)
    [ True False]
    """
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) < math.inf):
        raise Error(f"tolerance is {tolerance!r}, but must be finite and not negative")
    operands, d = blocks(Mean._fields, m, coordinates := Alignment())
    if isinstance(candidate, Niw):
        theirs, known = candidate._in_order("candidate", coordinates)._operands(), _known_digits(digits, m)
    else:
        theirs, known = blocks(Natural._fields, candidate, coordinates)[0], _known_digits(digits, [*m, *candidate])
    if theirs[1][0].shape[-1] != d:
        raise Error(f"the candidate has dimension {theirs[1][0].shape[-1]}, but m has dimension {d}")
    options = not isinstance(candidate, Niw), tolerance, known, not batch_shape(operands + theirs)
    passed, *errors, resolution = batched(
        lambda *parts: _niw.check(parts[:4], parts[4:], *options), operands + theirs, d, [()] * 6, threads
    )
    return CheckReport(passed == 1, ParameterErrors(*errors), resolution)
