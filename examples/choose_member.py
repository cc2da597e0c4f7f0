"""Let `Family.optimize` choose (a11, b11), and measure its choice against the paper's (1/8, 1/4).

    python examples/choose_member.py

Both members have strong order one and cost the same. They see the same Brownian paths on the
Lotka–Volterra test problem, and the error is E(|Δx| + |Δy|) at T = 1 against a far finer solution.
"""

import numpy as np

import kderive as kd

PATHS, START, FINE_STEPS = 1000, [1, 7], 1024
STEPS = (16, 64)

[family] = kd.derive(stages=2, shape="diagonally-implicit")
members = {"the paper's": family.at(a11="1/8", b11="1/4"), "optimized": family.optimize()}

system = kd.models.lotka_volterra()
rng = np.random.default_rng(0)
dW = rng.normal(0, FINE_STEPS**-0.5, (FINE_STEPS, PATHS, len(system.noise)))
dH = rng.normal(0, (12 * FINE_STEPS) ** -0.5, dW.shape)
fine = kd.generate(system, kd.catalog.get("levy-explicit")).load()
reference = fine.integrate(START, 1, 1 / FINE_STEPS, dW=dW, dH=dH, save_at=[1]).z[-1]

# The family's own tableau gives one module, with a11 and b11 as run-time parameters.
module = kd.generate(system, family.tableau).load()

headings = ["a11", "b11", "mean-square", "deterministic", *(f"error, h=1/{n}" for n in STEPS)]
print(f"{'member':12}" + "".join(f"{heading:>15}" for heading in headings))
for name, tableau in members.items():
    a11, b11 = tableau.A[0, 0], tableau.B[0, 0]
    figures = [tableau.error_constant("additive"), tableau.error_constant()]
    for steps in STEPS:
        coarse = dW.reshape(steps, -1, *dW.shape[1:]).sum(axis=1)
        params = {"a11": float(a11), "b11": float(b11)}
        end = module.integrate(START, 1, 1 / steps, dW=coarse, params=params, save_at=[1]).z[-1]
        figures.append(np.abs(end - reference).sum(axis=1).mean())
    print(f"{name:12}{a11!s:>15}{b11!s:>15}" + "".join(f"{float(x):15.3g}" for x in figures))
