"""Days merged onto nodes and stretches, and the sparse matrices that sum over them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array
from wsurv.formula.columns import distinct


def merge(*keys: Array) -> tuple[list[Array], Array]:
    """The distinct rows of some integer columns, sorted, and each row's position among them."""
    member, which = distinct(keys, len(keys[0]))
    return [key[member] for key in keys], which


def between(nodes: Array, days: Array) -> tuple[Array, Array]:
    """The two nodes around each day and their weights: first all the earlier, then the later."""
    low = np.clip(np.searchsorted(nodes, days, side="right") - 1, 0, len(nodes) - 2)
    share = np.clip((days - nodes[low]) / (nodes[low + 1] - nodes[low]), 0, 1)
    return np.r_[low, low + 1], np.r_[1 - share, share]


def spaced(length: int, step: int) -> Array:
    """Distances from 0 to `length` or beyond, which grow until they are `step` apart."""
    near = np.cumsum(np.minimum(1.5 ** np.arange(12), step).astype(int))
    every = np.r_[0, near, near[-1] + step * np.arange(1, length // step + 2)]
    return every[: max(int(np.searchsorted(every, length)), 1) + 1]


def runs(lengths: Array) -> tuple[Array, Array]:
    """For runs of these lengths laid end to end, each entry's run and its place in it."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


class Scatter:
    """Sparse matrices of one fixed pattern, made quickly from their entries."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        self.order, self.shape = np.argsort(rows, kind="stable"), shape
        self.columns = columns[self.order].astype(np.int32)
        self.starts = np.r_[0, np.cumsum(np.bincount(rows, minlength=shape[0]))].astype(np.int32)

    def __call__(self, entries: Array) -> sparse.csr_matrix:
        return sparse.csr_matrix((entries[self.order], self.columns, self.starts), self.shape)


class Stock:
    """Groups of units shipped on one day, whose starts are spread over nodes by the lag.

    An entry is a group and a node. `operator` takes the lag's chances by day to each pair of a day
    of shipment and a node. Starts before the first node, or after `last`, are left out.
    """

    def __init__(self, kind: Array, shipped: Array, nodes: Array, days: int, last: int) -> None:
        ships, ship = np.unique(shipped, return_inverse=True)
        first = np.maximum(nodes[0] - ships, 0)
        run, lag = runs(np.maximum(np.minimum(last - ships + 1, days) - first, 0))
        lag = lag + first[run]
        node, weight = between(nodes, ships[run] + lag)
        used = weight > 0
        (pair_ship, pair_node), pair = merge(np.tile(run, 2)[used], node[used])
        self.operator = sparse.csr_matrix(
            (weight[used], (pair, np.tile(lag, 2)[used])), (len(pair_ship), days)
        )
        lengths = np.bincount(pair_ship, minlength=len(ships))
        self.group, place = runs(lengths[ship])
        self.pair = (np.cumsum(lengths) - lengths)[ship][self.group] + place
        self.kind, self.start = kind[self.group], nodes[pair_node[self.pair]]


@dataclass(frozen=True)
class Spells:
    """Stretches at risk, from day `begin` up to before `end`, of a life that began on `born`."""

    table: Array
    batch: Array
    born: Array
    begin: Array
    end: Array
    count: Array

    @classmethod
    def of(cls, mask: Array, *columns: Array) -> Spells:
        """The spells where `mask` holds."""
        return cls(*(np.broadcast_to(column, mask.shape)[mask] for column in columns))

    @classmethod
    def join(cls, several: list[Spells]) -> Spells:
        """Several in one."""
        columns = zip(*(vars(spells).values() for spells in several), strict=True)
        return cls(*(np.concatenate(column) for column in columns))

    def operator(self, edges: Array, batches: int, tables: int, width: int) -> sparse.csr_matrix:
        """The matrix from flat tables to the hazard met in each stretch of calendar and batch."""
        (table, batch, born, begin, end), which = merge(
            self.table, self.batch, self.born, self.begin, np.minimum(self.end, edges[-1])
        )
        count = np.bincount(which, self.count, len(table))
        first: Array = np.searchsorted(edges, begin, side="right") - 1
        run, place = runs(np.where(end > begin, np.searchsorted(edges, end) - first, 0))
        cell, origin = first[run] + place, (table * width - born)[run]
        ends = np.r_[np.minimum(edges[cell + 1], end[run]), np.maximum(edges[cell], begin[run])]
        rows, count = np.tile(cell * batches + batch[run], 2), count[run]
        return sparse.csr_matrix(
            (np.r_[count, -count], (rows, ends + np.tile(origin, 2))),
            ((len(edges) - 1) * batches, tables * width),
        )
