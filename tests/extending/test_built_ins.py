"""Every registered component goes through the kit, and every valid pairing runs on a toy."""

import inspect
import sys

import pytest

import layg
import layg.testing
from layg._core.registry import entry_points, load
from tests.parallel.test_mpi import launch
from tests.runs import assert_right, metropolis, normal
from tests.samplers.harness import quick


def names(group):
    return sorted(entry_points(f"layg.{group}"))


def emulators():
    """Each emulator's name and options, with every index if it takes one."""
    for name in names("emulators"):
        if "index" in inspect.signature(load("layg.emulators", name, "emulator")).parameters:
            yield from (
                pytest.param(name, {"index": i}, id=f"{name}-{i}") for i in names("indexes")
            )
        else:
            yield pytest.param(name, {}, id=name)


@pytest.mark.parametrize("name", names("indexes"))
def test_index(name):
    layg.testing.check_index(name)


@pytest.mark.parametrize(("name", "options"), list(emulators()))
def test_emulator(name, options):
    layg.testing.check_emulator(layg.create("emulator", name, **options))


@pytest.mark.parametrize("name", names("error_models"))
def test_error_model(name):
    layg.testing.check_error_model(name)


@pytest.mark.parametrize("name", names("acquisitions"))
def test_acquisition(name):
    layg.testing.check_acquisition(name)


@pytest.mark.parametrize("name", names("samplers"))
def test_sampler(name):
    layg.testing.check_sampler(quick(name, ess=200, r_hat=1.1, live_points=80, walkers=8))


@pytest.mark.parametrize("name", names("likelihoods"))
def test_likelihood(name, request):
    options = {}
    if name == "planck":
        options["data"] = request.getfixturevalue("planck_data")
    if name == "cobaya":
        from tests.likelihoods.cobaya.universe import INPUT

        options = {"info": INPUT, "slow": ["universe"]}
    if name == "cosmosis":
        request.getfixturevalue("cosmosis_example")
        options = {"ini": "params.ini"}
    layg.testing.check_likelihood(layg.create("likelihood", name, **options))


def test_sharing_between_real_ranks(tmp_path):
    script = (
        "import sys, layg.testing\n"
        "for name in sys.argv[1:]:\n"
        "    layg.testing.check_sharing(name, delivers=name != 'none')\n"
    )
    status, _, errors = launch(2, [sys.executable, "-c", script, *names("sharing")], tmp_path)
    assert status == 0, errors


@pytest.mark.parametrize("name", ["files", "mpi_collective"])
def test_sharing_between_threads(name):
    layg.testing.check_sharing(name)


def test_a_strategy_that_needs_mpi_is_told_how_to_be_checked():
    with pytest.raises(AssertionError, match="mpiexec -n 3"):
        layg.testing.check_sharing("mpi_async")


@pytest.mark.parametrize(("emulator", "options"), list(emulators()))
@pytest.mark.parametrize("error_model", names("error_models"))
def test_a_pairing_runs_or_is_refused_when_composed(emulator, options, error_model):
    parts = {
        "emulator": layg.create("emulator", emulator, **options),
        "error_model": layg.create("error_model", error_model),
    }
    needs = set(getattr(parts["error_model"], "needs", ()))
    if not needs <= set(getattr(parts["emulator"], "offers", ())):
        with pytest.raises(layg.InputError, match="needs an emulator that offers"):
            layg.Learning(**parts)
        return
    summary = layg.Run(normal(), metropolis(), layg.Learning(**parts)).sample(seed=1).summary
    assert summary["trusted"]
    assert summary["audit"]["passed"]  # there is an audit only if samples were emulated
    assert_right(summary)
