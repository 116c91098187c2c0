"""Whether a repair log can tell Kijima's model from minimal repair and from renewal, which are its extreme cases."""

from __future__ import annotations

from ..data.records import Records
from ..lifetimes.composed.repairable import EFFECTIVENESS
from ..lifetimes.keys import split_key
from ..model.layout import Layout
from .search.maximise import maximise_likelihood

_AS_GOOD = 1.92  # half of the chi-square's 95% point, so a case fits if the 95% profile interval includes it
_ENDS = {"minimal repair": 0.0, "renewal": 1.0}


def rival_kinds_of_repair(layout: Layout, rows: Records, highest: float | None = None) -> str | None:
    """A warning if either extreme case fits about as well as the model, whose greatest log-likelihood is `highest`."""
    if not any(split_key(name)[0] == EFFECTIVENESS for name in layout.names) or not rows.failed.any():
        return None
    model, values = layout.model.replace(priors=None), {}
    for kind, end in _ENDS.items():
        held = Layout(model.replace(fixed={EFFECTIVENESS: end, **model.fixed}), layout.groups, layout.design)
        values[kind] = float(maximise_likelihood(held, rows).optima.value[0])
    if highest is None:
        highest = float(maximise_likelihood(layout.without_effects, rows).optima.value[0])
    highest = max(highest, *values.values())
    rivals = {kind: highest - value for kind, value in values.items() if highest - value < _AS_GOOD}
    if not rivals:
        return None
    losses = " and ".join(f"{loss:.2f} for {kind}" for kind, loss in rivals.items())
    advice = (
        "The effectiveness of repair is not determined, so forecasts that depend on it reflect your choice of model or "
        "prior, and not the data."
        if len(rivals) > 1
        else "That simpler model fits about as well."
    )
    return (
        f"The data cannot tell this kind of repair from {' or from '.join(rivals)}. The loss in log-likelihood is "
        f"{losses}, and a loss below {_AS_GOOD} is not significant at the 5% level. {advice}"
    )
