import io
import itertools
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from scipy import stats

import bayes_cens as bc
from bayes_cens import plots
from tests.plots.gallery import CASES, gallery
from tests.support import INF, ROOT, burr, frozen, rows

JUTE = bc.load_dataset("jute_scheme2")
AWKWARD = JUTE.replace(group=np.array(["<b>$\\nonsense$", "_a/b"])[JUTE.group])


def visible_texts(figure):
    """The labels that are drawn, with their boxes."""
    figure.savefig(io.BytesIO(), format="raw", dpi=figure.dpi)
    hidden = set()
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        drawn = [
            tick
            for tick in axis.get_major_ticks()
            if low <= tick.get_loc() <= high and axis.axes.axison and axis.get_visible()
        ]
        hidden |= {
            label
            for tick in (*axis.majorTicks, *axis.minorTicks)
            if tick not in drawn
            for label in (tick.label1, tick.label2)
        }
    texts = {
        text for text in figure.findobj(Text) if text.get_visible() and text.get_text().strip() and text not in hidden
    }
    return [(text.get_text(), text.get_window_extent()) for text in texts]


def assert_tidy(name, figure):
    texts = visible_texts(figure)
    assert all(ax.has_data() for ax in figure.axes), name
    assert figure.get_suptitle(), name
    for label, box in texts:
        assert figure.bbox.padded(2).contains(*box.min) and figure.bbox.padded(2).contains(*box.max), (name, label)
    for (a, one), (b, two) in itertools.combinations(texts, 2):
        assert not one.padded(-1).overlaps(two.padded(-1)), (name, a, b)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_no_plot_has_overlapping_labels_or_empty_panels(case):
    model, name = CASES[case]
    drawn = set()
    # The joint test carries labels that would break the drawing if they were read as mathematics.
    for plot, figure in gallery(model, AWKWARD if case == "joint" else bc.load_dataset(name)):
        assert_tidy(plot, figure)
        drawn.add(plot)
    tested_apart = {
        "plan",
        "life_stress",
        "use_level",
        "incidence",
        "report",
        "forecast",
        "demonstration",
        "stress_plan",
    }
    tested_apart |= {"tipping_point", "forest", "mean_cumulative", "growth", "average", "importance"}
    assert drawn >= set(plots.__all__) - tested_apart
    assert not plt.get_fignums()


def test_curves_show_the_right_numbers():
    fit = bc.fit_mle("weibull", bc.load_dataset("myeloma"))
    dist = frozen("weibull", **fit.estimates)
    curves = {plots.survival: dist.sf, plots.density: dist.pdf, plots.hazard: lambda t: dist.pdf(t) / dist.sf(t)}
    for draw, expected in curves.items():
        time, value = draw(fit).axes[0].lines[0].get_data()
        np.testing.assert_allclose(value, expected(time))
    time, height = plots.probability(fit).axes[0].lines[1].get_data()
    np.testing.assert_allclose(height, np.log(-dist.logsf(time)))
    ring = plots.contours(fit).axes[0].collections[0].get_paths()[1].vertices
    drops = [
        fit.loglik - bc.fit_mle(bc.Model("weibull", fixed={"shape": k, "scale": s}), fit.data).loglik
        for k, s in ring[::10]
    ]
    np.testing.assert_allclose(drops, stats.chi2.ppf(0.9, 2) / 2, rtol=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*The default prior for")  # with no failures
def test_other_kinds_of_test_are_drawn():
    motor = bc.fit_mle(
        bc.Model("weibull", formula="arrhenius(temp)"), bc.read(ROOT / "tests" / "fixtures" / "imotor.csv")
    )
    billion, none = (
        rows((0.3, 0.3, 1), (0.5, 0.5, 1), (0.8, 0.8, 1), (1, INF, 10**9)),
        bc.fit_bayes("weibull", rows((5, INF, 9)), "importance", seed=1),
    )
    many = bc.fit_mle(
        bc.Model("weibull", "shape"),
        bc.simulate("weibull", {"shape": 2, "scale": 1}, "TypeI(2)", dict.fromkeys(range(20), 9), seed=1),
    )
    figures = {
        "life_stress": plots.life_stress(motor, {"temp": 130}),
        "tested conditions": plots.probability(motor),
        "use_level": plots.use_level(motor, {"temp": 130}),
        "use conditions": plots.survival(motor, at={"temp": 130}),
        "plan": plots.plan(
            bc.optimal_plan("genexp", {"shape": 2, "rate": 1}, units=15, failures=6, max_duration=1.5, compare="9,5*0")
        ),
        "billion": plots.events(billion),
        "billion survival": plots.survival(bc.fit_mle("weibull", billion)),
        "billion probability": plots.probability(bc.fit_mle("weibull", billion)),
        "own family": plots.hazard(bc.fit_bayes(burr(), JUTE, "importance", seed=1)),
        "many groups": plots.survival(many),
        "lomax": plots.profiles(bc.fit_mle("lomax", bc.load_dataset("bladder"))),
        **{
            f"no failures {draw.__name__}": draw(none)
            for draw in (plots.survival, plots.hazard, plots.probability, plots.posterior, plots.prior_posterior)
        },
    }
    for name, figure in figures.items():
        assert_tidy(name, figure)
    assert "first 7 of 20 groups" in " ".join(figures["many groups"].get_suptitle().split())


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("bayesian", [True, False])
def test_the_report_is_self_contained_and_keeps_labels_as_text(bayesian, tmp_path):
    data = AWKWARD.replace(group=np.array(["<script>x</script>", "$x$"])[JUTE.group], name="<i>.csv")
    fit = bc.fit_bayes("genexp", data, "importance", seed=1) if bayesian else bc.fit_mle("genexp", data, "em")
    page = Page(plots.report(fit, tmp_path / "report.html", of=bc.Quantile(0.1)).read_text(encoding="utf-8"))
    assert not {"script", "i"} & set(page.tags)
    assert page.tags.count("img") >= 6
    assert all(link.startswith("data:") for link in page.links)
    checks = "Every check passes" if bayesian else "limits are optimistic"  # a group has too few failures for an MLE
    assert all(words in page.text for words in ("quantile(0.1)[<script>x</script>]", "Diagnostics", checks))
    assert ("Every check passes" in page.text) == bayesian
    assert all(
        "script" not in Page(shown._repr_html_()).tags
        for shown in (fit, data, bc.Model("genexp", fixed={"rate[<script>]": 1}))
    )


def test_the_report_leads_with_what_is_wrong(tmp_path):
    post = bc.fit_bayes("exponential", bc.load_dataset("ball_bearings"), "conjugate", seed=1)
    text = Page(plots.report(post, tmp_path / "report.html").read_text(encoding="utf-8")).text
    assert text.index("Read with care") < text.index("Try another distribution") < text.index("Methods and diagnostics")
