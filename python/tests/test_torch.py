"""What is particular to PyTorch: its modes, and its three ways to give a zero derivative in silence."""

import runpy

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch.autograd import forward_ad, gradcheck, gradgradcheck

import niw
import niw.torch as nx

P = niw.Niw([0.3, -0.2], 1.5, [[2, 0.5], [0.5, 1]], 4.5)
ROWS = [[0.1, 0.4], [1, -1]]
V = (np.eye(2) + 0.1, [0.1, 0.2], 0.3, 1.0)


def tensors(blocks, **options):
    return tuple(torch.tensor(np.array(block), dtype=torch.float64, **options) for block in blocks)


def of_the_distribution(*parameters):
    q = nx.Niw(*parameters)
    later = q.posterior(ROWS)
    return later.kl(q) + q.entropy() + q.ln_marginal_likelihood(ROWS) + q.expected_ln_likelihood(ROWS).sum()


def of_draws(*parameters):
    torch.manual_seed(1)
    q = nx.Niw(*parameters)
    mu, sigma = q.rsample(2)
    return q.log_prob((mu, sigma)) + q.predictive().logpdf(mu)


@pytest.mark.parametrize(
    ("function", "at"),
    [
        (lambda *eta: tuple(nx.forward(eta)), P.natural()),
        (lambda *m: tuple(nx.reverse(m)), P.mean_parameters()),
        (of_the_distribution, (P.mu0, P.lam, P.psi, P.nu)),
        (of_draws, (P.mu0, P.lam, P.psi, P.nu)),
    ],
)
def test_gradcheck_and_gradgradcheck(path, function, at):
    at = tensors(at, requires_grad=True)
    assert gradcheck(function, at, check_forward_ad=True)
    assert gradgradcheck(function, at, check_fwd_over_rev=True)


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad])
def test_forward_mode_is_not_zero(path, mode):
    expected = niw.inverse_fisher_product(P.natural(), V).eta4
    with mode():
        assert_allclose(torch.func.jvp(nx.reverse, (tensors(P.mean_parameters()),), (tensors(V),))[1].eta4, expected)
        with forward_ad.dual_level():
            eta = list(map(forward_ad.make_dual, tensors(P.natural()), tensors(V)))
            assert_allclose(forward_ad.unpack_dual(nx.forward(eta).m4).tangent, niw.fisher_product(P.natural(), V).m4)


def test_nested_forward_mode_is_not_zero(path):
    m1, m2, m3, m4 = tensors(niw.forward(([[6.5, -3], [-3, 13]], [2.5, -5], 2.5, 7.5)))
    second = torch.func.jacfwd(torch.func.jacfwd(lambda m4: nx.reverse((m1, m2, m3, m4)).eta4))
    assert_allclose(second(m4), 274.19598501877)


def test_inference_mode_gives_no_zero_and_leaves_nothing_behind(path):
    with torch.inference_mode():
        eta = tensors(P.natural())
        assert_allclose(nx.forward(eta).m4, P.mean_parameters().m4)
        assert_allclose(nx.fisher_product(eta, V).m4, niw.fisher_product(P.natural(), V).m4)
        assert_allclose(nx.reverse(nx.Niw.from_natural(eta).mean_parameters()).eta4, 4.5)
    eta = tensors(P.natural(), requires_grad=True)
    assert_allclose(torch.autograd.grad(nx.log_partition(eta), eta)[3], P.mean_parameters().m4)


def test_vmap_and_the_names_of_torch_distributions(batch):
    found = torch.func.vmap(nx.estimate)(tensors(batch.mean_parameters()))
    assert_allclose(found.niw.nu, batch.nu)
    q = nx.Niw(torch.zeros(3, requires_grad=True), 1, torch.eye(3), 5)
    assert_allclose(
        torch.distributions.kl_divergence(found.niw, q).detach(), batch.kl(niw.Niw(np.zeros(3), 1, np.eye(3), 5))
    )
    assert q.rsample()[0].requires_grad and not q.sample()[0].requires_grad


def loss(m1, m2, m3, m4):
    found = nx.estimate((m1, m2, m3, m4))
    prior = nx.Niw(torch.zeros_like(m2), 1.0, -m1.detach(), 5.0)
    return (found.niw.kl(prior) + nx.forward(found.natural).m3 + found.niw.rsample()[0].sum() * 0)[0]


@pytest.mark.parametrize(
    ("function", "backend"), [(loss, "aot_eager"), (lambda *m: nx.reverse(m).eta1[0].sum(), "inductor")]
)
def test_a_full_graph_compiles_with_gradients(function, backend):
    m = tensors(P.mean_parameters()._replace(m3=[-1.5, 3.0]), requires_grad=True)
    compiled = torch.compile(function, fullgraph=True, backend=backend)
    for ours, eager in zip(*(torch.autograd.grad(f(*m), m) for f in (compiled, function)), strict=True):
        assert_allclose(ours, eager, rtol=1e-9, equal_nan=False)


def test_the_device_and_the_type_are_kept():
    m = tuple(x.to("meta", torch.float32).requires_grad_() for x in tensors(P.mean_parameters()._replace(m3=[-2, -3])))
    value = loss(*m) + of_the_distribution(m[1], 1.0, m[0], 5.0)
    for x in (value, *torch.autograd.grad(value, m), *nx.inverse_fisher_product(m, V)):
        assert (x.device.type, x.dtype) == ("meta", torch.float32)
    half = nx.estimate([x.half() for x in tensors(P.mean_parameters())])
    assert half.niw.nu.dtype == torch.float16
    assert abs(half.niw.nu / 4.5 - 1) < half.rounding_errors.nu < 0.02


def test_the_variational_mixture_finds_the_species(root):
    bounds, agreement = runpy.run_path(root / "examples/variational_mixture.py")["main"]()
    assert (np.diff(bounds) > -0.01).all() and agreement > 0.9
