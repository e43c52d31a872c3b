"""The exact energies of an inextensible Kelvin-Voigt beam that is held at s = 0.

Lengths are in units of the beam's length l, time in units of 1/ω₀, and energies in units of
ρAl³ω₀². The deflection is v, the axial displacement u and the angle of the section ψ.
"""

import sympy as sp

from ..model.symbols import OMEGA, TIME, symbol
from .integrals import S
from .projection import Energies
from .table import Beam, Lorentz

DEFLECTION = sp.Function("v")(S, TIME)
CURRENT = symbol("i0")


def beam_energies(beam: Beam, omega0: float) -> Energies:
    """The energies of a beam, with time scaled by the angular frequency `omega0` in rad/s."""
    v = DEFLECTION
    u = sp.Integral(sp.sqrt(1 - v.diff(S) ** 2) - 1, (S, 0, S))
    curvature = sp.asin(v.diff(S)).diff(S)

    unit_force = beam.mass_per_length * beam.length**2 * omega0**2
    stiffness, loss = sp.symbols("kappa mu")
    constants = {
        stiffness: beam.bending_stiffness / (unit_force * beam.length**2),
        loss: _loss_factor(beam, omega0),
    }
    work = sp.S.Zero
    for load in beam.loads:
        for force, newtons_per_ampere, displacement in _lorentz(load, beam.width, u, v):
            constants[force] = newtons_per_ampere / unit_force
            work += force * CURRENT * sp.cos(OMEGA * TIME) * sp.Subs(displacement, S, 1)
    return Energies(
        kinetic=_over_span(u.diff(TIME) ** 2 + v.diff(TIME) ** 2) / 2,
        potential=stiffness * _over_span(curvature**2) / 2,
        dissipation=loss * stiffness * _over_span(curvature.diff(TIME) ** 2) / 2,
        work=work,
        constants=constants,
    )


def _over_span(density: sp.Expr) -> sp.Expr:
    return sp.Integral(density, (S, 0, 1))


def _loss_factor(beam: Beam, omega0: float) -> float:
    """Gω₀/E for the stress E·strain + G·strain rate: the inverse of the quality factor at ω₀."""
    if beam.quality_factor:
        return 1 / beam.quality_factor
    return (beam.viscosity or 0) * omega0 / beam.youngs_modulus


def _lorentz(
    load: Lorentz, width: float, u: sp.Expr, v: sp.Expr
) -> list[tuple[sp.Symbol, float, sp.Expr]]:
    """The components of i × B on a wire across the tip, for a current along −(x × y)."""
    components = [(sp.Symbol("f_u"), width * load.By, u), (sp.Symbol("f_v"), -width * load.Bx, v)]
    return [component for component in components if component[1] != 0]
