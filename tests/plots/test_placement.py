"""The arguments `ax`, `xlim` and `ylim` of every plot; and what a fit and a sweep show first."""

import doctest
import inspect
import re
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import bayes_cens as bc

PLOTS = sorted(set(bc.plots.__all__) - {"report"})
QUICK = ["survival", "events", "posterior", "forest", "importance"]


def as_in_its_example(name, monkeypatch):
    """The plot, with the arguments that its docstring's example gives it."""
    plot, calls, names = getattr(bc.plots, name), [], {}
    with monkeypatch.context() as patched:
        patched.setattr(bc.plots, name, lambda *args, **kwargs: calls.append(partial(plot, *args, **kwargs)))
        for example in doctest.DocTestParser().get_examples(plot.__doc__):
            exec(example.source, names)
            if calls:
                return calls[0]
    raise AssertionError(f"The example of {name} does not call it.")


def drawn_on(axes):
    return [np.asarray(line.get_xydata(), float) for line in axes.lines], len(axes.collections), len(axes.patches)


def test_every_plot_declares_the_arguments():
    for name in PLOTS:
        assert {"ax", "xlim", "ylim"} <= set(inspect.signature(getattr(bc.plots, name)).parameters)


@pytest.mark.parametrize("name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in PLOTS])
def test_a_plot_draws_the_same_on_given_axes(name, monkeypatch):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        plot = as_in_its_example(name, monkeypatch)
        own, figure = plot().axes, Figure(figsize=(7, 5))
        *given, other = figure.subplots(len(own) + 1, squeeze=False).ravel()
        assert plot(ax=given, xlim=(0.5, 2)) is figure
    for expected, found in zip(own, given, strict=True):
        np.testing.assert_equal(drawn_on(found), drawn_on(expected))
        assert found.get_xlim() == (0.5, 2)
    assert (other.has_data(), figure.get_size_inches().tolist(), figure.get_suptitle()) == (False, [7, 5], "")
    figure.draw_without_rendering()
    assert not plt.get_fignums()


@pytest.fixture(scope="module")
def fit():
    return bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))


def test_one_end_of_an_axis_and_the_title_and_legend_of_given_axes(fit):
    axes, usual = Figure().subplots(), bc.plots.survival(fit)
    bc.plots.survival(fit, ax=axes, xlim=(None, 60))
    assert axes.get_xlim() == (usual.axes[0].get_xlim()[0], 60)
    assert axes.get_title().split() == usual.get_suptitle().split()
    assert len(axes.get_legend().texts) == len(usual.legends[0].texts)


def test_ylim_is_in_probabilities_on_probability_paper(fit):
    (axes,) = bc.plots.probability(fit, ylim=(0.001, 0.5)).axes
    assert axes.get_ylim() == pytest.approx(np.log(-np.log([0.999, 0.5])))
    assert "0.1%" in [label.get_text() for label in axes.get_yticklabels()]


@pytest.mark.parametrize("plot", [bc.plots.hazard, bc.plots.density])
def test_given_axes_may_hold_the_users_own_shapes(plot, fit):
    axes = Figure().subplots()
    axes.axvspan(20, 40)
    assert plot(fit, ax=axes).axes[0].get_ylim() == plot(fit).axes[0].get_ylim()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ax": Figure()}, "ax must be Matplotlib axes"),
        ({"ax": Figure().subplots(2)}, "This figure has 1 panel, and ax= has 2"),
        ({"xlim": 100}, "xlim must be a pair"),
        ({"xlim": (0, 100)}, "log scale"),
        ({"ylim": (1, 99)}, "takes probabilities"),
    ],
)
def test_bad_arguments(fit, arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.plots.probability(fit, **arguments)


def test_the_title_names_the_scheme_in_words():
    title = bc.plots.events(bc.load_dataset("appliances_scheme1")).get_suptitle()
    assert title == "Failures and removals, under progressive Type-II censoring"


def test_a_sweep_marks_medians_where_the_mean_does_not_exist():
    """With one failure and a prior of shape 0.5 or less, the mean life is inverse gamma, and has no variance."""
    data = bc.LifeData.from_times([5, 10], [1, 0])
    post = bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(0.5, 1)}), data, "conjugate", seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        sweep = bc.prior_sensitivity(post, {"other": {"rate": bc.Gamma(0.4, 2)}}, of=["rate", bc.MeanLife()])
    rates, lives = bc.plots.sensitivity(sweep).axes
    for axes, name, column in ((rates, "rate", "mean"), (lives, "mean_life", "median")):
        marked = sorted(x for line in axes.lines for x in line.get_xdata())
        assert marked == sorted(sweep.table[column][sweep.table.quantity == name])


def test_a_notebook_shows_a_fits_main_table_first(fit):
    post = bc.fit_bayes("weibull", fit.data, "importance", seed=1)
    for shown in (fit, post):
        html = shown._repr_html_()
        assert html.index("<table") < html.index("Data (")
    headings = re.findall(r"<th>(\w+)</th>", html)
    assert headings.index("median") < headings.index("mcse")
    assert list(post.summary())[-1] == "median"
