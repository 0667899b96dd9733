"""The figure and the numbers for the hard problems that hard.rs measures."""

import math
from pathlib import Path
from typing import TypedDict

import matplotlib.pyplot as plt


class Point(TypedDict):
    offset: float
    condition: float
    error: list[float]
    limit: list[float]
    caught: list[float | None]


class Extremes(TypedDict):
    problems: int
    answered: int
    error: list[float]
    caught: list[float]


def plot_hard(lines: list[list[Point]], folder: Path) -> None:
    figure, axes = plt.subplots(3, 4, figsize=(6.3, 5.6), sharey=True)
    labels = ["offset", "condition number", "offset = $\\sqrt{\\mathrm{condition}}$"]
    for line, label, row in zip(lines, labels, axes, strict=True):
        x = [point["condition"] if label == "condition number" else point["offset"] for point in line]
        for k, ax in enumerate(row):
            caught = [point["caught"][k] or math.nan for point in line]
            ax.loglog(x, caught, "C3v", markersize=3, fillstyle="none", label="smallest error caught")
            ax.loglog(x, [point["limit"][k] for point in line], "k", linewidth=1, label="limit set by rounding")
            ax.loglog(x, [max(point["error"][k], 2e-17) for point in line], "C0.", markersize=3, label="actual error")
            ax.set(xlabel=label, xticks=[1, math.sqrt(x[-1]) if x[-1] > 2e3 else 10, x[-1]], yticks=[1e-16, 1e-8, 1])
            ax.minorticks_off()
    for ax, title in zip(axes[0], [r"$\mu_0$", r"$\lambda$", r"$\Psi$", r"$\nu$"], strict=True):
        ax.set_title(title)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(folder / "hard.pdf")


def hard_numbers(extremes: Extremes) -> dict[str, str]:
    """Each ratio is rounded up, because the paper states it as a bound."""
    return {
        "HardProblems": f"{extremes['problems']:,}",
        "HardAnswered": f"{extremes['answered']:,}",
        "HardErrors": " & ".join(f"{math.ceil(10 * ratio) / 10:.1f}" for ratio in extremes["error"]),
        "HardCaught": " & ".join(str(math.ceil(ratio)) for ratio in extremes["caught"]),
    }
