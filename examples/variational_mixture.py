"""A variational mixture of three normals for the penguins' four measurements, trained by natural gradient in PyTorch.

Each component's (μ, Σ) has an NIW prior and an NIW approximate posterior. The weights are equal, and the species are used
only to judge the result.
"""

import math
from pathlib import Path

import niw
import niw.torch as nx
import numpy as np
import torch

COMPONENTS, STEPS, RATE = 3, 60, 0.5


def penguins() -> tuple[torch.Tensor, torch.Tensor]:
    """The standardised measurements of the complete rows, and the number of each one's species."""
    path = Path(__file__).parent / "data/penguins.csv"
    rows = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=(2, 3, 4, 5))
    names, kept = np.loadtxt(path, str, delimiter=",", skiprows=1, usecols=0), ~np.isnan(rows).any(1)
    x = torch.tensor(rows[kept], dtype=torch.float32)
    return (x - x.mean(0)) / x.std(0), torch.tensor(np.unique(names[kept], return_inverse=True)[1])


def elbo(eta: niw.Natural, prior: nx.Niw, x: torch.Tensor) -> torch.Tensor:
    """The evidence lower bound (ELBO), in which each row's assignment is at its optimum."""
    q = nx.Niw.from_natural(eta)
    bound: torch.Tensor = (q.expected_ln_likelihood(x).logsumexp(0) - math.log(COMPONENTS)).sum() - q.kl(prior).sum()
    return bound


def train(eta: niw.Natural, prior: niw.Natural, x: torch.Tensor) -> niw.Natural:
    """One step up the ELBO. The natural gradient is the gradient by the mean parameters m, and that of the KL is η − prior."""
    m1, m2, m3, m4 = m = [block.requires_grad_() for block in nx.forward(eta)]
    ln_likelihoods = ((x @ m1 + m2[:, None]) * x).sum(-1) + (m3 + m4)[:, None]
    of_data = torch.autograd.grad(ln_likelihoods.logsumexp(0).sum(), m)
    return niw.Natural(*(old.lerp(base + new, RATE) for old, base, new in zip(eta, prior, of_data, strict=True)))


def start(x: torch.Tensor) -> tuple[niw.Natural, nx.Niw]:
    """Each component begins with a third of the birds, in order of bill length less flipper length."""
    prior = nx.Niw(torch.zeros(4), 0.1, torch.eye(4), 6)
    thirds = x[(x[:, 0] - x[:, 2]).argsort()].reshape(COMPONENTS, -1, 4)
    return prior.posterior(thirds).natural(), prior


def main() -> tuple[list[float], float]:
    x, species = penguins()
    (eta, prior), bounds = start(x), []
    for _ in range(STEPS):
        bounds.append(float(elbo(eta, prior, x)))
        eta = train(eta, prior.natural(), x)
    component = nx.Niw.from_natural(eta).expected_ln_likelihood(x).argmax(0)
    counts = torch.bincount(component * 3 + species, minlength=9).reshape(COMPONENTS, 3)
    agreement = float(counts.max(0).values.sum() / len(x))
    print(f"The ELBO rose from {bounds[0]:.1f} to {bounds[-1]:.1f}. Components by species:\n{counts.numpy()}")
    return bounds, agreement


if __name__ == "__main__":
    main()
