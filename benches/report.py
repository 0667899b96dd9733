#!/usr/bin/env python3
"""Run every benchmark beside baseline.py, and rewrite the results in README.md and cost.png.

Needs Linux with two cores, GNU time, valgrind, and:
    pip install numpy scipy jax threadpoolctl matplotlib ./python
"""
import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

import matplotlib

matplotlib.use("Agg")
import matplotlib.pyplot as plt

from timing import CORES, Timers, alternate, instructions

HERE = Path(__file__).resolve().parent
DIMENSIONS = [1, 2, 4, 8, 16, 64, 256, 1000]
CLUSTER_DIMENSIONS = [2, 10, 50]

TIMES = {
    "forward_analytic": "forward: analytic",
    "forward_dual": "forward: dual numbers",
    "forward_elementwise": "forward: element-wise duals",
    "batch_backward": "forward: candle's backward, per item",
    "root_analytic": "root: analytic f′",
    "root_dual": "root: AD's f′",
    "root_algorithm_1": "root: Algorithm 1",
    "reverse_analytic": "reverse: analytic",
    "reverse_unchecked": "reverse: AD, unchecked",
    "reverse_checked": "reverse: AD, checked",
    "batch_reverse": "reverse: checked batch, per item",
    "python_reverse": "reverse: checked batch from Python, per item",
    "fit_one_draw": "fit: `Accumulator`, per draw",
    "jax_single": "baseline: `jax_single`",
    "jax_batched": "baseline: `jax_batched`, per item",
    "scipy": "baseline: `scipy`",
    "lapack": "baseline: `lapack`",
    "numpy_statistics": "baseline: `numpy_statistics`, per draw",
}

# For each table: label, numerator, denominator, dimensions
RATIOS = {
    "AD against analytic": [
        ("`forward` ÷ `analytic::forward`", "forward_dual", "forward_analytic", DIMENSIONS),
        ("`solve_nu` ÷ `analytic::solve_nu`", "root_dual", "root_analytic", DIMENSIONS),
        ("unchecked `reverse` ÷ `analytic::reverse`", "reverse_unchecked", "reverse_analytic", DIMENSIONS),
        ("checked ÷ unchecked `reverse`", "reverse_checked", "reverse_unchecked", DIMENSIONS),
        ("Algorithm 1 ÷ `solve_nu`", "root_algorithm_1", "root_dual", DIMENSIONS),
        ("element-wise duals ÷ `forward`", "forward_elementwise", "forward_dual", DIMENSIONS[:6]),
        ("candle's backward ÷ `forward`", "batch_backward", "forward_dual", DIMENSIONS),
    ],
    "Others against this crate": [
        ("`jax_batched` ÷ checked batch", "jax_batched", "batch_reverse", DIMENSIONS),
        ("`jax_batched` ÷ checked batch from Python", "jax_batched", "python_reverse", DIMENSIONS),
        ("`jax_batched` ÷ one checked call", "jax_batched", "reverse_checked", DIMENSIONS),
        ("`jax_single` ÷ one checked call", "jax_single", "reverse_checked", DIMENSIONS),
        ("`scipy` ÷ one checked call", "scipy", "reverse_checked", DIMENSIONS),
        ("one unchecked call ÷ `lapack`", "reverse_unchecked", "lapack", DIMENSIONS),
        ("`numpy_statistics` ÷ `Accumulator`", "numpy_statistics", "fit_one_draw", DIMENSIONS),
        ("checked batch: one thread ÷ two", "batch_reverse", "two_threads", DIMENSIONS[:7]),
    ],
    "Clusters and chains": [
        ("a Gibbs step in rv ÷ `Posterior`, when the point goes back", "step_rv", "step_posterior", CLUSTER_DIMENSIONS),
        ("the same, when another point comes in", "step_rv", "step_moving", CLUSTER_DIMENSIONS),
        ("a draw into `Chains` ÷ `Accumulator`", "chains_one_draw", "fit_one_draw", CLUSTER_DIMENSIONS),
    ],
}

COUNTED = ["forward_analytic", "forward_dual", "root_analytic", "root_dual", "reverse_analytic", "reverse_unchecked", "reverse_checked"]


def run(command, cores=None, stdin=None, **variables):
    pin = ["taskset", "-c", ",".join(map(str, CORES[:cores]))] if cores else []
    done = subprocess.run([*pin, *map(str, command)], cwd=HERE.parent, env={**os.environ, **variables},
                          input=stdin, stdout=subprocess.PIPE, text=True, check=True)
    return done.stdout


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def build():
    commands = ["cargo build --release --all-features --bin niw --bench slices --bench counts",
                "cargo build --release --manifest-path benches/rv/Cargo.toml"]
    messages = [m for command in commands for m in json_lines(run([*command.split(), "--message-format", "json"], len(CORES)))]
    return {m["target"]["name"]: m["executable"] for m in messages if m.get("executable")}


def measure_times(programs, pairs):
    """The comparison for each ratio and d, and the median microseconds of each case."""
    timers, comparisons, slices = Timers(programs["slices"], programs["niw-rv"]), {}, defaultdict(lambda: defaultdict(list))
    for label, a, b, dimensions in sum(RATIOS.values(), []):
        print(label, file=sys.stderr)
        for d in dimensions:
            comparisons[label, d] = found = alternate(timers.get(a, d), timers.get(b, d), pairs)
            slices[a][d] += found.first
            slices[b][d] += found.second
    return comparisons, {name: {d: 1e6 * median(t) for d, t in row.items() if d in DIMENSIONS} for name, row in slices.items()}


