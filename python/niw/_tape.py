"""The list of operations that tracing records, for Rust to evaluate over dual numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from niw._errors import Error
from niw._types import Array, Shape

# The numbers of some values on a tape. Constants count down from 0, which is the constant zero. The inputs and
# the results count up from 1.
Ids: TypeAlias = NDArray[np.int64]

MOST_CALLS = 50_000
MOST_OPERANDS = 1_000_000

# What each reduction gives for no operands.
OF_NOTHING = {"Sum": 0.0, "Dot": 0.0, "Product": 1.0, "Determinant": 1.0, "LnSumExp": -math.inf}

# A user's special function. From x and an order n, it gives the value and the first n derivatives.
Lifted: TypeAlias = Callable[[float, int], list[float]]


@dataclass(frozen=True)
class Recording:
    """A finished tape, whose values are numbered from 0: the constants, the inputs, and each step's results."""

    constants: list[float]
    length: int
    shapes: list[Shape]
    steps: list[tuple[str, int, NDArray[np.uintp]]]
    outputs: list[tuple[str, NDArray[np.uintp], bool]]
    lifted: list[Lifted]
    # Whether some logarithm is computed directly, and so may be right where NumPy's overflows.
    has_direct_logarithm: bool


class Tape:
    def __init__(self) -> None:
        self._constants: list[float] = [0.0]
        self._shapes: list[Shape] = []
        self._steps: list[tuple[str, int, Ids]] = []
        self._values = 0
        self._operands = 0
        self._has_direct_logarithm = False
        # For a value that is computed through its logarithm, that logarithm.
        self.logarithms: dict[int, int] = {}
        self.lifted: list[Lifted] = []
        # It is kept because NumPy, or the user's own `except`, may swallow it.
        self.refusal: Error | None = None

    def refuse(self, cause: str) -> NoReturn:
        self.refusal = self.refusal or Error(cause, kind="unsupported")
        raise self.refusal

    def make_room(self, operands: int) -> None:
        """Refuses too much work, before anything is allocated for it."""
        if self._operands + operands > MOST_OPERANDS or len(self._steps) >= MOST_CALLS:
            self.refuse(
                f"the trace is too large: it may hold {MOST_CALLS:,} array operations, on {MOST_OPERANDS:,} numbers "
                "in all; use shorter sums, and operations on whole arrays in the place of loops"
            )

    def _fresh(self, shape: Shape) -> Ids:
        first, self._values = self._values + 1, self._values + math.prod(shape)
        return np.arange(first, self._values + 1, dtype=np.int64).reshape(shape)

    def input(self, shape: Shape) -> Ids:
        """The inputs come before any step."""
        self._shapes.append(shape)
        return self._fresh(shape)

    def constant(self, values: Array) -> Ids:
        self.make_room(values.size)
        self._operands += values.size
        first = len(self._constants)
        self._constants += values.ravel().tolist()
        return np.asarray(-np.arange(first, first + values.size, dtype=np.int64).reshape(values.shape))

    def record(self, operation: str, operands: Ids, result: Shape = ()) -> Ids:
        """Applies an operation to the last axis of `operands`. Each application gives an array of shape `result`."""
        if 0 in (shape := operands.shape[:-1] + result):
            return np.zeros(shape, np.int64)
        if not operands.size:
            if operation not in OF_NOTHING:
                raise ValueError("an empty array has no largest or smallest entry")
            return self.constant(np.full(shape, OF_NOTHING[operation]))
        self.make_room(operands.size)
        self._operands += operands.size
        self._steps.append((operation, operands.shape[-1], operands.flatten()))
        return self._fresh(shape)

    def logarithm(self, ids: Ids) -> Ids:
        known = [self.logarithms.get(each, 0) for each in ids.ravel().tolist()] if self.logarithms else 0 * ids
        found = np.array(known, np.int64).reshape(ids.shape)
        self._has_direct_logarithm |= bool(found.any())
        unknown = found == 0
        found[unknown] = self.record("Ln", ids[unknown][:, None])
        return found

    def finish(self, outputs: list[tuple[str, Ids, bool]]) -> Recording:
        def from_zero(ids: Ids) -> NDArray[np.uintp]:
            return np.where(ids <= 0, -ids, ids + len(self._constants) - 1).astype(np.uintp)

        return Recording(
            self._constants,
            len(self._constants) + self._values,
            self._shapes,
            [(operation, width, from_zero(operands)) for operation, width, operands in self._steps],
            [(name, from_zero(ids), symmetric) for name, ids, symmetric in outputs],
            self.lifted,
            self._has_direct_logarithm,
        )
