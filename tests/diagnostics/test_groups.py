"""Nonparametric curves by group, and the log-rank test."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

import wsurv


def units(seed, groups=3, size=60):
    rng = np.random.RandomState(seed)
    g = np.arange(size) % groups
    t = np.ceil((10 + 3 * g) * rng.weibull(2, size))
    columns = {"t": t, "failed": rng.rand(size) < 0.7, "g": g, "count": rng.randint(1, 4, size)}
    return pd.DataFrame(columns | {"entry": np.floor(t * rng.rand(size)) + 0.5})


@given(st.integers(0, 999), st.integers(2, 4), st.booleans())
def test_against_statsmodels_on_expanded_rows(seed, groups, late):
    data = units(seed, groups)
    rows = data.loc[data.index.repeat(data["count"])]
    entry = rows["entry"].to_numpy() if late else None
    wanted = survdiff(rows["t"], rows["failed"].astype(int), rows["g"], entry=entry)
    test = wsurv.logrank_test(
        data["t"],
        data["failed"],
        by=data["g"],
        freq_weights=data["count"],
        entry=data["entry"] if late else None,
    )
    assert_allclose([test.statistic, test.pvalue], wanted, rtol=1e-7, atol=1e-12)
    assert test.df == groups - 1


def test_four_units_by_hand():
    # A fails at 1 and 3, B at 2 and 4. A expects 1/2 + 1/3 + 1/2, with variance 1/4 + 2/9 + 1/4.
    test = wsurv.logrank_test([1, 2, 3, 4], by=list("ABAB"))
    assert_allclose(test.table["expected"], [4 / 3, 8 / 3])
    assert_allclose(test.statistic, (2 / 3) ** 2 / (13 / 18))


def test_curves_by_group_are_those_of_statsmodels():
    data = units(0)
    steps = wsurv.nonparametric(data["t"], data["failed"], by=data["g"].iloc[::-1])
    drawn = [line for line in steps.plot().axes[0].lines if line.get_gid() == "steps"]
    assert steps.table.index.names == ["g", "t"]
    for (label, rows), line in zip(data.groupby("g"), drawn, strict=True):
        wanted = SurvfuncRight(rows["t"], rows["failed"])
        assert_allclose(steps.table.loc[label, "reliability"], wanted.surv_prob, atol=1e-12)
        assert_allclose(line.get_ydata()[1:][: len(wanted.surv_prob)], wanted.surv_prob, atol=1e-12)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"by": list("AAA")}, "only one"),
        ({"by": "supplier"}, "each unit's group"),
        ({"by": ["A", None, "B"]}, "empty in row 1"),
        ({"by": list("ABA"), "status": [0, 0, 0]}, "needs a failure"),
        ({"by": list("BAA"), "status": [0, 1, 1]}, "cannot be compared"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(wsurv.DataError, match=message):
        wsurv.logrank_test([1, 2, 3], **keywords)


@pytest.mark.parametrize(
    ("entry", "meant"),
    [({4: 5.0, 6: 7.0}, {4: 4.5, 6: 6.5}), ({5: np.nextafter(3, 0)}, {5: 3.0})],
    ids=["failing on entry", "an entry that differs from a failure by rounding"],
)
def test_the_log_rank_test_has_the_risk_sets_of_kaplan_meier(entry, meant):
    t, by = np.arange(1.0, 9), list("abababab")
    entry, meant = (pd.Series(ages).reindex(range(8), fill_value=0) for ages in (entry, meant))
    at_risk = (meant.to_numpy() < t[:, None]) & (t >= t[:, None])  # (failures, units)
    assert_allclose(wsurv.nonparametric(t, entry=entry).table["at_risk"], at_risk.sum(axis=1))
    expected = (at_risk[:, ::2].sum(axis=1) / at_risk.sum(axis=1)).sum()
    assert_allclose(wsurv.logrank_test(t, by=by, entry=entry).table["expected"]["a"], expected)
