import pickle

import arviz
import numpy as np
import pandas
import pytest
import xarray
from numpy.testing import assert_allclose

import niw

MU, SIGMA = niw.Niw([1, 2, 3], 5, [[6, 3, 0.6], [3, 9, 1.2], [0.6, 1.2, 12]], 10).sample((4, 500), rng=1)
PLAIN = niw.fit(mean=MU, cov=SIGMA)
NAMES = ["x", "y", "z"]


def labelled(a, b=None):
    arrays = {"mu": (("chain", "draw", "a"), MU), "Sigma": (("chain", "draw", "b", "c"), SIGMA)}
    b = a if b is None else b
    return xarray.Dataset(arrays, {"chain": range(4), "draw": range(500), "a": a, "b": b, "c": b})


def assert_same(found, expected=PLAIN):
    assert found.draws == expected.draws
    assert found.niw.kl(expected.niw) < 1e-18
    assert found.rhat == pytest.approx(expected.rhat, abs=1e-9)


@pytest.mark.parametrize(
    "labels", [[12, 0, 6], [0, 1, 2], NAMES, [0.5, 0.1, 2.0], pandas.date_range("2020", periods=3)]
)
def test_labels_of_any_type_align_every_axis(labels):
    data = labelled(labels)
    found = niw.fit(data.isel(b=[2, 0, 1], c=[1, 0, 2]))
    assert_same(found)
    assert found.labels == found.niw.labels == found.inverse_wishart.labels == list(labels)
    shuffled = data.Sigma.isel(chain=[3, 2, 1, 0], draw=np.random.default_rng(0).permutation(500))
    assert_same(niw.fit(mean=data.mu, cov=shuffled))


def test_labels_that_differ():
    assert niw.fit(labelled([0, 1, 2], NAMES).isel(c=[2, 1, 0])).labels == NAMES
    assert_same(niw.fit(labelled([0, 1, 2], [1, 2, 3]).isel(c=[2, 1, 0])))
    with pytest.raises(niw.Error, match=r"\['x', 'y', 'w'\].*\['x', 'y', 'z'\]"):
        niw.fit(labelled(NAMES, ["x", "y", "w"]))
    with pytest.raises(niw.Error, match="repeated"):
        niw.fit(labelled(["x", "x", "y"], ["x", "y", "x"]))
    data = labelled(NAMES)
    with pytest.raises(niw.Error, match=r"draws .* only in part"):
        niw.fit(mean=data.mu[:, 1:400], cov=data.Sigma[:, 2:401])
    with pytest.warns(niw.FitWarning, match="matched by position") as issued:
        found = niw.fit(labelled(NAMES, ["u", "v", "w"]))
    assert_same(found)
    assert [warning.message for warning in issued] == found.warnings
    assert issued[0].filename == __file__


def table():
    columns = {"chain__": np.repeat([1, 2, 3, 4], 500), "iter__": np.tile(np.arange(500), 4)}
    columns |= {f"mu[{i + 1}]": MU[..., i].ravel() for i in (2, 0, 1)}
    return pandas.DataFrame(
        columns | {f"Sigma[{i + 1},{j + 1}]": SIGMA[..., i, j].ravel() for j, i in np.ndindex(3, 3)}
    )


def test_stacked_draws_keep_their_chains():
    stacked, frame = arviz.extract(labelled(NAMES)), table()
    for data in (
        stacked,
        stacked.isel(sample=np.random.default_rng(0).permutation(2000)),
        frame,
        frame.sample(frac=1, random_state=0),
        frame.rename(columns={"chain__": "chain", "iter__": "draw"}).set_index(["chain", "draw"]),
        {name: column.to_numpy() for name, column in frame.items()},
    ):
        assert_same(niw.fit(data, skip=100), niw.fit(mean=MU, cov=SIGMA, skip=100))
    assert niw.fit(frame[:1900], skip=100).draws == 1500
    frame.loc[703, "Sigma[1,1]"] = -1
    with pytest.raises(niw.Error, match=r"item \[703\]"):
        niw.fit(frame, skip=100)
    with pytest.raises(niw.Error, match=r"lack the entry \[2,3\]"):
        niw.fit(frame.drop(columns="Sigma[2,3]"))


def test_a_labelled_distribution_matches_its_arguments_by_name():
    p, rows = pickle.loads(pickle.dumps(niw.fit(labelled(NAMES)))).niw, MU[0, :5]
    frame, order = pandas.DataFrame(rows, columns=NAMES)[["z", "x", "y"]], [2, 0, 1]
    sigma = pandas.DataFrame(SIGMA[0, 0], NAMES, NAMES).iloc[order, ::-1]
    assert p.posterior(frame) == PLAIN.niw.posterior(rows)
    weights = pandas.Series(np.arange(5.0))
    assert p.posterior(frame, weights[::-1]) == PLAIN.niw.posterior(rows, weights.to_numpy())
    assert p.ln_marginal_likelihood(frame) == p.ln_marginal_likelihood(rows)
    assert p.logpdf(frame.iloc[0], sigma) == p.logpdf(rows[0], SIGMA[0, 0])
    assert_allclose(p.predictive().logpdf(frame), p.predictive().logpdf(rows))
    other = niw.Niw(pandas.Series(p.mu0, NAMES).iloc[order], p.lam, pandas.DataFrame(p.psi, NAMES, NAMES), p.nu)
    assert other.labels == ["z", "x", "y"]
    assert p.kl(other) < 1e-20
    assert niw.check(other.mean_parameters(), other)
    mixture, cluster = niw.Mixture([1], p).robustify(other, 0.5), niw.Posterior(p)
    assert mixture.components[1] == p
    cluster.observe(frame.iloc[0])
    assert_allclose(cluster.niw().mu0, p.posterior(rows[:1]).mu0)
    for kept in (p.posterior(rows), p[None][0], cluster.niw(), mixture.posterior(frame), mixture.merge()):
        assert pickle.loads(pickle.dumps(kept)).labels == NAMES
    with pytest.raises(niw.Error, match="only in part"):
        p.posterior(frame.rename(columns={"x": "w"}))


def test_masked_values_are_refused_however_they_come(p):
    rows = np.ma.masked_equal([[1, 2, -999], [1, 2, 3]], -999)
    for given in (rows, list(rows), [tuple(rows)], [[1, 2, np.ma.masked]]):
        with pytest.raises(niw.Error, match="masked"):
            p.posterior(given)
    with pytest.raises(niw.Error, match="masked"):
        niw.fit({"mu": list(np.ma.masked_greater(MU, 3)), "Sigma": SIGMA})
