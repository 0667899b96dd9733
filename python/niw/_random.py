"""The arguments of sampling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import SupportsIndex, TypeAlias

import numpy as np

from niw._batching import Operand, count
from niw._errors import Error
from niw._types import Shape

Seed: TypeAlias = (
    int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | np.random.BitGenerator | None
)
Size: TypeAlias = SupportsIndex | Sequence[SupportsIndex] | None


def draws(size: Size, batch_shape: Shape = ()) -> Operand:
    """An operand with one item for each draw."""
    sizes = () if size is None else size if isinstance(size, Sequence) else (size,)
    try:
        return np.broadcast_to(False, (*(count("size", axis) for axis in sizes), *batch_shape)), 0
    except ValueError as error:
        raise error if isinstance(error, Error) else Error(f"size is {size!r}, which is too large") from None


def seeds(rng: Seed) -> Callable[[], int]:
    """A source of seeds for Rust's generator."""
    try:
        generator = rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise Error(f"rng is {rng!r}, which is not a seed or a generator: {error}") from None
    return lambda: int.from_bytes(generator.bytes(8))


def generator(rng: Seed) -> np.random.Generator:
    return np.random.default_rng(seeds(rng)())


def either(random_state: Seed, rng: Seed) -> Seed:
    """SciPy has two names for one argument."""
    if random_state is not None and rng is not None:
        raise Error("give random_state or rng, not both")
    return random_state if rng is None else rng
