"""Commands that analyse a test: fit, compare, choose, show and datasets."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayes_cens as bc

from .._util.former import has_no_effect
from ..errors import DataWarning, FitWarning, InputError, warn
from . import replacement
from .options import Json, Prob, Quantities, Seed, data_from, model_from, taking
from .output import as_flags, check_plot, print_json, save_figure, understood
from .report import Report, report_from

Interval = Annotated[
    str | None,
    Option(
        help="The kind of confidence interval, for a fit without a prior: profile (the default), wald, wald-log, "
        "wald-standardized, boot-p, boot-t, calibrated or exact."
    ),
]


@taking(model=model_from, data=data_from, page=report_from)
def fit(
    model: Any,
    data: Any,
    page: Report | None,
    method: Annotated[
        str,
        Option(
            help="nuts, importance, metropolis, conjugate, laplace or lindley; newton or em for maximum likelihood; "
            "ordered for the order-restricted MLE; mps for the product of spacings; rank for rank regression."
        ),
    ] = "nuts",
    prob: Prob = 0.95,
    interval: Interval = None,
    quantity: Quantities = None,
    seed: Seed = None,
    draws: Annotated[int | None, Option(help="The number of posterior draws; for MCMC, in each chain.")] = None,
    tune: Annotated[int | None, Option(help="Tuning steps in each chain.")] = None,
    chains: Annotated[int | None, Option(help="The number of chains.")] = None,
    target_accept: Annotated[float | None, Option(help="For nuts: the acceptance rate to tune for.")] = None,
    ess: Annotated[int | None, Option(help="For importance: the effective sample size to reach.")] = None,
    proposal: Annotated[
        str | None, Option(help="For importance: the proposal distribution, adaptive or factored.")
    ] = None,
    step: Annotated[
        str | None, Option(help="For metropolis: the scale of the random-walk steps, log or absolute.")
    ] = None,
    max_iterations: Annotated[int | None, Option(help="For newton and em: the maximum number of iterations.")] = None,
    replications: Annotated[
        int | None,
        Option(
            "--replications",
            "--resamples",
            help="The number of simulated tests for boot-p, boot-t and calibrated limits.",
        ),
    ] = None,
    ties: Annotated[
        str | None, Option(help="How to treat tied times. For mps: density or shared. For rank: all or highest.")
    ] = None,
    regress: Annotated[
        str | None, Option(help="For rank: the variable to regress, time (X on Y) or probability (Y on X).")
    ] = None,
    ranks: Annotated[str | None, Option(help="For rank: the plotting positions, benard or median.")] = None,
    covariance: Annotated[
        str | None, Option(help="For rank: the source of the covariance, ranks, or fisher for Fisher-matrix bounds.")
    ] = None,
    json: Json = False,
    out: Annotated[Path | None, Option(help="Save the result here: netCDF for a posterior, or else JSON.")] = None,
) -> None:
    """Fit a model to a life test."""
    from .._util.arguments import choice, probability
    from .._util.files import check_writable
    from ..bayes.engines import METHODS
    from ..classical import methods
    from ..classical.point_fit import estimate_by
    from ..likelihood.problem import Problem
    from ..quantities.resolve import resolve

    # Whatever can be refused is refused before the fit.
    classical = choice("method", method, (*METHODS, *methods.METHODS)) in methods.METHODS
    probability("--prob", prob)
    problem = Problem.of(model, data)
    resolve(problem.layout, quantity or None)
    if out:
        check_writable(out)
    if page:
        page.check(problem, quantity, prob)
    sampling = {
        "draws": draws,
        "tune": tune,
        "chains": chains,
        "target_accept": target_accept,
        "ess": ess,
        "proposal": proposal,
        "step": step,
    }
    of_a_method = {"ties": ties, "regress": regress, "ranks": ranks, "covariance": covariance}
    served = dict.fromkeys(sampling, METHODS) | dict.fromkeys(("interval", "replications"), tuple(methods.METHODS))
    for option in of_a_method:
        served[option] = tuple(name for name in methods.METHODS if option in methods.options_of(name))
    served |= {"max_iterations": methods.BY_LIKELIHOOD}
    flags = (
        sampling | of_a_method | {"interval": interval, "replications": replications, "max_iterations": max_iterations}
    )
    if stray := [name for name, value in flags.items() if value is not None and method not in served[name]]:
        raise InputError(
            f"--{stray[0].replace('_', '-')} does not apply to --method {method}. "
            f"It is for {', '.join(served[stray[0]])}."
        )
    if classical and model.priors and method != "ordered":
        warn(f"--method {method} uses no prior, so it ignores --prior.")
    with warnings.catch_warnings():
        for category in (FitWarning, DataWarning):
            warnings.simplefilter("default" if json else "ignore", category)  # the printed result ends with them
        given: dict[str, Any] = {name: value for name, value in (sampling | of_a_method).items() if value is not None}
        if method in methods.BY_LIKELIHOOD:
            result: Any = bc.fit_mle(model, data, method, max_iterations=max_iterations)
        elif classical:
            result = estimate_by(problem.warned(), methods.find_method(method, given)).warned()
        else:
            result = bc.fit_bayes(model, data, method, seed=seed, **given)
    if out:
        result.save(out)
    _present(result, prob, interval, quantity, json, page, seed, replications)


def _present(
    result: Any,
    prob: float,
    interval: str | None,
    quantity: list[str] | None,
    json: bool,
    page: Report | None,
    seed: int | None,
    replications: int | None = None,
) -> None:
    content = understood(result.problem) | {"method": result.method, "prob": prob}
    interval = result.kind_of_limits(interval)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        overview = result.overview(quantity or None, prob, interval=interval, replications=replications, seed=seed)
    content, table, card = content | overview.details, overview.table, overview.card(result.problem)
    table = table[~table.reset_index().duplicated().to_numpy()]  # so that JSON can go by the rows' names
    card.warnings += tuple(dict.fromkeys(str(found.message) for found in caught))
    card.warnings = tuple(map(as_flags, card.warnings))
    for note in overview.notes:
        card.parts = [part.replace(note, as_flags(note)) if isinstance(part, str) else part for part in card.parts]
    if json:
        print_json(content | {"summary": table, "warnings": card.warnings})
    else:
        print(card.text(most=None))
    if page:
        limits: dict[str, Any] = {"interval": interval or "profile", "replications": replications, "seed": seed or 0}
        page.write(result, prob, quantity, **limits)


@taking(page=report_from)
def show(
    file: Annotated[Path, Argument(help="A file written by --out or save().")],
    page: Report | None,
    prob: Prob = 0.95,
    interval: Interval = None,
    quantity: Quantities = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Print a saved fit, posterior, study or replacement age."""
    result = bc.load(file)
    if isinstance(result, bc.Fit):
        _present(result, prob, interval, quantity, json, page, seed)
    elif page or quantity or interval:
        raise InputError(
            f"--report, --of and --interval are for fits, and this file holds a {type(result).__name__.lower()}."
        )
    elif isinstance(result, bc.Replacement):
        if prob not in (0.95, result.prob):
            has_no_effect("prob", "on a saved replacement age")
        replacement.present(result, json)
    else:
        if prob not in (0.95, result.settings["prob"]):
            has_no_effect("prob", "on a saved study, whose level was set when it was run")
        print_json(result.table()) if json else print(result.card().text(most=None))


