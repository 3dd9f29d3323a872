"""layg beside other tools, from the same start: exact calls, rounds, CPU time and who is right."""

from benchmarks.peers.contest import Contest

__all__ = ["Contest"]
