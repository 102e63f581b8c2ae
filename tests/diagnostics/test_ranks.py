import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import wsurv


@pytest.mark.parametrize(
    ("name", "on", "shape", "eta"),
    [
        ("shock_absorber", "x", 2.753265, 28554.80),
        ("shock_absorber", "y", 2.726169, 28720.45),
        ("bearing_cage", "x", 2.220282, 7139.170),
        ("bearing_cage", "y", 1.982178, 9603.078),
    ],
)
def test_public_data(public, name, on, shape, eta):
    data = public(name)
    line = wsurv.rank_regression(data["time"], data["status"], data.get("count"), on=on)
    assert (line.shape, line.eta) == pytest.approx((shape, eta), rel=1e-6)


@given(st.lists(st.tuples(st.integers(0, 9), st.booleans(), st.integers(0, 3)), max_size=12))
def test_against_johnsons_recursion_on_single_units(rows):
    rows = [(age, failed and age > 0, count) for age, failed, count in rows]
    rows += [(3, True, 1), (5, True, 2)]
    units = sorted((age, not failed) for age, failed, count in rows for _ in range(count))
    rank, points = 0, []
    for place, (age, suspended) in enumerate(units):
        if not suspended:
            rank += (len(units) + 1 - rank) / (len(units) - place + 1)
            points.append((np.log(age), np.log(-np.log(1 - (rank - 0.3) / (len(units) + 0.4)))))
    x, y = np.transpose(points)
    on_x, on_y = (wsurv.rank_regression(*map(list, zip(*rows, strict=True)), on=on) for on in "xy")
    across, up = stats.linregress(y, x), stats.linregress(x, y)
    assert (1 / on_x.shape, np.log(on_x.eta)) == pytest.approx((across.slope, across.intercept))
    assert (on_y.shape, -on_y.shape * np.log(on_y.eta)) == pytest.approx((up.slope, up.intercept))
    assert on_x.r_squared == pytest.approx(up.rvalue**2)


def test_the_plot_shows_the_points_and_the_line():
    line = wsurv.rank_regression([10, 20, 30, 40], status=[1, 0, 1, 1])
    drawn = {artist.get_gid(): artist.get_xydata().T for artist in line.plot().axes[0].lines}
    assert drawn["points"][1] == pytest.approx((np.array([1, 7 / 3, 11 / 3]) - 0.3) / 4.4)
    ages, failed = drawn["fit"]
    assert failed == pytest.approx(stats.weibull_min.cdf(ages, line.shape, scale=line.eta))


def test_data_that_give_no_line():
    with pytest.raises(wsurv.NoEstimateError, match="no line"):
        wsurv.rank_regression([5, 5, 9], [1, 1, 0])
    with pytest.raises(wsurv.DataError, match="there are 1"):
        wsurv.rank_regression([5, 9], [1, 0])
    with pytest.raises(wsurv.DataError, match="whole number in row 1"):
        wsurv.rank_regression([5, 9], freq_weights=[1, 1.5])
    with pytest.raises(wsurv.DataError, match="on must be"):
        wsurv.rank_regression([5, 9], on="z")


@pytest.mark.parametrize(
    ("family", "standard"),
    [("weibull", stats.gumbel_l), ("lognormal", stats.norm), ("loglogistic", stats.logistic)],
)
def test_a_family_and_its_quantiles_against_least_squares(family, standard):
    ages = np.array([12.0, 20, 31, 38, 55, 70])
    wanted = stats.linregress(standard.ppf((np.arange(1, 7) - 0.3) / 6.4), np.log(ages))
    line = wsurv.rank_regression(ages, family=family)
    figures = [line.location, line.sigma, line.r_squared, line.quantile(0.1)["estimate"].item()]
    b10 = np.exp(wanted.intercept + wanted.slope * standard.ppf(0.1))
    assert figures == pytest.approx([wanted.intercept, wanted.slope, wanted.rvalue**2, b10])
    assert wsurv.rank_regression(ages, family="exponential").shape == 1
