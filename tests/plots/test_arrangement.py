"""Axes carry the data's time unit, and groups keep their order, colours and places."""

import numpy as np
import pandas as pd
import pytest

import bayes_cens as bc
from bayes_cens import plots
from bayes_cens.plots import style
from bayes_cens.plots.inference import arrangement
from tests.plots.test_plots import assert_tidy

GROUPS = ("new", "old", "mid")  # not in the alphabet's order
_RNG = np.random.default_rng(1)
_HOURS = np.repeat([150, 60, 100], 25) * _RNG.weibull(2, 75)
TABLE = pd.DataFrame({"hours": np.minimum(_HOURS, 110), "failed": 1 * (_HOURS < 110), "group": np.repeat(GROUPS, 25)})
DATA = bc.read(TABLE, groups=GROUPS)


@pytest.fixture(scope="module")
def fit():
    return bc.fit_mle("weibull", DATA, "em")


@pytest.fixture(scope="module")
def post():
    return bc.fit_bayes("weibull", DATA, "importance", seed=1)


def grid(figure, label=lambda ax: ax.get_xlabel()):
    """The panels' labels, row by row."""
    rows, columns, *_ = figure.axes[0].get_subplotspec().get_geometry()
    found = np.full((rows, columns), None)
    for ax in figure.axes:
        found[ax.get_subplotspec().rowspan.start, ax.get_subplotspec().colspan.start] = label(ax)
    return found.tolist()


def labels(figure):
    return {text for ax in figure.axes for text in (ax.get_xlabel(), ax.get_ylabel())}


def test_a_label_takes_the_unit_or_its_inverse():
    assert [style.in_unit("x", "hours", power) for power in (1, -1, 0, 2)] == ["x (hours)", "x (per hour)", "x", "x"]
    assert (style.in_unit("x", "km", -1), style.in_unit("x", None)) == ("x (per km)", "x")


def test_time_axes_carry_the_unit(fit, post):
    assert labels(plots.hazard(post)) == {"time (hours)", "hazard (per hour)"}
    assert labels(plots.density(post)) == {"time (hours)", "density (per hour)"}
    choice = bc.choose_family(DATA, ["weibull", "gamma"])
    for figure in (plots.events(DATA), plots.survival(post), plots.probability(post), plots.families(choice)):
        assert "time (hours)" in labels(figure)
    assert "fitted median life (hours)" in labels(plots.residuals(fit))
    plan = bc.optimal_plan(fit, units=8, failures=4, group="new")
    assert "expected duration (hours)" in labels(plots.plan(plan))
    show = bc.demonstration_plan(fit, mean_life=100, units=9, group="new")
    assert "true mean life (hours)" in labels(plots.demonstration(show))
    assert "time" in labels(plots.events(bc.load_dataset("jute")))


@pytest.mark.slow
def test_life_against_stress_and_incidence_carry_the_unit():
    table = TABLE.drop(columns="group").assign(load=np.repeat([1, 3, 2], 25))
    post = bc.fit_bayes(bc.Model("weibull", formula="load"), bc.read(table), "importance", seed=1)
    assert labels(plots.life_stress(post, {"load": 0.5}, p=0.1)) == {"load", "life (hours)"}
    table = TABLE.assign(cause=np.where(TABLE.failed, np.resize(["a", "b"], 75), None))
    data = bc.read(table.replace({"group": {"new": "$\\nonsense$"}}))
    figure = plots.incidence(bc.fit_bayes(bc.Competing("exponential"), data, "importance", seed=1))
    assert "time (hours)" in labels(figure)
    assert_tidy("a label that is no formula", figure)


def test_only_times_and_rates_take_the_unit():
    data = bc.read(TABLE.drop(columns="group"))
    of = ["shape", "rate", bc.Quantile(0.1), bc.MeanLife(), bc.Hazard(50), bc.Reliability(50)]
    assert grid(plots.prior_posterior(bc.fit_bayes("gamma", data, "importance", seed=1), of)) == [
        ["shape", "rate (per hour)", "quantile(0.1) (hours)"],
        ["mean_life (hours)", "hazard(50) (per hour)", "reliability(50)"],
    ]
    assert grid(plots.profiles(bc.fit_mle("lognormal", data))) == [["mu", "sigma"]]
    ratio = bc.Ratio(bc.Quantile(0.5), "new", "old")
    assert "hours" not in plots.profiles(bc.fit_mle("exponential", DATA), ratio).axes[0].get_xlabel()


