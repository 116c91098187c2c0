"""Systems, against the enumeration of their parts' states, quadrature and exact posteriors."""

import pickle
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

import bayes_cens as bc
from tests.support import frozen

TIMES = np.array([0.01, 20, 60, 150, 400])
SEAL = stats.gamma(3, scale=60)


@cache
def fitted(family):
    return bc.fit_mle(family, bc.load_dataset("ball_bearings"))


def life_of(family):
    return frozen(family, **fitted(family).estimates)


def posterior(failures, total_time, seed=1):
    """The rate has the posterior Gamma(failures + 1, total_time + 100)."""
    data = bc.LifeData.from_times([total_time / 10] * 10, [1] * failures + [0] * (10 - failures))
    return bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(1, 100)}), data, "conjugate", seed=seed)


def by_enumeration(works, chances):
    states = product([False, True], repeat=len(chances))
    return sum(
        np.prod([chance if up else 1 - chance for up, chance in zip(state, chances, strict=True)], axis=0)
        for state in states
        if works(state)
    )


def nested():
    a, b = fitted("weibull"), fitted("lognormal")
    members = [a, bc.Part(b, duty=0.5), SEAL, "weibull(shape=0.7, scale=300)", b]
    return bc.Series(bc.Parallel(a, a), bc.KOutOfN(3, members))


def chances_of_nested(t):
    a, b = life_of("weibull"), life_of("lognormal")
    return [a.sf(t)] * 3 + [b.sf(t / 2), SEAL.sf(t), stats.weibull_min(0.7, scale=300).sf(t), b.sf(t)]


def works(state):
    return any(state[:2]) and sum(state[2:]) >= 3


def reliability(t):
    return by_enumeration(works, chances_of_nested(t))


def test_a_nested_system_has_the_enumerated_distribution():
    life, step = nested().distribution(), 1e-5 * TIMES[1:]
    assert life.sf(TIMES) == pytest.approx(reliability(TIMES), rel=1e-9)
    assert life.pdf(TIMES[1:]) == pytest.approx(
        (reliability(TIMES[1:] - step) - reliability(TIMES[1:] + step)) / (2 * step), rel=1e-5
    )
    assert reliability(life.ppf([0.01, 0.5])) == pytest.approx([0.99, 0.5])
    grid = np.linspace(0, 600, 601)
    assert life.mean() == pytest.approx(integrate.simpson(reliability(grid), x=grid), rel=1e-5)


@pytest.mark.parametrize("k", [1, 2, 5, 8, 9])
@pytest.mark.parametrize("are_named_apart", [False, True])
def test_like_parts_are_binomial_in_both_tails(k, are_named_apart):
    parts = [bc.Part("exponential(1)", name=f"{i}" if are_named_apart else None) for i in range(9)]
    life, times = bc.KOutOfN(k, parts).distribution(), np.array([1e-12, 0.3, 40])
    assert life.logcdf(times[:2]) == pytest.approx(stats.binom.logsf(9 - k, 9, -np.expm1(-times[:2])), rel=1e-9)
    assert life.logsf(times[1:]) == pytest.approx(stats.binom.logsf(k - 1, 9, np.exp(-times[1:])), rel=1e-9)
    assert life.mean() == pytest.approx(np.sum(1 / np.arange(k, 10)), rel=1e-6)


def test_cures_and_thresholds_carry_over():
    cured = bc.get_family("cure(exponential)")
    cured = cured.bind(cured.unconstrained({"rate": 1, "fraction": 0.6}))
    assert bc.Parallel(cured, cured).distribution().sf(np.inf) == pytest.approx(1 - 0.6**2)
    assert bc.Parallel(cured, cured).distribution().mean() == np.inf
    late = bc.Series(stats.expon(5), stats.uniform(0, 10)).distribution()
    assert late.ppf([0, 1]).tolist() == pytest.approx([0, 10])
    assert late.mean() == pytest.approx(3.75 + 0.4 + np.exp(-5) / 10, rel=1e-6)


def test_copies_share_their_fits_draws_and_other_fits_do_not():
    """Two copies have twice one rate. Two tests have the sum of two rates, even if they were sampled with one seed."""
    one, other, asked = posterior(2, 900), posterior(2, 900), bc.Hazard(1)
    for system, rate in (
        (bc.Series(one, one), stats.gamma(3, scale=2 / 1000)),
        (bc.Series(one, bc.Series(other)), stats.gamma(6, scale=1 / 1000)),
    ):
        found = rate.cdf(system.intervals(asked, 0.9).to_numpy()[0])
        assert found == pytest.approx([0.05, 0.95], abs=4 * np.sqrt(2 * 0.05 * 0.95 / 4000))


def test_a_part_with_no_failures_beside_an_mle():
    system = bc.Series(posterior(0, 900), fitted("weibull"))
    assert system.distribution().sf(30) == pytest.approx(1000 / 1030 * life_of("weibull").sf(30), abs=0.02)
    with pytest.raises(bc.InputError, match="For a part with no failures, give the result of fit_bayes"):
        bc.Series(bc.weibayes(bc.LifeData.from_times([10, 10], [0, 0]), 2))


@cache
def accelerated():
    table = {"time": [300, 500, 420, 50, 150, 90], "status": [1] * 6, "volts": [10] * 3 + [20] * 3}
    return bc.fit_mle(bc.Model("exponential", formula="inverse_power(volts)"), bc.read(table))


