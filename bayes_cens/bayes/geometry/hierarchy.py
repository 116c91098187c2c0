"""Coordinates for random effects that suit a batch of any size.

Near its maximum the log-likelihood is about quadratic. Given the sds and other parameters, each effect is then normal,
with a mean and an sd that have closed forms, and samplers move it in units of those. For a batch with little data that
is the usual non-centred form. For one with much, it follows the narrow ridge along which the effects trade against the
intercept, the coefficients and the other terms' effects.

The term with the most levels is given all the others. Each further term has those before it integrated out. Among
correlated terms, one whose prior is conditional on another comes before that one. Effects that are not normal are
standardised as if they were, which changes only how fast samplers move.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._util.arguments import Array
from ...formulas import softplus
from ...numerics.curvature import covariance
from ...priors.correlations import conditional
from ...priors.factors import Transform
from ..log_posterior import LogPosterior
from .effects import GivenTheRest, InEffects
from .local_maxima import Laplace

_DIFFERENCE = 1e-5  # in units of the layout's scale
_LEVELS_FOR_A_LIGHT_TAIL = 12  # with fewer, an sd's right tail is long, and its log is left nearer to what it was
_LEAST_INFORMATION = 1e-12
_UNCOUPLED = 1e-9  # off the diagonal, relative to it
_LEAST_FIXED_SHARE = 1e-3  # of a parameter's variance, that stays however small the sds become


class _ConditionalPrior(NamedTuple):
    """The positions that one term's prior is conditional on, as `conditional` takes them."""

    effects: list[Array]  # of each correlated term that it is given
    others: list[int]  # the correlations and the log sds

    def mean_and_log_sd(self, theta: Array) -> tuple[Any, Any]:
        return conditional(len(self.effects), *(theta[effects] for effects in self.effects), *theta[self.others])


class _Stage(NamedTuple):
    """One term's effects, along axes that the likelihood leaves uncoupled."""

    term: int
    prior: _ConditionalPrior
    axes: Array | None  # None if the effects themselves are uncoupled
    information: Array  # along each axis
    coupling: sparse.csr_array  # (axes, positions): with the positions that the term is given


def hierarchy_transforms(
    posterior: LogPosterior, maximum: Laplace, taken: Collection[int]
) -> tuple[list[Transform], list[Transform]]:
    """Two lists of transforms: for the positions not `taken` by others; and for the effects, to be applied last."""
    given, theta = GivenTheRest(posterior), maximum.centre
    likelihood = given.at(theta)
    across = _across(given, theta)
    stages = list(_stages(given, theta, likelihood, across))
    of_effects = [transform for stage in stages[::-1] for transform in _standardised(given, theta, stage)]
    return [*_unbending(given, maximum, taken), *_widening(given, maximum, likelihood, across, taken)], of_effects


def _across(given: GivenTheRest, theta: Array) -> Array:
    """Minus the log-likelihood's mixed derivatives, in the effects and in the positions before them."""
    steps = _DIFFERENCE * given.posterior.layout.scale[: given.first]
    moves = np.eye(given.first, len(theta)) * steps[:, None]
    slopes = [given.at(theta - move).gradient - given.at(theta + move).gradient for move in moves]
    return np.asarray(np.nan_to_num(np.transpose(slopes) / (2 * steps), posinf=0.0, neginf=0.0))


def _conditional_priors(given: GivenTheRest, theta: Array, likelihood: InEffects) -> list[_ConditionalPrior]:
    """Each term is given those before it. But of two correlated terms, the one with more information comes first.

    Otherwise the data would determine the other term's effects as the correlation nears 1, which makes a funnel.
    """
    layout, found = given.posterior.layout, list[_ConditionalPrior]()
    ranks, positions = layout.effect_distribution.ranks, [np.arange(layout.size)[t.positions] for t in given.terms]
    signal = likelihood.information.diagonal() * np.exp(2 * theta[given.sd_of])
    for k, rank in enumerate(ranks):
        earlier, indices = layout.effect_distribution.reads(k)
        others = [layout.dispersion.start + i for i in indices]
        found.append(_ConditionalPrior([positions[j] for j in earlier], others))
        is_pair = rank == 1 and ranks[k + 1 : k + 2] != (2,)
        if is_pair and np.median(signal[positions[k] - given.first] - signal[positions[k - 1] - given.first]) > 0:
            correlation, first_sd, second_sd = others
            first = _ConditionalPrior([positions[k]], [correlation, second_sd, first_sd])
            found[-2:] = first, _ConditionalPrior([], [second_sd])
    return found


def _stages(given: GivenTheRest, theta: Array, likelihood: InEffects, across: Array) -> Iterator[_Stage]:
    matrix, is_given = sparse.hstack([across, likelihood.information], format="csr"), np.ones(len(theta))
    layout, priors = given.posterior.layout, _conditional_priors(given, theta, likelihood)
    for k in sorted(range(len(given.terms)), key=lambda k: (-given.terms[k].n_levels, -len(priors[k].effects))):
        positions = np.arange(len(theta))[given.terms[k].positions]
        rows, is_given[positions] = matrix[positions - given.first], 0
        block, axes = rows[:, positions], None
        information, coupling = block.diagonal(), rows @ sparse.diags_array(is_given)
        if abs(block - sparse.diags_array(information)).sum() > _UNCOUPLED * np.abs(information).sum():
            information, axes = np.linalg.eigh(block.toarray())
            coupling = sparse.csr_array(axes.T @ coupling)
        information = np.maximum(np.nan_to_num(information), _LEAST_INFORMATION / layout.scale[positions] ** 2)
        coupling.eliminate_zeros()
        yield _Stage(k, priors[k], axes, information, coupling)
        variance = 1 / (information + np.exp(-2 * priors[k].mean_and_log_sd(theta)[1]))
        matrix = matrix - coupling[:, given.first :].T @ sparse.diags_array(variance) @ coupling


