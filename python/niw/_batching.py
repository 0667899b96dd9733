"""From whatever the user has to flat batches of float64, and back."""

from __future__ import annotations

import itertools
import math
import operator
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from niw._errors import Error, located
from niw._labels import Alignment
from niw._types import Array, Shape

# An array, and how many of its last axes belong to one item.
Operand = tuple[NDArray[Any], int]

# About the arithmetic of one call into Rust. Python sees an interrupt between two calls.
WORK_IN_A_PIECE = 1 << 26

# A call with more arithmetic than this takes a good part of a second.
LONG_WORK = 1 << 28

MOST_THREADS = 1024

T = TypeVar("T")


def interruptible(work: int, call: Callable[[], T]) -> T:
    """One large factorisation cannot be cut into pieces. It runs in a thread, which an interrupt leaves to finish unheeded."""
    if work < LONG_WORK:
        return call()
    future = Future[T]()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:  # noqa: BLE001 - the caller gets it
            future.set_exception(error)

    try:
        threading.Thread(target=run, daemon=True).start()
    except RuntimeError:  # There is no memory for its stack.
        return call()
    while not wait([future], timeout=0.1).done:
        pass
    return future.result()


def is_masked(value: object) -> bool:
    """NumPy drops the masks of arrays that stand in a list."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))
    if isinstance(value, np.ndarray):
        return bool(np.ma.is_masked(value)) or any(map(is_masked, value.flat))
    if not isinstance(value, Sequence) or isinstance(value, str | bytes | range | memoryview):
        return False
    return not {float, int}.issuperset(map(type, value)) and any(map(is_masked, value))


def make_room(numbers: int) -> None:
    """Raises `MemoryError` unless this many numbers could be allocated. Rust would abort in its place."""
    if numbers > 1 << 14:
        try:
            np.empty(numbers + (1 << 18))
        except (MemoryError, ValueError):
            raise MemoryError(f"niw needs about {numbers >> 17} MiB of working memory for this call") from None


def floats(name: str, value: ArrayLike) -> Array:
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    try:
        if is_masked(value):
            raise ValueError("some of its entries are masked")
        array = np.asarray(value)
        if array.dtype.kind in "cSUMm":
            raise TypeError(f"its type is {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise Error(f"{name} must be an array of real numbers: {error}") from None


def number(name: str, value: ArrayLike) -> float:
    array = floats(name, value)
    if array.ndim:
        raise Error(f"{name} has shape {array.shape}, but must be one number")
    return float(array)


def count(name: str, value: SupportsIndex) -> int:
    try:
        if (number := operator.index(value)) >= 0:
            return number
    except TypeError:
        pass
    raise Error(f"{name} is {value!r}, but must be a whole number that is not negative")


def operand(name: str, value: ArrayLike, item: Shape, coordinates: Alignment | None = None) -> Operand:
    """With `coordinates`, the axes of an item are put into their order."""
    array = floats(name, value)
    if array.ndim < len(item) or array.shape[array.ndim - len(item) :] != item:
        raise Error(f"{name} has shape {array.shape}, but must have shape (..., {', '.join(map(str, item))})")
    return (array if coordinates is None else coordinates.last_axes(name, array, value, len(item))), len(item)


def block_shapes(d: int) -> list[Shape]:
    return [(d, d), (d,), (), ()]


def blocks(
    names: Sequence[str], values: Sequence[ArrayLike], coordinates: Alignment | None = None
) -> tuple[list[Operand], int]:
    """A matrix, a vector and two scalars, and their dimension d."""
    try:
        matrix, vector, of_lam, of_nu = values
    except (TypeError, ValueError):
        raise Error(f"expected the four blocks {', '.join(names)}, but found {type(values).__name__}") from None
    array, coordinates = floats(names[1], vector), coordinates or Alignment()
    if array.ndim == 0 or array.shape[-1] == 0:
        raise Error(f"{names[1]} has shape {array.shape}, but must have shape (..., d) with d ≥ 1")
    d, array = array.shape[-1], coordinates.last_axes(names[1], array, vector, 1)
    scalars = operand(names[2], of_lam, ()), operand(names[3], of_nu, ())
    return [operand(names[0], matrix, (d, d), coordinates), (array, 1), *scalars], d


def batch_shape(operands: Sequence[Operand]) -> Shape:
    shapes = [array.shape[: array.ndim - rank] for array, rank in operands]
    if len(set(shapes)) == 1:
        return shapes[0]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise Error(f"the batch axes do not broadcast: they are {', '.join(map(str, shapes))}") from None


def is_one_piece(values: Sequence[Any]) -> bool:
    """Whether four blocks can go to Rust as they are. Broadcasting would add a fifth to the time of a small batch."""
    if not (isinstance(values, list | tuple) and len(values) == 4):
        return False
    for block in values:
        if not (type(block) is np.ndarray and block.dtype == np.float64 and block.flags.aligned):
            return False
    n, d = values[1].shape if values[1].ndim == 2 else (0, 0)
    if [block.shape for block in values] != [(n, d, d), (n, d), (n,), (n,)] or not 0 < n * d * d <= 1 << 17:
        return False
    make_room(n * (d * d + d + 16) + 24 * d * d)
    return True


def pieces(
    operands: Sequence[Operand], shape: Shape, d: int, threads: int = 1
) -> Iterator[tuple[int, list[NDArray[Any]]]]:
    """The place of each piece's first item, and its part of each operand with one leading axis."""
    total, items = math.prod(shape), [array.shape[array.ndim - rank :] for array, rank in operands]
    sizes = list(map(math.prod, items))
    length = max(1, WORK_IN_A_PIECE // (1000 + d**3 + 8 * d * max(sizes)))
    # Each thread gets as many pieces, but none too short to be worth handing over.
    rounds = max(1, math.ceil(total / (length * threads)))
    length = max(math.ceil(total / (rounds * threads)), length // 32, 1)
    for first in range(0, total, length):
        last, parts = min(first + length, total), []
        for (array, _), item in zip(operands, items, strict=True):
            whole = array if array.shape == shape + item else np.broadcast_to(array, shape + item)
            if len(shape) == 1:
                part = whole if last - first == total else whole[first:last]
            elif not shape or whole.flags.c_contiguous:
                part = whole.reshape(total, *item)[first:last]
            else:
                part = whole[np.unravel_index(np.arange(first, last), shape)]
            parts.append(part if part.flags.aligned else part.copy())
        make_room(threads * ((last - first) * (4 * sum(sizes) + 4 * d * d + 64) + 24 * d * d))
        yield first, parts


def split(rows: Array, items: Sequence[Shape]) -> list[Array]:
    """The arrays whose entries lie side by side in each row."""
    ends = np.cumsum([math.prod(item) for item in items])
    parts = np.split(rows, ends[:-1], axis=1)
    return [np.ascontiguousarray(part).reshape(len(rows), *item) for part, item in zip(parts, items, strict=True)]


def unflatten(row: Sequence[float], d: int) -> list[Array]:
    """The four blocks of a batch whose items lie end to end."""
    return split(np.reshape(row, (-1, d * d + d + 2)), block_shapes(d))


def unflatten_one(row: Sequence[float], d: int) -> list[Array]:
    """The four blocks of a single item."""
    return [block[0] for block in unflatten(row, d)]


def batched(
    call: Callable[..., Array | list[Array]],
    operands: Sequence[Operand],
    d: int,
    results: Sequence[Shape],
    threads: int = 1,
) -> list[Array]:
    """Broadcasts the operands, and gathers the results of each piece. Each result has the given shape an item."""
    if not 1 <= count("threads", threads) <= MOST_THREADS:
        raise Error(f"threads is {threads!r}, but must be from 1 to {MOST_THREADS}")
    shape = batch_shape(operands)
    total = math.prod(shape)

    def run(first: int, parts: list[NDArray[Any]]) -> list[Array]:
        with located(shape, first):
            found = interruptible(d**3 + 8 * d * max(part.size for part in parts), lambda: call(*parts))
        return found if isinstance(found, list) else split(found, results)

    def gather(first: int, parts: list[NDArray[Any]]) -> None:
        for whole, part in zip(gathered, run(first, parts), strict=True):
            whole[first : first + len(part)] = part

    remaining = pieces(operands, shape, d, threads)
    if (piece := next(remaining, None)) and len(piece[1][0]) == total:
        gathered = run(*piece)
    else:
        gathered = [np.empty((total, *item)) for item in results]
        in_order(gather, itertools.chain([piece] if piece else [], remaining), threads)
    return [whole.reshape(shape + item)[()] for whole, item in zip(gathered, results, strict=True)]


def in_order(run: Callable[..., None], arguments: Iterator[Sequence[Any]], threads: int) -> None:
    """Calls `run` on each, in so many threads. Of several errors, the earliest is raised."""
    if threads == 1:
        for each in arguments:
            run(*each)
        return
    pool, running = ThreadPoolExecutor(threads), deque[Future[None]]()
    try:
        for each in arguments:
            running.append(pool.submit(run, *each))
            if len(running) > 2 * threads:
                running.popleft().result()
        for future in running:
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)
