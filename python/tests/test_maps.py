import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import niw


def test_reference_cases(root):
    cases = [json.loads(line) for line in (root / "tests/reference/cases.jsonl").read_text().splitlines()]
    assert len(cases) == 160
    for case in cases:
        if case["map"] == "forward":
            found = niw.forward(niw.Natural(**case["input"]))._asdict()
        else:
            answer = niw.reverse(niw.Mean(**case["input"]))
            p = answer.niw
            found = {"mu0": p.mu0, "lambda": p.lam, "psi": p.psi, "nu": p.nu, **answer.natural._asdict()}
        keys = found.keys() & case["expected"].keys()
        assert len(keys) >= 4
        for key in keys:
            assert np.all(np.abs(found[key] - case["expected"][key]) <= case["tolerance"][key]), (case["name"], key)


def misaligned(array):
    copy = np.frombuffer(bytearray(array.nbytes + 1), offset=1).reshape(array.shape)
    copy[...] = array
    return copy


def strided(array):
    return np.stack([array[::-1]] * 2, axis=-1)[::-1, ..., 0]


def read_only(array):
    return np.broadcast_to(array, array.shape)


@pytest.mark.parametrize(
    "form", [np.ndarray.tolist, np.asfortranarray, strided, read_only, misaligned, lambda a: a.astype(">f8")]
)
@pytest.mark.parametrize("part", [np.s_[:], 0])
def test_any_layout_gives_the_same_answer_and_is_left_alone(batch, form, part):
    m = batch[part].mean_parameters()
    given = [form(block.copy()) for block in m]
    assert niw.reverse(given).niw == niw.reverse(m).niw
    for before, after in zip(m, given, strict=True):
        assert_array_equal(before, after)


def test_integers_float32_and_empty_batches():
    m = niw.forward(([[3]], [1], 1, 4))
    assert m.m1.dtype == np.float64
    assert_allclose(niw.reverse([np.float32(block) for block in m], digits=7).niw.nu, 4, rtol=1e-5)
    empty = niw.reverse((np.empty((2, 0, 3, 3)), np.empty((0, 3)), 1, 1))
    assert empty.natural.eta1.shape == (2, 0, 3, 3)
    assert empty.ok.shape == empty.niw.entropy().shape == (2, 0)


def test_a_bad_item_is_located_or_is_nan(batch):
    m = batch.mean_parameters()
    m.m3[1, 2] = 5
    with pytest.raises(niw.Error, match=r"item \[1, 2\]: .*λ < 0") as raised:
        niw.reverse(m)
    assert raised.value.index == (1, 2)
    found = niw.reverse(m, errors="nan")
    assert_array_equal(~found.ok, np.isnan(found.natural.eta4))
    assert found.ok.sum() == 5
    assert_allclose(found.niw[found.ok].nu, [8, 8, 8, 20, 20])
    assert np.isnan(niw.reverse([block[1, 2] for block in m], errors="nan").natural.eta1).all()


def test_the_index_holds_across_pieces(p):
    m = p.mean_parameters()
    m3 = np.full((300, 500), m.m3)
    assert_allclose(niw.reverse(m._replace(m3=m3)).niw.nu, 7.5)
    m3[250, 7] = np.nan
    with pytest.raises(niw.Error, match=r"item \[250, 7\]: m₃ is NaN"):
        niw.reverse(m._replace(m3=m3))


@pytest.mark.parametrize(
    "m",
    [
        None,
        (1, 2, 3),
        ([[1]], 1, 1, 1),
        ([[1, 2], [3]], [1, 2], 1, 1),
        ([[1j]], [1], 1, 1),
        ([["a"]], [1], 1, 1),
        (np.eye(2), [1], 1, 1),
        (np.empty((0, 0)), [], 1, 1),
        ([[-1]], [1], [1, 2], [1, 2, 3]),
        ([[-1]], np.ma.masked_equal([1], 1), -9, -9),
        ([[-1]], [1], None, 10**400),
    ],
)
def test_malformed_input_is_an_error(m):
    for function in (niw.forward, niw.reverse, niw.Niw.from_natural):
        with pytest.raises(niw.Error):
            function(m)


def test_the_check_fails_wrong_answers(p):
    m, candidates = p.mean_parameters(), niw.Niw(p.mu0, p.lam * np.array([1, 1 + 1e-9]), p.psi, p.nu)
    verdict = niw.check(m, candidates)
    assert verdict.passed.tolist() == [True, False]
    assert not verdict
    assert_allclose(verdict.errors.lam[1], 1e-9, rtol=1e-3)
    assert niw.check(m, candidates.natural(), tolerance=2e-9)
    with pytest.raises(niw.Error, match="tolerance"):
        niw.check(m, p, tolerance=-1)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="it needs POSIX signals")
