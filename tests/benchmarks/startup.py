"""Whole commands beside a bare start of Python: `python tests/benchmarks/startup.py`."""

import os
import subprocess
import sys
import tempfile
import time

RESONAUT = [sys.executable, "-m", "resonaut.cli"]
SWEEP = "sweep resonator --hz 0.155 0.17 --step 0.0001 --noise 0.003 --seed 1 -o sweep.csv"


def main():
    commands = {
        "python -c pass": [sys.executable, "-c", "pass"],
        "resonaut --help": [*RESONAUT, "--help"],
        "resonaut fit, 302 points": [*RESONAUT, "fit", "sweep.csv"],
    }
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "env": os.environ | {"RESONAUT_CACHE": folder}, "check": True}
        subprocess.run([*RESONAUT, *SWEEP.split()], capture_output=True, **options)
        times = {name: [] for name in commands}
        for _ in range(7):
            for name, command in commands.items():
                began = time.perf_counter()
                subprocess.run(command, capture_output=True, **options)
                times[name].append(time.perf_counter() - began)
    for name, each in times.items():
        print(f"{name:<28}{min(each):6.2f} s {min(each) / min(times['python -c pass']):6.1f} times")


if __name__ == "__main__":
    main()
