"""Times the sampler and EP against NUTS and JAGS on one core, and rewrites their results in README.md.

Needs JAGS, and: pip install arviz numpyro pandas ./python
"""

import json
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "python/tests"))
import_module("timing")  # It pins this process to one core.

import numpy as np
from niw import FitWarning, ep, hierarchical
from peers import Draws, Model, Sampler, jags, nuts

models = import_module("models")

ROUNDS = 3


def least_ess(draws: Draws) -> float:
    """ArviZ's bulk ESS, over the coefficients, the entries of Σ, the correlations and the residual."""
    arviz, sigma = import_module("arviz"), draws["Sigma"]
    sd, (i, j) = np.sqrt(np.einsum("...ii->...i", sigma)), np.tril_indices(sigma.shape[-1], -1)
    parts = [*draws.values(), sigma[..., i, j] / sd[..., i] / sd[..., j]]
    series = np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts if part.size], axis=-1)
    return min(float(arviz.ess(each)) for each in np.moveaxis(series, -1, 0))


def ours(model: Model) -> Sampler:
    def run(seed: int) -> tuple[Draws, float]:
        began = time.perf_counter()
        found = hierarchical.sample(model[0], model[1], rng=seed, **model[2])
        return found.to_dict(), time.perf_counter() - began

    return run


def with_range(values: Iterable[float]) -> str:
    low, *_, high = ordered = sorted(values)
    return "{} ({} to {})".format(*(f"{float(f'{x:.2g}'):,g}" for x in (median(ordered), low, high)))


def compare(name: str, model: Model, *, with_jags: bool = False, with_ep: bool = False) -> tuple[str, str | None]:
    """A row of the sampler's table, and one of EP's."""
    samplers = {
        "ours": ours(model),
        "centred": nuts(model, is_centred=True),
        "non-centred": nuts(model, is_centred=False),
    }
    samplers |= {"JAGS": jags(model)} if with_jags else {}
    rates, seconds = ({key: list[float]() for key in [*samplers, "EP"]} for _ in range(2))
    for seed in range(1, ROUNDS + 1):
        for key, sampler in samplers.items():
            draws, spent = sampler(seed)
            rates[key].append(least_ess(draws) / spent)
            seconds[key].append(spent)
        if with_ep:
            began = time.perf_counter()
            assert ep.fit(model[1], model[0]).converged
            seconds["EP"].append(time.perf_counter() - began)
    form = max(("centred", "non-centred"), key=lambda key: median(rates[key]))
    over = {key: with_range(np.divide(rates["ours"], rates[key])) for key in samplers}
    row = (
        f"| {name} | {median(seconds['ours']):.2g} | {median(rates['ours']):,.0f} "
        f"| {median(rates[form]):,.0f}, {form} | {over[form]} | {over.get('JAGS', '')} |"
    )
    print(row, file=sys.stderr)
    if not with_ep:
        return row, None
    ratios = (with_range(np.divide(seconds[key], seconds["EP"])) for key in (form, "ours"))
    return row, f"| {name} | {median(seconds['EP']):.2g} | {' | '.join(ratios)} |"


def peak_megabytes() -> float:
    """Of this process since the last call. getrusage would start from the peak of its parent."""
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3
    Path("/proc/self/clear_refs").write_text("5")
    return peak


def scaling(count: int, draws: int) -> list[float]:
    """The seconds and the added peak megabytes, which need a process of their own. With no draws it runs EP."""
    groups, prior, _ = models.simulated(2, count, 10)
    peak_megabytes()
    before, began = peak_megabytes(), time.perf_counter()
    _ = hierarchical.sample(groups, prior, draws=draws, keep_groups=False, rng=1) if draws else ep.fit(prior, groups)
    return [time.perf_counter() - began, peak_megabytes() - before]


def scaling_row(count: int) -> str:
    short, long, by_ep = (
        json.loads(subprocess.check_output([sys.executable, __file__, str(count), str(draws)]))
        for draws in (500, 1500 + 10**6 // count, 0)
    )
    each = 1e6 * (long[0] - short[0]) / (4 * (1000 + 10**6 // count) * count)
    return f"| {count:,} | {each:.2f} | {short[1]:.0f} | {long[1]:.0f} | {1e3 * by_ep[0] / count:.1f} |"


def formula_row(rows: int) -> str:
    rng, group = np.random.default_rng(1), np.arange(rows) // 100
    x, z = rng.normal(size=(2, rows))
    data = {"g": group, "x": x, "z": z, "y": rng.normal(rng.normal(size=rows)[group] * (1 + x / 2) + z)}
    peak_megabytes()
    before, began = peak_megabytes(), time.perf_counter()
    found = hierarchical.from_formula("y ~ x + z + (x | g)", data, draws=100, rng=1)
    fitted = time.perf_counter()
    found.predict()
    found.log_likelihood()
    return f"| {rows:,} | {fitted - began:.2g} | {time.perf_counter() - fitted:.2g} | {peak_megabytes() - before:.0f} |"


def default_over_released() -> str:
    def seconds(prior: hierarchical.DefaultPrior, seed: int) -> float:
        began = time.perf_counter()
        hierarchical.sample(groups, prior, rng=seed)
        return time.perf_counter() - began

    groups, priors = (
        models.sleep_study()[0],
        (hierarchical.DefaultPrior(), hierarchical.DefaultPrior(kind="huang-wand")),
    )
    return with_range(seconds(priors[0], seed) / seconds(priors[1], seed) for seed in range(21))


def main() -> None:
    rows = [
        compare("Sleep study", models.sleep_study(), with_jags=True),
        compare("cbpp", models.cbpp()),
        compare("Women's survey", models.women()),
        compare("Rosiglitazone", models.rosiglitazone(), with_jags=True, with_ep=True),
        compare("Theophylline, as a `Likelihood`", models.theophylline(), with_ep=True),
        compare("Logistic: 50 groups of 97, d = 7", models.simulated(7, 50, 97), with_ep=True),
        compare("300 groups of 7 binary outcomes, sd 4", models.small_binary_groups()),
    ]
    lines = [
        "| Model | Our seconds | Our ESS a second | NUTS's ESS a second | Ours ÷ NUTS | Ours ÷ JAGS |",
        "| --- | --: | --: | --: | --: | --: |",
        *(row for row, _ in rows),
        "",
        "| Model | EP's seconds | NUTS ÷ EP in time | Our sampler ÷ EP in time |",
        "| --- | --: | --: | --: |",
        *(row for _, row in rows if row),
        "",
        "| Groups of 10 outcomes, at d = 2 | µs a group in a sweep | MB, short run | MB, long run | EP, ms a group |",
        "| --: | --: | --: | --: | --: |",
        *map(scaling_row, (100, 10_000)),
        "",
        "| Rows of a formula, in groups of 100 | Fit, seconds | `predict` and `log_likelihood`, seconds | MB for all three |",
        "| --: | --: | --: | --: |",
        *map(formula_row, (10_000, 100_000)),
        "",
        f"The sleep study takes {default_over_released()} times as long under the default prior as under Huang and Wand's.",
    ]
    readme = HERE / "README.md"
    before, _, after = re.split(r"<!-- (?:end of )?hierarchical -->", readme.read_text())
    readme.write_text("\n".join([before + "<!-- hierarchical -->", *lines, "<!-- end of hierarchical -->" + after]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    if len(sys.argv) > 1:
        print(json.dumps(scaling(*map(int, sys.argv[1:]))))
    else:
        main()
