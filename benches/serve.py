"""Times the Python package's batches on request, as `slices.rs` does the crate's.

It has a process of its own, because the cores are set for a whole process.
"""

import sys
import timeit
from collections.abc import Callable
from functools import cache

import niw
import numpy as np


@cache
def reverse(name: str, d: int, items: int, threads: int) -> Callable[[], object]:
    """On the problem of `baseline.py`."""
    place = np.arange(d)
    p = niw.Niw(np.ones(d), 2, 0.5 ** np.abs(place[:, None] - place), d + 10)
    m = [np.repeat(np.asarray(block)[None], items, axis=0) for block in p.mean_parameters()]
    if name == "python_natural":
        return lambda: niw.reverse(m).natural
    return lambda: niw.reverse(m, threads=threads)


if __name__ == "__main__":
    for request in sys.stdin:
        case, d, calls = request.split()
        name, items, threads = case.split(",")
        print(timeit.timeit(reverse(name, int(d), int(items), int(threads)), number=int(calls)), flush=True)
