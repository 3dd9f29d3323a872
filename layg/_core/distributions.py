"""SciPy's newer distributions, under the names that its frozen ones have."""

from typing import Any

_RENAMED = {
    "ppf": "icdf",
    "sf": "ccdf",
    "isf": "iccdf",
    "std": "standard_deviation",
    "var": "variance",
}


class Renamed:
    """Stands for a distribution such as `scipy.stats.Normal(mu=2, sigma=1)`."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._distribution, _RENAMED.get(name, name))

    def __repr__(self) -> str:
        return str(self._distribution)


def as_frozen(prior: Any) -> Any:
    """Any other prior is returned as it is, a discrete one too."""
    discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(prior).__mro__)
    new = hasattr(prior, "icdf") and not (hasattr(prior, "ppf") or isinstance(prior, type))
    return Renamed(prior) if new and not discrete else prior
