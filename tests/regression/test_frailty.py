"""Gamma frailties, against SciPy's gamma distribution, adaptive quadrature and the Lomax's closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import optimize, special, stats

import bayes_cens as bc
from bayes_cens.bayes.backends.pymc.native import log_chance_on_record
from bayes_cens.cli import main
from bayes_cens.likelihood.effects.marginal import Marginal
from bayes_cens.likelihood.effects.selection import Selection
from bayes_cens.likelihood.problem import Problem
from bayes_cens.model.life import Life
from bayes_cens.priors.effects import GammaEffects
from tests.bayes.test_densities import assert_all_agree
from tests.support import INF, assert_cuts

FORMULA = {"hazard": "load + (1 | batch)"}
MODEL = bc.Model("weibull", formula=FORMULA, effects="gamma")
UNITS = pd.DataFrame({"batch": np.arange(36) // 3, "load": [-1.0, 0, 1] * 12})
TRUTH = {"shape": 1.5, "scale": 10, "coef": 0.4, "effect_sd": 0.9}
SD, VARIANCE = "effect_sd[hazard ~ batch]", "effect_variance[hazard ~ batch]"


def over_frailty(function, sd):
    """The mean of function(w), over the frailty's quantiles."""
    frailty = stats.gamma(sd**-2, scale=sd**2)
    z = np.linspace(-8.5, 8.5, 3401)
    w = np.where(z < 0, frailty.ppf(special.ndtr(z)), frailty.isf(special.ndtr(-z)))
    return special.softmax(-(z**2) / 2) @ function(w[:, None])


def brute_force(data, shape, scale, coef, sd, late_entry="unit"):
    total, entry = 0.0, np.zeros(len(data)) if data.entry is None else data.entry
    load = data.covariates.load.to_numpy()
    ratio = np.exp(coef * (load - load.mean()))
    for rows in data.covariates.groupby("batch").indices.values():
        start, lower, upper = (ratio[rows] * (t[rows] / scale) ** shape for t in (entry, data.lower, data.upper))

        def likelihood(w, rows=rows, start=start, lower=lower, upper=upper):
            with np.errstate(all="ignore"):
                density, between = w * lower * shape / data.lower[rows], -np.expm1(-w * (upper - lower))
            outcome = np.where(lower == upper, density, np.where(upper == INF, 1, between))
            return np.prod(outcome * np.exp(-w * (lower - start * (late_entry == "unit"))), axis=1)

        total += np.log(over_frailty(likelihood, sd))
        if late_entry == "batch":
            total -= np.log(over_frailty(lambda w, start=start: np.exp(-w[:, 0] * start.sum()), sd))
    return total


@pytest.fixture(scope="module")
def data():
    return bc.simulate(MODEL, TRUTH, "TypeI(15)", UNITS, seed=3)


@pytest.fixture(scope="module")
def fit(data):
    return bc.fit_mle(MODEL, data)


def observed_as(kind, data):
    if kind == "late entry":
        return data.replace(entry=data.lower * np.resize([0, 0.3, 0.6, 0.5], len(data)), scheme=None)
    if kind == "intervals":
        lower = data.lower * np.where(data.upper < INF, np.resize([0, 0.7, 1, 0.9], len(data)), 1)
        return data.replace(lower=lower, scheme=None)
    return data


@pytest.mark.parametrize("sd", [0.05, 0.9, 2.5])
@pytest.mark.parametrize(
    ("kind", "late_entry"), [("exact", "unit"), ("late entry", "unit"), ("late entry", "batch"), ("intervals", "unit")]
)
def test_the_marginal_likelihood_and_its_derivatives(data, kind, late_entry, sd):
    problem = Problem.of(MODEL.replace(late_entry=late_entry), observed_as(kind, data))
    marginal, theta = Marginal.of(problem.layout, problem.rows), problem.layout.pack(TRUTH | {"effect_sd": sd})
    assert (marginal.failures is None) == (kind == "intervals")  # which has no closed form
    value, gradient, hessian = marginal(theta[None])
    assert value[0] == pytest.approx(brute_force(problem.data, 1.5, 10, 0.4, sd, late_entry), abs=1e-7)
    for j, move in enumerate(1e-4 * np.eye(4)):
        above, below = marginal(theta[None] + move), marginal(theta[None] - move)
        assert gradient[0, j] == pytest.approx((above[0] - below[0])[0] / 2e-4, abs=1e-4)
        np.testing.assert_allclose(hessian[0, j], (above[1] - below[1])[0] / 2e-4, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 3600])
