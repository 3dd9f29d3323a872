"""Whole runs of the examples on the real CAMB: their time beside CAMB's, and their calls.

python -m benchmarks.speed_runs [planck] [cobaya]

It needs the files that `layg data` fetches, and Cobaya's BAO data.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import layg
from benchmarks.table import Row, show

_EXAMPLES = Path(__file__).parent.parent / "examples"
_MOST_BEYOND_CAMB = 4  # in seconds
_LONGEST_RUN = 1.3  # times the time in CAMB, through Cobaya
_MOST_CALLS = {"likelihood": 30_000, "exact": 80}
# Means and widths from the DESI collaboration, arXiv:2503.14738. A lopsided width is averaged.
_PUBLISHED = {
    "desi_lcdm.yaml": {"omegam": (0.2975, 0.0086), "hrd": (101.54, 0.73)},
    "desi_w0wa.yaml": {"omegam": (0.352, 0.0295), "w": (-0.48, 0.26)},
}


def measure() -> list[Row]:
    """`speed_planck` has the row for `planck.py`."""
    return cobaya()


def planck() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [beyond_camb(Path(folder))]


def cobaya() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        rows = [whole_run("planck.yaml", _LONGEST_RUN, Path(folder, "planck"))]
        for name, published in _PUBLISHED.items():
            rows += _judge(name, _run(name, Path(folder, Path(name).stem))[0], published)
    return rows


def beyond_camb(out: Path) -> Row:
    """By the wall clock, from the start of the process to its end."""
    summary, seconds = _run("planck.py", out)
    inside, calls = summary["seconds"]["exact"], summary["calls"]
    return Row(
        "All of `layg run examples/planck.py`, less its time in CAMB",
        f"{_MOST_BEYOND_CAMB} s",
        _MOST_BEYOND_CAMB / (seconds - inside),
        1,
        f"{seconds - inside:.1f} s more than the {inside:.1f} s of {calls['exact']} calls; "
        f"{calls['likelihood']:,} of the likelihood",
    )


def whole_run(name: str, longest: float, out: Path) -> Row:
    """By the wall clock, from the start of the process to its end."""
    summary, seconds = _run(name, out)
    inside, calls = summary["seconds"]["exact"], summary["calls"]
    return Row(
        f"All of `layg run examples/{name}`",
        f"{longest} × its time in CAMB",
        longest * inside / seconds,
        1,
        f"{seconds:.1f} s is {seconds / inside:.3f} × the {inside:.1f} s of "
        f"{calls['exact']} calls; {calls['likelihood']:,} of the likelihood",
    )


def _run(name: str, out: Path) -> tuple[dict[str, Any], float]:
    program = str(Path(sys.executable).with_name("layg"))
    layg.Learning()  # compiles the kernels, if this is their first use
    began = time.perf_counter()
    command = [program, "run", str(_EXAMPLES / name), "--out", str(out), "--seed", "1"]
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return json.loads((out / "summary.json").read_text()), time.perf_counter() - began


def _judge(name: str, summary: dict[str, Any], published: dict[str, Any]) -> list[Row]:
    found, calls = summary["parameters"], summary["calls"]
    shift = max(abs(found[p]["mean"] - mean) / sd for p, (mean, sd) in published.items())
    return [
        Row(f"{name}: means", "0.1σ from the published", 0.1 / shift, 1, f"{shift:.3f}σ"),
        *(
            Row(f"{name}: {kind} calls", f"{most:,}", most / calls[kind], 1, f"{calls[kind]:,}")
            for kind, most in _MOST_CALLS.items()
        ),
    ]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (planck, cobaya)}
    names = [layg.check_choice("part", name, parts) for name in sys.argv[1:]]
    show(row for name in names or parts for row in parts[name]())
