"""Linear mixed models at each column: REML, with Satterthwaite's degrees of freedom."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from surfstat._types import Array
from surfstat.stats import newton
from surfstat.stats.hypothesis import Hypothesis
from surfstat.stats.least_squares import Holed
from surfstat.stats.model import CONSTANT, Fit, as_fit
from surfstat.stats.random_effects import RandomTerm
from surfstat.stats.reml import Criterion
from surfstat.stats.wild import WildModel, independent_units

_COLUMNS_AT_ONCE = 512


@dataclass(frozen=True)
class MixedModel:
    """See `Model`. The fit also has ``variance``, with a row for each of `components`."""

    hypotheses: list[Hypothesis]
    terms: list[RandomTerm]

    @property
    def components(self) -> list[str]:
        """The names of the variances and covariances."""
        return [*(name for term in self.terms for name in term.components()), "residual"]

    @cached_property
    def units(self) -> tuple[Array, list[RandomTerm]]:
        """The groups whose signs flip together, and the terms that shuffling treats as fixed."""
        return independent_units(self.terms, self.hypotheses)

    def rank(self, index: int) -> int:
        return self.hypotheses[index].rank

    def fit(self, values: Array) -> Fit:
        pieces = [
            self._fit(values[:, start : start + _COLUMNS_AT_ONCE])
            for start in range(0, values.shape[1], _COLUMNS_AT_ONCE)
        ]
        return {
            name: np.concatenate([piece[name] for piece in pieces], axis=-1) for name in pieces[0]
        }

    def for_shuffling(self, fit: Fit) -> WildModel:
        """The model whose statistic is shuffled, weighted by the median fitted covariance."""
        typical, factors = np.nanmedian(fit["relative"], axis=1), []
        for term, lower in zip(self.terms, self._by_term(typical[None]), strict=True):
            values, axes = np.linalg.eigh(lower[0])
            factors.append(
                term.matrix()
                @ sparse.kron(sparse.eye_array(term.levels), axes * np.sqrt(values.clip(0, 1e4)))
            )
        units, absorbed = self.units
        kept = [
            factor
            for term, factor in zip(self.terms, factors, strict=True)
            if not any(term is each for each in absorbed)
        ]
        return WildModel.of(self.hypotheses, units, sparse.hstack(kept, "csc"), absorbed)

    @cached_property
    def _criterion(self) -> Criterion:
        return Criterion(self.terms, self.hypotheses[0].basis)

    def _fit(self, values: Array) -> Fit:
        basis, criterion, holed = self.hypotheses[0].basis, self._criterion, Holed.of(values)
        left, counts = holed.residuals(basis), len(values) - np.diff(holed.starts)
        squares, spare = (left.values**2).sum(axis=0), counts - basis.shape[1]
        usable = np.flatnonzero((squares > CONSTANT * (holed.values**2).sum(axis=0)) & (spare > 1))
        data, spare = criterion.columns(left), spare[usable, None]

        def deviance(which: Array, points: Array) -> Array:
            determinants, penalised, _ = criterion.evaluate(data, usable[which], np.sinh(points))
            return np.asarray(determinants + spare[which] * np.log(np.maximum(penalised, 1e-300)))

        # The inverse hyperbolic sine is linear at a variance of zero, and logarithmic far from it.
        best = newton.minimise(deviance, np.tile(np.arcsinh(criterion.start), (len(usable), 1)))
        around = np.sinh(best[:, None] + newton.stencil(best.shape[1]))
        determinants, penalised, factor = criterion.evaluate(data, usable, around, True)
        curvature = newton.hessian(determinants + spare * np.log(penalised), best.shape[1])
        upper = factor[..., :-1, :-1] / np.sqrt(
            np.diagonal(factor, axis1=2, axis2=3)[..., None, :-1]
        )
        roots = np.linalg.inv(upper)
        shift = np.einsum(
            "cij,ci->cj",
            roots[:, 0],
            factor[:, 0, -1, :-1] / np.diagonal(upper[:, 0], axis1=1, axis2=2),
        )
        estimates = holed.coefficients(basis)[:, usable].T + shift
        roots *= np.sqrt(penalised / spare)[..., None, None]
        tests = [
            _test(each, basis, estimates, roots, curvature, spare[:, 0]) for each in self.hypotheses
        ]
        found = as_fit(tests)
        found |= self._variances(around[:, 0], penalised[:, 0] / spare[:, 0])
        fit = {name: np.full((len(rows), len(counts)), np.nan) for name, rows in found.items()}
        for name, rows in found.items():
            fit[name][:, usable] = rows
        return {**fit, "n": counts}

    def _by_term(self, flat: Array) -> list[Array]:
        """From (column, parameter) to each term's (column, effect, effect) lower triangle."""
        matrices, start = [], 0
        for term in self.terms:
            rows, columns = np.tril_indices(len(term.effects))
            matrices.append(np.zeros((len(flat), *term.scaling.shape)))
            matrices[-1][:, rows, columns] = flat[:, start : start + len(rows)]
            start += len(rows)
        return matrices

    def _variances(self, parameters: Array, residual: Array) -> Fit:
        relative, variance = [], []
        for term, lower in zip(self.terms, self._by_term(parameters), strict=True):
            # What the optimiser cannot tell from zero is zero.
            lower = np.where(np.abs(lower) < 1e-5, 0, lower)
            covariance = lower @ lower.transpose(0, 2, 1)
            entries = np.tril_indices(len(term.effects))
            relative.append(covariance[:, *entries].T)
            variance.append((term.scaling @ covariance @ term.scaling.T)[:, *entries].T * residual)
        return {"relative": np.vstack(relative), "variance": np.vstack([*variance, residual])}


def _test(
    hypothesis: Hypothesis,
    basis: Array,
    estimates: Array,
    roots: Array,
    curvature: Array,
    spare: Array,
) -> Array:
    """Rows of effect, se, statistic and df. By offset, ``roots' roots`` is the covariance."""
    weights = hypothesis.loadings @ hypothesis.tested.T @ basis
    spread = roots @ weights.T
    covariance = spread.transpose(0, 1, 3, 2) @ spread
    axes = np.linalg.eigh(covariance[:, 0])[1]
    variances = np.einsum("cik,coij,cjk->cok", axes, covariance, axes)
    slopes = newton.gradient(np.log(variances), curvature.shape[1])
    bends, directions = np.linalg.eigh(curvature)
    uncertainty = (
        (directions.transpose(0, 2, 1) @ slopes) ** 2
        / np.where(bends > 1e-4, bends, np.inf)[..., None]
    ).sum(axis=1)
    dfs, effects = 1 / (1 / spare[:, None] + uncertainty), estimates @ weights.T
    t = np.einsum("ci,cik->ck", effects, axes) / np.sqrt(variances[:, 0])
    if hypothesis.rank == 1:
        se = np.sqrt(variances[:, 0, 0])
        rows = np.array([effects[:, 0], se, effects[:, 0] / se, dfs[:, 0]])
    else:
        # Fai and Cornelius match the mean of the sum of the squared t.
        mean = (dfs / np.maximum(dfs - 2, 1e-9)).sum(axis=1)
        rows = np.array(
            [np.nan * mean, np.nan * mean, (t**2).mean(axis=1), 2 * mean / (mean - hypothesis.rank)]
        )
    typical = (roots[:, 0] ** 2).sum(axis=1).min(axis=1) * (weights**2).sum()
    return np.where(variances[:, 0].max(axis=1) < 1e9 * typical, rows, np.nan)
