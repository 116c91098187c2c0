"""Composed lifetimes in plain probabilities, from SciPy's distributions and its quadrature."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from scipy import integrate, optimize

import bayes_cens as bc
from tests.support import frozen


@dataclass
class Life:
    text: str
    values: dict
    sf: object
    pdf: object
    by_cause: dict = field(default_factory=dict)
    kinks: tuple = ()

    def within(self, lower, upper, cause):
        points = [time for time in self.kinks if lower < time < upper] or None
        return integrate.quad(self.by_cause[cause], lower, upper, points=points, epsabs=0, epsrel=1e-10, limit=200)[0]

    def chance(self, lower, upper, cause=None):
        """Of one row."""
        if np.isinf(upper):
            return self.sf(lower)
        if not self.by_cause or cause in (None, "unknown", "?"):
            return self.pdf(lower) if lower == upper else self.sf(lower) - self.sf(upper)
        modes = cause.split("|")
        return sum(self.by_cause[k](lower) if lower == upper else self.within(lower, upper, k) for k in modes)

    def loglik(self, data):
        causes = [None] * len(data) if data.cause is None else data.cause
        chances = list(map(self.chance, data.lower, data.upper, causes))
        return data.count @ (np.log(chances) - (0 if data.entry is None else np.log(self.sf(data.entry))))


def plain(family, **values):
    dist = frozen(family, **values)
    return Life(family, values, dist.sf, dist.pdf)


def _mapped(life, change):
    return change(life.pdf), {mode: change(pdf) for mode, pdf in life.by_cause.items()}


def cure(life, fraction):
    densities = _mapped(life, lambda pdf: lambda t: fraction * pdf(t))
    values = life.values | {"fraction": fraction}
    return Life(f"cure({life.text})", values, lambda t: 1 - fraction + fraction * life.sf(t), *densities, life.kinks)


def threshold(life, time):
    densities, values = _mapped(life, lambda pdf: lambda t: pdf(t - time)), life.values | {"threshold": time}
    kinks = tuple(time + own for own in (0, *life.kinks))
    return Life(f"threshold({life.text})", values, lambda t: life.sf(t - time), *densities, kinks)


def _labelled(lives):
    return {f"{label}.{name}": value for label, life in lives.items() for name, value in life.values.items()}


def mixture(lives, weights):
    every = list(zip([*weights, 1 - sum(weights)], lives, strict=True))
    return Life(
        f"mixture({', '.join(life.text for life in lives)})",
        _labelled(dict(enumerate(lives, 1))) | {f"{k}.weight": weight for k, weight in enumerate(weights, 1)},
        lambda t: sum(weight * life.sf(t) for weight, life in every),
        lambda t: sum(weight * life.pdf(t) for weight, life in every),
        kinks=sum((life.kinks for life in lives), ()),
    )


def competing(**lives):
    def others(t, mode=None):
        return reduce(np.multiply, (life.sf(t) for label, life in lives.items() if label != mode))

    by_cause = {mode: lambda t, mode=mode: lives[mode].pdf(t) * others(t, mode) for mode in lives}
    text = f"competing({', '.join(f'{mode}={life.text}' for mode, life in lives.items())})"
    kinks = sum((life.kinks for life in lives.values()), ())
    return Life(text, _labelled(lives), others, lambda t: sum(pdf(t) for pdf in by_cause.values()), by_cause, kinks)


EARLY, WEAR = plain("weibull", shape=0.7, scale=3.0), plain("weibull", shape=3.5, scale=1.5)
SKEWED, PEAKED = plain("lognormal", mu=0.5, sigma=0.6), plain("gamma", shape=4.0, rate=10.0)
LIVES = {
    "cure": cure(WEAR, 0.7),
    "threshold": threshold(WEAR, 0.2),
    "mixture": mixture([PEAKED, WEAR], [0.35]),
    "three components": mixture([plain("lognormal", mu=mu, sigma=0.25) for mu in (-1.5, -0.4, 0.7)], [0.3, 0.25]),
    "competing": competing(a=EARLY, b=WEAR, c=SKEWED),
    "modes with a cure and a threshold": competing(a=cure(PEAKED, 0.3), b=threshold(SKEWED, 0.25)),
    "a cure of modes": cure(competing(a=EARLY, b=WEAR), 0.85),
    "a threshold of a mixture": threshold(mixture([PEAKED, WEAR], [0.4]), 0.1),
}


def untidy_sample(life, seed=0, n=40):
    """Exact, right, left, interval and narrow rows; counts, late entry, and causes that are known or in doubt."""
    rng = np.random.default_rng(seed)
    limit = -np.expm1(bc.get_family(life.text).log_sf(np.inf, **life.values))
    t = bc.get_family(life.text).quantile(limit * rng.uniform(0.02, 0.98, n), **life.values)
    kind = np.arange(n) % 6
    lower = np.choose(kind, [t, t, 0.8 * t, 0 * t, 0.6 * t, t])
    upper = np.choose(kind, [t, t, t + np.inf, 1.3 * t, 1.4 * t, 1.01 * t])
    cause = None
    if modes := list(life.by_cause):
        likeliest = np.argmax([life.by_cause[mode](t) * rng.random(n) for mode in modes], axis=0)
        cause = np.array(modes, object)[likeliest]
        cause[::7], cause[3::11], cause[4::13] = "?", "unknown", "a|b"
        cause[np.isinf(upper)] = None
    return bc.LifeData(lower, upper, rng.integers(1, 4, n), cause=cause, entry=lower * 0.4 * (np.arange(n) % 5 == 0))


def best(loglik, start):
    """Nelder and Mead's maximum over positive values, and where it lies."""
    with np.errstate(all="ignore"):
        options = {"xatol": 1e-8, "fatol": 1e-10, "maxiter": 5000, "maxfev": 5000}
        found = optimize.minimize(
            lambda u: np.nan_to_num(-loglik(*np.exp(u)), nan=1e99), np.log(start), method="Nelder-Mead", options=options
        )
    return -found.fun, np.exp(found.x)
