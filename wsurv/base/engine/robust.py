"""Units and clusters as the independent things: sandwich covariances and resampling schemes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from wsurv.base.engine.no_failures import name_levels
from wsurv.base.engine.problem import Estimate, Problem
from wsurv.core.numerics import Array
from wsurv.errors import DataError, name_rows, warn
from wsurv.formula.columns import code, empty
from wsurv.formula.frame import ModelFrame
from wsurv.inference.bootstrap import Scheme, resample_counts
from wsurv.records.columns import check_spelling


class Covariance(NamedTuple):
    """A covariance, as `root @ root.T`. `groups` numbers each row's cluster, of so many."""

    root: Array
    name: str
    description: str
    groups: Array | None = None
    clusters: float = 0


def sandwich(estimate: Estimate, meat: Array) -> Array:
    """The root of a sandwich, from the score's variance along `estimate.information_root`."""
    if not np.isfinite(meat).all():
        return estimate.information_root * np.nan
    values, vectors = np.linalg.eigh(meat)
    return estimate.information_root @ (vectors * np.sqrt(np.maximum(values, 0.0)))


def row_scores(problem: Problem, estimate: Estimate, use: str = "A robust covariance") -> Array:
    """The weighted scores (rows, coordinates), along the columns of `information_root`."""
    need_rows(problem, use)
    likelihood = problem.on(None, problem.layout.weight)
    scores = likelihood.by_row(problem.inverse @ estimate.point)[1]
    return scores @ (problem.inverse @ estimate.information_root)


def per_unit(scores: Array, weight: Array) -> Array:
    """The scores of one unit of each row, from those of all its units."""
    return scores / np.where(weight > 0, weight, 1.0)[:, None]


def unit_meat(problem: Problem, estimate: Estimate) -> Array:
    """The sum of the outer products of the units' scores; a row may stand for many units."""
    scores = row_scores(problem, estimate)
    return scores.T @ per_unit(scores, problem.layout.weight)


def need_rows(problem: Problem, what: str) -> None:
    """Refuse a likelihood that a user has replaced, since it cannot be split into rows."""
    if problem.loglike is not None:
        raise DataError(f"{what} is not available for a model that overrides its log-likelihood.")


def by_group(scores: Array, groups: Array) -> Array:
    """Sum the rows of each group."""
    sums = [np.bincount(groups, column) for column in scores.T]
    return np.reshape(sums, (scores.shape[1], groups.max() + 1)).T


def ordinary(estimate: Estimate) -> Covariance:
    """The covariance that takes the likelihood to be right."""
    return Covariance(estimate.root, "nonrobust", "The inverse of the observed information.")


def covariance(
    problem: Problem, estimate: Estimate, cov_type: str, cov_kwds: Mapping[str, Any], units: float
) -> Covariance:
    """The covariance that `fit(cov_type=, cov_kwds=)` asks for, of so many `units`."""
    kind = str(cov_type).lower()
    allowed = {"nonrobust": set(), "hc0": set(), "cluster": {"groups", "use_correction"}}
    if kind not in allowed:
        raise DataError(f"cov_type must be 'nonrobust', 'HC0' or 'cluster', not {cov_type!r}.")
    if extra := cov_kwds.keys() - allowed[kind] - {"df_correction"}:
        raise DataError(f"cov_type={cov_type!r} takes no cov_kwds {sorted(extra)}.")
    if kind == "nonrobust":
        return ordinary(estimate)
    if kind == "hc0":
        root = sandwich(estimate, unit_meat(problem, estimate))
        _warn_of_lone_levels(problem, None)
        return Covariance(root, "HC0", "Standard errors are robust (HC0).")
    scores, weight = row_scores(problem, estimate), problem.layout.weight
    groups = read_groups(problem.layout.frame, cov_kwds.get("groups"))
    count = np.count_nonzero(np.bincount(groups, weight))
    if count < 2:
        raise DataError("A cluster covariance needs at least two groups.")
    if count <= scores.shape[1]:
        warn(
            f"{count} clusters are too few for {scores.shape[1]} parameters; the errors run small."
        )
    else:
        _warn_of_lone_levels(problem, groups)
    sums = by_group(scores, groups)
    meat = sums.T @ sums
    if cov_kwds.get("use_correction", True):
        if units <= len(estimate.point):
            raise DataError(
                f"The counts add up to {units:g} units, too few to correct the errors of "
                f"{len(estimate.point)} parameters. Give freq_weights as counts of units, or add "
                "'use_correction': False to cov_kwds."
            )
        meat *= count / (count - 1) * (units - 1) / (units - len(estimate.point))
    description = f"Standard errors are robust to correlation within {count:,} clusters."
    return Covariance(sandwich(estimate, meat), "cluster", description, groups, int(count))


