"""The coverage of EP's intervals against unequal information, and the published errors that the check of updates catches."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import niw
import numpy as np
from niw import ep, families, hierarchical, updates
from numpy.linalg import inv
from numpy.typing import NDArray
from scipy import stats  # type: ignore[import-untyped, unused-ignore]

Array = NDArray[np.float64]

GROUPS, INFORMING, REPLICATES, NOISE = 40, [40, 20, 10, 5, 2], 400, 0.25
PRIOR = niw.Niw([0, 0], 0.5, 4 * np.eye(2), 7)
METHODS = ["EP's NIW", "EP's mu_cov", "sampler", "the best NIW"]


def exact_evidence(y: list[Array], sigma: Array) -> float:
    """The data are normal given Σ, so only Σ is averaged, over these draws from its prior."""
    precision, linear = PRIOR.lam * inv(sigma), np.zeros((len(sigma), 2))
    ln_p = np.linalg.slogdet(precision)[1] / 2
    for k in (1, 2):
        rows, inverse = (
            np.reshape([each for each in y if len(each) == k], (-1, k)),
            inv(sigma[:, :k, :k] + NOISE * np.eye(k)),
        )
        ln_p += (
            len(rows) * np.linalg.slogdet(inverse / (2 * np.pi))[1] - (inverse * (rows.T @ rows)).sum(axis=(1, 2))
        ) / 2
        precision[:, :k, :k] += len(rows) * inverse
        linear[:, :k] += inverse @ rows.sum(axis=0)
    ln_p += (np.einsum("ni,nij,nj->n", linear, inv(precision), linear) - np.linalg.slogdet(precision)[1]) / 2
    return float(np.logaddexp.reduce(ln_p) - np.log(len(sigma)))


def replicate(informing: int, seed: int) -> list[float]:
    """Whether each method's 95% interval covers the second mean; and with two informing groups, the error of EP's log evidence."""
    rng = np.random.default_rng([informing, seed])
    mu, sigma = PRIOR.sample(rng=rng)
    observed = rng.multivariate_normal(mu, sigma + NOISE * np.eye(2), GROUPS)
    y = [row[: 1 + (j < informing)] for j, row in enumerate(observed)]
    groups = [ep.Normal(np.eye(2)[: len(row)], row, NOISE) for row in y]
    found = ep.fit(PRIOR, groups)
    assert found.mu_cov is not None and found.log_evidence is not None, "EP did not converge"
    draws = hierarchical.sample(groups, PRIOR, draws=250, rng=rng)
    best = niw.fit(draws).niw
    assert best is not None
    intervals = [
        found.niw.mu_marginal().ppf([0.025, 0.975])[:, 1],
        stats.norm.interval(0.95, found.niw.mu0[1], found.mu_cov[1, 1] ** 0.5),
        np.quantile(draws.mu[..., 1], [0.025, 0.975]),
        best.mu_marginal().ppf([0.025, 0.975])[:, 1],
    ]
    error = found.log_evidence - exact_evidence(y, PRIOR.sample(50_000, rng=rng)[1]) if informing == 2 else 0
    return [*(float(low < mu[1] < high) for low, high in intervals), error]


def coverage() -> Array:
    """With the axes: the number of informing groups, the replicate, and the result."""
    with warnings.catch_warnings(action="ignore", category=niw.FitWarning):
        return np.array([[replicate(informing, seed) for seed in range(REPLICATES)] for informing in INFORMING])


def plot_coverage(shares: Array, folder: Path) -> None:
    figure, ax = plt.subplots(figsize=(6.3, 2.3))
    imbalance, chance = GROUPS / np.array(INFORMING), 200 * (0.95 * 0.05 / REPLICATES) ** 0.5
    ax.axhspan(95 - chance, 95 + chance, color="0.9")
    for share, label, style in zip(shares.T, METHODS, ["C3o--", "C0s-", "k^-", "C1d--"], strict=True):
        ax.semilogx(imbalance, 100 * share, style, fillstyle="none", linewidth=1.2, label=label)
    ax.set(xlabel="groups that inform the first coordinate ÷ those that inform the second", ylabel="coverage, %")
    ax.set_xticks(imbalance, [f"{ratio:.0f}" for ratio in imbalance])
    ax.minorticks_off()
    ax.legend()
    figure.savefig(folder / "coverage.pdf")


def error_names() -> str:
    """The parameters in which each published error fails. Its correction must pass."""
    x, scale = np.array([[0.3, 1.9], [1.4, -0.2], [2.2, 0.7]]), np.array([[4.0, 2], [2, 3]])
    normal = stats.multivariate_normal.logpdf

    def normal_wishart(theta: tuple[Array, Array]) -> Any:
        return stats.wishart.logpdf(theta[1], 4, scale) + normal([*x, [0, 0]], theta[0], inv(theta[1])).sum()

    def variance(z: float, v: float) -> Any:
        return stats.norm.logpdf(z, 0.7, v**0.5)

    def posterior_scale(is_right: bool) -> niw.Report:
        scatter = x.T @ x - np.outer(x.sum(axis=0), x.sum(axis=0)) / 4
        claim = inv(inv(scale) + scatter) if is_right else scale + scatter
        return updates.check(normal_wishart, update={"theta": families.NormalWishart(x.sum(axis=0) / 4, 4, claim, 7)})

    def mean_of_variance(is_right: bool) -> niw.Report:
        q = {"z": families.Normal(0.2, 0.5), "v": families.InverseGamma(3, 4)}
        return updates.check(variance, q, update={"z": families.Normal(0.7, 4 / 3 if is_right else 2)})

    names = []
    for check in (posterior_scale, mean_of_variance):
        (wrong,) = (finding.name for finding in check(False).findings if finding.claimed is not None)
        assert check(True), wrong
        names.append(rf"\code{{{wrong.split('.')[-1]}}}")
    return " and in ".join(names)


def finding_numbers(folder: Path) -> dict[str, str]:
    """It also draws the figure."""
    results = coverage()
    shares, errors = np.mean(results[..., :4], axis=1), results[-1, :, 4]
    plot_coverage(shares, folder)
    print(dict(zip(INFORMING, shares.round(3).tolist(), strict=True)))
    return {
        "CoverNiw": f"{100 * shares[:, 0].min():.0f}",
        "CoverMuCov": f"{100 * shares[:, 1].min():.0f}",
        "CoverSampler": f"{100 * shares[:, 2].min():.0f}",
        "CoverBest": f"{100 * shares[:, 3].min():.0f}",
        "EvidenceLow": f"{np.sum(errors < 0)}",
        "EvidenceMedian": f"{np.median(-errors):.2f}",
        "EvidenceError": f"{np.abs(errors).max():.1f}",
        "ErrorNames": error_names(),
    }
