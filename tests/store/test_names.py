"""A store of named outputs serves a theory that returns only some of them, in any order."""

import numpy as np
import pandas as pd
import pytest

import layg
from layg._model.structure import Structure
from layg._store.archive import header
from layg._store.origins import Checked
from layg._store.records import Writer
from tests.runs import contents, metropolis

# Each output alone puts x at its own centre, so a column that is mistaken for another shows.
CENTRES, SD = {"near": 0.0, "far": 1.0, "other": 3.0}, 0.2


class Theory:
    def __init__(self, *keys, gain=1.0, form=dict):
        self.keys, self.gain, self.form, self.calls = keys, gain, form, 0

    def __call__(self, slow):
        self.calls += 1
        gains = {"far": self.gain}
        return self.form({k: gains.get(k, 1) * np.sinh(slow[0] - CENTRES[k]) for k in self.keys})


def analysis(theory, store, keys=None, **options):
    def log_likelihood(output, fast):
        return -0.5 * sum((np.arcsinh(output[key]) / SD) ** 2 for key in keys or theory.keys)

    parameters = [layg.Parameter("x", (-3, 5), start=0.4, width=SD)]
    likelihood = layg.SplitLikelihood(parameters, theory, log_likelihood)
    return layg.Run(likelihood, metropolis(), layg.Learning(store=store, **options))


def assert_right(result, *keys):
    found, sd = result.summary["parameters"]["x"], SD / np.sqrt(len(keys))
    tolerance = sd * (0.05 + 4.5 / np.sqrt(result.summary["ess"]))
    assert result.trusted
    assert found["mean"] == pytest.approx(np.mean([CENTRES[key] for key in keys]), abs=tolerance)


def stock(store, theory, points=None, origin="first"):
    """Write results as a run would have."""
    points = np.linspace(-1.01, 2.03, 40)[:, None] if points is None else points
    form = Structure.of(theory(points[0]))
    writer = Writer(store, header(["x"], Checked(origin, {}, {}, True, None), form, None))
    writer.write_all(layg.Evaluation(point, form.flatten(theory(point))) for point in points)


@pytest.mark.parametrize(("keys", "form"), [(("far", "near"), dict), (("other", "far"), pd.Series)])
def test_some_outputs_or_another_order_are_served(tmp_path, keys, form):
    stock(tmp_path, Theory(*[key for key in CENTRES if key in {"near", *keys}], form=form))
    fresh, served = Theory(*keys, form=form), Theory(*keys, form=form)
    analysis(fresh, None).sample(seed=1)
    assert_right(analysis(served, tmp_path).sample(seed=1), *keys)
    assert served.calls <= fresh.calls / 2


def test_what_a_narrower_theory_adds_is_kept_and_does_no_harm(tmp_path):
    store, points = tmp_path / "store", np.linspace(-0.5, 0.3, 12)[:, None]
    stock(store, Theory("near", "far"), points)
    first, second = Theory("far"), Theory("far")
    assert_right(analysis(first, store).sample(tmp_path / "a", seed=1), "far")
    assert_right(analysis(second, store).sample(seed=2), "far")
    assert second.calls < first.calls

    inputs, outputs = layg.Store(store).read()
    np.testing.assert_array_equal(inputs, points)
    assert_right(analysis(Theory("far", "near"), store).sample(seed=1), "near", "far")
    inputs, outputs = layg.Store(store).read()
    np.testing.assert_array_equal(outputs, np.sinh(inputs - [0, 1]))
    finished = Theory("far")
    assert_right(analysis(finished, store).sample(tmp_path / "a", resume=True), "far")
    assert finished.calls == 1


@pytest.mark.parametrize("keys", [("other",), ("near", "other"), ("near", "far", "other")])
def test_an_output_that_is_lacking_is_named(tmp_path, keys):
    stock(tmp_path, Theory("near", "far"))
    before = contents(tmp_path)
    with pytest.raises(layg.InputError, match=r"lacks output\['other'\]\.") as caught:
        analysis(Theory(*keys), tmp_path).sample(seed=1)
    assert "delete" not in str(caught.value)
    assert contents(tmp_path) == before


def test_a_changed_theory_is_still_refused(tmp_path):
    stock(tmp_path, Theory("near", "far"))
    with pytest.raises(layg.InputError, match="another theory"):
        analysis(Theory("far", gain=1.001), tmp_path).sample(seed=1)


def test_a_narrower_theory_vouches_for_nothing_that_it_has_not_seen(tmp_path):
    stock(tmp_path, Theory("near", "far", gain=2), np.array([[0.3], [0.4]]), origin="changed")
    stock(tmp_path, Theory("near", "far"), np.array([[0.5], [0.6]]))
    assert_right(analysis(Theory("near"), tmp_path).sample(seed=1), "near")
    with pytest.raises(layg.InputError, match="another theory"):
        analysis(Theory("near", "far"), tmp_path).sample(seed=1)


def test_an_interrupted_narrower_run_keeps_its_place(tmp_path):
    class Stopped(Theory):
        def __call__(self, slow):
            if self.calls == 4:
                raise KeyboardInterrupt
            return super().__call__(slow)

    results = []
    for name in ("unbroken", "broken"):
        stock(store := tmp_path / name, Theory("near", "far"), np.array([[-0.3], [0.1], [0.2]]))
        if name == "broken":
            with pytest.raises(KeyboardInterrupt):
                analysis(Stopped("far"), store).sample(store / "out", seed=1)
            with pytest.raises(layg.InputError, match="begin again with force"):
                analysis(Theory("far", "near"), store, ["far"]).sample(store / "out", resume=True)
        results.append(analysis(Theory("far"), store).sample(store / "out", seed=1, resume=True))
    np.testing.assert_array_equal(*(result.samples for result in results))


def test_a_study_is_told_only_some_outputs(tmp_path):
    stock(store := tmp_path / "store", Theory("near", "far"), np.linspace(-1, 0.3, 9)[:, None])
    theory = Theory("far")
    while trials := (study := analysis(theory, store).study(tmp_path / "out", 1)).ask(4):
        for trial in trials:
            study.tell(trial.id, theory(trial.slow))
    assert_right(study.result(), "far")
    assert layg.Store(store).read()[1].shape == (9, 2)


def test_jobs_that_share_files_read_each_other_by_name(tmp_path):
    stock(tmp_path, Theory("near", "far"), np.array([[0.1]]))
    learning, theory = layg.Learning(store=tmp_path, sharing="files"), Theory("far")
    with layg.LearnAsYouGo(theory, lambda output: output["far"], learning) as function:
        stock(tmp_path, Theory("far", "near"), np.array([[0.7]]))
        stock(tmp_path, Theory("near"), np.array([[0.8]]))
        function.synchronize()
        assert (function([0.7]), theory.calls) == ({"far": np.sinh(0.7 - 1)}, 1)
        assert (function([0.8]), theory.calls) == ({"far": np.sinh(0.8 - 1)}, 2)


def test_without_a_call_the_likelihood_gets_every_stored_output(tmp_path):
    stock(tmp_path, Theory("near", "far"))
    stock(tmp_path, Theory("near"), np.array([[0.7]]))
    run = analysis(None, tmp_path, ["far"], max_exact_calls=0)
    assert_right(run.sample(seed=1), "far")
