"""Replacement ages and overhaul intervals, against closed forms and SciPy's quadrature."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import integrate, optimize, stats

import bayes_cens as bc
from tests.plots.test_plots import assert_tidy
from tests.repair_logs import log_of

DATA = bc.LifeData.from_times([30, 45, 70, 90, 150, 400], [1, 1, 1, 1, 1, 0])
LOG = log_of([[60, 150, 170], [90, 200]], [900, 210])


class AtDraws(bc.Fit):
    """A fit whose uncertainty is a few given values of the parameters, each repeated."""

    def __init__(self, model, data, *values):
        super().__init__(model, data)
        self.theta = np.repeat(np.log(values), 200, axis=0)

    def uncertainty(self, size=None):
        return bc.Draws(self.theta)


def known(family, data=DATA, **values):
    return bc.fit_mle(bc.Model(family, fixed=values), data)


def cost_rate(sf, age, planned=1, unplanned=5, points=None):
    alive = integrate.quad(sf, 0, age, points=points, epsabs=0, epsrel=1e-11, limit=200)[0]
    return (planned * sf(age) + unplanned * (1 - sf(age))) / alive


def least(function, low, high):
    found = optimize.minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-7})
    return found.x, found.fun


@pytest.fixture(scope="module")
def bearings():
    fit = bc.fit_mle("weibull", bc.read({"hours": bc.load_dataset("ball_bearings").lower, "status": [1] * 23}))
    return stats.weibull_min(fit.estimates["shape"], scale=fit.estimates.scale), bc.optimal_replacement(fit, 1, 5)


def test_an_mles_optimum_is_at_its_estimates(bearings):
    life, best = bearings
    assert (best.time, best.cost_rate) == pytest.approx(least(lambda t: cost_rate(life.sf, t), 1, 200), rel=1e-6)
    assert best.cost_rate == pytest.approx((5 - 1) * life.pdf(best.time) / life.sf(best.time), rel=1e-6)
    assert best.saving == pytest.approx(1 - best.cost_rate * life.mean() / 5)
    assert best.near_optimal[0] < best.time < best.near_optimal[1]
    assert [cost_rate(life.sf, t) for t in best.near_optimal] == pytest.approx([1.01 * best.cost_rate] * 2, rel=1e-5)
    some = best.curve.iloc[::40]
    assert some.cost_rate.tolist() == pytest.approx([cost_rate(life.sf, t) for t in some.index], rel=1e-6)
    assert np.all((best.table.lower < best.table.estimate) & (best.table.estimate < best.table.upper))
    assert f"Replace at the age {best.time:.3g} hours" in repr(best)


def test_the_mean_cost_rate_over_the_draws_is_minimised():
    values = [(0.8, 100), (1.2, 100), (3, 80), (4, 120)]
    lives = [stats.weibull_min(shape, scale=scale) for shape, scale in values]
    best = bc.optimal_replacement(AtDraws("weibull", DATA, *values), 1, 5, 0.4)
    expected = least(lambda t: np.mean([cost_rate(life.sf, t) for life in lives]), 10, 200)
    assert (best.time, best.cost_rate) == pytest.approx(expected, rel=1e-6)
    at_best, to_failure = np.array([[cost_rate(life.sf, best.time), 5 / life.mean()] for life in lives]).T
    assert best.run_to_failure == pytest.approx(to_failure.mean())
    assert best.table.loc["cost_rate", ["lower", "upper"]].tolist() == pytest.approx(np.sort(at_best)[1:3])
    assert best.prob_never_pays == pytest.approx(1 / 4)  # only the first hazard falls
    assert best.prob_loss == pytest.approx(np.mean(at_best > to_failure))
    assert best.prob_loss > best.prob_never_pays


@pytest.mark.parametrize("shape", [0.4, 1])
def test_without_wear_out_nothing_pays(shape):
    best = bc.optimal_replacement(known("weibull", shape=shape, scale=100), 1, 5)
    assert (best.time, best.saving, best.near_optimal[1]) == (np.inf, 0, np.inf)
    assert (best.cost_rate, best.prob_never_pays) == pytest.approx((5 / stats.weibull_min(shape, scale=100).mean(), 1))
    assert "does not pay" in repr(best)


def test_an_infinite_mean_life_is_explained():
    for fit in (known("loglogistic", shape=0.9, scale=100), known(bc.Cure("weibull"), shape=3, scale=90, fraction=0.7)):
        with pytest.warns(bc.FitWarning, match="mean life is infinite"):
            best = bc.optimal_replacement(fit, 1, 5)
        assert (best.time, best.cost_rate) == (np.inf, 0)


@pytest.mark.filterwarnings("ignore:The component .* is estimated from about")
@pytest.mark.parametrize(("unplanned", "low", "high"), [(5, 100, 300), (100, 5, 30)])
def test_the_global_minimum_of_two(unplanned, low, high):
    """A weak tenth of the units fails near the age 30. Only costly failures justify replacing before then."""
    values = {"1.shape": 8, "1.scale": 30, "2.shape": 6, "2.scale": 300, "weight": 0.1}
    weak, strong = stats.weibull_min(8, scale=30), stats.weibull_min(6, scale=300)

    def rate(age):
        return cost_rate(lambda t: 0.1 * weak.sf(t) + 0.9 * strong.sf(t), age, 1, unplanned)

    best = bc.optimal_replacement(known(bc.Mixture("weibull", "weibull"), **values), 1, unplanned)
    assert best.cost_rate <= min(least(rate, 5, 30)[1], least(rate, 100, 300)[1]) * (1 + 1e-6)
    assert best.time == pytest.approx(least(rate, low, high)[0], rel=1e-5)


def test_with_a_threshold_and_then_a_constant_hazard_the_threshold_is_best():
    best = bc.optimal_replacement(known(bc.Threshold("exponential"), rate=0.02, threshold=25), 1, 5)
    assert (best.time, best.cost_rate, best.near_optimal[0]) == pytest.approx((25, 1 / 25, 25 / 1.01), rel=1e-4)


def test_a_negative_life_lasts_for_no_time():
    with pytest.warns(bc.FitWarning, match="negative life"):
        best = bc.optimal_replacement(known("normal", mu=100, sigma=60), 1, 5)
    assert best.run_to_failure == pytest.approx(5 / integrate.quad(stats.norm(100, 60).sf, 0, 800)[0])


def test_groups_conditions_and_modes_choose_the_life():
    base = bc.optimal_replacement(known("weibull", shape=3, scale=100), 1, 5).time
    grouped = known("weibull", DATA.replace(group=list("AAABBB")), shape=3, **{"scale[A]": 100, "scale[B]": 200})
    assert bc.optimal_replacement(grouped, 1, 5, group="B").time == pytest.approx(2 * base, rel=1e-6)
    with pytest.raises(bc.InputError, match="group="):
        bc.optimal_replacement(grouped, 1, 5)
    data = DATA.replace(covariates=pd.DataFrame({"load": [-1, 1] * 3}))
    fit = AtDraws(bc.Model("weibull", formula="load"), data, (3, 100, np.exp(-0.5)))
    assert bc.optimal_replacement(fit, 1, 5, at={"load": 1}).time == pytest.approx(base * np.exp(-0.5), rel=1e-6)
    modes = {"seal.shape": 0.7, "seal.scale": 50, "wear.shape": 3, "wear.scale": 100}
    fit = known(bc.Competing("weibull"), DATA.replace(cause=["seal"] * 2 + ["wear"] * 3 + [""]), **modes)
    assert bc.optimal_replacement(fit, 1, 5, without="seal").time == pytest.approx(base, rel=1e-6)


def test_the_power_law_overhaul_interval():
    best = bc.optimal_replacement(known(bc.Repairable("weibull"), LOG, shape=2.5, scale=100), 8, 1)
    interval = 100 * (8 / 1.5) ** (1 / 2.5)
    assert (best.time, best.cost_rate) == pytest.approx((interval, 8 * 2.5 / 1.5 / interval), rel=1e-6)
    assert (best.run_to_failure, best.saving) == (np.inf, 1)
    best = bc.optimal_replacement(
        AtDraws(bc.Repairable("weibull"), LOG, (0.7, 100), (1, 100), (2, 100), (3, 100)), 8, 1
    )
    assert best.prob_never_pays == pytest.approx(1 / 2)
    best = bc.optimal_replacement(known(bc.Repairable("exponential"), LOG, rate=0.01), 8, 2)
    assert (best.time, best.cost_rate) == pytest.approx((np.inf, 0.02))


def test_block_replacement_by_the_gamma_renewal_function():
    """With shape 2 and rate 1, M(t) = t / 2 - (1 - exp(-2 t)) / 4. Ours is within 0.1%, and the minimum is flat."""

    def rate(age):
        return (1 + 10 * (age / 2 + np.expm1(-2 * age) / 4)) / age

    best = bc.optimal_replacement(known(bc.Repairable("gamma", "renewal"), LOG, shape=2, rate=1), 1, 10)
    assert [best.cost_rate, rate(best.time)] == pytest.approx([least(rate, 0.1, 5)[1]] * 2, rel=1e-3)
    assert best.run_to_failure == pytest.approx(5)


def test_an_average_keeps_each_models_kind_of_repair():
    models = [known(bc.Repairable("gamma", repair), LOG, shape=2, rate=0.02) for repair in ("minimal", "renewal")]
    best = bc.optimal_replacement(bc.average_models(models, weights=[0.25, 0.75]), 1, 20)
    assert best.run_to_failure == pytest.approx(20 * (0.25 * 0.02 + 0.75 * 0.01))  # the final hazard, and 1 / mean


def test_a_system_is_replaced_as_a_whole():
    parts = [known("weibull", shape=3, scale=100), known("weibull", shape=3, scale=100)]
    best = bc.optimal_replacement(bc.Series(*parts), 1, 5)
    life = stats.weibull_min(3, scale=100 / 2 ** (1 / 3))
    assert (best.time, best.cost_rate) == pytest.approx(least(lambda t: cost_rate(life.sf, t), 1, 200), rel=1e-6)


def test_an_optimum_beyond_the_data_warns():
    with pytest.warns(bc.FitWarning, match="greatest age in the data is 400"):
        best = bc.optimal_replacement(known("weibull", shape=3, scale=1000), 1, 5)
    assert 400 < best.time < 800
    assert "The optimum lies at the age" in repr(best)


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        ((0, 5), "positive"),
        ((1e-300, 1e300), "within a factor"),
        ((1, np.inf), "finite"),
        (("1", 5), "finite"),
        ((5, 5), "must exceed"),
        ((5, 1), "must exceed"),
    ],
)
def test_bad_costs(costs, message):
    with pytest.raises(bc.InputError, match=message):
        bc.optimal_replacement(known("weibull", shape=3, scale=100), *costs)


def test_saving_keeps_everything(bearings, tmp_path):
    for best in (bearings[1], bc.optimal_replacement(known("exponential", rate=0.01), 1, 5)):
        loaded = bc.load(best.save(tmp_path / "best.json"))
        assert (repr(loaded), loaded.time, loaded.near_optimal) == (repr(best), best.time, best.near_optimal)
        pd.testing.assert_frame_equal(loaded.curve, best.curve)


def test_the_plot_marks_the_optimum(bearings):
    best = bearings[1]
    assert_tidy("replacement", bc.plots.replacement(best))
    ax = Figure().subplots()
    assert bc.plots.replacement(best, ax=ax) is ax.figure
    assert ax.lines[-1].get_xydata().tolist() == [[best.time, best.cost_rate]]
