"""What users of R, lifelines and statsmodels' PHReg write, and what it is called here."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterable
from typing import Any

from wsurv.errors import DataError

#: Other libraries' keywords, under each of ours that may stand for them.
_KEYWORDS = {
    "status": "event events event_col event_observed failed failure observed",
    "failed_at": "event event_col failed",
    "freq_weights": "weight weights weights_col sample_weight counts count n",
    "entry": "entry_col left_truncation tl",
    "upper": "time2 upper_bound upper_bound_col",
    "sigma_formula": "strata ancillary",
}
_CENSORED = ("c", "cens", "censor", "censored", "censoring", "right_censored", "suspended")
_FUNCTIONS = {
    "factor": "Write C({0}).",
    "strata": "For a shape in each stratum, pass sigma_formula='~ 0 + C({0})'.",
    "cluster": "Call fit(cov_type='cluster', cov_kwds={{'groups': '{0}'}}).",
    "frailty": "Use WeibullFrailty, with groups='{0}'.",
    "poly": "Write {0} + I({0} ** 2), or a spline such as cr({0}, df=3).",
    "ns": "A natural spline is cr({0}, df=3, constraints='center').",
    "log": "Write np.log({0}).",
    "exp": "Write np.exp({0}).",
    "sqrt": "Write np.sqrt({0}).",
}


def keyword_hint(name: str, known: Collection[Any]) -> str:
    """A sentence that names our keyword for another library's, if it is among those `known`."""
    if name in _CENSORED and "status" in known and "censored" not in known:
        return " Did you mean 'status'? It is 1 for a failure, and 0 for a unit still running."
    ours = (key for key, theirs in _KEYWORDS.items() if name in theirs.split() and key in known)
    return next((f" Did you mean {key!r}?" for key in ours), "")


def refuse_r_functions(expression: str, undefined: Iterable[str]) -> None:
    """Raise, with the spelling that works here, if one of the `undefined` functions is R's."""
    if not (names := {"Surv", *_FUNCTIONS}.intersection(undefined)):
        return
    for call in ast.walk(ast.parse(expression.strip(), mode="eval")):
        if isinstance(call, ast.Call) and (name := ast.unparse(call.func)) in names:
            given = [ast.unparse(argument) for argument in call.args] or ["x"]
            mend = _surv(call) if name == "Surv" else _FUNCTIONS[name].format(*given)
            raise DataError(f"A formula has no function {name}(), as R's has. {mend}")


def _surv(call: ast.Call) -> str:
    named = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
    given = [*map(ast.unparse, call.args)]
    given += [named[key] for key in ("time", "time2", "event") if key in named]
    if "interval" in named.get("type", "") or "left" in named.get("type", ""):
        time, keywords = "the lower ends", {"upper": "the upper ends"}
        if "interval2" in named["type"] and len(given) == 2:
            time, keywords = given[0], {"upper": given[1]}
    elif len(given) == 3:
        time, keywords = given[1], {"entry": given[0], "status": given[2]}
    else:
        time, keywords = (given or ["the ages"])[0], dict(zip(["status"], given[1:], strict=False))
    listed = " and ".join(
        f"{key}={value!r}" if value.isidentifier() else f"{key}= with {value}"
        for key, value in keywords.items()
    )
    return f"Put {time} alone on the left" + (f", and pass {listed}." if listed else ".")
