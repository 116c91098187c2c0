"""A user's function as an estimator of a study."""

import functools
import re
import subprocess
import sys
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.studies import checkpoint
from bayes_cens.studies.fingerprint import fingerprint
from tests.support import ROOT

WITH_PRIOR = bc.Model("exponential", priors={"rate": bc.Gamma(3, 1)})
same = functools.partial(pd.testing.assert_frame_equal, check_exact=True)


def exposure(data):
    return data.count @ data.lower


def unbiased(data):
    return {"rate": (data.failures - 1) / exposure(data)}


def sometimes(data):
    if exposure(data) > 5:
        raise ValueError(f"an exposure of {exposure(data)} is too long")
    return unbiased(data)


def study(estimators, **changes):
    """The total time on test is Gamma(8, rate 2)."""
    design = {"model": "exponential", "params": {"rate": 2}, "scheme": "TypeII(8)", "units": 12}
    return bc.run_study(**design | {"estimators": estimators, "replications": 60, "seed": 1, "workers": 1} | changes)


def test_a_dict_of_estimates_matches_its_closed_form():
    row = study(["mle", unbiased], replications=500).table().set_index("estimator").loc["unbiased"]
    assert abs(row.bias) < 4 * row.bias_mcse
    assert row.mse == pytest.approx(4 / 6, abs=4 * row.mse_mcse)
    assert (row.used, row.failed) == (500, 0) and np.isnan(row.coverage)


def test_our_own_tables_give_the_measures_of_our_estimators():
    model, of = WITH_PRIOR, ["rate", bc.Reliability([0.1, 0.5])]
    estimators = {
        "ours": "wald-log",
        "summary": lambda data, prob: bc.fit_mle(model, data).summary(of, prob, interval="wald-log"),
        "limits": lambda data, prob: bc.fit_mle(model, data).intervals(of, prob, interval="wald-log"),
        "our posterior": "conjugate(draws=100)",
        "posterior": lambda data, prob, seed: bc.fit_bayes(model, data, "conjugate", seed=seed).summary(prob=prob),
    }
    table = study(estimators, model=model, of=of, prob=[0.5, 0.9], replications=8).table()
    by = {name: rows.set_index(["prob", "quantity"]) for name, rows in table.groupby("estimator")}
    measures = ["used", "length", "coverage", "miss_below", "average", "sd"]
    np.testing.assert_allclose(by["summary"][measures], by["ours"][measures], rtol=1e-6)
    np.testing.assert_allclose(by["limits"][measures[:4]], by["ours"][measures[:4]], rtol=1e-6)
    assert list(by["posterior"].index) == [(0.5, "rate"), (0.9, "rate")]  # it returns no reliability
    np.testing.assert_allclose(by["posterior"][measures], by["our posterior"].loc[by["posterior"].index, measures])


def test_a_bound_is_a_one_sided_interval():
    table = study(["exact", lambda data: bc.fit_mle("exponential", data).bound(prob=0.75, interval="exact")], prob=0.5)
    ours, bound = table.table().itertuples()
    assert (bound.miss_below, bound.miss_above, bound.unbounded) == (ours.miss_below, 0, 1) and ours.miss_below > 0


def test_the_function_sees_the_scheme_groups_and_covariates():
    seen, model = [], bc.Model("exponential", formula="volts")
    units = pd.DataFrame({"volts": [1, 2], "count": [5, 7]})
    study(lambda data: seen.append(data) or {"rate": 1}, model=model, params={"rate": 1, "coef": 1}, units=units)
    assert len(seen) == 60 and {str(data.scheme) for data in seen} == {str(bc.TypeII(8))}
    assert seen[0].to_frame().groupby("volts")["count"].sum().to_dict() == {1: 5, 2: 7}


def test_an_exception_fails_the_replication_and_is_reported(tmp_path):
    result = study(["mle", sometimes], replications=400)
    ours, theirs = result.table().itertuples()
    assert theirs.failed == pytest.approx(stats.gamma(8, scale=0.5).sf(5), abs=4 * theirs.failed_mcse)
    (message,) = result.messages.itertuples()
    assert (ours.failed, message.kind, message.replications) == (0, "error", 400 - theirs.used)
    assert re.fullmatch(r"ValueError: an exposure of \S+ is too long \(in sometimes, line \d+\)", message.message)
    assert message.message in repr(result)
    loaded = bc.load(result.save(tmp_path / "study.json"))
    same(loaded.table(), result.table())
    same(loaded.messages, result.messages)
    assert loaded.to_paper() == result.to_paper()
    assert [list(table)[2:] for table in loaded.paper_tables().values()] == [["MLE", "sometimes"], ["MLE, wald"]]


