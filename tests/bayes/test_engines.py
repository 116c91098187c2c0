"""Every engine against independent answers. They share a file so that NUTS's compilations are shared too."""

import arviz as az
import numpy as np
import nutpie
import pytest
from scipy import special, stats

import bayes_cens as bc
from tests.support import (
    INF,
    JUTE_MODEL,
    REFERENCE,
    ROOT,
    assert_agree,
    assert_cuts,
    entry_id,
    mixed_sample,
    own_weibull,
    reference_model,
    rows,
    scipy_loglik,
)

JUTE = bc.load_dataset("jute_scheme2")
ENGINES = {"nuts": {}, "importance": {}, "metropolis": {}}


def assert_matches(post, entry):
    table = post.summary(entry["prob"])
    assert list(table.columns) == [
        "mean",
        "sd",
        "eti_lower",
        "eti_upper",
        "hpd_lower",
        "hpd_upper",
        "mcse",
        "ess",
        "r_hat",
        "median",
    ]
    assert not (table.r_hat >= 1.01).any()
    tail = (1 - entry["prob"]) / 2
    for name, expected in entry["summary"].items():
        own, sd = table.loc[name], expected["sd"]
        ess = (
            min(own.ess, len(post.draws()) / 2) if np.isfinite(own.ess) else np.inf
        )  # antithetic draws help only means
        # Errors of a normal's sd and quantile, widened by half for skew; HPD ends settle with the cube root.
        errors = {"mean": own.mcse, "sd": sd / np.sqrt(ess)} | dict.fromkeys(
            ("hpd_lower", "hpd_upper"), sd / ess ** (1 / 3)
        )
        errors |= dict.fromkeys(
            ("eti_lower", "eti_upper"), 1.5 * sd * np.sqrt(tail / ess) / stats.norm.pdf(stats.norm.ppf(tail))
        )
        for column, error in errors.items():
            assert own[column] == pytest.approx(expected[column], abs=4 * error + 1e-4 * expected[column]), (
                name,
                column,
            )


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("entry", REFERENCE["posterior"], ids=entry_id)
def test_reference_posteriors(entry, method):
    assert_matches(bc.fit_bayes(reference_model(entry), bc.load_dataset(entry["data"]), method, seed=1), entry)


def test_the_conjugate_engine_is_exact():
    entry = REFERENCE["posterior"][-1]
    post = bc.fit_bayes(reference_model(entry), bc.load_dataset(entry["data"]), "conjugate")
    assert_matches(post, entry)
    assert bc.fit_bayes(post.model, post.data, "importance", seed=1).log_marginal_likelihood == pytest.approx(
        post.log_marginal_likelihood, abs=0.03
    )
    late = bc.fit_bayes(
        bc.Model("exponential", priors={"rate": bc.Gamma(2, 3)}),
        rows((4, 4, 1), (6, INF, 2), entry=[1, 2]),
        "conjugate",
    )
    assert late.summary()["mean"].tolist() == [pytest.approx(3 / 14)]
    assert late.log_marginal_likelihood == pytest.approx(np.log(3**2 * special.gamma(3) / 14**3))


@pytest.mark.parametrize(
    ("model", "data", "options", "named"),
    [
        ("weibull", "jute", {"method": "conjugate"}, "not to the weibull family.*'nuts'"),
        ("exponential", "myeloma", {"method": "conjugate"}, "intervals.*'importance'"),
        (
            bc.Model("exponential", priors={"rate": bc.LogNormal(0, 1)}),
            "jute",
            {"method": "conjugate"},
            "other than Gamma",
        ),
        ("weibull", "jute", {"method": "importance", "proposal": "factored"}, "default proposal"),
    ],
)
def test_an_engine_that_cannot_serve_names_one_that_can(model, data, options, named):
    with pytest.raises(bc.EngineError, match=named):
        bc.fit_bayes(model, bc.load_dataset(data), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"draws": 10**12},
        {"method": "importance", "ess": 10**12},
        {"method": "metropolis", "chains": 0},
        {"method": "importance", "tune": 5},
        {"seed": -1},
        {"cores": 0},
    ],
)
def test_bad_options_are_refused_at_once(options):
    with pytest.raises(bc.InputError):
        bc.fit_bayes(JUTE_MODEL, JUTE, **options)


