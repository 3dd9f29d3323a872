import numpy as np
import pytest
import scipy.stats as st

from layg import Parameter
from layg._model.coordinates import Coordinates

WIDE = [st.loguniform(1e-12, 1), st.halfcauchy(), st.cauchy(3, 2), st.lognorm(3), st.beta(0.3, 9)]


@pytest.mark.parametrize("prior", [*WIDE, st.norm(), st.beta(2, 2), st.weibull_max(1)])
def test_the_map_is_undone_and_its_volume_is_its_slope(prior):
    coordinates = Coordinates([Parameter("x", prior)])
    points = prior.ppf(np.linspace(0.01, 0.99, 21))[:, None]
    located = coordinates.forward(points)
    np.testing.assert_allclose(coordinates.backward(located), points, rtol=1e-9, atol=1e-14)
    slopes = (coordinates.backward(located + 1e-6) - coordinates.backward(located - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(coordinates.log_volume(points)), slopes[:, 0], rtol=1e-5)


@pytest.mark.parametrize("prior", WIDE)
def test_a_wide_prior_gets_tails_no_heavier_than_an_exponentials(prior):
    points = prior.ppf([0.001, 0.16, 0.84, 0.999])[:, None]
    lowest, low, high, highest = Coordinates([Parameter("x", prior)]).forward(points)[:, 0]
    assert highest - lowest < 6.7 * (high - low)  # it is 3.1 for a normal, and 175 for a Cauchy


def test_the_seam_of_an_angle_moves_away_from_its_points():
    points = np.array([[0.1], [6.2]])
    coordinates = Coordinates([Parameter("x", (0, 2 * np.pi), periodic=True)]).around(points)
    located = coordinates.forward(points)
    assert np.ptp(located) == pytest.approx(2 * np.pi - 6.1)
    np.testing.assert_allclose(coordinates.backward(located), points)
    assert coordinates.backward(coordinates.bounds[1:] + 0.1) < 0
