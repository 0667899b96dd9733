from pathlib import Path

import numpy as np
import pytest

import niw

ROOT = Path(__file__).parents[2]


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def p():
    return niw.Niw([1, -2, 0.5], 2.5, [[4, 2, -1], [2, 3, 0.5], [-1, 0.5, 2]], 7.5)


@pytest.fixture
def batch(p):
    return niw.Niw(p.mu0 + np.arange(2.0)[:, None, None], [1, 2, 3], p.psi, [[8], [20]])


@pytest.fixture(params=["rust", "arrays"])
def path(request, monkeypatch):
    """Where `niw.jax` and `niw.torch` get the values of the maps."""
    monkeypatch.setenv("NIW_BACKEND", "arrays" if request.param == "arrays" else "")
    return request.param
