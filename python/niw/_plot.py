"""The draws beside the fitted marginals."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from niw._distribution import Niw
from niw._draws import Draws
from niw._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_COORDINATES = 8
MOST_DRAWS = 4000
MOST_NUMBERS = 1 << 20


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
        chains, length, d = draws.sd.shape
        total = chains * (length - skip)
        places = np.linspace(0, total - 1, min(total, MOST_DRAWS, max(2, MOST_NUMBERS // d**2))).astype(int)
        at = places // (length - skip), skip + places % (length - skip)
        weights = draws.weights[at]
        if draws.has_log_weights:
            weights = np.exp(weights - draws.weights[:, skip:].max())
        return cls(
            draws.form, draws.matrices[at], draws.sd[at], None if draws.mean is None else draws.mean[at], weights
        )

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


def plot(sample: Sample, p: Niw) -> "Figure":
    from matplotlib import pyplot

    columns, variances = min(p.dim, MOST_COORDINATES), sample.variances()
    rows = [("Σ[{0},{0}]", variances)] if sample.mean is None else [("μ[{0}]", sample.mean), ("Σ[{0},{0}]", variances)]
    size = (0.6 + 2.6 * columns, 0.4 + 2.1 * len(rows))
    figure, axes = pyplot.subplots(len(rows), columns, figsize=size, squeeze=False, layout="constrained")
    for i in range(columns):
        # One coordinate of an NIW is an NIW, with d − 1 fewer degrees of freedom.
        alone = Niw(p.mu0[[i]], p.lam, p.psi[np.ix_([i], [i])], p.nu - (p.dim - 1))
        for (title, values), ax in zip(rows, axes[:, i], strict=True):
            low, high = np.quantile(values[:, i], [0.002, 0.998])
            edges = np.histogram_bin_edges([low, high], 30)
            counts, _ = np.histogram(values[:, i], edges, weights=sample.weights)
            ax.stairs(counts / (sample.weights.sum() * np.diff(edges)), edges, fill=True, color="0.78", label="draws")
            x = np.linspace(low, high, 200)[:, None]
            ln_density = alone.sigma_logpdf(x[:, None]) if values is variances else alone.mu_marginal().logpdf(x)
            ax.plot(x, np.exp(ln_density), label="fit")
            ax.set(xlabel=title.format(i + 1), yticks=[], ylabel="" if i else "density")
            ax.locator_params(axis="x", nbins=4)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure
