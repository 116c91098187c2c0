"""A new wrapper and new priors, defined outside the package, run in every engine and agree with SciPy."""

import math

import numpy as np
import nutpie
import pymc as pm
import pytest
from scipy import optimize, stats

import bayes_cens as bc
from bayes_cens.bayes.engines import ENGINES
from bayes_cens.lifetimes import POSITIVE, UNIT, ParameterSpec, Support
from tests.outsiders import HalfCauchy, Parabolic, Untraceable, exponentiated, transmuted
from tests.support import FAMILIES, INF, mixed_sample, rows

LIFE = transmuted("exponential")
DATA = mixed_sample("gamma", n=40, entry=True).replace(group=None)
MODEL = bc.Model(LIFE, priors={"rate": HalfCauchy(0.5), "tilt": Parabolic(0.1, 0.9)})
# Every registered way to run, but those that exist for one family.
SAMPLERS = {
    label: {"method": engine.method, **options}
    for engine in ENGINES
    for label, options in engine.compared_as.items()
    if label not in ("conjugate", "importance (factored)")
}
del SAMPLERS["laplace"]  # which only approximates, and says so on these data
SAMPLERS["nuts (pm.sample)"]["target_accept"] = 0.99  # that route does not try again after a divergence


def loglik(data, sf, pdf):
    """From a survival function and a density, whose parameters may have leading axes."""
    chance = np.where(data.lower == data.upper, pdf(data.lower), sf(data.lower) - sf(data.upper))
    return np.log(chance / (1 if data.entry is None else sf(data.entry))) @ data.count


def transmuted_loglik(data, rate, tilt):
    one, two = (stats.expon(scale=1 / (k * np.asarray(rate)[..., None])) for k in (1, 2))
    tilt = np.asarray(tilt)[..., None]
    return loglik(
        data, lambda t: (1 - tilt) * one.sf(t) + tilt * two.sf(t), lambda t: (1 - tilt) * one.pdf(t) + tilt * two.pdf(t)
    )


@pytest.fixture(scope="module")
def quadrature():
    """Each parameter's grid and marginal masses, and the log marginal likelihood."""
    rate, tilt = (low + (high - low) * (np.arange(400) + 0.5) / 400 for low, high in ((0.05, 1.5), (0.1, 0.9)))
    log_prior = stats.halfcauchy.logpdf(rate[:, None], scale=0.5) + stats.beta.logpdf(tilt, 2, 2, 0.1, 0.8)
    mass = np.exp(transmuted_loglik(DATA, rate[:, None], tilt[None]) + log_prior) * (1.45 / 400) * (0.8 / 400)
    marginals = {"rate": (rate, mass.sum(axis=1) / mass.sum()), "tilt": (tilt, mass.sum(axis=0) / mass.sum())}
    return marginals, np.log(mass.sum())


def assert_marginal(post, name, grid, mass):
    found = post.summary(prob=0.8, of=name).loc[name]
    assert found["mean"] == pytest.approx(mass @ grid, abs=4 * found.mcse)
    below = np.interp([found.eti_lower, found.eti_upper], grid, np.cumsum(mass) - mass / 2)
    np.testing.assert_allclose(below, [0.1, 0.9], atol=4 * np.sqrt(0.09 / min(found.ess, len(post.weights) / 2)))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_every_sampler_gives_the_posterior_of_quadrature(sampler, quadrature):
    post = bc.fit_bayes(MODEL, DATA, seed=1, **SAMPLERS[sampler])
    for name, (grid, mass) in quadrature[0].items():
        assert_marginal(post, name, grid, mass)
    if sampler == "importance":
        error = post.sample.info["log_marginal_likelihood_error"]
        assert post.log_marginal_likelihood == pytest.approx(quadrature[1], abs=4 * error)


def test_a_new_priors_numbers_do_not_recompile(monkeypatch):
    before = bc.fit_bayes(MODEL, DATA, seed=1).draws()
    monkeypatch.setattr(nutpie, "compile_pymc_model", None)
    monkeypatch.setattr("numba.cfunc", None)
    after = bc.fit_bayes(MODEL.with_priors({"rate": HalfCauchy(9), "tilt": Parabolic(0.6, 0.7)}), DATA, seed=1).draws()
    assert before.tilt.min() < 0.6 < after.tilt.min() < after.tilt.max() < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_prior_that_cannot_be_traced_is_never_dropped(sampler):
    for mean in (10, 0.2) if sampler == "nuts" else (10,):  # the second must not reuse the first's compilation
        model = bc.Model("exponential", priors={"rate": Untraceable(mean)})
        post = bc.fit_bayes(model, rows((1, 1, 1), (2, INF, 1)), seed=1, **SAMPLERS[sampler])
        grid = (np.arange(4000) + 0.5) / 400
        assert_marginal(post, "rate", grid, stats.gamma.pdf(grid, 2, scale=1 / (3 + 1 / mean)) / 400)


