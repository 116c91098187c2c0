import json
import os
import random

import arviz as az
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_cens as bc
from bayes_cens.saving import envelope
from tests.support import FAMILIES, JUTE_MODEL, ROOT, burr, example_schemes, own_weibull, typical

JUTE, OLD = bc.load_dataset("jute_scheme2"), ROOT / "tests" / "fixtures" / "format1"


def test_files_of_format_one_still_open():
    fit, post, study = (bc.load(OLD / name) for name in ("fit.json", "posterior.nc", "study.json"))
    assert fit.estimates["rate"] == pytest.approx(4.07203782)
    assert (fit.data.scheme, fit.model, fit.history.loglik.iloc[-1]) == (
        JUTE.scheme,
        JUTE_MODEL,
        pytest.approx(0.964546503),
    )
    assert (post.model, post.seed, post.versions["bayes_cens"], len(set(post.weights)) > 1) == (
        JUTE_MODEL,
        1,
        "0.1.0",
        True,
    )
    assert post.summary()["mean"]["rate"] == pytest.approx(3.7081966, abs=4 * post.summary().mcse["rate"])
    assert study.table().average[0] == pytest.approx(2 * 10 / 9, abs=4 * study.table().average_mcse[0])


@pytest.mark.parametrize(
    ("name", "loglik", "median", "at"),  # as the release that saved them reported
    [
        ("basis.json", -40.0809969693, 34.63050668, {"x": 3}),
        ("kelvin.json", -41.174834797, 68.05033223, {"temp_K": 305}),
    ],
)
def test_a_formula_of_format_one_keeps_its_meaning(name, loglik, median, at, tmp_path):
    """A new fit would get another basis and another unit, under which the stored estimates mean nothing."""
    old = bc.load(OLD / name)
    for fit in (old, bc.load(old.save(tmp_path / "again.json"))):
        assert fit.loglik == pytest.approx(loglik, abs=1e-8)
        assert fit.summary(interval="wald", of=bc.Quantile(0.5, at=at)).estimate.iloc[0] == pytest.approx(median)
    assert ("look like kelvin" in repr(old)) == (name == "kelvin.json")


@pytest.mark.parametrize("name", ["fit.json", "posterior.nc"])
@pytest.mark.filterwarnings("ignore:The posterior fails a check. Only about 307")  # which each answer repeats
def test_files_of_format_two_still_open(name):
    result = bc.load(OLD.parent / "format2" / name)
    assert result.data.roles == {"time": "Hours", "cause": "Failure mode"}
    assert (result.data.cause[:3].tolist(), result.data.columns.ignored) == (["wear", None, "surge"], ("Serial",))
    assert "Warning: The column 'zq' could count units" in repr(result)
    assert "reads 'Temp' as kelvin" in repr(result)
    assert result.summary(of="shape").iloc[0, 0] == pytest.approx(
        {"fit.json": 2.94833181, "posterior.nc": 1.54682925}[name]
    )


def test_a_field_from_a_later_release_is_not_dropped(tmp_path):
    sealed = json.loads((OLD.parent / "format2" / "fit.json").read_text(encoding="utf-8"))
    sealed["content"]["data"]["window"] = [1]
    (tmp_path / "later.json").write_text(envelope.wrap("fit", sealed["content"]), encoding="utf-8")
    with pytest.raises(bc.FileError, match="holds window.*Upgrade"):
        bc.load(tmp_path / "later.json")


labels = st.lists(
    st.sampled_from(["01", "1", "NA", "é", "試験", "=1", "a/b", "<b>", "$x$", "a]"]),
    min_size=1,
    max_size=3,
    unique=True,
)


