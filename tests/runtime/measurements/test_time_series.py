import pickle

import numpy as np
import pandas
import pytest
from pytest import approx

from resonaut.runtime import InputError, Series, Sweep, read_measurements, read_series


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return read_measurements(tmp_path / "a.csv", **options)

    return read


def test_the_record():
    series = pickle.loads(pickle.dumps(Series([0, 1, 2], {"x": [1, 2, 3], "x'": [1, 1, 1]})))
    assert (series.measures, series.rate) == ({"x": None, "x'": "velocity"}, 1)
    assert not series.channels["x"].flags.writeable


@pytest.mark.parametrize(
    ("time", "channels", "message"),
    [
        ([0, 1], {}, "by name"),
        ([0, 1], {"x": [1]}, "1 points"),
        ([1, 0], {"x": [1, 2]}, "falls"),
        ([0, 1], {"x": [1, np.nan]}, "NaN"),
    ],
)
def test_bad_records(time, channels, message):
    with pytest.raises(InputError, match=message):
        Series(time, channels)


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        ("time,frequency,x,y", Sweep),
        ("t,f,x,y", Sweep),
        ("time,x,y,F", Series),
        ("time,x,f,u", Series),
        ("time,theta,omega,V", Series),
    ],
)
def test_which_kind_a_file_holds(read, header, kind):
    assert type(read(f"{header}\n0,1,2,3\n1,2,3,4\n")[0]) is kind


def test_names_and_units(read):
    (series,) = read(",Time (ms),x (mm),tilt (deg/s),phi_g\n0,0,1,180,1\n1,2,2,0,1\n2,4,3,0,1\n")
    assert series.units == {"x": "m", "tilt": "rad/s", "phi_g": ""}
    assert [each[0] for each in series.channels.values()] == approx([1e-3, np.pi, 1])
    assert (series.rate, series.time_unit, series.measures["tilt"]) == (500, "s", "velocity")


def test_a_rate_counts_the_lost_samples(read):
    (series,) = read("x\n0,5\nNaN\n1,5\n2,5\n", rate=10)
    assert series.time == approx([0, 0.2, 0.3])
    assert series.channels["x"].tolist() == [0.5, 1.5, 2.5]
    assert "skipped 1 row" in series.notes[0]


@pytest.mark.parametrize(("times", "warning"), [([0, 1, 1, 2], "repeat"), ([0, 1, 2, 4], "uneven")])
def test_odd_times_are_kept_and_named(read, times, warning):
    (series,) = read("t,x\n" + "".join(f"{t},1\n" for t in times))
    assert (series.time.tolist(), series.rate, warning in series.notes[0]) == (times, None, True)


def test_restarts_and_second_clocks_give_several_series(read):
    assert list(map(len, read("t,x\n0,1\n1,1\n2,1\n0,1\n1,1\n"))) == [3, 2]
    assert [list(e.channels) for e in read("t,x,t,y\n0,1,0,1\n1,1,2,1\n")] == [["x"], ["y"]]
    assert [list(e.channels) for e in read("t,x,t,y\n0,1,0,1\n1,1,1,1\n")] == [["x", "y"]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2\n3,4\n", {}, "--rate"),
        ("time,x\n10:00,2\n10:01,4\n", {}, "--rate"),
        ("t,x\n0,1\n5,1\n6,1\n5.5,1\n7,1\n", {}, "falls from 6 to 5.5"),
        ("t,x\n0,1\n1,1\n", {"rms": True}, "for sweeps"),
        ("t,x\n0,1\n1,1\n", {"rate": -1}, "positive"),
        ("t,x\n0,1\n1,1\n", {"channels": "y"}, "no channel 'y'"),
        ("time (ticks),x\n0,1\n1,1\n", {}, "unit of time"),
        ("f,R\n1,1\n2,1\n", {"rate": 5}, "for a time series"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_a_frame_with_dates_and_a_vector():
    time = pandas.date_range("2025-01-15", periods=3, freq="10ms", name="time")
    assert read_series(pandas.DataFrame({"x": [1, 2, 4]}, index=time))[0].rate == approx(100)
    assert read_series(np.arange(3), "x", rate=2)[0].time.tolist() == [0, 0.5, 1]
