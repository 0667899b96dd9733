import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from jax.scipy.special import multigammaln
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


def test_a_second_derivative_is_refused_and_not_zero(p):
    m = p.mean_parameters()
    with pytest.raises(ValueError, match="JVP"):
        jax.grad(jax.grad(lambda m3: niw.jax.reverse(m._replace(m3=m3)).eta3))(m.m3)


def test_32_bit_mode_is_refused_and_jax_is_optional():
    script = """
import sys, niw
assert not {"jax", "matplotlib", "scipy", "xarray"} & set(sys.modules)
import niw.jax
niw.jax.forward(([[3]], [1], 1, 4))
"""
    done = subprocess.run([sys.executable, "-I", "-c", script], capture_output=True, text=True, check=False)
    assert "niw.Error: niw.jax needs 64-bit mode" in done.stderr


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
