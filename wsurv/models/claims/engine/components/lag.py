"""The lag from shipment to start, and the share of starts that are registered."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.blocks import Parameters
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.exposure.grid import SparsePattern, to_entries


class Lag:
    """The blocks ``lag``, of log hazards, and ``registered``, the log odds that a sale is dated.

    The second is empty if no unit without a claim has a date of sale.
    """

    def __init__(self, exposure: Exposure) -> None:
        survivors, groups, counts = exposure.survivors, exposure.groups, exposure.lag_counts
        known = exposure.known_lags
        assert exposure.lag and survivors.stock and known and counts is not None
        self.wait, self.stock, self.stock_row = exposure.lag, survivors.stock, survivors.stock_row
        self.bins, self.candidates = {"lag": self.wait.edges}, exposure.candidates
        stock, self.offset = self.stock, exposure.records.lag_offset
        #: The days for which each lot has been out.
        self.waited = exposure.calendar.until + 1 - stock.shipped
        #: The units without a claim whose start is in the sales table.
        self.registered = float(groups.unclaimed[groups.registered].sum())
        #: The candidates' ranges of lag and then the lags that are known, with the units in each.
        self.low, self.high = np.hstack([exposure.lag_ranges, [known.low, known.high]])
        self.counts = np.r_[np.zeros(exposure.lag_ranges.shape[1]), known.units]
        lots, rows, pairs = len(stock.count), len(survivors.kind), stock.operator.shape[0]
        self.lot_by_row = SparsePattern(stock.lot, self.stock_row, (lots, rows))
        self.lot_by_pair = SparsePattern(stock.lot, stock.pair, (lots, pairs))
        self.row_by_pair = SparsePattern(self.stock_row, stock.pair, (rows, pairs))
        self.parameters = {"lag": self.wait.parameters, "registered": Parameters.flat(0)}
        if exposure.records.charted:
            start, sd = self.wait.parameters.start, exposure.settings.waits.chart_sd
            self.parameters["lag"] = Parameters(start, np.eye(len(start)) / sd, start / sd)
        if self.registered > 0:
            root = np.eye(1) / exposure.settings.waits.registered_sd
            self.parameters["registered"] = Parameters(self._log_odds(counts), root, np.zeros(1))

    def _log_odds(self, counts: Array) -> Array:
        """A start. Older lots are nearly all sold, so what lacks a date there is unregistered."""
        sold, unregistered = np.cumsum(counts)[np.minimum(self.waited, len(counts)) - 1], 0.0
        if len(sold):
            older = sold >= np.quantile(sold, 0.5)
            unregistered = self.stock.count[older].sum() / max(older.mean(), 0.1)
        return np.log([(self.registered + 1) / (unregistered + 1)])

    def at(self, values: Mapping[str, Array]) -> LagAt:
        """The lag at these values of the blocks."""
        return LagAt(self, values["lag"], values.get("registered", np.zeros(0)))


class StockChances(NamedTuple):
    """What may have become of the units in stock.

    `hidden` is each entry's chance of an unregistered sale and no claim, and `no_news` each lot's
    chance of that or of no sale. `units` is the number that this puts on each row.
    """

    hidden: Array
    no_news: Array
    units: Array


class LagAt:
    """The lag at one point. `registered` is the share of sales that are dated."""

    def __init__(self, lag: Lag, log_hazards: Array, log_odds: Array) -> None:
        self.lag, self.log_hazards = lag, log_hazards
        self.distribution = lag.wait.at(log_hazards, lag.stock.days)
        self.registered = special.expit(log_odds).sum()
        self.log_mass, self.scores = self.distribution.log_mass(lag.low, lag.high)

    @property
    def from_shipment(self) -> Array:
        """The chance of each lag, counted from the middle of a period of shipment."""
        mass, offset = self.distribution.mass, self.lag.offset
        return np.bincount(np.maximum(np.arange(len(mass)) - offset, 0), mass)

    def candidate_terms(self) -> Array:
        """The log chance of each candidate's lag."""
        ranges = self.lag.candidates.lag
        return np.where(ranges >= 0, self.log_mass[ranges], 0.0)

    def place_stock(self, p_no_claim: Array) -> StockChances:
        """Where the stock is, given each row's chance of no claim so far."""
        lag, stock, distribution = self.lag, self.lag.stock, self.distribution
        sold = (stock.operator @ distribution.mass)[stock.pair]
        hidden = (1 - self.registered) * sold * p_no_claim[lag.stock_row]
        unsold = distribution.survival[lag.waited]
        no_news = np.maximum(unsold + np.bincount(stock.lot, hidden, len(unsold)), 1e-300)
        units = (stock.count / no_news)[stock.lot] * hidden
        return StockChances(hidden, no_news, np.bincount(lag.stock_row, units, len(p_no_claim)))

    def terms(self, weights: Array, p_no_claim: Array) -> LagTerms:
        """Its terms, given the claims that fall to each candidate."""
        lag, stock = self.lag, self.lag.stock
        chances = self.place_stock(p_no_claim)
        ratio = stock.count / chances.no_news
        by_entry = (1 - self.registered) * ratio[stock.lot] * p_no_claim[lag.stock_row]
        by_pair = np.bincount(stock.pair, by_entry, stock.operator.shape[0])
        by_sale = -to_entries(stock.operator.T @ by_pair)
        by_survival = by_sale + np.bincount(lag.waited, ratio, len(by_sale))
        counts = lag.counts + np.bincount(lag.candidates.lag + 1, weights, len(lag.counts) + 1)[1:]
        return LagTerms(self, p_no_claim, chances, counts, by_sale, by_survival)


