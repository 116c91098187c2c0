"""Default priors for a log quantile of life near the data, and for the spread (1 / Weibull slope) of log life there.

Flat priors on a log quantile and on the log spread give exact confidence limits for a log-location-scale family, if
failures end the test. Under time censoring, the log quantile's prior sd is proportional to the spread, and Jeffreys'
prior for a count of failures applies. The defaults have that form wherever the likelihood is high, and decay beyond.

`pilot` fits a line on Weibull paper, `guess` finds the lifetime that resembles it, `roles` says which parameter does
what, and `choice` picks each prior. `composed` applies them to the leaves of a composed lifetime. `pseudo_failures`
adds Jeffreys' factor to a time-censored regression.
"""

from .choice import Defaults
from .composed import ComposedDefaults, check_weights
from .location_scale import defaults_for
from .pseudo_failures import pseudo_failures
from .roles import Roles

__all__ = ["ComposedDefaults", "Defaults", "Roles", "check_weights", "defaults_for", "pseudo_failures"]
