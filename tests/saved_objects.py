"""Public objects that a user may have pickled, and what each must still give when it is opened.

`python tests/saved_objects.py FOLDER` writes those that have no fixture yet. Run it on the oldest
libraries declared, since they cannot open what newer ones have pickled. All data are simulated.
"""

import json
import pickle
import sys
from pathlib import Path

import dated_claims
import numpy as np
import pandas as pd
from every_model import CASES, lives
from scipy import stats

import wsurv
from wsurv import warranty


def objects():
    """For each name, a function that makes the object and one that reads figures from it."""
    data, life = lives(), {"upper": "upper", "freq_weights": "count"}
    ages, weibull = data["lower"].to_numpy(), CASES["WeibullAFT"]

    def priced(policy):
        return wsurv.warranty_cost(weibull.fitted, policy, 30)

    def ladder(Model, **keywords):
        return lambda: wsurv.model_ladder(Model, "lower ~ g", data, **life, **keywords)

    def distribution(name):
        return CASES[name].fitted.get_distribution, lambda own: own.cdf(30)

    def lifetime(name, *names):
        at = dict(zip(names, (4.0, -0.5, 1.0, 0.2), strict=False))
        return lambda: CASES[name].fitted.model.lifetime(**at), lambda own: own.hazard(30.0)

    yield "influence", lambda: weibull.fitted.get_influence(), lambda own: own.summary_frame()[:3]
    yield "summary2", lambda: weibull.fitted.summary2(), lambda own: own.tables[1]
    yield "chart", wsurv.datasets.load_calculator_chart, lambda own: own.to_life_data()["count"]
    yield (
        "kaplan-meier",
        lambda: wsurv.nonparametric(ages, status=data["upper"].notna()),
        lambda own: own.table.select_dtypes("number"),
    )
    yield (
        "turnbull",
        lambda: wsurv.nonparametric(ages, upper=data["upper"]),
        lambda own: own.reliability([20, 40]),
    )
    yield "ladder", ladder(wsurv.WeibullAFT), lambda own: own.fits[own.selected].params
    yield (
        "ladder-by-mode",
        ladder(wsurv.CompetingWeibull, mode="mode"),
        lambda own: own.table["LR_levels"],
    )
    yield (
        "ranking",
        lambda: wsurv.compare_distributions("lower ~ 1", data[:40], **life),
        lambda own: [*own.table["AIC"], own.fits[own.selected].llf],
    )
    yield (
        "lr-test",
        lambda: wsurv.lr_test(weibull.fit(right="1"), weibull.fitted),
        lambda own: [own.statistic, own.df, own.pvalue],
    )
    yield (
        "groups",
        lambda: wsurv.fit_groups(wsurv.WeibullAFT, "lower ~ 1", data, by="g", **life),
        lambda own: [*own.quantile(0.1)["lower"], *own["b"].params],
    )
    yield (
        "curves-by-group",
        lambda: wsurv.nonparametric(ages, data["upper"].notna(), by=data["g"]),
        lambda own: own.reliability([20, 40]),
    )
    yield (
        "lognormal-rank-regression",
        lambda: wsurv.rank_regression(ages[:12], family="lognormal"),
        lambda own: own.quantile([0.1, 0.5]),
    )
    repairs = CASES["WeibullIntensity"].data
    yield (
        "mean-cumulative",
        lambda: wsurv.mean_cumulative(repairs["age"], repairs["repair"], unit=repairs["unit"]),
        lambda own: own.at([20, 40]),
    )

    def system():
        a, b = (weibull.fitted.at({"g": g}) for g in "ab")
        return wsurv.series(wsurv.parallel(a, a, b, needed=2), stats.expon(scale=900))

    yield "level", lambda: weibull.fitted.at({"g": "b"}), lambda own: own.quantile(0.1)
    yield (
        "system",
        system,
        lambda own: np.r_[own.reliability(30).iloc[0], own.importance(30).iloc[0]],
    )
    yield "system-distribution", lambda: system().get_distribution(), lambda own: own.cdf(30)
    yield (
        "crossing-distribution",
        lambda: CASES["DegradationLife"].fit(family="normal").get_distribution(),
        lambda own: own.cdf(30),
    )
    yield "fit-test", lambda: wsurv.mann_test(ages[:30]), lambda own: [own.statistic, own.pvalue]
    yield (
        "rank-regression",
        lambda: wsurv.rank_regression(ages[:12]),
        lambda own: [own.eta, own.shape, own.r_squared, *own.table["position"]],
    )
    yield (
        "demonstration",
        lambda: wsurv.planning.demonstration(0.9, 0.95, shape=2, mission=10, units=8),
        lambda own: [own.units, own.test_time, own.pass_probability(0.97)],
    )
    yield (
        "simulated-test",
        lambda: wsurv.planning.simulate_test(20, eta=10, shape=2, n_sim=100, rng=0),
        lambda own: [*own.table["precision"], *own.groups["failures"], own.no_estimate],
    )
    yield "summary", weibull.fitted.summary, lambda own: [len(own.as_text()), len(own.as_html())]
    yield "model", lambda: weibull.fitted.model, lambda own: own.fit().params
    yield "family", lambda: wsurv.LogNormalAFT.family, lambda own: own.logsf(0.3)
    yield "error", lambda: wsurv.DataError("Bad rows."), lambda own: len(str(own))
    yield "life", *lifetime("WeibullAFT", "location", "log_sigma")
    yield "limited-life", *lifetime("LimitedFailureWeibull", "location", "log_sigma", "susceptible")
    for name in ("ThresholdWeibull", "GeneralizedGammaAFT", "WeibullMixture", "WeibullFrailty"):
        yield f"{name}-distribution", *distribution(name)
    for name in ("RoystonParmar", "GammaAFT", "GompertzPH", "BirnbaumSaundersAFT"):
        yield f"{name}-distribution", *distribution(name)
    yield (
        "typical-group-distribution",
        lambda: CASES["WeibullFrailty"].fitted.get_distribution(frailty=1),
        lambda own: own.cdf(30),
    )
    modes = [f"{mode}:{part}" for mode in ("leak", "wear") for part in ("location", "log_sigma")]
    yield "series-life", *lifetime("CompetingWeibull", *modes)
    yield "series-distribution", *distribution("CompetingWeibull")
    yield (
        "any-series-distribution",
        lambda: CASES["CompetingWeibull"].fit(family="lognormal").get_distribution(),
        lambda own: own.cdf(30),
    )
    for policy in (
        warranty.FreeReplacement(15, 0.001),
        warranty.RenewingFreeReplacement(15),
        warranty.MinimalRepair(15),
        warranty.ProRata(100),
        warranty.FreeThenProRata(100, 10),
    ):
        yield type(policy).__name__, lambda policy=policy: policy, priced
    for scale in (
        warranty.InverseLinear(0.5, 4),
        warranty.InverseExponential(1, 1.83),
        warranty.InversePower(2.5, 1, r0=2),
        warranty.Eyring(3, 1),
    ):
        yield type(scale).__name__, lambda scale=scale: scale, lambda own: own(1.5)
    yield (
        "LinearIntensity",
        lambda: warranty.LinearIntensity(0.1, 0.2, 0.1, 0.1),
        lambda own: own.cumulative(2.0, 3.0),
    )
    yield (
        "parts-life",
        lambda: dated_claims.every_option().get_distribution(),
        lambda own: own.cdf(30),
    )
    yield (
        "backtest",
        lambda: CASES["WarrantyClaims"].fitted.backtest("2024-02-29", months=1),
        lambda own: own.table,
    )
    yield (
        "severity",
        lambda: dated_claims.every_option().severity,
        lambda own: [*own.params, *own.bse],
    )
    yield "triangle", lambda: dated_claims.every_option().triangle("cost"), lambda own: own.reserves
    yield (
        "reporting-delay",
        lambda: wsurv.reporting_delay(
            dated_claims.fleet(delay=dated_claims.DELAY)[2]["claims"],
            failed_at="failed",
            reported_at="reported",
            observed_until=dated_claims.UNTIL,
        ),
        lambda own: own.unreported()["expected"],
    )
    months = pd.period_range("2024-01", periods=9, freq="M")
    counts = [60, 66, 58, 71, 64, 50, 44, 47, 41, 40, 37, 45, 39, 43, 55, 61, 66]
    triangle = {"failed": months.append(months[:-1]), "reported": months.append(months[1:])}
    yield (
        "drifting-delay",
        lambda: wsurv.reporting_delay(
            pd.DataFrame(triangle).assign(n=counts),
            failed_at="failed",
            reported_at="reported",
            observed_until="2024-09-30",
            count="n",
        ),
        lambda own: [*own.unreported().iloc[-1], *own.table["estimate"]],
    )


def figures(read, item):
    return np.ravel(read(item)).astype(float).tolist()


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    for name, make, read in objects():
        if not any(folder.parent.glob(f"objects-*/{name}.pickle")):
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(make(), protocol=4))
            (folder / f"{name}.json").write_text(json.dumps({name: figures(read, make())}) + "\n")
