"""The layouts of columns that `fit` reads, in pandas and in polars."""

import numpy as np
import pandas
import polars
import pytest

import niw

pytestmark = pytest.mark.filterwarnings("ignore::niw.FitWarning")
FRAMES = pytest.mark.parametrize("frame", [pandas.DataFrame, polars.DataFrame])


@FRAMES
@pytest.mark.parametrize("spelling", ["{}[{}]", "{}({})", "{}.{}", "{}.{}.", "{}__{}", "('posterior', '{}[{}]', 0)"])
@pytest.mark.parametrize("part", ["whole", "lower", "upper"])
def test_every_spelling_and_either_triangle(p, frame, spelling, part):
    mu, sigma = p.sample(200, rng=1)
    separator = "_" if "__" in spelling else "." if "." in spelling else ","
    columns = {spelling.format("mu", i): mu[:, i] for i in range(3)}
    for i, j in np.ndindex(3, 3):
        if part == "whole" or (i >= j if part == "lower" else i <= j):
            columns[spelling.format("Sigma", f"{i}{separator}{j}")] = sigma[:, i, j]
    assert niw.fit(frame(columns)).niw.kl(niw.fit(mean=mu, cov=sigma).niw) < 1e-12


@FRAMES
def test_one_correlation_as_the_command_reads_it(root, frame):
    table = frame(pandas.read_csv(root / "tests/draws/hierarchical/radon.csv").to_dict("list"))
    assert niw.fit(table, mean="mu", sd="tau", corr="rho").nu == pytest.approx(1.2541, abs=1e-4)


def test_correlations_without_a_diagonal_and_flattened_matrices(p):
    mu, sigma = p.sample(200, rng=1)
    sd, expected = np.sqrt(np.einsum("nii->ni", sigma)), niw.fit(mean=mu, cov=sigma).niw
    pairs = {
        f"r[{j + 1},{i + 1}]": sigma[:, i, j] / sd[:, i] / sd[:, j]
        for i, j in zip(*np.tril_indices(3, -1), strict=True)
    }
    assert niw.fit(pairs, mean=mu, sd=sd, corr="r").niw.kl(expected) < 1e-12
    assert niw.fit(mean=mu, cov=sigma.reshape(200, 9)).niw == expected


def test_polars_columns_are_matched_by_name(p):
    named, rows = niw.Niw(p.mu0, p.lam, p.psi, p.nu, labels="abc"), np.arange(12.0).reshape(4, 3) ** 2
    shuffled = polars.DataFrame({"c": rows[:, 2], "a": rows[:, 0], "b": rows[:, 1]})
    assert named.posterior(shuffled) == p.posterior(rows)
    assert np.array_equal(named.predictive().logpdf(shuffled), p.predictive().logpdf(rows))
    group = niw.ep.Normal(shuffled, [1, 2, 3, 4], 1)
    assert niw.ep.fit(named, [group]).niw == niw.ep.fit(p, [niw.ep.Normal(rows, [1, 2, 3, 4], 1)]).niw


@pytest.mark.parametrize(("chains", "draws"), [(100_000, 10), (500, 1)])
def test_very_many_short_chains_of_independent_draws_agree(chains, draws):
    mu, sigma = niw.Niw([0, 0], 2, np.eye(2), 7).sample((chains, draws), rng=1)
    assert "chains-disagree" not in [warning.kind for warning in niw.fit(mean=mu, cov=sigma).warnings]
