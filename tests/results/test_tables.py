"""Quantities over lists of times and the rows of a data frame, against SciPy and against one question at a time."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayes_cens as bc
from bayes_cens.bayes.summaries import large_tables

RNG = np.random.default_rng(5)
UNITS = pd.DataFrame({"dose": RNG.uniform(0, 2, 150), "arm": RNG.choice(["new", "old"], 150)})
MODEL = bc.Model("weibull", formula="dose + arm")
TRUTH = {"shape": 1.6, "scale": 5, "coef[dose]": 0.5, "coef[arm[T.old]]": -0.8}
DATA = bc.simulate(MODEL, TRUTH, bc.TypeI(9), UNITS, seed=1)
FRAME = pd.DataFrame({"dose": [0.5, 1.5, 0.5, 1.0], "arm": ["old", "new", "old", "new"], "id": 7}, list("wxyz"))


@pytest.fixture(scope="module")
def fit():
    return bc.fit_mle(MODEL, DATA)


@pytest.fixture(scope="module")
def post():
    return bc.fit_bayes(MODEL, DATA, "metropolis", seed=1, draws=6000)


def law(values, frame):
    """SciPy's Weibull for each row, along a last axis."""
    dose, is_old = (
        frame.dose.to_numpy() - UNITS.dose.mean(),
        (frame.arm == "old").to_numpy() - (UNITS.arm == "old").mean(),
    )
    log_factor = values["coef[dose]"] * dose + values["coef[arm[T.old]]"] * is_old
    return stats.weibull_min(values["shape"], scale=values["scale"] * np.exp(log_factor))


def test_a_row_for_each_row_of_the_frame_and_each_time(fit):
    table = fit.estimate(bc.Reliability([1, 2, 5], at=FRAME))
    assert table.index.names == ["quantity", "row", "dose", "arm", "time"]
    assert table.index[4] == ("reliability", "x", 1.5, "new", 2.0)
    np.testing.assert_allclose(table.estimate, law(fit.estimates, FRAME).sf([[1], [2], [5]]).T.ravel(), 1e-12)


LISTED = [bc.Reliability, bc.Hazard, bc.MeanResidualLife, bc.RestrictedMean, bc.Quantile]
VERBS = {
    "profile": lambda fit, post, of: fit.summary(of),
    "wald": lambda fit, post, of: fit.summary(of, interval="wald-log"),
    "boot-t": lambda fit, post, of: fit.intervals(of, 0.8, interval="boot-t", replications=60),
    "bound": lambda fit, post, of: post.bound(of).to_frame(),
    "posterior": lambda fit, post, of: post.summary(of),
    "draws": lambda fit, post, of: post.draws(of).iloc[:5].T,
    "loss": lambda fit, post, of: post.estimate(of, loss=bc.Entropy(1)).iloc[:, :2],
}


@pytest.mark.parametrize(
    ("quantity", "verb"),
    [*((quantity, "wald") for quantity in LISTED), *((bc.Hazard, verb) for verb in VERBS if verb != "wald")],
)
def test_a_table_equals_its_questions_asked_one_by_one(fit, post, quantity, verb):
    points, frame = [0.3, 0.8], FRAME.iloc[:3]
    table = VERBS[verb](fit, post, quantity(np.array(points), at=frame))
    singly = [quantity(point, at=row) for row in frame[["dose", "arm"]].to_dict("records") for point in points]
    assert table.index.names[-1] == ("p" if quantity is bc.Quantile else "time")
    np.testing.assert_allclose(table, VERBS[verb](fit, post, singly), 1e-6)


def test_a_single_question_keeps_its_name_and_can_stand_beside_a_list(fit):
    assert fit.estimate(bc.Reliability(2)).index.tolist() == ["reliability(2) at mean covariates"]
    table = fit.estimate(["shape", bc.Reliability([2]), {"B10": bc.Quantile([0.1])}]).reset_index()
    assert table.quantity.tolist() == ["shape", "reliability at mean covariates", "B10"]
    np.testing.assert_equal(table[["time", "p"]].to_numpy(float), [[np.nan] * 2, [2, np.nan], [np.nan, 0.1]])


