"""A model from your own energies: a tapered cantilever with a cubic spring at its tip."""

import sympy as sp

from resonaut.derive import from_energies, generate
from resonaut.runtime import Solver

s, t, Omega, c, k, F = sp.symbols("s t Omega c k F")
v = sp.Function("v")(s, t)
depth, tip = 1 - s / 2, v.subs(s, 1)

model = from_energies(
    {v: {"a": s**2, "b": s**3}},
    kinetic=depth * v.diff(t) ** 2 / 2,
    potential=depth**3 * v.diff(s, 2) ** 2 / 2 + k * tip**4 / 4,
    dissipation=c * v.diff(t) ** 2 / 2,
    work=F * sp.cos(Omega * t) * tip,
    parameters={"c": 0.05, "k": 1, "F": 0.02},
    drive="F",
)
print(model)
print(Solver(generate(model, harmonics=3)).response(omega=(3, 5)))
