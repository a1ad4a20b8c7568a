"""Testing coefficients as their evaluated maps would be tested, without making those maps.

The model is linear, so it can be fitted to the coefficients and its few rows evaluated.
A vertex's residual sum of squares does not change under shuffling, and is found once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from surfstat._execution import shared, task
from surfstat._types import Array
from surfstat.analysis.derived import subject_blocks
from surfstat.analysis.harmonic_operators import transform
from surfstat.analysis.harmonics import coefficients
from surfstat.cohort.geometry import Geometry
from surfstat.cohort.schema import is_areal
from surfstat.harmonics.basis import heat_weights
from surfstat.harmonics.squares import sum_of_squares
from surfstat.stats.linear import Fit, LinearModel, least_squares, summarise
from surfstat.stats.scoring import Scorer, Scrambler, even_scorer


@dataclass(frozen=True)
class Spectra:
    """Every subject's weighted coefficients for one part, and the vertices to evaluate them at."""

    values: Array
    geometry: Geometry
    part: str
    degree: int
    wanted: Array

    def evaluate(self, rows: Array) -> Array:
        """From (row, harmonic) to (row, wanted vertex)."""
        synthesis = transform(self.geometry, self.part, self.degree)
        maps = synthesis.synthesise(rows, rows.dtype.type)
        return maps if self.wanted.all() else maps.compress(self.wanted, axis=1)

    def fit(self, basis: Array) -> tuple[Array, Array, Array]:
        """Coordinates and residuals by harmonic, and the residual sum of squares by vertex."""
        residuals = np.empty(self.values.shape)
        coordinates, _ = least_squares(basis, self.values, residuals)
        doubled = sum_of_squares(residuals, self.degree)[None]
        squares = transform(self.geometry, self.part, 2 * self.degree).synthesise(doubled)[0]
        return coordinates, residuals, squares[self.wanted]


@dataclass(frozen=True)
class HarmonicModel(LinearModel):
    """A linear model of `Spectra`. See `Model`."""

    def fit(self, values: Any) -> Fit:
        coordinates, _, squares = values.fit(self.hypotheses[0].basis)
        fit = summarise(self.hypotheses, coordinates, squares, values.evaluate)
        return {**fit, "n": np.full(len(squares), len(values.values))}

    def scorer(self, values: Any, scrambler: Scrambler) -> Scorer:
        _, residuals, squares = values.fit(scrambler.hypothesis.nuisance)
        light = Spectra(np.empty(0), values.geometry, values.part, values.degree, values.wanted)
        return even_scorer(scrambler, residuals.astype(scrambler.dtype), squares, light.evaluate)


class HarmonicColumns:
    """A variable of coefficients, as one block of vertices for each part."""

    def __init__(self, cohort: xr.Dataset, name: str, rows: Array) -> None:
        variable, self._degree, self._bandwidth = coefficients(cohort, name)
        self._geometry, self._rows = Geometry.of(cohort), rows
        self._shards = subject_blocks(variable.data)
        self.shape = (len(rows), variable.sizes["part"] * variable.sizes["harmonic"])

    def blocks(self, wanted: Array, width: int | None = None) -> list[tuple[Array, Delayed]]:
        """See `Columns.blocks`."""
        blocks, geometry = [], shared(self._geometry)
        for index, (part, span) in enumerate(self._geometry.spans("vertex").items()):
            if wanted[span].any():
                values = self._shards[:, index].rechunk(-1, method="tasks").to_delayed().item()
                weighted = task(_weighted, values, self._rows, self._degree, self._bandwidth)
                spectra = task(Spectra, weighted, geometry, part, self._degree, wanted[span])
                blocks.append((span.start + np.flatnonzero(wanted[span]), spectra))
        return blocks


def suits(cohort: xr.Dataset, name: str, model: object, rows: Array) -> bool:
    """Whether the short cut holds: least squares with one variance, of complete point values."""
    variable = cohort[name]
    if not isinstance(model, LinearModel) or model.groups is not None:
        return False
    if "harmonic" not in variable.dims or "axis" in variable.dims or is_areal(variable):
        return False
    return bool(np.isfinite(variable.isel(harmonic=0, subject=rows).values).all())


def _weighted(values: Array, rows: Array, degree: int, bandwidth: float) -> Array:
    return np.asarray(values[rows] * heat_weights(degree, bandwidth))
