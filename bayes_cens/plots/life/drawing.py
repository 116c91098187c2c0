"""Series drawn on probability paper: their points, lines and bands, and axes that cover them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from matplotlib.lines import Line2D

from ..._util.arguments import Array
from ...classical.search.maximise import maximise_likelihood
from ...data.time_zero import AT_ONCE
from ...distributions import Distribution
from ...lifetimes import UNIT, Lifetime, Support
from ...lifetimes.papers import Paper
from ...model.layout import Layout
from ...quantities.of_group import AtTime
from .. import placement, style
from .looks import BLACK, thin_key
from .points import Points
from .series import MOST_BANDS, Series, last_seen, last_time

_LEAST_SHOWN = 1e-4  # the least fraction failed on an axis without failures
_FAR_ENOUGH = 0.1  # a line at untested conditions need not go past this fraction failed
_ON_THE_PAGE = (1e-300, 1 - 1e-15)
_TICKS = (*10.0 ** np.arange(-15, -1), 0.02, 0.05, 0.1, 0.2, 0.5, 0.8, 0.95, 0.999)
_MOST_POINTS = 5000  # beyond this, points that would be drawn on the same spot are drawn once
_SPOTS = 2000  # along each axis


@dataclass(frozen=True)
class _FailedBy(AtTime):
    _takes_arrays: ClassVar[bool] = True

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return "failed", UNIT

    def _linked(self, life: Distribution) -> Array:
        return -life.log_odds_of_surviving(np.log(self.time))

    def _has_pole(self, lifetime: Lifetime) -> bool:
        return False


def _separately(series: Series, times: Array) -> Array | None:
    """The CDF at `times` of a fit to this series' rows alone; None if their likelihood has no maximum."""
    fit = series.fit
    layout = Layout(fit.model.replace(shared=(), formula=None, priors=None), fit.problem.layout.groups)
    layout, rows = layout.only([series.subject.group])[0] if layout.groups else layout, replace(series.rows, x=None)
    maxima = maximise_likelihood(layout, replace(rows, group=np.zeros_like(rows.group)))
    u = layout.predictor.at(maxima.optima.theta[0], 0)
    return np.exp(layout.lifetime.value("left", np.log(times), u)) if maxima.found[0] else None


def origin_of(series: Series) -> float:
    """The origin of the time axis: a rank regression's threshold, which straightens its points; or else 0."""
    fit = series.fit
    is_shifted = fit.model.family.thresholds and fit.probability_points(fit.problem.rows) is not None
    return float(series.life.ppf(0)) if is_shifted else 0.0


def with_bands(found: list[Series]) -> list[bool]:
    """Which series have a band: those at conditions that the user named, or else all if they are few."""
    asked = [series.is_asked for series in found]
    return asked if any(asked) else [len(found) <= MOST_BANDS] * len(found)