@given(
    st.sampled_from(FAMILIES),
    st.sampled_from(example_schemes(72)),
    labels,
    st.sampled_from(["importance", "metropolis", "em"]),
    st.booleans(),
)
@settings(max_examples=25)
@pytest.mark.filterwarnings("ignore::bayes_cens.errors.FitWarning")  # short runs; their warnings must survive too
def test_save_then_load(tmp_path_factory, family, scheme, groups, method, rounded):
    path, truth = tmp_path_factory.mktemp("saved") / "result", typical(family)
    data = bc.simulate(family, truth, scheme, dict.fromkeys(groups, 72 // len(groups)), seed=1).replace(
        resolution=0.001 if rounded else None
    )
    model = bc.Model(family, fixed=dict(list(truth.items())[:-1]) if family == "lomax" else None)
    result = (
        bc.fit_mle(model, data, "em") if method == "em" else bc.fit_bayes(model, data, method, seed=2**70, draws=300)
    )
    back = bc.load(result.save(path))
    assert (repr(back), back.warnings, back.model, back.data.scheme) == (repr(result), result.warnings, model, scheme)
    assert back.data.to_frame().equals(data.to_frame())
    assert back.summary().equals(result.summary())
    if method != "em":
        assert back.idata.identical(result.idata)
        assert (
            bc.fit_bayes(back.model, back.data, back.method, seed=back.seed, **back.options)
            .draws()
            .equals(result.draws())
        )
        plain = az.from_netcdf(path)
        assert len(groups) == 1 or plain.posterior["group"].values.tolist() == groups


def test_a_loaded_result_does_all_that_a_fresh_one_does(tmp_path):
    table = pd.DataFrame(
        {
            "v": np.cos(np.arange(len(JUTE))),
            "lot": pd.Categorical(np.resize(["b", "a"], len(JUTE)), ["b", "a"]),
            "note": None,
        }
    )
    model, data, at = (
        bc.Model("weibull", "shape", formula="v + lot"),
        JUTE.replace(covariates=table),
        {"v": 0.1, "lot": "a"},
    )
    uses = {
        bc.fit_mle(model, data): lambda fit: fit.summary(
            interval="boot-t", of=bc.MeanLife(at=at), replications=200, seed=1
        ),
        bc.fit_bayes(model, data, "importance", seed=1): lambda post: post.predict_life(at=at),
        bc.fit_bayes(JUTE_MODEL, JUTE, "importance", seed=1): lambda post: (
            bc.prior_sensitivity(post, {"x": {"rate": "Gamma(3,1)"}}).table
        ),
        bc.fit_bayes("exponential", JUTE, "conjugate"): lambda post: post.estimate(loss="entropy(2)"),
        bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Pooled()}), JUTE, seed=1, draws=1000): bc.power_scaling,
        bc.run_study(
            JUTE_MODEL, {"shape": 2, "rate": 1}, "TypeI(0.4)", {"é": 9, "01": 9}, replications=20, seed=1
        ): lambda study: study.table(),
    }
    for result, use in uses.items():
        again = bc.load(bc.load(result.save(tmp_path / "one")).save(tmp_path / "two"))
        pd.testing.assert_frame_equal(use(again), use(result), check_exact=True)
        assert repr(again) == repr(result)


def test_a_users_family_is_asked_for(tmp_path):
    path = bc.fit_mle(own_weibull(), JUTE).save(tmp_path / "fit.json")
    assert "lambda" not in path.read_text(encoding="utf-8")
    wrong = bc.Family("my_weibull", ["shape", "scale"], log_sf=lambda t, k, s: -np.log1p((t / s) ** k))
    for family, message in ((None, "pass it in"), (burr(), "pass it in"), (wrong, "formula differ")):
        with pytest.raises(bc.FileError, match=message):
            bc.load(path, family)
    assert bc.load(path, own_weibull()).loglik == pytest.approx(bc.fit_mle("weibull", JUTE).loglik)


@pytest.mark.parametrize("name", ["fit.json", "posterior.nc", "study.json"])
def test_damage_is_reported(name, tmp_path):
    raw, rng, path = (OLD / name).read_bytes(), random.Random(1), tmp_path / name
    flips = [
        (at := rng.randrange(len(raw)), raw[:at] + bytes([raw[at] ^ 1 << rng.randrange(7)]) + raw[at + 1 :])[1]
        for _ in range(40)
    ]
    for content in (b"", b"[]", b"time,status\n", raw[: len(raw) // 2], raw[:-1], *flips):
        path.write_bytes(content)
        try:  # a flip in the seventeenth digit of a number may leave its value as it was
            assert repr(bc.load(path)) == repr(bc.load(OLD / name))
        except bc.FileError as error:
            assert "damaged" in str(error) or "newer format" in str(error)
    path.write_bytes(
        raw.replace(b'"bayes_cens_format": 1', b'"bayes_cens_format": 9').replace(
            b"bayes_cens format 1", b"bayes_cens format 9"
        )
    )
    with pytest.raises(bc.FileError, match="newer format 9.*Upgrade"):
        bc.load(path)


@pytest.mark.parametrize("interruption", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_whole(interruption, tmp_path, monkeypatch):
    path = bc.fit_mle("weibull", JUTE).save(tmp_path / "fit.json")

    def fail(_):
        raise interruption

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(bc.FileError if isinstance(interruption, OSError) else KeyboardInterrupt):
        bc.fit_mle("genexp", JUTE).save(path)
    assert json.loads(path.read_text(encoding="utf-8"))["content"]["model"]["family"] == "weibull"
    assert list(tmp_path.iterdir()) == [path]