@pytest.mark.parametrize("verb", ["profile", "wald", "boot-t", "posterior"])
def test_a_grid_of_times_can_start_at_zero(fit, post, verb):
    row = VERBS[verb](fit, post, bc.Reliability(np.linspace(0, 4, 3))).iloc[0]
    np.testing.assert_allclose(row.filter(regex="^(estimate|mean|median)$|lower|upper"), 1, 1e-12)
    assert (row.filter(items=["se", "sd"]) < 1e-12).all()


def test_two_populations_with_one_name_both_get_an_answer():
    asked = [bc.Reliability(2, at=rows, average=True) for rows in (UNITS[:10], UNITS[-10:], UNITS[:10])]
    table = bc.choose_family(DATA, ["weibull"], formula=MODEL.formula, of=asked).table.filter(like="reliability")
    values = bc.fit_mle(MODEL, DATA).estimates
    np.testing.assert_allclose(
        table.iloc[0], [law(values, rows).sf(2).mean() for rows in (UNITS[:10], UNITS[-10:])], 1e-6
    )
    study = bc.run_study(
        MODEL, TRUTH, bc.TypeI(9), UNITS, estimators=["mle"], of=asked, replications=3, seed=1, workers=1
    )
    assert "reliability(2) averaged over 10 rows (2)" in study.table().to_string()


def test_an_average_is_the_quantity_of_the_mixed_population(fit):
    frame = FRAME.assign(count=[1, 4, 2, 0])
    rows, weights = law(fit.estimates, frame), np.array([1, 4, 2, 0]) / 7

    def sf(t):
        return rows.sf(t) @ weights

    def pdf(t):
        return rows.pdf(t) @ weights

    mean = rows.mean() @ weights
    expected = {
        bc.Reliability: (3, sf(3)),
        bc.Hazard: (3, pdf(3) / sf(3)),
        bc.Quantile: (0.25, optimize.brentq(lambda t: sf(t) - 0.75, 0.01, 50, xtol=1e-12)),
        bc.RestrictedMean: (3, integrate.quad(sf, 0, 3)[0]),
        bc.MeanResidualLife: (3, integrate.quad(sf, 3, np.inf)[0] / sf(3)),
        bc.MeanLife: (mean,),
        bc.CoefficientOfVariation: (np.sqrt(rows.moment(2) @ weights / mean**2 - 1),),
        bc.ShannonEntropy: (integrate.quad(lambda t: -pdf(t) * np.log(pdf(t)), 0, 150)[0],),
    }
    for quantity, (*point, value) in expected.items():
        assert fit.estimate(quantity(*point, at=frame, average=True)).estimate.item() == pytest.approx(value, 1e-6)


def test_the_error_of_a_standardised_value_is_the_delta_methods(fit):
    def survival(values):
        return law(pd.Series(values, fit.names), UNITS).sf(4).mean()

    gradient = optimize.approx_fprime(fit.estimates.to_numpy(), survival, 1e-7)
    found = fit.estimate(bc.Reliability([1, 4], at=UNITS, average=True)).iloc[1]
    assert found.se == pytest.approx(np.sqrt(gradient @ fit.cov.to_numpy() @ gradient), 1e-4)


def test_a_contrast_sets_a_column_in_every_row(fit):
    new, old = (law(fit.estimates, UNITS.assign(arm=arm)) for arm in ("new", "old"))
    standardised = bc.RestrictedMean([2, 6], at=UNITS, average=True)
    found = fit.estimate(bc.Difference(standardised, {"arm": "new"}, {"arm": "old"})).estimate
    expected = [integrate.quad(lambda t: np.mean(new.sf(t) - old.sf(t)), 0, end)[0] for end in (2, 6)]
    np.testing.assert_allclose(found, expected, 1e-6)
    by_row = fit.estimate(bc.Ratio(bc.Reliability(3, at=UNITS), {"arm": "new"}, {"arm": "old"}))
    assert by_row.index.names == ["quantity", "row", "dose", "first_arm", "second_arm", "time"]
    np.testing.assert_allclose(by_row.estimate, new.sf(3) / old.sf(3), 1e-9)


def test_each_row_of_a_frame_against_one_condition(fit):
    base = {"dose": 1.0, "arm": "new"}
    expected = law(fit.estimates, FRAME).median() / law(fit.estimates, pd.DataFrame([base])).median()
    for contrast in (bc.Ratio("mean_life", FRAME, base), bc.AccelerationFactor(FRAME, base)):
        np.testing.assert_allclose(fit.estimate(contrast).estimate, expected, 1e-9)


