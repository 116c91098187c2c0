import numpy as np
import pytest
from scipy import optimize

import bayes_cens as bc
from tests.support import (
    FAMILIES,
    INF,
    REFERENCE,
    SETTLED,
    entry_id,
    held,
    mixed_sample,
    reference_model,
    rows,
    scipy_loglik,
    typical,
)

both_methods = pytest.mark.parametrize("method", ["newton", "em"])


@both_methods
@pytest.mark.parametrize("entry", REFERENCE["mle"], ids=entry_id)
def test_reference_fits(entry, method):
    fit = bc.fit_mle(reference_model(entry), bc.load_dataset(entry["data"]), method)
    assert fit.converged
    assert list(fit.estimates.index) == list(entry["estimates"])
    assert fit.loglik == pytest.approx(entry["loglik"], abs=1e-6)
    assert fit.estimates.to_dict() == pytest.approx(entry["estimates"], rel=1e-5)
    # The reference differences its Hessian, which along the Lomax ridge leaves three digits.
    assert fit.se.to_dict() == pytest.approx(entry["se"], rel=2e-3 if entry["family"] == "lomax" else 2e-4)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("entry", [False, True])
def test_plain_em_never_falls_and_reaches_newtons_maximum(family, entry):
    data, parameters = mixed_sample(family, entry=entry), bc.get_family(family).parameters
    model = bc.Model(family, fixed=held(family), shared=parameters[:-1])
    newton, em = bc.fit_mle(model, data), bc.fit_mle(model, data, "em", accelerate=False)
    assert np.all(np.diff(em.history.loglik) >= 0)
    assert em.loglik == pytest.approx(newton.loglik, abs=1e-7)
    assert newton.loglik == pytest.approx(scipy_loglik(model, data, newton.estimates), abs=1e-8)
    assert em.history.loglik.iloc[1] == pytest.approx(scipy_loglik(model, data, em.history.iloc[1]), abs=1e-8)


def test_an_em_step_is_the_textbook_one():
    # An exponential survivor at c is expected to last c + 1 / rate.
    fit = bc.fit_mle("exponential", rows((1, 1, 2), (3, INF, 8)), "em", accelerate=False, start={"rate": 0.5})
    assert fit.history.rate[1] == pytest.approx(10 / (2 + 8 * (3 + 2)), rel=1e-8)


def test_acceleration_rescues_em_under_heavy_censoring():
    data = rows((3, 3, 1), (8, 8, 1), (20, 20, 1), (25, INF, 10**9))
    assert bc.fit_mle("weibull", data, "em").loglik == pytest.approx(bc.fit_mle("weibull", data).loglik, abs=1e-6)
    with pytest.warns(bc.FitWarning, match="did not converge"):
        crawl = bc.fit_mle("weibull", data, "em", accelerate=False, max_iterations=20)
    assert not crawl.converged
    assert "NOT CONVERGED" in repr(crawl)


def test_newton_says_when_it_is_cut_short():
    with pytest.warns(bc.FitWarning, match="did not converge"):
        assert not bc.fit_mle("genexp", bc.load_dataset("ball_bearings"), max_iterations=1).converged


@both_methods
@pytest.mark.parametrize(("last", "survivors"), [(9e4, 4000), (1e6, 10**9), (1e12, 10**6)])
def test_a_distant_maximum_is_found(method, last, survivors):
    failures = np.array([1, 70, 120, 150, 200.0])
    # The Weibull's shape solves one equation, and its scale then has a closed form.
    t, w = np.append(failures, last) / last, np.append(np.ones(5), survivors)
    shape = optimize.brentq(
        lambda k: 1 / k + np.log(t[:5]).mean() - (w * t**k) @ np.log(t) / (w @ t**k), 1e-3, 5, xtol=1e-14
    )
    log_scale = np.log(last) + np.log(w @ t**shape / 5) / shape
    fit = bc.fit_mle("weibull", rows(*[(x, x, 1) for x in failures], (last, INF, survivors)), method)
    assert log_scale > 40
    assert np.log(fit.estimates).tolist() == pytest.approx([np.log(shape), log_scale], rel=1e-5)


