"""Early warning: each batch's claims against those of the others at the same ages.

Claims are compared within cells of equal months since shipment. The fitted model only says how
exposure is shared out inside a cell, so a life of the wrong shape raises no alarm.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from wsurv.errors import DataError
from wsurv.models.claims.columns import LONGEST, mentions
from wsurv.models.claims.engine.fitting import Fit
from wsurv.models.claims.engine.outlook import Outlook, last_day
from wsurv.models.claims.records import ClaimRecords, first_day, month_of, to_months
from wsurv.models.claims.spec import ClaimsFit

#: The looks in a year, and the months whose claims a part is judged by.
LOOKS, RECENT = 12, 3
_FAR = 20.0  # a log ratio that stands for 0 or infinity


@dataclass(frozen=True)
class Contrast:
    """The claims `own` of each row and `both` of it and its peers, by row and stratum.

    `share` is the row's part of the exposure.
    """

    own: np.ndarray
    both: np.ndarray
    share: np.ndarray

    def expected(self, log_ratio: np.ndarray) -> np.ndarray:
        """Each row's claims at the peers' rate, were its own rate that many times theirs."""
        # Claims at ages that no peer has reached cannot be scaled by a ratio of 0.
        alone = (self.share == 1) & (log_ratio < 1 - _FAR)[:, None]
        return (self.both * self.share / np.where(alone, 1, self._scale(log_ratio))).sum(axis=1)

    def _scale(self, log_ratio: np.ndarray) -> np.ndarray:
        return (1 - self.share) + self.share * np.exp(log_ratio)[:, None]

    def loglike(self, log_ratio: np.ndarray) -> np.ndarray:
        """Given the strata's totals; 0 at a ratio of 1."""
        terms = self.own * log_ratio[:, None] - self.both * np.log(self._scale(log_ratio))
        return terms.sum(axis=1)

    def information(self) -> np.ndarray:
        return (self.both * self.share * (1 - self.share)).sum(axis=1)

    def estimate(self) -> np.ndarray:
        """The log of the ratio."""

        def falling(x: np.ndarray) -> np.ndarray:
            fitted = self.both * (self.share * np.exp(x)[:, None] / self._scale(x))
            return (self.own - fitted).sum(axis=1) <= 0

        far = np.where(self.information() > 1e-9, _FAR, 0)
        return _bisect(falling, -far, far)

    def evidence(self) -> np.ndarray:
        """The signed root of the likelihood ratio, which is about standard normal."""
        best = self.estimate()
        return np.sign(best) * np.sqrt(2 * np.maximum(self.loglike(best), 0))

    def limits(self, alpha: float) -> list[np.ndarray]:
        """Likelihood-ratio limits of the ratio."""
        best = self.estimate()
        floor = self.loglike(best) - special.ndtri(alpha / 2) ** 2 / 2
        ends = [
            _bisect(lambda x: self.loglike(x) < floor, best, np.full(len(best), end))
            for end in (-_FAR, _FAR)
        ]
        return [_ratio(end) for end in ends]


def _ratio(logs: np.ndarray) -> np.ndarray:
    return np.where(logs > _FAR - 1, np.inf, np.where(logs < 1 - _FAR, 0, np.exp(logs)))


def _bisect(past: Callable[[np.ndarray], Any], near: np.ndarray, far: np.ndarray) -> np.ndarray:
    for _ in range(36):
        middle = (near + far) / 2
        beyond = past(middle)
        near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
    return (near + far) / 2


def threshold(correlation: np.ndarray, false_alarms: float) -> float:
    """The evidence that sound rows reach, in a year of looks, with that chance at most.

    This is Hunter's bound: each row is above it at the first look, or rises past it at a later
    one. `correlation` is that of each row's evidence at successive looks.
    """
    slope = np.sqrt((1 - correlation) / (1 + correlation))

    def surplus(z: float) -> float:
        rises = 2 * (LOOKS - 1) * special.owens_t(z, slope)
        return float((special.ndtr(-z) + rises).sum() - false_alarms)

    return 0.0 if surplus(0) <= 0 else optimize.brentq(surplus, 0, 40)


