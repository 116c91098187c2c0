"""Models in words, for titles and legends."""

from __future__ import annotations

from collections.abc import Iterable

from .._util.display import plural
from ..lifetimes import Lifetime
from ..lifetimes.composed import Competing, Cure, Mixture, Repairable, Threshold
from ..lifetimes.composed.proportional import Multiplied
from ..lifetimes.flexible.piecewise import Piecewise
from ..lifetimes.flexible.spline import Spline
from ..results import Fit

# The families whose name in code is not their name in a textbook.
_FAMILIES = {
    "birnbaum_saunders": "Birnbaum-Saunders",
    "burr10": "Burr type X",
    "burr12": "Burr type XII",
    "chen": "Chen",
    "expweibull": "exponentiated Weibull",
    "frechet": "Fréchet",
    "genexp": "generalized exponential",
    "gengamma": "generalized gamma",
    "gompertz": "Gompertz",
    "invgauss": "inverse Gaussian",
    "kumaraswamy": "Kumaraswamy",
    "lindley": "Lindley",
    "loglogistic": "log-logistic",
    "lomax": "Lomax",
    "nadarajah_haghighi": "Nadarajah-Haghighi",
    "rayleigh": "Rayleigh",
    "sev": "smallest extreme value",
    "weibull": "Weibull",
}
_REPAIRS = {
    "minimal": "minimal repair",
    "renewal": "renewal at each repair",
    "kijima1": "Kijima type I repair",
    "kijima2": "Kijima type II repair",
}
_TIME_SCALES = {"renewal": "time since the last repair", "kijima1": "virtual age", "kijima2": "virtual age"}


def model_in_words(fit: Fit) -> str:
    """The fitted lifetime as a phrase, such as "Weibull with minimal repair" or "2 competing Weibull modes"."""
    return lifetime_in_words(fit.model.family)


def limits_in_words(fit: Fit, prob: float) -> str:
    """Such as "95% credible limits". The kind is left out for a system or an average, which may mix both kinds."""
    kind = "credible " if fit.centre == "posterior median" else "confidence " if fit.kind_of_limits(None) else ""
    return f"{prob * 100:g}% {kind}limits"


def time_in_words(fits: Iterable[Fit]) -> str:
    """What a lifetime curve is drawn against. After a repair that rejuvenates a system, it is not the system's age."""
    names = {_TIME_SCALES.get(fit.model.family.repair or "", "time") for fit in fits}
    return names.pop() if len(names) == 1 else "time"


def lifetime_in_words(lifetime: Lifetime) -> str:
    """A user's own family, a system and a model average keep their names."""
    match lifetime:
        case Multiplied():
            return lifetime_in_words(lifetime.inner)
        case Repairable():
            return f"{lifetime_in_words(lifetime.inner)} with {_REPAIRS[lifetime.repair]}"
        case Threshold():
            return f"{_families_of(lifetime)} with a threshold"
        case Cure():
            return f"{_families_of(lifetime)} with a fraction that never fails"
        case Competing():
            return plural(len(lifetime.parts), f"competing {_families_of(lifetime)} mode")
        case Mixture():
            return f"mixture of {plural(len(lifetime.parts), f'{_families_of(lifetime)} component')}"
        case Piecewise():
            return "piecewise constant hazard"
        case Spline():
            return f"spline for the log {'cumulative hazard' if lifetime.scale == 'hazard' else 'odds'}"
    return _FAMILIES.get(lifetime.name, lifetime.name)


def _families_of(lifetime: Competing | Cure | Mixture | Threshold) -> str:
    """The distinct lifetimes of the parts."""
    *others, last = dict.fromkeys(lifetime_in_words(part.lifetime) for part in lifetime.parts)
    return f"{', '.join(others)} and {last}" if others else last