@both_methods
@pytest.mark.parametrize("family", [*SETTLED, "lomax"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_time_unit_changes_nothing_else(family, unit, method):
    data, family = mixed_sample(family, 1, 200), bc.get_family(family)
    model = bc.Model(family, family.parameters)
    if family.name == "lomax":
        data = bc.simulate("lomax", {"shape": 1, "rate": 1}, bc.TypeII(150), 200, seed=1).replace(scheme=None)
    plain, scaled = (
        bc.fit_mle(model, data.replace(lower=data.lower * c, upper=data.upper * c), method) for c in (1, unit)
    )
    np.testing.assert_allclose(scaled.theta, plain.theta + family.time_power * np.log(unit), atol=1e-6)
    assert scaled.loglik == pytest.approx(plain.loglik - data.summary().exact.sum() * np.log(unit), abs=1e-6)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (rows((500, INF, 10)), "no failures"),
        (rows((70, INF, 1), (90, INF, 3), (120, 120, 1)), "only one distinct failure time"),
        (rows((1, 10, 1)), "one and the same time"),
        (rows((4, 4, 5)), "only one distinct failure time"),
        (rows((0, 20, 2), (0, 50, 2), (0, 70, 1)), "left-censored"),
        (rows((0, 5, 3), (5, INF, 4)), "one and the same time"),
        (rows((0, 5, 3), (5, INF, 1), (0, 9, 1), (9, INF, 3)), "inspected only once"),
    ],
)
@pytest.mark.parametrize("family", ["weibull", "genexp", "gamma", "lognormal", "loglogistic"])
def test_no_maximum_is_explained(family, data, cause):
    with pytest.raises(bc.NoMaximumError, match=f"{cause}.*fit_bayes"):
        bc.fit_mle(family, data)


def test_existence_is_settled_before_em_runs(monkeypatch):
    monkeypatch.setattr("bayes_cens.classical.search.em.run", None)
    with pytest.raises(bc.NoMaximumError, match="no failures"):
        bc.fit_mle("weibull", rows((500, INF, 10)), "em")


@pytest.mark.parametrize("family", ["weibull", "genexp", "gamma", "lognormal", "loglogistic"])
@pytest.mark.parametrize(
    "data",
    [
        rows((70, INF, 1), (120, 120, 1), (130, INF, 3)),
        rows((1, 10, 1), (12, 20, 1)),
        rows((4, 4, 5), (5, 5, 1)),
        rows((0, 20, 2), (20, INF, 3), (0, 50, 4), (50, INF, 1)),
    ],
    ids=["one failure", "two intervals", "nearly all tied", "seen once"],
)
def test_em_finds_a_maximum_that_barely_exists(family, data):
    fit = bc.fit_mle(family, data, "em")

    def loss(theta):
        return -scipy_loglik(fit.model, data, zip(fit.estimates.index, fit.problem.layout.natural(theta), strict=True))

    assert len(fit.history) > 1
    assert fit.loglik == pytest.approx(-optimize.minimize(loss, fit.theta + 0.05, method="Nelder-Mead").fun, abs=1e-4)


def test_fixing_the_shape_restores_a_maximum():
    fit = bc.fit_mle(bc.Model("weibull", fixed={"shape": 2}), rows((70, INF, 1), (90, INF, 3), (120, 120, 1)))
    assert fit.estimates.to_dict() == pytest.approx({"scale": np.sqrt(70**2 + 3 * 90**2 + 120**2)})


@pytest.mark.parametrize(
    "model",
    [
        bc.Model("weibull"),
        bc.Model("weibull", "shape"),
        bc.Model("weibull", "scale"),
        bc.Model("genexp", "rate"),
    ],
    ids=bc.Model.describe,
)
def test_a_group_without_failures_is_named(model):
    data = rows((1, 1, 1, "A"), (2, 2, 1, "A"), (4, 4, 1, "A"), (1.5, INF, 5, "B"))
    with pytest.raises(bc.NoMaximumError, match="group 'B', there are no failures") as caught:
        bc.fit_mle(model, data)
    assert caught.value.groups == ("B",)
    assert bc.fit_mle(model.replace(shared=model.family.parameters), data).converged


