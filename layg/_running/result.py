"""What a run returns."""

from dataclasses import dataclass
from typing import Any

from layg._records import Array, Rows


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

    @property
    def trusted(self) -> bool:
        """Whether the run converged and passed its checks. If not, see `summary["problems"]`."""
        return bool(self.summary["trusted"])

    def __repr__(self) -> str:
        moments = ", ".join(
            f"{name} = {self.summary['parameters'][name]['mean']:.6g} "
            f"± {self.summary['parameters'][name]['sd']:.2g}"
            for name in self.names
        )
        verdict = "trusted" if self.trusted else "NOT trusted"
        return f"<layg.Result of {len(self.samples)} samples, {verdict}: {moments}>"
