#!/usr/bin/env python3
"""Run every benchmark beside baseline.py, and rewrite the results in README.md and cost.png.

Needs Linux with two cores, GNU time, and: pip install numpy scipy jax threadpoolctl matplotlib
"""
import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import matplotlib

matplotlib.use("Agg")
import matplotlib.pyplot as plt

HERE = Path(__file__).resolve().parent
DIMENSIONS = [1, 2, 4, 8, 16, 64, 256, 1000]
CORES = sorted(os.sched_getaffinity(0))
# These make OpenBLAS pick slower kernels, which would flatter the crate.
ENVIRONMENT = {k: v for k, v in os.environ.items() if k not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}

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
    "batch_reverse": "reverse: candle, one thread, per item",
    "two_threads": "reverse: candle, two threads, per item",
    "jax_single": "baseline: `jax_single`",
    "jax_batched": "baseline: `jax_batched`, per item",
    "scipy": "baseline: `scipy`",
    "lapack": "baseline: `lapack`",
}

# label, numerator, denominator, sense, and the target for each d that has one
TARGETS = [
    ("`forward` ÷ `analytic::forward`", "forward_dual", "forward_analytic", "≤",
     {d: 1.5 if d < 256 else 1.15 for d in DIMENSIONS}),
    ("checked ÷ unchecked `reverse`", "reverse_checked", "reverse_unchecked", "≤", dict.fromkeys(DIMENSIONS, 2.3)),
    ("`jax_single` ÷ checked", "jax_single", "reverse_checked", "≥", {1: 40, 2: 40, 4: 40}),
    ("`jax_batched` ÷ checked", "jax_batched", "reverse_checked", "≥", {2: 5, 4: 5, 8: 4, 16: 2, 64: 2, 256: 1, 1000: 1}),
    ("unchecked ÷ `lapack`", "reverse_unchecked", "lapack", "≤", {64: 1.25, 256: 1.25, 1000: 1.25}),
    ("candle: one thread ÷ two", "batch_reverse", "two_threads", "≥", {8: 1.6}),
]


def run(command, cores=None, stdin=None, **variables):
    pin = ["taskset", "-c", ",".join(map(str, CORES[:cores]))] if cores else []
    done = subprocess.run([*pin, *map(str, command)], cwd=HERE.parent, env={**ENVIRONMENT, **variables},
                          input=stdin, stdout=subprocess.PIPE, text=True, check=True)
    return done.stdout


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def build():
    command = "cargo build --release --all-features --bin niw --bench maps --bench counts --message-format json"
    return {m["target"]["name"]: m["executable"] for m in json_lines(run(command.split())) if m.get("executable")}


def criterion(program, threads, pattern):
    """Yields (name, d, microseconds per item) for the fastest sample of each benchmark."""
    with tempfile.TemporaryDirectory() as home:
        run([program, "--bench", pattern], threads, CRITERION_HOME=home, RAYON_NUM_THREADS=str(threads))
        for path in Path(home).glob("*/*/new/sample.json"):
            sample, name, d = json.loads(path.read_text()), path.parts[-3], int(path.parts[-4][1:])
            items = max(1, min(4096, 2**20 // d**2)) if name.startswith("batch") else 1
            yield name, d, min(t / n for t, n in zip(sample["times"], sample["iters"])) / 1e3 / items


def measure_times(program, rounds):
    best = {}
    for number in range(1, rounds + 1):
        print(f"round {number} of {rounds}", file=sys.stderr)
        found = list(criterion(program, 1, ""))
        found += [("two_threads", d, t) for _, d, t in criterion(program, 2, "batch_reverse")]
        for row in json_lines(run([sys.executable, HERE / "baseline.py", *DIMENSIONS], 1)):
            found += [(name, row["d"], t) for name, t in row.items() if name != "d"]
        for name, d, t in found:
            best.setdefault(name, {})[d] = min(t, best.get(name, {}).get(d, t))
    return best


def measure_streaming(niw, digits, rounds):
    """Megabytes a second and peak megabytes, for a file of 1 GB at d = 10."""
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
        seconds = min(timeit.repeat(lambda: run(command, 1), number=1, repeat=rounds))
        return table.stat().st_size / 1e6 / seconds, max(map(int, usage.read_text().split())) * 1024 / 1e6


def figure(x):
    rounded = float(f"{x:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:#.3g}"


def table(corner, rows):
    lines = [[corner, *(f"d = {d}" for d in DIMENSIONS)], ["---", *["--:"] * len(DIMENSIONS)]]
    lines += [[label, *(cells.get(d, "") for d in DIMENSIONS)] for label, cells in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def judged(value, sense, target):
    if target is None:
        return figure(value)
    met = value <= target if sense == "≤" else value >= target
    return f"{figure(value)} ({sense} {target})" if met else f"**{value:#.4g} (misses {sense} {target})**"


def results(times, counts, streaming, rounds):
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    versions = run([sys.executable, "-c", "import jax, scipy; print(f'JAX {jax.__version__}, SciPy {scipy.__version__}')"])
    machine = f"{processor[1] if processor else 'Unknown processor'}, {len(CORES)} cores; {run(['rustc', '-V']).split(' (')[0]}"
    ratios = [(label, {d: judged(times[a][d] / times[b][d], sense, goals.get(d)) for d in DIMENSIONS})
              for label, a, b, sense, goals in TARGETS]
    ratios.append(("peak memory of checked `reverse`, in d × d matrices",
                   {d: judged(counts[d]["peak_matrices"], "≤", {1000: 8}.get(d)) for d in DIMENSIONS if d >= 64}))
    others = [
        ("steps: this solver", {d: str(counts[d]["steps"]) for d in DIMENSIONS}),
        ("steps: Algorithm 1", {d: str(counts[d]["steps_algorithm_1"]) for d in DIMENSIONS}),
        ("fitting, draws a second", {d: figure(1e6 / t) for d, t in times["fit_one_draw"].items()}),
    ]
    streams = [f"| {digits} | {judged(speed, '≥', 100)} | {judged(peak, '≤', 50)} |" for digits, (speed, peak) in streaming.items()]
    return "\n\n".join([
        f"{machine}; {versions.strip()}. Best of {rounds} rounds.",
        table("Ratio (target)", ratios),
        table("Microseconds", [(label, {d: figure(t) for d, t in times[name].items()}) for name, label in TIMES.items()]),
        table("Counts", others),
        "\n".join(["| `niw fit` on 1 GB at d = 10: digits a number | MB a second | Peak MB |", "| --: | --: | --: |", *streams]),
    ])


def plot(times):
    panels = {
        "Forward map": ["forward_elementwise", "batch_backward", "forward_dual", "forward_analytic"],
        "Reverse map": ["jax_single", "jax_batched", "reverse_checked", "reverse_unchecked", "lapack"],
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
        ax.legend(frameon=False, fontsize=9, loc="lower right" if title == "Forward map" else "upper left")
    axes[0].set_ylabel("microseconds, on one core")
    canvas.savefig(HERE / "cost.png", dpi=160)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    programs = build()
    times = measure_times(programs["maps"], rounds)
    counts = {row["d"]: row for row in json_lines(run([programs["counts"]]))}
    streaming = {digits: measure_streaming(programs["niw"], digits, rounds) for digits in (6, 17)}
    readme = HERE / "README.md"
    before, _, after = re.split(r"<!-- (?:end of )?results -->", readme.read_text())
    readme.write_text(f"{before}<!-- results -->\n{results(times, counts, streaming, rounds)}\n<!-- end of results -->{after}")
    plot(times)


if __name__ == "__main__":
    main()
