"""The table of the sampler against NUTS, and the figure and numbers for posteriors that one NIW cannot fit."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats  # type: ignore[import-untyped, unused-ignore]

ROOT = Path(__file__).resolve().parent.parent
FILES = {"half-normal": "Half-normal", "radon": "Radon", "orthodont": "Orthodont"}

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Marginal:
    """The distribution of one standard deviation, √Σₖₖ, under a mixture of NIWs."""

    weights: Array
    shapes: Array
    scales: Array

    @classmethod
    def of(cls, k: int, weights: list[float], components: list[dict[str, Any]]) -> "Marginal":
        shapes = [(p["nu"] - len(p["psi"]) + 1) / 2 for p in components]
        return cls(np.array(weights), np.array(shapes), np.array([p["psi"][k][k] / 2 for p in components]))

    def cdf(self, ln_sd: float) -> float:
        return float(self.weights @ stats.invgamma.cdf(np.exp(2 * ln_sd), self.shapes, scale=self.scales))

    def quantile(self, p: float) -> float:
        return float(np.exp(optimize.brentq(lambda ln_sd: self.cdf(ln_sd) - p, -100, 100)))


@dataclass(frozen=True)
class Posterior:
    """The draws and the two fits of standard deviation k."""

    name: str
    k: int
    draws: Array
    single: Marginal
    mixture: Marginal

    @classmethod
    def fitted(cls, stem: str) -> list["Posterior"]:
        file = ROOT / f"tests/draws/hierarchical/{stem}.csv"
        table = np.genfromtxt(file, delimiter=",", names=True)
        names = table.dtype.names or ()
        flags = ["--json", "--components", "auto", "--sd", "tau", *(["--corr", "rho"] if "rho" in names else [])]
        fit = json.loads(subprocess.check_output(["cargo", "run", "--release", "--", "fit", file, *flags], cwd=ROOT))
        return [
            cls(FILES[stem], k, table[name], Marginal.of(k, [1], [fit]), Marginal.of(k, **fit["mixture"]))
            for k, name in enumerate(name for name in names if name.startswith("tau"))
        ]

    def width_ratio(self, fit: Marginal) -> float:
        low, high = np.quantile(self.draws, [0.05, 0.95])
        return float((fit.quantile(0.95) - fit.quantile(0.05)) / (high - low))

    def row(self) -> str:
        single, mixture = float(f"{self.width_ratio(self.single):.2g}"), self.width_ratio(self.mixture)
        return rf"{self.name}, $\sigma_{self.k + 1}$ & {single:,.0f} & {mixture:.2f} & {len(self.mixture.weights)}\\"


def plot_mixtures(posteriors: list[Posterior], folder: Path) -> None:
    figure, axes = plt.subplots(1, len(posteriors), figsize=(6.3, 2.4), sharey=True)
    for ax, posterior in zip(axes, posteriors, strict=True):
        sd = np.geomspace(posterior.draws.min(), 1e3 * posterior.draws.max(), 300)
        empirical = np.searchsorted(np.sort(posterior.draws), sd) / len(posterior.draws)
        ax.semilogx(sd, empirical, color="0.75", linewidth=4, label="draws")
        for fit, style, label in ((posterior.single, "C3--", "one NIW"), (posterior.mixture, "C0-", "mixture")):
            ax.semilogx(sd, [fit.cdf(x) for x in np.log(sd)], style, linewidth=1.2, label=label)
        ax.set(title=posterior.name, xlabel="standard deviation")
    axes[0].set_ylabel("distribution function")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(folder / "mixtures.pdf")


def application_numbers(folder: Path) -> dict[str, str]:
    """It also draws the figure."""
    posteriors = [posterior for stem in FILES for posterior in Posterior.fitted(stem)]
    plot_mixtures([posterior for posterior in posteriors if posterior.k == 0], folder)
    return {"MixtureRows": "".join(posterior.row() for posterior in posteriors)}
