"""The draws beside the fitted marginals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from niw._distribution import Niw
from niw._draws import Draws
from niw._labels import Labels
from niw._mixture import Mixture
from niw._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_COORDINATES = 8
MOST_PANELS = 40
MOST_LABELS = 60
MOST_DRAWS = 4000
MOST_NUMBERS = 1 << 20

# Variances that span a larger ratio get a log axis.
WIDEST_LINEAR = 10


@dataclass(frozen=True)
class Sample:
    """Copies of some evenly spaced draws, so that a fit does not hold on to them all."""

    form: str
    matrices: Array
    sd: Array
    mean: Array | None
    weights: Array

    @classmethod
    def of(cls, draws: Draws, skip: int) -> Self:
        _, length, d = draws.sd.shape
        places = np.concatenate([chain.row * length + chain.places[skip:] for chain in draws.chains])
        weights = draws.weights[np.divmod(places, length)]
        weights = np.exp(weights - weights.max()) if draws.has_log_weights else weights / weights.max()
        kept = np.flatnonzero(weights)
        kept = kept[np.linspace(0, len(kept) - 1, min(len(kept), MOST_DRAWS, max(2, MOST_NUMBERS // d**2))).astype(int)]
        at = np.divmod(places[kept], length)
        mean = None if draws.mean is None else draws.mean[at]
        return cls(draws.form, draws.matrices[at], draws.sd[at], mean, weights[kept])

    def variances(self) -> Array:
        """The diagonal of each Σ."""
        diagonal: Array
        if "cholesky" in self.form:
            is_upper = np.triu(self.matrices, 1).any()
            diagonal = np.square(self.matrices).sum(axis=1 if is_upper else 2)
        else:
            diagonal = np.einsum("nii->ni", np.linalg.inv(self.matrices) if self.form == "precision" else self.matrices)
        variances: Array = diagonal * self.sd**2
        return variances


def plot(sample: Sample, fit: Mixture, mixture: Mixture | None) -> Figure:
    from matplotlib import pyplot

    columns, variances = min(fit.dim, MOST_COORDINATES), sample.variances()
    rows = (
        [("Σ[{0}, {0}]", variances)] if sample.mean is None else [("μ[{0}]", sample.mean), ("Σ[{0}, {0}]", variances)]
    )
    curves = {"fit": fit} if mixture is None else {"one component": fit, "mixture": mixture}
    size = (max(4.2, 0.6 + 2.6 * columns), 0.4 + 2.1 * len(rows))
    figure, axes = pyplot.subplots(len(rows), columns, figsize=size, squeeze=False, layout="constrained")
    for i in range(columns):
        for (title, values), ax in zip(rows, axes[:, i], strict=True):
            _panel(ax, values[:, i], sample.weights, i, curves, is_variance=values is variances)
            ax.set_xlabel(title.format(fit.labels[i] if fit.labels else i), parse_math=False)
            ax.set(yticks=[], ylabel="" if i else "density")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def forest(table: list[tuple[str, float, tuple[float, float]]]) -> Figure:
    """Each quantity has its own axis, because their units differ. Every axis includes 0."""
    from matplotlib import pyplot

    size = (6.4, 0.5 + 0.45 * len(table))
    figure, axes = pyplot.subplots(len(table), figsize=size, squeeze=False, layout="constrained")
    for ax, (name, mean, interval) in zip(axes[:, 0], table, strict=True):
        ax.axvline(0, color="0.6", linewidth=0.8)
        ax.plot(interval, [0, 0], color="C0", linewidth=2)
        ax.plot(mean, 0, "o", color="C0")
        ax.set_yticks([0], [name], parse_math=False)
        ax.tick_params(axis="y", length=0)
        ax.tick_params(axis="x", labelsize="small")
        ax.spines[["left", "top", "right"]].set_visible(False)
    figure.suptitle("Posterior means and 95% intervals", fontsize="medium")
    return figure


def trace(names: list[str], draws: Array) -> Figure:
    """`draws` is ``[chains, draws, quantities]``."""
    from matplotlib import pyplot

    count, stride = min(len(names), MOST_PANELS), -(-draws.shape[1] // MOST_DRAWS)
    figure, axes = pyplot.subplots(
        count, figsize=(6.4, 0.7 + 1.1 * count), sharex=True, squeeze=False, layout="constrained"
    )
    for k, ax in enumerate(axes[:, 0]):
        ax.plot(range(0, draws.shape[1], stride), draws[:, ::stride, k].T, linewidth=0.5, alpha=0.7)
        ax.set_title(names[k], loc="left", fontsize="medium", parse_math=False)
    axes[-1, 0].set_xlabel("draw, with one line for each chain")
    if count < len(names):
        figure.suptitle(f"The first {count} of {len(names)} quantities", fontsize="medium")
    return figure


def groups(names: Labels, labels: Labels, theta: Array, mu: Array) -> Figure:
    """A panel for each coefficient, with the groups in the order of the first."""
    from matplotlib import pyplot

    count, places = min(len(names), MOST_COORDINATES), np.arange(len(labels))
    low, median, high = np.quantile(theta[..., :count], [0.025, 0.5, 0.975], axis=(0, 1))
    order, size = median[:, 0].argsort(), (1.2 + 3.2 * count, 1.4 + 0.2 * min(len(labels), MOST_LABELS))
    figure, axes = pyplot.subplots(1, count, figsize=size, sharey=True, squeeze=False, layout="constrained")
    for k, ax in enumerate(axes[0]):
        ax.axvline(float(np.median(mu[..., k])), color="0.6", linewidth=0.8)
        ax.hlines(places, low[order, k], high[order, k], color="C0")
        ax.plot(median[order, k], places, "o", color="C0", markersize=3)
        ax.set_xlabel(str(names[k]), parse_math=False)
    shown = places if len(labels) <= MOST_LABELS else places[:0]
    axes[0, 0].set_yticks(shown, [str(labels[j]) for j in order[shown]], parse_math=False)
    figure.suptitle("Medians and 95% intervals; the line is μ", fontsize="medium")
    return figure


def _panel(ax: Axes, values: Array, weights: Array, i: int, curves: dict[str, Mixture], *, is_variance: bool) -> None:
    order = np.argsort(values)
    shares = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    low, first, third, high = np.interp([0.002, 0.25, 0.75, 0.998], shares, values[order])
    is_log = is_variance and high > WIDEST_LINEAR * low
    if not is_log and third > first:
        # Heavy tails would leave nearly all the draws in one bin.
        low, high = max(low, first - 3 * (third - first)), min(high, third + 3 * (third - first))
    edges = np.geomspace(low, high, 31) if is_log else np.histogram_bin_edges([low, high], 30)
    x = (np.geomspace if is_log else np.linspace)(low, high, 200)
    # On a log axis the density is that of the logarithm, so that areas are probabilities.
    heights = np.histogram(values, edges, weights=weights)[0] / (
        weights.sum() * np.diff(np.log(edges) if is_log else edges)
    )
    ax.stairs(heights, edges, fill=True, color="0.78", label="draws")
    for name, curve in curves.items():
        # One coordinate of an NIW is an NIW, with d − 1 fewer degrees of freedom.
        p, points = curve._p, x[:, None, None]
        alone = Niw(p.mu0[:, [i]], p.lam, p.psi[:, [i]][:, :, [i]], p.nu - (p.dim - 1))
        ln_density = alone.sigma_logpdf(points[..., None]) if is_variance else alone.mu_marginal().logpdf(points)
        ax.plot(x, np.exp(ln_density) @ curve.weights * (x if is_log else 1), label=name)
    ax.set_ylim(0, min(ax.get_ylim()[1], 2 * heights.max()))
    if is_log:
        ax.set_xscale("log")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    else:
        ax.locator_params(axis="x", nbins=4)
