"""A quick universe in Cobaya's terms: distances, a power spectrum, and likelihoods that use them.

Every function broadcasts over its parameters, so `reference` gets the exact posterior by weighting
many draws at once, with neither Cobaya nor layg.
"""

import functools
from collections import Counter
from typing import ClassVar

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import Theory

CALLS = Counter()
Z = np.array([0.3, 0.7, 1.5])
K = np.array([0.02, 0.05, 0.1, 0.2])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def hubble(z, om, h):
    return 100 * h * np.sqrt(om * (1 + z) ** 3 + 1 - om)


def distance(z, om, h):
    steps = (w / hubble(z * (1 + x) / 2, om, h) for x, w in zip(_NODES, _WEIGHTS, strict=True))
    return 299792.458 * sum(steps) * z / 2 / (1 + z)


def power(z, k, om, h, amplitude):
    return amplitude * 1e6 * k / (1 + (k / (0.2 * om * h * h)) ** 2) ** 1.5 / (1 + z) ** 2


DISTANCES, RATES, SPECTRUM = distance(Z, 0.3, 0.7), hubble(Z, 0.3, 0.7), power(0.5, K, 0.3, 0.7, 1)


def background_score(distances, rates):
    squares = ((distances / DISTANCES - 1) / 0.02) ** 2 + ((rates / RATES - 1) / 0.03) ** 2
    return -0.5 * squares.sum(axis=-1)


def galaxy_score(spectrum, bias):
    return -0.5 * (((bias**2 * spectrum / SPECTRUM - 1) / 0.04) ** 2).sum(axis=-1)


class Primordial(Theory):
    """The first link of a chain of theories."""

    params: ClassVar = {"A": None}

    def calculate(self, state, want_derived=True, **values):
        state["amplitude"] = values["A"]

    def get_amplitude(self):
        return self.current_state["amplitude"]


class Universe(BoltzmannBase):
    extra_args: ClassVar = {}
    growth = 1.0
    largest_om = 1.0

    def get_allow_agnostic(self):
        return False

    def get_can_support_params(self):
        return ["H0", "omh2"]

    def get_can_provide_params(self):
        return ["age"]

    def must_provide(self, **requirements):
        super().must_provide(**requirements)
        return {"amplitude": None}

    def calculate(self, state, want_derived=True, **values):
        CALLS[self.get_name()] += 1
        h = values["H0"] / 100
        om = values["omh2"] / h**2
        if om > self.largest_om:
            raise ValueError("too much matter")
        for key, request in self.requested().items():
            if key == "Hubble":
                state[key] = hubble(request["z"], om, h) / 299792.458
            elif key == "angular_diameter_distance":
                state[key] = distance(request["z"], om, h)
            elif key[0] == "Pk_grid":
                k, z = np.union1d(np.geomspace(0.005, 0.5, 8), K), request["z"]
                amplitude = self.growth * self.provider.get_amplitude()
                state[key] = k, z, power(z[:, None], k, om, h, amplitude)
        state["derived"] = {"age": 6.5 / h / om**0.3}

    def get_Hubble(self, z, units="km/s/Mpc"):
        return self._at("Hubble", z) * {"km/s/Mpc": 299792.458, "1/Mpc": 1}[units]

    def get_angular_diameter_distance(self, z):
        return self._at("angular_diameter_distance", z)

    def get_CAMBdata(self):
        return self

    def _at(self, name, z):
        return self.current_state[name][self.requested()[name]["z"].searchsorted(z)]


class Distances(Likelihood):
    type = "BAO"

    def get_requirements(self):
        return {"angular_diameter_distance": {"z": Z}, "Hubble": {"z": Z}}

    def logp(self, **values):
        provider = self.provider
        return background_score(provider.get_angular_diameter_distance(Z), provider.get_Hubble(Z))


def galaxies(bias, _self=None):
    k, z, spectrum = _self.provider.get_Pk_grid(nonlinear=False)
    return galaxy_score(spectrum[z.searchsorted(0.5), k.searchsorted(K)], bias)


