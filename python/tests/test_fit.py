import json

import arviz
import matplotlib
import numpy as np
import pandas
import pytest
import xarray
from numpy.testing import assert_allclose

import niw

NAMES = ["bill", "depth", "flipper", "mass"]


@pytest.fixture
def chinstrap(root):
    files = ["examples/data/chinstrap-stan_1.csv", "tests/draws/chinstrap-stan_2.csv"]
    tables = [pandas.read_csv(root / file, comment="#")[500:] for file in files]

    def array(name, *axes):
        columns = [".".join([name, *(str(i + 1) for i in at)]) for at in np.ndindex((4,) * len(axes))]
        values = np.stack([table[columns].to_numpy() for table in tables]).reshape(2, 400, *(4,) * len(axes))
        return ("chain", "draw", *axes), values

    matrices = {name: array(name, "row", "column") for name in ("Sigma", "L", "Rho", "L_Rho")}
    vectors = {name: array(name, "row") for name in ("mu", "tau")}
    return xarray.Dataset({**matrices, **vectors}, {"chain": [1, 2], "row": NAMES, "column": NAMES})


@pytest.fixture
def assert_expected(root):
    expected = json.loads((root / "tests/draws/expected.jsonl").read_text().splitlines()[1])["expected"]

    def check(found, rtol=1e-9):
        assert found.draws == 800
        assert not found.warnings
        for key, value in {"mu0": found.niw.mu0, "lambda": found.niw.lam, "psi": found.psi, "nu": found.nu}.items():
            assert_allclose(value, expected[key], rtol=rtol)

    return check


def test_each_container_gives_the_command_s_fit(chinstrap, assert_expected, tmp_path):
    tree = xarray.DataTree.from_dict({"posterior": chinstrap})
    tree.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    containers = [
        chinstrap,
        chinstrap.transpose("row", "draw", "column", "chain"),
        chinstrap.isel(column=[2, 0, 3, 1]),
        chinstrap.stack(sample=("chain", "draw")),
        tree,
        xarray.open_datatree(tmp_path / "draws.nc", engine="h5netcdf"),
        {name: array.values for name, array in chinstrap.items()},
    ]
    if isinstance(getattr(arviz, "InferenceData", None), type) and arviz.InferenceData is not xarray.DataTree:
        containers.append(arviz.InferenceData(posterior=chinstrap))
    for data in containers:
        assert_expected(niw.fit(data))
    assert_expected(niw.fit(mean=chinstrap.mu.T, cov=chinstrap.Sigma.T))


def test_each_form_of_sigma(chinstrap, assert_expected):
    sigma, factor, rho = (chinstrap[name].values for name in ("Sigma", "L", "Rho"))
    forms = [
        {"precision": np.linalg.inv(sigma)},
        {"cholesky": "L"},
        {"cholesky": factor.swapaxes(-1, -2)},
        {"cholesky": factor[..., *np.tril_indices(4)], "packed": "rows"},
        {"cov": sigma[..., *np.triu_indices(4)], "packed": "columns"},
        {"sd": "tau", "corr": "Rho"},
        {"sd": "tau", "corr": rho[..., *np.triu_indices(4, 1)], "packed": "columns"},
        {"sd": "tau", "corr_cholesky": "L_Rho"},
        {"log_weights": np.full((2, 400), 900)},
    ]
    for form in forms:
        assert_expected(niw.fit(chinstrap, **form), rtol=1e-5)
    alone = niw.fit(chinstrap, no_mean=True)
    assert alone.niw is None
    assert alone.nu == niw.fit(chinstrap).nu
    scalars = chinstrap.isel(row=0, column=0)
    assert niw.fit(scalars).niw.dim == niw.fit(scalars.isel(chain=0), sd="tau").niw.dim == 1


def test_warnings_are_listed_and_issued(chinstrap):
    chinstrap["mu"][1] += 1
    with pytest.warns(niw.FitWarning) as issued:
        found = niw.fit(chinstrap)
    assert [warning.message for warning in issued] == found.warnings
    assert found.warnings[0].kind == "chains-disagree"
    assert "chain 2" in found.warnings[0].message
    with pytest.warns(niw.FitWarning, match="few-draws"):
        assert niw.fit(chinstrap.isel(chain=0), skip=390).mcse is None


def test_refusals(chinstrap):
    for keywords, words in [
        ({"cov": "Rho"}, "correlation matrix"),
        ({"cov": "Omega"}, "no variable 'Omega'"),
        ({"cov": "Sigma", "precision": "Sigma"}, "not both"),
        ({"corr": "Rho"}, "fit needs"),
        ({"sd": "tau"}, "sd needs corr"),
        ({"mean": "Sigma"}, "mean has shape"),
        ({"skip": 400}, "no draws"),
    ]:
        with pytest.raises(niw.Error, match=words):
            niw.fit(chinstrap, **keywords)
    chinstrap["Sigma"][1, 17, 0, 0] = -1
    with pytest.raises(niw.Error, match=r"item \[1, 17\]: Σ is not positive definite"):
        niw.fit(chinstrap, skip=5)


@pytest.mark.parametrize("keywords", [{}, {"cholesky": "L", "no_mean": True}, {"sd": "tau", "corr": "Rho"}])
def test_the_plotted_densities_follow_the_histograms(chinstrap, keywords):
    matplotlib.use("Agg")
    figure = niw.fit(chinstrap, **keywords).plot()
    assert len(figure.axes) == (4 if "no_mean" in keywords else 8)
    for ax in figure.axes:
        heights, edges, _ = ax.patches[0].get_data()
        fitted = np.interp((edges[1:] + edges[:-1]) / 2, *ax.lines[0].get_xydata().T)
        assert np.abs(np.cumsum((heights - fitted) * np.diff(edges))).max() < 0.08