def test_warnings_and_missing_values_are_counted():
    def wary(data):
        warnings.warn("take care", bc.FitWarning, stacklevel=1)
        return {"rate": np.nan if exposure(data) > 4 else 1}

    result = study(wary)
    row, counts = result.table().iloc[0], result.messages.set_index("message").replications.to_dict()
    assert counts == {"Returned NaN for rate": 60 - row.used, "FitWarning: take care": 60}
    assert 0 < row.failed == pytest.approx(1 - row.used / 60)


def test_a_quantity_that_is_left_out_of_some_answers_fails_in_those():
    result = study(lambda data: {"rate": 2} | ({"mean_life": 0.5} if exposure(data) > 4 else {}), of=bc.MeanLife())
    rate, life = result.table().itertuples()
    assert rate.failed == 0 < life.failed == pytest.approx(1 - life.used / 60)
    assert result.messages[["message", "replications"]].to_numpy().tolist() == [["Left out mean_life", 60 - life.used]]


@pytest.mark.parametrize(("function", "reason"), [(lambda data: data.tmes, "AttributeError"), (print, "nothing")])
def test_an_estimator_that_always_fails_is_named_early(function, reason):
    with pytest.warns(bc.FitWarning, match=f"failed in every one of the first 50 replications.*{reason}"):
        table = study(["mle", function]).table()
    assert table[["used", "failed"]].to_numpy().tolist() == [[60, 0], [0, 1]]


@pytest.mark.parametrize(
    ("function", "changes", "message"),
    [
        (lambda data: {"rat": 1}, {}, "Did you mean 'rate'"),
        (lambda data: 2.0, {}, "returned a float"),
        (lambda data: {"rate": (1, 2)}, {}, "not numbers"),
        (lambda data: pd.DataFrame({"rate": [1]}), {}, r"returned the columns \['rate'\]"),
        (lambda data, prior: {}, {}, "one required argument"),
        (lambda data: bc.fit_mle("exponential", data).summary(), {"prob": 0.9}, "prob=0.9, not 0.95"),
        (lambda data: bc.fit_bayes(WITH_PRIOR, data, "conjugate").summary(), {"prob": 0.9}, "prob=0.9, not 0.95"),
        (lambda data: pd.DataFrame({"lower": {"rate": 1}}), {"prob": [0.9, 0.95]}, "several levels"),
        (lambda data, lock=threading.Lock(): {}, {"workers": 2}, "cannot be sent"),  # noqa: B008
    ],
)
def test_a_wrong_function_is_refused(function, changes, message):
    with pytest.raises(bc.InputError, match=message):
        study(function, **changes)


def test_functions_of_one_name_are_all_kept():
    def mle(data):
        return {"rate": 3}

    table = study([mle, "mle", lambda data: {"rate": 1}, lambda data: {"rate": 2}, mle]).table()
    assert table.estimator.tolist() == ["mle (2)", "mle", "function", "function (2)"]
    assert table.average[[0, 2, 3]].tolist() == [3, 1, 2]


def with_noise(workers=None, client=None):
    noisy = lambda data, seed: {"rate": np.random.default_rng(seed).normal(8 / (data.count @ data.lower))}  # noqa: E731
    fails = lambda data: {"rate": 1 / int(data.lower.max() > 0.5)}  # noqa: E731
    return study([noisy, fails], replications=120, workers=workers, client=client)


@pytest.mark.slow
def test_workers_and_dask_give_the_same_results():
    distributed, serial = pytest.importorskip("distributed"), with_noise(1)
    local = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        for result in with_noise(2), with_noise(client=client):
            same(result.table(), serial.table())
            same(result.messages, serial.messages)


def test_a_checkpoint_resumes_only_with_the_same_function(tmp_path, monkeypatch):
    def scaled(factor):
        return lambda data: {"rate": factor * sometimes(data)["rate"]}

    def write_and_stop(*arguments, **keywords):
        write(*arguments, **keywords)
        raise KeyboardInterrupt

    options, write = {"replications": 150, "checkpoint": tmp_path / "progress.json"}, checkpoint.write
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoint, "write", write_and_stop)
        study(scaled(1), **options)
    assert checkpoint.read(options["checkpoint"])["done"] == 1
    for other in scaled(2), lambda data: sometimes(data):
        with pytest.raises(bc.FileError, match="the estimator function has changed"):
            study(other, **options)
    resumed, whole = study(scaled(1), **options), study(scaled(1), replications=150)
    same(resumed.table(), whole.table())
    same(resumed.messages, whole.messages)


