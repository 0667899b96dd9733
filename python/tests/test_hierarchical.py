import io
import pickle
import signal
import subprocess
import sys
import threading

import arviz
import matplotlib
import models
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, log_expit, logsumexp

import niw
from niw import hierarchical as h

LEVELS = [0.025, 0.5, 0.975]

# The quantiles of μ, the standard deviations, β and the residual, from `tests/reference/values.md`.
EXACT = {
    "sleep_study": "239.1 251.5 263.6; 7.78 10.47 13.27; 12.5 20.1 31.8; 3.37 5.02 7.53; 23.3 26.2 29.7",
    "cbpp": "-1.87 -1.39 -0.95; 0.38 0.62 1.00; -1.64 -1.01 -0.43; -1.82 -1.16 -0.53; -2.55 -1.63 -0.85",
    "women": "-1.43 -1.06 -0.70; 0.43 0.75 1.08; 0.43 0.59 0.81; 0.39 0.66 1.05; -0.15 0.03 0.21; -0.60 -0.45 -0.31;"
    "0.51 0.84 1.16; 0.55 0.92 1.29; 0.57 0.93 1.31",
    "rosiglitazone": "-6.27 -5.80 -5.40; -0.08 0.28 0.68; 0.54 0.78 1.13; 0.093 0.160 0.339",
    "missing_outcome": "0.81 0.99 1.17; -0.30 0.46 1.24; 0.42 0.53 0.69; 0.30 0.51 1.05",
}

DYESTUFF = [
    [7.298, 3.846, 2.434, 9.566, 7.990],
    [5.220, 6.556, 0.608, 11.788, -0.892],
    [0.110, 10.386, 13.434, 5.510, 8.166],
    [2.212, 4.852, 7.092, 9.288, 4.980],
    [0.282, 9.014, 4.458, 9.446, 7.198],
    [1.722, 4.782, 8.106, 0.758, 3.758],
]


def sample(model, **more):
    groups, prior, options = model
    return h.sample(groups, prior, rng=1, **options | more)


def columns(found):
    residual = [] if found.residual_sd is None else [found.residual_sd[..., None]]
    all_of = np.concatenate([found.mu, np.sqrt(np.einsum("...ii->...i", found.cov)), found.shared, *residual], axis=-1)
    return all_of.reshape(-1, all_of.shape[-1])


def assert_quantiles(draws, exact, share):
    """To within a share of the width of the 95% interval."""
    errors = (np.quantile(draws, LEVELS, axis=0).T - exact) / np.ptp(exact, axis=-1, keepdims=True)
    assert np.abs(errors).max() < share, errors.round(3)


@pytest.mark.parametrize("name", EXACT)
def test_the_exact_posteriors(name):
    exact, model = np.array([row.split() for row in EXACT[name].split(";")], float), getattr(models, name)()
    found = sample(model)
    assert found.ess_bulk >= 1000 and found.rhat <= 1.01
    # The references are good to 2%, and are rounded.
    assert_quantiles(columns(sample(model, draws=15_000)), exact, 0.04)


def test_theophylline():
    limits = np.quantile(columns(sample(models.theophylline(), draws=5000)), [0.025, 0.975], axis=0).T
    nuts = np.array([(-2.58, -2.33), (0.11, 0.85), (-3.36, -3.08), (0.06, 0.21), (0.39, 0.90), (0.13, 0.33)])
    # That run of NUTS had an effective sample size of 530.
    assert (np.abs(limits - nuts) < 0.12 * np.ptp(nuts, axis=1, keepdims=True)).all(), limits


def grid_quantiles(grid, ln_density):
    mass = np.exp(ln_density - ln_density.max())
    return np.interp(LEVELS, (np.cumsum(mass) - mass / 2) / mass.sum(), grid)


