"""The weights of importance sampling."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ...bayes.posterior import Posterior
from ...draws.weights import effective_size, normalised
from ...errors import InputError
from .. import style


@style.figure_maker
def weights(post: Posterior) -> Figure:
    """A histogram of the importance weights, and the share of the total weight in the largest of them.

    Parameters
    ----------
    post
        A result of `fit_bayes` with `method="importance"`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> post = bc.fit_bayes("weibull", bc.load_dataset("appliances_scheme1"), "importance", seed=1)
    >>> figure = bc.plots.weights(post)
    """
    style.require(post, Posterior, "fit_bayes")
    if post.method != "importance":
        raise InputError(f"Only importance sampling has weights; this posterior used method={post.method!r}.")
    log_weights = post.sample.stats["log_weight"][0] if post.sample.log_weights is None else post.sample.log_weights
    share, n = np.sort(normalised(log_weights))[::-1], len(log_weights)
    which = " of the group with the heaviest tail" if post.sample.log_weights is None else ""
    title = (
        f"Importance weights{which}: {effective_size(log_weights):,.0f} effective draws of {n:,}, "
        f"Pareto k {post.sample.info['pareto_k']:.2f}"
    )
    figure, (left, right) = style.panels(2, title, (4, 2.8))
    floor = max(np.quantile(share * n, 0.02), 1e-12)  # the lightest draws would only stretch the axis
    left.hist(np.log10(np.maximum(share * n, floor)), 50, color=style.COLOURS[0])
    left.axvline(0, color=style.GREY, linestyle="--")
    left.set(xlabel="log10(weight / mean weight)", ylabel="draws")
    ranks = np.unique(np.geomspace(1, n, 300).round().astype(int))
    right.plot(ranks, np.cumsum(share)[ranks - 1], color=style.COLOURS[0])
    (equal,) = right.plot(ranks, ranks / n, color=style.GREY, linestyle="--")
    right.set(xlabel="number of draws, largest weights first", ylabel="share of the total weight")
    style.log_axis(right.xaxis)
    style.legend(figure, [(Patch(color=style.COLOURS[0]), "these weights"), (equal, "equal weights")])
    return figure
