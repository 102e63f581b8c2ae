"""Mann's test of the Weibull distribution."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from scipy import optimize, special

from wsurv.diagnostics.ranks import Ranking, adjusted_ranks
from wsurv.diagnostics.verdict import FitTest
from wsurv.errors import DataError, warn

MAX_DRAWS = 1_000_000_000


def mann_test(
    time: Any, status: Any = None, freq_weights: Any = None, *, n_sim: int = 4999, rng: Any = None
) -> FitTest:
    """Test whether lives are Weibull, by the spacing of their logarithms.

    The statistic compares the gaps between the later failures with those between the earlier
    ones, and is large when the upper tail is longer than a Weibull's, as a lognormal's is. If no
    unit left the sample before the last failure, the p-value comes from the F distribution.
    Otherwise that form is invalid, and the p-value is simulated.

    Parameters
    ----------
    time : array_like
        Each unit's age at failure or when last seen.
    status : array_like, optional
        1 for failed and 0 for still running. By default all failed.
    freq_weights : array_like, optional
        Whole counts of identical units.
    n_sim : int
        The number of simulated samples.
    rng : int or numpy.random.Generator, optional
        Makes a simulated p-value reproducible.

    Returns
    -------
    FitTest
        With `statistic`, `pvalue`, `method` and `df`: a pair, or None if simulated.

    Examples
    --------
    >>> import wsurv
    >>> wsurv.mann_test([12, 20, 31, 38, 44, 59, 73, 80], status=[1, 1, 1, 1, 1, 1, 1, 0])
    Mann's test (F form): statistic = 1.15, df = (6, 6), p = 0.4347
    """
    if not isinstance(n_sim, Integral) or n_sim < 99:
        raise ValueError(f"n_sim must be a whole number, at least 99, not {n_sim!r}.")
    ranking = Ranking.of(time, status, freq_weights, 3, "Mann's test")
    times, at_risk = ranking.failures()
    _check_ties(times)
    failures, logs = len(times), np.log(times)
    ages, failed, counts = (column[ranking.ages > 0] for column in ranking)

    if at_risk[-1] + failures - 1 == counts.sum():
        statistic = float(_ratio(logs, _gaps(at_risk)))
        df = (2 * ((failures - 1) // 2), 2 * (failures // 2))
        return FitTest("Mann's test (F form)", statistic, float(special.fdtrc(*df, statistic)), df)
    if failures * n_sim > MAX_DRAWS:
        raise DataError(
            f"Simulating {n_sim:,} samples of {failures:,} failures passes the limit of "
            f"{MAX_DRAWS:,} draws. Lower n_sim, or use a fitted model's chisquare_test()."
        )
    repeats = counts[failed].astype(int)
    first = np.cumsum(repeats) - repeats
    at_risk[first] = np.fmax(_mean_at_risk(np.log(ages), failed, counts), at_risk[first])
    gaps = _gaps(at_risk)
    statistic = float(_ratio(logs, gaps))
    pvalue = _simulate(statistic, at_risk, gaps, n_sim, np.random.default_rng(rng))
    return FitTest("Mann's test (simulated)", statistic, pvalue, None)


def _check_ties(times: np.ndarray) -> None:
    mend = "use a fitted model's chisquare_test() for grouped ages."
    if times[0] == times[len(times) // 2]:
        raise DataError(
            f"The earlier half of the failures all have the age {times[0]:g}, so Mann's test has "
            f"no gaps to compare; {mend}"
        )
    distinct = np.count_nonzero(np.diff(times)) + 1
    if distinct < len(times) / 2:
        warn(
            f"The {len(times):,} failures have only {distinct:,} different ages. Mann's test "
            f"assumes exact ages, so its p-value may be wrong; {mend}"
        )


def _mean_at_risk(logs: np.ndarray, failed: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The number at risk between one failed row and the next, averaged over the fitted hazard.

    The smaller number at the failure itself would make the test reject too seldom.
    """
    logs = logs - logs[-1]
    mean = np.average(logs[failed], weights=counts[failed])

    def score(log_shape: float) -> float:
        tilted = counts * np.exp(np.exp(log_shape) * logs)
        return np.exp(-log_shape) + mean - tilted @ logs / tilted.sum()

    cum_hazard = np.exp(np.exp(optimize.brentq(score, -20, 60)) * logs)
    exposure = np.diff(cum_hazard, prepend=0) * np.cumsum(counts[::-1])[::-1]
    between = np.bincount(np.cumsum(failed) - failed, exposure)[: failed.sum()]
    with np.errstate(invalid="ignore"):
        return between / np.diff(cum_hazard[failed], prepend=0)


def _gaps(at_risk: np.ndarray) -> np.ndarray:
    """The expected gaps between the failures' standardised logs, from their adjusted ranks."""
    units = at_risk[0]
    ranks = adjusted_ranks(at_risk, units)
    return np.diff(np.log(-np.log1p(-(ranks - 0.5) / (units + 0.25))))


def _ratio(logs: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    spacings, half = np.diff(logs) / gaps, logs.shape[-1] // 2
    return spacings[..., half:].mean(axis=-1) / spacings[..., :half].mean(axis=-1)


def _simulate(
    statistic: float, at_risk: np.ndarray, gaps: np.ndarray, n_sim: int, rng: np.random.Generator
) -> float:
    """The p-value among samples with the same numbers at risk between failures.

    The cumulative hazard from one failure to the next is then an exponential over that number,
    and the statistic depends on neither of the Weibull's parameters.
    """
    beyond, batch = 0, max(1, 2**18 // len(at_risk))
    for done in range(0, n_sim, batch):
        waits = rng.standard_exponential((min(batch, n_sim - done), len(at_risk))) / at_risk
        beyond += int(np.sum(_ratio(np.log(np.cumsum(waits, axis=1)), gaps) >= statistic))
    return float((beyond + 1) / (n_sim + 1))
