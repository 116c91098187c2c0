"""Rank regression with a threshold, against a direct search for the best correlation."""

import numpy as np
import pytest
from scipy import optimize

import bayes_cens as bc
from tests.classical.test_ranks import LINES, johnson

TIMES = np.array([46, 53, 58, 66, 71, 83, 90, 108, 121, 160.0])


def best_line(family, data, regress="time"):
    (times, shares), (height, parameters) = johnson(data), LINES[family]
    heights = height(shares)

    def misfit(log_gap):
        return -np.corrcoef(np.log(times - times[0] * -np.expm1(log_gap)), heights)[0, 1]

    near = min(np.linspace(-18, 0, 361), key=misfit)
    found = optimize.minimize_scalar(misfit, bounds=(near - 0.05, min(near + 0.05, 0)), options={"xatol": 1e-10})
    threshold = times[0] * -np.expm1(found.x)
    y = np.log(times - threshold)
    slope = np.polyfit(heights, y, 1)[0] if regress == "time" else 1 / np.polyfit(y, heights, 1)[0]
    return [*parameters(slope, y.mean() - slope * heights.mean()), threshold]


@pytest.mark.parametrize("family", LINES)
@pytest.mark.parametrize(("regress", "unit"), [("time", 1e-6), ("probability", 1e6)])
def test_the_threshold_gives_the_best_correlation(family, regress, unit):
    data = bc.LifeData.from_times(np.append(TIMES + 50, [30, 130, 250]) * unit, [1] * 10 + [0] * 3)
    fit = bc.fit_rank_regression(f"threshold({family})", data, regress=regress)
    np.testing.assert_allclose(fit.estimates, best_line(family, data, regress), rtol=1e-4)


def test_a_peak_next_to_the_first_failure_is_found():
    data = bc.LifeData.from_times([10, 10.004, 11, 50])
    fit = bc.fit_rank_regression("threshold(loglogistic)", data)
    np.testing.assert_allclose(fit.estimates, best_line("loglogistic", data), rtol=1e-4)


def test_each_group_has_its_own_threshold():
    data = bc.LifeData.from_times([*TIMES, *(TIMES + 30)], group=["A"] * 10 + ["B"] * 10)
    shape, _, threshold = best_line("weibull", bc.LifeData.from_times(TIMES))
    found = bc.fit_rank_regression(bc.Model("threshold(weibull)", "shape"), data).estimates
    assert found[["shape", "threshold[A]", "threshold[B]"]].tolist() == pytest.approx(
        [shape, threshold, threshold + 30], rel=1e-4
    )


def test_a_best_threshold_of_zero_gives_the_plain_fit_with_a_warning():
    data = bc.LifeData.from_times([10, 60, 80, 90, 95, 99, 104])
    with pytest.warns(bc.FitWarning, match="straightest with no threshold"):
        fit = bc.fit_rank_regression("threshold(weibull)", data)
    plain = bc.fit_rank_regression("weibull", data)
    np.testing.assert_allclose([fit.estimates, fit.se], [[*plain.estimates, 0], [*plain.se, np.nan]], rtol=1e-5)


@pytest.mark.parametrize(
    ("times", "reason"),
    [([10, 10.00000000001, 10.0001, 11, 50], "meets the first failure"), ([10, 10, 50, 50], "too few")],
)
def test_a_threshold_that_the_points_cannot_settle_is_refused(times, reason):
    with pytest.raises(bc.NoMaximumError, match=reason):
        bc.fit_rank_regression("threshold(weibull)", bc.LifeData.from_times(times))


def test_it_is_bootstrapped_drawn_and_saved(tmp_path):
    fit = bc.fit_rank_regression("threshold(weibull)", bc.LifeData.from_times(TIMES))
    shape, scale, threshold = fit.estimates
    with pytest.warns(bc.FitWarning, match="too narrow"):
        fit.intervals()
    lower, upper = fit.intervals("threshold", 0.5, interval="boot-p", replications=60, seed=1).iloc[0]
    assert 0 <= lower < threshold < upper
    points, line = bc.plots.probability(fit).axes[0].lines[:2]
    np.testing.assert_allclose(points.get_xdata(), TIMES - threshold)
    np.testing.assert_allclose(line.get_ydata(), shape * np.log(line.get_xdata() / scale), atol=1e-6)
    loaded = bc.load(fit.save(tmp_path / "line.json"))
    np.testing.assert_allclose([loaded.estimates, loaded.se], [fit.estimates, fit.se])
