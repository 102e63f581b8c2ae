"""Saved results: a versioned state of built-in types, rebuilt by `wsurv._restore`.

The state names a model by its public name and rebuilds it through its constructor, so the
package can be rearranged without harm to old files. A change to the state needs a new `FORMAT`,
a migration in `_restore`, and a fixture in tests/saved/.
"""

from __future__ import annotations

import os
import pickle
import sys
from types import SimpleNamespace
from typing import Any

from wsurv.core.existence import Limit
from wsurv.errors import DataError
from wsurv.formula.columns import Column
from wsurv.formula.design import ArrayDesign, Design
from wsurv.formula.factors import Factor
from wsurv.formula.source import Source
from wsurv.models.parts import Cases, Part
from wsurv.models.plain import decode, encode, is_plain
from wsurv.models.problem import Estimate

FORMAT = 1


def save(results: Any, fname: Any) -> None:
    """Write results to a path or an open file."""
    # Pickle first, so that a failure cannot destroy a file that is already there.
    content = pickle.dumps(results, protocol=4)
    if hasattr(fname, "write"):
        fname.write(content)
        return
    with open(os.fspath(fname), "wb") as file:
        file.write(content)


def load(fname: Any) -> Any:
    """Open results that were saved with their ``save`` method.

    The file is a pickle and can run any code, so it must not come from a stranger.

    Parameters
    ----------
    fname : path or file

    Returns
    -------
    results

    Examples
    --------
    >>> import io, wsurv
    >>> file = io.BytesIO()
    >>> wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().save(file)
    >>> round(wsurv.load(io.BytesIO(file.getvalue())).llf, 3)
    -26.047
    """
    if not hasattr(fname, "read"):
        with open(os.fspath(fname), "rb") as file:
            return load(file)
    try:
        return pickle.load(fname)
    except (pickle.UnpicklingError, EOFError) as error:
        raise DataError(f"This is not a whole file of saved results ({error}).") from error


def reduce(model: Any, results: Any = None) -> tuple[Any, ...]:
    """What pickle stores for a model, or for its results."""
    state = {"format": FORMAT, "model": _model_state(model, model._held is not None)}
    if results is not None:
        state["results"] = _results_state(results)
    return _restore, (encode(state),)


def without_data(model: Any) -> Any:
    """A copy of a model that can predict, and holds no data."""
    factors = model._frame.factors
    bare = {code: Factor.restore(factor.state(False)) for code, factor in factors.items()}
    return _shell(type(model), _model_state(model, False), bare)


def _restore(state: dict[str, Any]) -> Any:
    """Rebuild a saved model or result. Pickles name this function, so it stays for ever."""
    if state["format"] > FORMAT:
        raise DataError(
            f"The file has format {state['format']}, from a newer wsurv. Upgrade wsurv."
        )
    state = decode(state)
    saved = state["model"]
    cls = saved["class"]
    cls = getattr(sys.modules["wsurv"], cls) if isinstance(cls, str) else cls
    factors = {own["expression"]: Factor.restore(own) for own in saved["factors"]}
    model = _rebuild(cls, saved, factors) if "data" in saved else _shell(cls, saved, factors)
    return _rebuild_results(model, state["results"]) if "results" in state else model


_restore.__module__ = "wsurv"


def _design_state(design: Design | ArrayDesign | str) -> Any:
    if isinstance(design, ArrayDesign):
        return {"names": design.names, "constants": design.constants}
    return design if isinstance(design, str) else design.right


def _model_state(model: Any, with_data: bool) -> dict[str, Any]:
    cls = type(model)
    factors = {c: f for d in model._designs.values() for c, f in getattr(d, "factors", {}).items()}
    state = {
        "class": cls.__name__ if cls.__module__.startswith("wsurv.") else cls,
        "formula": model.formula,
        "pandas": model._pandas,
        "factors": [factor.state(with_data) for factor in factors.values()],
    }
    if not with_data:
        public = {k: v for k, v in vars(model).items() if not k.startswith("_") and is_plain(v)}
        return state | {
            "attributes": public,
            "kept": model._kept_state(),
            "response": model.endog_names,
            "offset": model._offset_name,
            "parts": [vars(part) for part in model._parts],
            "designs": {name: _design_state(design) for name, design in model._designs.items()},
        }
    frame, keywords = model._frame, model._saved_keywords()
    per_row = {key: value for key, value in keywords.items() if isinstance(value, Column)}
    return state | {
        "right": _design_state(frame.right),
        "keywords": {key: value for key, value in keywords.items() if key not in per_row},
        "data": {
            "index": frame.index,
            "dropped": frame.dropped,
            "response": (frame.response.values, frame.response.name),
            "columns": frame.columns,
            "keywords": {key: (column.values, column.name) for key, column in per_row.items()},
            "others": {c.name: c.values for key, c in frame.keywords.items() if key not in per_row},
        },
    }


def _rebuild(cls: Any, saved: dict[str, Any], factors: dict[str, Factor]) -> Any:
    data, right = saved["data"], saved["right"]
    index = data["index"]
    source = Source(
        Column(data["response"][0], data["response"][1], index),
        right if isinstance(right, str) else ArrayDesign(**right),
        data["others"] | data["columns"],
        index,
        pandas=saved["pandas"],
        factors=factors,
        dropped=data["dropped"],
    )
    per_row = {key: Column(values, name, index) for key, (values, name) in data["keywords"].items()}
    model = cls(source, None, **saved["keywords"], **per_row)
    model.formula = saved["formula"]
    return model


def _shell(cls: Any, saved: dict[str, Any], factors: dict[str, Factor]) -> Any:
    model = cls.__new__(cls)
    designs = {
        name: Design(own, factors) if isinstance(own, str) else ArrayDesign(**own)
        for name, own in saved["designs"].items()
    }
    parts = [Part(**part) for part in saved["parts"]]
    model._lay_out(parts, designs, saved["offset"], saved["pandas"])
    vars(model).update(saved["attributes"], _held=None, endog=None, exog=None)
    names = list(model._names)
    model.data = SimpleNamespace(
        xnames=names, param_names=names, cov_names=names, ynames=saved["response"]
    )
    model._restore_kept(saved["kept"])
    return model


def _results_state(results: Any) -> dict[str, Any]:
    estimate, own = results._estimate, vars(results)
    bare = results.model._held is None
    names = (*results._saved, *(results._outlive_data if bare else ()))
    return {
        "names": results.model._names,
        **vars(estimate),
        "limits": {name: vars(limit) for name, limit in estimate.limits.items()},
        "settings": results._settings,
        "groups": results._groups,
        "attributes": {name: own[name] for name in names if name in own},
        "patterns": vars(own["_patterns"]) if bare and "_patterns" in own else None,
    }


def _rebuild_results(model: Any, saved: dict[str, Any]) -> Any:
    if saved["names"] != model._names:
        raise DataError(f"The saved parameters {saved['names']} do not match {model._names}.")
    fields = ("point", "root", "information_root", "llf", "converged", "iterations")
    limits = {name: Limit(**limit) for name, limit in saved["limits"].items()}
    estimate = Estimate(**{name: saved[name] for name in fields}, limits=limits)
    results = model.results_class(model, estimate, saved["settings"], saved["groups"])
    vars(results).update(saved["attributes"])
    if saved["patterns"] is not None:
        results._patterns = Cases(**saved["patterns"])
    return results
