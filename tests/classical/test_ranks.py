"""Rank regression, against Johnson's recursion worked unit by unit and a straight-line fit."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from tests.support import INF, frozen, rows

DATA = rows(
    (5, INF, 2), (7, 7, 1), (9, 9, 3), (9, INF, 1), (14, 14, 1), (15, INF, 4), (21, 21, 1), (30, 30, 1), (31, INF, 2)
)
# The height of each paper, and the parameters of the line log t = intercept + slope x height.
LINES = {
    "weibull": (lambda p: np.log(-np.log1p(-p)), lambda slope, intercept: [1 / slope, np.exp(intercept)]),
    "lognormal": (special.ndtri, lambda slope, intercept: [intercept, slope]),
    "loglogistic": (special.logit, lambda slope, intercept: [1 / slope, np.exp(intercept)]),
    "frechet": (lambda p: -np.log(-np.log(p)), lambda slope, intercept: [1 / slope, np.exp(intercept)]),
}


def johnson(data, ranks="benard"):
    units = sorted(zip(np.repeat(data.lower, data.count), np.repeat(data.upper == INF, data.count), strict=True))
    n, rank, points = len(units), 0, []
    for before, (time, suspended) in enumerate(units):
        if not suspended:
            rank += (n + 1 - rank) / (1 + n - before)
            points.append(
                (time, (rank - 0.3) / (n + 0.4) if ranks == "benard" else stats.beta.median(rank, n + 1 - rank))
            )
    return np.transpose(points)


@pytest.mark.parametrize("family", LINES)
@pytest.mark.parametrize("ranks", ["benard", "median"])
def test_it_is_the_least_squares_line(family, ranks):
    (time, share), (height, parameters) = johnson(DATA, ranks), LINES[family]
    fit = bc.fit_rank_regression(family, DATA, ranks=ranks)
    np.testing.assert_allclose(fit.estimates, parameters(*np.polyfit(height(share), np.log(time), 1)), rtol=1e-6)
    slope, intercept = np.polyfit(np.log(time), height(share), 1)
    fit = bc.fit_rank_regression(family, DATA, ranks=ranks, regress="probability")
    np.testing.assert_allclose(fit.estimates, parameters(1 / slope, -intercept / slope), rtol=1e-6)


def test_a_family_without_a_paper_is_fitted_as_a_curve():
    time, share = johnson(DATA)
    best = optimize.least_squares(
        lambda p: np.log(time / frozen("gamma", shape=p[0], rate=p[1]).ppf(share)), [2, 0.1], xtol=1e-13, ftol=1e-13
    )
    np.testing.assert_allclose(bc.fit_rank_regression("gamma", DATA).estimates, best.x, rtol=1e-5)


def test_a_shared_shape_gives_parallel_lines():
    data = bc.load_dataset("jute_scheme2")
    points = [
        johnson(bc.LifeData(*(own[data.group == k] for own in (data.lower, data.upper, data.count)))) for k in (0, 1)
    ]
    (time, share), group = np.hstack(points), np.repeat([0, 1], [own.shape[1] for own in points])
    *intercepts, slope = np.linalg.lstsq(np.column_stack([1 - group, group, LINES["weibull"][0](share)]), np.log(time))[
        0
    ]
    fit = bc.fit_rank_regression(bc.Model("weibull", ["shape"]), data)
    np.testing.assert_allclose(fit.estimates, [*np.exp(intercepts), 1 / slope], rtol=1e-6)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_standard_errors_are_the_estimates_spread(family):
    truth = dict(zip(bc.get_family(family).parameters, (1.5, 2), strict=True))
    fits = bc.fit_many(family, bc.simulate(family, truth, "TypeII(300)", 600, replications=1500, seed=1), "rank")
    np.testing.assert_allclose(fits.se.mean(), fits.estimates.std(), rtol=4 / np.sqrt(2 * 1500))


def test_the_plot_shows_the_points_that_were_fitted():
    points = bc.plots.probability(bc.fit_rank_regression("weibull", DATA)).axes[0].lines[0].get_data()
    time, share = johnson(DATA)
    np.testing.assert_allclose(points, [time, LINES["weibull"][0](share)])


def test_intervals_and_composed_lifetimes_are_refused():
    with pytest.raises(bc.EngineError, match="exact failure times"):
        bc.fit_rank_regression("weibull", bc.load_dataset("myeloma"))
    with pytest.raises(bc.EngineError, match="one family"):
        bc.fit_rank_regression("cure(weibull)", DATA)
