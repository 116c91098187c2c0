"""Maximum likelihood under composed lifetimes: published fits, closed forms, edges and spikes."""

import re

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from benchmarks.composed import shortfall
from tests.composed.oracle import LIVES, WEAR, best, cure, mixture, plain, threshold, untidy_sample
from tests.support import INF

TWO_WEIBULLS = "mixture(weibull, weibull)"
CHI2 = stats.chi2.ppf(0.95, 1)
ignoring_cautions = pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")


@pytest.mark.parametrize("method", ["newton", "em"])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_meekers_circuits_in_any_time_unit(method, unit):
    """The values are SurPyval's."""
    data = bc.load_dataset("integrated_circuits")
    fit = bc.fit_mle("cure(weibull)", bc.LifeData(data.lower * unit, data.upper * unit, data.count), method)
    np.testing.assert_allclose(fit.estimates, [0.495976, 28.3672 * unit, 0.006744], rtol=1e-4)
    assert fit.loglik + 28 * np.log(unit) == pytest.approx(-293.0329, abs=1e-4)


def test_weibulls_steel():
    data = bc.load_dataset("bofors_steel")
    top, at = best(lambda k, s, c: threshold(plain("weibull", shape=k, scale=s), c).loglik(data), [3, 8, 38])
    fit = bc.fit_mle("threshold(weibull)", data)
    assert fit.loglik == pytest.approx(top, abs=1e-7)
    np.testing.assert_allclose(fit.estimates, at, rtol=1e-4)


def test_modes_with_known_causes_are_separate_fits():
    life = LIVES["competing"]
    data = bc.simulate(life.text, life.values, "TypeI(2)", 150, seed=1)
    fit, total = bc.fit_mle(life.text, data), 0
    for mode, family in zip("abc", ("weibull", "weibull", "lognormal"), strict=True):
        alone = bc.fit_mle(family, bc.LifeData.from_times(data.lower, data.cause == mode, data.count))
        own = [f"{mode}.{name}" for name in alone.estimates.index]
        np.testing.assert_allclose(fit.summary(of=own), alone.summary(), rtol=1e-5)
        total += alone.loglik
    assert fit.loglik == pytest.approx(total)


@pytest.mark.parametrize("method", ["newton", "em"])
def test_masked_exponential_modes_have_a_closed_form(method):
    """The total rate is failures over time on test, and the known causes share it out."""
    data = bc.read({"time": [1, 2, 3, 5, 8, 9, 12], "cause": ["a", "?", "b", "a", "unknown", "a", None]})
    np.testing.assert_allclose(
        bc.fit_mle("competing(exponential)", data, method).estimates, np.array([3, 1]) / 4 * 6 / 40
    )


@ignoring_cautions
@pytest.mark.parametrize("life", LIVES.values(), ids=LIVES)
def test_newton_and_em_reach_the_maximum_nearest_the_truth_or_a_higher_one(life):
    data = bc.simulate(life.text, life.values, "TypeI(3)", 300, seed=2, masking=0.3 if life.by_cause else None)
    fits = [bc.fit_mle(life.text, data, method) for method in ("newton", "em")]
    assert fits[0].loglik >= bc.fit_mle(life.text, data, start=life.values).loglik - 1e-8
    assert fits[1].converged
    np.testing.assert_allclose(fits[1].estimates, fits[0].estimates, rtol=1e-4)
    assert np.all(np.diff(fits[1].history.loglik) >= 0)
    # Twice the gain over the truth is about chi-square.
    gain = fits[0].loglik - bc.fit_mle(bc.Model(life.text, fixed=life.values), data).loglik
    assert 0 < 2 * gain < stats.chi2.isf(1e-3, len(life.values))


def test_a_plain_em_step_is_the_textbook_one():
    time = np.array([0.1, 0.2, 0.25, 0.4, 0.7, 3, 5, 9, 14, 20] * 4)
    start = {"1.rate": 2, "2.rate": 0.2, "1.weight": 0.3}
    fit = bc.fit_mle(
        "mixture(exponential, exponential)", bc.LifeData.from_times(time), "em", accelerate=False, start=start
    )
    share = 0.6 * np.exp(-2 * time) / (0.6 * np.exp(-2 * time) + 0.14 * np.exp(-0.2 * time))
    expected = [share.sum() / (share @ time), (1 - share).sum() / ((1 - share) @ time), share.mean()]
    np.testing.assert_allclose(fit.history.iloc[1, 1:], expected, rtol=1e-7)


