"""Permutation inference for a study: from the options to corrected maps."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from surfstat._checks import check_choice, check_probability, check_whole, warn
from surfstat._execution import shared
from surfstat._types import Array, PathLike
from surfstat.errors import SurfstatError
from surfstat.inference.checkpoint import Checkpoint, Null
from surfstat.inference.exchangeability import SHUFFLES, Blocks, Exchangeability, needs_flips
from surfstat.inference.null_distribution import Search, Shuffling, Statistic
from surfstat.inference.results import one_sided, ranked_clusters, with_maps
from surfstat.inference.study import Data, Study
from surfstat.stats.distributions import fdr, oriented, z_threshold
from surfstat.stats.linear import Fit
from surfstat.stats.mixed import MixedModel
from surfstat.stats.null import corrected_p
from surfstat.stats.scoring import SCHEMES, Scrambler

_MANY_COVARIATES = 10
_NULLS = ("null_z", "null_cluster", "null_tfce")


@dataclass(frozen=True)
class Options:
    """The arguments of `permutation_test` that `glm` does not have."""

    n: int = 5000
    seed: int = 0
    scheme: str = "freedman-lane"
    blocks: Blocks | None = None
    exchange: str | None = None
    shuffle: str | None = None
    cluster_p: float | None = None
    cluster_statistic: str = "mass"
    tfce: bool = False
    across_tests: bool = False
    tail_fit: bool = False
    checkpoint: PathLike | None = None

    def __post_init__(self) -> None:
        check_whole("n, the number of permutations,", self.n, 2)
        check_whole("seed", self.seed)
        check_choice("scheme", self.scheme, SCHEMES)
        check_choice("shuffle", self.shuffle, (None, *SHUFFLES))
        check_choice("cluster_statistic", self.cluster_statistic, ("mass", "area"))
        if self.cluster_p is not None:
            check_probability("cluster_p", self.cluster_p, 0.5)

    def plain(self) -> dict[str, Any]:
        """For the record."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        del values["checkpoint"]
        return {
            k: np.asarray(v).tolist() if hasattr(v, "__array__") else v for k, v in values.items()
        }