def test_the_fit_is_the_maximum_in_any_time_unit(data, fit, unit):
    def minus_loglik(p):
        """By the textbook's formula."""
        shape, k, failed = np.exp(p[0]), np.exp(-2 * p[3]), data.upper < INF
        hazard = np.exp(p[2] * data.covariates.load) * (data.lower / np.exp(p[1])) ** shape
        d, h = (np.bincount(data.covariates.batch, values) for values in (failed, hazard))
        by_batch = special.gammaln(k + d) - special.gammaln(k) + k * np.log(k) - (k + d) * np.log(k + h)
        return -np.log(hazard * shape / data.lower)[failed].sum() - by_batch.sum()

    best = optimize.minimize(minus_loglik, [0, 2, 0, 0], method="BFGS", options={"gtol": 1e-6})
    other = bc.fit_mle(MODEL, data.replace(lower=data.lower * unit, upper=data.upper * unit, scheme=None))
    assert other.loglik + data.failures * np.log(unit) == pytest.approx(-best.fun, abs=1e-7)
    np.testing.assert_allclose(other.theta - [0, np.log(unit), 0, 0], best.x, atol=1e-4)


@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_a_vast_baseline_hazard_with_tiny_frailties_is_no_false_maximum(data, family):
    """Along this ridge the likelihood is constant, so rounding errors must never raise it."""
    problem = Problem.of(bc.Model(family, formula=FORMULA, fixed={"shape": 1}, effects="gamma"), data).with_effects
    shift, theta = np.linspace(0, 100, 201), np.zeros((201, problem.layout.size))
    theta[:, 0], theta[:, 3:] = (2 - shift) * problem.layout.specs[0].time_power, -shift[:, None]
    loglik = problem.likelihood.at_draws(theta)
    np.testing.assert_allclose(loglik[shift < 12], loglik[0], atol=1e-4)
    assert loglik.max() < loglik[0] + 1e-9


def test_the_variance_is_shown_with_its_limits(fit):
    table = fit.summary()
    np.testing.assert_allclose(table.loc[VARIANCE].drop("se"), table.loc[SD].drop("se") ** 2, rtol=1e-4)
    assert VARIANCE in repr(fit)
    assert fit.estimate("effect_variance").index.tolist() == [VARIANCE]


@pytest.mark.parametrize("kind", ["exact", "intervals"])
def test_a_variance_of_zero_is_the_fit_with_no_frailty(kind):
    alike = observed_as(kind, bc.LifeData.from_times([3, 5, 8] * 12, covariates=UNITS.assign(load=[0, 1] * 18)))
    plain = bc.fit_mle(bc.Model("exponential", formula={"hazard": "load"}), alike)
    with pytest.warns(bc.FitWarning, match="at the end of its range"):
        fit = bc.fit_mle(MODEL.replace(family="exponential"), alike)
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-8)
    with pytest.warns(bc.FitWarning):
        table, effects, life = fit.summary(VARIANCE), fit.estimate("effect"), fit.distribution(at={"load": 1})
    assert table.estimate[VARIANCE] == table.lower[VARIANCE] == 0 < table.upper[VARIANCE] < 1
    assert not effects.estimate.any()
    assert life.mean() == pytest.approx(plain.distribution(at={"load": 1}).mean())


def test_a_seen_batch_has_the_mean_of_its_log_frailty(fit, monkeypatch):
    shape, scale, coef, sd = fit.estimates
    data, closed = fit.data, fit.estimate("effect")
    hazard = np.exp(coef * data.covariates.load) * (data.lower / scale) ** shape
    d, h = (np.bincount(data.covariates.batch, values) for values in (data.upper < INF, hazard))
    np.testing.assert_allclose(closed.estimate, special.digamma(sd**-2 + d) - np.log(sd**-2 + h), atol=1e-9)
    monkeypatch.setattr("bayes_cens.likelihood.effects.marginal.is_conjugate", lambda *_: False)
    np.testing.assert_allclose(bc.fit_mle(MODEL, data).estimate("effect").se, closed.se, rtol=1e-5)


def new_batch(family, formula, values):
    model = bc.Model(family, formula=formula, effects="gamma")
    table = pd.DataFrame({"batch": [0, 0, 1, 1], "lot": [0, 1, 0, 1]})
    cause = {"cause": ["a", "b"] * 2} if model.family.modes else {}
    layout = Problem.of(model, bc.LifeData([1, 2, 3, 4], [1, 2, 3, 4], covariates=table, **cause)).layout
    return Life.at_conditions(layout, None).at(layout.pack(values), 0)


