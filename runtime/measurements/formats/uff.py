"""Universal File Format, data sets 58 and 58b, through pyuff."""

import functools
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .channel import Axis, Place, Samples, Stored, heading, symbol
from .guards import Unreadable, check_size, require, truncated
from .text import decode

# The library decodes as UTF-8 only, and so loses the ² and µ of Latin-1: labels are read here.
_HEADER = re.compile(rb"    -1 *\r?\n    58[^\n]*\n((?:[^\n]*\n){11})")
_AXES = {17: ("time", "s"), 18: ("frequency", "Hz"), 19: ("speed", "rpm"), 20: ("order", "")}
_TIME_RESPONSE = 1
_POWERS = (2, 6, 9, 10)  # Auto spectrum, coherence, and power and energy spectral densities.
_IEEE = 2
_PADDING = 5  # Some writers fill the last line with zeros.


def channels(path: Path, _: ExitStack) -> list[Stored]:
    check_size(path.stat().st_size)
    file = require("pyuff", "uff").UFF(str(path))
    data = path.read_bytes()
    headers = [decode(each).split("\n") for each in _HEADER.findall(data)]
    sets = [index for index, kind in enumerate(file.get_set_types()) if kind == 58]
    if len(sets) != len(headers) or not data[-200:].rstrip(b" \r\n\0\x1a").endswith(b"    -1"):
        raise truncated("a data set is not closed")
    found = []
    for number, (index, lines) in enumerate(zip(sets, headers, strict=True), start=1):
        label = _text(lines[5][30:41]) or _text(lines[0]) or "response"
        unit = "/".join(filter(None, (symbol(_text(line[47:])) for line in lines[8:10])))
        load = functools.partial(_samples, file, index, symbol(_text(lines[7][47:])))
        place = Place().child(str(number)).child(label)
        found.append(Stored(place, Place(), label, int(lines[6][10:20]), unit, load))
    return found


def _text(field: str) -> str:
    return "" if field.strip().upper() == "NONE" else field.strip()


def _samples(file: Any, index: int, axis_unit: str) -> Samples:
    data = file.read_sets(index)
    count, values = data["num_pts"], data["data"]
    if data["binary"] and data["fp_format"] != _IEEE:
        raise Unreadable("the binary numbers are not IEEE 754. Export as ASCII UFF.")
    if not count <= len(values) <= count + _PADDING:
        raise truncated(f"a data set states {count} points and holds {len(values)}")
    values, notes = values[:count], tuple[str, ...]()
    if data["func_type"] in _POWERS:
        values = values if values.imag.any() else values.real
        notes = ("this function is a power spectrum or a coherence, not an amplitude.",)
    return Samples(values, _axis(data, axis_unit), notes)


def _axis(data: dict[str, Any], unit: str) -> Axis:
    kind = data["abscissa_spec_data_type"]
    if kind not in _AXES and unit.lower().endswith("hz"):
        kind = 18
    elif kind not in _AXES and (unit == "s" or data["func_type"] == _TIME_RESPONSE):
        kind = 17
    name, usual = _AXES.get(kind, ("abscissa", ""))
    title, step = heading(name, unit or usual), data["abscissa_inc"]
    even = data["abscissa_spacing"] == 1 and step > 0 and title == "time (s)"
    return Axis(title, np.asarray(data["x"][: data["num_pts"]]), 1 / step if even else None)
