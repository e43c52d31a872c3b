"""The output-error fit of a discovered model, and the pruning of its terms."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..errors import ConvergenceError, InputError
from ..identification.fit import fit
from ..identification.result import Fit
from .handover import fit_from
from .library import Term, stiffness
from .result import Discovery

if TYPE_CHECKING:
    from ..solver import Solver

_SIGNIFICANT = 2.58
"""Standard errors from zero: 99 % confidence."""
_WORSE = 1.05


def refine(found: Discovery, solver: "Solver") -> Discovery:
    """The discovery with fitted values; or as it was, with a warning, if the fit does worse."""
    own = solver.system.equations.nominal if hasattr(solver, "system") else {}
    if set(own) != {*found.parameters, "drive"}:
        raise InputError(
            "refine needs the solver of the discovered model. Make it with "
            "Solver(generate(Model.parse(found.model)))."
        )
    reference = found._outcome.sensor.reference
    # The phase of this force is one with the phase offset, which the fit finds.
    gauge = (reference, Term((), 1, sine=True))
    fix: dict[str, float | None] = {c.name: None for c in found._kept if c[:2] == gauge}

    def fitted(fix: dict[str, float | None], guess: dict[str, float]) -> Fit:
        free = {name: value for name, value in guess.items() if name not in fix}
        if len(found.noise) > 1 and solver.system.method != "averaging":
            return fit_from(found, solver.system, fix, free)
        return fit(solver, found.sweeps, fix=fix, guess=free, measures=found.measures)

    if not any(each.term.tone for each in found._kept):
        return _unrefined(found, "needs a force")
    try:
        best = fitted(fix, found.values)
    except (InputError, ConvergenceError) as error:
        return _unrefined(found, f"failed ({error})")
    if not best.converged:
        return _unrefined(found, "did not converge")
    data, phased = found._outcome.sensor.orbits, found.sweeps[0].phase is not None
    # Either branch is far from a point in mid-jump, and which one is taken says nothing.
    after, before = (data.misfit(e.predicted, phased=phased, jumps=False) for e in (best, found))
    if data.jumping.any() and after > _WORSE * before + 1e-4:
        return _unrefined(found, "was drawn to a point in mid-jump (delete it, or wait longer)")
    if after > 1.5 * before + 1e-4:
        return _unrefined(found, f"ended further from the data, at a misfit of {best.misfit:.3g}")

    needed = {c.name for c in found._kept if c.term == stiffness(c.equation)}
    needed |= {c.name for c in found._kept if c[:2] == (reference, Term((), 1))}
    pruned: list[str] = []
    while weakest := _weakest(best, needed):
        needed.add(weakest)
        try:
            trial = fitted({**fix, weakest: 0.0}, {n: best.values[n] for n in found.parameters})
        except (InputError, ConvergenceError):
            continue
        if trial.converged and trial.misfit < _WORSE * best.misfit + 1e-6:
            best, fix[weakest] = trial, 0.0
            pruned.append(weakest)
    kept = tuple(each for each in found._kept if each.name not in pruned)
    damped = any(c.term.degree == 1 and c.term.factors[0].order == 1 for c in kept)
    return replace(
        found,
        parameters={each.name: best.parameters[each.name] for each in kept},
        resonance={name: each for name, each in best.resonance.items() if damped or name != "Q"},
        steps=tuple(replace(s, kept=s.kept and s.parameter not in pruned) for s in found.steps),
        alike={name: each for name, each in found.alike.items() if name not in pruned},
        misfit=best.misfit,
        predicted=best.predicted,
        doubts=tuple(f"`resonaut fit` says: {w}" for w in best.warnings if w not in found.remarks),
        fit=best,
        trusted=found._outcome.sound and best.trusted,
        _kept=kept,
    )


def _weakest(result: Fit, needed: set[str]) -> str | None:
    """The parameter that is least distinct from zero, if one is not."""
    ratios = {
        name: abs(each.value) / (each.stderr or float("inf"))
        for name, each in result.parameters.items()
        if name not in needed and not each.fixed and each.stderr != 0
    }
    name = min(ratios, key=ratios.__getitem__, default=None)
    return name if name and ratios[name] < _SIGNIFICANT else None


def _unrefined(found: Discovery, reason: str) -> Discovery:
    doubt = f"the output-error fit {reason}, so the values are the regression's."
    return replace(found, doubts=(*found.doubts, doubt), trusted=False)