def _warn_of_lone_levels(problem: Problem, groups: Array | None) -> None:
    """An effect that rests on one cluster, or unit, fits it exactly: its scores show no error."""
    layout, sample = problem.layout, problem.sample
    for predictor in (p for p in layout.linear_predictors if not layout.is_common(p)):
        matrix, used = layout.matrix(predictor), sample.used
        if predictor.name in problem.limits:
            used = used & (problem.limits[predictor.name].drift(matrix) == 0)
        rows = np.flatnonzero(used)
        white = matrix[rows] @ sample.bases[predictor.name]
        sizes, axes = np.linalg.eigh(white.T @ white)
        seen = sizes > 1e-12 * sizes.max(initial=0.0)
        white = white @ (axes[:, seen] / np.sqrt(sizes[seen]))
        cluster = rows if groups is None else groups[rows]
        leverage = np.bincount(cluster, np.square(white).sum(axis=1))
        for group in np.flatnonzero(leverage > 1 - 1e-8):
            if groups is None and layout.weight[group] > 1:
                continue
            left, shares, _ = np.linalg.svd(white[cluster == group], full_matrices=False)
            if shares[0] > 1 - 1e-8:
                lone = rows[cluster == group][np.abs(left[:, shares > 1 - 1e-8]).max(axis=1) > 1e-6]
                where = name_levels(sample, predictor, lone) or name_rows(layout.frame.index[lone])
                what = "unit" if groups is None else "cluster"
                warn(
                    f"The estimate for {where} rests on one {what}, so its robust standard error "
                    "is far too small. Merge that level with another, or judge it by a fit "
                    "without cov_type."
                )
                return


def read_groups(frame: ModelFrame, groups: Any) -> Array:
    """Number the clusters. They may be given for the rows used, or for all the data's rows."""
    if groups is None:
        raise DataError("cov_type='cluster' needs cov_kwds={'groups': <a column>}.")
    column = frame.find(groups, "groups")
    column.refuse(empty(column.values), "is empty", "Every row needs a cluster.")
    codes, labels = code(column.values)
    check_spelling(labels, column.name, "clusters")
    return codes.astype(np.intp)


def resampling(
    problem: Problem, groups: Array | None, method: str, rng: np.random.Generator
) -> Scheme:
    """Resample whole clusters if there are any, and otherwise units."""
    need_rows(problem, "The bootstrap")
    if groups is None:
        rows, counts = problem.merged()
        likelihood = problem.on(rows, counts)

        def influence(theta: Array) -> tuple[Array, Array]:
            return likelihood.by_row(theta)[1] / counts[:, None], counts

        return Scheme(likelihood, resample_counts(counts, method, rng), len(rows), influence)
    weight = problem.layout.weight
    whole = problem.on(None, weight)
    present = (np.bincount(groups, weight) > 0).astype(float)
    draw = resample_counts(present, method, rng)
    return Scheme(
        whole,
        lambda size: draw(size)[:, groups] * weight,
        len(weight),
        lambda theta: (by_group(whole.by_row(theta)[1], groups), present),
    )
