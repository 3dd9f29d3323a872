"""Results made straight from known distributions, at no cost."""

import numpy as np

import layg
from layg._core.writing import plain
from layg._results.limits import limits
from layg._results.summary.moments import moments

SIZE = 20_000


def draws(means, covariance, seed=0, size=SIZE):
    """Independent normal samples, by the names of the `means`."""
    covariance = np.diag(covariance) if np.ndim(covariance) == 1 else covariance
    drawn = np.random.default_rng(seed).multivariate_normal(list(means.values()), covariance, size)
    return dict(zip(means, drawn.T, strict=True))


def result(sampled, data=None, derived=None, facts=None, **entries):
    """`data` are digests, each its own name. `facts` and `entries` go into the summary."""
    derived, size = derived or {}, len(next(iter(sampled.values())))
    weights, parameters = np.ones(size), {}
    for name, values in (sampled | derived).items():
        own = {"label": None, "derived": name in derived}
        own |= {} if name in derived else {"fast": False, "range": [None, None]}
        own |= (facts or {}).get(name, {})
        parameters[name] = moments(values, weights) | limits(values, weights, own) | own
    summary = {
        "parameters": parameters,
        "trusted": True,
        "problems": [],
        "ess": size,
        "log_evidence": {"value": -3.0, "error": 0.03},
        "fit": {
            "log_likelihood": -1.1,
            "maximum": {"value": -1.0, "error": 0.03},
            "data": data and {name: f"digest of {name}" for name in data},
        },
        "provenance": {"likelihood": {}, "joint_prior": None},
    }
    points, zeros = np.column_stack(list(sampled.values())), np.zeros(size)
    return layg.Result(
        list(sampled), points, weights, zeros, derived, zeros, None, plain(summary | entries)
    )


def simple(names="x", data=None, **entries):
    return result(draws(dict.fromkeys(names, 0), np.ones(len(names)), size=500), data, **entries)
