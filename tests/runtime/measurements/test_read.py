import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resonaut.runtime import InputError, read_sweeps


@pytest.fixture
def read(tmp_path):
    def read(text, columns=None):
        path = tmp_path / "sweep.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_sweeps(path, columns)

    return read


@given(
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   "]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    comment=st.sampled_from(["", "# 4.2 K, a; b", "% µ", "// x"]),
    quote=st.sampled_from(["", '"']),
    trailing=st.booleans(),
    values=st.lists(st.floats(0, 1e30), min_size=3, max_size=3),
)
def test_every_dialect_reads_back(
    tmp_path_factory, separator, ending, encoding, comment, quote, trailing, values
):
    rows = [["Frequency [kHz]", "AMPLITUDE (V)", "phase (°)"]]
    rows += [[index + 1, value, 90] for index, value in enumerate(values)]
    lines = [
        separator.join(f"{quote}{cell}{quote}" for cell in row) + separator * trailing
        for row in rows
    ]
    path = tmp_path_factory.mktemp("dialect") / "sweep.txt"
    path.write_bytes(ending.join([comment, *lines, ""]).encode(encoding))
    (sweep,) = read_sweeps(path)
    assert sweep.frequency.tolist() == [1000, 2000, 3000]
    assert sweep.amplitude.tolist() == values
    assert sweep.phase == pytest.approx([np.pi / 2] * 3)
    assert (sweep.unit, sweep.angular, sweep.drive) == ("V", False, None)


def test_quadratures_and_prefixes(read):
    (sweep,) = read("omega,x (mV),y (mV),drive (mA)\n1,3,4,0.7\n2,0,-2,0.7\n")
    assert sweep.amplitude == pytest.approx([5e-3, 2e-3])
    assert sweep.phase == pytest.approx([np.arctan2(4, 3), -np.pi / 2])
    assert (sweep.angular, sweep.unit, sweep.level) == (True, "V", pytest.approx(7e-4))


@pytest.mark.parametrize(("unit", "hertz"), [("MHz", 1e6), ("mHz", 1e-3), ("rad/s", 0.5 / np.pi)])
def test_frequency_units(read, unit, hertz):
    assert read(f"frequency ({unit}),amplitude\n1,1\n")[0].frequency == pytest.approx([hertz])


def test_columns_rename_and_keep_the_units_of_the_header(read):
    (sweep,) = read("when,f (kHz),R (nm)\n10:00,1,2\n10:01,2,3\n", "-,frequency,amplitude")
    assert sweep.frequency.tolist() == [1000, 2000]
    assert sweep.amplitude == pytest.approx([2e-9, 3e-9])


@pytest.mark.parametrize(("last", "radians"), [(-170, np.radians(-170)), (-3, -3)])
def test_a_phase_without_a_unit_is_told_by_its_size(read, last, radians):
    (sweep,) = read(f"frequency,amplitude,phase\n1,1,0\n2,1,{last}\n")
    assert sweep.phase[-1] == pytest.approx(radians)


def test_incomplete_rows_are_skipped_and_counted(read):
    (sweep,) = read("frequency,amplitude\n1,1\n2,\n3,NaN\n,4\n5,5\n")
    assert sweep.frequency.tolist() == [1, 5]
    assert "skipped 3 row" in sweep.notes[0]


@pytest.mark.parametrize(
    ("frequency", "drive", "lengths"),
    [
        ([1, 2, 3, 2, 1], [1] * 5, [3, 2]),
        ([1, 2, 3, 3, 2, 1], [1] * 6, [3, 3]),
        ([1, 2, 3, 1, 2, 3], [1] * 6, [3, 3]),
        ([1, 1, 2, 2, 3, 3], [1] * 6, [6]),
        ([1, 2, 3, 4, 5, 6], [1, 1, 1, 1.1, 1.1, 1.1], [3, 3]),
        ([1, 2, 3, 4, 5, 6], [1, 1.02, 0.97, 2, 2.1, 1.9], [3, 3]),
    ],
)
def test_splitting(read, frequency, drive, lengths):
    rows = "\n".join(f"{f} 1 {d}" for f, d in zip(frequency, drive, strict=True))
    assert list(map(len, read(rows, ["frequency", "amplitude", "drive"]))) == lengths


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("", None, "no data"),
        (b"PK\x03\x04\0\0", None, "binary"),
        ("frequency,amplitude\n", None, "no rows"),
        ("1,2\n3,4\n", None, "no header.*--columns"),
        ("1,2\n3,4\n", "frequency", "names 1 columns"),
        ("1,2\n3,4\n", "frequency,frequency", "two columns"),
        ("1,2\n3,4\n", "frequency,x", "x and y"),
        ("1,2\n3,4\n", "time,amplitude", "frequency or omega"),
        ("frequency,amplitude,current\n1,2,3\n", None, "'current' is not understood"),
        ("frequency;amplitude\n1,5;2,5\n", None, "line 2.*decimal points"),
        ("frequency,amplitude\n1,5,2,5\n", None, "line 1: 2 column"),
        ("1,5 2,5\n2,5 3,5\n", "frequency,amplitude", "--columns names 2"),
        ("frequency,amplitude\n1,2\n3", None, "line 3"),
        ("frequency,amplitude\n1,2\n3,1_0\n", None, "line 3 has '1_0'"),
        ("frequency,amplitude\n1,nan\n", None, "every row"),
        ("frequency (mhz),amplitude\n1,2\n", None, "not a known unit"),
        ("omega (Hz),amplitude\n1,2\n", None, "not a known unit"),
        ("frequency,amplitude (dBm)\n1,2\n", None, "linear scale"),
        ("frequency,amplitude\n1,-20\n2,-30\n", None, "decibels"),
        ("frequency,amplitude,phase\n1,1,0\n2,1,9\n", None, "degrees or radians"),
        ("frequency,x (V),y (A)\n1,1,1\n", None, "same unit"),
    ],
)
def test_refusals(read, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, columns)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        read_sweeps([tmp_path / "absent.csv"])


@pytest.mark.parametrize(
    ("name", "columns", "lengths"),
    [
        ("magnet-cantilever.csv", None, [106, 100]),
        ("jointed-beam.csv", None, [41] * 4),
        ("wire-two-modes.dat", "time,frequency,x,y", [101]),
    ],
)
def test_real_files(shared, name, columns, lengths):
    assert list(map(len, read_sweeps(shared / "sweeps" / name, columns))) == lengths