@pytest.mark.parametrize("method", ["newton", "em"])
def test_maximum_likelihood_and_its_information(method):
    data = bc.simulate(LIFE, {"rate": 0.5, "tilt": 0.7}, bc.Inspections(np.arange(1, 25) / 3), 30_000, seed=1)
    fit = bc.fit_mle(LIFE, data, method)
    best = optimize.minimize(
        lambda p: -transmuted_loglik(data, *p), [0.5, 0.7], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-9}
    )
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose(fit.estimates, best.x, rtol=1e-4)
    np.testing.assert_allclose(fit.information().cov, fit.cov, rtol=1e-4)
    for tilt in fit.intervals(prob=0.9).loc["tilt"]:
        held = optimize.minimize_scalar(lambda rate, tilt=tilt: -transmuted_loglik(data, rate, tilt), (0.4, 0.6))
        assert 2 * (held.fun - best.fun) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-4)


def test_louis_information_away_from_the_maximum_is_on_the_natural_scale():
    at, step = np.array([0.6, 0.2]), 1e-4 * np.eye(2)
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    curvature = [
        [sum(sign * transmuted_loglik(DATA, *(at + a * i + b * j)) for a, b, sign in corners) / 4e-8 for i in step]
        for j in step
    ]
    found = bc.information(LIFE, DATA, {"rate": 0.6, "tilt": 0.2}).observed
    np.testing.assert_allclose(found, -np.array(curvature), rtol=1e-4)


def test_a_maximum_at_a_bound_is_refused():
    wearing_out = bc.simulate("weibull", {"shape": 3, "scale": 1}, bc.TypeII(50), 50, seed=1)
    with pytest.raises(bc.NoMaximumError, match="tilt (falls toward 0|grows toward 1)"):
        bc.fit_mle(LIFE, wearing_out)


def test_a_wrapper_is_the_distribution_that_scipy_knows():
    life, values = exponentiated("weibull"), {"shape": 0.8, "scale": 3.0, "exponent": 2.5}
    known, t = stats.exponweib(2.5, 0.8, scale=3), np.array([1e-6, 0.5, 4, 90])
    np.testing.assert_allclose(life.log_pdf(t, **values), known.logpdf(t), rtol=1e-10)
    np.testing.assert_allclose(life.log_sf(t, **values), known.logsf(t), rtol=1e-7)
    np.testing.assert_allclose(life.quantile([0.01, 0.9], **values), known.ppf([0.01, 0.9]), rtol=1e-8)
    assert life.mean(**values) == pytest.approx(known.mean(), rel=1e-7)
    np.testing.assert_allclose(pm.logcdf(bc.pymc_dist(life, values), t).eval(mode="FAST_COMPILE"), known.logcdf(t))
    drawn = bc.simulate(life, values, bc.TypeII(2000), 2000, seed=1)
    assert stats.kstest(drawn.lower, known.cdf).pvalue > 0.001


@pytest.mark.parametrize("life", [LIFE, *map(exponentiated, FAMILIES), exponentiated(transmuted("weibull"))], ids=str)
def test_wrappers_keep_the_contract(life):
    assert bc.check_family(life).problems == []


@pytest.mark.filterwarnings("ignore:The default prior for tilt")
@pytest.mark.filterwarnings("ignore:The posterior fails a check")  # which each answer repeats
def test_defaults_do_not_depend_on_the_time_unit_and_the_result_is_saved(tmp_path):
    in_minutes = DATA.replace(lower=60 * DATA.lower, upper=60 * DATA.upper, entry=60 * DATA.entry)
    # Left to choose the number of draws, it may round that either way.
    hours, minutes = (bc.fit_bayes(LIFE, data, "importance", draws=5000, seed=1) for data in (DATA, in_minutes))
    np.testing.assert_allclose(minutes.summary()["mean"] * [60, 1], hours.summary()["mean"], rtol=1e-6)
    assert hours.priors["tilt"] == bc.LogitNormal(0, 1.5)
    loaded = bc.load(hours.save(tmp_path / "post.nc"), family=LIFE)
    assert loaded.summary().equals(hours.summary())


