"""The traps of pymultinest and its Fortran library, and the library's MPI build."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import layg
from layg_samplers.multinest import _library
from tests.runs import finish, start
from tests.samplers.harness import SIGMAS, quick
from tests.samplers.targets import Direct, one_dimension
from tests.support import require

JOB = """
import json, os, pathlib, sys
import layg
from layg_likelihoods.toys import Gaussian
from layg_samplers.multinest import _library

class Counted(Gaussian):
    calls, faulty = 0, False

    def theory(self, slow):
        self.calls += 1
        if self.faulty and self.calls > 100:
            raise TypeError("a slip")
        return super().theory(slow)

rank, seen = int(os.environ.get("PMI_RANK") or os.environ["PMIX_RANK"]), {}
sampler = layg.create("sampler", "multinest", live_points=60, efficiency=0.5)
for case in ("parallel", "serial", "faulty"):
    _library.PARALLEL = "absent" if case == "serial" else sys.argv[1]
    toy = Counted(2)
    toy.faulty = case == "faulty" and rank == 1
    try:
        evidence = layg.Run(toy, sampler, None).sample(seed=1).summary["log_evidence"]
        seen[case] = [toy.calls, evidence["value"] - toy.log_evidence, evidence["error"]]
    except TypeError as error:
        seen[case] = str(error)
pathlib.Path(f"{rank}.json").write_text(json.dumps(seen))
"""


def draw(target, **options):
    sampler = quick("multinest", live_points=50, **options)
    return sampler.sample(Direct(target), np.random.default_rng(0))


def test_a_missing_library_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(_library, "SERIAL", "libabsent.so")
    with pytest.raises(layg.InputError, match=r"python -m layg_samplers\.multinest"):
        layg.Run("gaussian", "multinest")


def test_it_neither_reads_nor_writes_files(tmp_path, monkeypatch):
    """So stale files cannot end the process, and no path is cut short."""
    folder = tmp_path / ("long" * 40) / "chains"
    folder.mkdir(parents=True)
    (folder / "1-resume.dat").write_text("F\n1 1 1 1\n")
    monkeypatch.chdir(folder.parent)
    assert draw(one_dimension()).converged
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["1-resume.dat"]


def test_ctrl_c_raises_and_leaves_the_library_usable():
    target, calls = one_dimension(), []
    density, hooks = target.log_density, (signal.getsignal(signal.SIGINT), sys.unraisablehook)

    def log_density(points):
        calls.append(1)
        if len(calls) == 300:
            signal.raise_signal(signal.SIGINT)
        return density(points)

    target.log_density = log_density
    before = draw(one_dimension())
    with pytest.raises(KeyboardInterrupt):
        draw(target)
    assert len(calls) == 300
    assert (signal.getsignal(signal.SIGINT), sys.unraisablehook) == hooks
    assert draw(one_dimension()).log_evidence == before.log_evidence


def test_the_evidence_is_the_one_that_multinest_finds(monkeypatch):
    from layg_samplers.multinest._sampler import _Callbacks

    dump, theirs = _Callbacks.dump, []

    def watched(self, *arguments):
        theirs.append(arguments[7])
        dump(self, *arguments)

    monkeypatch.setattr(_Callbacks, "dump", watched)
    # The two rules of integration differ by up to a step in ln(volume), which is 1/50.
    assert draw(one_dimension()).log_evidence.value == pytest.approx(theirs[-1], abs=0.03)


def test_a_run_alone_starts_no_mpi_and_needs_no_library_path(tmp_path):
    quick("multinest")
    code = (
        "import sys; from tests.samplers.test_multinest import draw, one_dimension\n"
        "assert draw(one_dimension()).converged and 'mpi4py.MPI' not in sys.modules\n"
        "import mpi4py"
    )
    status, _, errors = finish(start([sys.executable, "-c", code], tmp_path, LD_LIBRARY_PATH=""))
    assert status == 0, errors


def test_the_build_refuses_a_wrong_archive(tmp_path, monkeypatch):
    from layg_samplers.multinest._build import build

    monkeypatch.setenv("LAYG_MULTINEST", str(tmp_path / "library"))
    monkeypatch.setenv("FC", "absent-compiler")
    with pytest.raises(layg.InputError, match="apt-get install gfortran"):
        build()
    monkeypatch.setenv("FC", sys.executable)
    (tmp_path / "other.tar.gz").write_text("something else")
    with pytest.raises(layg.InputError, match="checksum"):
        build(tmp_path / "other.tar.gz")
    assert not list((tmp_path / "library").iterdir())


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    quick("multinest")
    places = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    mpiexec, folder = shutil.which("mpiexec", path=places), tmp_path_factory.mktemp("ranks")
    built = (_library.folder() / _library.PARALLEL).exists()
    require(mpiexec and built, "mpiexec and MultiNest's MPI build")
    command = [mpiexec, "-n", 2, sys.executable, "-c", JOB, _library.PARALLEL]
    status, _, errors = finish(start(command, folder))
    assert status == 0, errors
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(2)]


@pytest.mark.parametrize("case", ["parallel", "serial"])
def test_ranks_share_the_sampling_only_with_the_mpi_build(ranks, case):
    (first, *evidence), (second, *same) = (own[case] for own in ranks)
    assert evidence == same
    assert abs(evidence[0]) < SIGMAS * evidence[1]
    assert second > 100 if case == "parallel" else second == 0
    assert first > 100


def test_an_error_on_one_rank_reaches_all(ranks):
    assert [own["faulty"] for own in ranks] == ["a slip"] * 2


@pytest.mark.parametrize(
    ("variable", "inside"),
    [("CONDA_PREFIX", ""), ("LAYG_MULTINEST", ""), ("LAYG_MULTINEST", "lib")],
)
def test_the_build_of_conda_forge_is_found_and_works(conda, tmp_path, variable, inside):
    code = (
        "import sys; from tests.samplers.test_multinest import _library, draw, one_dimension\n"
        "sys.prefix = 'without our own build'\n"
        "assert draw(one_dimension()).converged\n"
        "print(_library.serial())"
    )
    settings = {"LAYG_MULTINEST": "", "LD_LIBRARY_PATH": "", variable: str(conda / inside)}
    status, output, errors = finish(start([sys.executable, "-c", code], tmp_path, **settings))
    assert status == 0, errors
    assert str(conda / "lib") in output


@pytest.fixture(scope="module")
def conda(tmp_path_factory):
    if not (os.environ.get("CI") and shutil.which("micromamba")):
        pytest.skip("installing from conda-forge is done in CI, and needs micromamba")
    folder = tmp_path_factory.mktemp("conda")
    command = [
        "micromamba",
        "create",
        "-qy",
        "-p",
        folder / "env",
        "-c",
        "conda-forge",
        "multinest",
    ]
    status, _, errors = finish(start(command, folder))
    assert status == 0, errors
    return folder / "env"
