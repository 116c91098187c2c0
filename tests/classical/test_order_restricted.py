"""The order-restricted MLE, against pooling adjacent violators and SciPy's constrained optimiser."""

import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_cens as bc

GROUPS = list("ABCDE")
ORDER = list("CAEBD")


def restricted(model, data):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The order constraint is active")
        return bc.fit_mle(model, data, "ordered")


def failures_and_time(data):
    return (np.bincount(data.group, data.count * column) for column in (np.isfinite(data.upper), data.lower))


def test_exponential_rates_are_the_pooled_adjacent_violators():
    """The short tests leave groups with no failures, where only the order gives a maximum."""
    model = bc.Model("exponential", priors={"rate": bc.Ordered(order=ORDER)})
    units = dict(zip(GROUPS, (4, 30, 12, 3, 8), strict=True))
    tests = bc.simulate("exponential", {"rate": 1}, bc.TypeI(0.25), units, replications=400, seed=1)
    fits, rising, rescued = bc.fit_many(model, tests, "ordered"), [GROUPS.index(group) for group in ORDER], 0
    for data, estimates, status in zip(tests, fits.estimates.to_numpy(), fits.status, strict=True):
        failures, time = (total[rising] for total in failures_and_time(data))
        pooled = optimize.isotonic_regression(failures / time, weights=time).x
        assert status == ("maximum" if pooled[0] > 0 else "no maximum")
        if pooled[0] > 0:
            np.testing.assert_allclose(estimates[rising], pooled, rtol=1e-4)
            rescued += not failures.all()
    assert rescued > 100


@pytest.mark.parametrize(
    ("shared", "ordered"), [([], ["scale"]), (["shape"], ["scale"]), ([], ["shape"]), ([], ["shape", "scale"])], ids=str
)
def test_weibull_estimates_are_those_of_a_constrained_optimiser(shared, ordered):
    model = bc.Model("weibull", shared, priors={name: bc.Ordered(order=ORDER) for name in ordered})
    truth, n_ties = {"shape": 1.5, "scale": 1}, 0
    for data in bc.simulate(model, truth, bc.TypeI(1.3), dict.fromkeys(GROUPS, 15), replications=3, seed=2):
        fit = restricted(model, data)
        where = {name: [fit.names.index(name if name in shared else f"{name}[{g}]") for g in GROUPS] for name in truth}

        def minus_loglik(x, data=data, where=where):
            shape, scale = (np.exp(x[where[name]])[data.group] for name in truth)
            hazard = (data.lower / scale) ** shape
            return data.count @ (hazard - np.isfinite(data.upper) * np.log(shape * hazard / data.lower))

        rising = [np.array(where[name])[[GROUPS.index(group) for group in ORDER]] for name in ordered]
        gaps = {"type": "ineq", "fun": lambda x, rising=rising: np.diff(x[np.array(rising)]).ravel()}
        start, box = np.zeros(len(fit.names)), [(-2, 2)] * len(fit.names)
        best = optimize.minimize(minus_loglik, start, method="SLSQP", bounds=box, constraints=gaps, tol=1e-11)
        assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
        np.testing.assert_allclose(np.log(fit.estimates), best.x, atol=1e-3)
        assert gaps["fun"](fit.estimates.to_numpy()).min() >= 0
        n_ties += np.sum(gaps["fun"](fit.estimates.to_numpy()) == 0)
    assert n_ties >= 3


