"""Maximum likelihood for `Piecewise` and `Spline`, against closed forms and against R.

R's values are from survival 3.8.12 and flexsurv 2.3.2, on the samples of `samples.py`.
"""

import numpy as np
import pytest
from scipy import integrate, optimize

import bayes_cens as bc
from tests.flexible.samples import as_data, start_stop, trial, two_waves
from tests.support import INF

UNITS = [1.0, 1 / 365.25, 86_400.0]
at_zero_expected = pytest.mark.filterwarnings("ignore:The maximum has .* at 0:bayes_cens.FitWarning")


def failures_and_exposure(frame, cuts):
    starts, ends = np.array([0, *cuts]), np.array([*cuts, INF])
    time, entry = frame.time.to_numpy()[:, None], np.reshape(frame.get("entry", 0.0), (-1, 1))
    exposure = (np.minimum(time, ends) - np.maximum(entry, starts)).clip(0).sum(axis=0)
    return frame.event.to_numpy() @ ((time > starts) & (time <= ends)), exposure


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("sample", [trial, start_stop])
def test_a_rate_is_failures_over_time_at_risk_and_a_piece_includes_its_end(sample, unit):
    frame = sample()
    cuts = np.unique(frame.time[frame.event == 1])[5::12]
    failures, exposure = failures_and_exposure(frame, cuts)
    fit = bc.fit_mle(bc.Piecewise(cuts / (1 / unit)), as_data(frame, unit))  # which rounds unlike the times
    np.testing.assert_allclose(fit.estimates * unit, failures / exposure, rtol=1e-8)
    np.testing.assert_allclose(fit.se * unit, np.sqrt(failures) / exposure, rtol=1e-7)


def test_a_piece_with_no_failure_has_the_rate_0_and_leaves_the_other_errors():
    data = bc.LifeData.from_times([1, 2, 3, 9, 12, 14], [1, 1, 0, 1, 1, 0])
    with pytest.warns(bc.FitWarning, match="rate2 at 0"):
        fit = bc.fit_mle(bc.Piecewise([4, 8]), data)
    with pytest.warns(bc.FitWarning, match="rate2 at 0"):
        table = fit.summary(["rate2", bc.Reliability(10), bc.Hazard(6)])
    np.testing.assert_allclose(fit.estimates, [2 / 18, 0, 2 / 11])
    np.testing.assert_allclose(fit.se, [2**0.5 / 18, np.nan, 2**0.5 / 11])
    by_delta_method = np.exp(-4 * 2 / 18 - 2 * 2 / 11) * np.hypot(4 * 2**0.5 / 18, 2 * 2**0.5 / 11)
    np.testing.assert_allclose(table.se, [np.nan, by_delta_method, np.nan], rtol=1e-6)
    np.testing.assert_allclose(table.upper.iloc[[0, 2]], 3.841459 / 2 / 12, rtol=1e-4)  # the deviance is 2 x 12 x rate


@at_zero_expected
def test_a_profile_lets_a_rate_leave_0():
    """Late in the test few are at risk, so the lower limit of reliability is reached with a positive rate there."""
    data = bc.LifeData.from_times([1, 2, 3, 3, 9], [1, 1, 1, 0, 0], count=[5, 5, 5, 30, 1])
    limit = bc.fit_mle(bc.Piecewise([4]), data).intervals(bc.Reliability(9)).lower.item()

    def loglik(rate):  # with 4 rate1 + 5 rate2 held at -log(limit)
        return 15 * np.log(rate) - 124 * rate - (-np.log(limit) - 4 * rate)

    best = optimize.minimize_scalar(lambda rate: -loglik(rate), bounds=(0.01, -np.log(limit) / 4))
    assert 2 * (15 * np.log(15 / 124) - 15 + best.fun) == pytest.approx(3.841459, abs=1e-3)


# coxph(Surv(time, event) ~ treated + age, ties = "breslow"), and the same with Surv(entry, time, event) and dose.
COX = {
    trial: ("treated + age", [-0.553162932, 0.0310559519], [0.159604059, 0.00933638865]),
    start_stop: (
        "treated + age + dose",
        [-0.562945970, 0.03095016686, -0.223012050],
        [0.159851473, 0.00931896418, 0.188849735],
    ),
}


