"""The commands for forecasts and plans, and their figures."""

from pathlib import Path

import numpy as np
import pytest

import bayes_cens as bc
from tests.prediction.test_calendar import MONTHS, NEVADA, chart
from tests.prediction.test_forecast import CAGES


def test_a_chart_goes_to_returns_by_month_in_one_command(run):
    Path("nevada.csv").write_text(NEVADA, encoding="utf-8")
    found = run("forecast nevada.csv --family weibull --horizon 2 --seed 1 --plot returns.svg --json")
    assert [(row["period"], round(row["mean"], 2)) for row in found["table"]] == [("Oct", 28.59), ("Nov", 42.19)]
    assert [round(row["mean"], 2) for row in found["by_lot"] if row["period"] == "Oct"] == [11.76, 11.04, 5.79]
    assert "--returns interval" in found["warnings"][0]
    assert "Nov" in Path("returns.svg").read_text(encoding="utf-8")
    assert "11.76" in run("forecast nevada.csv --family weibull --horizon 2 --shipments Sep=160 --cost 9")


def test_a_fleet_from_a_file(run):
    CAGES.to_csv("cages.csv")
    Path("fleet.csv").write_text("age,count\n100,50\n", encoding="utf-8")
    found = run("forecast cages.csv --family weibull --horizon 100,300 --method importance --seed 1 --json")
    own = bc.fit_bayes("weibull", CAGES, "importance", seed=1).forecast([100, 300])
    assert [row["mean"] for row in found["table"]] == pytest.approx(own["mean"].tolist())
    other = run("forecast cages.csv --family weibull --horizon 300 --fleet fleet.csv --shipments 0=5,400=7 --json")
    assert other["table"][0]["working"] == 55
    assert "--method importance" in run(
        "forecast cages.csv --family weibull --horizon 3 --prior shape=Gamma(2,1)", status=2
    )
    assert "--started 0" in run("backtest cages.csv --family weibull --back 300", status=2)


def test_a_back_test(run):
    (table := chart(MONTHS)).to_csv("chart.csv", index=False)
    found = run(
        "backtest chart.csv --family weibull --returns interval --back 2 --draws 200 --seed 1 --plot b.png --json"
    )
    assert [row["observed"] for row in found["table"]] == table.iloc[:, -2:].sum().tolist()


def test_demonstrate(run):
    found = run("demonstrate --reliability 0.9 --belief Beta(99,1) --plot passing.png --json")
    assert (found["units"], found["assurance"]) == (22, pytest.approx(99 / 121, abs=1e-3))
    line = "demonstrate --reliability 0.9 --time 1000 --family weibull --params shape=2 --units 10"
    assert "for a duration of 1478.3" in run(line)
    assert "needs 22 units" in run("demonstrate --reliability 0.9 --units 10", status=2)


def test_stress_plan_and_joint_plan(run):
    line = (
        "stress-plan --family weibull --formula load --params shape=2,scale=40,coef=-4 --units 300 --duration 1 --use 0"
    )
    found = run(f"{line} --highest 1 --compare 0.7=200,1=100 --simulate 200 --seed 1 --plot plan.png --json")
    guess = {"shape": 2, "scale": 40, "coef": -4}
    own = bc.optimal_stress_plan(bc.Model("weibull", formula="load"), guess, units=300, duration=1, use=0, highest=1)
    assert (found["value"], found["simulated"]["replications"]) == (pytest.approx(own.value), 200)
    assert set(found["references"]) == {"yours", "even"}
    assert run(f"{line} --steps 0.75,1 --compare 0.5 --plot steps.png --json")["stress"].startswith("Steps(times=[0.")
    joint = run("plan --family exponential --params rate[A]=1,rate[B]=5 --units A=4,B=4 --failures 3 --json")
    assert (
        joint["removals"]
        == bc.optimal_plan("exponential", {"rate[A]": 1, "rate[B]": 5}, units={"A": 4, "B": 4}, failures=3).removals
    )


def test_the_figures_draw_their_tables():
    table = bc.fit_mle("weibull", CAGES).forecast([100, 300], cost=7, draws=500, seed=1)
    for cost, column in ((False, "mean"), (True, "cost_mean")):
        (ax,) = bc.plots.forecast(table, cost=cost).axes
        np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 0], *table[column].items()])
    x, y = bc.plots.demonstration(bc.demonstration_plan(reliability=0.9)).axes[0].lines[0].get_data()
    np.testing.assert_allclose(y, x**22)
    with pytest.raises(bc.InputError, match="takes the table"):
        bc.plots.forecast(table.reset_index())
