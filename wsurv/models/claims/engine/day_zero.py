"""A mixture whose first component is the units that are dead on arrival.

The records count whole days, so the likelihood is level along such a component's scale and shape,
and the search cannot end there. A prior holds those two, and the claims decide only its share.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.blocks import Blocks, Parameters
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.settings import DayZeroSettings

#: A mixture's predictors of its first component, and those that lead from it to the others.
_FIRST = {"location": "shift_", "log_sigma": "spread_"}


def day_zero_start(
    exposure: Exposure, matrices: Mapping[str, Array], starts: Sequence[Array]
) -> Array | None:
    """Such a start of the block ``life``; None for another life, or too few claims of age 0.

    `matrices` are the designs of its predictors, and `starts` its ordinary starts.
    """
    claims, settings = exposure.records.claims, exposure.settings.day_zero
    dead = claims.count[claims.failed == exposure.starts.born].sum()
    if "mix_2" not in matrices or dead < settings.least_claims:
        return None
    columns = Blocks.of({name: matrix.shape[1] for name, matrix in matrices.items()})

    def values(start: Array, name: str) -> Array:
        return matrices[name] @ start[columns[name]]

    start = min(starts, key=lambda start: values(start, "location").mean()).copy()
    moves: dict[str, float] = {}
    for name, leading in _FIRST.items():
        if name in matrices:
            move = getattr(settings, name) - values(start, name).mean()
            moves |= {name: move} | {n: -move for n in matrices if n.startswith(leading)}
    mixes = [name for name in matrices if name.startswith("mix_")]
    odds = special.logsumexp([values(start, name).mean() for name in mixes])
    share = dead / (exposure.records.units.count.sum() + dead)
    for name, move in (moves | dict.fromkeys(mixes, -special.logit(share) - odds)).items():
        constant = np.full(len(matrices[name]), move)
        start[columns[name]] += np.linalg.lstsq(matrices[name], constant, rcond=None)[0]
    return start


def day_zero_prior(
    matrices: Mapping[str, Array], columns: Blocks, settings: DayZeroSettings
) -> Parameters:
    """The block ``life``, with the prior on the mean pattern's first component."""
    held = [name for name in _FIRST if matrices[name].size]
    root = np.array([columns.join({name: matrices[name].mean(axis=0)}) for name in held])
    target = np.array([getattr(settings, name) for name in held])
    return Parameters(np.zeros(columns.size), root / settings.sd, target / settings.sd)
