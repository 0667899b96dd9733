"""Each long call stops when it is interrupted. An alarm stands in for Ctrl-C, and the call would otherwise take minutes."""

import os
import subprocess
import sys

import pytest

PREAMBLE = """
import signal, time, warnings
import numpy as np
import niw
from niw import ep, families as f, hierarchical as h, updates

warnings.simplefilter("ignore")
rng = np.random.default_rng(1)
wide = niw.Niw(np.zeros(150), 1, np.eye(150), 160)
many = niw.Niw(np.zeros((3000, 30)), 1, np.eye(30), 40)
groups = [h.Binomial(rng.normal(size=(30, 3)), rng.integers(0, 2, 30)) for _ in range(3000)]
signal.signal(signal.SIGALRM, signal.default_int_handler)
"""

CALLS = {
    "sample": ("", "wide.sample(2000)"),
    "logpdf": ("x = np.broadcast_to(np.eye(150), (1500, 150, 150))", "wide.logpdf(np.zeros(150), x)"),
    "kl": ("", "many.kl(many)"),
    "posterior": ("x = rng.normal(size=(5000, 30))", "many.posterior(x)"),
    "one large matrix": ("x = np.eye(4000)", "niw.Niw(np.zeros(4000), 1, x, 4100)"),
    "reverse": ("m = many.mean_parameters()", "niw.reverse(m)"),
    "fit": ("x = many[0].sample(10_000)", "niw.fit(mean=x[0], cov=x[1])"),
    "fit a mixture": ("x = many[0].sample(5_000)", "niw.fit(mean=x[0], cov=x[1], components=8)"),
    "a mixture's posterior": (
        "x, m = rng.normal(size=(5000, 30)), niw.Mixture(np.ones(3000) / 3000, many)",
        "m.posterior(x)",
    ),
    "empirical Bayes": (
        "x, g = rng.normal(size=(200_000, 8)), np.arange(200_000) // 4",
        "niw.empirical_bayes(x + g[:, None] % 3, g)",
    ),
    "EP": ("", "ep.fit(niw.Niw(np.zeros(3), 1, np.eye(3), 5), groups)"),
    "the sampler": ("", "h.sample(groups, draws=50_000)"),
    "a Wishart's draws": ("", "f.Wishart(np.eye(100), 110).sample(5000)"),
    "a Wishart's density": (
        "x = np.broadcast_to(np.eye(100), (5000, 100, 100))",
        "f.Wishart(np.eye(100), 110).logpdf(x)",
    ),
    "derive": ("", "updates.derive(lambda x: time.sleep(0.01) or -x * x, {'x': f.Normal(0, 1)})"),
    "a density": ("", "f.Density(lambda x: time.sleep(0.01) or -x * x).logpdf(0)"),
}


@pytest.mark.skipif(sys.platform == "win32", reason="it needs an alarm")
@pytest.mark.parametrize("name", CALLS)
def test_an_interrupt_ends_a_call(name):
    """`bash python/test -s -n0 -k interrupt_ends` prints each delay."""
    setup, call = CALLS[name]
    program = f"""{PREAMBLE}
{setup}
signal.setitimer(signal.ITIMER_REAL, 0.4)
began = time.perf_counter()
try:
    while True:
        {call}
except KeyboardInterrupt:
    print(f"{{time.perf_counter() - began - 0.4:.2f}} s")
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run(
        [sys.executable, "-P", "-c", program], capture_output=True, text=True, timeout=120, env=environment, check=False
    )
    print(f"\n{name}: {run.stdout.strip()}")
    assert run.returncode == 0 and run.stdout.endswith(" s\n"), run.stderr
