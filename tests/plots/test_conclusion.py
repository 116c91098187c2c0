"""The report's opening, against closed forms."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens._util.digits import percent, rounded
from bayes_cens.plots.reporting.conclusion import typical_time

TIMES = 1000 * stats.expon.ppf((np.arange(30) + 0.5) / 30)
DATA = bc.read({"Time (h)": TIMES, "status": np.ones(30, int)})


def opening(fit, tmp_path, **options):
    page = bc.plots.report(fit, tmp_path / "report.html", **options).read_text(encoding="utf-8")
    first, _ = page[page.index("<h1>") :].split('<section id="details">')
    text = html.unescape(re.sub("<[^>]*>", " ", first))
    assert not re.search(r"\bbc\.|\w=|\w[(\[]|[a-z]_[a-z]", text), "the first page has code"
    assert ("Every check passes" in text) != ("Read with care" in text)
    return text


def figures(pattern, text):
    return [float(own.replace(",", "")) for own in re.search(pattern.replace("#", r"([\d,.]+)"), text).groups()]


def assert_gives(text, kind, rates, error):
    """From the rate's upper limit, centre and lower limit."""
    life = figures(rf"B10 life, by which 10% of units fail, is # hours \(90% {kind} limits # to #\)", text)
    time, *chance = figures(rf"reliability at # hours is #% \(90% {kind} limits #% to #%\)", text)
    np.testing.assert_allclose(life, -np.log(0.9) / rates[[1, 0, 2]], rtol=error)
    np.testing.assert_allclose(chance, 100 * np.exp(-time * rates[[1, 0, 2]]), rtol=error)


def test_an_mle(tmp_path):
    text = opening(bc.fit_mle("exponential", DATA), tmp_path, prob=0.9, interval="exact")
    upper, lower = stats.gamma(30, scale=1 / TIMES.sum()).ppf([0.95, 0.05])
    assert_gives(text, "confidence", np.array([upper, 1 / TIMES.mean(), lower]), 0.005)  # three digits
    assert all(words in text for words in ("no evidence against the model", "No prior was used", "Every check passes"))


@pytest.mark.parametrize(("shape", "verdict"), [(0.01, "priors hardly matter"), (300, "The priors matter")])
def test_a_posterior(shape, verdict, tmp_path):
    model = bc.Model("exponential", priors={"rate": bc.Gamma(shape, 1000 * shape)})
    text = opening(bc.fit_bayes(model, DATA, "conjugate", seed=1), tmp_path, prob=0.9)
    rates = stats.gamma(30 + shape, scale=1 / (TIMES.sum() + 1000 * shape)).ppf([0.95, 0.5, 0.05])
    error = 0.005 + 4 * 2.1 / np.sqrt(30 * 4000)  # three digits, and four errors of a 5% point of 4,000 draws
    assert_gives(text, "credible", rates, error)
    assert verdict in text


def test_a_model_that_does_not_fit(tmp_path):
    text = opening(bc.fit_mle("exponential", bc.load_dataset("ball_bearings")), tmp_path)
    assert text.index("Read the cautions") < text.index("B10") < text.index("does not fit")


def test_field_data_say_that_the_b10_life_is_beyond_them_or_does_not_exist(tmp_path):
    data = bc.LifeData.from_times([*TIMES, 20_000], [1] * 30 + [0], [1] * 30 + [1000])
    fit = bc.fit_mle("exponential", data)  # the B10 life is 70,000
    text = opening(fit, tmp_path)
    assert "B10 life lies far beyond the times in the data" in text and "70," not in text
    text = opening(fit, tmp_path, of=bc.Quantile(0.1))
    assert "is 70,300" in text and "past the last time in the data" in text
    assert "B10 life does not exist" in opening(bc.fit_mle("cure(exponential)", data), tmp_path)


@pytest.mark.slow
def test_use_conditions_come_first(tmp_path):
    data = bc.LifeData.from_times([*TIMES, *TIMES / 4], covariates=pd.DataFrame({"load": np.repeat([1.0, 2], 30)}))
    fit = bc.fit_mle(bc.Model("exponential", formula="load"), data)
    text = opening(fit, tmp_path, of=bc.MeanLife(at={"load": 1}))
    assert f"At load 1, the mean life is {TIMES.mean():.3g} " in text and "B10" not in text
    text = opening(fit, tmp_path, of=["coef[load]", "reliability(100, load=2)"])
    assert f"coefficient of load is {-np.log(4):.3g} " in text and "At load 2, the reliability at 100 is" in text
    assert "No conditions of use were named" in opening(fit, tmp_path)


@pytest.mark.slow
def test_a_cure_that_may_leave_a_b10_life_says_how_short_it_could_be(tmp_path):
    data = bc.LifeData.from_times([50, 120, 200, 260, 330, 420, 600, 1000], [1] * 7 + [0], [1] * 7 + [73])
    fit = bc.fit_mle("cure(weibull)", data)
    text = opening(fit, tmp_path)
    assert figures(r"could be as short as # ", text) == pytest.approx(
        [fit.intervals(bc.Quantile(0.1)).lower.iloc[0]], rel=0.005
    )
    assert "With only 7 failures" in text


def test_no_failures_are_no_evidence_for_a_model(tmp_path):
    with pytest.warns(bc.FitWarning):
        post = bc.fit_bayes("weibull", bc.LifeData.from_times([100], [0], [20]), "importance", seed=1)
    text = opening(post, tmp_path)
    assert "can say little about whether" in text and "depend mainly on a default prior" in text


def test_rounding_keeps_what_matters():
    assert list(map(percent, (0.87654, 0.999612, 0.00123, 1, 0))) == ["87.7%", "99.961%", "0.12%", "100%", "0%"]
    assert list(map(rounded, (12345.6, 0.00123456, 999.7, np.inf))) == ["12,300", "0.00123", "1,000", "infinity"]
    assert (percent(1 - 1e-9), rounded(4.149e10), rounded(1.234e-5)) == ("over 99.9999%", "41,500,000,000", "0.0000123")
    assert typical_time(bc.LifeData.from_times([5, 1379, 2000], [1, 0, 0], [1, 5, 1])) == 1300
