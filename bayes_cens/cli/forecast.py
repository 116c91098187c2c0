"""Commands that look ahead from field data: forecast and backtest."""

from functools import partial
from math import inf
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayes_cens as bc

from ..errors import FileError, InputError, warn
from .options import (
    Json,
    Plot,
    Prob,
    Seed,
    data_from,
    deferred,
    flags_given,
    model_from,
    number_or_numbers,
    number_or_text,
    numbers,
    saved_fit,
    table_in,
    taking,
    warranty_from,
)
from .output import check_plot, collected_warnings, print_json, save_figure, understood

Method = Annotated[
    str | None,
    Option(help="newton (the default) for an MLE with bootstrap limits; or importance, nuts or another engine."),
]
Cumulative = Annotated[
    bool | None,
    Option(
        "--cumulative/--each",
        help="Count the failures cumulatively from now, or in each period. For a warranty chart, the "
        "default is each period.",
    ),
]
By = Annotated[list[str] | None, Option(help="Split by group, cause, age or a covariate. Repeatable.")]
Draws = Annotated[int | None, Option(help="The number of bootstrap refits or posterior draws.")]
_SAVED = (".json", ".nc")  # the usual endings of saved fits
_MOST_PERIODS = 600  # in the forecast of a warranty chart, or in a range of months


