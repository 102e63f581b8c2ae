"""The chain ladder: a delay of any shape, which has never changed."""

from __future__ import annotations

from typing import Any

import numpy as np

from wsurv.errors import warn

_DRAWS = 4000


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


class ChainLadder:
    """From each row's tick of failure, delay and count. `codes` gives each tick's usual period."""

    def __init__(
        self, codes: np.ndarray, failed: np.ndarray, delay: np.ndarray, count: np.ndarray
    ) -> None:
        self.codes, self.failed, self.delay, self.count = codes, failed, delay, count
        equal = np.bincount(delay, count)
        less = _at_risk(len(codes), failed, delay, count)[: len(equal)] - equal
        # A lone early claim with a long delay must not rule out the shorter ones seen since.
        less = np.where(np.arange(len(equal)) > delay.min(), np.maximum(less, 1), less)
        #: For each delay, the claims with just that delay, and the comparable ones with less.
        self.equal, self.less = equal, less
        self.share = _from_above(less / np.maximum(equal + less, 1))

    def shares(self) -> tuple[np.ndarray, np.ndarray]:
        """The share that is reported within each delay, and its standard error."""
        equal, less = self.equal, self.less
        terms = self._dispersion() * equal / np.maximum(less * (equal + less), 1)
        return self.share, self.share * np.sqrt(_from_above(terms, np.add))

    def _dispersion(self) -> float:
        """How many times more than by chance the counts vary, by period of failure and report."""
        size, codes, share = len(self.codes), self.codes, self.share
        ends = np.cumsum(np.bincount(codes))
        within = np.r_[0, share][np.clip(ends - np.arange(size)[:, None], 0, len(share))]
        scale = np.bincount(self.failed, self.count, size) / np.maximum(within[:, -1], 1e-300)
        fitted, seen = np.zeros((2, len(ends), len(ends)))
        np.add.at(fitted, codes, np.diff(within, prepend=0) * scale[:, None])
        np.add.at(seen, (codes[self.failed], codes[self.failed + self.delay]), self.count)
        rows, columns = cells = np.nonzero(fitted >= 2)
        free = len(rows) - len(set(rows)) - len(set(columns - rows)) + 1
        pearson = ((seen[cells] - fitted[cells]) ** 2 / fitted[cells]).sum()
        return max(pearson / free, 1.0) if free >= 5 else 1.0

    def unreported(
        self, codes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """By the periods in `codes`: the claims to come, draws of their mean, the dispersion."""
        equal, less, share, spread = self.equal, self.less, self.share, self._dispersion()
        # From here on, time runs backwards from the last day, as far as claims are still to come.
        seen = np.bincount(self.failed, self.count, len(codes))[::-1]
        block = _blocks(seen)
        reach = np.searchsorted(block, block[len(share) - 1], side="right")
        pooled, block = np.bincount(block[:reach], seen[:reach]), block[:reach]
        period_of = codes[::-1][:reach, None] == np.arange(codes[-1] + 1)

        def to_come(shares: np.ndarray, totals: np.ndarray) -> np.ndarray:
            shares = np.pad(shares, [(0, 0), (0, reach - len(share))], constant_values=1)
            watched = np.add.reduceat(shares, np.searchsorted(block, np.arange(len(pooled))), 1)
            return ((totals / np.maximum(watched, 1e-9))[:, block] * (1 - shares)) @ period_of

        # A run of days is cut just after a claim, which would overstate its rate by that claim.
        expected = to_come(share[None], pooled - ((np.bincount(block) > 1) & (pooled > 1)))[0]
        kept, lost = (rng.gamma(n / spread, size=(_DRAWS, len(n))) for n in (less, equal))
        factors = np.divide(kept, kept + lost, out=np.ones_like(kept), where=lost > 0)
        totals = rng.gamma(pooled / spread, spread, (_DRAWS, len(pooled)))
        return expected, to_come(_from_above(factors), totals), spread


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


def warn_of_change(size: int, failed: np.ndarray, delay: np.ndarray, count: np.ndarray) -> None:
    """Warn of a delay that changes with the date of failure."""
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
            "unreported. Pass delay_drift=True to allow for that."
        )
