"""Fits of repairable systems, against a likelihood and a simulator that follow one repair at a time."""

from functools import cache

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from tests.repair_logs import direct_loglik, log_of, power_law_ages, repair_ages
from tests.support import frozen

KINDS = ["minimal", "renewal", "kijima1", "kijima2"]
TRUTH, END = {"shape": 2.2, "scale": 100.0}, 400.0


def truth(repair):
    return TRUTH | ({"effectiveness": 0.6} if "kijima" in repair else {})


@cache
def histories(repair, systems=25, end=END):
    rng = np.random.default_rng(34)
    return [repair_ages(rng, repair, end=end, **truth(repair)) for _ in range(systems)]


@cache
def fitted(repair):
    return bc.fit_mle(bc.Repairable("weibull", repair), log_of(histories(repair), END))


def direct(repair, shape, scale, effectiveness=0.0, **size):
    life = frozen("weibull", shape=shape, scale=scale)
    return direct_loglik(histories(repair, **size), size.get("end", END), repair, life, effectiveness)


def test_the_power_law_has_crows_estimate():
    ages = np.concatenate(histories("minimal"))
    shape = len(ages) / np.log(END / ages).sum()
    assert fitted("minimal").estimates.tolist() == pytest.approx([shape, END / (len(ages) / 25) ** (1 / shape)])


@pytest.mark.parametrize("repair", KINDS[1:])
def test_the_maximum_is_that_of_the_direct_likelihood(repair):
    fit, start = fitted(repair), list(truth(repair).values())
    best = optimize.minimize(lambda values: -direct(repair, *values), start, method="Nelder-Mead", tol=1e-4)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    assert fit.estimates.tolist() == pytest.approx(best.x, rel=1e-3)
    assert not fit.warnings


@pytest.mark.parametrize("effectiveness", [0.0, 0.002, 0.05, 0.6, 1.0])
def test_kijima_2_after_hundreds_of_repairs(effectiveness):
    """From the 16th earlier repair on, the powers of q are interpolated."""
    size, values = {"systems": 2, "end": 15000.0}, TRUTH | {"effectiveness": effectiveness}
    model = bc.Model(bc.Repairable("weibull", "kijima2"), fixed=values)
    fit = bc.fit_mle(model, log_of(histories("kijima2", **size), size["end"]))
    assert fit.loglik == pytest.approx(direct("kijima2", **values, **size), rel=1e-6)


@pytest.mark.parametrize("engine", ["importance", "metropolis", pytest.param("nuts", marks=pytest.mark.slow)])
def test_each_engine_has_the_posterior_of_the_direct_likelihood(engine):
    model = bc.Model(bc.Repairable("weibull", "kijima1"), fixed=TRUTH, priors={"effectiveness": bc.Beta(2, 2)})
    grid = np.linspace(0.4, 0.8, 81)
    weights = special.softmax([direct("kijima1", **TRUTH, effectiveness=e) + np.log(e * (1 - e)) for e in grid])
    row = bc.fit_bayes(model, fitted("kijima1").data, engine, seed=1).summary().loc["effectiveness"]
    assert row["mean"] == pytest.approx(weights @ grid, abs=4 * row.mcse)


@pytest.mark.slow
def test_the_pymc_model_has_the_direct_likelihood():
    built = bc.to_pymc(bc.Repairable("weibull", "kijima2"), fitted("kijima2").data)
    point = built.initial_point()
    found = built.compile_fn([built.observedlogp, *built.replace_rvs_by_values(built.free_RVs)])(point)
    values = dict(zip([variable.name for variable in built.free_RVs], map(float, found[1:]), strict=True))
    assert found[0] == pytest.approx(direct("kijima2", **values))


def test_a_covariate_stretches_each_systems_time():
    fast = [ages / 2 for ages in histories("kijima2")]
    log = log_of([*histories("kijima2"), *fast], [END] * 25 + [END / 2] * 25)
    log = log.replace(covariates={"load": np.asarray(log.unit) >= 25})
    fit = bc.fit_mle(bc.Model(bc.Repairable("weibull", "kijima2"), formula="load"), log)
    assert fit.estimates.iloc[-1] == pytest.approx(-np.log(2))
    assert fit.estimates["effectiveness"] == pytest.approx(fitted("kijima2").estimates["effectiveness"])


def test_gamma_frailty_gives_the_negative_binomial():
    rng = np.random.default_rng(1)
    ages = [power_law_ages(rng, 1, 100 / rng.gamma(2, 0.5), END) for _ in range(60)]
    counts, log = np.array(list(map(len, ages))), log_of(ages, END)
    model = bc.Model(bc.Repairable("exponential"), formula={"hazard": "(1 | pump)"}, effects="gamma")
    fit = bc.fit_mle(model, log.replace(covariates={"pump": log.unit}))

    def loglik(log_size):  # given their number, the ages are uniform order statistics
        size = np.exp(log_size)
        chance = stats.nbinom.logpmf(counts, size, size / (size + counts.mean()))
        return np.sum(chance + special.gammaln(counts + 1) - counts * np.log(END))

    assert fit.loglik == pytest.approx(-optimize.minimize_scalar(lambda x: -loglik(x), (0, 2)).fun, abs=1e-4)
    assert fit.estimate(bc.ExpectedFailures(END)).estimate.item() == pytest.approx(counts.mean(), rel=1e-3)


@pytest.mark.parametrize("repair", KINDS)
def test_same_day_repairs_give_a_finite_maximum(repair):
    ages = [np.ceil(each / 20) for each in histories(repair)]
    assert any(np.any(np.diff(each) == 0) for each in ages)
    fit = bc.fit_mle(bc.Repairable("weibull", repair), log_of(ages, END / 20))
    assert fit.data.failures == sum(map(len, ages))
    assert abs(fit.estimates["shape"] - fitted(repair).estimates["shape"]) < 3 * fitted(repair).se["shape"]


