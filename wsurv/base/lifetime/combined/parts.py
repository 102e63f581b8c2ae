"""The parts of a system, each one life, and the tree in which they are joined."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from wsurv.base.engine import Cases
from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.base.plain_types import decode, encode
from wsurv.errors import DataError


@dataclass(frozen=True, eq=False)
class Part:
    """Fitted results with one row of `cases` and the keywords `which`, or a SciPy distribution."""

    source: Any
    cases: Cases | None = None
    which: dict[str, Any] | None = None
    name: str = ""
    depth = 0

    @property
    def fit(self) -> Any:
        """The fit whose parameters cover the whole life; None for a SciPy distribution."""
        return None if self.cases is None else self.source._fit.for_life

    @property
    def failures(self) -> float:
        """The failures at this level if it has any, or else in the whole fit; inf if unknown."""
        if self.cases is None or not (spec := self.fit.spec).has_data:
            return np.inf
        rows, here = spec.cases(), np.ones(spec.frame.size, bool)
        for name, values in self.cases.columns.items() if spec.few_patterns() else ():
            here &= np.asarray(rows.columns[name] == np.asarray(values)[0])
        failed = spec.weight * spec.failed
        return spec.failures() * (failed[here].sum() / failed.sum() if failed[here].any() else 1.0)

    def parts(self) -> Iterator[Part]:
        """This part alone."""
        yield self

    def state(self) -> dict[str, Any]:
        """What a pickle holds. A fit that several parts share is pickled once."""
        return vars(self) | {"cases": None if self.cases is None else encode(vars(self.cases))}


@dataclass(frozen=True, eq=False)
class Assembly:
    """Members that work together while `needed` of them do."""

    members: tuple[Part | Assembly, ...]
    needed: int
    name: str = ""

    def parts(self) -> Iterator[Part]:
        """The parts at all depths, from left to right."""
        for member in self.members:
            yield from member.parts()

    def state(self) -> dict[str, Any]:
        """What a pickle holds."""
        return vars(self) | {"members": [member.state() for member in self.members]}

    @property
    def depth(self) -> int:
        """The number of levels of assemblies."""
        return 1 + max(member.depth for member in self.members)

    @property
    def kind(self) -> str:
        """The arrangement in words."""
        size = len(self.members)
        if self.needed == size:
            return f"{size} in series"
        return f"{size} in parallel" if self.needed == 1 else f"{self.needed} out of {size}"


def restored(state: dict[str, Any]) -> Part | Assembly:
    """The tree with this `state`."""
    if "members" in state:
        return Assembly(tuple(map(restored, state["members"])), state["needed"], state["name"])
    cases = None if state["cases"] is None else Cases(**decode(state["cases"]))
    return Part(state["source"], cases, state["which"], state["name"])


def fitted_part(results: Any, fit: LifetimeFit, exog: Any, which: dict[str, Any]) -> Part:
    """One level of a fit, checked."""
    cases = fit.cases(exog)
    if len(cases) != 1:
        example = {
            name: np.asarray(values)[:1].tolist()[0] for name, values in cases.columns.items()
        }
        raise DataError(
            f"A life is one row of covariates, and there are {len(cases):,}. Choose one, as in "
            f"res.at({example})."
        )
    fit.spec.maker(**which)
    if not (fit.estimate.converged and np.isfinite(fit.root).all()):
        raise DataError("A life needs a fit that has converged.")
    predictors = fit.predictors(cases)
    if predictors.infinite.any() or any(np.isnan(v).any() for v in predictors.drift.values()):
        raise DataError(
            f"At {cases.describe(0) or 'these data'} a parameter has no finite estimate, as when "
            "nothing has failed, so its error cannot be carried along. Use fit_bayes with a prior, "
            "or a simpler model, or give a bound as a SciPy distribution, such as "
            "stats.weibull_min(shape, scale=eta_lower)."
        )
    chosen = [f"{key} = {value}" for key, value in which.items()]
    return Part(results, cases, which, ", ".join(filter(None, [cases.describe(0), *chosen])))


def datasheet_part(distribution: Any) -> Part:
    """A frozen SciPy distribution, checked."""
    if not isinstance(getattr(distribution, "dist", None), stats.rv_continuous):
        hint = " A repair process has no single life." * hasattr(distribution, "expected_claims")
        raise DataError(
            "A life must be what fit() returns for a life model, a level of it from res.at(), a "
            "system, or a frozen continuous SciPy distribution such as stats.expon(scale=5e4); "
            f"got {type(distribution).__name__}.{hint}"
        )
    median = distribution.median()
    if np.size(median) != 1 or np.isnan(median):
        raise DataError(
            "A SciPy distribution must have one valid number for each parameter, and "
            f"{distribution.dist.name} has {(*distribution.args, *distribution.kwds.values())}."
        )
    return Part(distribution)


def part_names(node: Part | Assembly) -> list[str]:
    """A different name for each part, behind the names of the assemblies that hold it."""

    def paths(node: Part | Assembly, outer: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
        if isinstance(node, Part):
            yield (*outer, node.name)
        else:
            for member in node.members:
                yield from paths(member, (*outer, node.name))

    names = [
        " / ".join(filter(None, (*path[:-1], path[-1] or f"part {k}")))
        for k, path in enumerate(paths(node, ()), start=1)
    ]
    return [
        f"{name} ({names[: k + 1].count(name)})" if names.count(name) > 1 else name
        for k, name in enumerate(names)
    ]
