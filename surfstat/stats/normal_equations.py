"""The linear model where locations differ: in who is missing, or in their groups' variances.

A location's normal equations are those of the whole design, less the rows that it lacks.
"""

from typing import NamedTuple

import numpy as np

from surfstat._jit import inline, kernel
from surfstat._lanes import LANES, load, splat, store, where_positive
from surfstat._types import Array
from surfstat.stats import welch
from surfstat.stats.absorbed import Cells
from surfstat.stats.elimination import (
    Equations,
    Factor,
    eliminate,
    new_factor,
    residual_of,
    size_levels,
)

# What `solve_columns` gives, in order.
TESTED, COEFFICIENT, VARIANCE_FACTOR, RESIDUAL, DF, SPREAD = range(6)


class Rows(NamedTuple):
    """A design under some shuffles, which come in blocks of eight.

    Attributes
    ----------
    still : (subject, column) array
        The leading columns, which no shuffle changes.
    moved : (subject, column, block, lane) array
        The others.
    moved_cells : (subject, block, lane) integer array
        Of no subjects, if each stays in its cell. Otherwise no column is still.
    """

    cells: Cells
    still: Array
    moved: Array
    moved_cells: Array


class DesignSums(NamedTuple):
    """The rows of the `Equations` that hold the design, where no subject is missing.

    Attributes
    ----------
    counts : (cell, lane) array
    still : (column, entry, lane) array
    moved : (block, column, entry, lane) array
    """

    counts: Array
    still: Array
    moved: Array


class DataSums(NamedTuple):
    """The last row of each location's `Equations`, and the subjects that it lacks.

    Attributes
    ----------
    still : (location, entry) array
    moved : (location, moved entry, block, lane) array
        These replace the entries at `places`.
    spans : (location, 2) integer array
        Where its holes start and stop in `holes`.
    """

    still: Array
    moved: Array
    places: Array
    spans: Array
    holes: Array


@inline
def _copy(source: Array, start: int, target: Array, first: int, count: int) -> None:
    for row in range(count):
        store(target, first + row, load(source, start + row))


@inline
def _new_equations(rows: Rows) -> Equations:
    size = rows.still.shape[1] + rows.moved.shape[1] + 1
    entries = len(rows.cells.level) + size * rows.cells.groups
    return Equations(np.zeros((len(rows.cells.level), LANES)), np.zeros((size, entries, LANES)))


@kernel
def _add_still(equations: Equations, rows: Rows, subjects: Array, sign: float) -> None:
    """Add some subjects to the counts and the still rows, or with -1 take them away."""
    cells, sums = rows.cells, equations.sums
    for subject in subjects:
        cell = cells.of_subject[subject]
        store(equations.counts, cell, load(equations.counts, cell) + splat(sign))
        for i in range(rows.still.shape[1]):
            value, place = sign * rows.still[subject, i], len(cells.level) + cells.group[cell]
            store(sums, (i, cell), load(sums, (i, cell)) + splat(value))
            for j in range(i + 1):
                store(
                    sums, (i, place), load(sums, (i, place)) + splat(value * rows.still[subject, j])
                )
                place += cells.groups


@kernel
def _add_moved(equations: Equations, rows: Rows, subjects: Array, sign: float, block: int) -> None:
    """The same for the moved rows, under one block of shuffles."""
    cells, sums, first = rows.cells, equations.sums, rows.still.shape[1]
    for subject in subjects:
        cell = cells.of_subject[subject]
        for column in range(rows.moved.shape[1]):
            i, place = first + column, len(cells.level) + cells.group[cell]
            value = splat(sign) * load(rows.moved, (subject, column, block))
            store(sums, (i, cell), load(sums, (i, cell)) + value)
            for j in range(first):
                term = value * splat(rows.still[subject, j])
                store(sums, (i, place), load(sums, (i, place)) + term)
                place += cells.groups
            for j in range(column + 1):
                term = value * load(rows.moved, (subject, j, block))
                store(sums, (i, place), load(sums, (i, place)) + term)
                place += cells.groups


