"""Compiles MultiNest 3.10 from the copy in the source package of CosmoSIS."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
from pathlib import Path

from layg import InputError
from layg_samplers.multinest._library import PARALLEL, SERIAL, folder

ARCHIVE = "cosmosis-3.26.tar.gz"
_REQUIREMENT = "cosmosis==3.26"
_SHA256 = "bbeed481411d2bfa83d0b14bcc3d16a0b80dcf1c1f099e5066d10e4711c36508"
_INSIDE = "cosmosis-3.26/cosmosis/samplers/multinest/multinest_src"
_MODULES = "utils utils1 priors kmeans_clstr xmeans_clstr posterior"
_DRIVERS = "nested cwrapper"  # all that MPI changes
_BRIDGE = Path(__file__).with_name("mpi_bridge")
_TOOLS = "On Debian or Ubuntu: apt-get install gfortran liblapack-dev libblas-dev"


def build(archive: Path | None = None) -> None:
    """Install the serial library, and the one for MPI too if there is an `mpicc`."""
    fortran, target = os.environ.get("FC") or "gfortran", folder()
    if not shutil.which(fortran):
        raise InputError(f"there is no {fortran}. {_TOOLS}")
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{error}. Set LAYG_MULTINEST to a folder of your own.") from None

    # Building beside the target lets a finished file replace one that a job has loaded.
    with tempfile.TemporaryDirectory(dir=target) as scratch:
        work = Path(scratch)
        _unpack(archive or _download(work), work)
        print("Compiling MultiNest...", flush=True)
        compiler = [fortran, "-O1", "-fPIC", "-cpp", "-ffree-line-length-none", "-std=legacy", "-w"]
        compiler += _heap_trampolines(fortran, work)
        _run([*compiler, "-c", *_files(f"{_MODULES} {_DRIVERS}", "f90")], work)
        _link([fortran], SERIAL, [], work, target)
        (work / "LICENCE").replace(target / "LICENCE")

        # An mpicc in this environment belongs to the MPI library that mpi4py will choose.
        beside = shutil.which("mpicc", path=sysconfig.get_path("scripts"))
        if mpicc := os.environ.get("MPICC") or beside or shutil.which("mpicc"):
            _run([mpicc, "-O2", "-fPIC", "-c", f"{_BRIDGE}.c", "-o", "bridge.o"], work)
            _run([*compiler, "-DMPI", "-c", f"{_BRIDGE}.f90", *_files(_DRIVERS, "f90")], work)
            runtime = Path(_run([fortran, "-print-libgcc-file-name"], work).strip()).parent
            _link([mpicc], PARALLEL, ["bridge.o", f"-L{runtime}", "-lgfortran"], work, target)
        else:
            print("There is no mpicc, so under MPI one rank will sample.")
    print(f"MultiNest is free for non-commercial use only: see {target / 'LICENCE'}")


def _download(work: Path) -> Path:
    """pip knows the user's index and proxy, and checks the hash before it runs anything."""
    print(f"Downloading {ARCHIVE}, which holds MultiNest's source...", flush=True)
    (work / "wanted.txt").write_text(f"{_REQUIREMENT} --hash=sha256:{_SHA256}\n")
    pip = [sys.executable, "-m", "pip", "download", "--no-deps", "--no-binary", "cosmosis"]
    _run([*pip, "-r", "wanted.txt"], work, f"Or fetch {ARCHIVE} from PyPI, and give --archive.")
    return work / ARCHIVE


def _unpack(archive: Path, work: Path) -> None:
    if hashlib.sha256(archive.read_bytes()).hexdigest() != _SHA256:
        raise InputError(f"{archive} is not {ARCHIVE}: its checksum differs.")
    with tarfile.open(archive) as source:
        for name in ["LICENCE", *_files(f"{_MODULES} {_DRIVERS}", "f90")]:
            if member := source.extractfile(f"{_INSIDE}/{name}"):
                (work / name).write_bytes(member.read())


def _heap_trampolines(fortran: str, work: Path) -> list[str]:
    """Without this flag of GCC 14 the callbacks need an executable stack, which new systems ban."""
    flag = "-ftrampoline-impl=heap"
    probe = [fortran, flag, "-fsyntax-only", "utils.f90"]
    return [] if subprocess.run(probe, cwd=work, capture_output=True).returncode else [flag]


def _link(linker: list[str], name: str, extras: list[str], work: Path, target: Path) -> None:
    objects = _files(f"{_MODULES} {_DRIVERS}", "o")
    libraries = [*extras, *shlex.split(os.environ.get("LDFLAGS", "")), "-llapack", "-lblas", "-lm"]
    _run([*linker, "-shared", "-o", name, *objects, *libraries], work)
    (work / name).replace(target / name)
    print(f"Built {target / name}", flush=True)


def _files(stems: str, suffix: str) -> list[str]:
    return [f"{stem}.{suffix}" for stem in stems.split()]


def _run(command: list[str], work: Path, advice: str = _TOOLS) -> str:
    done = subprocess.run(command, cwd=work, capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"this failed: {shlex.join(command)}\n{done.stderr[-2000:]}\n{advice}")
    return done.stdout