def test_a_group_column_gives_each_row_its_group():
    data = bc.read({"time": [200, 400, 50, 150], "status": [1] * 4, "group": list("AABB")})
    fit, frame = bc.fit_mle("exponential", data), pd.DataFrame({"group": list("BAB")})
    assert fit.estimate(bc.MeanLife(at=frame)).estimate.tolist() == pytest.approx([100, 300, 100])
    assert fit.estimate(bc.MeanLife(at=frame, average=True)).estimate.item() == pytest.approx(500 / 3)
    both = fit.estimate(bc.Difference(bc.Reliability([100, 200]), "A", "B"))
    assert both.index.names == ["quantity", "first_group", "second_group", "time"]
    np.testing.assert_allclose(both.estimate, np.exp(-np.array([100, 200]) / 300) - np.exp([-1, -2]))
    bounds = bc.weibayes(data, shape=1, of=bc.Reliability([10, 20]))
    assert bounds["reliability", "A", 20] == pytest.approx(bounds["reliability", "A", 10] ** 2)


def test_seen_and_new_batches_in_one_frame():
    model = bc.Model("lognormal", formula="(1 | batch)")
    units = pd.DataFrame({"batch": list("abcdefgh"), "count": 12})
    fit = bc.fit_mle(model, bc.simulate(model, {"mu": 2, "sigma": 0.4, "effect_sd": 0.6}, "TypeI(30)", units, seed=2))
    mu, sigma, sd = fit.estimates
    effect = fit.estimate("effect").estimate["effect[batch=c]"]
    expected = stats.norm.sf(np.log(6), [mu + effect, mu, mu], [sigma, np.hypot(sigma, sd), np.hypot(sigma, sd)])
    frame = pd.DataFrame({"batch": ["c", None, "unseen"]})
    table = fit.summary(bc.Reliability(6, at=frame))
    np.testing.assert_allclose(table.estimate, expected, 1e-6)
    assert table.reset_index().quantity.tolist() == ["reliability", *["reliability in a new batch"] * 2]
    np.testing.assert_allclose(fit.distribution(at=frame).sf(6), expected, 1e-6)
    assert fit.summary(bc.Reliability(6, at=frame, average=True)).estimate.item() == pytest.approx(
        expected.mean(), 1e-6
    )


def test_incidences_over_causes_and_times():
    fit = bc.fit_mle(
        bc.Competing("exponential"), bc.read({"time": [1, 2, 3, 4], "cause": ["wear", "wear", "shock", "wear"]})
    )
    for quantity, expected in [(bc.Incidence([1, 5]), -np.expm1([-0.4, -2])), (bc.FailureShare(by=[1, 5]), [1, 1])]:
        table = fit.estimate(quantity).estimate
        np.testing.assert_allclose(table.xs("wear", level="cause"), 0.75 * np.array(expected), 1e-6)


@pytest.mark.parametrize("engine", ["metropolis", "importance"])
def test_a_large_table_agrees_with_a_small_one_within_its_stated_errors(post, engine, monkeypatch):
    post = post if engine == "metropolis" else bc.fit_bayes(MODEL, DATA, engine, seed=1)
    monkeypatch.setattr(large_tables, "_MOST_VALUES", 0)  # so that it takes its fewest draws
    asked = bc.Reliability([1, 3, 6], at=UNITS)
    large, limits = post.summary(asked).iloc[:9], post.intervals(asked, interval="eti").iloc[:9]
    np.testing.assert_allclose(post.estimate(asked).iloc[:9, :2], large[["mean", "mcse"]])
    monkeypatch.undo()
    small = post.summary(bc.Reliability([1, 3, 6], at=UNITS.iloc[:3]))
    assert large.index.equals(small.index)
    assert np.all(np.abs(large["mean"] - small["mean"]) < 4 * large.mcse)
    assert np.all(np.abs(large["median"] - small["median"]) < 4 * 1.26 * small.sd / np.sqrt(1000))
    assert np.all(np.abs(large.sd / small.sd - 1) < 4 / np.sqrt(2 * 1000))
    np.testing.assert_allclose(limits[["lower", "upper"]], large[["eti_lower", "eti_upper"]])
    assert np.all(np.abs(limits.lower - small.eti_lower) < 4 * 2.7 * small.sd / np.sqrt(1000))
    assert np.all((large.ess > 300) & (limits.mcse_lower > 0))
    assert (large.r_hat < 1.02).all() if engine == "metropolis" else large.r_hat.isna().all()


