"""Runs the benchmarks on one thread, and prints one table.

    python -m benchmarks            # the speed targets
    python -m benchmarks NAME...    # these parts

The exit status is 1 if a target is missed or a part cannot run.
"""

import argparse
import importlib
import os
import subprocess
import sys

from benchmarks.table import Row, show

SPEED = ("kernels", "speed_planck", "speed_runs", "speed_metropolis", "speed_calls")
OTHERS = (
    "scaling",
    "paper",
    "suite",
    "samplers",
    "ranks",
    "kills",
    "studies",
    "fits",
    "desi_grid",
    "survey",
    "bands",
    "hostile",
    "coarse",
    "ablation",
    "workers",
    "peers",
)


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__.split("\n")[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SPEED + OTHERS))
    names = parser.parse_args().names or SPEED
    # Before NumPy or CAMB is loaded. The processes that the parts start inherit it.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    import layg

    try:
        for name in names:
            layg.check_choice("benchmark", name, SPEED + OTHERS)
    except layg.InputError as error:
        parser.error(str(error))

    rows: list[Row] = []
    failures = []
    for name in names:
        print(f"Measuring {name}...", file=sys.stderr)
        try:
            module = importlib.import_module(f"benchmarks.{name}")
            if hasattr(module, "measure"):
                rows += module.measure()
            elif subprocess.run([sys.executable, "-m", module.__name__]).returncode:
                failures.append(f"{name} missed a target, in its own table above.")
        except (ImportError, layg.InputError, subprocess.CalledProcessError) as error:
            failures.append(f"{name} could not run: {error}")
    if rows:
        show(rows)
    for failure in failures:
        print(failure, file=sys.stderr)
    return int(bool(failures) or not all(row.met for row in rows))


if __name__ == "__main__":
    sys.exit(main())
