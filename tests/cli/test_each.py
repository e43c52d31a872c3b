import multiprocessing
import shutil

import pytest
from commands import refused, run
from wafers import Fatal, write_wafer

from resonaut.generated import linear
from resonaut.runtime import Solver, fit_each
from resonaut.runtime.batch import each, inputs
from resonaut.runtime.batch.table import Table


@pytest.fixture
def wafer(tmp_path):
    return write_wafer(tmp_path / "wafer", 3)


@pytest.fixture
def in_this_process(monkeypatch):
    monkeypatch.setattr("resonaut.cli.batch.Scale.workers", lambda *_: each.Workers())


def test_two_processes_give_the_bytes_of_one_and_survive_a_crash(wafer, monkeypatch):
    def content_of(path):
        return Fatal() if path.name == "die1.csv" else inputs.content_of(path)

    table, command = wafer / "table.csv", "fit --each --model linear --fix F=0.01 --jobs 2"
    with monkeypatch.context() as patch:
        patch.setattr(each, "content_of", content_of)
        done = run(command, wafer, "--json -o", table)
    assert (done.status, multiprocessing.active_children()) == (1, [])
    assert [row["status"] for row in done.json["rows"]] == ["fitted", "crashed", "fitted"]
    assert "die1.csv (crashed): its worker died (exit status 9)" in done.err
    assert "3/3" in done.err

    solver = Solver(linear)
    assert fit_each(solver, wafer, table, fix={"F": 0.01}).resumed == 2
    fit_each(solver, wafer, wafer / "alone.csv", fix={"F": 0.01})
    assert table.read_bytes() == (wafer / "alone.csv").read_bytes()
    # As a shell expands *.csv.
    done = run(command, *sorted(wafer.iterdir()), "-o", table)
    assert (done.status, done.out) == (0, "")
    assert "3 from an earlier run" in done.err


def test_ctrl_c_leaves_a_table_to_resume(wafer, monkeypatch, in_this_process):
    def append(*arguments, original=Table.append):
        original(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Table, "append", append)
        done = run("fit --each --model linear", wafer, "-o", wafer / "table.csv")
    assert done.status == 130
    assert "the same command resumes" in done.err
    assert fit_each(Solver(linear), wafer / "die0.csv", wafer / "table.csv").resumed == 1


def test_without_a_table_the_rows_are_printed(wafer, in_this_process):
    done = run("fit --each --model auto --columns omega,x,y,drive", wafer)
    assert (done.status, len(done.out.splitlines())) == (2, 4)
    assert {"p.w0", "p.k3.low", "p.k5"} < set(done.out.split("\n")[0].split(","))
    assert "3 files: 3 refused." in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("wafer/die0.csv --jobs 2", "--each or --intervals bootstrap"),
        ("--each wafer --jobs 0", "whole number"),
        ("--each wafer --plot fit.png", "show one fit"),
        ("--each wafer --fix k33", "Did you mean 'k3'"),
        ("--each wafer -o table.json", ".csv"),
        ("--each wafer -o wafer/die0.csv", "left as it is"),
        ("--each wafer/*.txt", "no file was found"),
        ("--each .", "subfolders"),
        ("--each", "no measurement"),
    ],
)
def test_bad_options(wafer, monkeypatch, options, message):
    monkeypatch.chdir(wafer.parent)
    before = (wafer / "die0.csv").read_bytes()
    assert message in refused("fit", options)
    assert (wafer / "die0.csv").read_bytes() == before
    shutil.rmtree(wafer)
    assert not list(wafer.parent.iterdir())
