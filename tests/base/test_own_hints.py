"""The usual slips in a first model of one's own are named, with their mend."""

import io
import sys

import numpy as np
import pytest
from scipy import stats

import wsurv

LIVES = stats.burr12(2.5, 0.6, scale=800).rvs(200, random_state=0)


class BurrLife(wsurv.Lifetime):
    def __init__(self, location, log_sigma, power):
        self.location, self.log_sigma, self.power = location, log_sigma, power

    def cumulative_hazard(self, t):
        return self.power * np.log1p((t / np.exp(self.location)) ** np.exp(-self.log_sigma))


class Burr(wsurv.LifeModel):
    extra_predictors = ("power",)

    def lifetime(self, location, log_sigma, power):
        return BurrLife(location, log_sigma, np.exp(power))


@pytest.mark.parametrize(
    "slip",
    [
        {"extra_predictors": ()},
        {"extra_predictors": "power"},
        {"lifetime": lambda self, scale, log_sigma, power: None},
    ],
)
def test_arguments_that_are_not_the_predictors(slip):
    with pytest.raises(wsurv.DataError, match="which are location, log_sigma.*in a tuple"):
        type("Slip", (Burr,), slip)(LIVES)


def test_a_type_error_inside_the_lifetime_is_left_alone():
    class Slip(wsurv.LifeModel):
        def lifetime(self, location):
            return BurrLife(location)

    with pytest.raises(TypeError, match="missing 2 required"):
        Slip(LIVES)


def test_the_log_reliability_in_place_of_the_cumulative_hazard():
    class Slip(Burr):
        def lifetime(self, location, log_sigma, power):
            return BurrLife(location, log_sigma, -np.exp(power))

    with pytest.raises(wsurv.DataError, match=r"is positive and rises with age.*\(\)\.$"):
        wsurv.check_model(Slip)


def test_a_model_given_to_check_family():
    with pytest.raises(wsurv.DataError, match="use wsurv.check_model"):
        wsurv.check_family(Burr)


def test_a_nesting_that_was_not_declared():
    with pytest.raises(wsurv.DataError, match=r"give Burr a method nests\(other\)"):
        wsurv.lr_test(wsurv.LogLogisticAFT(LIVES).fit(), Burr(LIVES).fit())


def test_loading_without_the_class(monkeypatch):
    Burr(LIVES).fit().save(file := io.BytesIO())
    monkeypatch.delattr(sys.modules[__name__], "Burr")
    with pytest.raises(AttributeError, match="defined or importable before it is loaded"):
        wsurv.load(io.BytesIO(file.getvalue()))