def test_parameters_keep_their_rows_among_those_of_a_large_table(post):
    curves = bc.Reliability([1, 3], at=UNITS)
    for verb in (post.summary, post.intervals):
        together, apart = verb(["shape", curves, "scale"]), [verb(asked) for asked in ("shape", curves, "scale")]
        np.testing.assert_array_equal(together, np.vstack(apart))


def test_a_large_table_sees_chains_that_disagree(post):
    theta = post.sample.theta + 0.3 * np.arange(len(post.sample.theta))[:, None, None] * [0, 1, 0, 0]
    apart = bc.Posterior(post.problem, post.prior, type(post.sample)(theta, True), "idata", 0, {})
    table = apart.summary(bc.Reliability([1, 3], at=UNITS))
    assert table.r_hat.min() > 1.2
    assert table.ess.max() < 200


def test_a_large_table_warns_of_a_mean_that_does_not_exist():
    model = bc.Model("loglogistic", formula="dose", priors={"shape": bc.LogNormal(0, 0.05)})
    post = bc.fit_bayes(
        model, bc.simulate(model, {"shape": 1, "scale": 5, "coef": 1}, "TypeI(9)", UNITS, seed=1), "importance", seed=1
    )
    with pytest.warns(bc.FitWarning, match="other rows may have the same problem"):
        table = post.summary(bc.MeanLife(at=pd.DataFrame({"dose": np.linspace(0, 2, 250)})))
    assert np.isfinite(table.eti_lower).all()
    assert (table.eti_upper == np.inf).all()


def test_one_far_row_in_a_frame_is_an_extrapolation(fit):
    with pytest.warns(bc.FitWarning, match="at dose=40.0, arm=old is an extrapolation"):
        fit.estimate(bc.MeanLife(at=pd.concat([UNITS, pd.DataFrame({"dose": [40.0], "arm": "old"})])))


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        (bc.Reliability([]), "at least one time"),
        (bc.Reliability([1, -2]), "time must be positive"),
        (bc.Reliability([1, np.nan]), "finite number"),
        (bc.Reliability(np.array([1, 2], "timedelta64[ns]")), "finite number"),
        (bc.MeanLife(at=FRAME.iloc[0]), "to_dict"),
        (bc.Reliability(np.ones((2, 2))), "finite number"),
        (bc.Quantile([0.1, 50]), "write 0.5"),
        (bc.MeanLife(at=FRAME[["dose"]]), "no column 'arm'"),
        (bc.MeanLife(at=FRAME.iloc[:0]), "no rows"),
        (bc.MeanLife(at=FRAME.assign(dose=[1, None, 1, 1])), "Row 2 of at=: the covariate dose is missing"),
        (bc.MeanLife(at=FRAME.assign(dose=[1, np.inf, 1, 1])), "Row 2 of at="),
        (bc.MeanLife(at=FRAME.assign(dose="high")), "needs a number for dose"),
        (bc.MeanLife(at=FRAME.assign(arm="odl")), "Did you mean 'old'"),
        (bc.MeanLife(at=pd.concat([FRAME, FRAME.dose], axis=1)), "several columns named 'dose'"),
        (bc.MeanLife(at={"dose": [1, 2], "arm": "old"}), "data frame"),
        (bc.MeanLife(average=True), "rows of a data frame"),
        (bc.MeanLife(at=FRAME, average="yes"), "True or False"),
        (bc.MeanLife(at=FRAME.assign(count=[1, -1, 1, 1]), average=True), "Row 2 of at=: the count"),
        (bc.Parameter("scale", at=FRAME, average=True), "no single value of scale"),
        (bc.Ratio(bc.MeanLife(), FRAME, UNITS), "the same number of rows"),
        (bc.Ratio(bc.MeanLife(at=FRAME), {"amr": "new"}, {"arm": "old"}), "Did you mean 'arm'"),
        (bc.Outlives(FRAME, FRAME), "not a data frame"),
    ],
)
def test_bad_questions_are_refused(fit, quantity, message):
    with pytest.raises(bc.BayesCensError, match=message):
        fit.estimate(quantity)
