"""A response as text, JSON and CSV."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..arrays import Real
from ..response.results import Branch, Response
from .text import csv_table

FORMAT = 1


def response_dict(response: Response) -> dict[str, Any]:
    """The response in the types of JSON."""
    return {
        "format": FORMAT,
        "model": response.model,
        "parameters": dict(response.parameters),
        "harmonics": list(response.harmonics),
        "branches": [_branch_dict(branch, response.hertz) for branch in response.branches],
        "bifurcations": [
            {**asdict(each), "hz": each.omega * response.hertz} for each in response.bifurcations
        ],
        "point": response.point or None,
        "complete": response.complete,
        "warnings": list(response.warnings),
    }


def _branch_dict(branch: Branch, hertz: float) -> dict[str, Any]:
    return {
        "omega": branch.omega.tolist(),
        "hz": (branch.omega * hertz).tolist(),
        "amplitude": {name: each.tolist() for name, each in branch.amplitude.items()},
        "phase": {name: each.tolist() for name, each in branch.phase.items()},
        "metres": None if branch.displacement is None else np.abs(branch.displacement).tolist(),
        "spectrum": {
            name: {str(k): (np.abs(each) if k else each.real).tolist() for k, each in own.items()}
            for name, own in branch.spectrum.items()
        },
        "stable": branch.stable.tolist(),
        "multipliers": np.stack([branch.multipliers.real, branch.multipliers.imag], -1).tolist(),
    }


def response_csv(response: Response) -> str:
    """One row for each point."""
    lengths = [len(branch) for branch in response.branches]
    columns: dict[str, Any] = {
        "branch": np.repeat(np.arange(len(lengths)), lengths),
        "omega": response.omega,
        "frequency (Hz)": response.omega * response.hertz,
    }
    columns |= {f"amplitude {name}": each for name, each in _amplitudes(response).items()}
    columns |= {f"phase {name} (rad)": each for name, each in response.phase.items()}
    return csv_table({**columns, "stable": response.stable.astype(int)})


def _amplitudes(response: Response) -> dict[str, Real]:
    """The first harmonics, any harmonic that is stronger, and the displacement in metres."""
    columns, branches = response.amplitude, response.branches
    for name in response.amplitude:
        for k in sorted({branch.strongest(name) for branch in branches} - {1}):
            parts = [b.spectrum[name].get(k, np.zeros(len(b))) for b in branches]
            columns[f"{name} at {k} Ω"] = np.abs(np.concatenate(parts))
    metres = [branch.displacement for branch in branches if branch.displacement is not None]
    if metres:
        columns["(m)"] = np.abs(np.concatenate(metres))
    return columns


def response_text(response: Response) -> str:
    """A summary: the size of the result, its peaks and its bifurcations."""
    omega, amplitudes, count = response.omega, _amplitudes(response), len(response.branches)
    offsets = np.cumsum([0, *map(len, response.branches)])
    rows = [
        (f"peak of {name}", int(each.argmax()))
        for name, each in amplitudes.items()
        if name != "(m)"
    ]
    rows += [(each.kind, offsets[each.branch] + each.index) for each in response.bifurcations]
    width = max(len(label) for label, _ in rows)
    headings = "".join(f"{text:>17}" for text in ("Ω", "Hz", *amplitudes))
    lines = [
        f"{response.model}: {response.method}",
        f"{len(omega)} points on {count} branch{'es' * (count > 1)}, "
        f"{np.count_nonzero(~response.stable)} of them unstable",
        "",
        " " * width + headings,
    ]
    for label, i in rows:
        values = (omega[i], omega[i] * response.hertz, *(each[i] for each in amplitudes.values()))
        lines.append(f"{label:<{width}}" + "".join(f"{value:>17.10g}" for value in values))
    if "(m)" in amplitudes:
        lines.append(f"\n(m) is the amplitude in metres at {response.point}.")
    return "\n".join(lines)
