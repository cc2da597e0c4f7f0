import random
from itertools import combinations

import sympy as sp

from kderive.algebra.calculus import Differentiator
from kderive.geometry import tensors

Z = sp.symbols("x y z w")


def test_the_ring_and_the_expressions_agree_on_the_jacobi_identity():
    rng, a, outcomes = random.Random(0), sp.Symbol("a"), []
    for _ in range(60):
        B = {
            (i, j): rng.choice([a, 2, sp.S.Half]) * Z[i] * Z[j]
            for i, j in combinations(range(4), 2)
        }
        pair = rng.choice(list(B))
        B[pair] += rng.choice([0, 1, Z[pair[0]] * Z[pair[1]], rng.choice(Z) ** 2])
        residuals = tensors.jacobiator(B, Differentiator(Z)).values()
        outcomes.append(all(sp.expand(residual) == 0 for residual in residuals))
        assert tensors.is_polynomial_poisson(B, Z) == outcomes[-1]
    assert 10 < sum(outcomes) < 50


def test_the_ring_leaves_other_entries_to_the_zero_test():
    for entry in [1 / Z[0], sp.sqrt(Z[0]), sp.exp(Z[0]), sp.pi * Z[0], (Z[0] + Z[1]) ** 2]:
        assert not tensors.is_polynomial_poisson({(0, 1): entry}, Z)