@taking(model=deferred(model_from), data=deferred(data_from))
def forecast(
    model: Any,
    data: Any,
    horizon: Annotated[
        list[str],
        Option(
            help="Times from now, dates or months, as in 100,200 or 2026-06-30 or 2026-01..2026-06. "
            "For a warranty chart, one value gives each period up to it."
        ),
    ],
    method: Method = None,
    prob: Prob = 0.95,
    cumulative: Cumulative = None,
    by: By = None,
    cost: Annotated[
        list[str] | None, Option(help="The cost of one failure; or the cost by cause, as in wear=50,early=200.")
    ] = None,
    shipments: Annotated[
        list[str] | None,
        Option(
            help="New units by time from now, date or month, as in 0=150 or 2026-01=150; or a .csv of time and count."
        ),
    ] = None,
    fleet: Annotated[Path | None, Option(help="A .csv of age and count, in place of the data's survivors.")] = None,
    replace: Annotated[
        bool, Option("--replace", help="Replace each failed unit by a new one, and give the stock of spares.")
    ] = False,
    draws: Draws = None,
    seed: Seed = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Forecast the failures of a fleet, or the returns of a warranty chart by calendar period.

    Give the data and --family, or a fit that was saved with --out.
    """
    check_plot(plot)
    horizons = _horizons(horizon)
    options: dict[str, Any] = {
        "cost": number_or_numbers("--cost", cost, "wear=50,early=200"),
        "shipments": _shipments(shipments),
        "fleet": fleet and table_in("--fleet", str(fleet)),
        "replace": replace,
    }
    with collected_warnings() as warnings:
        fit, options["warranty"] = _fit_and_warranty(model, data, method, seed)
        is_chart = "returns" in fit.data.roles
        options["cumulative"] = not is_chart if cumulative is None else cumulative
        options["by"] = by or (fit.data.roles.get("period") if is_chart and not fleet else None)
        table = fit.forecast(_by_period(horizons, fit.data), prob, draws=draws, seed=seed, **options)
    _present(fit, table, warnings, json, plot, by_lot=not by and options["by"] is not None)


@taking(model=deferred(model_from), data=deferred(data_from))
def backtest(
    model: Any,
    data: Any,
    back: Annotated[str, Option(help="How long before the end of the record to refit; or on which date.")],
    horizon: Annotated[list[str] | None, Option(help="Times from the refit, dates or months, as in 30,60,90.")] = None,
    started: Annotated[
        str | None, Option(help="The column that says when each unit was new; or 0 to go back by age.")
    ] = None,
    started_unit: Annotated[
        str | None, Option(help="If the --started column holds dates: the unit of the times, such as days.")
    ] = None,
    method: Method = None,
    prob: Prob = 0.95,
    cumulative: Cumulative = None,
    by: By = None,
    draws: Draws = None,
    seed: Seed = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Forecast from an earlier date, and compare with what followed.

    Give the data and --family, or a fit that was saved with --out.
    """
    check_plot(plot)
    options: dict[str, Any] = {
        "horizon": _horizons(horizon) or None,
        "by": by or None,
        "started": 0 if started == "0" else started,
        "started_unit": started_unit,
    }
    with collected_warnings() as warnings:
        fit, options["warranty"] = _fit_and_warranty(model, data, method, seed)
        options["cumulative"] = "returns" not in fit.data.roles if cumulative is None else cumulative
        table = bc.backtest(fit, number_or_text(back), prob, draws=draws, seed=seed, **options)
    _present(fit, table, warnings, json, plot)


def _horizons(items: list[str] | None) -> list[float | str]:
    texts = [text.strip() for item in items or () for text in item.split(",")]
    return [when for text in texts for when in (_periods_in(text) if ".." in text else [number_or_text(text)])]


def _periods_in(span: str) -> list[str]:
    """The months or quarters of a range such as 2026-01..2026-06."""
    from ..reading.cells.dates import is_date
    from ..reading.wide.periods import period_of, week_of

    first, last = (None if is_date(text) or week_of(text) else period_of(text) for text in span.split("..", 1))
    if first is None or last is None or first.freq != last.freq or not first <= last < first + _MOST_PERIODS:
        raise InputError(
            f"Cannot read --horizon {span!r}. A range runs forward over at most {_MOST_PERIODS} months or quarters, as "
            "in 2026-01..2026-06."
        )
    return [str(first + step) for step in range(last.ordinal - first.ordinal + 1)]


def _by_period(horizons: list[float | str], data: Any) -> Any:
    """For a warranty chart, a single horizon stands for each period up to it."""
    from ..prediction.chart import Chart

    if len(horizons) != 1 or (chart := Chart.of(data)) is None:
        return horizons
    periods = chart.time_to_end(horizons[0]) if isinstance(horizons[0], str) else horizons[0]
    return range(1, int(periods) + 1) if float(periods).is_integer() and 0 < periods <= _MOST_PERIODS else horizons


def _shipments(items: list[str] | None) -> Any:
    if items and len(items) == 1 and items[0].lower().endswith(".csv"):
        return table_in("--shipments", items[0])
    given = numbers("--shipments", items, "0=150,1=160")
    return {"time": list(map(number_or_text, given)), "count": list(given.values())} if given else None


def _fit_and_warranty(model: partial[Any], data: partial[Any], method: str | None, seed: int | None) -> tuple[Any, Any]:
    """The saved fit, or a new one; and any warranty for the forecast to apply."""
    source, warranty = data.keywords["source"], warranty_from(data.keywords["warranty"])
    if model.keywords["family"] is None or source.lower().endswith(_SAVED):
        flags = [*flags_given(model), *flags_given(data), *(["--method"] if method else [])]
        return _fit_in_place_of_data(source, [flag for flag in flags if flag != "--warranty"]), warranty
    if not isinstance(warranty, float) or {"--usage-rate", "--sales-lag", "--retirement"} & set(flags_given(data)):
        return _fitted(model(), data(), method or "newton", seed), None
    return _fitted(model(), _within_warranty(data(warranty=None), warranty), method or "newton", seed), warranty


def _within_warranty(data: Any, warranty: float) -> Any:
    """The data, observed only to the warranty's end. A planned test, or a record with later failures, stays whole."""
    if data.scheme is not None or data.truncated_at is not None or warranty == inf:
        return data
    if not data.count[(warranty < data.found_at) & (data.found_at < inf)].any():
        return bc.read(data, warranty=warranty)
    warn(
        f"The data hold failures after the age {warranty:g}, so they are fitted as a complete record, and --warranty "
        "only limits the failures that the forecast counts."
    )
    return data


def _fit_in_place_of_data(source: str, idle_flags: list[str]) -> Any:
    try:
        fit = saved_fit(source)
    except FileError:
        if source.lower().endswith(_SAVED):
            raise
        raise InputError(f"Give --family, such as --family weibull, since {source} is not a saved fit.") from None
    if idle_flags:
        raise InputError(f"{idle_flags[0]} does not apply: {source} is a saved fit, which has its own model and data.")
    return fit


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
        caption = (
            f"Failures {counted}. The {table.attrs['prob'] * 100:g}% prediction limits are from {table.attrs['how']}"
        )
        if "stock" in table:
            caption += f". The stock of spares is enough with a probability of {table.attrs['prob'] * 100:g}%"
        lots = ["Expected returns of each lot", _like_the_chart(table, totals)] if by_lot else []
        parts = [*fit.problem.describe(), *lots, caption, totals, *table.attrs.get("notes", ())]
        print(Card(parts, tuple(warnings)).text(most=None))
    if plot:
        save_figure(bc.plots.forecast(totals), plot)


def _like_the_chart(table: Any, totals: Any) -> Any:
    wide = table["mean"].unstack(sort=False).round(2)
    return wide.set_axis(totals.period.fillna(totals.index.to_series()), axis=1) if "period" in totals else wide
