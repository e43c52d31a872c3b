"""From a `[beam]` table to a model: mode, energies, projection, named terms."""

import math
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..errors import ModelError
from ..model.record import Model, check_names
from ..model.schema import validate
from .energies import CURRENT, DEFLECTION, beam_energies
from .modes import Mode, bending_mode
from .projection import Projection, Trial, project
from .table import Beam
from .terms import EPS, Term, reduced_terms, rounded


@dataclass(frozen=True)
class Reduction:
    """A beam's model, with each step that led to it."""

    beam: Beam
    modes: tuple[Mode, ...]
    projection: Projection
    terms: tuple[Term, ...]
    model: Model


def beam_model(name: str, table: dict[str, Any], coordinates: list[str] | None) -> Model:
    """The reduced-order model of a `[beam]` table. Its coordinate is z unless named."""
    beam = validate(Beam, table, "beam")
    return reduce_beam(name, beam, ["z"] if coordinates is None else coordinates).model


def reduce_beam(name: str, beam: Beam, coordinates: list[str]) -> Reduction:
    """Project on v = thickness · z(t) Ψ(s), with time in units of the mode's 1/ω₀."""
    check_names(coordinates, [EPS.name, CURRENT.name])
    if len(coordinates) != len(beam.modes):
        raise ModelError(
            f"coordinates: {len(coordinates)} names for {len(beam.modes)} mode(s). Give one for "
            "each entry of beam.modes, or remove the key."
        )
    modes = tuple(bending_mode((beam.ends[0], beam.ends[1]), number) for number in beam.modes)
    wavenumber = modes[0].eigenvalue / beam.length
    omega0 = wavenumber**2 * math.sqrt(beam.bending_stiffness / beam.mass_per_length)
    trials = [Trial(DEFLECTION, *pair) for pair in zip(coordinates, modes, strict=True)]
    projection = project(beam_energies(beam, omega0), trials, beam.order)
    slenderness = beam.thickness / beam.length
    terms = reduced_terms(projection, slenderness)

    parameters = {term.parameter: term.value for term in terms if term.parameter}
    parameters[EPS.name] = rounded(slenderness**2)
    for load in beam.loads:
        parameters[CURRENT.name] = rounded(load.current)
    model = Model(
        name,
        tuple(coordinates),
        (sp.Add(*(term.expression for term in terms)),),
        parameters,
        drive=CURRENT.name if beam.loads else None,
        known=(EPS.name,),
        hertz=rounded(omega0 / math.tau),
    )
    return Reduction(beam, modes, projection, terms, model)
