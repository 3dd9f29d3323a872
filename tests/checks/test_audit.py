"""The gate, the audit, and samples that follow the final emulator."""

import numpy as np
import pytest
import scipy.stats

import layg
from layg._checks.audit import Audit
from layg._surrogate.gate import Gate
from tests.runs import MEANS, SDS, Theory, assert_right, metropolis, normal


class Tilted:
    """Wrong while it has under `cured` points, and hides it from the error model."""

    def __init__(self, cured):
        self._inner, self._cured = layg.create("emulator", "local_polynomial"), cured
        self.leave_out, self.seen = self._inner.leave_out, set()

    def fit(self, training):
        self.seen = set(map(tuple, training.inputs))
        self._inner.fit(training)

    extend = fit

    def query(self, points):
        return self._inner.query(points + 0.5 * SDS * (len(self.seen) < self._cured))


class Trusting:
    def calibrate(self, emulator, training, rng):
        pass

    def bound(self, query):
        return np.full(len(query.points), 1e-3)

    variance = bound


def deceived(cured, **options):
    emulator = Tilted(cured)
    return emulator, layg.Learning.paper(
        min_points=150, emulator=emulator, error_model=Trusting(), **options
    )


def test_the_audit_catches_what_the_error_model_misses():
    learning = deceived(cured=np.inf, max_exact_calls=260)[1]
    with pytest.warns(layg.TrustWarning, match="audit failed"):
        result = layg.Run(normal(), metropolis(), learning).sample(seed=1)
    assert not result.summary["audit"]["passed"]
    assert result.summary["calls"]["exact"] <= 260


def test_without_the_audit_that_run_is_wrong():
    learning = deceived(cured=np.inf, audit=False)[1]
    summary = layg.Run(normal(), metropolis(), learning).sample(seed=1).summary
    assert summary["audit"] is None
    assert abs(summary["parameters"]["a"]["mean"] - MEANS[0]) > 0.25 * SDS[0]


def test_after_a_failed_audit_it_learns_and_passes_on_unseen_points():
    theory, (emulator, learning) = Theory(), deceived(cured=170)
    summary = layg.Run(normal(theory), metropolis(), learning).sample(seed=1).summary
    assert summary["audit"]["passed"]
    assert len(emulator.seen) >= 170
    assert not emulator.seen & set(theory.calls[-summary["audit"]["points"] :])
    assert_right(summary)


def test_samples_follow_the_final_emulator():
    class Tightening:
        """Samples with a loose emulator, and then makes it learn."""

        def sample(self, posterior, rng):
            points = MEANS + SDS * rng.normal(size=(2000, 2))
            before = posterior.log_posterior(points)
            posterior.tolerance = 1e-100
            posterior.log_posterior(MEANS + SDS * rng.normal(size=(5, 2)))
            posterior.tolerance = 3.0
            self.before, self.after = before, posterior.emulated_log_posterior(points)
            return layg.Samples(points, np.ones(2000), before)

    sampler, learning = Tightening(), layg.Learning.paper(min_points=40, tolerance=3.0)
    result = layg.Run(normal(), sampler, learning).sample(seed=1)
    emulated = result.errors > 0
    shifts = (sampler.after - sampler.before)[emulated]
    assert np.abs(shifts).max() > 1e-3
    np.testing.assert_allclose(result.log_posterior[emulated], sampler.after[emulated])
    assert np.ptp(np.log(result.weights[emulated]) - shifts) < 1e-9


def test_a_tolerance_brings_the_gate_back_after_the_warm_up():
    theory = Theory()
    unchecked = pytest.warns(layg.TrustWarning, match="Nothing has checked")
    with unchecked, layg.Run(normal(theory)).posterior(seed=1) as posterior:
        warm = len(theory.calls)
        posterior.log_posterior(MEANS + 0.1 * SDS)
        assert len(theory.calls) == warm
        posterior.tolerance = 1e-15
        posterior.log_posterior(MEANS + 0.2 * SDS)
        assert len(theory.calls) == warm + 1


@pytest.mark.parametrize("d", [1, 7, 20])
def test_the_gate_is_strict_in_the_bulk_and_never_lets_a_far_point_reach_it(d):
    gate, depth = Gate(-5.0, d / 2, lambda points: 0), scipy.stats.gamma(d / 2)
    np.testing.assert_allclose(
        gate.allowance(0.2, None, -5 - depth.ppf([0, 0.3, 0.6])), 0.2, rtol=0.02
    )
    depths = np.geomspace(depth.ppf(0.99), 1e6, 50)
    allowed = gate.allowance(0.2, None, -5 - depths)
    assert (np.diff(allowed) > 0).all()
    assert (allowed < 0.55 * depths).all()


@pytest.mark.parametrize(
    ("differences", "derived_error", "complaint"),
    [
        ([0.09, -0.09] * 12, 0.0, ""),
        ([0.11, -0.11] * 12, 0.0, "error in ln L is 0.11"),
        ([0.0] * 99 + [0.6], 0.0, "wrong by 0.6"),
        ([0.0] * 23 + [-np.inf], 0.0, "fails at 1 of 24"),
        ([0.0] * 24, 0.2, "derived"),
        ([0.0] * 3, 0.0, "only 3"),
    ],
)
def test_what_passes_an_audit_with_a_tolerance(differences, derived_error, complaint):
    count, shifts = len(differences), np.zeros((1, 4))
    arrays = np.array(differences), np.zeros(count), np.full(count, 1 / count)
    audit = Audit(*arrays, ["a"], shifts, shifts, derived_error, 0.2, True, None)
    assert audit.passed == (not complaint)
    assert complaint in audit.complaint
