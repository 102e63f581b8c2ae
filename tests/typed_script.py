"""A user's script, for mypy alone. Each slip has an ignore, and mypy fails on an unused one."""

from typing import Any, assert_type

from matplotlib.figure import Figure

import wsurv


class Mine(wsurv.LifeModel):
    extra_predictors = ("cure",)


def sound(df: Any) -> None:
    res = wsurv.WeibullAFT.from_formula("t ~ x", df, status="failed", subset=df.ok).fit()
    assert_type(res, wsurv.LocationScaleResults)
    assert_type(wsurv.WeibullAFT([1.0]).fit_bayes(), wsurv.LocationScaleResults)
    assert_type(res.plot_probability(side="lower"), Figure)
    assert_type(res.get_influence().plot_influence(), Figure)
    assert_type(res.llf, float)
    res.quantile(0.1, method="calibrated", side="lower", average=True)
    res.report("life.html", warranty=365, side="upper")
    modes = wsurv.CompetingWeibull.from_formula("t ~ 1", df, mode="part").fit()
    modes.cumulative_incidence(100)
    modes.reliability(100, without="fan")
    weak = wsurv.LimitedFailureWeibull.from_formula("t ~ 1", df, susceptible_formula="~ lot")
    weak.fit().susceptible_fraction(method="profile")
    wsurv.WeibullMixture.from_formula("t ~ 1", df, components=3, mix_3_formula="~ lot")
    wsurv.WeibullFrailty(df.t, groups=df.lot).fit(cov_type="HC0").frailty_variance(alpha=0.1)
    assert_type(Mine.from_formula("t ~ 1", df, cure_formula="~ x").fit(), wsurv.LifeResults)


def any_model(Model: type[wsurv.LifeModel], df: Any) -> None:
    Model.from_formula("t ~ 1", df, status="failed").fit()


def slips_in_keywords(df: Any) -> None:
    wsurv.WeibullAFT(df.t, statsu=df.failed)  # type: ignore[call-arg]
    wsurv.WeibullAFT.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.LogNormalAFT.from_formula("t ~ 1", df, fixed_shape="2")  # type: ignore[call-overload]
    wsurv.CompetingWeibull.from_formula("t ~ 1", df, modes="m")  # type: ignore[call-overload]
    wsurv.LimitedFailureWeibull.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.ThresholdWeibull.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.GeneralizedGammaAFT.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.GammaAFT.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.GompertzPH.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.BirnbaumSaundersAFT.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.RoystonParmar.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.WeibullMixture.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.WeibullFrailty.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.RenewingWarrantyCost.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.WeibullIntensity.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.CumulativeExposure.from_formula("t ~ 1", df, statsu="s")  # type: ignore[call-overload]
    wsurv.DegradationLife.from_formula("w ~ 1", df, treshold=1)  # type: ignore[call-overload]
    wsurv.IntervalCensoredEM.from_formula("n ~ 1", df, shiped="s")  # type: ignore[call-overload]
    wsurv.WarrantyClaims.from_formula("~ 1", df, reportd_at="r")  # type: ignore[call-overload]
    wsurv.WarrantyClaims.from_formula("~ 1", df, drift="yes")  # type: ignore[call-overload]
    wsurv.life_data(df, start="a", observed_until="b", sheat=1)  # type: ignore[call-arg]


def slips_on_results(df: Any) -> None:
    model = wsurv.WeibullAFT(df.t)
    model.fit(cov_type="robust")  # type: ignore[arg-type]
    model.fit(max_iter=5)  # type: ignore[call-arg]
    res = model.fit()
    res.quantile(0.1, method="calibratd")  # type: ignore[arg-type]
    res.quantile(0.1, side="left")  # type: ignore[arg-type]
    res.quantile(0.1, confidence=0.9)  # type: ignore[call-arg]
    res.quantle(0.1)  # type: ignore[attr-defined]
    res.cumulative_incidence(100)  # type: ignore[attr-defined]
    res.predict(which="medain")  # type: ignore[arg-type]
    res.summary(method="calibratd")  # type: ignore[arg-type]
    res.report("life.html", waranty=365)  # type: ignore[call-arg]
    res.plot_hazard(nboot=100)  # type: ignore[call-arg]
    wsurv.warranty_cost(res, periods=365, method="calibratd")  # type: ignore[arg-type]
