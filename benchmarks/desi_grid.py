"""ΛCDM and w0waCDM on DESI's BAO, with and without Union3, as one command on the real CAMB.

    python -m benchmarks.desi_grid [SEED...]

It needs Cobaya's data for `bao.desi_dr2` and `sn.union3`, under COBAYA_PACKAGES_PATH or LAYG_DATA.
"""

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import layg
from benchmarks.desi_integral import ALLOWED, Desi
from benchmarks.table import Row, show

_EXAMPLES = Path(__file__).parent.parent / "examples"
_MOST_CALLS = 120
_PUBLISHED = -10.1  # Δχ² with Union3, in arXiv:2503.14738
_CHI2_TOLERANCE, _BAYES_TOLERANCE = 0.2, 0.1
# Every evaluation of CAMB begins here, whatever layg makes it for.
_COUNTING = """
from cobaya.theories.camb.camb import CambTransfers
from layg._cli.main import main

def counted(*given, calculate=CambTransfers.calculate, **named):
    with open("calls", "a") as file:
        file.write(".")
    return calculate(*given, **named)

CambTransfers.calculate = counted
main()
"""


def measure(seeds: Sequence[int] = (1,)) -> list[Row]:
    packages = Path(os.environ.get("COBAYA_PACKAGES_PATH") or os.environ.get("LAYG_DATA") or "")
    if not (packages / "data/sn_data/Union3").is_dir():
        raise layg.InputError(
            "Set COBAYA_PACKAGES_PATH to a folder that has Union3 and DESI's BAO."
        )
    exact = {}
    for data, supernovae in (("desi", False), ("desi_union3", True)):
        desi = Desi(packages, supernovae=supernovae)
        simple, evolving = desi.exact(evolving=False), desi.exact(evolving=True)
        exact[data] = evolving.chi2 - simple.chi2, evolving.log_evidence - simple.log_evidence
    return [row for seed in seeds for row in _grid(seed, exact)]


def _grid(seed: int, exact: dict[str, tuple[float, float]]) -> list[Row]:
    inputs = sorted(map(str, _EXAMPLES.glob("desi_*.yaml")))
    command = [sys.executable, "-c", _COUNTING, "run", *inputs, "--store", "chains/desi_store"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*command, "--seed", str(seed)], cwd=folder, capture_output=True, check=True)
        calls, chains = Path(folder, "calls").stat().st_size, Path(folder, "chains")
        each = [
            layg.Result.load(chains / Path(own).stem).summary["calls"]["exact"] for own in inputs
        ]
        detail = f"{calls}; the summaries give {' + '.join(map(str, each))}"
        rows = [Row(f"Seed {seed}: CAMB calls", str(_MOST_CALLS), _MOST_CALLS / calls, 1, detail)]
        for data, (chi2, bayes) in exact.items():
            found = layg.compare([chains / f"{data}_lcdm", chains / f"{data}_w0wa"]).rows[1]
            normalised = bayes - math.log(ALLOWED)
            checks = [
                ("Δχ²", "delta_chi2", chi2, "the integral", _CHI2_TOLERANCE),
                ("ln B", "log_bayes_factor", bayes, "the integral", _BAYES_TOLERANCE),
                ("normalised ln B", "normalised_log_bayes_factor", normalised, "the integral", 0.1),
            ]
            if data == "desi_union3":
                checks.append(("Δχ²", "delta_chi2", _PUBLISHED, "DESI's", _CHI2_TOLERANCE))
            for title, name, value, source, tolerance in checks:
                ratio = tolerance / abs(found[name] - value)
                what, detail = f"{data}: {title}", f"{found[name]:.3f}, against {value:.3f}"
                rows.append(Row(what, f"{tolerance} from {source}", ratio, 1, detail))
    return rows


if __name__ == "__main__":
    show(measured := measure(list(map(int, sys.argv[1:])) or [1]))
    sys.exit(not all(row.met for row in measured))
