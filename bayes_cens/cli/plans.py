"""Commands that plan the next test: plan, stress-plan and demonstrate."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayes_cens as bc

from .._util.former import has_no_effect
from ..errors import InputError
from .options import (
    FAMILIES,
    Fixed,
    Json,
    Plot,
    Priors,
    Seed,
    Shared,
    conditions_from,
    model_from,
    number_list,
    number_or_numbers,
    numbers,
    saved_fit,
)
from .output import check_plot, collected_warnings, print_json, save_figure

Family = Annotated[
    str | None, Option(help=f"{FAMILIES} Or a composed family. By default, the family of the --earlier fit.")
]
Params = Annotated[
    list[str] | None, Option(help="Planning values, as in shape=2,rate=1. A parameter without a value needs a --prior.")
]
Earlier = Annotated[Path | None, Option(help="Take the planning values from this saved fit or posterior.")]
Group = Annotated[str | None, Option(help="The group of the earlier fit to plan for.")]
Simulate = Annotated[int | None, Option(help="Check the plan on this many simulated tests.")]


def plan(
    units: Annotated[
        str, Option("--units", "--n", "-n", help="Units on test; or by group, as in A=20,B=25, for a joint test.")
    ],
    failures: Annotated[
        int | None, Option("--failures", "--m", "-m", help="Failures to observe, for a progressive Type-II plan.")
    ] = None,
    inspections: Annotated[int | None, Option(help="In place of --failures: the number of inspections.")] = None,
    family: Family = None,
    shared: Shared = None,
    fixed: Fixed = None,
    prior: Priors = None,
    params: Params = None,
    earlier: Earlier = None,
    group: Group = None,
    criterion: Annotated[
        str, Option(help="The criterion to minimise: trace, determinant, quantile (with --p) or integrated_quantile.")
    ] = "determinant",
    p: Annotated[float | None, Option("--p", "-p", help="The fraction failed that defines the quantile.")] = None,
    max_duration: Annotated[float | None, Option(help="A limit on the expected duration.")] = None,
    costs: Annotated[list[str] | None, Option(help="The costs, as in unit=10,failure=50,time=2.")] = None,
    budget: Annotated[float | None, Option(help="A limit on the expected cost.")] = None,
    compare: Annotated[str | None, Option(help='Your own removals, such as "15,5,4,9*0".')] = None,
    search: Annotated[str, Option(help="How to search for the plan: auto, exhaustive or local.")] = "auto",
    simulate: Simulate = None,
    seed: Seed = None,
    plot: Annotated[
        Path | None, Option(help="Draw precision against duration to this .png, .pdf or .svg file.")
    ] = None,
    json: Json = False,
) -> None:
    """Find the best censoring plan for the next test."""
    if (failures is None) == (inspections is None) or (earlier and (params or prior)):
        raise InputError(
            "Give either --failures or --inspections, and not both. Take the planning values either from --earlier, or "
            "from --params and --prior."
        )
    model, values = _planning(family, params, earlier, shared=shared, fixed=fixed, prior=prior)
    common: dict[str, Any] = {"criterion": criterion, "p": p, "max_duration": max_duration, "group": group}
    common["units"] = number_or_numbers("--units", [units], "A=20,B=25")
    if failures is None:
        if costs or budget is not None or compare or plot:
            raise InputError("--costs, --budget, --compare and --plot are for progressive plans, given by --failures.")
        if search != "auto":
            has_no_effect("search", "on inspection times, whose search is always local")
        result: Any = bc.optimal_inspections(model, values, inspections=inspections or 0, **common)
        keys: tuple[str, ...] = ("times", "criterion", "value", "equal_spacing_efficiency")
    else:
        prices = numbers("--costs", costs, "unit=10,time=2") or None
        result = bc.optimal_plan(
            model, values, failures=failures, costs=prices, budget=budget, compare=compare, search=search, **common
        )
        keys = ("removals", "criterion", "value", "duration", "proven", "efficiency", "best")
    _present(result, keys, json, simulate, seed)
    if plot:
        save_figure(bc.plots.plan(result), plot)


def stress_plan(
    units: Annotated[int, Option("--units", "--n", "-n", help="Units on test.")],
    duration: Annotated[float, Option(help="How long the test lasts.")],
    use: Annotated[float, Option(help="The level of stress in use.")],
    highest: Annotated[float | None, Option(help="The highest level allowed, for a constant-stress test.")] = None,
    lowest: Annotated[float | None, Option(help="The lowest level allowed; the use level by default.")] = None,
    steps: Annotated[list[str] | None, Option(help="The levels of a step-stress test, as in 80,120.")] = None,
    family: Family = None,
    formula: Annotated[
        list[str] | None, Option(help='The life-stress relation, such as "arrhenius(temp)". Repeatable.')
    ] = None,
    fixed: Fixed = None,
    prior: Priors = None,
    params: Annotated[
        list[str] | None, Option(help="Planning values at the use level, as in shape=2,scale=5000,coef=0.7.")
    ] = None,
    earlier: Earlier = None,
    group: Group = None,
    p: Annotated[float, Option("--p", "-p", help="The fraction failed at the quantile to estimate.")] = 0.1,
    compromise: Annotated[
        float | None, Option(help="The share of the units to keep for a middle stress level, such as 0.2.")
    ] = None,
    levels: Annotated[int | None, Option(help="The number of stress levels to choose.")] = None,
    compare: Annotated[
        str | None,
        Option(help="Your own plan: units by level, as in 80=60,120=40; or the times at which the stress changes."),
    ] = None,
    simulate: Simulate = None,
    seed: Seed = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Plan an accelerated test: its levels of stress and their units, or the times of its steps."""
    check_plot(plot)
    model, values = _planning(family, params, earlier, whole=True, fixed=fixed, prior=prior, formula=formula)
    yours: Any = compare and number_list("--compare", [compare]) if steps else _by_level(compare)
    options: dict[str, Any] = {"highest": highest, "lowest": lowest, "steps": number_list("--steps", steps) or None}
    options |= {"compromise": False if compromise is None else compromise, "levels": levels, "compare": yours}
    with collected_warnings() as warnings:
        result = bc.optimal_stress_plan(
            model, values, units=units, duration=duration, use=use, p=p, group=group, **options
        )
    keys = ("table", "criterion", "value", "quantile", "factor", "stress", "references")
    _present(result, keys, json, simulate, seed, warnings)
    if plot:
        save_figure(bc.plots.stress_plan(result), plot)