def test_parts_of_one_fit_at_their_own_conditions():
    system = bc.Series(bc.Part(accelerated(), at={"volts": 10}), bc.Part(accelerated(), at={"volts": 20}, duty=0.5))
    assert system.distribution().hazard(1) == pytest.approx(3 / 1220 + 0.5 * 3 / 290)
    with pytest.raises(bc.InputError, match="depends on volts"):
        bc.Series(accelerated())
    with pytest.warns(bc.FitWarning, match="part 1: The answer at volts=0.5 is an extrapolation"):
        bc.Series(bc.Part(accelerated(), at={"volts": 0.5})).summary()


def test_importance_is_the_slope_in_each_parts_reliability():
    table, chances = nested().importance(60), np.array(chances_of_nested(60))
    for row, places in zip(table.itertuples(), [[0, 1, 2], [3], [4], [5], [6]], strict=True):
        step = 1e-6 * np.isin(np.arange(7), places)
        slope = (by_enumeration(works, chances + step) - by_enumeration(works, chances - step)) / 2e-6
        assert (row.copies, row.birnbaum) == pytest.approx((len(places), slope))
        assert row.criticality == pytest.approx(slope * (1 - chances[places[0]]) / (1 - reliability(60)))


def test_the_shares_of_uncertainty_are_those_of_the_rates_variances():
    """Over a short time F is the sum of the rates, whose variances are as 6 / 1000 ** 2 to 6 / 2000 ** 2."""
    system = bc.Series(short=posterior(5, 900), long=posterior(5, 1900), known="exponential(0.1)")
    error = 0.8 * 0.2 * np.sqrt(2 * 3 / 2000)  # a sample variance of Gamma(6) has the relative variance 3 / n
    assert system.importance(0.01).uncertainty_share.tolist() == pytest.approx([0.8, 0.2, 0], abs=4 * error)


def test_a_forecast_and_plots():
    system = nested()
    table = system.forecast(40, fleet={"age": [20], "count": [100]})
    assert table["mean"].item() == pytest.approx(100 * (1 - reliability(60) / reliability(20)))
    (line,) = bc.plots.survival(system).axes[0].lines
    assert line.get_ydata() == pytest.approx(reliability(line.get_xdata()))
    with pytest.raises(bc.InputError, match="A system has no data on units in service"):
        system.forecast(40)


def test_a_saved_system_gives_the_same_answers(tmp_path):
    hot = bc.Part(accelerated(), at={"volts": 15}, duty=0.3, name="hot")
    system = bc.Series(nested(), hot, bc.Parallel(posterior(1, 900), bc.average_models([fitted("weibull")])))
    again = bc.load(system.save(tmp_path / "system.json"))
    assert pickle.loads(pickle.dumps(nested())).distribution().sf(30) == pytest.approx(reliability(30))
    assert again.describe() == system.describe()
    assert again.intervals(bc.Reliability(30)).values == pytest.approx(system.intervals(bc.Reliability(30)).values)


def test_many_parts_with_few_failures_warn():
    rng = np.random.default_rng(1)
    parts = [bc.fit_mle("weibull", bc.LifeData.from_times(100 * rng.weibull(2, 5))) for _ in range(20)]
    with pytest.warns(bc.FitWarning, match="lie mostly on one side of its estimate"):
        bc.Series(*parts).summary(bc.Reliability(5))


def test_refits_that_lie_above_their_estimate_give_limits_that_lie_below():
    scores = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)

    class Biased(bc.Fit):
        def uncertainty(self, size=None):
            return bc.Draws(0.3 + scores[:, None], estimate=[0.0], is_biased=True)

    limits = bc.Series(Biased("exponential", bc.LifeData.from_times([1]))).intervals(bc.Hazard(1), 0.9)
    assert np.log(limits.to_numpy()[0]) == pytest.approx(
        stats.norm.ppf([0.05, 0.95], -0.3), abs=scores[101] - scores[99]
    )


def test_an_mle_from_few_failures_warns():
    few = bc.fit_mle("weibull", bc.LifeData.from_times([20, 50, 70, 100], [1, 1, 1, 0], [1, 1, 1, 20]))
    with pytest.warns(bc.FitWarning) as caught:
        bc.Series(pump=few).summary()
    assert any(str(found.message).startswith("pump: The number of failures is small") for found in caught)


def in_unit(unit):
    return bc.fit_mle("exponential", bc.read({unit: [1, 2, 3]}))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.Series(a=in_unit("hours"), b=in_unit("days")), "a is in hours, b is in days"),
        (lambda: bc.KOutOfN(3, [SEAL, SEAL]), "k must be"),
        (bc.Series, "at least one member"),
        (lambda: bc.Series(bc.Part(SEAL, duty=0)), "duty must be"),
        (lambda: bc.Series("weibull(shape=2)"), "needs a value for each of shape, scale"),
        (lambda: bc.Series(stats.poisson(3)), "A part must be"),
        (lambda: nested().summary(lambda values: values["shape"]), "no parameters of its own"),
        (lambda: bc.residuals(nested()), "needs a single model"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()


def test_a_subsystems_duty_cycle_applies_to_each_of_its_parts():
    fan = "exponential(rate=0.01)"
    system = bc.Series(bc.Part(bc.Parallel(bc.Part(fan, duty=0.8), fan), duty=0.5))
    assert system.distribution().sf(100) == pytest.approx(1 - (1 - np.exp(-0.4)) * (1 - np.exp(-0.5)))
