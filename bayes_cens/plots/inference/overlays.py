"""Densities laid over one another: a posterior and its prior, or the posteriors of several engines."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._util.arguments import Array
from ...bayes.historical import prior_draws
from ...bayes.posterior import Posterior
from ...errors import InputError
from ...quantities.estimands import Estimand
from ...quantities.resolve import Of, resolve
from .. import style
from .arrangement import axis_name, places_of


def _density(ax: Any, values: Array, span: Array, on_log: bool, **line: Any) -> Any:
    """A smoothed histogram over `span`. Draws outside it still count toward the total."""
    from scipy.ndimage import gaussian_filter1d

    values, span = (np.log(values), np.log(span)) if on_log else (values, span)
    counts, edges = np.histogram(np.nan_to_num(values), 300, tuple(span))
    inside = values[(values >= span[0]) & (values <= span[1])]
    width = 1.06 * inside.std() * max(len(np.unique(inside)), 1) ** -0.2 if len(inside) else 0
    heights = gaussian_filter1d(
        counts / (len(values) * np.diff(edges)), max(width / (edges[1] - edges[0]), 1), mode="reflect"
    )
    middles = (edges[1:] + edges[:-1]) / 2
    return ax.plot(np.exp(middles) if on_log else middles, heights, **line)[0]


def _overlay(
    title: str,
    post: Posterior,
    estimands: Sequence[Estimand],
    curves: Mapping[str, Sequence[Array]],
    frame: Callable[[int], Array],
) -> Figure:
    """A panel for each estimand and a curve for each label. `frame` gives the values that a panel must show."""
    shown, note = style.first_few(estimands, "quantities", "of")
    figure, axes = style.panels(len(shown), title + note, (3.3, 2.3), places=places_of(post.problem, shown))
    entries = {}
    for j, (estimand, ax) in enumerate(zip(shown, axes, strict=True)):
        values = frame(j)[np.isfinite(frame(j))]
        on_log = style.is_wide(values)
        span = np.quantile(values[values > 0] if on_log else values, [0.001, 0.999])
        span = span if span[0] < span[1] else span + np.array([-0.5, 0.5])
        for k, (label, draws) in enumerate(curves.items()):
            entries[label] = _density(ax, draws[j], span, on_log, **style.line(k))
        ax.set(
            xlabel=style.text(axis_name(post.problem, estimand)),
            yticks=[],
            ylim=(0, None),
            ylabel="density of the log" if on_log else "density",
        )
        style.log_axis(ax.xaxis) if on_log else style.few_ticks(ax)
    style.legend(figure, [(handle, label) for label, handle in entries.items()])
    return figure


@style.figure_maker
def prior_posterior(post: Posterior, of: Of = None) -> Figure:
    """The posterior and prior densities of each quantity. If they coincide, the data add no information.

    Parameters
    ----------
    post
        A result of `fit_bayes`, under proper priors.
    of
        What to draw, such as `"shape"`, `bc.Quantile(0.1)` or a list of them. By default, the parameters.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> model = bc.Model("weibull", priors={"shape": bc.Gamma(4, 2), "scale": bc.Gamma(4, 0.04)})
    >>> post = bc.fit_bayes(model, bc.load_dataset("ball_bearings"), "importance", seed=1)
    >>> figure = bc.plots.prior_posterior(post)
    """
    style.require(post, Posterior, "fit_bayes")
    estimands, theta = resolve(post.problem.layout, of), post.sample.equally_weighted.theta
    from_prior = prior_draws(post.problem, post.density, np.random.default_rng(0), 40_000)
    after, before = ([t(draws).ravel() for t in estimands[: style.MOST_PANELS]] for draws in (theta, from_prior))

    def frame(j: int) -> Array:
        """The values that a panel must show: the posterior, and the middle of the prior where that is near."""
        low, high = np.quantile(after[j], [0.001, 0.999], method="nearest")
        reach = (low / 3, high * 2) if low > 0 else (2 * low - high, 2 * high - low)
        ends = np.clip(np.nanquantile(before[j], [0.1, 0.9], method="nearest"), *reach)
        return np.append(after[j], np.repeat(ends, len(after[j]) // 200 + 1))

    return _overlay("Prior and posterior", post, estimands, {"posterior": after, "prior": before}, frame)


@style.figure_maker
def engines(posteriors: Mapping[str, Posterior] | Sequence[Posterior], of: Of = None) -> Figure:
    """The posterior densities of one model from several methods of `fit_bayes`, overlaid.

    Parameters
    ----------
    posteriors
        A list of results of `fit_bayes`, or a dict of them by label.
    of
        What to draw, such as `"shape"`, `bc.Quantile(0.1)` or a list of them. By default, the parameters.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> posteriors = [bc.fit_bayes("weibull", data, method, seed=1) for method in ("importance", "metropolis")]
    >>> figure = bc.plots.engines(posteriors)
    """
    if not isinstance(posteriors, Mapping | Sequence) or not posteriors:
        raise InputError("engines takes a list or dict of results of fit_bayes.")
    curves: dict[str, list[Array]] = {}
    names = None
    for key, post in posteriors.items() if isinstance(posteriors, Mapping) else ((None, post) for post in posteriors):
        style.require(post, Posterior, "fit_bayes")
        estimands = resolve(post.problem.layout, of)
        if (names := names or [t.name for t in estimands]) != [t.name for t in estimands]:
            raise InputError("The posteriors have different parameters. Choose quantities that they share with of=.")
        variant = [post.options[option] for option in ("proposal", "step") if option in post.options]
        label = str(key or " ".join([post.method, *variant])) + (" (has warnings)" if post.warnings else "")
        curves[f"{label} {len(curves) + 1}" if label in curves else label] = [
            t(post.sample.equally_weighted.theta).ravel() for t in estimands[: style.MOST_PANELS]
        ]
    return _overlay(
        "The posterior from each method",
        post,
        estimands,
        curves,
        lambda j: np.concatenate([draws[j] for draws in curves.values()]),
    )
