"""The commands for replacement ages and spares."""

from pathlib import Path

import pytest

import bayes_cens as bc


def test_replace_takes_a_saved_fit_and_saves_its_result(run):
    fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
    fit.save("fit.json")
    found = run("replace fit.json --planned 1 --unplanned 5 --json --out best.json --plot best.png")
    assert found["time"] == pytest.approx(bc.optimal_replacement(fit, 1, 5).time)
    assert Path("best.png").stat().st_size
    assert run("show best.json --json") == found
    assert "Replace at the age 41" in run("show best.json")
    for needs_a_fit in (
        "replace best.json --planned 1 --unplanned 5",
        "forecast best.json --horizon 5",
        "average best.json best.json",
        "plan --earlier best.json --units 10 --failures 4",
    ):
        assert "does not hold a fit: it holds a replacement" in run(needs_a_fit, status=2)
    assert "would overwrite" in run("replace fit.json --planned 1 --unplanned 5 --out fit.json", status=2)


def test_forecast_gives_the_stock_of_spares(run):
    data = bc.LifeData.from_times([30, 100], [1, 0], [1, 10])
    bc.fit_mle(bc.Model("exponential", fixed={"rate": 0.01}), data).save("fit.json")
    (row,) = run("forecast fit.json --horizon 50 --replace --draws 400 --json")["table"]
    assert row["mean"] == pytest.approx(10 * 0.01 * 50, abs=0.05)  # without replacement, 3.9
    assert row["median"] < row["stock"] <= row["upper"]
