"""All that a linear model needs of its data: sums over subjects, taken a slab at a time.

Missing values count as zero, and are remembered. Sums of two sets of subjects add.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from surfstat._jit import kernel
from surfstat._types import Array
from surfstat.stats.absorbed import AbsorbedDesign, Cells
from surfstat.stats.edge_sums import EdgeSums
from surfstat.stats.holes import SlabHoles

# Runs of subjects, each with its C-contiguous (subject, column) values.
Slabs: TypeAlias = Iterable[tuple[slice, Array]]
# So many columns' sums stay in the nearest cache.
PANEL = 512


@dataclass(frozen=True)
class Sums:
    """Of some subjects, at some columns.

    Attributes
    ----------
    by_design : list of (entry, column) arrays
        In float64; see `AbsorbedDesign`.
    offsets : (column,) array
        A rough mean. Designs with intercepts sum the values less this, so that a large mean
        costs no digits.
    counts : (column,) array
        The subjects who have a value.
    edges : EdgeSums, optional
        About the first design's offsets.
    """

    by_design: list[Array]
    offsets: Array
    counts: Array
    holes: list[SlabHoles]
    edges: EdgeSums | None = None

    def __add__(self, other: "Sums") -> "Sums":
        """With other subjects' sums about the same offsets."""
        return Sums(
            [ours + theirs for ours, theirs in zip(self.by_design, other.by_design, strict=True)],
            self.offsets,
            self.counts + other.counts,
            self.holes + other.holes,
            self.edges + other.edges if self.edges and other.edges else None,
        )

    def offsets_of(self, design: AbsorbedDesign) -> Array:
        """What a design's sums are taken about."""
        return self.offsets if design.cells.absorbed else np.zeros_like(self.offsets)


def sum_slabs(
    slabs: Slabs,
    designs: Sequence[AbsorbedDesign],
    offsets: Array | None = None,
    edges: Array | None = None,
) -> Sums:
    """Take the sums in one sweep.

    Parameters
    ----------
    offsets : (column,) array, optional
        By default, from the first slab.
    edges : (edge, 2) integer array, optional
        Pairs of columns whose products are summed too, for random fields.
    """
    total = None
    for rows, values in slabs:
        if total is None:
            total = _Total(designs, _rough_means(values) if offsets is None else offsets, edges)
        total.add(rows, values)
    assert total is not None
    return total.sums


def whole(slabs: Slabs) -> Array:
    """Every subject's values as one array."""
    return np.concatenate([values for _, values in slabs])


class _Total:
    """Sums that grow in place, as they can be larger than a slab."""

    def __init__(
        self, designs: Sequence[AbsorbedDesign], offsets: Array, edges: Array | None
    ) -> None:
        self._designs, width = designs, len(offsets)
        self.sums = Sums(
            [np.zeros((design.entries, width)) for design in designs],
            offsets,
            np.zeros(width, np.int64),
            [],
            None if edges is None else EdgeSums.empty(edges),
        )

    def add(self, rows: slice, values: Array) -> None:
        sums = self.sums
        for design, total in zip(self._designs, sums.by_design, strict=True):
            cells = design.cells._replace(of_subject=design.cells.of_subject[rows])
            by_group = np.argsort(cells.group[cells.of_subject], kind="stable")
            counts = _add_slab(
                total, values, sums.offsets_of(design), cells, design.columns[rows], by_group
            )
        sums.counts[:] += counts
        holed = np.flatnonzero(counts < len(values))
        holes = SlabHoles.of(rows.start, values, holed)
        if len(holed):
            sums.holes.append(holes)
        if sums.edges:
            sums.edges.add(values, sums.offsets_of(self._designs[0]), holes)


def _rough_means(values: Array) -> Array:
    """Of the first few subjects. Where those have no value, the other columns' median stands in."""
    first = values[:16]
    present = np.isfinite(first)
    counts = present.sum(axis=0)
    means = np.where(present, first, 0).sum(axis=0, dtype=np.float64) / np.maximum(counts, 1)
    if counts.any() and not counts.all():
        means[counts == 0] = np.median(means[counts > 0])
    # A value of the data's own type can stand in a hole exactly.
    return np.asarray(means.astype(values.dtype), np.float64)


@kernel
def _add_slab(
    total: Array, values: Array, offsets: Array, cells: Cells, columns: Array, by_group: Array
) -> Array:
    """Add to `total`, four subjects of a group at a time. Returns how many values a column has."""
    width, first_product = columns.shape[1], len(cells.level)
    counts, centred = np.zeros(values.shape[1]), np.zeros((4, PANEL))
    weights = np.empty((4, width))
    for start in range(0, values.shape[1], PANEL):
        stop = min(start + PANEL, values.shape[1])
        offset, count, taken = offsets[start:stop], counts[start:stop], 0
        for place, row in enumerate(by_group):
            cell = cells.of_subject[row]
            group = cells.group[cell]
            own, in_cell, copy = values[row, start:stop], total[cell, start:stop], centred[taken]
            squares = total[first_product + width * cells.groups + group, start:stop]
            for column in range(stop - start):
                value = own[column] - offset[column]
                present = abs(value) < np.inf
                copy[column] = value if present else 0.0
                count[column] += 1.0 if present else 0.0
            for column in range(stop - start):
                in_cell[column] += copy[column]
                squares[column] += copy[column] * copy[column]
            for j in range(width):
                weights[taken, j] = columns[row, j]
            taken += 1
            goes_on = place + 1 < len(by_group) and (
                cells.group[cells.of_subject[by_group[place + 1]]] == group
            )
            if taken < 4 and goes_on:
                continue
            weights[taken:] = 0.0
            for j in range(width):
                products = total[first_product + j * cells.groups + group, start:stop]
                a, b, c, d = weights[0, j], weights[1, j], weights[2, j], weights[3, j]
                for column in range(stop - start):
                    products[column] += (a * centred[0, column] + b * centred[1, column]) + (
                        c * centred[2, column] + d * centred[3, column]
                    )
            taken = 0
    return counts.astype(np.int64)