@pytest.mark.parametrize("method", ENGINES)
def test_a_seed_reproduces_and_arviz_accepts_the_result(method):
    first = bc.fit_bayes(JUTE_MODEL, JUTE, method, seed=3)
    assert first.draws().equals(bc.fit_bayes(JUTE_MODEL, JUTE, method, seed=3).draws())
    assert not first.draws().equals(bc.fit_bayes(JUTE_MODEL, JUTE, method, seed=4).draws())
    idata = first.idata
    assert az.summary(idata, ["shape", "rate"], round_to="none")["mean"].to_dict() == pytest.approx(
        first.summary()["mean"].to_dict(), rel=0.01
    )
    assert np.isfinite(az.loo(idata).elpd)
    assert np.isfinite(az.psense_summary(idata).prior).all()
    draw = idata.isel(chain=1, draw=7)
    shapes, rate = draw.posterior["shape"].values, float(draw.posterior["rate"])
    assert float(draw.log_likelihood["lifetime"].sum()) == pytest.approx(
        scipy_loglik(JUTE_MODEL, JUTE, zip(first.names, [*shapes, rate], strict=True))
    )
    assert float(draw.log_prior["rate"]) == pytest.approx(stats.gamma.logpdf(rate, 2))
    assert idata.observed_data["count"].sum() == 60


def test_nuts_starts_at_the_em_estimate(monkeypatch):
    data, starts, sample = bc.load_dataset("myeloma"), [], nutpie.sample
    # The prior pulls the posterior five of its sds from the estimate, so the two starts can be told apart.
    model = bc.Model("genexp", priors={"shape": bc.Gamma(400, 200)})

    def first_step(compiled, **settings):  # a step too small to leave the start
        frozen = {
            "tune": 10,
            "draws": 1,
            "maxdepth": 1,
            "step_size_adapt_method": "0.000001",
            "return_raw_trace": False,
            "progress_callback": None,
        }
        starts.append(sample(compiled, **(settings | frozen)).warmup_posterior["z"].values[:, 0])
        return sample(compiled, **settings)

    monkeypatch.setattr(nutpie, "sample", first_step)
    post = bc.fit_bayes(model, data, seed=1)
    assert post.start.name == "EM"
    np.testing.assert_allclose(post.start, bc.fit_mle(model, data, "em").estimates)
    assert np.abs(starts[0]).max() <= 0.5  # z is the distance from the estimate, in posterior sds
    table = post.summary()
    assert abs(table["mean"]["shape"] - post.start["shape"]) > 5 * table.sd["shape"]


def test_new_data_and_priors_do_not_recompile(monkeypatch):
    bc.fit_bayes(JUTE_MODEL, JUTE, seed=1)
    monkeypatch.setattr(nutpie, "compile_pymc_model", None)
    monkeypatch.setattr("numba.cfunc", None)
    other = bc.Model(
        "genexp", "rate", priors={"shape[A]": bc.Normal(1, 2), "shape[B]": bc.LogNormal(0, 1), "rate": bc.Gamma(7, 3)}
    )
    data = mixed_sample("genexp", n=83, entry=True)  # another length, other labels, and every kind of row
    assert_agree(bc.fit_bayes(other, data, seed=1), bc.fit_bayes(other, data, "importance", seed=1))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "lognormal", "loglogistic", own_weibull()], ids=str)
def test_nuts_agrees_with_importance_sampling_for_other_families(family):
    data = mixed_sample("gamma", entry=True).replace(covariates={"load": 1e4 * np.cos(np.arange(60))})
    model = bc.Model(family, fixed={f"{bc.get_family(family).parameters[-1]}[B]": 1.2}, formula="load")
    assert_agree(bc.fit_bayes(model, data, seed=1, draws=600), bc.fit_bayes(model, data, "importance", seed=1))


def test_a_regression_posterior_sits_on_its_likelihood():
    model, motor = bc.Model("weibull", formula="arrhenius(temp)"), bc.read(ROOT / "tests" / "fixtures" / "imotor.csv")
    post = bc.fit_bayes(model, motor, "metropolis", seed=1)
    assert_agree(post, bc.fit_bayes(model, motor, "importance", seed=1))
    life = post.predict_life(at={"temp": 130}).iloc[0]
    assert life.lower < 22797 < life["median"] < life.upper  # survreg's B10 life


def test_a_short_run_is_called_out():
    with pytest.warns(bc.FitWarning) as caught:
        post = bc.fit_bayes(JUTE_MODEL, JUTE, seed=1, draws=25, tune=20, target_accept=0.01)
    said = " ".join(str(w.message) for w in caught)
    assert all(word in said for word in ("R-hat", "effective sample size", "divergences"))
    assert "DO NOT TRUST" in repr(post)


