"""A kind of fit that the package has never heard of is summarised, plotted, forecast and planned from, unchanged."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_cens as bc

DATA = bc.simulate("weibull", {"shape": 1.8, "scale": 100}, bc.TypeI(60), 80, seed=3)
N_DRAWS = 4000


class Average(bc.Fit):
    """Two posteriors of different families, stacked. Each draw is a mixture with all its weight on one of them."""

    centre = "averaged median"

    def __init__(self, first, second, weight):
        super().__init__(bc.Mixture(first.model.family, second.model.family), first.data)
        self.parts, self.weight = (first, second), weight
        self.warnings = (*first.warnings, *second.warnings)

    def uncertainty(self, size=None):
        both = np.hstack([part.uncertainty().resampled(N_DRAWS).theta for part in self.parts])
        theta = np.vstack([np.column_stack([both, np.full(N_DRAWS, logit)]) for logit in (50.0, -50.0)])
        return bc.Draws(theta, np.repeat([self.weight, 1 - self.weight], N_DRAWS), source="stacked draws")


class LargeSample(bc.Fit):
    """A point estimate with draws about it."""

    def uncertainty(self, size=None):
        estimate = np.log([self.data.failures / self.data.lower.dot(self.data.count)])
        errors = stats.norm.ppf((np.arange(2000) + 0.5) / 2000) / np.sqrt(self.data.failures)
        return bc.Draws(estimate + errors[:, None], estimate=estimate, warnings=getattr(self, "doubts", ()))


@pytest.fixture(scope="module")
def average():
    return Average(*(bc.fit_bayes(family, DATA, "importance", seed=1) for family in ("weibull", "lognormal")), 0.3)


@pytest.fixture(scope="module")
def laws(average):
    """SciPy's distribution at each draw of each part, with the part's weight."""
    (shape, scale), (mu, log_sigma) = (part.uncertainty().resampled(N_DRAWS).theta.T for part in average.parts)
    weibull = stats.weibull_min(np.exp(shape), scale=np.exp(scale))
    return [(0.3, weibull), (0.7, stats.lognorm(np.exp(log_sigma), scale=np.exp(mu)))]


def test_every_kind_of_fit_is_a_fit(average):
    fits = [bc.fit_mle("weibull", DATA), bc.fit_mps("weibull", DATA), *average.parts, average]
    assert all(isinstance(fit, bc.Fit) for fit in fits)
    assert not isinstance(DATA, bc.Fit)


def test_its_limits_are_the_quantiles_of_the_stacked_draws(average, laws):
    table = average.summary(bc.Quantile([0.01, 0.9]), 0.9)
    for p, row in zip([0.01, 0.9], table.to_numpy(), strict=True):
        below = [sum(weight * np.mean(law.ppf(p) <= value) for weight, law in laws) for value in row]
        np.testing.assert_allclose(below, [0.5, 0.05, 0.95], atol=0.01)  # a resampled draw may stand several times
    assert average.bound(bc.Quantile(0.9), 0.95).item() == table.lower.iloc[1]


def test_its_distribution_is_the_mixture_of_its_parts(average, laws):
    def cdf(time):
        return sum(weight * law.cdf(time).mean() for weight, law in laws)

    assert average.distribution().cdf(150) == pytest.approx(cdf(150), rel=1e-9)
    median = optimize.brentq(lambda time: cdf(time) - 0.5, 1, 1e4)
    assert average.predict_life()["median"].item() == pytest.approx(median, rel=1e-7)


def test_its_forecast_averages_over_its_parts(average, laws):
    chances = [(weight, 1 - law.sf(110) / law.sf(60)) for weight, law in laws]
    mean = sum(weight * chance.mean() for weight, chance in chances)
    sd = np.sqrt(sum(weight * np.mean((chance - mean) ** 2) for weight, chance in chances))
    row = average.forecast(50).iloc[0]
    assert row["mean"] / DATA.censored == pytest.approx(mean, abs=4 * sd / np.sqrt(N_DRAWS))
    assert row.lower < row["mean"] < row.upper
    assert average.forecast(50).attrs["how"] == "4,000 stacked draws"


def test_its_plotted_band_is_its_summary(average):
    figure = bc.plots.survival(average, 0.9)
    times, centre = figure.axes[0].lines[0].get_data()
    expected = average.summary(bc.Reliability(times[-1]), 0.9).iloc[0]
    error = (expected.upper - expected.lower) / 3.29 * 1.26 / np.sqrt(2000)  # of the median of a band's 2,000 draws
    assert centre[-1] == pytest.approx(expected.estimate, abs=4 * error)
    assert "averaged median" in figure.get_suptitle()


@pytest.mark.parametrize("draw", [bc.plots.hazard, bc.plots.density, bc.plots.probability, bc.plots.residuals])
def test_the_other_figures_of_a_lifetime_take_it(average, draw):
    assert draw(average).axes[0].has_data()


def test_it_is_printed_and_reported(average, tmp_path):
    assert "Average: 8,000 stacked draws" in repr(average)
    page = bc.plots.report(average, tmp_path / "report.html", of=bc.Reliability([30, 60])).read_text(encoding="utf-8")
    assert "The reliability at 60 is" in page
    assert "reliability(30)" in page
    assert "could not" not in page


def test_a_point_estimate_gives_answers_at_its_estimate():
    fit, mle = LargeSample("exponential", DATA), bc.fit_mle("exponential", DATA)
    np.testing.assert_allclose(
        fit.summary(bc.MeanLife()).iloc[0], mle.summary(bc.MeanLife(), interval="wald-log").iloc[0, [0, 2, 3]], 2e-3
    )
    assert fit.estimate().estimate.item() == pytest.approx(mle.estimates["rate"])
    assert fit.distribution().mean() == pytest.approx(1 / mle.estimates["rate"])
    assert fit.forecast(40)["mean"].item() == pytest.approx(mle.forecast(40)["mean"].item())
    plans = [bc.optimal_inspections(known, units=50, inspections=2).times for known in (fit, mle)]
    np.testing.assert_allclose(*plans)


@pytest.mark.parametrize("verb", [lambda fit: fit.summary(), lambda fit: fit.forecast(5), bc.plots.survival])
@pytest.mark.parametrize("where", ["warnings", "doubts"])
def test_its_warnings_and_those_of_its_draws_are_repeated(verb, where):
    fit = LargeSample("exponential", DATA)
    setattr(fit, where, ("Do not trust this.",))
    with pytest.warns(bc.FitWarning, match="Do not trust this"):
        verb(fit)


def test_what_it_cannot_do_or_does_wrongly_gets_a_clear_error():
    with pytest.raises(bc.InputError, match="cannot be fitted again"):
        bc.backtest(LargeSample("exponential", DATA), 20)
    with pytest.raises(bc.InputError, match=r"a column for each of \['shape', 'scale'\]"):
        LargeSample("weibull", DATA).summary()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"theta": [1.0, 2.0]}, "a row for each draw"),
        ({"theta": [[np.nan]]}, "not a number"),
        ({"theta": [[1.0]], "weights": [-1]}, "none negative"),
        ({"theta": [[1.0]], "weights": [1, 1]}, "for each draw"),
        ({"theta": [[1.0]], "is_biased": True}, "need the estimate"),
        ({"theta": [[1.0]], "estimate": [1.0, 2.0]}, "estimate must"),
    ],
)
def test_bad_draws_are_refused(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Draws(**arguments)
