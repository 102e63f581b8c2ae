"""A model with a random mix of its keywords, and simulated data to match. It uses NumPy alone."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from every_model import repeat, repeat_units

import wsurv

STANDARD = {
    "weibull": lambda rng, size: np.log(rng.standard_exponential(size)),
    "exponential": lambda rng, size: np.log(rng.standard_exponential(size)),
    "lognormal": lambda rng, size: rng.standard_normal(size),
    "loglogistic": lambda rng, size: rng.logistic(size=size),
}
PLAIN = {
    "weibull": "WeibullAFT",
    "exponential": "ExponentialAFT",
    "lognormal": "LogNormalAFT",
    "loglogistic": "LogLogisticAFT",
}
#: Each model of life data, with the true values of its further predictors.
FURTHER = {
    "plain": {},
    "NormalLife": {},
    "RenewingWarrantyCost": {},
    "CompetingWeibull": {},
    "LimitedFailureWeibull": {"susceptible": 0.4},
    "ThresholdWeibull": {"log_threshold": 3.0},
    "GeneralizedGammaAFT": {"q": 0.5},
    "WeibullMixture": {"shift_2": 1.8, "spread_2": -0.3, "mix_2": 0.3},
    "WeibullFrailty": {"log_variance": -0.3},
}
KINDS = [*FURTHER, "IntervalCensoredEM", "WeibullIntensity", "CumulativeExposure"]
ROWS = pd.DataFrame({"g": ["a", "b"], "x": [0.8, 1.7], "shift": [0.0, 0.1]})


@dataclass
class Mix:
    Model: type
    formula: str
    data: pd.DataFrame
    keywords: dict
    cov_type: str
    age: float
    times: tuple
    expand: object = None
    #: For life data: each mode's family, and the names of the predictors.
    families: dict = field(default_factory=dict, repr=False)
    further: tuple = ()

    def __repr__(self):
        return f"{self.Model.__name__}({self.formula!r}, {self.keywords}), {self.cov_type}"

    def fit(self, data=None, Model=None, **keywords):
        data = self.data if data is None else data
        keywords = {k: v for k, v in (self.keywords | keywords).items() if v is not None}
        model = (Model or self.Model).from_formula(self.formula, data, **keywords)
        clusters = {"cov_kwds": {"groups": "lot"}} if self.cov_type == "cluster" else {}
        return model.fit(cov_type=self.cov_type, **clusters)

    @cached_property
    def fitted(self):
        return self.fit()

    def answers(self, res, unit=1, rows=ROWS):
        """Figures that have no unit of time, with their standard errors and limits."""
        if self.Model is wsurv.WeibullIntensity:
            return res.expected_claims(self.age * unit, exog=rows).to_numpy()
        tables = res.failure_probability(self.age * unit, rows), res.quantile(0.2, rows) / unit
        return np.concatenate(tables)


def draw_lives(families, at, rng, size, frailty=None):
    """Lives and their modes, from arrays of the linear predictors by name."""
    lives = []
    for prefix, family in families.items():
        location, log_sigma = at[f"{prefix}location"], at[f"{prefix}log_sigma"]
        if "mix_2" in at:
            second = rng.logistic(size=size) < at["mix_2"]
            location = location + second * at["shift_2"]
            log_sigma = log_sigma + second * at.get("spread_2", 0)
        if "q" in at:
            error = np.log(at["q"] ** 2 * rng.gamma(at["q"] ** -2.0, size=size)) / at["q"]
        else:
            error = STANDARD["lognormal" if family == "normal" else family](rng, size)
        value = location + np.exp(log_sigma) * (error - (0 if frailty is None else np.log(frailty)))
        lives.append(value if family == "normal" else np.exp(value))
    life = np.min(lives, axis=0) + np.exp(at.get("log_threshold", -np.inf))
    life[rng.logistic(size=size) > at.get("susceptible", np.inf)] = np.inf
    return life, np.argmin(lives, axis=0)


def _covariates(rng, size):
    columns = {"g": rng.choice(["a", "b"], size), "x": rng.uniform(0.5, 2, size)}
    columns |= {"shift": rng.uniform(-0.1, 0.1, size), "count": rng.integers(1, 4, size)}
    return pd.DataFrame(columns | {"lot": np.arange(size) // 6})


def _right(rng):
    return rng.choice(["1", "C(g)", "g + x", "C(g, Sum) * center(x)", "0 + g + np.log(x)"])


def _some(rng, **choices):
    return {name: value for name, value in choices.items() if rng.random() < 0.4}


def _shape(rng, family, shape):
    """Neither, or one of the two keywords that say how the shape goes."""
    options = [{}, {}, {"fixed_shape": shape}, {"sigma_formula": "~ g"}]
    return {} if family == "exponential" else rng.choice(options)


def life_data(kind, rng, size=240):
    # An exponential's threshold has no estimate.
    choices = [name for name in PLAIN if (kind, name) != ("ThresholdWeibull", "exponential")]
    data, family = _covariates(rng, size), str(rng.choice(choices))
    keywords = _some(rng, offset="shift", entry="entry", freq_weights="count", cutoff="cutoff")
    at = {"location": 4 + 0.3 * (data["g"] == "b").to_numpy(), "log_sigma": -0.8} | FURTHER[kind]
    families = {"": family}
    if kind == "plain":
        kind = PLAIN[family]
    elif kind == "NormalLife":
        families, at = {"": "normal"}, {"location": 25 * at["location"] - 30, "log_sigma": 2.7}
    elif kind == "RenewingWarrantyCost":
        families, keywords["unit_cost"] = {"": "weibull"}, 15
    elif kind == "GeneralizedGammaAFT":
        families = {"": "weibull"}
    elif kind == "CompetingWeibull":
        by_mode = {"leak": family, "wear": str(rng.choice(list(PLAIN)[::2]))}
        families = {f"{mode}:": own for mode, own in by_mode.items()}
        at = {prefix + name: value + 0.2 for prefix in families for name, value in at.items()}
        keywords |= {"family": by_mode, "mode": "mode"}
    else:
        keywords["family"] = family
    if kind != "NormalLife":
        keywords |= _shape(rng, family if kind != "RenewingWarrantyCost" else "", 2.2)
    if kind == "WeibullMixture":
        at["location"] = at["location"] - 1.5
    frailty = None
    if kind == "WeibullFrailty":
        frailty, keywords["groups"] = rng.gamma(1.3, 1 / 1.3, size)[data["lot"]], "lot"
        keywords.pop("cutoff", None)
    life, mode = draw_lives(families, at, rng, size, frailty)
    end, data["entry"] = rng.uniform(40, 160, size), rng.uniform(0, 6, size)
    failed, width = life <= end, 4.0 * (rng.random(size) < rng.choice([0, 0.4, 1]))
    lower = np.maximum(life - width * rng.random(size), data["entry"])
    data["lower"], data["upper"] = np.where(failed, [lower, lower + width], [end, end * np.nan])
    data["failed"] = failed
    keywords |= {"upper": "upper"} if width.any() else {"status": "failed"}
    known = failed & (rng.random(size) < rng.choice([0.8, 1]))
    data["mode"] = np.where(known, np.array(["leak", "wear"])[mode], None)
    data["cutoff"] = np.where(failed & (rng.random(size) < 0.2), end + 4, np.nan)
    cov_type = str(rng.choice(["nonrobust", "nonrobust", "HC0", "cluster"]))
    times = ("lower", "upper", "entry", "cutoff", *(["shift"] if kind == "NormalLife" else []))
    data, formula = data[life > data["entry"]], f"lower ~ {_right(rng)}"
    Model = getattr(wsurv, kind)
    return Mix(Model, formula, data, keywords, cov_type, 45, times, repeat, families, tuple(at))


def totals(rng, periods=16):
    family = str(rng.choice(list(PLAIN)))
    keywords = _some(rng, warranty=9, sales_lag=[0.5, 0.3, 0.2], offset="shift")
    keywords |= {"shipped": "shipped", "period": "period", "groups": "g", "family": family}
    keywords |= _shape(rng, family, 1.4)
    data = _covariates(rng, 2 * periods).assign(g=np.repeat(["a", "b"], periods))
    data["period"], data["shipped"] = data.index % periods, rng.integers(500, 3000, len(data))
    cohort = np.repeat(data.index, data["shipped"])
    at = {"location": 3 + 0.3 * (cohort >= periods), "log_sigma": -0.3 * (family != "exponential")}
    life = draw_lives({"": family}, at, rng, len(cohort))[0]
    lag = keywords.get("sales_lag", [1])
    wait = life + rng.choice(len(lag), len(life), p=lag)
    seen = (life <= keywords.get("warranty", np.inf)) & (cohort % periods + wait < periods)
    data["returns"] = np.bincount((cohort + wait)[seen].astype(int), minlength=len(data))
    formula = f"returns ~ {rng.choice(['1', 'C(g)', '0 + g'])}"
    cov_type = str(rng.choice(["nonrobust", "poisson", "dispersion"]))
    return Mix(
        wsurv.IntervalCensoredEM, formula, data, keywords, cov_type, 6, (), None, {"": family}
    )


def histories(kind, rng, size=90):
    """Units with several rows each: their repairs, or their spells of stress."""
    units, rows = _covariates(rng, size).assign(unit=np.arange(size)), []
    keywords = _some(rng, offset="shift", freq_weights="count")
    keywords |= {"unit": "unit", "status": "event"}
    for unit in units.to_dict("records"):
        end, eta = rng.uniform(40, 90), 50 + 15 * (unit["g"] == "b")
        if kind == "WeibullIntensity":
            ages = end * rng.random(rng.poisson((end / eta) ** 1.6)) ** (1 / 1.6)
            rows += [unit | {"age": age, "event": age < end} for age in (*ages, end)]
            continue
        life, change = eta * rng.weibull(2), rng.uniform(10, 40)
        life = min(life, change + (life - change) / 1.5)
        ends = [0, *([change] if change < life else []), min(life, end)]
        for k, age in enumerate(ends[1:]):
            spell = {"begin": ends[k], "age": age, "event": age == life, "x": unit["x"] + k}
            rows.append(unit | spell)
    if kind == "WeibullIntensity":
        keywords, times = keywords | _some(rng, fixed_shape=1.6), ("age",)
    else:
        family, times = str(rng.choice(list(PLAIN))), ("age", "begin")
        keywords |= {"begin": "begin", "family": family} | _shape(rng, family, 2.0)
    cov_type, formula = str(rng.choice(["nonrobust", "HC0", "cluster"])), f"age ~ {_right(rng)}"
    data = pd.DataFrame(rows)
    return Mix(getattr(wsurv, kind), formula, data, keywords, cov_type, 45, times, repeat_units)


def mix(seed):
    """The seeds take the kinds of model in turn."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    if kind in FURTHER:
        return life_data(kind, rng)
    return totals(rng) if kind == "IntervalCensoredEM" else histories(kind, rng)
