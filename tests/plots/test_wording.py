import pytest

import bayes_cens as bc
from bayes_cens.plots.wording import lifetime_in_words


@pytest.mark.parametrize(
    ("lifetime", "words"),
    [
        ("lognormal", "lognormal"),
        ("genexp", "generalized exponential"),
        ("repairable(weibull, repair=kijima2)", "Weibull with Kijima type II repair"),
        ("competing(a=weibull, b=weibull)", "2 competing Weibull modes"),
        ("competing(a=weibull, b=lognormal, c=weibull)", "3 competing Weibull and lognormal modes"),
        ("mixture(weibull, weibull)", "mixture of 2 Weibull components"),
        ("cure(threshold(weibull))", "Weibull with a threshold with a fraction that never fails"),
        ("piecewise(4)", "piecewise constant hazard"),
        ("spline(knots=2, scale=odds)", "spline for the log odds"),
    ],
)
def test_a_lifetime_is_named_in_words(lifetime, words):
    assert lifetime_in_words(bc.get_family(lifetime)) == words
