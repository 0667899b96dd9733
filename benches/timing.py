"""Times two things in short alternating slices, so that a busy machine slows both alike.

Importing it pins the process to one core, which must happen before JAX and OpenBLAS start threads.
"""

import os
import re
import subprocess
import sys
import timeit
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from statistics import median, quantiles

CORES = sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, CORES[:1])
os.environ["RAYON_NUM_THREADS"] = "1"
# These make OpenBLAS pick slower kernels, which would flatter the crate.
for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(variable, None)

# A comparison with a wider spread than this is made again, with the next length of slice.
WIDEST_SPREAD, SLICE_SECONDS = 0.1, (0.02, 0.1, 0.5)

Call = Callable[[], object]


@dataclass(frozen=True)
class Timer:
    """`run` makes some calls and gives their seconds. Each call does this many items."""

    run: Callable[[int], float]
    items: int

    def calls_in_a_slice(self, length: float) -> int:
        self.run(1)
        calls = 1
        while (seconds := self.run(calls)) < length / 4:
            calls *= 4
        return max(1, round(calls * length / seconds))


@dataclass(frozen=True)
class Comparison:
    """The seconds for one item, in each slice of each side."""

    first: list[float] = field(default_factory=list)
    second: list[float] = field(default_factory=list)

    def ratios(self) -> list[float]:
        return [a / b for a, b in zip(self.first, self.second, strict=True)]

    def ratio(self) -> float:
        return median(self.ratios())

    def spread(self) -> float:
        """Half the distance between the quartiles of the ratio, as a share of its median."""
        low, middle, high = quantiles(self.ratios(), n=4)
        return (high - low) / (2 * middle)


def alternate(first: Timer, second: Timer, pairs: int) -> Comparison:
    for length in SLICE_SECONDS:
        found = Comparison()
        sides = [(first, first.calls_in_a_slice(length), found.first), (second, second.calls_in_a_slice(length), found.second)]
        for _ in range(pairs):
            for timer, calls, times in sides:
                times.append(timer.run(calls) / (calls * timer.items))
        if found.spread() <= WIDEST_SPREAD:
            break
    return found


class Server:
    """A program that times calls on request."""

    def __init__(self, program: list[str], threads: int = 1) -> None:
        command = ["taskset", "-c", ",".join(map(str, CORES[:threads])), *program, "serve"]
        variables = {**os.environ, "RAYON_NUM_THREADS": str(threads)}
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=variables)

    def timer(self, name: str, d: int, items: int) -> Timer:
        def run(calls: int) -> float:
            requests, answers = self._process.stdin, self._process.stdout
            assert requests and answers
            print(name, d, calls, file=requests, flush=True)
            return float(answers.readline())

        return Timer(run, items)


def batch_size(d: int) -> int:
    return max(1, min(4096, 2**20 // d**2))


@cache
def python_calls(d: int) -> dict[str, tuple[Call, int]]:
    """The baselines, each with its number of items."""
    baseline, numpy = import_module("baseline"), import_module("numpy")
    items = batch_size(d)
    m = [numpy.repeat(numpy.asarray(block)[None], items, axis=0) for block in baseline.problem(d)]
    tuned = {"jax_tuned": (import_module("tuned_jax").fastest(m), items)} if d in (2, 4, 8, 16) else {}
    return {**baseline.calls(d), **tuned}


class Timers:
    """Every case, by name and dimension. A name may end in `_two_threads`."""

    def __init__(self, programs: dict[str, str]) -> None:
        self._commands = {name: [program] for name, program in programs.items()}
        self._commands["python"] = [sys.executable, str(Path(__file__).with_name("serve.py"))]
        self._servers: dict[tuple[str, int], Server] = {}

    def get(self, name: str, d: int) -> Timer:
        if name.startswith(("jax", "scipy", "lapack", "numpy")):
            call, items = python_calls(d)[name]
            return Timer(lambda calls: timeit.timeit(call, number=calls), items)
        threads, name = 1 + name.endswith("_two_threads"), name.removesuffix("_two_threads")
        program, items = {"step_rv": "niw-rv", "forward_stan": "stan"}.get(name, "slices"), 1
        if name.startswith(("batch", "python")):
            items = 2**22 // d**2 if name == "python_large" else batch_size(d)
        if name.startswith("python"):
            program, name = "python", f"{name},{items},{threads}"
        if (key := (program, threads)) not in self._servers:
            self._servers[key] = Server(self._commands[program], threads)
        return self._servers[key].timer(name, d, items)


def instructions(program: str, name: str, d: int) -> float:
    """The instructions of one call, as valgrind counts them: those of a long run less a short one's."""

    def count(calls: int) -> int:
        command = ["valgrind", "--tool=cachegrind", "--cache-sim=no", f"--cachegrind-out-file={os.devnull}", program, "serve"]
        done = subprocess.run(command, input=f"{name} {d} {calls}\n", capture_output=True, text=True, check=True)
        return int(re.findall(r"I\s+refs:\s+([\d,]+)", done.stderr)[0].replace(",", ""))

    calls = 100_000 if name.startswith("root") and d < 64 else max(4, 100_000 // d**2)
    return (count(1 + calls) - count(1)) / calls
