"""The graph of a permutation test: rounds of tasks over blocks of locations and of shuffles.

A round's results are folded into running totals, so memory does not grow with the number
of shuffles, and a checkpoint can follow each round.
"""

import hashlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.delayed import Delayed

from surfstat._execution import hold, run, run_within, shared, task, task_memory, thread_count
from surfstat._progress import Advance, stage
from surfstat._types import Array
from surfstat.analysis.columns import block_width
from surfstat.analysis.domain import Domain
from surfstat.inference.checkpoint import Checkpoint, Null, checksums
from surfstat.inference.results import one_sided
from surfstat.inference.study import Data
from surfstat.stats.distributions import oriented
from surfstat.stats.linear import Shuffled
from surfstat.stats.null import combine, lowered, tally
from surfstat.stats.scoring import Scorer, Scrambler
from surfstat.stats.shuffles import Shuffles

_ROUND = 2048
_ROWS_A_PRODUCT = 768
_BATCH_BYTES = 2**25
_MAPS_BYTES = 2**27


@dataclass(frozen=True)
class Search:
    """What is looked for in each shuffle's map, beyond its maximum."""

    domain: Domain
    tail: str
    threshold: float | None = None
    by_area: bool = False
    tfce: bool = False

    @property
    def needs_maps(self) -> bool:
        """Whether blocks must be gathered into whole maps."""
        return self.tfce or self.threshold is not None

    def largest(self, z: Array) -> tuple[float, float]:
        """The largest cluster statistic and the largest TFCE."""
        graph, signed = self.domain.neighbourhood(), one_sided(z, self.tail)
        cluster = (
            (0.0, 0.0) if self.threshold is None else graph.largest_cluster(signed, self.threshold)
        )
        return cluster[not self.by_area], graph.largest_tfce(signed) if self.tfce else 0.0


@dataclass(frozen=True)
class Statistic:
    """How z follows from the shuffled design, for one measure or for a combination of several."""

    scrambler: Scrambler
    tail: str
    combination: str | None = None

    @property
    def evidence(self) -> str:
        """The tail of the final z in which evidence lies."""
        return "positive" if self.combination else self.tail


