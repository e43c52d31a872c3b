"""Tables written in random dialects read back as the numbers that went in."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from resonaut.runtime import InputError, read_measurements, read_sweeps
from resonaut.runtime.measurements.text import decoding

pick = st.sampled_from
DIALECTS = st.fixed_dictionaries(
    {
        "separator": pick([",", ", ", ";", "; ", "\t", "|", " ", "   "]),
        "comma": st.booleans(),
        "ending": pick(["\n", "\r\n", "\r"]),
        "encoding": pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"]),
        "title": pick(
            [[], ["Run 3, 4.2 K"], ["Operator;Zoë", "Points\t12", ""], ["2024 cooldown"]]
        ),
        "comment": pick(["", "# 4.2 K, a; b", "% frequency vs amplitude", "// 1,2,3"]),
        "units": pick(["{} ({})", "{} [{}]", "{}/{}", "{}_{}", "own line", "bare line"]),
        "case": pick([str, str.upper, str.lower]),
        "number": pick(["{!r}", "{:.16e}", "{:+.16E}"]),
        "quote": pick(["", '"']),
        "stamp": pick([None, "2025-01-15T10:00:00", "10:00:07", "ok"]),
        "gaps": st.booleans(),
        "trailing": st.booleans(),
        "ended": st.booleans(),
        "rows": pick([5, 12, 600]),
    }
)


def write(path, names, units, rows, dialect):
    separator, style = dialect["separator"], dialect["units"]
    quote = '"' if dialect["comma"] and "," in separator else dialect["quote"]
    mark = "," if dialect["comma"] else "."
    names = list(map(dialect["case"], names))
    if style.endswith("line"):
        head = [names, [f"[{unit}]" if style == "own line" else unit for unit in units]]
    else:
        head = [[style.format(*pair) for pair in zip(names, units, strict=True)]]
    body = [[dialect["number"].format(v).replace(".", mark) for v in row] for row in rows.tolist()]
    if dialect["stamp"]:
        head = [[cell, *row] for cell, row in zip(("Stamp", "-"), head, strict=False)]
        body = [[dialect["stamp"], *row] for row in body]
    lines = [
        separator.join(f"{quote}{cell}{quote}" for cell in row) + separator * dialect["trailing"]
        for row in head + body
    ]
    if dialect["gaps"]:
        lines[-2:-2] = ["", dialect["comment"], separator * 2]
    lines = [*dialect["title"], dialect["comment"], *lines] + [""] * dialect["ended"]
    path.write_bytes(dialect["ending"].join(lines).encode(dialect["encoding"]))


@settings(max_examples=60)
@given(dialect=DIALECTS, swept=st.booleans(), seed=st.integers(0, 99))
def test_every_dialect_reads_back(tmp_path_factory, dialect, swept, seed):
    path = tmp_path_factory.getbasetemp() / "dialect.txt"
    rows = np.random.default_rng(seed).uniform(0.1, 170, (dialect["rows"], 3))
    rows[:, 0] = 1 + np.arange(len(rows)) / 8
    if swept:
        write(path, ("Freq", "Mag", "Theta"), ("kHz", "µV", "°"), rows, dialect)
        (found,) = read_measurements(path)
        values, sizes = (found.frequency, found.amplitude, found.phase), (1e3, 1e-6, np.pi / 180)
    else:
        write(path, ("Time", "q", "load"), ("ms", "µm", "kN"), rows, dialect)
        (found,) = read_measurements(path)
        values, sizes = (found.time, *found.channels.values()), (1e-3, 1e-6, 1e3)
    np.testing.assert_allclose(np.transpose(values), rows * sizes, rtol=1e-14)
    assert found.notes == ()


@pytest.mark.parametrize(
    ("row", "outcome"),
    [
        ("1200;;7", "skipped 1 row"),
        ("1200;NaN;7", "skipped 1 row"),
        ("1200;1e999;7", "skipped 1 row"),
        ("1200;0.5;7", "line 1201 has '0.5'"),
        ("1200;x;7", "line 1201 has 'x'"),
        ("1200;7", "line 1201 has 2 column"),
        ("1200;0,5;7;8", "line 1201 has 4 column"),
        ("paused", "from line 1201"),
    ],
)
def test_a_fault_deep_in_a_file_is_found(tmp_path, monkeypatch, row, outcome):
    monkeypatch.setattr(decoding, "_PIECE", 4096)
    rows = [row if n == 1200 else f"{n};0,5;7" for n in range(1, 2001)]
    (tmp_path / "a.csv").write_text("\n".join(["f;R;drive", *rows, ""]), encoding="utf-8")
    try:
        (sweep,) = read_sweeps(tmp_path / "a.csv")
    except InputError as error:
        assert outcome in str(error)
    else:
        assert (len(sweep), outcome in sweep.notes[0]) == (1999, True)


@settings(max_examples=60)
@given(st.lists(pick([*'\n\n\n,,;\t "#.-(', "f", "time", "R", "Hz", "1", "2", "0.5", "nan"])))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text("".join(pieces), encoding="utf-8")
    try:
        assert all(len(each) for each in read_measurements(path))
    except InputError as error:
        assert "any.txt" in str(error)
