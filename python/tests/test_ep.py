import os
import pickle
import signal
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference_ep import fixed_point
from scipy import stats
from scipy.special import expit, gammaln

import niw
from niw import ep

SEEDS = int(os.environ.get("NIW_SEEDS", "1"))
LABS = [(1.2, 0.5), (-0.4, 0.8), (2.1, 0.6), (0.7, 0.4), (1.5, 1.0), (4.0, 30.0)]
ONE = niw.Niw([0], 0.5, [[2]], 3)


def labs():
    return [ep.Normal([[1]], [y], error**2) for y, error in LABS]


def errors_against_brute_force(prior, groups, points=None):
    """Each error as a share of what is promised."""
    found = ep.fit(prior, groups)
    assert found.converged, found.message
    points = points or {1: 2001, 2: 201, 3: 71}[prior.dim]
    p, evidence, loo, mean, sd = fixed_point(prior, groups, found.group_mean, found.group_cov, points)
    kl, ours = max(p.kl(found.niw), found.niw.kl(p)), np.sqrt(np.einsum("jii->ji", found.group_cov))
    assert kl <= 10 * found.integration_error + 1e-7
    in_groups = np.abs([(found.group_mean - mean) / sd, ours / sd - 1]).max()
    return np.array(
        [kl / 1e-3, abs(found.log_evidence - evidence) / 0.02, np.abs(found.loo - loo).max() / 0.01, in_groups / 0.02]
    )


def hard_groups(rng, d, kind):
    groups, scale = [], rng.choice([0.5, 2.0])
    for j in range(8):
        rows = rng.integers(1, 7)
        x = np.column_stack([np.ones(rows), rng.normal(size=(rows, d - 1))])
        predictor = x @ (scale * rng.normal(size=d))
        if kind == "separated":
            trials = rng.choice([1, 30], rows)
            groups.append(
                ep.Binomial(x, trials * (predictor > 0) if j < 3 else rng.binomial(trials, expit(predictor)), trials)
            )
        elif kind == "zeros":
            offset = rng.normal(1, 1, rows)
            groups.append(ep.Poisson(x, rng.poisson(np.exp(np.minimum(predictor + offset, 7))) * (j > 2), offset))
        else:
            variance = np.full(rows, 10 ** rng.uniform(-1.5, 1.5) if d > 1 else 1e-3 if j % 2 else 1e3)
            outlier = 8 * scale * (j == 0 and kind == "outlier")
            groups.append(ep.Normal(x, predictor + outlier + np.sqrt(variance) * rng.normal(size=rows), variance))
    return groups


@pytest.mark.filterwarnings("ignore::niw.FitWarning")
@pytest.mark.parametrize("kind", ["separated", "zeros", "outlier", "precisions"])
@pytest.mark.parametrize("d", [1, 2, 3] if SEEDS > 1 else [1, 2])
def test_hard_groups_reach_the_exact_fixed_point(d, kind):
    worst, solved = np.zeros(4), 0
    for seed in range(2 * SEEDS):
        prior, groups = niw.Niw(np.zeros(d), 1, 3 * np.eye(d), d + 4), hard_groups(np.random.default_rng(seed), d, kind)
        if ep.fit(prior, groups).converged:
            worst, solved = np.maximum(worst, errors_against_brute_force(prior, groups)), solved + 1
    print(f"d = {d}, {kind}: {solved} solved, with shares of the promises {worst.round(3)}")
    assert solved >= SEEDS
    assert (worst <= 1).all()


def test_separated_groups_in_three_dimensions():
    groups = hard_groups(np.random.default_rng(0), 3, "separated")[1:5]
    assert (errors_against_brute_force(niw.Niw(np.zeros(3), 4, 12 * np.eye(3), 14), groups, 61) <= 1).all()


