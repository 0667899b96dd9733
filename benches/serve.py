"""Times the Python package's batches on request, as `slices.rs` does the crate's.

It has a process of its own, because the cores and `NIW_INSTRUCTIONS` are set for a whole process.
"""

import sys
import timeit
from collections.abc import Callable
from functools import cache

import niw
import numpy as np


@cache
def reverse(d: int, items: int, threads: int) -> Callable[[], object]:
    """On the problem of `baseline.py`."""
    place = np.arange(d)
    p = niw.Niw(np.ones(d), 2, 0.5 ** np.abs(place[:, None] - place), d + 10)
    m = [np.repeat(np.asarray(block)[None], items, axis=0) for block in p.mean_parameters()]
    return lambda: niw.reverse(m, threads=threads).natural


if __name__ == "__main__":
    for request in sys.stdin:
        name, d, calls = request.split()
        items, threads = map(int, name.split("_"))
        print(timeit.timeit(reverse(int(d), items, threads), number=int(calls)), flush=True)
