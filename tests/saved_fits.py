"""Write the fixtures that no saved format has yet: python tests/saved_fits.py

Run it for each new format and each new model. No fixture is ever rewritten.
"""

import json
import warnings
from pathlib import Path

import numpy as np
from dated_claims import PLAIN, fleet, weibull
from every_model import CASES, lives
from scipy import stats

import wsurv
from wsurv.base.saving import FORMAT

SAVED = Path(__file__).parent / "saved"


def fits():
    """Every model, and the options that add to what a file holds. All data are simulated."""
    yield from ((name, case.fitted) for name, case in CASES.items())
    data = lives().assign(x=np.linspace(1, 3, 150), site=np.arange(150) % 15)
    data["h"] = np.where(data["upper"].isna() & (data["site"] < 3), "new", "old")
    life = {"upper": "upper", "freq_weights": "count"}
    model = wsurv.WeibullAFT.from_formula(
        "lower ~ C(g, Sum) + center(np.log(x))", data, sigma_formula="~ g", offset="entry", **life
    )
    yield "options", model.fit(cov_type="cluster", cov_kwds={"groups": "site"})
    model = wsurv.WeibullAFT.from_formula("lower ~ h", data, fixed_shape=2, **life)
    yield "no-failures", model.fit()
    formula = "lower ~ eyring(celsius) + offset(np.log(x))"
    model = wsurv.WeibullAFT.from_formula(formula, data.assign(celsius=data["site"] + 80), **life)
    model.source = "an attribute of the user's"
    yield "offsets", model.fit()
    exog = np.c_[np.ones(150), data["x"]]
    yield "arrays", wsurv.WeibullAFT(data["lower"].to_numpy(), exog, cutoff=200.0).fit()
    by_mode = {"wear": {"formula": "~ 1", "fixed_shape": 3}}
    yield "by-mode", CASES["CompetingWeibull"].fit(by_mode=by_mode)
    yield "families-by-mode", CASES["CompetingWeibull"].fit(family={"leak": "lognormal"})
    yield "family-of-totals", CASES["IntervalCensoredEM"].fit(family="loglogistic")
    yield "drifting-totals", CASES["IntervalCensoredEM"].fit(drift=True)
    chart = wsurv.datasets.load_calculator_chart()
    known = wsurv.NevadaChart(chart.shipped, chart.returns // 3)
    series = {"shipped": "shipped", "known": known, "warranty": 4, "sales_lag": [0.8, 0.2]}
    model = wsurv.IntervalCensoredEM.from_formula("returns ~ 1", chart.totals(), **series)
    yield "traced", model.fit(cov_type="dispersion")
    scale, usage = wsurv.warranty.InversePower(30, 1.2, r0=2), stats.lognorm(0.5, scale=2)
    limits = {"age_limit": 50, "usage_limit": 100}
    rows = wsurv.datasets.simulate_fleet(
        scale, 2, usage, [45] * 80, **limits, hide_rates=True, rng=0
    )
    columns = {"unit": "unit", "status": "repair", "rate": "rate"}
    model = wsurv.WeibullIntensity.from_formula(
        "age ~ 1", rows, **columns, usage_model=scale, usage=usage, **limits
    )
    yield "usage", model.fit()
    repairs = CASES["WeibullIntensity"]
    yield "late-entry", repairs.fit(repairs.data.query("age > 9"), entry=9.0)
    yield (
        "power-path",
        CASES["DegradationLife"].fit(path="power", initial="varying", family="weibull"),
    )
    parts = {"pump": weibull(0.3, 2), "seal": weibull(0.2, 0.8), "wire": weibull(0.02)}
    sales, _, keywords = fleet([20] * 10, life=parts, cost=[40, 90], after_claim="replaced")
    yield "parts", wsurv.WarrantyClaims.from_formula("~ 1", sales, **keywords | PLAIN).fit()
    model = wsurv.WeibullAFT(
        [30.0, 55, 80], status=[1, 1, 0], freq_weights=[1, 1, 20], fixed_shape=2
    )
    yield "posterior", model.fit_bayes({"B10": stats.lognorm(0.3, scale=90)})


def answers(res, with_data):
    """The figures that a file must still give when it is opened."""
    criteria = [] if res.cov_type == "posterior" else [res.aic, res.bic]
    found = {"params": res.params, "bse": res.bse, "fit": [res.llf, *criteria, res.nobs]}
    repairs = isinstance(res.model, wsurv.WeibullIntensity)
    found["wald"] = (res.expected_claims if repairs else res.failure_probability)(12)
    if with_data and isinstance(res.model, wsurv.WarrantyClaims):
        found["claims"] = res.forecast(months=3)["expected"]
    elif with_data:
        found["rows"] = res.model.loglikeobs(np.nan_to_num(res.params, posinf=50, neginf=-50))
    if "level[wire]" in getattr(res.params, "index", []):
        found["wire"] = res.weibull_params(part="wire")
        if with_data:
            found["by part"] = res.reserve(by="part")[["expected", "cost"]]
    if isinstance(res.model, wsurv.RenewingWarrantyCost):
        found["cost"] = res.cost(12)
    return {name: np.ravel(values).astype(float).tolist() for name, values in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", wsurv.NoFailuresWarning)
    (folder := SAVED / f"format-{FORMAT}").mkdir(exist_ok=True)
    for name, res in fits():
        if any(SAVED.glob(f"format-*/{name}.pickle")):
            continue
        recorded = {}
        for with_data, stem in ((True, name), (False, f"{name}-bare")):
            if not with_data:
                res.remove_data()
            res.save(folder / f"{stem}.pickle")
            recorded[stem] = answers(res, with_data)
        (folder / f"{name}.json").write_text(json.dumps(recorded) + "\n")