HERE = "tests.likelihoods.cobaya.universe"
INPUT = f"""\
# H0 is dropped into two inputs, and a likelihood takes one of them directly. Ω is not ASCII.
theory:
  universe:
    class: {HERE}.Universe
  primordial:
    class: {HERE}.Primordial
likelihood:
  distances:
    class: {HERE}.Distances
  galaxies:
    external: import_module('{HERE}').galaxies
    requires:
      Pk_grid: {{z: [0, 0.5], k_max: 0.5, nonlinear: false}}
  ladder: "lambda H0: -0.5 * ((H0 - 72) / 1.5) ** 2"
prior:
  tie: "lambda om, bias: -0.5 * ((bias - om - 0.72) / 0.04) ** 2"
params:
  om: {{prior: {{min: 0.1, max: 0.6}}, ref: 0.33, proposal: 2e-2, drop: true, latex: \\Omega_m}}
  h: {{prior: {{min: 0.5, max: 0.9}}, ref: {{dist: norm, loc: 0.69, scale: 1e-2}}, drop: true}}
  bias: {{prior: {{dist: norm, loc: 1, scale: 0.05}}, ref: 1, proposal: 0.02}}
  scale: {{prior: [0.2, 1], ref: 0.5, proposal: 0.02, drop: true}}
  double: {{value: 2, drop: true}}
  A: {{value: "lambda scale, double: double * scale", derived: false}}
  H0: "lambda h: 100 * h"
  omh2: {{value: "lambda om, h: om * h**2", derived: false}}
  age: {{latex: t_0}}
  product: {{derived: "lambda age, bias: age * bias"}}
"""


class Line(Theory):
    """A theory of one parameter, for tests that need little more than a warm-up."""

    params: ClassVar = {"x": None}
    slope = 1.0

    def calculate(self, state, want_derived=True, **values):
        CALLS[self.get_name()] += 1
        state["y"] = np.sinh(self.slope * values["x"] / 4)

    def get_y(self):
        return self.current_state["y"]


def line(slope=1.0, **learning):
    """An input that wraps `Line`. Its ln L is -(slope x)² / 2."""
    wrapper = {"class": "layg_likelihoods.cobaya.Learned", "wraps": f"{HERE}.Line"}
    score = "lambda _self: -8 * np.arcsinh(_self.provider.get_y()) ** 2"
    return {
        "theory": {"line": wrapper | {"slope": slope, "learning": learning}},
        "likelihood": {"normal": {"external": score, "requires": "y"}},
        "params": {"x": {"prior": [-10, 10], "ref": [0, 1], "proposal": 1}},
    }


def log_terms(om, h, bias, scale):
    """ln L of each likelihood, and the external prior."""
    o, c, b, s = (np.asarray(x)[..., None] for x in (om, h, bias, scale))
    return (
        background_score(distance(Z, o, c), hubble(Z, o, c)),
        galaxy_score(power(0.5, K, o, c, 2 * s), b),
        -0.5 * ((100 * h - 72) / 1.5) ** 2,
        -0.5 * ((bias - om - 0.72) / 0.04) ** 2,
    )


@functools.cache
def reference():
    """Each quantity's exact mean and sd, to about 0.005 sd, by adaptive importance sampling."""
    rng = np.random.default_rng(0)
    mean, factor = np.array([0.3, 0.7, 1, 0.5]), np.diag([0.015, 0.01, 0.03, 0.04])
    for _ in range(3):
        steps = rng.standard_normal((100_000, 4))
        points = mean + 1.3 * steps @ factor.T
        om, h, bias, _ = points.T
        terms = log_terms(*points.T)
        weights = np.exp(sum(terms) - 0.5 * ((bias - 1) / 0.05) ** 2 + 0.5 * (steps**2).sum(axis=1))
        mean = np.average(points, axis=0, weights=weights)
        factor = np.linalg.cholesky(np.cov(points.T, aweights=weights))
    age = 6.5 / h / om**0.3
    columns = dict(zip(["om", "h", "bias", "scale"], points.T, strict=True))
    columns |= {"H0": 100 * h, "age": age, "product": age * bias, "chi2__BAO": -2 * terms[0]}
    return {name: moments(values, weights) for name, values in columns.items()}


def moments(values, weights):
    mean = np.average(values, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))
