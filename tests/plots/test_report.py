"""The report's requirement, included results, cautions and kinds of fit."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.plots.reporting import markup
from bayes_cens.plots.reporting.cautions import plain
from bayes_cens.plots.reporting.figures import figures as report_figures
from bayes_cens.plots.reporting.markup import rendered
from bayes_cens.plots.reporting.questions import Question
from bayes_cens.plots.reporting.words import words_for
from tests.cli.conftest import run  # noqa: F401

from .test_conclusion import DATA, TIMES, figures, opening

pytestmark = pytest.mark.filterwarnings("ignore::bayes_cens.FitWarning")
FIT = bc.fit_mle("exponential", DATA)
LEAST_MEAN = TIMES.sum() / stats.gamma(30).ppf(0.95)  # 750.0; the two-sided limit is 712, and the estimate 988


@pytest.fixture(autouse=True)
def _without_pixels(monkeypatch):
    """The figures are made, but only counted: to rasterise them takes most of a report's time."""
    as_html = markup._html
    monkeypatch.setattr(markup, "_html", lambda item: "<img>" if hasattr(item, "savefig") else as_html(item))


def whole(tmp_path):
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Not shown" not in page
    return page


@pytest.mark.parametrize(
    ("requirement", "words"),
    [(730, "The requirement is met"), (800, "more data might demonstrate it"), (1100, "misses the requirement too")],
)
def test_a_requirement_is_judged_by_the_one_sided_bound(requirement, words, tmp_path):
    text = opening(FIT, tmp_path, of="mean_life", requirement=requirement, interval="exact")
    assert words in text and ("The requirement is not met" in text) == (requirement > LEAST_MEAN)
    assert f"it is at least {LEAST_MEAN:.3g} hours" in text
    assert "B10" not in text


def test_a_hazard_is_bounded_above_with_digits_that_show_a_near_miss(tmp_path):
    text = opening(FIT, tmp_path, of=bc.Hazard(10), requirement=0.00133, interval="exact")
    assert "not met" in text and "must be at most 0.00133 per hour" in text
    assert f"it is at most {1 / LEAST_MEAN:.4g} per hour" in text


def test_a_requirement_must_be_met_in_every_group(tmp_path):
    data = bc.LifeData.from_times([*TIMES, *TIMES / 4], group=["A"] * 30 + ["B"] * 30)
    text = opening(bc.fit_mle("exponential", data), tmp_path, of=bc.MeanLife(), requirement=500)
    assert "met in only 1 of 2 cases" in text and "For B, the mean life must be at least 500: not met" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"requirement": 5}, "needs the quantity"),
        ({"of": bc.Reliability(5), "requirement": 99}, "0.99 for 99%"),
        ({"of": "rate", "requirement": 1}, "side='upper'"),
        ({"include": FIT.summary()}, "none of them"),
        ({"notes": [1]}, "takes text"),
    ],
)
def test_unclear_options_are_refused(options, message, tmp_path):
    with pytest.raises(bc.InputError, match=message):
        bc.plots.report(FIT, tmp_path / "report.html", **options)


def test_the_users_text_is_escaped(tmp_path):
    plan = bc.optimal_replacement(FIT, planned=1, unplanned=5)
    options = {"title": "<u>A</u>", "notes": ["<u>B", "C & D"], "include": {"<u>E": plan}}
    text = opening(FIT, tmp_path, of={"<u>F": bc.MeanLife()}, **options)
    assert all(words in text for words in ("<u>A</u>", "<u>B", "C & D", "<u>E: If a planned", "<u>F", "does not pay"))
    assert "<u>" not in whole(tmp_path)


def test_the_dominant_mode_and_the_gain_from_removing_it(tmp_path):
    data = bc.read({"hours": TIMES, "cause": ["wear", "wear", "shock"] * 10})
    text = opening(bc.fit_mle(bc.Competing("exponential"), data), tmp_path, of=bc.MeanLife())
    assert "dominant failure mode is wear. Its share of the failures is 66.7%" in text
    gain = figures("change the mean life from # hours to # hours", text)
    assert gain == pytest.approx([TIMES.sum() / 30, TIMES.sum() / 10], rel=0.005)