class Tile:
    """A block of locations, residualised and ready for any shuffles."""

    def __init__(self, statistic: Statistic, models: Sequence[Shuffled], *values: Any) -> None:
        self.statistic, scrambler = statistic, statistic.scrambler
        pairs = zip(models, values, strict=True)
        self._scorers: list[Scorer] = [model.scorer(each, scrambler) for model, each in pairs]
        self.observed = self.score(scrambler.shuffler(0, 1))[0].astype(np.float64)

    def score(self, shuffles: Shuffles) -> Array:
        """The z by (shuffle, location)."""
        maps, how = [scorer(shuffles) for scorer in self._scorers], self.statistic
        return combine(maps, how.tail, how.combination) if how.combination else maps[0]

    def shuffle(self, span: range, keep_maps: bool) -> tuple[Array, Array, Array]:
        """The counts and the maxima over some shuffles and, if asked, their maps."""
        scrambler, tail = self.statistic.scrambler, self.statistic.evidence
        bars = lowered(oriented(self.observed, tail), scrambler.slack)
        subjects, rows = scrambler.moving.shape
        batch = max(min(_ROWS_A_PRODUCT, _BATCH_BYTES // 4 // max(subjects, len(bars))) // rows, 8)
        counts, maxima = np.zeros(len(bars), np.int64), np.empty(len(span))
        maps: Array = np.empty((len(span) * keep_maps, len(bars)), scrambler.dtype)
        for first in range(0, len(span), batch):
            here = slice(first, first + batch)
            z = self.score(scrambler.shuffler(span[here].start, span[here].stop))
            reached, maxima[here] = tally(z, bars, tail)
            counts += reached
            if keep_maps:
                maps[here] = z
        return counts, maxima, maps


class Shuffling:
    """One test under all its shuffles.

    Attributes
    ----------
    observed : (location,) array
        The z of the identity shuffle, by the same code as all the others.
    """

    def __init__(
        self,
        measures: Sequence[Data],
        models: Sequence[Delayed],
        tested: Array,
        statistic: Statistic,
        search: Search,
    ) -> None:
        self._statistic, self._search = statistic, search
        width = block_width(
            (len(measures) * measures[0].columns.shape[0], *measures[0].columns.shape[1:])
        )
        blocks = list(zip(*(each.columns.blocks(tested, width) for each in measures), strict=True))
        self._locations = [pieces[0][0] for pieces in blocks]
        self._values = [[values for _, values in pieces] for pieces in blocks]
        how = shared(statistic)
        self._tiles = [task(Tile, how, list(models), *values) for values in self._values]
        size = (
            sum(math.prod(each.columns.shape) for each in measures)
            * np.dtype(statistic.scrambler.dtype).itemsize
        )
        if 4 * size < task_memory() * thread_count():
            with stage("Preparing", len(self._tiles)) as advance:
                self._tiles = hold(self._tiles, advance)
        self.observed = np.full(len(tested), np.nan)
        pieces = run_within(
            [task(getattr, tile, "observed") for tile in self._tiles], lambda _: None
        )
        self.observed[np.concatenate(self._locations)] = np.concatenate(pieces)

    def fingerprint(self) -> str:
        """Identifies the data, however they are cut into blocks."""
        sums = run([task(_checksums, *values) for values in self._values], "Checking the data")
        digest = hashlib.sha256(np.concatenate(self._locations).tobytes())
        for measure in zip(*sums, strict=True):
            digest.update(np.concatenate(measure).tobytes())
        return digest.hexdigest()

    def run(self, label: str, checkpoint: Checkpoint | None) -> Null:
        """Go through the shuffles, from wherever the checkpoint stands."""
        count, search = self._statistic.scrambler.shuffler.count, self._search
        null = checkpoint.load(count) if checkpoint else None
        if null is None:
            first = [np.nanmax(oriented(self.observed, self._statistic.evidence)), 0, 0]
            first[1:] = search.largest(self.observed) if search.needs_maps else (0, 0)
            null = Null(np.ones(len(self.observed), np.int64), np.array([first]))
        size = _ROUND
        if search.needs_maps:
            room = min(_MAPS_BYTES, task_memory() // 4) * thread_count()
            size = int(np.clip(room // (8 * len(self.observed)), 8, _ROUND // 4))
        resumed = f", from {len(null.maxima):,}" * (len(null.maxima) > 1)
        with stage(label + resumed, count) as advance:
            advance(len(null.maxima))
            for start in range(len(null.maxima), count, size):
                counts, maxima = self._round(range(start, min(start + size, count)), advance)
                null = Null(null.counts + counts, np.vstack([null.maxima, maxima]))
                if checkpoint:
                    checkpoint.save(null)
        return null

    def _round(self, span: range, advance: Advance) -> tuple[Array, Array]:
        search, wide = self._search, 2 * thread_count()
        slices = _cut(span, math.ceil(wide / len(self._tiles)))
        grid = [
            [task(Tile.shuffle, tile, some, search.needs_maps) for tile in self._tiles]
            for some in slices
        ]
        totals = [task(_without_maps, cell) for row in grid for cell in row]
        largest = []
        if search.needs_maps:
            how, places = shared(search), shared(np.concatenate(self._locations))
            for some, row in zip(slices, grid, strict=True):
                for few in _cut(range(len(some)), math.ceil(wide / len(slices))):
                    pieces = [task(_some_maps, cell, few) for cell in row]
                    largest.append(task(_search_maps, how, places, len(self.observed), *pieces))
        results = iter(run_within(totals + largest, advance, len(span) / len(totals + largest)))
        counts, maxima = np.zeros(len(self.observed), np.int64), np.zeros((len(span), 3))
        maxima[:, 0] = -np.inf
        for some, locations in itertools.product(slices, self._locations):
            reached, tops = next(results)
            counts[locations] += reached
            column = maxima[some.start - span.start : some.stop - span.start, 0]
            np.maximum(column, tops, out=column)
        if largest:
            maxima[:, 1:] = np.vstack(list(results))
        return counts, maxima


def _cut(span: range, pieces: int) -> list[range]:
    size = max(math.ceil(len(span) / pieces), 8)
    return [span[start : start + size] for start in range(0, len(span), size)]


def _checksums(*values: Any) -> list[Array]:
    return [checksums(getattr(each, "values", each)) for each in values]


def _without_maps(cell: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    return cell[:2]


def _some_maps(cell: tuple[Array, Array, Array], rows: range) -> Array:
    return cell[2][rows.start : rows.stop]


def _search_maps(search: Search, places: Array, count: int, *pieces: Array) -> Array:
    z, largest = np.zeros(count), []
    for row in range(len(pieces[0])):
        z[places] = np.concatenate([piece[row] for piece in pieces])
        largest.append(search.largest(z))
    return np.array(largest)
