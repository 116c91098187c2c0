"""The normal, smallest extreme value and logistic, against R's survreg, SciPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayes_cens as bc
from benchmarks.calibration_designs import DESIGNS, coverage, together
from tests.support import INF, LOCATION_SCALE, assert_cuts, frozen, rows

pytestmark = pytest.mark.filterwarnings("ignore:.*(negative life|may be negative):bayes_cens.FitWarning")
every_family = pytest.mark.parametrize("name", LOCATION_SCALE)

# A failure and survivors at time 0 are among these. In R, each infinite bound is NA.
LOWER = np.array([0, 12, 31, 47, 58, 66, 83, 0, 40, 75, 90, -INF, -INF, 20, 50, 62])
UPPER = np.array([0, 12, 31, 47, 58, 66, 83, INF, INF, INF, INF, 25, 55, 45, 70, 95])
COUNT = np.array([1, 1, 1, 2, 1, 1, 1, 2, 1, 3, 2, 1, 2, 1, 2, 1])
X = np.array([2, 2, 2, 1, 1, 0, 0, 1, 1, 0, 0, 2, 2, 1, 0, 1])
# survreg(Surv(lower, upper, type = "interval2") ~ 1, weights = count, dist = ...)
# gives mu, sigma, their standard errors, and the log-likelihood.
SURVREG = {
    "normal": (58.7035921997, 35.1279074279, 8.24620464656, 7.51966534772, -55.0467302546),
    "sev": (72.5178326008, 29.3622341142, 7.6545973281, 6.84212117842, -55.724061838),
    "logistic": (58.6042308553, 21.1243425263, 8.33644927901, 4.96884887063, -55.2581178884),
}
# With 100 added to the times, ~ I(x == 2) and ~ x: intercept, coefficient, sigma, log-likelihood
BY_FACTOR = {
    "normal": (172.220316493, -61.1068516173, 19.9239036849, -45.477668629),
    "sev": (181.760529652, -64.7320602091, 16.7681609051, -46.1760159405),
    "logistic": (171.903571192, -60.8360857637, 11.9993553502, -45.8616506126),
}
BY_SLOPE = {
    ("sev", "hazard"): (189.988444323, -34.8038170414, 11.6469661854, -41.5465776786),
    ("logistic", "odds"): (183.770261545, -34.5615717818, 8.30695967076, -41.3006683208),
}
WIDE = {"mu": 10.0, "sigma": 7.0}  # 8% to 21% of lives are negative
SAMPLE = np.array([3.1, 9.4, 12.0, 17.7, 21.5, 24.2, 30.8, 33.3, 41.0, 52.6])


def record(shift=0.0, unit=1.0, **more):
    return bc.LifeData(np.maximum(LOWER + shift, 0) * unit, (UPPER + shift) * unit, COUNT, **more)


def known(name, **values):
    return bc.fit_mle(bc.Model(name, fixed=values), rows((1, INF, 1)))


@every_family
@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (0, 1e-9), (0, 1e9), (1e4, 1), (1e8, 1 / 3600)])
def test_fits_equal_survreg_in_any_unit_and_however_far_from_zero(name, shift, unit):
    fit, (*expected, loglik) = bc.fit_mle(name, record(shift, unit)), SURVREG[name]
    np.testing.assert_allclose([*(fit.estimates / unit - [shift, 0]), *fit.se / unit], expected, rtol=1e-5)
    assert fit.loglik + COUNT @ (LOWER == UPPER) * np.log(unit) == pytest.approx(loglik, abs=1e-5)


@every_family
def test_em_finds_the_same_maximum_and_errors(name):
    fit = bc.fit_mle(name, record(), "em")
    np.testing.assert_allclose(fit.estimates, SURVREG[name][:2], rtol=1e-5)
    errors = np.sqrt(np.diag(np.linalg.inv(fit.information().observed)))
    np.testing.assert_allclose(errors, SURVREG[name][2:4], rtol=1e-4)


@every_family
def test_one_factor_on_mu_is_survregs_regression(name):
    intercept, step, sigma, loglik = BY_FACTOR[name]
    grouped = bc.fit_mle(bc.Model(name, "sigma"), record(100, group=np.where(X == 2, "B", "A")))
    assert grouped.estimates.to_dict() == pytest.approx({"mu[A]": intercept, "mu[B]": intercept + step, "sigma": sigma})
    fit = bc.fit_mle(bc.Model(name, formula={"mu": "x"}), record(100, covariates=pd.DataFrame({"x": 1.0 * (X == 2)})))
    assert (fit.loglik, fit.estimates.iloc[-1]) == pytest.approx((loglik, np.log1p(step / intercept)))


@pytest.mark.parametrize(("name", "target"), BY_SLOPE)
def test_a_ratio_of_hazards_or_odds_is_survregs_additive_regression(name, target):
    fit = bc.fit_mle(bc.Model(name, formula={target: "x"}), record(100, covariates=pd.DataFrame({"x": X})))
    mu, sigma, coef = fit.estimates
    found = mu + sigma * coef * np.average(X, weights=COUNT), -sigma * coef, sigma, fit.loglik
    assert found == pytest.approx(BY_SLOPE[name, target])


@every_family
def test_late_entry_divides_by_the_survival_unless_it_is_at_zero(name):
    law, data = frozen(name, **WIDE), bc.LifeData.from_times([5.0, 9.0], entry=[0.0, 2.0])
    expected = law.logpdf([5, 9]).sum() - law.logsf(2)
    assert bc.fit_mle(bc.Model(name, fixed=WIDE), data).loglik == pytest.approx(expected)


@every_family
@pytest.mark.parametrize("values", [WIDE, {"mu": 4e6, "sigma": 3.0}])
def test_answers_match_scipy(name, values):
    fit, law = known(name, **values), frozen(name, **values)
    life, median, start = fit.distribution(), law.median(), max(law.ppf(1e-15), 0)
    levels, times = np.array([0.01, 0.3, 0.999]), np.array([0, median])
    np.testing.assert_allclose(life.ppf(levels), np.maximum(law.ppf(levels), 0), rtol=1e-10)
    np.testing.assert_allclose([life.sf(times), life.cdf(times)], [law.sf(times), law.cdf(times)], atol=1e-8)

    def area(end):
        return start + integrate.quad(law.sf, start, end)[0]

    whole = area(law.isf(1e-15))
    expected = [
        (bc.MeanLife(), law.mean()),
        (bc.CoefficientOfVariation(), law.std() / law.mean()),
        (bc.ShannonEntropy(), law.entropy()),
        (bc.Reliability(0), law.sf(0)),
        (bc.RestrictedMean(median), area(median)),
        (bc.MeanResidualLife(0), whole / law.sf(0)),
        (bc.MeanResidualLife(median), 2 * integrate.quad(law.sf, median, law.isf(1e-15))[0]),
    ]
    asked, answers = zip(*expected, strict=True)
    np.testing.assert_allclose(fit.estimate(list(asked)).estimate, answers, rtol=1e-6)


def test_mixtures_and_comparisons_count_the_negative_lives():
    first, second = stats.norm(10, 7), stats.norm(30, 12)
    values = {"1.mu": 10, "1.sigma": 7, "2.mu": 30, "2.sigma": 12, "1.weight": 0.4}
    low, high = bc.get_family("mixture(normal, normal)").quantile([0.03, 0.04], **values)
    assert (low, 0.4 * first.cdf(high) + 0.6 * second.cdf(high)) == (0, pytest.approx(0.04))
    fixed = {"mu[A]": 10, "sigma[A]": 7, "mu[B]": 30, "sigma[B]": 12}
    fit = bc.fit_mle(bc.Model("normal", fixed=fixed), rows((1, INF, 1, "A"), (1, INF, 1, "B")))
    expected = integrate.quad(lambda t: first.pdf(t) * second.cdf(t), 0, 100)[0]
    assert fit.estimate(bc.Outlives("A", "B")).estimate.item() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("p", [0.001, 0.02, 0.1, 0.3])
def test_a_quantile_and_its_profile_limits_are_the_real_ones_or_zero(p):
    z, top = stats.norm.ppf(p), stats.norm.logpdf(SAMPLE, SAMPLE.mean(), SAMPLE.std()).sum()

    def excess(quantile):
        best = optimize.minimize_scalar(
            lambda sigma: -stats.norm.logpdf(SAMPLE, quantile - z * sigma, sigma).sum(), bounds=(1, 200)
        )
        return 2 * (top + best.fun) - stats.chi2.ppf(0.95, 1)

    estimate = SAMPLE.mean() + z * SAMPLE.std()
    expected = [estimate, *(optimize.brentq(excess, estimate, estimate + reach) for reach in (-99, 99))]
    found = bc.fit_mle("normal", bc.LifeData.from_times(SAMPLE)).summary(bc.Quantile(p))
    np.testing.assert_allclose(found[["estimate", "lower", "upper"]].iloc[0], np.maximum(expected, 0), atol=1e-4)


@pytest.mark.parametrize("p", [0.06, 0.08, 0.1])
def test_a_limit_at_given_conditions_reaches_zero_as_the_groups_own_does(p):
    times, x = np.append(SAMPLE + 200, SAMPLE + 5), np.repeat([0.0, 1.0], len(SAMPLE))
    by_group = bc.fit_mle(bc.Model("normal", "sigma"), bc.LifeData.from_times(times, group=np.where(x, "B", "A")))
    data = bc.LifeData.from_times(times, covariates=pd.DataFrame({"x": x}))
    found = bc.fit_mle(bc.Model("normal", formula={"mu": "x"}), data).intervals(bc.Quantile(p, at={"x": 1}))
    np.testing.assert_allclose(found, by_group.intervals(bc.Quantile(p, group="B")), atol=1e-4)


def test_a_studentised_limit_does_not_drop_the_resamples_whose_quantile_is_negative():
    fit = bc.fit_mle("normal", bc.LifeData.from_times(SAMPLE))
    assert fit.intervals(bc.Quantile(0.1), interval="boot-t", replications=400, seed=1).upper.item() == INF


FITS = [bc.fit_mle, lambda model, data: bc.fit_bayes(model, data, "importance", seed=1)]


@pytest.mark.parametrize("fit", FITS, ids=["mle", "posterior"])
def test_negative_lives_are_warned_of_where_they_matter(fit):
    with pytest.warns(bc.FitWarning, match="gives [0-9.]+% of units a negative life"):
        wide = fit("normal", bc.LifeData.from_times(SAMPLE))
    with pytest.warns(bc.FitWarning, match="The 0.01 quantile of life may be negative"):
        wide.summary(bc.Quantile(0.01))

    x = np.repeat([0.0, 1.0], len(SAMPLE))
    data = bc.LifeData.from_times(np.tile(SAMPLE, 2) + 300 - 180 * x, covariates=pd.DataFrame({"x": x}))
    far = {"x": 3.0}
    new_units = bc.LifeData.from_times([0], [0], [50], covariates=pd.DataFrame([far]))
    with pytest.warns(bc.FitWarning) as caught:
        narrow = fit(bc.Model("normal", formula={"mu": "x"}), data)
        narrow.summary([bc.Quantile(0.01, at={"x": 1}), bc.MeanLife(at={"x": 1})])
        narrow.summary(bc.MeanLife(at=far))
    assert sum("negative" in str(warning.message) for warning in caught) == 1
    for ask in (narrow.distribution, lambda at: narrow.predict_life(at=at)):
        with pytest.warns(bc.FitWarning) as caught:
            ask(far)
        assert any("a unit has a negative life with probability" in str(warning.message) for warning in caught)
    with pytest.warns(bc.FitWarning) as caught:
        narrow.forecast(5, fleet=new_units, draws=200)
    assert any("a unit has a negative life with probability" in str(warning.message) for warning in caught)


def test_a_small_chance_matters_if_few_have_failed():
    data = bc.LifeData.from_times([1, 3, 4, 7, 9, 10, 10], [1] * 6 + [0], [1] * 6 + [3000])
    with pytest.warns(bc.FitWarning, match="where only 0.2% have failed"):
        bc.fit_mle("logistic", data)


@every_family
@pytest.mark.parametrize("scheme", [bc.TypeI(12), bc.TypeII(12_000), bc.Inspections([4, 12])], ids=str)
def test_simulated_tests_hold_the_negative_lives_and_give_back_the_truth(name, scheme):
    data, law = bc.simulate(name, WIDE, scheme, 20_000, seed=1), frozen(name, **WIDE)
    first = data.upper.min()
    assert stats.binomtest(data.count[data.upper == first].sum(), 20_000, law.cdf(first)).pvalue > 1e-4
    assert not data.lower[data.upper == first].any()
    fit = bc.fit_mle(name, data)
    assert np.all(np.abs(fit.estimates - pd.Series(WIDE)) < 4 * fit.se)


def test_expected_information_is_that_of_a_sample_censored_on_both_sides():
    law, (mu, sigma) = stats.norm(10, 7), WIDE.values()

    def outer(z):
        return np.outer([z, z**2 - 1], [z, z**2 - 1]) * stats.norm.pdf(z)

    low, high = -mu / sigma, (12 - mu) / sigma
    expected = integrate.quad_vec(outer, low, high)[0]
    for z, chance in ((low, law.cdf(0)), (high, law.sf(12))):
        expected += np.outer([1, z], [1, z]) * stats.norm.pdf(z) ** 2 / chance
    found = bc.expected_information("normal", WIDE, bc.TypeI(12), 1).matrix
    np.testing.assert_allclose(found, expected / sigma**2, rtol=1e-6)
    assert bc.optimal_inspections("sev", WIDE, units=50, inspections=2, max_duration=12).scheme.times[-1] <= 12


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_default_priors_give_a_normal_sample_its_t_and_chi_square_limits(unit):
    times, n, shares = (SAMPLE + 100) * unit, len(SAMPLE), np.array([0.05, 0.5, 0.95])
    post, sd = bc.fit_bayes("normal", bc.LifeData.from_times(times), "importance", seed=1), times.std(ddof=1)
    assert_cuts(post, "mu", stats.t.ppf(shares, n - 1, times.mean(), sd / np.sqrt(n)), shares)
    assert_cuts(post, "sigma", sd * np.sqrt((n - 1) / stats.chi2.isf(shares, n - 1)), shares)


@every_family
@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (1e6, 1e-9)])
@pytest.mark.parametrize("regress", ["time", "probability"])
def test_rank_regression_is_a_line_on_linear_paper(name, shift, unit, regress):
    times, heights = np.append(0, SAMPLE), frozen(name, mu=0, sigma=1).ppf((np.arange(1, 12) - 0.3) / 11.4)
    sigma = np.polyfit(heights, times, 1)[0] if regress == "time" else 1 / np.polyfit(times, heights, 1)[0]
    fit = bc.fit_rank_regression(name, bc.LifeData.from_times((times + shift) * unit), regress=regress)
    expected = [times.mean() - sigma * heights.mean(), sigma]
    np.testing.assert_allclose(fit.estimates / unit - [shift, 0], expected, rtol=1e-5)


@every_family
def test_the_probability_plot_is_straight_on_a_linear_axis(name):
    fit = bc.fit_mle(name, bc.LifeData.from_times(SAMPLE + 100))
    (ax,) = bc.plots.probability(fit).axes
    time, height = ax.lines[1].get_data()
    assert ax.get_xscale() == "linear"
    np.testing.assert_allclose(height, (time - fit.estimates.mu) / fit.estimates.sigma, atol=1e-6)


@every_family
def test_the_contract_holds(name):
    assert bc.check_family(name).problems == []
    assert bc.check_family(name, [{"mu": 1e9, "sigma": 2e8}, {"mu": 1e-9, "sigma": 3e-9}]).problems == []


@every_family
def test_what_has_no_meaning_is_refused(name):
    with pytest.raises(bc.NoMaximumError, match="mu must be positive"):
        bc.fit_mle(name, rows((0, 1, 9), (3, 3, 1), (9, 9, 1)))
    with pytest.raises(bc.InputError, match="no lower end"):
        bc.Threshold(name)
    with pytest.raises(bc.InputError, match="competing"):
        bc.Competing({"wear": name, "shock": "weibull"})
    with pytest.raises(bc.InputError, match="improper"):
        bc.fit_bayes(bc.Model(name, priors="reference"), record(), "importance")
    with pytest.raises(bc.InputError, match="is negative"):
        bc.optimal_plan(name, WIDE, units=10, failures=5, criterion=bc.Quantile(0.01))
    with pytest.raises(bc.DataError, match="before time 0"):
        bc.fit_mle("weibull", bc.simulate(name, WIDE, bc.TypeI(12), 100, seed=1))


@pytest.mark.slow
@pytest.mark.parametrize("design", [name for name, (model, _) in DESIGNS.items() if model.family.may_be_negative])
def test_posteriors_are_calibrated(design):
    shares, _ = coverage(together(design, "importance", range(600), ess=1000))
    assert np.abs(shares - 0.9).max() < 3.5 * np.sqrt(0.9 * 0.1 / 600), shares