@taking(model=model_from, data=data_from)
def compare(model: Any, data: Any, prob: Prob = 0.95, seed: Seed = None, json: Json = False) -> None:
    """Run every estimator that applies, side by side."""
    from .._util.display import Card
    from ..likelihood.problem import Problem

    problem = Problem.of(model, data)
    table = bc.compare_methods(model, data, prob, seed=seed)
    if json:
        print_json(understood(problem) | table.attrs | {"table": table})
        return
    shown = table.drop(columns=["hpd_lower", "hpd_upper"]).round(
        {"ess": 0, "r_hat": 3, "pareto_k": 2, "seconds": 2, "distance": 1}
    )
    caption = (
        f"The {prob * 100:g}% limits are equal-tailed for posteriors, Wald limits on the log scale for rank "
        "regression, and otherwise profile limits. The column distance is the difference from the NUTS mean, in Monte "
        f"Carlo standard errors. Seed {table.attrs['seed']}."
    )
    skipped = [f"Not applicable: {', '.join(table.attrs['not_applicable'])}"] if table.attrs["not_applicable"] else []
    print(Card([*problem.describe(), shown, caption, *skipped]).text(most=None))


@taking(data=data_from)
def choose(
    data: Any,
    family: Annotated[
        list[str] | None, Option(help="A family to try, in place of all the built-in families. Repeatable.")
    ] = None,
    formula: Annotated[str | None, Option(help='Covariates that rescale time, such as "arrhenius(temp)".')] = None,
    common_shape: Annotated[bool, Option("--common-shape", help="The groups differ in time scale alone.")] = False,
    criterion: Annotated[str, Option(help="The criterion that ranks the families: aicc, aic or bic.")] = "aicc",
    quantity: Quantities = None,
    plot: Annotated[Path | None, Option(help="Draw the probability plots on one page: .png, .pdf or .svg.")] = None,
    json: Json = False,
) -> None:
    """Fit every family that applies, and rank them."""
    check_plot(plot)
    with warnings.catch_warnings():
        for category in (FitWarning, DataWarning):
            warnings.simplefilter("default" if json else "ignore", category)  # the printed result holds them
        options: dict[str, Any] = {"formula": formula, "common_shape": common_shape, "criterion": criterion}
        result = bc.choose_family(data, family or None, of=quantity or None, **options)
    if json:
        print_json(understood(result.best.problem) | {"criterion": criterion, "table": result.table})
    else:
        print(result.card().text(most=None))
    if plot:
        save_figure(bc.plots.families(result), plot)


def datasets(json: Json = False) -> None:
    """List the bundled data sets."""
    table = bc.datasets()
    if json:
        print_json(table)
        return
    for name, dataset in table.iterrows():
        print(
            f"{name}: {dataset.units} units, {dataset.failures} failures, "
            f"{dataset.groups} group{'s' * (dataset.groups > 1)}\n    {dataset.scheme}\n    {dataset.source}"
        )
