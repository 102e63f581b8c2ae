"""The keywords that many public methods share, written out once for editors and type checkers."""

from __future__ import annotations

from typing import Any, Literal, TypedDict

from wsurv.inference.intervals import Method, Side
from wsurv.records.files import MAX_SIZE, MAX_UNPACKED

Missing = Literal["raise", "drop", "none"]
#: "em" is for `IntervalCensoredEM`, and so are the last three covariances.
Optimizer = Literal[
    "newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize", "em"
]
CovType = Literal["nonrobust", "HC0", "cluster", "dispersion", "poisson", "HAC"]
Predicted = Literal[
    "mean",
    "median",
    "linear",
    "quantile",
    "reliability",
    "survival",
    "failure_probability",
    "hazard",
    "cumulative_hazard",
]

#: The default of each keyword that `help()` shows, if it is not None.
DEFAULTS = {"alpha": 0.05, "method": "wald", "side": "two-sided", "n_boot": 2000}
DEFAULTS |= {"average": False, "contrast": "difference"}
DEFAULTS |= dict.fromkeys(
    ["season", "batch_effects", "drift", "age_effects", "delay_drift"], "auto"
)
DEFAULTS |= {"inflation": "auto", "after_claim": "ends", "on_invalid": "raise"}
DEFAULTS |= {"max_size": MAX_SIZE, "max_unpacked": MAX_UNPACKED}


class NoOthers(TypedDict):
    """None: the method takes further keywords only to say what was meant."""


class LifeKeywords(TypedDict, total=False):
    """Those of every model of life data."""

    status: Any
    upper: Any
    entry: Any
    cutoff: Any
    freq_weights: Any
    offset: Any
    sigma_formula: str | None
    fixed_shape: float | None
    subset: Any
    missing: Missing


class FamilyKeywords(LifeKeywords, total=False):
    """Those of a model that elaborates a family of the user's choice."""

    family: Any


class FitKeywords(TypedDict, total=False):
    """What statsmodels' `fit` and its optimisers take."""

    disp: Any
    full_output: Any
    retall: Any
    skip_hessian: bool
    warn_convergence: bool
    tol: float
    xtol: float
    ftol: float
    gtol: float
    pgtol: float
    factr: float
    maxfun: int
    norm: float
    epsilon: Any
    m: int
    avextol: float
    min_method: str
    niter: int
    niter_success: int
    T: float
    stepsize: float
    interval: int
    minimizer: Any
    seed: Any


class IntervalKeywords(TypedDict, total=False):
    """Those of an interval, beside `alpha` and `method`."""

    side: Side
    n_boot: int
    rng: Any


class AllIntervalKeywords(IntervalKeywords, total=False):
    """All those of an interval."""

    alpha: float
    method: Method


class WhichLife(TypedDict, total=False):
    """Those that pick one life of a model that has several."""

    mode: Any
    without: Any
    part: Any
    frailty: float | None
    departure: bool


class LifeIntervalKeywords(IntervalKeywords, WhichLife, total=False):
    """Those of an interval for a figure of some life."""


class QuantityKeywords(LifeIntervalKeywords, total=False):
    """Those of a life quantity, which may be a population's or a contrast."""

    average: Any
    versus: Any
    contrast: Literal["difference", "ratio"]


class GroupKeywords(AllIntervalKeywords, QuantityKeywords, total=False):
    """Those of a life quantity for many groups at once."""


class ReportKeywords(TypedDict, total=False):
    """What one model's report or another's is about."""

    exog: Any
    p: float
    warranty: Any
    unit_cost: Any
    periods: int
    shipments: Any
    months: int
    discount: float
    false_alarms: float
    backtest: bool
    since: Any
    by: Any
    horizon: Any
    age_limit: Any
    usage_limit: Any
