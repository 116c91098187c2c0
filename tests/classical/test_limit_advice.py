"""What the error advises when a likelihood climbs toward a limiting family."""

import numpy as np
import pytest

import bayes_cens as bc

SHARES = (np.arange(20) + 0.5) / 20


def test_a_falling_hazard_is_named_and_a_cure_is_offered():
    failures = -np.log1p(-SHARES)
    data = bc.LifeData.from_times([*failures, 8], [1] * 20 + [0], [1] * 20 + [15])
    with pytest.raises(bc.NoMaximumError, match="can only rise with age, and in these data the hazard falls") as caught:
        bc.fit_mle("gompertz", data)
    assert f'fit better: "cure(exponential)" ({bc.fit_mle("cure(exponential)", data).aic:.1f})' in str(caught.value)
    assert "Use that fit" not in str(caught.value)


def test_a_rising_hazard_is_named_and_the_weibull_is_offered():
    with pytest.raises(bc.NoMaximumError, match=r'the hazard rises .* fit better: "weibull"'):
        bc.fit_mle("lomax", bc.LifeData.from_times((-np.log1p(-SHARES)) ** (1 / 3)))


def test_the_limit_is_recommended_where_nothing_fits_better():
    with pytest.raises(bc.NoMaximumError, match="Use that fit"):
        bc.fit_mle("lomax", bc.LifeData.from_times(-np.log1p(-SHARES)))


@pytest.mark.parametrize("fit_by", [bc.fit_mps, bc.fit_rank_regression])
def test_advice_at_a_bound_names_only_limits_that_the_method_has(fit_by):
    left_skewed = bc.LifeData.from_times(10 + np.log(-np.log1p(-SHARES)))
    with pytest.warns(bc.FitWarning, match="no standard error"):
        fit = fit_by("threshold(lognormal)", left_skewed)
    with pytest.warns(bc.FitWarning) as caught:  # the fit's warning again, and the bootstrap's
        fit.bootstrap(20)
    advice = " ".join(str(warning.message) for warning in caught)
    assert "bootstrap limits are not valid" in advice
    assert {kind for kind in ("profile", "calibrated") if kind in advice} <= set(fit.fitted.method.intervals)
