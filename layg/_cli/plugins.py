"""`layg plugins`."""

import inspect
from importlib import util

from layg._cli.exits import reporting
from layg._core.errors import InputError
from layg._core.registry import KINDS, create, entry_points, load, provider


def plugins() -> None:
    """List the components, and for each that cannot be used, why and how to install it."""
    with reporting():
        for kind, (group, _) in KINDS.items():
            print(f"{kind} ({group})")
            for name, entries in sorted(entry_points(group).items()):
                problem = _problem(kind, group, name)
                providers = ", ".join(sorted(map(provider, entries)))
                print(f"  {name:<18} {'unavailable' if problem else 'ready':<12} {providers}")
                for line in problem.splitlines():
                    print(f"      {line}")
        if not util.find_spec("mpi4py"):
            print('To run under MPI, in a clone of layg, run: pip install ".[mpi]"')


def _problem(kind: str, group: str, name: str) -> str:
    """Why it cannot be used, or nothing. Many components miss a library only when built."""
    try:
        factory = load(group, name, kind)
        try:
            inspect.signature(factory).bind()
        except (TypeError, ValueError):  # it needs options
            return ""
        create(kind, name)
    except InputError as error:
        return str(error)
    except (Exception, SystemExit) as error:
        return f"Building it raised {type(error).__name__}: {error}"
    return ""
