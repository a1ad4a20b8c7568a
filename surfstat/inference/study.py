"""A question put to a cohort: the subjects, the model, and the data by blocks of locations."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from surfstat._checks import check_choice, counted, listing, warn
from surfstat._execution import run, shared, task
from surfstat.analysis.columns import open_columns
from surfstat.analysis.domain import Domain, domain_of
from surfstat.analysis.harmonics import COEFFICIENTS
from surfstat.analysis.selection import chosen_rows
from surfstat.cohort.covariates import covariate_table
from surfstat.cohort.schema import get_map
from surfstat.errors import SurfstatError
from surfstat.inference import harmonic_domain
from surfstat.inference.question import Question, model_data, set_up
from surfstat.stats.distributions import TAILS
from surfstat.stats.expressions import check_column
from surfstat.stats.linear import Fit, Model

# A location that fewer of the subjects have lies outside most cortices, and is not tested.
LEAST_COVERAGE = 0.5
_TESTABLE = (("vertex",), ("face",), ("voxel",), ("vertex", "axis"), *COEFFICIENTS)


class Study:
    """A question, checked against a cohort.

    Parameters
    ----------
    needed : list of str
        Further columns that a subject must have, such as that of the blocks.

    Attributes
    ----------
    rows : integer array
        The cohort's subjects who are in the design.
    table : DataFrame
        Their covariates.
    """

    def __init__(self, cohort: xr.Dataset, question: Question, needed: Sequence[str] = ()) -> None:
        check_choice("tail", question.tail, TAILS)
        self.cohort, self.question = cohort, question
        self.variable = get_map(cohort, question.name, *_TESTABLE)
        self.domain: Domain = domain_of(cohort, self.variable)
        table = covariate_table(cohort)
        chosen = chosen_rows(table, question.where)
        columns = [
            check_column(name, table.columns)
            for name in (*needed, question.variance_groups)
            if name
        ]
        setup = set_up(cohort, question, table.iloc[chosen], columns)
        self.design, self.contrasts, self.groups = setup.design, setup.contrasts, setup.groups
        self.model, self.hypotheses, self._maps = setup.model, setup.model.hypotheses, setup.maps
        self.rows = chosen[self.design.rows]
        self.table = table.iloc[self.rows]
        if left_out := self.design.left_out:
            who = listing(f"{subject} ({why})" for subject, why in left_out.items())
            warn(f"Left out {counted(len(left_out), 'subject')}: {who}.")
        joint = [
            each.name for index, each in enumerate(self.hypotheses) if self.model.rank(index) > 1
        ]
        if question.tail != "two-sided" and joint:
            raise SurfstatError(
                f"'{joint[0]}' is an F test, which has no direction. Leave out the tail, "
                'or test one contrast such as "b - a".'
            )

    def of_another(self, name: str) -> "Study":
        """The same question of another variable at the same locations."""
        other = copy.copy(self)
        other.question = replace(self.question, name=name)
        other.variable = get_map(self.cohort, name, *_TESTABLE)
        if domain_of(self.cohort, other.variable).identity() != self.domain.identity() or (
            ("axis" in other.variable.dims) != ("axis" in self.variable.dims)
        ):
            raise SurfstatError(f"'{name}' and '{self.question.name}' are not maps of one kind.")
        return other

    def tail(self, index: int) -> str:
        """The tail of z in which one test's evidence lies."""
        return self.question.tail if self.model.rank(index) == 1 else "positive"

    @contextmanager
    def data(self, by_subject_too: bool = False) -> Iterator["Data"]:
        """The variable by blocks, and the model that applies to them."""
        name, model = self.question.name, self.model
        if not by_subject_too and harmonic_domain.suits(self.cohort, name, model, self.rows):
            columns = harmonic_domain.HarmonicColumns(self.cohort, name, self.rows)
            yield Data(self, columns, harmonic_domain.HarmonicModel(self.hypotheses))
        else:
            with open_columns(
                model_data(self.cohort, self.variable, self._maps), self.rows
            ) as opened:
                yield Data(self, opened, model)


@dataclass(frozen=True)
class Data:
    """A study's variable, open for reading."""

    study: Study
    columns: Any
    model: Model

    def fit(self, with_coordinates: bool = False) -> Fit:
        """Fit the model at every location in the mask. Elsewhere the fit is NaN, and n is 0."""
        kept = self.study.domain.kept()
        blocks, model = self.columns.blocks(kept), shared(self.model)
        fits = run([task(_fit, model, values, with_coordinates) for _, values in blocks], "Fitting")
        whole: Fit = {}
        for (locations, _), fit in zip(blocks, fits, strict=True):
            for name, array in fit.items():
                if name not in whole:
                    whole[name] = np.full(
                        (*array.shape[:-1], len(kept)), 0 if name == "n" else np.nan
                    )
                whole[name][..., locations] = array
        sparse = whole.get("n", 0) < LEAST_COVERAGE * len(self.study.rows)
        for name in whole.keys() - {"n"}:
            whole[name][..., sparse] = np.nan
        if not whole or np.isnan(whole["stat"]).all(axis=1).any():
            raise SurfstatError(
                f"'{self.study.question.name}' can be tested nowhere: in the mask, it is missing "
                "for most subjects, or the model fits it exactly. Check the data and the mask."
            )
        return whole


def _fit(model: Model, values: Any, with_coordinates: bool) -> Fit:
    fit = model.fit(values)
    return {k: v for k, v in fit.items() if with_coordinates or k not in ("coordinates", "squares")}
