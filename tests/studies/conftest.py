import numpy as np
import pytest
import sympy as sp

import kderive as kd


@pytest.fixture(scope="session")
def lotka_volterra():
    return kd.models.lotka_volterra()


@pytest.fixture(scope="session")
def scheme4(lotka_volterra):
    return kd.generate(lotka_volterra, "scheme4").load()


@pytest.fixture(scope="session")
def levy(lotka_volterra):
    return kd.generate(lotka_volterra, "levy-explicit").load()


@pytest.fixture(scope="session")
def euler(lotka_volterra):
    return kd.generate(lotka_volterra, "euler-maruyama").load()


@pytest.fixture(scope="session")
def canonical():
    """Build a system from a function that takes (p, q, t) to its Hamiltonians."""

    def build(hamiltonians):
        p, q, t = sp.symbols("p q t", real=True)
        H0, *noise = hamiltonians(p, q, t)
        structure = kd.Structure([p, q], K=[[0, 1], [-1, 0]])
        return kd.System(structure, H0, noise, darboux=[p, q], time=t if H0.has(t) else None)

    return build


@pytest.fixture(scope="session")
def kubo():
    return kd.generate(kd.models.kubo_oscillator(), "midpoint").load()


@pytest.fixture(scope="session")
def kubo_solution():
    def solution(z0, t, W):
        turned = (z0[:, 0] + 1j * z0[:, 1]) * np.exp(1j * (t + W[:, 0] / 2))
        return np.column_stack([turned.real, turned.imag])

    return solution
