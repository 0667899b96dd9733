#!/usr/bin/env python3
"""Run every benchmark beside baseline.py, and rewrite tables.md, cost.png and the summary in README.md.

Needs Linux with two cores, GNU time, valgrind, and:
    pip install numpy scipy jax threadpoolctl matplotlib ./python
If CMDSTAN names CmdStan's folder, Stan Math is timed too.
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
from statistics import median, quantiles

import matplotlib

matplotlib.use("Agg")
import matplotlib.pyplot as plt

from timing import CORES, Timers, alternate, instructions

HERE = Path(__file__).resolve().parent
DIMENSIONS = [1, 2, 4, 8, 16, 64, 256, 1000]
BATCH_DIMENSIONS = [2, 4, 8, 16, 17, 24, 32, 64, 256]
CLUSTER_DIMENSIONS = [2, 10, 50]

TIMES = {
    "forward_analytic": "forward: analytic",
    "forward_dual": "forward: dual numbers",
    "batch_forward": "forward: dual numbers in a batch, per item",
    "forward_elementwise": "forward: element-wise duals",
    "batch_backward": "forward: candle's backward, per item",
    "forward_stan": "forward: Stan Math's reverse mode",
    "root_analytic": "root: analytic f′",
    "root_dual": "root: AD's f′",
    "root_algorithm_1": "root: Algorithm 1",
    "reverse_analytic": "reverse: analytic",
    "reverse_unchecked": "reverse: AD, unchecked",
    "reverse_checked": "reverse: AD, checked",
    "batch_reverse": "reverse: checked batch, per item",
    "batch_natural": "reverse: checked batch to η, per item",
    "python_natural": "reverse: checked batch to η from Python, per item",
    "fit_one_draw": "fit: `Accumulator`, per draw",
    "jax_single": "baseline: Algorithm 1 in JAX, one call",
    "jax_batched": "baseline: Algorithm 1 in JAX, batched, per item",
    "jax_tuned": "baseline: `jax_tuned`, per item",
    "scipy": "baseline: Algorithm 1 in SciPy",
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
        ("in a batch: `forward` ÷ analytic", "batch_forward", "batch_forward_analytic", DIMENSIONS[:5]),
        ("in a batch: unchecked `reverse` ÷ analytic", "batch_reverse_unchecked", "batch_reverse_analytic", DIMENSIONS[:5]),
        ("in a batch: checked ÷ unchecked `reverse`", "batch_reverse", "batch_reverse_unchecked", DIMENSIONS[:5]),
        ("Algorithm 1 ÷ `solve_nu`", "root_algorithm_1", "root_dual", DIMENSIONS),
        ("element-wise duals ÷ `forward`", "forward_elementwise", "forward_dual", DIMENSIONS[:6]),
        ("candle's backward ÷ `forward`", "batch_backward", "forward_dual", DIMENSIONS),
        *[("Stan Math's reverse mode ÷ `forward`", "forward_stan", "forward_dual", DIMENSIONS)] * ("CMDSTAN" in os.environ),
    ],
    "Others against this crate": [
        ("`jax_tuned` ÷ checked batch", "jax_tuned", "batch_natural", DIMENSIONS[1:5]),
        ("`jax_tuned` ÷ checked batch from Python", "jax_tuned", "python_natural", DIMENSIONS[1:5]),
        ("Algorithm 1 in JAX, batched ÷ checked batch", "jax_batched", "batch_natural", DIMENSIONS),
        ("Algorithm 1 in JAX, batched ÷ checked batch from Python", "jax_batched", "python_natural", DIMENSIONS),
        ("Algorithm 1 in JAX, one call ÷ one checked call", "jax_single", "reverse_natural", DIMENSIONS),
        ("Algorithm 1 in SciPy ÷ one checked call", "scipy", "reverse_natural", DIMENSIONS),
        ("one unchecked call ÷ `lapack`", "reverse_unchecked", "lapack", DIMENSIONS),
        ("`numpy_statistics` ÷ `Accumulator`", "numpy_statistics", "fit_one_draw", DIMENSIONS),
    ],
    "Batches and threads": [
        ("one checked call ÷ an item of a checked batch", "reverse_checked", "batch_reverse", BATCH_DIMENSIONS),
        ("checked batch: one thread ÷ two", "batch_reverse", "batch_reverse_two_threads", BATCH_DIMENSIONS[2:]),
        ("a large batch from Python: one thread ÷ two", "python_large", "python_large_two_threads", [2, 4, 16, 64]),
    ],
    "Clusters and chains": [
        ("a Gibbs step in rv ÷ `Posterior`, when the point goes back", "step_rv", "step_posterior", CLUSTER_DIMENSIONS),
        ("the same, when another point comes in", "step_rv", "step_moving", CLUSTER_DIMENSIONS),
        ("a draw into `Chains` ÷ `Accumulator`", "chains_one_draw", "fit_one_draw", CLUSTER_DIMENSIONS),
    ],
}

# For each panel of the plot: its title, and the label of each line with its row of RATIOS. The first table has the same rows.
HEADLINES = {
    "AD ÷ analytic": {
        "forward, one call": "`forward` ÷ `analytic::forward`",
        "forward, in a batch": "in a batch: `forward` ÷ analytic",
        "reverse, one call": "unchecked `reverse` ÷ `analytic::reverse`",
        "reverse, in a batch": "in a batch: unchecked `reverse` ÷ analytic",
    },
    "Checked ÷ unchecked reverse": {
        "one call": "checked ÷ unchecked `reverse`",
        "in a batch": "in a batch: checked ÷ unchecked `reverse`",
    },
    "Tuned JAX ÷ our checked batch": {
        "from Rust": "`jax_tuned` ÷ checked batch",
        "from Python": "`jax_tuned` ÷ checked batch from Python",
    },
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
    programs = {m["target"]["name"]: m["executable"] for m in messages if m.get("executable")}
    if "CMDSTAN" in os.environ:
        # CmdStan's own rules know where its libraries are. Eigen gets this processor's instructions, as the crate does.
        programs["stan"] = str(Path(programs["niw"]).with_name("stan-gradient"))
        rule = f"gradient: ; $(LINK.cpp) -march=native -DNDEBUG -Wl,--allow-shlib-undefined {HERE / 'stan.cpp'} $(LDLIBS) $(TBB_TARGETS) -o {programs['stan']}"
        run(["make", "-C", os.environ["CMDSTAN"], "--eval", rule, "gradient"])
    return programs


def measure_times(programs, pairs):
    """The comparison for each ratio and d, and the microseconds of each case."""
    timers, comparisons, seconds = Timers(programs), {}, defaultdict(dict)
    for label, a, b, dimensions in sum(RATIOS.values(), []):
        print(label, file=sys.stderr)
        for d in dimensions:
            comparisons[label, d] = found = alternate(timers.get(a, d), timers.get(b, d), pairs)
            # The machine's speed moves between comparisons, so a new time comes from a known one and their ratio.
            if d not in seconds[b]:
                seconds[b][d] = seconds[a][d] / found.ratio() if d in seconds[a] else median(found.second)
            seconds[a].setdefault(d, seconds[b][d] * found.ratio())
    for name, d in (("fit_mixture", 2), ("chains_diagnose", 10)):
        seconds[name][d] = median(timers.get(name, d).run(1) for _ in range(5))
    return comparisons, {name: {d: 1e6 * t for d, t in row.items()} for name, row in seconds.items()}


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
    versions = run([sys.executable, "-c", "import jax, niw, scipy; print(f'{niw.instruction_set()}, JAX {jax.__version__}, SciPy {scipy.__version__}')"])
    machine = f"{processor[1] if processor else 'Unknown processor'}, {len(CORES)} cores; {run(['rustc', '-V']).split(' (')[0]}"
    cell = lambda found: f"{figure(found.ratio())} ±{100 * found.spread():.0f}%"
    ratios = [table(title, [(label, {d: cell(comparisons[label, d]) for d in dimensions}) for label, _, _, dimensions in rows],
                    max((row[3] for row in rows), key=len))
              for title, rows in RATIOS.items()]
    others = [
        ("steps: this solver", {d: str(counts[d]["steps"]) for d in DIMENSIONS}),
        ("steps: Algorithm 1", {d: str(counts[d]["steps_algorithm_1"]) for d in DIMENSIONS}),
        ("peak memory of checked `reverse`, in d × d matrices", {d: figure(counts[d]["peak_matrices"]) for d in DIMENSIONS if d >= 64}),
        ("bytes allocated in a step of `Posterior`", {d: str(counts[d]["step_bytes"]) for d in DIMENSIONS}),
    ]
    chains = comparisons[RATIOS["Clusters and chains"][-1][0], 10]
    diagnostics = 1e6 * median(a - b for a, b in zip(chains.first, chains.second))
    diagnosis = times["chains_diagnose"][10] / 1e6
    streams = [f"| {digits} | {figure(speed)} | {diagnostics / row + diagnosis * speed / 1e3:.0%} | {figure(peak)} |" for digits, (speed, row, peak) in streaming.items()]
    return "\n\n".join([
        "# The full tables",
        "`report.py` writes this page, and [the page on speed](README.md#method) has the method. A ratio is a median, with its spread.",
        f"{machine}; {versions.strip()}. {pairs} pairs of slices for each ratio.",
        *ratios,
        table("Instructions in a call", [(TIMES[name], {d: figure(n) for d, n in row.items()}) for name, row in counted.items()]),
        table("Microseconds", [(label, {d: figure(t) for d, t in times[name].items()}) for name, label in TIMES.items() if name in times]),
        f"Fitting a mixture to 4,000 draws at d = 2 takes {times['fit_mixture'][2] / 1e6:.2g} s. "
        f"Diagnosing 32,000 draws at d = 10 takes {diagnosis:.2g} s.",
        table("Counts", others),
        "\n".join(["| `niw fit` on 1 GB at d = 10: digits a number | MB a second | Share of the diagnostics | Peak MB |", "| --: | --: | --: | --: |", *streams]),
    ])


def summary(comparisons):
    lines = ["| Ratio of times | Case | Over d | Lowest | Highest |", "| --- | --- | --- | --: | --: |"]
    for title, cases in HEADLINES.items():
        for case, label in cases.items():
            found = {d: comparison.ratio() for (row, d), comparison in comparisons.items() if row == label}
            lines.append(f"| {title} | {case} | {min(found)} to {max(found)} | {min(found.values()):.2f} | {max(found.values()):.2f} |")
            title = ""
    return "\n".join(lines)


def plot(comparisons):
    canvas, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
    for ax, (title, cases) in zip(axes, HEADLINES.items()):
        ticks = set()
        for (case, label), marker in zip(cases.items(), "os^v"):
            found = {d: quantiles(comparison.ratios(), n=4) for (row, d), comparison in comparisons.items() if row == label}
            low, middle, high = zip(*found.values())
            bars = [[m - l for l, m in zip(low, middle)], [h - m for m, h in zip(middle, high)]]
            ax.errorbar(list(found), middle, bars, marker=marker, fillstyle="none", linewidth=1.2, capsize=2, label=case)
            ticks |= set(found)
        ax.axhline(1, color="black", linewidth=0.8)
        ax.set(title=title, xlabel="dimension d", xscale="log", ylim=(0, (1.35 if "JAX" in title else 1.1) * ax.get_ylim()[1]))
        ax.set_xticks(sorted(ticks), map(str, sorted(ticks)))
        ax.title.set_fontsize(10)
        ax.minorticks_off()
        ax.grid(alpha=0.25)
        ax.legend(frameon=False, fontsize=8, loc="upper left" if "JAX" in title else "lower right")
    axes[0].set_ylabel("ratio of times, on one core")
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
    before, _, after = re.split("<!-- (?:end of )?summary -->", readme.read_text())
    readme.write_text(f"{before}<!-- summary -->\n{summary(comparisons)}\n<!-- end of summary -->{after}")
    (HERE / "tables.md").write_text(results(comparisons, times, counted, counts, streaming, pairs) + "\n")
    plot(comparisons)


if __name__ == "__main__":
    main()
