"""One location's normal equations, under eight shuffles side by side.

The equations are those of the dense columns and then the data, with the levels' intercepts
absorbed. Their L D L' factor is found a row at a time, so that the rows that no shuffle moves
are done once. The last pivot is the residual sum of squares.
"""

from typing import NamedTuple

import numpy as np

from surfstat._jit import inline, kernel
from surfstat._lanes import LANES, load, splat, store, where_positive
from surfstat._types import Array
from surfstat.stats.absorbed import Cells

# A column with less than this share of its length left by the earlier ones is redundant.
_REDUNDANT = 1e-9
# What rounding leaves of a column of length 1 when all its subjects are taken away.
_EMPTY = 1e-13


class Equations(NamedTuple):
    """Sums over a location's subjects. Every array ends in the lanes.

    Attributes
    ----------
    counts : (cell,) array
    sums : (row, entry) array
        A row for each dense column and one for the data; see `AbsorbedDesign`.
    """

    counts: Array
    sums: Array


class Factor(NamedTuple):
    """The factor of some equations. Every array ends in the lanes.

    Attributes
    ----------
    weights : (group,) array
    inverse_sizes : (level,) array
        One over each level's total weight; 0 where it is empty.
    means : (row, level) array
    lower : (row, row) array
        L below the diagonal, and D on it.
    inverse_pivots : (row,) array
        0 for a redundant column.
    """

    weights: Array
    inverse_sizes: Array
    means: Array
    lower: Array
    inverse_pivots: Array
    totals: Array
    scaled: Array


@kernel
def new_factor(cells: Cells, rows: int) -> Factor:
    """With every weight 1."""
    return Factor(
        np.ones((cells.groups, LANES)),
        np.zeros((cells.levels, LANES)),
        np.zeros((rows, cells.levels, LANES)),
        np.zeros((rows, rows, LANES)),
        np.zeros((rows, LANES)),
        np.zeros((cells.levels, LANES)),
        np.zeros((rows, LANES)),
    )


@inline
def _total_by_level(factor: Factor, cells: Cells, by_cell: Array, first: int) -> None:
    """Weighted sums of the rows of `by_cell` from `first` on."""
    for level in range(cells.levels):
        store(factor.totals, level, splat(0.0))
    for cell in range(len(cells.level)):
        level = cells.level[cell]
        term = load(factor.weights, cells.group[cell]) * load(by_cell, first + cell)
        store(factor.totals, level, load(factor.totals, level) + term)


@inline
def size_levels(factor: Factor, equations: Equations, cells: Cells) -> None:
    """The step before any row is eliminated."""
    _total_by_level(factor, cells, equations.counts, 0)
    unit = splat(1.0 if cells.absorbed else 0.0)
    for level in range(cells.levels):
        size = load(factor.totals, level)
        store(factor.inverse_sizes, level, where_positive(size, unit / size, splat(0.0)))


@kernel
def eliminate(factor: Factor, equations: Equations, cells: Cells, first: int, stop: int) -> None:
    """Find these rows of the factor, given the earlier ones."""
    sums, lower, scaled = equations.sums, factor.lower, factor.scaled
    floor = splat(0.0)
    for group in range(cells.groups):
        floor += splat(_EMPTY) * load(factor.weights, group)
    for i in range(first, stop):
        _total_by_level(factor, cells, sums, i * sums.shape[1])
        for level in range(cells.levels):
            mean = load(factor.totals, level) * load(factor.inverse_sizes, level)
            store(factor.means, (i, level), mean)
        whole = left = splat(0.0)
        for j in range(i + 1):
            whole, place = splat(0.0), len(cells.level) + j * cells.groups
            for group in range(cells.groups):
                whole += load(factor.weights, group) * load(sums, (i, place + group))
            left = whole
            for level in range(cells.levels):
                left -= load(factor.totals, level) * load(factor.means, (j, level))
            for earlier in range(j):
                left -= load(scaled, earlier) * load(lower, (j, earlier))
            store(scaled, j, left)
            store(lower, (i, j), left * load(factor.inverse_pivots, j) if j < i else left)
        margin = left - splat(_REDUNDANT) * whole - floor
        store(factor.inverse_pivots, i, where_positive(margin, splat(1.0) / left, splat(0.0)))


@kernel
def residual_of(factor: Factor, row: int, slopes: Array, intercepts: Array) -> None:
    """The coefficients that make what the earlier rows leave of one row, whose own slope is 1."""
    store(slopes, row, splat(1.0))
    for j in range(row - 1, -1, -1):
        total = splat(0.0)
        for i in range(j + 1, row + 1):
            total -= load(factor.lower, (i, j)) * load(slopes, i)
        store(slopes, j, total)
    for j in range(row + 1, len(slopes)):
        store(slopes, j, splat(0.0))
    for level in range(len(intercepts)):
        total = splat(0.0)
        for j in range(row + 1):
            total -= load(factor.means, (j, level)) * load(slopes, j)
        store(intercepts, level, total)


@kernel
def products_by_group(
    equations: Equations,
    cells: Cells,
    rows: int,
    left: tuple[Array, Array],
    right: tuple[Array, Array],
    products: Array,
) -> None:
    """Each group's sum of the product of two combinations of the first rows and the levels."""
    sums, (u, a), (v, b) = equations.sums, left, right
    for group in range(cells.groups):
        store(products, group, splat(0.0))
    for i in range(rows):
        for j in range(i + 1):
            weight, place = load(u, i) * load(v, j), len(cells.level) + j * cells.groups
            if j < i:
                weight += load(u, j) * load(v, i)
            for group in range(cells.groups):
                term = weight * load(sums, (i, place + group))
                store(products, group, load(products, group) + term)
    for cell in range(len(cells.level)):
        level, group = cells.level[cell], cells.group[cell]
        of_left, of_right = load(equations.counts, cell) * load(a, level), splat(0.0)
        for i in range(rows):
            of_left += load(u, i) * load(sums, (i, cell))
            of_right += load(v, i) * load(sums, (i, cell))
        term = load(b, level) * of_left + load(a, level) * of_right
        store(products, group, load(products, group) + term)