def test_another_thread_runs_and_can_interrupt_a_long_call():
    p = niw.Niw(np.zeros(100), 1, np.eye(100), 200)
    main = threading.get_ident()

    def interrupt():
        time.sleep(0.1)
        signal.pthread_kill(main, signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        p.logpdf(np.broadcast_to(p.mu0, (10**7, 100)), p.psi)
    signal.signal(signal.SIGINT, previous)


def test_printed_moments_are_judged_by_their_digits():
    m = ([[-1.34702, 0.869048], [0.869048, -1.7381]], [61.7024, -86.9048], -1177.96, 0.694974)
    candidates = niw.Niw([10, -20], [2.5, 7.5], [[4, 2], [2, 3.1]], 7.3)
    assert niw.check(m, candidates).passed.tolist() == [False, False]
    verdict = niw.check(m, candidates, digits=6)
    assert verdict.passed.tolist() == [True, False]
    assert verdict.conclusive.tolist() == [True, True]
    assert not niw.check(m, candidates[0], digits=5).conclusive


def test_float32_sets_the_digits():
    p = niw.Niw([30, -20], [70, 0.1], [[4, 2], [2, 3]], [70, 7])
    m = [np.float32(block) for block in p.mean_parameters()]
    found = niw.reverse(m, errors="nan")
    assert found.ok.tolist() == [False, True]
    assert abs(found.niw.lam[1] / 0.1 - 1) < found.rounding_errors.lam[1] < found.resolution[1]
    assert niw.check(m, p)
    assert niw.reverse(m, digits=16).ok.all()


def test_a_printed_distribution_stays_in_the_domain():
    p = niw.Niw([0, 0], 1, [[1, 1 - 1e-12], [1 - 1e-12, 1]], 1 + 1e-12)
    assert eval(repr(p), {"Niw": niw.Niw}) == p


@pytest.mark.parametrize(("d", "count"), [(2, 300_001), (9, 20_000), (40, 900)])
def test_threads_give_the_same_results_and_the_first_error(d, count):
    p = niw.Niw(np.ones(d), 2, np.eye(d) + 0.5, d + np.linspace(1, 50, count))
    eta = p.natural()
    m = niw.forward(eta, threads=3)
    assert all(np.array_equal(*pair) for pair in zip(m, niw.forward(eta), strict=True))
    assert np.array_equal(niw.reverse(m, threads=2).niw.psi, niw.reverse(m).niw.psi)
    assert niw.check([block[:5000] for block in m], p[:5000], threads=2)
    m.m4[[count // 2, -1]] = np.nan
    with pytest.raises(niw.Error, match=rf"item \[{count // 2}\]"):
        niw.reverse(m, threads=4)
    with pytest.raises(niw.Error, match="threads is 0"):
        niw.forward(eta, threads=0)


def test_the_environment_caps_the_instructions():
    def chosen(cap):
        command = [sys.executable, "-P", "-c", "import niw; print(niw.instruction_set())"]
        done = subprocess.run(
            command, env=os.environ | {"NIW_INSTRUCTIONS": cap}, capture_output=True, text=True, check=False
        )
        return done.stdout.strip() or done.stderr

    assert chosen("scalar") == "scalar" != chosen("avx512") == chosen("")
    assert chosen("avx2") in ("avx2", "neon")
    assert "must be avx512, avx2, neon or scalar" in chosen("sse")


def test_an_error_has_a_kind_that_survives_pickling():
    for call, kind in [
        (lambda: niw.Niw([0], -1, [[1]], 3), "invalid-input"),
        (lambda: niw.reverse(([[0.75]], [1.5], -1.0, [0.1, 0.1])), "infeasible"),
        (lambda: niw.empirical_bayes([[1.0], [2.0], [4.0]]), "undetermined"),
        (lambda: niw.Family(lambda a: a // 2).forward({"a": 1.0}), "unsupported"),
    ]:
        with pytest.raises(niw.Error) as raised:
            call()
        assert raised.value.kind == pickle.loads(pickle.dumps(raised.value)).kind == kind


@pytest.mark.parametrize("shape", [(), (1,), (5,), (2, 3)])
@pytest.mark.parametrize(
    "layout",
    [lambda a: np.array(a, order="F"), lambda a: np.stack([a, a], axis=-1)[..., 0]],
    ids=["fortran", "strided"],
)
def test_the_layout_in_memory_changes_nothing(shape, layout):
    nu = 5 + np.arange(np.prod(shape)).reshape(shape)
    p = niw.Niw([1, -2], 2.5, [[4, 2], [2, 3]], nu)
    eta, rows = p.natural(), np.array([[1.0, 2], [3, 5], [0, 1]])
    m = niw.forward(eta)
    for found, expected in zip(niw.forward([layout(block) for block in eta]), m, strict=True):
        assert_allclose(found, expected, rtol=1e-14)
    assert_allclose(niw.reverse([layout(block) for block in m]).niw.nu, nu, rtol=1e-11)
    assert_allclose(p.posterior(layout(rows)).psi, p.posterior(rows).psi, rtol=1e-14)


def test_natural_parameters_and_the_statistic_against_numpy(batch):
    for p in (batch, niw.Niw.from_natural(batch.natural()), niw.reverse(batch[0].mean_parameters()).niw):
        outer = p.mu0[..., :, None] * p.mu0[..., None, :]
        assert_allclose(p.natural().eta1, p.psi + p.lam[..., None, None] * outer)
    with pytest.raises(niw.Error, match=r"item \[1\].*overflow"):
        niw.Niw([[1], [1e200]], 1, [[1]], 3).natural()
    mu, sigma = batch.sample(rng=1)
    s = niw.statistic(mu, sigma)
    assert_allclose(s.m2, np.linalg.solve(sigma, mu[..., None])[..., 0])
    assert_allclose(s.m4, -np.linalg.slogdet(sigma)[1] / 2)
