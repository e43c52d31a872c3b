import pytest
from commands import refused, run

from resonaut.cli.reading import AS_WRITTEN, summary


@pytest.fixture
def sweep(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("Run 3\nFreq (kHz);R (mm/s)\n1;2,5\n2;\n3;4\n2,5;1\n2;1\n", encoding="utf-8")
    return path


def test_a_sweep(sweep, tmp_path):
    done = run("inspect --drive 0.5 --plot", tmp_path / "a.svg", sweep)
    for text in ("decimal commas", "frequency in Hz, × 1000", "'Run 3'", "2 points down"):
        assert text in done.out
    assert "skipped 1 row" in done.err
    assert "<svg" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    first = run("inspect --json --rms", sweep).json["sweeps"][0]
    assert first["peak"] == {"frequency": 3000, "amplitude": pytest.approx(0.004 * 2**0.5)}


def test_the_summary(sweep):
    assert summary(AS_WRITTEN.read([sweep])) == (
        "Read a.csv: 4 points in 1 up, 1 down sweeps; 1000 to 3000 Hz; "
        "amplitude (m/s, velocity) only; no drive level."
    )


def test_what_the_commands_write_reads_back(tmp_path):
    path = tmp_path / "a.csv"
    written = run("sweep duffing --omega 0.8 1.2 --step 0.1 --json -o", path).json["sweeps"]
    for sweep, own in zip(AS_WRITTEN.read([path]), written, strict=True):
        assert (sweep.angular, sweep.direction, sweep.level) == (True, own["direction"], 0.3)
        assert sweep.phase == pytest.approx(own["phase"])
    written = run("simulate duffing --omega 1 --duration 5 --json -o", path).json
    (series,) = run("inspect --json --plot", tmp_path / "a.svg", path).json["series"]
    assert (series["points"], series["time"]) == (len(written["time"]), [0, 5])
    assert (list(series["channels"]), series["time_unit"]) == (["x"], "")


def test_refusals(sweep):
    assert "no file" in refused("inspect")
    assert "--drive" in refused("inspect --drive high", sweep)
    assert "Freq (kHz);R (mm/s)" in refused("inspect --columns -,-,-", sweep)
