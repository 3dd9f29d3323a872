"""Keeps a second live run out of a folder, without file locks, which clusters do not honour.

Each run leaves a marker of its own, and then looks for others. It rewrites the marker every few
seconds, so that a run on another machine can tell it from the marker of a run that was killed.
"""

import contextlib
import itertools
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from layg._core.errors import InputError
from layg._core.writing import writing

BEAT_SECONDS = 2.0
SILENCE_SECONDS = 20.0
_ATTEMPTS = 4  # two runs that start together seldom collide twice
_PATIENCE_SECONDS = 3600.0  # for a brief claim: the longest sampling takes less


class Claimed(InputError):
    """A live process has it."""


@contextlib.contextmanager
def claim(folder: Path, name: str = "live", *, brief: bool = False) -> Iterator[bool]:
    """Hold what has this `name` for the length of the block, or raise if a live process does.

    Others wait for a `brief` claim instead. It tells whether an earlier holder had died.
    """
    marker, done = folder / f".{name}-{secrets.token_hex(8)}", threading.Event()
    owner = {"host": socket.gethostname(), "system": _system(), "pid": os.getpid(), "brief": brief}
    owner["started"] = _start_time(os.getpid())

    def keep_beating() -> None:
        for beat in itertools.count(1):
            if done.wait(BEAT_SECONDS):
                return
            with contextlib.suppress(OSError), marker.open("r+") as file:
                file.write(json.dumps(owner | {"beat": beat}))

    heart = threading.Thread(target=keep_beating, name="layg-heartbeat", daemon=True)
    heart.start()
    try:
        yield _contend(marker, f".{name}-*", owner)
    finally:
        done.set()
        heart.join()
        with contextlib.suppress(OSError):
            marker.unlink()


def _contend(marker: Path, pattern: str, owner: dict[str, Any]) -> bool:
    attempts, deadline, rival = 0, time.monotonic() + _PATIENCE_SECONDS, None
    while attempts < _ATTEMPTS and time.monotonic() < deadline:
        with writing(marker.parent):
            marker.write_text(json.dumps(owner | {"beat": 0}))
            now = marker.stat().st_mtime  # by the file server's clock
        others = [path for path in marker.parent.glob(pattern) if path != marker]
        rival = next(filter(None, (_live_owner(path, now) for path in others)), None)
        if not rival:
            for path in (dead := [path for path in others if path.exists()]):
                path.unlink(missing_ok=True)
            return bool(dead)
        # Two runs that start together see each other. Both step back, and one comes again first.
        marker.unlink(missing_ok=True)
        attempts += not rival.get("brief")
        time.sleep(secrets.randbelow(100) / 1000)
    raise Claimed(
        f"Another run is live in {marker.parent} (process {rival['pid']} on {rival['host']}). "  # type: ignore[index]
        "Wait for it, stop it, or choose another folder."
    )


def _live_owner(marker: Path, now: float) -> dict[str, Any] | None:
    first = _read(marker)
    try:
        deadline = time.monotonic() + SILENCE_SECONDS - max(0, now - marker.stat().st_mtime)
    except FileNotFoundError:
        return None
    while marker.exists():
        owner = _read(marker)
        if owner and owner["system"] == _system():
            started = _start_time(owner["pid"])
            if started is None or started != owner["started"]:
                return None
            if started:
                return owner
        if owner and first and owner != first:
            return owner
        first = first or owner
        if time.monotonic() > deadline:
            break
        time.sleep(BEAT_SECONDS / 20)
    return None


def _read(marker: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads(marker.read_text()))
    except (OSError, ValueError):
        return None


def _system() -> str:
    """Equal for two processes if each can see the other by its number, unlike two containers."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()


def _start_time(pid: int) -> str | None:
    """Tells a process from a later one with its number. None if it is dead, empty if unknown."""
    if os.name != "posix":  # on Windows, signal 0 is Ctrl-C
        return ""
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return None
    except PermissionError:
        pass
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return ""
    return None if state == "Z" else fields[18]