@kernel
def _add_with_cells(
    equations: Equations, rows: Rows, subjects: Array, sign: float, block: int
) -> None:
    """The same where each shuffle puts a subject in another cell, so the lanes go apart."""
    cells, sums, moved = rows.cells, equations.sums, rows.moved
    for subject in subjects:
        for lane in range(LANES):
            equations.counts[np.uint32(rows.moved_cells[subject, block, lane]), lane] += sign
        for i in range(moved.shape[1]):
            value = splat(sign) * load(moved, (subject, i, block))
            for lane in range(LANES):
                cell = np.uint32(rows.moved_cells[subject, block, lane])
                sums[i, cell, lane] += sign * moved[subject, i, block, lane]
            for j in range(i + 1):
                place = len(cells.level) + j * cells.groups
                if cells.groups == 1:
                    term = value * load(moved, (subject, j, block))
                    store(sums, (i, place), load(sums, (i, place)) + term)
                    continue
                for lane in range(LANES):
                    group = cells.group[rows.moved_cells[subject, block, lane]]
                    signed = sign * moved[subject, i, block, lane]
                    sums[i, place + group, lane] += signed * moved[subject, j, block, lane]


@kernel
def sum_design(rows: Rows) -> DesignSums:
    """Over every subject."""
    equations, first = _new_equations(rows), rows.still.shape[1]
    everyone = np.arange(len(rows.still)).astype(np.int32)
    _add_still(equations, rows, everyone, 1.0)
    counts, size = equations.counts.copy(), rows.moved.shape[1] * equations.sums.shape[1]
    moved = np.empty((rows.moved.shape[2], rows.moved.shape[1], equations.sums.shape[1], LANES))
    for block in range(len(moved)):
        equations.sums[first:] = 0.0
        if len(rows.moved_cells):
            _add_with_cells(equations, rows, everyone, 1.0, block)
        else:
            _add_moved(equations, rows, everyone, 1.0, block)
        _copy(equations.sums, first * equations.sums.shape[1], moved, block * size, size)
    return DesignSums(counts, equations.sums[:first].copy(), moved)


