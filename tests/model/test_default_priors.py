"""The defaults give the limits of the matching prior, which closed forms and quadrature supply."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.bayes import traces
from bayes_cens.bayes.log_posterior import LogPosterior
from bayes_cens.joint_prior import JointPrior
from bayes_cens.lifetimes import Support
from bayes_cens.likelihood.problem import Problem
from bayes_cens.priors.scalar import gaussian
from tests.bayes.test_densities import assert_all_agree
from tests.support import INF, SCALED, UNBOUNDED, assert_cuts, burr, own_weibull, rows, typical

pytestmark = pytest.mark.filterwarnings("ignore:.*The mean and sd of:bayes_cens.FitWarning")
SHARES = np.array([0.05, 0.5, 0.95])
THREE_OF_200 = rows((3, 3, 1), (11, 11, 1), (20, 20, 1), (20, INF, 197))
NONE_OF_20 = rows((1000, INF, 20))
ONE_OF_20 = rows((300, 300, 1), (1000, INF, 19))


def fit(model, data, method="importance"):
    return bc.fit_bayes(model, data, method, seed=1, **({"ess": 20_000} if method == "importance" else {}))


def grid_quantiles(values, log_mass):
    return np.quantile(values.ravel(), SHARES, weights=np.exp(log_mass - log_mass.max()).ravel(), method="inverted_cdf")


@pytest.mark.parametrize("sigma", [0.01, 1, 6])
@pytest.mark.parametrize("priors", [None, "reference"])
def test_three_lognormal_lives_give_students_and_chi_square_limits(sigma, priors):
    y = 4 + sigma * np.array([-1.1, 0.2, 0.8])
    post = fit(bc.Model("lognormal", priors=priors), bc.LifeData.from_times(np.exp(y)))
    assert_cuts(post, "mu", stats.t.ppf(SHARES, 2, y.mean(), stats.sem(y)), SHARES)
    assert_cuts(post, "sigma", y.std(ddof=1) * np.sqrt(2 / stats.chi2.isf(SHARES, 2)), SHARES)


@pytest.mark.parametrize("method", ["importance", "nuts", "metropolis"])
@pytest.mark.parametrize(
    ("family", "power"), [("weibull", 1), ("weibull", 2.5), ("weibull", 0.03), (own_weibull(), 2.5)], ids=str
)
def test_type_ii_weibull_limits_are_lawless_exact_ones(family, power, method):
    """Flat in the logs of shape and scale, the rate is a gamma given the shape, whose own density is in closed form."""
    data = THREE_OF_200.replace(lower=THREE_OF_200.lower**power, upper=THREE_OF_200.upper**power)
    y, shape = np.log(data.lower / data.lower.max()), np.geomspace(1e-3, 30, 4000)[:, None] / power
    exposure = np.exp(shape * y) @ data.count
    log_mass = 2 * np.log(shape[:, 0]) + shape[:, 0] * y[:3].sum() - 3 * np.log(exposure)
    log_b10 = np.log(-np.log(0.9) * exposure[:, None] / stats.gamma.ppf((np.arange(500) + 0.5) / 500, 3)) / shape
    post = fit(family, data, method)
    assert_cuts(post, "shape", grid_quantiles(shape, log_mass), SHARES)
    b10 = data.lower.max() * np.exp(grid_quantiles(log_b10, log_mass[:, None] + 0 * log_b10))
    assert_cuts(post, bc.Quantile(0.1), b10, SHARES)


@pytest.mark.parametrize("priors", [None, "reference"])
def test_after_a_fixed_time_each_failure_counts_toward_the_shape(priors):
    """Among very many units, the logs of T over each failure time are exponential with the shape for their rate."""
    times = np.array([0.02, 0.4, 3, 9, 31, 55, 80])
    post = fit(bc.Model("weibull", priors=priors), rows(*((t, t, 1) for t in times), (100, INF, 10**5)))
    assert_cuts(post, "shape", stats.gamma.ppf(SHARES, 7) / np.log(100 / times).sum(), SHARES)


def test_the_generalized_exponential_is_flat_in_its_local_spread():
    data = bc.simulate("genexp", {"shape": 2, "rate": 1}, "TypeII(6)", 200, seed=3)
    log_shape, log_rate = np.linspace(-2, 8, 900)[:, None], np.linspace(-22, 4, 2000)
    shape, t = np.exp(log_shape), np.exp(log_rate) * data.lower[:, None, None]
    log_cdf = shape * np.log(-np.expm1(-t))
    log_pdf = log_shape + log_rate - t + log_cdf * (1 - 1 / shape)
    loglik = np.tensordot(
        data.count, np.where(np.isinf(data.upper)[:, None, None], np.log(-np.expm1(log_cdf)), log_pdf), 1
    )
    level = -np.log1p(-(0.012 ** (1 / shape[:, 0])))  # rate x a quantile among the failures
    jacobian = np.gradient(np.log(shape[:, 0] * level / np.expm1(level)))
    expected = grid_quantiles(shape + 0 * loglik, loglik + np.log(jacobian)[:, None])
    assert_cuts(fit("genexp", data), "shape", expected, SHARES)
    with pytest.raises(AssertionError):  # the test can tell this from a prior that is flat in the log shape
        assert_cuts(fit("genexp", data), "shape", grid_quantiles(shape + 0 * loglik, loglik), SHARES)


@pytest.mark.filterwarnings("ignore:The default prior for:bayes_cens.FitWarning")
@pytest.mark.parametrize("family", [name for name in SCALED if len(bc.get_family(name).specs) == 2])
@pytest.mark.filterwarnings("ignore:The posterior fails a check")  # which each answer repeats
def test_no_failures_give_jeffreys_bound_whatever_the_shape(family):
    (name,) = (spec.name for spec in bc.get_family(family).specs if not spec.time_power)
    bounds = [fit(bc.Model(family, fixed={name: k}), NONE_OF_20).bound(bc.Reliability(1000)).item() for k in (1, 2, 4)]
    hazard = -20 * np.log(bounds)  # 3.0 classically, and 1.92 under Jeffreys' prior
    error = 4.2 * np.sqrt(0.05 * 0.95 / 20_000) / stats.gamma.pdf(1.92, 0.5)
    if family in ("birnbaum_saunders", "frechet", "invgauss"):  # their lower tails are far thinner than a power
        assert np.all((hazard > 1.92) & (hazard < 3.0))
        return
    assert np.ptp(hazard) < error
    # A normal's flank mimics that prior, and errs on the safe side: by 3% for the Weibull, and 11% at most.
    assert np.all((hazard > 1.92 - error) & (hazard < 1.92 * (1.03 if family == "weibull" else 1.11) + error))


@pytest.mark.parametrize(("last", "df"), [(20, 12), (25, 13)], ids=["ended by a failure", "ended by the clock"])
@pytest.mark.parametrize("model", ["exponential", bc.Model("weibull", fixed={"shape": 1})], ids=["rate", "scale"])
def test_a_constant_hazard_gets_its_chi_square_limits(model, last, df):
    data = rows(*((t, t, 1) for t in (1, 3, 7, 11, 16, 20)), (last, INF, 500))
    expected = 2 * (data.count @ data.lower) / stats.chi2.isf(SHARES, df)
    assert_cuts(fit(model, data), bc.MeanLife(), expected, SHARES)


def curved(n=9):
    stress = np.linspace(80, 150, n)
    x = np.log(stress / 100)
    time = np.exp(4 - 7 * x + 9 * x**2 + 0.3 * np.random.default_rng(2).normal(size=n))
    return bc.LifeData.from_times(time).replace(covariates=pd.DataFrame({"stress": stress}))


FORMULAS = ["log(stress) + I(log(stress)**2)", "log(stress/100) + I(1e6 * log(stress/100)**2)", "poly(log(stress), 2)"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["importance", "nuts", "metropolis"])
@pytest.mark.parametrize("formula", FORMULAS)
def test_a_quadratic_gets_least_squares_limits_however_it_is_written(formula, method):
    data = curved()
    x, y = np.vander(np.log(data.covariates.stress / 70), 3), np.log(data.lower)
    effects, (squares,), *_ = np.linalg.lstsq(x, y)
    error = np.sqrt(squares / 6 * np.linalg.inv(x.T @ x)[2, 2])
    post = fit(bc.Model("lognormal", formula=formula), data, method)
    assert_cuts(post, bc.Quantile(0.5, at={"stress": 70}), np.exp(stats.t.ppf(SHARES, 6, effects[2], error)), SHARES)


def test_the_prior_itself_ignores_how_a_censored_design_is_written():
    data = curved(14)
    data = data.replace(lower=np.minimum(data.lower, 60), upper=np.where(data.lower > 60, INF, data.upper))
    posts = [fit(bc.Model("weibull", formula=formula), data) for formula in FORMULAS]
    errors = [post.sample.info["log_marginal_likelihood_error"] for post in posts]
    with pytest.warns(bc.FitWarning, match="depends on the default priors"):
        assert np.ptp([post.log_marginal_likelihood for post in posts]) < 6 * max(errors)


def prior_of(model, data):
    return LogPosterior.of(Problem.of(model, data)).prior


@pytest.mark.parametrize("family", ["weibull", "lognormal", "genexp", "lomax"])
@pytest.mark.parametrize("data", [THREE_OF_200, NONE_OF_20], ids=["three", "none"])
def test_the_density_is_that_of_the_draws(family, data):
    """Only then do draws weighted by another normalised density over it average 1."""
    prior = prior_of(family, data)
    drawn, (timed,) = prior.sample(np.random.default_rng(1), 200_000), np.flatnonzero(bc.get_family(family).time_power)
    for low, high in ((0.002, 0.1), (0.3, 0.6), (0.9, 0.998)):
        first = np.quantile(drawn[:, 1 - timed], [low, high])
        band = drawn[(drawn[:, 1 - timed] > first[0]) & (drawn[:, 1 - timed] < first[1])]
        second = np.quantile(band[:, timed], [0.2, 0.7])
        box = np.empty((400, 400, 2))
        middles = (np.arange(400) + 0.5) / 400
        box[..., 1 - timed], box[..., timed] = np.meshgrid(*(a + (b - a) * middles for a, b in (first, second)))
        mass = np.exp(prior.log_density(box)).mean() * np.ptp(first) * np.ptp(second)
        assert mass == pytest.approx((high - low) / 2, abs=4 * np.sqrt((high - low) / 2 / len(drawn)))


def test_the_coefficients_prior_is_zellners():
    data, model = curved(), bc.Model("weibull", formula=FORMULAS[0])
    own = prior_of(model, data).assignments[-1].prior
    x = np.vander(np.log(data.covariates.stress), 3)[:, 1::-1]
    cov, values = (
        own.sigma**2 * np.linalg.inv(np.cov(x.T, ddof=0)),
        own.sample(np.random.default_rng(1), (100_000, 2), False),
    )
    np.testing.assert_allclose(own.log_density(values, False), stats.multivariate_normal(cov=cov).logpdf(values), 1e-6)
    np.testing.assert_allclose(np.cov(values.T), cov, rtol=4 * np.sqrt(2 / len(values)))


STRESSED = bc.simulate(
    bc.Model("weibull", formula="a + b + c"),
    {"shape": 2, "scale": 1, "coef": 0.3},
    "TypeI(0.8)",
    pd.DataFrame({"a": [0, 1, 0, 1, 2], "b": [0, 0, 1, 1, 3], "c": [1, 0, 0, 2, 0], "count": 12}),
    seed=1,
)
GROUPED = bc.simulate("genexp", {"shape": 2, "rate": 1}, "TypeI(0.4)", {"A": 50, "B": 70}, seed=1)
MODELS = {
    "all terms": (bc.Model("weibull", formula="a + b + c"), STRESSED),
    "some terms": (bc.Model("weibull", formula="a + b + c", priors={"coef[b]": bc.Normal(0, 1)}), STRESSED),
    "one term": (bc.Model("lognormal", formula="a"), STRESSED),
    "groups on ridges": (bc.Model("genexp"), GROUPED),
    "one shape": (bc.Model("weibull", "shape"), GROUPED),
    "one known shape": (bc.Model("weibull", fixed={"shape[A]": 2}), GROUPED),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", MODELS)
def test_pymc_has_the_same_density_and_draws(case):
    model, data = MODELS[case]
    posterior, built = assert_all_agree(model, data).posterior, bc.to_pymc(model, data)
    names = [variable.name for variable in (*built.free_RVs, *built.deterministics)]
    theirs = pm.sample_prior_predictive(2000, model=built, var_names=names, random_seed=1)["prior"].to_dataset()
    theirs, ours = traces.theta_of(posterior.layout, theirs)[0], posterior.prior.sample(np.random.default_rng(1), 2000)
    # The log-density is a function of all the positions, so its distribution tests how they depend on each other.
    both = [
        np.column_stack([np.clip(own, -600, 600), posterior.prior.log_density(np.clip(own, -600, 600))])
        for own in (theirs, ours)
    ]
    assert stats.ks_2samp(*both).pvalue.min() > 1e-4
    start = built.compile_logp(mode="FAST_COMPILE")(built.initial_point())
    assert start > posterior(bc.fit_mle(model, data).theta[None])[0] - 50  # PyMC starts near the data


@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
@pytest.mark.parametrize("family", ["birnbaum_saunders", "invgauss"])
def test_a_family_that_is_always_steep_has_defaults_for_a_vast_fleet(family):
    post = fit(family, rows((1000, INF, 10**6)))
    error = 4.2 * np.sqrt(0.05 * 0.95 / 20_000) / stats.gamma.pdf(1.92, 0.5)
    assert 1.92 - error < -(10**6) * np.log(post.bound(bc.Reliability(1000)).item()) < 3  # Jeffreys' and the classical


@pytest.mark.parametrize("family", [*UNBOUNDED, burr()], ids=str)
@pytest.mark.parametrize(
    "plan", [("TypeI(1e-6)", 20), ("TypeI(0.1)", 100), ("TypeII(1)", 20), ("TypeII(3)", 600)], ids=str
)
def test_prior_predictive_checks_see_no_conflict(family, plan):
    can_spread_so = family not in ("birnbaum_saunders", "invgauss", "rayleigh")  # else the check is right to object
    truth = ("exponential", {"rate": 1}) if can_spread_so else (family, typical(family))
    data = bc.simulate(*truth, *plan, seed=2)
    check = bc.prior_predictive_check(family, data, seed=1)
    assert check.ok != (family in ("gompertz", "invgauss") and not data.failures)  # a limit that the manual states
    assert np.isfinite(check.table["median"]).all()


def test_a_shape_given_by_its_log_gets_the_same_prior():
    logged = bc.Family("logged", ["a", "scale"], log_sf=lambda t, a, s: -((t / s) ** np.exp(a)), real=["a"])
    theta = prior_of("weibull", THREE_OF_200).sample(np.random.default_rng(1), 50)
    np.testing.assert_allclose(*(prior_of(own, THREE_OF_200).log_density(theta) for own in (logged, "weibull")), 1e-5)


def test_a_family_that_states_a_narrow_prior_sd_keeps_it():
    known = bc.Family("known", ["shape", "scale"], log_sf=lambda t, k, s: -((t / s) ** k), prior_sd=0.3)
    assert prior_of(known, THREE_OF_200).assignments[0].prior == bc.LogNormal(0, 0.3)


@pytest.mark.parametrize("case", ["all terms", "one shape"])
def test_defaults_are_named_swept_reused_and_saved_as_in_the_first_release(case, tmp_path):
    model, data = MODELS[case]
    post = bc.fit_bayes(model, data, "importance", seed=1)
    assert list(post.priors) == post.names
    again = bc.fit_bayes(model.replace(priors=post.priors), data, "importance", seed=1)
    assert_cuts(
        again,
        "shape",
        post.intervals(prob=0.9, interval="eti").loc["shape", ["lower", "upper"]],
        [0.05, 0.95],
        ess=2000,
    )
    table = bc.prior_sensitivity(post, grid={"shape": {"mu": [-1], "sigma": [0.1]}, "scale": {"sigma": [20]}}).table
    assert table.set_index("quantity")["shift"]["shape"].iloc[-1] < -2
    loaded = bc.load(post.save(tmp_path / "post.nc"))
    assert loaded.priors == post.priors
    np.testing.assert_array_equal(loaded.density(post.sample.flat[:9]), post.density(post.sample.flat[:9]))


@pytest.mark.parametrize(
    ("name", "own"),
    [
        ("exponential", bc.Family("constant", ["rate"], log_sf=lambda t, rate: -rate * t)),
        (
            "lomax",
            bc.Family("pareto", ["a", "rate"], log_sf=lambda t, a, rate: -a * np.log1p(rate * t), limit="exponential"),
        ),
    ],
)
def test_a_users_own_copy_of_a_family_gets_its_default(name, own):
    data = rows((2, 2, 1), (5, 5, 1), (6, 6, 1), (6, INF, 17))
    first_priors = [LogPosterior.of(Problem.of(family, data)).prior.assignments[0].prior for family in (name, own)]
    assert first_priors[0] == first_priors[1]


@pytest.mark.parametrize(
    ("model", "name", "expected"),
    [
        (bc.Model("weibull"), "shape", r"<density proportional to exp\(-2 \* D\^2\) / x, where D = max\(0, log\(.*\)>"),
        (bc.Model("weibull"), "scale", r"<LogNormal\(mu=.*, sigma=.*\), where r = shape / [\d.]+>"),
        (bc.Model("weibull", priors="reference"), "scale", r"<density proportional to x\^-1 \(improper\)>"),
        (bc.Model("lognormal", priors="reference"), "mu", r"<density proportional to 1 \(improper\)>"),
        (bc.Model(bc.Mixture(*["weibull"] * 3)), "2.weight", r"<\(1 - 1.weight\) \* Beta\(a=1, b=1\)>"),
        (bc.Model(bc.Piecewise([0.2, 0.5, 1, 5, 50])), "rate", r"<RandomWalk\(log\(rate_1\) ~ Normal\(mu=.*\)>"),
    ],
)
def test_a_default_prior_on_its_own_prints_as_a_distribution(model, name, expected):
    problem = Problem.of(model, bc.load_dataset("integrated_circuits"))
    prior = JointPrior.of(problem.layout, problem.rows).by_name(problem.layout)[name]
    assert re.fullmatch(expected, repr(prior))


def test_the_default_beyond_one_bound_prints_as_a_shifted_lognormal():
    assert repr(gaussian(Support.of(lower=1), 0.5, 2)) == "<1 + LogNormal(mu=0.5, sigma=2)>"
    assert repr(gaussian(Support.of(upper=-1), 0.5, 2)) == "<-1 - LogNormal(mu=-0.5, sigma=2)>"