def test_the_default_prior_lets_a_variance_be_zero_and_is_what_the_guide_says():
    y = np.array(DYESTUFF)
    groups = [h.Normal(np.ones((5, 1)), batch) for batch in y]
    tau, sigma, unit = np.linspace(0.005, 19.995, 2000)[:, None], np.linspace(1.5, 9, 1000), y.std()
    between = sigma**2 + 5 * tau**2
    ln_p = -24 * np.log(sigma) - 15 * y.var(axis=1).mean() / sigma**2 - 2.5 * np.log(between)
    ln_p += -15 * y.mean(axis=1).var() / between - 0.5 * np.log(between + 30 * (10 * unit) ** 2)
    ln_p += stats.t(2, scale=2.5 * unit).logpdf(tau) + stats.t(2, scale=2.5 * unit).logpdf(sigma)
    exact = [grid_quantiles(tau[:, 0], logsumexp(ln_p, axis=1)), grid_quantiles(sigma, logsumexp(ln_p, axis=0))]
    found = h.sample(groups, draws=40_000, rng=1)
    assert_quantiles(columns(found)[:, 1:], exact, 0.015)
    assert exact[0][0] < 0.05
    assert f"half-t with 2 degrees of freedom and scale {2.5 * unit:.3g} (default)" in str(found)
    firm = h.sample(groups, niw.Niw([y.mean()], 0.01, [[1]], 3), draws=5000, rng=1)
    assert np.quantile(columns(firm)[:, 1], 0.025) == pytest.approx(0.30, abs=0.02)


WIDE, NARROW = niw.Niw([0], 0.5, [[12]], 5), niw.Niw([-2], 20, [[30]], 30)
SKEWED = [(0, 6), (0, 9), (1, 30), (5, 5), (0, 2)]


@pytest.mark.parametrize(
    ("prior", "data"),
    [(WIDE, SKEWED), (niw.Mixture([0.15, 0.85], [WIDE, NARROW]), SKEWED), (models.no_events()[1], [(0, 200)] * 12)],
)
def test_skewed_groups_against_a_dense_grid(prior, data):
    """The surrogate is poor here, so that every term of every move counts."""
    groups = [h.Binomial([[1]], [k], [n]) for k, n in data]
    assert h.sample(groups, prior, rng=1).ess_bulk >= 1000
    t, ln_sd, z = np.linspace(-4, 4, 241), np.linspace(-1.8, 3.5, 107), np.linspace(-7, 7, 401)
    mu = 2 * np.sinh(t)[:, None] - 4
    theta = mu[..., None] + np.exp(ln_sd)[:, None] * z
    terms = {(k, n): k * log_expit(theta) + (n - k) * log_expit(-theta) - z**2 / 2 for k, n in set(data)}
    masses = {key: logsumexp(term, axis=-1) for key, term in terms.items()}
    ln_p = prior.logpdf(mu[..., None], np.exp(2 * ln_sd)[:, None, None]) + 2 * ln_sd + np.log(np.cosh(t))[:, None]
    ln_p += sum(masses[key] for key in data)
    exact = [grid_quantiles(mu[:, 0], logsumexp(ln_p, axis=1)), np.exp(grid_quantiles(ln_sd, logsumexp(ln_p, axis=0)))]
    draws = 400_000 if len(data) == 12 else 100_000
    found = h.sample(groups, prior, draws=draws, rng=1)
    assert_quantiles(columns(found), exact, 0.015)
    for j, key in enumerate(data[:5]):
        weights = np.exp(terms[key] + (ln_p - logsumexp(ln_p) - masses[key])[..., None])
        mean = (weights * theta).sum()
        sd = np.sqrt((weights * (theta - mean) ** 2).sum())
        assert_allclose([found.group_mean[j, 0], found.group_cov[j, 0, 0] ** 0.5], [mean, sd], atol=0.05 * sd)


