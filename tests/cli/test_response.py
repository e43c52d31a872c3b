import json

import numpy as np
import pytest
from commands import refused, run

from resonaut.generated import duffing
from resonaut.runtime import Solver, read_sweeps
from resonaut.runtime.reports.response_plot import response_figure


def test_json_table_and_plot_hold_the_same_curve(tmp_path):
    table, plot = tmp_path / "curve.csv", tmp_path / "curve.png"
    done = run("response duffing --omega 0.5 2 --points 300 --json -o", table, "--plot", plot)
    assert (done.status, done.err) == (0, "")
    (branch,) = done.json["branches"]
    assert len(branch["omega"]) == len(branch["phase"]["x"]) == len(branch["stable"]) >= 300
    assert [each["kind"] for each in done.json["bifurcations"]] == ["fold", "fold"]
    assert done.json["bifurcations"][0]["amplitude"]["x"] in branch["amplitude"]["x"]
    rows = np.loadtxt(table, delimiter=",", skiprows=1)
    assert rows[:, 3] == pytest.approx(branch["amplitude"]["x"], rel=1e-14)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_unstable_part_is_dashed_from_fold_to_fold():
    curve = Solver(duffing).response((0.5, 2))
    lines = [line for line in response_figure(curve).axes[0].lines if len(line.get_xdata()) > 2]
    assert [line.get_linestyle() for line in lines] == ["-", "--", "-"]
    assert lines[1].get_xdata()[[0, -1]].tolist() == [fold.omega for fold in curve.folds]


@pytest.mark.parametrize(
    ("arguments", "omega"),
    [
        ("duffing --hz 0.1 0.3", 1.493231900),
        ("cantilever5 --hz 21780 21800 --set i0=1e-3", 1.0004497535),
    ],
)
def test_ranges_in_hertz(arguments, omega):
    fold = run(f"response {arguments} --json").json["bifurcations"][0]
    assert fold["omega"] == pytest.approx(omega, abs=1e-8)


def test_an_early_stop_keeps_its_points(tmp_path):
    done = run("response duffing --omega 0.5 2 --set c=0 --set k3=0 -o", tmp_path / "r.json")
    assert done.status == 1
    assert "warning: a branch stops at" in done.err
    saved = json.loads((tmp_path / "r.json").read_text())
    assert saved["branches"]
    assert not saved["complete"]


@pytest.mark.parametrize("span", ["--omega 0.8 1.8 --step 0.02", "--hz 0.1 0.3 --step 0.004"])
def test_a_simulated_sweep_reads_back(tmp_path, span):
    command = f"sweep duffing {span} --noise 0.01 --seed 3"
    done = run(command, "--json -o", tmp_path / "s.csv", "--plot", tmp_path / "s.svg")
    assert run(command).out == (tmp_path / "s.csv").read_text()
    read = read_sweeps(tmp_path / "s.csv")
    assert [sweep.direction for sweep in read] == ["up", "down"]
    assert read[0].angular == span.startswith("--omega")
    written = [value for sweep in done.json["sweeps"] for value in sweep["amplitude"]]
    assert np.concatenate([sweep.amplitude for sweep in read]) == pytest.approx(written)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("response duffing", "--omega FROM TO"),
        ("response duffing --omega 1 2 --hz 1 2", "either"),
        ("sweep duffing --omega 1 --step 0.1", "FROM TO"),
        ("response duffing --omega -1 2", "above zero"),
        ("response dufing --omega 1 2", "Did you mean 'duffing'"),
        ("response duffing --omega 1 2 --set F", "NAME=VALUE"),
        ("response duffing --omega 1 2 --plot a.doc", ".png"),
        ("response duffing --omega 1 2 -o no/such/folder.csv", "no folder"),
        ("sweep duffing --omega 1 2", "--step"),
        ("sweep duffing --omega 1 2 --step 0.1 --noise -1", "negative"),
        ("sweep duffing --omega 1 2 --step 0.1 --coordinate y", "not a coordinate"),
        ("response duffing --omega 1 2 --vary F 0 1", "resonaut map"),
        ("response duffing --omega 1 --static", "no frequency"),
        ("response duffing --omega 1 --vary G 0 1", "not a parameter"),
        ("response duffing --omega 1 --vary F 0 nan", "finite"),
        ("response duffing --omega 1 2 --levels 1;2", "commas"),
        ("derive duffing --harmonics auto", "Give a number"),
        ("backbone duffing --amplitude 1 --mode 2", "from 1 to 1"),
        ("respond duffing", "response"),
    ],
)
def test_bad_input(arguments, message):
    assert message in refused(arguments)


def test_drive_levels_with_a_backbone_in_physical_units(tmp_path):
    command = "response cantilever3 --hz 21780 21800 --levels 4e-4,1e-3 --backbone --json -o"
    result = run(command, tmp_path / "r.csv", "--plot", tmp_path / "r.pdf").json
    assert [branch["set"] for branch in result["branches"]] == [{"i0": 4e-4}, {"i0": 1e-3}]
    assert [each["branch"] for each in result["bifurcations"]] == [1, 1]
    # The mode shape is 2 at the tip, and the beam is 2 µm thick.
    assert max(result["branches"][1]["metres"]) == pytest.approx(12.908501 * 4e-6)
    assert result["backbones"][0]["hz"][0] == pytest.approx(21786.87, abs=0.01)
    assert (tmp_path / "r.csv").read_text().startswith("branch,value of i0,omega")


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("response duffing --omega 1.3 --vary F -0.25 0.05 --harmonics auto", "-0.1957"),
        ("response micromirror --static --vary V 0 30", "27.882"),
        ("response duffing --omega 3 3.4 --period 3 --set F=3 --set c=0.02", "x at 1/3 Ω"),
        ("map cantilever3 --hz 21780 21800 --vary i0 0 1e-3", "cusp"),
        ("backbone pendulum --amplitude 3", "0.50227"),
    ],
)
def test_each_kind_of_curve_is_printed_saved_and_drawn(tmp_path, coarse_maps, command, shown):
    table, plot = tmp_path / "a.csv", tmp_path / "a.svg"
    done = run(command, "-o", table, "--plot", plot)
    assert done.status == 0
    assert shown in done.out
    assert len(table.read_text(encoding="utf-8").splitlines()) > 100
    assert "<svg" in plot.read_text(encoding="utf-8")


def test_all_the_states_at_one_frequency():
    (states,) = run("response duffing --omega 1.3 --json").json["branches"]
    assert states["stable"] == [True, False, True]
    assert run("response micromirror --static").out.count("unstable") == 2
