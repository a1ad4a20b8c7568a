"""Shuffling for mixed models: a wild bootstrap that flips the signs of independent groups.

The null model is fitted under one working covariance, each group's residuals are flipped, and
the null model is taken out again. The statistic is the sum of the groups' scores over their
sandwich deviation, so it holds whether or not the working covariance is right at a location.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from surfstat._types import Array
from surfstat.stats.distributions import to_z
from surfstat.stats.hypothesis import Hypothesis, column_space
from surfstat.stats.least_squares import Holed
from surfstat.stats.random_effects import RandomTerm
from surfstat.stats.resels import few_fields
from surfstat.stats.scoring import z_from_products
from surfstat.stats.shuffles import Scorer, Shuffles, ShuffleScheme

_ENOUGH_UNITS = 30


def independent_units(
    terms: list[RandomTerm], hypotheses: list[Hypothesis]
) -> tuple[Array, list[RandomTerm]]:
    """Groups of scans that share no random effect, and the terms made fixed to get enough of them.

    A term of few levels, such as site, would leave few groups. It is made fixed unless that
    would absorb what is tested.
    """
    kept = len(terms)
    while _components(terms[:kept]).max() + 1 < _ENOUGH_UNITS:
        fewer = sum(term.levels > terms[kept - 1].levels for term in terms[:kept]) or kept - 1
        apart = fewer and _components(terms[:fewer]).max() > _components(terms[:kept]).max()
        if not apart or not all(_survives(each, terms[fewer:]) for each in hypotheses):
            break
        kept = fewer
    return _components(terms[:kept]), terms[kept:]


def _components(terms: list[RandomTerm]) -> Array:
    count = len(terms[0].codes)
    members = sparse.hstack(
        [sparse.csr_array((np.ones(count), (np.arange(count), term.codes))) for term in terms]
    )
    labels = csgraph.connected_components(
        sparse.block_array([[None, members], [members.T, None]]), directed=False
    )[1]
    return np.asarray(np.unique(labels[:count], return_inverse=True)[1])


def _with_fixed(hypothesis: Hypothesis, absorbed: list[RandomTerm]) -> Array:
    columns = np.hstack([hypothesis.nuisance, *(term.matrix().toarray() for term in absorbed)])
    return column_space(columns)[0] if columns.size else columns


def _survives(hypothesis: Hypothesis, absorbed: list[RandomTerm]) -> bool:
    return bool(
        np.linalg.svd(
            _with_fixed(hypothesis, absorbed).T @ hypothesis.tested, compute_uv=False
        ).max()
        < 1 - 1e-8
    )


@dataclass(frozen=True)
class _Weights:
    """For one test. `solver` gives the null model's coefficients; `scores` weighs residuals."""

    nuisance: Array
    solver: Array
    scores: Array


@dataclass(frozen=True)
class WildModel:
    """The shuffled form of a mixed model. See `Shuffled`."""

    units: Array
    weights: dict[str, _Weights]

    @classmethod
    def of(
        cls,
        hypotheses: list[Hypothesis],
        units: Array,
        factor: sparse.csc_array,
        absorbed: list[RandomTerm],
    ) -> "WildModel":
        """The working covariance is I + factor factor'."""
        inner = linalg.splu(sparse.csc_array(factor.T @ factor + sparse.eye_array(factor.shape[1])))
        weights = {}
        for hypothesis in hypotheses:
            nuisance = _with_fixed(hypothesis, absorbed)
            both = np.hstack([nuisance, hypothesis.tested])
            weighted, tested = np.hsplit(
                both - factor @ inner.solve(factor.T @ both), [nuisance.shape[1]]
            )
            solver = np.linalg.solve(nuisance.T @ weighted, weighted.T).T
            weights[hypothesis.name] = _Weights(
                nuisance, solver, tested - solver @ (nuisance.T @ tested)
            )
        return cls(units, weights)

    def scorer(self, values: Array, scrambler: ShuffleScheme) -> Scorer:
        own = self.weights[scrambler.hypothesis.name]
        residuals, scores = self._scores(values, own)
        leaks = np.stack([self._by_unit(column[:, None] * own.nuisance) for column in own.scores.T])
        return partial(self._score, own, residuals, scores, leaks, scrambler.dtype)

    def null_fields(self, values: Array, name: str) -> Array:
        """Draws of a test's score under the null hypothesis, as (draw, column)."""
        return few_fields(self._scores(values, self.weights[name])[1][0])

    def _by_unit(self, rows: Array) -> Array:
        return np.asarray(
            sparse.csr_array((np.ones(len(rows)), (self.units, np.arange(len(rows))))) @ rows
        )

    def _scores(self, values: Array, own: _Weights) -> tuple[Array, Array]:
        """The null model's residuals, 0 at holes, and each (tested column, unit)'s score."""
        filled = Holed.of(values).residuals(own.nuisance).values
        residuals = filled - own.nuisance @ (own.solver.T @ filled)
        return residuals, np.stack(
            [self._by_unit(column[:, None] * residuals) for column in own.scores.T]
        )

    def _score(
        self,
        own: _Weights,
        residuals: Array,
        scores: Array,
        leaks: Array,
        dtype: type,
        shuffles: Shuffles,
    ) -> Array:
        rank, count, width = scores.shape
        firsts, z = np.unique(self.units, return_index=True)[1], []
        plain = np.einsum("iuc,juc->cij", scores, scores)
        leaking = np.einsum("iuk,jul->ijkl", leaks, leaks)
        for few in shuffles.split(2**21 // (width * rank**2 * (1 + leaks.shape[2]))):
            signs = few.signs[:, firsts].astype(np.float64)
            refit = (
                (few.signs[:, None] * own.solver.T).reshape(-1, len(residuals)) @ residuals
            ).reshape(len(few), -1, width)
            sandwich = np.tile(plain, (len(few), 1, 1, 1))
            for i, j in np.ndindex(rank, rank):
                mixed = ((signs[:, None] * leaks[j].T).reshape(-1, count) @ scores[i]).reshape(
                    refit.shape
                )
                change = np.einsum("bkc,bkc->bc", refit, leaking[i, j] @ refit / 2 - mixed)
                sandwich[..., i, j] += change
                sandwich[..., j, i] += change
            totals = np.moveaxis(signs @ scores, 0, -1)
            z.append(_studentised(totals, sandwich, count, dtype))
        return np.concatenate(z)


def _studentised(totals: Array, sandwich: Array, count: int, dtype: type) -> Array:
    """The z of a one-sample test of the units' scores: t for one column, Hotelling's for more."""
    rank = totals.shape[2]
    if rank == 1:
        shares = totals[..., 0] / np.sqrt(count * np.maximum(sandwich[..., 0, 0], 1e-300))
        return z_from_products(
            shares[None], np.ones(1), np.ones(shares.shape[1]), 1, count - 1, dtype
        )
    ridge = 1e-12 * np.trace(sandwich, axis1=2, axis2=3)[..., None, None] + 1e-300
    size = np.einsum(
        "bci,bci->bc",
        totals,
        np.linalg.solve(sandwich + ridge * np.eye(rank), totals[..., None])[..., 0],
    )
    return to_z(
        (count - rank) / rank * size / np.maximum(count - size, 1e-9), rank, count - rank
    ).astype(dtype)
