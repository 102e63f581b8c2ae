"""The money of each row of a table: its prices, its open claims, and its goodwill."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, reduce
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array
from wsurv.models.claims.costs.cost_model import CostErrors
from wsurv.models.claims.costs.goodwill import Goodwill, nominal_end, nominal_ends
from wsurv.models.claims.costs.kinds import kind_mixes
from wsurv.models.claims.engine.projection.costs import Prices
from wsurv.models.claims.engine.projection.draws import Predicted, chance_in_costs
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.groups.breakdown import Breakdown
from wsurv.models.claims.records import NEVER, ClaimRecords, Claims


def reserve_rows(records: ClaimRecords) -> list[str]:
    """The rows of a reserve without `by`."""
    first = ["open"] * (records.claims.settled is not None)
    last = ["goodwill"] * records.has_goodwill
    return [*first, "unreported", "future", *last, "total"]


def row_prices(
    fit: ClaimsFit, breakdown: Breakdown, errors: CostErrors | None = None
) -> Callable[[int], Prices]:
    """The function for the prices of a row's claims."""
    projection, costs = breakdown.projection, fit.costs
    if costs is None:
        means = Prices(fit.prices(projection), np.zeros(0))
        return lambda row: means
    if costs.columns and breakdown.n_levels > 1:
        mix_of = kind_mixes(projection, costs.columns)
        return lambda row: costs.prices(projection, errors, mix_of(breakdown.members(row)))
    whole = costs.prices(projection, errors)
    return lambda row: whole


