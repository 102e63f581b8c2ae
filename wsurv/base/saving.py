"""Saved results: a versioned state of built-in types, rebuilt by `wsurv._restore`.

The state names a model by its public name and rebuilds it through its constructor, so the
package can be rearranged without harm to old files. A change to the state needs a new `FORMAT`,
a migration in `_restore`, and a fixture in tests/saved/.
"""

from __future__ import annotations

import os
import pickle
from types import SimpleNamespace
from typing import Any

from wsurv.base.atomic import write_whole
from wsurv.base.attributes import note_as_ours, of_user, to_save
from wsurv.base.contract import Spec
from wsurv.base.engine import Cases, Estimate, LinearPredictor, PredictorLayout
from wsurv.base.fit import Fit
from wsurv.base.plain_types import decode, encode, is_plain
from wsurv.core.existence import Limit
from wsurv.errors import DataError
from wsurv.formula.columns import Column
from wsurv.formula.design import ArrayDesign, Design
from wsurv.formula.factors import Factor
from wsurv.formula.service import Service
from wsurv.formula.source import Source
from wsurv.inference.posterior import Posterior
from wsurv.journal import attach, journal_of

#: Format 2 adds a posterior, and 3 a user's attributes, offsets in formulas, and the named blocks
#: and settings of a fit of claims or of totals. A state is written in the oldest format that can
#: hold it, so that older versions open it.
FORMAT = 3
#: The most covariate patterns that outlive `remove_data`.
_KEPT_PATTERNS = 1000
#: The classes and functions that a pickle may name, which `wsurv.pickles` lists.
NAMED: dict[str, Any] = {}


def save(results: Any, fname: Any) -> None:
    """Write results to a path or an open file."""
    content = pickle.dumps(results, protocol=4)
    if hasattr(fname, "write"):
        fname.write(content)
    else:
        write_whole(fname, content)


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
    except AttributeError as error:
        error.add_note("A class of your own must be defined or importable before it is loaded.")
        raise


def reduce(spec: Spec, fit: Fit | None = None, attributes: Any = None) -> tuple[Any, ...]:
    """What pickle stores for a model, or for its results with these `attributes`."""
    version = 1 if fit is None else max(spec.format, 1 if fit.posterior is None else 2)
    model = _model_state(spec, spec.has_data)
    state = {"format": max(version, 3 if model["user"] or spec.offsets else 1), "model": model}
    if fit is not None:
        state["results"] = _results_state(fit, attributes)
    return _restore, (encode(state),)


def reduce_object(item: Any) -> tuple[Any, ...]:
    """What pickle stores for any other object of ours: its class's name and its attributes."""
    args = item.args if isinstance(item, Exception) else item if isinstance(item, tuple) else ()
    state = {"format": 1, "object": type(item).__name__, "args": tuple(args)}
    return _restore, (state,), item.__getstate__()


def without_data(spec: Spec) -> Any:
    """A copy of a model that can predict, and holds no data."""
    factors = {
        code: Factor.restore(factor.state(False)) for code, factor in spec.frame.factors.items()
    }
    bare = _shell(type(spec.model), _model_state(spec, False), factors)
    bare.fingerprint = spec.fingerprint
    if len(spec.patterns) <= _KEPT_PATTERNS:
        bare.patterns = spec.patterns
    return bare.model


def _restore(state: dict[str, Any]) -> Any:
    """Rebuild a saved model or result. Pickles name this function, so it stays for ever."""
    if state["format"] > FORMAT:
        raise DataError(
            f"The file has format {state['format']}, from a newer wsurv. Upgrade wsurv."
        )
    if "object" in state:
        return NAMED[state["object"]].__new__(NAMED[state["object"]], *state["args"])
    state = decode(state)
    saved = state["model"]
    cls = saved["class"]
    cls = NAMED[cls] if isinstance(cls, str) else cls
    factors = {factor["expression"]: Factor.restore(factor) for factor in saved["factors"]}
    spec = (_rebuild if "data" in saved else _shell)(cls, saved, factors)
    return _rebuild_results(spec, state["results"]) if "results" in state else spec.model


_restore.__module__ = "wsurv"


def _design_state(design: Design | ArrayDesign | str) -> Any:
    if isinstance(design, ArrayDesign):
        return {"names": design.names, "constants": design.constants}
    return design if isinstance(design, str) else design.right


