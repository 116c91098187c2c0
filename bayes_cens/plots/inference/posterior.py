"""Trace, rank, pair and posterior plots, which ArviZ draws."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._util.arguments import Array, probability
from ..._util.display import figure as digits
from ...bayes.posterior import Posterior
from ...draws.weights import array_stats
from ...errors import InputError
from ...quantities.resolve import Of, resolve
from .. import style
from .arrangement import axis_name, key_of, places


def _through_arviz(
    post: Posterior, of: Of, most: int, title: str, draw: Callable[[Any, Any, int], Any], is_grid: bool = False
) -> tuple[Figure, dict[str, Array]]:
    """Call `draw(arviz, tree, count)` with a variable for each quantity. With `is_grid`, each has one panel."""
    import arviz as az

    style.require(post, Posterior, "fit_bayes")
    theta = post.sample.equally_weighted.theta
    estimands = {axis_name(post.problem, t): t for t in resolve(post.problem.layout, of)}
    named = {name: t(theta) for name, t in estimands.items()} | (
        post.sample.equally_weighted.extras if of is None else {}
    )
    names, note = style.first_few(list(named), "quantities", "of", most)
    shown = {}
    for name in names:
        if not np.isfinite(named[name]).all():
            raise InputError(f"{name} is infinite at some draws, so it cannot be plotted. Plot a quantile instead.")
        on_log = style.is_wide(named[name]) and named[name].min() > 0
        # ArviZ's names cannot hold a slash, so a similar character takes its place.
        label = style.text(f"log10 {name}" if on_log else name, 26).replace("/", "∕")
        shown[label] = np.log10(named[name]) if on_log else named[name]
    stats = {"sample_stats": {"diverging": post.sample.stats["diverging"]}} if "diverging" in post.sample.stats else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # from ArviZ's use of xarray
        figure = draw(az, az.from_dict({"posterior": shown, **stats}), len(shown)).viz["figure"].item()
    keys = [key_of(post.problem, estimands[name]) if name in estimands else (None, name) for name in names]
    if is_grid and (where := places(keys)):
        _rearrange(figure, where)
    figure.suptitle(style.text(title + note, int(12 * figure.get_figwidth())))
    for ax in figure.axes:
        style.few_ticks(ax)
    return figure, shown


def _size(rows: int, columns: int) -> tuple[float, float]:
    return max(3.3 * columns, 5.5), 2.3 * rows + 0.6


def _grid(count: int) -> dict[str, Any]:
    rows, columns = style.extent(style.in_rows(count))
    return {"backend": "matplotlib", "col_wrap": columns, "figure_kwargs": {"figsize": _size(rows, columns)}}


def _rearrange(figure: Figure, where: Sequence[style.Place]) -> None:
    """Move the figure's axes to the places `where`, since ArviZ can only fill a grid row by row."""
    grid = figure.add_gridspec(*style.extent(where))
    for spare in figure.axes[len(where) :]:
        spare.remove()
    for ax, place in zip(figure.axes, where, strict=True):
        ax.set_subplotspec(grid[place])
    figure.set_size_inches(_size(*style.extent(where)))


@style.figure_maker
def trace(post: Posterior, of: Of = None) -> Figure:
    """Each chain's density and path. Well-mixed chains look alike, with no drift.

    Parameters
    ----------
    post
        A result of `fit_bayes`.
    of
        What to draw, such as `"shape"`, `bc.Quantile(0.1)` or a list of them. By default, the parameters.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> post = bc.fit_bayes("weibull", bc.load_dataset("ball_bearings"), "metropolis", draws=2000, seed=1)
    >>> figure = bc.plots.trace(post)
    """

    def draw(az: Any, tree: Any, count: int) -> Any:
        size = {"figsize": (9, 1.6 * count + 0.7), "width_ratios": [1, 2]}
        return az.plot_trace_dist(
            tree,
            backend="matplotlib",
            compact=False,
            visuals={"trace": {"linewidth": 0.4, "alpha": 0.8}},
            figure_kwargs=size,
        )

    return _through_arviz(post, of, 8, "Density and trace of each chain", draw)[0]


