"""The spread of usage rates, as the age at which a unit reaches the limit of its cover."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.models.claims.engine.exposure.starts import ClaimStarts
from wsurv.models.claims.engine.piecewise import PiecewiseExponential
from wsurv.models.claims.engine.settings import Settings, UsageSettings
from wsurv.models.claims.records import NEVER, ClaimRecords, period_days
from wsurv.records.formats.arrow import as_column

#: Rates of usage a day, and the number of units that each stands for.
Survey = tuple[Array, Array]
#: A distribution is read at so many quantiles, which stand for so many units.
_QUANTILES, _UNITS = 4000, 1e6


def read_survey(rates: Any) -> Survey | None:
    """The survey in `usage_rates`. A saved model holds it in a dict."""
    if rates is None:
        return None
    if isinstance(rates, dict) and rates.keys() == {"rates", "units"}:
        return rates["rates"], rates["units"]
    if hasattr(rates, "ppf"):
        values = rates.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        weight = _UNITS / _QUANTILES
    else:
        try:
            values, weight = np.array(as_column(rates), dtype=float), 1.0
        except (TypeError, ValueError):
            values, weight = np.array(np.nan), 1.0
    if values.ndim != 1 or len(values) < 2 or not (np.isfinite(values) & (values >= 0)).all():
        raise DataError(
            "usage_rates must be a SciPy distribution of usage a day, or a flat sample of two or "
            "more such rates. None may be empty or negative."
        )
    if not np.median(values) > 0:
        raise DataError("usage_rates is 0 for half of the units or more. Give usage a day.")
    return values, np.full(len(values), weight)


@dataclass(frozen=True, eq=False)
class UsageClasses:
    """Classes of units by their *reach*: the age at which their usage comes to the limit.

    A claim shows its unit's class, and is seen only if the reach is no less than its age. With a
    survey as well as readings, the life may differ between classes.
    """

    #: The distribution of the reach, whose bins are the classes.
    wait: PiecewiseExponential
    #: Whether the cover ends at the reach.
    capped: bool
    #: By class: the units of the survey; and the mean log rate less that of the survey's median,
    #: or None if usage does not wear.
    surveyed: Array
    log_rates: Array | None
    #: By claim: whether its reading gives the reach; that or a typical reach; and its class.
    read: Array
    reach: Array
    of_claim: Array


def classify_usage(
    records: ClaimRecords,
    starts: ClaimStarts,
    survey: Survey | None,
    days: int,
    settings: Settings,
    edges: Array | None,
) -> UsageClasses | None:
    """The classes, if usage plays a part. `edges` are those of a saved fit."""
    claims, options = records.claims, settings.usage
    capped = records.usage_limit is not None
    if not capped and (survey is None or claims.usage is None):
        return None
    term = int(records.units.term.max())
    term = term if term < NEVER else 2 * days
    typical = 1.0 if survey is None else float(np.median(survey[0]))
    limit = records.usage_limit or options.nominal_reach * typical
    furthest = options.furthest_reach * (term if capped else options.nominal_reach)
    ages = claims.failed - starts.start
    readings = np.full(len(ages), np.nan) if claims.usage is None else claims.usage
    # An age from dates by period gives a rate only if it is long beside its error.
    blur = np.ptp(starts.born_between, axis=0) + period_days(records.frequency("failed_at")) - 1
    dated = starts.known | (starts.bounded & (claims.start < NEVER) & bool(records.resolution))
    read = np.isfinite(readings) & dated & starts.first & (ages >= options.youngest_reading + blur)
    implied = limit * ages / np.where(read, np.maximum(readings, 1e-300), 1)
    reach = np.maximum(np.minimum(implied, furthest).astype(int), ages * capped)
    if survey is not None:
        sample = np.minimum(limit / np.maximum(survey[0], 1e-300), furthest).astype(int)
        weights, entry = survey[1], np.zeros(len(sample), int)
    elif read.any():
        sample, weights, entry = reach[read], claims.count[read], ages[read]
    else:
        raise DataError(
            "usage_limit needs to know how fast the units are used, and no claim has both a "
            "reading and a start. Give usage= and start=, or a survey as usage_rates=."
        )
    wears = survey is not None and read.sum() >= options.readings_for_wear
    if edges is None:
        least = reach[read].min(initial=sample.min())
        edges = _choose_classes(sample, weights, least, term if capped else None, wears, options)
    wait = PiecewiseExponential(sample, weights, settings.waits, edges, entry)
    surveyed = np.bincount(wait.bin(sample), weights * (survey is not None), wait.size)
    log_rates = None
    if wears:
        middle = np.log(np.maximum(edges + np.r_[edges[1:], edges[-1]], 2) / 2)
        total = np.bincount(wait.bin(sample), weights * np.log(sample + 0.5), wait.size)
        # The middle of a class stands in for its mean where the survey has no unit in it.
        log_rates = np.log(limit / typical) - (total + 1e-3 * middle) / (surveyed + 1e-3)
    if survey is None and options.median_of_units:
        sample = sample.repeat(weights)
    reach = np.where(read, reach, _median_beyond(sample, ages * capped))[starts.lead]
    return UsageClasses(wait, capped, surveyed, log_rates, read, reach, wait.bin(reach))


def _choose_classes(
    sample: Array, weights: Array, least: int, term: int | None, wears: bool, options: UsageSettings
) -> Array:
    """The first reach of each class: even steps within a `term`, and quantiles for wear."""
    edges = np.zeros(1)
    if term is not None:
        most = options.classes[wears * 1]
        steps = int(np.clip(weights[sample <= term].sum() // options.per_class, 1, most))
        edges = np.r_[0, np.linspace(min(least, term + 1), term + 1, steps + 1)]
    if wears:
        further = np.quantile(sample, options.wear_quantiles)
        edges = np.r_[edges, further[further > options.wear_spacing * edges[-1]]]
    return np.unique(edges.astype(int))


def _median_beyond(sample: Array, ages: Array) -> Array:
    """The median of the reaches that are at least each age."""
    sample = np.sort(sample)
    middle = (np.searchsorted(sample, ages) + len(sample)) // 2
    return np.maximum(sample[np.minimum(middle, len(sample) - 1)], ages)