def test_formulas_come_near_lme4():
    found = h.from_formula("Reaction ~ Days + (Days | Subject)", models.table("sleepstudy"), rng=1)
    assert (found.names, found.shared_names, found.groups[0]) == (["Intercept", "Days"], [], 308)
    # A maximum-likelihood standard deviation lies below the middle of its posterior.
    assert (np.abs((columns(found) < [251.4, 10.47, 24.7, 5.92, 25.6]).mean(axis=0) - 0.5) < 0.4).all()
    # lme4's standard errors take its standard deviations as known.
    widening = found.mu.std(axis=(0, 1)) / [6.8, 1.55]
    assert ((widening > 1) & (widening < 1.3)).all()
    for response in ("p(incidence, size)", "cbind(incidence, size - incidence)"):
        found = h.from_formula(f"{response} ~ factor(period) + (1 | herd)", models.table("cbpp"), "binomial", rng=1)
        assert_allclose(np.median(columns(found), axis=0), [-1.399, 0.648, -0.991, -1.128, -1.579], atol=0.12)


@pytest.mark.parametrize("formula", ["y ~ a * b + (1 | g)", "y ~ a * b + (a | g)", "y ~ a * b + (a * b | g)"])
def test_the_default_does_not_depend_on_origins_or_units(formula):
    rng = np.random.default_rng(3)
    data = pandas.DataFrame({"g": np.arange(120) // 10, "a": rng.normal(size=120), "b": rng.integers(0, 2, 120)})
    data["y"] = rng.normal(size=12)[data.g] + 0.5 * data.a * data.b + rng.normal(size=120)
    moved = data.assign(y=1e9 * (data.y + 1e4), a=1e-6 * (data.a + 2000), b=data.b + 7)
    plain, found = (h.from_formula(formula, each, draws=4000, rng=1) for each in (data, moved))

    def invariants(fit, y_unit, a_unit):
        interaction = np.concatenate([fit.mu, fit.shared], axis=-1)[..., -1] * a_unit
        slope_sd = np.sqrt(fit.cov[..., -1, -1]) * (a_unit if len(fit.names) > 1 else 1)
        return np.stack([interaction.ravel(), slope_sd.ravel(), fit.residual_sd.ravel()], axis=1) / y_unit

    assert_quantiles(invariants(found, 1e9, 1e-6), np.quantile(invariants(plain, 1, 1), LEVELS, axis=0).T, 0.05)


def test_far_from_the_prior_with_precise_data_it_is_the_conjugate_posterior():
    rows, prior = 1e7 + np.random.default_rng(1).normal(size=(9, 2)), niw.Niw([0, 0], 1e-18, np.eye(2), 4)
    found = h.sample([h.Normal(np.eye(2), row, 1e-14) for row in rows], prior, draws=5000, rng=1)
    assert niw.fit(found).niw.kl(prior.posterior(rows)) < 2e-3
    assert_allclose(found.group_mean, rows, rtol=0, atol=1e-6)


def test_chains_find_the_far_mode_of_a_narrow_prior():
    groups = [h.Normal([[1]], [y], 1) for y in np.random.default_rng(0).normal(size=300) * 2**0.5]
    found = h.sample(groups, niw.Niw([0], 1, [[0.01]], 10), draws=3000, rng=1)
    assert_allclose(np.quantile(found.cov, [0.025, 0.975]), [0.64, 1.27], atol=0.03)


def test_a_mode_on_the_boundary():
    def log_binomial(k, n):
        return h.Likelihood(lambda t: np.where(t[0] < 0, k * t[0] + (n - k) * np.log(np.abs(np.expm1(t[0]))), -np.inf))

    # The prior is so firm that θ is standard normal, so that its posterior is a truncated normal.
    found = h.sample([log_binomial(40, 40), log_binomial(9, 20)], niw.Niw([0], 1e9, [[1e9]], 1e9), draws=9000, rng=1)
    assert found.group_mean[0, 0] == pytest.approx(stats.truncnorm(-np.inf, -40, loc=40).mean(), rel=0.06)


def test_chains_in_different_modes_warn_at_the_limit():
    either_sign = h.Likelihood(lambda theta: -50 * (theta[0] ** 2 - 9) ** 2)
    with pytest.warns(niw.FitWarning, match="limit of 50000 draws") as caught:
        found = h.sample([either_sign] * 6, niw.Niw([0], 0.01, [[1]], 100), rng=1)
    assert [warning.message.kind for warning in caught] == ["chains-disagree", "few-draws"]
    assert str(found).startswith("Warning: The chains disagree")


def test_the_result_prints_plots_and_goes_on_to_the_next_study():
    data = models.table("sleepstudy")
    data.loc[[3, 77], "Reaction"] = np.nan
    found, again = (h.from_formula("Reaction ~ Days + (Days | Subject)", data, rng=5) for _ in range(2))
    assert np.array_equal(found.cov, again.cov) and str(pickle.loads(pickle.dumps(found))) == str(found)
    assert str(found).startswith("Dropped 2 of 180 rows") and found.dropped == 2
    for name in ("Days", "sd(Days)", "corr(Intercept, Days)", "residual sd"):
        assert f"\n{name} " in str(found)
    sd = np.sqrt(np.einsum("...ii->...i", found.cov))
    draws = found.to_dict() | {"Sigma": sd, "corr": found.cov[..., 0, 1] / sd.prod(axis=-1)}
    opened = arviz.from_dict(draws) if arviz.__version__ < "1" else arviz.from_dict({"posterior": draws})
    assert found.rhat == pytest.approx(max(float(value.max()) for value in arviz.rhat(opened).data_vars.values()))
    assert found.ess_bulk == pytest.approx(min(float(value.min()) for value in arviz.ess(opened).data_vars.values()))
    matplotlib.use("Agg")
    assert len(found.plot().axes) == 6

    prior = niw.fit(found, components="auto").mixture
    assert prior.labels == ["Intercept", "Days"]
    subject = data[data.Subject == 309]
    swapped = pandas.DataFrame({"Days": subject.Days, "Intercept": 1.0})
    later = h.sample([h.Normal(swapped, subject.Reaction)], prior, rng=1)
    assert later.names == prior.labels
    assert_allclose(later.mu.mean(axis=(0, 1)), found.mu.mean(axis=(0, 1)), rtol=0.06)


def test_a_formula_takes_levels_offsets_and_a_plain_mapping():
    rng = np.random.default_rng(1)
    g, exposure = np.arange(200) % 10, rng.uniform(1, 50, 200)
    data = {"g": g, "exposure": exposure, "count": rng.poisson(2 * exposure), "use": np.where(g < 8, "Y", "N")[::-1]}
    found = h.from_formula("count ~ offset(log(exposure)) + (1 | g)", data, "poisson", rng=1)
    assert found.mu.mean() == pytest.approx(np.log(2), abs=0.03)
    found = h.from_formula("use ~ (1 | g)", data | {"g": np.arange(200) // 20}, "binomial", rng=1)
    assert expit(found.mu.mean()) == pytest.approx(0.8, abs=0.02) and "A success is 'Y'" in str(found)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("Reaction ~ Days + (1 | Subject) + (1 | Days)", "crossed or nested"),
        ("Reaction ~ Days + (1 | Subject/Days)", "crossed or nested"),
        ("Reaction ~ Days + (Days || Subject)", "uncorrelated"),
        ("Reaction ~ Days + (1 | Subject) + (0 + Days | Subject)", "uncorrelated"),
        ("Reaction ~ 1 + (Days | Subject)", "'Days' varies by group but is not among the common terms"),
        ("Reaction ~ Days", "needs a response and a term that varies"),
        ("Reaction ~ Dais + (1 | Subject)", "Dais"),
        ("Reaction ~ Days + (1 | subject)", "'subject' is not a column"),
        ("Reaction ~ I(1 / (Days - 3)) + (1 | Subject)", "row 3 of the data: I.1 / .Days - 3.. is inf"),
        ("Days ~ I(Days + 0) + (1 | Subject)", "fits y exactly"),
        ("Reaction ~ ~", "cannot be read"),
    ],
)
def test_what_a_formula_cannot_hold_is_an_error(formula, words):
    with pytest.raises(niw.Error, match=words):
        h.from_formula(formula, models.table("sleepstudy"))


@pytest.mark.parametrize(
    ("group", "options", "words"),
    [
        (h.Normal([[1], [1]], [0, np.nan]), {}, "group 1, row 1: y is NaN"),
        (h.Normal([[1]], [0], shared=[[np.inf]]), {}, "group 1, row 0: shared"),
        (h.Binomial([[1], [1]], [0, 1], offset=[0, np.inf]), {}, "group 1, row 1: the offset"),
        (h.Multinomial(np.ones((2, 3, 1)), [0, 3]), {}, "group 1, row 1: chosen is 3"),
        (h.Multinomial(np.ones((2, 3, 1)), [0, 0.5]), {}, "group 1: chosen is 0.5 in row 1"),
        (h.Poisson([[1, 2]], [1]), {}, "group 1: x has shape"),
        (h.Likelihood(lambda theta: theta[0]), {}, "group 1: .* give a prior"),
        (h.Likelihood(lambda theta, beta: theta[0]), {"prior": niw.Niw([0], 1, [[1]], 3)}, "group 1: .*shared_prior"),
        (
            h.Likelihood(lambda t: np.log(-1 - t[0] ** 2)),
            {"prior": niw.Niw([0], 1, [[1]], 3)},
            "group 1: .*cannot start",
        ),
        (h.Normal([[1]], [0], shared=[[1]]), {"shared_prior": (0, -1)}, "sd of shared_prior is -1"),
        (h.Normal([[1]], [0]), {"shared_prior": (0, 1)}, "no group has shared coefficients"),
        (h.Normal([[1]], [0]), {"chains": 0}, "chains is 0"),
        (h.Normal([[1]], [0]), {"draws": 1}, "draws is 1"),
        (h.Normal([[1]], [1]), {}, "y varies by 0"),
    ],
)
def test_bad_input_names_its_cause(group, options, words):
    with pytest.raises(niw.Error, match=words):
        h.sample([h.Normal([[1]], [1], 1 if "prior" in options else None), group], **options)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="it needs POSIX signals")
def test_a_long_run_shows_progress_and_can_be_interrupted(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            if "Sampling: sweep" in text:
                threading.Thread(target=signal.pthread_kill, args=(threading.get_ident(), signal.SIGINT)).start()
            return super().write(text)

    monkeypatch.setattr(sys, "stderr", Terminal())
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        sample(models.women(), draws=1_000_000)
    signal.signal(signal.SIGINT, previous)
    assert sys.stderr.getvalue().endswith(" \r")


CAPPED = """
import resource, sys
import numpy as np, niw
from niw import hierarchical as h
x = np.random.default_rng(1).normal(size=(100_000, 3))
groups, prior = [h.Binomial(x, x[:, 0] > x[::-1, 0])] * 100, niw.Niw(np.zeros(3), 1, np.eye(3), 5)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (int(sys.argv[1]) << 20),) * 2)
few = [h.Normal([[1]], [0], 1)]
for call in (lambda: h.sample(groups), lambda: niw.ep.fit(prior, groups), lambda: h.sample(few, draws=10**9)):
    try:
        call()
    except MemoryError:
        print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize("megabytes", [50, 400, 700, 1000])
def test_running_out_of_memory_raises(megabytes):
    command = [sys.executable, "-P", "-c", CAPPED, str(megabytes)]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.stdout.split() == ["refused"] * 3, run.stderr
