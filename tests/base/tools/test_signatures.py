"""What `help()` shows. `mypy` checks typed_script.py for what an editor sees."""

import ast
import inspect
import pydoc
import textwrap

import pytest
from every_model import CASES

import wsurv
from wsurv.base import solving
from wsurv.base.signatures import keywords

MODELS = [item for item in vars(wsurv).values() if hasattr(item, "results_class")]


def names(function):
    return list(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", [name for name in CASES if name != "WarrantyClaims"])
def test_a_models_keywords_are_in_both_its_signatures(name):
    Model = CASES[name].Model
    assert names(Model)[:2] == ["endog", "exog"]
    assert names(Model.from_formula)[:4] == ["formula", "data", "subset", "eval_env"]
    for keyword in CASES[name].keywords:
        assert keyword in names(Model) and keyword in names(Model.from_formula)


def test_help_shows_them():
    assert "mode: " in pydoc.render_doc(wsurv.CompetingWeibull.from_formula)
    assert {"status", "family", "susceptible_formula"} <= set(names(wsurv.LimitedFailureWeibull))
    assert "sigma_formula" not in names(wsurv.GompertzPH)
    assert "cutoff" not in names(wsurv.CumulativeExposure.from_formula)
    assert inspect.signature(wsurv.WeibullAFT.from_formula).parameters["missing"].default == "drop"
    quantile = inspect.signature(wsurv.LifeResults.quantile).parameters
    assert {"side", "n_boot", "rng", "average", "versus", "contrast"} <= quantile.keys()
    assert quantile["side"].default == "two-sided"


def test_a_users_model_shows_its_own_and_its_parents():
    class Mine(wsurv.LifeModel):
        extra_predictors = ("cure",)

        def __init__(self, endog, exog=None, cut=5, **keywords):
            super().__init__(endog, exog, **keywords)

    assert {"cut", "status", "cure_formula"} <= set(names(Mine.from_formula))


@pytest.mark.parametrize("Model", MODELS)
def test_what_a_type_checker_is_told_is_what_the_model_takes(Model):
    for node in ast.parse(textwrap.dedent(inspect.getsource(Model))).body[0].body:
        if isinstance(node, ast.If):
            assert {argument.arg for argument in node.body[0].args.kwonlyargs} <= set(names(Model))
    hooks = [vars(cls)["_report"] for cls in Model.results_class.__mro__ if "_report" in vars(cls)]
    listed = {name for hook in hooks for name in inspect.getfullargspec(hook).kwonlyargs}
    assert listed <= keywords.ReportKeywords.__annotations__.keys()


def test_the_shared_keywords_are_those_that_are_read():
    assert list(keywords.LifeKeywords.__annotations__) == names(wsurv.LifeModel)[2:-1]
    assert keywords.FitKeywords.__annotations__.keys() == solving._REPORTING | solving._SETTINGS
