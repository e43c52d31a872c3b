"""A discovery as equations, a model file, a table and JSON."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ..identification.saved import plain
from .fit_rows import HEADINGS, Row
from .fit_table import laid_out

if TYPE_CHECKING:
    from ..discovery.result import Discovery

KIND, FORMAT = "resonaut discovery", 1
_MOST_NAMED = 4


def equations(found: "Discovery", *, numbers: bool) -> tuple[str, ...]:
    """One for each coordinate, with the parameters' names or their values."""
    written = []
    for index, name in enumerate(found.coordinates):
        sides: list[list[str]] = [[f"{name}''"], []]
        for each in found._kept:
            if each.equation == index:
                factor = f"{found.values[each.name]:.6g}" if numbers else each.name
                sides[not each.term.factors].append(f"{factor}*{each.term.text(found.coordinates)}")
        written.append(" = ".join(" + ".join(side) or "0" for side in sides).replace("+ -", "- "))
    return tuple(written)


def model_file(found: "Discovery") -> str:
    """TOML, whose strings and keys are written as those of JSON."""

    def quoted(content: object) -> str:
        return json.dumps(content, ensure_ascii=False)

    values = {**found.values, "drive": found.drive}
    lines = [
        'name = "discovered"',
        f"coordinates = {quoted(found.coordinates)}",
        "equations = [",
        *(f"    {quoted(each)}," for each in found.equations),
        "]",
        'drive = "drive"',
        f"harmonics = {_harmonics(found)}",
        "",
        "[parameters]",
        *(f"{name if name.isascii() else quoted(name)} = {v!r}" for name, v in values.items()),
    ]
    return "\n".join(lines) + "\n"


def _harmonics(found: "Discovery") -> int | list[int]:
    """A symmetric model must still be solved with any even harmonic that the data hold."""
    even = any(each.harmonic % 2 == 0 for each in found.sweeps)
    symmetric = not any(each.term.is_even for each in found._kept)
    return list(range(found.harmonics + 1)) if even and symmetric else found.harmonics


def _some(texts: Sequence[str]) -> str:
    rest = len(texts) - _MOST_NAMED
    return ", ".join(texts[:_MOST_NAMED]) + f" or {rest} more" * (rest > 0)


def ambiguities(found: "Discovery") -> Iterator[str]:
    """A warning that names the terms for which others would do as well."""
    if found.alike:
        pairs = (f"{found.terms[n][1]} ({n}) from {_some(each)}" for n, each in found.alike.items())
        yield (
            f"these data cannot tell {'; '.join(pairs)}. Higher "
            "harmonics, more drive levels or a wider sweep would decide."
        )


def table(found: "Discovery") -> str:
    """The steps, the equations, the estimates and the misfit."""
    rule = "stopped at the noise"
    if found.tolerance is not None:
        rule = f"stopped at the tolerance {found.tolerance:g}"
    several = len(found.coordinates) > 1
    steps: list[Sequence[str]] = [("  step", "equation", "term", "residual", "")]
    for number, each in enumerate(found.steps, start=1):
        place = f"{each.equation}''" * several
        verdict = "" if each.kept else "not significant"
        steps.append((f"  {number}", place, each.term, f"{each.residual:.4g}", verdict))
    blocks = [f"Forward selection, {rule}\n{laid_out(steps)}"]
    if found.dependent:
        lines = [f"  {name}'': {_some(each)}" for name, each in found.dependent.items()]
        blocks.append("\n".join(["Removed as dependent", *lines]).replace(" or ", " and "))
    blocks.append("\n  ".join(["Equations", *equations(found, numbers=True)]))
    rows: list[Sequence[str]] = [("Parameters", "term", *HEADINGS[:3])]
    for name, estimate in found.parameters.items():
        status = "fixed" if estimate.fixed else "fitted"
        cells = Row(name, name, estimate, "", status, "").cells()[:3]
        rows.append((f"  {name}", found.terms[name][1], *cells))
    blocks.append(laid_out(rows))
    labels = {"f0_hz": "f0 {:.8g} Hz", "Q": "Q {:.5g} at small amplitude"}
    facts = [labels[name].format(each.value) for name, each in found.resonance.items()]
    source = "the output-error fit" if found.fit else "the regression"
    quality = (
        f"misfit {found.misfit:.3g} over {found.points} points of {found.measures}; values from "
        f"{source}; condition number {found.condition:.3g}"
    )
    verdict = "NOT TO BE TRUSTED: these may not be the device's terms or values. See the warnings."
    lines = [", ".join(facts), quality, verdict * (not found.trusted)]
    return "\n\n".join([*blocks, "\n".join(filter(None, lines))])


def to_dict(found: "Discovery") -> dict[str, Any]:
    """The keys of a fit's results, then the equations and the selection."""
    resonance = {name: each.value for name, each in found.resonance.items()}
    content = {
        "kind": KIND,
        "format": FORMAT,
        "equations": found.equations,
        "parameters": {
            name: {"value": each.value, "stderr": each.stderr, "interval": each.interval}
            | dict(zip(("equation", "term"), found.terms[name], strict=True))
            for name, each in found.parameters.items()
        },
        "resonance": {"f0_hz": None, "Q": None} | resonance,
        "misfit": found.misfit,
        "points": found.points,
        "warnings": found.warnings,
        "trusted": found.trusted,
        "reference": found.reference,
        "refined": found.fit is not None,
        "steps": [asdict(each) for each in found.steps],
        "hidden": found.hidden,
        "dependent": found.dependent,
        "alike": found.alike,
        "noise": found.noise,
        "condition": found.condition,
    }
    return dict(plain(content))