@at_zero_expected
@pytest.mark.parametrize("sample", COX)
def test_a_fine_baseline_approaches_cox_regression(sample):
    frame, (formula, coefficients, errors) = sample(), COX[sample]
    times = np.unique(frame.time[frame.event == 1])

    def gaps(cuts):
        fit = bc.fit_mle(bc.Model(bc.Piecewise(cuts), formula={"hazard": formula}), as_data(frame))
        estimates, se = (column.iloc[-len(errors) :] for column in (fit.estimates, fit.se))
        return np.abs((estimates - coefficients) / errors).max(), np.abs(se / errors - 1).max()

    coarse, at_each_failure = gaps(2), gaps(len(times))
    assert at_each_failure[0] < min(coarse[0], 0.1)
    assert at_each_failure[1] < 0.005
    # The times are whole numbers. A piece of length 1 before each failure has just that failure's risk set.
    assert max(gaps(np.union1d(times - 1, times))) < 1e-6


# flexsurvspline(Surv(time, event) ~ treated + age, k = k, scale = scale, control = list(reltol = 1e-14))
@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    ("scale", "knots", "loglik", "coefficients"),
    [
        ("hazard", [249], -1164.99798, [-0.545236, 0.0312159]),
        ("odds", [157, 249, 398.499686], -1166.56432, [-0.750643, 0.0388533]),
    ],
)
def test_the_spline_is_that_of_flexsurv(scale, knots, loglik, coefficients, unit):
    data = as_data(trial(), unit)
    fit = bc.fit_mle(bc.Model(bc.Spline(len(knots), scale), formula={scale: "treated + age"}), data)
    np.testing.assert_allclose(
        np.array([*fit.model.family.knots, *fit.model.family.boundary]) / unit, [*knots, 14, 1017]
    )
    assert fit.loglik + data.failures * np.log(unit) == pytest.approx(loglik, abs=1e-5)
    np.testing.assert_allclose(fit.estimates.iloc[-2:], coefficients, rtol=1e-4)


# flexsurvspline(Surv(x) ~ 1, k = k). Each of these splines rises, and has a negative B-spline coefficient in its slope.
@pytest.mark.parametrize(("knots", "loglik"), [(2, -117.922974), (3, -117.870064), (4, -117.780827)])
def test_no_rising_spline_is_left_out(knots, loglik):
    assert bc.fit_mle(bc.Spline(knots), bc.LifeData.from_times(two_waves(2))).loglik == pytest.approx(loglik, abs=1e-5)


def truncated_powers(y, knots):
    """Royston and Parmar's basis, and its slope."""
    share = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
    cubes, squares = (np.maximum(y[:, None] - knots, 0) ** power for power in (3, 2))
    bends, slopes = (p[:, 1:-1] - share * p[:, :1] - (1 - share) * p[:, -1:] for p in (cubes, 3 * squares))
    return np.column_stack([y**0, y, bends]), np.column_stack([0 * y, y**0, slopes])


@at_zero_expected
@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning")
@pytest.mark.parametrize("knots", [2, 3, 4])
def test_where_the_free_spline_would_fall_the_maximum_is_that_among_rising_ones(knots):
    y = np.log(times := two_waves(3))
    fit = bc.fit_mle(bc.Spline(knots), bc.LifeData.from_times(times))
    at = np.array(fit.model.family.breakpoints)
    (basis, slope), on_a_grid = truncated_powers(y, at), truncated_powers(np.linspace(at[0], at[-1], 3000), at)[1]
    best = optimize.minimize(
        lambda gamma: -np.sum(np.log(np.maximum(slope @ gamma, 1e-300)) - y + basis @ gamma - np.exp(basis @ gamma)),
        np.array([-1, 0.5, *[0] * knots]),
        method="SLSQP",
        constraints=optimize.LinearConstraint(on_a_grid, 0),
        options={"ftol": 1e-10, "maxiter": 500},
    )
    assert (on_a_grid @ best.x).min() < 1e-6
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-3)


@pytest.mark.parametrize("scale", ["hazard", "odds"])
def test_the_cumulative_hazard_rises_at_any_parameters(scale):
    life = bc.Spline([2, 2.5, 9, 30, 35], scale, boundary=(1, 200))
    u = np.random.default_rng(1).normal(0, 1.5, (len(life.parameters), 300, 1))
    level = life.value("log_cumulative_hazard", np.linspace(-1, 6, 1500), list(u))
    assert np.all(np.diff(level) > -1e-12 * np.abs(level).max(axis=1, keepdims=True))


@pytest.mark.parametrize("life", [bc.Piecewise([0.7, 1.3, 3]), bc.Spline([0.7, 1.3, 3], "odds", (0.2, 6))], ids=str)
def test_the_contract(life):
    assert bc.check_family(life).problems == []