@pytest.mark.parametrize("repair", KINDS)
def test_finely_rounded_times_give_the_same_fit(repair):
    log = log_of([each.round(1) for each in histories(repair)], END).replace(resolution=0.1)
    assert "gap" not in str(log)
    found = bc.fit_mle(bc.Repairable("weibull", repair), log).estimates
    assert np.all(np.abs(found - fitted(repair).estimates) < 0.05 * fitted(repair).se)


def test_a_constant_hazard_cannot_tell_the_kinds_of_repair_apart():
    rng = np.random.default_rng(2)
    log, model = log_of([power_law_ages(rng, 1, 100, END) for _ in range(15)], END), bc.Repairable("weibull", "kijima1")
    with pytest.warns(bc.FitWarning) as caught:
        bc.fit_mle(model, log)
    assert any("cannot tell this kind of repair from minimal repair or from renewal" in str(w.message) for w in caught)
    with pytest.warns(bc.FitWarning) as caught:
        bc.fit_bayes(model, log, "importance", seed=1)
    assert any("cannot tell how effective the repairs are" in str(w.message) for w in caught)


def test_a_gap_in_observation_is_refused_unless_repair_is_minimal():
    log = log_of([[60, 80]], 100, 50)
    assert bc.fit_mle(bc.Repairable("exponential"), log).estimates["rate"] == pytest.approx(2 / 50)
    with pytest.raises(bc.DataError, match="not observed from the age 0 to 50"):
        bc.fit_mle(bc.Repairable("weibull", "renewal"), log)


def test_the_choice_of_family_finds_the_kind_of_repair():
    assert bc.choose_family(fitted("kijima2").data).best.model.family.repair == "kijima2"


@pytest.mark.parametrize("repair", KINDS)
def test_expected_failures_and_simulated_logs_agree_with_the_direct_simulator(repair):
    rng, model = np.random.default_rng(3), bc.Repairable("weibull", repair)
    ages = [repair_ages(rng, repair, end=END, **truth(repair)) for _ in range(3000)]
    fit = bc.fit_mle(bc.Model(model, fixed=truth(repair)), fitted(repair).data)
    log = bc.simulate(model, truth(repair), bc.TypeI(END), units=3000, seed=1)
    for time in (30, 150, END):
        counts = [np.sum(each <= time) for each in ages]
        error = np.std(counts) / np.sqrt(3000)
        assert fit.estimate(bc.ExpectedFailures(time)).estimate.item() == pytest.approx(np.mean(counts), abs=4 * error)
        assert np.sum(log.upper <= time) / 3000 == pytest.approx(np.mean(counts), abs=4 * np.sqrt(2) * error)


def test_the_renewal_function_of_a_gamma_with_shape_2():
    """M(t) = t / 2 - (1 - exp(-2 t)) / 4 at rate 1."""
    model = bc.Model(bc.Repairable("gamma", "renewal"), fixed={"shape": 2, "rate": 1})
    fit, times = bc.fit_mle(model, log_of([[1, 3]], 4)), np.array([0.1, 1, 7, 200])
    rate = -np.expm1(-2 * times) / 2
    assert fit.estimate(bc.ExpectedFailures(times)).estimate.tolist() == pytest.approx(times / 2 - rate / 2, rel=1e-3)
    assert fit.estimate(bc.RateOfOccurrence(times)).estimate.tolist() == pytest.approx(rate, rel=1e-3)
    assert fit.estimate(bc.MTBF()).estimate.item() == pytest.approx(-2 / np.expm1(-8), rel=1e-3)


@pytest.mark.parametrize("repair", ["kijima1", "kijima2"])
def test_ineffective_repairs_give_the_power_law(repair):
    model = bc.Model(bc.Repairable("weibull", repair), fixed=TRUTH | {"effectiveness": 0})
    found = bc.fit_mle(model, fitted(repair).data).estimate([bc.ExpectedFailures(END), bc.MTBF()]).estimate
    assert found.tolist() == pytest.approx([4**2.2, END / (2.2 * 4**2.2)], rel=1e-3)


def test_a_saved_fit_keeps_its_kind_of_repair(tmp_path):
    fitted("kijima2").save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    assert again.model == fitted("kijima2").model
    assert again.estimate(bc.MTBF()).equals(fitted("kijima2").estimate(bc.MTBF()))


def test_checks_pass_the_right_kind_of_repair_and_reject_a_wrong_one():
    assert bc.goodness_of_fit(fitted("kijima2"), replications=200, seed=1).p_value > 0.01
    wrong = bc.fit_mle(bc.Repairable("weibull"), log_of(histories("renewal", 100), END))
    assert bc.goodness_of_fit(wrong, replications=200, seed=1).p_value < 0.01


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda fit: fit.predict_remaining(), "not for repaired systems"),
        (lambda fit: fit.predict_test(bc.TypeII(2), 4), "not for repaired systems"),
        (lambda fit: bc.expected_information(fit.model, TRUTH, bc.TypeI(END), 5), "For repaired systems"),
        (lambda fit: bc.Cure(fit.model.family), "Put Repairable outermost"),
    ],
)
def test_methods_for_single_lives_refuse_repairs(use, message):
    with pytest.raises(bc.InputError, match=message):
        use(fitted("minimal"))


@pytest.mark.parametrize("late_entry", ["batch", "unit"])
def test_late_entry_is_refused_for_a_repair_log(late_entry):
    model = bc.Model(bc.Repairable("exponential"), late_entry=late_entry)
    with pytest.raises(bc.InputError, match="late_entry= does not apply to a repair log"):
        bc.fit_mle(model, log_of([[60, 80]], 100, 50))