def test_the_missing_information_is_that_of_the_hidden_classes():
    data = bc.simulate("cure(weibull)", LIVES["cure"].values, "TypeI(2.3)", 200, seed=1)
    fit = bc.fit_mle(bc.Model("cure(weibull)", fixed=WEAR.values), data)
    fraction, survivors = fit.estimates["fraction"], data.censored
    can_fail = fraction * WEAR.sf(2.3) / cure(WEAR, fraction).sf(2.3)
    assert fit.memberships()["can fail"].iloc[-1] == pytest.approx(can_fail)
    missing = survivors * can_fail * (1 - can_fail) / (fraction * (1 - fraction)) ** 2
    assert fit.information().missing.iloc[0, 0] == pytest.approx(missing)
    assert fit.information().cov.iloc[0, 0] == pytest.approx(fit.se["fraction"] ** 2)


@pytest.mark.parametrize("method", ["newton", "em"])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_two_parameter_exponential_has_its_maximum_at_the_first_failure(method, unit):
    data = bc.simulate("threshold(exponential)", {"rate": 1 / unit, "threshold": 30 * unit}, "TypeII(15)", 20, seed=1)
    first = data.lower.min()
    on_test = data.count @ (data.lower - first)
    fit = bc.fit_mle("threshold(exponential)", data, method)
    assert "at the first failure" in repr(fit)
    np.testing.assert_allclose(fit.estimates, [15 / on_test, first], rtol=1e-6)
    assert np.isnan(fit.se["threshold"])
    assert fit.se["rate"] == pytest.approx(15**0.5 / on_test, rel=1e-5)
    # The deviance at a threshold is 2 r log(its time on test over the least).
    lowest = first - on_test * np.expm1(CHI2 / 30) / 20
    np.testing.assert_allclose(fit.intervals(of="threshold").iloc[0], [lowest, first], rtol=1e-6)


def test_calibrated_limits_of_that_threshold_are_the_exact_ones():
    data = bc.simulate("threshold(exponential)", {"rate": 1, "threshold": 30}, "TypeII(8)", 20, seed=1)
    first = data.lower.min()
    fit = bc.fit_mle("threshold(exponential)", data)
    lower = fit.intervals("threshold", 0.9, interval="calibrated", replications=4000, seed=2).lower.item()
    pivot = 20 * (first - lower) / (data.count @ (data.lower - first) / 7)
    assert stats.f.sf(pivot, 2, 14) == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / 4000))


@pytest.mark.filterwarnings("ignore:The maximum has")  # which each answer repeats
def test_a_small_shape_leaves_a_threshold_no_maximum_and_each_way_on_works():
    data = bc.simulate("threshold(weibull)", {"shape": 0.6, "scale": 10, "threshold": 5}, "TypeII(40)", 40, seed=1)
    first, time = data.lower.min(), data.lower
    profile = [
        stats.weibull_min.logpdf(time, *stats.weibull_min.fit(time, floc=first - gap)).sum()
        for gap in (3, 1, 0.1, 1e-3, 1e-6)
    ]
    assert np.all(np.diff(profile) > 0)
    with pytest.raises(bc.NoMaximumError, match=r"without bound.*resolution="):
        bc.fit_mle("threshold(weibull)", data)
    assert bc.fit_many("threshold(weibull)", [data]).status[0] == "no maximum"
    with pytest.warns(bc.FitWarning, match="a time recorded in the data"):
        fit = bc.fit_mle("threshold(weibull)", data, resolution=0.1)
    tried = [*fit.data.lower[fit.data.lower < first + 0.05], *np.linspace(first - 0.1, first + 0.04, 15)]
    held = [bc.fit_mle(bc.Model("threshold(weibull)", fixed={"threshold": own}), fit.data).loglik for own in tried]
    assert fit.loglik == pytest.approx(max(held), abs=1e-8)
    lower, upper = fit.intervals(of="threshold").iloc[0]
    for limit in (lower, upper):
        at_limit = bc.fit_mle(bc.Model("threshold(weibull)", fixed={"threshold": limit}), fit.data)
        assert 2 * (fit.loglik - at_limit.loglik) == pytest.approx(CHI2, abs=1e-3)
    assert 4.9 < bc.fit_bayes("threshold(weibull)", data, "importance", seed=1).summary()["median"]["threshold"] < first


