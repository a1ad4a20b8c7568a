"""The REML criterion of a linear mixed model, for many columns and trial parameters at once.

As in lme4, it comes from one sparse factorisation of the cross-products of [ZΛ, X, y], with 1
added on the diagonal for Z. The pattern is the same for every column, so the factorisation is
planned once as a list of operations, and run on eight columns side by side.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from surfstat._jit import kernel
from surfstat._lanes import LANES, load, splat, store
from surfstat._types import Array
from surfstat.errors import SurfstatError
from surfstat.stats.least_squares import Holed
from surfstat.stats.random_effects import RandomTerm

_MOST_OPERATIONS = 10**8
# Keeps the factorisation going where missing values leave a fixed effect without data.
_RIDGE = 1e-12


@dataclass(frozen=True)
class Columns:
    """What the criterion needs of the data: (column, entry) products with the design, and holes."""

    products: Array
    starts: Array
    rows: Array


class Criterion:
    """For some random terms and an orthonormal fixed design.

    Parameters are each term's lower triangle of Λ, by rows, relative to the residual deviation.

    Attributes
    ----------
    start : (parameter,) array
        Those of uncorrelated effects as variable as the residuals.
    """

    def __init__(self, terms: list[RandomTerm], fixed: Array) -> None:
        self._design = sparse.hstack(
            [*(term.matrix() for term in terms), sparse.csr_array(fixed)], format="csr"
        )
        self._design.sort_indices()
        self._size, self.width = self._design.shape[1] + 1, fixed.shape[1]
        self.start = np.concatenate(
            [np.eye(len(t.effects))[np.tril_indices(len(t.effects))] for t in terms]
        )
        numbers = _parameter_numbers(terms, self._size)
        present = self._design.copy()
        present.data[:] = 1
        mixed = sparse.csr_array(numbers[:-1, :-1] != 0).astype(float)
        reach = present @ (mixed + mixed.T)
        self._keys, self._starts = _fill_pattern(
            sparse.tril(reach.T @ reach, format="csc"), self.width
        )
        gram = sparse.tril(self._design.T @ self._design, format="coo")
        self._gram = np.zeros(len(self._keys))
        self._gram[self._entry(gram.row, gram.col)] = gram.data
        self._assembly, self._operations = self._plan_assembly(numbers), self._plan_elimination()

    def columns(self, holed: Holed) -> Columns:
        """Prepare (subject, column) values."""
        values = holed.values
        products = np.column_stack(
            [(self._design.T @ values).T, np.einsum("ij,ij->j", values, values)]
        )
        return Columns(np.ascontiguousarray(products), holed.starts, holed.rows)

    def evaluate(
        self, data: Columns, which: Array, trials: Array, with_factor: bool = False
    ) -> tuple[Array, Array, Array]:
        """At (column, trial, parameter): the log determinant, penalised squares and any factor.

        The factor is the lower triangle, in L D form, left for [X, y] once Z is eliminated.
        """
        design = self._design.indptr, self._design.indices, self._design.data
        side = self.width + 1
        trailing = np.empty((*trials.shape[:2], side * (side + 1) // 2 * with_factor))
        sums = _evaluate(
            self._gram,
            self._keys,
            self._starts,
            self.width,
            self._assembly,
            self._operations,
            design,
            (data.products, data.starts, data.rows),
            which,
            np.ascontiguousarray(trials),
            trailing,
        )
        factor = np.zeros((*trials.shape[:2], side, side) if with_factor else 0)
        if with_factor:
            factor[:, :, *np.triu_indices(side)[::-1]] = trailing
        return sums[..., 0], sums[..., 1], factor

    def _entry(self, row: Array, column: Array) -> Array:
        return np.asarray(
            np.searchsorted(
                self._keys,
                np.minimum(row, column).astype(np.int64) * self._size + np.maximum(row, column),
            )
        )

    def _plan_assembly(self, numbers: sparse.csc_array) -> Array:
        """Rows of (entry, source entry, two parameters), whose products sum to Λ'GΛ."""
        columns, rows = np.divmod(self._keys, self._size)
        counts, steps = np.diff(numbers.indptr), []
        for a, b in itertools.product(range(counts.max()), repeat=2):
            entries = np.flatnonzero((counts[rows] > a) & (counts[columns] > b))
            left, right = numbers.indptr[rows[entries]] + a, numbers.indptr[columns[entries]] + b
            ends = numbers.indices[left], numbers.indices[right]
            sources = self._entry(*ends)
            real = self._keys[sources] == np.minimum(*ends).astype(
                np.int64
            ) * self._size + np.maximum(*ends)
            steps.append(
                np.column_stack(
                    [entries, sources, numbers.data[left] - 1, numbers.data[right] - 1]
                )[real]
            )
        return np.vstack(steps).astype(np.int32)

    def _plan_elimination(self) -> Array:
        """The entry that each pair below each pivot updates, in the order that they are met."""
        below, rows = np.diff(self._starts) - 1, self._keys % self._size
        ends = np.concatenate([[0], np.cumsum(below * (below + 1) // 2)])
        if ends[-1] > _MOST_OPERATIONS:
            raise SurfstatError(
                "The random terms cross in too many levels to be fitted. Drop one, "
                "or make it fixed."
            )
        targets = np.empty(ends[-1], np.int32)
        for count in np.unique(below):
            pivots, (first, second) = np.flatnonzero(below == count), np.triu_indices(count)
            own = self._starts[pivots, None] + 1
            targets[ends[pivots, None] + np.arange(len(first))] = self._entry(
                rows[own + first], rows[own + second]
            )
        return targets


def _parameter_numbers(terms: list[RandomTerm], size: int) -> sparse.csc_array:
    """Λ with each entry as its parameter's number plus 2; the constant for X and y is 1."""
    blocks, count = [], 2
    for term in terms:
        block, lower = np.zeros((len(term.effects),) * 2), np.tril_indices(len(term.effects))
        block[lower] = count + np.arange(len(lower[0]))
        blocks.append(sparse.kron(sparse.eye_array(term.levels), block))
        count += len(lower[0])
    numbers = sparse.block_diag(
        [*blocks, sparse.eye_array(size - sum(b.shape[0] for b in blocks))], "csc", int
    )
    numbers.eliminate_zeros()
    return sparse.csc_array(numbers)


def _fill_pattern(lower: sparse.csc_array, width: int) -> tuple[Array, Array]:
    """The factor's entries as column * size + row, and each column's start. X and y are dense."""
    size = lower.shape[0] + 1
    random, dense = size - 1 - width, list(range(size - 1 - width, size))
    patterns = [
        {row for row in rows.tolist() if row < random}
        for rows in np.split(lower.indices, lower.indptr[1:-1])[:random]
    ]
    columns = []
    for column, pattern in enumerate(patterns):
        rows = sorted(pattern - {column})
        if rows:
            patterns[rows[0]].update(rows)
        columns.append([column, *rows, *dense])
    columns += [dense[start:] for start in range(len(dense))]
    counts = list(map(len, columns))
    return np.concatenate(columns) + size * np.repeat(np.arange(size), counts), np.concatenate(
        [[0], np.cumsum(counts)]
    )


@kernel
def _load_gram(
    gram: Array,
    lane: int,
    column: int,
    keys: Array,
    starts: Array,
    design: tuple[Array, ...],
    data: tuple[Array, ...],
) -> None:
    """Give one lane its column's products, and take out the subjects that it lacks."""
    (pointers, places, values), (products, holes, rows), size = design, data, len(starts) - 1
    for pivot in range(size):
        gram[starts[pivot + 1] - 1, lane] = products[column, pivot]
    for hole in range(holes[column], holes[column + 1]):
        for a in range(pointers[rows[hole]], pointers[rows[hole] + 1]):
            for b in range(a, pointers[rows[hole] + 1]):
                gram[np.searchsorted(keys, np.int64(places[a]) * size + places[b]), lane] -= (
                    values[a] * values[b]
                )


@kernel
def _factorise(
    gram: Array,
    lambdas: Array,
    starts: Array,
    width: int,
    assembly: Array,
    targets: Array,
    work: Array,
) -> None:
    for entry in range(len(work)):
        store(work, entry, splat(0.0))
    for step in range(len(assembly)):
        term = (
            load(gram, assembly[step, 1])
            * load(lambdas, assembly[step, 2])
            * load(lambdas, assembly[step, 3])
        )
        store(work, assembly[step, 0], load(work, assembly[step, 0]) + term)
    step = 0
    for pivot in range(len(starts) - 2):
        diagonal = load(work, starts[pivot]) + splat(
            1.0 if pivot < len(starts) - 2 - width else _RIDGE
        )
        store(work, starts[pivot], diagonal)
        inverse = splat(1.0) / diagonal
        for a in range(starts[pivot] + 1, starts[pivot + 1]):
            ratio = load(work, a) * inverse
            for b in range(a, starts[pivot + 1]):
                store(work, targets[step], load(work, targets[step]) - ratio * load(work, b))
                step += 1


@kernel
def _evaluate(
    base: Array,
    keys: Array,
    starts: Array,
    width: int,
    assembly: Array,
    targets: Array,
    design: tuple[Array, ...],
    data: tuple[Array, ...],
    which: Array,
    trials: Array,
    trailing: Array,
) -> Array:
    sums, lambdas = np.empty((*trials.shape[:2], 2)), np.ones((trials.shape[2] + 1, LANES))
    gram = np.empty((len(base), LANES))
    work = np.empty((len(base), LANES))
    running = np.empty((1, LANES))
    for first in range(0, len(which), LANES):
        lanes = min(LANES, len(which) - first)
        for entry in range(len(base)):
            store(gram, entry, splat(base[entry]))
        for lane in range(lanes):
            _load_gram(gram, lane, which[first + lane], keys, starts, design, data)
        for trial in range(trials.shape[1]):
            for lane in range(lanes):
                for parameter in range(trials.shape[2]):
                    lambdas[parameter + 1, lane] = trials[first + lane, trial, parameter]
            _factorise(gram, lambdas, starts, width, assembly, targets, work)
            for lane in range(lanes):
                sums[first + lane, trial, 0], sums[first + lane, trial, 1] = 0.0, work[-1, lane]
                for entry in range(trailing.shape[2]):
                    trailing[first + lane, trial, entry] = work[
                        len(work) - trailing.shape[2] + entry, lane
                    ]
            # One logarithm serves sixteen pivots, whose product cannot overflow.
            for start in range(0, len(starts) - 2, 16):
                product = splat(1.0)
                for pivot in range(start, min(start + 16, len(starts) - 2)):
                    product = product * load(work, starts[pivot])
                store(running, 0, product)
                for lane in range(lanes):
                    sums[first + lane, trial, 0] += np.log(abs(running[0, lane]))
    return sums
