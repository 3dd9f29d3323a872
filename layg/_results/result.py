"""What a run returns."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from layg._checks.replicas import Replicas
from layg._core.errors import InputError, check_choice
from layg._core.records import Array, Rows
from layg._results import bands, export


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """S weighted samples of d parameters, and how far they can be trusted. Alike on all ranks."""

    names: list[str]
    """The sampled parameters, in the order of the likelihood's `parameters`."""
    samples: Array
    """Shape (S, d), columns in the order of `names`."""
    weights: Array
    """Shape (S,), positive."""
    log_posterior: Array
    """Shape (S,), with a normalised prior."""
    derived: dict[str, Array]
    """Each derived parameter's values, shape (S,)."""
    errors: Array
    """Shape (S,): the estimated standard deviation of the error in ln L. Zero where it is exact."""
    chains: Rows | None
    """Shape (S,): each row's Markov chain, from 0. None for a sampler that has no chains."""
    summary: dict[str, Any]
    """What `summary.json` holds."""
    _replicas: Replicas | None = None

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Result":
        """The result of the finished run in this folder."""
        from layg._results.folder import RunFolder

        path = Path(folder).expanduser()
        if not (path / "summary.json").is_file():
            raise InputError(f"{path} holds no finished run: it has no summary.json.")
        if not (result := RunFolder(path).read_result()):
            raise InputError(
                f"The chains or errors.txt in {path} are missing, or do not match its summary. "
                "Run it again with --resume."
            )
        return result

    @property
    def trusted(self) -> bool:
        """Whether the run converged and passed its checks. If not, see `summary["problems"]`."""
        return bool(self.summary["trusted"])

    def marginal(self, name: str, bins: int | ArrayLike = bands.BINS) -> bands.Marginal:
        """A parameter's histogram, with each bin's emulation error. `bins`: a count, or edges."""
        columns = export.columns(self)
        values = columns[check_choice("parameter", name, columns)]
        derived = list(self.derived).index(name) if name in self.derived else None
        return bands.marginal(values, self.weights, self.errors, self._replicas, derived, bins)

    def to_getdist(self) -> Any:
        """The samples as a `getdist.MCSamples`, with their labels, ranges and chains."""
        return export.to_getdist(self)

    def to_arviz(self) -> Any:
        """The samples at equal weights, as the `xarray.DataTree` that ArviZ works on."""
        return export.to_arviz(self)

    def __repr__(self) -> str:
        moments = ", ".join(
            f"{name} = {self.summary['parameters'][name]['mean']:.6g} "
            f"± {self.summary['parameters'][name]['sd']:.2g}"
            for name in self.names
        )
        verdict = "trusted" if self.trusted else "NOT trusted"
        return f"<layg.Result of {len(self.samples)} samples, {verdict}: {moments}>"
