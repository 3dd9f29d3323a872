"""Reads the CPU time that Linux's control groups allow, as in a container."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def cpu_quotas(process: Path = Path("/proc/self")) -> dict[int, float]:
    """In cores, for each group round this process that has one. Its inode identifies a group."""
    quotas = {}
    with contextlib.suppress(OSError, ValueError):
        for folder in _groups(process):
            with contextlib.suppress(OSError, ValueError, ZeroDivisionError):  # it has no limit
                if (cores := _quota(folder)) > 0:
                    quotas[folder.stat().st_ino] = cores
    return quotas


def _groups(process: Path) -> Iterator[Path]:
    """The folders of this process's group and of those above it, as far up as is mounted."""
    places = {}
    for line in (process / "cgroup").read_text().splitlines():
        _, controllers, place = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            places["cgroup" if controllers else "cgroup2"] = PurePosixPath(place)
    for line in (process / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        (top, folder), kind = mount.split()[3:5], system.partition(" ")[0]
        if own := places.get(kind):
            inside = own.relative_to(top) if own.is_relative_to(top) else PurePosixPath()
            yield from (Path(folder, group) for group in (inside, *inside.parents))


def _quota(folder: Path) -> float:
    if (folder / "cpu.max").exists():
        allowed, period = (folder / "cpu.max").read_text().split()
    else:
        allowed = (folder / "cpu.cfs_quota_us").read_text()
        period = (folder / "cpu.cfs_period_us").read_text()
    return int(allowed) / int(period)