@pytest.mark.filterwarnings("ignore::niw.FitWarning")
def test_a_likelihood_with_two_modes_is_integrated():
    def either_sign(y):
        return ep.Likelihood(lambda theta: np.logaddexp(-8 * (theta[0] - y) ** 2, -8 * (theta[0] + y) ** 2))

    def robust(y):
        return ep.Likelihood(lambda theta: -2.5 * np.log1p((theta[0] - y) ** 2 / 0.1))

    groups = [*labs(), either_sign(1.5), either_sign(3.0), robust(0.5), robust(9.0)]
    assert (errors_against_brute_force(niw.Niw([0], 2, [[6]], 6), groups) <= 1).all()


def test_a_traced_likelihood_equals_the_built_in_one():
    groups, prior = hard_groups(np.random.default_rng(1), 2, "zeros"), niw.Niw([0, 0], 1, 3 * np.eye(2), 6)

    def traced(g):
        return ep.Likelihood(
            lambda t: np.sum(g.counts * (g.x @ t + g.offset) - np.exp(g.x @ t + g.offset) - gammaln(g.counts + 1))
        )

    ours, theirs = ep.fit(prior, groups), ep.fit(prior, [*map(traced, groups[:5]), *groups[5:]])
    assert ours.niw.kl(theirs.niw) < 1e-5
    assert_allclose(theirs.loo, ours.loo, atol=3e-3)


def test_exactly_known_groups_give_the_conjugate_posterior_at_any_d():
    rng, d = np.random.default_rng(1), 12
    prior, rows, shape = niw.Niw(np.zeros(d), 1, np.eye(d), d + 2), rng.normal(size=(20, d)), 0.5 + np.eye(d)
    found = ep.fit(prior, [ep.Normal(np.eye(d), row, 1e-10 * shape) for row in rows])
    assert found.niw.kl(prior.posterior(rows)) < 1e-7
    assert_allclose(found.log_evidence, prior.ln_marginal_likelihood(rows), atol=1e-4)
    assert_allclose(found.loo[0], prior.posterior(rows[1:]).predictive().logpdf(rows[0]), atol=1e-4)
    assert_allclose(found.group_cov[3], 1e-10 * shape, rtol=1e-4)


@pytest.mark.parametrize("units", [[1, 1], [1e-9, 1e12]])
@pytest.mark.parametrize("shift", [0, 1e7])
def test_the_fit_does_not_depend_on_the_origin_or_the_units(shift, units):
    groups, psi, units = hard_groups(np.random.default_rng(2), 2, "precisions"), 3 * np.eye(2), np.array(units)
    plain = ep.fit(niw.Niw([0, 0], 1, psi, 6), groups)
    moved = [ep.Normal(g.x / units, g.y + g.x.sum(1) * shift, g.cov) for g in groups]
    found = ep.fit(niw.Niw(shift * units, 1, psi * np.outer(units, units), 6), moved)
    back = niw.Niw(found.niw.mu0 / units - shift, found.niw.lam, found.niw.psi / np.outer(units, units), found.niw.nu)
    assert plain.niw.kl(back) < 1e-8
    assert_allclose(found.log_evidence, plain.log_evidence, atol=1e-4)


def test_data_far_from_a_vague_prior():
    near, far = (ep.fit(niw.Niw([-shift], 1e-20, [[2]], 3), labs()) for shift in (0, 1e7))
    assert near.niw.kl(far.niw) < 1e-6


def test_groups_without_rows_change_nothing():
    empty = [
        ep.Normal([], [], []),
        ep.Binomial(np.empty((0, 1)), []),
        ep.Binomial([[1]], [0], [0]),
        ep.Poisson([[0]], [2]),
    ]
    plain, found = ep.fit(ONE, labs()), ep.fit(ONE, labs() + empty)
    assert plain.niw.kl(found.niw) < 1e-8
    assert_allclose(found.loo[6:], [0, 0, 0, stats.poisson(1).logpmf(2)], atol=1e-14)
    t = found.niw.predictive()
    assert_allclose(found.group_cov[6], t.shape * t.df / (t.df - 2), rtol=1e-4)
    assert ep.fit(ONE, []).niw == ONE
    assert pickle.loads(pickle.dumps(found)).niw == found.niw


