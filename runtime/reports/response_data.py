"""A response as text, JSON and CSV."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..response.results import Branch, Response
from .text import csv_table, harmonics_text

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
        "complete": response.complete,
        "warnings": list(response.warnings),
    }


def _branch_dict(branch: Branch, hertz: float) -> dict[str, Any]:
    return {
        "omega": branch.omega.tolist(),
        "hz": (branch.omega * hertz).tolist(),
        "amplitude": {name: each.tolist() for name, each in branch.amplitude.items()},
        "phase": {name: each.tolist() for name, each in branch.phase.items()},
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
    for name, amplitude in response.amplitude.items():
        columns[f"amplitude {name}"] = amplitude
        columns[f"phase {name} (rad)"] = response.phase[name]
    return csv_table({**columns, "stable": response.stable.astype(int)})


def response_text(response: Response) -> str:
    """A summary: the size of the result, its peaks and its bifurcations."""
    omega, amplitudes, count = response.omega, response.amplitude, len(response.branches)
    offsets = np.cumsum([0, *map(len, response.branches)])
    rows = [(f"peak of {name}", int(each.argmax())) for name, each in amplitudes.items()]
    rows += [(each.kind, offsets[each.branch] + each.index) for each in response.bifurcations]
    width = max(len(label) for label, _ in rows)
    headings = "".join(f"{text:>17}" for text in ("Ω", "Hz", *(f"|{name}|" for name in amplitudes)))
    lines = [
        f"{response.model}: {harmonics_text(response.harmonics, response.symmetric)}",
        f"{len(omega)} points on {count} branch{'es' * (count > 1)}, "
        f"{np.count_nonzero(~response.stable)} of them unstable",
        "",
        " " * width + headings,
    ]
    for label, i in rows:
        values = (omega[i], omega[i] * response.hertz, *(each[i] for each in amplitudes.values()))
        lines.append(f"{label:<{width}}" + "".join(f"{value:>17.10g}" for value in values))
    return "\n".join(lines)
