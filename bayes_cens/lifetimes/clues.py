"""The summaries of a sample from which a family guesses its starting values."""

from __future__ import annotations

from typing import NamedTuple

from .._util.arguments import Array


class Clues(NamedTuple):
    """Unit-free summaries of a sample, from which a `Family`'s `guess` makes starting values.

    Each summary is an array, since many samples may be fitted at once.

    Attributes
    ----------
    spread
        Roughly the sd of log lifetime.
    hazard
        The cumulative hazard at the typical failure time.
    reach
        log(typical failure time / earliest failure time).

    Examples
    --------
    >>> import bayes_cens as bc
    >>> def guess(clues: bc.Clues):
    ...     return [{"k": 1.4 / clues.spread}]
    >>> fisk = bc.Family("fisk", ["k", "s"], sf=lambda t, k, s: 1 / (1 + (t / s) ** k), guess=guess)
    >>> round(bc.fit_mle(fisk, bc.load_dataset("ball_bearings")).estimates["s"])
    64
    """

    spread: Array
    hazard: Array
    reach: Array