def test_a_forecast_brings_its_total_and_its_warnings(tmp_path):
    data = bc.read({"hours": [*TIMES, 500], "status": [1] * 30 + [0], "count": [1] * 30 + [40]})
    fit = bc.fit_mle("exponential", data)
    with pytest.warns(bc.FitWarning) as caught:
        table = fit.forecast([100, 50_000], draws=200, seed=1)
    text = opening(fit, tmp_path, include=[table, bc.choose_family(data, ["exponential", "weibull"])])
    assert "The forecast is 40 failures in the next 50,000 hours" in text and "Of 2 models compared" in text
    assert str(caught[-1].message).partition(". ")[0] in text


def test_there_is_one_verdict_on_the_priors(tmp_path):
    model = bc.Model("exponential", priors={"rate": bc.Gamma(0.01, 10)})
    post = bc.fit_bayes(model, DATA, "conjugate", seed=1)
    assert bc.power_scaling(post).verdict.tolist() == ["the data determine it"]
    sweep = bc.prior_sensitivity(post, {"firm": {"rate": bc.Gamma(300, 100_000)}}, of=bc.MeanLife())
    point = bc.tipping_point(post, bc.MeanLife(), 1000, grid={"rate": {"rate": [10, 30_000]}})
    comparison = bc.compare_models({"constant": post, "wear": "rayleigh"}, seed=1)
    text = opening(post, tmp_path, include=[sweep, point, comparison])
    assert text.count("The priors") == 1 and "The priors matter: the other priors" in text
    assert figures("is met only where the rate of the prior on rate is from # to", text) == pytest.approx(
        [point.value], rel=0.005
    )
    assert "constant fits best. The others are clearly worse" in text
    assert "hardly matter" not in whole(tmp_path) and "the data determine" not in whole(tmp_path)


def test_a_system_names_its_critical_part(tmp_path):
    system = bc.Series(pump="exponential(rate=0.004)", valve=FIT)
    text = opening(system, tmp_path, of=bc.Reliability(100))
    assert f"at 100 hours is {100 * np.exp(-0.4 - 100 / TIMES.mean()):.1f}%" in text
    assert "matters most is pump" in text and "More data on valve" in text
    assert "birnbaum" in whole(tmp_path)


def test_a_model_average_shows_each_model(tmp_path):
    average = bc.average_models(bc.choose_family(DATA, ["exponential", "weibull"]))
    assert "average of 2 models" in opening(average, tmp_path, of=bc.Quantile(0.5))
    assert whole(tmp_path).count("<img>") == 5  # survival, events, probability, hazard, and the models side by side


@pytest.mark.parametrize("volts", [[5, 7], np.linspace(5, 7, 50)])
def test_the_first_figure_is_at_the_conditions_of_a_data_frame_and_has_no_code(volts):
    hours = np.random.default_rng(1).exponential([1000] * 30 + [250] * 30)
    data = bc.read({"hours": hours, "status": [1] * 60, "volts": [10] * 30 + [20] * 30})
    fit = bc.fit_mle(bc.Model("exponential", formula="inverse_power(volts)"), data)
    first, *_ = report_figures(fit, [Question(bc.Reliability(100, at=pd.DataFrame({"volts": volts})))], 0.95)
    assert {"5 volts", "7 volts"} <= {text.get_text().strip() for text in first().legends[0].texts}


def test_the_first_figure_of_many_groups_gives_no_advice_on_code():
    fit = bc.fit_mle("exponential", bc.LifeData.from_times(TIMES, group=np.arange(30) % 10))
    first, *_ = report_figures(fit, [], 0.95)
    assert " ".join(first().get_suptitle().split()).endswith("(first 7 of 10 groups)")


