"""The calculators paper. Figures to more digits than it prints were recomputed independently."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import wsurv

CALCULATORS = wsurv.datasets.load_calculators()
CHART = wsurv.datasets.load_calculator_chart()


def model(df):
    return wsurv.IntervalCensoredEM.from_formula("returns ~ 1", df, shipped="shipped")


def test_complete_chart():
    ages = CHART.to_life_data()
    assert ages["count"].tolist() == [20, 41, 20, 22, 6, 1345, 1235, 1217, 1068, 966]
    res = wsurv.WeibullAFT(ages["lower"], upper=ages["upper"], freq_weights=ages["count"]).fit()
    assert_allclose(
        [*res.weibull_params().iloc[0, :2], res.llf], [53.0711, 1.3856, -652.4624], atol=6e-5
    )


@pytest.mark.parametrize(
    ("months", "iteration", "eta", "shape"),
    [
        (5, 0, 154.0688, 1),
        (5, 1, 120.5655, 1.06784),
        (5, 50, 53.6980, 1.37966),
        (10, 0, 136.1152, 1),
        (10, 1, 120.8037, 1.03955),
        (10, 41, 71.5426, 1.26061),
        (10, -1, 71.5344, 1.26067),
    ],
)
def test_em_iterations(em_fits, months, iteration, eta, shape):
    row = em_fits[months].history.iloc[iteration]
    assert row["eta"] == pytest.approx(eta, abs=1e-4)
    assert row["shape"] == pytest.approx(shape, abs=1e-5)


@pytest.fixture(scope="module")
def em_fits():
    return {months: model(CALCULATORS[:months]).fit(method="em") for months in (5, 10)}


@pytest.mark.parametrize(
    ("months", "expected", "errors"),
    [
        (5, [53.7173, 1.37950, -11.8926], ["0.521", "0.188"]),
        (10, [71.5703, 1.26042, -27.5581], ["0.227", "0.0918"]),
    ],
)
def test_maximum(months, expected, errors):
    res = model(CALCULATORS[:months]).fit()
    assert_allclose([*res.weibull_params().iloc[0, :2], res.llf], expected, atol=5e-5)
    assert [f"{error:.3g}" for error in res.bse] == errors
    assert res.history["step"].tolist()[:5] == ["start", "em", "em", "em", "newton"]
    assert res.history["llf"].iloc[-1] == pytest.approx(res.llf)
    assert res.aic == pytest.approx(4 - 2 * expected[2], abs=1e-3)


@pytest.mark.parametrize(
    ("maxiter", "within", "printed"),
    [
        (0, 0.005, "3 6.17 5.95 6.68 6.97 6.83 6.58 7.4 7.72 7.47 8.4 8.76 8.52 8.89 9.66"),
        (50, 0.02, "3 7.68 7.82 8.95 9.47 5.31 7.13 8.73 9.56 5.05 8.15 9.56 5.16 7.98 5.42"),
    ],
)
def test_tables_4_and_5(maxiter, within, printed):
    with pytest.warns(ConvergenceWarning):
        res = model(CHART.totals()).fit(method="em", maxiter=maxiter)
    cells = res.nevada_chart().returns
    assert len(res.history) == maxiter + 1
    assert list(cells.columns) == ["Jan", "Feb", "Mar", "Apr", "May"]
    printed = np.array(printed.split(), float)
    assert_allclose(cells.to_numpy()[np.triu_indices(5)], printed, atol=within)
    assert_allclose(cells.sum(), [3, 13, 20, 31, 42])


def test_the_m_steps_own_errors_are_about_half():
    res = model(CALCULATORS[:5]).fit()
    ages = res.nevada_chart().to_life_data()
    naive = wsurv.WeibullAFT(ages["lower"], upper=ages["upper"], freq_weights=ages["count"])
    assert (naive.fit().bse.to_numpy() / res.bse.to_numpy() < 0.6).all()
