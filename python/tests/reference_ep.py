"""EP by brute force: Student's t times the likelihood on a dense grid. It shares no integration with the crate."""

import numpy as np
from scipy.special import digamma, gammaln, log_expit

import niw
from niw import ep


def ln_likelihood(group, theta):
    """At the columns of theta."""
    if isinstance(group, ep.Likelihood):
        return group.function(theta)
    x, y, more = (np.asarray(value, float) for value in vars(group).values())
    predictor, y, more = x @ theta, y[:, None], np.broadcast_to(more, y.shape)[:, None]
    if isinstance(group, ep.Normal):
        return -((y - predictor) ** 2 / more + np.log(2 * np.pi * more)).sum(0) / 2
    if isinstance(group, ep.Poisson):
        return (y * (predictor + more) - np.exp(np.minimum(predictor + more, 500)) - gammaln(y + 1)).sum(0)
    ways = gammaln(more + 1) - gammaln(y + 1) - gammaln(more - y + 1)
    return (y * log_expit(predictor) + (more - y) * log_expit(-predictor) + ways).sum(0)


def grid(group, mean, cov, points):
    """Nodes that reach hundreds of standard deviations, and their log weights with the likelihood."""
    t, step = np.linspace(-8.5, 8.5, points, retstep=True)
    ts, factor = np.reshape(np.meshgrid(*[t] * len(mean)), (len(mean), -1)), np.linalg.cholesky(cov) / 5
    theta = mean[:, None] + factor @ np.sinh(ts)
    return theta, np.log(step * np.cosh(ts)).sum(0) + np.log(np.diag(factor)).sum() + ln_likelihood(group, theta)


def tilted(p, theta, ln_weights):
    d, u, c = p.dim, theta - p.mu0[:, None], p.lam / (p.lam + 1)
    precision, ln_det, nu = np.linalg.inv(p.psi), np.linalg.slogdet(p.psi)[1], p.nu + 1
    pulled = precision @ u
    r = 1 + c * (u * pulled).sum(0)
    ln_t = gammaln(nu / 2) - gammaln((nu - d) / 2) + (d * np.log(c / np.pi) - ln_det - nu * np.log(r)) / 2
    top = (ln_t + ln_weights).max()
    w = np.exp(ln_t + ln_weights - top)
    ln_z, w = top + np.log(w.sum()), w / w.sum()
    about_mu0 = niw.reverse(
        (
            -nu / 2 * (precision - c * (pulled * w / r) @ pulled.T),
            nu / (p.lam + 1) * pulled @ (w / r),
            -(d / (p.lam + 1) + nu / (p.lam + 1) ** 2 / c * w @ (1 - 1 / r)) / 2,
            (d * np.log(2) - ln_det - w @ np.log(r) + digamma((nu - np.arange(d)) / 2).sum()) / 2,
        )
    ).niw
    mean = theta @ w
    sd = np.sqrt((theta - mean[:, None]) ** 2 @ w)
    return niw.Niw(about_mu0.mu0 + p.mu0, about_mu0.lam, about_mu0.psi, about_mu0.nu), ln_z, mean, sd


def log_partition(p):
    return (
        niw.special.multigammaln(p.nu / 2, p.dim) - (p.dim * np.log(p.lam) + p.nu * np.linalg.slogdet(p.psi / 2)[1]) / 2
    )


def fixed_point(prior, groups, means, covs, points, step=0.5, sweeps=400):
    """The NIW, the log evidence, and each group's loo, mean and sd; or None. The moments only place the grids."""
    d, grids = prior.dim, [grid(*each, points) for each in zip(groups, means, covs, strict=True)]

    def flat(p):
        return np.concatenate([np.ravel(block) for block in p.natural()])

    def proper(eta):
        return niw.Niw.from_natural((eta[: d * d].reshape(d, d), eta[d * d : -2], eta[-2], eta[-1]))

    sites = np.zeros((len(groups), d * d + d + 2))
    for _ in range(sweeps):
        found, moved = [], 0
        for j, nodes in enumerate(grids):
            whole = flat(prior) + sites.sum(0)
            try:
                cavity = proper(whole - sites[j])
                target, *summary = tilted(cavity, *nodes)
            except niw.Error:
                return None
            moved += target.kl(proper(whole))
            sites[j] += step * (flat(target) - whole)
            found.append((summary[0] + log_partition(cavity), *summary))
        if moved < 1e-10:
            p, (terms, loo, mean, sd) = proper(flat(prior) + sites.sum(0)), map(np.array, zip(*found, strict=True))
            return p, (1 - len(groups)) * log_partition(p) - log_partition(prior) + terms.sum(), loo, mean, sd
    return None
