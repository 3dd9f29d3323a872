"""A theory with a known posterior, and coarse versions of it."""

import numpy as np

import layg
from tests.runs import metropolis


class Counted:
    """Remembers its calls. With `most`, it stops the job once it has made so many."""

    def __init__(self, function):
        self.function, self.calls, self.most = function, [], None

    def __call__(self, slow):
        if len(self.calls) == self.most:
            raise KeyboardInterrupt
        self.calls.append(tuple(slow))
        return self.function(slow)


def bent(x):
    """Each output mixes two parameters, and the map keeps volumes."""
    return x + 0.3 * np.append(np.sin(1.5 * x[1:]), 0)


def score(output, _):
    return -0.5 * output @ output


def off_by(size):
    """A coarse model whose posterior is moved by about so many σ, and is a little narrower."""
    return lambda x: 1.03 * bent(x) - size + 0.02 * np.cos(x)


def composed(n=2, theory=bent, coarse=None, log_likelihood=score, started=True, **learning):
    guess = {"start": 0.5, "width": 1.0} if started else {}
    parameters = [layg.Parameter(f"x{place}", (-20, 20), **guess) for place in range(n)]
    likelihood = layg.SplitLikelihood(parameters, theory, log_likelihood, coarse=coarse)
    return layg.Run(likelihood, metropolis(ess=1500), layg.Learning(**learning))


def exact_draws(n, count=200_000):
    """The outputs are unit normals, and the map can be undone from its last entry on."""
    x = np.random.default_rng(0).normal(size=(count, n))
    for place in reversed(range(n - 1)):
        x[:, place] -= 0.3 * np.sin(1.5 * x[:, place + 1])
    return x


def assert_right(result, draws=None):
    """Within 4.5 Monte Carlo errors, plus the accuracy that it states."""
    summary = result.summary
    draws = exact_draws(len(result.names)) if draws is None else draws
    assert result.trusted, summary["problems"]
    tolerance = 4.5 / np.sqrt(summary["ess"]) + summary["accuracy"]
    for name, values in zip(result.names, draws.T, strict=True):
        found = summary["parameters"][name]
        assert abs(found["mean"] - values.mean()) < tolerance * values.std()
        assert abs(found["sd"] / values.std() - 1) < tolerance
