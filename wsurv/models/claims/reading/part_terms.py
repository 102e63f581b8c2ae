"""`part_formulas`: terms of the log of life that act on one part alone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.design import Design, right_side
from wsurv.formula.factors import Factor
from wsurv.formula.frame import ModelFrame, suggest
from wsurv.formula.source import Source

#: The name of the linear predictor that holds a part's terms.
TERMS = "terms[{}]"


class PartDesign(Design):
    """A formula's design without its intercept, for which the part has its level."""

    def __init__(self, right: str, factors: Mapping[str, Factor]) -> None:
        super().__init__(right, factors)
        self._recipes, self.names = self._recipes[1:], self.names[1:]
        self.places = {name: place - 1 for name, place in self.places.items()}

    @property
    def terms(self) -> dict[str, slice]:
        return {
            name: slice(s.start - 1, s.stop - 1) for name, s in super().terms.items() if s.start
        }


def read_part_formulas(formulas: Any) -> dict[Any, str]:
    """The right side of each part's formula."""
    if formulas is None:
        return {}
    if not isinstance(formulas, Mapping):
        raise DataError("part_formulas must be a dict by part, such as {'motor': '~ redesigned'}.")
    return {part: right_side(text, f"part_formulas[{part!r}]") for part, text in formulas.items()}


def part_frame(
    source: Source, formulas: Any, parts: list[Any] | None, weight: Any
) -> tuple[list[Any], ModelFrame | None]:
    """The parts that have terms of their own, and a frame of those terms."""
    rights = read_part_formulas(formulas)
    if not rights:
        return [], None
    if parts is None:
        raise DataError("part_formulas needs part=, the claims' column of parts.")
    for part in (part for part in rights if part not in parts):
        hint = suggest(str(part), parts) or f" The parts are {parts[:12]}."
        raise DataError(f"part_formulas has {part!r}, which no claim names.{hint}")
    if len(parts) == 1:
        raise DataError(f"All the claims are of {parts[0]!r}, so put its terms in the formula.")
    chosen = [part for part in parts if part in rights]
    rights = {TERMS.format(part): rights[part] for part in chosen}
    frame = ModelFrame(source, {"freq_weights": weight}, rights, missing=None)
    frame.refuse_offsets(rights)
    for part, (name, right) in zip(chosen, rights.items(), strict=True):
        if frame.designs[name].names[:1] != ["Intercept"] or frame.designs[name].uniform:
            raise DataError(
                f"part_formulas[{part!r}] must have a term, and keep its intercept, as "
                "'~ redesigned' does."
            )
        frame.designs[name] = PartDesign(right, frame.factors)
        frame.matrices[name] = frame.matrices[name][:, 1:]
    return chosen, frame


def check_rank(location: Array, terms: Mapping[Any, Array], n_parts: int) -> None:
    """Refuse terms that the claims cannot tell apart. The designs are (pattern, term)."""
    blocks = [np.column_stack([np.ones(len(location)), matrix]) for matrix in terms.values()]
    for part, block in zip(terms, blocks, strict=True):
        if _rank(block) < block.shape[1]:
            raise DataError(
                f"A term of part_formulas[{part!r}] is the same for all units, or follows from its "
                "other terms. Leave it out."
            )
    if len(terms) == n_parts:
        varying = location[:, np.ptp(location, axis=0) > 0]
        whole = np.hstack([np.tile(varying, (n_parts, 1)), linalg.block_diag(*blocks)])
        # Dummies for all the levels of a factor add up to the parts' intercepts.
        has_constant = _rank(varying) == _rank(np.c_[varying, blocks[0][:, 0]])
        if _rank(whole) < whole.shape[1] - has_constant:
            raise DataError(
                "A term is in the formula and in part_formulas for every part, so its effects "
                "cannot be told apart. Leave it out of the formula, or out of one part's."
            )


def _rank(matrix: Array) -> int:
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)
    return int(np.linalg.matrix_rank(scaled)) if matrix.size else 0


def unclaimed(terms: Array, claimed: Array) -> tuple[Array, int]:
    """The patterns at which a part's terms are free for lack of claims, and their rank."""
    design = np.column_stack([np.ones(len(terms)), terms / np.abs(terms).max(axis=0)])
    free = linalg.null_space(design[claimed])
    return np.abs(design @ free).sum(axis=1) > 1e-8, free.shape[1]
