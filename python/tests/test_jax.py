import math
import re
import runpy
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from jax.scipy.special import multigammaln
from jax.test_util import check_grads
from numpy.testing import assert_allclose

import niw
import niw.jax

jax.config.update("jax_enable_x64", True)


def log_partition(eta):
    eta1, eta2, eta3, eta4 = eta
    d, psi = len(eta2), (eta1 + eta1.T) / 2 - jnp.outer(eta2, eta2) / eta3
    normal = d / 2 * jnp.log(2 * jnp.pi / eta3)
    return normal + eta4 / 2 * (d * jnp.log(2) - jnp.linalg.slogdet(psi)[1]) + multigammaln(eta4 / 2, d)


def on_vectors(function, like):
    flat, unravel = ravel_pytree(like)
    return (lambda x: ravel_pytree(function(unravel(x)))[0]), flat


@pytest.mark.parametrize("jacobian", [jax.jacfwd, jax.jacrev])
def test_against_jax_s_own_derivatives_of_a(p, jacobian):
    theirs, eta = on_vectors(jax.grad(log_partition), p.natural())
    forward, _ = on_vectors(niw.jax.forward, p.natural())
    reverse, m = on_vectors(niw.jax.reverse, p.mean_parameters())
    assert_allclose(jax.jit(forward)(eta), theirs(eta), rtol=1e-12)
    assert_allclose(jax.jit(reverse)(m), eta, rtol=1e-12)
    fisher = jax.jacfwd(theirs)(eta)
    assert_allclose(jax.jit(jacobian(forward))(eta), fisher, rtol=1e-9, atol=1e-10)
    assert_allclose(jacobian(reverse)(m), np.linalg.pinv(fisher, rcond=1e-12), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", ["forward", "reverse"])
def test_gradients_of_batches_against_differences(batch, name):
    function = getattr(niw.jax, name)
    mapped, x = on_vectors(jax.vmap(function), batch.natural() if name == "forward" else batch.mean_parameters())
    weights, direction = np.random.default_rng(1).normal(size=(2, len(x)))
    loss, step = jax.jit(lambda x: mapped(x) @ weights), 1e-8
    by_differences = (loss(x + step * direction) - loss(x - step * direction)) / (2 * step)
    assert_allclose(jax.jit(jax.grad(loss))(x) @ direction, by_differences, rtol=1e-4)


def test_vmap_of_grad_with_shared_blocks_and_a_bad_item(p):
    m = p.mean_parameters()
    values, slopes = jax.vmap(jax.value_and_grad(lambda m3: niw.jax.reverse(m._replace(m3=m3)).eta3))(
        jnp.array([m.m3, 5.0])
    )
    assert_allclose(values, [2.5, np.nan])
    assert_allclose(slopes, [2 * 2.5**2 / 3, np.nan])


def test_check_grads_at_order_2(path):
    p = niw.Niw([0.3, -0.2], 1.5, [[2, 0.5], [0.5, 1]], 4.5)
    for function, at in [
        (lambda *eta: niw.jax.forward(eta), p.natural()),
        (lambda *m: niw.jax.reverse(m), p.mean_parameters()),
    ]:
        check_grads(jax.jit(function), tuple(map(jnp.asarray, at)), order=2, eps=1e-6)


def test_check_grads_of_the_distribution():
    def function(*parameters):
        q = niw.jax.Niw(*parameters)
        return q.posterior(q.sample(jax.random.key(1), 2)[0]).kl(q)

    at = tuple(map(jnp.asarray, ([0.3, -0.2], 1.5, [[2, 0.5], [0.5, 1]], 4.5)))
    check_grads(jax.jit(jax.grad(function, (0, 1, 2, 3))), at, order=1, modes=["fwd"], eps=1e-6)
    check_grads(jax.jit(function), at, order=1, modes=["fwd"], eps=1e-6)


def test_vmap_scan_and_pytrees(path, batch):
    m, ours = batch.mean_parameters(), niw.jax.Niw(batch.mu0, batch.lam, batch.psi, batch.nu)
    assert_allclose(jax.vmap(niw.jax.estimate, in_axes=1)(m).niw.nu, batch.nu.T)
    _, found = jax.lax.scan(
        lambda last, p: (niw.jax.Niw.from_mean(p.mean_parameters()), p.kl(last)),
        jax.tree.map(lambda x: x[0], ours),
        ours,
    )
    assert_allclose(found[1], batch[1].kl(batch[0]))
    with pytest.raises(niw.Error, match="m1 has shape"):
        jax.jit(niw.jax.reverse)(m._replace(m1=m.m1[..., :2]))


def test_rust_serves_only_a_program_that_runs_on_the_cpu(p, monkeypatch):
    m = jax.tree.map(jnp.asarray, tuple(p.mean_parameters()))

    def program(m):
        q = niw.jax.Niw.from_natural(niw.jax.reverse(niw.jax.forward(niw.jax.reverse(m))))
        return q.entropy() + q.sample(jax.random.key(0))[0].sum()

    def text(platform):
        return jax.jit(jax.value_and_grad(program)).trace(m).lower(lowering_platforms=(platform,)).as_text()

    assert "niw_map" in text("cpu")
    assert "niw_map" not in text("cuda")
    exported = jax.export.export(jax.jit(jax.value_and_grad(program)))(m)
    assert_allclose(exported.call(m)[0], program(m), rtol=1e-10)
    monkeypatch.setenv("NIW_BACKEND", "arrays")
    assert "niw_map" not in jax.jit(lambda m: niw.jax.reverse(m)).lower(m).as_text()
    monkeypatch.setenv("NIW_BACKEND", "array")
    with pytest.raises(niw.Error, match="NIW_BACKEND"):
        niw.jax.reverse(m)


def test_no_call_of_lapack_is_large_enough_to_hang_the_pool_of_threads():
    roots = np.random.default_rng(1).normal(size=(3, 1001, 6, 9))
    psi = roots @ roots.swapaxes(-1, -2)
    slope = jax.jit(jax.vmap(jax.grad(lambda psi: niw.jax.Niw(np.zeros(6), 1, psi, 9).entropy().sum())))
    shapes = re.findall(r"@lapack_\w+\(.* -> \(?tensor<([\dx]+)xf64>", slope.lower(psi).as_text())
    assert 100_000 < max(6 * math.prod(map(int, shape.split("x"))) for shape in shapes) < 200_000
    assert_allclose(slope(psi), 4 * np.linalg.inv(psi), atol=1e-9)


def test_a_gradient_under_shard_map(path):
    script = """
import jax, numpy as np, niw, niw.jax as nx
jax.config.update("jax_num_cpu_devices", 2)
P, mesh = jax.sharding.PartitionSpec, jax.sharding.Mesh(jax.devices(), ["items"])
m = niw.Niw([1, 2], 3, np.eye(2), np.linspace(4, 9, 6)).mean_parameters()
def each(shared, m1, m2, m4):
    eta = nx.reverse((m1, m2, shared, m4))
    return nx.forward(eta._replace(eta4=9.0)).m4 + nx.Niw.from_natural(eta).kl(nx.Niw([0, 0], 1, np.eye(2), 4))
sharded = jax.shard_map(each, mesh=mesh, in_specs=(P(), *[P("items")] * 3), out_specs=P("items"))
slopes = [jax.jit(jax.grad(lambda *x: f(*x).sum(), (0, 3)))(-30.0, m.m1, m.m2, m.m4) for f in (each, sharded)]
assert np.allclose(*map(np.hstack, slopes), rtol=1e-4, atol=1e-5) and slopes[0][0].dtype == np.float32
"""
    subprocess.run([sys.executable, "-P", "-c", script], check=True)


def test_types(p):
    half = niw.jax.Niw(*(jnp.asarray(x, jnp.bfloat16) for x in (p.mu0, p.lam, p.psi, p.nu)))
    assert half.entropy().dtype == jnp.bfloat16
    assert_allclose(float(half.entropy()), p.entropy(), rtol=2**-8)
    single = [jnp.float32(block) for block in p.mean_parameters()]
    assert (niw.jax.reverse(single).eta1.dtype, niw.jax.estimate(single).natural.eta1.dtype) == (
        jnp.float64,
        jnp.float32,
    )


def test_the_frameworks_are_optional():
    script = 'import sys, niw; assert not {"jax", "matplotlib", "scipy", "torch", "xarray"} & set(sys.modules)'
    subprocess.run([sys.executable, "-P", "-c", script], check=True)


def test_stochastic_ep_ends_at_the_fixed_point(root):
    found = runpy.run_path(root / "examples/stochastic_ep.py")["main"]()
    fixed = niw.Niw([252.20256, 9.71258], 13.497993, [[4287.106, 285.6912], [285.6912, 384.6914]], 12.914640)
    assert fixed.kl(niw.Niw(found.mu0, found.lam, found.psi, found.nu)) < 0.05


def test_float32_moments_are_nan_where_seven_digits_fix_no_answer():
    p = niw.Niw([30, -20], [70, 0.1], [[4, 2], [2, 3]], [70, 7])
    m = [jnp.float32(block) for block in p.mean_parameters()]
    assert_allclose(jax.jit(niw.jax.reverse)(m).eta3, [np.nan, 0.1], rtol=1e-3)


def test_an_unused_item_without_an_answer_leaves_a_shared_gradient_alone(p):
    def used(shared, nu):
        return niw.jax.forward(p.natural()._replace(eta3=shared, eta4=np.array(nu))).m4[0]

    assert jax.grad(used)(2.5, [7.5, -1]) == jax.grad(used)(2.5, [7.5]) != 0


def test_64_bit_mode_may_be_a_context():
    script = """
import jax, numpy as np, niw, niw.jax
p = niw.Niw([1, 2], 3, np.eye(2), np.linspace(4, 9, 3000))
with jax.enable_x64(True):
    trip = jax.jit(lambda eta: niw.jax.reverse(niw.jax.forward(jax.tree.map(lambda x: x * 1.0, eta))).eta4)
    for _ in range(30):
        assert np.allclose(trip(p.natural()), p.nu, rtol=1e-10, atol=0)
"""
    subprocess.run([sys.executable, "-P", "-c", script], check=True)
