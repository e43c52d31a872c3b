"""Regenerate the modules of the shipped models: python -m resonaut.derive.shipped generated"""

import argparse
from pathlib import Path

from ..cache import write_atomically
from ..driver import module_text
from ..model.record import Model
from . import names


def main() -> None:
    parser = argparse.ArgumentParser("python -m resonaut.derive.shipped", description=__doc__)
    parser.add_argument("folder", type=Path, help="where the modules go")
    folder = parser.parse_args().folder
    for name in names():
        path = folder / f"{name}.py"
        write_atomically(path, module_text(Model.load(name)).encode("utf-8"))
        print(path)


if __name__ == "__main__":
    main()
