"""Lifetimes, likelihoods and quantities by SciPy and brute force, with none of the library's code.

A lifetime is a family's name, or a tuple such as ("cure", "weibull") or ("competing", "weibull", "gamma"). Parameters
may be arrays that broadcast against the times.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from inspect import signature

import numpy as np
from scipy import optimize, special, stats

from tests.support import _GENEXP, SCIPY

LABELS = {"mixture": ("1", "2"), "competing": ("a", "b")}
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class Law:
    """`kinks` are times at which it may not be smooth, and `never` is the chance of never failing."""

    cdf: Callable
    sf: Callable
    pdf: Callable  # of a time, and of a cause or None
    kinks: tuple = ()
    never: float = 0.0


def text_of(lifetime):
    if isinstance(lifetime, str):
        return lifetime
    kind, *parts = lifetime
    labels = ("a=", "b=") if kind == "competing" else ("", "")
    return f"{kind}({', '.join(label + text_of(part) for label, part in zip(labels, parts, strict=False))})"


def law_of(lifetime, values, prefix=""):
    """`values` may hold a ratio of hazards or of odds, for the whole ("hazard") or for a part ("a.hazard")."""
    for key, multiplied in ((prefix + "hazard", with_hazard_ratio), (prefix + "odds", with_odds_ratio)):
        if key in values:
            others = {name: value for name, value in values.items() if name != key}
            return multiplied(law_of(lifetime, others, prefix), values[key])
    if lifetime in FLEXIBLE:
        names = signature(FLEXIBLE[lifetime]).parameters
        return FLEXIBLE[lifetime](*(values[prefix + name] for name in names))
    if isinstance(lifetime, str):
        return _family(lifetime, {name: values[prefix + name] for name in signature(SCIPY[lifetime]).parameters})
    kind, *parts = lifetime
    if kind in LABELS:
        a, b = (law_of(part, values, f"{prefix}{label}.") for part, label in zip(parts, LABELS[kind], strict=True))
        return _competing(a, b) if kind == "competing" else _mixed(a, b, values[f"{prefix}1.weight"])
    inner = law_of(parts[0], values, prefix)
    if kind == "cure":
        immortal = Law(lambda t: 0.0, lambda t: 1.0, lambda t, cause=None: 0.0, never=1.0)
        return _mixed(inner, immortal, values[prefix + "fraction"])
    threshold = values[prefix + "threshold"]
    delayed = with_times(inner, lambda t: np.maximum(t - threshold, 0), lambda t: 1.0 * (t > threshold))
    return replace(delayed, kinks=(threshold,))


def _generalised_gamma(mu, sigma, q):
    """Through its gamma variable, since the scale of SciPy's gengamma overflows as q nears 0."""
    a = q**-2.0

    def gamma_at(t):
        return a * np.exp(q * (np.log(t) - mu) / sigma)

    def tail(is_lower):
        return lambda t: np.where(
            (q > 0) == is_lower, special.gammainc(a, gamma_at(t)), special.gammaincc(a, gamma_at(t))
        )

    def pdf(t, cause=None):
        log_gamma = np.log(a) + q * (np.log(t) - mu) / sigma
        return np.nan_to_num(np.exp(stats.loggamma.logpdf(log_gamma, a)) * np.abs(q) / (sigma * t))

    return Law(tail(True), tail(False), pdf)


def _family(name, values):
    if name == "gengamma":
        return _generalised_gamma(**values)
    dist, args = SCIPY[name](**values)
    dist = _GENEXP if dist is stats.exponweib else dist
    if dist is stats.fisk:  # whose survival function rounds to 0 in the tail
        dist, args = stats.burr12, (args[0], 1, *args[1:])
    return Law(
        lambda t: dist.cdf(t, *args),
        lambda t: dist.sf(t, *args),
        lambda t, cause=None: np.where(t > 0, np.nan_to_num(np.exp(dist.logpdf(t, *args)), posinf=0.0), 0.0),
    )


def _from_hazard(cumulative, hazard, kinks):
    return Law(
        lambda t: -np.expm1(-cumulative(t)),
        lambda t: np.exp(-cumulative(t)),
        lambda t, cause=None: np.nan_to_num(hazard(t) * np.exp(-cumulative(t))),
        kinks,
    )


