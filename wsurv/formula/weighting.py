"""patsy's transforms, such as `center` and `bs`, fitted to rows that stand for many units."""

from __future__ import annotations

from typing import Any

import numpy as np
import patsy

from wsurv.core.numerics import Array

#: The most units from which a spline's knots are placed. More are thinned in proportion.
_MOST = 1_000_000


class Counted:
    """Stands in for a transform while it learns, and has it count each row `weight` times."""

    def __init__(self, learner: Any, weight: Array) -> None:
        self.learner, self.weight, self.transform = learner, weight, learner.transform

    def memorize_chunk(self, *args: Any, **keywords: Any) -> None:
        """Take in the data, as patsy's protocol has it."""
        transform, size, total = self.learner, len(self.weight), self.weight.sum()
        x = np.asarray(args[0] if args else keywords["x"]).reshape(size, -1)
        if isinstance(transform, patsy.state.Center):
            vars(transform).update(_sum=self.weight @ x, _count=total)
        elif isinstance(transform, patsy.state.Standardize):
            mean = self.weight @ x / total
            squares = self.weight @ (x - mean) ** 2
            vars(transform).update(current_n=total, current_mean=mean, current_M2=squares)
        else:
            rows = self._expanded(x[:, 0])
            args = tuple(np.asarray(a)[rows] if np.shape(a)[:1] == (size,) else a for a in args)
            named = {key: x[rows, 0] if key == "x" else value for key, value in keywords.items()}
            transform.memorize_chunk(*args, **named)

    def _expanded(self, x: Array) -> Array:
        """Each row's position, as often as it counts."""
        weight, total = self.weight, self.weight.sum()
        whole = (np.rint(weight) == weight).all()
        units = min(total if whole else 100 * len(x), max(_MOST, 2 * len(x)))
        order = np.argsort(x, kind="stable")
        rows = order.repeat(
            np.diff(np.rint(weight[order].cumsum() * units / total), prepend=0).astype(int)
        )
        # A spline has no value beyond the rows that it learnt from.
        return np.r_[rows, order[[end for end in (0, -1) if x[order[end]] != x[rows[end]]]]]