def test_a_threshold_past_a_failure_is_refused():
    with pytest.raises(bc.NoMaximumError, match="impossible"):
        bc.fit_mle(bc.Model("threshold(weibull)", fixed={"threshold": 2}), bc.LifeData.from_times([1, 3, 4, 7]))


@pytest.mark.parametrize(
    ("family", "name", "edge"), [("cure(weibull)", "fraction", 1), ("threshold(weibull)", "threshold", 0)]
)
@pytest.mark.filterwarnings("ignore:The maximum has")  # which each answer repeats
def test_a_maximum_at_the_end_of_a_range_is_the_plain_fit(family, name, edge, tmp_path):
    time = 10 + stats.gumbel_l.ppf((np.arange(25) + 0.5) / 25)  # skewed further left than any Weibull
    data = bc.LifeData.from_times(time)
    with pytest.warns(bc.FitWarning, match="end of its range"):
        fit = bc.load(bc.fit_mle(family, data).save(tmp_path / "fit.json"))
    alone = bc.fit_mle("weibull", data)
    np.testing.assert_allclose(fit.estimates, [*alone.estimates, edge], rtol=1e-7)
    assert fit.loglik == pytest.approx(alone.loglik, abs=1e-9)
    inner = fit.intervals(of=name).iloc[0].tolist()
    inner.remove(edge)
    held = bc.fit_mle(bc.Model(family, fixed={name: inner[0]}), data)
    assert 2 * (fit.loglik - held.loglik) == pytest.approx(CHI2, abs=1e-4)
    assert bc.likelihood_ratio_test(alone, fit, replications=19, seed=1).p_value == 1


def test_profile_limits_of_a_fraction_match_scipy():
    data = bc.load_dataset("integrated_circuits")
    fit = bc.fit_mle("cure(weibull)", data)
    for fraction in fit.intervals(of="fraction").iloc[0]:

        def loglik(shape, scale, fraction=fraction):
            life = cure(plain("weibull", shape=shape, scale=scale), fraction)
            return data.count[:-1] @ np.log(life.pdf(data.lower[:-1])) + data.censored * np.log(life.sf(1370))

        assert 2 * (fit.loglik - best(loglik, [0.5, 28])[0]) == pytest.approx(CHI2, abs=1e-4)
    # The 0.5% quantile is finite, but fractions below 0.5% are inside the region.
    assert fit.intervals(of=bc.Quantile(0.005)).upper.item() == INF
    assert fit.summary(of=[bc.Quantile(0.5), bc.MeanLife()]).estimate.tolist() == [INF, INF]


def test_a_short_follow_up_is_pointed_out():
    values = LIVES["cure"].values
    assert not bc.fit_mle("cure(weibull)", bc.simulate("cure(weibull)", values, "TypeI(3)", 200, seed=1)).warnings
    short = bc.simulate("cure(weibull)", values, "TypeI(1.7)", 200, seed=1)
    with pytest.warns(bc.FitWarning, match="too short to tell units that never fail"):
        bc.fit_mle("cure(weibull)", short)
    with pytest.warns(bc.FitWarning, match="too short to tell units that never fail"):
        bc.fit_bayes("cure(weibull)", short, "importance", seed=1)


def test_under_step_stress_the_follow_up_is_judged_by_the_exposure():
    model = bc.Model("cure(weibull)", formula="offset(-3 * log(volts))", fixed={"shape": 2})
    values = {"scale": 1, "fraction": 0.5}

    def fitted(time_of_the_step):  # the exposure grows by 1/8 and then by 8 in each unit of time
        steps = bc.Steps(times=[time_of_the_step], volts=[1, 4])
        return bc.fit_mle(model, bc.simulate(model, values, bc.TypeI(0.6), 2000, stress=steps, seed=1))

    assert not fitted(0.1).warnings  # an exposure of 4, by which all the units that can fail have failed
    with pytest.warns(bc.FitWarning, match="too short to tell units that never fail"):
        fitted(0.46)  # an exposure of 1.2, which a quarter of them outlast


