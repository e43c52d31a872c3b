"""Time and memory to read a sweep: `python tests/benchmarks/reading.py [ROWS ...]`.

Each reading has its own process. The yardstick is `numpy.loadtxt` on the plain file.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

READ = """
import sys, time, tracemalloc, numpy
from resonaut.runtime import read_sweeps
path, how = sys.argv[1:]
if how == "memory":
    tracemalloc.start()
start = time.process_time()
numpy.loadtxt(path, delimiter=",", skiprows=1) if how == "loadtxt" else read_sweeps(path)
print(tracemalloc.get_traced_memory()[1] / 1e6 if how == "memory" else time.process_time() - start)
"""
DIALECTS = {
    "plain": lambda text: text,
    "stamps, decimal commas": lambda text: (
        text.replace(",", ";").replace(".", ",").replace("\n", ";15.01.2025 10:00\n")
    ),
}


def write(path, rows, dialect):
    signal = np.random.default_rng(0).normal(size=(10_000, 2))
    tails = [f",{x:.6e},{y:.6e},0.5\n" for x, y in signal]
    with path.open("w", encoding="utf-8") as file:
        file.write(dialect("frequency (Hz),x (V),y (V),drive (V)\n").replace("15.01.2025", "at"))
        for start in range(0, rows, len(tails)):
            lines = (f"{1000 + (start + n) / 1e4:.4f}{tail}" for n, tail in enumerate(tails))
            file.write(dialect("".join(lines)))


def measure(path, how):
    return float(subprocess.check_output([sys.executable, "-c", READ, str(path), how]))


def main(sizes):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sweep.csv"
        for rows in sizes:
            for name, dialect in DIALECTS.items():
                write(path, rows, dialect)
                seconds = measure(path, "time")
                if name == "plain":
                    yardstick = measure(path, "loadtxt")
                memory = f", {measure(path, 'memory'):.0f} MB at most" if name == "plain" else ""
                print(
                    f"{rows:>10} rows, {name}: {seconds:.2f} s of CPU, "
                    f"{seconds / yardstick:.1f} times loadtxt{memory}",
                    flush=True,
                )


if __name__ == "__main__":
    main([int(float(each)) for each in sys.argv[1:]] or [10**6, 10**7])