NO_MAXIMUM = {
    "no failures": rows((500, INF, 10)),
    "one last failure": rows((70, INF, 1), (90, INF, 3), (120, 120, 1)),
    "one interval": rows((1, 10, 1)),
    "ties": rows((4, 4, 5)),
    "left-censored": rows((0, 20, 2), (0, 50, 2), (0, 70, 1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("family", ["weibull", "genexp", "lomax"])
@pytest.mark.parametrize("case", NO_MAXIMUM)
@pytest.mark.filterwarnings("ignore:The posterior fails a check")  # which each answer repeats
def test_default_priors_answer_where_no_mle_exists(case, family):
    with pytest.warns(bc.FitWarning):
        posts = [bc.fit_bayes(family, NO_MAXIMUM[case], method, seed=1) for method in ("nuts", "importance")]
    assert not any(post.diagnostics.ok["pull of default priors"] for post in posts)
    assert not posts[1].sample.faults
    assert posts[0].start.name == "mode"
    assert "no MLE exists" in repr(posts[0])
    assert f"(default, {'flat in log(shape)' if family == 'weibull' else 'vague'} for shape from" in repr(posts[0])
    ess = 1 / sum(1 / post.diagnostics.value["effective draws"] for post in posts)
    for name, ends in posts[1].intervals(prob=0.8, interval="eti").iterrows():
        assert_cuts(posts[0], name, [ends.lower, ends.upper], [0.1, 0.9], ess)


@pytest.mark.filterwarnings("ignore:The posterior fails a check")  # which each answer repeats
def test_default_priors_tame_the_lomax_ridge():
    data = bc.load_dataset("bladder_r40")
    with pytest.warns(bc.FitWarning, match="default prior for shape"):
        post = bc.fit_bayes("lomax", data, seed=1)
    for group, rate in (("X", 0.105223), ("Y", 0.089412)):
        hazard = post.summary(of=bc.Hazard(2, group=group)).iloc[0]
        assert hazard["mean"] == pytest.approx(rate, abs=hazard.sd / 2)


@pytest.mark.filterwarnings("ignore:The default prior for shape")  # of the Lomax
@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("family", ["genexp", "lomax", "lognormal", "exponential"])
@pytest.mark.filterwarnings("ignore:The posterior fails a check. The default prior")  # which each answer repeats
def test_the_time_unit_changes_nothing_else(family, unit):
    scaled = JUTE.replace(lower=JUTE.lower * unit, upper=JUTE.upper * unit)
    for method in ("importance", "nuts") if family == "genexp" else ("importance",):
        model = bc.Model(family, bc.get_family(family).parameters[-1])
        plain, other = (
            bc.fit_bayes(model, data, method, seed=1).summary(of=bc.Reliability(0.3 * c))
            for data, c in ((JUTE, 1), (scaled, unit))
        )
        np.testing.assert_allclose(
            other["mean"], plain["mean"], atol=1e-6 if method == "importance" else 6 * plain.mcse.max()
        )


def test_priors_too_vague_for_the_data_are_called_out():
    with pytest.warns(bc.FitWarning, match="too vague"):
        bc.fit_bayes(
            bc.Model("exponential", priors={"rate": bc.Gamma(1e-5, 1e-5)}), rows((5, INF, 3)), "conjugate", seed=1
        )


@pytest.mark.parametrize("family", ["genexp", "gamma"])
def test_nuts_follows_the_long_ridge_that_few_failures_leave(family):
    data = bc.simulate(family, {"shape": 2, "rate": 1}, "TypeII(4)", 100, seed=3)
    nuts, weighted = (bc.fit_bayes(family, data, method, seed=1) for method in ("nuts", "importance"))
    assert nuts.diagnostics.value["effective draws"] > 1500
    assert_cuts(nuts, "shape", weighted.intervals(prob=0.9, interval="eti").loc["shape"][:2], [0.05, 0.95], ess=1000)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (
            bc.Model("genexp", "rate", priors={"shape": bc.BetaGamma(30, 20, 15, 15), "rate": bc.Gamma(20, 10)}),
            rows((0.6, 0.6, 1, "A"), (0.9, 0.9, 1, "B"), (0.2, INF, 1, "A")),
        ),
        (
            bc.Model("lomax", priors={"shape": bc.Gamma(8, 4), "rate": bc.Gamma(30, 10)}),
            rows((0.1, 0.1, 1, "X"), (0.3, 0.3, 1, "Y"), (0.4, 0.4, 1, "X"), (0.4, INF, 1, "Y")),
        ),
    ],
)
def test_the_factored_proposals_are_right_on_easy_cases(model, data):
    factored, adaptive = (
        bc.fit_bayes(model, data, "importance", proposal="factored", draws=100_000, seed=1),
        bc.fit_bayes(model, data, "importance", ess=20_000, seed=1),
    )
    assert_agree(factored, adaptive)
    error = np.hypot(*(post.sample.info["log_marginal_likelihood_error"] for post in (factored, adaptive)))
    assert factored.log_marginal_likelihood == pytest.approx(adaptive.log_marginal_likelihood, abs=4 * error)


def test_metropolis_starts_around_the_mle():
    data = bc.load_dataset("myeloma")
    post, fit = bc.fit_bayes("genexp", data, "metropolis", step="absolute", seed=1), bc.fit_mle("genexp", data)
    np.testing.assert_allclose(post.sample.info["chain_starts"], [fit.estimates + sign * fit.se for sign in (0, -1, 1)])
    assert 0.2 < post.diagnostics.value["acceptance rate"] < 0.5


def test_the_absolute_step_has_its_hastings_ratio(monkeypatch):
    # A correlated posterior that crowds against 0, so that many steps are folded.
    model, data = (
        bc.Model("genexp", priors={"shape": bc.Gamma(1, 1), "rate": bc.Gamma(1, 1)}),
        rows((1, 1, 1), (1.5, INF, 1)),
    )
    exact, options = (
        bc.fit_bayes(model, data, "importance", ess=50_000, seed=1),
        {"step": "absolute", "chains": 40, "draws": 4000, "seed": 1},
    )
    assert_agree(bc.fit_bayes(model, data, "metropolis", **options), exact)
    monkeypatch.setattr("bayes_cens.bayes.engines.metropolis.FoldedWalk.log_hastings", lambda *_: 0.0)
    with pytest.raises(AssertionError):
        assert_agree(bc.fit_bayes(model, data, "metropolis", **options), exact)


def test_twenty_pooled_groups_sample_without_divergences():
    scales = np.exp(np.random.default_rng(1).normal(0, 0.4, 15))
    data = bc.simulate(
        bc.Model("weibull", "shape"),
        {"shape": 2} | {f"scale[{k}]": s for k, s in enumerate(scales)},
        bc.TypeI(1.2),
        dict.fromkeys(range(15), 8),
        seed=1,
    ).to_frame()
    data = bc.read(
        {
            name: [*data[name], *more]
            for name, more in {
                "lower": [0.5] * 5,
                "upper": [INF] * 5,
                "count": [4] * 5,
                "group": map(str, range(15, 20)),
            }.items()
        }
    )
    model = bc.Model("weibull", "shape", priors={"scale": bc.Pooled()})
    post = bc.fit_bayes(model, data, seed=1)
    table = post.summary()
    assert (data.summary().exact == 0).sum() >= 5
    assert post.diagnostics.value["divergences"] == 0
    assert table.eti_lower["scale_spread"] < 0.4 < table.eti_upper["scale_spread"]
    unpooled = model.replace(priors={"scale": post.priors["scale"].centre})
    alone = bc.fit_bayes(unpooled, data, seed=1).intervals(interval="eti")
    assert table.eti_upper["scale[19]"] < alone.upper["scale[19]"] / 10  # it borrows from the others
    # Independently: draws from the prior, weighted by the likelihood, for a model small enough for that.
    small = bc.Model("exponential", priors={"rate": bc.Pooled(bc.LogNormal(0, 0.5), 0.7)})
    rng, got = np.random.default_rng(2), bc.fit_bayes(small, rows((1, 1, 3, "a"), (2, INF, 2, "b")), seed=1).summary()
    spread = np.abs(rng.normal(0, 0.7, 10**6))
    rate = np.exp(rng.normal(0, 0.5, 10**6) + spread * rng.normal(size=(2, 10**6)))
    expected = np.average([*rate, spread], axis=1, weights=rate[0] ** 3 * np.exp(-3 * rate[0] - 4 * rate[1]))
    got = got.loc[["rate[a]", "rate[b]", "rate_spread"]]
    assert np.all(np.abs(got["mean"] - expected) < 4.2 * got.mcse)


@pytest.mark.slow
def test_side_by_side():
    table = bc.compare_methods(JUTE_MODEL, JUTE, seed=1)
    verdicts = table.verdict.groupby("method", sort=False).first()
    assert verdicts.str.split().str[0].to_dict() == {
        "nuts": "passes",
        "nuts (pm.sample)": "agrees",
        "importance": "agrees",
        "importance (factored)": "UNRELIABLE:",
        "metropolis": "agrees",
        "metropolis (absolute)": "agrees",
        "laplace": "agrees",
        "mle (newton)": "uses",
        "mle (em)": "uses",
        "mps": "uses",
        "rank": "uses",
    }
    assert list(table.attrs["not_applicable"]) == ["conjugate"]
    assert table.estimate["mle (em)", "rate"] == pytest.approx(4.07203782)
    assert (table.seconds > 0).all()