@pytest.mark.parametrize("seed", range(2000, 2006))
def test_an_independent_search_finds_no_better_maximum(seed):
    assert shortfall(seed, starts=25) < 1e-3


@ignoring_cautions
@pytest.mark.parametrize("extra", [[40.0], [2.0, 2.0001], [2.0] * 4])
def test_a_spike_is_never_the_estimate(extra):
    life = mixture([plain("weibull", shape=2, scale=1), plain("weibull", shape=5, scale=5)], [0.5])
    time = np.append(bc.simulate(life.text, life.values, "TypeII(40)", 40, seed=3).lower, extra)
    data, alone = bc.LifeData.from_times(time), bc.fit_mle("weibull", bc.LifeData.from_times(time)).estimates
    spike = {
        "1.shape": 1e5,
        "1.scale": extra[0],
        "2.shape": alone["shape"],
        "2.scale": alone["scale"],
        "1.weight": 0.03,
    }
    for start in (None, spike):
        assert bc.fit_mle(TWO_WEIBULLS, data, start=start).estimates[["1.shape", "2.shape"]].max() < 50


def test_like_components_come_in_order_and_rows_have_their_memberships():
    late, early = plain("weibull", shape=5, scale=9), plain("weibull", shape=1.5, scale=1)
    data = bc.simulate(TWO_WEIBULLS, mixture([late, early], [0.7]).values, "TypeI(10)", 200, seed=1)
    for method in ("newton", "em"):
        fit = bc.fit_mle(TWO_WEIBULLS, data, method, start=mixture([late, early], [0.7]).values)
        k1, s1, k2, s2, weight = fit.estimates
        assert s1 < 2 < s2
        assert fit.summary(of="2.weight").estimate.item() == pytest.approx(1 - weight)
    first, second = plain("weibull", shape=k1, scale=s1), plain("weibull", shape=k2, scale=s2)
    odds = [
        weight * first.chance(*row) / ((1 - weight) * second.chance(*row))
        for row in zip(data.lower, data.upper, strict=True)
    ]
    np.testing.assert_allclose(fit.memberships()["1"], special.expit(np.log(odds)), rtol=1e-8)
    told_apart = bc.fit_mle(bc.Model(TWO_WEIBULLS, fixed={"1.shape": 5}), data)
    assert told_apart.estimates["1.scale"] > 8


def test_a_chance_cluster_is_pointed_out():
    data = bc.simulate("weibull", {"shape": 1.5, "scale": 1}, "TypeII(40)", 40, seed=4)
    with pytest.warns(bc.FitWarning) as caught:
        bc.fit_mle(TWO_WEIBULLS, data)
    assert "close together only by chance" in " ".join(str(own.message) for own in caught)


def test_groups_covariates_and_many_rows():
    """With a shared shape and known coefficients' truth, each estimate lies within four standard errors."""
    life = mixture([plain("weibull", shape=2, scale=1), plain("weibull", shape=2, scale=12)], [0.4])
    model = bc.Model(life.text, shared=["shape", "1.weight"], formula="load")
    truth = {"shape": 2, "1.scale": 1, "2.scale[A]": 12, "2.scale[B]": 30, "1.weight": 0.4, "coef": -1.5}
    units = bc.LifeData([1] * 4, [1] * 4, [1000] * 4, list("AABB"), covariates={"load": [0, 2, 0, 2]}).to_frame()
    data = bc.simulate(model, truth, "TypeI(90)", units.drop(columns=["lower", "upper"]), seed=1)
    fit = bc.fit_mle(model, data)
    expected = [truth.get(name, truth.get(name.partition("[")[0])) for name in fit.estimates.index]
    assert np.all(np.abs(fit.estimates - expected) < 4 * fit.se)


