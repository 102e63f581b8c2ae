"""The delay from failure to report, and the claims not yet reported, from the claims alone."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special, stats

from wsurv.errors import DataError, name_rows, warn
from wsurv.models.claims.reading.columns import LONGEST, check_span, read_day, read_days
from wsurv.models.claims.records import month_of, to_dates
from wsurv.records.columns import read_counts
from wsurv.records.ledger import Ledger, ReadingKeywords, checked_options, settle_faults

_DRAWS = 4000
_UNITS = {"D": "days", "W": "weeks", "M": "months", "Q": "quarters", "Y": "years"}
_MONTHS = {"Y": 12, "Q": 3, "M": 1}


def reporting_delay(
    claims: Any,
    *,
    failed_at: str,
    reported_at: str,
    observed_until: Any,
    count: str | None = None,
    on_invalid: str = "raise",
    **options: Unpack[ReadingKeywords],
) -> ReportingDelay:
    """Estimate how late claims are reported, and how many have yet to be, with no sales table.

    Long delays are too rare among the claims on file, since recent failures can show only short
    ones. The estimate allows for that, and assumes no shape: it is the chain ladder of actuaries.
    It assumes that the delay has not changed over time, and that none is longer than the
    records could show. A warning says when either looks false.

    Parameters
    ----------
    claims : DataFrame or path
        A row for each claim.
    failed_at, reported_at : str
        The columns of dates. Both may hold weeks, months or quarters instead.
    observed_until : date or str
        The last day that the records cover.
    count : str, optional
        The column with the number of claims in each row.
    on_invalid : {"raise", "drop"}
        What to do about a missing date, or a report before its failure.
    **options
        ``dayfirst``, ``sheet`` and the other file options of :func:`read_table`.

    Returns
    -------
    object
        ``table`` has a row for each delay, in the unit that names its index: the ``claims`` seen
        with it, and the share of all claims that are reported within it, as ``estimate``, ``se``
        and the 95% limits ``lower`` and ``upper``.

        ``unreported(period=None, *, alpha=0.05, rng=None)`` gives the failures that are not yet
        in the records, by period of failure and in ``total``.

    Examples
    --------
    >>> import pandas as pd, wsurv
    >>> claims = pd.DataFrame({
    ...     "failed": ["2024-01", "2024-01", "2024-02", "2024-02", "2024-03"],
    ...     "reported": ["2024-01", "2024-02", "2024-02", "2024-03", "2024-03"],
    ...     "claims": [60, 40, 90, 60, 120],
    ... })
    >>> delay = wsurv.reporting_delay(
    ...     claims, failed_at="failed", reported_at="reported", observed_until="2024-03-31",
    ...     count="claims",
    ... )
    >>> delay.table["estimate"].round(2).tolist()
    [0.6, 1.0]
    >>> delay.unreported()["expected"].round().tolist()
    [0.0, 0.0, 80.0, 80.0]
    """
    reading = checked_options("reporting_delay()", on_invalid, options)
    ledger = Ledger("claims", claims, None, [failed_at, reported_at], reading)
    until = read_day(observed_until, "observed_until", ledger.dayfirst)
    (failed, span), (reported, report_span) = (
        read_days(ledger, name, periods=True) for name in (failed_at, reported_at)
    )
    if np.any(np.equal(span, 1) != np.equal(report_span, 1)):
        raise DataError(f"Give {failed_at!r} and {reported_at!r} both as dates or both as periods.")
    number = read_counts(ledger, count, "pass count={!r}")
    check_span(failed, until, failed_at)
    mend = "Correct one of the dates"
    ledger.reject(reported < failed, "it was reported before it failed", mend)
    ledger.reject(failed < until - LONGEST, f"{failed_at!r} is over 50 years ago", mend)
    settle_faults([ledger], on_invalid, "", where="")
    kept = ledger.valid & (number > 0)
    if (late := kept & (reported > until)).any():
        warn(
            f"In claims, {name_rows(ledger.frame.index[late])}: the claim comes after "
            "observed_until, so it is not counted."
        )
    kept &= ~late
    if not kept.any():
        raise DataError("No claim was reported by observed_until.")
    failed, reported, span = failed[kept], reported[kept], np.broadcast_to(span, len(kept))[kept]
    ticks = _grid(np.r_[failed, reported], until, int(span.max()))
    first, last = (
        to_dates(days).to_period(ticks.freq).asi8 - ticks[0].ordinal for days in (failed, reported)
    )
    delay = ReportingDelay(ticks, first, last - first, number[kept])
    _check(len(ticks), first, last - first, number[kept], delay.table)
    return delay


def _grid(days: np.ndarray, until: int, span: int) -> pd.PeriodIndex:
    """Every day up to `until`; or every longer period, if the dates only stand for those."""
    days, freq = np.unique(days), "D"
    dates, months = to_dates(days), month_of(days)
    one_a_month = dates.is_month_end.all() or dates.day.nunique() == 1
    if span > 7 or (span == 1 and len(days) > 2 and one_a_month):
        step = np.gcd.reduce(np.diff(months)) if span == 1 else span // 28
        freq = next(name for name, size in _MONTHS.items() if step % size == 0)
    elif span == 7 or (len(days) > 5 and not (np.diff(days) % 7).any()):
        freq = "W"
    end = to_dates([until])[0]
    ticks = pd.period_range(dates[0], end, freq=freq)
    # A last period that has no reports yet has not been watched at all.
    if ticks[-1].end_time.normalize() > end and until != days[-1]:
        if dates[-1] >= ticks[-1].start_time:
            raise DataError(
                f"The claims are dated by {_UNITS[freq]}, but observed_until falls inside one. "
                "Give the last day of a whole one."
            )
        return ticks[:-1]
    return ticks


def _at_risk(size: int, failed: np.ndarray, delay: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """For each delay, the sum over the claims that could have shown it and took no longer."""
    steps = np.bincount(delay, weight, size + 1) - np.bincount(size - failed, weight, size + 1)
    return np.cumsum(steps)[:size]


def _from_above(factors: np.ndarray, operation: Any = np.multiply) -> np.ndarray:
    """For each delay, the product of the factors of all longer ones."""
    padded = np.concatenate(
        [factors[..., 1:], np.full_like(factors[..., :1], operation.identity)], -1
    )
    return operation.accumulate(padded[..., ::-1], axis=-1)[..., ::-1]


class ReportingDelay:
    """The answer of :func:`reporting_delay`."""

    def __init__(
        self, ticks: pd.PeriodIndex, failed: np.ndarray, delay: np.ndarray, count: np.ndarray
    ) -> None:
        self._ticks, self._failed, self._delay, self._count = ticks, failed, delay, count

    def __repr__(self) -> str:
        return repr(self.table)

    def _ladder(self) -> tuple[np.ndarray, np.ndarray]:
        """For each delay, the claims with just that delay, and the comparable ones with less."""
        size, longest = len(self._ticks), self._delay.max()
        equal = np.bincount(self._delay, self._count)
        less = _at_risk(size, self._failed, self._delay, self._count)[: longest + 1] - equal
        # A lone early claim with a long delay must not rule out the shorter ones seen since.
        return equal, np.where(
            np.arange(longest + 1) > self._delay.min(), np.maximum(less, 1), less
        )

    @property
    def table(self) -> pd.DataFrame:
        """The share of claims that are reported within each delay."""
        equal, less = self._ladder()
        share = _from_above(less / np.maximum(equal + less, 1))
        terms = self._dispersion(share) * equal / np.maximum(less * (equal + less), 1)
        se = share * np.sqrt(_from_above(terms, np.add))
        reach = stats.norm.ppf(0.975) * se / np.maximum(share * (1 - share), 1e-300)
        lower, upper = (special.expit(special.logit(share) + sign * reach) for sign in (-1, 1))
        columns = {"estimate": share, "se": se, "lower": lower, "upper": upper}
        index = pd.RangeIndex(len(share), name=_UNITS[self._ticks.freqstr[0]])
        return pd.DataFrame({"claims": equal.astype(np.int64), **columns}, index)

    def _periods(self, period: str | None) -> tuple[np.ndarray, pd.PeriodIndex]:
        tick = self._ticks.freqstr[0]
        if period is None:
            period = "M" if tick == "D" and len(self._ticks) > 100 else tick
        if period not in (allowed := list(_UNITS)[list(_UNITS).index(tick) :]):
            raise ValueError(f"period must be one of {allowed}, not {period!r}.")
        return pd.factorize(self._ticks.asfreq(period))

    def _dispersion(self, share: np.ndarray) -> float:
        """How many times more than by chance the counts vary, by period of failure and report."""
        size, codes = len(self._ticks), self._periods(None)[0]
        ends = np.cumsum(np.bincount(codes))
        within = np.r_[0, share][np.clip(ends - np.arange(size)[:, None], 0, len(share))]
        scale = np.bincount(self._failed, self._count, size) / np.maximum(within[:, -1], 1e-300)
        fitted, seen = np.zeros((2, len(ends), len(ends)))
        np.add.at(fitted, codes, np.diff(within, prepend=0) * scale[:, None])
        np.add.at(seen, (codes[self._failed], codes[self._failed + self._delay]), self._count)
        rows, columns = cells = np.nonzero(fitted >= 2)
        free = len(rows) - len(set(rows)) - len(set(columns - rows)) + 1
        pearson = ((seen[cells] - fitted[cells]) ** 2 / fitted[cells]).sum()
        return max(pearson / free, 1.0) if free >= 5 else 1.0

    def unreported(
        self, period: str | None = None, *, alpha: float = 0.05, rng: Any = None
    ) -> pd.DataFrame:
        """The failures that have happened and are not yet in the records.

        Parameters
        ----------
        period : {"D", "W", "M", "Q", "Y"}, optional
            The rows' length. By default months, or days if the records span 100 days or fewer.
        alpha : float
            One minus the level of the intervals.
        rng : int or numpy.random.Generator, optional
            The seed of the draws behind the intervals. By default they are always the same.

        Returns
        -------
        DataFrame
            By period of failure, and in a last row `total`: the claims `reported` so far, and
            those still to come as `expected`, `lower` and `upper`.
        """
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}.")
        rng = np.random.default_rng(0 if rng is None else rng)
        codes, labels = self._periods(period)
        equal, less = self._ladder()
        share = _from_above(less / np.maximum(equal + less, 1))
        spread = self._dispersion(share)
        # From here on, time runs backwards from the last day, as far as claims are still to come.
        seen = np.bincount(self._failed, self._count, len(codes))[::-1]
        block = _blocks(seen)
        reach = np.searchsorted(block, block[len(share) - 1], side="right")
        pooled, block = np.bincount(block[:reach], seen[:reach]), block[:reach]
        period_of = codes[::-1][:reach, None] == np.arange(len(labels))

        def to_come(shares: np.ndarray, totals: np.ndarray) -> np.ndarray:
            shares = np.pad(shares, [(0, 0), (0, reach - len(share))], constant_values=1)
            watched = np.add.reduceat(shares, np.searchsorted(block, np.arange(len(pooled))), 1)
            return ((totals / np.maximum(watched, 1e-9))[:, block] * (1 - shares)) @ period_of

        # A run of days is cut just after a claim, which would overstate its rate by that claim.
        expected = to_come(share[None], pooled - ((np.bincount(block) > 1) & (pooled > 1)))[0]
        kept, lost = (rng.gamma(n / spread, size=(_DRAWS, len(n))) for n in (less, equal))
        factors = np.divide(kept, kept + lost, out=np.ones_like(kept), where=lost > 0)
        totals = rng.gamma(pooled / spread, spread, (_DRAWS, len(pooled)))
        means = to_come(_from_above(factors), totals)
        if spread > 1:
            means = rng.gamma(means / (spread - 1), spread - 1)
        draws = rng.poisson(np.minimum(means, 1e15))
        draws = np.column_stack([draws, draws.sum(axis=1)])
        lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], 0, method="inverted_cdf")
        reported = np.bincount(codes[self._failed], self._count, len(labels)).astype(np.int64)
        columns = {
            "reported": np.r_[reported, reported.sum()],
            "expected": np.r_[expected, expected.sum()],
            "lower": lower.astype(float),
            "upper": upper.astype(float),
        }
        return pd.DataFrame(columns, pd.Index([*labels, "total"], dtype=object, name="failed"))


def _blocks(seen: np.ndarray) -> np.ndarray:
    """Runs of days with enough claims to give a rate of failure, which is taken as level in each.

    The latest days by themselves have too few reports, often none, to be scaled up.
    """
    enough = np.clip(np.sqrt(seen.sum()) / 2, 3, 30)
    block, number, held = np.zeros(len(seen), dtype=np.int64), 0, 0
    for k, claims in enumerate(seen):
        block[k], held = number, held + claims
        if held >= enough:
            number, held = number + 1, 0
    return block


def _check(
    size: int, failed: np.ndarray, delay: np.ndarray, count: np.ndarray, table: pd.DataFrame
) -> None:
    """Warn of a delay that has not run out, or that changes with the date of failure."""
    beyond = 1 - table["estimate"].iloc[min(2 * size // 3, len(table) - 1)]
    if beyond > 0.02 or (size < 3 and len(table) == size):
        warn(
            f"The records span {size} {table.index.name}, and claims still arrive after nearly as "
            "long. Longer delays cannot be seen, so too few claims may be counted as unreported."
        )
    # Cox's score test in reversed time, where a claim at risk has its delay or a shorter one.
    time = failed - np.average(failed, weights=count)
    n, first, second = (_at_risk(size, failed, delay, count * time**k) for k in range(3))
    equal, mean = np.bincount(delay, count, size), first / np.maximum(n, 1)
    score = count @ time - equal @ mean
    ties = (n - equal) / np.maximum(n - 1, 1)
    variance = (equal * ties) @ (second / np.maximum(n, 1) - mean**2)
    change = abs(score) * np.sqrt(np.average(time**2, weights=count))
    if variance > 1e-6 and score**2 > 3.3**2 * variance and change > 0.05 * variance:
        way, error = ("longer", "few") if score > 0 else ("shorter", "many")
        warn(
            f"The delay has grown {way} over time, so too {error} claims are counted as "
            "unreported. Leave out the oldest failures, to estimate it from recent ones alone."
        )
