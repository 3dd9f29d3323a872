"""Third parties' distributions, laid out on disk as pip leaves them."""

import sys

import pytest
from typer.testing import CliRunner

import layg
from layg._cli.main import app
from layg._core import registry as _registry

SAMPLER = "class Mine:\n    def sample(self, posterior, rng): ...\n"
LATE = SAMPLER + "    def __init__(self):\n        import absent_library\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs the distribution `module`, whose class `Mine` is the sampler `name`."""
    monkeypatch.syspath_prepend(tmp_path)
    modules = []

    def install(module, source=SAMPLER, name="mine", extras="", requires="numpy"):
        modules.append(module)
        (tmp_path / f"{module}.py").write_text(source)
        (info := tmp_path / f"{module}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {module}\nVersion: 1.0\nRequires-Dist: {requires}\n")
        (info / "entry_points.txt").write_text(f"[layg.samplers]\n{name} = {module}:Mine {extras}")

    _registry.entry_points.cache_clear()
    yield install
    _registry.entry_points.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)


@pytest.fixture
def listing(monkeypatch):
    """What `layg plugins` says of the samplers. The other kinds would only cost time."""
    monkeypatch.setattr("layg._cli.plugins.KINDS", {"sampler": _registry.KINDS["sampler"]})

    def listing():
        result = CliRunner().invoke(app, ["plugins"])
        assert (result.exit_code, result.stderr) == (0, "")
        return " ".join(result.stdout.split())

    return listing


def test_a_plugin_installed_during_a_session_is_found_and_listed(install, listing):
    layg.create("sampler", "metropolis")
    install("late")
    assert type(layg.create("sampler", "mine")).__module__ == "late"
    assert "mine ready late" in listing()


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import absent_library", "No module named 'absent_library'"),
        ("def (", "SyntaxError"),
        ("raise OSError('libfoo.so is missing')", "libfoo.so is missing"),
        ("import sys; sys.exit('no licence')", "no licence"),
        ("", "has no attribute 'Mine'"),
        ("Mine = 3", "no class or function"),
        ("class Mine: ...", "it lacks sample"),
        (LATE, "No module named 'absent_library'"),
    ],
)
def test_a_broken_plugin_breaks_only_itself_and_is_explained(install, listing, source, reason):
    install("broken", source)
    layg.Run("gaussian", "metropolis", None)
    assert "broken" not in sys.modules
    with pytest.raises(layg.InputError, match=reason):
        layg.create("sampler", "mine")
    shown = listing()
    assert "metropolis ready layg-inference" in shown
    assert reason in shown.partition("mine unavailable broken")[2]


def test_a_plugin_that_cannot_be_built_is_listed_with_the_rest(install, listing):
    install("broken", SAMPLER + "    def __init__(self):\n        1 / 0\n", name="a")
    install("choosy", SAMPLER + "    def __init__(self, steps): ...\n", name="b")
    assert "ZeroDivisionError: division by zero b ready choosy" in listing()
    with pytest.raises(layg.InputError, match="missing a required argument: 'steps'"):
        layg.create("sampler", "b")


def test_two_plugins_with_one_name_are_reported_and_neither_is_used(install, listing):
    install("rival", name="metropolis")
    install("third")
    both = r"layg-inference \(layg_samplers.metropolis:Metropolis\) and by rival \(rival:Mine\)"
    with pytest.raises(layg.InputError, match=both):
        layg.Run("gaussian", "metropolis", None)
    assert "metropolis unavailable layg-inference, rival" in listing()
    layg.create("sampler", "mine")


@pytest.mark.parametrize("source", ["import absent_library.part", LATE])
@pytest.mark.parametrize(
    "declared", [{"extras": "[gpu]"}, {"requires": "absent-library>=2; extra == 'gpu'"}]
)
def test_a_third_partys_missing_extra_gets_its_command(install, source, declared):
    install("theirs", source, **declared)
    with pytest.raises(layg.InputError, match=r'pip install "theirs\[gpu\]"'):
        layg.create("sampler", "mine")


@pytest.mark.parametrize(
    ("kind", "name", "library", "extra"),
    [
        ("sampler", "zeus", "zeus", "zeus"),
        ("sampler", "dynesty", "dynesty", "dynesty"),
        ("sampler", "multinest", "pymultinest", "multinest"),
        ("likelihood", "cmb_forecast", "camb", "cmb"),
        ("likelihood", "cobaya", "cobaya", "cobaya"),
    ],
)
def test_a_missing_extra_of_ours_gets_its_command(monkeypatch, kind, name, library, extra):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, "layg_likelihoods.cobaya", raising=False)
    with pytest.raises(layg.InputError, match=rf'pip install "\.\[{extra}\]"$'):
        layg.create(kind, name)


@pytest.mark.parametrize(
    ("kind", "name", "options", "message"),
    [
        ("sampler", "Zues", {}, "Did you mean 'zeus'"),
        ("likelihood", "cmb-forecast", {}, "Did you mean 'cmb_forecast'"),
        ("index", "ball", {}, "The choices are: kdtree, pykdtree"),
        ("samplers", "zeus", {}, "Did you mean 'sampler'"),
        ("sampler", "metropolis", {"chain": 4}, "Did you mean 'chains'"),
        ("sampler", object(), {"chains": 4}, "go with a sampler's name"),
        ("sampler", dict, {}, "Give an instance"),
    ],
)
def test_a_slip_gets_the_nearest_match(kind, name, options, message):
    with pytest.raises(layg.InputError, match=message):
        layg.create(kind, name, **options)


def test_a_clone_that_is_not_installed_says_so(monkeypatch):
    monkeypatch.setattr(_registry.metadata, "entry_points", lambda group: [])
    _registry.entry_points.cache_clear()
    try:
        with pytest.raises(layg.InputError, match="imported but not installed"):
            layg.Run("gaussian")
    finally:
        _registry.entry_points.cache_clear()