@style.figure_maker
def rank(post: Posterior, of: Of = None) -> Figure:
    """How each chain's ranks depart from uniform. Well-mixed chains stay close to 0.

    Parameters
    ----------
    post
        A result of `fit_bayes`.
    of
        What to draw, such as `"shape"`, `bc.Quantile(0.1)` or a list of them. By default, the parameters.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> post = bc.fit_bayes("weibull", bc.load_dataset("ball_bearings"), "metropolis", draws=2000, seed=1)
    >>> figure = bc.plots.rank(post)
    """

    def draw(az: Any, tree: Any, count: int) -> Any:
        # ArviZ's test of uniformity takes the draws to be independent.
        ess = min(float(array_stats().ess(v.values, method="tail", prob=(0.05, 0.95))) for v in tree.posterior.values())
        draws, chains = tree.posterior.sizes["draw"], tree.posterior.sizes["chain"]
        step = int(np.clip(np.nan_to_num(2 * chains * draws / ess + 1), 1, max(draws // 50, 1)))
        return az.plot_rank(tree.isel(draw=slice(None, None, step)), thin=False, **_grid(count))

    return _through_arviz(
        post, of, style.MOST_PANELS, "Rank ECDF of each chain, minus the uniform CDF", draw, is_grid=True
    )[0]


@style.figure_maker
def pair(post: Posterior, of: Of = None) -> Figure:
    """The joint posterior of each pair of quantities, with any divergences marked.

    Parameters
    ----------
    post
        A result of `fit_bayes`.
    of
        What to draw, such as `"shape"`, `bc.Quantile(0.1)` or a list of them. By default, the parameters.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> post = bc.fit_bayes("weibull", bc.load_dataset("ball_bearings"), "importance", seed=1)
    >>> figure = bc.plots.pair(post, ["shape", "scale", bc.Quantile(0.1)])
    """

    def draw(az: Any, tree: Any, count: int) -> Any:
        if count == 1:
            return az.plot_dist(tree, **_grid(1))
        visuals = {"scatter": {"alpha": 0.15, "size": 5}, "divergence": "sample_stats" in tree}
        thinned = tree.isel(
            draw=slice(None, None, 1 if visuals["divergence"] else 1 + tree.posterior.sizes["draw"] // 1500)
        )
        return az.plot_pair(
            thinned,
            backend="matplotlib",
            visuals=visuals,
            figure_kwargs={"figsize": (1.9 * count + 1.2, 1.8 * count + 1)},
        )

    figure, _ = _through_arviz(post, of, 6, "Joint posterior", draw)
    for ax in [ax for ax in figure.axes if not ax.has_data()]:
        ax.remove()
    for ax in figure.axes:
        style.few_ticks(ax, 3)
        if (place := ax.get_subplotspec()) and place.rowspan == place.colspan:
            ax.set_yticks([])  # a density's height, which could be mistaken for the row's quantity
    return figure


@style.figure_maker
def posterior(post: Posterior, of: Of = None, prob: float = 0.95) -> Figure:
    """Marginal posteriors, each with its mean and its highest-density interval.

    Parameters
    ----------
    post
        A result of `fit_bayes`.
    of
        What to draw, such as `"shape"`, `bc.Quantile(0.1)` or a list of them. By default, the parameters.
    prob
        The level of the interval.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> post = bc.fit_bayes("weibull", bc.load_dataset("jute"), "importance", seed=1)
    >>> figure = bc.plots.posterior(post)
    """
    options = {
        "ci_kind": "hdi",
        "ci_prob": probability("prob", prob),
        "point_estimate": "mean",
        "visuals": {"point_estimate_text": False},
    }
    title = f"Posterior, with its mean and {prob * 100:g}% HPD interval"
    figure, shown = _through_arviz(
        post,
        of,
        style.MOST_PANELS,
        title,
        lambda az, tree, count: az.plot_dist(tree, **options, **_grid(count)),
        is_grid=True,
    )
    for ax in figure.axes:
        if (values := shown.get(ax.get_title())) is not None:
            mean, low, high = (
                digits(float(f"{value:.3g}")) for value in (values.mean(), *array_stats().hdi(values.ravel(), prob))
            )
            ax.set_xlabel(f"mean {mean}, HPD {low} to {high}")
            ax.xaxis.set_major_formatter("{x:g}")  # a common factor would be printed on top of that label
    return figure