CELL = """
import functools, numpy as np, pandas as pd, bayes_cens as bc
model = bc.Model("weibull", priors={"shape": bc.Gamma(2, 1)})
earlier = bc.fit_mle("weibull", bc.LifeData.from_times([1, 2, 4]))
weights, table, names = np.array([0.25, 0.75]), pd.DataFrame({"w": [3.5]}), {"a", "b", "c"}
rng = np.random.default_rng()

@functools.cache
def helper(n):
    return 11 if n == 0 else helper(n - 1)

class Shrink:
    def __init__(self, by):
        self.by = by
    @staticmethod
    def floor():
        return 17
    def __call__(self, value):
        return max(value * self.by, self.floor())

shrink = Shrink(0.9)

def estimator(data, power=13):
    shape = bc.fit_mle(model, data).estimates["shape"] + earlier.summary().estimate["shape"] + rng.random()
    return {"shape": shrink(sum(shape**power * w for w in weights)) + helper(2) + table.w[0] + len(names)}
"""


def from_cell(text, file="cell"):
    exec(compile(text, file, "exec"), scope := {"__name__": "__main__"})
    return scope["estimator"]


def test_a_function_that_logs_its_calls_resumes_from_its_checkpoint(tmp_path):
    calls = []

    def interrupted_once(data):
        calls.append(data.failures)
        if len(calls) == 70:
            raise KeyboardInterrupt
        return {"rate": data.failures / (data.count @ data.lower)}

    def study(**options):
        settings = {"estimators": interrupted_once, "replications": 100, "seed": 1, "workers": 1}
        return bc.run_study("exponential", {"rate": 2}, "TypeII(5)", 9, **settings, **options).table()

    with pytest.raises(KeyboardInterrupt):
        study(checkpoint=tmp_path / "study.json")
    resumed = study(checkpoint=tmp_path / "study.json")
    assert len(calls) == 70 + 50  # the first task of 50 was not repeated
    assert resumed.equals(study())


def test_a_fingerprint_changes_with_all_that_a_function_uses_and_nothing_else():
    before = fingerprint(function := from_cell(CELL))
    function(bc.LifeData.from_times([1, 2, 5]))  # fills the caches of the model, the fit and the helper
    assert fingerprint(function) == fingerprint(from_cell("\n\n# moved\n" + CELL, "another cell")) == before
    edits = {"Gamma(2": "Gamma(3", "0.75": "0.7", "3.5": "3.6", '"c"': '"d"', "11": "12", "17": "18", "0.9": "0.8"}
    for old, new in (edits | {"13": "14", "max(": "min(", "2, 4]": "2, 5]", "+ len": "- len"}).items():
        assert fingerprint(from_cell(CELL.replace(old, new))) != before, old


@pytest.mark.slow
def test_a_fingerprint_is_the_same_in_another_process():
    code = CELL + "from bayes_cens.studies.fingerprint import fingerprint\nprint(fingerprint(estimator))"
    runs = [subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True) for _ in range(2)]
    assert runs[0].stdout == runs[1].stdout


@pytest.mark.slow
def test_the_manuals_study_of_block_censoring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"(?ms)^```python\n(.*?)^```", (ROOT / "docs" / "studies.md").read_text(encoding="utf-8"))
    (code,) = (block for block in blocks if "ByGroup" in block)
    assert len(code.splitlines()) < 25
    exec(code, scope := {})
    latex = (tmp_path / "blocks.tex").read_text(encoding="utf-8")
    assert latex.count(r"\begin{table}") == 2 and "& MLE & unbiased & Bayes, squared" in latex
    # Block A stops at its 15th failure, so its MLE has the bias rate / 14, and the user's estimator has none.
    rows = scope["study"].table().query("quantity == 'rate[A]'").set_index("estimator").loc[["wald-log", "unbiased"]]
    assert np.all(np.abs(rows.bias - [0.02 / 14, 0]) < 4 * rows.bias_mcse)
    assert rows.average["unbiased"] == pytest.approx(rows.average["wald-log"] * 14 / 15)
