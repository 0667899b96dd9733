"""A formula gives lme4's model, or an error that names the part at fault."""

import json
import os
import pickle
import re
from pathlib import Path

import numpy as np
import pandas
import polars
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import niw
from niw import hierarchical as h
from niw._formula.design import design

REFERENCE = Path(__file__).parents[2] / "tests/reference"
DATA = pandas.read_csv(REFERENCE / "formula_data.csv")


def built(formula, data=DATA, family="normal", **scope):
    """x, shared, the outcomes and the offset, with the rows in the table's order; and the design."""
    model = design(formula, data, family, None, scope, [[], []])
    order = np.argsort(np.concatenate(model.places))
    x = pandas.concat([group.x for group in model.groups]).iloc[order]
    shared = x[[]] if model.groups[0].shared is None else pandas.concat([g.shared for g in model.groups]).iloc[order]
    name = "y" if family == "normal" else "successes"
    y, offset = (np.concatenate([getattr(group, each) for group in model.groups])[order] for each in (name, "offset"))
    return x, shared, y, offset, model


def assert_span(columns, expected):
    assert columns.shape[1] == expected["rank"]
    basis = np.linalg.qr(columns)[0]
    assert_allclose(
        (basis @ (basis.T @ np.cos(np.arange(1, len(basis) + 1) ** 2)))[:3], expected["projection"], atol=1e-7
    )


def test_seeded_formulas_give_the_model_of_lme4():
    lines = Path(os.environ.get("NIW_FORMULAS", REFERENCE / "formulas.jsonl")).read_text().splitlines()
    wrong, fitted = [], 0
    for case in map(json.loads, lines):
        # lme4 lets a term vary about a mean of 0, which the sampler does not.
        is_ours = "refused" not in case and case["both"] == case["common"]["rank"] and case["varying"]["rank"]
        try:
            x, shared, y, offset, _ = built(case["formula"])
            assert is_ours and len(y) == case["rows"]
            assert_allclose([y[:3], offset[:3]], [case["response"], case["offset"]], atol=1e-8)
            assert_span(x.to_numpy(), case["varying"])
            assert_span(np.hstack([x, shared]), case["common"])
            fitted += 1
        except (AssertionError, niw.Error) as error:
            if is_ours or not isinstance(error, niw.Error):
                wrong.append(f"{case['formula']}: {str(error)[:200]}")
    assert not wrong, "\n".join([f"{len(wrong)} of {len(lines)}", *wrong[:20]])
    assert fitted >= 500


def test_the_names_and_the_order_are_those_of_the_release(root):
    data = DATA.assign(**{"my x": DATA.x**3})
    for case in map(json.loads, (root / "tests/stored/formulas.jsonl").read_text().splitlines()):
        x, shared, *_ = built(case["formula"], data, cut=0.5, cube=lambda x: x**3)
        assert [list(x), list(shared)] == [case["names"], case["shared_names"]], case["formula"]
        rows = np.hstack([x, shared])[:2] - case["rows"]
        # A B-spline's columns are R's, which the sweep tests, and not those of the package formulae.
        assert "bs(" in case["formula"] or np.abs(rows).max() < 1e-10, case["formula"]


def test_the_same_table_gives_the_same_fit_however_it_is_stored():
    plain = DATA.assign(age=(10 * DATA.w).astype(int), site=np.arange(240) % 8)
    missing = plain.astype(object).mask(np.arange(240)[:, None] == [5, 9, *[-1] * 6, 11, -1, -1, 20, 30])
    lists = {name: [None if pandas.isna(x) else x for x in column] for name, column in missing.items()}
    nullable = pandas.DataFrame({name: pandas.array(values) for name, values in lists.items()})
    kept = plain.drop([5, 9, 11, 20, 30])
    tables = [
        lists,
        nullable,
        nullable.convert_dtypes(dtype_backend="pyarrow"),
        polars.DataFrame(lists),
        nullable.set_axis(["same"] * 240),
        {
            name: column.sample(frac=1, random_state=k) if k else column
            for k, (name, column) in enumerate(nullable.items())
        },
        *(
            kept.astype({"age": kind, "k": kind, "site": kind})
            for kind in ("int8", "uint8", "int32", "uint64", "UInt8")
        ),
    ]
    formula = "y ~ x + I(age**2) + age:k + a + t + factor(k) + (1 | site)"
    expected = h.from_formula(formula, kept, draws=500, rng=1)
    for table in tables:
        found = h.from_formula(formula, table, draws=500, rng=1)
        assert (found.shared_names, found.groups) == (expected.shared_names, expected.groups)
        assert_array_equal(found.shared, expected.shared)


def test_a_series_from_outside_is_matched_by_its_index():
    table = DATA.iloc[::2].sort_values("y")
    assert_array_equal(built("y ~ dose + (1 | g)", table, dose=DATA.x)[1].dose, table.x)
    with pytest.raises(niw.Error, match="index of 'dose' lacks"):
        built("y ~ dose + (1 | g)", table, dose=DATA.x[:50])
    assert_array_equal(built("y ~ log(z) + (1 | g)", log="a file")[1]["log(z)"], np.log(DATA.z))