def _piecewise(rate1, rate2, rate3):
    def cumulative(t):
        return rate1 * np.clip(t, 0, 0.3) + rate2 * np.clip(t - 0.3, 0, 0.4) + rate3 * np.clip(t - 0.7, 0, 1e300)

    return _from_hazard(cumulative, lambda t: np.where(t <= 0.3, rate1, np.where(t <= 0.7, rate2, rate3)), (0.3, 0.7))


def _spline(level, slope1, slope2):
    """By Royston and Parmar's truncated powers. The two slopes are those below and above the boundary knots."""
    first, middle, last = np.log([0.2, 0.7, 1.5])
    share = (last - middle) / (last - first)

    def bend(y, power):
        cut = np.clip(y, first, last)
        return np.maximum(cut - middle, 0) ** power - share * (cut - first) ** power

    def s(y):
        gamma = (slope2 - slope1) / (3 * bend(last, 2))
        return (
            level
            + slope1 * (np.minimum(y, last) - middle)
            + gamma * (bend(y, 3) - bend(middle, 3))
            + slope2 * np.maximum(y - last, 0)
        )

    def cumulative(t):
        return np.exp(s(np.log(t)))

    def hazard(t):
        return cumulative(t) / t * (slope1 + (slope2 - slope1) * bend(np.log(t), 2) / bend(last, 2))

    return _from_hazard(cumulative, hazard, (0.2, 0.7, 1.5))


FLEXIBLE = {"piecewise([0.3, 0.7])": _piecewise, "spline([0.7], boundary=(0.2, 1.5))": _spline}  # for lives near 1


def _mixed(a, b, weight):
    def mix(first, second):
        return lambda *arguments: weight * first(*arguments) + (1 - weight) * second(*arguments)

    never = weight * a.never + (1 - weight) * b.never
    return Law(mix(a.cdf, b.cdf), mix(a.sf, b.sf), mix(a.pdf, b.pdf), a.kinks + b.kinks, never)


def _competing(a, b):
    def pdf(t, cause=None):
        return (cause != "b") * a.pdf(t) * b.sf(t) + (cause != "a") * b.pdf(t) * a.sf(t)

    return Law(
        lambda t: a.cdf(t) + a.sf(t) * b.cdf(t), lambda t: a.sf(t) * b.sf(t), pdf, a.kinks + b.kinks, a.never * b.never
    )


def with_hazard_ratio(law, ratio):
    def log_sf(t):
        return np.where(law.cdf(t) < 0.5, np.log1p(-law.cdf(t)), np.log(law.sf(t)))

    def pdf(t, cause=None):
        return np.nan_to_num(ratio * law.pdf(t, cause) * np.exp((ratio - 1) * log_sf(t)))

    return Law(
        lambda t: -np.expm1(ratio * log_sf(t)), lambda t: np.exp(ratio * log_sf(t)), pdf, law.kinks, law.never**ratio
    )


def with_odds_ratio(law, ratio):
    def total(t):
        return law.sf(t) + ratio * law.cdf(t)

    return Law(
        lambda t: ratio * law.cdf(t) / total(t),
        lambda t: law.sf(t) / total(t),
        lambda t, cause=None: ratio * law.pdf(t, cause) / total(t) ** 2,
        law.kinks,
        law.never / (law.never + ratio * (1 - law.never)),
    )


def with_times(law, age, speed, kinks=()):
    """The law of a unit whose age at time t is age(t), which grows at speed(t)."""
    return Law(
        lambda t: law.cdf(age(t)),
        lambda t: law.sf(age(t)),
        lambda t, cause=None: law.pdf(age(t), cause) * speed(t),
        kinks,
        law.never,
    )


def stretched(law, factor):
    return with_times(law, lambda t: t / factor, lambda t: 1 / factor, tuple(kink * factor for kink in law.kinks))


def under_stress(law, starts, log_factors, slopes):
    """From starts[k] on, life is stretched by exp(log_factors[k] + slopes[k] x the time since then)."""
    stages = list(zip(starts, np.diff([*starts, np.inf]), log_factors, slopes, strict=True))

    def age(t):
        total = 0.0
        for start, length, log_factor, slope in stages:
            spent = np.clip(t - start, 0, length)
            total = total + spent * np.exp(-log_factor) * special.exprel(-slope * np.minimum(spent, 1e300))
        return total

    def speed(t):
        return sum(((t > s) & (t <= s + n)) * np.exp(-f - k * np.clip(t - s, 0, n)) for s, n, f, k in stages)

    def time_at(kink):
        return np.exp(optimize.brentq(lambda y: age(np.exp(y)) - kink, -700, 700, xtol=1e-14)) if kink else 0.0

    are_numbers = not np.ndim(age(1.0)) and not any(map(np.ndim, law.kinks))
    return with_times(law, age, speed, (*starts[1:], *map(time_at, law.kinks if are_numbers else ())))