def test_a_sweep_of_priors_carries_the_unit():
    post = bc.fit_bayes("gamma", bc.read(TABLE.drop(columns="group")), "importance", seed=1)
    sweep = bc.prior_sensitivity(post, {"wear": {"shape": bc.Gamma(4, 2)}}, of=["shape", "rate", bc.Quantile(0.1)])
    assert grid(plots.sensitivity(sweep)) == [["shape", "rate (per hour)", "quantile(0.1) (hours)"]]


def test_a_forecast_has_the_unit_of_its_table_and_the_datas_order(post):
    table = post.forecast([10, 20], by="group", seed=1)
    figure = plots.forecast(table)
    assert "time from now (hours)" in labels(figure)
    assert [ax.get_title() for ax in figure.axes] == ["all", *GROUPS]


def test_each_group_has_a_row_and_each_parameter_a_column(fit, post):
    rows = [[f"shape[{group}]", f"scale[{group}] (hours)"] for group in GROUPS]
    for figure in (plots.profiles(fit), plots.prior_posterior(post), plots.engines([post])):
        assert grid(figure) == rows
    for draw in (plots.posterior, plots.rank):
        figure = draw(post)
        assert grid(figure, lambda ax: ax.get_title()) == rows
        assert_tidy(draw.__name__, figure)
    assert grid(plots.em_path(fit), lambda ax: ax.get_ylabel()) == [["log-likelihood", None], *rows]
    assert grid(plots.prior_posterior(post, [bc.Reliability(50), "shape"])) == [
        [f"reliability(50)[{group}]", f"shape[{group}]"] for group in GROUPS
    ]


def test_a_fixed_parameter_leaves_a_gap_and_a_shared_one_comes_last():
    fit = bc.fit_mle(bc.Model("weibull", fixed={"shape[old]": 2}), DATA)
    assert grid(plots.profiles(fit))[1] == [None, "scale[old] (hours)"]
    post = bc.fit_bayes(bc.Model("weibull", shared="shape"), DATA, "importance", seed=1)
    assert grid(plots.posterior(post, ["scale", bc.Reliability(50), "shape"]), lambda ax: ax.get_title()) == [
        *([f"scale[{group}] (hours)", f"reliability(50)[{group}]"] for group in GROUPS),
        ["shape", None],
    ]


def test_columns_keep_their_order_when_the_first_group_lacks_one_and_turn_when_they_are_many():
    assert arrangement.places([("A", "scale"), ("B", "shape"), ("B", "scale")]) == [(0, 1), (1, 0), (1, 1)]
    keys = [(group, kind) for group in "AB" for kind in range(5)]
    assert arrangement.places(keys) == [(kind, group) for group in range(2) for kind in range(5)]


def test_a_predictive_check_shows_the_same_statistics_for_each_group(post):
    figure = plots.predictive(bc.predictive_check(post, 200, seed=1))
    first, *others = grid(figure)
    assert others == [first, first]
    assert first[0] == "time (hours)"
    assert all(label.endswith("(hours)") for label in first if "failure " in label + " ")
    assert [row[0] for row in grid(figure, lambda ax: ax.get_title())] == list(GROUPS)


@pytest.mark.parametrize("draw", [plots.survival, plots.hazard, plots.probability])
def test_a_group_keeps_its_colour_and_place_whichever_others_are_drawn(post, draw):
    def colours(group):
        legend = draw(post, group=group).legends[0]
        entries = zip(legend.get_texts(), legend.legend_handles, strict=True)
        return [(label, handle.get_color()) for text, handle in entries if (label := text.get_text().strip()) in GROUPS]

    everyone = list(zip(GROUPS, style.COLOURS, strict=False))
    assert colours(None) == everyone
    assert colours(["mid", "old"]) == everyone[1:]