class Watch:
    """The claims `seen` and `fitted`, by part, level, batch and months since that batch."""

    def __init__(self, fit: ClaimsFit, by: Any) -> None:
        records, book = fit.spec.records, fit.top.likelihood.book
        units, claims, first, size = records.units, records.claims, book.first_month, book.n_months
        self.by = _read_by(records, by)
        covariate = next((name for name in self.by if name not in ("part", "batch")), None)
        level, levels = np.zeros(len(units.count), dtype=np.int64), [None]
        if covariate is not None:
            level, levels = pd.factorize(units.frame[covariate], sort=True)
        of_pattern = np.zeros(book.n_patterns, dtype=np.int64)
        of_pattern[book.patterns] = level
        if (of_pattern[book.patterns] != level).any():
            raise DataError(f"{covariate!r} has too many values for by=. Cut it into bands.")
        parts = records.parts or [None]
        shape = (len(parts), len(levels), book.n_batches)
        belongs = np.eye(len(levels))[of_pattern]
        expected = np.einsum("pgbm,gl->plbm", _expected(fit, covariate), belongs)
        fitted, self.future = expected[..., :-1], expected[..., -1]
        seen, self.units = np.zeros_like(fitted), np.zeros((1, *shape[1:]))
        at = level[claims.group], book.batch[claims.group], month_of(claims.reported) - first
        np.add.at(seen, (claims.part, *at), claims.count)
        np.add.at(self.units[0], (level, book.batch), units.count)
        #: The month of report, from the first batch's.
        self.month = np.arange(shape[2])[:, None] + np.arange(size)
        cells = np.arange(shape[2])[:, None], np.minimum(self.month, size - 1)
        self.seen, self.fitted = (own[:, :, *cells] * (self.month < size) for own in (seen, fitted))
        self.months = to_months(first + np.arange(size))
        axes = {"part": parts, covariate: levels, "batch": self.months[: shape[2]]}
        self.pooled = tuple(k for k, name in enumerate(axes) if name not in self.by)
        kept = {name: labels for name, labels in axes.items() if name in self.by}
        index = pd.MultiIndex.from_product(list(kept.values()), names=list(kept))
        self.index = index if len(kept) > 1 else index.get_level_values(0)

    def rows(self, values: np.ndarray) -> np.ndarray:
        """Values by part, level and batch, summed to the rows of the table."""
        whole = np.broadcast_to(values, self.seen.shape[:3] + values.shape[3:])
        return whole.sum(axis=self.pooled).reshape(len(self.index), *values.shape[3:])

    def contrast(self, look: int) -> Contrast:
        """The comparison as it stood at the end of a month."""
        known = self.month <= look
        judged = known & (self.month > look - RECENT) if self.by == ["part"] else known
        own, fitted = (self.rows(values * judged) for values in (self.seen, self.fitted))
        both, exposure = (self.with_peers(values * known) for values in (self.seen, self.fitted))
        share = np.divide(fitted, exposure, out=np.zeros_like(fitted), where=exposure > 0)
        return Contrast(own, both, np.minimum(share, 1))

    def with_peers(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum over every level and batch; of its own part, if it has one."""
        totals = values.sum(axis=(1, 2) if "part" in self.by else (0, 1, 2))
        totals = totals.reshape(-1, values.shape[3])
        return np.repeat(totals, len(self.index) // len(totals), axis=0)

    def alarms(self, false_alarms: float) -> tuple[np.ndarray, np.ndarray]:
        """Which rows are in alarm now, and the first look of each unbroken run of alarms."""
        look = len(self.months) - 1
        now, running = self.contrast(look), np.ones(len(self.index), dtype=bool)
        since = np.full(len(running), -1)
        while running.any() and look >= 0:
            before = self.contrast(look - 1)
            new, old = now.information(), before.information()
            live = new > 1e-9
            correlation = np.sqrt(np.minimum(old[live] / new[live], 1))
            if self.by == ["part"]:
                correlation[:] = 1 - 1 / RECENT
            running &= live
            some = Contrast(now.own[running], now.both[running], now.share[running])
            running[running] = some.evidence() > threshold(correlation, false_alarms)
            since[running], now, look = look, before, look - 1
        return since >= 0, since


def _expected(fit: ClaimsFit, covariate: Any) -> np.ndarray:
    """The claims of average batches by part, pattern, batch and month of report; last, the rest."""
    top = fit.top if covariate is None else _without(fit, covariate)
    book = top.likelihood.book
    last = last_day(top) if _ends(book.records) else book.until + 365
    outlook = Outlook(top, np.array([last]), fresh=True, without=("batch",))
    ends = first_day(book.first_month + np.arange(1, book.n_months + 1)) - 1
    shares = outlook.reported(np.minimum(ends, book.until))[0]
    return outlook.expected @ np.maximum(np.vstack([shares, 1 - shares.sum(axis=0)]), 0).T


def _ends(records: ClaimRecords) -> bool:
    return bool(records.units.term.max() < LONGEST)


def _without(fit: ClaimsFit, covariate: Any) -> Fit:
    """The fit with every unit given the mean of a covariate's terms."""
    spec, top = fit.spec, fit.top
    free, units = top.state.free.copy(), np.bincount(spec.grouping.which, spec.weight)
    for name, matrix in spec.grouping.matrices.items():
        place = spec.slices[name]
        own = [mentions(term, covariate) for term in spec.names[place]]
        alike = np.where(own, np.average(matrix, axis=0, weights=units), matrix)
        free[place] = np.linalg.lstsq(matrix, alike @ free[place], rcond=None)[0]
    return replace(top, state=top.state.problem.at(free))


def _read_by(records: ClaimRecords, by: Any) -> list[Any]:
    names = list(by) if isinstance(by, list | tuple) else [by]
    covariates = [name for name in records.units.frame.columns if name not in ("part", "batch")]
    known = ["batch", *(["part"] if records.parts else []), *covariates]
    if not names or any(name not in known for name in names) or len(set(names)) < len(names):
        raise DataError(
            f"by must be one of {known}, or a list of them, not {by!r}. 'part' needs part=, and "
            "a column of the sales must be in the formula."
        )
    if sum(name in covariates for name in names) > 1:
        raise DataError("by takes one covariate at most, with 'batch' and 'part' if you wish.")
    return names


def monitor(fit: ClaimsFit, by: Any, false_alarms: float, alpha: float) -> pd.DataFrame:
    """The table of ``monitor``."""
    for name, value in (("false_alarms", false_alarms), ("alpha", alpha)):
        if not 0 < value < 1:
            raise ValueError(f"{name} must lie between 0 and 1, not {value!r}.")
    records, watch = fit.spec.records, Watch(fit, by)
    now = watch.contrast(len(watch.months) - 1)
    best, actual = now.estimate(), now.own.sum(axis=1)
    compared = now.information() > 1e-9
    ratios = np.where(compared, [_ratio(best), *now.limits(alpha)], np.c_[[np.nan, 0, np.inf]])
    alarm, since = watch.alarms(false_alarms)
    expected = now.expected(best)
    table = pd.DataFrame({"actual": actual.astype(np.int64), "expected": expected}, watch.index)
    table[["ratio", "lower", "upper"]] = ratios.T
    table["alarm"], table["since"] = alarm, watch.months[since].where(alarm).astype(object)
    excess = np.where(alarm, _excess(records, watch, now, ratios, expected), np.nan).T
    table[["excess", "excess_lower", "excess_upper"]] = excess
    if records.claims.cost is not None:
        names = ["excess_cost", "excess_cost_lower", "excess_cost_upper"]
        table[names] = excess * _mean_costs(records, watch)[:, None]
    table = table[watch.rows(watch.units) > 0]
    return table.reorder_levels(watch.by).sort_index() if len(watch.by) > 1 else table


def _excess(
    records: ClaimRecords, watch: Watch, now: Contrast, ratios: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """The claims still to come over those of a sound row, if each ratio lasts."""
    # The fit is raised by a bad batch, so it is brought back to the level of the peers.
    seen, fitted = (watch.rows(values).sum(axis=1) for values in (watch.seen, watch.fitted))
    if watch.by == ["part"]:
        fitted_own = watch.rows(watch.fitted * (watch.month >= len(watch.months) - RECENT))
        others, exposure = seen - now.own.sum(axis=1), fitted - fitted_own.sum(axis=1)
    else:
        others, exposure = (
            watch.with_peers(values).sum(axis=1) - own
            for values, own in ((watch.seen, seen), (watch.fitted, fitted))
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        future = watch.rows(watch.future) * others / exposure
        if records.after_claim != "ends" or records.parts or not _ends(records):
            return np.where(future == 0, 0, (ratios - 1) * future)
        # A unit claims once, so a bad batch runs short of units to fail.
        units = watch.rows(watch.units)
        so_far, in_all = np.minimum([expected, expected + future] / units, 1 - 1e-12)
        power = np.log1p(-np.minimum(ratios * so_far, 1 - 1e-12)) / np.log1p(-so_far)
        left = np.maximum(units - now.own.sum(axis=1), 0)
        return left * -np.expm1(power * np.log((1 - in_all) / (1 - so_far))) - future


def _mean_costs(records: ClaimRecords, watch: Watch) -> np.ndarray:
    """The mean cost of a claim: that of the row's part if it has one, or else of all."""
    claims = records.claims
    cost = np.asarray(claims.cost)
    count = np.where(np.isnan(cost), 0, claims.count)
    paid, priced = (
        np.bincount(claims.part, weights, len(watch.seen))
        for weights in (np.nan_to_num(cost) * count, count)
    )
    overall = paid.sum() / max(priced.sum(), 1)
    means = np.where(priced > 0, paid / np.maximum(priced, 1), overall)
    means = means if "part" in watch.by else np.array([overall])
    return np.repeat(means, len(watch.index) // len(means))
