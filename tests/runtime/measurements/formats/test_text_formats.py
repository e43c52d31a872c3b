import numpy as np
import pytest
from pytest import approx

from resonaut.runtime.errors import InputError
from resonaut.runtime.measurements.formats.recognise import read_format


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, channels=None, name="data.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        tables = read_format(tmp_path / name, channels)
        assert [each.name for each in tmp_path.iterdir()] == [name]
        return tables

    return write_and_read


def test_nanonis_centre_from_the_header_and_backward_sweep(read):
    up, down = read(
        "Experiment\tFrequency Sweep\t\nOscillation Control>Center Frequency (Hz)\t30E+3\t\n\n"
        "[DATA]\nFrequency Shift (Hz)\tAmplitude (m)\tAmplitude [bwd] (m)\n-1\t2\t3\n1\t4\t5\n"
    )
    assert up.values.tolist() == [[29999, 2], [30001, 4]]
    assert down.values.tolist() == [[30001, 5], [29999, 3]]


def test_nanonis_without_a_centre(read):
    with pytest.raises(InputError, match="centre frequency"):
        read("Experiment\tSweep\n\n[DATA]\nFrequency Shift (Hz)\tAmplitude (m)\n-1\t2\n")


def test_labone_rows(read):
    head = "chunk;timestamp;size;fieldname;;\n0;1;2;frequency;5;6\n0;1;2;r;1;2\n"
    (table,) = read(head + "0;1;2;phase;0.5;nan\n0;1;2;grid;0.1;0.2\n")
    assert table.headings == ("frequency (Hz)", "amplitude (V)", "phase (rad)")
    assert table.values[0].tolist() == [5, 1, 0.5]
    assert "swept parameter" in table.notes[0]
    with pytest.raises(InputError, match="truncated"):
        read(head + "0;1;2;phase;0.5")


def lvm(*segments, separator="Tab"):
    text = f"LabVIEW Measurement\t\nSeparator\t{separator}\n***End_of_Header***\t\n"
    for start, step, rows in segments:
        text += (
            f"\t\nChannels\t1\t\nSamples\t{len(rows)}\t\nY_Unit_Label\tµm\t\nX_Dimension\tTime\t\n"
            f"X0\t{start}\t\nDelta_X\t{step}\t\n***End_of_Header***\t\t\nX_Value\tTip\tComment\n"
        ) + "".join(f"{row}\n" for row in rows)
    return text if separator == "Tab" else text.replace("\t", ",")