def averaged(law, weights):
    """Over the first axis of the law's parameters, which has these weights. Times then have one axis at most."""

    def mean(function):
        return lambda t, *cause: (weights @ (function(np.atleast_1d(t), *cause) + 0 * weights[:, None])).reshape(
            np.shape(t)
        )

    return Law(mean(law.cdf), mean(law.sf), mean(law.pdf), never=float(np.mean(law.never)))


def between(law, lower, upper):
    """From whichever tail loses fewer digits. A unit that never fails counts as failing after every finite time."""
    end = np.where(np.isinf(upper), lower, upper)
    difference = np.where(law.cdf(end) < 0.5, law.cdf(end) - law.cdf(lower), law.sf(lower) - law.sf(end))
    difference = np.where(lower == 0, law.cdf(end), difference)  # which includes any negative lives
    return np.where(np.isinf(upper), law.sf(lower), difference)


def by_cause(law, lower, upper, cause):
    """The chance of failing from a cause in one interval, on panels that close in on each end and each kink."""
    cuts = np.sort(np.broadcast_arrays(lower, upper, *(np.clip(kink, lower, upper) for kink in law.kinks)), axis=0)
    half = np.append(0, np.geomspace(1e-9, 0.5, 14))
    shares, weights = _panels(np.append(half, 1 - half[-2::-1]))
    pieces = zip(cuts, np.diff(cuts, axis=0), strict=False)
    return sum((law.pdf(start + width * shares, cause) * width) @ weights for start, width in pieces)


def log_chances(law, data, row):
    """The log-probability of one unit's outcome in a row, and of its getting on record. The last axis has length 1."""
    lower, upper = data.lower[row : row + 1], data.upper[row : row + 1]
    cause = data.cause[row] if data.cause is not None and data.cause[row] in ("a", "b") else None
    if lower == upper:
        outcome = law.pdf(lower, cause)
    else:
        outcome = by_cause(law, lower, upper, cause)[..., None] if cause else between(law, lower, upper)
    entry = 0 * lower if data.entry is None else data.entry[row : row + 1]
    end = lower + np.inf if data.truncated_at is None else data.truncated_at[row : row + 1]
    return np.log(outcome), np.log(between(law, entry, end)) if entry or end < np.inf else 0.0


def _panels(edges):
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def quantile(law, p):
    if p >= 1 - law.never:
        return np.inf
    if p <= law.cdf(1e-300):  # so many lives are negative
        return 0.0
    return np.exp(optimize.brentq(lambda y: law.cdf(np.exp(np.clip(y, -700, 700))) - p, -701, 701, xtol=1e-13))


def integral(law, function, start=0.0, end=np.inf):
    """Over time. NaN if the tail is too heavy for brute force to tell."""
    middle = quantile(law, (1 - law.never) / 2)
    near = np.outer([middle, *law.kinks, start], 1 + np.append(np.geomspace(1e-10, 1, 60), 0)).ravel()
    logs = np.concatenate([np.log(near[near > 0]), np.log(middle) + np.sinh(np.linspace(-4.8, 4.8, 500))])
    y, weights = _panels(np.unique(np.clip(logs, np.log(max(start, 1e-300)), np.log(end))))
    terms = np.nan_to_num(function(np.exp(y))) * np.exp(y) * weights
    is_heavy = end == np.inf and abs(terms[y > np.log(middle) + 20].sum()) > 1e-7 * abs(terms.sum())
    return np.nan if is_heavy else terms.sum()


def mean_beyond(law, age=0.0):
    return np.inf if law.never else integral(law, law.sf, age) / law.sf(np.float64(age))


def variation(law):
    if law.never:
        return np.inf
    return np.sqrt(integral(law, lambda t: 2 * t * law.sf(t)) / mean_beyond(law) ** 2 - 1)


def entropy(law):
    return integral(law, lambda t: special.entr(law.pdf(t)))