@dataclass(frozen=True)
class Sheet:
    """Probability paper, and what to draw on it beside the points and the fitted lines."""

    paper: Paper
    prob: float | None = None  # without it there are no bands
    until: float | None = None
    separate: bool = False
    from_threshold: bool = True  # whether time may count from a rank regression's threshold
    most_ticks: int = 10

    def draw(self, ax: Any, found: list[Series], points: list[Points], bands: list[bool]) -> list[tuple[Any, str]]:
        """Draw each series, and return the legend's entries."""
        origins = [origin_of(series) if self.from_threshold else 0.0 for series in found]
        points = [Points(time - origin, failed) for (time, failed), origin in zip(points, origins, strict=True)]
        shown = [share for each in points for share in each.failed]
        x, unseen = self._times(found, points, origins), list[float]()
        entries, shared, alone = [], dict[bytes, Any](), []
        for series, observed, origin, has_band in zip(found, points, origins, bands, strict=True):
            look, marks = series.look, dict[str, Any]()
            if _is_shared(series, observed, found, points):
                if (key := observed.time.tobytes()) not in shared:
                    shared[key] = self._mark(ax, observed, look._replace(colour=BLACK, marker="o").points)
            elif len(observed.time):
                self._mark(ax, observed, marks := look.points)
            centre = self._line(ax, series, x, origin, has_band)
            none = " (no failures)" if len(series.rows) and not series.rows.failed.any() else ""
            entries.append((Line2D([], [], **(marks | look.line), linewidth=1.5), series.label + none))
            if self.separate and len(observed.time) and (by_itself := _separately(series, origin + x)) is not None:
                ax.plot(x, self.paper(np.clip(by_itself, *_ON_THE_PAGE)), color=look.colour, linewidth=0.8)
                alone.append(look.colour)
            unseen += list(np.clip(centre[[0, -1]], _LEAST_SHOWN, None))
        shown += self._shares_asked(found)
        # Lines without failures set the axis only if there are no failures at all.
        self._set_axes(
            ax, x, shown if any(len(each.time) for each in points) else shown + list(np.fmin(unseen, 0.9999))
        )
        entries += [(marks, "observed") for marks in list(shared.values())[:1]]
        return entries + ([(thin_key(alone), "fitted separately")] if alone else [])

    def _shares_asked(self, found: list[Series]) -> list[float]:
        """The share failed by `until`: at each of the conditions named, or else the largest."""
        if self.until is None:
            return []
        shares = [float(np.clip(series.life.cdf(self.until), 1e-12, 1 - 1e-6)) for series in found]
        return [share for share, series in zip(shares, found, strict=True) if series.is_asked] or [max(shares)]

    def _times(self, found: list[Series], points: list[Points], origins: list[float]) -> Array:
        """A grid of times that covers the data, `until`, and a readable part of each line that has no points."""
        shares, ends = np.concatenate([each.failed for each in points]), list[float]()
        for series, (time, _), origin in zip(found, points, origins, strict=True):
            if len(series.rows):
                # A survivor that was moved from harsh conditions can lie far beyond all that the plot shows.
                last = time.max() if series.is_moved and len(time) else last_seen(series.rows) - origin
                ends += [*time[:1], *time[-1:], last]
            if not len(time) and self.until is None and (series.is_asked or not len(series.rows)):
                life, share = series.life, min(np.median(shares), _FAR_ENOUGH) if len(shares) else None
                end = float(life.ppf(share * life.cdf(np.inf))) if share else last_time([series], None)
                ends.append(end - origin)
        ends += [] if self.until is None else [self.until - max(origins)]
        ends = [end for end in ends if np.isfinite(end) and (end > 0 or self.paper.is_linear)] or [1.0]
        first, last = min(ends), max(ends)
        if not self.paper.is_linear:
            return np.geomspace(0.8 * (first if len(shares) else min(first, last / 10)), 1.2 * last, 80)
        first = first if len(shares) else min(first, *(float(series.life.ppf(0.01)) for series in found))
        margin = (last - first or last) / 10
        return np.linspace(max(first - margin, AT_ONCE), last + margin, 80)

    def _mark(self, ax: Any, points: Points, look: dict[str, Any]) -> Any:
        x, y = points.time, self.paper(points.failed)
        if len(x) > _MOST_POINTS:
            places = np.column_stack([x if self.paper.is_linear else np.log(x), y])
            spots = np.rint(_SPOTS * (places - places.min(axis=0)) / np.ptp(places, axis=0))
            kept = np.unique(spots, axis=0, return_index=True)[1]
            x, y = x[kept], y[kept]
        return ax.plot(x, y, zorder=3, **look)[0]

    def _line(self, ax: Any, series: Series, x: Array, origin: float, has_band: bool) -> Array:
        """Draw the fitted line and any band, and return the share failed along the line."""
        if self.prob is not None and has_band:
            upper, centre, lower = np.clip(series.band(_FailedBy(origin + x), self.prob), *_ON_THE_PAGE)
            ax.fill_between(x, self.paper(lower), self.paper(upper), color=series.look.colour, alpha=0.16, linewidth=0)
        else:
            centre = np.clip(series.life.cdf(origin + x), *_ON_THE_PAGE)
        ax.plot(x, self.paper(centre), linewidth=2 if has_band else 1.3, **series.look.line)
        return np.asarray(centre)

    def _set_axes(self, ax: Any, x: Array, shown: list[float]) -> None:
        paper, least, most = self.paper, min(shown), max(shown)
        ends = least / 2, most + min(most, (1 - most) / 2)

        def set_ylim(axes: Any, asked: Any) -> None:
            low, high = (usual if end is None else end for end, usual in zip(asked, ends, strict=True))
            ticks = [p for p in _TICKS if low <= p <= high]
            fallback = [p for p in (least, most) if low <= p <= high] or [low, high]
            ticks = ticks[:: 1 + len(ticks) // (self.most_ticks + 1)] if len(ticks) > 1 else fallback
            axes.set_yticks(paper(np.array(ticks)), [f"{100 * p:.3g}%" for p in ticks])
            axes.set_ylim(paper(np.array([low, high])))

        set_ylim(ax, ends)
        placement.takes_probabilities(ax, set_ylim)
        ax.grid(alpha=0.25)
        if paper.is_linear:
            style.few_ticks(ax, self.most_ticks // 2 + 1)
            ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 9))
        else:
            ax.set_xlim(x[0], x[-1])
            style.log_axis(ax.xaxis)


def _is_shared(series: Series, observed: Points, found: list[Series], points: list[Points]) -> bool:
    """Whether a fit that is drawn in another colour has the very same points."""
    return len(observed.time) > 0 and any(
        other.fit is not series.fit and other.look.colour != series.look.colour and np.array_equal(observed, theirs)
        for other, theirs in zip(found, points, strict=True)
    )
