"""The family= keyword."""

import pytest

import wsurv
from wsurv.core import families
from wsurv.core.families import held_shape, read_family, saved_family


@pytest.mark.parametrize(
    ("given", "name"),
    [
        (None, "weibull"),
        ("Log-logistic", "loglogistic"),
        ("exponential", "exponential"),
        (families.LogNormal, "lognormal"),
        (wsurv.LogNormalAFT.family, "lognormal"),
    ],
)
def test_a_built_in_family_is_saved_by_name(given, name):
    assert saved_family(read_family(given)) == name


def test_a_family_of_ones_own_is_kept():
    subclassed = type("Own", (families.Weibull,), {})()
    assert saved_family(read_family(subclassed)) is subclassed


@pytest.mark.parametrize("given", ["gamma", 3, wsurv.WeibullAFT, wsurv.NormalLife.family])
def test_anything_else_is_refused(given):
    with pytest.raises(wsurv.DataError, match="'lognormal'"):
        read_family(given)


def test_the_exponential_holds_its_own_shape():
    assert held_shape(read_family("exponential"), None) == 1
    assert held_shape(read_family("weibull"), 2) == 2
    with pytest.raises(wsurv.DataError, match="holds its shape at 1"):
        held_shape(read_family("exponential"), 2)