def measure_streaming(niw, digits):
    """Megabytes a second, microseconds a row and peak megabytes, for a file of 1 GB at d = 10."""
    psi = [[0.5 ** abs(i - j) for j in range(10)] for i in range(10)]
    parameters = json.dumps({"mu0": [1] * 10, "lambda": 2, "psi": psi, "nu": 20})
    header, *rows = run([niw, "sample", "-", "--draws", 10000, "--seed", 1], stdin=parameters).splitlines()
    block = "".join(",".join(f"{float(x):.{digits}g}" for x in row.split(",")) + "\n" for row in rows)
    with tempfile.TemporaryDirectory() as folder:
        table, usage = Path(folder, "draws.csv"), Path(folder, "usage")
        with table.open("w") as file:
            file.write(header + "\n")
            while file.tell() < 1e9:
                file.write(block)
        command = ["time", "-f", "%M", "-a", "-o", usage, niw, "fit", table, "--json"]
        start = time.perf_counter()
        draws = json.loads(run(command, 1))["draws"]
        seconds = time.perf_counter() - start
        return table.stat().st_size / 1e6 / seconds, 1e6 * seconds / draws, int(usage.read_text()) * 1024 / 1e6


def figure(x):
    rounded = float(f"{x:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:#.3g}"


def table(corner, rows, dimensions=DIMENSIONS):
    lines = [[corner, *(f"d = {d}" for d in dimensions)], ["---", *["--:"] * len(dimensions)]]
    lines += [[label, *(cells.get(d, "") for d in dimensions)] for label, cells in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def results(comparisons, times, counted, counts, streaming, pairs):
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    versions = run([sys.executable, "-c", "import jax, scipy; print(f'JAX {jax.__version__}, SciPy {scipy.__version__}')"])
    machine = f"{processor[1] if processor else 'Unknown processor'}, {len(CORES)} cores; {run(['rustc', '-V']).split(' (')[0]}"
    cell = lambda found: f"{figure(found.ratio())} ±{100 * found.spread():.0f}%"
    ratios = [table(title, [(label, {d: cell(comparisons[label, d]) for d in dimensions}) for label, _, _, dimensions in rows], rows[0][3])
              for title, rows in RATIOS.items()]
    others = [
        ("steps: this solver", {d: str(counts[d]["steps"]) for d in DIMENSIONS}),
        ("steps: Algorithm 1", {d: str(counts[d]["steps_algorithm_1"]) for d in DIMENSIONS}),
        ("peak memory of checked `reverse`, in d × d matrices", {d: figure(counts[d]["peak_matrices"]) for d in DIMENSIONS if d >= 64}),
        ("bytes allocated in a step of `Posterior`", {d: str(counts[d]["step_bytes"]) for d in DIMENSIONS}),
    ]
    chains = comparisons[RATIOS["Clusters and chains"][-1][0], 10]
    diagnostics = 1e6 * median(a - b for a, b in zip(chains.first, chains.second))
    streams = [f"| {digits} | {figure(speed)} | {diagnostics / row:.0%} | {figure(peak)} |" for digits, (speed, row, peak) in streaming.items()]
    return "\n\n".join([
        f"{machine}; {versions.strip()}. {pairs} pairs of slices for each ratio.",
        *ratios,
        table("Instructions in a call", [(TIMES[name], {d: figure(n) for d, n in row.items()}) for name, row in counted.items()]),
        table("Microseconds", [(label, {d: figure(t) for d, t in times[name].items()}) for name, label in TIMES.items()]),
        table("Counts", others),
        "\n".join(["| `niw fit` on 1 GB at d = 10: digits a number | MB a second | Share of the diagnostics | Peak MB |", "| --: | --: | --: | --: |", *streams]),
    ])


def plot(times):
    panels = {
        "Forward map": ["forward_elementwise", "batch_backward", "forward_dual", "forward_analytic"],
        "Reverse map": ["jax_single", "jax_batched", "reverse_checked", "batch_reverse", "lapack"],
    }
    canvas, axes = plt.subplots(1, 2, figsize=(9, 3.7), sharey=True, layout="constrained")
    for ax, (title, names) in zip(axes, panels.items()):
        for name, marker in zip(names, "s^ox+"):
            label = TIMES[name].split(": ")[1].replace("`", "")
            ax.loglog(*zip(*sorted(times[name].items())), marker=marker, fillstyle="none", linewidth=1.2, label=label,
                      linestyle="--" if TIMES[name].startswith("baseline") or "analytic" in name else "-")
        ax.set(title=title, xlabel="dimension d")
        ax.set_xticks(DIMENSIONS, map(str, DIMENSIONS))
        ax.minorticks_off()
        ax.grid(alpha=0.25)
        ax.legend(frameon=False, fontsize=9, loc="upper left")
    axes[0].set_ylabel("microseconds, on one core")
    canvas.savefig(HERE / "cost.png", dpi=160)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=21)
    pairs = parser.parse_args().pairs
    programs = build()
    comparisons, times = measure_times(programs, pairs)
    counted = {name: {d: instructions(programs["slices"], name, d) for d in DIMENSIONS[:7]} for name in COUNTED}
    counts = {row["d"]: row for row in json_lines(run([programs["counts"]]))}
    streaming = {digits: measure_streaming(programs["niw"], digits) for digits in (6, 17)}
    readme = HERE / "README.md"
    before, _, after = re.split(r"<!-- (?:end of )?results -->", readme.read_text())
    readme.write_text(f"{before}<!-- results -->\n{results(comparisons, times, counted, counts, streaming, pairs)}\n<!-- end of results -->{after}")
    plot(times)


if __name__ == "__main__":
    main()