def test_names_that_would_collide_are_both_kept():
    shared = built(
        "y ~ Intercept + yield + Sepal.Length + (1 | g)",
        DATA.rename(columns={"x": "Intercept", "z": "yield", "w": "Sepal.Length"}),
    )[1]
    assert list(shared) == ["`Intercept`", "yield", "Sepal.Length"]
    shared = built("y ~ factor(k)/x + (1 | g)")[1]
    assert_array_equal(shared[["factor(k)[3]", "factor(k)[1]:x"]].T, [DATA.k == 3, DATA.x * (DATA.k == 1)])
    assert_allclose(built("y ~ scale(x) + (1 | g)")[1].std(), 1)


def test_levels_keep_their_declared_order():
    in_polars = polars.from_pandas(DATA).with_columns(polars.col("b").cast(polars.Enum(["yes", "no"])))
    for table in (DATA.assign(b=pandas.Categorical(DATA.b, ["yes", "no"])), in_polars):
        *_, y, _, model = built("b ~ x + (1 | g)", table, "binomial")
        assert_array_equal(y, DATA.b == "no")
        assert model.notes == ["A success is 'no'."]
    for response in ("a[q]", "a['q']", "a == 'q'"):
        assert_array_equal(built(f"{response} ~ x + (1 | g)", family="binomial")[2], DATA.a == "q")


def test_large_nullable_labels_stay_apart():
    labels = pandas.array([None, *(2**60 + np.arange(239) % 8).tolist()], "Int64")
    assert built("y ~ (1 | g)", DATA.assign(g=labels))[-1].labels == [2**60 + k for k in range(8)]


@pytest.mark.parametrize(
    ("formula", "table", "words"),
    [
        ("y ~ x + (1 | g)", DATA.assign(x=["n/a", *DATA.x[1:].round(1).astype(str)]), r"numbers as text.*'n/a'"),
        ("y ~ x + (1 | g)", DATA.assign(g=["g1 ", *DATA.g[1:]]), "differ only by spaces"),
        ("y ~ x + (1 | g)", DATA.assign(g=range(240)), "cannot separate"),
    ],
)
def test_suspect_data_get_a_warning(formula, table, words):
    (warning,) = built(formula, table)[-1].warnings
    assert re.search(words, warning.message)
    with pytest.warns(niw.FitWarning) as caught:
        found = h.from_formula(formula, table, draws=4, rng=1)
    assert caught[0].message.message == warning.message == found.warnings[0].message


def test_what_the_data_cannot_identify_is_dropped_with_a_note():
    assert "Dropped the columns ['a[r]:c[D]']" in str(h.from_formula("y ~ a*c + (1 | g)", DATA, rng=1))
    x, shared, *_, model = built("y ~ 0 + a + (1 | g)")
    assert [*x, *shared] == ["Intercept", "a[q]", "a[r]"] and "recoded" in model.notes[0]


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ x + (1 | g) z", "'z' follows"),
        ("y ~ x z + (1 | g)", "'z' follows 'x'"),
        ("y ~ x + (1 | g))", r"`\)` with no"),
        ("y ~ x + (1 | g) # why", "cannot be read|not a column"),
        ("y ~ x + (1 | g); z", "cannot be read|not a column"),
        ("y ~ x + (1 | g) +", "lacks a term"),
        ("y ~ x * (1 | g)", "must be added"),
        ("y ~ x | g", "own brackets"),
        ("y ~ . + (1 | g)", "name each column"),
        ("y ~ 2*x + (1 | g)", r"inside I\("),
        ("y ~ (1 + x):z + (1 | g)", "inside an interaction"),
        ("y ~ x + (1 + offset(w) | g)", "outside the brackets"),
        ("y ~ x:offset(w) + (1 | g)", "term of its own"),
        ("y ~ x + (0 | g)", "hold no term"),
        ("y ~ ns(x, 3) + (1 | g)", "no function 'ns'"),
        ("y ~ I(x + nothing) + (1 | g)", "'nothing' is neither"),
        ("y ~ C(a, Treatment('s')) + (1 | g)", "no level 's'"),
        ("a ~ x + (1 | g)", r"levels \['p', 'q', 'r'\]"),
        ("b[Yes] ~ x + (1 | g)", r"no level 'Yes'.*\['no', 'yes'\]"),
        ("never ~ x + (1 | g)", r"levels \['no'\]"),
    ],
)
def test_no_text_is_ignored(formula, words):
    with pytest.raises(niw.Error, match=words):
        built(formula, DATA.assign(never="no"), "normal" if formula[0] == "y" else "binomial")


def test_new_rows_get_the_fitted_transformations_and_levels():
    cut, twice = 0.3, lambda x: 2 * x
    formula = "y ~ scale(x) + poly(z, 2) + bs(w, df=4) + I(k - np.mean(k)) + I(x > cut) + twice(x):t + a + offset(w) + (1 | g)"
    found = pickle.loads(pickle.dumps(h.from_formula(formula, DATA, draws=500, rng=1)))
    assert_allclose(found.predict(DATA.drop(columns="y").iloc[[7, 3]]), found.predict()[..., [7, 3]], atol=1e-9)
    assert cut and twice
    for table, words, column in [
        (DATA.assign(a="s"), "row 3.*level 's'", "a"),
        (DATA.assign(x=np.nan), "row 3 has no value", "x"),
    ]:
        with pytest.raises(niw.Error, match=words) as caught:
            found.predict(table[3:5])
        assert (caught.value.row, caught.value.column) == (3, column)
