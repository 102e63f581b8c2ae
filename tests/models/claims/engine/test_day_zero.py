"""A mixture for claims of age zero. All data are simulated."""

import pickle

import numpy as np
import pandas as pd
from dated_claims import PLAIN, fleet, model, weibull
from numpy.testing import assert_allclose
from scipy import optimize, special

from wsurv import WeibullMixture


def test_a_mixture_reaches_the_likelihood_of_a_mass_at_zero_beside_a_weibull():
    sales, _, keywords = fleet([400] * 12, life=weibull(0.2, 1.5))
    claims = keywords["claims"]
    dead = sales[~sales["serial"].isin(claims["serial"])].sample(len(claims) // 32, random_state=0)
    claims = pd.concat([claims, dead.assign(failed=dead["sold"])])[["serial", "failed"]]
    res = model(sales, keywords, claims=claims, life=WeibullMixture, **PLAIN).fit()

    units = sales[["serial", "sold"]].merge(claims, "left")
    failed = units["failed"].notna().to_numpy()
    age = (units["failed"].fillna(pd.Timestamp("2024-12-31")) - units["sold"]).dt.days.to_numpy()

    def minus_loglike(params):
        def alive(days):
            wear = np.exp(-((np.maximum(days, 0) / np.exp(params[0])) ** np.exp(params[1])))
            return np.where(days > 0, special.expit(params[2]) * wear, 1)

        return -np.log(
            np.where(failed, alive(age - 0.5) - alive(age + 0.5), alive(age + 0.5))
        ).sum()

    best = optimize.minimize(minus_loglike, [7, 0.3, 5], method="Nelder-Mead")
    assert abs(res.llf + best.fun) < 0.5
    assert_allclose(res.params["mix_2"], best.x[2], atol=0.05)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(res)).reserve(), res.reserve())
