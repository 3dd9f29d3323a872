import numpy as np
import pytest

import layg
from tests.runs import metropolis

HOSTILE = "<script>alert(1)</script>"


def bent(slow):
    return np.array(
        [np.sinh(0.4 * slow[0] + 0.2 * slow[1]), np.sinh(0.4 * slow[1]), np.exp(0.3 * slow[0])]
    )


def flatten(output, fast):
    return -0.5 * float(np.sum((np.arcsinh(output[:2]) / 0.4) ** 2))


@pytest.fixture(scope="package")
def likelihood():
    """Its names and labels are awkward on purpose."""
    parameters = [
        layg.Parameter("a$b", (-9, 9), start=0.3, width=1, label=r"\frac{broken"),
        layg.Parameter("y", (0, 9), start=0.5, width=1, label=r"\Omega_\mathrm{b}"),
    ]
    return layg.SplitLikelihood(parameters, bent, flatten, derived=[layg.Derived(HOSTILE, 2)])


@pytest.fixture(scope="package")
def finished(likelihood, tmp_path_factory):
    """A run's folder and its result. No test may change either."""
    folder = tmp_path_factory.mktemp("finished")
    return folder, layg.Run(likelihood, metropolis()).sample(folder, seed=1)


@pytest.fixture(scope="package")
def exact(likelihood, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exact")
    return folder, layg.Run(likelihood, metropolis(), None).sample(folder, seed=1)
