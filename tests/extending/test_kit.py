"""The kit passes plain, right plugins, and names the fault of each that is broken on purpose."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest

import layg
from layg import testing

# Each plugin below is right, unless it is given the name of a fault.


class BruteForce:
    def __init__(self, fault=None):
        self.fault, self.points = fault, np.empty((0, 0))

    def reset(self, points):
        self.points = points if self.fault == "keeps a view" else points.copy()
        self.new = []

    def insert(self, point):
        if not (self.fault == "drops duplicates" and any((point == p).all() for p in self.new)):
            self.new.append(point.copy())

    def nearest(self, points, k):
        held = np.vstack([self.points, *self.new])
        if k > len(held) and self.fault != "takes any k":
            raise ValueError("too few points")
        distances = np.linalg.norm(points[:, None] - held, axis=2)
        rows = np.argsort(distances)[:, :k]
        found = np.take_along_axis(distances, rows, 1) ** (2 if self.fault == "squares" else 1)
        return found, rows + (self.fault == "counts from one")


@dataclass
class Answer:
    points: np.ndarray
    sparsity: np.ndarray
    outputs: np.ndarray
    fault: str

    def predict(self):
        return self.outputs if self.fault == "lends its buffer" else self.outputs.copy()


class NearestMean:
    def __init__(self, fault=None):
        self.fault, self.training = fault, None

    def fit(self, training):
        old = self.training
        if self.fault == "remembers" and old and old.inputs.shape == training.inputs.shape:
            return
        if self.fault == "centres in place":
            training.outputs[:] -= training.outputs.mean(axis=0)
        self.training = training

    def extend(self, training):
        if self.fault != "ignores extend":
            self.training = training

    def query(self, points, without=None):
        distances = np.linalg.norm(points[:, None] - self.training.inputs, axis=2)
        if without is not None and self.fault != "peeks":
            distances[np.arange(len(points)), without] = np.inf
        rows = np.argsort(distances)[:, : 100 if self.fault == "blurs" else 5]
        sparsity = np.ones(len(points)) if self.fault == "always sure" else distances.min(axis=1)
        return Answer(points, sparsity, self.training.outputs[rows].mean(axis=1), self.fault)

    def leave_out(self, rows):
        return self.query(self.training.inputs[rows], rows)


class OneBound:
    def __init__(self, fault=None):
        self.fault = fault

    def calibrate(self, emulator, training, rng):
        eta = (lambda _, y: y.sum(axis=1)) if self.fault == "ignores eta" else training.eta
        guesses = emulator.leave_out(np.arange(len(training))).predict()
        with np.errstate(invalid="ignore"):
            errors = abs(eta(training.inputs, guesses) - eta(training.inputs, training.outputs))
        errors = errors[np.isfinite(errors)]
        self.limit = np.nan if self.fault == "NaN if unknown" else np.inf
        if len(errors) > 20:
            self.limit = np.quantile(errors, 0.683 if self.fault == "one sigma" else 0.955)
        if self.fault == "refits on half":
            emulator.fit(training.take(np.arange(0, len(training), 2)))

    def bound(self, query):
        return np.full(len(query.points), np.inf if self.fault == "never sure" else self.limit)

    def variance(self, query):
        return np.full(len(query.points), (self.limit / 2) ** (1 if self.fault == "sd" else 2))


class Line:
    def __init__(self, fault=None):
        self.fault, self.calls = fault, itertools.count()
        second = "slope" if fault == "repeats a name" else "gain"
        self.parameters = [
            layg.Parameter("slope", (0, 2)),
            layg.Parameter(second, (0, 2), fast=True),
        ]
        self.derived = [layg.Derived("last", -1)]

    def theory(self, slow):
        calls = next(self.calls)
        if self.fault == "fails":
            raise ValueError("no solution")
        return slow * np.arange(3 + calls * (self.fault == "grows")) + calls * (
            self.fault == "drifts"
        )

    def log_likelihood(self, output, fast):
        return np.nan if self.fault == "NaN" else -0.5 * np.sum((fast * output - 1) ** 2)

    def compress(self, output):
        return output * (3 if self.fault == "compresses wrongly" else 2)

    def score(self, outputs, fast):
        axis = None if self.fault == "sums the batch" else 1
        return -0.5 * np.sum((fast * outputs / 2 - 1) ** 2, axis=axis)

    def derive(self, outputs, points):
        return outputs[:, [0 if self.fault == "derives another" else -1]]


class Importance:
    """Weighted draws from the prior."""

    explores_prior = True

    def __init__(self, fault=None):
        self.fault = fault

    def sample(self, posterior, rng):
        rng = np.random.default_rng() if self.fault == "seeds itself" else rng
        points = posterior.prior_transform(rng.random((3000, len(posterior.parameters))))
        heights = posterior.log_likelihood(points)
        values = heights + posterior.log_prior(points) * (self.fault != "gives ln L")
        weights = np.exp(heights / (2 if self.fault == "is tempered" else 1))
        error = weights.std() / weights.mean() / np.sqrt(len(weights))
        evidence = layg.Evidence(np.log(weights.mean()) + (self.fault == "misses ln Z"), error)
        if self.fault == "counts the prior twice":
            weights *= np.exp(posterior.log_prior(points))
        return layg.Samples(points, weights, values, log_evidence=evidence)


class Gather:
    def __init__(self, fault=None):
        self.fault = fault

    def open(self, team, store):
        self.team, self.unsent = team, []

    def exchange(self, new):
        self.unsent += [e for e in new if e.output is not None or self.fault != "drops failures"]
        return self.synchronize() if self.fault == "waits" else []

    def synchronize(self):
        shares = self.team.allgather(list(self.unsent))
        if self.fault != "repeats":
            self.unsent = []
        if self.fault != "echoes":
            del shares[self.team.rank]
        arrivals = [result for share in shares for result in share]
        if self.fault == "rounds":
            return [replace(e, point=e.point.astype("f4").astype(float)) for e in arrivals]
        return arrivals

    def close(self):
        pass


class Worst:
    def __init__(self, fault=None):
        self.fault = fault

    def choose(self, candidates, count, rng):
        rng = np.random.default_rng() if self.fault == "seeds itself" else rng
        gains = candidates.errors if self.fault == "alters the errors" else candidates.errors.copy()
        gains += rng.random(len(gains))
        if self.fault != "ignores the pending":
            gains[candidates.pending] = -1
        return (
            np.full(count, gains.argmax())
            if self.fault == "repeats"
            else np.argsort(-gains)[:count]
        )


CHECKS = {
    Worst: testing.check_acquisition,
    BruteForce: testing.check_index,
    NearestMean: testing.check_emulator,
    OneBound: testing.check_error_model,
    Line: testing.check_likelihood,
    Importance: testing.check_sampler,
    Gather: testing.check_sharing,
}
FAULTS = [
    (BruteForce, "keeps a view", "keeps_copies"),
    (BruteForce, "drops duplicates", "equals_brute_force"),
    (BruteForce, "takes any k", "refuses_too_many_neighbors"),
    (BruteForce, "squares", "the distances are not"),
    (BruteForce, "counts from one", "the numbers are not"),
    (NearestMean, "lends its buffer", "must return a new array"),
    (NearestMean, "remembers", "forgets_on_fit"),
    (NearestMean, "centres in place", "changed an array"),
    (NearestMean, "ignores extend", "learns_on_extend"),
    (NearestMean, "peeks", "predicts pure noise"),
    (NearestMean, "blurs", "learns_a_smooth_function"),
    (NearestMean, "always sure", "is_sparser_far_away"),
    (OneBound, "ignores eta", "covers_the_errors"),
    (OneBound, "NaN if unknown", "negative or NaN"),
    (OneBound, "one sigma", "the bound covers"),
    (OneBound, "refits on half", "leaves_the_emulator"),
    (OneBound, "never sure", "too large"),
    (OneBound, "sd", "root of the variance"),
    (Line, "repeats a name", "'slope' is used more than once"),
    (Line, "fails", "fails at slope = 1.0: ValueError: no solution"),
    (Line, "grows", "must keep one length"),
    (Line, "drifts", "theory_has_no_memory"),
    (Line, "NaN", "is_finite_at_the_start"),
    (Line, "compresses wrongly", "score_agrees"),
    (Line, "sums the batch", "score must return real numbers of shape"),
    (Line, "derives another", "derived_values_agree"),
    (Importance, "seeds itself", "repeats_with_one_seed"),
    (Importance, "gives ln L", "log_posterior is not"),
    (Importance, "is tempered", "Monte Carlo errors"),
    (Importance, "counts the prior twice", "Monte Carlo errors"),
    (Importance, "misses ln Z", "ln Z is"),
    (Worst, "seeds itself", "one seed gave two"),
    (Worst, "alters the errors", "changed an array"),
    (Worst, "ignores the pending", "are not free"),
    (Worst, "repeats", "rows repeat"),
    (Gather, "drops failures", "lacks [1-9]"),
    (Gather, "waits", "exchange must never wait"),
    (Gather, "repeats", "lacks 0 results, and has [1-9]"),
    (Gather, "echoes", "works_alone"),
    (Gather, "rounds", "delivers_each_result_once"),
]


@pytest.mark.parametrize("plugin", CHECKS)
def test_a_right_plugin_passes(plugin):
    CHECKS[plugin](plugin())


@pytest.mark.parametrize(("plugin", "fault", "message"), FAULTS)
def test_a_broken_plugin_is_told_its_fault(plugin, fault, message):
    with pytest.raises(AssertionError, match=message):
        CHECKS[plugin](plugin(fault))


@pytest.mark.parametrize("check", CHECKS.values())
def test_an_object_of_another_kind_is_told_what_it_lacks(check):
    with pytest.raises(layg.InputError, match="it lacks"):
        check(object())
