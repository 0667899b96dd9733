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


def forward(eta1: Tensor, eta2: Tensor, lam: Tensor, nu: Tensor) -> Blocks:
    d, mu0 = eta2.shape[-1], eta2 / lam[..., None]
    lower = torch.linalg.cholesky(eta1 - eta2[..., None] * mu0[..., None, :])
    precision, halves = nu[..., None, None] * torch.cholesky_inverse(lower), (nu[..., None] - torch.arange(d)) / 2
    m2 = (precision * mu0[..., None, :]).sum(-1)
    half_ln_det = lower.diagonal(0, -2, -1).log().sum(-1) - d / 2 * math.log(2)
    return -precision / 2, m2, -(d / lam + (mu0 * m2).sum(-1)) / 2, halves.digamma().sum(-1) / 2 - half_ln_det


def train(eta: Sequence[Tensor], prior: Sequence[Tensor], x: Tensor, rate: float) -> list[Tensor]:
    m1, m2, m3, m4 = m = [block.requires_grad_() for block in forward(*eta)]
    ln_likelihoods = ((x @ m1 + m2[:, None]) * x).sum(-1) + (m3 + m4)[:, None]
    of_data = torch.autograd.grad(ln_likelihoods.logsumexp(0).sum(), m)
    return [old.lerp(base + new, rate) for old, base, new in zip(eta, prior, of_data, strict=True)]
