"""Forecasts, against SciPy's distributions, quadrature and the conjugate posterior."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_cens as bc
from bayes_cens.prediction.failures import binomial
from tests.support import FAMILIES, frozen, typical

AGES = [50, 150, 250, 350, 450, 550, 650, 750, 850, 950, 1050, 1150, 1250, 1350, 1450, 1550, 1650, 1850, 2050]
WORKING = [288, 148, 124, 111, 106, 99, 110, 114, 119, 127, 123, 93, 47, 41, 27, 11, 6, 1, 2]
# The bearing cages of Abernethy and others' Weibull Analysis Handbook (1983).
CAGES = bc.LifeData.from_times([*AGES, 230, 334, 423, 990, 1009, 1510], [0] * 19 + [1] * 6, [*WORKING, *[1] * 6])
QUICK = {"draws": 500, "seed": 1}


@pytest.fixture(scope="module")
def cages():
    return bc.fit_mle("weibull", CAGES)


def expected(twin, ages, counts, start, end, limit=np.inf):
    ages = np.asarray(ages, float)
    first, last = (np.clip(ages + time, np.maximum(ages, 0), np.maximum(limit, ages)) for time in (start, end))
    return (twin.sf(first) - twin.sf(last)) / twin.sf(ages) @ np.asarray(counts)


def known(family, values, data, **model):
    return bc.fit_mle(bc.Model(family, fixed=values, **model), data)


def survivors(ages, counts, **more):
    return bc.LifeData(ages, np.full(len(ages), np.inf), counts, **more)


def assert_quantiles(row, law, prob, draws, prefix=""):
    """Each limit must be a quantile of the law, within Monte Carlo error."""
    for name, share in {"lower": (1 - prob) / 2, "upper": (1 + prob) / 2}.items():
        slack, count = 4 * np.sqrt(share * (1 - share) / draws), row[prefix + name]
        assert law(count - 1) - slack < share < law(count) + slack, (name, count)


def test_the_bearing_cages_give_the_published_forecast(cages):
    row = cages.forecast(300, seed=1).loc[300]
    assert (row["working"], round(row["mean"], 2)) == (1697, 5.06)
    assert row["upper"] > stats.poisson(5.06).ppf(0.975) + 1  # wider than at the estimates alone
    pd.testing.assert_frame_equal(cages.forecast(300, **QUICK), cages.forecast([300], **QUICK))


@pytest.mark.parametrize("family", FAMILIES)
def test_each_unit_goes_from_its_own_age_under_any_family(family):
    twin = frozen(family, **typical(family))
    ages, counts = twin.ppf([0.05, 0.3, 0.6]), [40, 30, 20]
    horizons = (twin.ppf(0.7) - ages[-1]) * np.array([0.4, 1])
    table = known(family, typical(family), survivors(ages, counts)).forecast(horizons, cumulative=False, **QUICK)
    right = [expected(twin, ages, counts, *period) for period in ((0, horizons[0]), horizons)]
    np.testing.assert_allclose(table["mean"], right, rtol=1e-7)


def test_known_parameters_give_the_exact_law_of_the_count():
    twin, ages, counts = stats.weibull_min(2, scale=10), np.array([2.0, 9.0]), [3000, 40]
    table = known("weibull", {"shape": 2, "scale": 10}, survivors(ages, counts)).forecast(
        [1, 4], 0.9, draws=20_000, seed=1
    )
    for horizon, row in table.iterrows():
        chances = 1 - twin.sf(ages + horizon) / twin.sf(ages)
        law = np.convolve(*(stats.binom(n, p).pmf(np.arange(n + 1)) for n, p in zip(counts, chances, strict=True)))
        assert_quantiles(row, lambda count, law=law: law[: int(count) + 1].sum(), 0.9, 20_000)


@pytest.mark.parametrize(("units", "chance"), [(1000, 0.0102), (41, 0.5), (10**9, 2e-8), (400, 0.97), (20, 0.1)])
def test_large_counts_keep_the_binomials_shape(units, chance):
    drawn = np.sort(binomial(np.array([units]), np.full((400_000, 1), chance), np.random.default_rng(1)), axis=None)
    counts = np.unique(drawn)
    gaps = np.searchsorted(drawn, counts, "right") / len(drawn) - stats.binom(units, chance).cdf(counts)
    assert np.abs(gaps).max() < 0.002 + 2 / np.sqrt(len(drawn))


def test_a_posterior_gives_the_predictive_law():
    data = bc.LifeData.from_times([2, 5, 9, 10], [1, 1, 1, 0], [1, 1, 1, 60])
    post = bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(1, 50)}), data, "conjugate", seed=1)
    row, rate = post.forecast(8, 0.9, draws=10_000).loc[8], stats.gamma(4, scale=1 / 666)
    assert row["mean"] == pytest.approx(60 * (1 - (666 / 674) ** 4), abs=4 * 60 * 8 * rate.std() / 100)
    assert_quantiles(row, lambda k: rate.expect(lambda r: stats.binom.cdf(k, 60, -np.expm1(-8 * r))), 0.9, 10_000)


def test_the_bootstraps_weights_take_out_its_bias():
    """If estimates run 0.4 too high, refits centre 0.4 above the estimate, and the truth lies 0.4 below it."""
    refits = 0.4 + stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    values = np.append(refits, 0.0)[:, None]
    found = bc.Draws(refits[:, None], estimate=np.zeros(1), is_biased=True).quantiles(values, values, [0.05, 0.5, 0.95])
    np.testing.assert_allclose(found[:, 0], stats.norm(-0.4).ppf([0.05, 0.5, 0.95]), atol=0.01)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_after_a_fixed_number_of_failures_the_bootstrap_gives_the_exact_pivots(family):
    """Under Type-II censoring, those are the posterior of the reference prior."""
    data = bc.simulate(family, typical(family), "TypeII(8)", 200, seed=1).replace(scheme=None)
    drawn = bc.fit_mle(family, data).uncertainty(4000)
    post = bc.fit_bayes(bc.Model(family, priors="reference"), data, "importance", ess=20_000, seed=1)
    low = bc.Quantile(0.05).estimands(post.problem.layout)[0]
    for of in (lambda theta: theta[:, 0], lambda theta: theta[:, 1], low.linked):
        shares = post.weights @ (of(post.sample.flat)[:, None] < np.quantile(of(drawn.theta), [0.05, 0.5, 0.95]))
        np.testing.assert_allclose(shares, [0.05, 0.5, 0.95], atol=4 * 0.5 / np.sqrt(4000))


@pytest.mark.filterwarnings("ignore:The forecast reaches")
def test_limits_cover_with_ten_failures():
    twin, rng, shares = stats.weibull_min(2, scale=10), np.random.default_rng(19), []
    for seed in range(60):
        lives = np.sort(twin.rvs(1000, random_state=rng))[:10]
        data = bc.LifeData.from_times([*lives, lives[-1]], [1] * 10 + [0], [1] * 10 + [990])
        row = (table := bc.fit_mle("weibull", data).forecast(1.0, 0.9, draws=400, seed=seed)).iloc[0]
        law = stats.binom(990, 1 - twin.sf(lives[-1] + 1) / twin.sf(lives[-1]))
        shares.append(law.cdf(row["upper"]) - law.cdf(row["lower"] - 1))
    assert "simulating TypeII" in table.attrs["how"]
    assert abs(np.mean(shares) - 0.91) < 3 * stats.sem(shares)  # limits at the estimates alone cover about 0.5


def test_a_warranty_shipments_and_a_cost(cages):
    twin, options = frozen("weibull", **cages.estimates), {"warranty": 1200, "shipments": {0: 500, 150: 700}}
    table = cages.forecast([100, 900, np.inf], cost=80, cumulative=False, **options, **QUICK)
    ages, counts = [*AGES, 0, -150], [*WORKING, 500, 700]
    right = [expected(twin, ages, counts, *period, limit=1200) for period in ((0, 100), (100, 900), (900, 1e9))]
    np.testing.assert_allclose(table["mean"], right, rtol=1e-8)
    np.testing.assert_allclose(table[["cost_mean", "cost_lower", "cost_upper"]], 80 * table[["mean", "lower", "upper"]])
    assert table.working.tolist() == [sum(WORKING[:12]) + 500, sum(WORKING[:11]) + 1200, sum(WORKING[:3]) + 1200]


def test_the_cost_follows_the_rows_and_not_the_units():
    """Unit by unit, a million million would not fit in memory."""
    fit = bc.fit_mle("weibull", CAGES.replace(count=CAGES.count * 10**9))
    row = fit.forecast(300, **QUICK).iloc[0]
    assert row["lower"] < row["mean"] == pytest.approx(5.0582e9, rel=1e-4)
    assert row["mean"] < row["upper"] < 1.001 * row["mean"]


def test_groups_and_covariates_split_the_total():
    model, truth = (
        bc.Model("weibull", "shape", formula="log(load)"),
        {"shape": 2, "scale[A]": 9, "scale[B]": 14, "coef": -1},
    )
    units = pd.DataFrame({"group": list("AABB"), "load": [1, 2, 2, 4], "count": 60})
    fit = bc.fit_mle(model, data := bc.simulate(model, truth, "TypeI(6)", units, seed=1))

    def twin(group, load):
        scale = fit.summary(interval="wald", of=bc.Parameter("scale", group=group, at={"load": load})).estimate.iloc[0]
        return stats.weibull_min(fit.estimates["shape"], scale=scale)

    table, left = fit.forecast(2, by=["group", "load"], **QUICK), data.to_frame().query("upper == inf")
    for row in left.itertuples():
        right = expected(twin(row.group, row.load), [6], [row.count], 0, 2)
        assert table.loc[(row.group, row.load, 2), "mean"] == pytest.approx(right)
    assert table["mean"].iloc[-1] == pytest.approx(table["mean"].iloc[:-1].sum())
    other = fit.forecast(
        2, fleet=pd.DataFrame({"age": [1, 5], "count": [7, 9], "group": ["B", "A"], "load": [1.5, 3]}), **QUICK
    )
    right = expected(twin("B", 1.5), [1], [7], 0, 2) + expected(twin("A", 3), [5], [9], 0, 2)
    assert other["mean"].item() == pytest.approx(right)
    with pytest.raises(bc.InputError, match="needs the column group"):
        fit.forecast(2, fleet={"age": [1], "load": [1]})
    with pytest.raises(bc.DataError, match=r"shipments=.*each row's load"):
        fit.forecast(2, shipments={"time": [1], "count": [5], "group": ["A"]})


@pytest.mark.parametrize("shape", [3, 40])
def test_the_split_by_cause_and_its_costs(shape):
    values = {"a.shape": 0.6, "a.scale": 60, "b.shape": shape, "b.scale": 10}
    twins = {"a": stats.weibull_min(0.6, scale=60), "b": stats.weibull_min(shape, scale=10)}
    fit = known("competing(a=weibull, b=weibull)", values, survivors([7.0], [50]))
    table = fit.forecast(4, 0.9, by="cause", cost={"a": 1, "b": 3}, shipments={1: 30}, draws=10_000, seed=1)

    def chance(mode, start, end):
        other = twins["ab".replace(mode, "")]
        inside = integrate.quad(lambda t: twins[mode].pdf(t) * other.sf(t), start, end, epsrel=1e-10)[0]
        return inside / (twins["a"].sf(start) * twins["b"].sf(start))

    chances = np.array([[chance(mode, *ages) for mode in "ab"] for ages in ((7, 11), (0, 3))])
    np.testing.assert_allclose(table["mean"], [*(means := [50, 30] @ chances), means.sum()], rtol=1e-3)
    law = np.ones(1)
    for units, (a, b) in zip((50, 30), chances, strict=True):
        for _ in range(units):
            law = np.convolve(law, [1 - a - b, a, 0, b])
    assert_quantiles(table.iloc[-1], lambda cost: law[: int(cost) + 1].sum(), 0.9, 10_000, "cost_")


def test_cured_units_never_fail():
    fit = known("cure(weibull)", {"shape": 2, "scale": 5, "fraction": 0.2}, survivors([4.0], [1000]))
    with pytest.warns(bc.FitWarning, match="reaches the age inf"):
        mean = fit.forecast(np.inf, **QUICK)["mean"].item()
    assert mean == pytest.approx(1000 * (left := 0.2 * np.exp(-0.64)) / (0.8 + left))


def test_units_go_on_under_their_stress_profile():
    model, steps = bc.Model("weibull", formula="load"), bc.Steps([3, 7], load=[0, 1, 2])
    data = bc.simulate(model, {"shape": 2, "scale": 12, "coef": -0.5}, "TypeI(6)", 800, stress=steps, seed=1)
    fit = bc.fit_mle(model, data)
    scales = [fit.summary(interval="wald", of=bc.Parameter("scale", at={"load": k})).estimate.iloc[0] for k in range(3)]
    now, then = (np.dot(spent, np.reciprocal(scales)) ** fit.estimates["shape"] for spent in ([3, 3, 0], [3, 4, 2]))
    assert fit.forecast(3, **QUICK)["mean"].item() == pytest.approx(data.censored * -np.expm1(now - then))


@pytest.mark.parametrize("method", ["mle", "importance"])
def test_a_seen_batch_keeps_its_effect_and_a_new_one_shares_its_own(method):
    rng, effects = np.random.default_rng(1), np.linspace(-0.8, 0.8, 8)
    lives = rng.exponential(20 * np.exp(effects)[:, None], (8, 400)).ravel()
    table = pd.DataFrame(
        {"time": np.minimum(lives, 8).round(1) + 0.05, "status": lives < 8, "batch": np.repeat(range(8), 400)}
    )
    counted = table.value_counts().reset_index()
    data = bc.LifeData.from_times(counted.time, counted.status, counted["count"], covariates=counted[["batch"]])
    model = bc.Model("exponential", formula="(1 | batch)")
    fit = bc.fit_mle(model, data) if method == "mle" else bc.fit_bayes(model, data, method, seed=1)
    found = fit.forecast(4, 0.99, by="batch", seed=1).iloc[:-1]
    right = found.working * -np.expm1(-4 / 20 / np.exp(effects))
    assert np.all((found.lower < right) & (right < found.upper) & (found.upper < 2.2 * right))
    one, many = (
        fit.forecast(4, 0.8, fleet={"age": [0] * 100, "count": 100, **batch}, seed=1).iloc[0]
        for batch in ({"batch": "new"}, {})
    )
    assert one.upper / one.lower > 2.5 > 2 > many.upper / many.lower  # exp(2 x 1.28 x 0.52) is 3.8


def test_other_fits_and_saved_ones_forecast_too(cages, tmp_path):
    saved = bc.load(cages.save(tmp_path / "fit.json"))
    pd.testing.assert_frame_equal(saved.forecast(300, **QUICK), cages.forecast(300, **QUICK))
    for fit in (bc.fit_mps("weibull", CAGES), bc.fit_rank_regression("weibull", CAGES)):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*resamples have no maximum|Only .* usable")
            mean = fit.forecast(300, **QUICK)["mean"].item()
        assert mean == pytest.approx(expected(frozen("weibull", **fit.estimates), AGES, WORKING, 0, 300))


def test_doubtful_forecasts_warn(cages):
    with pytest.warns(bc.FitWarning, match="reaches the age 7,050"):
        cages.forecast(5000, **QUICK)
    with pytest.warns(bc.FitWarning, match="too few for accurate 99.9% limits"):
        cages.forecast(300, 0.999, **QUICK)
    two = bc.fit_mle("weibull", bc.LifeData.from_times([3, 7, 10], [1, 1, 0], [1, 1, 100]))
    with pytest.warns(bc.FitWarning, match="of the resamples have no maximum"):
        two.forecast(5, draws=400, seed=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": -1}, "horizon must be positive"),
        ({"horizon": []}, "at least one"),
        ({"horizon": "soon"}, "finite number"),
        ({"horizon": [200, 100]}, "must be in increasing order"),
        ({"by": "lot"}, "Choose from: age"),
        ({"by": "cause"}, "competing failure modes"),
        ({"by": 3}, "takes a name"),
        ({"cost": {"wear": 1}}, "Give one number"),
        ({"cost": -1}, "negative"),
        ({"warranty": 0}, "positive"),
        ({"shipments": [100, 100]}, "dict of counts by time"),
        ({"shipments": {0: 1.5}}, "whole number"),
        ({"shipments": {"Oct": 5}}, "each time must be a number"),
        ({"fleet": {"age": [-1]}}, "go in shipments="),
        ({"fleet": {"age": [np.nan]}}, "row 1: age is missing"),
        ({"fleet": {"age": [1], "units": [50]}}, "Call the column of counts 'count'"),
        ({"fleet": bc.LifeData([1], [1])}, "No unit is still working"),
        ({"draws": 5}, "at least 100"),
    ],
)
def test_bad_requests_are_named(cages, options, message):
    with pytest.raises(bc.InputError, match=message):
        cages.forecast(**{"horizon": 300} | options)