@pytest.mark.slow
@ignoring_cautions
def test_the_test_of_a_component_more_has_the_p_value_of_an_independent_bootstrap():
    data = bc.LifeData.from_times(stats.weibull_min.ppf((np.arange(60) + 0.5) / 60, 0.86))
    larger = bc.fit_mle("mixture(exponential, exponential)", data)
    test = bc.likelihood_ratio_test(bc.fit_mle("exponential", data), larger, replications=399, seed=1)
    rng, as_large = np.random.default_rng(2), 0
    for time in rng.exponential(size=(400, 60)):
        rates = np.geomspace(0.05, 1000, 40)[:, None]
        densities = rates * np.exp(-rates * time)
        grid = np.log(
            np.geomspace(0.005, 0.5, 8)[:, None, None, None] * (densities[:, None] - densities[8:16])
            + densities[8:16]
            + 1e-300
        ).sum(-1)
        w, i, k = np.unravel_index(grid.argmax(), grid.shape)

        def minus(u, time=time):
            a, b = np.exp(u[:2])
            return -np.logaddexp(
                special.log_expit(u[2]) + u[0] - a * time, special.log_expit(-u[2]) + u[1] - b * time
            ).sum()

        start = [*np.log(rates[[i, 8 + k], 0]), special.logit(np.geomspace(0.005, 0.5, 8)[w])]
        as_large += 2 * (-optimize.minimize(minus, start).fun + 60 * (1 + np.log(time.mean()))) >= test.statistic
    assert test.resamples == 399
    assert test.p_value == pytest.approx(as_large / 400, abs=4 * np.sqrt(2 * test.p_value * (1 - test.p_value) / 400))


def test_tied_modes_keep_the_chi_square_law_and_ignored_causes_are_not_compared():
    data = untidy_sample(LIVES["a cure of modes"])
    tied, free = (bc.fit_mle(bc.Competing("weibull", shared=own), data) for own in (["shape"], []))
    test = bc.likelihood_ratio_test(tied, free)
    assert (test.resamples, test.p_value) == (None, pytest.approx(stats.chi2.sf(2 * (free.loglik - tied.loglik), 1)))
    ignoring = bc.fit_mle("weibull", data)
    assert "ignores the recorded causes" in repr(ignoring)
    assert "ignores" not in repr(free)
    with pytest.raises(bc.InputError, match="includes the causes"):
        bc.likelihood_ratio_test(ignoring, free)


@pytest.mark.parametrize("name", ["ball_bearings", "appliances", "myeloma"])
def test_modes_that_can_stand_in_for_each_other_have_no_single_maximum(name):
    with pytest.raises(bc.NoMaximumError):
        bc.fit_mle("competing(a=exponential, b=exponential)", bc.load_dataset(name))


def test_a_corner_under_covariates_is_named_and_has_a_posterior():
    x = np.repeat([0, 1.0, 2], 15)
    time = (200 + 100 * np.random.default_rng(1).exponential(1, 45)) * np.exp(-0.5 * x)
    model, data = bc.Model("threshold(exponential)", formula="x"), bc.LifeData.from_times(time, covariates={"x": x})
    with pytest.raises(bc.NoMaximumError, match=r"reaches a failure time.*fit_bayes"):
        bc.fit_mle(model, data)
    lower, upper = bc.fit_bayes(model, data, "importance", seed=1).intervals("coef", 0.99, interval="eti").iloc[0, :2]
    assert -0.6 < lower < -0.5 < upper < -0.4


def test_reliability_before_the_fitted_threshold_has_limits():
    time = 200 + 100 * np.random.default_rng(2).weibull(2, 40)
    fit = bc.fit_mle("threshold(weibull)", bc.LifeData.from_times(time))
    (lowest, highest), certain = fit.intervals(of=[bc.Reliability(200), bc.Reliability(150)]).to_numpy()
    assert (highest, *certain) == (1, 1, 1)

    def loglik(shape, onset):
        return stats.weibull_min.logpdf(time, shape, onset, (200 - onset) / (-np.log(lowest)) ** (1 / shape)).sum()

    assert 2 * (fit.loglik - best(loglik, [2.5, 180])[0]) == pytest.approx(CHI2, abs=1e-3)


def test_a_profile_that_leads_to_the_infinite_density_is_unbounded():
    fit = bc.fit_mle(
        "threshold(weibull)", bc.LifeData.from_times(100 + 100 * np.random.default_rng(1).weibull(1.8, 20))
    )
    assert fit.intervals(of="shape").lower.item() == 0