@pytest.mark.parametrize("separator", ["Tab", "Comma"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_lvm_joins_only_the_segments_that_continue(read, separator, encoding):
    segments = [
        (0, 0.5, ["\t1\ta remark", "\t2"]),
        (1, 0.5, ["\t3", "\t4"]),
        (0, 0.5, ["\t5", "\t6"]),
    ]
    first, second = read(lvm(*segments, separator=separator), encoding=encoding)
    assert first.headings == ("time (s)", "Tip (µm)")
    assert first.values.tolist() == [[0, 1], [0.5, 2], [1, 3], [1.5, 4]]
    assert second.values.tolist() == [[0, 5], [0.5, 6]]


def test_lvm_rounded_step(read):
    (table,) = read(lvm((0, "0.000391", [f"{k / 2560:.6f}\t{k}" for k in range(3000)])))
    assert (table.rate, table.notes) == (approx(2560, rel=1e-7), ())
    (table,) = read(lvm((0, "0,000391", ["\t1,5", "\t2,5"])))
    assert "0.13 %" in table.notes[0]


def test_lvm_default_step_is_no_rate(read):
    (table,) = read(lvm(*((0, "1.000000", [f"0.000000\t{k}"]) for k in range(3))))
    assert (table.rate, table.values.tolist()) == (None, [[0], [1], [2]])


@pytest.mark.parametrize("row", ["\t1.2.3", "oops\t1", "7"])
def test_lvm_damaged_row(read, row):
    with pytest.raises(InputError, match="damaged"):
        read(lvm((0, 0.5, ["\t1", row, "\t2"])))


@pytest.mark.parametrize(
    ("options", "pair", "hertz"),
    [
        ("Hz S RI R 50", "0 0.1", 1),
        ("khz s ma r 75", "0.1 90", 1e3),
        ("MHz S DB", "-20 90", 1e6),
        ("", "0.1 90", 1e9),
    ],
)
def test_touchstone_forms(read, options, pair, hertz):
    (table,) = read(f"! VNA\n# {options}\n2 {pair} ! first\n3 {pair}\n", name="a.s1p")
    assert table.values == approx(np.array([[2 * hertz, 0, 0.1], [3 * hertz, 0, 0.1]]))


VERSION_2 = (
    "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] {}\n"
    "[Number of Frequencies] 1\n[Reference]\n50 50\n[Network Data]\n5 {}\n[End]\n"
)


@pytest.mark.parametrize(
    "text",
    [
        "!\r\n\r\n# Hz S RI R 50\r\n5 11 0 21 1 12 0 22 0\r\n4 1 1 1 1\r\n",
        "# Hz S RI R 50\n5 11 0 12 0 13 0\n21 1 22 0 23 0\n31 0 32 0 33 0\n",
        VERSION_2.format("12_21", "11 0 12 0\n21 1 22 0"),
        VERSION_2.format("21_12", "11 0 21 1 12 0 22 0"),
        VERSION_2.format("12_21\n[Matrix Format] Lower", "11 0 21 1 22 0"),
    ],
)
def test_touchstone_order(read, text):
    assert read(text, ["s21"])[0].values.tolist() == [[5, 21, 1]]
    with pytest.raises(InputError, match=r"(?s)--channel NAME.*S21"):
        read(text)


@pytest.mark.parametrize("rows", ["1 2 3\n2 2 3\n3 2 3\n", "1 1 1 1 1 1 1 1 1\n2 1 1 1 1\n", ""])
def test_touchstone_mislabelled_or_cut(read, rows):
    with pytest.raises(InputError, match="again"):
        read("# Hz S RI R 50\n" + rows, ["S11"], name="a.s2p")


def uff(kind, count, even, axis, body, binary=b""):
    lines = [
        "title",
        "NONE",
        "NONE",
        "NONE",
        "NONE",
        f"{4:5}{0:10}{0:5}{0:10} {'Tip':10}{1:10}{3:4} {'NONE':10}{0:10}{0:4}",
        f"{kind:10}{count:10}{even:10}{10:13.5E}{0.5:13.5E}{0:13.5E}",
        *(
            f"{code:10}{0:5}{0:5}{0:5} {'NONE':20} {unit:20}"
            for code, unit in (axis, (12, "m/s²"), (13, "N"), (0, "NONE"))
        ),
    ]
    head = "".join(f"{line}\n" for line in lines).encode("latin-1")
    return (b"    -1\n    58" + binary + b"\n" + head + body + b"    -1\n").decode("latin-1")


def test_uff_complex_uneven_latin1(read):
    body = "".join(f"{each:13.5E}" for each in (1, 2, -3, 4, -5, 6)).encode() + b"\n"
    text = uff(5, 2, 0, (18, "kHz"), body)
    (table,) = read(text, encoding="latin-1")
    assert table.headings == ("frequency (kHz)", "x (m/s²/N)", "y (m/s²/N)")
    assert table.values.tolist() == [[1, 2, -3], [4, -5, 6]]
    assert len(read(text * 2, ["2"], encoding="latin-1")) == 1
    with pytest.raises(InputError, match="states 3 points and holds 2"):
        read(uff(5, 3, 0, (18, "Hz"), body), encoding="latin-1")


@pytest.mark.parametrize(("order", "code"), [("<", 1), (">", 2)])
def test_uff_binary(read, order, code):
    binary = f"b{code:6}{2:6}{11:12}{24:12}{0:6}{0:6}{0:12}{0:12}".encode()
    body = np.array([1.5, -2, 3], f"{order}f8").tobytes()
    (table,) = read(uff(4, 3, 1, (17, "s"), body, binary), encoding="latin-1")
    assert (table.rate, table.values.tolist()) == (2, [[10, 1.5], [10.5, -2], [11, 3]])
