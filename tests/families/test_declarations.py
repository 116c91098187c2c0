"""What a lifetime is told about itself: the ends of its support, and arguments that conflict or go unused."""

import numpy as np
import pytest

import bayes_cens as bc
from bayes_cens.lifetimes import ParameterSpec
from tests.outsiders import exponentiated
from tests.support import INF

UP_TO_400 = bc.Family("bounded", ["a"], sf=lambda t, a: (1 - t / 400) ** a, support=(0, 400))
PARETO = bc.Family("pareto", ["a", "least"], sf=lambda t, a, least: (least / t) ** a)
BOTH = {"1.a": 2, "2.a": 2, "2.least": 7}


@pytest.mark.parametrize(
    ("life", "params", "ends"),
    [
        (UP_TO_400, {"a": 2}, [0, 400]),
        (PARETO, {"a": 2, "least": 7}, [7, INF]),
        (bc.Threshold(UP_TO_400), {"a": 2, "threshold": 5}, [5, 405]),
        (bc.Threshold("exponential"), {"rate": 2, "threshold": 0}, [0, INF]),
        (bc.Cure(UP_TO_400), {"a": 2, "fraction": 0.5}, [0, INF]),
        (bc.Cure(UP_TO_400), {"a": 2, "fraction": 1}, [0, 400]),
        (bc.Mixture(UP_TO_400, PARETO), BOTH | {"1.weight": 0.5}, [0, INF]),
        (bc.Competing({"1": UP_TO_400, "2": PARETO}), BOTH, [0, 400]),
    ],
)
def test_the_quantiles_at_0_and_1_are_the_least_and_greatest_lives(life, params, ends):
    assert life.quantile([0, 1], **params).tolist() == pytest.approx(ends, abs=0, rel=1e-12)


def test_a_wrapper_keeps_a_declared_end_unless_it_moves_it():
    kept = exponentiated(UP_TO_400)
    assert kept.quantile([0.25, 1], a=1, exponent=2).tolist() == pytest.approx([200, 400])
    assert bc.check_family(kept).problems == []
    doubled = bc.Wrapper("doubled", UP_TO_400, [ParameterSpec("k")], log_sf=lambda t, life, k: k * life.log_sf(t / 2))
    assert doubled.log_sf(600, a=1, k=1) == pytest.approx(np.log(1 / 4))


def test_a_formula_with_its_parameters_in_another_order_warns():
    with pytest.warns(UserWarning, match=r"sf takes \(scale, shape\), but must take .* in the order \(shape, scale"):
        bc.Family("swapped", ["shape", "scale"], sf=lambda t, scale, shape: np.exp(-((t / scale) ** shape)))


def test_arguments_that_would_go_unused():
    def sf(t, rate):
        return np.exp(-rate * t)

    with pytest.raises(bc.InputError, match="both real= and bounds="):
        bc.Family("own", ["rate"], sf=sf, real=["rate"], bounds={"rate": (0, 1)})
    with pytest.raises(bc.InputError, match="hazard is not used"):
        bc.Family("own", ["rate"], sf=sf, pdf=lambda t, rate: rate * sf(t, rate), hazard=lambda t, rate: rate)
    with pytest.warns(UserWarning, match="prior_sd= has no effect"):
        bc.Family("own", ["rate"], sf=sf, prior_sd=0.3)


def test_check_family_takes_one_dict_of_params():
    wrong = bc.Family("wrong", ["rate"], log_sf=lambda t, rate: -rate * t, mean=lambda rate: rate)
    assert bc.check_family(wrong, {"rate": 1}).ok
    assert "gives 0.5 (at rate=2)" in bc.check_family(wrong, {"rate": 2}).problems[0]


def test_shared_may_be_none_as_in_a_model():
    assert bc.Mixture("weibull", "weibull", shared=None) == bc.Mixture("weibull", "weibull")
