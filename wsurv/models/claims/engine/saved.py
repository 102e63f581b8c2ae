"""A solution as plain data: its settings, its bins and its named blocks. Loading fits nothing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from wsurv.core.numerics import Array
from wsurv.errors import DataError, warn
from wsurv.inference.effects.levels import LevelFactors
from wsurv.models.claims.engine.blocks import Blocks
from wsurv.models.claims.engine.likelihood import ClaimsLikelihood
from wsurv.models.claims.engine.penalized import PenalizedLikelihood, maximize
from wsurv.models.claims.engine.settings import Settings
from wsurv.models.claims.engine.solution import Selected, Solution

#: What a saved fit had for each setting that it uses and does not name. Formats 1 and 2 name none,
#: and their bins follow from these. No entry may ever change.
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
        "median_of_units": False,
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
        "centred_days": 0,
        "exact_patterns": 100,
        "clusters": 16,
        "clusters_per_level": 4,
    },
    "fit": {
        "rough_step": 0.3,
        "final_step": 1e-14,
        "small_step": 1e-06,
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
        "linear_backlog": False,
    },
}


def to_plain(solution: Solution) -> dict[str, Any]:
    """What `restore` needs; and under ``life``, what the life quantities need without the data."""
    problem, optimum, lives = solution.problem, solution.optimum, solution.likelihood.lives
    size = lives.blocks["wear"].start
    return {
        "settings": {
            section: {name: tuple(v) if isinstance(v, tuple) else v for name, v in values.items()}
            for section, values in asdict(solution.exposure.settings).items()
        },
        "bins": solution.likelihood.bins,
        "free": problem.blocks.split(optimum.free),
        "shift": solution.likelihood.blocks.split(problem.shift),
        "sizes": problem.sizes,
        "means": {name: problem.means[problem.blocks[name]] for name in problem.sizes},
        "draws": {name: _sparse(sizes) for name, sizes in solution.draws.items()},
        "levels": {column: tuple(factors) for column, factors in solution.levels.items()},
        "value": float(optimum.value),
        "integration": float(solution.integration),
        "life": (solution.point[:size], np.linalg.cholesky(solution.of_life(size)[1])),
    }


def _sparse(sizes: Array) -> tuple[tuple[int, ...], Array, Array]:
    """The shape, and the places and values of the sizes that are not 0. Jumps are rare."""
    return sizes.shape, np.flatnonzero(sizes), sizes[sizes > 0]


def settings_of(plain: Mapping[str, Any]) -> Settings:
    """The settings that a fit was made with."""
    saved, sections = plain.get("settings", {}), asdict(Settings())
    for name, defaults in vars(Settings()).items():
        values = FIRST_SETTINGS.get(name, {}) | saved.get(name, {})
        sections[name] = replace(defaults, **values)
    return Settings(**sections)


def restore(likelihood: ClaimsLikelihood, plain: Mapping[str, Any]) -> Solution:
    """The solution, on a likelihood that was built with its settings and bins."""
    sizes = plain["sizes"] if "sizes" in plain else plain["scales"]
    shift = _vector(plain["shift"], likelihood.blocks)
    problem = PenalizedLikelihood(likelihood, sizes, shift, plain.get("means"))
    optimum = problem.at(_vector(plain["free"], problem.blocks))
    if not abs(optimum.value - plain["value"]) < 1e-3:
        warn(
            f"The saved fit had a log-likelihood of {plain['value']:,.3f}, and its parameters now "
            f"give {optimum.value:,.3f}. Its forecasts may differ from those that it first gave."
        )
    if "draws" in plain:
        draws = {name: np.zeros(shape) for name, (shape, _, _) in plain["draws"].items()}
        for name, (_, places, values) in plain["draws"].items():
            draws[name].flat[places] = values
        levels = {column: LevelFactors(*f) for column, f in plain.get("levels", {}).items()}
        return Solution(optimum, draws, integration=plain["integration"], levels=levels)
    selected = Selected(plain["errors"])
    if plain.get("doubt"):
        # Format 2 has only the sizes of that fit, and found its point whenever it was needed.
        chance, sizes, errors = plain["doubt"]
        start = problem.resized(optimum.free, sizes)
        drifting = maximize(start, likelihood.exposure.settings.fit.small_step)[0]
        selected = Selected(plain["errors"], chance, Solution(drifting, {}, 0, Selected(errors)))
    latent = optimum.information[np.ix_(problem.latent, problem.latent)]
    return Solution(optimum, {}, 0, selected, -np.linalg.slogdet(latent)[1] / 2)


def _vector(saved: Any, blocks: Blocks) -> Array:
    """Named blocks as one vector. Formats 1 and 2 hold them end to end, without their names."""
    if isinstance(saved, Mapping):
        if all(blocks.sizes.get(name) == len(values) for name, values in saved.items()):
            return blocks.join(saved)
    elif len(saved) == blocks.size:
        return saved
    raise DataError(
        "The saved parameters do not fit the saved records, so the file is damaged. Open it with "
        "the release of wsurv that saved it, or fit the records again."
    )