def _standardised(given: GivenTheRest, theta: Array, stage: _Stage) -> Iterator[Transform]:
    positions = np.arange(len(theta))[given.terms[stage.term].positions]
    (earlier, others), (mean, log_sd) = stage.prior, stage.prior.mean_and_log_sd(theta)
    n, everywhere = len(positions), sparse.eye_array(len(theta), format="csr")
    to_axes = sparse.eye_array(n, format="csr") if stage.axes is None else sparse.csr_array(stage.axes.T)
    # The likelihood's part of the conditional mean times its precision. Its slope balances the prior's at the maximum.
    slope = to_axes @ (theta[positions] - mean) * np.exp(-2 * log_sd)
    weighted_mean = to_axes @ theta[positions] * stage.information + slope + stage.coupling @ theta
    matrices = [everywhere[positions], -stage.coupling, *(to_axes @ everywhere[effects] for effects in earlier)]
    matrices += [everywhere[np.full(n, i)] for i in others]
    offsets = np.zeros((n, len(matrices)))
    offsets[:, 1] = weighted_mean
    reads = np.column_stack([positions, np.full((n, len(matrices) - 1), others[-1])])
    yield Transform.of(_effect, _offset, reads, [np.log(stage.information)], (len(earlier),)).of_sums(offsets, matrices)
    if stage.axes is not None:
        yield Transform.turning(positions, stage.axes, len(theta))


def _mean_and_sd(rank: int, weighted_mean: Any, *rest: Any) -> tuple[Any, Any]:
    """An effect's conditional posterior mean and sd. `rest` is its prior's arguments, then the log information."""
    prior_mean, log_sd = conditional(rank, *rest[:-1])
    log_shrinkage = -softplus(2 * log_sd + rest[-1])
    log_variance = 2 * log_sd + log_shrinkage
    return weighted_mean * np.exp(log_variance) + prior_mean * np.exp(log_shrinkage), np.exp(log_variance / 2)


def _effect(rank: int, offset: Any, *given: Any) -> Any:
    mean, sd = _mean_and_sd(rank, *given)
    return mean + sd * offset


def _offset(rank: int, effect: Any, *given: Any) -> Any:
    mean, sd = _mean_and_sd(rank, *given)
    return (effect - mean) / sd


def _unbending(given: GivenTheRest, maximum: Laplace, taken: Collection[int]) -> list[Transform]:
    """The log of an sd that may be near 0 has a long left tail and a steep right one. A softplus evens them out."""
    levels = dict(enumerate((term.n_levels for term in given.terms), given.posterior.layout.sds.start))
    if not (free := [i for i in levels if i not in taken]):
        return []
    bend = maximum.centre[free] + np.log(np.minimum(maximum.sd[free], 1))
    power = np.maximum(1, _LEVELS_FOR_A_LIGHT_TAIL / np.array([levels[i] for i in free]))
    return [unbending(free, bend, power)]


def unbending(positions: list[int], bend: Any, power: Any) -> Transform:
    """The transform to x, where log(sd) = bend + power * log(softplus(x))."""
    return Transform.of(_log_sd, _unbent, np.array(positions)[:, None], [bend, power])


def _log_sd(x: Any, bend: Any, power: Any) -> Any:
    return bend + power * np.log(softplus(x))


def _unbent(log_sd: Any, bend: Any, power: Any) -> Any:
    return np.log(np.expm1(np.exp((log_sd - bend) / power)))


def _widening(
    given: GivenTheRest, maximum: Laplace, likelihood: InEffects, across: Array, taken: Collection[int]
) -> list[Transform]:
    """With few batches, an intercept is known only as well as their sd allows. So it is rescaled by that sd."""
    layout, theta = given.posterior.layout, maximum.centre
    rest, sds = np.arange(layout.dispersion.start), np.arange(layout.size)[layout.sds]
    if not len(free := np.setdiff1d(rest, list(taken))):
        return []
    cov = covariance(-covariance(-maximum.cov[: given.first, : given.first])[np.ix_(rest, rest)])
    passed_on = given.factored(theta, likelihood).solve(across[:, rest]) @ cov / np.exp(theta[given.sd_of, None])
    shares = np.nan_to_num([np.sum(passed_on[given.sd_of == sd] ** 2, axis=0) / np.diag(cov) for sd in sds])[:, free]
    shares /= np.maximum(shares.sum(axis=0) + _LEAST_FIXED_SHARE, 1)
    numbers = [theta[free], 1 - shares.sum(axis=0), *(shares * np.exp(-2 * theta[sds, None]))]
    return [Transform.of(_widened, _narrowed, [[i, *sds] for i in free], numbers, (len(sds),))]


def _centre_and_width(n_terms: int, rest: tuple[Any, ...]) -> tuple[Any, Any]:
    log_sds, (centre, fixed_share, *weights) = rest[:n_terms], rest[n_terms:]
    return centre, np.sqrt(fixed_share + sum(w * np.exp(2 * s) for w, s in zip(weights, log_sds, strict=True)))


def _widened(n_terms: int, x: Any, *rest: Any) -> Any:
    centre, width = _centre_and_width(n_terms, rest)
    return centre + (x - centre) * width


def _narrowed(n_terms: int, value: Any, *rest: Any) -> Any:
    centre, width = _centre_and_width(n_terms, rest)
    return centre + (value - centre) / width
