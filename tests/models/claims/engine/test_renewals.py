import numpy as np
import pytest
from numpy.testing import assert_allclose

from wsurv.models.claims.engine.projection.renewals import Renewals


@pytest.mark.parametrize("oldest", [1, 45, 200, 1000])
def test_the_band_gives_the_sum_over_all_generations(oldest):
    rng = np.random.default_rng(oldest)
    edges, factor = np.r_[0, rng.integers(1, 32, 20).cumsum()], rng.uniform(0.5, 2, 20)
    tables = (np.arange(1001) / np.array([[300.0], [900.0]])) ** 1.5
    first, stretches = rng.random((2, 14, 3)), slice(4, 18)
    failures = Renewals.of(tables, edges, factor, oldest, None).after(first, stretches, 1.3)
    for table, generation, total in zip(tables, first, failures, strict=True):
        chance = np.zeros((20, 20))
        for put_in in range(20):
            for point in (0.2113, 0.7887):
                day, alive = round(edges[put_in] + np.diff(edges)[put_in] * point - 0.5), 0.5
                for k in range(put_in, 20):
                    low, high = table[np.clip(edges[k : k + 2] - day, 0, oldest)]
                    chance[k, put_in] += alive * -np.expm1(1.3 * factor[k] * (low - high))
                    alive -= alive * -np.expm1(1.3 * factor[k] * (low - high))
        powers = [np.linalg.matrix_power(chance[stretches, stretches], n) for n in range(1, 60)]
        assert_allclose(total, sum(powers) @ generation, rtol=1e-9, atol=1e-14)