@kernel
def _start_location(
    equations: Equations, plain: Factor, rows: Rows, design: DesignSums, data: DataSums, index: int
) -> bool:
    """Set what no shuffle changes. Returns whether the design differs from the last location's."""
    sums = equations.sums
    for entry in range(sums.shape[1]):
        store(sums, (len(sums) - 1, entry), splat(data.still[index, entry]))
    holes = data.holes[data.spans[index, 0] : data.spans[index, 1]]
    if index and len(holes) == data.spans[index - 1, 1] - data.spans[index - 1, 0]:
        # A lesion's vertices lack the same subjects, as complete ones do.
        differing = 0
        for place, subject in enumerate(holes):
            differing += subject != data.holes[data.spans[index - 1, 0] + place]
        if not differing:
            return False
    _copy(design.counts, 0, equations.counts, 0, len(design.counts))
    _copy(design.still, 0, sums, 0, design.still.size // LANES)
    _add_still(equations, rows, holes, -1.0)
    size_levels(plain, equations, rows.cells)
    eliminate(plain, equations, rows.cells, 0, rows.still.shape[1])
    return True


@inline
def _move_design(
    equations: Equations, plain: Factor, rows: Rows, design: DesignSums, holes: Array, block: int
) -> None:
    size = design.moved.shape[1] * design.moved.shape[2]
    _copy(design.moved, block * size, equations.sums, design.still.size // LANES, size)
    if len(rows.moved_cells):
        _copy(design.counts, 0, equations.counts, 0, len(design.counts))
        _add_with_cells(equations, rows, holes, -1.0, block)
        size_levels(plain, equations, rows.cells)
    else:
        _add_moved(equations, rows, holes, -1.0, block)


@inline
def _report_test(factor: Factor, rank: int, results: Array, index: int, block: int) -> None:
    data, tested = len(factor.lower) - 1, splat(0.0)
    for j in range(data - rank, data):
        slope = load(factor.lower, (data, j))
        explained = slope * slope * load(factor.lower, (j, j))
        tested += where_positive(load(factor.inverse_pivots, j), explained, splat(np.nan))
    store(results, (TESTED, index, block), tested)
    store(results, (COEFFICIENT, index, block), load(factor.lower, (data, data - 1)))
    store(results, (VARIANCE_FACTOR, index, block), load(factor.inverse_pivots, data - 1))


@inline
def _report_residual(plain: Factor, subjects: int, results: Array, index: int, block: int) -> None:
    data, df = len(plain.lower) - 1, splat(float(subjects))
    for level in range(len(plain.inverse_sizes)):
        df -= where_positive(load(plain.inverse_sizes, level), splat(1.0), splat(0.0))
    for j in range(data):
        df -= where_positive(load(plain.inverse_pivots, j), splat(1.0), splat(0.0))
    store(results, (RESIDUAL, index, block), load(plain.lower, (data, data)))
    store(results, (DF, index, block), df)


@kernel
def solve_columns(rows: Rows, design: DesignSums, data: DataSums, rank: int) -> Array:
    """Test the last `rank` columns. Gives (field, location, block, lane); see `Solution`."""
    equations, cells = _new_equations(rows), rows.cells
    size, first, moves = len(equations.sums), rows.still.shape[1], rows.moved.shape[1] > 0
    plain, weighted = new_factor(cells, size), new_factor(cells, size)
    groups = welch.new_groups(cells, size, rank)
    results = np.zeros((6, len(data.still), rows.moved.shape[2], LANES))
    for index in range(len(data.still)):
        changed = _start_location(equations, plain, rows, design, data, index)
        holes = data.holes[data.spans[index, 0] : data.spans[index, 1]]
        for block in range(rows.moved.shape[2]):
            if moves:
                _move_design(equations, plain, rows, design, holes, block)
            for entry, place in enumerate(data.places):
                store(equations.sums, (size - 1, place), load(data.moved, (index, entry, block)))
            eliminate(plain, equations, cells, first, size)
            _report_residual(plain, len(rows.still) - len(holes), results, index, block)
            if cells.groups == 1:
                _report_test(plain, rank, results, index, block)
                continue
            if moves or (changed and block == 0):
                welch.count_freedom(groups, plain, equations, cells)
            welch.weigh(weighted, groups, plain, equations, cells)
            size_levels(weighted, equations, cells)
            eliminate(weighted, equations, cells, 0, size)
            _report_test(weighted, rank, results, index, block)
            spread = results[SPREAD, index, block]
            welch.weights_uncertainty(groups, weighted, equations, cells, spread)
    return results


@kernel
def fit_columns(rows: Rows, design: DesignSums, data: DataSums) -> tuple[Array, Array]:
    """The unweighted (level, location) intercepts and (column, location) slopes of a still design.

    An empty level's or a redundant column's are 0.
    """
    equations, cells, width = _new_equations(rows), rows.cells, rows.still.shape[1]
    plain = new_factor(cells, width + 1)
    own_intercepts, own_slopes = np.empty((cells.levels, LANES)), np.empty((width + 1, LANES))
    intercepts = np.empty((cells.levels, len(data.still)))
    slopes = np.empty((width, len(data.still)))
    for index in range(len(data.still)):
        _start_location(equations, plain, rows, design, data, index)
        eliminate(plain, equations, cells, width, width + 1)
        residual_of(plain, width, own_slopes, own_intercepts)
        for level in range(cells.levels):
            intercepts[level, index] = -own_intercepts[level, 0]
        for j in range(width):
            slopes[j, index] = -own_slopes[j, 0]
    return intercepts, slopes