@pytest.mark.parametrize(
    ("r", "groups", "x"),
    [(10, "Y", (0.319709, 0.219370)), (20, "Y", (0.153062, 0.438181)), (30, "XY", None), (40, "XY", None)],
)
def test_the_lomax_exponential_limit(r, groups, x):
    data = bc.load_dataset(f"bladder_r{r}")
    with pytest.raises(bc.NoMaximumError, match="exponential limit") as caught:
        bc.fit_mle("lomax", data)
    assert caught.value.groups == tuple(groups)
    if r == 40:
        assert caught.value.limit.estimates.tolist() == pytest.approx([0.105223, 0.089412], abs=1e-6)
    if x:
        assert bc.fit_mle("lomax", bc.read(data.to_frame().query("group == 'X'"))).estimates.tolist() == pytest.approx(
            x, abs=2e-6
        )


def test_a_failure_at_zero():
    fluid = bc.load_dataset("insulating_fluid")
    with pytest.raises(bc.DataError, match="Row 1: .*time 0.*resolution="):
        bc.fit_mle("weibull", fluid)
    rounded = bc.fit_mle("weibull", fluid, resolution=0.01)
    assert rounded.loglik == pytest.approx(scipy_loglik(rounded.model, rounded.data, rounded.estimates))
    for family in ("weibull", "genexp", "gamma"):  # with a shape of 1 the density at 0 is the rate
        assert bc.fit_mle(bc.Model(family, fixed={"shape": 1}), fluid).loglik == pytest.approx(-36.7946752)
    heavy = np.append(0, bc.simulate("lomax", {"shape": 1, "rate": 1}, bc.TypeII(80), 80, seed=1).lower)
    with pytest.warns(bc.FitWarning, match="density at 0 can be infinite"):
        assert bc.fit_mle("lomax", bc.LifeData.from_times(heavy)).converged


@pytest.mark.parametrize("family", ["genexp", "lomax", "weibull"])
@pytest.mark.parametrize("scheme", [bc.TypeII(9), bc.Inspections([0.3, 0.8, 2], probabilities=0.2)], ids=str)
@pytest.mark.parametrize("shared", [0, 1])
def test_a_batch_is_classified_as_single_fits_are(family, scheme, shared):
    model = bc.Model(family, bc.get_family(family).parameters[1:] if shared else ())
    tests = bc.simulate(model, typical(family), scheme, {"A": 12, "B": 5}, replications=40, seed=1)
    many = bc.fit_many(model, tests)
    assert set(many.status) <= {"maximum", "no maximum"}
    assert bc.fit_many(model, list(tests), "em").status.tolist() == many.status.tolist()
    for i, data in enumerate(tests):
        if many.status[i] == "maximum":
            fit = bc.fit_mle(model, data)
            np.testing.assert_allclose(many.estimates.loc[i], fit.estimates, rtol=1e-5)
            np.testing.assert_allclose(many.se.loc[i], fit.se, rtol=1e-3)
        else:
            assert many.estimates.loc[i].isna().all()
            with pytest.raises(bc.NoMaximumError):
                bc.fit_mle(model, data)


def test_most_small_lomax_tests_have_no_maximum():
    truth = {"shape[X]": 2, "rate[X]": 3, "shape[Y]": 3, "rate[Y]": 5}
    fits = bc.fit_many(
        "lomax", bc.simulate("lomax", truth, bc.TypeII(20), {"X": 20, "Y": 20}, replications=1500, seed=1)
    )
    assert (fits.status == "no maximum").mean() == pytest.approx(0.77, abs=4 * np.sqrt(0.77 * 0.23 / 1500))
