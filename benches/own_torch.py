"""The reverse map and the example's training step, as a careful PyTorch user would write them. Nothing is checked."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

Blocks = tuple[Tensor, Tensor, Tensor, Tensor]


def reverse(m1: Tensor, m2: Tensor, m3: Tensor, m4: Tensor) -> Blocks:
    """With this crate's start, and Newton's method in 1/x until it converges."""
    d, lower = m2.shape[-1], torch.linalg.cholesky(-2 * m1)
    covariance, c = torch.cholesky_inverse(lower), 2 * (lower.diagonal(0, -2, -1).log().sum(-1) - m4)
    mu0 = (covariance * m2[:, None]).sum(-1)
    k, edge, steps = d * (d + 1) / 2, d + math.log(d), torch.arange(d)
    far = d * (4 * d * d - 3 * d - 5) / (12 * (k - 2))
    b = far + ((k - 2) / edge - far) * (c / edge).clip(max=1) ** 2
    x = (k - c * b + ((k - c * b) ** 2 + 8 * b * c).sqrt()) / (2 * c)
    for _ in range(20):
        nu, halves = x + (d - 1), (x[:, None] + steps) / 2
        f, slope = c - d * (nu / 2).log() + halves.digamma().sum(-1), halves.polygamma(1).sum(-1) / 2 - d / nu
        x = x - f * x / (slope * x + f)
        if (f.abs() < 1e-8 * x * slope).all():
            break
    nu, lam = x + (d - 1), -d / (2 * m3 + (mu0 * m2).sum(-1))
    eta2 = lam[:, None] * mu0
    return covariance * nu[:, None, None] + eta2[:, :, None] * mu0[:, None], eta2, lam, nu


def moments_and_a(eta1: Tensor, eta2: Tensor, lam: Tensor, nu: Tensor) -> tuple[Blocks, Tensor]:
    """Hand-derived, and A up to a constant."""
    d, mu0 = eta2.shape[-1], eta2 / lam[..., None]
    lower = torch.linalg.cholesky(eta1 - eta2[..., None] * mu0[..., None, :])
    precision, halves = nu[..., None, None] * torch.cholesky_inverse(lower), (nu[..., None] - torch.arange(d)) / 2
    m2, half_ln_det = (
        (precision * mu0[..., None, :]).sum(-1),
        lower.diagonal(0, -2, -1).log().sum(-1) - d / 2 * math.log(2),
    )
    m = -precision / 2, m2, -(d / lam + (mu0 * m2).sum(-1)) / 2, halves.digamma().sum(-1) / 2 - half_ln_det
    return m, halves.lgamma().sum(-1) - nu * half_ln_det - d / 2 * lam.log()


class Trainer:
    """The gradient by m is the natural gradient, so this needs no Fisher product."""

    def __init__(self, prior: Sequence[Tensor], rate: float) -> None:
        self.prior, self.rate, self.prior_a = prior, rate, moments_and_a(*prior)[1]

    def train(self, eta: Sequence[Tensor], x: Tensor) -> tuple[list[Tensor], float]:
        m, a = moments_and_a(*eta)
        m1, m2, m3, m4 = (block.requires_grad_() for block in m)
        likelihoods = ((x @ m1 + m2[:, None]) * x).sum(-1) + (m3 + m4)[:, None] - x.shape[1] / 2 * math.log(2 * math.pi)
        pairs = zip(eta, self.prior, m, strict=True)
        kl = sum(((ours - theirs) * moment).sum() for ours, theirs, moment in pairs) + (self.prior_a - a).sum()
        elbo = (likelihoods.logsumexp(0) - math.log(len(m4))).sum() - kl
        step = torch.autograd.grad(elbo, m)
        return [block + self.rate * change for block, change in zip(eta, step, strict=True)], elbo.item()
