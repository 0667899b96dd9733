"""The coverage of the sampler's 95% intervals at fixed truths, under the default prior. It rewrites the guide's table.

Needs: pip install ./python
"""

import re
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from niw import FitWarning, hierarchical
from numpy.typing import NDArray

Array = NDArray[np.float64]

DATA_SETS, GROUPS, RESIDUAL = 400, (6, 18, 100), 25.6
DAYS = np.arange(10.0)


class Case(NamedTuple):
    name: str
    x: Array
    # θ = μ + root z, for standard normal z.
    root: Array
    is_binary: bool = False


def standard_errors(x: Array) -> Array:
    """Of one group's own least-squares coefficients."""
    errors: Array = RESIDUAL * np.linalg.norm(np.linalg.pinv(x), axis=1)
    return errors


def cases() -> list[Case]:
    level, line, curve = (np.vander(DAYS, d, increasing=True) for d in (1, 2, 3))

    def sized(x: Array, *shares: float) -> Array:
        return np.diag(standard_errors(x) * shares).astype(float)

    def from_day(day: float) -> Array:
        """From the line's value on that day and its slope, to its intercept and its slope."""
        return np.array([[1, -day], [0, 1]])

    def correlated(rho: float) -> Array:
        root: Array = sized(line, 1.6, 2) @ np.array([[1, 0], [rho, (1 - rho**2) ** 0.5]])
        return root

    return [
        *(Case(f"d = 1, sd {share}", level, sized(level, share)) for share in (0.1, 0.3)),
        *(Case(f"d = 2, sd {share} on the first day", line, sized(line, share, 2)) for share in (0.1, 0.3)),
        Case("d = 2, sd 0.3 on the last day", line, from_day(9) @ sized(line, 0.3, 2)),
        Case("d = 2, sd 0.3 for the slope", line, sized(line, 1.6, 0.3)),
        *(Case(f"d = 2, correlation {rho}", line, correlated(rho)) for rho in (-0.9, 0.9)),
        Case("d = 2, with years for days", line + np.array([0, 2000]), from_day(2000) @ sized(line, 0.5, 2)),
        Case("d = 3, sd 0.5 on the first day", curve, sized(curve, 0.5, 1, 1)),
        Case("d = 1, binary outcomes", level, np.array([[0.7]]), is_binary=True),
        Case("d = 2, binary outcomes", line, np.diag([0.7, 0.2]), is_binary=True),
    ]


def coverage(case: Case, groups: int, data_sets: int) -> tuple[float, float]:
    """The least among the entries of μ and β, and the least among the standard deviations."""
    (rows, d), rng, covered = case.x.shape, np.random.default_rng(groups), []
    mu, beta = np.array([-0.5, 0.1, 0.01][:d]) * (1 if case.is_binary else 100), 0.3
    truth = np.concatenate([mu, [beta], np.linalg.norm(case.root, axis=1)])
    for _ in range(data_sets):
        shared = rng.normal(size=(groups, rows, 1))
        z = (mu + rng.normal(size=(groups, d)) @ case.root.T) @ case.x.T + beta * shared[..., 0]
        y = z + rng.logistic(size=z.shape) > 0 if case.is_binary else rng.normal(z, RESIDUAL)
        kind = hierarchical.Binomial if case.is_binary else hierarchical.Normal
        data = [kind(case.x, outcomes, shared=columns) for outcomes, columns in zip(y, shared, strict=True)]
        found = hierarchical.sample(data, chains=2, draws=400, keep_groups=False, rng=rng)
        draws = np.concatenate([found.mu, found.shared, np.sqrt(np.einsum("...ii->...i", found.cov))], axis=-1)
        covered.append(np.abs((draws < truth).mean(axis=(0, 1)) - 0.5) < 0.475)
    shares = np.mean(covered, axis=0)
    return shares[: d + 1].min(), shares[d + 1 :].min()


def main() -> None:
    lines = ["| Truth | " + " | ".join(f"{count} groups" for count in GROUPS) + " |", "|---|--:|--:|--:|"]
    for case in cases():
        cells = ("{:.0%}, {:.0%}".format(*coverage(case, count, DATA_SETS)) for count in GROUPS)
        lines.append(f"| {case.name} | {' | '.join(cells)} |")
        print(lines[-1], file=sys.stderr)
    guide = Path(__file__).resolve().parents[1] / "src/guide/hierarchical.md"
    before, _, after = re.split(r"<!-- (?:end of )?coverage -->", guide.read_text())
    guide.write_text("\n".join([before + "<!-- coverage -->", "", *lines, "", "<!-- end of coverage -->" + after]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    main()
