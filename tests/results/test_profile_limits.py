"""A profile's intervals, from curves whose crossings are known."""

import json

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

import layg
from layg import plots
from layg._report import profiles
from layg._results.fits import BestFit, Profile
from layg._results.profile_limits import Setting, with_intervals
from layg._results.saved_profiles import read_profile
from layg._results.wilks import Peak

Z = scipy.stats.norm.isf(0.025)


def limits(chi2, values, peak=0.0, doubtful=(), **setting):
    values = np.array(values, dtype=float)
    scores = -chi2(values) / 2
    best = BestFit(
        point={"x": peak},
        derived={},
        log_likelihood=0.0,
        log_posterior=0.0,
        ignore_prior=True,
        trusted=True,
        exact_calls=0,
    )
    profile = Profile(
        name="x",
        label=None,
        values=values,
        log_likelihood=scores,
        log_posterior=scores,
        points={"x": values},
        best=best,
        trusted=not doubtful,
        exact_calls=0,
        confirmed=~np.isin(values, doubtful) & np.isfinite(scores),
    )
    found = with_intervals(profile, Setting(peak, **setting))
    plots.profile(found)
    return found


@pytest.mark.parametrize("values", [[3, -2.5], [4, -3, 0, 4, 0.6, 1e-9], np.linspace(-3, 3, 8)])
@pytest.mark.parametrize("unit", [1, 1e-15])
def test_a_gaussian_is_exact_from_any_values_that_enclose_it(values, unit):
    found = limits(lambda x: (x / unit) ** 2, unit * np.array(values))
    assert np.divide(found.interval_68, unit) == pytest.approx([-1, 1])
    assert np.divide(found.interval_95, unit) == pytest.approx([-Z, Z])
    assert not found.notes


def test_a_lopsided_peak_is_right_or_asks_for_more_values():
    def poisson(mean):
        return 2 * (mean - 4 - 4 * np.log(mean / 4))

    ends = [scipy.optimize.brentq(lambda x: poisson(x) - 1, *own) for own in ((0.1, 4), (4, 20))]
    found = limits(poisson, np.linspace(0.8, 11, 8), peak=4)
    assert found.interval_68 == pytest.approx(ends, abs=0.02)
    assert "too far apart" in limits(poisson, [0.05, 30], peak=4).notes[0]


def test_each_reason_for_an_open_side():
    short = limits(np.square, [-1.5, 3], bounds=(-5, 5))
    assert short.interval_95 == pytest.approx([None, Z])
    assert short.notes == [
        "There is no lower end to the 95% interval: the values end too soon. "
        "Give lower ones than -1.5."
    ]
    assert "prior's bound" in limits(np.square, [-3, 1.5], bounds=(-5, 1.5)).notes[0]
    failed = limits(lambda x: np.where(x < 2, x**2, np.inf), [-3, 1.5, 3])
    assert failed.interval_95 == pytest.approx([-Z, None])
    assert "no maximum was confirmed at 3" in failed.notes[1]


def test_an_unconfirmed_value_does_not_cut_an_interval_short():
    found = limits(lambda x: x**2 + 9 * (x == 0.5), [-3, 0.5, 3], doubtful=[0.5])
    assert found.pieces["68"] == [pytest.approx([-1, 1])]
    assert "leave out x = 0.5" in found.notes[0]


def test_separate_pieces_and_a_peak_that_the_values_miss():
    def double(x):
        return np.minimum(x**2, (x - 8) ** 2 + 2)

    found, reach = limits(double, np.arange(-3, 11.1, 0.5)), (Z**2 - 2) ** 0.5
    assert np.ravel(found.pieces["95"]) == pytest.approx([-Z, Z, 8 - reach, 8 + reach], abs=0.02)
    assert found.interval_95 == pytest.approx([-Z, 8 + reach], abs=0.02)
    assert "95% region has 2 separate pieces" in found.notes[0]
    (missed,) = limits(double, [-3, 3], lesser=[Peak(0, 0), Peak(8, 2)]).notes
    assert "x = 8 with Δχ² = 2, is missing from the 95% interval" in missed


def test_a_periodic_interval_passes_the_end_of_the_prior():
    def chi2(x):
        return (((x - 355 + 180) % 360 - 180) / 10) ** 2

    found = limits(chi2, [0, 20, 330], peak=355, bounds=(0, 360), periodic=True)
    assert found.interval_68 == pytest.approx([345, 365])


def test_a_file_without_intervals_opens_and_is_drawn(tmp_path):
    facts = {"trusted": True, "exact_calls": 9, "problems": [], "warnings": []}
    best = {"point": {"x": 0.0}, "derived": {"y": None}, "ignore_prior": True}
    scores = {"log_likelihood": [-4.5, -2.0, None], "log_posterior": [-5.5, -3.0, None]}
    saved = {"format": 1, "name": "x", "label": None, "values": [-3, 2, 4], "seed": 1}
    saved |= facts | scores | {"points": {"x": [-3, 2, 4]}}
    saved["best"] = best | facts | {"log_likelihood": 0.0, "log_posterior": -1.0}
    (tmp_path / "profile_x.json").write_text(json.dumps(saved))
    (tmp_path / "profile_mine.json").write_text('{"format": 1}')
    assert read_profile(tmp_path / "profile_x.json").interval_95 == pytest.approx([-Z, Z])
    with pytest.raises(layg.InputError, match="not a profile"):
        read_profile(tmp_path / "profile_mine.json")
    page = "".join(profiles.section(tmp_path, "", lambda name, _: f"<{name}>"))
    assert "<profile_x>" in page
    assert "[-1.00, 1.00]" in page