@pytest.mark.parametrize("sd", [0.01, 0.6, 0.95, 2])
def test_an_exponential_life_in_a_new_batch_is_lomax(sd):
    life = new_batch("exponential", {"hazard": "(1 | batch)"}, {"rate": 0.1, "effect_sd": sd})
    lomax, t = stats.lomax(sd**-2, scale=10 / sd**2), np.geomspace(1e-12, 1e30, 15)
    for method in ("logsf", "logpdf", "cdf"):
        np.testing.assert_allclose(getattr(life, method)(t), getattr(lomax, method)(t), rtol=1e-7)
    np.testing.assert_allclose(life.ppf([1e-9, 0.5, 0.999]), lomax.ppf([1e-9, 0.5, 0.999]), rtol=1e-8)
    assert life.mean() == pytest.approx(lomax.mean(), rel=1e-6)  # which is infinite for a variance above 1


def test_a_new_batch_of_a_cure():
    values = {"shape": 2, "scale": 3, "fraction": 0.6, "effect_sd": 0.8}
    life, t = new_batch("cure(weibull)", {"hazard": "(1 | batch)"}, values), np.array([0.5, 4, INF])
    np.testing.assert_allclose(life.sf(t), over_frailty(lambda w: (0.4 + 0.6 * np.exp(-((t / 3) ** 2))) ** w, 0.8))


@pytest.mark.parametrize("key", ["hazard", "a.hazard"])
def test_a_new_batch_with_two_modes(key):
    values = {"a.shape": 2, "a.scale": 3, "b.rate": 0.2, "effect_sd": 1.2}
    life = new_batch("competing(a=weibull, b=exponential)", {key: "(1 | batch)"}, values)

    def mean_of(function, t):
        return over_frailty(lambda w: function(w) * np.exp(-w * (t / 3) ** 2 - w ** (key == "hazard") * t / 5), 1.2)[0]

    assert life.sf(4) == pytest.approx(mean_of(np.ones_like, 4), rel=1e-6)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    incidence = 2 * weights @ [mean_of(lambda w, t=t: 2 * w * t / 9, t) for t in 2 * (1 + nodes)]
    assert np.exp(life.log_incidences(np.log(4.0)))[0] == pytest.approx(incidence, rel=1e-5)


def test_two_frailties_multiply():
    formula, values = {"hazard": "(1 | batch) + (1 | lot)"}, {"rate": 0.1, SD: 0.4, "effect_sd[hazard ~ lot]": 0.7}
    life = new_batch("exponential", formula, values)
    assert life.sf(8) == pytest.approx(over_frailty(lambda w: (1 + 0.16 * 0.8 * w[:, 0]) ** (-1 / 0.16), 0.7), 1e-6)
    assert life.mean() == pytest.approx(10 / (1 - 0.16) / (1 - 0.49), rel=1e-6)
    assert new_batch("exponential", formula, values | {SD: 1.1}).mean() == INF


@pytest.mark.parametrize(("sd", "mean"), [(0.5, 5 / 0.75 + 0.5), (1.2, INF)])
def test_a_frailty_on_one_component_can_make_the_mean_infinite(sd, mean):
    values = {"1.rate": 0.1, "2.rate": 1, "1.weight": 0.5, "effect_sd": sd}
    life = new_batch("mixture(exponential, exponential)", {"1.hazard": "(1 | batch)"}, values)
    assert life.mean() == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize("sd", [1e-3, 0.5, 4])
def test_the_density_and_the_quantiles_of_a_log_frailty(sd):
    z, exact = np.linspace(-5, 5, 11), stats.loggamma(sd**-2, loc=2 * np.log(sd))
    effects = GammaEffects.quantile_at(z, sd)
    np.testing.assert_allclose(exact.cdf(effects), special.ndtr(z), rtol=1e-7)
    np.testing.assert_allclose(GammaEffects.formula(effects, np.log(sd)), exact.logpdf(effects), atol=1e-7)