def test_a_subclass_that_changes_a_built_in_priors_density_is_used_or_refused():
    class Tilted(bc.Gamma):
        def log_density(self, theta, positive):
            return super().log_density(theta, positive) + 3 * theta[..., 0]

    model, data = bc.Model("exponential", priors={"rate": Tilted(1, 1)}), rows((1, 1, 1), (2, INF, 1))
    grid = (np.arange(4000) + 0.5) / 400
    assert_marginal(
        bc.fit_bayes(model, data, "importance", seed=1), "rate", grid, stats.gamma.pdf(grid, 5, scale=1 / 4) / 400
    )
    with pytest.raises(bc.EngineError, match="to_pymc"):
        bc.fit_bayes(model, data, seed=1)


def test_a_study_takes_a_prior_that_it_cannot_save(tmp_path):
    model = bc.Model("exponential", priors={"rate": HalfCauchy(1)})
    study = bc.run_study(model, {"rate": 1}, "TypeII(8)", 9, estimators="importance", replications=3, workers=1, seed=1)
    assert study.table().used.tolist() == [3]
    with pytest.raises(bc.FileError, match="HalfCauchy"):
        study.save(tmp_path / "study.json")


A_AND_B = [ParameterSpec("a"), ParameterSpec("b")]


def with_prior(prior):
    return bc.Model("weibull", priors={"shape": prior})


def slip(prior=HalfCauchy(2), **changed):  # noqa: B008
    return type("Slip", (type(prior),), changed)(*prior.arguments().values())


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: bc.Model(LIFE, fixed={"tilt": 1.2}), "between 0 and 1"),
        (lambda: bc.Model(LIFE, priors={"tilt": bc.Gamma(2, 1)}), "allows other values"),
        (lambda: bc.Model(LIFE, priors={"tilt": bc.Pooled()}), "positive and real"),
        (lambda: bc.Model(LIFE, priors={"rate": Parabolic(-1, 1)}), "allows negative values"),
        (lambda: LIFE.log_sf(1, rate=1, tilt=0), "between 0 and 1"),
        (lambda: exponentiated(exponentiated("weibull")), "distinct Python names"),
        (lambda: bc.Wrapper("w", "weibull", ["power"], log_sf=np.add), "ParameterSpec"),
        (lambda: bc.Wrapper("w", "weibull", log_sf=lambda t: -t), r"formula of \(t, inner\)"),
        (
            lambda: bc.Wrapper("w", "weibull", [ParameterSpec("p", UNIT, 1)], log_sf=np.add),
            "scales with the unit of time",
        ),
        (lambda: bc.Wrapper("w", "weibull", [ParameterSpec("p", POSITIVE)]), "needs one of sf, cdf"),
        (lambda: bc.Wrapper("w", "weibull", log_sf=lambda t, life: np.exp(life.log_sf(t))), "above 1"),
        (lambda: bc.Wrapper("w", "weibull", log_sf=lambda t, life: life.log_cdf(t)), "rises"),
        (lambda: bc.Wrapper("w", "weibull", log_cdf=lambda t, life: life.log_cdf(t) - 0.4), "all the way"),
        (lambda: bc.Wrapper("w", "gamma", A_AND_B, log_sf=lambda t, life, b, a: a * life.log_sf(b * t)), "order"),
        (lambda: with_prior(HalfCauchy), r"write HalfCauchy\("),
        (lambda: with_prior(HalfCauchy(-1)), "Check its numbers"),
        (lambda: with_prior(HalfCauchy((1, 2))), "one number"),
        (
            lambda: with_prior(slip(formula=staticmethod(lambda value, scale: -np.log1p((value / scale) ** 2)))),
            "constant",
        ),
        (lambda: with_prior(slip(formula=lambda self, value: value)), "staticmethod"),
        (lambda: with_prior(slip(quantile=lambda self, p: math.tan(p))), "an array"),
        (lambda: with_prior(slip(quantile=lambda self, p: stats.cauchy.ppf(p))), "give it a support"),
        (lambda: with_prior(slip(support=(0, 5))), "Support.of"),
        (lambda: with_prior(slip(Parabolic(1, 2), formula=staticmethod(lambda value, upper, lower: value))), "order"),
        (lambda: Support.of(1, 1), "less than"),
    ],
)
def test_what_cannot_work_is_refused(make, words):
    with pytest.raises(bc.InputError, match=words):
        make()
