"""The fleet's distribution of usage rates, estimated from the claims.

Claims are no random sample of the fleet. If life is measured in usage, they over-represent heavy users; if it is
measured in time, a usage limit removes heavy users. So the rates' density g is estimated together with a life
distribution: a claim adds g(rate) f(life) to the likelihood, and a survivor E[S(C)], whose C depends on g.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._util.arguments import Array
from .._util.display import plural
from ..data.checks import RowName, refuse
from ..data.field import Field
from ..data.known_distribution import NORMAL_SCORES, KnownDistribution
from ..distributions.censoring_age import log_unclaimed
from ..errors import DataError
from ..lifetimes import get_family
from ..numerics.differences import differences
from .field_columns import Calendar
from .layouts import Rows

_LEAST_CLAIMS = 5
_MOST_TIMES = 24  # the survivors' times in the field are grouped into so many sets
_REACH = np.array([5.0, 3.0, 30.0, 4.0])  # how far from its start the search may move each parameter
_STEP = 1e-3  # of the differences that give the standard errors
# The life distributions that are tried, from a location and a spread of the log life.
_LIVES: dict[str, Any] = {
    "weibull": lambda location, spread: {"scale": np.exp(location), "shape": 1 / spread},
    "lognormal": lambda location, spread: {"mu": location, "sigma": spread},
}


def rates_from_claims(
    field: Field, rows: Rows, calendar: Calendar, readings: Array, row_name: RowName
) -> tuple[KnownDistribution, str]:
    """The lognormal distribution of greatest likelihood, and a note that states its uncertainty."""
    from scipy.optimize import minimize

    count = np.ones(len(readings)) if rows.count is None else rows.count
    claimed = np.isfinite(rows.upper) & (count > 0)
    log_rates, lives, claims = _log_rates(claimed, calendar, readings, row_name), rows.upper[claimed], count[claimed]
    is_known = np.isfinite(log_rates)
    log_rates, rated = log_rates[is_known], claims[is_known]
    if rated.sum() < _LEAST_CLAIMS or not np.ptp(log_rates):
        raise DataError(
            f"usage_rate='claims' needs {_LEAST_CLAIMS} claims or more, at different rates. Give the distribution of "
            "the usage rates as usage_rate= instead."
        )
    log_lives = np.log(np.maximum(lives, lives[lives > 0].min() / 2))
    times, survivors = _grouped(calendar.time_in_field[np.isinf(rows.upper)], count[np.isinf(rows.upper)])

    def minus_loglik(point: Array, name: str) -> float:
        """-loglik / claims, at `point` = (rates' mu, rates' log sigma, log life's location, its log spread)."""
        mu, log_sigma, location, log_spread = point
        family, rates = get_family(name), _lognormal(mu, np.exp(log_sigma))
        life = family.bind(family.unconstrained(_LIVES[name](location, np.exp(log_spread))))
        with np.errstate(all="ignore"):
            total = claims @ life.value("exact", log_lives)
            total -= rated @ (log_sigma + 0.5 * ((log_rates - mu) / np.exp(log_sigma)) ** 2)
            total += survivors @ log_unclaimed(life, replace(field, usage_rate=rates), times) if len(times) else 0
        return float(np.nan_to_num(-total / claims.sum(), nan=1e100, posinf=1e100))

    naive_mu = float(np.average(log_rates, weights=rated))
    naive_sigma = float(np.sqrt(np.average((log_rates - naive_mu) ** 2, weights=rated)))
    start = np.array([naive_mu, np.log(naive_sigma), log_lives.mean() + np.log(count.sum() / claims.sum()) / 2, 0])
    bounds = np.column_stack([start - _REACH, start + _REACH])
    fits = {name: minimize(minus_loglik, start, (name,), "L-BFGS-B", bounds=bounds, tol=1e-11) for name in _LIVES}
    name = min(fits, key=lambda name: fits[name].fun)
    best = fits[name].x
    at_points = partial(np.apply_along_axis, partial(minus_loglik, name=name), -1)
    information = claims.sum() * differences(at_points, np.arange(4), best[None], np.full((1, 4), _STEP), 2)[2][0]
    if np.any(np.abs(best - start) > 0.999 * _REACH) or np.linalg.eigvalsh(information)[0] <= 0:
        raise DataError("The claims do not determine the usage rates. State their distribution as usage_rate=.")
    mu, sigma, errors = best[0], np.exp(best[1]), np.sqrt(np.diag(np.linalg.inv(information)))
    bias = "over-represent heavy users" if field.life_in_usage else "leave out heavy users past the usage limit"
    left_out = f" {claims[~is_known].sum():.0f} of the claims, at age 0 or usage 0, give no rate." * (
        not is_known.all()
    )
    return _lognormal(mu, sigma), (
        f"the usage rates are estimated from {plural(int(rated.sum()), 'claim')}: mu = {mu:.4g} (se {errors[0]:.2g}), "
        f"sigma = {sigma:.3g} (se {sigma * errors[1]:.2g}). Claims {bias} (the claims alone give mu = "
        f"{naive_mu:.4g}), so the rates were fitted together with a {name} life.{left_out} Fits take these rates as "
        "known, so their confidence or credible limits leave out this uncertainty"
    )


def _lognormal(mu: float, sigma: float) -> KnownDistribution:
    return KnownDistribution(f"lognormal(mu={mu:.5g}, sigma={sigma:.4g})", mu + sigma * NORMAL_SCORES)


def _log_rates(claimed: Array, calendar: Calendar, readings: Array, row_name: RowName) -> Array:
    """Each claim's log rate; not finite if its age or its reading is 0."""
    needs = "usage_rate='claims' needs each claim's date and usage, and this claim has no"
    remedy = "Fill it in, or name its column as {!r} in columns=.".format
    refuse(claimed & np.isnan(calendar.age_at_claim), row_name, lambda i: f"{needs} date. {remedy('claimed')}")
    refuse(claimed & ~(readings >= 0), row_name, lambda i: f"{needs} usage of 0 or more. {remedy('usage')}")
    with np.errstate(all="ignore"):
        return np.asarray(np.log(readings[claimed] / calendar.age_at_claim[claimed]))


def _grouped(time: Array, count: Array) -> tuple[Array, Array]:
    """The mean time and the number of units in each of a few sets of neighbouring times."""
    distinct, position = np.unique(time, return_inverse=True)
    member = position * _MOST_TIMES // max(len(distinct), _MOST_TIMES)
    units, total = np.bincount(member, count), np.bincount(member, count * time)
    return total[units > 0] / units[units > 0], units[units > 0]
