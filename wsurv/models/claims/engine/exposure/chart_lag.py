"""The wait that a Nevada chart hides: the time in stock and the delay of the report, together."""

from __future__ import annotations

import numpy as np
from scipy import signal, special

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.grid import merge
from wsurv.models.claims.engine.settings import WaitSettings
from wsurv.models.claims.records import NEVER, ClaimRecords, period_bounds, period_days

#: The units that stand for the wait's distribution, and the share that is too small to keep.
_UNITS, _TAIL = 1e5, 1e-4


def shows_run_off(records: ClaimRecords) -> bool:
    """Whether the chart goes on long enough past the first cover to show how its returns end."""
    units, period = records.units, period_days(records.frequency("failed_at"))
    return bool(records.until - units.origin.min() >= units.term.max() + max(3 * period, 90))


def chart_lags(records: ClaimRecords, settings: WaitSettings) -> Array | None:
    """Units by day of lag, from the first day of their period. None if the cover has no end.

    The wait delays the first returns, and carries the last ones past the cover. It is the posterior
    mean over gamma waits and no wait at all, where returns under cover go as a power of age. If
    their run-off shows, the first half of the cover is left out, as its shape would mislead.
    """
    units, claims = records.units, records.claims
    term, frequency = int(units.term.max()), records.frequency("failed_at")
    if term >= NEVER:
        return None
    days = max(records.until - int(units.origin.min()) + 1, 8 * int(settings.chart_means[1]))
    waits = _waits(days, int(np.rint(period_days(records.frequency("shipped_at")))), settings)
    young = term // 2 if shows_run_off(records) else 0
    since = np.maximum(period_bounds(units.origin + young, frequency)[0], units.watched_from)
    begin, end = (np.clip(day - units.origin, 0, days) for day in (since, records.until + 1))
    first, last = period_bounds(claims.failed, frequency)
    origin, used = units.origin[claims.group], claims.failed >= since[claims.group]
    (low, high), which = merge(
        (first - origin).clip(0)[used], (np.minimum(last, records.until) + 1 - origin)[used]
    )
    counts = np.bincount(which, claims.count[used], len(low))
    ages, fits = np.minimum(np.arange(days + 1), term + 1) / (term + 1), []
    for power in np.geomspace(*settings.chart_powers):
        #: The share of a unit's returns that has come by each age: (wait, age).
        returned = signal.fftconvolve(waits, ages[None] ** power, axes=1)[:, : days + 1]
        due = np.maximum(returned[:, end] - returned[:, begin], 0) @ units.count + 1e-6
        chances = np.maximum(returned[:, high] - returned[:, low], 1e-12) / due[:, None]
        fits.append(np.log(chances) @ counts)
    lags = special.softmax(special.logsumexp(fits, axis=0)) @ waits
    return _UNITS * lags * (np.cumsum(lags[::-1])[::-1] > _TAIL) * (np.cumsum(lags) > _TAIL)


def _waits(days: int, span: int, settings: WaitSettings) -> Array:
    """The chances of each wait, after a day of shipment within its `span`: (wait, day)."""
    means, shapes = np.meshgrid(np.geomspace(*settings.chart_means), settings.chart_shapes)
    shapes, scales = shapes.reshape(-1, 1), (means / shapes).reshape(-1, 1)
    chances = np.diff(special.gammainc(shapes, np.arange(days + 1) / scales), axis=1)
    spread = signal.lfilter(np.full(span, 1 / span), 1, chances, axis=1)
    return np.vstack([spread, np.arange(days) == 0])
