"""The warning that returns stop with a warranty, on simulated fleets with and without one."""

import numpy as np
import pytest

from wsurv.records.cover import abrupt_end


def alarms(lives, step, fleets=8):
    rng, count = np.random.default_rng(0), 0
    for _ in range(fleets):
        life, watched = np.ceil(lives(rng) / step), np.ceil(rng.uniform(200, 1100, 2000) / step)
        ages, failed = np.minimum(life, watched), life <= watched
        count += bool(abrupt_end(ages[failed], np.ones(failed.sum()), ages, np.ones(2000)))
    return count


@pytest.mark.parametrize("step", [1, 30])
@pytest.mark.parametrize("shape", [3, 5, 10])
def test_a_bad_batch_that_wears_out_is_no_warranty(shape, step):
    def lives(rng):
        return np.where(rng.random(2000) < 0.1, 150 * rng.weibull(shape, 2000), np.inf)

    assert alarms(lives, step) == 0


@pytest.mark.parametrize("step", [1, 30])
@pytest.mark.parametrize("shape", [1, 3])
def test_a_warranty_is_still_noticed(shape, step):
    def lives(rng):
        life = 365 * (rng.exponential(size=2000) / 0.105) ** (1 / shape)
        return np.where(life <= 360, life, np.inf)

    assert alarms(lives, step) == 8