def _model_state(spec: Spec, with_data: bool) -> dict[str, Any]:
    model, cls = spec.model, type(spec.model)
    factors = {c: f for d in spec.designs.values() for c, f in getattr(d, "factors", {}).items()}
    state = {
        "class": cls.__name__ if cls.__module__.startswith("wsurv.") else cls,
        "formula": model.formula,
        "pandas": spec.pandas,
        "user": to_save(model, with_data),
        "factors": [factor.state(with_data) for factor in factors.values()],
    }
    if not with_data:
        public = {k: v for k, v in vars(model).items() if not k.startswith("_") and is_plain(v)}
        return state | {
            "attributes": {k: v for k, v in public.items() if k not in of_user(model)},
            "kept": spec.kept(),
            "response": model.endog_names,
            "offset": spec.offset_name,
            "parts": [vars(predictor) for predictor in spec.linear_predictors],
            "designs": {name: _design_state(design) for name, design in spec.designs.items()},
        }
    frame, keywords = spec.frame, spec.keywords
    per_row = {key: value for key, value in keywords.items() if isinstance(value, Column)}
    return state | {
        "right": _design_state(frame.right),
        "journal": journal_of(model),
        "keywords": {key: value for key, value in keywords.items() if key not in per_row},
        "data": {
            "index": frame.index,
            "dropped": frame.dropped,
            "service": vars(frame.service),
            "response": (frame.response.values, frame.response.name),
            "columns": frame.columns,
            "keywords": {key: (column.values, column.name) for key, column in per_row.items()},
            "others": {c.name: c.values for key, c in frame.keywords.items() if key not in per_row},
        },
    }


def _rebuild(cls: Any, saved: dict[str, Any], factors: dict[str, Factor]) -> Spec:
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
        service=Service(**data.get("service", {})),
    )
    per_row = {key: Column(values, name, index) for key, (values, name) in data["keywords"].items()}
    model = cls(source, None, **saved["keywords"], **per_row)
    vars(model).update(saved.get("user", {}), formula=saved["formula"])
    attach(model, saved.get("journal"))
    return model._spec


def _shell(cls: Any, saved: dict[str, Any], factors: dict[str, Factor]) -> Spec:
    model, kind = cls.__new__(cls), cls._spec_class
    designs = {
        name: Design(design, factors) if isinstance(design, str) else ArrayDesign(**design)
        for name, design in saved["designs"].items()
    }
    linear_predictors = [LinearPredictor(**predictor) for predictor in saved["parts"]]
    spec = kind.__new__(kind)
    PredictorLayout.__init__(spec, linear_predictors, designs, saved["offset"], saved["pandas"])
    spec.model = model
    vars(model).update(saved["attributes"], _spec=spec, endog=None, exog=None)
    names = list(spec.names)
    model.data = SimpleNamespace(
        xnames=names, param_names=names, cov_names=names, ynames=saved["response"]
    )
    spec.restore(saved["kept"])
    note_as_ours(model)
    vars(model).update(saved.get("user", {}))
    return spec


def _results_state(fit: Fit, attributes: dict[str, Any]) -> dict[str, Any]:
    spec, estimate, bare = fit.spec, fit.estimate, not fit.spec.has_data
    return {
        "names": spec.names,
        **vars(estimate),
        "limits": {name: vars(limit) for name, limit in estimate.limits.items()},
        "posterior": estimate.posterior and vars(estimate.posterior),
        "settings": fit.settings,
        "groups": fit.groups,
        "attributes": attributes | ({"_fingerprint": spec.fingerprint} if bare else {}),
        "patterns": vars(spec.patterns) if bare and "patterns" in vars(spec) else None,
    }


def _rebuild_results(spec: Spec, saved: dict[str, Any]) -> Any:
    if saved["names"] != spec.names:
        raise DataError(f"The saved parameters {saved['names']} do not match {spec.names}.")
    fields = ("point", "root", "information_root", "llf", "converged", "iterations")
    limits = {name: Limit(**limit) for name, limit in saved["limits"].items()}
    posterior = Posterior(**saved["posterior"]) if saved.get("posterior") else None
    estimate = Estimate(
        **{name: saved[name] for name in fields}, limits=limits, posterior=posterior
    )
    results = spec.model.results_class(spec.model, estimate, saved["settings"], saved["groups"])
    if not spec.has_data:
        spec.fingerprint = saved["attributes"].pop("_fingerprint")
    vars(results).update(saved["attributes"])
    if saved["patterns"] is not None:
        spec.patterns = Cases(**saved["patterns"])
    return results
