"""Small simulated fleets of dated claims, and the fit of their records."""

from functools import cache

import numpy as np
from scipy import stats

import wsurv
from wsurv.datasets import simulate_claims

UNTIL = "2024-12-31"
DATES = {"unit": "serial", "start": "sold", "failed_at": "failed", "observed_until": UNTIL}
PLAIN = dict.fromkeys(["season", "batch_effects", "drift", "age_effects", "delay_drift"], False)
LAG, DELAY, RATES = stats.gamma(2, scale=20), stats.expon(scale=25), stats.lognorm(0.5, scale=60)


def weibull(failing, shape=1.4, term=365):
    return stats.weibull_min(shape, scale=term / (-np.log1p(-failing)) ** (1 / shape))


def fleet(shipments=(200,) * 16, rng=0, **setting):
    """The sales, the claims to come, and the keywords that describe the records."""
    setting = {"warranty": 365, "life": weibull(0.2)} | setting
    sales, claims, future = simulate_claims(shipments, rng=rng, **setting)
    keywords = DATES | {"claims": claims}
    keywords |= {k: setting[k] for k in ("warranty", "after_claim", "usage_limit") if k in setting}
    columns = {
        "lag": ("shipped_at", "shipped"),
        "delay": ("reported_at", "reported"),
        "usage_rates": ("usage", "usage"),
        "cost": ("cost", "paid"),
    }
    keywords |= dict(pair for name, pair in columns.items() if name in setting)
    return sales, future, keywords | ({"part": "part"} if "part" in claims else {})


def model(sales, keywords, formula="~ 1", **more):
    return wsurv.WarrantyClaims.from_formula(formula, sales, **keywords | more)


@cache
def every_option():
    """A small fit that uses all that a saved file can hold. It is shared, so do not change it."""
    lives = {"pump": weibull(0.3), "seal": weibull(0.1, 0.9)}
    usage = {"usage_rates": RATES, "usage_limit": 20_000}
    flaws = {"lag": LAG, "registered": 0.3, "delay": DELAY, "after_claim": "replaced"}
    sales, _, keywords = fleet([50] * 10, life=lives, cost=stats.expon(scale=90), **usage, **flaws)
    survey = RATES.ppf(np.linspace(0.01, 0.99, 50))
    return model(sales, keywords, usage_rates=survey, batch_effects=True, drift=True).fit()
