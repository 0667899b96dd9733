"""JAX and PyTorch behind one face, for the tests that hold for both."""

import contextlib
import functools
from dataclasses import dataclass

import jax
import mpmath
import numpy as np
import torch

import niw
import niw.jax
import niw.torch


@dataclass(frozen=True)
class Side:
    name: str
    dtype: str

    @property
    def nx(self):
        return getattr(niw, self.name)

    @property
    def eps(self):
        return np.finfo(self.dtype).eps

    def mode(self):
        return jax.enable_x64(self.dtype == "float64") if self.name == "jax" else contextlib.nullcontext()

    def array(self, x):
        x = np.array(x, self.dtype)
        return jax.numpy.asarray(x) if self.name == "jax" else torch.from_numpy(x)

    def arrays(self, values):
        return tuple(map(self.array, values))

    def niw(self, p):
        return self.nx.Niw(*self.arrays((p.mu0, p.lam, p.psi, p.nu)))

    def rounded(self, values):
        return [np.asarray(x, self.dtype).astype(float) for x in values]

    def grad(self, function):
        return (jax.grad if self.name == "jax" else torch.func.grad)(function)

    def jvp(self, function, x, direction):
        return (jax.jvp if self.name == "jax" else torch.func.jvp)(function, (x,), (direction,))[1]

    def draw(self, p, size, seed):
        if self.name == "jax":
            return p.sample(jax.random.key(seed), size)
        torch.manual_seed(seed)
        return p.rsample(size)


def numpy(x):
    return np.asarray(x.detach() if isinstance(x, torch.Tensor) else x, float)


@functools.cache
def hard_batch(d, seed, eps, count=240):
    """From the edge of ν's domain to 1e6, far from the origin, ill-conditioned and in mixed units."""
    rng, hardest = np.random.default_rng([seed, d]), -np.log10(eps) / 3
    rotations = np.linalg.qr(rng.normal(size=(count, d, d)))[0]
    spectra = 10 ** (rng.uniform(0, hardest, (count, 1)) * rng.uniform(-1, 0, (count, d)))
    roots = 10 ** rng.uniform(-3, 3, (count, d, 1)) * rotations * np.sqrt(spectra)[:, None]
    nu, distance = d - 1 + 10 ** rng.uniform(-2, 6, count), 10 ** rng.uniform(-1, hardest / 1.5, (count, 1))
    mu0 = distance * np.einsum("nij,nj->ni", roots, rng.normal(size=(count, d)))
    psi = roots @ roots.swapaxes(1, 2) * nu[:, None, None]
    return niw.Niw(mu0, 10 ** rng.uniform(-2, 3, count), (psi + psi.swapaxes(1, 2)) / 2, nu)


@functools.cache
def exact_moments(p):
    """By Gauss-Jordan elimination in extended precision, so that they are right to about their last bit."""
    psi, mu0, lam, nu = (np.array(x, np.longdouble) for x in (p.psi, p.mu0, p.lam, p.nu))
    d, ln_det = p.dim, 0
    both = np.concatenate([psi, np.broadcast_to(np.eye(d), psi.shape)], -1)
    for k in range(d):
        ln_det, row = ln_det + np.log(both[:, k, k]), both[:, k] / both[:, k, k, None]
        both = both - both[:, :, k, None] * row[:, None]
        both[:, k] = row
    precision = nu[:, None, None] * (both[..., d:] + both[..., d:].swapaxes(1, 2)) / 2
    m2 = (precision * mu0[:, None]).sum(-1)
    with mpmath.workdps(22):
        sums = [str(sum(mpmath.digamma((mpmath.mpf(each) - i) / 2) + mpmath.ln2 for i in range(d))) for each in p.nu]
    m = -precision / 2, m2, -(d / lam + (m2 * mu0).sum(-1)) / 2, (np.array(sums, np.longdouble) - ln_det) / 2
    return niw.Mean(*(block.astype(float) for block in m))


def errors(found, truth):
    """On the scales of `niw.ParameterErrors`."""
    mu0, lam, psi, nu = (numpy(getattr(found, name)) for name in ("mu0", "lam", "psi", "nu"))
    white = np.linalg.inv(np.linalg.cholesky(truth.psi))
    distance = np.linalg.norm(np.einsum("nij,nj->ni", white, mu0 - truth.mu0), axis=1)
    stretch = np.linalg.eigvalsh(np.nan_to_num(white @ (psi - truth.psi) @ white.swapaxes(1, 2)))
    return (
        distance * np.sqrt(truth.lam * truth.nu),
        abs(lam / truth.lam - 1),
        abs(stretch).max(1),
        abs(nu / truth.nu - 1),
    )


def condition(psi):
    """Of the matrix with a unit diagonal."""
    return np.einsum("...ii,...ii->...", psi, np.linalg.inv(psi))
