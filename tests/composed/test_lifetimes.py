"""The four composed lifetimes as distributions: the contract, their names, and SciPy's values."""

import pickle
import re
from itertools import product

import numpy as np
import pytest
from scipy import integrate

import bayes_cens as bc
from tests.composed.oracle import LIVES, PEAKED, competing, plain, untidy_sample
from tests.outsiders import exponentiated
from tests.support import FAMILIES, INF, ROOT, burr

WRAPPERS = {
    "cure": lambda inner, other: bc.Cure(inner),
    "threshold": lambda inner, other: bc.Threshold(inner),
    "mixture": bc.Mixture,
    "competing": lambda inner, other: bc.Competing({"a": inner, "b": other}),
}
REDUNDANT = [("cure", "cure"), ("threshold", "threshold")]
each_life = pytest.mark.parametrize("life", LIVES.values(), ids=LIVES)


@pytest.mark.slow
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_each_keeps_the_contract_around_any_family(wrapper):
    for inner in (*FAMILIES, burr(), exponentiated("weibull")):
        assert bc.check_family(WRAPPERS[wrapper](inner, "lognormal")).problems == []


@pytest.mark.slow
@pytest.mark.parametrize(("outer", "inner"), [pair for pair in product(WRAPPERS, repeat=2) if pair not in REDUNDANT])
@pytest.mark.parametrize("families", [("weibull", "lognormal"), ("loglogistic", "genexp")], ids="-".join)
def test_each_keeps_the_contract_nested_two_deep(outer, inner, families):
    nested = WRAPPERS[outer](WRAPPERS[inner](*families), WRAPPERS[inner](*families[::-1]))
    assert bc.check_family(nested).problems == []
    assert bc.get_family(nested.name) == nested == pickle.loads(pickle.dumps(nested))


