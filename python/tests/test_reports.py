"""What results print and warn of, and the fields of errors."""

import pickle
import warnings

import models
import numpy as np
import pandas
import pytest

import niw
from niw import ep
from niw import hierarchical as h

PRIOR = niw.Niw([0, 0], 1, np.eye(2), 6, labels=["a", "b"])


def grouped():
    rng, labels = np.random.default_rng(1), np.arange(200) // 5
    return rng.normal(size=(40, 2))[labels] + rng.normal(size=(200, 2)) * rng.lognormal(0, 0.4, (40, 1))[labels], labels


def test_each_fit_prints_all_four_parameters_by_name():
    (data, labels), (mu, sigma) = grouped(), PRIOR.sample(2000, rng=1)
    groups = [ep.Normal(np.eye(2), y, 0.2) for y in data[::5]]
    for found, more in [
        (niw.fit(mean=pandas.DataFrame(mu, columns=["a", "b"]), cov=sigma), "MCSE"),
        (ep.fit(PRIOR, groups), "evidence"),
        (niw.empirical_bayes(pandas.DataFrame(data, columns=["a", "b"]), labels), "likelihood"),
    ]:
        assert all(words in str(found) for words in ("μ₀[b]", "λ", "Ψ[b, a]", "ν", more)), str(found)


def test_printing_and_unpickling_empirical_bayes_fit_nothing(monkeypatch):
    found = niw.empirical_bayes(*grouped())
    stored, text = pickle.dumps(found), (repr(found), str(found))
    monkeypatch.setattr(niw._empirical_bayes, "_niw", None)
    copy = pickle.loads(stored)
    assert (repr(copy), str(copy)) == text


@pytest.mark.parametrize("missing", [None, np.nan, pandas.NA, pandas.NaT])
def test_a_missing_label_names_its_row(missing):
    data, labels = grouped()
    with pytest.raises(niw.Error, match="row 7") as caught:
        niw.empirical_bayes(data, [*labels[:7].tolist(), missing, *labels[8:].tolist()])
    assert caught.value.row == 7


def test_errors_carry_the_group_and_the_row():
    with pytest.raises(niw.Error) as caught:
        h.sample([h.Poisson([[1]], [1]), h.Poisson([[1]] * 3, [1, 2, -1])])
    assert (pickle.loads(pickle.dumps(caught.value)).group, caught.value.row) == (1, 2)
    data = models.table("sleepstudy").assign(Reaction=lambda t: t.Reaction.where(t.index != 13, np.inf))
    with pytest.raises(niw.Error) as caught:
        h.from_formula("Reaction ~ Days + (1 | Subject)", data)
    assert (caught.value.row, caught.value.column) == (13, "Reaction")


def test_swapped_arguments_are_named():
    groups = [ep.Normal(np.eye(2), [0, 1], 1.0)]
    for call in (lambda: ep.fit(groups, PRIOR), lambda: h.sample(PRIOR, groups)):
        with pytest.raises(niw.Error, match="swap them"):
            call()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_data_frame_of_arviz_is_read():
    import arviz

    mu, sigma = niw.Niw([0, 0], 1, np.eye(2), 6).sample((4, 300), rng=1)
    draws = {"mu": mu, "Sigma": sigma}
    data = arviz.from_dict(draws if arviz.__version__ < "1" else {"posterior": draws})
    table = data.to_dataframe() if arviz.__version__ < "1" else pytest.skip("ArviZ 1 has no such method")
    assert niw.fit(table).niw.nu == pytest.approx(niw.fit(mean=mu, cov=sigma).niw.nu)


def test_a_mixture_is_warned_of_by_its_own_intervals():
    data = models.table("sleepstudy")
    for rows in (data, data[:90]):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            niw.fit(h.from_formula("Reaction ~ Days + (Days | Subject)", rows, rng=1), components="auto")
        assert not [each for each in caught if "drift" in str(each.message) or "Fit a mixture" in str(each.message)]