@ignoring_cautions
def test_a_profile_stays_on_its_edge_after_late_entry():
    time = 200 + 100 * np.random.default_rng(2).weibull(2, 40)
    fit = bc.fit_mle("threshold(exponential)", bc.LifeData.from_times(time, entry=np.full(40, time.min() - 1)))
    ratio = fit.intervals(of="rate").to_numpy() / fit.estimates["rate"]
    np.testing.assert_allclose(80 * (ratio - 1 - np.log(ratio)), CHI2, rtol=1e-5)
    with pytest.warns(bc.FitWarning, match="bootstrap limits are not valid"):
        fit.bootstrap(20, seed=1)


@pytest.mark.parametrize("causes", [("a", "b", "B"), ("1", "2", "02"), ("a", "b", "TBD"), ("a", "b", "??")])
def test_labels_that_may_not_be_modes_raise_a_doubt(causes):
    data = bc.LifeData.from_times(np.arange(1, 7), cause=causes * 2)
    with pytest.warns(bc.DataWarning, match=re.escape(repr(causes[2]))):
        bc.fit_mle("competing(exponential)", data)
    assert len(bc.fit_mle(bc.Competing(dict.fromkeys(causes, "exponential")), data).estimates) == 3


def test_many_tied_failures_raise_the_warning_of_a_higher_likelihood():
    time, status, count = [2, 8, 9, 11, 20, 20], [1, 1, 1, 1, 1, 0], [1, 5, 7, 4, 12, 50]
    data = bc.LifeData.from_times(time, status, count=count)
    with pytest.warns(bc.FitWarning, match="grows without bound.*tied at one time"):
        fit = bc.fit_mle("mixture(weibull, weibull)", data)
    early, late = stats.weibull_min(4, scale=9.5), stats.weibull_min(60, scale=20.5)
    chances = np.where(status, 0.2 * early.pdf(time) + 0.8 * late.pdf(time), 0.2 * early.sf(time) + 0.8 * late.sf(time))
    assert count @ np.log(chances) > fit.loglik


def test_the_refits_of_a_composed_lifetime_are_not_reflected_as_if_pivotal():
    """Under Type-II censoring at r failures, a refit's total rate over the estimate's is r / Gamma(r)."""
    truth = {"a.rate": 1, "b.rate": 1}
    data = bc.simulate("competing(a=exponential, b=exponential)", truth, bc.TypeII(12), 20, seed=4)
    fit = bc.fit_mle("competing(exponential)", data)
    drawn = fit.uncertainty()
    ratio = np.exp(drawn.theta).sum(axis=1) / fit.estimates.sum()
    assert stats.kstest(12 / ratio, stats.gamma(12).cdf).pvalue > 1e-3
    assert drawn.is_biased


@ignoring_cautions
def test_a_threshold_can_stop_at_a_masked_failure():
    """The likelihood falls by a jump as the threshold passes a failure that could be of its mode."""
    time, cause = np.array([1, 2, 3, 5.9, 6, 6.5, 7, 7.5, 8, 9.0]), [*"aaa", "unknown", *"bbbabb"]
    fit = bc.fit_mle("competing(a=exponential, b=threshold(exponential))", bc.LifeData.from_times(time, cause=cause))

    def loglik(a, b):
        return np.log(a + b) + 4 * np.log(a) + 5 * np.log(b) - a * time.sum() - b * np.maximum(time - 5.9, 0).sum()

    assert fit.estimates["b.threshold"] == pytest.approx(5.9)
    assert fit.loglik == pytest.approx(best(loglik, [0.1, 0.5])[0], abs=1e-6)


def test_limits_when_only_the_threshold_is_free():
    """The deviance is 2 n rate (first failure - threshold), and the threshold cannot pass the first failure."""
    time = 20 + np.random.default_rng(0).exponential(40, 30)
    fit = bc.fit_mle(bc.Model("threshold(exponential)", fixed={"rate": 0.025}), bc.LifeData.from_times(time))
    thresholds = time.min() - np.array([CHI2 / (2 * 30 * 0.025), 0])
    found = fit.intervals([bc.Reliability(60), bc.Hazard(60)]).to_numpy()
    np.testing.assert_allclose(found, [np.exp(-0.025 * (60 - thresholds)), [0.025, 0.025]], rtol=1e-5)