@pytest.mark.parametrize(
    ("family", "name", "formula"),
    [
        ("lognormal", "mu", None),
        ("gamma", "shape", None),
        ("cure(weibull)", "scale", None),
        ("threshold(exponential)", "threshold", None),
        ("weibull", "scale", "x"),
        ("weibull", "scale", "(1 | batch)"),
    ],
)
def test_two_groups_give_the_free_fit_or_else_the_shared_one(family, name, formula):
    rng = np.random.default_rng(3)
    life = np.concatenate([1 + rng.weibull(1.5, 40), 2 + 2 * rng.weibull(1.5, 40)])
    covariates = {"x": rng.normal(size=80), "batch": np.arange(80) % 8}
    life *= np.exp(0.2 * rng.normal(size=8))[covariates["batch"]]
    life[::4] = np.inf if "cure" in family else life[::4]
    data = bc.LifeData.from_times(
        np.minimum(life, 20), life < 20, group=np.repeat(["A", "B"], 40), covariates=covariates
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        free, shared = (bc.fit_mle(bc.Model(family, common, formula=formula), data) for common in ([], [name]))
        order = sorted("AB", key=lambda group: free.estimates[f"{name}[{group}]"])
        kept, tied = (
            restricted(bc.Model(family, formula=formula, priors={name: bc.Ordered(order=rising)}), data)
            for rising in (order, order[::-1])
        )
    np.testing.assert_allclose(kept.estimates, free.estimates)
    np.testing.assert_allclose(kept.se, free.se)
    assert tied.loglik == pytest.approx(shared.loglik, abs=1e-5)
    assert tied.estimates[f"{name}[A]"] == tied.estimates[f"{name}[B]"] == pytest.approx(shared.estimates[name], 1e-4)


def test_a_tie_is_released_once_another_makes_it_needless():
    """The free fit reverses both orders, but equal shapes put the scales in order."""
    time, count = np.array([0.7, 0.8, 0.9, 1, 0.1, 0.2, 0.4, 0.6, 0.8, 1]), [1, 1, 1, 17, 1, 1, 1, 1, 1, 15]
    data = bc.LifeData.from_times(time, time < 1, count, list("AAAABBBBBB"))
    free, shared = (bc.fit_mle(bc.Model("weibull", common), data).estimates for common in ([], ["shape"]))
    assert free["shape[A]"] > free["shape[B]"]
    assert free["scale[B]"] > free["scale[A]"]
    model = bc.Model("weibull", priors={"shape": bc.Ordered(order=["A", "B"]), "scale": bc.Ordered(order=["B", "A"])})
    found = restricted(model, data).estimates[["scale[A]", "scale[B]", "shape[A]"]]
    np.testing.assert_allclose(found, shared, rtol=1e-5)


def test_each_exponential_threshold_is_the_first_failure_of_its_own_or_a_higher_group():
    model = bc.Model("threshold(exponential)", priors={"threshold": bc.Ordered()})
    tests = bc.simulate(
        model, {"threshold": 1, "rate": 2}, "TypeI(3)", dict.fromkeys("ABCD", 8), replications=9, seed=4
    )
    first = tests.to_frame().groupby(["test", "group"]).lower.min().unstack().to_numpy()
    found = bc.fit_many(model, tests, "ordered").estimates.filter(like="threshold")
    np.testing.assert_allclose(found, np.minimum.accumulate(first[:, ::-1], axis=1)[:, ::-1], rtol=1e-6)


MODEL = bc.Model("exponential", priors={"rate": bc.Ordered(order=["A", "B"])})
PLAN = bc.ByGroup({"A": bc.TypeII(3), "B": bc.TypeII(2)})
REVERSED = bc.LifeData.from_times([1, 2, 3, 5, 9], group=list("AAABB"), scheme=PLAN)  # rates of 3 / 6 and 2 / 14


def test_an_active_constraint_is_warned_of_and_its_errors_make_no_use_of_the_tie(tmp_path):
    with pytest.warns(bc.FitWarning, match=r"constraint is active: the estimates have rate\[A\] = rate\[B\]"):
        fit = bc.fit_mle(MODEL, REVERSED, "ordered")
    loaded = bc.load(fit.save(tmp_path / "fit.json"))
    with pytest.warns(bc.FitWarning, match="constraint is active"):
        table = loaded.summary()
    log_se = 1 / np.sqrt([3, 2])  # the unrestricted information of a log rate is the number of failures
    np.testing.assert_allclose(table.estimate, 5 / 20)
    np.testing.assert_allclose(table.upper, 5 / 20 * np.exp(stats.norm.ppf(0.975) * log_se))
    assert not hasattr(fit, "aic")
    with pytest.warns(bc.FitWarning), pytest.raises(bc.InputError, match="has no calibrated limits"):
        fit.intervals(interval="calibrated")


def test_a_group_without_failures_takes_its_information_at_the_restricted_estimate():
    fit = restricted(MODEL, bc.LifeData.from_times([1, 2, 5], [1, 1, 0], group=list("AAB")))
    np.testing.assert_allclose(fit.se, 2 / 8 / np.sqrt(2 / 8 * np.array([3, 5])), rtol=1e-6)  # rate x time on test


def test_the_bootstrap_keeps_the_order_and_warns_of_ties():
    fit, n = restricted(MODEL, REVERSED), 4000
    with pytest.warns(bc.FitWarning) as caught:
        refits = fit.bootstrap(n, seed=1).estimates
    assert any("bootstrap is not consistent" in str(warning.message) for warning in caught)
    gap, chance = refits["rate[B]"] - refits["rate[A]"], stats.f(4, 6).sf(1)  # at equal rates, their ratio is F(4, 6)
    assert gap.min() == 0
    assert (gap == 0).mean() == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / n))


def test_the_default_fit_still_ignores_the_order():
    with pytest.warns(bc.FitWarning, match="reverse order"):
        np.testing.assert_allclose(bc.fit_mle(MODEL, REVERSED).estimates, [3 / 6, 2 / 14])


def test_a_study_finds_less_error_under_a_true_order():
    study = bc.run_study(
        MODEL, {"rate": 1}, "ByGroup({A: TypeII(8), B: TypeII(8)})", {"A": 10, "B": 10},
        estimators=["mle", "ordered"], replications=500, seed=1, workers=1,
    )  # fmt: skip
    mse = study.table().set_index(["estimator", "quantity"]).mse
    assert mse["ordered", "rate[A]"] < 0.6 * mse["mle", "rate[A]"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("exponential", {}, "Ordered prior of the model, and there is none"),
        (MODEL.replace(priors={"rate": bc.Ordered(order=["A", "C"])}), {}, "each of the groups A, B once; got A, C"),
        (MODEL.replace(fixed={"rate[A]": 1}), {}, "two or more groups"),
        (MODEL, {"start": {"rate": 1}}, "do not apply"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.fit_mle(model, REVERSED, "ordered", **options)


def test_no_maximum_under_the_order_is_an_error():
    data = bc.LifeData.from_times([4, 1, 2], [0, 1, 1], group=list("ABB"))
    with pytest.raises(bc.NoMaximumError, match="in group 'A', there are no failures"):
        bc.fit_mle(MODEL, data, "ordered")
