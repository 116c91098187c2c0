"""Commands that look ahead from field data: forecast and backtest."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayes_cens as bc

from ..errors import InputError
from .options import (
    Json,
    Plot,
    Prob,
    Seed,
    data_from,
    model_from,
    number_list,
    number_or_numbers,
    number_or_text,
    numbers,
    table_in,
    taking,
)
from .output import check_plot, collected_warnings, print_json, save_figure, understood

Method = Annotated[str, Option(help="newton for an MLE with bootstrap limits; or importance, nuts or another engine.")]
Cumulative = Annotated[
    bool | None,
    Option("--cumulative/--each", help="Count from now on, or in each period. A warranty chart's default is each."),
]
By = Annotated[list[str] | None, Option(help="Split by group, cause, age or a covariate. Repeatable.")]
Warranty = Annotated[float | None, Option(help="The age past which a failure does not count.")]
Draws = Annotated[int | None, Option(help="Bootstrap refits or posterior draws to use.")]
_MOST_PERIODS = 600  # that one horizon of a warranty chart is cut into


@taking(model=model_from, data=data_from)
def forecast(
    model: Any,
    data: Any,
    horizon: Annotated[
        list[str], Option(help="Times from now, as in 100,200,300. For a warranty chart, the number of periods.")
    ],
    method: Method = "newton",
    prob: Prob = 0.95,
    cumulative: Cumulative = None,
    by: By = None,
    warranty: Warranty = None,
    cost: Annotated[list[str] | None, Option(help="Of one failure; or by cause, as in wear=50,early=200.")] = None,
    shipments: Annotated[
        list[str] | None,
        Option(
            help="New units by time from now or by period, as in 0=150,1=160 or Sep=150; or a .csv of time and count."
        ),
    ] = None,
    fleet: Annotated[Path | None, Option(help="A .csv of age and count, in place of the data's survivors.")] = None,
    draws: Draws = None,
    seed: Seed = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Forecast the failures of a fleet, or the returns of a warranty chart by calendar period."""
    check_plot(plot)
    horizons, is_chart = number_list("--horizon", horizon), "returns" in data.roles
    if is_chart and len(horizons) == 1 and horizons[0].is_integer() and 0 < horizons[0] <= _MOST_PERIODS:
        horizons = list(range(1, int(horizons[0]) + 1))
    options: dict[str, Any] = {
        "cumulative": not is_chart if cumulative is None else cumulative,
        "by": by or (data.roles.get("period") if is_chart and not fleet else None),
        "warranty": warranty,
        "cost": number_or_numbers("--cost", cost, "wear=50,early=200"),
        "shipments": _shipments(shipments),
        "fleet": fleet and table_in("--fleet", str(fleet)),
    }
    with collected_warnings() as warnings:
        fit = _fitted(model, data, method, seed)
        table = fit.forecast(horizons, prob, draws=draws, seed=seed, **options)
    _present(fit, table, warnings, json, plot, by_lot=not by and options["by"] is not None)


@taking(model=model_from, data=data_from)
def backtest(
    model: Any,
    data: Any,
    back: Annotated[float, Option(help="How long before the end of the record to refit.")],
    horizon: Annotated[list[str] | None, Option(help="Times from then, as in 30,60,90.")] = None,
    started: Annotated[
        str | None, Option(help="The column that says when each unit was new; or 0 to go back by age.")
    ] = None,
    started_unit: Annotated[
        str | None, Option(help="If that holds dates: the unit of the times, such as days.")
    ] = None,
    method: Method = "newton",
    prob: Prob = 0.95,
    cumulative: Cumulative = None,
    by: By = None,
    warranty: Warranty = None,
    draws: Draws = None,
    seed: Seed = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Forecast from an earlier date, and compare with what followed."""
    check_plot(plot)
    options: dict[str, Any] = {
        "horizon": number_list("--horizon", horizon) or None,
        "cumulative": "returns" not in data.roles if cumulative is None else cumulative,
        "started": 0 if started == "0" else started,
        "started_unit": started_unit,
    }
    with collected_warnings() as warnings:
        fit = _fitted(model, data, method, seed)
        table = bc.backtest(fit, back, prob, by=by or None, warranty=warranty, draws=draws, seed=seed, **options)
    _present(fit, table, warnings, json, plot)


def _shipments(items: list[str] | None) -> Any:
    if items and len(items) == 1 and items[0].lower().endswith(".csv"):
        return table_in("--shipments", items[0])
    given = numbers("--shipments", items, "0=150,1=160")
    return {"time": list(map(number_or_text, given)), "count": list(given.values())} if given else None


def _fitted(model: Any, data: Any, method: str, seed: int | None) -> Any:
    from .._util.arguments import choice
    from ..bayes.engines import METHODS

    if choice("method", method, ("newton", *METHODS)) != "newton":
        return bc.fit_bayes(model, data, method, seed=seed)
    if model.priors:
        raise InputError("--method newton uses no prior. With --prior, give --method importance or --method nuts.")
    return bc.fit_mle(model, data)


def _present(fit: Any, table: Any, warnings: list[str], json: bool, plot: Path | None, by_lot: bool = False) -> None:
    """`by_lot` lays a warranty chart's forecast out like the chart, with the limits of its totals below."""
    from .._util.display import Card
    from ..prediction.request import TOTAL

    totals = table.loc[TOTAL] if by_lot else table
    if json:
        content = understood(fit.problem) | {"method": fit.method} | table.attrs
        content |= {"table": totals.reset_index()} | ({"by_lot": table.drop(TOTAL).reset_index()} if by_lot else {})
        print_json(content | {"warnings": warnings})
    else:
        counted = "from now on" if table.attrs["cumulative"] else "in each period"
        caption = f"Failures {counted}. Limits are {table.attrs['prob'] * 100:g}%, from {table.attrs['how']}"
        lots = ["Expected returns of each lot", _like_the_chart(table, totals)] if by_lot else []
        print(Card([*fit.problem.describe(), *lots, caption, totals], tuple(warnings)).text(most=None))
    if plot:
        save_figure(bc.plots.forecast(totals), plot)


def _like_the_chart(table: Any, totals: Any) -> Any:
    wide = table["mean"].unstack(sort=False).round(2)
    return wide.set_axis(totals.period.fillna(totals.index.to_series()), axis=1) if "period" in totals else wide