@pytest.mark.parametrize("sd", [1e-8, 0.3, 1.5])
def test_the_chance_of_getting_on_record(data, sd):
    problem = Problem.of(MODEL, observed_as("late entry", data)).with_effects
    theta, late = problem.layout.without_effects.pack(TRUTH | {"effect_sd": sd}), problem.data
    at_entry = np.bincount(late.covariates.batch, np.exp(0.4 * late.covariates.load) * (late.entry / 10) ** 1.5)
    selection = Selection.of(problem.layout, problem.rows)
    assert selection.log_chance(theta[None])[0] == pytest.approx(-np.log1p(sd**2 * at_entry).sum() / sd**2, abs=1e-6)
    frailties = np.exp(selection.random_effects(np.tile(theta, (1000, 1)), np.random.default_rng(1)))
    assert stats.kstest((frailties * (sd**-2 + at_entry)).ravel(), stats.gamma(sd**-2).cdf).pvalue > 1e-3


def test_simulated_units_of_a_batch_share_one_frailty():
    model = bc.Model("exponential", formula={"hazard": "(1 | batch)"}, effects="gamma")
    pairs = pd.DataFrame({"batch": np.arange(2000), "count": 2})
    data = bc.simulate(model, {"rate": 1, "effect_sd": 1.5}, "TypeII(4000)", pairs, seed=1)
    first = pd.Series(data.lower).groupby(data.covariates.batch).min()
    assert stats.kstest(first, stats.lomax(1 / 2.25, scale=1 / 4.5).cdf).pvalue > 1e-3


def test_the_bootstrap_and_the_test_of_no_frailty(fit):
    lower, upper = fit.intervals("effect_variance", interval="boot-p", prob=0.8, replications=100, seed=1).iloc[0]
    assert lower < fit.estimates[SD] ** 2 < upper
    plain = bc.fit_mle(bc.Model("weibull", formula={"hazard": "load"}), fit.data)
    test = bc.likelihood_ratio_test(plain, fit)
    assert test.p_value == pytest.approx(stats.chi2.sf(2 * (fit.loglik - plain.loglik), 1) / 2)
    normal = bc.fit_mle(bc.Model("exponential", formula=FORMULA), fit.data)
    with pytest.raises(bc.InputError, match="special case"):
        bc.likelihood_ratio_test(normal, fit)


def test_saving_pickling_and_the_command_line(fit, tmp_path, capsys):
    for again in (bc.load(fit.save(tmp_path / "fit.json")), pickle.loads(pickle.dumps(fit))):
        assert again.model == MODEL != MODEL.replace(effects="normal")
        assert again.distribution(at={"load": 0}).sf(5) == pytest.approx(fit.distribution(at={"load": 0}).sf(5))
    fit.data.covariates.assign(time=fit.data.lower, status=1 * (fit.data.upper < INF)).to_csv(tmp_path / "a.csv")
    options = ["--formula", "hazard ~ load + (1 | batch)", "--effects", "gamma", "--method", "newton"]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(tmp_path / "a.csv"), "--family", "weibull", *options])
    assert f"{fit.loglik:.4f}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("formula", "effects", "message"),
    [
        ("(1 | batch)", "gamma", "the formula for time has a random term"),
        ({"odds": "(1 | batch)"}, "gamma", "the formula for odds"),
        (FORMULA | {"shape": "(1 | batch)"}, "gamma", "the formula for shape"),
        ({"hazard": "(1 + load | batch)"}, "gamma", "For random slopes, use effects='normal'"),
        (FORMULA, "gama", "Did you mean 'gamma'"),
    ],
)
def test_gamma_effects_elsewhere_are_refused(formula, effects, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Model("weibull", formula=formula, effects=effects)


def test_gamma_effects_with_no_random_term_are_pointed_out():
    with pytest.warns(UserWarning, match="effects= has no effect without a random term"):
        assert MODEL.replace(formula={"hazard": "load"}).effects == "normal"


@pytest.mark.slow
def test_the_three_lowerings_agree():
    few = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0], covariates=pd.DataFrame({"batch": [0, 0, 1, 1]}))
    assert_all_agree(bc.Model("exponential", formula={"hazard": "(1 | batch)"}, effects="gamma"), few)


@pytest.mark.slow
def test_pymc_has_the_same_chance_of_getting_on_record(data):
    problem = Problem.of(MODEL, observed_as("late entry", data)).with_effects
    selection, theta = Selection.of(problem.layout, problem.rows), np.sin(np.arange(problem.layout.size)) + 0.5
    found = log_chance_on_record(selection, pt.as_tensor(theta)).eval(mode="FAST_COMPILE")
    assert found == pytest.approx(selection.log_chance(theta[None])[0], rel=1e-10)