@each_life
def test_values_match_scipy(life):
    family, t = bc.get_family(life.text), np.array([0.01, 0.15, 0.22, 0.6, 1.4, 4])
    np.testing.assert_allclose(np.exp(family.log_sf(t, **life.values)), life.sf(t), rtol=1e-10)
    np.testing.assert_allclose(np.exp(family.log_cdf(t, **life.values)), 1 - life.sf(t), rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(np.exp(family.log_pdf(t, **life.values)), life.pdf(t), rtol=1e-10)
    p = np.array([1e-4, 0.2, 0.6])
    np.testing.assert_allclose(1 - life.sf(family.quantile(p, **life.values)), p, rtol=1e-8)
    area = INF if life.sf(1e6) > 0.01 else integrate.quad(life.sf, 0, 200, points=[*life.kinks, 1, 5], limit=200)[0]
    assert family.mean(**life.values) == pytest.approx(area, rel=1e-7)


@each_life
def test_the_likelihood_of_every_kind_of_row_matches_scipy(life):
    data = untidy_sample(life)
    assert bc.fit_mle(bc.Model(life.text, fixed=life.values), data).loglik == pytest.approx(life.loglik(data), abs=1e-7)


def test_a_cure_has_no_quantile_from_its_fraction_on_and_no_mean():
    cure = bc.Cure("exponential")
    assert cure.quantile([0.15, 0.3, 0.31, 1], rate=2, fraction=0.3).tolist() == [
        pytest.approx(np.log(2) / 2),
        *[INF] * 3,
    ]
    assert cure.log_sf(INF, rate=2, fraction=0.3) == pytest.approx(np.log(0.7))
    assert cure.mean(rate=2, fraction=[0.999, 1]).tolist() == [INF, pytest.approx(0.5)]
    assert cure.log_sf(1, rate=1, fraction=1e-15) == pytest.approx(1e-15 * np.expm1(-1), rel=1e-12)
    both = bc.Competing({"a": cure, "b": cure})
    values = {"a.rate": 1, "b.rate": 2, "a.fraction": 0.5, "b.fraction": 0.2}
    assert np.isinf(both.quantile([0.59, 0.61], **values)).tolist() == [False, True]


@pytest.mark.parametrize(("shape", "mean"), [(0.4, INF), (0.55, 10.0), (2.0, 1 / 3)])
def test_the_mean_of_heavy_tailed_modes(shape, mean):
    """Two Lomax modes of one rate make a Lomax of twice the shape."""
    family = bc.Competing({"a": "lomax", "b": "lomax"}, shared=["shape", "rate"])
    assert family.mean(shape=shape, rate=1) == pytest.approx(mean, rel=1e-6)


def test_a_narrow_component_does_not_spoil_rows_far_from_it():
    values = {"1.shape": 400, "1.scale": 1, "2.shape": 1, "2.scale": 100, "1.weight": 0.5}
    model = bc.Model("mixture(weibull, weibull)", fixed={k: v for k, v in values.items() if k != "1.weight"})
    fit = bc.fit_mle(model, bc.LifeData([1, 50, 100], [1, 50, 200], [30, 10, 10]))
    assert fit.estimates["1.weight"] == pytest.approx(0.6, abs=1e-4)


def test_names_of_parameters():
    assert bc.Cure("weibull").parameters == ("shape", "scale", "fraction")
    assert bc.Threshold("exponential").parameters == ("rate", "threshold")
    assert bc.Mixture("weibull", "weibull", shared="shape").parameters == ("shape", "1.scale", "2.scale", "1.weight")
    nested = bc.get_family("Competing(early=cure(weibull), wear=lognormal)")
    assert nested == bc.Competing({"early": bc.Cure("weibull"), "wear": "lognormal"})
    assert nested.parameters == ("early.shape", "early.scale", "early.fraction", "wear.mu", "wear.sigma")
    odd = bc.Competing({"seal leak [o/b]": "exponential", 2.0: "exponential"})
    assert odd.parameters == ("seal leak (o-b).rate", "2.rate")
    assert bc.get_family(odd.name) == odd


def test_a_plain_name_covers_every_mode_and_a_labelled_one_overrides_it():
    data = untidy_sample(LIVES["a cure of modes"])
    fit = bc.fit_mle(bc.Model("competing(weibull)", fixed={"a.shape": 0.7, "shape": 3}), data)
    assert dict(fit.model.fixed) == {"a.shape": 0.7, "b.shape": 3}
    assert list(fit.intervals(of="scale").index) == ["a.scale", "b.scale"]
    tied = bc.fit_mle(bc.Model("competing(weibull)", shared=["shape"]), data)
    shape, a, b = tied.estimates[["shape", "a.scale", "b.scale"]]
    life = competing(a=plain("weibull", shape=shape, scale=a), b=plain("weibull", shape=shape, scale=b))
    assert tied.loglik == pytest.approx(life.loglik(data))


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: bc.Cure(bc.Threshold(bc.Cure("weibull"))), "fraction already"),
        (lambda: bc.get_family("threshold(threshold(weibull))"), "threshold already"),
        (lambda: bc.Mixture("weibull"), "from 2 to 6"),
        (lambda: bc.Mixture("weibull", "lognormal", shared=["shape"]), "two parts or more"),
        (lambda: bc.Competing({"a": "weibull"}), "from 2 to 30"),
        (lambda: bc.Competing({"a": "weibull", "unknown": "weibull"}), "cannot name a mode"),
        (lambda: bc.Competing(["weibull", "weibull"]), "dict by cause"),
        (lambda: bc.get_family("cure"), "takes one lifetime"),
        (lambda: bc.get_family("cured(weibull)"), "Did you mean 'cure'"),
        (lambda: bc.get_family("cure(weibul)"), "Did you mean 'weibull'"),
        (lambda: bc.get_family("cure(__import__('os').getcwd())"), "Cannot read"),
        (lambda: exponentiated(bc.Cure("weibull")), "cannot take the composed lifetime"),
        (lambda: bc.Model("cure(weibull)", fixed={"fraction": 0}), "between 0 and 1"),
        (lambda: bc.Model("cure(weibull)", priors="reference"), "may be improper"),
        (lambda: bc.Model("mixture(weibull, weibull)", priors={"quantile(0.1)": "LogUniform(1, 9)"}), "'1.quantile"),
        (lambda: bc.fit_mle("competing(weibull)", untidy_sample(PEAKED)), "record no cause"),
        (lambda: bc.fit_mle("competing(a=weibull, b=weibull)", untidy_sample(LIVES["competing"])), "failures from c"),
        (
            lambda: bc.get_family(LIVES["three components"].text).mean(
                **LIVES["three components"].values | {"1.weight": 0.8}
            ),
            "less than 1",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused(make, named):
    with pytest.raises(bc.InputError, match=named):
        make()


def test_no_engine_names_one_of_the_four():
    files = [*(ROOT / "bayes_cens" / "classical").rglob("*.py"), *(ROOT / "bayes_cens" / "bayes").rglob("*.py")]
    assert [
        path.name
        for path in files
        if re.search(r"(?<!pm\.)\b(Competing|Cure|Mixture|Threshold)\b", path.read_text(encoding="utf-8"))
    ] == []


@pytest.mark.parametrize("excess", [5e-4, 2e-3])
def test_a_mean_that_lies_mostly_beyond_the_last_panel(excess):
    """Competing Lomax modes of one rate are a Lomax with the sum of the shapes. Its mean is 1 / (rate (sum - 1))."""
    life = bc.get_family("competing(a=lomax, b=lomax)")
    values = {"a.shape": 0.5, "a.rate": 2, "b.shape": 0.5 + excess, "b.rate": 2}
    assert life.mean(**values) == pytest.approx(1 / (2 * excess), rel=1e-3)


def test_a_plain_family_is_a_composition_of_one_part():
    weibull = bc.get_family("weibull")
    (leaf,) = weibull.leaves
    assert (leaf.label, leaf.lifetime, leaf.slots) == ("", weibull, (0, 1))
    assert (weibull.swaps, weibull.tied, weibull.simpler()) == ((), (), [])
    assert list(weibull.classes.values()) == [weibull.scoring]
    # A copy answers with its own graphs, and not with the original's.
    changed = weibull.with_graphs(lambda key, graph: weibull.graphs["left"])
    assert changed.leaves[0].lifetime is changed
    assert changed.scoring["exact"] is weibull.graphs["left"]