def test_advice_on_the_kind_of_limits_suits_python_and_the_command_line(tmp_path):
    opening(bc.fit_mle("exponential", bc.LifeData.from_times([3, 8, 20])), tmp_path)
    page = html.unescape(whole(tmp_path))
    advice = re.findall(r"interval='([\w-]+)' \(on the command line, --interval \1\)", page)
    assert len(advice) == page.count("interval=") > 0


def test_the_first_figure_reaches_a_required_life():
    first, *_ = report_figures(FIT, [Question(bc.Quantile(0.1))], 0.95, required_life=20_000)
    assert first().axes[0].get_xlim()[1] >= 20_000


def test_a_caution_about_posterior_means_stands_beside_their_table(tmp_path):
    post = bc.fit_bayes("lognormal", bc.read({"hours": [3, 8, 20, 21], "status": [1, 1, 1, 0]}), "importance", seed=1)
    assert "The mean and sd" not in opening(post, tmp_path, of=bc.MeanLife())
    assert "The mean and sd of" in whole(tmp_path)


def test_weibayes(tmp_path):
    bounds = bc.weibayes(bc.read({"hours": [1000], "status": [0], "count": [20]}), 2, bc.Reliability(500), 0.9)
    text = opening(bounds, tmp_path, requirement=0.98)
    assert f"is at least {100 * 0.1 ** (1 / 80):.1f}%, with 90% confidence" in text
    assert "not met" in text and "shape of 2 is assumed" in text
    with pytest.raises(bc.InputError, match="takes no of="):
        bc.plots.report(bounds, tmp_path / "report.html", of=bc.MeanLife())


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("quantile(0.01)[A] at celsius=40.0, load=3", 4151, "the B1 life for A at 40 °C and load 3: 4,150 hours"),
        ("hazard(1000)", 1.37e-8, "the failure rate at 1,000 hours: 13.7 per billion hours"),
        ("incidence(5, wear)", 0.25, "the chance of failing from wear by 5 hours: 25.0%"),
        ("mean_life[A] / mean_life[B]", 3, "the ratio of the mean life for A to the mean life for B: 3"),
        ("coef[arrhenius(temp)]", 0.6279, "the activation energy: 0.628 eV"),
    ],
)
def test_quantities_in_words(name, value, expected):
    words = words_for(name, "hours")
    assert f"{words.phrase}: {words.amount(value)}" == expected


def test_cautions_lose_their_code_and_keep_their_point():
    assert plain("The limits are rough. Use fit_bayes. Or wait.", {}) == "The limits are rough. Or wait."
    assert plain("mean_life at temp=4 is far.", {"mean_life at temp=4": "the mean life"}) == "The mean life is far."
    assert plain("The column 'lot_no' is odd.", {}, ["lot_no"]) == "The column 'lot_no' is odd."
    assert plain("These rows look like a log of repairs: give columns=.", {}).startswith("These rows look like a log")
    assert "technical caution" in plain("bc.fit_mle failed.", {})


def test_a_part_that_cannot_be_made_is_a_plain_caution_with_its_reason_kept_for_the_analyst():
    def part():
        raise bc.InputError("The Hessian is singular.")

    with pytest.warns(bc.FitWarning, match="missing from this report.*Hessian is singular") as caught:
        assert "Not shown: The Hessian is singular." in rendered(part)
    shown = plain(str(caught[0].message), {})
    assert shown.endswith("missing from this report. An analyst can find the reason after this page.")


def test_the_command_line(run, tmp_path):  # noqa: F811
    fit = "fit ball_bearings --family weibull --method newton"
    run(f"{fit} --of mean_life --requirement 50 --title Rig --notes One --notes Two --report report.html")
    page = whole(tmp_path)
    assert all(words in page for words in ("<h1>Rig</h1>", ">One<", ">Two<", "The requirement is met"))
    assert "Give its file too" in run(f"{fit} --title Rig", status=2)
    assert "--side upper" in run(f"{fit} --of shape --requirement 2 --report other.html", status=2)