class Inference:
    """The permutation tests of a study. Making one checks that they can be run."""

    def __init__(self, study: Study, options: Options, combination: str | None = None) -> None:
        self._study, self._options = study, options
        self._blocks = Exchangeability.of(study, options.blocks, options.exchange)
        mixes = self._blocks.mixes(study.groups)
        self._wild = isinstance(study.model, MixedModel)
        if self._wild and (options.shuffle not in (None, "flip") or options.scheme != SCHEMES[0]):
            raise SurfstatError(
                "A mixed model is shuffled by flipping its groups' signs. "
                "Leave out the shuffle and the scheme."
            )
        kinds = [
            options.shuffle or ("flip" if mixes or self._wild or needs_flips(h) else "permute")
            for h in study.hypotheses
        ]
        if mixes and set(kinds) != {"flip"}:
            warn(
                "Permuting across groups of unequal variance gives too many false findings. "
                "Flip signs instead."
            )
        if options.across_tests and len(set(kinds)) > 1:
            kinds = ["flip"] * len(kinds)
        self._kinds = kinds
        shufflers = {
            k: self._blocks.shuffler(study, k, options.n, options.seed) for k in set(kinds)
        }
        self._statistics = []
        for index, (hypothesis, kind) in enumerate(zip(study.hypotheses, kinds, strict=True)):
            self._blocks.check(hypothesis, shufflers[kind])
            scrambler = Scrambler.of(hypothesis, shufflers[kind], options.scheme)
            self._statistics.append(Statistic(scrambler, study.tail(index), combination))
        self._advise()

    def run(self, measures: Sequence[Data], fits: Sequence[Fit], result: xr.Dataset) -> xr.Dataset:
        """Add the permutation p-values wherever every measure has a statistic."""
        options, dim = self._options, self._study.domain.dim
        tested = np.asarray(np.isfinite([fit["stat"] for fit in fits]).all(axis=0))
        models = [
            shared(each.model.for_shuffling(fit)) for each, fit in zip(measures, fits, strict=True)
        ]
        runs = [self._shuffle(index, measures, models, row) for index, row in enumerate(tested)]
        maxima = [null.maxima for _, null in runs]
        if options.across_tests:
            maxima = [np.max(maxima, axis=0)] * len(runs)
        maps = [self._maps(i, z, null, maxima[i]) for i, (z, null) in enumerate(runs)]
        result = with_maps(result, dim, {name: [each[name] for each in maps] for name in maps[0]})
        if options.across_tests and "p" in result:
            result["q"].values[:] = fdr(result["p"].values)
        padded = np.full((len(runs), max(map(len, maxima)), 3), np.nan)
        for index, each in enumerate(maxima):
            padded[index, : len(each)] = each
        for column, wanted in enumerate((True, options.cluster_p is not None, options.tfce)):
            if wanted:
                about = {"long_name": "each shuffle's maximum; the first is the observed one"}
                result[_NULLS[column]] = (("test", "permutation"), padded[:, :, column], about)
        return result.assign_coords(
            permutations=("test", [len(each) for each in maxima]),
            shuffling=("test", np.array([self._describe(i) for i in range(len(runs))], object)),
        )

    def _search(self, index: int) -> Search:
        options, tail = self._options, self._statistics[index].evidence
        threshold = None if options.cluster_p is None else z_threshold(options.cluster_p, tail)
        by_area = options.cluster_statistic == "area"
        return Search(self._study.domain, tail, threshold, by_area, bool(options.tfce))

    def _shuffle(
        self, index: int, measures: Sequence[Data], models: Sequence[Delayed], tested: Array
    ) -> tuple[Array, Null]:
        study, statistic, search = self._study, self._statistics[index], self._search(index)
        shuffling, checkpoint = Shuffling(measures, models, tested, statistic, search), None
        options = self._options
        if options.checkpoint is not None:
            shuffler = statistic.scrambler.shuffler
            data = shuffling.fingerprint(), study.domain.identity(), str(study.question.model)
            model = study.design.matrix, study.contrasts[index].weights, study.groups
            blocks = self._blocks.tree.shape, self._blocks.tree.rows, self._blocks.units
            draws = self._kinds[index], shuffler.exhaustive, options.seed, options.scheme
            scores = statistic.tail, statistic.combination
            sought = search.threshold, search.by_area, search.tfce
            checkpoint = Checkpoint(
                options.checkpoint, *data, *model, *blocks, *draws, *scores, *sought
            )
        return shuffling.observed, shuffling.run(
            f"Permuting {study.hypotheses[index].name}", checkpoint
        )

    def _maps(self, index: int, z: Array, null: Null, maxima: Array) -> dict[str, Array]:
        search, slack = self._search(index), self._statistics[index].scrambler.slack
        signed, tested = one_sided(z, search.tail), np.isfinite(z)

        def corrected(observed: Array, column: int) -> Array:
            # Sums over many locations gather more rounding than one z does.
            allowed = slack * (1, 10, 100)[column] if slack < 1e-6 else slack
            return corrected_p(observed, maxima[:, column], allowed, self._options.tail_fit)

        maps = {
            "p_perm": np.where(tested, null.counts / len(null.maxima), np.nan),
            "p_fwe": corrected(oriented(z, search.tail), 0),
        }
        if self._statistics[index].combination:
            maps["z"] = z
        elif self._wild:
            maps["z_shuffled"] = z
        if search.threshold is not None:
            labels, areas, masses = search.domain.neighbourhood().clusters(signed, search.threshold)
            strengths = areas if search.by_area else masses
            maps |= ranked_clusters(labels, strengths, corrected(strengths, 1), tested)
        if search.tfce:
            maps["tfce"] = search.domain.neighbourhood().tfce(signed)
            maps["p_tfce"] = corrected(np.abs(maps["tfce"]), 2)
        return maps

    def _describe(self, index: int) -> str:
        shuffler, kind = self._statistics[index].scrambler.shuffler, self._kinds[index]
        alone = len(set(self._blocks.units)) == len(self._blocks.units)
        pieces = {
            "permute": f"permutations {self._blocks.description}",
            "flip": "sign flips"
            + " of whole blocks" * (not alone)
            + self._blocks.description * self._wild,
        }
        what = pieces.get(kind) or f"{pieces['permute']}, with {pieces['flip']}"
        return f"{'all ' * shuffler.exhaustive}{shuffler.count:,} {what}".removesuffix(" freely")

    def _advise(self) -> None:
        scramblers = [each.scrambler for each in self._statistics]
        covariates = max(each.moving.shape[1] - each.hypothesis.rank for each in scramblers)
        if (
            not self._wild
            and covariates >= _MANY_COVARIATES
            and len(self._study.rows) * self._options.n >= 10**4
        ):
            warn(
                f"Freedman-Lane permutes all {covariates} nuisance columns, and takes that many "
                "times longer. The scheme 'smith' costs the same however many there are."
            )
        fewest = min(scramblers, key=lambda each: each.shuffler.count).shuffler
        if fewest.exhaustive and fewest.count < 20:
            warn(f"Only {fewest.count} distinct shuffles exist, so no p-value can reach 0.05.")
