"""A solution as plain data: its settings, its bins and its named blocks. Loading fits nothing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from wsurv.errors import DataError, warn
from wsurv.models.claims.engine.likelihood import ClaimsLikelihood
from wsurv.models.claims.engine.penalized import PenalizedLikelihood, maximize
from wsurv.models.claims.engine.settings import Settings
from wsurv.models.claims.engine.solution import Alternative, Solution

#: What a saved fit had for each setting that it does not name. Formats 1 and 2 name none, and their
#: bins follow from these. No entry may ever change.
FIRST_SETTINGS: dict[str, dict[str, Any]] = {
    "waits": {
        "bins": 14,
        "per_bin": 25,
        "tail_cuts": (3.0, 9.0, 27.0),
        "per_tail": 8,
        "spike_share": 40,
        "spike_least": 4,
        "spike_ratio": 3,
        "step_sd": 0.5,
        "last_sd": 2.0,
        "registered_sd": 5.0,
        "chart_means": (5.0, 240.0, 24),
        "chart_shapes": (1.5, 3.0, 6.0),
        "chart_powers": (0.25, 6.0, 60),
        "chart_sd": 0.02,
    },
    "usage": {
        "youngest_reading": 5,
        "nominal_reach": 400,
        "furthest_reach": 12,
        "readings_for_wear": 5,
        "per_class": 10,
        "classes": (10, 7),
        "wear_quantiles": (0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.82, 0.92, 0.98),
        "wear_spacing": 1.1,
    },
    "grid": {
        "nodes": 100,
        "exact_rows": 3000,
        "thinning_power": 0.3,
        "most_thinning": 2.5,
        "growth": 1.5,
        "last_days": (3, 8, 16, 45),
        "leaving_step": 14,
        "term_bands": 20,
        "far_lags": 20,
        "period_points": 6,
        "exact_patterns": 100,
        "clusters": 16,
        "clusters_per_level": 4,
    },
    "fit": {
        "rough_step": 0.3,
        "final_step": 1e-14,
        "small_step": 1e-06,
        "rounds": 8,
        "slow_steps": 6,
        "vague_share": 0.03,
        "predictor_step": 0.0001,
        "curvature_step": 0.001,
        "pseudo_claims": 0.5,
        "season_decay": 1.5,
    },
    "projection": {
        "tail": 0.0001,
        "longest_wait": 1830,
        "leaving_window": 365,
        "nodes": 60,
        "node_days": 12,
        "exact_spells": 500,
        "plan_days": 6,
        "step": 1e-05,
        "tail_draws": (200, 100),
        "pairs": (2000, 50000),
        "pooled_claims": 5,
    },
}


def to_plain(solution: Solution) -> dict[str, Any]:
    """What `restore` needs."""
    alternative = solution.alternative
    return _point_of(solution) | {
        "settings": asdict(solution.exposure.settings),
        "bins": solution.likelihood.bins,
        "alternative": alternative and (alternative.chance, _point_of(alternative.solution)),
    }


def _point_of(solution: Solution) -> dict[str, Any]:
    problem, optimum = solution.problem, solution.optimum
    return {
        "free": problem.blocks.split(optimum.free),
        "shift": solution.likelihood.blocks.split(problem.shift),
        "scales": solution.sizes,
        "errors": dict(solution.size_errors),
        "value": float(optimum.value),
    }


def settings_of(plain: Mapping[str, Any]) -> Settings:
    """The settings that a fit was made with."""
    saved, sections = plain.get("settings", {}), {}
    for section in fields(Settings):
        values = FIRST_SETTINGS[section.name] | saved.get(section.name, {})
        kind: Any = type(section.default)
        sections[section.name] = kind(**{field.name: values[field.name] for field in fields(kind)})
    return Settings(**sections)


def restore(likelihood: ClaimsLikelihood, plain: Mapping[str, Any]) -> Solution:
    """The solution, on a likelihood that was built with its settings and bins."""
    solution = _solution_at(likelihood, plain)
    alternative = None
    if plain.get("alternative"):
        chance, point = plain["alternative"]
        alternative = Alternative(chance, _solution_at(likelihood, point))
    elif plain.get("doubt"):
        # Format 2 has only the sizes of that fit, and found its point whenever it was needed.
        chance, sizes, errors = plain["doubt"]
        start = solution.problem.resized(solution.optimum.free, sizes)
        optimum = maximize(start, likelihood.exposure.settings.fit.small_step)[0]
        alternative = Alternative(chance, Solution(optimum, errors))
    return Solution(solution.optimum, solution.size_errors, alternative=alternative)


def _solution_at(likelihood: ClaimsLikelihood, plain: Mapping[str, Any]) -> Solution:
    def vector(saved: Any, blocks: Any) -> Any:
        # Formats 1 and 2 hold the same blocks end to end, without their names.
        if not isinstance(saved, Mapping) and len(saved) == blocks.size:
            return saved
        if isinstance(saved, Mapping) and all(
            blocks.sizes.get(name) == len(values) for name, values in saved.items()
        ):
            return blocks.join(saved)
        raise DataError(
            "The saved parameters do not fit the saved records, so the file is damaged. Open it "
            "with the release of wsurv that saved it, or fit the records again."
        )

    shift = vector(plain["shift"], likelihood.blocks)
    problem = PenalizedLikelihood(likelihood, plain["scales"], shift)
    optimum = problem.at(vector(plain["free"], problem.blocks))
    if not abs(optimum.value - plain["value"]) < 1e-3:
        warn(
            f"The saved fit had a log-likelihood of {plain['value']:,.3f}, and its parameters now "
            f"give {optimum.value:,.3f}. Its forecasts may differ from those that it first gave."
        )
    return Solution(optimum, plain["errors"])