def demonstrate(
    reliability: Annotated[float | None, Option(help="The reliability to demonstrate.")] = None,
    time: Annotated[float | None, Option(help="The age at which that reliability is required.")] = None,
    mean_life: Annotated[float | None, Option(help="In place of --reliability: the mean life to demonstrate.")] = None,
    confidence: Annotated[float, Option(help="The confidence level, which is 1 minus the consumer's risk.")] = 0.9,
    units: Annotated[int | None, Option("--units", "--n", "-n", help="Units on test.")] = None,
    duration: Annotated[float | None, Option(help="How long each unit is tested.")] = None,
    failures: Annotated[
        int | None, Option(help="The largest number of failures with which the test is passed.")
    ] = None,
    good: Annotated[float | None, Option(help="A true reliability or mean life that should pass.")] = None,
    producer_risk: Annotated[
        float | None, Option(help="The largest allowed chance that a --good product fails the test; 0.1 by default.")
    ] = None,
    acceleration: Annotated[float, Option(help="How many times faster units age on test than in use.")] = 1.0,
    replace: Annotated[bool, Option("--replace", help="Failed units are replaced (exponential lives only).")] = False,
    family: Family = None,
    params: Annotated[
        list[str] | None, Option(help="Known parameters of the lifetime distribution, as in shape=2.")
    ] = None,
    prior: Priors = None,
    earlier: Earlier = None,
    group: Group = None,
    at: Annotated[list[str] | None, Option(help="The use conditions for an earlier fit, as in temp=50.")] = None,
    belief: Annotated[
        str | None,
        Option(
            help='A prior for the reliability, such as "Beta(40,2)", to compute the assurance (the chance of passing).'
        ),
    ] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Plan a reliability demonstration test. Of --units, --duration and --failures, omit the one to find."""
    from .._util.display import Card

    check_plot(plot)
    given = _planning(family, params, earlier, whole=True, prior=prior) if family or earlier or params or prior else ()
    options: dict[str, Any] = {
        "reliability": reliability,
        "time": time,
        "mean_life": mean_life,
        "confidence": confidence,
    }
    options |= {
        "units": units,
        "duration": duration,
        "failures": failures,
        "good": good,
        "producer_risk": producer_risk,
    }
    options |= {"acceleration": acceleration, "replace": replace, "group": group, "at": conditions_from(at)}
    with collected_warnings() as warnings:
        result = bc.demonstration_plan(*given, **options)
        assurance = result.assurance(belief) if belief or earlier else None
    if json:
        keys = ("requirement", "units", "duration", "failures", "confidence", "consumer_risk", "good", "producer_risk")
        more = {"assurance": assurance, "chance_of_passing": result.chance_of_passing().reset_index()}
        print_json({key: getattr(result, key) for key in keys} | more | {"warnings": warnings})
    else:
        parts = result.card().parts
        if assurance is not None:
            parts.append(f"Assurance (the chance of passing, averaged over the prior): {assurance:.1%}")
        print(Card(parts, tuple(warnings)).text())
    if plot:
        save_figure(bc.plots.demonstration(result), plot)


def _planning(
    family: str | None, params: list[str] | None, earlier: Path | None, whole: bool = False, **options: Any
) -> tuple[Any, Any]:
    """The model and its planning values. With `whole`, an earlier fit brings its model, and not just its family."""
    if earlier and (params or options["prior"] or (whole and (family or any(options.values())))):
        raise InputError("--earlier gives the model and the planning values, so leave out the flags that set them.")
    if not (earlier or family):
        raise InputError("Give --family, such as --family weibull, or give a saved fit as --earlier.")
    fit: Any = earlier and saved_fit(earlier)
    if fit and whole:
        return fit, None
    model = model_from(family or fit.model.family, **options)
    return model, fit or {**model.priors, **numbers("--params", params, "shape=2,rate=1")}


def _by_level(compare: str | None) -> dict[float, float] | None:
    units = numbers("--compare", [compare] if compare else None, "80=60,120=40")
    return dict(zip(number_list("--compare", units), units.values(), strict=True)) or None


def _present(
    result: Any,
    keys: tuple[str, ...],
    json: bool,
    replications: int | None,
    seed: int | None,
    warnings: list[str] | None = None,
) -> None:
    content, card = {key: getattr(result, key) for key in keys}, result.card()
    card.warnings = tuple(warnings or ())
    if replications is not None:
        with collected_warnings() as more:
            check = result.simulate(replications, seed=seed)
        content["simulated"] = {
            key: getattr(check, key) for key in ("replications", "no_fit", "table", "failures", "duration")
        }
        card.parts, card.warnings = [*card.parts, *check.card().parts], (*card.warnings, *more)
    print_json(content | {"warnings": card.warnings}) if json else print(card.text())