@dataclass(frozen=True, eq=False)
class LagTerms:
    """The terms of the lags seen, and of the stock.

    `counts` has the units in each range of lag. `by_survival` has the stock's derivatives in the
    lag's survival function, and `by_sale` the part of those that comes through hidden sales.
    """

    fitted: LagAt
    p_no_claim: Array
    chances: StockChances
    counts: Array
    by_sale: Array
    by_survival: Array

    @property
    def value(self) -> float:
        """The log-likelihood, apart from the candidates' terms."""
        lag = self.fitted.lag
        value = lag.counts @ self.fitted.log_mass + lag.stock.count @ np.log(self.chances.no_news)
        return float(value + special.xlogy(lag.registered, self.fitted.registered))

    @property
    def score(self) -> Array:
        """The derivatives in both blocks."""
        fitted, registered = self.fitted, self.fitted.lag.registered
        score = self.counts @ fitted.scores + self.by_survival @ fitted.distribution.survival_slopes
        by_odds = (
            registered * (1 - fitted.registered) - fitted.registered * self.chances.units.sum()
        )
        return np.r_[score, by_odds] if registered > 0 else score

    def information(self, row_hazard_slopes: Array, place: slice) -> Array:
        """What unknown starts add to the information in all parameters. It is the observed one.

        `row_hazard_slopes` are the derivatives of minus the log of `p_no_claim`: (row, parameter).
        The lag's blocks lie at `place`.
        """
        lag, distribution, share = self.fitted.lag, self.fitted.distribution, self.fitted.registered
        stock, (hidden, no_news, units) = lag.stock, self.chances
        count, slopes = stock.count, row_hazard_slopes
        lot_slopes = lag.lot_by_row(hidden / no_news[stock.lot]) @ slopes
        information = lot_slopes.T * count @ lot_slopes - slopes.T * units @ slopes
        by_pair = (1 - share) * (stock.operator @ -np.diff(distribution.survival_slopes, axis=0))
        p_no_claim = self.p_no_claim[lag.stock_row]
        by_lot = lag.lot_by_pair(p_no_claim) @ by_pair + distribution.survival_slopes[lag.waited]
        by_row = lag.row_by_pair((count / no_news)[stock.lot] * p_no_claim) @ by_pair
        hessian = distribution.survival_hessian(self.by_survival)
        hessian += distribution.log_mass_hessian(lag.low, lag.high, self.counts)
        if lag.registered > 0:
            by_lot = np.column_stack([by_lot, -share * np.bincount(stock.lot, hidden, len(count))])
            by_row = np.column_stack([by_row, -share * units])
            edge = -share * self.by_sale @ distribution.survival_slopes
            corner = (1 - 2 * share) * units.sum() + (1 - share) * lag.registered
            hessian = np.block([[hessian, edge[:, None]], [edge, -share * corner]])
        by_lot /= no_news[:, None]
        information[place, place] += by_lot.T * count @ by_lot - hessian
        cross = by_row.T @ slopes - by_lot.T * count @ lot_slopes
        information[place] += cross
        information[:, place] += cross.T
        return information
