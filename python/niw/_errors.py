"""What the package raises."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from niw._niw import Refusal


class Error(ValueError):
    """Input that has no answer. `index` is the item's place along the batch axes, or None."""

    def __init__(self, cause: str, index: tuple[int, ...] | None = None) -> None:
        super().__init__(cause, index)
        self.cause = cause
        self.index = index

    def __str__(self) -> str:
        return f"item {list(self.index)}: {self.cause}" if self.index else self.cause


class FitWarning(UserWarning):
    """A reason to doubt a fit. `message` says what was seen, where, and what to do about it.

    `kind` is "chains-disagree", "drift", "dominant-draw", "constant-entry", "few-draws" or "poor-fit".
    """

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(kind, message)
        self.kind = kind
        self.message = message

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


@contextmanager
def located(shape: tuple[int, ...] = (), first: int = 0) -> Iterator[None]:
    """Turns a refusal into an `Error`, for a call that began at item `first` of a batch of this shape."""
    try:
        yield
    except Refusal as refusal:
        cause, place = refusal.args
        index = tuple(map(int, np.unravel_index(first + place, shape))) if shape and place is not None else None
        raise Error(cause, index) from None
