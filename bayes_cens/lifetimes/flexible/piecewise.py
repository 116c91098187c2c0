"""A hazard that is constant between cuts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import exprel

from ... import limits
from ..._util.arguments import Array, whole
from ..._util.display import figure, plural
from ...data.records import Records
from ...errors import InputError, listed
from ...formulas import nodes as n
from ...formulas import rewrites
from ...formulas.nodes import ONE, ZERO, Node, call, const
from ..clues import Clues
from ..lifetime import Lifetime
from .base import Flexible, by_branch, checked_times, distinct_failures, in_a_name, linear_sum

# A time within this relative distance of a cut is at the cut. Logs, and a change of time unit, round by far less.
_AT_A_CUT = 1e-12
_SMALL_HAZARD = 1e-5  # below this, a series is more accurate than a difference
_FAILURES_PER_PIECE, _MOST_BY_DEFAULT = 10, 10


class Piecewise(Flexible):
    """A piecewise constant hazard: `rate1` up to the first cut, `rate2` from there to the second, and so on.

    Each piece includes its end, so a failure exactly at a cut counts in the piece before the cut. The last piece has no
    end. In `shared`, `fixed` and `priors`, the name `"rate"` covers all the pieces.

    Parameters
    ----------
    cuts
        The times at which the hazard changes, in increasing order. Or the number of pieces, which are then cut at
        failure times so that each has about equally many failures. By default there is a piece for every 10
        failures of the average group, and at most 10 pieces.

    Attributes
    ----------
    cuts
        The times of the cuts; None until they are chosen from the data. A fit has them as `fit.model.family.cuts`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 5, 6, 9], [1, 1, 1, 0])
    >>> bc.fit_mle(bc.Piecewise([5]), data).estimates.round(4).to_dict()  # 2 failures in 17, then 1 in 5
    {'rate1': 0.1176, 'rate2': 0.2}
    """

    kind, series_name = "piecewise", "rate"

    def __init__(self, cuts: int | Sequence[float] | Array | None = None):
        self.cuts: tuple[float, ...] | None = None
        self._n_pieces: int | None = None
        if isinstance(cuts, Real):
            self._n_pieces = whole("The number of pieces (write a cut's time as a list)", cuts, 1, limits.UNITS)
            limits.check("pieces", self._n_pieces, limits.PIECES, f"For one cut at that time, write [{cuts}].")
        elif cuts is not None:
            self.cuts = checked_times("cuts", cuts)
            self._n_pieces = len(self.cuts) + 1
        self.awaits_failures = self.cuts is None
        times = self.cuts or ()
        written = str(self._n_pieces or "") if self.cuts is None else in_a_name(times, len(times) + 1)
        self._declare(f"piecewise({written})", self._series_specs(len(times) + 1, time_power=-1))
        self.breakpoints = tuple(map(math.log, times))
        self.nests = {"exponential": lambda rate: [rate] * len(self.specs)}
        self.definition = "S(t) = exp(-sum_k rate_k * max(min(t, b_k) - a_k, 0))"
        self._adopt(self.graphs_at_ratio(ZERO) | {"quantile": _log_quantile(times, list(map(n.var, self.variables)))})

    def graphs_at_ratio(self, log_ratio: Node) -> dict[str, Node]:
        """The graphs of the rows' log-likelihoods, with the hazard multiplied by exp(log_ratio)."""
        return _graphs(self.cuts or (), list(map(n.var, self.variables)), log_ratio)

    @property
    def has_steps(self) -> bool:
        return bool(self.cuts)

    def arguments(self) -> dict[str, Any]:
        return {"cuts": self._n_pieces if self.cuts is None else list(self.cuts)}

    def describe(self, most: int = 10) -> str:
        if not self.cuts:
            return "one piece"
        return f"{len(self.cuts) + 1} pieces (a_k, b_k], cut at {listed(map(figure, self.cuts), most)}"

    def guesses(self, clues: Clues) -> list[list[Array]]:
        return [[np.zeros(1)] * len(self.specs)]  # a constant hazard

    def with_failures(self, rows: Records) -> Lifetime:
        if not self.awaits_failures:
            return self
        # A failure found at an inspection is dated to it, since a cut between two inspections is poorly determined.
        times, failures = distinct_failures(rows, rows.upper)
        per_group = failures.sum() / max(len(np.unique(rows.group)), 1)
        usual = int(np.clip(per_group // _FAILURES_PER_PIECE, 1, _MOST_BY_DEFAULT))
        is_allowed = _leaves_every_group_at_risk(times, rows)
        is_allowed[-1:] = False  # the last piece needs a failure too
        most = 1 + int(is_allowed.sum())
        if (n_pieces := self._n_pieces or min(usual, most)) > most:
            in_every_group = " while every group is at risk" if most < len(times) else ""
            raise InputError(
                f"Piecewise({n_pieces}) needs a failure time for each piece, but the failures allow only "
                f"{plural(most, 'piece')}{in_every_group}. Ask for fewer pieces, or give the cuts as a list of times."
            )
        return Piecewise(times[is_allowed][_equal_shares(np.cumsum(failures)[is_allowed], failures.sum(), n_pieces)])

    def _by_piece(self, horizon: float, u: Sequence[Any]) -> tuple[Array, Array, Array]:
        """Each piece's width before the horizon, the hazard that it adds, and the cumulative hazard at its start."""
        widths = np.diff(np.minimum([0, *(self.cuts or ()), np.inf], horizon))
        added = np.exp(np.stack(np.broadcast_arrays(*u), axis=-1)) * widths
        return widths, added, np.cumsum(np.insert(added[..., :-1], 0, 0, axis=-1), axis=-1)

    def log_times_alive_and_lost(self, horizon: float, u: Sequence[Any]) -> Array:
        with np.errstate(all="ignore"):
            widths, added, reached = self._by_piece(horizon, u)
            kept = exprel(-added)  # the mean share of a piece that a unit lives through, if it reaches the piece
            lost = np.where(added < _SMALL_HAZARD, added / 2 * (1 - added / 3), 1 - kept)
            shares = np.exp(-reached) * kept, np.exp(-reached) * lost - np.expm1(-reached)
            return np.log(np.stack([share @ widths for share in shares], axis=-1))

    def log_mean(self, u: Sequence[Any]) -> Array:
        last_cut = max(self.cuts or [0.0])
        with np.errstate(all="ignore"):
            beyond = self.log_survival(np.array(last_cut), u) - u[-1]
            return np.asarray(np.logaddexp(self.log_times_alive_and_lost(last_cut, u)[..., 0], beyond))

    def time_at_risk(self, rows: Records) -> Array:
        """The units' total time in each piece, shape (pieces,). A failure in an interval counts up to its end."""
        starts = np.array([0, *(self.cuts or ())])
        widths = np.diff(starts, append=np.inf)

        def until(time: Array) -> Array:
            piece = np.searchsorted(starts[1:] * (1 + _AT_A_CUT), time)
            within = np.bincount(piece, rows.count * (time - starts[piece]), len(starts))
            ending = np.bincount(piece, rows.count, len(starts))
            return np.asarray(within + np.append(np.cumsum(ending[::-1])[::-1][1:] * widths[:-1], 0))

        to_exit, to_entry = until(rows.exit_time), until(rows.window[0])
        return np.where(to_exit - to_entry > _AT_A_CUT * to_exit, to_exit - to_entry, 0.0)

    def unseen(self, rows: Records) -> dict[int, str]:
        ends = ["0", *map(figure, self.cuts or ()), "infinity"]
        return {
            k: f"the piece from {ends[k]} to {ends[k + 1]} has no time at risk. Remove a cut that bounds this piece"
            for k in np.flatnonzero(self.time_at_risk(rows) == 0).tolist()
        }


def _leaves_every_group_at_risk(times: Array, rows: Records) -> Array:
    """Whether every group has a unit at risk before each time, and one after it."""
    exit_time, entry = rows.exit_time, rows.window[0]
    groups = [rows.group == k for k in np.unique(rows.group)]
    first = max((entry[group].min() for group in groups), default=0)
    last = min((exit_time[group].max() for group in groups), default=0)
    return np.asarray((times > first * (1 + _AT_A_CUT)) & (times * (1 + _AT_A_CUT) < last))


def _equal_shares(failed_by: Array, total: float, n_pieces: int) -> Array:
    """Increasing indices into the cumulative failures `failed_by`, which split the `total` about equally."""
    rank = np.arange(n_pieces - 1)
    nearest = np.searchsorted(failed_by, (rank + 1) * total / n_pieces * (1 - _AT_A_CUT))
    # Where ties would give two cuts one time, the later cut moves on, or the earlier one back.
    return np.asarray(np.minimum(np.maximum.accumulate(nearest - rank), len(failed_by) - len(rank)) + rank)


def _graphs(cuts: Sequence[float], log_rates: list[Node], log_ratio: Node) -> dict[str, Node]:
    """Log S is a sum with one rate in each term, so its Hessian is diagonal however many pieces there are."""
    y, starts, ends = n.var("y"), [0.0, *cuts], [*cuts, math.inf]

    def by_piece(k: int, before: Node, within: Node, after: Node) -> Node:
        from_start = n.select(y, const(math.log(ends[k]) + _AT_A_CUT), within, after) if k < len(cuts) else within
        return n.select(y, const(math.log(starts[k]) + _AT_A_CUT), before, from_start) if k else from_start

    def hazard_over(times: Sequence[Node]) -> Node:
        return n.mul(rewrites.exp(log_ratio), linear_sum(list(map(n.exp, log_rates)), times))

    pieces = range(len(starts))
    to_y = [by_piece(k, ZERO, n.sub(n.exp(y), const(starts[k])), const(ends[k] - starts[k])) for k in pieces]
    from_y_to_y2 = [n.sub(n.substitute(time, {"y": n.var("y2")}), time) for time in to_y]
    log_hazard = n.add(linear_sum(log_rates, [by_piece(k, ZERO, ONE, ZERO) for k in pieces]), log_ratio)
    right = n.neg(hazard_over(to_y))
    # In the first piece, the cumulative hazard may underflow.
    level = by_piece(0, ZERO, n.add(n.add(log_rates[0], log_ratio), y), call("log", n.neg(right)))
    return {
        "exact": n.add(log_hazard, right),
        "right": right,
        "left": n.log_cdf(level),
        "interval": n.add(right, call("log1mexp", n.neg(hazard_over(from_y_to_y2)))),
        "log_cumulative_hazard": level,
    }


def _log_quantile(cuts: Sequence[float], log_rates: list[Node]) -> Node:
    """The log time at which the cumulative hazard reaches exp(y)."""
    y, hazard = n.var("y"), n.exp(n.var("y"))
    added = map(n.mul, map(n.exp, log_rates), map(const, np.diff([0.0, *cuts])))
    at_cuts = list(accumulate(added, n.add))  # the cumulative hazard
    in_later_pieces = (
        call("log", n.add(const(cut), n.mul(n.sub(hazard, reached), n.exp(n.neg(log_rate)))))
        for cut, log_rate, reached in zip(cuts, log_rates[1:], at_cuts, strict=True)
    )
    branches = [n.sub(y, log_rates[0]), *in_later_pieces]
    return by_branch(lambda k, before, after: n.select(at_cuts[k - 1], hazard, after, before), branches)