@pytest.mark.slow
def test_posteriors_against_the_closed_form_on_a_grid(data, tmp_path):
    priors = {"rate": bc.Gamma(2, 20), "effect_sd": bc.Normal(0, 1)}
    model = bc.Model("exponential", formula={"hazard": "(1 | batch)"}, effects="gamma", priors=priors)
    d, exposure = (np.bincount(data.covariates.batch, values) for values in (data.upper < INF, data.lower))
    rate, sd = np.meshgrid(np.linspace(0.002, 0.5, 500), np.linspace(0.004, 3, 750))
    k, h = sd[..., None] ** -2, rate[..., None] * exposure
    by_batch = special.gammaln(k + d) - special.gammaln(k) + k * np.log(k) - (k + d) * np.log(k + h)
    mass = special.softmax(by_batch.sum(axis=-1) + (d.sum() + 1) * np.log(rate) - 20 * rate - sd**2 / 2)
    shares, by_sd = [0.1, 0.5, 0.9], mass.sum(axis=1)
    limits = np.interp(shares, by_sd.cumsum() - by_sd / 2, sd[:, 0])
    posts = [bc.fit_bayes(model, data, method, seed=1) for method in ("nuts", "importance")]
    posts.append(bc.fit_bayes(model, data, "metropolis", seed=1, draws=80_000))
    for post in posts:
        assert_cuts(post, "effect_variance", limits**2, shares)
    post = bc.load(posts[0].save(tmp_path / "post.nc"))
    assert "frailty" in post.methods()
    # Of a million units in one new batch, the share that fails by time 2 is 1 - exp(-2 x rate x frailty).
    found = post.forecast(2, 0.8, fleet={"age": [0], "count": 10**6, "batch": "new"}, seed=1).iloc[0]
    rate, sd = post.draws().to_numpy().T
    frailties = -np.log1p(-found[["lower", "median", "upper"]].to_numpy(float)[:, None] / 10**6) / (2 * rate)
    below = stats.gamma.cdf(frailties, sd**-2, scale=sd**2).mean(axis=1)
    np.testing.assert_allclose(below, shares, atol=4 * np.sqrt(0.25 / 4000))


def pairs_fit():
    model = bc.Model("exponential", formula={"hazard": "(1 | batch)"}, effects="gamma")
    units = pd.DataFrame({"batch": np.arange(600) // 2})
    return bc.fit_mle(model, bc.simulate(model, {"rate": 0.01, "effect_sd": 1.2}, "TypeI(60)", units, seed=1))


def test_a_forecast_averages_over_each_frailty_given_its_batch():
    fit, horizon = pairs_fit(), 20
    data, rate, shape = fit.data, fit.estimates["rate"], fit.estimates[SD] ** -2
    batch, is_working = data.covariates.batch.to_numpy(int), np.isinf(data.upper)
    failures, hazard = (np.bincount(batch, data.count * v)[batch] for v in (~is_working, rate * data.lower))
    chance = 1 - (1 + rate * horizon / (shape + hazard)) ** -(shape + failures)  # the frailty is gamma given the data
    expected, row = np.sum(data.count * chance * is_working), fit.forecast(horizon, seed=1).iloc[0]
    # The forecast also averages over the estimates' errors. That moves it by about their relative variance.
    variance = np.sum((fit.se / fit.estimates) ** 2)
    monte_carlo_error = (row.upper - row.lower) / 4 / np.sqrt(2000)
    assert row["mean"] == pytest.approx(expected, abs=variance * expected + 4 * monte_carlo_error)
    assert abs(row["median"] - row["mean"]) < 2


@pytest.mark.parametrize("shape", [1e-3, 0.3, 2.0, 500.0])
def test_the_moments_of_a_log_gamma_variable_give_back_its_shape_and_rate(shape):
    log_gamma = stats.loggamma(shape, loc=-np.log(7.0))
    shift, sd = GammaEffects.matching(*map(np.atleast_1d, log_gamma.stats("mv")))
    assert (np.exp(shift).item(), sd.item()) == pytest.approx((shape / 7, shape**-0.5), rel=1e-8)


def test_answers_that_take_small_batches_effects_as_known_warn():
    fit = pairs_fit()
    with pytest.warns(bc.FitWarning, match="residuals then vary too little"):
        bc.residuals(fit)
    with pytest.warns(bc.FitWarning, match="drop the column 'batch'"):
        fit.estimate(bc.Reliability(40, at=fit.data.covariates.iloc[:10], average=True))