@pytest.mark.filterwarnings("ignore::niw.FitWarning")
def test_a_variance_that_does_not_exist_is_infinite():
    prior = niw.Niw([0, 0], 1, np.eye(2), 1.5)
    found = ep.fit(prior, [ep.Normal([[1, 0]], [0.3], 1.0)])
    assert found.converged
    assert np.isposinf(found.group_cov).all()


def weak_problem(seed, count):
    rng = np.random.default_rng(seed)
    return niw.Niw([0, 0], 0.1, np.eye(2), 3), [
        ep.Normal(np.eye(2), rng.normal(size=2) * np.sqrt(1 + variances), variances)
        for variances in 10 ** rng.uniform(-1, 1, (count, 2))
    ]


@pytest.mark.filterwarnings("ignore::niw.FitWarning")
def test_without_a_fixed_point_there_is_a_warning_and_no_evidence():
    failed = {
        count: [s for s in range(30 * SEEDS) if not ep.fit(*weak_problem(s, count)).converged] for count in (3, 6, 15)
    }
    print({count: len(seeds) for count, seeds in failed.items()}, "of", 30 * SEEDS)
    assert len(failed[15]) <= 2 * SEEDS
    prior, groups = weak_problem(failed[3][0], 3)
    with pytest.warns(niw.FitWarning, match="did not converge.*Try a prior"):
        found = ep.fit(prior, groups)
    assert (found.log_evidence, found.loo) == (None, None)
    assert fixed_point(prior, groups, [g.y for g in groups], [np.diag(g.cov) for g in groups], 101, step=0.2) is None
    assert ep.fit(niw.Niw([0, 0], 3, 6 * np.eye(2), 9), groups).converged


@pytest.mark.parametrize(
    ("group", "words"),
    [
        (ep.Binomial([[1], [1]], [1, 5], [3, 4]), "group 6, row 1: successes is 5.0, but must be at most"),
        (ep.Binomial([[1], [1]], [1, -1], 3), "group 6, row 1: successes is -1.0"),
        (ep.Poisson([[1], [1]], [0.5, 1]), "group 6, row 0: the count is 0.5"),
        (ep.Poisson([[1], [np.nan]], [0, 1]), "group 6, row 1: x"),
        (ep.Normal([[1], [1]], [0, np.nan], 1), "group 6, row 1: y is NaN"),
        (ep.Normal([[1], [1]], [0, 1], [1, 0]), "group 6, row 1: the variance is 0.0"),
        (ep.Normal([[1], [1]], [0, 1], [[1, 2], [2, 1]]), "group 6, row 1: the covariance is not positive definite"),
        (ep.Normal([[1, 2]], [0], 1), "group 6: x has shape"),
        (ep.Normal([[1], [1]], [0, 1, 2], 1), "group 6: y has shape"),
        (ep.Likelihood(lambda theta: np.log(-1 - theta[0] ** 2)), "group 6: the likelihood"),
        (ep.Likelihood(lambda theta: float(theta[0])), "group 6: float"),
        ((1, 2), "group 6: it is tuple"),
    ],
)
def test_bad_data_name_the_group_and_the_row(group, words):
    with pytest.raises(niw.Error, match=words):
        ep.fit(ONE, [*labs(), group])


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="it needs POSIX signals")
def test_another_thread_runs_and_can_interrupt_a_long_fit():
    rng = np.random.default_rng(1)
    group = ep.Binomial(rng.normal(size=(3000, 10)), rng.integers(0, 2, 3000))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.5, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        ep.fit(niw.Niw(np.zeros(10), 1, np.eye(10), 12), [group] * 500)
    signal.signal(signal.SIGINT, previous)
