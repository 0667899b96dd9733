#!/usr/bin/env python3
"""Regenerate the paper's figures and numbers from the crate, and build niw.pdf.

Needs: pip install numpy scipy mpmath matplotlib pytest ./python
       apt install texlive-latex-base texlive-latex-recommended lmodern
The cost figure is benches/cost.png, which benches/report.py draws; --benchmarks runs that first.
"""
import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib
import mpmath as mp
import numpy as np
from scipy.stats import invgamma

matplotlib.use("Agg")
import matplotlib.pyplot as plt

from applications import application_numbers
from findings import finding_numbers
from hard import hard_numbers, plot_hard

mp.mp.dps = 60
plt.rcParams.update({"font.size": 9, "legend.frameon": False, "figure.constrained_layout.use": True})
HERE = Path(__file__).resolve().parent
DIMENSIONS = [1, 3, 20]
GAPS = np.geomspace(1e-9, 1e12, 169)


def g(d, nu):
    return d * mp.log(nu / 2) - mp.fsum(mp.digamma((nu - i) / 2) for i in range(d))


def problem(d, gap):
    """The rounded moments of a known nu, with -2 M1 = 3 I, and what rounding them does to nu."""
    nu = mp.mpf(d - 1 + gap)
    c = g(d, nu)
    m4 = (d * mp.log(3) - c) / 2
    slope = mp.fsum(mp.polygamma(1, (nu - i) / 2) for i in range(d)) / 2 - d / nu
    moments = {"m1": (-1.5 * np.eye(d)).tolist(), "m2": [0] * d, "m3": -d / 2, "m4": float(m4)}
    return {"d": d, "gap": gap, "nu": float(nu), "input": [moments, float(c)],
            "limit": float(2**-53 * (1 + (d + 2 * abs(m4)) / (slope * nu)))}


def from_crate(problems):
    command = "cargo run --release --example paper_data".split()
    given = json.dumps([p["input"] for p in problems])
    return json.loads(subprocess.run(command, cwd=HERE.parent, input=given, stdout=subprocess.PIPE, text=True, check=True).stdout)


def error(row, key):
    return abs(row[key] - row["nu"]) / row["nu"]


def plot_accuracy(rows, folder):
    rows = [row for row in rows if row["d"] == 3]
    figure, ax = plt.subplots(figsize=(6.3, 2.9))
    ax.loglog(GAPS, [row["limit"] for row in rows], color="black", linewidth=1, label="limit set by rounding the moments")
    for key, marker, label in [("algorithm", "x", r"Algorithm 1, corrected, $\epsilon = 10^{-12}$, given $c$"),
                               ("reverse", "o", "this solver, given the moments"), ("solver", ".", "this solver, given $c$")]:
        ax.loglog(GAPS, [max(error(row, key), 2e-17) for row in rows], marker, markersize=3.5, fillstyle="none", label=label)
    ax.set(xlabel=r"$\nu - (d - 1)$", ylabel=r"relative error in $\nu$")
    ax.legend()
    figure.savefig(folder / "accuracy.pdf")


def plot_sleep(sleep, folder):
    figure, (left, right) = plt.subplots(1, 2, figsize=(6.3, 2.6))
    sd = np.linspace(5, 50, 300)
    for (name, fit), style in zip(sleep["fits"].items(), ["k-", "C0-", "C3--"]):
        variance = invgamma((fit["nu"] - 1) / 2, scale=fit["psi"][0][0] / 2)
        left.plot(sd, 2 * sd * variance.pdf(sd**2), style, label=name)
    left.set(xlabel=r"spread of the intercepts, $\sqrt{\Sigma_{11}}$ (ms)", ylabel="posterior density")
    for (rule, paths), colour in zip(sleep["paths"].items(), ["C0", "C1"]):
        for seed, path in enumerate(paths):
            right.semilogy(path, colour, linewidth=0.4, alpha=0.7, label=None if seed else rf"EP-$\{rule}$")
    right.set(xlabel="sweep", ylabel="KL from the fixed point (nats)")
    left.legend()
    for line in right.legend().get_lines():
        line.set_linewidth(1.5)
    figure.savefig(folder / "sleep.pdf")


def at_most(x, decimals):
    """Rounded up, because the paper states it as a bound."""
    return f"{np.ceil(x * 10**decimals) / 10**decimals:.{decimals}f}"


def power_of_ten(x):
    exponent = int(np.floor(np.log10(x)))
    return rf"{at_most(x / 10**exponent, 1)} \times 10^{{{exponent}}}"


def write_numbers(data, rows, folder):
    sleep = data["sleep"]
    numbers = {
        "Claims": data["claims"], "Holding": data["holding"], "MostSteps": data["most_steps"],
        "CounterRoot": f"{data['counterexample']:.4f}", "CounterF": f"{float(4 - g(2, mp.mpf(2))):.3f}",
        "Problems": len(rows),
        "SolverError": power_of_ten(max(error(row, "solver") for row in rows)),
        "OverLimit": at_most(max(error(row, "reverse") / row["limit"] for row in rows), 1),
        "AlgorithmError": f"{100 * max(error(row, 'algorithm') for row in rows):.0f}",
        "AlgorithmCapped": sum(row["algorithm_steps"] == 200 for row in rows),
        "WorstResidual": at_most(100 * max(row["residual"] for row in rows), 0),
        "Sweeps": sleep["sweeps"], "KlEp": f"{sleep['kl']['EP']:.3f}", "KlPlugIn": f"{sleep['kl']['plug-in']:.1f}",
        "NuEp": f"{sleep['fits']['EP']['nu']:.2f}", "NuJags": f"{sleep['fits']['JAGS']['nu']:.2f}",
        "KlSampled": at_most(max(path[-1] for paths in sleep["paths"].values() for path in paths), 3),
        **hard_numbers(data["extremes"]),
        **application_numbers(folder),
        **finding_numbers(folder),
    }
    (folder / "numbers.tex").write_text("".join(f"\\newcommand{{\\{name}}}{{{value}}}\n" for name, value in numbers.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--benchmarks", action="store_true")
    if parser.parse_args().benchmarks:
        subprocess.run([sys.executable, HERE.parent / "benches/report.py"], check=True)
    subprocess.run([sys.executable, "-m", "pytest", "-q", HERE / "test_formulas.py"], check=True)
    problems = [problem(d, gap) for d in DIMENSIONS for gap in GAPS]
    data = from_crate(problems)
    rows = [given | found for given, found in zip(problems, data["roots"])]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        plot_accuracy(rows, folder)
        plot_hard(data["lines"], folder)
        plot_sleep(data["sleep"], folder)
        write_numbers(data, rows, folder)
        for source in (HERE / "niw.tex", HERE.parent / "benches/cost.png"):
            shutil.copy(source, folder)
        for _ in range(2):
            subprocess.run(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "niw.tex"], cwd=folder, check=True)
        shutil.copy(folder / "niw.pdf", HERE)


if __name__ == "__main__":
    main()
