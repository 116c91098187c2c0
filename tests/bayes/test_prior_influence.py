"""A fit says so when a default prior decides its limits, and only then."""

import numpy as np
import pandas as pd
import pytest

import bayes_cens as bc
from tests.support import INF, own_weibull, rows

EMPTY_LEVEL = rows((2, 2, 1), (3, 3, 1), (5, 5, 1), (6, 6, 1), (8, 8, 1), (9, INF, 20)).replace(
    covariates=pd.DataFrame({"hot": [1, 1, 1, 1, 1, 0]})
)
# Each with a prior much wider than the default that is blamed.
DECIDED = {
    "no failures": (bc.Model("weibull", fixed={"shape": 2}), rows((9, INF, 20)), "scale", bc.LogNormal(2, 30)),
    "one failure": (bc.Model("weibull"), rows((9, 9, 1), (9, INF, 20)), "shape", bc.LogNormal(0, 5)),
    "one interval": (bc.Model(own_weibull()), rows((2, 5, 7), (5, INF, 3)), "shape", bc.LogUniform(0.05, 1e5)),
    "one early interval": (bc.Model("gamma"), rows((2, 5, 70), (5, INF, 200)), "shape", bc.LogNormal(11, 1)),
    "a ridge": (bc.Model("lomax"), bc.load_dataset("ball_bearings"), "shape", bc.LogNormal(0, 5)),
    "a level with no failures": (bc.Model("weibull", formula="hot"), EMPTY_LEVEL, "coef[hot]", bc.Normal(0, 500)),
    "the conjugate prior": (bc.Model("exponential"), rows((9, INF, 20)), "rate", bc.Gamma(0.05, 0.01)),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
@pytest.mark.parametrize("case", DECIDED)
@pytest.mark.parametrize("method", ["importance", "nuts"])
def test_limits_that_a_wider_prior_moves_are_called_out(case, method):
    model, data, name, wider = DECIDED[case]
    with pytest.warns(bc.FitWarning, match="The default prior for .* strongly affects the credible limits"):
        posts = [bc.fit_bayes(model, data, method, seed=seed) for seed in range(1, 6)]
    # For the empty level the statistic is about 2.9 with a Monte Carlo error of 0.3, and the limit is 2.5. One run in
    # fifteen falls short, and which one depends on the processor. So judge the median of five.
    post = sorted(posts, key=lambda post: post.diagnostics.value["pull of default priors"])[2]
    assert name in next(message for message in post.warnings if "default" in message).partition("strongly affects")[0]
    assert "all pass" not in repr(post)
    other, ends = (
        bc.fit_bayes(model.with_priors({name: wider}), data, "importance", seed=1),
        post.intervals(prob=0.95, interval="eti"),
    )
    values = other.draws()[name]
    assert max(other.weights @ (values < ends.lower[name]), other.weights @ (values > ends.upper[name])) > 2.5 * 0.025


@pytest.mark.parametrize(
    ("shape", "scheme", "units"), [(0.4, "TypeII(8)", 200), (400, "TypeII(3)", 5), (2, "TypeI(0.1)", 1500)]
)
def test_limits_that_the_data_decide_pass(shape, scheme, units):
    for seed in range(10):
        data = bc.simulate("weibull", {"shape": shape, "scale": 1}, scheme, units, seed=seed)
        assert bc.fit_bayes("weibull", data, "importance", seed=1).diagnostics.ok["pull of default priors"]


def test_only_the_group_at_fault_is_named():
    data = rows(*((t, t, 1, "A") for t in np.arange(1.0, 9)), (5, INF, 4, "B"))
    with pytest.warns(bc.FitWarning, match=r"for rate\[B\] strongly affects the credible limits of rate\[B\]:"):
        bc.fit_bayes("exponential", data, "conjugate", seed=1)


def test_a_users_own_priors_are_not_judged():
    model = bc.Model("weibull", priors={"shape": bc.Gamma(8, 4), "scale": bc.LogNormal(3, 1)})
    assert (
        "pull of default priors" not in bc.fit_bayes(model, rows((9, INF, 20)), "importance", seed=1).diagnostics.index
    )


def test_a_hierarchys_default_centre_is_judged():
    data = rows(*((9, INF, 20, label) for label in "ABC"))
    with pytest.warns(bc.FitWarning, match="default prior for rate_centre"):
        bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Pooled()}), data, "importance", seed=1)


def test_power_scaling_sees_no_conflict_with_a_default():
    data = rows((3, 3, 1), (6, 6, 1), (8, 8, 1), (9, 9, 1), (10, INF, 500))
    table = bc.power_scaling(bc.fit_bayes("weibull", data, "importance", seed=1), ["scale", bc.Reliability(10)])
    assert table.prior_z.abs().max() > 1.75  # the data do lie on its flank
    assert "prior and data conflict" not in table.verdict.tolist()


def test_text_names_the_check_in_plain_words_and_the_table_keeps_its_released_label():
    post = bc.fit_bayes("weibull", bc.load_dataset("ball_bearings"), "importance", seed=1)
    assert post.diagnostics.ok["pull of default priors"]
    for text in (str(post), post.methods()):
        assert "influence of the default priors 1" in text
        assert "pull of" not in text