class Owed:
    """What each row of a `Breakdown` owes beside its claims to come, and what it has paid."""

    def __init__(self, fit: ClaimsFit, breakdown: Breakdown, discount: float = 0) -> None:
        self.costs, self.breakdown, self.discount = fit.costs, breakdown, discount
        self.exposure, self.records = fit.solution.exposure, fit.spec.records
        self.goodwill = Goodwill(self.exposure, fit.costs) if self.records.has_goodwill else None
        self.has_open, self.size = self.records.claims.settled is not None, len(breakdown.labels)

    def _summed(self, claims: Claims, values: Array) -> Array:
        return np.bincount(self.breakdown.rows_of(claims), values, self.size)

    @cached_property
    def _unpaid(self) -> tuple[Array, Array]:
        """By claim, the mean and the variance of what is still to be paid."""
        claims = self.records.claims
        if self.costs is None or claims.paid is None:
            return np.zeros(len(claims.count)), np.zeros(len(claims.count))
        cost, variance = self.costs.final_costs(self.exposure)
        count = claims.count * (claims.settled == NEVER)
        return count * (cost - claims.paid), count * variance

    def paid(self, among: Array | bool = True) -> Array:
        """By row, all that has been paid, on the groups in a mask. Campaigns are left out."""
        tables = [self.records.claims, *([self.goodwill.claims] if self.goodwill else [])]
        among = np.broadcast_to(among, len(self.records.units.count))
        return np.sum([self._summed(c, c.paid_so_far * among[c.group]) for c in tables], axis=0)

    def unpaid(self, among: Array | bool = True) -> Array:
        """The same for what is still to be paid on the claims in the records."""
        among, claims = np.broadcast_to(among, len(self.records.units.count)), self.records.claims
        unpaid = self._summed(claims, self._unpaid[0] * among[claims.group])
        if goodwill := self.goodwill:
            unpaid += self._summed(goodwill.claims, goodwill.unpaid * among[goodwill.claims.group])
        return unpaid

    def part_shares(self, row: int) -> Array:
        """A row's share of its level's goodwill claims, and of their cost."""
        assert self.goodwill is not None
        claims = self.goodwill.claims
        if not (self.breakdown.by_part and len(claims.part)):
            return np.ones(2)
        of_part, cost = claims.part == row // self.breakdown.n_levels, claims.paid_so_far
        return np.array([np.average(of_part, weights=w + 1e-9) for w in (claims.count, cost)])

    def goodwill_units(self, row: int, among: Array | bool = True) -> tuple[Array, Array]:
        """The nominal ends of cover of a row's units, and their numbers.

        They are the sales of the groups `among`, and the projection's planned lots.
        """
        (group, count, _), plan = self.records.finest, self.breakdown.projection.plan
        ends = nominal_ends(self.records.units)[group]
        chosen = self.breakdown.members(row)
        chosen[: len(group)] &= np.broadcast_to(among, len(self.records.units.count))[group]
        if plan is not None:
            assert plan.term is not None
            ends, count = np.r_[ends, nominal_end(plan.day, plan.term)], np.r_[count, plan.units]
        return ends[chosen], count[chosen]

    def _open(self, row: int, errors: CostErrors, rng: np.random.Generator) -> Predicted:
        claims, costs, size = self.records.claims, self.costs, len(errors.inflation)
        assert costs is not None and claims.cost is not None and claims.settled is not None
        (unpaid, variance), in_row = self._unpaid, self.breakdown.rows_of(claims) == row
        is_open = claims.settled == NEVER
        number, cost = claims.count[in_row & is_open].sum(), unpaid[in_row].sum()
        guessed = unpaid * in_row * np.isnan(claims.cost)
        draws = np.full(size, cost)
        if (unsure := guessed.sum()) > 0:
            slopes = costs.claim_gradient(self.exposure, sparse.csr_matrix(guessed / unsure))[0]
            by_part = np.bincount(claims.part, guessed, len(errors.parts)) @ errors.parts
            # What a wait says of a cost is learnt from the claims that were paid after as long.
            waited = np.average(self.records.until - claims.reported, weights=guessed)
            alike = claims.count @ (~is_open & (claims.settled - claims.reported > waited))
            spread = variance[in_row].sum() / unsure**2 * (1 + number / (alike + 1))
            chance = chance_in_costs(spread, np.ones(size), rng)
            draws += by_part * np.exp(slopes @ errors.slopes) * chance - unsure
        return Predicted(np.r_[number], np.full((1, size), number), np.r_[cost], draws[None])

    def goodwill_of(
        self, row: int, size: int, rng: np.random.Generator, among: bool = True
    ) -> Predicted:
        """The goodwill to come from the `goodwill_units` of a row."""
        assert self.goodwill is not None
        ends, units = self.goodwill_units(row, among)
        shares, until = self.part_shares(row), self.records.until
        number, cost = shares * self.goodwill.expected(ends, units, until, self.discount)
        counts, factors = self.goodwill.draw(ends, units * shares[0], size, rng)
        draws = counts * factors * cost / max(number, 1e-300)
        return Predicted(np.r_[number], counts[None], np.r_[cost], draws[None])

    def added(
        self, row: int, to_come: Predicted, errors: CostErrors | None, rng: np.random.Generator
    ) -> Predicted:
        """The reserve, given the claims to come: the total alone with `by`, or `reserve_rows`."""
        before, after, size = [], [], to_come.counts.shape[1]
        if self.has_open and errors is not None:
            before.append(self._open(row, errors, rng))
        if goodwill := self.goodwill:
            later, so_far = self.goodwill_of(row, size, rng), goodwill.claims
            is_open = self._summed(so_far, so_far.count * (so_far.settled == NEVER))[row]
            known = np.repeat([is_open, self._summed(so_far, goodwill.unpaid)[row]], 2)
            after.append(later.plus(known))
        last = Predicted(*(values[-1:] for values in to_come if values is not None))
        total = reduce(Predicted.plus, before + after, last)
        if self.breakdown.names:
            return total
        before_total = Predicted(*(values[:-1] for values in to_come if values is not None))
        columns: Any = zip(*before, before_total, *after, total, strict=True)
        return Predicted(*map(np.concatenate, islice(columns, 2 if total.cost is None else 4)))