def test_quantiles_and_means_under_a_hazard_ratio_are_those_of_quadrature():
    cuts = [100, 250, 600]
    fit = bc.fit_mle(bc.Model(bc.Piecewise(cuts), formula={"hazard": "treated"}), as_data(trial()))
    rates = fit.estimates.to_numpy()[:4] * np.exp(fit.estimates.iloc[-1] / 2)

    def sf(t):
        return np.exp(-rates @ np.diff(np.minimum([0, *cuts, INF], t)))

    at = {"at": {"treated": 1}}
    asked = [bc.RestrictedMean(400, **at), bc.MeanLife(**at), bc.Quantile(0.4, **at)]
    restricted, mean, quantile = fit.estimate(asked).estimate
    assert restricted == pytest.approx(integrate.quad(sf, 0, 400, points=cuts[:2])[0])
    assert mean == pytest.approx(integrate.quad(sf, 0, 3e4, points=cuts)[0])
    assert sf(quantile) == pytest.approx(0.6)


@pytest.mark.filterwarnings("ignore:The data hold no failure after:bayes_cens.DataWarning")
def test_each_mode_has_cuts_from_its_own_failures():
    frame = trial()
    cause = np.where(frame.event, np.where(frame.age + frame.time / 20 < 68, "early", "late"), None)
    fit = bc.fit_mle(bc.Competing(bc.Piecewise(3)), as_data(frame, cause=cause))
    alone = [bc.fit_mle(bc.Piecewise(3), as_data(frame.assign(event=cause == mode))) for mode in ("early", "late")]
    assert [leaf.lifetime for leaf in fit.model.family.leaves] == [each.model.family for each in alone]
    assert fit.loglik == pytest.approx(sum(each.loglik for each in alone))


def test_inspections_give_the_life_table_estimate():
    data = bc.LifeData([0, 10, 20, 30], [10, 20, 30, INF], count=[5, 15, 30, 50])
    fit = bc.fit_mle(bc.Piecewise(3), data)
    assert fit.model.family.cuts == (10, 20)
    np.testing.assert_allclose(np.exp(-10 * fit.estimates), [95 / 100, 80 / 95, 50 / 80])


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [("exponential", "piecewise(3)", 2), ("piecewise([200])", "piecewise([99, 200])", 1), ("weibull", "spline(2)", 2)],
)
def test_special_cases_are_known_to_be_nested(small, large, df):
    fits = [bc.fit_mle(family, as_data(trial())) for family in (small, large)]
    assert bc.likelihood_ratio_test(*fits).df == df


@at_zero_expected
def test_the_hazard_plot_has_upright_steps_and_a_band_over_an_empty_piece():
    fit = bc.fit_mle(bc.Piecewise([4, 8]), bc.LifeData.from_times([1, 2, 3, 9, 12, 14], [1, 1, 0, 1, 1, 0]))
    (ax,) = bc.plots.hazard(fit).axes
    time, hazard = ax.lines[0].get_data()
    is_step = np.abs(np.diff(hazard)) > 1e-9
    np.testing.assert_allclose([time[:-1][is_step], time[1:][is_step]], [[4, 8]] * 2)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert y[(x > 5) & (x < 7)].max() == pytest.approx(3.841459 / 2 / 12, rel=1e-3)


@pytest.mark.parametrize("family", ["spline(knots=3)", "spline(knots=2, scale=odds)", "piecewise(6)"])
@pytest.mark.parametrize("key", ["hazard", "odds"])
def test_the_restricted_mean_is_integrated_between_the_knots(family, key):
    fit = bc.fit_mle(bc.Model(family, formula={key: "karnofsky"}), bc.load_dataset("veterans"))
    knots = [time for time in np.exp(fit.model.family.breakpoints) if time < 365]
    for at in ({"karnofsky": 10}, {"karnofsky": 99}):
        expected = integrate.quad(fit.distribution(at).sf, 0, 365, points=knots, epsabs=0, epsrel=1e-10)[0]
        assert fit.estimate(bc.RestrictedMean(365, at=at)).estimate.item() == pytest.approx(expected, rel=1e-7)


@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
def test_a_last_rate_of_zero_leaves_the_predicted_life_unbounded():
    fit = bc.fit_mle(bc.Piecewise([5]), bc.LifeData.from_times([1, 2, 3, 9, 9], [1, 1, 1, 0, 0]))
    assert fit.predict_life().upper.item() == np.inf


def test_a_cut_at_a_checked_time_is_no_fault_of_the_family():
    assert "passes every check" in str(bc.check_family(bc.Piecewise([0.5, 1, 2])))


@pytest.mark.parametrize(("name", "advice"), [("Royston-Parmar", "'spline'"), ("cox", "piecewise")])
def test_names_from_elsewhere_lead_to_ours(name, advice):
    with pytest.raises(bc.InputError, match=advice):
        bc.get_family(name)
